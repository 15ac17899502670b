"""Intervals and bands from the replicates of a bootstrap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arguments import as_probabilities, check_level, normal_multiplier
from ._columns import Bools, Floats
from ._extras import require
from ._fit import Interval, scalar_or_array
from ._frozen import Frozen
from ._report import Summarized, Summary, Table, summarize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In the tails the standard error is smallest just when the estimate is too extreme, so a band in
# proportion to it covers too seldom. No time counts as having less than this share of the largest.
_LEAST_SPREAD = 0.75
_NORMAL_DRAWS = 20_000


@dataclass(frozen=True)
class Replicates:
    """One row a resample."""

    cdf: Floats
    quantiles: Floats
    params: dict[str, Floats]
    steps: bool = False  # whether the curves are step functions

    def with_times(self, columns: NDArray[np.intp]) -> Replicates:
        return replace(self, cdf=self.cdf[:, columns])


@dataclass(frozen=True)
class Spread:
    """How replicates become errors and intervals.

    Random resamples give percentile intervals. Replicate weights (a jackknife, say) are not a
    sampling distribution, so with their `scale` they give a variance and normal intervals.
    """

    usable: Bools
    scale: Floats | None

    def _deviations(self, values: Floats, estimate: Floats) -> Floats:
        """Rows whose squares sum to the variance."""
        values = values[self.usable]
        with np.errstate(invalid="ignore"):  # a quantile in an open cell is infinite
            if self.scale is None:
                if len(values) < 2:
                    return np.full((1, *values.shape[1:]), np.nan)
                return (values - values.mean(axis=0)) / np.sqrt(len(values) - 1)
            if not len(values):
                return np.full((1, *values.shape[1:]), np.nan)
            scale = self.scale[self.usable] * (self.scale.sum() / self.scale[self.usable].sum())
            return ((values - estimate).T * np.sqrt(scale)).T

    def stderr(self, values: Floats, estimate: Floats) -> Floats:
        return np.hypot.reduce(self._deviations(values, estimate), axis=0, initial=0.0)

    def covariance(self, values: Floats, estimate: Floats) -> Floats:
        deviations = self._deviations(values, estimate)
        return deviations.T @ deviations

    def interval(self, values: Floats, estimate: Floats, level: float) -> Interval:
        tail = (1 - check_level(level)) / 2
        if self.scale is not None or not self.usable.any():
            margin = normal_multiplier(level) * self.stderr(values, estimate)
            with np.errstate(invalid="ignore"):
                return Interval(estimate - margin, estimate + margin)
        usable = values[self.usable]
        with np.errstate(invalid="ignore"):
            low, high = np.quantile(usable, [tail, 1 - tail], axis=0)
        # Interpolation next to an infinite replicate is NaN; there the limits round outwards.
        return Interval(
            np.where(np.isnan(low), np.quantile(usable, tail, axis=0, method="lower"), low),
            np.where(np.isnan(high), np.quantile(usable, 1 - tail, axis=0, method="higher"), high),
        )

    def band(self, values: Floats, estimate: Floats, level: float) -> Interval:
        """A sup-t band, widened where needed to hold the pointwise intervals."""
        low, high = self.interval(values, estimate, level)
        stderr = self.stderr(values, estimate)
        if not stderr.max(initial=0) > 0:
            return Interval(low, high)
        spread = np.maximum(stderr, _LEAST_SPREAD * stderr.max())
        if self.scale is None:
            errors = values[self.usable] - estimate
        else:
            deviations = self._deviations(values, estimate)
            normals = np.random.default_rng(0).standard_normal((_NORMAL_DRAWS, len(deviations)))
            errors = normals @ deviations
        margin = np.quantile((np.abs(errors) / spread).max(axis=1), level) * spread
        return Interval(np.minimum(low, estimate - margin), np.maximum(high, estimate + margin))


class BootstrapResult(Frozen, Summarized):
    """The replicates of a fit.

    Attributes
    ----------
    times : where the curves were kept.
    cdf : resamples x times. The row of a failed resample is NaN, here and in `params`.
    params : each parameter's replicates; for a nonparametric fit, resamples x pieces by label.
    n_failed : resamples that had no estimate or did not converge. Intervals leave them out.
    notes : what a reader of the intervals should know.
    """

    times: Floats
    cdf: Floats
    n_failed: int
    notes: tuple[str, ...]
    _probs: Floats
    _shown: Floats
    _estimate: Replicates
    _replicates: Replicates
    _spread: Spread
    _method: str

    @classmethod
    def _make(
        cls,
        *,
        times: Floats,
        probs: Floats,
        shown: Floats,
        estimate: Replicates,
        replicates: Replicates,
        failed: Bools,
        scale: Floats | None,
        method: str,
        notes: Sequence[str],
    ) -> BootstrapResult:
        result = object.__new__(cls)
        result._set(
            times=times,
            cdf=replicates.cdf,
            n_failed=int(failed.sum()),
            notes=tuple(notes),
            _probs=probs,
            _shown=shown,
            _estimate=estimate,
            _replicates=replicates,
            _spread=Spread(~failed, scale),
            _method=method,
        )
        return result

    @property
    def params(self) -> dict[str, Floats]:
        return {name: values.copy() for name, values in self._replicates.params.items()}

    @property
    def stderr(self) -> Floats:
        """The standard error of the cdf at `times`."""
        return self._spread.stderr(self.cdf, self._estimate.cdf[0])

    def cdf_ci(self, level: float = 0.95) -> Interval:
        """Pointwise intervals for the cdf at `times`."""
        limits = self._spread.interval(self.cdf, self._estimate.cdf[0], level)
        return Interval(*np.clip(limits, 0, 1))

    def band(self, level: float = 0.95) -> Interval:
        """Limits that hold the cdf at all of `times` at once."""
        return Interval(*np.clip(self._spread.band(self.cdf, self._estimate.cdf[0], level), 0, 1))

    def _quantiles(self, p: ArrayLike) -> tuple[Floats, Floats]:
        """The replicates and the estimate."""
        wanted = as_probabilities("p", p)
        columns = np.abs(wanted[..., None] - self._probs).argmin(axis=-1)
        if (np.abs(self._probs[columns] - wanted) > 1e-12).any():
            raise ValueError(
                f"the quantile {p!r} was not kept: pass it in probs= when calling bootstrap"
            )
        return self._replicates.quantiles[:, columns], self._estimate.quantiles[0, columns]

    def quantile_ci(self, p: ArrayLike, level: float = 0.95) -> Interval:
        """The interval for a quantile: one of `probs`, or any whole percentile."""
        return Interval(*map(scalar_or_array, self._spread.interval(*self._quantiles(p), level)))

    def params_ci(self, level: float = 0.95) -> dict[str, Interval]:
        """The interval for each entry of `params`."""
        return {
            name: Interval(
                *map(
                    scalar_or_array,
                    self._spread.interval(values, self._estimate.params[name][0], level),
                )
            )
            for name, values in self._replicates.params.items()
        }

    def summary(self, level: float = 0.95) -> Summary:
        """The quantiles in `probs`, and a parametric fit's parameters, with their intervals."""
        named = {f"quantile {p:g}": self._quantiles(p) for p in self._shown}
        for name, values in self._replicates.params.items():
            if values.ndim == 1:
                named[name] = values, self._estimate.params[name][0]
        rows = [
            (
                name,
                float(estimate),
                float(self._spread.stderr(values, estimate)),
                *map(float, self._spread.interval(values, estimate, level)),
            )
            for name, (values, estimate) in named.items()
        ]
        facts = [
            ("resamples", f"{len(self.cdf):,} ({self.n_failed:,} failed)"),
            ("method", self._method),
        ]
        header = ["", "estimate", "stderr", "low", "high"]
        table = Table(f"{100 * level:g}% intervals", header, rows)
        return summarize("Bootstrap", facts, [table], self.notes)

    def _curve(self, level: float = 0.95) -> dict[str, Floats]:
        pointwise, band = self.cdf_ci(level), self.band(level)
        return {
            "time": self.times,
            "cdf": self._estimate.cdf[0],
            "stderr": self.stderr,
            "low": pointwise.low,
            "high": pointwise.high,
            "band_low": band.low,
            "band_high": band.high,
        }

    def to_frame(self, level: float = 0.95) -> Any:
        """A pandas frame of the cdf at `times`, with its error, interval and band."""
        return require("pandas", "io", "to_frame").DataFrame(self._curve(level))

    def plot(
        self, ax: Axes | None = None, *, level: float = 0.95, survival: bool = False, **style: Any
    ) -> Axes:
        """Draw the estimate with its pointwise intervals and its simultaneous band."""
        from ._plots import plot_bootstrap

        return plot_bootstrap(self, ax, level, survival, style)

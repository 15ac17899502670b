"""Intervals and bands from the replicates of a bootstrap."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import as_probabilities
from .._base.columns import Floats
from .._base.errors import Note
from .._base.extras import require
from .._base.frozen import Frozen
from .._base.report import Summarized, Summary, summarize
from .estimates import Interval, Row, estimates_table
from .fit import scalar_or_array
from .plots import plot_curve
from .replicates import Replicates, Spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    notes: tuple[Note, ...]
    _probs: Floats
    _shown: Floats
    _estimate: Replicates
    _replicates: Replicates
    _spread: Spread
    _method: str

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

    def _row(self, values: Floats, estimate: Floats, level: float) -> Row:
        limits = map(float, self._spread.interval(values, estimate, level))
        return Row(float(estimate), float(self._spread.stderr(values, estimate)), *limits)

    def _parameter_rows(self, level: float) -> dict[str, Row]:
        return {
            name: self._row(values, self._estimate.params[name][0], level)
            for name, values in self._replicates.params.items()
            if values.ndim == 1
        }

    def _facts(self) -> list[tuple[str, str]]:
        resamples = f"{len(self.cdf):,} ({self.n_failed:,} failed)"
        return [("resamples", resamples), ("method", self._method)]

    def summary(self, level: float = 0.95) -> Summary:
        """The quantiles in `probs`, and a parametric fit's parameters, with their intervals."""
        rows = {f"quantile {p:g}": self._row(*self._quantiles(p), level) for p in self._shown}
        table = estimates_table(f"{100 * level:g}% intervals", rows | self._parameter_rows(level))
        return summarize("Bootstrap", self._facts(), [table], self.notes)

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
        return plot_curve(ax, self._curve(level), level, self._estimate.steps, survival, style)

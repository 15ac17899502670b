"""The refits of resamples, and how they become errors and intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.arguments import check_level, critical_value
from .._base.columns import Bools, Floats
from .estimates import Estimates, Interval
from .steps import QUANTILE_SLACK, StepCurve

# In the tails the standard error is smallest just when the estimate is too extreme, so a band in
# proportion to it covers too seldom. No time counts as having less than this share of the largest.
_LEAST_SPREAD = 0.75
_NORMAL_DRAWS = 20_000
# At the cube-root rate the resamples' variance falls short of the estimate's. Set by simulation.
_CUBE_ROOT_INFLATION = 1.25

Reading = tuple[Floats, Floats]  # the replicates of some values, and their estimate


@dataclass(frozen=True)
class Batch:
    """A range of resamples for a kernel to refit."""

    resampler: _core.Resampler
    first: int
    count: int
    workers: int
    progress: Callable[[int], object] | None = None

    def arguments(self) -> tuple[Any, ...]:
        return self.resampler, self.first, self.count, self.workers, self.progress


def cube_root_rate(curve: StepCurve) -> bool:
    """Whether a step curve has neither exact times nor cells that the data fix, as years are."""
    return not (curve.lower == curve.upper).any() and not curve.wide


@dataclass(frozen=True)
class CellReplicates:
    """What the cells of a step curve leave open, one row a resample."""

    curve: StepCurve  # the estimate, in whole units of the answers
    cdf_least: Floats
    cdf_most: Floats
    ends: Floats  # of the cell of each quantile
    starts: Floats
    interpolated: Floats  # quantiles
    cdf_at_quantiles: Floats  # interpolated, at the estimate's interpolated quantiles


@dataclass(frozen=True)
class Replicates:
    """One row a resample."""

    cdf: Floats
    quantiles: Floats
    params: dict[str, Floats]
    steps: bool = False  # whether the curves are step functions
    # Rows x times, for any times: a function that pickles. None if this was not kept.
    restricted_mean: Callable[[Floats], Floats] | None = None
    span: tuple[float, float] = (-math.inf, math.inf)  # the times of the data, which plots keep to
    incidence: dict[Any, Floats] | None = None  # of each cause, laid out like `cdf`
    cells: CellReplicates | None = None
    unshown: tuple[str, ...] = ()  # the `params` that are 1 by definition, which tables leave out
    cube_root: bool = False  # whether the curve converges at that rate
    wald: Estimates | None = None  # of `params`, where these give better limits than resamples do

    def with_times(self, columns: NDArray[np.intp]) -> Replicates:
        if np.array_equal(columns, np.arange(self.cdf.shape[1])):
            return self
        cells = self.cells and replace(
            self.cells,
            cdf_least=self.cells.cdf_least[:, columns],
            cdf_most=self.cells.cdf_most[:, columns],
        )
        by_cause = self.incidence and {k: v[:, columns] for k, v in self.incidence.items()}
        return replace(self, cdf=self.cdf[:, columns], cells=cells, incidence=by_cause)


@dataclass(frozen=True)
class Spread:
    """How replicates become errors and intervals.

    Random resamples give percentile intervals. Replicate weights (a jackknife, say) are not a
    sampling distribution, so with their `scale` they give a variance and Student's intervals.
    With few degrees of freedom, percentiles move out as far as Student's t lies beyond the normal
    (Hesterberg 2015, The American Statistician).
    """

    usable: Bools
    scale: Floats | None
    df: float = math.inf  # of the design
    # For a step curve, the people on whom an estimate of 0 or 1 rests. With 0, as for a smooth
    # curve and in the pickles of earlier releases, every interval has plain percentiles.
    people: float = 0
    cube_root: bool = False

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
            margin = critical_value(level, self.df) * self.stderr(values, estimate)
            with np.errstate(invalid="ignore"):
                return Interval(estimate - margin, estimate + margin)
        usable = values[self.usable]
        if self.df < math.inf:
            tail = math.erfc(critical_value(level, self.df) / math.sqrt(2)) / 2
        with np.errstate(invalid="ignore"):
            # The k-th of B replicates has k / (B + 1) of their distribution below it, on average.
            method: Any = "weibull" if self.people else "linear"
            low, high = np.quantile(usable, [tail, 1 - tail], axis=0, method=method)
        # Interpolation next to an infinite replicate is NaN; there the limits round outwards.
        return Interval(
            np.where(np.isnan(low), np.quantile(usable, tail, axis=0, method="lower"), low),
            np.where(np.isnan(high), np.quantile(usable, 1 - tail, axis=0, method="higher"), high),
        )

    def proportion(self, values: Floats, estimate: Floats, level: float) -> Interval:
        """For a step curve, Wilson's limits at the sample size that gives the resamples' variance
        (Korn and Graubard 1998, Survey Methodology). Percentiles fail near 0 and 1."""
        if not self.people or self.scale is not None or self.usable.sum() < 2:
            return self.interval(values, estimate, level)
        usable, estimate = values[self.usable], np.clip(estimate, 0, 1)
        mean = np.clip(usable.mean(axis=0), QUANTILE_SLACK, 1 - QUANTILE_SLACK)
        inverse_size = np.square(usable - estimate).mean(axis=0) / (mean * (1 - mean))
        inverse_size *= _CUBE_ROOT_INFLATION if self.cube_root else 1
        at_bound = np.minimum(estimate, 1 - estimate) < QUANTILE_SLACK
        inverse_size = np.maximum(inverse_size, at_bound / self.people)
        k = critical_value(level, self.df) ** 2 * inverse_size
        margin = np.sqrt(k * estimate * (1 - estimate) + k * k / 4)
        low, high = ((estimate + k / 2 + side * margin) / (1 + k) for side in (-1, 1))
        return Interval(np.minimum(low, estimate), np.maximum(high, estimate))

    def enclosing(
        self, least: Reading, most: Reading, level: float, band: bool = False, cdf: bool = False
    ) -> Interval:
        """Limits for a value that is only known to lie between two readings."""
        limits: Any = self.proportion if cdf else self.interval
        limits = partial(self.band, pointwise=limits) if band else limits
        lower: Interval = limits(*least, level)
        return lower if most is least else Interval(lower.low, limits(*most, level).high)

    def band(
        self, values: Floats, estimate: Floats, level: float, pointwise: Any = None
    ) -> Interval:
        """A sup-t band, widened where needed to hold the pointwise intervals."""
        low, high = (pointwise or self.interval)(values, estimate, level)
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
        if self.df < math.inf:
            margin *= critical_value(level, self.df) / critical_value(level)
        return Interval(np.minimum(low, estimate - margin), np.maximum(high, estimate + margin))

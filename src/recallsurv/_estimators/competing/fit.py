"""The result of a fit of competing events."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.columns import Floats, as_times
from ..._models.recall import PiecewiseRecall
from ..._models.table import TableSpec
from ..._results.estimates import scalar_or_array
from ..._results.fit import Fit, with_after
from ..._results.steps import OverlappingCurve
from .causes import Cause, CauseCodes
from .conditional import CompetingConditional
from .refits import CompetingRefitter, CompetingResampling
from .report import CompetingReport
from .saving import FORMAT


class CompetingFit(Fit):
    """The incidence of each of several causes, from `fit_competing`.

    It has all that a `Fit` has. `Fit.cdf`, `Fit.quantile` and the other curves are for an event of
    any cause. As in a `NonparametricFit`, the events lie in cells, and here each cell has a cause.

    Attributes
    ----------
    causes : tuple
        The causes, in the order of a category or sorted.
    lower, upper, mass : ndarray
        The cells and the share of people in each, in order of `upper`. Those of different causes
        may overlap; `Fit.to_frame` gives each one's cause.
    gap : float
        The most that moving mass could add to the log-likelihood, for the fitted recall table.
    recall_gap : float
        The same for the recall table, for the fitted mass.

    Examples
    --------
    >>> import recallsurv as rs
    >>> data = rs.Intervals.from_durations([44, 48, 50, 53, 55], [1, 1, 0, 1, 1])  # made up
    >>> fit = rs.fit_competing(data, ["surgical", "natural", "", "natural", "natural"])
    >>> fit.causes, fit.median()
    (('natural', 'surgical'), 53.0)
    """

    causes: tuple[Cause, ...]
    lower: Floats
    upper: Floats
    mass: Floats
    gap: float
    recall_gap: float
    recall: PiecewiseRecall | None
    _cause: CauseCodes  # of each cell
    _by_row: CauseCodes | None
    _spec: TableSpec | None
    _class_ends: Floats | None = None  # of the ages within which unknown causes were allocated
    _cause_name: str | None = None  # if the causes were a covariate
    _cause_labels: tuple[str, ...] | None = None  # from a file that labels its codes

    _FORMAT, _REPORT = FORMAT, CompetingReport
    _RESAMPLING, _REFITTER = CompetingResampling, CompetingRefitter
    _CONDITIONAL = CompetingConditional

    @cached_property
    def _steps(self) -> OverlappingCurve:
        return OverlappingCurve(self.lower, self.upper, self.mass)

    def _curve_at(self, rows: Floats) -> OverlappingCurve:
        return self._steps

    def _incidence_of(self, code: int, t: ArrayLike, after: ArrayLike | None = None) -> Any:
        times, age = with_after(as_times(t), after)
        below = np.append(0.0, np.cumsum(self.mass * (self._cause == code)))
        ended, passed = self._steps._ended(times), self._steps._ended(age)
        left = 1 - self._steps.below[passed]
        share = np.maximum(below[ended] - below[passed], 0) / np.where(left > 0, left, np.nan)
        return scalar_or_array(np.where(np.isnan(times), np.nan, np.minimum(share, 1)))

    def _draw_causes(self, events: Floats, rng: np.random.Generator) -> Any:
        """The cause of each of some ages that were drawn from the curve; None for no event."""
        points, densities = np.zeros((2, len(self.causes) + 1, len(events)))
        for code in np.unique(self._cause):
            own = self._cause == code
            lower, upper, mass = self._steps._starts[own], self.upper[own], self.mass[own]
            cell = np.minimum(np.searchsorted(upper, events), len(upper) - 1)
            lower, upper, mass = lower[cell], upper[cell], mass[cell]
            inside = (lower < events) & (events <= upper) & (upper < np.inf)
            densities[code, inside] = (mass / np.where(inside, upper - lower, 1))[inside]
            points[code] = mass * ((lower == events) & (upper == events))
        cumulative = np.cumsum(np.where(points.any(axis=0), points, densities), axis=0)
        drawn = (rng.random(len(events)) * cumulative[-1] >= cumulative[:-1]).sum(axis=0)
        return np.array([*self.causes, None], dtype=object)[drawn]

    def incidence(self, t: ArrayLike, *, after: ArrayLike | None = None) -> dict[Cause, Any]:
        """For each cause, the share who have had the event from that cause by an age.

        It counts the cause's cells that lie wholly at or below `t`.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        after : float or array_like, optional
            Give the shares among those who had had no event by this age; NaN if there is nobody.

        Returns
        -------
        dict
            By cause, a share for each entry of `t`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> data = rs.Intervals.from_durations([44, 48, 50, 53, 55], [1, 1, 0, 1, 1])  # made up
        >>> fit = rs.fit_competing(data, ["surgical", "natural", "", "natural", "natural"])
        >>> {cause: round(share, 2) for cause, share in fit.incidence(53).items()}
        {'natural': 0.5, 'surgical': 0.2}
        """
        return {name: self._incidence_of(k, t, after) for k, name in enumerate(self.causes)}

"""The result of a nonparametric fit."""

from __future__ import annotations

from functools import cached_property

from numpy.typing import ArrayLike

from ..._base.arguments import as_probabilities
from ..._base.columns import Floats, as_times
from ..._models.recall import PiecewiseRecall
from ..._models.table import TableSpec
from ..._results.estimates import Interval, scalar_or_array
from ..._results.fit import Fit
from ..._results.steps import StepCurve, as_horizons
from .conditional import NonparametricConditional
from .limits import RatioLimits
from .quartiles import SavedLimits
from .refits import NonparametricRefitter, NonparametricResampling
from .report import NonparametricReport
from .saving import FORMAT
from .solve import Options


class NonparametricFit(Fit):
    """A step curve from `fit_npmle`: the nonparametric maximum likelihood estimate (NPMLE).

    The curve rises only in certain stretches of time, called cells. The share of events in a cell
    is its mass, and the data do not say where in the cell they lie. It has all that a `Fit` has,
    such as `Fit.cdf`, `Fit.median`, `Fit.summary` and `Fit.plot`.

    Attributes
    ----------
    lower, upper, mass : ndarray
        The cells that have mass, in order. Each runs from just after `lower` to `upper`, and equal
        ends are a point.
    gap : float
        The most that moving mass could add to the log-likelihood, for the fitted recall table. It
        is near 0 once the fit has converged.
    recall_gap : float
        The same for the recall table, for the fitted mass.
    support : str
        "full" or "exact", as was asked of `fit_npmle`.

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
    >>> fit.upper, fit.mass.round(2)
    (array([19., 20., 21.]), array([0.25, 0.5 , 0.25]))
    """

    lower: Floats
    upper: Floats
    mass: Floats
    gap: float
    recall_gap: float
    support: str
    recall: PiecewiseRecall | None
    _support_size: int
    _spec: TableSpec | None
    _options: Options
    _saved_limits: SavedLimits | None = None

    _FORMAT, _REPORT = FORMAT, NonparametricReport
    _RESAMPLING, _REFITTER = NonparametricResampling, NonparametricRefitter
    _CONDITIONAL = NonparametricConditional

    @cached_property
    def _steps(self) -> StepCurve:
        return StepCurve(self.lower, self.upper, self.mass, self._spec.grid if self._spec else None)

    def _curve_at(self, rows: Floats) -> StepCurve:
        return self._steps

    def restricted_mean_bounds(self, t: ArrayLike) -> Interval:
        """The least and the most that `restricted_mean` can be, wherever in its cell a mass lies.

        Parameters
        ----------
        t : float or array_like
            The finite ages to stop at.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape of `t`. They leave out sampling error.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> low, high = fit.restricted_mean_bounds(20)
        >>> print(f"{low:.2f} to {high:.2f}")
        19.00 to 19.75
        """
        bounds = self._steps.whole.area_bounds(as_horizons(as_times(t)))
        return Interval(*map(scalar_or_array, bounds))

    def _ratio_limits(self, purpose: str) -> RatioLimits:
        limits = RatioLimits(self._needs_data(purpose), self._spec, self._options, self._steps)
        limits.check(purpose)
        return limits

    def cdf_ci(self, t: ArrayLike, level: float = 0.95, *, workers: int | None = None) -> Interval:
        """Confidence limits for the share who have had the event by each age.

        They are the values that a likelihood-ratio test would not reject, and hold wherever in its
        cell each mass lies. With truncation, use `bootstrap` instead.

        The test's cut-off is Banerjee and Wellner's for status data at distinct ages, and rises to
        chi-square's with ties and exact times. A `Design` multiplies it by the design effect at
        that age. Only the extremes are proved; the rest has been checked by simulation. Status
        data need no refit, and other data about seven for each age.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        level : float, default 0.95
            The confidence level.
        workers : int, optional
            The number of threads, by default one a core. The result does not depend on it.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape of `t`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> data = rs.Intervals.from_status_counts([12, 13], [100, 100], [20, 50])  # made up
        >>> low, high = rs.fit_npmle(data).cdf_ci(13)
        >>> print(f"{low:.2f} to {high:.2f}")
        0.40 to 0.60
        """
        return self._ratio_limits("cdf_ci").of_cdf(as_times(t), level, workers)

    def quantile_ci(
        self,
        p: ArrayLike,
        level: float = 0.95,
        *,
        interpolate: bool = False,
        workers: int | None = None,
    ) -> Interval:
        """Confidence limits for a quantile: the ages at which `cdf_ci` holds `p`.

        Parameters
        ----------
        p : float or array_like
            Shares between 0 and 1. The median is 0.5.
        level : float, default 0.95
            The confidence level.
        interpolate : bool, default False
            Take the curve as smooth within a cell, as `quantile` does. Otherwise the limits hold
            for any shape, and span whole cells.
        workers : int, optional
            The number of threads, by default one a core. The result does not depend on it.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape of `p`. A limit past the data is infinite.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> low, high = fit.quantile_ci(0.5, interpolate=True)
        >>> print(f"{low:.1f} to {high:.1f}")
        19.4 to 19.6
        """
        limits = self._ratio_limits("quantile_ci")
        return limits.of_quantiles(as_probabilities("p", p), level, interpolate, workers)

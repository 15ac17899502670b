"""The result of a nonparametric fit."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._base.arguments import as_probabilities, check_level
from ..._base.columns import Floats, as_times
from ..._base.errors import IdentifiabilityWarning, Note, warn
from ..._base.json import Node
from ..._base.report import Summary, number, summarize
from ..._models.recall import PiecewiseRecall
from ..._models.recall_terms import RecallTerms
from ..._models.saving import describe_table
from ..._models.table import TableSpec, recall_table, unit_of
from ..._results.estimates import Interval
from ..._results.fit import QUARTILES, Document, Expected, Fit, scalar_or_array, with_after
from ..._results.plots import finish_curves, plot_cells, plot_limits, step_times
from ..._results.replicates import Batch, Replicates, as_horizons
from ..._results.steps import MAX_DEFAULT_TIMES, StepCurve
from .chances import StepChances
from .limits import RatioLimits
from .quartiles import QuartileLimits, SavedLimits, quartile_table
from .resampled import Readings, bootstrap_notes
from .saving import restore
from .solve import Options, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to so many wide cells, refits are quick enough for limits that nobody has asked for.
_FEW_CELLS = 100
_SAVED_LEVELS = (0.9, 0.95, 0.99)  # at which a saved fit keeps the limits of its summary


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

    _KIND, _STEPS = "nonparametric", True

    @cached_property
    def _steps(self) -> StepCurve:
        return StepCurve(self.lower, self.upper, self.mass, self._spec.grid if self._spec else None)

    def _cdf(self, t: ArrayLike, after: ArrayLike | None) -> Floats:
        times, age = with_after(as_times(t), after)
        return self._steps.least(times) if age is None else self._steps.cdf_after(times, age)

    def cdf(self, t: ArrayLike, *, after: ArrayLike | None = None) -> Any:
        return scalar_or_array(self._cdf(t, after))

    def sf(self, t: ArrayLike, *, after: ArrayLike | None = None) -> Any:
        return scalar_or_array(1 - self._cdf(t, after))

    def cdf_bounds(self, t: ArrayLike) -> Interval:
        """The least and the most that the cdf can be, wherever in its cell each mass lies.

        This is not a confidence interval; for that, see `cdf_ci`.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape of `t`. They differ only inside a cell.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> low, high = fit.cdf_bounds(19.5)
        >>> print(f"{low:.2f} to {high:.2f}")
        0.25 to 0.75
        """
        return Interval(self.cdf(t), scalar_or_array(self._steps.most(as_times(t))))

    def quantile(
        self, p: ArrayLike, *, interpolate: bool = False, after: ArrayLike | None = None
    ) -> Any:
        """The age by which a given share have had the event.

        It is the first time at which `cdf` reaches `p`: a cell's upper end, or inf if that is open.

        Parameters
        ----------
        p : float or array_like
            Shares between 0 and 1. The median is 0.5.
        interpolate : bool, default False
            Spread each mass evenly over its cell. Where a survey's answers come in whole units, the
            curve is straight across each, as in DHS reports. A cell with an open end still gives
            its upper end.
        after : float or array_like, optional
            Give the result for someone who had not had the event by this age.

        Returns
        -------
        float or ndarray
            An age for each entry of `p`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> fit.quantile(0.5), round(fit.quantile(0.5, interpolate=True), 2)
        (20.0, 19.5)
        """
        wanted, age = with_after(as_probabilities("p", p), after)
        curve = self._steps.whole if interpolate else self._steps
        if age is None:
            return scalar_or_array(curve.quantile(wanted, interpolate))
        return scalar_or_array(curve.quantile_after(wanted, age, interpolate))

    def median(self, *, interpolate: bool = False) -> Any:
        return self.quantile(0.5, interpolate=interpolate)

    def mean(self) -> float:
        open_mass = self.mass[np.isinf(self.lower) | np.isinf(self.upper)].sum()
        if open_mass > 0:
            warn(
                f"The mean is unknown: a mass of {open_mass:.3g} lies in a cell with an open end. "
                "Use restricted_mean(t), a quantile, or a parametric fit.",
                IdentifiabilityWarning,
            )
            return np.nan
        curve = self._steps.whole
        return float(curve.mass @ (curve.lower / 2 + curve.upper / 2))

    def restricted_mean(self, t: ArrayLike) -> Any:
        times = as_horizons(t)
        found = self._steps.whole.restricted_mean(times)
        if np.isinf(found).any():
            message = "The restricted mean is unknown: the first cell is open below, before 0."
            warn(message, IdentifiabilityWarning)
            return scalar_or_array(np.full(times.shape, np.nan))
        unseen = self.mass[-1] * (times - max(self.lower[-1], -1e300))
        if np.isinf(self.upper[-1]) and (unseen > 0.01 * np.abs(found)).any():
            warn(
                f"The data end at {self.lower[-1]:g} with a share of {self.mass[-1]:.3g} yet to "
                "have the event, who are counted as never having it. Use an earlier time, or "
                "restricted_mean_bounds.",
                IdentifiabilityWarning,
            )
        return scalar_or_array(found)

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
        bounds = self._steps.whole.restricted_mean_bounds(as_horizons(t))
        return Interval(*map(scalar_or_array, bounds))

    def _ratio_limits(self, purpose: str) -> RatioLimits:
        limits = RatioLimits(self._needs_data(purpose), self._spec, self._options, self._steps.grid)
        limits.check(purpose)
        return limits

    def cdf_ci(self, t: ArrayLike, level: float = 0.95, *, workers: int | None = None) -> Interval:
        """Confidence limits for the share who have had the event by each age.

        They are the values that a likelihood-ratio test would not reject, and hold wherever in its
        cell each mass lies. Under a `Design`, or with truncation, use `bootstrap` instead.

        The test's cut-off is Banerjee and Wellner's for status data at distinct ages, and rises to
        chi-square's with ties and exact times. Only those extremes are proved; general windows and
        recall rest on simulation. Status data need no refit, and other data about seven for each
        age.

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
            Take the curve as straight within a cell, as `quantile` does. Otherwise the limits hold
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

    @property
    def _quick_limits(self) -> RatioLimits | None:
        """The limits that tables and plots show unasked, where they cost next to nothing."""
        if self.data is None or not (self.converged and self._has_estimate()):
            return None
        limits = RatioLimits(self.data, self._spec, self._options, self._steps.grid)
        few = self._support_size <= _FEW_CELLS and self._steps.wide
        return limits if limits.hold() and (few or limits.are_status()) else None

    def _cdf_limits(self, t: ArrayLike, level: float, **at: Any) -> Interval | None:
        return None if self._quick_limits is None else self.cdf_ci(t, level, workers=1)

    def _quantile_limits(self, p: ArrayLike, level: float, **at: Any) -> Interval | None:
        return None if self._quick_limits is None else self.quantile_ci(p, level, workers=1)

    def _quartile_limits(self, level: float) -> QuartileLimits | None:
        limits = self._quick_limits
        if limits is None:
            return (self._saved_limits or {}).get(level)
        found = limits.of_quantiles(np.array(QUARTILES), level, self._steps.wide, 1)
        return QuartileLimits(*found, limits.are_status())

    @property
    def _method(self) -> str:
        return "amle" if self.support == "exact" else "npmle"

    def _title(self) -> str:
        if self.recall is None:
            return "Turnbull estimate" + (" on exact times" if self.support == "exact" else "")
        return "Recall AMLE" if self.support == "exact" else "Recall NPMLE"

    def summary(self, level: float = 0.95) -> Summary:
        facts = [
            ("data", self._describe_data()),
            ("log-likelihood", f"{self.loglik:.6f}"),
            ("converged", f"{self._describe_convergence()} (gap {self.gap:.2g})"),
            ("cells with mass", f"{len(self.mass):,} of {self._support_size:,}"),
        ]
        recall = [] if self.recall is None else recall_table(self.recall)
        if recall and self._spec:
            knots = ", ".join(map(number, self._spec.knots))
            if self._steps.grid is not None and len(self._spec.knots) > 1:
                knots += (
                    f" (rounded up to the answers' unit of {number(unit_of(self._steps.grid))})"
                )
            facts.append(("knots", knots))
        table, notes = quartile_table(self._steps, self._quartile_limits(check_level(level)), level)
        return summarize(self._title(), facts, [table, *recall], [*self._remarks(), *notes])

    def _curve(self) -> dict[str, Floats]:
        """A row for each cell; `cdf` and `sf` are at its upper end."""
        cdf = self._steps.below[1:]
        cells = {"lower": self.lower, "upper": self.upper, "mass": self.mass}
        return {**cells, "cdf": cdf, "sf": 1 - cdf}

    def plot(
        self, ax: Axes | None = None, *, level: float = 0.95, survival: bool = False, **style: Any
    ) -> Axes:
        below = self._steps.below
        ax = plot_cells(ax, self.lower, self.upper, below, survival, self._title(), style)
        if self._quick_limits is None:
            return ax
        ends = step_times(self.lower, self.upper)[1:-1]
        times = ends[:: -(-len(ends) // MAX_DEFAULT_TIMES)]
        low, high = self.cdf_ci(times, level)
        # Between two of the times, the cdf is above the earlier low and below the later high.
        limits = {"time": times, "low": low, "high": np.append(high[1:], high[-1])}
        plot_limits(ax, limits, level, True, survival, "likelihood ratio")
        return finish_curves(ax, survival)

    def _cdf_bounds(self, t: ArrayLike, **at: Any) -> Interval:
        return self.cdf_bounds(t)

    def _report(self, level: float) -> Document:
        return {
            "support": self.support,
            "gap": self.gap,
            "recall": self.recall and {"model": "piecewise", **self.recall._arguments()},
            "cells": {"lower": self.lower, "upper": self.upper, "mass": self.mass},
        }

    def _describe(self) -> Document:
        return {
            "support": self.support,
            "support_size": self._support_size,
            "tolerance": self._options[0],
            "max_steps": self._options[1],
            "gap": self.gap,
            "recall_gap": self.recall_gap,
            "recall": self._spec and self.recall and describe_table(self._spec, self.recall),
            "grid": self._steps.grid,
            "quartile_limits": [
                {"level": level, **limits._asdict()}
                for level in _SAVED_LEVELS
                if (limits := self._quartile_limits(level))
            ],
            "cells": {"lower": self.lower, "upper": self.upper, "mass": self.mass},
        }

    @classmethod
    def _restore(cls, saved: Node, shared: Document) -> NonparametricFit:
        return cls._make(**restore(saved, shared))

    def _recall_terms(self) -> RecallTerms:
        return RecallTerms.none() if self._spec is None else RecallTerms.of_table(self._spec)

    def _with_recall(self, terms: RecallTerms, workers: int, hold: bool = False) -> Fit:
        """The cells depend on the knots, so `hold` keeps only the kind of support."""
        options = (*self._options[:2], hold and self._options[2])
        return self._make(**solve(self._needs_data("a refit"), terms.table, options, workers))

    def _expected(self, purpose: str, workers: int) -> Expected:
        assert self.recall is not None
        assert self._spec is not None
        return StepChances(self, self.recall, self._spec, self._needs_data(purpose)._rows.age)

    def _default_times(self, covariates: Any) -> Floats:
        times = self.upper
        if len(times) > MAX_DEFAULT_TIMES:
            times = np.unique(self.quantile(np.linspace(0, 1, MAX_DEFAULT_TIMES)))
        # An open last cell has no end to show, but its start is where the curve stops.
        return np.unique(np.where(np.isfinite(times), times, self.lower[-1]))

    def _refit(self, batch: Batch, times: Floats, probs: Floats) -> Floats:
        spec, data = self._spec, self._needs_data("bootstrap")
        return _core.refit_npmle(
            data._kernel_rows(spec.labels if spec else ()),
            spec.kernel() if spec else _core.RecallTable(),
            _core.NpmleOptions(*self._options),
            Readings(self._steps, times, probs).kernel(data._origin),
            *batch.arguments(),
        )

    def _replicates(
        self, values: Floats | None, times: Floats, probs: Floats, covariates: Any
    ) -> Replicates:
        if covariates is not None:
            raise ValueError("a nonparametric fit has no covariates")
        table = {} if self.recall is None else self.recall._table
        return Readings(self._steps, times, probs).replicates(values, table)

    def _bootstrap_notes(self, covariates: Any) -> list[Note]:
        return bootstrap_notes(self._steps, self._needs_data("bootstrap"))

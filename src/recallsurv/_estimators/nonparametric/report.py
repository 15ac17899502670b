"""How a nonparametric fit is shown."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.report import Summary, number
from ..._models.table import recall_table, unit_of
from ..._results.estimates import Interval
from ..._results.files import Document
from ..._results.fit import QUARTILES
from ..._results.people import Person
from ..._results.plots import finish_curves, plot_limits, step_times
from ..._results.reports import StepReport, knots_fact
from ..._results.steps import MAX_DEFAULT_TIMES
from .limits import RatioLimits
from .quartiles import QuartileLimits, quartile_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .fit import NonparametricFit  # noqa: F401

# Up to so many wide cells, refits are quick enough for limits that nobody has asked for.
_FEW_CELLS = 100


class NonparametricReport(StepReport["NonparametricFit"]):
    @property
    def method(self) -> str:
        return "amle" if self.fit.support == "exact" else "npmle"

    @property
    def title(self) -> str:
        exact = self.fit.support == "exact"
        if self.fit.recall is None:
            return "Turnbull estimate" + " on exact times" * exact
        return "Recall AMLE" if exact else "Recall NPMLE"

    @property
    def _quick_limits(self) -> RatioLimits | None:
        """The limits that tables and plots show unasked, where they cost next to nothing."""
        fit = self.fit
        if fit.data is None or not (fit.converged and fit._has_estimate()):
            return None
        limits = RatioLimits(fit.data, fit._spec, fit._options, fit._steps)
        few = fit._support_size <= _FEW_CELLS and fit._steps.wide
        return limits if limits.hold() and (few or limits.are_status()) else None

    def cdf_limits(self, t: ArrayLike, level: float, **at: Any) -> Interval | None:
        return self.fit.cdf_ci(t, level, workers=1) if self._quick_limits else None

    def quantile_limits(self, p: ArrayLike, level: float, **at: Any) -> Interval | None:
        return self.fit.quantile_ci(p, level, workers=1) if self._quick_limits else None

    def quartile_limits(self, level: float) -> QuartileLimits | None:
        limits = self._quick_limits
        if limits is None:
            return (self.fit._saved_limits or {}).get(level)
        found = limits.of_quantiles(np.array(QUARTILES), level, self.fit._steps.wide, 1)
        return QuartileLimits(*found, limits.are_status())

    def summary(self, level: float) -> Summary:
        fit, grid, rounded = self.fit, self.fit._steps.grid, ""
        if grid is not None and fit._spec and len(fit._spec.knots) > 1:
            rounded = f" (rounded up to the answers' unit of {number(unit_of(grid))})"
        facts = [("cells with mass", f"{len(fit.mass):,} of {fit._support_size:,}")]
        table, remarks = quartile_table(fit._steps, self.quartile_limits(level), level)
        tables = [table, *(recall_table(fit.recall) if fit.recall else ())]
        return self._step_summary(fit.gap, facts + knots_fact(fit._spec, rounded), tables, remarks)

    def draw(
        self,
        ax: Axes,
        people: list[Person | None],
        level: float,
        survival: bool,
        style: Mapping[str, Any],
    ) -> Axes:
        super().draw(ax, people, level, survival, style)
        if self._quick_limits is None:
            return ax
        ends = step_times(self.fit.lower, self.fit.upper)[1:-1]
        times = ends[:: -(-len(ends) // MAX_DEFAULT_TIMES)]
        low, high = self.fit.cdf_ci(times, level)
        # Between two of the times, the cdf is above the earlier low and below the later high.
        limits = {"time": times, "low": low, "high": np.append(high[1:], high[-1])}
        plot_limits(ax, limits, level, True, survival, "likelihood ratio")
        return finish_curves(ax, survival)

    def document(self, level: float) -> Document:
        fit = self.fit
        return {
            "support": fit.support,
            "gap": fit.gap,
            "recall": fit.recall and {"model": "piecewise", **fit.recall._arguments()},
            "cells": {"lower": fit.lower, "upper": fit.upper, "mass": fit.mass},
        }

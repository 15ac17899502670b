"""How a fit of competing events is shown."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.columns import Floats
from ..._base.report import Summary, Table
from ..._models.table import recall_table
from ..._results.files import Document
from ..._results.incidence import plot_stacked
from ..._results.people import Person
from ..._results.plots import step_times
from ..._results.reports import StepReport, knots_fact
from .causes import NO_CAUSE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .fit import CompetingFit  # noqa: F401


class CompetingReport(StepReport["CompetingFit"]):
    method = "competing"

    @property
    def title(self) -> str:
        return "Cumulative incidence" + (" with recall" if self.fit.recall else "") + " (NPMLE)"

    @property
    def _names(self) -> tuple[str, ...]:
        return self.fit._cause_labels or tuple(map(str, self.fit.causes))

    def summary(self, level: float) -> Summary:
        fit, closed = self.fit, self.fit.upper[np.isfinite(self.fit.upper)]
        reached = fit._steps.below[len(closed)] * np.array([0.1, 0.25, 0.5, 0.75, 0.9])
        times = np.unique([*fit.quantile(reached), *closed[-1:]])
        shares = np.round([*fit.incidence(times).values(), fit.cdf(times)], 4)
        header = ["time", *self._names, "any cause"]
        tables = [
            Table("Share who have had the event", header, list(zip(times, *shares, strict=True)))
        ]
        tables += recall_table(fit.recall) if fit.recall else []
        facts = [("median, any cause", fit.median()), *knots_fact(fit._spec)]
        return self._step_summary(fit.gap, facts, tables)

    def _cells(self) -> dict[str, Any]:
        fit, names = self.fit, np.array([*self.fit.causes, None], dtype=object)
        return {
            "lower": fit.lower,
            "upper": fit.upper,
            "cause": names[fit._cause],
            "mass": fit.mass,
        }

    def _incidence(self, times: Floats) -> dict[str, Floats]:
        return {f"incidence_{name}": shares for name, shares in self.fit.incidence(times).items()}

    def columns(self, level: float = 0.95, covariates: Any = None) -> dict[str, Any]:
        return self._cells() | self._incidence(self.fit.upper) | super().columns(level, covariates)

    def more_columns(self, times: Floats, **at: Any) -> dict[str, Floats]:
        return self._incidence(times) | super().more_columns(times)

    def draw(
        self,
        ax: Axes,
        people: list[Person | None],
        level: float,
        survival: bool,
        style: Mapping[str, Any],
    ) -> Axes:
        times = step_times(self.fit.lower, self.fit.upper)
        layers = dict(zip(self._names, self.fit.incidence(times).values(), strict=True))
        if (loose := self.fit._incidence_of(NO_CAUSE, times)).any():
            layers["cause left open"] = loose
        if (last := self.fit._supported[1]) < np.inf:
            ax.axvline(last, color="gray", linestyle="--", label="later, it rests on few people")
        return plot_stacked(ax, times, layers, survival, style)

    def document(self, level: float) -> Document:
        fit = self.fit
        recall = fit.recall and {"model": "piecewise", **fit.recall._arguments()}
        return {"causes": fit.causes, "gap": fit.gap, "recall": recall, "cells": self._cells()}

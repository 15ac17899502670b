"""Each person's event given their answer, under a nonparametric fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._base.columns import Floats
from ..._results.step_conditional import Cells, StepConditional, StepEstimate

if TYPE_CHECKING:
    from .fit import NonparametricFit  # noqa: F401


class NonparametricConditional(StepConditional["NonparametricFit"]):
    def estimate(self) -> StepEstimate:
        fit = self.fit
        table = np.ravel(list(fit.recall._table.values()) if fit.recall else [])
        return StepEstimate([Cells.of(fit.lower, fit.upper, fit.mass)], table)

    def refit(self, weights: Floats) -> StepEstimate:
        terms, options = self.fit._refitter.terms, _core.NpmleOptions(*self.fit._options)
        rows = self.data._kernel_rows(terms.labels)
        found = _core.fit_npmle(rows, weights, terms.kernel_table(), options, self.workers)
        cells = Cells.of(found["lower"], found["upper"], found["mass"])
        return StepEstimate([cells], found["table"])

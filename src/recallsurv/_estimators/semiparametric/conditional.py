"""Each person's event given their answer, under a regression with a free baseline."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import Floats
from ..._results.step_conditional import Cells, StepConditional, StepEstimate
from .model import Bound, Start
from .scores import invert

if TYPE_CHECKING:
    from .fit import SemiparametricFit  # noqa: F401


class SemiparametricConditional(StepConditional["SemiparametricFit"]):
    def estimate(self) -> StepEstimate:
        fit = self.fit
        return self._estimate(
            Cells(fit._lower, fit._upper, fit._cumulative), fit._tables, fit._point
        )

    def refit(self, weights: Floats) -> StepEstimate:
        found = self._fit(weights, False)
        cells = Cells(found["lower"], found["upper"], found["cumulative"])
        return self._estimate(cells, found["table"], found["coefficients"] / self._bound[0].ranges)

    def _estimate(self, cells: Cells, tables: Floats, coef: Floats) -> StepEstimate:
        coefficients = np.append(-self.fit._centers @ coef, coef)
        return StepEstimate([cells], tables, coefficients, self.fit.model == "odds")

    def columns(self) -> list[Floats | None]:
        return self.fit._terms.columns(self.data._used_covariates())

    def table(self) -> NDArray[np.uint32] | None:
        if self.data is self.fit.data or not self.fit._groups:
            return self.fit._group if self.fit._groups else None
        return self.fit._groups_in(self.data._used_covariates())

    def influence(self) -> Floats:
        """By the efficient scores, which allow for the baseline and the recall table."""
        found, size = self._fit(self.data._weights(), True), self.fit.n_params
        inverse = invert(found["information"].reshape(size, size), self.data._people)[0]
        return found["scores"] @ inverse / self._bound[0].ranges

    @cached_property
    def _bound(self) -> tuple[Bound, Start]:
        return self.fit._bind("a refit")

    def _fit(self, weights: Floats | None, scores: bool) -> dict[str, Any]:
        (bound, start), held = self._bound, [False] * self.fit.n_params
        trend = False if scores else None
        return bound.kernel().fit(weights, start, held, trend, scores, self.workers)

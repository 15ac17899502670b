"""Each person's event given their answer and its cause, under a fit of competing events."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.columns import Floats
from ..._base.errors import refuse
from ..._results.step_conditional import Cells, StepConditional, StepEstimate
from ..._results.steps import OverlappingCurve
from .causes import NO_CAUSE, CauseCodes, code_causes
from .refits import kernel_arguments

if TYPE_CHECKING:
    from .fit import CompetingFit  # noqa: F401


class CompetingConditional(StepConditional["CompetingFit"]):
    """After the curve of any event come the incidences of the causes."""

    def estimate(self) -> StepEstimate:
        fit = self.fit
        table = np.ravel(list(fit.recall._table.values()) if fit.recall else [])
        return self._estimate(fit.lower, fit.upper, fit.mass, fit._cause, table)

    def refit(self, weights: Floats) -> StepEstimate:
        arguments = kernel_arguments(
            self.data, self._causes(), len(self.fit.causes), self.fit._spec
        )
        found = _core.fit_competing(*arguments, weights, self.workers)
        return self._estimate(*(found[k] for k in ("lower", "upper", "mass", "cause", "table")))

    def _estimate(
        self, lower: Floats, upper: Floats, mass: Floats, cause: Any, table: Floats
    ) -> StepEstimate:
        lower = np.maximum(lower, self.data._origin)
        whole = OverlappingCurve(lower, upper, mass).whole
        curves = [Cells.of(whole.lower, whole.upper, whole.mass)]
        for own in (cause == k for k in range(len(self.fit.causes))):
            # A resample may lack a cause, which then has one cell without mass.
            rows = own if own.any() else slice(1)
            curves.append(Cells.of(lower[rows], upper[rows], (mass * own)[rows], mass[~own].sum()))
        return StepEstimate(curves, table)

    def curve(self) -> NDArray[np.uint32]:
        return (self._causes() - NO_CAUSE).astype(np.uint32)

    def _causes(self) -> CauseCodes:
        fit, data = self.fit, self.data
        if data is fit.data and fit._by_row is not None:
            return fit._by_row
        if fit._cause_name is None:
            raise ValueError(
                "to score other data the fit must know where their causes are: fit with cause= as "
                "the name of a covariate, and give them that covariate too"
            )
        causes, by_row = code_causes(data, fit._cause_name, at_least_one=False)
        known = [fit.causes.index(c) if c in fit.causes else len(fit.causes) for c in causes]
        codes = np.array([*known, NO_CAUSE], dtype=np.int32)[by_row]
        refuse(codes == len(fit.causes), fit._cause_name, "the fit has not seen this cause")
        return codes

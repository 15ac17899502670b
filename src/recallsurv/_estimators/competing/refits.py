"""A fit of competing events, fitted again."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._base.columns import Floats
from ..._base.errors import Note
from ..._data.intervals import Intervals
from ..._data.sample import Sample
from ..._data.survey import Survey
from ..._models.recall_terms import RecallTerms
from ..._models.table import TableSpec
from ..._results.fit import Fit
from ..._results.refits import Resampling
from ..._results.replicates import Batch, Replicates
from ..nonparametric.fit import NonparametricFit
from ..nonparametric.refits import NonparametricRefitter
from ..nonparametric.solve import solve
from .causes import CauseCodes

if TYPE_CHECKING:
    from .fit import CompetingFit  # noqa: F401

_TOLERANCE, _MAX_STEPS = 1e-8, 2000


def kernel_arguments(
    data: Sample, by_row: CauseCodes, n_causes: int, spec: TableSpec | None
) -> tuple[_core.Rows, CauseCodes, int, _core.RecallTable, _core.NpmleOptions]:
    rows = data._kernel_rows(spec.labels if spec else ())
    table = spec.kernel() if spec else _core.RecallTable()
    return rows, by_row, n_causes, table, _core.NpmleOptions(_TOLERANCE, _MAX_STEPS, False)


class CompetingResampling(Resampling["CompetingFit"]):
    def run(self, batch: Batch) -> Floats:
        fit, data = self.fit, self.fit._needs_data("bootstrap")
        assert fit._by_row is not None
        arguments = kernel_arguments(data, fit._by_row, len(fit.causes), fit._spec)
        kept = self.times.tolist(), self.probs.tolist(), self.after
        return _core.refit_competing(*arguments, *kept, *batch.arguments())

    def replicates(self, values: Floats | None) -> Replicates:
        fit, table = self.fit, {} if self.fit.recall is None else self.fit.recall._table
        own = [fit.cdf(self.times, after=self.age), fit.quantile(self.probs, after=self.age)]
        own += [*fit.incidence(self.times, after=self.age).values(), *table.values()]
        values = np.concatenate(own)[None] if values is None else values
        cdf, quantiles, *rest = np.split(values, np.cumsum(list(map(len, own)))[:-1], axis=1)
        params = dict(zip(table, rest[len(fit.causes) :], strict=True))
        by_cause = dict(zip(fit.causes, rest, strict=False))
        return Replicates(cdf, quantiles, params, steps=True, incidence=by_cause)

    def notes(self) -> list[Note]:
        if (self.fit.lower == self.fit.upper).any():
            return []
        message = (
            "There are no exact times. Unless the ages are few and many people share each, the "
            "estimate converges at the cube-root rate and intervals may cover less often than "
            "they claim. They are for the cells wholly at or below each time."
        )
        return [Note(message, "cube_root")]


class CompetingRefitter(NonparametricRefitter):
    """The causes share one recall table, so what is checked is the event of any cause."""

    def on(self, data: Survey | Intervals, terms: RecallTerms, workers: int, hold: bool) -> Fit:
        options = _TOLERANCE, _MAX_STEPS, False
        return NonparametricFit._make(**solve(data, terms.table, options, workers))

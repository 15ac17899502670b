"""A nonparametric fit, fitted again."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._base.columns import Floats
from ..._base.errors import Note
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.recall_terms import RecallTerms
from ..._results.chances import StepChances
from ..._results.fit import Fit
from ..._results.refits import Refitter, Resampling
from ..._results.replicates import Batch, Replicates
from .resampled import Readings, bootstrap_notes
from .solve import solve

if TYPE_CHECKING:
    from .fit import NonparametricFit  # noqa: F401


class NonparametricResampling(Resampling["NonparametricFit"]):
    def _readings(self) -> Readings:
        return Readings(self.fit._steps.given(self.after), self.times, self.probs)

    def run(self, batch: Batch) -> Floats:
        spec, data = self.fit._spec, self.fit._needs_data("bootstrap")
        return _core.refit_npmle(
            data._kernel_rows(spec.labels if spec else ()),
            spec.kernel() if spec else _core.RecallTable(),
            _core.NpmleOptions(*self.fit._options),
            self._readings().kernel(data._origin, self.after),
            *batch.arguments(),
        )

    def replicates(self, values: Floats | None) -> Replicates:
        table = {} if self.fit.recall is None else self.fit.recall._table
        return self._readings().replicates(values, table)

    def notes(self) -> list[Note]:
        return bootstrap_notes(self.fit._steps, self.fit._needs_data("bootstrap"))


class NonparametricRefitter(Refitter["NonparametricFit"]):
    @property
    def terms(self) -> RecallTerms:
        return RecallTerms.of_table(self.fit._spec) if self.fit._spec else RecallTerms.none()

    def on(self, data: Survey | Intervals, terms: RecallTerms, workers: int, hold: bool) -> Fit:
        """The cells depend on the knots, so `hold` keeps only the kind of support."""
        tolerance, steps, exact = self.fit._options
        return self.fit._make(
            **solve(data, terms.table, (tolerance, steps, hold and exact), workers)
        )

    def reweighted(self, data: Survey | Intervals, workers: int) -> Fit:
        return self.on(data, self.terms, workers, True)

    def chances(self, purpose: str, workers: int, whole: bool = True) -> StepChances:
        table = self.fit.recall._table.values() if self.fit.recall else [[1.0]]
        return StepChances(self.fit, self.fit._spec, np.array([list(table)]), None, workers)

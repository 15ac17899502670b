"""A fit of competing events, fitted again."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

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
from ..._results.replicates import Batch, Replicates, cube_root_rate
from ..nonparametric.fit import NonparametricFit
from ..nonparametric.refits import NonparametricRefitter
from ..nonparametric.solve import solve
from .allocation import allocate_curves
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


def estimated_fields(found: dict[str, Any], data: Sample, spec: TableSpec | None) -> dict[str, Any]:
    """Those of a `CompetingFit` that come from the kernel."""
    return {
        "lower": np.maximum(found["lower"], data._origin),
        "upper": found["upper"],
        "mass": found["mass"],
        "loglik": found["loglik"],
        "gap": found["gap"],
        "recall_gap": found["table_gap"],
        "converged": found["converged"],
        "n_iter": found["iterations"],
        "recall": spec.fitted(found["table"]) if spec else None,
        "_cause": found["cause"],
    }


class CompetingResampling(Resampling["CompetingFit"]):
    def run(self, batch: Batch) -> Floats:
        fit, data = self.fit, self.fit._needs_data("bootstrap")
        assert fit._by_row is not None
        arguments = kernel_arguments(data, fit._by_row, len(fit.causes), fit._spec)
        ends, times = fit._class_ends, self.times
        asked = times if ends is None else np.union1d(times, ends)
        kept = asked.tolist(), self.probs.tolist(), self.after
        values = _core.refit_competing(*arguments, *kept, *batch.arguments())
        if ends is None:
            return values
        widths = [len(asked), len(self.probs), len(asked) * len(fit.causes)]
        cdf, quantiles, by_cause, table = np.split(values, np.cumsum(widths), axis=1)
        incidence = np.array(np.split(by_cause, len(fit.causes), axis=1))
        incidence, at = allocate_curves(asked, cdf, incidence, ends), np.searchsorted(asked, times)
        return np.hstack([cdf[:, at], quantiles, *incidence[..., at], table])

    def replicates(self, values: Floats | None) -> Replicates:
        fit, table = self.fit, {} if self.fit.recall is None else self.fit.recall._table
        own = [fit.cdf(self.times, after=self.age), fit.quantile(self.probs, after=self.age)]
        own += [*fit.incidence(self.times, after=self.age).values(), *table.values()]
        values = np.concatenate(own)[None] if values is None else values
        cdf, quantiles, *rest = np.split(values, np.cumsum(list(map(len, own)))[:-1], axis=1)
        params = dict(zip(table, rest[len(fit.causes) :], strict=True))
        by_cause = dict(zip(fit.causes, rest, strict=False))
        slow = cube_root_rate(fit._steps)
        return Replicates(cdf, quantiles, params, steps=True, incidence=by_cause, cube_root=slow)

    def notes(self) -> list[Note]:
        if not cube_root_rate(self.fit._steps):
            return []
        message = (
            "There are no exact times, so the estimate converges at the cube-root rate. The limits "
            "of the incidence and the cdf allow for that. For a quantile's, use quantile_ci of "
            "fit_npmle on the same data."
        )
        return [Note(message, "cube_root")]


class CompetingRefitter(NonparametricRefitter):
    """The causes share one recall table, so what is checked is the event of any cause."""

    def on(self, data: Survey | Intervals, terms: RecallTerms, workers: int, hold: bool) -> Fit:
        options = _TOLERANCE, _MAX_STEPS, False
        return NonparametricFit._make(**solve(data, terms.table, options, workers))

    def reweighted(self, data: Survey | Intervals, workers: int) -> Fit:
        fit: Any = self.fit
        arguments = kernel_arguments(data, fit._by_row, len(fit.causes), fit._spec)
        found = _core.fit_competing(*arguments, data._weights(), workers)
        given = {
            k: v for k, v in vars(fit).items() if k in ("causes", "_by_row", "_spec", "_cause_name")
        }
        return fit._make(**given, **estimated_fields(found, data, fit._spec), data=data, notes=())

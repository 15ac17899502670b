"""A regression with a free baseline, fitted again."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._base.columns import Floats
from ..._base.errors import Note
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.recall_terms import RecallTerms
from ..._results.chances import StepChances
from ..._results.fit import Fit
from ..._results.refits import Refitter, Resampling
from ..._results.replicates import Batch, Replicates, cube_root_rate
from ..._results.steps import StepCurve
from .model import Bound
from .solve import solve

if TYPE_CHECKING:
    from .fit import SemiparametricFit  # noqa: F401


class SemiparametricResampling(Resampling["SemiparametricFit"]):
    def run(self, batch: Batch) -> Floats:
        bound, start = self.fit._bind("bootstrap")
        person = ((self.row[1:] - self.fit._centers) / bound.ranges).tolist()
        kept = self.times.tolist(), self.probs.tolist(), self.after
        values = bound.kernel().refit(start, person, *kept, *batch.arguments())
        values[:, : self.fit.n_params] /= bound.ranges
        return values

    def replicates(self, values: Floats | None) -> Replicates:
        fit, curve = self.fit, self.fit._curve_at(self.row)
        if values is None:
            own = (
                fit._point,
                curve.cdf(self.times, self.age),
                curve.quantile(self.probs, after=self.age),
            )
            values = np.concatenate(own)[None]
        coef, cdf, quantiles = np.split(values, np.cumsum([fit.n_params, len(self.times)]), axis=1)
        params = dict(zip(fit.cov_names, coef.T, strict=True))
        # Resamples of status data repeat the inflation of the coefficients, and so double it.
        wald = fit._estimates if fit._other_maxima else None
        return Replicates(cdf, quantiles, params, steps=True, cube_root=self._cube_root, wald=wald)

    @property
    def _cube_root(self) -> bool:
        curve = self.fit._curve_at(self.fit._mean_row)
        return cube_root_rate(StepCurve(curve.lower, curve.upper, curve.mass))

    def notes(self) -> list[Note]:
        if not self._cube_root:
            return []
        message = (
            "Without exact times the baseline converges at the cube-root rate, and the bootstrap "
            "of its curves is not known to be valid. For quantiles in a small sample, use "
            'fit_parametric with the "spline" family.'
        )
        return [Note(message, "cube_root")]


class SemiparametricRefitter(Refitter["SemiparametricFit"]):
    @property
    def terms(self) -> RecallTerms:
        return RecallTerms.of_table(self.fit._spec) if self.fit._spec else RecallTerms.none()

    def on(self, data: Survey | Intervals, terms: RecallTerms, workers: int, hold: bool) -> Fit:
        """Another model of recall is one for all groups."""
        fit, table = self.fit, data._used_covariates()
        groups = fit._groups if terms.table is fit._spec else ()
        group = (fit._groups_in(table) if fit._recall_by else fit._group) if groups else None
        columns = fit._terms.columns(table)[1:]
        bound = Bound.of(data, fit.model, fit.cov_names, columns, terms.table, group)
        fields = solve(bound, workers)
        return fit._make(**fields, _terms=fit._terms, _groups=groups, _recall_by=fit._recall_by)

    def chances(self, purpose: str, workers: int, whole: bool = True) -> StepChances:
        fit = self.fit
        if not fit.converged:
            raise ValueError(f"{purpose} needs an estimate. {' '.join(fit.notes)}")
        tables = (
            fit._tables.reshape(-1, *fit._spec.fixed.shape) if fit._spec else np.ones((1, 1, 1))
        )
        return StepChances(fit, fit._spec, tables, fit._group, workers)

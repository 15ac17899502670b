"""A parametric fit, fitted again."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._base.columns import Floats
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.families.family import Family
from ..._models.families.laws import LOGISTIC
from ..._models.recall_terms import RecallTerms
from ..._results.fit import Fit
from ..._results.refits import Refitter, Resampling
from ..._results.replicates import Batch, Replicates
from .blocks import Recall
from .chances import Chances
from .curves import SmoothCurve, linear_maps
from .population import Population
from .solve import solve

if TYPE_CHECKING:
    from .fit import ParametricFit  # noqa: F401


class ParametricResampling(Resampling["ParametricFit"]):
    def run(self, batch: Batch) -> Floats:
        fit = self.fit
        bound = fit._model.bind(fit._needs_data("bootstrap"))
        lost = fit._unidentified[fit._model.in_distribution].any() or np.isnan(fit._point).any()
        start = None if lost else bound.to_kernel(fit._point)
        refits = bound.kernel.refit(bound.fixed, start, *batch.arguments())
        # Not a matrix product, whose rounding could depend on how many rows a batch has.
        values = np.zeros_like(refits)
        for i, j in zip(*np.nonzero(bound.transform), strict=True):
            values[:, i] += bound.transform[i, j] * refits[:, j]
        return values

    def replicates(self, values: Floats | None) -> Replicates:
        fit, model = self.fit, self.fit._model
        values, people = (
            fit._point[None] if values is None else values,
            fit._curve_at(self.row).population,
        )
        point = [(values[:, at] @ part)[:, None] for at, part in linear_maps(model, self.row)]
        params: dict[str, Floats] = {}
        for p in model.estimated():
            params[f"{p.name}_" if p.name in params else p.name] = p.of(values[:, p.index])
        if model.never and model.never.plain and params.pop("never[Intercept]", None) is not None:
            params["never"] = LOGISTIC.cdf(point[-1][:, 0])
        curves = SmoothCurve(people, point)
        one_kind = model.recall.table is not None and len(model.recall.labels) == 1
        return Replicates(
            curves.cdf(self.times, self.age),
            curves.quantile(self.probs, after=self.age),
            params,
            restricted_mean=partial(curves.restricted_mean, after=self.age),
            span=fit._span,
            unshown=tuple(fit.recall_params) if one_kind else (),
        )


def restricted_means(people: Population, point: list[Floats], times: Floats) -> Floats:
    return SmoothCurve(people, point).restricted_mean(times)


class ParametricRefitter(Refitter["ParametricFit"]):
    @property
    def family(self) -> Family:
        return self.fit._model.family

    @property
    def terms(self) -> RecallTerms:
        return self.fit._model.recall

    def on(self, data: Survey | Intervals, terms: RecallTerms, workers: int, hold: bool) -> Fit:
        fit, model = self.fit, self.fit._model.with_block(Recall(terms))
        if hold:
            model = model.holding(model.in_distribution, fit._point[fit._model.in_distribution])
        return fit._make(**solve(model.bind(data), workers))

    def chances(self, purpose: str, workers: int, whole: bool = True) -> Chances:
        fit, data = self.fit, self.fit._needs_data(purpose)
        if not fit.converged or (whole and fit._unidentified.any()):
            raise ValueError(
                f"{purpose} needs an estimate of every parameter. {' '.join(fit.notes)}"
            )
        bound = fit._model.bind(data)
        inverse = np.linalg.inv(bound.transform)
        covariance = inverse @ fit._covariance @ inverse.T
        return Chances(bound, bound.to_kernel(fit._point), covariance, workers)

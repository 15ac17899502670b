"""Parametric maximum likelihood."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._arguments import count_workers
from ._causes import (
    OBSTACLES,
    distribution_cause,
    recall_cause,
    refuse_collinear,
    refuse_impossible_rows,
    refuse_steps,
)
from ._columns import Floats
from ._errors import ConvergenceWarning, IdentifiabilityWarning, plural, warn
from ._intervals import Intervals
from ._model import BoundModel, build
from ._parametric_fit import ParametricFit
from ._recall import RecallModel
from ._sandwich import degenerate, design_covariance
from ._survey import Survey

_UNREACHED = 2  # the kernel's mark on the entries of a recall piece without answers


def fit_parametric(
    data: Survey | Intervals,
    family: str = "weibull",
    recall: RecallModel | None = None,
    *,
    formula: Any = None,
    recall_formula: Any = None,
    workers: int | None = None,
) -> ParametricFit:
    """The maximum likelihood estimate of a distribution and, for a `Survey`, of its recall.

    Parameters
    ----------
    family : "weibull", "exponential", "lognormal", "loglogistic", "normal" or "logistic".
    recall : by default `LogisticRecall()`. Values given in it are held fixed.
    formula : covariates for the location, which makes an accelerated-failure-time model. The
        right-hand side of a formula in the data's covariates, such as "region + birth_year"; a
        list of names of numeric covariates; or a numeric matrix or data frame with a row a person.
        An intercept is added.
    recall_formula : likewise, covariates that shift each label's log-odds in `LogisticRecall`.
    workers : threads; by default one a core. The result does not depend on it.
    """
    bound = build(data, family, recall, formula, recall_formula)
    if recall is not None and isinstance(data, Survey):
        refuse_steps(recall, float(data.age.max()))
    return fit_bound(bound, count_workers(workers))


def fit_bound(bound: BoundModel, workers: int) -> ParametricFit:
    model, design, weights = bound.model, bound.data.design, bound.data._weights()
    found = bound.kernel.fit(weights, bound.given, workers)
    runs = found["unsettled"][: model.recall_at].tolist()
    if not model.location.plain and any(runs) and not runs[-1]:
        refuse_collinear(bound, weights)
        # Centring ties the intercept to a coefficient that runs off; without it, that runs alone.
        bound = model.bind(bound.data, center=False)
        found = bound.kernel.fit(weights, bound.given, workers)
    point, marks = found["parameters"], found["unsettled"]
    covariance = found["covariance"].reshape(len(point), len(point))
    if found["loglik"] == -np.inf:
        refuse_impossible_rows(bound, point, weights)
    converged, unsettled = found["converged"], marks.astype(bool)
    troubled = not converged or any(marks.tolist())
    problems = _problems(bound, found, weights) if troubled else []
    if troubled:
        unsettled &= np.isnan(bound.given)
        converged = converged and not unsettled[: model.recall_at].any()

    penalty = None
    if design is not None and converged:
        naive = covariance
        covariance, failed = design_covariance(bound, design, point, naive, workers)
        if degenerate(bound, design, covariance, naive):
            covariance = np.full_like(covariance, np.nan)
            message = (
                "The rows lie in too few clusters for this model, so the design leaves no "
                "variation to estimate errors from. They are NaN."
            )
            problems.append((message, IdentifiabilityWarning))
        # The design effects summed over parameters, for the AIC of Lumley and Scott (2015).
        penalty = -float(
            np.sum(bound.kernel.evaluate(weights, point, workers, None)[2] * covariance)
        )
        if failed:
            message = f"{plural(failed, 'replicate')} had no estimate; the errors leave them out."
            problems.append((message, ConvergenceWarning))
    elif design is not None:
        covariance = np.full_like(covariance, np.nan)

    if not model.location.plain or not model.recall.odds.plain:
        point, covariance = (
            bound.transform @ point,
            bound.transform @ covariance @ bound.transform.T,
        )
    if troubled:
        covariance[unsettled] = covariance[:, unsettled] = np.nan
        point[marks == _UNREACHED] = np.nan
        # With a settled scale, one runaway coefficient leaves the other groups' curves usable.
        if unsettled[model.scale_at] or (unsettled[0] and model.location.plain):
            point[: model.scale_at + model.family.free_scale] = np.nan
    for message, category in problems:
        warn(message, category)
    return ParametricFit._make(
        model,
        point,
        covariance,
        unsettled,
        loglik=found["loglik"],
        converged=converged,
        n_iter=found["iterations"],
        notes=tuple(message for message, _ in problems),
        data=bound.data,
        _people=bound.data._people,
        _design_based=design is not None,
        _penalty=penalty,
        _mean_row=bound.mean_row(),
    )


def _problems(
    bound: BoundModel, found: dict[str, Any], weights: Floats | None
) -> list[tuple[str, type[Warning]]]:
    if found["obstacle"]:
        return [(OBSTACLES[found["obstacle"]], IdentifiabilityWarning)]
    model, marks = bound.model, found["unsettled"]
    refuse_collinear(bound, weights)
    runs = marks == 1
    messages = []
    if runs[: model.recall_at].any():
        messages.append(distribution_cause(bound, runs))
    else:
        if runs.any():
            messages.append(recall_cause(bound, runs, weights))
        if model.recall.table is not None:
            reached = np.where(marks[model.recall_at :] == _UNREACHED, np.nan, 0.0)
            messages += filter(None, [model.recall.table.unreached(reached)])
    problems: list[tuple[str, type[Warning]]] = [(m, IdentifiabilityWarning) for m in messages]
    if not found["converged"] and not runs[: model.recall_at].any():
        message = f"The fit stopped after {plural(found['iterations'], 'step')}, short of the top."
        problems.append((message, ConvergenceWarning))
    return problems

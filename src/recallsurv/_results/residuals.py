"""How each answer, and other data, agree with a fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.columns import Floats
from .._base.errors import IdentifiabilityWarning, plural, refuse, warn
from .._data.labels import NOT_YET
from .._data.survey import Survey
from .conditional import Conditional

KINDS = ("martingale", "rank", "influence")


def residuals(conditional: Conditional[Any], kind: str) -> Floats:
    if kind == "influence":
        per_person = conditional.weights / np.maximum(conditional.data.counts, 1)
        values = conditional.influence() * per_person[:, None]
        values[conditional.weights == 0] = np.nan
        return values
    people, estimate = conditional.model()
    _, hazard, rank = people.expect(estimate, conditional.workers)
    return conditional.only_counted(
        1 - hazard if kind == "martingale" else rank.copy(), "residuals"
    )


def score(conditional: Conditional[Any]) -> float:
    weights = conditional.weights
    _check_answers(conditional, weights)
    values = np.where(weights > 0, conditional.log_likelihoods(), 0)
    if unsampled := int(np.isnan(values).sum()):
        warn(
            f"The score leaves out {plural(unsampled, 'row')} whose limits of truncation hold none "
            "of the fitted curve's mass.",
            IdentifiabilityWarning,
        )
    if impossible := int(np.isneginf(values).sum()):
        warn(
            f"The score is -inf: the fit gives no chance to the answers in "
            f"{plural(impossible, 'row')}. A step curve has mass only in its cells, and at an "
            "exact time only if the fitted data had that time; score a smooth family instead.",
            IdentifiabilityWarning,
        )
    return float(np.nansum(weights * values))


def _check_answers(conditional: Conditional[Any], weights: Floats) -> None:
    data, labels = conditional.data, conditional.fit._refitter.terms.labels
    if not isinstance(data, Survey):
        if labels:
            raise ValueError("this fit has a model of recall, so it scores a Survey, not Intervals")
        return
    unknown = set(data._totals(weights)) - {NOT_YET, *labels}
    if unknown and not labels:
        raise ValueError(
            "this fit has no model of recall, so it scores Intervals: pass the same view of the "
            "survey as was fitted, such as survey.as_intervals()"
        )
    if unknown:
        bad = np.isin(data.recall, list(unknown)) & (weights > 0)
        hint = f"It knows {', '.join(labels)}"
        refuse(bad, "recall", "the fit has not seen this kind of answer", data.recall, hint)

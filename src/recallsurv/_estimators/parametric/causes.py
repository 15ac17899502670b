"""Why a parametric estimate does not exist, in words."""

from __future__ import annotations

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import refuse
from ..._data.labels import NOT_YET
from ..._data.survey import Survey
from ..._models.design_matrix import check_rank
from ..._models.recall import ExponentialRecall, LogisticRecall, RecallModel
from ..._models.recall_terms import Kind
from ..._models.variables import INTERCEPT
from .model import BoundModel

# By the kernel's number for each.
OBSTACLES = {
    1: "Nobody has had the event, so there is no finite estimate.",
    2: "Everybody has had the event and no answer says how late, so there is no finite estimate.",
    3: "One time fits every answer (status data that separate perfectly do this), so the spread "
    "runs to 0 and there is no estimate.",
}
_STEEPEST = 1e4  # change in log-odds over the oldest age
_BLOCK = 2**16


def refuse_impossible_rows(bound: BoundModel, point: Floats, weights: Floats | None) -> None:
    """If the start already had likelihood zero, name the rows."""
    values = np.concatenate(
        [
            bound.kernel.by_row(point, first, min(first + _BLOCK, len(bound.data)), 1, None)[:, 0]
            for first in range(0, len(bound.data), _BLOCK)
        ]
    )
    impossible = ~np.isfinite(values) & (True if weights is None else weights > 0)
    if np.isnan(bound.model.recall.fixed).all():
        refuse(
            impossible, None, "times too extreme to compute a likelihood", bound.data._rows.upper
        )
    refuse(impossible, "recall", "the fixed recall probabilities give this answer no chance")


def refuse_steps(recall: RecallModel, oldest: float) -> None:
    """Fixed recall that is too steep for the quadrature to follow."""
    rate = (
        max(map(abs, recall._slopes.values()), default=0)
        if isinstance(recall, LogisticRecall)
        else 0
    )
    if isinstance(recall, ExponentialRecall) and recall.mean is not None:
        rate = 1 / recall.mean
    if rate and rate * oldest > _STEEPEST:
        raise ValueError(
            f"{recall!r} changes almost at once, for ages up to {oldest:g}. Check that "
            "it is in their unit; for a step, use PiecewiseRecall"
        )


def refuse_collinear(bound: BoundModel, weights: Floats | None) -> None:
    for names, columns in (
        (bound.model.location.names, bound.location),
        (bound.odds_names, bound.odds),
    ):
        if len(columns) > 1:
            check_rank(names, columns, len(bound.data), weights)


def distribution_cause(bound: BoundModel, unidentified: Bools) -> str:
    model = bound.model
    columns = [
        name
        for name, runs in zip(model.location.names, unidentified, strict=False)
        if runs and name != INTERCEPT
    ]
    if columns and not unidentified[model.shape_at : model.never_at].any():
        return (
            f"There is no finite estimate for {', '.join(columns)}: the covariates separate the "
            "answers, as when nobody, or everybody, in a group has had the event."
        )
    if not model.location.plain:
        return (
            f"The spread has no estimate: {', '.join(model.location.variables)} and age separate "
            "the answers perfectly, or the event is no commoner at later ages."
        )
    return (
        "The data do not settle the distribution: the likelihood keeps rising, or stays level, as "
        "its parameters run off. Status data do this when the event is no commoner at later ages."
    )


def recall_cause(bound: BoundModel, unidentified: Bools, weights: Floats | None) -> str:
    model, data = bound.model, bound.data
    assert isinstance(data, Survey)
    names = [p.name for p in model.recall_parameters() if unidentified[p.index]]
    absent = [k for k in model.recall.labels if k not in {NOT_YET, *data._totals(weights)}]
    if absent:
        why = f"the answer {', '.join(map(repr, absent))} never occurs"
    elif model.recall.kind is Kind.PIECEWISE:
        why = "the data cannot tell those pieces apart"
    else:
        why = "elapsed time or a covariate separates the kinds of answer, or too few are of a kind"
    return f"The recall model has no finite or unique estimate of {', '.join(names)}: {why}."

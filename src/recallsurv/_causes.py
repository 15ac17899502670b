"""Why a parametric estimate does not exist, in words."""

from __future__ import annotations

import numpy as np

from ._columns import Bools, Floats
from ._errors import DataError, refuse
from ._labels import NOT_YET
from ._model import BoundModel, KernelColumn
from ._predictors import INTERCEPT
from ._recall import ExponentialRecall, LogisticRecall, RecallModel
from ._recall_terms import Kind
from ._survey import Survey

# By the kernel's number for each.
OBSTACLES = {
    1: "Nobody has had the event, so there is no finite estimate.",
    2: "Everybody has had the event and no answer says how late, so there is no finite estimate.",
    3: "One time fits every answer (status data that separate perfectly do this), so the spread "
    "runs to 0 and there is no estimate.",
}
_COLLINEAR = 1e-9  # the least eigenvalue of the columns' correlations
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
    if np.isnan(bound.model.recall.given).all():
        refuse(impossible, None, "times too extreme to compute a likelihood", bound.data._upper)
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
        (bound.model.recall.odds.names, bound.odds),
    ):
        if len(columns) > 1:
            _check_rank(names, columns, len(bound.data), weights)


def _check_rank(
    names: tuple[str, ...], columns: list[KernelColumn], size: int, weights: Floats | None
) -> None:
    gram = np.zeros((len(columns), len(columns)))
    for first in range(0, size, _BLOCK):
        rows = slice(first, min(first + _BLOCK, size))
        ones = np.ones(rows.stop - first)
        block = np.array([ones if v is None else (v[rows] - c) / r for v, c, r in columns])
        gram += (block if weights is None else block * (weights[rows] > 0)) @ block.T
    norms = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    gram /= np.outer(norms, norms)
    if np.linalg.eigvalsh(gram)[0] > _COLLINEAR:
        return
    for j in range(len(names)):
        values, vectors = np.linalg.eigh(gram[: j + 1, : j + 1])
        if values[0] <= _COLLINEAR:
            others = [names[k] for k in range(j) if abs(vectors[k, 0]) > 1e-4]
            raise DataError(
                f"is collinear with {', '.join(others) or INTERCEPT}, so their effects cannot be "
                "told apart",
                names[j],
                hint="Leave one of them out",
            )


def distribution_cause(bound: BoundModel, unsettled: Bools) -> str:
    model = bound.model
    columns = [
        name
        for name, runs in zip(model.location.names, unsettled, strict=False)
        if runs and name != INTERCEPT
    ]
    if columns and not unsettled[model.scale_at]:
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


def recall_cause(bound: BoundModel, unsettled: Bools, weights: Floats | None) -> str:
    model, data = bound.model, bound.data
    assert isinstance(data, Survey)
    names = [p.name for p in model.recall_parameters() if unsettled[p.index]]
    absent = [k for k in model.recall.labels if k not in {NOT_YET, *data._totals(weights)}]
    if absent:
        why = f"the answer {', '.join(map(repr, absent))} never occurs"
    elif model.recall.kind is Kind.PIECEWISE:
        why = "the data cannot tell those pieces apart"
    else:
        why = "elapsed time or a covariate separates the kinds of answer, or too few are of a kind"
    return f"The recall model has no finite or unique estimate of {', '.join(names)}: {why}."

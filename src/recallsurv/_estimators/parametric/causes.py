"""Why a parametric estimate does not exist, in words."""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._base.columns import Bools, Floats
from ..._base.errors import IdentifiabilityWarning, Note, refuse, warned
from ..._data.labels import NONE, NOT_YET
from ..._data.survey import Survey
from ..._models.design_matrix import check_rank
from ..._models.families.laws import LOGISTIC
from ..._models.recall import ExponentialRecall, LogisticRecall, RecallModel
from ..._models.recall_terms import Kind
from ..._models.variables import INTERCEPT
from ..._results.fit import QUARTILES
from .model import NO_SHARE, BoundModel
from .windows import chance, event_times

# By the kernel's number for each.
OBSTACLES = {
    _core.Obstacle.NO_EVENTS: "Nobody has had the event, so there is no finite estimate.",
    _core.Obstacle.NO_SURVIVORS: "Everybody has had the event and no answer says how late, so "
    "there is no finite estimate.",
    _core.Obstacle.ONE_TIME: "One time fits every answer (status data that separate perfectly do "
    "this), so the spread runs to 0 and there is no estimate.",
}
_STEEPEST = 1e4  # change in log-odds over the oldest age
_BLOCK = 2**16
_RESTS_ON_FAMILY = 0.05  # a share of people where the data cannot see
_FEW_FOR_AGE = 300  # docs/validation/coverage.md has the coverage
_VAGUE_SHARE = 0.1  # a standard error
_FEW_YOUNG, _FEW_FORGOT = 0.05, 0.01  # proportions of all the people
_MOST_INFLATION = 3  # of the curve's variance by recall; with young people it is seldom over 2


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
        (bound.model.never.names if bound.model.never else (), bound.never),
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
    if columns and not unidentified[model.at["shape"]].any():
        return (
            f"There is no finite estimate for {', '.join(columns)}: the covariates separate the "
            "answers, as when nobody, or everybody, in a group has had the event."
        )
    if unidentified[model.within("never")].any():
        return (
            "The data cannot tell those who will never have the event from those who will have it "
            "later. They need people old enough for the curve to have levelled off."
        )
    if bound.data._rows.limit is not None and np.isfinite(bound.data._rows.limit).any():
        return (
            "There is no finite estimate: the likelihood keeps rising as the distribution moves "
            "beyond the limits of truncation. The data tell only its shape within them, which "
            "fit_npmle estimates."
        )
    if len(model.family.shapes) > 1:
        fewer = "a family with fewer"
        if model.family.name == "spline":
            fewer = "fewer knots, with events between each two, or the default knots"
        return (
            f"The data do not settle all {len(model.family.parameters)} parameters of this family: "
            f"the likelihood keeps rising, or stays level, as some diverge. Use {fewer}."
        )
    if not model.location.plain:
        return (
            f"The spread has no estimate: {', '.join(model.location.variables)} and age separate "
            "the answers perfectly, or the event is no commoner at later ages."
        )
    return (
        "The data do not settle the distribution: the likelihood keeps rising, or stays level, as "
        "its parameters diverge. Status data do this when the event is no commoner at later ages."
    )


def never_cause(bound: BoundModel, unidentified: Bools) -> str:
    names = [p.name for p in bound.model.entries("never") if unidentified[p.index]]
    return (
        f"There is no finite estimate for {', '.join(names)}: in some group the share who never "
        "have the event is 0 or 1. The curves hold, but their limits take that share as known."
    )


def several_maxima() -> Note:
    message = (
        "The likelihood has another maximum, nearly as high, with a different curve. The estimate "
        "is the highest, and the limits of the curves allow for all; standard errors, tests and "
        "the bootstrap describe the highest alone."
    )
    return Note(message, "several_maxima")


def cautions(bound: BoundModel, point: Floats, covariance: Floats) -> list[Note]:
    """What a reader should know of an estimate that does exist. Both are on the kernel's scale."""
    model, rows, notes = bound.model, bound.data._rows, []
    if model.recall.by_age and bound.data._people < _FEW_FOR_AGE:
        message = (
            f"With recall by age and under {_FEW_FOR_AGE} people the intervals are a little "
            "narrow. Use those of the bootstrap."
        )
        notes.append(Note(message, "small_sample"))
    if _slope_rests_on_family(bound):
        message = (
            "Hardly anyone was interviewed at the usual ages of the event, so with recall by age "
            "only the family's shape tells whether the forgotten events were early or late. The "
            "slope on elapsed time is then unreliable, and may bias the curve. Use a fit without "
            "by_age, and compare it with one that ignores recall."
        )
        notes.append(Note(message, "vague_recall"))
    elif model.recall.kind is Kind.LOGISTIC and (
        (factor := _inflation(bound, point, covariance)) > _MOST_INFLATION
    ):
        simpler = ", a fit without by_age" if model.recall.by_age else ""
        message = (
            "The data barely tell whether the vague answers hide early or late events: having to "
            f"estimate recall multiplies the variance of the curve by {factor:,.0f}. The estimate "
            "rests on the family's shape, and its intervals may be far "
            f"too wide or too narrow. Compare with the bootstrap{simpler} and another family."
        )
        notes.append(Note(message, "vague_recall"))

    if rows.entry is not None and rows.limit is not None:
        first, last = float(rows.entry.min()), float(rows.limit.max())
        if (outside := 1 - chance(bound, point, first, last)[0]) > _RESTS_ON_FAMILY:
            message = (
                f"Nobody could be sampled with an event outside ({first:g}, {last:g}]. The fit "
                f"puts {outside:.0%} there, which rests on the family's shape alone."
            )
            notes.append(Note(message, "beyond_limits"))
    if not model.entries("never"):
        return notes
    at = model.at["never"].start
    share, last = float(LOGISTIC.cdf(point[at])), bound.data._span()[1]
    if model.never and model.never.plain and point[at] <= NO_SHARE:
        message = (
            "The share who never have the event is estimated as 0, which is a boundary. Its own "
            "interval allows for that; the other errors take it as known."
        )
        notes.append(Note(message, "never_at_zero"))
    elif (
        later := chance(bound, point, last, 1e300)[0] if last < 1e300 else 0
    ) > _RESTS_ON_FAMILY or (share * (1 - share) * np.sqrt(abs(covariance[at, at])) > _VAGUE_SHARE):
        message = (
            "The data barely identify the share who never have the event. The fit has "
            f"{later:.0%} of people having it after the last time in the data, so the share rests "
            "on the family's tail: see its interval, and try another family."
        )
        notes.append(warned(message, "vague_never", IdentifiabilityWarning))
    return notes


def _slope_rests_on_family(bound: BoundModel) -> bool:
    """With recall by age, the slope on elapsed time is one on the age at the event. For a
    forgotten date, only those interviewed at such ages bear on it whatever the family."""
    model, data = bound.model, bound.data
    if not model.recall.by_age or f"slope[{NONE}]" not in [p.name for p in model.entries("recall")]:
        return False
    assert isinstance(data, Survey)
    weights = data._weights()
    young = np.average(data.age < event_times(bound, QUARTILES)[-1], weights=weights)
    return bool(
        young < _FEW_YOUNG and data._totals(weights).get(NONE, 0) > _FEW_FORGOT * data._people
    )


def _inflation(bound: BoundModel, point: Floats, covariance: Floats) -> float:
    """The variance of the cdf over what it would be if recall were known.

    It is the greatest at the quartiles of the dated answers, or a bound on that if it is small.
    """
    free, recall = covariance.diagonal() > 0, bound.model.within("recall")
    curve, order = free[~recall], np.flatnonzero(free)[np.argsort(recall[free], kind="stable")]
    k, joint = np.count_nonzero(curve), covariance[np.ix_(order, order)]
    if not 0 < k < len(joint):
        return 1.0
    try:
        information = np.linalg.inv(joint)[:k, :k]
        # The trace sums the factors of k uncorrelated directions, and each is at least 1.
        if (most := float((information * joint[:k, :k]).sum()) - (k - 1)) <= _MOST_INFLATION:
            return most
        known = np.linalg.inv(information)
    except np.linalg.LinAlgError:  # a parameter is held on an edge, which has its own note
        return 1.0
    factors = [1.0]
    for time in event_times(bound, QUARTILES):
        gradient = chance(bound, point, -np.inf, time)[1][curve]
        if (least := gradient @ known @ gradient) > 0:
            factors.append(float(gradient @ joint[:k, :k] @ gradient / least))
    return max(factors)


def recall_cause(bound: BoundModel, unidentified: Bools, weights: Floats | None) -> str:
    model, data = bound.model, bound.data
    assert isinstance(data, Survey)
    names = [p.name for p in model.entries("recall") if unidentified[p.index]]
    absent = [k for k in model.recall.labels if k not in {NOT_YET, *data._totals(weights)}]
    if absent:
        why = f"the answer {', '.join(map(repr, absent))} never occurs"
    elif model.recall.kind is Kind.PIECEWISE:
        why = "the data cannot tell those pieces apart"
    else:
        why = "elapsed time or a covariate separates the kinds of answer, or too few are of a kind"
    return f"The recall model has no finite or unique estimate of {', '.join(names)}: {why}."

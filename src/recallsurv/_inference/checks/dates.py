"""The checks of the recalled dates themselves: for heaps, and against the statuses."""

from __future__ import annotations

from ..._base.wording import option
from ..._data.survey import Survey
from .status import Statuses
from .subject import Subject

_STATUS_MATTERS = 0.03  # in the cdf
_STATUS_VIEW = "a fit of survey.as_status()"
_STEP_EXCESS = 3  # by which small p-values are too small for a step curve of few people
_TO_CONFIRM = 0.05  # the level at which the NPMLE must agree with what a family has shown


def heaping(subject: Subject, _level: float) -> str | None:
    """The subject finds the heaps, since the other checks keep clear of them."""
    heaps, age = subject.heaps, subject.data._rows.age
    if heaps is None:
        return None
    if subject.has_steps:
        family = 'fit_parametric(data, "spline")'
        advice = f"This curve jumps there, and its quantiles stick to a heap. Use {family}"
        advice += f", or {_STATUS_VIEW}" if age is not None else ""
    else:
        advice = "A smooth family evens the heaps out, but not a habit of rounding up or down. "
        if age is None:
            advice += "If the ages at interview are known, compare a fit of "
            advice += "Intervals.from_status(age, occurred)"
        else:
            advice += f"Compare with {_STATUS_VIEW}"
    return (
        f"The answers are heaped: {heaps.share:.0%} of those with a date are multiples of "
        f"{heaps.step:.4g}, where their neighbours suggest {heaps.expected:.0%}. {advice}."
    )


def dates_against_status(subject: Subject, level: float) -> str | None:
    """A family could be at fault itself, so the NPMLE must disagree with the statuses too. So must
    a fit whose covariates, or recall by age, may account for what the NPMLE cannot."""
    fit, data = subject.fit, subject.data
    if subject.survey is None:
        return None
    level /= _STEP_EXCESS if subject.has_steps else 1
    said, own_level = None, level
    if "shape" not in subject.found or fit._variables or subject.follows_age:
        said, own_level = _disagreement(Statuses(fit, data, subject.is_sample), level), _TO_CONFIRM
        if said is None:
            return None
    if fit._misdating():
        return (
            f"The dates still disagree with the statuses after the correction: {said}. The model "
            f"of misdating or the family is wrong, or birth cohorts differ. Use {_STATUS_VIEW}."
        )
    if not subject.has_steps:
        confirmed = _disagreement(Statuses(subject.npmle, data), own_level)
        said = confirmed and (said or confirmed)
    if said is None:
        return None
    remedy = f"If the dates may be wrong, use {_STATUS_VIEW} or a family with misdating=Misdating()"
    if not isinstance(data, Survey):
        remedy += "; if recall may fade, fit the Survey itself"
    return (
        f"The dates disagree with the statuses: {said}. {remedy}. A change between cohorts does "
        f"this too, and then {option('formula')} should hold the date of birth."
    )


def _disagreement(statuses: Statuses, level: float) -> str | None:
    gap, said = statuses.largest_gap
    return said if gap >= _STATUS_MATTERS and statuses.test().pvalue < level else None

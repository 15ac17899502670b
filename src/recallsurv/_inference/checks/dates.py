"""The checks of the recalled dates themselves: for heaps, and against the statuses."""

from __future__ import annotations

import numpy as np

from ..._base.wording import option
from ..._data.survey import Survey
from ..._results.chances import row_weights
from ..._results.fit import Fit
from .sizes import LEAST_VARIANCE, chance_by, observed_range
from .subject import Subject
from .totals import Data, least_pvalue, totals

_STATUS_MATTERS = 0.03  # in the cdf
_STATUS_VIEW = "a fit of survey.as_status()"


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
    said = None
    if "shape" not in subject.found or fit._variables or subject.follows_age:
        said = _disagreement(fit, data, level)
        if said is None:
            return None
    said = said if subject.has_steps else _disagreement(subject.npmle, data, level)
    if said is None:
        return None
    remedy = f"If the dates may be wrong, use {_STATUS_VIEW}"
    if not isinstance(data, Survey):
        remedy += "; if recall may fade, fit the Survey itself"
    return (
        f"The dates disagree with the statuses: {said}. {remedy}. A change between cohorts does "
        f"this too, and then {option('formula')} should hold the date of birth."
    )


def _disagreement(curve: Fit, data: Data, level: float) -> str | None:
    """Whether as many have had the event as the curve says, where that is in doubt.

    The curve is taken as known. It has seen these statuses, which makes the test cautious.
    """
    age, occurred = data._rows.age, np.isfinite(data._rows.upper)
    assert age is not None
    chance = chance_by(curve, data, age)
    doubtful = (chance > 0.1) & (chance < 0.9) & (row_weights(data) > 0)
    doubtful &= age <= observed_range(data)[1]
    weights = row_weights(data) * doubtful
    chance = np.where(doubtful, chance, 0)
    if not weights @ (chance * (1 - chance)) >= LEAST_VARIANCE:
        return None
    seen, implied = (np.average(x, weights=weights) for x in (occurred, chance))
    if not abs(seen - implied) >= _STATUS_MATTERS:
        return None
    if least_pvalue(data, *totals(data, ((occurred - chance) * doubtful)[:, None])) >= level:
        return None
    return (
        f"of those interviewed at {age[doubtful].min():.3g} to {age[doubtful].max():.3g}, "
        f"{seen:.0%} have had the event, where a curve that uses the dates has {implied:.0%}"
    )

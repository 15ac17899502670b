"""The checks for a slope that the fit's recall lacks: on elapsed time, or on age."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._data.labels import NONE
from ..._data.survey import Survey
from ..._models.recall import LogisticRecall
from ..._models.recall_terms import Kind
from ..._results.chances import row_weights
from ..._results.fit import Fit
from .fading import recall_terms
from .sizes import RECALL_MATTERS, Difference, points
from .subject import Subject, converged, without_design
from .totals import regression, totals, upper_tail

_REVERSED = 0.1  # the part of a level that is kept for recall which improves
_ABOUT_AGE = 0.2  # covariates that explain this much of age make cohorts differ, by the fit's scale


def fading(subject: Subject, level: float) -> str | None:
    if not subject.ignores_fading or not _slopes_matter(subject, level):
        return None
    # The test has allowed for recall by age. The size is that of the fit which is advised.
    steady = subject.scores.fit
    size = _size(steady, _with_slopes(subject, False))
    if size is None:
        return None
    remedy = "Estimate recall as well"
    if not isinstance(subject.data, Survey):
        remedy = "Fit the Survey itself"
    return (
        "Recall fades with the time since the event, which this fit ignores. In a "
        f"{steady._report.title} fit, allowing for fading {size}. {remedy}."
    )


def recall_by_age(subject: Subject, level: float) -> str | None:
    if subject.ignores_fading or subject.follows_age or not subject.ages_vary:
        return None
    if not _slopes_matter(subject, level):
        return None
    plain, aged = subject.scores.fit, _with_slopes(subject, True)
    terms = (subject.npmle if subject.has_steps else subject.fit)._refitter.terms
    if terms.kind is not Kind.LOGISTIC:
        # Where fading is far from logistic, the fit's own model of recall has the better AIC.
        own: Any = plain._refitter.on(aged.data, terms, 1, False)
        if own.converged and own.loglik - own.n_params >= aged.loglik - aged.n_params:
            return None
    recall = "by_age=True"
    if NONE in terms.labels and any(note.code == "vague_recall" for note in aged.notes):
        # The data cannot tell the two slopes of forgetting apart, so one replaces the other.
        aged, recall = _with_slopes(subject, True, {NONE: 0}), 'slopes={"none": 0}, by_age=True'
    size = _size(plain, aged)
    if size is None:
        return None
    call = f'fit_parametric(survey, "{aged._report.method}", LogisticRecall({recall}))'
    return (
        "Recall depends on the age at interview, which this fit takes for fading. In a "
        f"{aged._report.title} fit, allowing for age {size}. Use {call}."
    )


def _slopes_matter(subject: Subject, level: float) -> bool:
    """Whether the slopes that recall lacks are beyond chance, and one Newton step in them moves the
    curve by enough to matter.

    The score test has one degree of freedom, and most of its level on one side. Its alternative is
    that each kind of answer has a slope in proportion to its vagueness. That is how memory fails,
    and the slope of a narrow answer biases nothing.
    """
    if subject.kinds < 2 or not len(subject.times):
        return False
    scores, data, weights = subject.scores, subject.data, row_weights(subject.data)
    score, possible = (scores.recall @ scores.vagueness)[:, None], np.array([True, True])
    for nuisance in scores.nuisances(by_cohort=scores.age_explained > _ABOUT_AGE):
        total, variance = totals(data, score, nuisance)
        tails = upper_tail(data, np.array([1, -1]) * total, variance[0])
        possible &= tails < level * np.array([1 - _REVERSED, _REVERSED])
        if not possible.any():
            return False
    explained = regression(score, scores.own, weights)
    efficient = (score - scores.own @ explained)[:, 0]
    step = weights @ efficient / (weights @ efficient**2)
    move = scores.chances.cdf_gradient(subject.times) @ explained * step
    if not np.abs(move).max() >= RECALL_MATTERS:
        return False
    if subject.provisional:
        subject.scores, subject.provisional = subject.spline_scores(), False
        return _slopes_matter(subject, level)
    return True


def _with_slopes(subject: Subject, by_age: bool, slopes: dict[str, float] | None = None) -> Any:
    """The smooth fit, with recall that fades freely, but for the `slopes` given."""
    smooth, survey = subject.scores.fit, subject.scores.fit.data
    assert isinstance(survey, Survey)
    terms = recall_terms(
        LogisticRecall(slopes=slopes, by_age=by_age), survey, smooth._refitter.terms.odds
    )
    return converged(smooth._refitter.on(without_design(survey), terms, 1, False))


def _size(before: Fit, after: Fit) -> str | None:
    """In words, unless the refit shows next to nothing. It has a free slope for each kind of
    answer, so its estimate is far noisier than the test's, and need show only half as much."""
    assert isinstance(before.data, Survey)
    size = Difference.between(before, after, before.data)
    if not size.greatest >= RECALL_MATTERS / 2:
        return None
    said = f"moves the cdf by up to {points(size.greatest)}"
    if size.medians is not None:
        said += f", and the median from {size.medians[0]:.4g} to {size.medians[1]:.4g}"
    return said

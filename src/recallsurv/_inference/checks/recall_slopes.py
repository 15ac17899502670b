"""The checks for a slope that the fit's recall lacks: on elapsed time, or on age."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.wording import worded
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


def fading(subject: Subject, level: float) -> str | None:
    if not subject.ignores_fading or not _recall_may_matter(subject, level):
        return None
    steady = subject.smooth
    size = _size(steady, _with_slopes(subject, subject.ages_vary), subject)
    if size is None:
        return None
    remedy = "Estimate recall as well"
    if not isinstance(subject.data, Survey):
        remedy = "Fit the survey itself, and not this view of it"
    return (
        "Recall fades with the time since the event, which this fit ignores. In a "
        f"{steady._report.title} fit, allowing for fading {size}. {remedy}."
    )


def recall_by_age(subject: Subject, level: float) -> str | None:
    if subject.ignores_fading or subject.follows_age or not subject.ages_vary:
        return None
    if not _recall_may_matter(subject, level):
        return None
    plain, aged = subject.smooth, _with_slopes(subject, True)
    terms = (subject.npmle if subject.has_steps else subject.fit)._refitter.terms
    if terms.kind is not Kind.LOGISTIC:
        # Where fading is far from logistic, the fit's own model of recall has the better AIC.
        own: Any = plain._refitter.on(aged.data, terms, 1, False)
        if own.converged and own.loglik - own.n_params >= aged.loglik - aged.n_params:
            return None
    size = _size(plain, aged, subject)
    if size is None:
        return None
    call = worded(
        f'fit_parametric(survey, "{aged._report.method}", LogisticRecall(by_age=True))',
        f"--estimator {aged._report.method} --by-age",
    )
    return (
        "Recall depends on the age at interview, which this fit takes for fading. In a "
        f"{aged._report.title} fit, allowing for age {size}. Use {call}."
    )


def _recall_may_matter(subject: Subject, level: float) -> bool:
    """Whether the slopes that recall lacks are beyond chance, and one Newton step in them moves the
    curve by half of what matters, so that a refit is worth its time.

    The score test has one degree of freedom, and most of its level on one side. Its alternative is
    that each kind of answer has a slope in proportion to its vagueness. That is how memory fails,
    and the slope of a narrow answer biases nothing.
    """
    if subject.kinds < 2 or not len(subject.times):
        return False
    scores, data, weights = subject.scores, subject.data, row_weights(subject.data)
    score, possible = (scores.recall @ scores.vagueness)[:, None], np.array([True, True])
    for nuisance in scores.nuisances():
        total, variance = totals(data, score, nuisance)
        tails = upper_tail(data, np.array([1, -1]) * total, variance[0])
        possible &= tails < level * np.array([1 - _REVERSED, _REVERSED])
        if not possible.any():
            return False
    explained = regression(scores.recall, scores.own, weights)
    step = regression(np.ones(len(weights)), scores.recall - scores.own @ explained, weights)
    moves = scores.chances.cdf_gradient(subject.times) @ explained @ step
    return bool(np.abs(moves).max() >= RECALL_MATTERS / 2)


def _with_slopes(subject: Subject, by_age: bool) -> Any:
    """The smooth fit, with recall that fades freely."""
    smooth, survey = subject.smooth, subject.smooth.data
    assert isinstance(survey, Survey)
    terms = recall_terms(LogisticRecall(by_age=by_age), survey, smooth._refitter.terms.odds)
    return converged(smooth._refitter.on(without_design(survey), terms, 1, False))


def _size(before: Fit, after: Fit, subject: Subject) -> str | None:
    """In words, if it matters."""
    assert isinstance(subject.smooth.data, Survey)
    size = Difference.between(before, after, subject.smooth.data)
    if not size.greatest >= RECALL_MATTERS:
        return None
    said = f"moves the cdf by up to {points(size.greatest)}"
    if size.medians is not None:
        said += f", and the median from {size.medians[0]:.4g} to {size.medians[1]:.4g}"
    return said

"""The test of whether recall depends on the time elapsed since the event."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arguments import count_workers
from ..._base.errors import Note, fits_quiet
from ..._base.report import number
from ..._data.labels import NOT_YET
from ..._data.survey import Survey
from ..._models.predictors import Predictors
from ..._models.recall import LogisticRecall, RecallModel
from ..._models.recall_terms import RecallTerms
from ..._results.fit import Fit, check_fit
from ..._results.hypotheses import TestResult, chi_square_test
from .fading_score import LEVEL, score_test
from .sizes import RECALL_MATTERS, Difference, flexible_fit, points, usable_npmle

_HELD = f"at the {LEVEL:.0%} level, with the age at interview held fixed"


def recall_fading_test(fit: Fit, *, workers: int | None = None) -> TestResult:
    """Test whether memory fades, so that methods which ignore it would be biased.

    The hypothesis is that, at a given age at interview, the kind of answer does not depend on the
    time since the event. That is what Turnbull's estimator, and any fit of `Survey.as_intervals`,
    takes for granted. Older people may date things worse without harm to it.

    The test is a score test that needs no family, and so is the same for every fit of a survey.
    Only a parametric fit with covariates gets a test within its own model, which holds those fixed
    too.

    Parameters
    ----------
    fit : Fit
        A fit of a `Survey`, with or without a `Design`.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Returns
    -------
    TestResult
        Its first note is the verdict, whose `code` is "fades", "fades_little", "no_fading" or
        "no_test". The next is the size of the difference.

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.fit_npmle(rs.datasets.example())  # simulated, with recall that fades
    >>> rs.recall_fading_test(fit).notes[0].code
    'fades'
    """
    survey, threads = surveyed(fit, "recall_fading_test"), count_workers(workers)
    if len(set(survey._totals(survey._weights())) - {NOT_YET}) < 2:
        raise ValueError(
            "recall_fading_test needs two or more kinds of answer about a past event; with one, "
            "the survey and survey.as_intervals() have the same fit"
        )
    notes = []
    with fits_quiet(), np.errstate(all="ignore"):
        pair = _with_and_without_fading(fit, survey, threads)
        if fit._refitter.family and (
            fit._variables or fit._misdating() or not fit._refitter.terms.odds.plain
        ):
            if pair is None:
                raise ValueError(
                    "recall_fading_test needs fits with LogisticRecall(by_age=True) that converge; "
                    "test a fit with fewer covariates"
                )
            test = _test_slopes(*pair, survey)
            notes += [
                "The test holds the covariates fixed. If one bears on both recall and the age at "
                "the event, a fit that leaves it out is biased even where recall does not fade."
            ] * bool(fit._variables or not fit._refitter.terms.odds.plain)
        else:
            test = score_test(survey, usable_npmle(survey.as_intervals(), None, threads))
            if fit._variables:
                notes.append("The test has no covariates: it is of everyone together.")
    size = None if pair is None else Difference.between(*pair, survey)
    said = [_verdict(test.pvalue, size)]
    if pair is not None and size is not None:
        said.append(Note(_describe(size, pair[0]), "size"))
    return replace(test, notes=(*said, *test.notes, *notes))


def surveyed(fit: Fit, purpose: str) -> Survey:
    """The survey behind a fit."""
    data = check_fit(fit, purpose)
    if not isinstance(data, Survey):
        raise ValueError(
            f"Intervals have no kinds of answer, so {purpose} needs the fit of a Survey"
        )
    return data


def recall_terms(
    recall: RecallModel, survey: Survey, odds: Predictors | None = None
) -> RecallTerms:
    """Another model of recall, by default without covariates of its own."""
    return RecallTerms.resolve(recall, survey, survey._weights(), odds or Predictors())


def _with_and_without_fading(fit: Fit, survey: Survey, workers: int) -> tuple[Fit, Fit] | None:
    """Recall follows age in both. None if either has no estimate."""
    # Where everyone is of one age, that is held fixed already.
    recall = LogisticRecall(by_age=bool(np.ptp(survey.age[~survey._is(NOT_YET)])))
    if not fit._refitter.family:
        fading = flexible_fit(survey, recall, workers)
    else:
        fading = fit._refitter.with_recall(
            recall_terms(recall, survey, fit._refitter.terms.odds), workers
        )
    if fading is None or not fading.converged:
        return None
    terms = fading._refitter.terms
    fixed = terms.fixed.copy()
    fixed[len(terms.terms) - 1 :: len(terms.terms)] = 0
    steady = fading._refitter.with_recall(replace(terms, fixed=fixed), workers)
    return (fading, steady) if steady.converged else None


def _test_slopes(fading: Any, steady: Fit, survey: Survey) -> TestResult:
    names = [f"slope[{label}]" for label in fading._refitter.terms.labels[1:]]
    if survey.design is None:
        statistic = max(2 * (fading.loglik - steady.loglik), 0.0)
        name = "Likelihood-ratio test that recall does not fade"
        return chi_square_test(name, statistic, len(names))
    name = "Design-based Wald test that recall does not fade"
    return replace(fading.wald_test(names), name=name)


def _verdict(pvalue: float, size: Difference | None) -> Note:
    if np.isnan(pvalue):
        return Note(
            "These data cannot show whether recall fades. That takes two kinds of dated answer, "
            "or people young enough for their status to be in doubt, and enough clusters.",
            "no_test",
        )
    if pvalue >= LEVEL:
        return Note(
            f"No sign that recall depends on elapsed time ({_HELD}). Turnbull's estimator is safe "
            "as far as these data tell, though a small survey can miss fading.",
            "no_fading",
        )
    if size is not None and size.greatest < RECALL_MATTERS:
        return Note(
            f"Recall depends on elapsed time ({_HELD}), but too little to matter: allowing for it "
            f"moves the cdf by at most {points(size.greatest)}. Turnbull's estimator will serve.",
            "fades_little",
        )
    extent = "" if size is None else f", by up to {points(size.greatest)} in the cdf"
    return Note(
        f"Recall depends on elapsed time ({_HELD}). Turnbull's estimator is not safe, nor is any "
        f"other fit of survey.as_intervals(): they are biased{extent}.",
        "fades",
    )


def _describe(size: Difference, fading: Fit) -> str:
    model = f"{fading._report.title} fits in which recall also follows age"
    if size.medians is None:
        return f"Fading moves the cdf by at most {points(size.greatest)} ({model})."
    with_fading, without = map(number, size.medians)
    return f"The median is {with_fading} if recall may fade, and {without} if it may not ({model})."

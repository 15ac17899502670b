"""The test of whether recall depends on the time elapsed since the event."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.arguments import count_workers
from ..._base.columns import Floats
from ..._base.report import number
from ..._data.labels import NOT_YET
from ..._data.survey import Survey
from ..._models.predictors import Predictors
from ..._models.recall import CUT_TOLERANCE, LogisticRecall, PiecewiseRecall, RecallModel
from ..._models.recall_terms import Kind, RecallTerms
from ..._models.table import TableSpec
from ..._results.fit import Fit, check_fit
from ..._results.hypotheses import TestResult, chi_square_test

_LEVEL = 0.05
_MOST_OPEN = 0.02  # with more, simulated sizes at the 5% level were from about 10% to 90%
_LIKELIHOOD_RATIO = "Likelihood-ratio test that recall does not fade"
_NOT_MONOTONE = (
    "The test is of a fit without monotone=True, under which it would not be chi-square."
)


def recall_fading_test(fit: Fit, *, workers: int | None = None) -> TestResult:
    """Test that the kind of answer does not depend on the time elapsed since the event.

    That is what Turnbull's estimator, and any fit of `survey.as_intervals()`, takes for granted.
    The test is the likelihood ratio against constant recall. Under a `Design` it is a Wald test of
    the slopes of logistic recall. The notes of the result say what follows from it.
    """
    survey = surveyed(fit, "recall_fading_test")
    if len(set(survey._totals(survey._weights())) - {NOT_YET}) < 2:
        raise ValueError(
            "recall_fading_test needs two or more kinds of answer about a past event; with one, "
            "the survey and survey.as_intervals() have the same fit"
        )
    notes: list[str] = []
    threads, terms = count_workers(workers), fit._recall_terms()
    if terms.kind is Kind.EXPONENTIAL:
        notes.append(
            "Exponential recall cannot be constant, so the test is of a fit with logistic recall."
        )
        fit = fit._with_recall(recall_terms(LogisticRecall(), survey), threads)
    test = _test_slopes if terms.table is None else _test_table
    return _conclude(*test(fit, survey, threads, notes), notes)


def surveyed(fit: Fit, purpose: str) -> Survey:
    """The survey behind a fit."""
    data = check_fit(fit, purpose)
    if not isinstance(data, Survey):
        raise ValueError(
            f"Intervals have no kinds of answer, so {purpose} needs the fit of a Survey"
        )
    return data


def recall_terms(recall: RecallModel, survey: Survey) -> RecallTerms:
    """Another model of recall, without covariates of its own."""
    return RecallTerms.resolve(recall, survey, survey._weights(), Predictors())


def _test_slopes(
    fit: Fit, survey: Survey, workers: int, notes: list[str]
) -> tuple[TestResult, Fit, Fit]:
    """The test, and the fits with and without fading."""
    terms = fit._recall_terms()
    slopes = np.arange(len(terms.fixed))[len(terms.terms) - 1 :: len(terms.terms)]
    if np.nan_to_num(terms.fixed[slopes]).any() or not np.isnan(terms.fixed[slopes]).any():
        raise ValueError("the slopes of recall were held fixed; leave them out of LogisticRecall")
    if not terms.odds.plain:
        notes.append(
            "The test holds the covariates of recall fixed. If they also bear on the age at the "
            "event, a fit that leaves them out is biased even where recall does not fade."
        )
    fixed = terms.fixed.copy()
    fixed[slopes] = 0
    steady = fit._with_recall(replace(terms, fixed=fixed), workers)
    names = [p.name for p in terms.parameters(0) if p.index in slopes]
    if survey.design is None:
        return _ratio(fit, steady, len(names)), fit, steady
    name = "Design-based Wald test that recall does not fade"
    return replace(fit._wald_test(names), name=name), fit, steady


def _test_table(
    fit: Fit, survey: Survey, workers: int, notes: list[str]
) -> tuple[TestResult, Fit, Fit]:
    spec = fit._recall_terms().table
    assert spec is not None
    _check_table(spec, survey)
    if spec.monotone:
        notes.append(_NOT_MONOTONE)
    if not fit._is_maximum():
        notes.append("The AMLE is not the top of the likelihood, so the test is of the NPMLE.")
    if spec.monotone or not fit._is_maximum():
        fit = fit._with_recall(recall_terms(PiecewiseRecall(spec.knots), survey), workers)
    if fit._STEPS and not (survey._rows.lower == survey._rows.upper).any():
        notes.append(
            "There are no exact times, and this test can then reject too often. Test a parametric "
            "fit as well."
        )
    assert isinstance(fit.recall, PiecewiseRecall)
    reached = int(np.isfinite(fit.recall._table[spec.labels[0]]).sum())
    steady = fit._with_recall(recall_terms(PiecewiseRecall([0]), survey), workers)
    test = _ratio(fit, steady, (len(spec.labels) - 1) * (reached - 1))
    if _left_open(steady, survey, spec.knots) > _MOST_OPEN:
        raise ValueError(
            "the answers are too coarse or too few to tell the NPMLE on which side of a knot an "
            "event lies, so this test would reject far too often; test a parametric fit"
        )
    return test, fit, steady


def _left_open(steady: Fit, survey: Survey, knots: Floats) -> float:
    """The mean mass of the cells that a person's knots cut, as they do completed years.

    Under fading recall that mass can move across the cut. Under constant recall its place makes
    no difference, so it is a freedom that the degrees of freedom do not count.
    """
    if not steady._STEPS:
        return 0.0
    past = ~survey._is(NOT_YET)
    age, total = survey.age[past], 0.0
    for knot in knots[1:]:
        # A cut within rounding of a cell's end is that end.
        most = steady._cdf_bounds(age - knot - CUT_TOLERANCE * age).high
        least = steady.cdf(age - knot + CUT_TOLERANCE * age)
        total += float(np.average(np.maximum(most - least, 0), weights=survey.counts[past]))
    return total


def _check_table(table: TableSpec, survey: Survey) -> None:
    if survey.design is not None:
        raise ValueError(
            "the likelihood-ratio test assumes independent rows, which a design has not; "
            "test a parametric fit with LogisticRecall, which gets a design-based Wald test"
        )
    if not np.isnan(table.fixed).all():
        raise ValueError(
            "recall probabilities were held fixed; give PiecewiseRecall only its knots"
        )


def _ratio(fading: Fit, steady: Fit, df: int) -> TestResult:
    if not (fading.converged and steady.converged):
        cause = " ".join(dict.fromkeys(fading.notes + steady.notes))
        raise ValueError(f"recall_fading_test needs fits that converged. {cause}")
    if df < 1:
        raise ValueError("recall in one piece cannot fade; give PiecewiseRecall more knots")
    return chi_square_test(_LIKELIHOOD_RATIO, max(2 * (fading.loglik - steady.loglik), 0.0), df)


def _conclude(test: TestResult, fading: Fit, steady: Fit, notes: list[str]) -> TestResult:
    if np.isnan(test.pvalue):
        verdict = "The slopes have no estimate, so the test cannot say whether recall fades."
    elif test.pvalue < _LEVEL:
        verdict = (
            f"Recall depends on elapsed time (at the {_LEVEL:.0%} level). Turnbull's estimator is "
            "not safe, nor is any other fit of survey.as_intervals(): they are biased."
        )
    else:
        verdict = (
            f"No sign that recall depends on elapsed time (at the {_LEVEL:.0%} level). Turnbull's "
            "estimator is safe as far as these data tell, though a small survey can miss fading."
        )
    said = [verdict]
    if not fading._variables:
        with_fading, without = (number(fit.median()) for fit in (fading, steady))
        said.append(f"The median is {with_fading} if recall may fade, and {without} if it may not.")
    return replace(test, notes=(*said, *notes, *fading.notes))

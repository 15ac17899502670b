"""The test of whether recall depends on the time elapsed since the event."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arguments import count_workers
from .._columns import Floats
from .._fit import Fit
from .._hypotheses import TestResult, chi_square_test, wald_test
from .._labels import NOT_YET
from .._model import Model
from .._npmle import fit_npmle
from .._npmle_fit import NonparametricFit
from .._parametric import fit_bound
from .._parametric_fit import ParametricFit
from .._predictors import Predictors
from .._recall import CUT_TOLERANCE, LogisticRecall, PiecewiseRecall, RecallModel
from .._recall_terms import Kind, RecallTerms
from .._report import number
from .._survey import Survey
from .._table import TableSpec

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
    if isinstance(fit, NonparametricFit):
        return _conclude(*_nonparametric(fit, survey, count_workers(workers), notes), notes)
    assert isinstance(fit, ParametricFit)
    return _conclude(*_parametric(fit, survey, count_workers(workers), notes), notes)


def surveyed(fit: Fit, purpose: str) -> Survey:
    """The survey behind a fit."""
    if not isinstance(fit, ParametricFit | NonparametricFit):
        raise TypeError(f"{purpose} needs the result of a fit, not {type(fit).__name__}")
    data = fit._needs_data(purpose)
    if not isinstance(data, Survey):
        raise ValueError(
            f"Intervals have no kinds of answer, so {purpose} needs the fit of a Survey"
        )
    return data


def with_recall(model: Model, recall: RecallModel, survey: Survey) -> Model:
    """The same distribution under another model of recall, without covariates of its own."""
    return replace(
        model, recall=RecallTerms.resolve(recall, survey, survey._weights(), Predictors())
    )


def _parametric(
    fit: ParametricFit, survey: Survey, workers: int, notes: list[str]
) -> tuple[TestResult, Fit, Fit]:
    """The test, and the fits with and without fading."""

    def refit(model: Model) -> ParametricFit:
        return fit_bound(model.bind(survey), workers)

    if fit._model.recall.kind is Kind.EXPONENTIAL:
        notes.append(
            "Exponential recall cannot be constant, so the test is of a fit with logistic recall."
        )
        fit = refit(with_recall(fit._model, LogisticRecall(), survey))
    model, terms = fit._model, fit._model.recall
    if terms.table is not None:
        _check_table(terms.table, survey)
        if terms.table.monotone:
            notes.append(_NOT_MONOTONE)
            fit = refit(with_recall(model, PiecewiseRecall(terms.table.knots), survey))
        steady = refit(with_recall(model, PiecewiseRecall([0]), survey))
        return _ratio(fit, steady, fit.n_params - steady.n_params), fit, steady

    slopes = np.arange(len(terms.given))[len(terms.odds.names) :: len(terms.odds.names) + 1]
    if np.nan_to_num(terms.given[slopes]).any() or not np.isnan(terms.given[slopes]).any():
        raise ValueError("the slopes of recall were held fixed; leave them out of LogisticRecall")
    if not terms.odds.plain:
        notes.append(
            "The test holds the covariates of recall fixed. If they also bear on the age at the "
            "event, a fit that leaves them out is biased even where recall does not fade."
        )
    given = terms.given.copy()
    given[slopes] = 0
    steady = refit(replace(model, recall=replace(terms, given=given)))
    names = [p.name for p in terms.parameters(0) if p.index in slopes]
    if survey.design is None:
        return _ratio(fit, steady, len(names)), fit, steady
    name = "Design-based Wald test that recall does not fade"
    return replace(wald_test(fit, names), name=name), fit, steady


def _nonparametric(
    fit: NonparametricFit, survey: Survey, workers: int, notes: list[str]
) -> tuple[TestResult, Fit, Fit]:
    spec = fit._spec
    assert spec is not None
    _check_table(spec, survey)

    def refit(knots: Floats) -> NonparametricFit:
        tol, max_iter, _ = fit._options
        return fit_npmle(
            survey, PiecewiseRecall(knots), tol=tol, max_iter=max_iter, workers=workers
        )

    if spec.monotone:
        notes.append(_NOT_MONOTONE)
    if fit.support == "exact":
        notes.append("The AMLE is not the top of the likelihood, so the test is of the NPMLE.")
    if spec.monotone or fit.support == "exact":
        fit = refit(spec.knots)
    if not (fit.lower == fit.upper).any():
        notes.append(
            "There are no exact times, and this test can then reject too often. Test a parametric "
            "fit as well."
        )
    assert fit.recall is not None
    reached = int(np.isfinite(fit.recall._table[spec.labels[0]]).sum())
    steady = refit(np.zeros(1))
    test = _ratio(fit, steady, (len(spec.labels) - 1) * (reached - 1))
    if _left_open(steady, survey, spec.knots) > _MOST_OPEN:
        raise ValueError(
            "the answers are too coarse or too few to tell the NPMLE on which side of a knot an "
            "event lies, so this test would reject far too often; test a parametric fit"
        )
    return test, fit, steady


def _left_open(steady: NonparametricFit, survey: Survey, knots: Floats) -> float:
    """The mean mass of the cells that a person's knots cut, as they do completed years.

    Under fading recall that mass can move across the cut. Under constant recall its place makes
    no difference, so it is a freedom that the degrees of freedom do not count.
    """
    past = ~survey._is(NOT_YET)
    age, total = survey.age[past], 0.0
    for knot in knots[1:]:
        # A cut within rounding of a cell's end is that end.
        most = steady.cdf_bounds(age - knot - CUT_TOLERANCE * age).high
        least = steady.cdf(age - knot + CUT_TOLERANCE * age)
        total += float(np.average(np.maximum(most - least, 0), weights=survey.counts[past]))
    return total


def _check_table(table: TableSpec, survey: Survey) -> None:
    if survey.design is not None:
        raise ValueError(
            "the likelihood-ratio test assumes independent rows, which a design has not; "
            "test a parametric fit with LogisticRecall, which gets a design-based Wald test"
        )
    if not np.isnan(table.given).all():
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
    if not isinstance(fading, ParametricFit) or fading._model.location.plain:
        with_fading, without = (number(fit.median()) for fit in (fading, steady))  # type: ignore[attr-defined]
        said.append(f"The median is {with_fading} if recall may fade, and {without} if it may not.")
    return replace(test, notes=(*said, *notes, *fading.notes))

"""The check for a change in the age at the event between birth cohorts."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.wording import option
from ..._data.survey import Survey
from ..._estimators.parametric.chances import AGE
from ..._models.recall import LogisticRecall
from ..._results.chances import row_weights
from ..._results.fit import Fit
from .scores import Scores
from .sizes import observed_range, pooled_cdf
from .subject import Subject
from .totals import joint_test, least_pvalue, regression, totals

_MATTERS = 0.05  # in the cdf, between the two cohorts
_COHORTS = (0.1, 0.9)  # quantiles of the age at interview, among those who have had the event
_IN_THE_FORMULA = 0.05  # age is, if the covariates leave less than this of its variance
_WORTH_A_REFIT = 0.05  # the p-value of the slopes that recall lacks
_TIMES = 200


def trend(subject: Subject, level: float) -> str | None:
    """A score test of the age at interview as a covariate, which a spline with it must confirm."""
    survey = subject.survey
    if survey is None or not subject.ages_vary or _age_is_a_covariate(subject):
        return None
    scores = subject.scores
    for nuisance in scores.nuisances():
        if least_pvalue(survey, *totals(survey, scores.trend, nuisance)) >= level:
            return None
    # The slopes that recall lacks can pass for a trend. They are poorly identified, which makes a
    # score test that allows for them unsound and a refit slow, so it has them only if it must.
    fit: Any
    fit = trended = subject.spline(survey, subject.recall, **{AGE: survey.age})
    later = None if subject.follows_age else Scores.of(trended, subject.times, True)
    if later and later.recall.size:
        slopes = joint_test("", survey, *totals(survey, later.recall, later.own))
        if slopes.pvalue < _WORTH_A_REFIT:
            fit = subject.spline(survey, LogisticRecall(by_age=True), **{AGE: survey.age})
    if fit.wald_test(AGE).pvalue >= 2 * level or not (said := _between_cohorts(fit, survey)):
        return None
    if later:  # the checks of recall must allow for it
        subject.smooth, subject.scores = trended, later
    return (
        f"Birth cohorts differ: {said}. This fit mixes them. Fit age groups apart, or make the age "
        f"at interview a covariate and use {option('formula', 'age')}. Dates that are misplaced "
        "more as time passes look the same."
    )


def _between_cohorts(fit: Fit, survey: Survey) -> str | None:
    """The difference in words, if it matters, up to the age that the younger cohort has reached."""
    order = np.argsort(survey.age)
    below = np.cumsum((row_weights(survey) * np.isfinite(survey._rows.upper))[order])
    young, old = survey.age[order[np.searchsorted(below, below[-1] * np.array(_COHORTS))]]
    first, last = observed_range(survey)
    times = np.linspace(min(first, young), min(last, young), _TIMES)
    curves, table = [], fit._needs_data("checks")._used_covariates()
    assert table is not None
    for age in (young, old):
        cohort = table._replace(_columns={**table._columns, AGE: np.full(len(survey), age)})
        curves.append(pooled_cdf(fit, survey._with(covariates=cohort), times))
    worst = np.abs(curves[0] - curves[1]).argmax()
    if not abs(curves[0][worst] - curves[1][worst]) >= _MATTERS:
        return None
    said = (
        f"by {times[worst]:.3g}, {curves[0][worst]:.0%} of those interviewed at {young:.3g} have "
        f"had the event, against {curves[1][worst]:.0%} of those interviewed at {old:.3g}"
    )
    if all(curve[0] < 0.5 < curve[-1] for curve in curves):
        medians = [np.interp(0.5, curve, times) for curve in curves]
        said += f", and their medians are {medians[0]:.3g} and {medians[1]:.3g}"
    return said


def _age_is_a_covariate(subject: Subject) -> bool:
    """Or the date of birth, or age groups."""
    if not subject.fit._variables:
        return False
    weights, bound = row_weights(subject.data), subject.scores.chances.bound
    *columns, age = (
        np.ones(len(weights)) if v is None else (v - c) / r for v, c, r in bound.location
    )
    matrix = np.column_stack([np.ones(len(weights)), *columns])
    left = age - matrix @ regression(age, matrix, weights)
    return bool(weights @ left**2 < _IN_THE_FORMULA * np.cov(age, aweights=weights) * weights.sum())

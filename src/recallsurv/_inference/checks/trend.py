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
from .totals import joint_test, least_pvalue, totals

_MATTERS = 0.05  # in the cdf, between the two cohorts
_COHORTS = (0.1, 0.9)  # quantiles of the age at interview, among those who have had the event
_IN_THE_FORMULA = 0.95  # age is, if the covariates explain this much of it, as a date of birth does
_WORTH_A_REFIT = 0.2  # the p-value of the slopes that recall lacks
_PENALTY = 2  # of log-likelihood for each parameter, about what a test at 5% asks
_SCALES = ("normal", "hazard")
_TIMES = 200


def trend(subject: Subject, level: float) -> str | None:
    """A score test of the age at interview as a covariate, which a spline with it must confirm."""
    survey = subject.survey
    if survey is None or not subject.ages_vary:
        return None
    scores = subject.scores
    if scores.age_explained > _IN_THE_FORMULA:
        return None
    for nuisance in scores.nuisances(by_cohort=False):
        if least_pvalue(survey, *totals(survey, scores.trend, nuisance)) >= level:
            return None
    # On the wrong scale, what is left of a trend would pass for a flaw of recall.
    fits = {scale: subject.spline(survey, subject.recall, scale, True) for scale in _SCALES}
    scale = max(fits, key=lambda scale: fits[scale].loglik)
    trended = fits[scale]
    later = None if subject.follows_age else Scores.of(trended, subject.times, True)
    fit = _best_with_trend(subject, scale, trended, later)
    if fit is None or fit.wald_test(AGE).pvalue >= 2 * level:
        return None
    if not (said := _between_cohorts(fit, survey)):
        return None
    if later:  # the checks of recall must allow for it
        subject.scores, subject.provisional = later, False
    return (
        f"Birth cohorts differ: {said}. This fit mixes them. Fit age groups apart, or make the age "
        f"at interview a covariate and use {option('formula', 'age')}. Dates that are misplaced "
        "more as time passes look the same."
    )


def _best_with_trend(subject: Subject, scale: str, trended: Any, scores: Scores | None) -> Any:
    """The slopes that recall lacks can pass for a trend, and the other way about. None if they
    alone fit best.

    They are poorly identified, which makes a score test that allows for them unsound and a refit
    slow, so they are fitted only if the `scores` of `trended` call for them.
    """
    survey = subject.survey
    if survey is None or scores is None or not scores.recall.size:
        return trended
    slopes = joint_test("", survey, *totals(survey, scores.recall, scores.own))
    if not slopes.pvalue < _WORTH_A_REFIT:
        return trended
    free = LogisticRecall(by_age=True)
    fits = [trended, *(subject.spline(survey, free, scale, trend) for trend in (True, False))]
    best = max(fits, key=lambda fit: fit.loglik - _PENALTY * fit.n_params)
    return None if best is fits[-1] else best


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

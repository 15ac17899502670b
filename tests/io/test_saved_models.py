"""Files of format versions 2 and 3.

The files in saved/version-2 and saved/version-3 were written from the simulated cases below, and
values.txt has what the fits gave before they were saved.
They stand for users' files: never write them again.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from surveys import FADING

import recallsurv as rs

SAVED = Path(__file__).parents[1] / "saved" / "version-2"
PIECES = rs.PiecewiseRecall([0, 3, 6])
GROUP = np.arange(200) % 2


def survey(**rule):
    law = [(0.9, stats.weibull_min(10, scale=12)), (0.1, lambda n, rng: np.full(n, np.inf))]
    return rs.simulate(200, law, FADING, ages=(9, 21), covariates={"g": GROUP}, rng=2, **rule)


def whole_years():
    event = np.floor(12 * np.random.default_rng(1).weibull(10, 200))
    age = 9.0 + np.arange(200) % 10
    told = np.where((event < age) & (np.arange(200) % 7 > 0), event, np.nan)
    return rs.Survey.from_completed_years(age, event < age, told)


def designed():
    data = survey().as_intervals()
    design = rs.Design(1 + GROUP, psu=np.arange(200) % 9)
    return rs.Intervals(data.lower, data.upper, design=design)


def causes():
    return np.where(survey().recall == "not_yet", None, np.array(["a", "b"])[GROUP])


CASES = {
    "npmle": lambda: rs.fit_npmle(survey(), PIECES),
    "whole-years": lambda: rs.fit_npmle(whole_years(), PIECES),
    "truncated-npmle": lambda: rs.fit_npmle(survey(only_occurred=True), PIECES),
    "truncated-gamma": lambda: rs.fit_parametric(survey(entry=[0, 10]), "gamma", never=True),
    "gengamma": lambda: rs.fit_parametric(survey(), "gengamma", never=True),
    "gompertz": lambda: rs.fit_parametric(survey(), "gompertz", formula="g", never=0.1),
    "coale-mcneil": lambda: rs.fit_parametric(survey(), "coale_mcneil", never_formula="g"),
    "spline": lambda: rs.fit_parametric(survey(), rs.Spline(df=3, scale="odds"), never=True),
    "by-age": lambda: rs.fit_parametric(survey(), recall=rs.LogisticRecall(by_age=True)),
    "design": lambda: rs.fit_parametric(designed(), "normal", never=True),
    "cox": lambda: rs.fit_semiparametric(survey(), "g", PIECES, recall_by="g"),
    "odds": lambda: rs.fit_semiparametric(survey().as_intervals(), "g", model="odds"),
    "competing": lambda: rs.fit_competing(survey(), causes(), PIECES),
}


def upper_limit(fit, at):
    """Of the median, by the delta method, which release 0.2.0 used for a spline too."""
    if fit.spline is None:
        return fit.quantile_ci(0.5, **at).high
    return fit._limits(np.ones(2), 0.95, lambda x: x.of_time(lambda c: c.quantile(0.5))).high


def values(fit):
    at = {"covariates": {"g": 1}} if fit._variables else {}
    found = [fit.loglik, fit.median(**at), fit.cdf(11, **at), len(fit.checks())]
    if isinstance(fit, rs.ParametricFit):
        found += [fit.aic, upper_limit(fit, at), fit.never]
    if isinstance(fit, rs.NonparametricFit):
        whole = fit._steps.whole  # release 0.2.0 took it as straight within a cell
        found.append(float(whole._interpolated_quantile(np.array(0.5), whole.lower, None)))
    if isinstance(fit, rs.SemiparametricFit):
        found += [fit.coef["g"], fit.coef_stderr["g"]]
    if isinstance(fit, rs.CompetingFit):
        found.append(fit.incidence(12)["a"])
    return found


@pytest.mark.parametrize("case", CASES)
def test_the_files_give_their_values(case):
    lines = dict(line.split(maxsplit=1) for line in (SAVED / "values.txt").read_text().splitlines())
    fit = rs.load(SAVED / f"{case}.json")
    np.testing.assert_allclose(values(fit), np.array(lines[case].split(), float), rtol=1e-7)
    assert "200 rows" in fit.summary()


THIRD = SAVED.with_name("version-3")
THIRD_CASES = {
    **{case: CASES[case] for case in ("whole-years", "spline", "cox", "competing")},
    "cox-status": lambda: rs.fit_semiparametric(survey().as_status(), "g"),
    "misdating": lambda: rs.fit_parametric(survey(), never=True, misdating=rs.Misdating(noise=0.1)),
}


def third_values(fit):
    at = {"covariates": {"g": 1}} if fit._variables else {}
    return [fit.loglik, fit.median(**at), fit.cdf(11, **at), len(fit.notes)]


@pytest.mark.parametrize("case", THIRD_CASES)
def test_version_3_files_give_their_values(case):
    lines = dict(line.split(maxsplit=1) for line in (THIRD / "values.txt").read_text().splitlines())
    fit = rs.load(THIRD / f"{case}.json")
    np.testing.assert_allclose(third_values(fit), np.array(lines[case].split(), float), rtol=1e-7)
    assert "200 rows" in fit.summary()

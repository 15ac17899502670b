"""Simulated surveys that sample people by whether, or when, they had the event."""

import numpy as np
import pytest
from scipy import integrate, stats
from surveys import FADING

import recallsurv as rs

LAW = stats.weibull_min(10, scale=12)


def test_the_sampled_follow_the_law_within_their_limits():
    survey = rs.simulate(
        4000,
        LAW,
        lambda elapsed, event: {"exact": 1.0},
        ages=(10, 16),
        entry=(8, 11),
        only_occurred=True,
        rng=1,
    )
    entry, limit = survey.truncation
    np.testing.assert_array_equal(limit, survey.age)
    within = (LAW.cdf(survey.lower) - LAW.cdf(entry)) / (LAW.cdf(limit) - LAW.cdf(entry))
    assert stats.kstest(within, "uniform").pvalue > 0.01


def test_ages_are_those_of_the_population():
    survey = rs.simulate(4000, LAW, FADING, ages=(8, 16), only_occurred=True, rng=1)
    mean = integrate.quad(lambda s: s * LAW.cdf(s), 8, 16)[0] / integrate.quad(LAW.cdf, 8, 16)[0]
    assert survey.age.mean() == pytest.approx(mean, abs=4 * stats.sem(survey.age))


@pytest.mark.parametrize("rule", [{"entry": (9, 12)}, {"only_occurred": True}])
def test_a_study_recovers_the_whole_distribution(rule):
    def ignored(survey):
        return rs.fit_parametric(rs.Survey(survey.age, survey.recall, survey.lower, survey.upper))

    estimators = {"kept": "weibull", "ignored": ignored}
    options = {"estimators": estimators, "targets": "median", "runs": 60, "rng": 1, "workers": 1}
    found = rs.study(600, LAW, FADING, ages=(10, 18), **rule, **options)
    kept, lost = found["kept", "median"], found["ignored", "median"]
    assert abs(kept.bias) < 3 * kept.bias_error
    assert abs(lost.bias) > 6 * lost.bias_error
    with pytest.raises(ValueError, match="leave out 'edf'"):
        rs.study(50, LAW, FADING, ages=(10, 18), estimators="edf", targets="median", **rule)


def test_a_fit_of_a_truncated_sample_asks_who_is_sampled(tmp_path):
    fit = rs.fit_parametric(rs.simulate(400, LAW, FADING, ages=(10, 18), entry=10, rng=1))
    fit.save(tmp_path / "fit.json")
    for source in (fit, rs.load(tmp_path / "fit.json")):
        with pytest.raises(ValueError, match="say who is sampled"):
            rs.simulate(10, source, None, ages=(10, 18))
        assert rs.simulate(10, source, None, ages=(10, 18), only_occurred=False).truncation is None
    with pytest.raises(ValueError, match="say who is sampled"):
        rs.study(10, fit, None, ages=(10, 18))


def test_a_rule_that_admits_nobody_is_refused():
    with pytest.raises(ValueError, match="admit too few"):
        rs.simulate(3, LAW, FADING, ages=(10, 18), entry=30)

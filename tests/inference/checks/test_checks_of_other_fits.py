"""The checks under truncation, a never share, completed ages and the flexible families."""

import numpy as np
import pytest
import women
from scipy import stats

import recallsurv as rs
from recallsurv._inference.checks.compare import _views
from recallsurv._inference.checks.fading_score import score_test
from recallsurv._inference.checks.redraw import redraw
from recallsurv._inference.checks.sizes import chance_by
from recallsurv._inference.checks.totals import least_pvalue, totals

BINARY = rs.LogisticRecall({"none": -2}, {"none": 0.1})


def occurred(seed, recall=women.FADES):
    data = women.survey(900, seed, recall, ages=(12, 30))
    data = data.subset(data.recall != "not_yet")
    return data.truncated(upper=data.age)


def delayed(seed, recall=women.FADES):
    """Only those who had not had the event at an entry age are sampled."""
    rng = np.random.default_rng([seed, 1])
    entry, event = rng.uniform(5, 20, 700), women.TRUTH.rvs(700, random_state=rng)
    entry, event = entry[event > entry], event[event > entry]
    age = entry + rng.uniform(0, 20, len(entry))
    return women.survey(len(entry), seed, recall, lambda *_: event, ages=age).truncated(entry)


def with_never(seed):
    def events(n, rng):
        return np.where(rng.random(n) < 0.2, np.inf, women.TRUTH.rvs(n, random_state=rng))

    return women.survey(600, seed, distribution=events)


def completed(seed):
    law = stats.lognorm(0.08, scale=12.4)
    data = women.in_whole_years(women.survey(3000, seed, BINARY, law, ages=(9, 17)), True)
    return data._with(age_width=np.ones(len(data)))


CASES = {
    "occurred": lambda seed: rs.fit_parametric(occurred(seed), "lognormal", workers=1),
    "delayed": lambda seed: rs.fit_parametric(delayed(seed), "lognormal", workers=1),
    "never": lambda seed: rs.fit_parametric(with_never(seed), "lognormal", never=True, workers=1),
    "completed": lambda seed: rs.fit_parametric(completed(seed), "lognormal", workers=1),
    "completed status": lambda seed: rs.fit_parametric(completed(seed).as_status(), "lognormal"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_chances_of_all_answers_sum_to_one_and_fit(case):
    fit = CASES[case](1)
    test = rs.goodness_of_fit(fit)
    assert (test.expected.sum(), test.observed.sum()) == pytest.approx((len(fit.data),) * 2)
    assert test.pvalue > 0.005 and fit.checks() == ()


@pytest.mark.parametrize("case", CASES)
def test_redrawn_answers_are_those_that_the_fit_expects(case):
    fit, rng = CASES[case](2), np.random.default_rng(2)
    draw, chances = redraw(fit), fit._refitter.chances("", 1)
    refits = np.array([chances.refitted(draw(rng)).point for _ in range(12)])
    errors = (refits.mean(axis=0) - chances.point) / np.sqrt(np.diag(chances.covariance) / 12)
    assert np.abs(errors).max() < 3.7


@pytest.mark.parametrize("make", [occurred, delayed])
def test_the_score_for_shape_keeps_truncation(make):
    fit, times = rs.fit_parametric(make(3), "lognormal"), np.array([16.0, 19, 22])
    below, scores = fit._refitter.chances("", 1).below(times)
    prior = np.array([chance_by(fit, fit.data, np.full(len(below), t)) for t in times]).T
    assert least_pvalue(fit.data, *totals(fit.data, below - prior, scores)) > 0.01
    assert least_pvalue(fit.data, *totals(fit.data, below - fit.cdf(times))) < 1e-3


@pytest.mark.parametrize("make", [occurred, delayed])
def test_size_of_the_fading_test_under_truncation(make):
    runs, pvalues = 100, []
    for seed in range(runs):
        data = make(seed, women.BY_AGE)
        curve = rs.fit_parametric(data.as_intervals(), "lognormal", workers=1)
        pvalues.append(score_test(data, curve).pvalue)
    assert abs(np.mean(pvalues) - 0.5) < 3 * np.sqrt(1 / 12 / runs)


def test_a_missing_never_share_is_found():
    (finding,) = (
        f for f in rs.fit_parametric(with_never(4), "lognormal").checks() if f.code == "shape"
    )
    assert "never=True" in finding.message


@pytest.mark.parametrize("family", ["gamma", "gengamma", "coale_mcneil", "gompertz", "spline"])
def test_every_family_takes_every_check(family):
    fit = rs.fit_parametric(women.survey(1000, 5), family)
    wrong = family == "gompertz"
    assert (rs.goodness_of_fit(fit).pvalue < 0.001) == wrong
    # The nearest Coale-McNeil curve to this lognormal is 3.5 percentage points from it.
    strays = wrong or family == "coale_mcneil"
    assert [finding.code for finding in fit.checks()][:1] == ["shape"] * strays
    assert [note.code for note in rs.recall_fading_test(fit).notes][:2] == ["fades", "size"]
    shares = rs.check_recall(fit, ages=1).shares
    assert shares.expected["none"] == pytest.approx(shares.observed["none"], abs=0.03)


def test_check_recall_of_a_step_curve_allows_for_truncation():
    shares = rs.check_recall(rs.fit_npmle(delayed(6)), ages=1).shares
    for label, expected in shares.expected.items():
        assert expected == pytest.approx(shares.observed[label], abs=0.04)


def test_compare_fits_views_that_keep_truncation():
    data = delayed(6)
    for view in _views(data).values():
        np.testing.assert_array_equal(view.truncation, data.truncation)

"""What every kind of fit promises of its curves."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from surveys import FADING, rows_of_resample

import recallsurv as rs

N = 600
PIECES = rs.PiecewiseRecall([0, 3, 6])
GROUP = np.arange(N) % 2
TIMES, PROBS = np.array([9.5, 11, 11.8, 12.5, 13]), np.array([0.1, 0.5, 0.8])


@cache
def survey():
    law = stats.weibull_min(10, scale=12)
    return rs.simulate(N, law, FADING, ages=(8, 21), covariates={"g": GROUP}, rng=3)


def causes():
    return np.where(survey().recall == "not_yet", None, np.where(np.arange(N) % 3, "a", "b"))


KINDS = {
    "npmle": lambda: rs.fit_npmle(survey(), PIECES),
    "weibull": lambda: rs.fit_parametric(survey(), formula="g"),
    "spline": lambda: rs.fit_parametric(survey(), "spline"),
    "cox": lambda: rs.fit_semiparametric(survey(), "g", PIECES, recall_by="g"),
    "odds": lambda: rs.fit_semiparametric(survey(), "g", PIECES, model="odds"),
    "competing": lambda: rs.fit_competing(survey(), causes(), PIECES),
}


@cache
def fitted(kind):
    return KINDS[kind]()


@pytest.fixture(params=KINDS)
def fit(request):
    return fitted(request.param)


@pytest.fixture
def at(fit):
    return {"covariates": {"g": 1}} if fit._variables else {}


def test_the_cdf_rises_within_its_bounds(fit, at):
    cdf, (low, high) = fit.cdf(TIMES, **at), fit.cdf_bounds(TIMES, **at)
    assert (np.diff(cdf) > 0).all()
    assert_allclose(fit.sf(TIMES, **at), 1 - cdf)
    assert (low == cdf).all()
    assert (cdf <= high).all()
    assert isinstance(fit.cdf(12, **at), float)
    assert np.isnan(fit.cdf(np.nan, **at))


@pytest.mark.parametrize("after", [None, 11.3])
def test_a_quantile_is_the_first_time_at_which_the_cdf_reaches_it(fit, at, after):
    found = fit.quantile(PROBS, after=after, **at)
    assert (fit.cdf(found, after=after, **at) >= PROBS - 1e-7).all()
    assert (fit.cdf(found - 1e-5, after=after, **at) < PROBS).all()
    assert fit.median(after=after, **at) == found[1]
    assert_allclose(fit.quantile(PROBS, after=after, interpolate=True, **at), found, atol=0.15)


def test_after_divides_by_those_who_are_left(fit, at):
    expected = np.minimum(fit.sf(TIMES, **at) / fit.sf(11.3, **at), 1)
    assert_allclose(fit.sf(TIMES, after=11.3, **at), expected)
    low, high = fit.cdf_bounds(TIMES, after=11.3, **at)
    assert (low <= 1 - expected + 1e-12).all()
    assert (high >= 1 - expected - 1e-12).all()


@pytest.mark.parametrize("after", [None, 11.3])
def test_means_are_those_of_the_draws(fit, at, after):
    drawn = fit._curve(at.get("covariates")).draw((np.arange(100_000) + 0.5) / 100_000)
    drawn = drawn[drawn > (after or 0)]
    expected = [np.minimum(drawn, t).mean() for t in TIMES]
    assert_allclose(fit.restricted_mean(TIMES, after=after, **at), expected, atol=1e-4)
    assert fit.mean(after=after, **at) == pytest.approx(drawn.mean(), abs=1e-3)


def test_people_come_first_or_in_pairs(fit):
    if not fit._variables:
        with pytest.raises(ValueError, match="takes no covariates"):
            fit.cdf(12, covariates={"g": 1})
        return
    for method, values in (
        (fit.cdf, [11, 12]),
        (fit.restricted_mean, [11, 12]),
        (fit.quantile, [0.3, 0.6]),
    ):
        each = np.array([method(values, covariates={"g": g}, after=10) for g in (0, 1)])
        assert_allclose(method(values, covariates={"g": [0, 1]}, after=10), each)
        assert_allclose(
            method(values, covariates={"g": [0, 1]}, after=10, paired=True), each.diagonal()
        )


def test_a_survey_simulated_from_a_fit_gives_it_back(fit, at):
    table = {"g": np.arange(20_000) % 2}
    drawn = rs.simulate(20_000, fit, fit.recall, ages=(8, 21), covariates=table, rng=1)
    seen = (table["g"] == 1) & (drawn.age > 11.5) & (drawn.age < 12.5)
    expected = np.mean(fit.cdf_bounds(drawn.age[seen], **at))
    assert (drawn.recall[seen] != "not_yet").mean() == pytest.approx(expected, abs=0.05)
    if isinstance(fit, rs.CompetingFit):
        old = drawn.covariates["cause"][drawn.age > 16]
        assert (old == "b").mean() == pytest.approx(fit.incidence(16)["b"], abs=0.02)


def test_recall_can_be_checked(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.IdentifiabilityWarning)
        shares = rs.check_recall(fit, knots=[0, 3, 6], ages=2).shares
    for label, expected in shares.expected.items():
        assert_allclose(shares.observed[label], expected, atol=0.05)


def test_the_goodness_test_places_everyone(fit):
    test = rs.goodness_of_fit(fit, n_resamples=19, rng=1)
    assert test.n_failed == 0
    assert test.observed.sum() == pytest.approx(N) == test.expected.sum()
    assert "of 19 resamples" in test.summary()


def test_the_goodness_test_of_a_true_step_model_has_even_p_values():
    truth = rs.PiecewiseRecall([0, 3], {"exact": [0.6, 0.2], "none": [0.4, 0.8]})
    law, pvalues = stats.weibull_min(10, scale=12), []
    for seed in range(24):
        fit = rs.fit_npmle(
            rs.simulate(300, law, truth, ages=(8, 21), rng=seed), rs.PiecewiseRecall([0, 3])
        )
        pvalues.append(rs.goodness_of_fit(fit, n_resamples=4, rng=100 + seed).pvalue)
    assert np.mean(pvalues) == pytest.approx(0.6, abs=0.17)  # three Monte Carlo errors


def test_the_goodness_test_of_a_step_curve_finds_cohorts_that_differ():
    age = np.linspace(8, 21, 1500)
    drawn = rs.simulate(1500, lambda n, rng: rng.normal(9 + age / 5, 1), FADING, ages=age, rng=1)
    assert rs.goodness_of_fit(rs.fit_npmle(drawn, PIECES), n_resamples=19, rng=1).pvalue == 0.05
    with pytest.raises(ValueError, match="nothing to test"):
        rs.goodness_of_fit(rs.fit_npmle(drawn.as_status()))


def test_a_bootstrap_after_an_age_is_of_fresh_fits_after_it(fit, at):
    boot = rs.bootstrap(fit, 5, times=TIMES, rng=5, **at)
    fresh = [refitted(fit, rows_of_resample(survey(), 5, i)) for i in range(5)]

    at = {**at, "after": 11.3}
    given = rs.bootstrap(fit, 5, times=TIMES, rng=5, **at)
    assert_allclose(given.cdf, [f.cdf(TIMES, **at) for f in fresh], atol=2e-3)
    assert_allclose(boot.cdf_ci(0.8, after=11.3), given.cdf_ci(0.8))
    assert not given.cdf_ci().high[np.array(TIMES) <= 11.3].any()
    method = "linear" if isinstance(fit, rs.ParametricFit) else "weibull"
    expected = np.quantile([f.quantile(0.45, **at) for f in fresh], [0.25, 0.75], method=method)
    assert_allclose(boot.quantile_ci(0.45, 0.5, after=11.3), expected, atol=2e-3)
    with pytest.raises(ValueError, match="pass after= to bootstrap"):
        pickle.loads(pickle.dumps(boot)).cdf_ci(after=11.3)


def refitted(fit, rows):
    data = survey()._take(rows)
    if isinstance(fit, rs.CompetingFit):
        return rs.fit_competing(data, causes()[rows], PIECES)
    return fit._refitter.on(data, fit._refitter.terms, 1, False)


def test_interpolated_limits_after_an_age_within_a_cell():
    fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[10**6, 2 * 10**6, 10**6])
    boot = rs.bootstrap(fit, 20, after=19.5, rng=1)
    # The density is 3/8 at both ends of this cell, so its cubic is known.
    x = np.linspace(0.5, 1, 501)
    quartile = 19 + np.interp(0.75, x * x * (3 - 2 * x) + 0.75 * x * (1 - x) * (1 - 2 * x), x)
    assert boot.quantile_ci(0.25, interpolate=True) == pytest.approx([quartile] * 2, abs=0.01)
    assert boot.restricted_mean_ci(25) == pytest.approx([fit.mean(after=19.5)] * 2, abs=0.01)
    with pytest.raises(ValueError, match="leaves nobody"):
        boot.cdf_ci(after=21)


def test_it_has_a_table_and_a_plot(fit, at):
    assert {"cdf", "sf"} <= set(fit.to_frame(**at))
    assert fit.plot(Figure().subplots()).has_data()


def step_fits(lower, upper):
    data = rs.Intervals(lower, upper)
    cause = np.where(np.isinf(upper), None, "a")
    return rs.fit_npmle(data), rs.fit_semiparametric(data, "1"), rs.fit_competing(data, cause)


def test_step_curves_agree_on_where_a_cell_begins():
    for fit in step_fits([0, 0.3], [0.1, 1]):
        assert fit.cdf_bounds(0.1 + 0.2) == pytest.approx((0.5, 0.5))


def test_step_curves_agree_that_a_cell_without_a_start_has_no_mean():
    for fit in step_fits([-np.inf, 0, 1], [-1, 1, 2]):
        with pytest.warns(rs.IdentifiabilityWarning, match="open below"):
            assert np.isnan(fit.restricted_mean(2))

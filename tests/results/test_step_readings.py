"""Restricted means, curves after an age, and limits under replicate weights."""

import dataclasses
import pickle
from functools import partial

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import recallsurv as rs

INF = np.inf
CELLS = rs.turnbull([-INF, 2, 4, 8], [2, 2.5, 6, INF])


def test_the_restricted_mean_of_exact_times():
    times = np.random.default_rng(0).normal(1, 2, 200)
    fit, horizons = rs.turnbull(times, times), np.array([-9, 0.3, 2, 50])
    expected = np.minimum.outer(times, horizons).mean(axis=0)
    assert_allclose(
        [fit.restricted_mean(horizons), *fit.restricted_mean_bounds(horizons)], [expected] * 3
    )
    boot = pickle.loads(pickle.dumps(rs.bootstrap(fit, 3000, rng=0)))
    margin = 1.96 * np.minimum.outer(times, horizons).std(axis=0) / np.sqrt(200)
    assert_allclose(
        boot.restricted_mean_ci(horizons), [expected - margin, expected + margin], atol=0.02
    )


def test_the_restricted_mean_of_cells():
    assert CELLS.restricted_mean(5) == pytest.approx((1 + 2.25 + 4.75 + 5) / 4)
    assert CELLS.restricted_mean_bounds(5) == pytest.approx(((0 + 2 + 4 + 5) / 4, 14.5 / 4))
    with pytest.warns(rs.IdentifiabilityWarning, match="The data end at 8"):
        assert CELLS.restricted_mean(12) == pytest.approx((1 + 2.25 + 5 + 12) / 4)
    with pytest.warns(rs.IdentifiabilityWarning, match="restricted_mean"):
        CELLS.mean()
    with pytest.raises(ValueError, match="finite"):
        CELLS.restricted_mean(INF)


def test_a_first_cell_without_a_start_leaves_it_unknown():
    fit = rs.turnbull([-INF, 1], [-1, 2], counts=[20, 20])
    with pytest.warns(rs.IdentifiabilityWarning, match="open below"):
        assert np.isnan(fit.restricted_mean(3))
    assert fit.restricted_mean_bounds(3) == pytest.approx((-INF, 0.5))
    assert np.isnan(rs.bootstrap(fit, 20, rng=0).restricted_mean_ci(3)).all()


def test_after_an_age_is_the_fit_of_those_who_are_left():
    rng = np.random.default_rng(0)
    times = surveys.weibull(200, rng)
    upper = np.where(rng.random(200) < 0.3, INF, times)
    fit, left = rs.turnbull(times, upper), rs.turnbull(times[times > 11], upper[times > 11])
    ages, probs = [9, 11, 11.5, 13], [0, 0.3, 0.8]
    assert_allclose(fit.cdf(ages, after=11), left.cdf(ages), atol=1e-7)
    assert_allclose(fit.sf(ages, after=11), left.sf(ages), atol=1e-7)
    assert_array_equal(fit.quantile(probs, after=11), left.quantile(probs))


def test_after_an_age_within_a_cell_or_past_the_curve():
    assert_allclose(CELLS.cdf(6, after=[2, 5, 7]), [2 / 3, 1 / 2, 0])
    assert_allclose(CELLS.quantile([0, 1 / 6, 0.5], after=5, interpolate=True), [5, 5.5, INF])
    ended = rs.turnbull([1, 2], [1, 2])
    assert np.isnan([ended.cdf(3, after=2), ended.quantile(0.5, after=2)]).all()


@pytest.mark.parametrize("name", ["cdf", "sf", "cdf_bounds", "cdf_ci", "restricted_mean"])
def test_timedeltas_are_refused(name):
    with pytest.raises(rs.DataError):
        getattr(CELLS, name)(np.array([3, 4], dtype="timedelta64[D]"))


@pytest.mark.parametrize("months", [False, True])
def test_replicate_weights_give_woodruffs_limits(months):
    times, clusters = surveys.weibull(600, np.random.default_rng(0)), np.arange(600) % 20
    lower, upper = (np.floor(times * 12), np.floor(times * 12) + 1) if months else (times, times)
    weights = (clusters[:, None] != np.arange(20)) * 20 / 19
    design = rs.Design(np.ones(600), replicate_weights=weights, replicate_scale=19 / 20)
    fit = rs.turnbull(lower, upper, design=design)
    median = fit.median(interpolate=True)
    stderr = (np.bincount(clusters, times <= median) / 30).std(ddof=1) / np.sqrt(20)
    if months:
        refits = (rs.turnbull(lower[clusters != k], upper[clusters != k]) for k in range(20))
        below = np.array([refit._steps.interpolated(np.array(median)) for refit in refits])
        stderr = np.sqrt(19 / 20 * np.square(below - 0.5).sum())
    probs = 0.5 + stats.t.ppf([0.025, 0.975], 19) * stderr
    boot = rs.bootstrap(fit)
    assert_allclose(boot.quantile_ci(0.5, interpolate=True), fit.quantile(probs, interpolate=True))
    assert_allclose(boot.quantile_ci(0.5), fit.quantile(probs) - np.array([months, 0]))


def test_few_clusters_widen_percentile_intervals():
    times = np.random.default_rng(0).normal(size=400)
    fit = rs.turnbull(times, times, design=rs.Design(psu=np.arange(400) % 8))
    boot = rs.bootstrap(fit, 500, times=[0], rng=0)
    tails = stats.norm.cdf(stats.t.ppf([0.05, 0.95], 7))
    medians = boot._replicates.quantiles[:, 49]
    assert_allclose(boot.quantile_ci(0.5, 0.9), np.quantile(medians, tails, method="weibull"))


def test_a_step_curves_cdf_has_wilsons_limits():
    times = np.random.default_rng(0).normal(size=100)
    at = np.array([-5, -1.5, 0, 5])
    limits = rs.bootstrap(rs.turnbull(times, times), 4000, times=at, rng=0).cdf_ci()
    tests = (stats.binomtest((times <= t).sum(), 100) for t in at)
    expected = [test.proportion_ci(method="wilson") for test in tests]
    assert_allclose(np.transpose(limits), expected, atol=0.003)


@pytest.mark.parametrize(
    "law", [stats.weibull_min(10, scale=12), stats.norm(12.2, 0.8), stats.expon(scale=2.5)]
)
@pytest.mark.parametrize("fit", [rs.fit_npmle, partial(rs.fit_semiparametric, formula=None)])
def test_whole_years_are_interpolated_without_the_bias_of_straight_lines(law, fit):
    year, probs = np.arange(40.0), np.array([0.25, 0.5, 0.75])
    counts = np.round(1e7 * (law.cdf(year + 1) - law.cdf(year)))
    found, horizon = fit(rs.Intervals(year, year + 1, counts=counts)), np.round(law.median())
    straight = np.interp(probs, law.cdf(year), year)
    bias = np.abs(straight - law.ppf(probs)).max()
    assert_allclose(found.quantile(probs, interpolate=True), law.ppf(probs), atol=bias / 3)
    area = integrate.quad(law.sf, 0, horizon)[0]
    mean_bias = abs(integrate.trapezoid(law.sf(year[year <= horizon])) - area)
    assert found.restricted_mean(horizon) == pytest.approx(area, abs=mean_bias / 5)


@pytest.mark.parametrize("seed", range(5))
def test_the_cubic_rises_and_keeps_the_ends_of_cells(seed):
    counts = np.random.default_rng(seed).lognormal(3, 2.5, 14).astype(int)
    fit = rs.turnbull(np.arange(14), np.arange(1, 15), counts=counts)
    assert (fit._steps.smooth.mass >= -1e-15).all()
    assert_allclose(fit._steps.interpolated(np.arange(15.0)), fit.cdf(np.arange(15)), atol=1e-12)
    twice = np.ones((14, 2))  # replicates that are the data themselves, read by the kernel
    same = rs.turnbull(
        fit.data.lower, fit.data.upper, counts=counts, design=rs.Design(replicate_weights=twice)
    )
    read = rs.bootstrap(same)._replicates.cells.interpolated[0]
    assert_allclose(read, fit.quantile(np.arange(1, 100) / 100, interpolate=True), atol=1e-5)


def test_a_bootstraps_plot_keeps_to_its_span_and_labels_its_limits():
    from matplotlib.figure import Figure

    boot = rs.bootstrap(rs.fit_npmle(surveys.survey(100)), 20, times=[1, 10, 12, 90], rng=0)
    boot = boot._replace(_estimate=dataclasses.replace(boot._estimate, span=(8, 21)))
    ax = boot.plot(Figure().subplots(), label="girls")
    assert 8 <= ax.lines[0].get_xdata().min() < ax.lines[0].get_xdata().max() <= 21
    assert ax.get_legend_handles_labels()[1] == [
        "girls",
        "95% pointwise (bootstrap)",
        "95% simultaneous (bootstrap)",
    ]

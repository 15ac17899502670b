"""The NPMLE's own confidence limits, against slow maximisations and closed forms."""

import numpy as np
import pytest
import real_data
import surveys
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from plain_npmle import Plain
from scipy import optimize, stats
from scipy.special import xlogy
from surveys import KNOTS, rebuilt, tied_intervals, tied_surveys

import recallsurv as rs
from recallsurv import _core

INF, CHI_SQUARE, BANERJEE_WELLNER = np.inf, stats.chi2.ppf(0.95, 1), 2.26916


def at_cutoff(fit, times, cutoff):
    """Times x (low, high), with a cut-off of our choice."""
    spec = fit._spec
    found = _core.npmle_limits(
        fit.data._kernel_rows(spec.labels if spec else ()),
        fit.data._weights(),
        spec.kernel() if spec else _core.RecallTable(),
        _core.NpmleOptions(1e-9, 2000, False),
        *(list(times), [], False, [], cutoff, cutoff, [1] * len(times), 1),
    )
    return found["cdf"].reshape(-1, 2), found["cutoff"]


def plain_ratio(fit, plain, time, share):
    """By self-consistency, with the mass up to `time` scaled to `share` at every step."""
    before, table = plain.times <= time, plain.table_of(fit.recall)
    mass = 0.9 * plain.mass_of(fit) + 0.1 / len(before)
    for _ in range(1500):
        mass = (
            np.where(before, share / mass[before].sum(), (1 - share) / mass[~before].sum()) * mass
        )
        loglik = plain.loglik(mass, table)
        _, mass, table = plain.em(1, table, mass)
    return 2 * (fit.loglik - loglik)


def status(n, seed, step=None):
    rng = np.random.default_rng(seed)
    age = rng.uniform(9, 17, n)
    age = age if step is None else np.round(age / step) * step
    return rs.Intervals.from_status(age, rng.normal(13, 1.1, n) <= age)


@pytest.mark.parametrize(
    ("data", "knots"),
    [(status(40, 1), None), (surveys.visits(40, 1), None), (surveys.survey(45, 2), [0, 4])],
    ids=["status", "windows", "recall"],
)
def test_the_ratio_at_each_limit_is_the_cutoff(data, knots):
    fit, plain = rs.fit_npmle(data, knots and rs.PiecewiseRecall(knots)), Plain(data, knots)
    ends = plain.times[1:-1]
    time = ends[np.abs(fit.cdf(ends) - 0.5).argmin()]
    (limits,), cutoff = at_cutoff(fit, [time], 3.0)
    for share in limits:
        assert plain_ratio(fit, plain, time, share) == pytest.approx(cutoff, abs=0.03)


def test_distinct_ages_get_banerjee_and_wellners_limits():
    data, time = status(400, 0), 12.7
    age = np.where(np.isinf(data.lower), data.upper, data.lower)
    occurred = np.isinf(data.lower)[np.argsort(age)].astype(float)
    early = np.sort(age) <= time

    def isotonic(values):
        sums, n = np.append(0, np.cumsum(values)), np.arange(len(values))
        means = (sums[1:] - sums[:-1, None]) / np.maximum(n + 1 - n[:, None], 1)
        return np.array([means[: i + 1, i:].min(axis=1).max() for i in n])

    def loglik(cdf):
        return (xlogy(occurred, cdf) + xlogy(1 - occurred, 1 - cdf)).sum()

    top, left, right = (
        loglik(isotonic(occurred)),
        *map(isotonic, (occurred[early], occurred[~early])),
    )

    def excess(share):
        held = np.append(np.minimum(left, share), np.maximum(right, share))
        return 2 * (top - loglik(held)) - BANERJEE_WELLNER

    fit = rs.fit_npmle(data)
    roots = [optimize.brentq(excess, fit.cdf(time), end) for end in (1e-9, 1 - 1e-9)]
    assert_allclose(fit.cdf_ci(time), roots, atol=1e-8)


def test_the_published_cutoff_on_hepatitis():
    """The R package csci gives these, rounded to its grid."""
    age, positive, tested = real_data.frame("hepatitis_a").to_numpy().T
    counts = np.append(positive, tested - positive)
    data = rs.Intervals.from_status(np.tile(age, 2), np.repeat([1, 0], len(age)), counts=counts)
    limits, _ = at_cutoff(rs.fit_npmle(data), [10.5, 20.5, 50.5], BANERJEE_WELLNER)
    expected = [[0.310902, 0.441818], [0.471088, 0.743747], [0.933866, 0.979137]]
    assert_allclose(limits, expected, atol=1e-6)


def binomial_limits(hits, n):
    def excess(share):
        law = stats.binom.logpmf(hits, n, [hits / n, share])
        return 2 * (law[0] - law[1]) - CHI_SQUARE

    return [optimize.brentq(excess, hits / n, end) for end in (1e-12, 1 - 1e-12)]


def test_exact_times_and_whole_year_ages_get_binomial_limits():
    times = np.arange(2000.0)
    exact = rs.turnbull(times, times)
    assert_allclose(exact.cdf_ci(499), binomial_limits(500, 2000), atol=2e-5)
    assert_allclose(exact.cdf_ci(-5), [0, 1 - np.exp(-CHI_SQUARE / 4000)], atol=1e-6)
    low, high = exact.quantile_ci(0.25)
    assert binomial_limits(low, 2000)[1] < 0.25 <= binomial_limits(low + 1, 2000)[1]
    assert binomial_limits(high, 2000)[0] <= 0.25 < binomial_limits(high + 1, 2000)[0]

    years = rs.Intervals.from_status([12, 12, 13, 13], [1, 0, 1, 0], counts=[40, 160, 100, 100])
    fit = rs.fit_npmle(years)
    at_12, at_13 = binomial_limits(40, 200), binomial_limits(100, 200)
    expected = [[0, at_12[1]], at_12, [at_12[0], at_13[1]], at_13, [at_13[0], 1]]
    assert_allclose(np.transpose(fit.cdf_ci([11, 12, 12.5, 13, 14])), expected, atol=1e-9)
    assert fit.quantile_ci(0.35) == (12, 13)
    inner = [np.interp(0.35, [at_12[k], at_13[k]], [12, 13]) for k in (1, 0)]
    assert_allclose(fit.quantile_ci(0.35, interpolate=True), inner)


def test_refits_agree_with_isotonic_regressions():
    data, times = status(300, 2, 0.25), [9, 11, 12.1, 13, 15, 17]
    # A window that holds every cell but the first changes the method, and next to nothing else.
    more = rs.Intervals(np.append(data.lower, 1), np.append(data.upper, 99))
    found = [at_cutoff(rs.fit_npmle(d), times, 3.0)[0] for d in (data, more)]
    assert_allclose(*found, atol=3e-4)


def check_limits(fit):
    times, probs = np.arange(-3, 10, 0.5), np.array([0, 0.2, 0.5, 0.9, 1])
    (low, high), (least, most) = fit.cdf_ci(times), fit.cdf_bounds(times)
    assert ((low >= 0) & (low <= least + 1e-6) & (most - 1e-6 <= high) & (high <= 1)).all()
    assert np.diff([low, high]).min() > -1e-3
    for interpolate in (False, True):
        first, last = fit.quantile_ci(probs, interpolate=interpolate)
        found = fit.quantile(probs, interpolate=interpolate)
        assert ((first <= found + 1e-6) & (found <= last + 1e-6)).all()


@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
@settings(max_examples=60)
@given(tied_intervals())
def test_limits_of_any_windows_hold_the_estimate(data):
    check_limits(rs.fit_npmle(data))


@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
@settings(max_examples=40)
@given(tied_surveys())
def test_limits_of_any_survey_hold_the_estimate(data):
    table = {"exact": [0.5, 0.3], "year": [0.2, 0.2], "band": [0.2, 0.1], "none": [0.1, 0.4]}
    check_limits(rs.fit_npmle(data, rs.PiecewiseRecall([0, 2], table)))


@pytest.mark.parametrize("data", [status(500, 3), surveys.survey(200)], ids=["status", "recall"])
def test_a_quantiles_limits_are_where_the_cdfs_hold_it(data):
    fit = rs.fit_npmle(data)
    first, last = fit.quantile_ci(0.4, 0.9)
    low, high = fit.cdf_ci([first - 1e-7, first + 1e-7, last - 1e-7, last + 1e-7], 0.9)
    assert high[0] < 0.4 <= high[1]
    assert low[2] <= 0.4 < low[3]


def test_counts_threads_and_shapes():
    data, model = surveys.survey(150), rs.PiecewiseRecall(KNOTS)
    counts = np.random.default_rng(0).integers(0, 4, 150)
    counted = rs.fit_npmle(rebuilt(data, counts=counts), model)
    copied = rs.fit_npmle(rebuilt(data, np.repeat(np.arange(150), counts)), model)
    times = [[11, 12], [np.nan, -1], [-INF, INF]]
    limits = counted.cdf_ci(times, workers=1)
    assert_allclose(limits, copied.cdf_ci(times), atol=1e-4)
    assert_array_equal(limits, counted.cdf_ci(times, workers=3))
    for side in limits:
        assert_array_equal(side[1:], [[np.nan, 0], [0, 1]])


@pytest.mark.parametrize("step", [None, 1 / 12, 1], ids=["any age", "months", "years"])
def test_limits_for_status_data_cover(step):
    runs = 1000
    limits = np.array([rs.fit_npmle(status(1000, run, step)).cdf_ci(13) for run in range(runs)])
    covered = np.mean((limits[:, 0] <= 0.5) & (limits[:, 1] >= 0.5))
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / runs))


def test_under_a_design_exact_times_have_the_limits_of_their_effective_size():
    rng, psu = np.random.default_rng(0), np.arange(2000) % 50
    times = rng.normal(size=2000) + rng.normal(0, 0.5, 50)[psu]
    fit = rs.turnbull(times, times, design=rs.Design(psu=psu))
    stderr = (np.bincount(psu, times <= fit.median()) / 40).std(ddof=1) / np.sqrt(50)
    expected = 0.5 + stats.t.ppf([0.025, 0.975], 49) * stderr
    assert stderr > 2 * np.sqrt(0.25 / 2000)
    assert_allclose(fit.cdf_ci(fit.median()), expected, atol=0.002)


@pytest.mark.parametrize("view", ["as_status", "as_intervals"])
def test_a_design_of_equal_weights_changes_little(view):
    data = surveys.survey(1000)
    fits = (
        rs.fit_npmle(getattr(each, view)())
        for each in (data, rebuilt(data, design=rs.Design(np.ones(1000))))
    )
    assert_allclose(*(fit.cdf_ci([11, 12]) for fit in fits), atol=0.001)


def test_status_limits_cover_under_weights_that_follow_age():
    psu, covered = np.arange(600) % 40, []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        age = rng.uniform(0, 36, 600)
        event = 18 + 6 * (0.5 * rng.normal(size=40)[psu] + 0.75**0.5 * rng.normal(size=600))
        weights = rng.lognormal(0, 0.5, 40)[psu] * np.where(age > 12, 4, 1)
        data = rs.Intervals.from_status(age, event <= age, design=rs.Design(weights, psu=psu))
        fit = rs.fit_npmle(data, workers=1)
        low, high = fit.quantile_ci(0.5, workers=1)
        covered.append(low <= 18 <= high)
    assert 0.92 < np.mean(covered) < 0.99
    assert "likelihood-ratio limits" in fit.summary()


def test_what_is_refused(tmp_path):
    data = surveys.survey(100)
    designed = rs.fit_npmle(rebuilt(data, design=rs.Design(psu=np.ones(100))).as_status())
    with pytest.raises(rs.DataError, match="only one cluster"):
        designed.cdf_ci(12)
    assert "limits" not in designed.summary()
    with pytest.raises(ValueError, match='support="full"'):
        rs.fit_npmle(data, support="exact").quantile_ci(0.5)
    fit = rs.fit_npmle(data.as_status())
    with pytest.raises(ValueError, match="level"):
        fit.cdf_ci(12, 95)
    fit.save(tmp_path / "fit.json")
    loaded = rs.load(tmp_path / "fit.json")
    with pytest.raises(ValueError, match="needs the data"):
        loaded.cdf_ci(12)
    assert "90% likelihood-ratio limits" in loaded.summary(0.9)
    assert loaded.summary(0.9) == fit.summary(0.9)

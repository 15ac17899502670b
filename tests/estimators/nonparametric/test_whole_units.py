"""Answers in whole years or months, ends that differ by rounding, and the default pieces."""

import numpy as np
import pytest
import real_data
import surveys
from numpy.testing import assert_allclose, assert_array_equal
from plain_npmle import Plain
from surveys import rebuilt

import recallsurv as rs

INF = np.inf


def women(n, seed=0, completed=True, youngest=15):
    """First unions in completed years, forgotten more often as time passes."""
    rng = np.random.default_rng(seed)
    event, age = rng.lognormal(np.log(19.3), 0.22, n), rng.uniform(youngest, 50, n)
    forgot = rng.random(n) < 0.02 * (age - event)
    year = np.where(forgot | (event > age), np.nan, np.floor(event))
    if completed:
        return rs.Survey.from_completed_years(np.floor(age), event <= age, year)
    labels = np.select([event > age, forgot], ["not_yet", "none"], "year")
    return rs.Survey(age, labels, year, year + 1)


@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
@pytest.mark.parametrize("knots", [[0], [0, 11], [0, 10.6]])
def test_four_women(knots):
    data = rs.Survey.from_completed_years([30] * 4, [True] * 4, [18, 19, 19, 20])
    fit = rs.fit_npmle(data, rs.PiecewiseRecall(knots))
    assert fit.median() == 20
    assert fit.median(interpolate=True) == pytest.approx(19.5)
    assert fit.cdf_bounds(19.5) == pytest.approx((0.25, 0.75))
    assert "Recall probabilities" not in fit.summary()


@pytest.mark.parametrize("completed", [True, False])
def test_nothing_depends_on_where_in_the_year_a_knot_falls(completed):
    data, times = women(600, completed=completed), np.arange(15, 25, 0.25)

    def readings(knots):
        fit = rs.fit_npmle(data, rs.PiecewiseRecall(knots))
        boot = rs.bootstrap(fit, 5, times=times, rng=0)
        limits = [*fit.cdf_bounds(times), *boot.cdf_ci(), *fit.cdf_ci([19, 19.5])]
        return np.concatenate([*limits, boot.quantile_ci(0.5), [fit.loglik]])

    for knots in ([0, 5.1, 14.9], [0, 5.5, 14.3]):
        assert_array_equal(readings(knots), readings([0, 6, 15]))


@pytest.mark.parametrize("completed", [True, False])
def test_the_fit_is_the_plain_maximum_with_cuts_on_the_grid(completed):
    data, knots = women(300, completed=completed), [0, 5.3, 14.8]
    fit, plain = rs.fit_npmle(data, rs.PiecewiseRecall(knots)), Plain(data, knots)
    mass, table = plain.mass_of(fit), plain.table_of(fit.recall)
    assert plain.loglik(mass, table) == pytest.approx(fit.loglik, abs=1e-7)
    assert plain.gap(mass, table) < 1e-5


def test_the_grid_is_found_in_any_unit_and_to_six_decimals():
    data = women(500, youngest=25)
    years = rs.fit_npmle(data, rs.PiecewiseRecall([0, 10.6]))
    columns = (np.round(column / 12, 6) for column in (data.lower, data.upper))
    small = rs.Survey(np.round(data.age / 12, 6), data.recall, *columns)
    fit = rs.fit_npmle(small, rs.PiecewiseRecall([0, 10.6 / 12]))
    assert fit.loglik == pytest.approx(years.loglik, abs=1e-5)
    assert fit.median(interpolate=True) * 12 == pytest.approx(years.median(interpolate=True), 1e-5)


def test_a_row_that_counts_for_nothing_does_not_spoil_the_grid():
    data, model = women(300), rs.PiecewiseRecall([0, 10.6])
    columns = zip(
        (data.age, data.recall, data.lower, data.upper), (70.2, "year", 18.3, 18.4), strict=True
    )
    more = rs.Survey(*(np.append(*pair) for pair in columns), counts=[1] * 300 + [0])
    assert_allclose(rs.fit_npmle(more, model).mass, rs.fit_npmle(data, model).mass, atol=1e-9)


@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
@pytest.mark.parametrize("view", [lambda data: data, rs.Survey.as_binary])
def test_exact_answers_in_whole_years_get_no_cells_between_them(view):
    fine = surveys.survey(2000)
    upper = np.ceil(fine.upper)
    lower = np.where(fine.recall == "exact", upper, np.floor(fine.lower))
    data = view(rs.Survey(np.ceil(fine.age), fine.recall, lower, upper))
    knots = np.arange(32) * 0.375
    assert not np.mod(rs.innermost_intervals(data, rs.PiecewiseRecall(knots)).upper[:-1], 1).any()
    many, few = (rs.fit_npmle(data, rs.PiecewiseRecall(k)) for k in (knots, np.arange(13)))
    assert many.loglik == pytest.approx(few.loglik, abs=1e-4)


@pytest.mark.parametrize("completed", [True, False])
def test_interpolation_runs_across_the_year_that_interviews_divide(completed):
    data = women(2000, completed=completed)
    for fit in rs.fit_npmle(data), rs.fit_npmle(data.as_intervals()):
        years, probs = np.arange(40), [0.25, 0.5, 0.75]
        assert np.mod(fit.upper[(fit.upper > 16) & (fit.upper < 24)], 1).any()
        counts = np.round(1e9 * np.diff(fit.cdf(np.append(years, np.inf))))
        by_year = rs.turnbull(years, np.append(years[1:], np.inf), counts=counts)
        expected = by_year.quantile(probs, interpolate=True)
        assert_allclose(fit.quantile(probs, interpolate=True), expected)
        assert f"{expected[1]:.5g}" in fit.summary()


def test_a_resample_of_whole_years_is_read_as_a_fresh_fit():
    from surveys import rows_of_resample

    data, model = women(400), rs.PiecewiseRecall([0, 10.6])
    boot = rs.bootstrap(rs.fit_npmle(data, model), 9, times=[19, 19.5], rng=3)
    fresh = [rs.fit_npmle(rebuilt(data, rows_of_resample(data, 3, i)), model) for i in range(9)]

    def limits(read):
        return np.quantile([read(fit) for fit in fresh], [0.1, 0.9], axis=0, method="weibull")

    inner = limits(lambda fit: fit.median(interpolate=True))
    assert_allclose(boot.quantile_ci(0.5, 0.8, interpolate=True), inner, atol=1e-5)
    low, high = limits(lambda fit: np.floor(fit.median(interpolate=True)))
    assert boot.quantile_ci(0.5, 0.8) == pytest.approx((low, high + 1))
    ends = rs.bootstrap(rs.fit_npmle(data, model), 9, times=[19, 20], rng=3)
    assert_allclose(ends.cdf, [fit.cdf([19, 20]) for fit in fresh], atol=1e-6)
    at_19, at_20 = np.transpose(ends.cdf_ci(0.8))
    assert_allclose(boot.cdf_ci(0.8), [[at_19[0]] * 2, [at_19[1], at_20[1]]], atol=1e-6)
    horizons = [5, 19, 22.3, 40]
    means = limits(lambda fit: fit.restricted_mean(horizons))
    assert_allclose(boot.restricted_mean_ci(horizons, 0.8), means, atol=0.01)


def test_groups_lead_with_interpolated_medians():
    data = women(800, youngest=25)
    result = rs.compare_groups(data, np.arange(800) % 2, n_resamples=40, rng=0)
    first, second = (fit.median(interpolate=True) for fit in result.fits.values())
    assert "interpolated median" in result.summary()
    assert f"{second - first:.5g}" in result.summary()
    difference = result.difference(1, 0)
    inner, outer = difference.median_ci(interpolate=True), difference.median_ci()
    assert outer.low < inner.low < second - first < inner.high < outer.high


def test_the_dhs_median():
    table = real_data.frame("dhs_model_women").query("v012 >= 25")
    data = rs.Survey.from_completed_years(
        table.v012, table.v511.notna(), table.v511, design=rs.Design(table.v005)
    )
    for model in (None, rs.PiecewiseRecall([0, 10.6]), rs.PiecewiseRecall([0, 5.2, 13.3])):
        fit, years = rs.fit_npmle(data, model), np.arange(50)
        assert np.interp(0.5, fit.cdf(years), years) == pytest.approx(18.158, abs=5e-4)
        assert fit.median(interpolate=True) == pytest.approx(18.158, abs=5e-3)  # along a cubic


@pytest.mark.parametrize("copies", [1, 20_000], ids=["sorted", "looked up"])
def test_ends_that_differ_by_rounding_are_one_end(copies):
    def fit(lower, upper):
        return rs.turnbull(np.tile(lower, copies), np.tile(upper, copies))

    months = np.array([7, 8])
    assert_allclose(fit(months / 12, months / 12 + 1 / 12).mass, [0.5, 0.5])
    assert fit([0.1 + 0.2, 0.3, 1], [0.1 + 0.2, INF, 1]).sf(0.5) == pytest.approx(2 / 3)
    assert fit([0, 0.3], [0.3, 1]).cdf_bounds(0.1 + 0.2) == pytest.approx((0.5, 0.5))
    narrow = fit([0.3, 0.5], [0.1 + 0.2, 1])
    assert_allclose([narrow.lower, narrow.upper, narrow.mass], [[0.3, 0.5], [0.3, 1], [0.5, 0.5]])


def test_times_far_from_zero_stay_apart():
    times = 1.7e12 + np.arange(50.0)
    assert_array_equal(rs.turnbull(times, times).upper, times)


def test_default_pieces_grow_with_the_dated_answers():
    data = surveys.survey(1000)
    pieces = [
        len(rs.fit_npmle(rebuilt(data, counts=np.full(1000, copies))).recall.knots)
        for copies in (1, 3, 30, 300)
    ]
    assert pieces[0] == pieces[1] == 4 < pieces[2] < pieces[3]


def test_default_knots_are_a_whole_unit_apart():
    data = women(1000)
    knots = rs.fit_npmle(rs.Survey.from_completed_years(*young())).recall.knots
    assert (np.diff(np.ceil(knots)) >= 1).all()
    assert len(knots) < len(rs.fit_npmle(data).recall.knots)


def young():
    rng = np.random.default_rng(0)
    event, age = rng.normal(13, 0.7, 500), rng.uniform(11, 15, 500)
    year = np.where((event > age) | (rng.random(500) < 0.2), np.nan, np.floor(event))
    return np.floor(age), event <= age, year

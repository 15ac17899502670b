"""The nonparametric fit: small cases worked by hand, and properties against the plain EM."""

import os
import subprocess
import sys

import numpy as np
import pytest
import surveys
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain_npmle import Plain
from scipy import stats
from surveys import KNOTS, rebuilt, tied_intervals, tied_surveys

import recallsurv as rs

INF = np.inf
SMALL_KNOTS = [0.0, 2.0, 5.0]
tiny_data = pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")


@pytest.mark.parametrize(
    ("windows", "cells", "mass"),
    [
        ([(0, 1), (1, 2)], [(0, 1), (1, 2)], [1 / 2, 1 / 2]),
        ([(2, 2)] + [(3, 3)] * 5 + [(1, 3)] * 5, [(2, 2), (3, 3)], [1 / 6, 5 / 6]),
        ([(1, 5), (2, INF)], [(2, 5)], [1]),
        ([(-INF, -2), (-1, 0), (1, 2)], [(-INF, -2), (-1, 0), (1, 2)], [1 / 3] * 3),
        ([(1, 1), (2, INF), (3, 3), (4, 4)], [(1, 1), (3, 3), (4, 4)], [1 / 4, 3 / 8, 3 / 8]),
        ([(1, 1), (1, 2), (-INF, INF)], [(1, 1), (1, 2)], [1 / 2, 1 / 2]),
        ([(-0.0, 0.0), (0, 0), (0, 1e-300)], [(0, 0), (0, 1e-300)], [2 / 3, 1 / 3]),
        ([(0, 1), (1, 1 + 2e-16), (1, 1 + 5e-16)], [(1, 1)], [1]),
        ([(0, 1), (1, 1 + 2e-11), (1, 1 + 5e-11)], [(0, 1), (1, 1 + 2e-11)], [1 / 3, 2 / 3]),
    ],
)
def test_small_cases(windows, cells, mass):
    fit = rs.turnbull(*np.array(windows).T)
    assert list(zip(fit.lower, fit.upper, strict=True)) == cells
    assert_allclose(fit.mass, mass, atol=1e-8)
    assert fit.converged
    assert fit.recall is None


def test_curves_of_exact_times_are_the_empirical_ones():
    fit = rs.turnbull([3, 1, 4, 2], [3, 1, 4, 2])
    assert_allclose(fit.cdf([0, 1, 2.5, 4, np.nan]), [0, 0.25, 0.5, 1, np.nan])
    assert fit.sf(4) == 0
    assert_array_equal(fit.quantile([0, 0.25, 0.26, 0.5, 1]), [1, 1, 2, 2, 4])
    assert (fit.median(), fit.mean()) == pytest.approx((2, 2.5))
    assert fit.cdf_bounds(2) == pytest.approx((0.5, 0.5))
    assert fit.to_frame()["cdf"].tolist() == pytest.approx([0.25, 0.5, 0.75, 1])


def test_bounds_show_what_a_cell_leaves_open():
    fit = rs.turnbull([1, 2], [5, INF])
    assert_array_equal(fit.cdf_bounds([2, 3, 5]), [[0, 0, 1], [0, 1, 1]])


def test_mass_past_the_last_answer_has_no_mean():
    fit = rs.turnbull([1, 2], [1, INF])
    assert fit.quantile(0.9) == INF
    with pytest.warns(rs.IdentifiabilityWarning, match="open end"):
        assert np.isnan(fit.mean())


def test_right_censored_data_give_kaplan_meier():
    rng = np.random.default_rng(0)
    event, leaves = rng.integers(1, 900, (2, 50_000))
    time, censored = np.minimum(event, leaves), leaves < event
    peer = stats.ecdf(stats.CensoredData.right_censored(time, censored)).cdf
    fit = rs.turnbull(time, np.where(censored, INF, time))
    assert_allclose(fit.cdf(peer.quantiles), peer.probabilities, atol=1e-7)


def test_status_data_need_no_iteration():
    data = surveys.survey(1000).as_status()
    fit = rs.fit_npmle(data)
    plain = Plain(data)
    assert fit.n_iter == 0
    assert plain.gap(plain.mass_of(fit), plain.table_of(None)) < 1e-8


def check_against_plain(fit, plain, **em_options):
    mass, table = plain.mass_of(fit), plain.table_of(fit.recall)
    assert fit.converged
    assert fit.mass.sum() == pytest.approx(1, abs=1e-12)
    assert plain.loglik(mass, table) == pytest.approx(fit.loglik, abs=1e-7)
    if not np.isnan(table).any():
        assert plain.gap(mass, table) <= 1.1e-8 * plain.counts.sum()
        assert plain.em(20, table, mass, **em_options)[0] <= fit.loglik + 1e-6
    return table


@tiny_data
@given(tied_intervals())
def test_turnbull_is_the_plain_maximum(data):
    fit, plain = rs.fit_npmle(data), Plain(data)
    check_against_plain(fit, plain)
    assert fit.loglik >= plain.em(200)[0] - 1e-6


@tiny_data
@given(tied_surveys(), st.booleans())
def test_recall_npmle_is_the_plain_maximum(data, monotone):
    fit = rs.fit_npmle(data, rs.PiecewiseRecall(SMALL_KNOTS, monotone=monotone))
    plain = Plain(data, SMALL_KNOTS)
    check_against_plain(fit, plain, monotone=monotone)
    if monotone:
        none = (fit.recall.probabilities or {}).get("none", np.zeros(1))
        assert (np.diff(none[~np.isnan(none)]) >= 0).all()
    else:
        assert fit.loglik >= plain.em(100)[0] - 1e-6


@tiny_data
@given(tied_surveys())
def test_a_fixed_table_is_kept(data):
    table = {
        "exact": [0.5, 0.3, 0.1],
        "year": [0.2] * 3,
        "band": [0.2, 0.1, 0.1],
        "none": [0.1, 0.4, 0.6],
    }
    model = rs.PiecewiseRecall(SMALL_KNOTS, table)
    fit, plain = rs.fit_npmle(data, model), Plain(data, SMALL_KNOTS)
    assert fit.recall == model
    fixed = check_against_plain(fit, plain, fixed=True)
    assert fit.loglik >= plain.em(100, fixed, fixed=True)[0] - 1e-6


@pytest.mark.parametrize("monotone", [False, True])
@pytest.mark.parametrize("ages", [(8, 21), range(8, 22)], ids=["any age", "whole years"])
def test_a_survey_of_real_size_is_the_plain_maximum(ages, monotone):
    data, knots = surveys.survey(150, 3, ages=ages), np.arange(0.0, 12, 2)
    fit, plain = (
        rs.fit_npmle(data, rs.PiecewiseRecall(knots, monotone=monotone)),
        Plain(data, knots),
    )
    check_against_plain(fit, plain, monotone=monotone)
    assert fit.loglik >= plain.em(60, monotone=monotone)[0]


def test_some_labels_can_be_fixed():
    data = surveys.survey(500)
    free = rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS))
    held = rs.fit_npmle(
        data, rs.PiecewiseRecall(KNOTS, {"none": free.recall.probabilities["none"]})
    )
    assert held.loglik == pytest.approx(free.loglik, abs=1e-6)
    worse = rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS, {"none": [0.3] * 4}))
    assert worse.loglik < free.loglik - 5
    assert_allclose(sum(worse.recall.probabilities.values()), 1)


def test_one_piece_is_turnbull_times_a_multinomial():
    data = surveys.survey(400)
    fit, turnbull = rs.fit_npmle(data, rs.PiecewiseRecall([0])), rs.fit_npmle(data.as_intervals())
    answers = np.unique(data.recall[data.recall != "not_yet"], return_counts=True)[1]
    assert fit.loglik == pytest.approx(turnbull.loglik + answers @ np.log(answers / answers.sum()))


@tiny_data
@given(
    st.one_of(tied_intervals(), tied_surveys()),
    st.sampled_from([1, 12, 365.25, 1 / 12]),
    st.randoms(),
)
def test_order_unit_and_counts_change_nothing(data, unit, random):
    def fit_in(data, unit):
        model = rs.PiecewiseRecall(np.multiply(SMALL_KNOTS, unit))
        return rs.fit_npmle(data, model if isinstance(data, rs.Survey) else None)

    rows = np.repeat(np.arange(len(data)), data.counts).tolist()
    random.shuffle(rows)
    fit, other = fit_in(data, 1), fit_in(rebuilt(data, rows, unit), unit)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    if isinstance(data, rs.Intervals):
        assert_allclose(other.cdf(fit.upper * unit), fit.cdf(fit.upper), atol=1e-6)


@pytest.mark.parametrize("knots", [np.multiply(KNOTS, 12), None], ids=["given", "default"])
def test_whole_months_give_the_same_fit_in_any_unit(knots):
    fine = surveys.survey(3000)
    exact, upper = fine.recall == "exact", np.ceil(fine.upper * 12)
    lower = np.where(exact, upper, np.floor(fine.lower * 12))
    months = rs.Survey(np.ceil(fine.age * 12), fine.recall, lower, upper)
    fit = rs.fit_npmle(months, rs.PiecewiseRecall(knots))
    for unit in (1 / 12, 30.4375):
        model = rs.PiecewiseRecall(None if knots is None else knots * unit)
        other = rs.fit_npmle(rebuilt(months, unit=unit), model)
        assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
        assert other.median() == pytest.approx(fit.median() * unit)


def test_a_row_with_count_zero_is_no_row():
    data = surveys.survey(200)
    counts = (data.recall != "year") & (np.arange(200) % 3 > 0)
    fit, without = rs.fit_npmle(rebuilt(data, counts=counts)), rs.fit_npmle(data.subset(counts))
    assert_array_equal(fit.upper, without.upper)
    assert_allclose(fit.mass, without.mass, atol=1e-8)
    assert list(fit.recall.probabilities) == ["exact", "month", "none"]


@pytest.mark.parametrize("make", [surveys.survey, surveys.visits])
def test_a_large_fit_has_the_same_bits_on_any_threads_and_finds_the_truth(make):
    data = make(120_000)
    model = rs.PiecewiseRecall(np.arange(12)) if isinstance(data, rs.Survey) else None
    fit, other = (rs.fit_npmle(data, model, workers=workers) for workers in (1, 3))
    assert fit.converged
    assert (fit.loglik, fit.mass.tobytes()) == (other.loglik, other.mass.tobytes())
    ages = np.arange(9, 15)
    assert_allclose(fit.cdf(ages), stats.weibull_min(10, scale=12).cdf(ages), atol=0.015)


def test_a_large_fit_meets_the_conditions_for_a_maximum_by_plain_sums():
    data, knots = surveys.survey(100_000, 3), np.array([0, 1.5, 3, 5, 8])
    fit = rs.fit_npmle(data, rs.PiecewiseRecall(knots), workers=2)
    windows, cdf = data.as_intervals(), np.r_[0, np.cumsum(fit.mass)]
    lower = np.where(windows.lower == windows.upper, np.nextafter(data.lower, 0), windows.lower)
    cuts = np.c_[np.full(len(data), INF), data.age[:, None] - knots[1:], np.full(len(data), -INF)]
    ends = np.searchsorted(fit.upper, cuts.clip(lower[:, None], windows.upper[:, None]), "right")
    factors = np.ones((len(data), len(knots)))
    for label, chances in fit.recall.probabilities.items():
        factors[data.recall == label] = chances
    probability = (factors * (cdf[ends[:, :-1]] - cdf[ends[:, 1:]])).sum(axis=1)
    change, slope = np.zeros(len(cdf)), factors / probability[:, None]
    np.add.at(change, ends[:, 1:], slope)
    np.add.at(change, ends[:, :-1], -slope)
    assert len(fit.mass) > 12_000  # so that every pass is halved
    assert np.log(probability).sum() == pytest.approx(fit.loglik, abs=1e-5)
    assert_allclose(np.cumsum(change)[:-1], len(data), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(40))
def test_recall_sums_to_one_after_wild_steps(seed):
    """A narrow law, uneven weights and a tolerance near rounding leave the table ill-determined."""
    rng, n = np.random.default_rng(seed), 3000
    event, age = rng.normal(12, 0.05, n), rng.uniform(7, 21, n)
    label = rng.choice(["exact", "month", "year", "none"], n, p=[0.5, 0.001, 0.059, 0.44])
    width = np.select([label == "month", label == "year"], [1 / 12, 1], 0)
    lower, label = event - width * rng.random(n), np.where(event > age, "not_yet", label)
    data = rs.Survey(age, label, lower, lower + width, design=rs.Design(rng.lognormal(0, 3, n)))
    fit = rs.fit_npmle(data, rs.PiecewiseRecall([0, 3, 6]), tol=1e-14, max_iter=100)
    assert_allclose(sum(fit.recall.probabilities.values()), 1, rtol=1e-12)


def test_a_fit_without_vector_instructions_agrees():
    code = (
        "import recallsurv as rs; fit = rs.fit_npmle(rs.datasets.example());"
        "print(fit.loglik, *fit.cdf([10, 12, 14]))"
    )
    environment = {**os.environ, "RECALLSURV_SIMD": "scalar"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    fit = rs.fit_npmle(rs.datasets.example())
    expected = [fit.loglik, *fit.cdf([10, 12, 14])]
    assert_allclose(np.array(printed.split(), float), expected, rtol=0, atol=1e-7)


def test_sorting_survives_outliers_clusters_and_ties():
    rng = np.random.default_rng(0)
    parts = [rng.normal(size=40_000), 1 + rng.integers(0, 50, 30_000) * 2e-12, np.full(20_000, 7.0)]
    times = rng.permutation(np.concatenate([*parts, 10 ** rng.uniform(-300, 300, 3000), [-1e308]]))
    fit, (values, counts) = rs.turnbull(times, times), np.unique(times, return_counts=True)
    assert_array_equal(fit.upper, values)
    assert_allclose(fit.mass, counts / len(times), rtol=1e-7)


def test_weights_over_twelve_orders_of_magnitude_converge():
    data = surveys.survey(2000)
    counts = np.floor(10 ** np.random.default_rng(0).uniform(0, 12, 2000))
    assert rs.fit_npmle(rebuilt(data, counts=counts), rs.PiecewiseRecall(KNOTS)).converged


def test_many_knots_without_exact_answers_converge():
    model = rs.LogisticRecall(
        {"year": -0.5, "none": -2}, {"year": 0.1, "none": 0.4}, reference="month"
    )
    fit = rs.fit_npmle(
        surveys.survey(2000, recall=model), rs.PiecewiseRecall(np.arange(32) * 0.375)
    )
    assert fit.converged
    assert fit.n_iter < 100


def test_the_amle_is_the_plain_maximum_on_exact_ages():
    data = surveys.survey(150, 5)
    exact = data.lower[data.recall == "exact"]
    windows = data.as_intervals()
    holds_one = ((windows.lower[:, None] < exact) & (exact <= windows.upper[:, None])).any(axis=1)
    holds_one |= data.recall == "exact"
    model = rs.PiecewiseRecall(KNOTS)
    assert f"for {(~holds_one).sum()} rows" in rs.fit_npmle(data, model, support="exact").summary()

    data = data.subset(holds_one)
    fit, plain = rs.fit_npmle(data, model, support="exact"), Plain(data, np.array(KNOTS, float))
    assert_array_equal(fit.lower, np.sort(exact))
    start = np.isin(plain.times, exact) / len(exact)
    assert fit.loglik == pytest.approx(plain.em(400, mass=start)[0], abs=1e-5)
    free = rs.fit_npmle(data, model)
    assert fit.loglik <= free.loglik + free.gap + free.recall_gap


def test_stopping_early_is_reported_and_the_gap_bounds_the_shortfall():
    data = surveys.visits(500)
    with pytest.warns(rs.ConvergenceWarning, match="after 2 steps") as caught:
        early = rs.fit_npmle(data, max_iter=2)
    assert caught[0].filename == __file__
    assert not early.converged
    assert 0 < rs.fit_npmle(data).loglik - early.loglik <= early.gap


@pytest.mark.parametrize(
    ("data", "knots", "message"),
    [
        (rs.Survey([8, 9], ["not_yet"] * 2), None, "Nobody has had the event"),
        (rs.Survey([8, 9], ["none"] * 2), None, "nobody dates it"),
        (rs.Intervals.from_status([1, 2, 3, 4], [0, 0, 1, 1]), None, "separate perfectly"),
        (rs.Intervals([np.nan], [np.nan]), None, "say nothing"),
        (surveys.survey(200), [0, 3, 50], r"recall piece \[50, inf\)"),
    ],
)
def test_data_without_an_estimate_are_flagged(data, knots, message):
    with pytest.warns(rs.IdentifiabilityWarning, match=message):
        fit = rs.fit_npmle(data, knots and rs.PiecewiseRecall(knots))
    assert "Note:" in fit.summary()
    if knots:
        assert np.isnan(fit.recall.probabilities["none"]).tolist() == [False, False, True]
    else:
        with pytest.raises(ValueError, match="no estimate to bootstrap"):
            rs.bootstrap(fit)


def test_an_answer_that_a_fixed_table_forbids_is_an_error():
    data = rs.Survey([9, 9, 9], ["exact", "none", "exact"], [8, None, 2])
    with pytest.raises(rs.DataError, match="no chance in 1 row: row 2"):
        rs.fit_npmle(data, rs.PiecewiseRecall([0, 5], {"none": [0.5, 1]}))


def test_bad_arguments():
    data = surveys.survey(30)
    with pytest.raises(TypeError, match="PiecewiseRecall"):
        rs.fit_npmle(data, rs.LogisticRecall())
    with pytest.raises(ValueError, match="needs a Survey"):
        rs.fit_npmle(data.as_status(), rs.PiecewiseRecall())
    for name, value in (("tol", 0), ("support", "all"), ("workers", 0), ("max_iter", -1)):
        with pytest.raises(ValueError, match=name):
            rs.fit_npmle(data, **{name: value})


def test_the_summary_shows_the_knots_and_escapes_labels():
    data = surveys.survey(300)
    labels = np.where(data.recall == "year", "<b>year", data.recall)
    fit = rs.fit_npmle(rs.Survey(data.age, labels, data.lower, data.upper))
    assert len(fit.recall.knots) == 4
    assert f"{fit.recall.knots[1]:.5g}" in fit.summary()
    assert "<b>" not in fit._repr_html_()
    assert "&lt;b&gt;year" in fit._repr_html_()

import pickle

import numpy as np
import pytest
import real_data
from scipy import integrate, stats

import recallsurv as rs
from recallsurv._inference.checks import goodness_cells as _goodness_cells
from recallsurv._inference.checks.goodness import _excess_variance, _scaled
from recallsurv._inference.checks.goodness_cells import (
    Answer,
    merge_answers,
    possible_answers,
    resolvable,
)
from recallsurv._inference.checks.redraw import redraw

WEIBULL = stats.weibull_min(10, scale=12)
FADING = rs.LogisticRecall(
    {"month": -1, "year": -2, "none": -2}, {"month": 0.1, "year": 0.3, "none": 0.6}
)


def survey(n, rng, recall=FADING, distribution=WEIBULL, ages=(7, 21), **options):
    return rs.simulate(n, distribution, recall, ages=ages, rng=rng, **options)


def rebuilt(data, unit=1, **options):
    return rs.Survey(data.age * unit, data.recall, data.lower * unit, data.upper * unit, **options)


def completed_years(n, seed):
    rng = np.random.default_rng(seed)
    age, event = rng.integers(7, 21, n), WEIBULL.rvs(n, random_state=rng)
    occurred = event <= age + 0.5
    recalled = np.where(occurred & (rng.random(n) < 0.7), np.floor(event), np.nan)
    return rs.Survey.from_completed_years(age, occurred, recalled)


@pytest.fixture(scope="module")
def fit():
    return rs.fit_parametric(survey(600, 1))


def test_counts_match_adaptive_quadrature():
    data = survey(300, 2, ages=[12, 13, 16])
    fit = rs.fit_parametric(data)
    test = rs.goodness_of_fit(fit, ages=[13], event_ages=[11.7], min_expected=1e-9)
    table = test.to_frame().set_index(["age", "answer"])
    density = fit.distribution.pdf

    def chance(label, age, low, high):
        def integrand(t):
            return density(t) * fit.recall.probabilities_at(age - t)[label]

        return integrate.quad(integrand, low, min(high, age))[0]

    young = {age: (data.age == age).sum() for age in (12, 13)}
    for name, label, low, high in [
        ("exact up to 11.7", "exact", 0, 11.7),
        ("month over 11.7", "month", 11.7, 99),
        ("none", "none", 0, 99),
    ]:
        expected = sum(n * chance(label, age, low, high) for age, n in young.items())
        assert table.loc[("up to 13", name), "expected"] == pytest.approx(expected, rel=1e-6)

    years = (data.recall == "year") & (data.age == 16)
    windows = list(zip(data.lower[years], data.upper[years], strict=True))
    assert any(low < 11.7 < high for low, high in windows)
    shared = sum(
        chance("year", 16, low, np.clip(11.7, low, high)) / chance("year", 16, low, high)
        for low, high in windows
    )
    assert table.loc[("over 13", "year up to 11.7"), "observed"] == pytest.approx(shared, rel=1e-6)
    assert (test.observed.sum(), test.expected.sum()) == pytest.approx((300, 300))


def test_complete_data_give_the_textbook_statistic():
    n, cuts = 20_000, np.array([0.5, 1.0, 2.0])
    times = np.random.default_rng(3).exponential(size=n)
    fit = rs.fit_parametric(rs.Survey(np.full(n, 60), ["exact"] * n, times), "exponential")
    z = np.append(0, cuts) / times.mean()
    chance = -np.diff(np.append(np.exp(-z), 0))
    slope = -np.diff(
        np.append(z * np.exp(-z), 0)
    )  # in the log of the scale, whose information is 1
    observed = np.bincount(np.searchsorted(cuts, times))
    pearson = ((observed - n * chance) ** 2 / (n * chance)).sum()
    correction = (observed @ (slope / chance)) ** 2 / (n * (1 - slope @ (slope / chance)))

    test = rs.goodness_of_fit(fit, event_ages=cuts)
    assert (test.df, test.pearson.df) == (3, 2)
    assert test.pearson.statistic == pytest.approx(pearson, rel=1e-6)
    # The information within cells is estimated from the rows, to about 5% here.
    assert test.statistic - pearson == pytest.approx(correction, rel=0.15)


def test_grouped_status_data_need_no_correction():
    ages, asked = np.arange(9.0, 15), np.full(6, 400)
    done = np.random.default_rng(4).binomial(asked, stats.norm.cdf(ages, 11.5, 1.5))
    fit = rs.fit_parametric(rs.Intervals.from_status_counts(ages, asked, done), "normal")
    chance = fit.cdf(ages)
    pearson = ((done - asked * chance) ** 2 / (asked * chance * (1 - chance))).sum()
    test = rs.goodness_of_fit(fit, ages=ages[:-1])
    assert (test.statistic, test.pearson.statistic) == pytest.approx((pearson, pearson), rel=1e-6)
    assert test.df == test.pearson.df == 4
    assert set(test.to_frame()["answer"]) == {"not_yet", "occurred"}


def regression(seed):
    x = np.random.default_rng([seed, 1]).normal(size=400)

    def events(n, rng):
        return WEIBULL.rvs(n, random_state=rng) * np.exp(0.05 * x)

    data = survey(400, seed, rs.ExponentialRecall(5), events, covariates={"x": x})
    return rs.fit_parametric(data, recall=rs.ExponentialRecall(), formula="x", workers=1)


def wide_windows(seed):
    """Most windows straddle a cut."""
    recall = rs.PiecewiseRecall([0, 4], {"band": [0.8, 0.5], "none": [0.2, 0.5]})
    data = survey(400, seed, recall, widths={"band": 1.5})
    return rs.fit_parametric(data, recall=rs.PiecewiseRecall([0, 4]), workers=1)


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: rs.fit_parametric(survey(300, seed), workers=1),
        lambda seed: rs.fit_parametric(survey(800, seed).as_status(), workers=1),
        regression,
        wide_windows,
    ],
    ids=["partial", "status", "regression", "wide windows"],
)
def test_size_under_the_true_model(make):
    runs = 150
    pvalues = np.array([rs.goodness_of_fit(make(seed), workers=1).pvalue for seed in range(runs)])
    assert abs((pvalues < 0.05).mean() - 0.05) < 3 * np.sqrt(0.05 * 0.95 / runs)
    assert abs(pvalues.mean() - 0.5) < 3 * np.sqrt(1 / 12 / runs)


def test_the_variance_of_shared_windows_follows_the_expected_counts():
    shares, expected = np.array([[0.5, 0.5, 0], [0.8, 0.2, 0]]), np.array([6.0, 7, 5])
    few, many = (_scaled(n * shares.T @ shares, expected) for n in (5, 20))
    np.testing.assert_allclose(few.sum(axis=1), expected)
    np.testing.assert_allclose(few, many, rtol=0.05)
    np.testing.assert_allclose(_scaled(np.diag([9.0, 0, 2]), expected), np.diag(expected))


def test_classes_are_no_narrower_than_the_windows_across_them():
    cuts, starts = np.array([10.0, 11, 12, 13]), np.array([9.0, 10, 12])
    assert resolvable(cuts, starts, starts + 1, np.ones(3)).tolist() == [10, 11, 12, 13]
    assert resolvable(cuts, starts + 0.5, starts + 1.5, np.ones(3)).tolist() == [10, 12]


def test_power_against_a_wrong_family():
    lognormal = stats.lognorm(0.12, scale=11.5)
    fits = [rs.fit_parametric(survey(2000, seed, FADING, lognormal)) for seed in range(10)]
    assert sum(rs.goodness_of_fit(fit).pvalue < 0.05 for fit in fits) >= 8


def test_counts_units_blocks_and_threads_change_nothing(monkeypatch):
    data = survey(250, 5)
    counts = np.random.default_rng(5).integers(0, 4, len(data))
    repeated = rebuilt(data)._take(np.repeat(np.arange(len(data)), counts))
    expected = rs.goodness_of_fit(rs.fit_parametric(repeated), workers=1)
    monkeypatch.setattr(_goodness_cells, "_NUMBERS_AT_ONCE", 5000)
    test = rs.goodness_of_fit(rs.fit_parametric(rebuilt(data, 365.25, counts=counts)), workers=3)
    assert test.df == expected.df
    assert test.statistic == pytest.approx(expected.statistic, rel=1e-5)
    np.testing.assert_allclose(test.observed, expected.observed, rtol=1e-5)


def test_the_scale_of_a_covariate_changes_nothing():
    data, x = survey(500, 6), np.random.default_rng(60).normal(size=500)
    first, second = (
        rs.goodness_of_fit(
            rs.fit_parametric(rebuilt(data, covariates={"x": v}), formula="x", recall_formula="x")
        )
        for v in (x, 2000 + 10 * x)
    )
    assert first.statistic == pytest.approx(second.statistic, rel=1e-5)


def test_cuts_keep_completed_years_whole():
    test = rs.goodness_of_fit(rs.fit_parametric(completed_years(1000, 7)))
    np.testing.assert_allclose(test.observed, test.observed.round(), atol=1e-12)


@pytest.mark.parametrize("least", [5, 20])
def test_small_cells_are_merged(fit, least):
    test = rs.goodness_of_fit(fit, ages=8, event_ages=8, min_expected=least)
    assert test.expected.min() >= least
    assert (test.observed.sum(), test.expected.sum()) == pytest.approx((600, 600))


def test_neighbouring_event_ages_merge_before_kinds_of_answer():
    answers = possible_answers({"exact": [1, 2], "year": [1, 2], "none": []})
    assert answers[1] == Answer("exact", -np.inf, 1)
    expected = np.array([0.5, 2, 4, 9, 1, 1, 1, 30])
    assert merge_answers(expected, answers, 5) == [[0, 1, 2, 4, 5, 6], [3], [7]]
    expected[0] = 2
    assert merge_answers(expected, answers, 5) == [[0, 4, 5, 6], [1, 2], [3], [7]]


@pytest.mark.parametrize("status", [False, True])
def test_bootstrap_pvalue_is_seeded_and_near_the_chi_square(status):
    data = survey(400, 8)
    fit = rs.fit_parametric(data.as_status() if status else data.as_binary())
    test = rs.goodness_of_fit(fit, n_resamples=100, rng=1)
    assert abs(test.bootstrap_pvalue - test.pvalue) < 3 * np.sqrt(0.25 / 100)
    assert "of 100 resamples" in test.summary()
    first, second = (rs.goodness_of_fit(fit, n_resamples=9, rng=2, workers=w) for w in (1, 2))
    assert first.bootstrap_pvalue == second.bootstrap_pvalue
    assert rs.goodness_of_fit(fit).bootstrap_pvalue is None


def test_bootstrap_rejects_a_wrong_family(fit):
    wrong = rs.fit_parametric(fit.data, "exponential", rs.PiecewiseRecall([0, 4]))
    assert rs.goodness_of_fit(wrong, n_resamples=19, rng=1).bootstrap_pvalue == 1 / 20


def test_resamples_keep_the_ages_and_the_kind_of_window(fit):
    months = redraw(rs.fit_parametric(rebuilt(fit.data, 12)))(np.random.default_rng(1))
    np.testing.assert_array_equal(months.age, 12 * fit.data.age)
    assert np.median((months.upper - months.lower)[months.recall == "year"]) == pytest.approx(12)
    years = redraw(rs.fit_parametric(completed_years(300, 1)))(np.random.default_rng(1))
    starts = years.lower[years.recall == "year"]
    np.testing.assert_array_equal(starts, starts.round())


def test_failed_resamples_are_counted():
    data = survey(200, 9, rs.ExponentialRecall(5), stats.weibull_min(2.5, scale=12))
    with pytest.warns(rs.ConvergenceWarning, match="before birth"):
        test = rs.goodness_of_fit(rs.fit_parametric(data, "normal"), n_resamples=10, rng=1)
    assert test.n_failed > 0


def test_the_published_verdict_on_kolkata():
    """Mirzaei Salehabadi, Sengupta and Ghosal (2021) found no violation, with these cuts."""
    fit = rs.fit_parametric(real_data.kolkata())
    assert rs.goodness_of_fit(fit, ages=[14], event_ages=[11.84]).pvalue > 0.05


def test_refusals(fit):
    data = fit.data
    with pytest.raises(TypeError, match="the result of a fit"):
        rs.goodness_of_fit(data)
    with pytest.raises(rs.DataError, match="current-status"):
        rs.goodness_of_fit(rs.fit_parametric(data.as_intervals()))
    with pytest.raises(ValueError, match="no event ages"):
        rs.goodness_of_fit(rs.fit_parametric(data.as_status()), event_ages=3)
    designed = rs.fit_parametric(rebuilt(data, design=rs.Design(np.ones(600))))
    with pytest.raises(ValueError, match="independent rows"):
        rs.goodness_of_fit(designed, n_resamples=9)
    with pytest.raises(ValueError, match="needs the data"):
        rs.goodness_of_fit(fit._replace(data=None))
    with pytest.warns(rs.IdentifiabilityWarning):
        nobody = rs.fit_parametric(rs.Survey([8, 9], ["not_yet"] * 2))
    with pytest.raises(ValueError, match="Nobody has had the event"):
        rs.goodness_of_fit(nobody)
    for options, message in [
        ({"min_expected": 1000}, "no degree of freedom"),
        ({"min_expected": 0}, "min_expected"),
        ({"ages": [14, 12]}, "increasing"),
        ({"ages": 0}, "at least 1"),
        ({"event_ages": [np.nan]}, "event_ages"),
        ({"ages": 100, "event_ages": 100}, "cells"),
        ({"n_resamples": -1}, "n_resamples"),
    ]:
        with pytest.raises(ValueError, match=message):
            rs.goodness_of_fit(fit, **options)


@pytest.mark.parametrize(("age", "event"), [(4, 3), (4, 2), (9, 5), (9, 6), (12, 3)])
def test_two_answers_leave_no_test(age, event):
    """Their information is singular, exactly or but for rounding."""
    fit = rs.fit_parametric(rs.Survey([age, age], ["not_yet", "exact"], [np.nan, event]))
    with pytest.raises(ValueError, match="no degree of freedom"):
        rs.goodness_of_fit(fit)


def test_an_answer_without_a_chance_is_named(fit):
    pieces = rs.fit_parametric(fit.data.as_binary(), recall=rs.PiecewiseRecall([0]))
    rounded = pieces._replace(_point=np.append(pieces._point[:2], [1.0, 0.0]))
    with pytest.raises(rs.DataError, match="rounds to 0") as caught:
        rs.goodness_of_fit(rounded)
    assert set(pieces.data.recall[caught.value.rows]) == {"none"}


def test_result_prints_and_pickles(fit):
    test = pickle.loads(pickle.dumps(rs.goodness_of_fit(fit)))
    assert f"on {test.df} df" in repr(test) and "plain Pearson" in repr(test)
    assert (test.to_frame()["residual"] ** 2).sum() == pytest.approx(test.pearson.statistic)
    with pytest.raises(AttributeError, match="immutable"):
        test.pvalue = 1


def test_the_variance_of_a_multinomial_chi_square():
    """Against every outcome of 12 people in 3 cells."""
    chances, n = np.array([0.08, 0.22, 0.7]), 12
    counts = np.array([(a, b, n - a - b) for a in range(n + 1) for b in range(n + 1 - a)])
    pearson = ((counts - n * chances) ** 2 / (n * chances)).sum(axis=1)
    variance = stats.multinomial(n, chances).pmf(counts) @ (pearson - 2) ** 2
    contrasts = np.linalg.eigh(np.eye(3) - np.sqrt(np.outer(chances, chances)))[1][:, 1:]
    excess = _excess_variance(contrasts, np.ones(2), n * chances, [3])
    assert 4 + excess == pytest.approx(variance, rel=1e-10)


@pytest.mark.parametrize("status", [False, True])
def test_copies_within_clusters_add_nothing(status):
    data, rows = survey(1500, 11), np.repeat(np.arange(1500), 3)
    views = data, rebuilt(data._take(rows), design=rs.Design(psu=rows))
    cuts = {"ages": [10, 11, 12, 13]} if status else {"ages": [14], "event_ages": [11, 12]}
    plain, copied = (
        rs.goodness_of_fit(
            rs.fit_parametric(v.as_status() if status else v), min_expected=n, **cuts
        )
        for v, n in zip(views, (5, 15), strict=True)
    )
    assert copied.statistic == pytest.approx(3 * plain.statistic, rel=0.01)
    assert copied.design_effect == pytest.approx(3, rel=0.15)
    assert copied.pvalue == pytest.approx(plain.pvalue, abs=0.1)
    assert plain.design_effect is None and np.isnan(copied.pearson.pvalue)
    assert "Rao-Scott" in copied.summary() and "roughly" not in copied.summary()


def test_a_jackknife_gives_the_test_of_its_clusters():
    data, psu = survey(600, 12), np.arange(600) % 30
    weights = 1 + np.random.default_rng(12).random(30)[psu]
    replicates = weights[:, None] * (psu[:, None] != np.arange(30)) * 30 / 29
    by_clusters, by_replicates = (
        rs.goodness_of_fit(rs.fit_parametric(rebuilt(data, design=design)))
        for design in (
            rs.Design(weights, psu=psu),
            rs.Design(weights, replicate_weights=replicates, replicate_scale=29 / 30),
        )
    )
    assert by_replicates.design_effect == pytest.approx(by_clusters.design_effect, rel=1e-6)
    assert by_replicates.pvalue == pytest.approx(by_clusters.pvalue, rel=1e-6)


def test_size_in_clusters_that_differ():
    runs, psu = 100, np.arange(600) % 40

    def test(seed):
        rng = np.random.default_rng(seed)
        shift = 0.5 * rng.normal(size=40)[psu]
        age, event = rng.uniform(8, 16, 600), 12 + shift + rng.normal(size=600)
        design = rs.Design(rng.lognormal(0, 0.8, 600), psu=psu)
        data = rs.Survey(age, np.where(event <= age, "exact", "not_yet"), event, design=design)
        return rs.goodness_of_fit(rs.fit_parametric(data, "normal", workers=1), workers=1)

    tests = [test(seed) for seed in range(runs)]
    assert np.mean([stats.chi2.sf(t.statistic, t.df) < 0.05 for t in tests]) > 0.25
    pvalues = np.array([t.pvalue for t in tests])
    assert (pvalues < 0.05).mean() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)
    assert abs(pvalues.mean() - 0.5) < 3 * np.sqrt(1 / 12 / runs)

"""Simulated surveys follow the model that they are asked for."""

import numpy as np
import pytest
from scipy import integrate, stats

import recallsurv as rs
from recallsurv._models.simulate import simulate_events

N = 20_000
WEIBULL = stats.weibull_min(10, scale=12)
FADING = rs.LogisticRecall(
    intercepts={"month": -1, "year": -0.4, "none": -2},
    slopes={"month": 0.3, "year": 0.02, "none": 0.05},
)
SMALL_P = 1e-3

needs_new_scipy = pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")


def always(label):
    return lambda elapsed, event_age: {label: 1.0}


def event_ages(distribution, **options):
    """Everyone is old and recalls exactly, so the survey shows the draws themselves."""
    return rs.simulate(N, distribution, always("exact"), ages=1e6, rng=1, **options).lower


def with_events(recall, ages, widths=None):
    return simulate_events(N, WEIBULL, recall, ages, widths, None, np.random.default_rng(2))


def assert_share(happened, chance):
    assert stats.binomtest(int(happened.sum()), len(happened), chance).pvalue > SMALL_P


@pytest.mark.parametrize("age", [11, 14, 20])
def test_each_kind_of_answer_has_its_integral_as_its_share(age):
    survey = rs.simulate(N, WEIBULL, FADING, ages=age, rng=age)
    assert_share(survey.recall == "not_yet", WEIBULL.sf(age))
    for label in ("exact", "month", "year", "none"):

        def density(t, label=label):
            return WEIBULL.pdf(t) * FADING.probabilities_at(age - t)[label]

        assert_share(survey.recall == label, integrate.quad(density, 0, age)[0])


def test_answers_are_true_to_the_event():
    survey, event = with_events(FADING, (8, 21))
    np.testing.assert_array_equal(survey.recall == "not_yet", event > survey.age)
    exact = survey.recall == "exact"
    np.testing.assert_array_equal(survey.lower[exact], event[exact])
    for label, width in (("month", 1 / 12), ("year", 1)):
        rows = survey.recall == label
        lower, upper, age = survey.lower[rows], survey.upper[rows], survey.age[rows]
        assert ((lower < event[rows]) & (event[rows] <= upper)).all()
        np.testing.assert_allclose(upper, np.minimum(lower + width, age))
        assert (upper == age).any()


@pytest.mark.parametrize(("label", "width"), [("month", 1 / 12), ("year", 1), ("band", 3)])
def test_the_calendar_is_independent_of_the_event(label, width):
    survey, event = with_events(always(label), 40, {" Band": 3})
    assert stats.kstest((event - survey.lower) / width, "uniform").pvalue > SMALL_P
    assert stats.kstest(survey.lower % width / width, "uniform").pvalue > SMALL_P


def test_recall_may_depend_on_the_age_at_the_event():
    def early_events_stick(elapsed, event_age):
        none = np.where(event_age < 11, 0.5, 1) * -np.expm1(-elapsed / 3)
        return {"exact": 1 - none, "none": none}

    survey, event = with_events(early_events_stick, 60)
    assert_share(survey.recall[event < 11] == "none", 0.5)
    assert (survey.recall[event >= 11] == "none").all()


def test_piecewise_recall_leaves_the_rest_to_exact():
    survey, event = with_events(rs.PiecewiseRecall([0, 3], {"none": [0.1, 0.7]}), (8, 21))
    elapsed = survey.age - event
    assert_share(survey.recall[(elapsed >= 0) & (elapsed < 3)] == "exact", 0.9)
    assert_share(survey.recall[elapsed >= 3] == "exact", 0.3)


@pytest.mark.parametrize("source", [WEIBULL, lambda n, rng: 12 * rng.weibull(10, n)])
def test_truncation_gives_the_conditional_distribution(source):
    ages = event_ages(source, truncate=(10, 13))
    truncated = stats.truncweibull_min(10, 10 / 12, 13 / 12, scale=12)
    assert ages.min() >= 10 and ages.max() <= 13
    assert stats.kstest(ages, truncated.cdf).pvalue > SMALL_P


def test_a_mixture_can_be_truncated():
    other = stats.norm(3, 4)
    ages = event_ages([(0.2, other), (0.8, WEIBULL)], truncate=(0, np.inf))

    def cdf(t):
        return 0.2 * other.cdf(t) + 0.8 * WEIBULL.cdf(t)

    assert stats.kstest(ages, lambda t: (cdf(t) - cdf(0)) / (1 - cdf(0))).pvalue > SMALL_P


@needs_new_scipy
def test_scipy_random_variables():
    parts = [stats.truncate(stats.Normal(mu=12, sigma=2), 8, 16), stats.Uniform(a=9, b=10)]
    mixture = stats.Mixture(parts, weights=[0.7, 0.3])
    assert stats.kstest(event_ages(mixture), mixture.cdf).pvalue > SMALL_P
    ages = rs.simulate(N, WEIBULL, FADING, ages=parts[1], rng=1).age
    assert stats.kstest(ages, parts[1].cdf).pvalue > SMALL_P


@pytest.mark.parametrize("ages", [range(8, 22), list(range(8, 22)), stats.randint(8, 22)])
def test_whole_year_ages(ages):
    survey = rs.simulate(N, WEIBULL, FADING, ages=ages, rng=3)
    values, counts = np.unique(survey.age, return_counts=True)
    assert values.tolist() == list(range(8, 22))
    assert stats.chisquare(counts).pvalue > SMALL_P


def test_other_forms_of_ages():
    def ages(n, given):
        return rs.simulate(n, WEIBULL, FADING, ages=given, rng=4).age

    assert stats.kstest(ages(N, (8, 21)), stats.uniform(8, 13).cdf).pvalue > SMALL_P
    assert ages(3, [15, 9, 12]).tolist() == [15, 9, 12]
    assert ages(14, range(8, 22)).tolist() != list(range(8, 22))
    assert_share(ages(N, [(0.25, stats.uniform(8, 1)), (0.75, stats.uniform(20, 1))]) < 10, 0.25)


def test_a_fit_simulates_its_own_model():
    fit = rs.fit_parametric(rs.datasets.example())
    again = rs.fit_parametric(rs.simulate(N, fit, None, ages=(7, 21), rng=5))
    errors = again.stderr | again.recall_stderr
    for name, value in (again.params | again.recall_params).items():
        assert abs(value - (fit.params | fit.recall_params)[name]) < 4 * errors[name]


def test_a_regression_keeps_each_row_with_its_covariates_under_truncation():
    group = np.arange(4000) % 2
    ages = np.random.default_rng(6).normal(10 + 10 * group, 1)
    data = rs.Intervals(ages, ages, covariates={"group": group})
    fit = rs.fit_parametric(data, "normal", formula=["group"])
    options = {"ages": 50, "covariates": {"group": group}, "truncate": (10, 20), "rng": 7}
    survey = rs.simulate(4000, fit, always("exact"), **options)
    np.testing.assert_array_equal(survey.lower > 15, group == 1)
    np.testing.assert_array_equal(survey.covariates["group"], group)


def test_the_seed_fixes_the_survey():
    first, same, other = (rs.simulate(99, WEIBULL, FADING, ages=(8, 21), rng=s) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.lower, same.lower)
    np.testing.assert_array_equal(first.recall, same.recall)
    assert (first.age != other.age).all()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"n": 0}, ValueError, "at least 1"),
        ({"n": 2.5}, TypeError, "whole number"),
        ({"distribution": "weibull"}, TypeError, "cannot draw from a str"),
        ({"distribution": stats.norm()}, rs.DataError, "truncate="),
        ({"distribution": lambda n, rng: [1.0]}, ValueError, "shape"),
        ({"distribution": [WEIBULL]}, TypeError, "pairs"),
        ({"distribution": [(0.5, WEIBULL), (0.6, WEIBULL)]}, ValueError, "sum to 1"),
        ({"truncate": (16, 8)}, ValueError, "low < high"),
        ({"truncate": 8}, ValueError, "low < high"),
        ({"truncate": (30, 40)}, ValueError, "holds too little"),
        ({"recall": None}, TypeError, "recall model or a function"),
        ({"recall": rs.LogisticRecall()}, ValueError, "left to estimate"),
        ({"recall": lambda elapsed, age: {"exact": 0.5}}, ValueError, "sum to 1"),
        ({"recall": lambda elapsed, age: 0.5}, TypeError, "dict of label"),
        ({"recall": always("Not yet")}, ValueError, "past events"),
        ({"recall": always("decade")}, ValueError, "widths="),
        ({"ages": (21, 8)}, ValueError, "in that order"),
        ({"ages": []}, ValueError, "empty"),
        ({"ages": [-1, 5, 9]}, rs.DataError, "negative"),
        ({"ages": stats.norm()}, rs.DataError, "negative"),
        ({"ages": [np.nan, 9]}, rs.DataError, "ages"),
        ({"covariates": {"x": [1, 2]}}, rs.DataError, "2 rows for 50 people"),
    ],
)
def test_bad_arguments(change, error, message):
    arguments = {"n": 50, "distribution": WEIBULL, "recall": FADING, "ages": (8, 21), "rng": 1}
    with pytest.raises(error, match=message):
        rs.simulate(**arguments | change)

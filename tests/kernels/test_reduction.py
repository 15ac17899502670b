"""Large parametric fits and resamples maximise an interpolant, which is tested against the rows."""

import functools

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose, assert_array_equal
from plain_parametric import rows_loglik

import recallsurv as rs
from recallsurv._data.covariates import Covariates
from recallsurv._data.resampling import make_resampler
from recallsurv._estimators.parametric.model import build
from recallsurv._models.families.table import FAMILIES

N = 20_000


@functools.cache
def survey(n=N, **options):
    return surveys.survey(n, 3, **options)


def events(draw, n=N, ages=(8, 21), recall=surveys.FADING):
    return rs.simulate(n, draw, recall, ages=ages, rng=4)


def completed_years(n):
    rng = np.random.default_rng(5)
    age, event = rng.uniform(10, 80, n), rng.logistic(13, 0.9, n).clip(1)
    known = (event <= age) & (rng.random(n) > 0.02 + age / 500)
    return np.floor(age), event <= age, np.where(known, np.floor(event), np.nan)


def calendar_dates():
    """Months and years of several lengths, on a grid of days."""
    rng = np.random.default_rng(6)
    day = np.timedelta64(1, "D")
    birth = np.datetime64("1990-01-01") + day * rng.integers(0, 3000, N)
    interview = birth + day * rng.integers(8 * 365, 21 * 365, N)
    event = birth + day * (surveys.weibull(N, rng) * 365.25).astype(int)
    occurred, kind = event <= interview, rng.integers(0, 4, N)
    months = event.astype("datetime64[M]")
    parts = 1970 + months.astype(int) // 12, 1 + months.astype(int) % 12, day + (event - months)
    known = [np.where(occurred & (kind > i), p.astype(float), np.nan) for i, p in enumerate(parts)]
    return rs.Survey.from_dates(birth, interview, occurred, *known)


def uneven_weights():
    rng = np.random.default_rng(7)
    counts = np.floor(10 ** rng.uniform(0, 3, N)) * (rng.random(N) < 0.8)
    return surveys.rebuilt(survey(), counts=counts)


def with_outliers():
    data = survey()
    age, lower, upper, label = (
        np.array(c) for c in (data.age, data.lower, data.upper, data.recall)
    )
    age[:3], label[:3] = [95, 90, 99], ["exact", "none", "year"]
    lower[:3], upper[:3] = [0.01, np.nan, 0.5], [0.01, np.nan, 1.5]
    return rs.Survey(age, label, lower, upper)


def some_never(n, rng):
    return np.where(rng.random(n) < 0.1, np.inf, surveys.weibull(n, rng))


SLOW = rs.LogisticRecall({"month": -1, "none": -2}, {"month": 0.05, "none": 0.1})
BY_AGE = rs.LogisticRecall(by_age=True)
# name: (what makes the data, the arguments of the model)
REDUCED = {
    "intervals": (lambda: survey().as_intervals(), {}),
    "status": (lambda: survey().as_status(), {}),
    "visits": (lambda: surveys.visits(N), {}),
    "exponential recall": (lambda: survey().as_binary(), {"recall": rs.ExponentialRecall()}),
    "fixed recall": (survey, {"recall": surveys.FADING}),
    "recall by age": (survey, {"recall": BY_AGE}),
    "spline by age": (
        lambda: events(some_never),
        {"family": "spline", "recall": BY_AGE, "never": True},
    ),
    "never": (lambda: events(some_never), {"never": True}),
    "never on intervals": (lambda: events(some_never).as_intervals(), {"never": True}),
    "calendar dates": (calendar_dates, {}),
    "uneven weights": (uneven_weights, {}),
    "outliers": (with_outliers, {}),
    "sorted rows": (lambda: surveys.rebuilt(survey(), np.argsort(survey().age)), {}),
    "in seconds": (lambda: surveys.rebuilt(survey(), unit=3e7), {}),
    "flat": (lambda: events(lambda n, g: 6 * g.weibull(0.8, n), ages=(1, 20), recall=SLOW), {}),
    "steep": (lambda: events(lambda n, g: 12 * g.weibull(60, n)), {}),
    "delayed entry": (lambda: survey(entry=(5, 11)), {}),
    "only those with the event": (lambda: survey(only_occurred=True), {}),
    **{family: (survey, {"family": family}) for family in FAMILIES},
}


def bound_model(data, family="weibull", recall=None, never=False):
    return build(data, family, recall, None, None, never)


def row_by_row(bound, weights, point):
    """The log-likelihood, the covariance, and what a Newton step would gain for each person."""
    value, gradient, hessian = bound.kernel.evaluate(weights, point, 1, None)
    free = np.isnan(bound.fixed)
    covariance = np.linalg.inv(-hessian[np.ix_(free, free)])
    people = len(bound.data) if weights is None else weights.sum()
    return value, covariance, gradient[free] @ covariance @ gradient[free] / people


def fit_and_check(data, **model):
    """Returns how many rows and nodes the fit visited in a pass, or 0 if it reduced none."""
    bound, weights = bound_model(data, **model), data._weights()
    found = bound.kernel.fit(weights, bound.fixed, 1)
    assert found["converged"]
    value, covariance, gain = row_by_row(bound, weights, found["parameters"])
    people = len(data) if weights is None else weights.sum()
    assert found["loglik"] == pytest.approx(value, abs=1e-9 * people, rel=0)
    assert gain < 1e-13
    free, errors = np.isnan(bound.fixed), np.sqrt(np.diag(covariance))
    ours = found["covariance"].reshape(len(free), -1)[np.ix_(free, free)]
    assert_allclose(*(c / np.outer(errors, errors) for c in (ours, covariance)), atol=1e-4)
    assert (found["passes"] == 0) == (found["visited"] > 0)
    assert_allclose(-np.linalg.inv(found["hessian"][np.ix_(free, free)]), ours, rtol=1e-3)
    return found["visited"]


@pytest.mark.parametrize("name", REDUCED)
def test_a_reduced_fit_is_the_maximum_of_the_rows(name):
    make, model = REDUCED[name]
    assert 0 < fit_and_check(make(), **model) < N / 2


def test_the_reduced_log_likelihood_is_that_of_adaptive_quadrature():
    """A few hundred rows carry nearly all of the weight, so the slow version need only do those."""
    data = survey()
    heavy = np.arange(N) % 100 == 0
    counted = surveys.rebuilt(data, counts=np.where(heavy, 10**12, 1))
    bound = bound_model(counted, recall=surveys.FADING)
    found = bound.kernel.fit(counted._weights(), bound.fixed, 1)
    assert found["visited"] > 0
    location, log_scale = found["parameters"][:2]
    plain = rows_loglik(
        surveys.rebuilt(data, heavy), "weibull", location, log_scale, surveys.FADING
    )
    assert found["loglik"] / 10**12 == pytest.approx(plain.sum(), abs=1e-8 * heavy.sum())


def test_kinks_are_left_to_the_rows():
    fixed = {"month": [0.2, 0.3], "year": [0.1, 0.2], "none": [0.1, 0.4]}
    bound = bound_model(survey(), recall=rs.PiecewiseRecall([0, 3], fixed))
    found = bound.kernel.fit(None, bound.fixed, 1)
    assert found["converged"]
    assert found["visited"] == 0


@pytest.mark.parametrize("slope", [3, 30])
def test_recall_too_steep_for_a_grid(slope):
    sudden = rs.LogisticRecall({"year": -4 * slope}, {"year": slope})
    fit_and_check(events(surveys.weibull, 8000, recall=sudden))


def test_grids_that_were_refined_at_a_poor_start_are_not_trusted():
    """The few rows of a rough fit miss the heavy ones, whose distribution is far steeper."""
    other = events(lambda n, rng: 12 * rng.weibull(40, n))
    heavy = np.arange(N) % 500 == 1
    columns = ("age", "recall", "lower", "upper")
    mixed = [np.where(heavy, getattr(other, c), getattr(survey(), c)) for c in columns]
    fit_and_check(rs.Survey(*mixed, counts=np.where(heavy, 10**5, 1)), family="lognormal")


def test_later_fits_and_evaluations_reuse_the_reduced_rows():
    bound, weights = bound_model(survey(), recall=BY_AGE), 1 + np.arange(N) % 3.0
    first = bound.kernel.fit(weights, bound.fixed, 1)
    bound.kernel.fit(None, bound.fixed, 1)
    fixed, point = bound.fixed.copy(), first["parameters"]
    fixed[-1] = point[-1] + 0.01
    start = np.where(np.isnan(fixed), point, fixed)
    held = bound.kernel.fit(weights.copy(), fixed, 1, start)
    assert first["reductions"] > 0
    assert (held["reductions"], held["passes"]) == (0, 0)
    exact, reduced = (
        bound.kernel.evaluate(weights, held["parameters"], 1, None, flag) for flag in (False, True)
    )
    assert held["loglik"] == pytest.approx(exact[0], abs=1e-4)
    assert_allclose(held["gradient"], exact[1], atol=1e-2)
    assert 0 < abs(reduced[0] - exact[0]) < 1e-4
    # Far away the nodes are not accurate, and the rows are used.
    values = [bound.kernel.evaluate(weights, 3 * point, 1, None, flag)[0] for flag in (False, True)]
    assert values[0] == values[1]


def test_weights_that_change_in_place_are_read_again():
    bound, weights = bound_model(survey()), np.ones(N)
    bound.kernel.fit(weights, bound.fixed, 1)
    weights[N // 2 :] = 5
    again, fresh = (b.kernel.fit(weights, b.fixed, 1) for b in (bound, bound_model(survey())))
    assert_array_equal(again["parameters"], fresh["parameters"])


@pytest.mark.parametrize("slope", [-2, 0.3, 4])
def test_a_rough_fit_gives_the_profile_likelihood(slope):
    bound = bound_model(survey(), recall=BY_AGE)
    fixed, start = bound.fixed.copy(), bound.kernel.fit(None, bound.fixed, 1)["parameters"]
    start[-3] -= (slope - start[-1]) * 4  # a typical elapsed time
    fixed[-1] = start[-1] = slope
    rough = bound.kernel.fit(None, fixed, 1, start, rough=True)
    assert rough["passes"] == 0
    full = bound_model(survey(), recall=BY_AGE).kernel.fit(None, fixed, 1, rough["parameters"])
    assert rough["loglik"] == pytest.approx(full["loglik"], abs=0.2)


SCORED = {
    "reduced": (survey, "spline", BY_AGE, None),
    "reduced and truncated": (lambda: survey(entry=(5, 11)), "weibull", None, None),
    "regression": (survey, "lognormal", None, "x"),
    "few rows": (lambda: survey(900), "weibull", rs.PiecewiseRecall([0, 3]), None),
    "merged": (lambda: rs.Survey.from_completed_years(*completed_years(N)), "logistic", None, None),
}


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("name", SCORED)
def test_scores_by_cluster_are_the_sums_of_the_rows_on_any_threads(name, shuffled):
    make, family, recall, formula = SCORED[name]
    data, rng = make(), np.random.default_rng(8)
    n = len(data)
    psu = rng.integers(0, 60, n) if shuffled else np.arange(n) // 23
    design = rs.Design(rng.random(n) * (rng.random(n) < 0.9), psu=psu)
    data = data._with(design=design, covariates=Covariates({"x": rng.normal(size=n)}))
    weights, results = data._weights(), []
    for workers in (1, 3):
        bound = build(data, family, recall, formula, None)
        found = bound.kernel.fit(weights, bound.fixed, workers)
        points = found["parameters"], found["parameters"] * 1.001
        results.append([bound.kernel.cluster_scores(weights, p, workers) for p in points])
    assert (found["visited"] > 0) == name.startswith("reduced")
    assert_array_equal(*results)
    for point, totals in zip(points, results[0], strict=True):
        scores = bound.kernel.by_row(point, 0, n, 1, None)[:, 1:].T * weights
        expected = np.transpose([np.bincount(design._cluster, column) for column in scores])
        assert (abs(totals - expected) <= 5e-5 * expected.std(axis=0)).all()


def test_a_large_regression_takes_few_passes_and_is_the_maximum_of_its_rows():
    data = surveys.rebuilt(survey(), covariates={"x": np.random.default_rng(9).normal(size=N)})
    bound = build(data, "spline", None, "x", None)
    found = bound.kernel.fit(None, bound.fixed, 1)
    assert found["passes"] <= 4
    value, covariance, gain = row_by_row(bound, None, found["parameters"])
    assert (found["loglik"], gain) == (
        pytest.approx(value, abs=1e-9 * N),
        pytest.approx(0, abs=1e-13),
    )
    assert_allclose(found["covariance"][:: len(covariance) + 1], np.diag(covariance), rtol=1e-4)


@pytest.mark.parametrize("formula", [None, "x"])
@pytest.mark.parametrize(("family", "age"), [("spline", 999), ("gompertz", 99), ("gompertz", 300)])
def test_one_very_late_not_yet_takes_few_steps(family, age, formula):
    data = survey().as_binary()
    ages, labels = np.array(data.age), np.array(data.recall, dtype="U7")
    ages[1], labels[1] = age, "not_yet"
    data = rs.Survey(ages, labels, data.lower, data.upper, covariates={"x": np.arange(N) % 2})
    bound = build(data, family, None, formula, None)
    found = bound.kernel.fit(None, bound.fixed, 1)
    assert found["converged"] and found["iterations"] < 50
    assert row_by_row(bound, None, found["parameters"])[2] < 1e-12


def test_exponential_recall_without_an_exact_answer_gives_the_fit_of_the_statuses():
    age, occurred = survey(3000).age, survey(3000).recall != "not_yet"
    data = rs.Survey(age, np.where(occurred, "none", "not_yet"))
    with pytest.warns(rs.IdentifiabilityWarning):
        fit = rs.fit_parametric(data, "weibull", rs.ExponentialRecall())
    assert fit.n_iter < 10
    assert fit.median() == pytest.approx(rs.fit_parametric(data.as_status()).median(), abs=0.005)


def test_a_reduced_fit_has_the_same_bits_on_any_threads():
    one, three = (rs.fit_parametric(survey(), workers=workers) for workers in (1, 3))
    assert (one.loglik, one.cov.tobytes()) == (three.loglik, three.cov.tobytes())


RESAMPLED = {
    "survey": (lambda: survey(2000), {}),
    "small survey": (lambda: survey(400), {"family": "lognormal"}),
    "a rare label": (
        lambda: events(
            surveys.weibull, 2000, recall=rs.LogisticRecall({"year": -4.5}, {"year": 0.05})
        ),
        {},
    ),
    "intervals": (lambda: survey(2000).as_intervals(), {"family": "gompertz"}),
    "spline by age": (lambda: survey(3000), {"family": "spline", "recall": BY_AGE}),
    "truncated": (lambda: survey(2000, entry=(5, 11)), {}),
    "never": (lambda: events(some_never, 2000), {"never": True}),
    "completed years": (
        lambda: rs.Survey.from_completed_years(*completed_years(N)),
        {"family": "logistic"},
    ),
}


@pytest.mark.parametrize("name", RESAMPLED)
def test_a_resample_is_the_maximum_of_its_rows_on_any_threads(name):
    make, model = RESAMPLED[name]
    bound = bound_model(make(), **model)
    start = bound.kernel.fit(None, bound.fixed, 1)["parameters"]
    resampler = make_resampler(bound.data, 1)
    refits = bound.kernel.refit(bound.fixed, start, resampler, 0, 25, 1, None)
    assert max(row_by_row(bound, resampler.draw(i), p)[2] for i, p in enumerate(refits)) < 1e-12
    later = bound.kernel.refit(bound.fixed, start, resampler, 10, 15, 3, None)
    assert_array_equal(later, refits[10:])


def test_a_resample_far_from_its_grids_is_fitted_on_its_rows():
    bound = bound_model(survey(2000))
    start = bound.kernel.fit(None, bound.fixed, 1)["parameters"]
    start[1] += 1.2  # a flatter distribution
    start[3::2] = 0  # and recall that never fades, under which grids are small
    resampler = make_resampler(bound.data, 1)
    refits = bound.kernel.refit(bound.fixed, start, resampler, 0, 3, 1, None)
    assert max(row_by_row(bound, resampler.draw(i), p)[2] for i, p in enumerate(refits)) < 1e-12


def test_equal_rows_are_taken_once_and_keep_their_own_terms():
    n = 3000
    age, occurred, event = completed_years(n)
    covariates = {"x": np.arange(n) % 2}
    data = rs.Survey.from_completed_years(age // 4 * 4 + 4, occurred, event, covariates=covariates)
    bound = build(data, "logistic", None, "x", None)
    point = bound.kernel.fit(None, bound.fixed, 1)["parameters"]
    together = bound.kernel.by_row(point, 0, n, 1, None)
    alone = np.vstack([bound.kernel.by_row(point, i, i + 1, 1, None) for i in range(n)])
    assert_allclose(together, alone, atol=1e-7)
    assert_allclose(bound.kernel.by_row(point, 700, n, 1, None), alone[700:], atol=1e-7)
    weights = np.arange(n) % 5.0
    value, gradient, _ = bound.kernel.evaluate(weights, point, 1, None)
    assert_allclose([value, *gradient], weights @ alone, atol=1e-5)


@pytest.mark.parametrize(("seed", "shape", "oldest"), [(21, 4, 85), (37, 4, 50), (19, 10, 21)])
def test_a_spline_under_delayed_entry_is_no_worse_than_the_weibull_within_it(seed, shape, oldest):
    """There is a local maximum, with most of the events before anybody's entry."""
    fading = rs.LogisticRecall(
        {"none": -2, "month": -1, "year": -0.4}, {"none": 0.05, "month": 0.3, "year": 0.02}
    )
    data = rs.simulate(
        6000,
        lambda n, g: 12 * g.weibull(shape, n),
        fading,
        ages=(8, oldest),
        rng=seed,
        entry=(2, 8),
    ).as_intervals()
    assert rs.fit_parametric(data, "spline").loglik >= rs.fit_parametric(data).loglik

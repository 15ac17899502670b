"""Regression on current-status data, whose limits and tests take a smooth baseline."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import recallsurv as rs

BETA = np.array([1.0, -0.7])
MODELS = pytest.mark.parametrize("model", ["hazards", "odds"])


def status(n, seed, model="hazards", trend=0.0, ages=None, **extras):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.integers(0, 2, n), rng.normal(size=n)])
    age = rng.uniform(8, 16, n) if ages is None else rng.choice(ages, n)
    u = (age / 12.5) ** (9 + trend * x[:, 0]) * np.exp(x @ BETA)
    had = rng.random(n) < (-np.expm1(-u) if model == "hazards" else u / (1 + u))
    return rs.Intervals.from_status(age, had, covariates=x, **extras)


def limits(fit):
    return np.array(list(fit.coef_ci().values()))


@MODELS
def test_limits_cover_and_the_test_keeps_its_size(model):
    fits = [rs.fit_semiparametric(status(300, s, model), ".", model=model) for s in range(300)]
    low, high = np.array([limits(fit) for fit in fits]).transpose(2, 0, 1)
    assert 0.925 < ((low < BETA) & (high > BETA)).mean() < 0.98
    assert_allclose(np.median(low + high, axis=0) / 2, BETA, rtol=0.08)
    assert 0.02 < np.mean([fit.proportionality_test().pvalue < 0.05 for fit in fits]) < 0.08


def test_the_test_names_the_column_that_breaks_proportionality():
    fit = rs.fit_semiparametric(status(3000, 0, trend=-5), ".")
    assert fit.proportionality_test("x0").pvalue < 1e-4 < fit.proportionality_test("x1").pvalue


@MODELS
@pytest.mark.parametrize("ages", [[12.0], [11.0, 13.0]])
def test_at_one_or_two_ages_the_spline_is_the_step_baseline(model, ages):
    fit = rs.fit_semiparametric(status(2000, 1, model, ages=ages), ".", model=model)
    assert_allclose(limits(fit).mean(axis=1), list(fit.coef.values()), atol=1e-3)
    stderr = np.array(list(fit.coef_stderr.values()))
    assert_allclose(np.diff(limits(fit))[:, 0], 2 * 1.96 * stderr, rtol=0.04)


def test_counts_are_repeated_rows_of_statuses():
    counts = np.random.default_rng(0).integers(0, 4, 300)
    repeated = status(300, 2)._take(np.repeat(np.arange(300), counts))
    fits = [rs.fit_semiparametric(data, ".") for data in (status(300, 2, counts=counts), repeated)]
    assert_allclose(*map(limits, fits), rtol=1e-4)
    assert_allclose(*(fit.proportionality_test().statistic for fit in fits), rtol=1e-3)


def test_a_bootstrap_and_a_saved_fit_have_the_same_limits(tmp_path):
    fit = rs.fit_semiparametric(status(300, 3), ".")
    fit.save(tmp_path / "fit.json")
    assert rs.load(tmp_path / "fit.json").coef_ci(0.9) == fit.coef_ci(0.9)
    assert rs.bootstrap(fit, 20, rng=0).params_ci(0.9) == fit.coef_ci(0.9)

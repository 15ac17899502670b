"""Covariates that are hard for the kernel: outliers, and factors with many levels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import recallsurv as rs

pytestmark = pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
MODELS = pytest.mark.parametrize("model", ["hazards", "odds"])
RNG = np.random.default_rng(0)
X = RNG.normal(size=400)
TIMES = RNG.exponential(size=400) / np.exp(0.5 * X)
X, TIMES = X[np.argsort(TIMES)], np.sort(TIMES)


def exact_fit(x, times, model):
    return rs.fit_semiparametric(rs.Intervals(times, times, covariates={"x": x}), "x", model=model)


@MODELS
@pytest.mark.parametrize(
    ("rows", "value"),
    [([0], 9999), ([0], 999_999), ([0], 1e9), ([0, 1], 9999), ([398, 399], -9999)],
)
def test_outliers_that_are_fitted_perfectly_say_nothing_of_the_coefficient(rows, value, model):
    x = X.copy()
    x[rows] = value
    fit, rest = exact_fit(x, TIMES, model), exact_fit(*np.delete([X, TIMES], rows, 1), model)
    assert fit.converged
    assert fit.coef["x"] == pytest.approx(rest.coef["x"], abs=1e-5)
    assert fit.coef_stderr["x"] == pytest.approx(rest.coef_stderr["x"], rel=1e-3)
    at = {"covariates": {"x": 1}}
    assert_allclose(fit.cdf([0.1, 1], **at), rest.cdf([0.1, 1], **at), atol=1e-5)


def test_profile_limits_and_resamples_pass_an_outlier_too():
    fit = exact_fit(np.r_[9999, X[1:]], TIMES, "hazards")
    rest = exact_fit(X[1:], TIMES[1:], "hazards")
    limits = [one.coef_ci(method="profile")["x"] for one in (fit, rest)]
    assert_allclose(*limits, atol=1e-4)
    boot = rs.bootstrap(fit, 20, rng=0, workers=1)
    assert len(boot.params["x"]) == 20
    assert np.std(boot.params["x"]) == pytest.approx(rest.coef_stderr["x"], rel=0.5)


@pytest.mark.parametrize("value", [9999, 1e9])
def test_an_outlier_amid_the_events_brings_the_coefficient_to_nothing(value):
    fit = exact_fit(np.where(np.arange(400) == 200, value, X), TIMES, "hazards")
    assert fit.converged
    assert abs(fit.coef["x"] * value) < 1


@MODELS
def test_columns_that_are_mostly_zero_give_the_fit_of_the_same_columns_shifted(model):
    """The first are stored as sparse entries, and the second as dense columns."""
    rng = np.random.default_rng(1)
    n, fading = 1500, rs.ExponentialRecall(6)
    first, second, wealth = rng.integers(0, 12, n), rng.integers(0, 11, n), rng.normal(size=n)
    x = np.column_stack(
        [first[:, None] == np.arange(1, 6), wealth, second[:, None] == np.arange(1, 6)]
    )
    scale = np.exp(-x @ rng.normal(0, 0.05, 11))
    drawn = rs.simulate(
        n, lambda n, rng: 12 * scale * rng.weibull(8, n), fading, ages=(8, 21), rng=2
    )
    design = rs.Design(rng.uniform(1, 3, n), psu=np.arange(n) % 60)
    found = []
    for shift in (0, 1):
        data = rs.Survey(
            drawn.age, drawn.recall, drawn.lower, drawn.upper, covariates=x + shift, design=design
        )
        fit = rs.fit_semiparametric(data, ".", rs.PiecewiseRecall([0, 4]), model=model)
        at = {"covariates": dict(zip(fit.coef, x[0] + shift, strict=True))}
        boot = rs.bootstrap(fit, 3, times=[11, 12], rng=0, workers=1, **at)
        statistic = fit.proportionality_test().statistic
        found.append([[*fit.coef.values()], fit.cov, fit.cdf([11, 12], **at), boot.cdf, statistic])
    for sparse, dense in zip(*found, strict=True):
        assert_allclose(sparse, dense, rtol=1e-4, atol=1e-6)

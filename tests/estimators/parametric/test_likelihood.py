"""The parametric log-likelihood: values, derivatives, and agreement of the vector paths."""

import itertools
import pickle

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose
from plain_parametric import FAMILIES, law, rows_loglik
from scipy import special

import recallsurv as rs
from recallsurv import _core
from recallsurv._estimators.parametric.model import build

COVARIATES = dict(zip("xy", np.random.default_rng(0).normal([[0], [50]], 1, (2, 70)), strict=True))
DATA = surveys.rebuilt(surveys.survey(70, 2), counts=np.arange(70) % 4, covariates=COVARIATES)
TABLE = np.array([[0.4, 0.3, 0.1], [0.3, 0.2, 0.1], [0.2, 0.2, 0.3], [0.1, 0.3, 0.5]])

# name: (data, recall, formulas, the parameters after those of the distribution)
MODELS = {
    "intervals": (DATA.as_intervals(), None, {}, []),
    "logistic": (DATA, rs.LogisticRecall(), {}, [-1, 0.1, -1.5, 0.2, -2, 0.5]),
    "exponential": (DATA.as_binary(), rs.ExponentialRecall(), {}, [1.4]),
    "piecewise": (DATA, rs.PiecewiseRecall([0, 2, 6]), {}, TABLE.ravel()),
    "regression": (
        DATA,
        rs.LogisticRecall(),
        {"formula": "x + y", "recall_formula": "x"},
        [-1, 0.3, 0.1, -1.5, -0.2, 0.2, -2, 0.4, 0.5],
    ),
    "piecewise regression": (
        DATA,
        rs.PiecewiseRecall([0, 2, 6]),
        {"formula": "x + y"},
        TABLE.ravel(),
    ),
}


def distribution_parameters(family):
    return {"exponential": [2.5], "normal": [11.5, 0.4], "logistic": [11.5, -0.2]}.get(
        family, [2.47, -2.2]
    )


def likelihood_and_point(family, name):
    data, recall, formulas, rest = MODELS[name]
    location, *log_scale = distribution_parameters(family)
    point = [location, *([0.02, -0.001] if formulas else []), *log_scale, *rest]
    return rs.LogLikelihood(data, family, recall, **formulas), np.array(point, dtype=float)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("family", FAMILIES)
def test_derivatives_match_finite_differences(family, name):
    loglik, point = likelihood_and_point(family, name)
    value, gradient, hessian = loglik(point)
    units = 1 / np.sqrt(np.abs(np.diag(hessian)))
    for i, step in enumerate(np.diag(units * 1e-3)):
        up, down, far_up, far_down = (loglik(point + k * step) for k in (1, -1, 2, -2))
        slope, bend = ((8 * (up[k] - down[k]) - (far_up[k] - far_down[k])) / 12e-3 for k in (0, 1))
        assert slope == pytest.approx(gradient[i] * units[i], abs=1e-6)
        assert_allclose(bend * units, hessian[i] * units[i] * units, atol=1e-6)
    rows, scores = loglik.by_row(point)
    assert DATA.counts @ rows == pytest.approx(value, rel=1e-10)
    assert_allclose(DATA.counts @ scores * units, gradient * units, atol=1e-7)


@pytest.mark.parametrize("isa", _core.available_isas()[1:])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("family", FAMILIES)
def test_each_vector_path_matches_the_scalar_one(family, name, isa):
    loglik, point = likelihood_and_point(family, name)
    kernel, point = loglik._bound.kernel, loglik._point(point)
    ours, scalar = (kernel.evaluate(None, point, 1, path) for path in (isa, "scalar"))
    for mine, reference in zip(ours, scalar, strict=True):
        assert_allclose(mine, reference, atol=1e-8 * np.abs(reference).max(), rtol=0)


RECALLS = {
    "gentle": surveys.FADING,
    "steep": rs.LogisticRecall(
        {"month": -8, "year": 3, "none": -20}, {"month": 4, "year": -1, "none": 7}
    ),
    "exponential": rs.ExponentialRecall(4),
    "forgetful": rs.ExponentialRecall(0.2),
    "piecewise": rs.PiecewiseRecall(
        [0, 2, 6], dict(zip(["exact", "month", "year", "none"], TABLE, strict=True))
    ),
}
SHAPES = [("weibull", shape) for shape in (0.5, 2, 10, 100)]
SHAPES += [(family, 10) for family in FAMILIES[1:]] + [("lognormal", 0.7), ("loglogistic", 0.7)]


@pytest.mark.parametrize("recall", RECALLS)
@pytest.mark.parametrize(("family", "shape"), SHAPES)
def test_each_row_is_within_1e_8_of_adaptive_quadrature(family, shape, recall):
    model, log_time = RECALLS[recall], family not in ("normal", "logistic")
    location, log_scale = (np.log(12), -np.log(shape)) if log_time else (12, np.log(12 / shape))
    log_scale *= family != "exponential"
    events = law(family, location, log_scale).ppf([1e-4, 0.5, 0.999])
    rows = [(age, label, 0, 0) for age in (*events, 16, 80) for label in ("none", "not_yet")]
    for event, later in itertools.product(events, (0.01, 3, 68)):
        rows.append((event + later, "exact", event, event))
        if not isinstance(model, rs.ExponentialRecall):
            rows.append((event + later, "month", event - 0.05, event + 1 / 30))
            rows.append((event + later, "year", event - 0.7, event + 0.3))
    data = rs.Survey(*zip(*(row for row in rows if row[0] > 0 and row[3] >= 0), strict=True))
    with np.errstate(over="ignore", divide="ignore"):
        expected = rows_loglik(data, family, location, log_scale, model)
    bound = build(data, family, model, None, None)
    point = np.concatenate([[location, log_scale], bound.fixed[2:]])
    known = np.abs(expected) < 700  # beyond that SciPy's survival functions underflow
    for isa in _core.available_isas():
        ours = bound.kernel.by_row(point, 0, len(data), 1, isa)[:, 0]
        assert_allclose(ours[known], expected[known], rtol=0, atol=1e-8)


def test_far_tails_stay_finite():
    data = rs.Intervals([-np.inf, -2000, 2000, 2000], [-2000, -1999, 2001, np.inf])
    values = rs.LogLikelihood(data, "normal").by_row([0, 0])[0]
    assert_allclose(values, special.log_ndtr([-2000, -1999, -2000, -2000]), rtol=1e-13)
    values = rs.LogLikelihood(data, "logistic").by_row([0, 0])[0]
    assert_allclose(
        values, [-2000, -1999 + np.log1p(-np.exp(-1)), -2000 + np.log1p(-np.exp(-1)), -2000]
    )
    values = rs.LogLikelihood(rs.Intervals([0, 1e-5], [1e-5, 2e-5]), "weibull").by_row(
        [0, -np.log(200)]
    )[0]
    assert_allclose(values, 200 * np.log([1e-5, 2e-5]))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("width", [1e-5, 1e-9, 2e-15])
def test_a_narrow_window_is_a_point(family, width):
    lower, upper, point = 11.0, 11.0 + width, distribution_parameters(family)
    narrow = rs.LogLikelihood(rs.Intervals([lower], [upper]), family)(point)
    exact = rs.LogLikelihood(rs.Intervals([lower + width / 2], [lower + width / 2]), family)(point)
    assert narrow.value - np.log(upper - lower) == pytest.approx(exact.value, abs=1e-8)
    assert_allclose(narrow.hessian, exact.hessian, rtol=1e-7)


def test_the_likelihood_of_a_fit_is_level_at_its_estimate():
    data, options = surveys.survey(500, covariates={"x": np.arange(500)}), {"formula": "x"}
    fit, loglik = rs.fit_parametric(data, **options), rs.LogLikelihood(data, **options)
    value, gradient, hessian = pickle.loads(pickle.dumps(loglik))(loglik.parameters_of(fit))
    assert loglik.names[:4] == ["Intercept", "x", "log_scale", "intercept[month]"]
    assert value == pytest.approx(fit.loglik, abs=1e-7)
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    assert np.abs(gradient * errors).max() < 1e-6
    assert_allclose(errors[:2], list(fit.coef_stderr.values()), rtol=1e-5)
    with pytest.raises(ValueError, match="one finite number for each"):
        loglik([1, 2])

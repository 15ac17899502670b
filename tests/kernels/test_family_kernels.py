"""The likelihood of the families beyond location and scale, of a never share and of truncation."""

import numpy as np
import plain_families as plain
import pytest
import surveys
from numpy.testing import assert_allclose

import recallsurv as rs
from recallsurv import _core
from recallsurv._estimators.parametric.model import Model, build

KNOTS = [8, 11, 12.5, 16]
CASES = {
    "gamma-0.4": ("gamma", [3.0, -0.5 * np.log(0.4)]),
    "gamma-90": ("gamma", [np.log(12 / 90), -0.5 * np.log(90)]),
    **{
        f"gengamma{q:+}": ("gengamma", [2.5, -2.0, q])
        for q in (-3, -1, -0.3, 0, 0.02, 0.5, 1, 2.5, 6)
    },
    "gengamma-wide": ("gengamma", [2.5, 0.0, -0.6]),
    "coale_mcneil": ("coale_mcneil", [13.0, np.log(2)]),
    "gompertz-steep": ("gompertz", [-11.0, 0.9]),
    "gompertz-mild": ("gompertz", [-3.0, 0.05]),
    "gompertz-level": ("gompertz", [-2.5, 0.0]),
    "gompertz-fading": ("gompertz", [-1.5, -0.2]),
    "spline-hazard": (rs.Spline(KNOTS), [-30, 12, -10, 25]),
    "spline-odds": (rs.Spline(KNOTS, scale="odds"), [-25, 10, 10, -30]),
    "spline-normal": (rs.Spline(KNOTS, scale="normal"), [-15, 6, 5, 0]),
    "spline-wide": (rs.Spline([0.5, 3, 30]), [-3, 1.5, 0.08]),
    "weibull": ("weibull", [2.5, -2.0]),
}
RECALLS = {
    "logistic": surveys.FADING,
    "exponential": rs.ExponentialRecall(3),
    "piecewise": rs.PiecewiseRecall(
        [0, 2, 7],
        {"exact": [0.6, 0.3, 0.1], "month": [0.1] * 3, "year": [0.2] * 3, "none": [0.1, 0.4, 0.6]},
    ),
}
ROWS = [
    (9, "not_yet", 0, 0), (15, "not_yet", 0, 0), (14, "exact", 12.2, 12.2), (30, "exact", 9.5, 9.5),
    (13, "month", 11.5, 11.58), (40, "month", 14.0, 14.08), (18, "year", 10.6, 11.6),
    (12.4, "year", 12, 12.4), (60, "year", 8, 16), (20, "month", 12, 12.000001),
    (10, "none", 0, 0), (13, "none", 0, 0), (21, "none", 0, 0), (80, "none", 0, 0),
]  # fmt: skip


def answers(recall):
    survey = rs.Survey(*zip(*ROWS, strict=True))
    return survey.as_binary() if recall == "exponential" else survey


def on_every_isa(loglik, point):
    kernel, size = loglik._bound.kernel, len(loglik._bound.data)
    for isa in _core.available_isas():
        yield kernel.by_row(loglik._point(point), 0, size, 1, isa)[:, 0]


@pytest.mark.parametrize("recall", RECALLS)
@pytest.mark.parametrize("case", CASES)
def test_each_row_is_within_1e_8_of_adaptive_quadrature(case, recall):
    (family, theta), survey = CASES[case], answers(recall)
    curve, marks = plain.distribution(family, theta), getattr(family, "knots", ())
    rows = zip(survey.age, survey.recall, survey.lower, survey.upper, strict=True)
    chances = np.array(
        [plain.answer_chance(curve, RECALLS[recall], *row, marks=marks) for row in rows]
    )
    held = chances > 1e-280  # beyond that, only the kernel's logs can go
    assert held.sum() >= 9
    for found in on_every_isa(rs.LogLikelihood(survey, family, RECALLS[recall]), theta):
        assert_allclose(found[held], np.log(chances[held]), rtol=0, atol=1e-8)
        assert (found[~held] < np.log(1e-279)).all() and np.isfinite(found).all()


@pytest.mark.parametrize("case", CASES)
def test_windows_with_a_never_share_and_truncation(case):
    family, theta = CASES[case]
    lower = np.array([0, 9, 11, 12, 10, 13, 13, 60, 11.0])
    upper = np.array([11, 10, 11, 12.5, 14, np.inf, 15, np.inf, 11 + 1e-7])
    entry, limit = np.array([0, 8, 10, 0, 10, 12, 13, 11, 0]), np.array([14, 12] + [np.inf] * 7)
    curve, never = plain.distribution(family, theta), 0.2
    expected = [
        (
            0.8 * curve.pdf(a / 2 + b / 2) * (b - a or 1)
            if b - a < 1e-6
            else plain.mass(curve, a, b, never)
        )
        / plain.mass(curve, c, d, never)
        for a, b, c, d in zip(lower, upper, entry, limit, strict=True)
    ]
    data = rs.Intervals(lower, upper).truncated(entry, limit)
    for found in on_every_isa(rs.LogLikelihood(data, family, never=never), theta):
        assert_allclose(found, np.log(expected), rtol=0, atol=1e-8)


def completed(n=60, **extras):
    exact = surveys.survey(n)
    rows = exact._rows
    years = np.where(np.isin(exact.recall, ["not_yet", "none"]), np.nan, np.floor(rows.lower))
    made = rs.Survey.from_completed_years(
        np.floor(exact.age), exact.recall != "not_yet", years, **extras
    )
    return made._with(age_width=np.ones(n))


@pytest.mark.parametrize("only_occurred", [False, True])
def test_a_completed_age_is_the_whole_year(only_occurred):
    survey, theta = completed(25), [2.5, -2.0]
    if only_occurred:
        survey = survey.subset(survey.recall != "not_yet")
        survey = survey.truncated(upper=survey.age)
    curve, recall = (
        plain.distribution("weibull", theta),
        rs.LogisticRecall({"none": -1}, {"none": 0.3}, reference="year"),
    )
    nodes, weights = np.polynomial.legendre.leggauss(10)
    expected = []
    for age, label, lower in zip(survey.age, survey.recall, survey.lower, strict=True):
        ages = age + nodes / 2
        chances = [
            plain.answer_chance(curve, recall, s, label, lower, min(lower + 1, s)) for s in ages
        ]
        expected.append(weights @ chances / (weights @ curve.cdf(ages) if only_occurred else 2))
    found = rs.LogLikelihood(survey, "weibull", recall).by_row(theta)[0]
    assert_allclose(found, np.log(expected), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "recall", ["intervals", "logistic", "exponential", "piecewise", "completed"]
)
@pytest.mark.parametrize("case", CASES)
def test_derivatives_against_finite_differences(case, recall):
    (family, theta), rng = CASES[case], np.random.default_rng(1)
    table = {"x": rng.normal(size=60), "g": rng.normal(size=60)}
    data = surveys.rebuilt(surveys.survey(60), covariates=table)
    data, model, rest = {
        "intervals": (data.as_intervals(), None, []),
        "logistic": (data, None, [-1, 0.1, -1.5, 0.2, -2, 0.4]),
        "exponential": (data.as_binary(), rs.ExponentialRecall(), [1.0]),
        "piecewise": (data, rs.PiecewiseRecall([0, 3]), [0.4, 0.1, 0.2, 0.2, 0.2, 0.3, 0.2, 0.4]),
        "completed": (completed(covariates=table), None, [-1, 0.2]),
    }[recall]
    data = data.subset(data._rows.upper > 10.5).truncated(6)
    loglik = rs.LogLikelihood(data, family, model, formula="x", never_formula="g")
    point = np.array([theta[0], 0.02, *theta[1:], -1.5, 0.4, *rest], dtype=float)
    at = loglik(point)
    for i, step in enumerate(1e-4 / np.sqrt(1 + np.abs(np.diag(at.hessian)))):
        above, below = (loglik(point + side * step * np.eye(len(point))[i]) for side in (1, -1))
        sizes = np.sqrt(1 + np.abs(np.diag(at.hessian)))
        assert at.gradient[i] == pytest.approx(
            (above.value - below.value) / (2 * step), abs=2e-4 * sizes[i], rel=1e-6
        )
        error = at.hessian[i] - (above.gradient - below.gradient) / (2 * step)
        assert np.abs(error / sizes / sizes[i]).max() < 1e-4
    assert_allclose(loglik.by_row(point)[1].sum(axis=0), at.gradient, rtol=1e-8, atol=1e-8)


def test_the_generalized_gamma_is_smooth_through_q_0():
    data = surveys.survey(200)
    rest, loglik = [-1, 0.1, -1.5, 0.2, -2, 0.4], rs.LogLikelihood(data, "gengamma")
    at_zero = loglik([2.45, -2, 0, *rest])
    assert at_zero.value == pytest.approx(
        rs.LogLikelihood(data, "lognormal")([2.45, -2, *rest]).value, abs=1e-7
    )
    for q in (1e-300, -1e-12, 1e-8, -1e-5):
        near = loglik([2.45, -2, q, *rest])
        assert near.value == pytest.approx(at_zero.value + q * at_zero.gradient[2], abs=1e-7)
        assert_allclose(near.hessian, at_zero.hessian, rtol=1e-3, atol=1e-3)


def test_a_spline_that_decreases_is_impossible():
    loglik = rs.LogLikelihood(surveys.visits(30), rs.Spline(KNOTS))
    assert loglik([-30, 12, 0, 200]).value == -np.inf
    assert (loglik.by_row([-30, 12, 0, 200])[0] == -np.inf).all()


def test_an_unknown_family_is_refused_by_the_kernel():
    rows, ones = surveys.visits(5)._kernel_rows(), [(None, 0.0, 1.0)]
    with pytest.raises(ValueError, match="no family named cauchy"):
        _core.Model(rows, "cauchy", [], ones, [], 0, 0, ones, _core.RecallTable(), [], None, 0)


@pytest.mark.parametrize("order", ["recall never shape location", "shape recall location never"])
@pytest.mark.parametrize("recall", ["logistic", "exponential", "piecewise"])
def test_the_blocks_of_parameters_may_come_in_any_order(order, recall):
    survey = surveys.rebuilt(surveys.survey(1500), covariates={"x": np.arange(1500) % 7})
    data, memory = {
        "logistic": (survey, rs.LogisticRecall(by_age=True)),
        "exponential": (survey.as_binary(), rs.ExponentialRecall()),
        "piecewise": (survey, rs.PiecewiseRecall([0, 4])),
    }[recall]
    usual = build(data, rs.Spline(KNOTS), memory, "x", None, never=True)
    other = Model.of(*(usual.model.blocks[name] for name in order.split())).bind(usual.data)
    places = np.r_[tuple(usual.model.at[name] for name in order.split())]
    expected, found = (b.kernel.fit(None, b.fixed, 1) for b in (usual, other))
    assert found["converged"]
    assert_allclose(found["parameters"], expected["parameters"][places], atol=1e-6)
    covariance = expected["covariance"].reshape(len(places), -1)[np.ix_(places, places)]
    assert_allclose(found["covariance"], covariance.ravel(), rtol=1e-4, atol=1e-8)

"""The likelihood of remembered dates, against the slow way and against finite differences."""

import numpy as np
import pytest
from plain_families import distribution, mass
from plain_misdating import remembered_chance

import recallsurv as rs
from recallsurv import _core

SPLINE = rs.Spline([8, 11, 13, 17])
FAMILIES = [
    ("weibull", [2.5, -2.3]),
    ("weibull", [2.2, -0.2]),
    ("normal", [12.5, 0.2]),
    ("logistic", [12, -0.3]),
    ("lognormal", [2.9, -0.8]),
    ("loglogistic", [2.5, -2.8]),
    ("gamma", [-1.67, -2.08]),
    ("gengamma", [2.5, -2.2, -0.8]),
    ("gompertz", [-10, 0.8]),
    ("coale_mcneil", [15, 1.1]),
    (SPLINE, [-28, 11, 2, 1]),
]
LOGISTIC = rs.LogisticRecall(
    intercepts={"none": -2, "month": -1, "year": -0.4},
    slopes={"none": 0.05, "month": 0.3, "year": 0.02},
)
TABLE = {"exact": [0.5, 0.2, 0.1], "month": [0.3, 0.3, 0], "year": [0.1, 0.3, 0.5]}
PIECEWISE = rs.PiecewiseRecall([0, 2, 5], {**TABLE, "none": [0.1, 0.2, 0.4]})
WIDTHS = {"exact": 0, "month": 1 / 12, "year": 1}


def by_row(survey, family, theta, recall, misdating, **options):
    data = survey if recall else survey.as_intervals()
    return rs.LogLikelihood(data, family, recall, misdating=misdating, **options).by_row(theta)[0]


@pytest.mark.parametrize(("family", "theta"), FAMILIES)
def test_each_row_is_the_integral_at_any_age(family, theta):
    rng, curve, compared = np.random.default_rng(3), distribution(family, theta), 0
    for recall in (None, LOGISTIC, PIECEWISE):
        for noise in (0.003, 0.2, 0.9):
            age = np.array([rng.uniform(11, 14), rng.uniform(14, 21), rng.uniform(21, 80)])
            labels = rng.permutation(list(WIDTHS))
            lower = np.minimum(rng.normal(12.5, 2, 3), age - rng.exponential(0.5, 3))
            upper = np.minimum(lower + [WIDTHS[label] for label in labels], age)
            misdating = rs.Misdating(rng.normal(0, 0.2), noise)
            model = family, theta, recall, misdating
            # The rule of integration is chosen for the rows of a vector together.
            together = by_row(rs.Survey(age, labels, lower, upper), *model)
            for found, *row in zip(together, age, labels, lower, upper, strict=True):
                marks = getattr(family, "knots", ())
                chance = remembered_chance(curve, recall, misdating, *row, marks=marks)
                if chance > 1e-60:
                    alone = by_row(rs.Survey(*([x] for x in row)), *model)[0]
                    assert [found, alone] == pytest.approx([np.log(chance)] * 2, abs=1e-8, rel=0)
                    compared += 1
    assert compared >= 20


@pytest.mark.parametrize(
    "window", [(0, 11), (14.5, 15), (0, 14.99), (12, 12 + 1e-9), (3, 14), (15 - 1e-6, 15)]
)
@pytest.mark.parametrize("noise", [5e-5, 0.01, 0.3])
def test_windows_at_the_bounds_and_of_any_width(window, noise):
    curve, misdating = distribution("weibull", [2.5, -2.3]), rs.Misdating(-0.1, noise)
    survey = rs.Survey([15], ["year"], [window[0]], [window[1]])
    found = by_row(survey, "weibull", [2.5, -2.3], LOGISTIC, misdating)[0]
    width = window[1] - window[0]
    if width < 1e-8:  # the slow way loses its digits here, and the density is exact
        window, found = (12, 12), found - np.log(width)
    chance = remembered_chance(curve, LOGISTIC, misdating, 15, "year", *window)
    assert found == pytest.approx(np.log(chance), abs=1e-8)


def test_an_exact_date_at_the_interview_is_the_limit_of_those_before_it():
    dates = [15, 15 - 1e-9]
    survey = rs.Survey([15, 15], ["exact"] * 2, dates, dates)
    for noise in (0, 0.3):
        found = by_row(survey, "weibull", [2.5, -2.3], LOGISTIC, rs.Misdating(0.2, noise))
        assert found[0] == pytest.approx(found[1], abs=1e-7)


def test_limits_of_truncation_bound_the_date_and_a_never_share_scales_it():
    theta, misdating = [2.5, -2.3], rs.Misdating(0.2, 0.3)
    curve, limits = distribution("weibull", theta), [(10, np.inf), (10, 14), (-np.inf, 16)]
    survey = rs.Survey([16] * 3, ["year"] * 3, [11] * 3, [12] * 3).truncated(*np.transpose(limits))
    found = by_row(survey, "weibull", theta, LOGISTIC, misdating, never=0.1)
    for value, (entry, limit) in zip(found, limits, strict=True):
        bounds = max(entry, 0), min(limit, 16)
        chance = remembered_chance(curve, LOGISTIC, misdating, 16, "year", 11, 12, bounds)
        assert value == pytest.approx(
            np.log(0.9 * chance / mass(curve, entry, limit, 0.1)), abs=1e-8
        )


def test_a_completed_age_is_averaged_over_its_year():
    theta, misdating = [12.5, 0.2], rs.Misdating(0.2, 0.2)
    curve = distribution("normal", theta)
    survey = rs.Survey([16.5, 13.5], ["year"] * 2, [12, 13], [13, 13.5])._with(age_width=np.ones(2))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    for value, year, lower in zip(
        by_row(survey, "normal", theta, None, misdating), (16, 13), (12, 13), strict=True
    ):
        each = [
            remembered_chance(curve, None, misdating, age, "", lower, min(lower + 1, age))
            for age in year + (1 + nodes) / 2
        ]
        # Every likelihood takes this mean from four ages.
        assert value == pytest.approx(np.log(weights @ each / 2), abs=1e-6)


def mixed_survey(n=120):
    rng = np.random.default_rng(5)
    ages, columns = rng.uniform(9, 30, n), {"x": rng.normal(size=n)}
    events = lambda m, rng: 12 * rng.weibull(9, m)  # noqa: E731
    errors = rs.Misdating(0.1, 0.2)
    return rs.simulate(n, events, LOGISTIC, ages=ages, covariates=columns, misdating=errors, rng=1)


@pytest.mark.parametrize("recall", [None, rs.LogisticRecall(), rs.PiecewiseRecall([0, 3])])
@pytest.mark.parametrize("noise", [-0.25, 0.02, 0.0])
@pytest.mark.parametrize("truncated", [False, True])
def test_derivatives_match_differences(recall, noise, truncated):
    survey = mixed_survey()
    if isinstance(recall, rs.PiecewiseRecall) and not noise:  # a date that passes a knot jumps
        survey = survey._take(np.flatnonzero(~survey._is("exact")))
    survey = survey.truncated(np.full(len(survey), 3.0)) if truncated else survey
    data = survey if recall else survey.as_intervals()
    loglik = rs.LogLikelihood(
        data, "weibull", recall, formula="x", never=True, misdating=rs.Misdating()
    )
    point = np.full(len(loglik.names), 0.2)
    point[:4], point[-2:] = [2.5, 0.02, -2.1, -2], [0.07, noise]
    _, gradient, hessian = loglik(point)
    for i, step in enumerate(np.eye(len(point)) * 2e-5):
        above, below = loglik(point + step), loglik(point - step)
        # With no noise, the edge of a window that passes a knot has a kink.
        rough = isinstance(recall, rs.PiecewiseRecall) and not noise and i >= len(point) - 2
        slope = (above.value - below.value) / 4e-5
        assert gradient[i] == pytest.approx(slope, rel=1e-3 if rough else 1e-5, abs=1e-4)
        if not rough:
            assert hessian[i] == pytest.approx((above[1] - below[1]) / 4e-5, rel=1e-4, abs=1e-2)


@pytest.mark.parametrize("recall", [None, LOGISTIC, PIECEWISE])
def test_no_drift_and_no_noise_is_the_usual_likelihood(recall):
    survey, theta = mixed_survey(), [2.5, -2.1]
    usual = by_row(survey, "weibull", theta, recall, None)
    assert by_row(survey, "weibull", theta, recall, rs.Misdating(0, 0)) == pytest.approx(
        usual, abs=1e-8
    )


@pytest.mark.parametrize("isa", _core.available_isas())
def test_every_instruction_set_agrees(isa):
    loglik = rs.LogLikelihood(mixed_survey(), "weibull", LOGISTIC, misdating=rs.Misdating())
    for noise in (0.0, 0.03, 0.3):
        point = np.array([2.5, -2.1, 0.1, noise])
        found = loglik._bound.kernel.evaluate(None, loglik._point(point), 1, isa)
        assert found[0] == pytest.approx(loglik(point).value, abs=1e-6)
        assert found[1][-2:] == pytest.approx(loglik(point).gradient[-2:], abs=1e-4)

"""Real data, against figures that were published or computed with other tools."""

import numpy as np
import pytest
import real_data
from numpy.testing import assert_allclose
from surveys import KNOTS

import recallsurv as rs

AGES = [10, 11, 12, 13, 14]


@pytest.mark.parametrize(
    ("view", "loglik", "cdf"),
    [
        (None, -830.800241, [0.09821, 0.31685, 0.59655, 0.84694, 0.97097]),
        ("as_binary", -427.605423, [0.07328, 0.26704, 0.57377, 0.89190, 0.98119]),
        ("as_intervals", -534.448237, [0.08375, 0.28425, 0.55488, 0.84252, 0.96337]),
    ],
)
def test_kolkata_nonparametric(view, loglik, cdf):
    data = getattr(real_data.kolkata(), view)() if view else real_data.kolkata()
    fit = rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS) if isinstance(data, rs.Survey) else None)
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    # Age 13 lies inside a cell of Turnbull's estimate, (12.986, 13.002], which that figure counts.
    low, high = fit.cdf_bounds(AGES)
    assert_allclose(high, cdf, atol=1e-5)
    assert (low < high).tolist() == [False, False, False, view == "as_intervals", False]


def test_kolkata_recall_table_amle_and_bootstrap():
    data, model = real_data.kolkata(), rs.PiecewiseRecall(KNOTS)
    fit = rs.fit_npmle(data, model)
    assert_allclose(fit.recall.probabilities["exact"], [0.6296, 0.2765, 0.1822, 0.1615], atol=1e-4)
    assert_allclose(fit.recall.probabilities["none"], [0.1334, 0.3433, 0.5707, 0.5269], atol=1e-4)
    assert "for 17 rows" in rs.fit_npmle(data, model, support="exact").summary()
    boot = rs.bootstrap(fit, 500, rng=1)
    low, high = boot.quantile_ci(0.5)
    assert boot.n_failed == 0
    assert 11.3 < low < fit.median() < high < 12.3


@pytest.mark.parametrize(
    ("view", "family", "recall", "loglik", "params", "stderr"),
    [
        (None, "weibull", None, -669.701019, [9.4358, 12.2532], [0.607, 0.117]),
        (None, "normal", None, -665.888265, [11.6709, 1.3156], None),
        ("as_binary", "weibull", None, -257.350934, [10.3254, 12.2682], [0.907, 0.147]),
        ("as_binary", "weibull", rs.ExponentialRecall(), -258.187554, [9.8036, 12.1355], None),
        ("as_intervals", "weibull", None, -370.421484, [9.9670, 12.4170], None),
        ("as_status", "weibull", None, -12.908428, [19.0510, 11.6470], None),
    ],
)
def test_kolkata_parametric(view, family, recall, loglik, params, stderr):
    data = getattr(real_data.kolkata(), view)() if view else real_data.kolkata()
    fit = rs.fit_parametric(data, family, recall)
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    assert_allclose(list(fit.params.values()), params, atol=1e-4)
    if stderr:
        assert_allclose(list(fit.stderr.values()), stderr, atol=1e-3)
    if recall:
        assert fit.recall.mean == pytest.approx(4.1070, abs=1e-4)


def test_kolkata_logistic_recall():
    fit = rs.fit_parametric(real_data.kolkata())
    assert fit.median() == pytest.approx(11.786, abs=1e-3)
    intercepts = {"month": -1.0047, "year": -2.1812, "none": -1.5770}
    assert fit.recall.intercepts == pytest.approx(intercepts, abs=1e-4)
    slopes = {"month": 0.1106, "year": 0.2512, "none": 0.3464}
    assert fit.recall.slopes == pytest.approx(slopes, abs=1e-4)


def columns(name):
    table = real_data.frame(name)
    return [table[column] for column in table]


def cosmesis():
    left, right, treatment = columns("cosmesis")
    return rs.Intervals(left, right, covariates={"treatment": treatment})


def warsaw():
    return rs.Intervals.from_status_counts(*columns("warsaw"))


def hepatitis():
    age, positive, tested = columns("hepatitis_a")
    return rs.Intervals.from_status_counts(age, tested, positive)


def marijuana():
    lower, upper, count = columns("marijuana")
    return rs.Intervals(lower, upper, counts=count)


def arm(name):
    data = cosmesis()
    return data.subset(data.covariates["treatment"] == name)


@pytest.mark.parametrize(
    ("make", "loglik"),
    [
        (warsaw, -806.406661),
        (cosmesis, -136.963804),
        (lambda: arm("Rad"), -58.060022),
        (lambda: arm("RadChem"), -65.636965),
        (marijuana, -289.527315),
        (hepatitis, -364.732188),
        (lambda: rs.Intervals(*columns("mice")[:2]), -77.835133),
    ],
)
def test_turnbull_matches_icenreg(make, loglik):
    assert rs.fit_npmle(make()).loglik == pytest.approx(loglik, abs=1e-6)


def test_warsaw_probit():
    params = rs.fit_parametric(warsaw(), "normal").params
    assert params == pytest.approx({"loc": 13.018993, "scale": 1.101536}, abs=2e-6)


def test_cosmesis_regression():
    fit = rs.fit_parametric(cosmesis(), formula="treatment")
    assert list(fit.coef) == ["Intercept", "treatment[T.RadChem]"]
    assert_allclose(list(fit.coef.values()), [3.899276, -0.567551], atol=1e-6)
    assert_allclose(list(fit.coef_stderr.values()), [0.140530, 0.175730], atol=1e-6)
    assert 1 / fit.params["shape"] == pytest.approx(0.619340, abs=1e-6)
    assert fit.loglik == pytest.approx(-143.320827, abs=1e-6)


def test_nhanes_with_its_design():
    """R's svysurvreg prints a standard error of 0.078883 here, and that figure is off.

    It takes row scores from residuals.survreg, which in survival 3.5 gives the score for the log
    scale of an interval-censored row with the wrong sign. With scores by finite differences, R's
    svytotal gives 0.07787765. Flipping that sign in our own scores gives the printed figure.
    """
    table = real_data.frame("nhanes").query("cycle == '2017-2018'")
    event = table.RHQ010.fillna(999).to_numpy()
    labels = np.select([event < 1, event > 100], ["not_yet", "none"], "year")
    design = rs.Design(table.WTMEC2YR, strata=table.SDMVSTRA, psu=table.SDMVPSU)
    survey = rs.Survey(table.RIDAGEYR + 0.5, labels, event, event + 1, design=design)
    data = survey.subset((table.RIDAGEYR < 20) & table.RHQ010.notna()).as_intervals()
    fit = rs.fit_parametric(data, "normal")
    assert len(data) == 536
    assert fit.params == pytest.approx({"loc": 12.584013, "scale": 1.270386}, abs=1e-6)
    assert fit.stderr["loc"] == pytest.approx(0.07787765, abs=1e-7)

    loglik = rs.LogLikelihood(data, "normal")
    point = loglik.parameters_of(fit)
    scores = loglik.by_row(point)[1] * (data.design.weights / data.design.weights.mean())[:, None]
    scores[np.isfinite(data.lower) & np.isfinite(data.upper), 1] *= -1
    influence = (scores @ np.linalg.inv(loglik(point).hessian))[:, 0]
    # Every stratum has two clusters, whose squared difference is its share of the variance.
    differences = np.bincount(data.design.strata, np.where(data.design.psu == 1, 1, -1) * influence)
    assert np.hypot.reduce(differences) == pytest.approx(0.078883, abs=1e-6)

"""The delta method, and limits that hold several maxima."""

import numpy as np
import pytest
from scipy import stats

import recallsurv as rs
from recallsurv._results.estimates import delta_method


def test_the_delta_method_is_exact_for_a_linear_function_of_any_rank():
    root = np.random.default_rng(0).normal(size=(4, 2))
    root[1] = 0  # a parameter that is held
    weights = np.array([1.0, 5, -2, 3])
    _, stderr = delta_method(lambda x: weights @ x, [1.0, 2, 3, 4], root @ root.T)
    assert stderr == pytest.approx(np.linalg.norm(weights @ root), rel=1e-6)


def test_a_splines_limits_for_the_mean_do_not_depend_on_the_origin():
    times = 12 * np.random.default_rng(1).weibull(3, 400)
    near, far = (
        np.array(rs.fit_parametric(rs.Intervals(times + x, times + x), "spline").mean_ci()) - x
        for x in (0, 45_000)
    )
    assert far == pytest.approx(near, abs=0.02)


def test_a_splines_quantile_limits_are_where_those_of_the_cdf_cross():
    fit = rs.fit_parametric(rs.datasets.example().as_status(), "spline")
    for after in (None, 11):
        low, high = fit.quantile_ci([0.1, 0.5], after=after)
        assert fit.cdf_ci(low, after=after).high == pytest.approx([0.1, 0.5], abs=1e-7)
        assert fit.cdf_ci(high, after=after).low == pytest.approx([0.1, 0.5], abs=1e-7)


def test_limits_hold_another_maximum_as_far_as_the_likelihood_ratio_allows(tmp_path):
    fit = rs.fit_parametric(rs.datasets.example().as_intervals(), "normal")
    other = fit._point + np.array([1.0, 0]), fit._covariance, 2.0
    fit._replace(_other_maxima=(other,)).save(tmp_path / "fit.json")
    both, (name, centre) = rs.load(tmp_path / "fit.json"), next(iter(fit.params.items()))
    high = centre + 1 + np.sqrt(stats.chi2.ppf(0.95, 1) - 2) * fit.stderr[name]
    for limits in (both.quantile_ci(0.5), both.mean_ci(), both.params_ci()[name]):
        assert limits == pytest.approx((fit.mean_ci().low, high))
    assert both.cdf_ci(12).low < fit.cdf_ci(12).low - 0.1
    assert both.quantile_ci(0.5, 0.8) == fit.quantile_ci(0.5, 0.8)

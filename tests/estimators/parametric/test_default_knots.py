"""The default spline on coarse, small and awkward data, and knots that data cannot support."""

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose
from scipy import stats

import recallsurv as rs

QUIET = pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
LAWS = [
    stats.norm(12.5, 0.6),
    stats.expon(scale=10),
    stats.lognorm(0.55, loc=11, scale=7.5),
    stats.uniform(5, 10),
]


def codes(fit):
    return [note.code for note in fit.notes]


def status(times, ages):
    return np.where(times < ages, 0, ages), np.where(times < ages, ages, np.inf)


def visits(times, days):
    ends = np.concatenate([[0], np.sort(days), [np.inf]])
    after = np.searchsorted(ends, times)
    return ends[after - 1], ends[after]


# From the event times, and as many times of observation, to the windows.
SCHEMES = {
    "two visits": lambda t, seen: visits(t, seen[:2]),
    "three visits": lambda t, seen: visits(t, seen[:3]),
    "six visits": lambda t, seen: visits(t, seen[:6]),
    "whole years": lambda t, seen: (np.floor(t), np.floor(t) + 1),
    "status": status,
    "status at four ages": lambda t, seen: status(t, np.resize(seen[:4], len(t))),
    "exact": lambda t, seen: (t, t),
    "tied": lambda t, seen: (np.ceil(t), np.ceil(t)),
    "censored": lambda t, seen: (np.minimum(t, seen), np.where(t < seen, t, np.inf)),
    "far from zero": lambda t, seen: (t + 45_000, t + 45_000),
    "truncated": lambda t, seen: (t, t, t + seen),
}


def intervals(lower, upper, limit=None):
    data = rs.Intervals(lower, upper)
    return data if limit is None else data.truncated(upper=limit)


@QUIET
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_default_spline_fits_whatever_a_weibull_fits_in_any_order(scheme):
    compared = 0
    for seed in range(20):
        rng, law, n = np.random.default_rng(seed), LAWS[seed % 4], [10, 30, 100, 200, 500][seed % 5]
        columns = SCHEMES[scheme](*law.ppf(rng.uniform([[0], [0.05]], [[1], [0.95]], (2, n))))
        weibull = rs.fit_parametric(intervals(*columns), workers=1)
        if not weibull.converged:
            continue
        order, middle = rng.permutation(n), weibull.median()
        fit, again = (
            rs.fit_parametric(intervals(*(c[rows] for c in columns)), "spline", workers=1)
            for rows in (slice(None), order)
        )
        assert fit.converged and fit.loglik > weibull.loglik - 1e-3
        low, high = fit.cdf_ci(middle)
        assert high - low > 0.2 * np.ptp(weibull.cdf_ci(middle))
        assert_allclose(again.cdf_ci(middle), (low, high), atol=2e-3)
        gaps = np.diff(np.log(fit.spline.knots))
        assert gaps.min() > gaps.sum() / 70
        compared += 1
    assert compared >= 10


def test_five_windows_are_fitted_exactly():
    data = rs.Intervals([0, 6, 12, 18, 24], [6, 12, 18, 24, np.inf], counts=[30, 40, 20, 10, 20])
    fit = rs.fit_parametric(data, "spline")
    assert_allclose(fit.cdf([6, 12, 18, 24]), np.array([30, 70, 90, 100]) / 120, atol=1e-6)
    low, high = fit.quantile_ci(0.5)
    assert 8 < low < fit.median() < high < 13 and fit.median() == pytest.approx(10.2, abs=0.1)
    assert not fit.notes
    asked = rs.fit_parametric(data, rs.Spline(df=6))
    assert (asked.spline, codes(asked)) == (fit.spline, ["fewer_knots"])


@pytest.mark.parametrize(
    ("mean", "sd", "n"), [(12.5, 0.6, 500), (12.2, 0.6, 500), (12.5, 1.1, 2000), (12.8, 1.1, 2000)]
)
def test_bell_shaped_ages_in_whole_years_give_a_median_with_little_bias(mean, sd, n):
    """At the expected counts. A bias of 0.4 standard errors leaves a coverage of 93%."""
    years = np.arange(5.0, 20)
    counts = np.round(n * np.diff(stats.norm.cdf(np.append(years, 20), mean, sd)))
    fit = rs.fit_parametric(rs.Intervals(years, years + 1, counts=counts), "spline")
    assert abs(fit.median() - mean) < 0.4 * np.ptp(fit.quantile_ci(0.5)) / 3.92


def test_many_knots_on_status_data_give_one_answer_in_any_order():
    rng = np.random.default_rng(11)
    age = rng.uniform(6, 30, 300)
    occurred = rng.exponential(10, 300) < age
    first, second = (
        rs.fit_parametric(rs.Intervals.from_status(age[rows], occurred[rows]), rs.Spline(df=6))
        for rows in (slice(None), np.argsort(age))
    )
    low, high = first.cdf_ci(24)
    assert 0.8 < low < -np.expm1(-2.4) < high
    assert_allclose(second.cdf_ci(24), (low, high), atol=1e-6)


def test_times_far_from_zero_keep_their_limits_or_say_why_not():
    times = 12 * np.random.default_rng(0).weibull(3, 400)
    near, far = (rs.fit_parametric(rs.Intervals(t, t), "spline") for t in (times, times + 45_000))
    assert_allclose(np.array(far.quantile_ci(0.5)) - 45_000, near.quantile_ci(0.5), atol=0.1)
    with pytest.warns(rs.IdentifiabilityWarning, match="later origin"):
        fit = rs.fit_parametric(rs.Intervals(times + 1e7, times + 1e7), "spline")
    assert fit.median() - 1e7 == pytest.approx(near.median(), abs=0.1)
    assert codes(fit) == ["lost_to_rounding"] and np.isnan(fit.quantile_ci(0.5)).all()


@pytest.mark.parametrize("knots", [[3, 24.3, 24.9, 25.5], [20, 21, 22], np.linspace(12.1, 12.5, 5)])
def test_knots_that_the_data_cannot_identify_give_no_limits(knots):
    years = np.arange(10.0, 15)
    data = rs.Intervals(years, years + 1, counts=[3, 99, 298, 97, 3])
    with pytest.warns(rs.IdentifiabilityWarning, match="fewer knots"):
        fit = rs.fit_parametric(data, rs.Spline(knots))
    assert np.isnan(fit.cdf_ci(12.5)).all()


def test_the_default_knots_do_not_depend_on_the_model():
    """So that a fit with covariates can be tested against one without."""
    data = surveys.survey(200, covariates={"x": np.arange(200) % 2}).as_status()
    plain, fit = (rs.fit_parametric(data, "spline", formula=f) for f in (None, "x"))
    assert fit.likelihood_ratio_test(plain).df == 1


def test_a_spline_converges_along_the_boundary_of_those_that_increase():
    times = [14.55, 14.62, 14.66, 14.81, 14.94, 18.47, 18.9, 19.69, 20.88, 24.79]
    spline = rs.Spline([14.52, 15.5, 16.56, 20.88, 24.86])
    fit = rs.fit_parametric(rs.Intervals(times, times), spline)
    assert fit.converged and fit.n_iter < 80

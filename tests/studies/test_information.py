"""Expected information, against closed forms, simulated surveys and the 2015 paper."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import recallsurv as rs

WEIBULL = stats.weibull_min(10, scale=12)
LOGISTIC = rs.LogisticRecall(
    {"month": -1, "year": -2, "none": -2}, {"month": 0.1, "year": 0.3, "none": 0.6}
)
PIECEWISE = rs.PiecewiseRecall([0, 2, 5], {"year": [0.2, 0.3, 0.3], "none": [0.1, 0.4, 0.6]})
FORGETFUL = rs.ExponentialRecall(3)
PERFECT = rs.PiecewiseRecall([0], {"exact": [1]})
AGES = range(8, 20)


def assert_same_matrix(found, expected, tolerance):
    size = np.sqrt(np.diag(expected))
    assert np.abs((found - expected) / np.outer(size, size)).max() < tolerance


def exponential_status(age, scale):
    return (age / scale**2) ** 2 / np.expm1(age / scale)


def exponential_recall(age, scale, mean):
    """The example of section 4.2 of the 2015 paper, for (scale, mean)."""

    def chances(scale, mean):
        not_yet = np.exp(-age / scale)
        exact = (np.exp(-age / mean) - not_yet) / (1 - scale / mean)
        return np.array([not_yet, 1 - not_yet - exact])

    def exact(t):
        score = np.array([(t - scale) / scale**2, (age - t) / mean**2])
        return np.exp(-t / scale - (age - t) / mean) / scale * np.outer(score, score)

    step = 1e-30j
    slopes = np.array([chances(scale + step, mean), chances(scale, mean + step)]).imag / 1e-30
    return (slopes / chances(scale, mean)) @ slopes.T + integrate.quad_vec(exact, 0, age)[0]


@pytest.mark.parametrize(("scale", "mean"), [(5, 2), (1, 30), (20, 0.01)])
def test_exponential_closed_forms(scale, mean):
    ages = [1, 4, 4, 15]
    info = rs.information(
        "exponential", rs.ExponentialRecall(mean), params={"scale": scale}, ages=ages
    )
    expected = np.mean([exponential_recall(age, scale, mean) for age in ages], axis=0)
    assert_same_matrix(info.matrix(), expected, 1e-6)
    assert info.matrix("known_recall")[0, 0] == pytest.approx(expected[0, 0])
    status = exponential_status(np.array(ages), scale).mean()
    assert info.bound(50, "status") == pytest.approx(
        {"scale": 1 / (50 * status), "median": np.log(2) ** 2 / (50 * status)}
    )
    bound = info.bound(50)
    assert [bound["scale"], bound["mean"]] == pytest.approx(np.diag(np.linalg.inv(50 * expected)))


def test_uniform_ages_with_recall():
    info = rs.information(stats.expon(scale=5), FORGETFUL, ages=(1, 30))
    expected = integrate.quad_vec(lambda age: exponential_recall(age, 5, 3), 1, 30)[0] / 29
    assert_same_matrix(info.matrix(), expected, 1e-6)


@pytest.mark.parametrize(
    "ages",
    [stats.uniform(0, 400), stats.gamma(3, scale=4), stats.randint(7, 22), stats.poisson(30)],
    ids=lambda ages: ages.dist.name,
)
def test_distributions_of_ages(ages):
    expected = ages.expect(lambda age: exponential_status(np.maximum(age, 1e-9), 5))
    found = rs.information(stats.expon(scale=5), ages=ages).matrix()
    assert found[0, 0] == pytest.approx(expected, rel=1e-6)


def test_many_listed_ages():
    ages = np.append(np.random.default_rng(1).lognormal(2, 1, 50_000), 0)
    found = rs.information(stats.expon(scale=5), ages=ages).matrix()
    assert found[0, 0] == pytest.approx(
        exponential_status(ages[:-1], 5).sum() / len(ages), rel=1e-6
    )


def test_complete_data():
    """With perfect recall long after the event, the textbook values."""
    normal = rs.information("normal", PERFECT, params={"loc": 1, "scale": 2}, ages=[100])
    assert normal.bound(10) == pytest.approx({"loc": 0.4, "scale": 0.2, "median": 0.4})
    assert normal.sample_size(0.1) == 1537  # (1.96 x 2 / 0.1)^2 = 1536.6
    assert normal.sample_size(0.1, level=0.99) == 2654
    weibull = rs.information(stats.weibull_min(0.5, scale=2), PERFECT, ages=1e5).bound(1)
    assert weibull["shape"] == pytest.approx(6 / np.pi**2 * 0.5**2)
    assert weibull["scale"] == pytest.approx((1 + 6 * (1 - np.euler_gamma) ** 2 / np.pi**2) * 16)


def test_year_windows_follow_sheppards_correction():
    info = rs.information(
        stats.norm(30, 2), rs.LogisticRecall(reference="year"), ages=[80], widths={"year": 0.5}
    )
    assert info.bound(1)["loc"] == pytest.approx(4 + 0.5**2 / 12, rel=1e-6)


@pytest.mark.parametrize(
    ("family", "distribution", "recall", "blank"),
    [
        ("weibull", WEIBULL, LOGISTIC, rs.LogisticRecall()),
        ("weibull", stats.weibull_min(0.7, scale=9), LOGISTIC, rs.LogisticRecall()),
        ("lognormal", stats.lognorm(0.2, scale=12), FORGETFUL, rs.ExponentialRecall()),
        ("loglogistic", stats.fisk(8, scale=12), PIECEWISE, rs.PiecewiseRecall([0, 2, 5])),
        ("normal", stats.norm(12, 1.3), PIECEWISE, rs.PiecewiseRecall([0, 2, 5])),
        ("logistic", stats.logistic(12, 0.7), LOGISTIC, rs.LogisticRecall()),
        ("exponential", stats.expon(scale=9), LOGISTIC, rs.LogisticRecall()),
        ("gamma", stats.gamma(2, scale=5), LOGISTIC, rs.LogisticRecall()),
        ("gengamma", stats.weibull_min(6, scale=12), LOGISTIC, rs.LogisticRecall()),
        ("coale_mcneil", lambda n, rng: 11 - np.log(rng.gamma(0.604, size=n)), LOGISTIC, None),
    ],
)
def test_observed_information_of_a_large_survey(family, distribution, recall, blank):
    """The windows are wide, so that a fault in their quadrature would show."""
    n, widths = 100_000, {"month": 1, "year": 4}
    survey = rs.simulate(n, distribution, recall, ages=AGES, widths=widths, rng=4)
    fit = rs.fit_parametric(survey, family, blank, workers=1)
    for case, other in [
        ("recall", fit),
        ("known_recall", rs.fit_parametric(survey, family, fit.recall, workers=1)),
        ("status", rs.fit_parametric(survey.as_status(), family, workers=1)),
    ]:
        info = rs.information(
            other, None if case == "status" else fit.recall, ages=survey.age, widths=widths
        )
        bound, observed = info.bound(n, case), {**other.stderr, **other.recall_stderr}
        low, high = other.quantile_ci(0.5)
        observed["median"] = (high - low) / (2 * 1.959964)
        assert np.sqrt(list(bound.values())) == pytest.approx(
            [observed[k] for k in bound], rel=0.02
        )
        assert info.median == pytest.approx(other.median())


@pytest.mark.parametrize(
    ("shape", "scale", "mean", "printed_bounds", "printed_spreads"),
    [(11, 13, 3, [0.288, 0.030], [0.069, 0.104]), (10, 12, 5, [0.166, 0.080], [0.060, 0.100])],
)
def test_table_1_of_2015(shape, scale, mean, printed_bounds, printed_spreads):
    """At n = 1,000. The printed bounds do not scale as 1 / n, so they are themselves estimates.

    Those of the scale have one digit; its simulated spread (1,000 runs, so 2.2%) stands in.
    """
    info = rs.information(
        stats.weibull_min(shape, scale=scale), rs.ExponentialRecall(mean), ages=range(7, 22)
    )
    bound = info.bound(1000)
    assert [bound["shape"], bound["mean"]] == pytest.approx(printed_bounds, rel=0.05)
    spreads = np.sqrt([bound["scale"], info.bound(1000, "status")["scale"]])
    assert spreads == pytest.approx(printed_spreads, rel=3 * 0.022)


@pytest.mark.parametrize("recall", [LOGISTIC, PIECEWISE, FORGETFUL])
def test_recall_adds_information_and_knowing_it_adds_more(recall):
    info = rs.information(WEIBULL, recall, ages=AGES)
    sizes = [info.sample_size(0.1, case) for case in ("status", "recall", "known_recall")]
    assert sizes[0] > sizes[1] > sizes[2]


def test_recall_that_tells_nothing():
    info = rs.information(WEIBULL, rs.PiecewiseRecall([0], {"none": [1]}), ages=AGES)
    assert info.bound(1) == pytest.approx(info.bound(1, "status"))


def test_unit_of_age_does_not_matter():
    years = rs.information(WEIBULL, LOGISTIC, ages=AGES)
    recall = rs.LogisticRecall(
        LOGISTIC.intercepts, {k: v / 360 for k, v in LOGISTIC.slopes.items()}
    )
    days = rs.information(
        stats.weibull_min(10, scale=12 * 360),
        recall,
        ages=np.multiply(AGES, 360),
        widths={"month": 30, "year": 360},
    )
    assert days.bound(1)["median"] == pytest.approx(360**2 * years.bound(1)["median"])


def test_a_fit_brings_its_recall_model():
    fit = rs.fit_parametric(rs.datasets.example())
    info = rs.information(fit, ages=AGES)
    assert list(info.params) == fit.cov_names
    assert info.params == pytest.approx({**fit.params, **fit.recall_params})


def test_status_at_one_age():
    info = rs.information(WEIBULL, FORGETFUL, ages=[13])
    with pytest.warns(rs.IdentifiabilityWarning, match="shape, scale, median"):
        assert info.bound(100, "status")["median"] == np.inf
    with pytest.raises(ValueError, match="do not identify the median"):
        info.sample_size(0.1, "status")
    assert info.bound(100)["median"] < 1
    at_median = rs.information(WEIBULL, ages=[WEIBULL.median()])
    with pytest.warns(rs.IdentifiabilityWarning, match="shape, scale;"):
        assert at_median.bound(1)["median"] == pytest.approx(
            0.25 / WEIBULL.pdf(WEIBULL.median()) ** 2
        )


def test_piece_out_of_reach_leaves_the_rest_alone():
    far = rs.PiecewiseRecall([0, 3, 50], {"none": [0.1, 0.5, 0.9]})
    near = rs.information(WEIBULL, rs.PiecewiseRecall([0, 3], {"none": [0.1, 0.5]}), ages=AGES)
    with pytest.warns(rs.IdentifiabilityWarning, match=r"identify P\(none\) on \[50, inf\);"):
        bound = rs.information(WEIBULL, far, ages=AGES).bound(1)
    assert bound["median"] == pytest.approx(near.bound(1)["median"])


def test_inaccurate_quadrature_is_reported():
    with pytest.warns(rs.ConvergenceWarning, match="sum to 1 only within"):
        rs.information(stats.weibull_min(0.05), LOGISTIC, ages=range(1, 17))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"distribution": "weibull"}, "needs params with shape and scale"),
        ({"distribution": "cauchy"}, "must be one of"),
        ({"distribution": "normal", "params": {"loc": 1, "scale": 0}}, "scale must be positive"),
        ({"params": {"shape": 1}}, "params goes with the name"),
        ({"distribution": stats.chi(2)}, "frozen SciPy"),
        ({"distribution": stats.weibull_min(10, 12)}, "loc must be 0"),
        ({"distribution": stats.norm([1, 2])}, "one valid value"),
        ({"recall": rs.LogisticRecall()}, "left to estimate"),
        ({"recall": lambda elapsed, event: {}}, "must be a recall model"),
        ({"recall": rs.LogisticRecall({"band": 0}, {"band": 0})}, "widths="),
        ({"distribution": stats.weibull_min(1e-12)}, "too narrow or too wide"),
        ({"distribution": stats.norm(12, 1e-12)}, "too narrow or too wide"),
        ({"distribution": stats.weibull_min(5e-324)}, "within a factor"),
        ({"recall": rs.ExponentialRecall(1e-12)}, "changes almost at once"),
        ({"ages": []}, "empty"),
        ({"ages": [3, -1]}, "negative age"),
        ({"ages": [3, np.nan]}, "missing"),
        ({"ages": (21, 7)}, "in that order"),
        ({"ages": stats.norm(5, 5)}, "truncate"),
        ({"ages": lambda n, rng: rng.random(n)}, "array of its draws"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rs.information(**{"distribution": WEIBULL, "ages": AGES, **changes})


def test_bad_questions():
    info = rs.information(WEIBULL, ages=AGES)
    for call, message in [
        (lambda: info.bound(10, "recall"), "needs a recall model"),
        (lambda: info.bound(10, "dates"), "must be one of"),
        (lambda: info.bound(0), "at least 1"),
        (lambda: info.sample_size(0), "positive"),
        (lambda: info.sample_size(0.1, level=95), "between 0 and 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_regression_needs_a_person():
    group = {"x": np.arange(400) % 2}
    survey = rs.simulate(400, WEIBULL, FORGETFUL, ages=AGES, covariates=group, rng=1)
    fit, person = rs.fit_parametric(survey, formula=["x"]), {"x": 1}
    with pytest.raises(ValueError, match="distribution_at"):
        rs.information(fit, ages=AGES)
    info = rs.information(fit.distribution_at(person), fit.recall_at(person), ages=AGES)
    assert info.median == pytest.approx(fit.median(covariates=person))


def test_presentation():
    info = pickle.loads(pickle.dumps(rs.information(WEIBULL, FORGETFUL, ages=AGES)))
    assert f"{info.bound(1000)['median'] ** 0.5:.5g}" in repr(info)
    pytest.importorskip("pandas")
    pytest.importorskip("matplotlib")
    frame = info.to_frame(50)
    assert frame.loc["mean", "recall"] ** 2 == pytest.approx(info.bound(50)["mean"])
    assert np.isnan(frame.loc["mean", "status"])
    sizes, margins = info.plot().lines[1].get_data()
    assert info.sample_size(margins[0]) == pytest.approx(sizes[0], abs=1)


@pytest.mark.parametrize("margin", [1e-200, np.float64(5e-324)])
def test_a_margin_out_of_reach(margin):
    with pytest.raises(ValueError, match="no sample is large enough"):
        rs.information(WEIBULL, ages=AGES).sample_size(margin)

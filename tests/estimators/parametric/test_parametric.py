import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose
from plain_parametric import FAMILIES, law, rows_loglik
from scipy import optimize, stats
from surveys import KNOTS, rebuilt

import recallsurv as rs

INF = np.inf
DATA = surveys.survey(400, 4)
RECALLS = {
    "logistic": (DATA, rs.LogisticRecall()),
    "exponential": (DATA.as_binary(), rs.ExponentialRecall()),
    "piecewise": (DATA, rs.PiecewiseRecall(KNOTS)),
    "intervals": (DATA.as_intervals(), None),
    "status": (DATA.as_status(), None),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_scipy(family):
    data = DATA.as_intervals()
    censored = stats.CensoredData.interval_censored(data.lower, data.upper)
    fit = rs.fit_parametric(rs.Intervals.from_scipy(censored), family)
    ours, peer = fit.distribution, fit.distribution.dist

    def thorough(function, start, args=(), disp=0):
        return optimize.fmin(function, start, args, xtol=1e-8, ftol=1e-10, disp=0)

    fixed = {} if family in ("normal", "logistic") else {"floc": 0}
    with np.errstate(divide="ignore"):
        found = peer.fit(censored, optimizer=thorough, **fixed)
    assert fit.loglik == pytest.approx(-peer._penalized_nnlf(found, censored), abs=1e-7)
    assert_allclose(fit.quantile([0.1, 0.5, 0.9]), peer(*found).ppf([0.1, 0.5, 0.9]), rtol=1e-6)
    ages = np.array([-1, 0, 5, 12, 30, INF])
    with np.errstate(all="ignore"):
        assert_allclose([fit.cdf(ages), fit.sf(ages)], [ours.cdf(ages), ours.sf(ages)], atol=1e-14)
    assert (fit.mean(), fit.median()) == pytest.approx((ours.mean(), ours.median()))
    assert_allclose(fit.quantile([0, 1]), ours.support())


def test_names_of_the_parameters():
    names = {
        family: list(rs.fit_parametric(DATA.as_status(), family).params) for family in FAMILIES
    }
    assert names == {
        "weibull": ["shape", "scale"],
        "loglogistic": ["shape", "scale"],
        "lognormal": ["mu", "sigma"],
        "normal": ["loc", "scale"],
        "logistic": ["loc", "scale"],
        "exponential": ["scale"],
    }


def test_exact_normal_data_have_the_textbook_answer():
    times = np.random.default_rng(0).normal(-3, 2, 500)
    fit = rs.fit_parametric(rs.Intervals(times, times), "normal")
    mean, spread = times.mean(), times.std()
    assert fit.params == pytest.approx({"loc": mean, "scale": spread})
    assert_allclose(fit.cov, np.diag([spread**2 / 500, spread**2 / 1000]), rtol=1e-5, atol=1e-8)
    assert fit.quantile_ci(0.5, 0.9) == pytest.approx(
        stats.norm.interval(0.9, mean, spread / 500**0.5)
    )
    assert fit.aic == pytest.approx(4 - 2 * stats.norm(mean, spread).logpdf(times).sum())
    assert fit.bic - fit.aic == pytest.approx(2 * np.log(500) - 4)


def test_the_exponential_takes_times_of_zero():
    fit = rs.fit_parametric(rs.Intervals([0, 1, 2, 6], [0, 1, 2, INF]), "exponential")
    assert (fit.params["scale"], fit.loglik) == pytest.approx((3, -3 * np.log(3) - 3))


@pytest.mark.parametrize("name", ["logistic", "exponential", "piecewise"])
def test_the_fit_is_a_top_of_the_plain_likelihood(name):
    data, recall = RECALLS[name]
    data = data.subset(np.arange(400) < 80)
    fit = rs.fit_parametric(data, "weibull", recall)
    location, log_scale = np.log(fit.params["scale"]), -np.log(fit.params["shape"])
    values = [
        rows_loglik(data, "weibull", location + a, log_scale + b, fit.recall).sum()
        for a, b in ((0, 0), (1e-4, 0), (-1e-4, 0), (0, 1e-3), (0, -1e-3))
    ]
    assert values[0] == pytest.approx(fit.loglik, abs=1e-7)
    assert np.argmax(values) == 0


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # of an old SLSQP's steps
@pytest.mark.parametrize("monotone", [False, True])
def test_a_table_on_its_bounds_matches_a_general_optimiser(monotone):
    data, knots = surveys.survey(60, 11).as_binary(), [0, 1, 2, 4, 6, 8]
    fit = rs.fit_parametric(data, "normal", rs.PiecewiseRecall(knots, monotone=monotone))
    loglik = rs.LogLikelihood(data, "normal", rs.PiecewiseRecall(knots))
    found = optimize.minimize(
        lambda x: -loglik([*x[:2], *(1 - x[2:]), *x[2:]]).value,
        [11.5, 0.3, *[0.5] * 6],
        method="SLSQP",
        bounds=[(5, 20), (-2, 2), *[(1e-9, 1 - 1e-9)] * 6],
        constraints=[{"type": "ineq", "fun": lambda x: np.diff(x[2:])}] * monotone,
        options={"ftol": 1e-12, "maxiter": 500},
    )
    none = fit.recall.probabilities["none"]
    assert fit.loglik == pytest.approx(-found.fun, abs=1e-6)
    assert_allclose(none, found.x[2:], atol=1e-3)
    assert (np.diff(none) == 0).any() if monotone else (np.diff(none) < 0).any()


@pytest.mark.parametrize("n", [200, 1000])
def test_monotone_changes_nothing_where_the_free_table_is_monotone(n):
    compared = 0
    for seed in range(100):
        data = surveys.survey(n, seed)
        free, rising = (
            rs.fit_parametric(data, recall=rs.PiecewiseRecall(monotone=m)) for m in (False, True)
        )
        assert rising.converged
        assert (np.diff(rising.recall.probabilities["none"]) >= 0).all()
        if (np.diff(free.recall.probabilities["none"]) >= 0).all():
            compared += 1
            assert rising.loglik == pytest.approx(free.loglik, abs=1e-6)
    assert compared > 50


def test_a_misspelt_fixed_label_is_pointed_out():
    with pytest.warns(rs.DataWarning, match="Did you mean 'none'"):
        rs.fit_parametric(DATA, recall=rs.LogisticRecall({"nnoe": -2}, {"nnoe": 0.5}))
    with pytest.warns(rs.DataWarning, match="Did you mean 'month'"):
        rs.fit_npmle(DATA, rs.PiecewiseRecall([0], {"months": [0.1]}))


@pytest.mark.parametrize("name", RECALLS)
@pytest.mark.parametrize("family", FAMILIES)
def test_unit_order_and_counts_change_nothing(family, name):
    data, recall = RECALLS[name]
    if (family, name) == ("exponential", "logistic"):
        # So wrong a family lets recall run off to explain the data; it gets data of its own.
        data = rs.simulate(400, stats.expon(scale=12), surveys.FADING, ages=(8, 21), rng=0)
    counts = np.arange(400) % 3
    fit = rs.fit_parametric(rebuilt(data, counts=counts), family, recall)
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(400), counts))
    for unit in (12, 365.25, 1e-3):
        model = rs.PiecewiseRecall(np.multiply(KNOTS, unit)) if name == "piecewise" else recall
        other = rs.fit_parametric(rebuilt(data, rows, unit), family, model)
        assert other.converged
        assert_allclose(
            other.quantile_ci([0.1, 0.8]), np.multiply(fit.quantile_ci([0.1, 0.8]), unit), rtol=1e-5
        )


@pytest.mark.filterwarnings("ignore:The recall model has no")
@pytest.mark.parametrize("family", FAMILIES)
def test_fifty_people_are_enough(family):
    assert all(rs.fit_parametric(surveys.survey(50, seed), family).converged for seed in range(60))


@pytest.mark.parametrize("shape", [0.5, 100])
def test_extreme_shapes_and_old_respondents(shape):
    slow = rs.LogisticRecall({"year": 0, "none": -3}, {"year": 0.02, "none": 0.08})
    data = rs.simulate(3000, stats.weibull_min(shape, scale=12), slow, ages=(8, 85), rng=0)
    fit = rs.fit_parametric(data)
    for name, truth in (("shape", shape), ("scale", 12)):
        assert abs(fit.params[name] - truth) < 3.5 * fit.stderr[name]


def test_intervals_cover_95_percent_at_n_1000():
    truth, runs, hits = law("weibull", np.log(12), -np.log(10)), 600, []
    for seed in range(runs):
        fit = rs.fit_parametric(surveys.survey(1000, seed))
        limits = [
            *fit.params_ci().values(),
            fit.quantile_ci(0.5),
            fit.quantile_ci(0.05),
            fit.cdf_ci(13),
        ]
        targets = [10, 12, truth.median(), truth.ppf(0.05), truth.cdf(13)]
        hits.append([low <= t <= high for (low, high), t in zip(limits, targets, strict=True)])
        hits[-1].append(
            abs(fit.recall.slopes["none"] - 0.45) < 1.96 * fit.recall_stderr["slope[none]"]
        )
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=3 * np.sqrt(0.95 * 0.05 / runs))


def test_limits_stay_in_range_and_move_with_the_level():
    fit = rs.fit_parametric(rs.Intervals([0, 11, 12, 13], [12, 13, 14, INF]))
    ages = np.linspace(0, 20, 41)
    narrow, wide = fit.cdf_ci(ages, 0.5), fit.cdf_ci(ages, 0.99)
    assert (
        np.diff(
            [0 * ages, wide.low, narrow.low, fit.cdf(ages), narrow.high, wide.high, 0 * ages + 1],
            axis=0,
        )
        >= 0
    ).all()
    assert wide.low[24] < narrow.low[24] < narrow.high[24] < wide.high[24]
    assert fit.params_ci(0.999)["shape"].low > 0
    assert list(fit.to_frame()) == ["time", "cdf", "sf", "low", "high"]


def test_given_recall_values_are_held():
    free = rs.fit_parametric(DATA)
    known = rs.fit_parametric(DATA, recall=free.recall)
    assert known.params == pytest.approx(free.params)
    assert (known.n_params, free.n_params) == (2, 8)
    assert known.stderr["scale"] < free.stderr["scale"]
    flat = rs.fit_parametric(
        DATA, recall=rs.LogisticRecall(slopes=dict.fromkeys(free.recall.slopes, 0))
    )
    assert flat.params == pytest.approx(rs.fit_parametric(DATA.as_intervals()).params)
    assert set(flat.recall.slopes.values()) == {0}
    assert rs.fit_parametric(
        DATA.as_binary(), recall=rs.ExponentialRecall(3)
    ).recall.mean == pytest.approx(3)


def test_without_exact_answers_the_finest_label_is_the_reference():
    fit = rs.fit_parametric(DATA.subset(DATA.recall != "exact"))
    assert fit.recall.reference == "month"
    assert list(fit.recall.probabilities_at(2)) == ["month", "year", "none"]


@pytest.mark.parametrize("name", RECALLS)
def test_a_large_fit_has_the_same_bits_on_any_threads(name):
    data = surveys.survey(30_000)
    data = {
        "exponential": data.as_binary(),
        "intervals": data.as_intervals(),
        "status": data.as_status(),
    }.get(name, data)
    one, three = (rs.fit_parametric(data, recall=RECALLS[name][1], workers=k) for k in (1, 3))
    assert one.converged
    assert (one.params, one.loglik, one.cov.tobytes()) == (
        three.params,
        three.loglik,
        three.cov.tobytes(),
    )


@pytest.mark.parametrize("family", ["weibull", "normal", "loglogistic"])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (rs.Intervals([1], [10]), "One time fits every answer"),
        (rs.Intervals([5, 5, 1], [5, 5, 9]), "One time fits every answer"),
        (rs.Survey([8, 9, 10], ["not_yet"] * 3), "Nobody has had the event"),
        (rs.Survey([8, 9, 10], ["none"] * 3), "Everybody has had the event"),
        (rs.Intervals.from_status([1, 2, 3, 4], [0, 0, 1, 1]), "separate perfectly"),
        (rs.Intervals.from_status([1, 2, 2, 3], [0, 0, 1, 1]), "separate perfectly"),
        (rs.Intervals.from_status_counts([5, 9], [10, 10], [7, 3]), "no commoner at later ages"),
    ],
)
def test_an_estimate_that_does_not_exist_is_not_given(data, message, family):
    with pytest.warns(rs.IdentifiabilityWarning, match=message):
        fit = rs.fit_parametric(data, family)
    assert not fit.converged
    assert np.isnan(
        [*fit.params.values(), *fit.stderr.values(), fit.median(), *fit.cdf_ci(3)]
    ).all()
    assert "Note:" in fit.summary()
    with pytest.raises(ValueError, match="no estimate to bootstrap"):
        rs.bootstrap(fit)


def all_remembered():
    return DATA.subset(np.isin(DATA.recall, ["exact", "not_yet"]))


def separated_recall():
    def step(elapsed, event):
        return {"exact": elapsed < 3, "month": elapsed >= 3}

    return surveys.survey(60, 1, step)


@pytest.mark.parametrize(
    ("data", "recall", "message"),
    [
        (all_remembered(), rs.ExponentialRecall(), "mean: the answer 'none' never occurs"),
        (all_remembered(), rs.LogisticRecall(slopes={"year": 0}), "'year' never occurs"),
        (separated_recall(), None, "separates the kinds of answer"),
        (DATA, rs.PiecewiseRecall([0, 3, 50]), r"recall piece \[50, inf\)"),
    ],
)
def test_a_recall_model_without_an_estimate_leaves_the_distribution(data, recall, message):
    with pytest.warns(rs.IdentifiabilityWarning, match=message):
        fit = rs.fit_parametric(data, recall=recall)
    assert fit.converged
    assert np.isnan(list(fit.recall_params.values())).any()
    assert fit.median() == pytest.approx(rs.fit_parametric(data.as_intervals()).median(), abs=0.3)
    assert 0 < fit.stderr["scale"] < 0.3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((DATA, "cauchy"), "family must be one of"),
        ((DATA, "weibull", rs.LogisticRecall(slopes={"none": 1e6})), "changes almost at once"),
        ((DATA, "weibull", rs.ExponentialRecall()), "as_binary"),
        ((rs.Intervals([-1, 1, 3], [-0.5, 2, 4]),), "needs times above 0.*row 0"),
        ((rs.Intervals([0, 1, 3], [0, 2, 4]), "lognormal"), "needs times above 0"),
        ((DATA.as_binary(), "normal", rs.PiecewiseRecall([0, 5], {"none": [0.5, 1]})), "no chance"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        rs.fit_parametric(*arguments)


def test_a_rare_answer_keeps_a_chance():
    labels, counts = ["not_yet", "exact", "none"], [1, 10**14, 1]
    survey = rs.Survey([7, 7, 5], labels, [0, 1, 0], [0, 1, 0], counts=counts)
    fit = rs.fit_parametric(survey, recall=rs.PiecewiseRecall())
    assert 0 < fit.recall.probabilities["none"][0] < 1e-11


def test_a_survey_without_dates_is_its_status():
    survey = surveys.survey(300)
    undated = rs.Survey(survey.age, np.where(survey.recall == "not_yet", "not_yet", "none"))
    fit, status = rs.fit_parametric(undated), rs.fit_parametric(survey.as_status())
    assert fit.loglik == pytest.approx(status.loglik, abs=1e-10)
    assert dict(fit.stderr) == pytest.approx(dict(status.stderr), rel=1e-8)

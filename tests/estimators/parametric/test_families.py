"""Fits of the flexible families, of a share who never have the event, and of truncated data."""

import pickle

import numpy as np
import plain_families as plain
import pytest
import real_data
import surveys
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import recallsurv as rs

NEW = [
    "gamma",
    "gengamma",
    "gompertz",
    "coale_mcneil",
    "spline",
    rs.Spline(df=2, scale="odds"),
    rs.Spline(df=3, scale="normal"),
]
QUIET = pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")


def durations(time, event, **extras):
    return rs.Intervals(time, np.where(event == 1, time, np.inf), **extras)


def real(name):
    if name == "colon":
        table = real_data.frame(name)
        return durations(table.days / 365.25, table.event)
    if name == "gbsg":
        table = real_data.frame(name)
        groups = {k: (table.group == k) * 1.0 for k in ("Medium", "Poor")}
        return durations(table.days / 365, table.event, covariates=groups)
    if name == "warsaw":
        return rs.Intervals.from_status_counts(*real_data.frame(name).to_numpy().T)
    if name == "channing":
        table = real_data.frame(name).query("exit > entry")
        return durations(table.exit / 12, table.death, covariates=table[["male"]]).truncated(
            table.entry / 12
        )
    if name == "married":
        table = real_data.frame("nsfg_marriage").query("recall != 'not_yet'")
        return rs.Intervals(table.left / 12, table.right / 12).truncated(upper=table.age / 12)
    table = real_data.frame(name)
    if name == "nsfg_marriage":
        return rs.Intervals(table.left / 12, table.right / 12)
    if name == "paquid":
        return rs.Intervals(table.left, table.right).truncated(table.entry)
    if name == "cosmesis":
        table = table.assign(RadChem=(table.treatment == "RadChem") * 1.0)
    return rs.Intervals(table.left, table.right, covariates=table)


ON_KNOTS = {"cosmesis": [4, 20, 60], "gbsg": [0.2, 1.5, 3, 7]}
# From flexsurv 2.3.2 and flexsurvcure 1.3.3, or a direct maximisation, in this package's terms.
REFERENCE = [
    (
        "cosmesis",
        "gamma",
        {"formula": "RadChem"},
        -144.047692,
        {"RadChem": (-0.550699, 0.188880), "Intercept": (3.152114, 0.283204)},
    ),
    (
        "cosmesis",
        "gengamma",
        {"formula": "RadChem"},
        -142.845311,
        {"RadChem": (-0.569555, 0.168576), "q": (1.531627, 0.616483)},
    ),
    (
        "cosmesis",
        "gompertz",
        {"formula": "RadChem"},
        -144.615726,
        {"RadChem": (0.931519, 0.286150), "shape": (0.038415, 0.011621)},
    ),
    (
        "cosmesis",
        "hazard",
        {"formula": "RadChem"},
        -143.242953,
        {"RadChem": (0.902230, 0.284878), "gamma2": (0.057607, 0.147696)},
    ),
    (
        "cosmesis",
        "odds",
        {"formula": "RadChem"},
        -145.470430,
        {"Intercept": (-6.675715, 1.388011), "gamma1": (1.752460, 0.554678)},
    ),
    ("gbsg", "gamma", {"formula": "."}, -805.798036, {"Poor": (-1.209905, 0.117520)}),
    (
        "gbsg",
        "gengamma",
        {"formula": "."},
        -787.568342,
        {"Medium": (-0.649295, 0.111643), "q": (-0.592821, 0.237903)},
    ),
    (
        "gbsg",
        "gompertz",
        {"formula": "."},
        -825.385830,
        {"Intercept": (-3.122670, 0.170877), "shape": (0.131443, 0.038099)},
    ),
    (
        "gbsg",
        "hazard",
        {"formula": "."},
        -790.731210,
        {"Poor": (1.612244, 0.164338), "gamma3": (-0.447865, 0.232695)},
    ),
    (
        "gbsg",
        "odds",
        {"formula": "."},
        -787.657882,
        {"Medium": (1.051870, 0.206402), "gamma2": (0.540018, 0.233957)},
    ),
    (
        "colon",
        "weibull",
        {"never": True},
        -1280.380826,
        {"never[Intercept]": (-0.067703, 0.067457)},
    ),
    (
        "hemophilia",
        "weibull",
        {"never": True},
        -700.942749,
        {"never[Intercept]": (0.032617, 0.085922)},
    ),
    (
        "hemophilia",
        "weibull",
        {"never_formula": "low + medium + high"},
        -544.337014,
        {"never[Intercept]": (1.964006, 0.198311), "never[high]": (-5.128084, 0.621894)},
    ),
    ("cosmesis", "weibull", {"never": True}, -148.739874, {"never[Intercept]": (-2.287368, 2.755)}),
    (
        "nsfg_marriage",
        "lognormal",
        {"never": True},
        -15461.707564,
        {"never[Intercept]": (-1.003745, 0.051644), "mu": (3.224664, 0.004947)},
    ),
    (
        "nsfg_marriage",
        "gengamma",
        {"never": True},
        -15438.376986,
        {"never[Intercept]": (-1.187260, 0.083057), "q": (-0.558255, 0.093961)},
    ),
    (
        "nsfg_marriage",
        "coale_mcneil",
        {"never": True},
        -15438.832204,
        {"mean": (26.75080, 0.183663), "sd": (7.014060, 0.148191)},
    ),
    (
        "warsaw",
        "coale_mcneil",
        {},
        -834.199637,
        {"mean": (12.98837, 0.040895), "sd": (1.259125, 0.040003)},
    ),
    ("paquid", "weibull", {}, -620.748202, {"scale": (94.32574, 0.72961)}),
    (
        "channing",
        "gompertz",
        {"formula": "male"},
        -645.967142,
        {"male": (0.354839, 0.171556), "shape": (0.094549, 0.011568)},
    ),
    (
        "channing",
        "weibull",
        {"formula": "male"},
        -646.178473,
        {"male": (-0.039535, 0.019980), "Intercept": (4.474630, 0.011594)},
    ),
    ("married", "lognormal", {}, -12700.449326, {"mu": (3.204238, 0.005107)}),
    (
        "married",
        "coale_mcneil",
        {},
        -12681.678801,
        {"mean": (26.04200, 0.184849), "sd": (6.654278, 0.147514)},
    ),
]


@QUIET
@pytest.mark.parametrize(("name", "family", "options", "loglik", "estimates"), REFERENCE)
def test_reference_values(name, family, options, loglik, estimates):
    family = rs.Spline(ON_KNOTS[name], scale=family) if family in ("hazard", "odds") else family
    fit = rs.fit_parametric(real(name), family, **options)
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    values = {**fit.params, **fit.coef, **{f"never[{k}]": v for k, v in fit.never_coef.items()}}
    errors = dict(zip(fit.cov_names, np.sqrt(np.diag(fit.cov)), strict=True))
    for key, (value, stderr) in estimates.items():
        assert values[key] == pytest.approx(value, abs=2e-4 * stderr + 1e-6)
        assert errors[key] == pytest.approx(stderr, rel=2e-3)


def test_no_finite_weibull_fits_the_transfusion_cases():
    table = real_data.frame("aids_transfusion").query("adult == 1")
    data = rs.Intervals(table.induction, table.induction).truncated(upper=table.limit)
    with pytest.warns(rs.IdentifiabilityWarning, match="beyond the limits of truncation"):
        fit = rs.fit_parametric(data)
    assert not fit.converged and np.isnan(fit.median())
    assert fit.loglik == pytest.approx(-274.885672, abs=1e-4)


def colombia():
    table = real_data.frame("wfs_colombia_women")
    single = table.m012 == 8888
    age, union = (table.v007 - table.v008) / 12, (table.m012 - table.v008) / 12
    return durations(np.where(single, age, union), 1 - single)


@QUIET  # nobody in the NSFG is over 45, so a spline cannot tell never from later
@pytest.mark.parametrize("family", ["coale_mcneil", "spline"])
@pytest.mark.parametrize("survey", [colombia, lambda: real("nsfg_marriage")])
def test_first_marriage_stays_near_the_npmle(survey, family):
    data = survey()
    fit, free, ages = (
        rs.fit_parametric(data, family, never=True),
        rs.fit_npmle(data),
        np.arange(10, 44, 0.01),
    )
    low, high = free.cdf_bounds(ages)
    assert np.maximum(low - fit.cdf(ages), fit.cdf(ages) - high).max() < 0.02


def marriages(n, seed, never=0.15, **options):
    def events(n, rng):
        return np.where(rng.random(n) < never, np.inf, 12 + rng.gamma(4, 2, n))

    recall = rs.LogisticRecall({"year": -1, "none": -3}, {"year": 0.1, "none": 0.15})
    return rs.simulate(n, events, recall, ages=(15, 50), rng=seed, **options)


@pytest.mark.parametrize("never", [False, True])
@pytest.mark.parametrize("family", ["weibull", "loglogistic", "normal", *NEW])
def test_the_curves_agree_with_each_other_and_with_the_kernel(family, never):
    fit = rs.fit_parametric(marriages(600, 0, 0.15 * never).as_intervals(), family, never=never)
    times = np.array([14.0, 17, 20, 26, 35])
    loglik = rs.LogLikelihood(
        rs.Intervals([*times, *times], [*times, *times * np.inf]), fit.spline or family, never=never
    )
    assert_allclose(
        np.log([*fit.pdf(times), *fit.sf(times)]),
        loglik.by_row(loglik.parameters_of(fit))[0],
        atol=1e-8,
    )
    assert_allclose(fit.cdf(times) + fit.sf(times), 1)
    assert_allclose(fit.hazard(times), fit.pdf(times) / fit.sf(times))
    assert_allclose(fit.quantile(fit.cdf(times[:4])), times[:4], rtol=1e-9)
    assert_allclose(fit.sf(times, after=18), np.minimum(fit.sf(times) / fit.sf(18), 1))
    assert fit.cdf(fit.median(after=18), after=18) == pytest.approx(0.5)
    area = 30 - integrate.quad(fit.cdf, -40, 30, points=[0, 12, 16, 20, 25], limit=200)[0]
    assert fit.restricted_mean(30) == pytest.approx(area, abs=1e-5)
    assert fit.sf(np.inf) == pytest.approx(fit.never, abs=1e-15)
    assert_allclose(fit.distribution.cdf(times) * (1 - fit.never), fit.cdf(times))
    assert_allclose(fit.distribution.ppf(0.3), fit.quantile(0.3 * (1 - fit.never)))
    if never:
        assert fit.mean() == fit.quantile(0.99) == fit.quantile_ci(0.99).high == np.inf
    else:
        assert fit.mean() == pytest.approx(fit.restricted_mean(3000), rel=1e-5)
        assert fit.mean_ci().low < fit.mean() < fit.mean_ci().high
    # To first order the two intervals are each other's inverse.
    low, high = fit.quantile_ci(0.5)
    assert (fit.cdf_ci(low).high, fit.cdf_ci(high).low) == pytest.approx((0.5, 0.5), abs=0.004)
    assert pickle.loads(pickle.dumps(fit.distribution)).median() == fit.distribution.median()


@pytest.mark.parametrize("q", [0, 1e-9, -1e-4, 3.9e-3, -4.1e-3, 0.3, -8])
def test_the_curves_are_sound_through_q_0(q):
    fit = rs.fit_parametric(surveys.visits(300), "gengamma")._replace(_point=np.array([2.5, -2, q]))
    times = np.exp(2.5 + np.exp(-2) * np.array([-0.5, -0.1, 0, 1, 4]))
    loglik = rs.LogLikelihood(rs.Intervals([*times, *times * 0], [*times, *times]), "gengamma")
    assert_allclose(
        np.log([*fit.pdf(times), *fit.cdf(times)]), loglik.by_row([2.5, -2, q])[0], atol=1e-9
    )
    assert_allclose(fit.quantile(fit.cdf(times)), times, rtol=1e-9)
    assert fit.mean() == pytest.approx(fit.restricted_mean(1e4) if q > -1 else np.inf, rel=1e-7)


@pytest.mark.parametrize(
    "family", ["gamma", "gengamma", "gompertz", "coale_mcneil", rs.Spline([13, 18, 30])]
)
def test_a_fit_is_the_top_of_the_plain_likelihood(family):
    data = marriages(150, 3).as_intervals()
    fit = rs.fit_parametric(data, family, never=True)

    def minus_loglik(point):
        curve, never = plain.distribution(family, point[:-1]), 1 / (1 + np.exp(-point[-1]))
        a, b = np.maximum(data.lower, 1e-9), np.minimum(data.upper, 1e3)
        with np.errstate(all="ignore"):
            inside = np.where(a == b, curve.pdf(a), curve.sf(a) - np.nan_to_num(curve.sf(b)))
            return -np.log((1 - never) * inside + never * np.isinf(data.upper)).sum()

    point = rs.LogLikelihood(data, family, never=True).parameters_of(fit)
    assert -minus_loglik(point) == pytest.approx(fit.loglik, abs=1e-7)
    assert (
        -optimize.minimize(minus_loglik, point, method="Nelder-Mead", options={"maxfev": 100}).fun
        < fit.loglik + 1e-7
    )


@pytest.mark.parametrize("family", NEW)
def test_units_counts_and_threads_change_nothing(family):
    data, counts = marriages(200, 5), np.arange(200) % 3
    fit = rs.fit_parametric(surveys.rebuilt(data, counts=counts), family, never=True, workers=1)
    days = surveys.rebuilt(data, np.repeat(np.arange(200), counts)[::-1], 365.25)
    again = rs.fit_parametric(days, family, never=True, workers=2)
    assert_allclose(again.quantile_ci(0.4), 365.25 * np.array(fit.quantile_ci(0.4)), rtol=1e-5)
    assert again.never == pytest.approx(fit.never, abs=1e-6)


@pytest.mark.parametrize("scale", ["hazard", "odds", "normal"])
def test_a_spline_never_decreases(scale):
    rng = np.random.default_rng(0)
    times = np.concatenate([rng.normal(10, 0.3, 150), rng.normal(30, 1, 150)])
    spline = rs.Spline([9, 10, 12, 20, 27, 33], scale=scale)
    data = rs.Intervals(np.floor(times), np.floor(times) + 1)
    fit = rs.fit_parametric(data, spline)
    assert fit.converged and [note.code for note in fit.notes] == ["flat_spline"]
    grid = np.linspace(5, 40, 5000)
    slope = plain.royston_parmar(spline.knots, list(fit.params.values()))(grid)[1]
    assert 0 < slope.min() < 1e-4

    def curve(gamma, t):
        return plain.royston_parmar(spline.knots, gamma)(t)

    def minus_loglik(gamma):
        ends = [plain.LINKS[scale].cdf(curve(gamma, end)[0]) for end in (data.lower, data.upper)]
        return -np.log(np.maximum(ends[1] - ends[0], 1e-300)).sum()

    rising = {"type": "ineq", "fun": lambda gamma: curve(gamma, grid)[1]}
    best = optimize.minimize(minus_loglik, list(fit.params.values()), constraints=rising, tol=1e-12)
    assert -best.fun == pytest.approx(fit.loglik, abs=1e-3)


@pytest.mark.parametrize(
    ("scale", "family"), [("hazard", "weibull"), ("odds", "loglogistic"), ("normal", "lognormal")]
)
def test_one_degree_of_freedom_is_a_plain_family(scale, family):
    data = surveys.survey(300)
    line, simple = (rs.fit_parametric(data, f) for f in (rs.Spline(df=1, scale=scale), family))
    assert line.loglik == pytest.approx(simple.loglik, abs=1e-6)
    assert_allclose(line.cdf_ci([10, 12]), simple.cdf_ci([10, 12]), atol=1e-6)
    assert rs.fit_parametric(data, rs.Spline(scale=scale)).likelihood_ratio_test(simple).df == 3


def test_a_share_of_0_is_a_boundary():
    data = next(
        d
        for seed in range(9)
        if rs.fit_parametric(d := surveys.survey(300, seed), never=True).never == 0
    )
    fit, without = rs.fit_parametric(data, never=True), rs.fit_parametric(data)
    assert fit.converged and [note.code for note in fit.notes] == ["never_at_zero"]
    assert fit.params == pytest.approx(without.params) and fit.stderr == pytest.approx(
        without.stderr, rel=1e-4
    )
    assert fit.mean() == pytest.approx(without.mean())
    assert fit.likelihood_ratio_test(without).pvalue == fit.wald_test(without).pvalue == 1
    low, high = fit.never_ci()
    held = rs.fit_parametric(data, never=high)
    assert low == 0 and 2 * (fit.loglik - held.loglik) == pytest.approx(3.8415, abs=0.05)
    boot = rs.bootstrap(fit, 20, rng=0)
    assert boot.n_failed == 0 and boot.params["never"].max() < 1e-3


def test_the_share_has_profile_limits_and_half_a_chi_square():
    data = marriages(150, 1, 0.05)
    fit = rs.fit_parametric(data, "lognormal", never=True)
    for limit in fit.never_ci(0.9):
        held = rs.fit_parametric(data, "lognormal", never=limit)
        assert held.never == pytest.approx(limit) and held.n_params == fit.n_params - 1
        assert 2 * (fit.loglik - held.loglik) == pytest.approx(2.7055, abs=0.02)
    test = fit.likelihood_ratio_test(rs.fit_parametric(data, "lognormal"))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2, abs=0)
    assert fit.likelihood_ratio_test(held).pvalue == pytest.approx(0.1, abs=0.002)


def test_a_share_beyond_the_data_is_called_vague():
    rng = np.random.default_rng(2)
    events = np.where(rng.random(400) < 0.3, np.inf, 10 * rng.weibull(2, 400))
    with pytest.warns(rs.IdentifiabilityWarning, match="barely identify"):
        fit = rs.fit_parametric(durations(np.minimum(events, 9), events < 9), never=True)
    assert np.ptp(fit.never_ci()) > 0.3


def test_a_group_in_which_all_have_the_event_keeps_its_curve():
    rng = np.random.default_rng(0)
    group = np.arange(400) % 2
    events = np.where(rng.random(400) < 0.3 * group, np.inf, 10 * rng.weibull(4, 400))
    data = durations(np.minimum(events, 40), events < 40, covariates={"g": group})
    with pytest.warns(rs.IdentifiabilityWarning, match=r"never\[g\]"):
        fit = rs.fit_parametric(data, never_formula="g")
    seen = np.isinf(events[group == 1]).mean()
    assert_allclose(fit.sf(50, covariates={"g": [0, 1]}), [0, seen], atol=1e-6)
    assert_allclose(
        fit.never_ci(covariates={"g": 1}),
        stats.binomtest(round(200 * seen), 200).proportion_ci(),
        atol=0.006,
    )
    assert np.isnan(fit.never_coef["g"]) and "never having" in fit.summary()


def test_each_row_at_its_own_time():
    table = {"x": np.linspace(-1, 1, 300), "g": np.arange(300) % 2}
    data = marriages(300, 0, covariates=table)
    fit = rs.fit_parametric(data, "gompertz", formula="x", never_formula="g")
    for method in (fit.cdf, fit.sf, fit.pdf, fit.hazard, fit.restricted_mean):
        assert_allclose(
            method(data.age, covariates=table, paired=True),
            np.diag(method(data.age, covariates=table)),
        )
    low = fit.cdf_ci(data.age, covariates=table, paired=True).low
    assert low[7] == pytest.approx(
        fit.cdf_ci(data.age[7], covariates={"x": table["x"][7], "g": 1}).low
    )
    with pytest.raises(ValueError, match="one time or probability for each row"):
        fit.cdf([1, 2], covariates=table, paired=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"never": 1.0}, "from 0 to below 1"),
        ({"never": "yes"}, "from 0 to below 1"),
        ({"never": 0.1, "never_formula": "x"}, "cannot go with a fixed one"),
        ({"family": "spline", "formula": "0 + x"}, "must keep its intercept"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        rs.fit_parametric(marriages(50, 0, covariates={"x": np.arange(50.0)}), **options)


@pytest.mark.parametrize("knots", [[1], [0, 1], [2, 1], [1, 1], [1, np.inf], range(1, 20)])
def test_bad_knots_are_refused(knots):
    with pytest.raises(rs.DataError, match="knots"):
        rs.Spline(knots)


def test_an_ever_married_survey_gives_back_its_curve_and_no_share():
    whole = marriages(20_000, 0)
    married = whole.subset(whole.recall != "not_yet")
    data, ages = married.truncated(upper=married.age), np.array([16, 19, 22, 28])
    truth = stats.gamma(4, loc=12, scale=2).cdf(ages)
    assert_allclose(rs.fit_parametric(data, "gengamma").cdf(ages), truth, atol=0.012)
    assert np.abs(rs.fit_parametric(married, "gengamma").cdf(ages) - truth).max() > 0.05
    with pytest.raises(rs.DataError, match="say nothing of the share"):
        rs.fit_parametric(data, never=True)


def test_completed_ages_do_not_inflate_the_spread():
    ages, curve = np.arange(8, 19), stats.norm(13, 1.25)
    shares = np.array([integrate.quad(curve.cdf, age, age + 1)[0] for age in ages])
    table = rs.Intervals.from_status_counts(ages + 0.5, [10**8] * 11, np.round(1e8 * shares))
    years = table._with(age=np.tile(ages + 0.5, 2), age_width=np.ones(22))
    assert rs.fit_parametric(table, "normal").params["scale"] == pytest.approx(1.283, abs=1e-3)
    assert rs.fit_parametric(years, "normal").params == pytest.approx(
        {"loc": 13, "scale": 1.25}, abs=1e-5
    )


@pytest.mark.parametrize("family", ["gengamma", "gompertz", "spline"])
def test_the_bootstrap_and_a_design_agree_with_the_information(family):
    data = marriages(600, 2).as_intervals()
    fit = rs.fit_parametric(data, family, never=True)
    boot = rs.bootstrap(fit, 150, times=[18, 25], rng=0)
    assert boot.n_failed <= 1
    assert_allclose(boot.cdf_ci(), fit.cdf_ci([18, 25]), atol=0.02)
    assert_allclose(boot.params_ci()["never"], fit.never_ci(), atol=0.03)
    twice = surveys.rebuilt(
        data, np.tile(np.arange(600), 2), design=rs.Design(psu=np.tile(np.arange(600), 2))
    )
    clustered = rs.fit_parametric(twice, family, never=True)
    assert_allclose(clustered.never_ci(), fit.never_ci(), atol=0.012)


@pytest.mark.parametrize("family", ["coale_mcneil", "gengamma"])
def test_intervals_cover_at_n_1000(family):
    truth = rs.fit_parametric(marriages(3000, 0), family, never=True)
    targets = {"median": None, "cdf(25)": None, "never": None, "restricted_mean(40)": None}
    estimator = {"fit": lambda survey: rs.fit_parametric(survey, family, never=True, workers=1)}
    found = rs.study(
        1000, truth, None, ages=(15, 50), estimators=estimator, targets=targets, runs=200, rng=1
    )
    for target in targets:
        assert found["fit", target].coverage == pytest.approx(
            0.95, abs=3 * (0.95 * 0.05 / 200) ** 0.5
        )


def test_the_default_spline_is_flexible_enough_for_a_large_survey():
    law, probs = stats.lognorm(0.5, loc=11.5, scale=7.5), np.array([0.25, 0.5, 0.75])
    months = np.arange(138, 720) / 12
    for people, df in ((1000, 4), (100_000, 6), (400_000, 10)):
        counts = np.diff(np.round(people * law.cdf([*months, np.inf])))
        data = rs.Intervals(months, [*months[1:], np.inf], counts=counts)
        fit = rs.fit_parametric(data, "spline")
        low, high = fit.quantile_ci(probs)
        assert fit.spline.df == df
        assert (np.abs(fit.quantile(probs) - law.ppf(probs)) < (high - low) / 8).all()

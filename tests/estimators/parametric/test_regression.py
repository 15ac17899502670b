import numpy as np
import pandas as pd
import polars as pl
import pytest
import surveys
from numpy.testing import assert_allclose
from plain_parametric import FAMILIES
from r.cases import figures, sample
from scipy import stats

import recallsurv as rs

TABLE = sample()
DATA = rs.Intervals(TABLE.lower, TABLE.upper, covariates=TABLE[["region", "year"]])
FIT = rs.fit_parametric(DATA, formula="region + year")
PERSON = {"region": "west", "year": 1987}


def with_covariates(**columns):
    return rs.Intervals(TABLE.lower, TABLE.upper, covariates={**DATA.covariates, **columns})


@pytest.mark.parametrize("family", FAMILIES)
def test_matches_survreg(family):
    fit = rs.fit_parametric(DATA, family, formula="region + year")
    coef, errors = list(fit.coef.values()), list(fit.coef_stderr.values())
    if family != "exponential":
        spread = fit.cov_names[-1]
        coef.append(np.log(fit.params[spread]) * (-1 if spread == "shape" else 1))
        errors.append(fit.stderr[spread] / fit.params[spread])
    assert list(fit.coef) == ["Intercept", "region[T.north]", "region[T.west]", "year"]
    assert_allclose([*coef, *errors, fit.loglik], figures()[family], rtol=1e-5)


def test_a_numeric_matrix_needs_no_formula():
    matrix = np.column_stack([TABLE.region == "north", TABLE.region == "west", TABLE.year])
    bare = rs.Intervals(TABLE.lower, TABLE.upper)
    held = rs.Intervals(TABLE.lower, TABLE.upper, covariates=matrix)
    for data, formula in (
        (bare, matrix),
        (held, "."),
        (held, ["x0", "x1", "x2"]),
        (held, "x0+x1+x2"),
    ):
        fit = rs.fit_parametric(data, formula=formula)
        assert_allclose(list(fit.coef.values()), list(FIT.coef.values()))
        assert fit.median(covariates=[0, 1, 1987]) == pytest.approx(FIT.median(covariates=PERSON))
    assert_allclose(fit.median(covariates=matrix[:3]), FIT.median(covariates=TABLE[:3]))


@pytest.mark.parametrize(
    "formula",
    [
        "0 + region + year",
        "~ C(region, Treatment('west')) + center(`year`)",
        "region + I(1e9 + year * 1e-3)",
    ],
)
def test_other_spellings_and_scales_predict_alike(formula):
    fit = rs.fit_parametric(DATA, formula=formula)
    assert fit.loglik == pytest.approx(FIT.loglik, abs=1e-3)
    assert fit.median(covariates=PERSON) == pytest.approx(FIT.median(covariates=PERSON), rel=1e-4)


def test_a_polynomial_in_the_raw_year_converges():
    raw, tamed = (
        rs.fit_parametric(DATA, formula=f) for f in ("year + I(year**2)", "poly(year, 2)")
    )
    assert raw.loglik == pytest.approx(tamed.loglik, abs=1e-7)
    assert raw.quantile_ci(0.5, covariates=PERSON) == pytest.approx(
        tamed.quantile_ci(0.5, covariates=PERSON), rel=1e-5
    )


def test_the_order_of_a_category_sets_the_reference():
    region = pd.Categorical(TABLE.region, ["west", "south", "north", "east"])
    fit = rs.fit_parametric(with_covariates(region=region), formula="region")
    assert list(fit.coef) == ["Intercept", "region[T.north]", "region[T.east]"]


def test_curves_at_covariates():
    # With the person at the origin, the intercept alone gives the curve and its limits.
    moved = with_covariates(
        east=TABLE.region == "east", north=TABLE.region == "north", since=TABLE.year - 1987
    )
    origin = rs.fit_parametric(moved, formula="east + north + since")
    law = stats.weibull_min(origin.params["shape"], scale=origin.params["scale"])
    assert_allclose(FIT.cdf([10, 12], covariates=PERSON), law.cdf([10, 12]))
    assert FIT.mean(covariates=PERSON) == pytest.approx(law.mean())
    assert FIT.distribution_at(PERSON).median() == pytest.approx(law.median())
    at_scale = FIT.quantile_ci(1 - np.exp(-1), covariates=PERSON)
    assert at_scale == pytest.approx(origin.params_ci()["scale"])
    people = pl.DataFrame({"region": ["east", "west"], "year": [2000, 1987]})
    assert FIT.cdf_ci([9, 10, 11], covariates=people).low.shape == (2, 3)
    assert FIT.median(covariates={"region": ["east", "west"], "year": 1987})[1] == pytest.approx(
        law.median()
    )


def test_the_coefficient_table():
    row = FIT.coef_table().loc["region[T.west]"]
    east, west = (FIT.distribution_at({**PERSON, "region": name}) for name in ("east", "west"))
    assert row.time_ratio == pytest.approx(west.median() / east.median())
    assert row.hazard_ratio == pytest.approx(west.logsf(11) / east.logsf(11))
    assert row.p_value == pytest.approx(FIT.wald_test("region[T.west]").pvalue)
    assert (row.low, row.high) == pytest.approx(FIT.coef_ci()["region[T.west]"])
    boot = rs.bootstrap(FIT, 2000, rng=0, covariates=PERSON)
    log_ratios = -boot.params["region[T.west]"] * boot.params["shape"]
    assert np.log(row.hazard_ratio_high / row.hazard_ratio) == pytest.approx(
        1.96 * log_ratios.std(), rel=0.1
    )
    assert boot.quantile_ci(0.5) == pytest.approx(FIT.quantile_ci(0.5, covariates=PERSON), abs=0.05)
    assert "hazard ratio" in FIT.summary()


def test_nested_fits():
    small = rs.fit_parametric(DATA, formula="year")
    ratio, wald = FIT.likelihood_ratio_test(small), FIT.wald_test(small)
    assert (ratio.statistic, ratio.df) == (2 * (FIT.loglik - small.loglik), 2)
    assert ratio.pvalue == pytest.approx(stats.chi2.sf(ratio.statistic, 2))
    assert wald.statistic == FIT.wald_test("region").statistic
    assert wald.statistic == pytest.approx(ratio.statistic, rel=0.1)
    for other, message in (
        (rs.fit_parametric(DATA, "normal"), "not nested"),
        (rs.fit_parametric(DATA.subset(TABLE.domain)), "same data"),
    ):
        with pytest.raises(ValueError, match=message):
            FIT.likelihood_ratio_test(other)
    with pytest.raises(ValueError, match="not nested"):
        small.likelihood_ratio_test(rs.fit_parametric(DATA, formula="region"))
    with pytest.raises(ValueError, match="not nested"):
        small.likelihood_ratio_test(rs.fit_parametric(DATA, formula="np.sin(year) + np.cos(year)"))
    assert small.likelihood_ratio_test(rs.fit_parametric(DATA, formula="poly(year, 3)")).df == 2
    with pytest.raises(ValueError, match="no coefficient 'age'"):
        FIT.wald_test("age")


GROUP = np.arange(800) % 2


def forgetful_group(seed):
    """The two groups have one distribution of the event, and the second forgets sooner."""

    def recall(elapsed, event):
        none = 1 / (1 + np.exp(8 - 5 * GROUP - 0.7 * elapsed))
        return {"exact": 1 - none, "none": none}

    return surveys.survey(800, seed, recall, covariates={"group": GROUP})


def test_the_recall_aware_test_holds_its_size_where_the_interval_test_does_not():
    runs, rejected = 300, []
    for seed in range(runs):
        data = forgetful_group(seed)
        aware = rs.fit_parametric(data, formula="group", recall_formula="group")
        ratio = aware.likelihood_ratio_test(rs.fit_parametric(data, recall_formula="group"))
        naive = rs.fit_parametric(data.as_intervals(), formula="group").wald_test("group")
        rejected.append([test.pvalue < 0.05 for test in (aware.wald_test("group"), ratio, naive)])
    wald, ratio, naive = np.mean(rejected, axis=0)
    margin = 3 * np.sqrt(0.05 * 0.95 / runs)
    assert (wald, ratio) == pytest.approx((0.05, 0.05), abs=margin)
    assert naive > 0.05 + margin


def test_simulating_from_a_regression_recovers_it():
    fit = rs.fit_parametric(forgetful_group(0), formula="group", recall_formula="group")
    covariates = {"group": np.arange(40_000) % 2}
    data = rs.simulate(40_000, fit, None, ages=(8, 21), covariates=covariates, rng=0)
    again = rs.fit_parametric(data, formula="group", recall_formula="group")
    for name, value in fit.recall_params.items():
        assert abs(again.recall_params[name] - value) < 4 * again.recall_stderr[name]
    assert abs(again.coef["group"] - fit.coef["group"]) < 4 * again.coef_stderr["group"]
    shift = fit.recall_at({"group": 1}).intercepts["none"] - fit.recall.intercepts["none"]
    assert shift == pytest.approx(fit.recall_params["group[none]"])


def test_a_fixed_recall_intercept_holds_at_covariates_of_zero():
    data = forgetful_group(1)
    free = rs.fit_parametric(data, recall_formula="group")
    held = rs.fit_parametric(
        data, recall=rs.LogisticRecall(free.recall.intercepts), recall_formula="group"
    )
    assert held.loglik == pytest.approx(free.loglik, abs=1e-7)


@pytest.mark.parametrize(
    ("columns", "formula", "message"),
    [
        ({"age": 2020 - TABLE.year}, "year + age", "age: is collinear with year"),
        ({"w": TABLE.region == "west"}, "region + w", r"w.*: is collinear with region\[T.west\]"),
        ({"one": np.ones(360)}, "one", "one: is the same in every row"),
        ({"x": TABLE.year.mask(TABLE.index == 7)}, "x", "x: missing covariate in 1 row: row 7"),
        ({"x": TABLE.year.mask(TABLE.index == 7)}, "center(x)", "x: missing covariate"),
        ({"g": TABLE.region.mask(TABLE.index == 7)}, "g", "g: missing covariate in 1 row: row 7"),
        ({}, "np.log(year - 1970)", r"np.log\(year - 1970\): not a finite number"),
        ({}, "income", "income"),
        ({"g": ["a"] * 360}, "year + g", "g: every row has the one category 'a'"),
        ({}, "time ~ year", "right-hand side"),
        ({}, "year | region", "right-hand side"),
        ({}, "year +", r"cannot be read: [^\x1b\n]*$"),
        ({}, "year +* (", "cannot be read"),
    ],
)
def test_bad_covariates_are_named(columns, formula, message):
    with pytest.raises(rs.DataError, match=message):
        rs.fit_parametric(with_covariates(**columns), formula=formula)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"region": "south", "year": 1990}, "region: a category that the fit never saw.*'south'"),
        ({"region": "west"}, "year: no such covariate"),
        ({"region": "west", "year": "late"}, "year: must be a number"),
        ({"region": "west", "year": None}, "year: missing"),
        (None, "pass covariates= with region, year"),
    ],
)
def test_bad_covariates_in_a_prediction_are_named(covariates, message):
    with pytest.raises(ValueError, match=message):
        FIT.median(covariates=covariates)


@pytest.mark.parametrize("kind", [bool, int, float])
def test_one_is_true_in_a_prediction(kind):
    data = with_covariates(west=(TABLE.region == "west").astype(kind))
    coded, plain = (rs.fit_parametric(data, formula=text) for text in ("C(west)", "west"))
    for value in (True, 1, 1.0, False, 0):
        at = {"west": value}
        assert coded.median(covariates=at) == pytest.approx(plain.median(covariates=at), rel=1e-9)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "logistic"])
def test_separation_names_the_column(family):
    pending = TABLE.upper.isna() & (TABLE.index % 5 == 0)
    with pytest.warns(rs.IdentifiabilityWarning, match="no finite estimate for late:"):
        fit = rs.fit_parametric(with_covariates(late=pending), family, formula="year + late")
    without = rs.fit_parametric(DATA.subset(~pending), family, formula="year")
    assert not fit.converged
    assert np.isnan([fit.coef["late"], fit.coef_stderr["late"]]).all()
    for name in ("Intercept", "year"):
        assert fit.coef[name] == pytest.approx(without.coef[name], rel=1e-4)
    limits = fit.quantile_ci(0.5, covariates={"year": 1990, "late": [0, 1]})
    assert np.transpose(limits)[0] == pytest.approx(
        without.quantile_ci(0.5, covariates={"year": 1990}), rel=1e-4
    )
    assert np.isnan(np.transpose(limits)[1]).all()


def test_rows_without_weight_may_hold_any_covariates():
    used = (TABLE.region != "east").to_numpy()
    covariates = {"region": TABLE.region, "year": np.where(used, TABLE.year, [np.nan, 99999] * 180)}
    data = rs.Intervals(TABLE.lower, TABLE.upper, counts=used, covariates=covariates)
    fit, without = (
        rs.fit_parametric(d, formula="region + year") for d in (data, DATA.subset(used))
    )
    assert fit.coef == pytest.approx(without.coef)
    assert rs.bootstrap(fit, 10, rng=0).n_failed == 0


def test_a_covariate_that_gives_every_time_exactly():
    times = 10.0 + np.arange(20) % 2
    with pytest.warns(rs.IdentifiabilityWarning, match="spread has no estimate: x"):
        rs.fit_parametric(
            rs.Intervals(times, times, covariates={"x": times}), "normal", formula="x"
        )


@pytest.mark.parametrize("unit", ["D", "ns"])
def test_a_plot_has_a_curve_for_each_date(unit):
    pytest.importorskip("matplotlib")
    waves = np.array(["2010-01-01", "2012-06-01"], f"datetime64[{unit}]")
    fit = rs.fit_parametric(with_covariates(wave=waves[TABLE.index % 2]), formula="C(wave)")
    assert [line.get_label() for line in fit.plot().lines] == [
        "wave = 2010-01-01",
        "wave = 2012-06-01",
    ]


def test_every_formula_has_its_rows_and_a_term_is_found_however_it_is_spelt():
    rng = np.random.default_rng(4)
    table = {"x": rng.normal(size=900), "g": np.arange(900) % 3}
    times = np.where(rng.random(900) < 0.2, np.inf, rng.lognormal(2, 0.3, 900))
    data = rs.Intervals.from_durations(np.minimum(times, 30), times < 30, covariates=table)
    fit = rs.fit_parametric(data, formula="x + C(g)", never_formula="x")
    assert list(fit.coef_table().index) == [*fit.coef, "never[Intercept]", "never[x]"]
    assert fit.coef_table().coef["never[x]"] == fit.never_coef["x"]
    tests = [fit.wald_test(term) for term in ("g", "C(g)", "factor(g)")]
    assert {(test.df, test.statistic) for test in tests} == {(2, tests[0].statistic)}

"""Contrasts, forest plots and the names of terms. The data are simulated."""

import numpy as np
import pytest

import recallsurv as rs


def people(**more):
    rng, level = np.random.default_rng(1), np.arange(450) % 3
    x = {"g": np.array(["a", "b", "c"])[level], "x": rng.uniform(0, 3, 450)}
    year = np.floor(15 * np.exp(0.05 * level + 0.02 * x["x"]) * rng.weibull(8, 450))
    return rs.Intervals(year, year + 1, covariates=x, **more)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data, formula: rs.fit_parametric(data, "weibull", formula=formula),
        lambda data, formula: rs.fit_parametric(data, "normal", formula=formula),
        rs.fit_semiparametric,
    ],
)
def test_a_contrast_is_the_coefficient_under_another_reference(fit):
    data = people(design=rs.Design(psu=np.arange(450) // 9))
    found = fit(data, "g + x").contrast({"g[T.c]": 1, "g[T.b]": -1, "x": 0}, 0.9)
    row = fit(data, 'relevel(g, ref="b") + x').coef_table(0.9).filter(like="T.c", axis=0).iloc[0]
    ratios = [value for values in found.ratios.values() for value in values]
    own = [found.estimate, found.stderr, *found.ci, found.pvalue, *ratios]
    assert own == pytest.approx(row.tolist(), rel=1e-4)
    assert "Contrast 1 * g[T.c] -1 * g[T.b]" in repr(found)


def test_a_contrast_with_the_intercept_has_no_ratio():
    fit = rs.fit_parametric(people(), "lognormal", formula="x")
    found = fit.contrast({"Intercept": 1, "x": 2})
    assert np.exp(found.ci) == pytest.approx(fit.quantile_ci(0.5, covariates={"x": 2}))
    assert found.ratios == {}


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1], "dict"),
        ({"g": 1}, "no coefficient 'g'"),
        ({}, "other than 0"),
        ({"x": np.nan}, "weights"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rs.fit_parametric(people(), formula="g + x").contrast(weights)


def test_a_forest_plot_draws_the_table():
    fit = rs.fit_parametric(people(), formula="g + x")
    table = fit.coef_table()
    for options, column, axis in [
        ({}, "time_ratio", "log"),
        ({"scale": "hazard_ratio", "terms": ["x", "g"]}, "hazard_ratio", "log"),
        ({"scale": "coef"}, "coef", "linear"),
    ]:
        ax = fit.plot_coef(**options)
        names = [label.get_text() for label in ax.get_yticklabels()]
        assert names == (["x", "g[T.b]", "g[T.c]"] if "terms" in options else list(fit.coef)[1:])
        assert ax.get_xscale() == axis
        np.testing.assert_allclose(ax.lines[-1].get_xdata(), table.loc[names, column])
        limits = table.columns[table.columns.get_loc(column) + 1 + (column == "coef") :][:2]
        drawn = np.array(ax.collections[0].get_segments())[..., 0]
        np.testing.assert_allclose(drawn, table.loc[names, limits])
    with pytest.raises(ValueError, match="scale must be one of"):
        fit.plot_coef(scale="odds_ratio")
    with pytest.raises(ValueError, match="coefficients of the formula"):
        rs.fit_parametric(people()).plot_coef()


def test_a_term_whose_levels_end_in_brackets_is_tested_whole():
    term = "cut(x, c(0, 1, 2, 3))"
    assert rs.fit_parametric(people(), formula=f"g + {term}").wald_test(term).df == 2

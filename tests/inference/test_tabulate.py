"""Report tables, against fits of each group. The surveys are simulated, but for the DHS file."""

import pickle

import numpy as np
import pandas as pd
import pytest
import real_data

import recallsurv as rs

ALL = ("all", "all")


def women(n=1500, seed=1, **covariates):
    rng = np.random.default_rng(seed)
    age, event = rng.uniform(15, 35, n), np.floor(19 * rng.lognormal(0, 0.2, n))
    had = event + 1 <= np.floor(age)
    age, cluster = np.floor(age), np.arange(n) % 60
    return rs.Survey(
        age,
        np.where(had, "year", "not_yet"),
        np.where(had, event, np.nan),
        np.where(had, event + 1, np.nan),
        design=rs.Design(1.0 + cluster % 3, strata=cluster // 10, psu=cluster),
        covariates={"place": np.array(["town", "farm"])[cluster % 2], **covariates},
    )


def lognormal(data):
    return rs.fit_parametric(data, "lognormal")


def cell(table, key, name):
    return table.loc[key, [name, f"{name}_low", f"{name}_high"]].tolist()


def test_each_row_is_the_fit_of_its_group_within_the_design():
    data = women()
    table = rs.tabulate(data, "place", [18, 20], probs=[0.25, 0.5], fit=lognormal, level=0.9)
    assert table.index.tolist() == [("place", "farm"), ("place", "town"), ALL]
    weights = data.design.weights / data.design.weights.mean()
    for key in table.index:
        inside = (data.covariates["place"] == key[1]) | (key == ALL)
        fit = lognormal(data.subset(inside))
        assert table.loc[key, "people"] == inside.sum()
        assert table.loc[key, "weighted"] == pytest.approx(weights[inside].sum())
        assert cell(table, key, "cdf_20") == pytest.approx([fit.cdf(20), *fit.cdf_ci(20, 0.9)])
        own = [fit.quantile(0.25), *fit.quantile_ci(0.25, 0.9)]
        assert cell(table, key, "quantile_0.25") == pytest.approx(own)


def test_married_by_18_in_the_dhs_practice_file():
    """R's svyciprop gives 36.2%, from 31.1 to 42.0."""
    data = rs.read_dhs(real_data.path("dhs_model_women"), "first_union", lonely_psu="adjust")
    found = cell(rs.tabulate(data, "age_group", 18), ("age_group", "20-24"), "cdf_18")
    assert found == pytest.approx([0.362, 0.311, 0.420], abs=0.003)
    table = rs.tabulate(data.as_intervals(), "age_group", 18, fit=rs.fit_npmle, rng=1)
    assert round(table.loc[("age_group", "20-24"), "cdf_18"], 3) == 0.362


def test_the_never_married_of_all_women_factors_are_weighted_but_not_counted():
    file = real_data.frame("dhs_ever_married")
    file = file.rename(columns={"first": "v211"}).assign(b10_first=1)
    data = rs.read_dhs(file, "first_birth", lonely_psu="adjust", imputed=True)
    row = rs.tabulate(data, [], 18, fit=lognormal).loc[ALL]
    assert row["people"] == len(file) < len(data)
    expected = len(file) * np.average(file["awfactt"] / 100, weights=file["v005"])
    assert row["weighted"] == pytest.approx(expected)


def test_ages_that_a_group_has_not_lived_to_are_marked():
    table = rs.tabulate(women(), "age_group", [18, 20, 22, 25], fit=lognormal)
    marks = table.filter(regex="cdf.*_mark").loc["age_group"]
    assert marks.loc["15-19"].tolist() == ["censored", *["not_reached"] * 3]
    assert marks.loc["20-24"].tolist() == ["", "", "censored", "not_reached"]
    assert marks.loc["25-29"].tolist() == [""] * 4
    assert np.isnan(cell(table, ("age_group", "15-19"), "cdf_20")).all()
    assert "na: fewer than 25" in repr(table)


def test_a_quantile_that_few_have_reached_is_withheld():
    table = rs.tabulate(women(), "age_group", [], probs=[0.9], fit=lognormal)
    assert table.loc[("age_group", "15-19"), "quantile_0.9_mark"] == "not_reached"
    assert table.loc[("age_group", "30-34"), "quantile_0.9_mark"] == ""


def test_small_groups_are_marked_by_their_people_not_their_rows():
    years = np.tile([17.0, 18, 19, 20], 3)
    data = rs.Intervals(years, years + 1, counts=np.repeat([6, 7, 13], 4))
    table = rs.tabulate(data, {"size": np.repeat([24, 28, 52], 4)}, [19, 30], fit=lognormal)
    assert table["cdf_19_mark"].tolist() == ["too_few", "few", "", ""]
    assert table["cdf_30_mark"].tolist() == ["too_few", "few", "", ""]  # every status is known
    assert table["cdf_19"].isna().tolist() == [True, False, False, False]


def test_a_group_that_cannot_be_fitted_leaves_the_others():
    data = women()
    groups = np.where(data.recall == "not_yet", np.arange(len(data)) % 2, 0)
    groups[:100] = 2

    def fit(group):
        if len(group) == 100:
            raise ValueError("a reason")
        return lognormal(group)

    with pytest.warns(rs.IdentifiabilityWarning, match="2 groups could not be fitted"):
        table = rs.tabulate(data, {"g": groups}, 16, fit=fit)
    assert table["cdf_16_mark"].tolist() == ["censored", "no_estimate", "no_estimate", "censored"]
    assert table["median"].isna().tolist() == [False, True, True, False]
    assert any("g 2" in note and "a reason" in note for note in table.attrs["notes"])


def test_groups_keep_their_order_and_missing_values_get_a_row():
    level = pd.Categorical(np.resize(["low", "high", None], 1500), ["low", "unused", "high"])
    data = women(level=level, code=np.resize([10.0, 2.0, np.nan], 1500))
    table = rs.tabulate(data, {"Level": "level", "code": "code"}, 18, fit=lognormal)
    assert table.loc["Level"].index.tolist() == ["low", "high", "(missing)"]
    assert table.loc["code"].index.tolist() == ["2", "10", "(missing)"]
    assert table["people"].tolist() == [500] * 6 + [1500]


def test_a_fit_without_limits_is_bootstrapped():
    data = women(600).truncated(lower=1)
    first, second = (
        rs.tabulate(data, "place", 20, fit=rs.fit_npmle, rng=1, workers=k) for k in (1, 2)
    )
    pd.testing.assert_frame_equal(first, second)
    fit = rs.fit_npmle(data)
    assert first.loc[ALL, "median"] == fit.median(interpolate=True)
    limits = np.ravel(rs.bootstrap(fit, times=[20], rng=2).cdf_ci())
    assert cell(first, ALL, "cdf_20")[1:] == pytest.approx(limits, abs=0.015)


def test_it_prints_as_a_report_and_is_a_frame():
    table = rs.tabulate(women(odd=np.resize(["<b>", "=x"], 1500)), "odd", 18)
    estimate, low, high = (100 * x for x in cell(table, ALL, "cdf_18"))
    assert f"{low:.1f} to {high:.1f}" in repr(table)
    assert f"{estimate:.1f} a [{low:.1f} to {high:.1f}]" in table._repr_html_()
    assert "<b>" not in table._repr_html_()
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)
    assert type(table.round(2)) is pd.DataFrame
    table["mine"] = 1
    assert "mine" in repr(table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "region"}, "no such covariate.*place, age_group"),
        ({"by": [1, 2]}, "names of different covariates"),
        ({"by": None}, "by must be"),
        ({"by": {"g": [1, 2]}}, "the data"),
        ({"by": {"all": "place"}}, "row of everyone"),
        ({"by": {"id": np.arange(1500)}}, "groups"),
        ({"times": [np.nan]}, "times: not a finite number"),
        ({"times": [], "probs": []}, "nothing to tabulate"),
        ({"probs": [50]}, "between 0 and 1"),
        ({"level": 95}, "level"),
        ({"fit": "weibull"}, "fit must be a function"),
        ({"fit": len}, "must return a fit"),
        ({"fit": lambda data: rs.fit_parametric(data, "weibul")}, "family"),
        ({"fit": lambda data: rs.fit_parametric(data, formula="place")}, "not a regression"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.tabulate(women(), **{"by": "place", "times": 18, **arguments})


def test_ages_before_anyone_was_observed_are_marked():
    data = women()
    late = data.subset((data.age > 17) & ~(data.lower < 17)).truncated(17)
    for part in (data.subset(data.age >= 17).as_status(), late):
        table = rs.tabulate(part, "place", [16, 17], fit=lognormal)
        assert table.loc[ALL, ["cdf_16_mark", "cdf_17_mark"]].tolist() == ["extrapolated", ""]
        assert "b: nobody was observed so young" in repr(table)
    assert rs.tabulate(data, "place", [5], fit=lognormal).loc[ALL, "cdf_5_mark"] == ""


def test_a_fit_of_competing_events_is_refused():
    with pytest.raises(TypeError, match="not one for each cause"):
        rs.tabulate(
            women(),
            "place",
            [18],
            fit=lambda data: rs.fit_competing(
                data, np.where(data.recall == "year", 1 + data.age % 2, np.nan)
            ),
        )

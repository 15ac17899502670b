import pickle

import numpy as np
import pytest
import real_data

import recallsurv as rs


@pytest.fixture(scope="module")
def survey():
    return rs.datasets.example().subset(np.arange(2195) < 500)


def test_each_row_is_the_fit_of_its_view(survey):
    result = rs.compare(survey, "normal", knots=[0, 4], level=0.9)
    table = result.to_frame().set_index(["view", "estimator"])
    views = {"status": survey.as_status(), "intervals": survey.as_intervals()}
    views |= {"binary": survey.as_binary(), "partial": survey}
    assert len(table) == len(result.fits) == 8
    for view, data in views.items():
        fit, row = rs.fit_parametric(data, "normal"), table.loc[view, "normal"]
        assert (row["low"], row["high"]) == fit.quantile_ci(0.5, 0.9)
        assert (row["loc"], row["loc_stderr"]) == (fit.params["loc"], fit.stderr["loc"])
        npmle = rs.fit_npmle(data, rs.PiecewiseRecall([0, 4]) if hasattr(data, "age") else None)
        row = table.loc[view, "npmle"]
        assert row[["q25", "median", "q75"]].tolist() == npmle.quantile([0.25, 0.5, 0.75]).tolist()
        limits = npmle.quantile_ci(0.5, 0.9) if view == "status" else (np.nan, np.nan)
        np.testing.assert_array_equal([row["low"], row["high"]], limits)
        assert result.fits[f"npmle {view}"].loglik == npmle.loglik


def test_the_methods_have_the_names_that_a_study_takes(survey):
    names = list(rs.compare(survey).fits)
    fit = rs.fit_parametric(survey)
    result = rs.study(200, fit, None, ages=(8, 21), estimators=names, runs=2, rng=1, workers=1)
    assert list(result.estimators) == names


def test_nothing_invites_a_comparison_of_likelihoods(survey):
    result = pickle.loads(pickle.dumps(rs.compare(survey)))
    shown = (repr(result) + result._repr_html_() + " ".join(result.to_frame())).lower()
    assert "weibull partial" in shown
    assert not any(word in shown for word in ("lik", "aic", "bic"))


def test_resamples_give_the_npmles_seeded_intervals(survey):
    first, second = (rs.compare(survey, n_resamples=50, rng=1, workers=w) for w in (1, 2))
    table = first.to_frame()
    assert table.equals(second.to_frame())
    assert ((table["low"] <= table["median"]) & (table["median"] <= table["high"])).all()
    assert any(note.startswith("npmle status") and "cube-root" in note for note in first.notes)


def test_a_view_that_repeats_another_is_left_out(survey):
    binary = rs.compare(survey.as_binary(), recall=rs.ExponentialRecall())
    assert set(binary.to_frame()["view"]) == {"status", "intervals", "binary"}
    assert isinstance(binary.fits["weibull binary"].recall, rs.ExponentialRecall)
    inexact = rs.compare(survey.subset(survey.recall != "exact"))
    assert set(inexact.to_frame()["view"]) == {"status", "intervals", "partial"}


def test_a_view_without_an_estimate_shows_no_number(survey):
    with pytest.warns(rs.IdentifiabilityWarning):
        result = rs.compare(survey.subset(survey.age > 15), n_resamples=5, rng=1)
    table = result.to_frame()
    assert table["median"].isna().tolist() == (table["view"] == "status").tolist()
    assert any(note.startswith("weibull status: Everybody") for note in result.notes)
    assert len(result.plot().lines) == len(result.plot_widths().lines) == 6


def test_a_design_widens_the_intervals(survey):
    rows = np.repeat(np.arange(len(survey)), 4)
    columns = [column[rows] for column in (survey.age, survey.recall, survey.lower, survey.upper)]
    naive, clustered = (
        rs.compare(rs.Survey(*columns, design=design)).to_frame().iloc[-2]
        for design in (None, rs.Design(psu=rows))
    )
    assert clustered["scale_stderr"] == pytest.approx(2 * naive["scale_stderr"], rel=0.15)


def test_refusals(survey):
    with pytest.raises(TypeError, match="needs a Survey"):
        rs.compare(survey.as_intervals())
    with pytest.raises(ValueError, match="no answer dates the event"):
        rs.compare(rs.Survey([10, 14], ["not_yet", "none"]))
    with pytest.raises(ValueError, match="level"):
        rs.compare(survey, level=95)


def test_table_2_of_the_partial_recall_paper():
    table = rs.compare(real_data.kolkata()).to_frame().set_index(["estimator", "view"])
    found = table.loc["weibull"].loc[["status", "binary", "partial"]]
    published = [
        [19.05, 5.31, 11.65, 11.42],
        [10.32, 0.91, 12.27, 11.84],
        [9.432, 0.61, 12.25, 11.78],
    ]
    columns = ["shape", "shape_stderr", "scale", "median"]
    np.testing.assert_allclose(found[columns], published, atol=0.01)

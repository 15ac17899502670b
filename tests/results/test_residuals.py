"""Residuals, their plot, and the score of other data."""

import cohorts
import fitted
import matplotlib.pyplot as plt
import numpy as np
import plain_conditional
import pytest
import real_data
import surveys
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import recallsurv as rs
from recallsurv._results.residual_plot import LEVELS, departures


def cosmesis():
    table = real_data.frame("cosmesis")
    return rs.Intervals(table.left, table.right, covariates={"x": table.treatment == "RadChem"})


def test_cosmesis():
    data = cosmesis()
    fit = rs.fit_parametric(data, formula="x")
    found = fit.residuals("martingale")
    assert found[:3] == pytest.approx([-0.861107, 0.945551, 0.978810], abs=1e-6)
    assert (found.sum(), found @ found) == pytest.approx((0, 51.292495), abs=1e-6)
    assert fit.residuals("rank")[:3] == pytest.approx([0.788653, 0.052921, 0.020893], abs=1e-6)
    held = [
        rs.fit_parametric(data.subset(~one), formula="x").score(data.subset(one))
        for one in np.eye(len(data), dtype=bool)
    ]
    assert sum(held) == pytest.approx(-146.411086, abs=1e-5)


@pytest.mark.parametrize("name", [*fitted.SMOOTH, *fitted.STEPS])
def test_residuals_are_the_plain_means(name):
    fit, nodes = fitted.fit(name), fitted.interviews(name)
    rows = fitted.some_rows(fit.data, 2)
    plain = [
        plain_conditional.bins(fit, i, 3000 if nodes == 1 else 100, nodes // 5 or 1) for i in rows
    ]
    tolerance = 2e-6 if nodes == 1 else 2e-3  # the plain mean over the year is the coarser
    assert fit.residuals()[rows] == pytest.approx([p.martingale() for p in plain], abs=tolerance)
    assert fit.residuals("rank")[rows] == pytest.approx([p.rank() for p in plain], abs=tolerance)
    people, estimate = fit._conditional("a test").model()
    found = people.rank_cdf(estimate, LEVELS.tolist(), 1)[rows]
    expected = np.array([p.rank_cdf(LEVELS) for p in plain])
    assert found == pytest.approx(expected, abs=1e-4 if nodes == 1 else 0.1)


def test_residuals_have_mean_zero_under_recall_where_those_of_windows_do_not():
    data = surveys.survey(30_000, ages=(8, 18))
    fit = rs.fit_parametric(data)
    found = fit.residuals()
    assert fit.residuals("rank").mean() == pytest.approx(0.5, abs=0.003)
    for part in (data.age < 13, data.age >= 13):  # whose means no score equation holds at 0
        assert abs(found[part].mean()) < 0.015
    forgot = data.recall == "none"
    hazard = -np.log(fit.sf(data.age[forgot]))
    found[forgot] = hazard * np.exp(-hazard) / -np.expm1(-hazard)  # as a plain window
    assert found.mean() < -0.04


@pytest.mark.parametrize("name", ["weibull", "entry", "npmle", "turnbull", "cox", "whole years"])
def test_martingale_residuals_are_scores_of_the_log_hazard(name):
    fit = fitted.fit(name)
    columns = [np.ones(len(fit.data)), *(fit.data.covariates[k] for k in fit._variables)]
    assert np.array(columns) @ fit.residuals() == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("design", [False, True])
@pytest.mark.parametrize("kind", ["weibull", "spline", "cox"])
def test_influence_is_the_change_from_one_person(kind, design):
    weights = np.random.default_rng(0).uniform(1, 3, 200)

    def fit(counts):
        extras = {"counts": counts, "design": rs.Design(weights) if design else None}
        data = cohorts.survey(200, 2, **extras)[0]
        if kind == "cox":
            return rs.fit_semiparametric(data, ".", fitted.PIECES)
        family = kind if kind == "weibull" else rs.Spline([7, 11, 16])
        return rs.fit_parametric(data, family, formula=".")

    whole = fit(np.full(200, 1000))
    found = whole.residuals("influence")
    assert found.shape == (200, len(whole.coef))
    for row in np.argsort(np.abs(found[:, -1]))[-3:]:
        less = fit(1000 - 10 * (np.arange(200) == row))
        change = np.subtract(list(whole.coef.values()), list(less.coef.values())) / 10
        assert found[row] == pytest.approx(change, abs=0.03 * np.abs(change).max())


@pytest.mark.parametrize("name", fitted.ALL)
def test_score_of_the_fitted_data_is_loglik(name):
    fit = fitted.fit(name, 3)
    halves = np.arange(len(fit.data)) % 2 == 0
    assert fit.score(fit.data) == pytest.approx(fit.loglik, rel=1e-9)
    parts = [fit.score(fit.data.subset(half)) for half in (halves, ~halves)]
    assert sum(parts) == pytest.approx(fit.loglik, rel=1e-9)


@pytest.mark.parametrize("name", ["spline", "never", "recall formula", "npmle", "odds by group"])
def test_a_saved_fit_scores_one_row(name, tmp_path):
    fit = fitted.fit(name)
    fit.save(tmp_path / "fit.json")
    one = np.arange(len(fit.data)) == np.argmax(fit.data.recall == "none")
    found = rs.load(tmp_path / "fit.json").score(fit.data.subset(one))
    assert found == pytest.approx(fit.loglik - fit.score(fit.data.subset(~one)), abs=1e-6)


@pytest.mark.parametrize("kind", ["npmle", "cox", "competing"])
def test_a_saved_step_curve_scores_whole_years_as_it_fitted_them(kind, tmp_path):
    rng = np.random.default_rng(1)
    age, event = rng.integers(15, 40, 400), np.floor(rng.lognormal(3, 0.2, 400))
    had, x = event <= age, rng.integers(0, 2, 400)
    said = np.where(had & (rng.exponential(20, 400) > age - event), event, np.nan)
    covariates = {"x": x, "cause": np.where(had, x, np.nan)}
    data = rs.Survey.from_completed_years(age, had, said, covariates=covariates)
    recall = rs.PiecewiseRecall([0, 4.3, 9.6])
    fit = {
        "npmle": lambda: rs.fit_npmle(data, recall),
        "cox": lambda: rs.fit_semiparametric(data, "x", recall),
        "competing": lambda: rs.fit_competing(data, "cause", recall),
    }[kind]()
    fit.save(tmp_path / "fit.json")
    assert rs.load(tmp_path / "fit.json").score(data) == pytest.approx(fit.loglik, rel=1e-9)


@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
@pytest.mark.filterwarnings("ignore::recallsurv.ConvergenceWarning")
@settings(max_examples=150, deadline=None, derandomize=True, phases=[Phase.generate])
@given(surveys.tied_intervals() | surveys.tied_surveys(), st.integers(0, 10**6))
def test_step_curves_of_tied_answers(data, seed):
    """Ends, points, cuts and birth all coincide here."""
    rng, (lower, upper) = np.random.default_rng(seed), data._rows.windows()
    recall = rs.PiecewiseRecall([0, 2, 5]) if isinstance(data, rs.Survey) else None
    x, cause = rng.normal(size=len(data)), rng.choice(["a", "b", ""], len(data))
    cause[np.isinf(upper)] = ""
    fits = [rs.fit_npmle(data, recall)]
    if (cause != "").any():
        fits.append(rs.fit_competing(data, cause, recall))
    if len(data) > 5:
        fits.append(rs.fit_semiparametric(data, {"x": x}, recall))
    for fit in filter(rs.Fit._has_estimate, fits):
        assert fit.score(fit.data) == pytest.approx(fit.loglik, abs=1e-7)
        assert np.isfinite(fit.residuals()).all()
        ages = fit.impute(4, rng=seed, not_yet="draw", workers=1)
        assert np.where(lower == upper, ages == upper, (lower < ages) & (ages <= upper)).all()


def test_score_under_a_design():
    design = rs.Design(np.arange(200) % 5, psu=np.arange(200) // 4)
    data = surveys.rebuilt(surveys.survey(200), design=design)
    for fit in (rs.fit_parametric(data), rs.fit_npmle(data)):
        assert fit.score(data) == pytest.approx(fit.loglik, rel=1e-9)
        assert (np.isnan(fit.residuals()) == (design.weights == 0)).all()


def test_a_step_curve_scores_other_windows_and_times():
    fit = rs.turnbull([0, 2, 3], [2, 2, np.inf], counts=[1, 2, 1])
    assert fit.score(rs.Intervals([2, 9], [2, np.inf])) == pytest.approx(np.log(0.75 * 0.25))
    fit = rs.turnbull([0, 2], [2, 4], counts=[1, 3])
    assert fit.score(rs.Intervals([1], [3])) == pytest.approx(np.log(0.5))
    with pytest.warns(rs.IdentifiabilityWarning, match="-inf.*1 row.*exact time"):
        assert fit.score(rs.Intervals([1, 3], [3, 3])) == -np.inf
    with pytest.warns(rs.IdentifiabilityWarning, match="leaves out 1 row"):
        assert fit.score(rs.Intervals([2, 6], [3, 7]).truncated([2, 5])) == pytest.approx(
            np.log(0.5)
        )


def test_score_refuses_answers_that_the_model_lacks():
    data = surveys.survey(200)
    for fit in (rs.fit_parametric, rs.fit_npmle):
        with pytest.raises(ValueError, match="scores a Survey"):
            fit(data).score(data.as_intervals())
        with pytest.raises(ValueError, match="as_intervals"):
            fit(data.as_intervals()).score(data)
        with pytest.raises(rs.DataError, match="has not seen this kind of answer"):
            fit(data.as_binary()).score(data)
        with pytest.raises(TypeError, match="Survey or Intervals"):
            fit(data).score([1, 2])
    with pytest.raises(rs.DataError, match="needs covariates"):
        fitted.fit("weibull").score(data)
    causes = rs.Intervals([1, 2], [2, 3], covariates={"why": ["a", "b"]})
    with pytest.raises(ValueError, match="cause= as the name of a covariate"):
        rs.fit_competing(causes, ["a", "b"]).score(causes.subset([True, False]))
    with pytest.raises(rs.DataError, match="has not seen this cause"):
        rs.fit_competing(causes, "why").score(rs.Intervals([1], [2], covariates={"why": ["c"]}))


def leaves_envelope(fit, by=None):
    found = departures(fit._conditional("a test", 1), by, 0.95).values()
    return any((np.abs(curve) > envelope).any() for curve, envelope in found)


@pytest.mark.parametrize("clusters", [False, True])
def test_a_true_model_seldom_leaves_the_envelope(clusters):
    def survey(seed):
        data = cohorts.windows(300, seed)[0]
        if not clusters:
            return data
        rows = np.repeat(np.arange(300), 3)
        table = {name: values[rows] for name, values in data.covariates.items()}
        return surveys.rebuilt(data, rows, covariates=table, design=rs.Design(psu=rows))

    left = [leaves_envelope(rs.fit_parametric(survey(k), formula="."), "x0") for k in range(150)]
    assert 2 <= sum(left) <= 16  # 7.5 are expected


def test_a_wrong_model_leaves_the_envelope():
    data = surveys.survey(1000)
    assert leaves_envelope(rs.fit_parametric(data, "lognormal"))
    assert not leaves_envelope(rs.fit_parametric(data, "weibull"))
    data = cohorts.survey(400, 0)[0]
    assert leaves_envelope(rs.fit_npmle(data), "x0")
    assert leaves_envelope(rs.fit_semiparametric(data, "x0"), "x1")
    assert not leaves_envelope(rs.fit_semiparametric(data, "."), "x1")


def test_plot_names_its_groups():
    fit, (figure, axes) = fitted.fit("entry"), plt.subplots(3)
    shown = [fit.plot_residuals(by, ax=ax) for by, ax in zip((None, "x0", "x1"), axes, strict=True)]
    labels = [ax.get_legend_handles_labels()[1] for ax in shown]
    plt.close(figure)
    assert labels[0] == ["everyone", "95% envelope under the model"]
    assert labels[1][:2] == ["x0 = 0", "x0 = 1"]
    assert len(labels[2]) == 4 and all(" to " in label for label in labels[2][:3])


def test_bad_arguments():
    smooth, steps = fitted.fit("weibull"), fitted.fit("npmle")
    with pytest.raises(ValueError, match="kind must be one of"):
        smooth.residuals("deviance")
    with pytest.raises(ValueError, match="this fit has none"):
        steps.residuals("influence")
    with pytest.raises(ValueError, match="pass by="):
        steps.plot_residuals()
    with pytest.raises(rs.DataError, match="no such covariate"):
        smooth.plot_residuals("urban")
    with pytest.raises(ValueError, match="a plot can show 6"):
        smooth.plot_residuals((np.arange(fitted.N) % 7).astype(str))
    with pytest.raises(ValueError, match="level must lie"):
        smooth.plot_residuals(level=95)

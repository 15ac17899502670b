"""Fits that correct wrong dates, and all that takes such a fit."""

import pickle
from functools import cache

import numpy as np
import pytest
import real_data
from scipy import stats

import recallsurv as rs

TRUTH, ERRORS = stats.norm(12.5, 1.25), rs.Misdating(0.2, 0.2)
RECALL = rs.LogisticRecall(
    intercepts={"month": -1, "year": -1, "none": -2},
    slopes={"month": 0.1, "year": 0.2, "none": 0.2},
)


@cache
def survey(n=3000, errors=ERRORS, seed=1, ages=(8, 21)):
    columns = {"x": np.arange(n) % 2}
    return rs.simulate(n, TRUTH, RECALL, ages=ages, misdating=errors, covariates=columns, rng=seed)


@cache
def corrected():
    return rs.fit_parametric(survey(), "normal", misdating=rs.Misdating())


@cache
def at_zero():
    fits = (
        rs.fit_parametric(survey(500, None, seed), "normal", misdating=rs.Misdating())
        for seed in range(20)
    )
    return next(fit for fit in fits if fit.misdating.noise == 0)


def codes(notes):
    return [note.code for note in notes]


def assert_recovers(fit, **person):
    low, high = fit.quantile_ci(0.5, 0.999, **person)
    assert fit.converged and low < 12.5 < high and high - low < 0.8
    for name, value in fit.misdating_params.items():
        assert abs(value - 0.2) < 3.3 * fit.misdating_stderr[name] < 0.2


def test_the_model_checks_its_values():
    assert repr(rs.Misdating(drift=0)) == "Misdating(drift=0.0)"
    assert rs.Misdating(0, 0.2) == pickle.loads(pickle.dumps(rs.Misdating(0.0, 0.2)))
    for values in ({"noise": -0.1}, {"drift": np.nan}, {"drift": 6}):
        with pytest.raises(ValueError, match="must be from"):
            rs.Misdating(**values)
    with pytest.raises(TypeError, match="must be a number"):
        rs.Misdating("0.1")
    with pytest.raises(TypeError, match="must be a Misdating"):
        rs.fit_parametric(survey(), misdating=True)


def test_data_without_ages_or_dates_are_refused():
    with pytest.raises(rs.DataError, match="age at interview"):
        rs.fit_parametric(rs.Intervals([1, 2, 3], [2, 3, 4]), misdating=rs.Misdating())
    with pytest.raises(rs.DataError, match="no answer gives one"):
        rs.fit_parametric(survey().as_status(), misdating=ERRORS)


def test_simulated_errors_follow_the_model():
    exact = rs.PiecewiseRecall([0], {"exact": [1.0]})
    twelve = lambda n, rng: np.full(n, 12.0)  # noqa: E731
    for entry in (None, [9.0]):
        said = rs.simulate(
            4000, twelve, exact, ages=[17], entry=entry, misdating=ERRORS, rng=1
        ).lower
        first = entry[0] if entry else 0
        errors = np.log((said - first) / (17 - said)) - np.log((12 - first) / 5)
        assert stats.kstest(errors, stats.norm(0.2, 0.2).cdf).pvalue > 0.01
    with pytest.raises(ValueError, match="give both"):
        rs.simulate(10, TRUTH, RECALL, ages=(8, 21), misdating=rs.Misdating(0.1))


def test_a_fit_simulates_its_own_errors_unless_told_otherwise():
    def dated(**options):
        return np.nanmean(rs.simulate(3000, corrected(), None, ages=[20], rng=1, **options).lower)

    assert dated() - dated(misdating=rs.Misdating(0, 0)) > 0.6


def test_it_removes_the_bias():
    assert rs.fit_parametric(survey(), "normal").median() > 12.8
    assert_recovers(corrected())
    assert corrected().cov_names[-2:] == ["drift", "noise"] and corrected().n_params == 10


@pytest.mark.parametrize(
    ("family", "recall", "options"),
    [
        ("spline", None, {}),
        ("gengamma", None, {}),
        ("normal", rs.PiecewiseRecall([0, 1.5, 3, 5, 7]), {}),
        ("normal", rs.LogisticRecall(by_age=True), {"never": True}),
        ("normal", None, {"formula": "x", "recall_formula": "x"}),
    ],
)
def test_it_goes_with_other_models(family, recall, options):
    fit = rs.fit_parametric(survey(1500), family, recall, misdating=rs.Misdating(), **options)
    assert_recovers(fit, **({"covariates": {"x": 0}} if "formula" in options else {}))
    assert "statuses only" in fit.summary()


def test_piecewise_recall_keeps_the_noise_from_zero():
    table = rs.PiecewiseRecall([0, 2, 5], {"year": [0.4, 0.4, 0.4], "none": [0.1, 0.3, 0.5]})
    pieces, held = rs.PiecewiseRecall(table.knots), 0
    for seed in range(8):
        data = rs.simulate(600, TRUTH, table, ages=(8, 21), rng=seed)
        fit = rs.fit_parametric(data, "normal", pieces, misdating=rs.Misdating())
        assert (
            fit.converged and fit.misdating.noise >= 0.05 and fit.misdating_stderr["drift"] > 0.02
        )
        held += codes(fit.notes) == ["least_noise"]
    assert held
    with pytest.raises(ValueError, match="too rough"):
        rs.fit_parametric(data, "normal", pieces, misdating=rs.Misdating(noise=0))


def test_it_goes_with_exponential_recall_and_delayed_entry():
    memory = rs.ExponentialRecall(8)
    data = rs.simulate(3000, TRUTH, memory, ages=(11, 21), entry=(6, 11), misdating=ERRORS, rng=2)
    assert_recovers(
        rs.fit_parametric(data, "normal", rs.ExponentialRecall(), misdating=rs.Misdating())
    )


def test_many_rows_are_reduced_to_the_same_maximum():
    data, options = survey(30_000), {"misdating": rs.Misdating()}
    fit = rs.fit_parametric(data, "normal", **options)
    loglik = rs.LogLikelihood(data, "normal", **options)
    value, gradient, hessian = loglik(loglik.parameters_of(fit))
    assert value == pytest.approx(fit.loglik, abs=1e-3)
    assert gradient @ np.linalg.solve(-hessian, gradient) < 1e-6


def test_a_noise_of_zero_is_a_boundary():
    fit = at_zero()
    held = rs.fit_parametric(fit.data, "normal", misdating=rs.Misdating(noise=0))
    assert codes(fit.notes) == ["noise_at_zero"] and np.isnan(fit.misdating_stderr["noise"])
    assert fit.params == pytest.approx(held.params) and fit.stderr == pytest.approx(
        held.stderr, 1e-4
    )
    _, _, low, high = fit._report.misdating_rows(0.95)["noise"]
    assert low == 0 and 0.1 < high < 0.4
    assert fit.likelihood_ratio_test(held).pvalue == 1 == fit.wald_test("noise").pvalue
    test = fit.likelihood_ratio_test(rs.fit_parametric(fit.data, "normal"))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, [1, 2]).mean())


def test_resamples_leave_a_noise_of_zero():
    boot = rs.bootstrap(at_zero(), 40, rng=1)
    noise = boot.params["noise"]
    assert boot.n_failed == 0 and noise.min() == 0 and noise.max() > 0.1


def test_the_bootstrap_agrees_with_the_information():
    spread = rs.bootstrap(corrected(), 60, rng=1).params["drift"].std()
    assert spread == pytest.approx(corrected().misdating_stderr["drift"], rel=0.3)


def test_only_special_cases_are_nested():
    held = rs.fit_parametric(survey(), "normal", misdating=ERRORS)
    assert corrected().likelihood_ratio_test(held).notes == ()
    with pytest.raises(ValueError, match="set to 0"):
        corrected().wald_test(held)
    with pytest.raises(ValueError, match="not nested"):
        rs.fit_parametric(survey(), "normal", formula="x").likelihood_ratio_test(held)
    assert corrected().wald_test(rs.fit_parametric(survey(), "normal")).pvalue < 1e-6


def test_adults_cannot_identify_it():
    adults = survey(1500, ages=(20, 50))
    with pytest.warns(rs.IdentifiabilityWarning, match="Too few statuses"):
        fit = rs.fit_parametric(adults, "normal", misdating=rs.Misdating())
    assert "vague_misdating" in codes(fit.notes) and "cannot be made" in " ".join(
        fit.summary().split()
    )
    assert rs.fit_parametric(adults, "normal", misdating=ERRORS).notes == ()


def test_the_summary_gives_the_errors_in_years():
    fit = rs.fit_parametric(survey(), "normal", misdating=rs.Misdating(0.2, 0))
    event = fit.median()
    late = (event + 5) / (1 + 5 / event * np.exp(-0.2)) - event
    assert f"remembered {late:.2f} years too late." in " ".join(fit.summary().split())
    assert f"{rs.fit_parametric(survey().as_status(), 'normal').median():.3f}" in fit.summary()


@pytest.mark.parametrize("fitted", [corrected, at_zero])
def test_it_is_saved_and_pickled(fitted, tmp_path):
    fit = fitted()
    fit.save(tmp_path / "fit.json")
    for copy in (rs.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert copy.misdating == fit.misdating and copy.quantile_ci(0.5) == fit.quantile_ci(0.5)
        np.testing.assert_equal(copy._report.misdating_rows(0.9), fit._report.misdating_rows(0.9))
        assert "corrected for misdating" in copy.summary()


def test_the_sensitivity_plot_holds_each_drift():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    data = survey(600)
    drifts, medians = (
        rs.fit_parametric(data, "normal").plot_sensitivity([0, 0.3]).lines[0].get_data()
    )
    held = [rs.fit_parametric(data, "normal", misdating=rs.Misdating(d)).median() for d in drifts]
    assert medians == pytest.approx(held)
    regression = rs.fit_parametric(data, "normal", formula="x", misdating=ERRORS)
    line = regression.plot_sensitivity([0.2, 0.3], "x").lines[0]
    assert line.get_ydata()[0] == pytest.approx(regression.coef["x"])
    pyplot.close("all")


def test_checks_take_the_errors_into_account():
    fit = corrected()
    assert fit.checks() == () and rs.goodness_of_fit(fit).pvalue > 0.01
    assert rs.recall_fading_test(fit).pvalue < 0.05
    assert "Recall" in rs.check_recall(fit).summary()
    with pytest.raises(ValueError, match="with misdating"):
        rs.information(fit, RECALL, ages=(8, 21))
    with pytest.raises(ValueError, match="n_resamples is not available"):
        rs.goodness_of_fit(fit, n_resamples=10)


def test_imputations_are_of_the_true_ages():
    fit, data = corrected(), survey()
    ages = fit.impute(3, rng=1, not_yet="draw")
    assert stats.kstest(ages[0], TRUTH.cdf).statistic < 0.05
    assert np.array_equal(ages[:2], fit.impute(2, rng=1, not_yet="draw"))
    assert ((ages <= data.age) == (data.recall != "not_yet")).all()
    assert fit.score(data) == pytest.approx(fit.loglik)
    with pytest.raises(rs.DataError, match="age at interview"):
        fit.score(rs.Intervals([1], [2]))


@pytest.mark.parametrize("age", [15, 70])
def test_the_true_age_given_an_answer_follows_bayes_rule(age):
    """The last 2,000 rows give one answer, and weigh too little to move the fit."""
    data, n = survey(), 2000
    own = data.age, data.recall, data.lower, data.upper, np.ones(len(data))
    *columns, weights = map(np.append, own, ([x] * n for x in (age, "year", 13, 14, 1e-9)))
    both = rs.Survey(*columns, design=rs.Design(weights=weights)).as_intervals()
    fit = rs.fit_parametric(both, "normal", misdating=ERRORS)

    t = np.linspace(5, min(age, 20), 4002)[1:-1]
    edges = [np.log(r / (age - r) * (age - t) / t) for r in (13, 14)]
    posterior = fit.pdf(t) * np.diff(stats.norm(0.2, 0.2).cdf(edges), axis=0)[0]
    posterior /= posterior.sum()
    assert fit.residuals("rank")[-1] == pytest.approx(posterior @ fit.cdf(t), abs=1e-3)
    drawn = fit.impute(2, rng=1)[:, -n:].ravel()
    assert stats.kstest(drawn, lambda x: np.interp(x, t, posterior.cumsum())).statistic < 0.04


def test_standardised_curves_allow_for_the_estimated_errors():
    fit = rs.fit_parametric(survey(), "normal", formula="x", misdating=rs.Misdating())
    low, high = fit.standardize({"x": [0, 1]}).quantile_ci(0.5)[0]
    assert (low, high) == pytest.approx(fit.quantile_ci(0.5, covariates={"x": 0}), abs=0.02)


def test_a_study_of_it():
    plan = {"ages": (8, 21), "runs": 6, "rng": 1, "workers": 1, "targets": ["median", "drift"]}
    both = ["normal", "normal+misdating"]
    result = rs.study(1500, TRUTH, RECALL, misdating=ERRORS, estimators=both, **plan)
    assert result["normal", "median"].bias > 0.3
    assert abs(result["normal+misdating", "median"].bias) < 0.1
    assert abs(result["normal+misdating", "drift"].bias) < 0.04


@pytest.mark.parametrize(
    ("misdating", "params", "stderr", "loglik"),
    [
        (rs.Misdating(0, 0), [9.4358, 12.2532], [0.607, 0.117], -669.70102),
        (rs.Misdating(), [9.1978, 12.0646, 0.0641, 0], [0.646, 0.236, 0.0693, np.nan], -669.27254),
        (rs.Misdating(0.1, 0.2), [10.1195, 11.9480], [0.763, 0.118], -670.83860),
    ],
)
def test_kolkata(misdating, params, stderr, loglik):
    """The values are from a separate implementation in NumPy."""
    fit = rs.fit_parametric(real_data.kolkata(), "weibull", misdating=misdating)
    assert list((fit.params | fit.misdating_params).values()) == pytest.approx(params, abs=1e-4)
    errors = list((fit.stderr | fit.misdating_stderr).values())
    assert errors == pytest.approx(stderr, abs=1e-3, nan_ok=True)
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)


def test_american_teenagers():
    def fitted(design):
        girls = real_data.nhanes_menarche(12, 19, design).as_intervals()
        return rs.fit_parametric(girls, "logistic", misdating=rs.Misdating())

    fit = fitted(False)
    found = list((fit.params | fit.misdating_params).values())
    assert found == pytest.approx([12.0280, 0.7401, 0.1983, 0.2053], abs=1e-4)
    assert fit.loglik == pytest.approx(-12027.43040, abs=1e-5)
    fit = fitted(True)
    assert (fit.median(), fit.stderr["loc"]) == pytest.approx((12.136, 0.051), abs=1e-3)
    assert rs.status_test(fit).pvalue > 0.05

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import real_data
import surveys
import women
from hypothesis import given, settings
from scipy import stats
from surveys import rebuilt

import recallsurv as rs
from recallsurv._base.errors import fits_quiet
from recallsurv._cli import main
from recallsurv._inference.checks import findings, subject

AGED = rs.LogisticRecall(by_age=True)


def codes(fit):
    return [finding.code for finding in fit.checks()]


def message(fit, code):
    return next(finding.message for finding in fit.checks() if finding.code == code)


@pytest.fixture(scope="module")
def data():
    return women.survey(2000, 1)


def durations(n, seed, heaped=0.0, late=1.0):
    """Months of breastfeeding. Some answers are rounded to half years, or all are stretched."""
    rng = np.random.default_rng(seed)
    age, event = rng.uniform(0, 48, n), 16 * rng.weibull(2, n)
    said = np.where(rng.random(n) < heaped, 6 * np.round(event / 6), np.floor(event * late))
    said = np.minimum(said, np.floor(age))
    return rs.Survey(age, np.where(event <= age, "month", "not_yet"), said, said + 1)


def test_a_wrong_family_is_found_with_its_size(data):
    fit, npmle = rs.fit_parametric(data, "weibull"), rs.fit_npmle(data)
    said = message(fit, "shape")
    time = float(said.split("by ")[1].split()[0])
    own, other = (float(part.split("%")[0]) / 100 for part in said.split(" has ")[1:])
    assert (own, other) == pytest.approx((fit.cdf(time), npmle.cdf(time)), abs=0.004)
    assert abs(own - other) > 0.04 and "fit_npmle(data)" in said
    assert codes(rs.fit_parametric(data, "lognormal")) == codes(npmle) == []


def test_the_chance_below_a_time_given_the_answer(data):
    fit, times = rs.fit_parametric(data.as_intervals(), "lognormal"), np.array([17.0, 21])
    lower, upper = fit.data.lower[:, None], fit.data.upper[:, None]
    with np.errstate(invalid="ignore"):
        shares = (fit.cdf(times) - fit.cdf(lower)) / (fit.cdf(upper) - fit.cdf(lower) + 1e-300)
    np.testing.assert_allclose(
        fit._refitter.chances("", 1).below(times)[0], np.clip(shares, 0, 1), atol=1e-8
    )


@pytest.mark.parametrize("fitter", [rs.fit_npmle, lambda d: rs.fit_parametric(d, "lognormal")])
def test_recall_that_follows_age_is_found(fitter):
    data = women.survey(5000, 2, women.BY_AGE)
    assert "LogisticRecall(by_age=True)" in message(fitter(data), "recall_by_age")
    assert codes(fitter(data.as_intervals())) == []


def test_an_effect_of_age_that_biases_nothing_is_seldom_found():
    """Older women give the month for the day, and forgetting does not follow age."""

    def recall(elapsed, event):
        forgets, coarse = 1 / (1 + np.exp(2 - 0.1 * elapsed)), (elapsed + event - 10) / 45
        return {
            "exact": (1 - forgets) * (1 - coarse),
            "month": (1 - forgets) * coarse,
            "none": forgets,
        }

    fits = (rs.fit_parametric(women.survey(2000, s, recall), "lognormal") for s in range(20))
    assert sum(bool(fit.checks()) for fit in fits) <= 2


def test_the_advice_leaves_nothing_to_find():
    data = women.survey(5000, 2, women.BY_AGE)
    plain, aged = (rs.fit_parametric(data, "lognormal", recall) for recall in (None, AGED))
    assert f"from {plain.median():.4g} to {aged.median():.4g}" in message(plain, "recall_by_age")
    assert codes(aged) == []


@pytest.mark.parametrize("unit", [1, 1 / 12])
def test_heaps_are_found_in_any_unit(unit):
    data = rebuilt(durations(2000, 3, heaped=0.4), unit=unit)
    share = (
        np.mean(np.round(data.lower[data.recall == "month"] / unit)[:, None] == np.arange(6, 60, 6))
        * 9
    )
    said = message(rs.fit_npmle(data), "heaping")
    assert f"{share:.0%} of those with a date are multiples of {6 * unit:g}," in said
    assert "heaping" in codes(rs.fit_parametric(data))


@pytest.mark.parametrize("spread", [0.4, 1, 2, 4])
@pytest.mark.parametrize("step", [1, 0.1])
def test_a_peak_on_a_round_number_is_no_heap(spread, step):
    times = step * np.round(np.random.default_rng(4).normal(12, spread, 10_000) / step)
    assert codes(rs.fit_npmle(rs.Intervals(times, times))) == []


def test_dates_that_are_too_early_are_found():
    data = durations(3000, 5, late=0.7)
    for fit in (rs.fit_npmle(data), rs.fit_parametric(data), rs.fit_npmle(data.as_intervals())):
        assert "survey.as_status()" in message(fit, "dates_against_status")
    assert codes(rs.fit_parametric(data.as_status())) == []
    assert codes(rs.fit_parametric(durations(3000, 5))) == []


def test_a_cohort_trend_is_found_until_it_is_in_the_formula():
    age = np.random.default_rng(6).uniform(15, 50, 5000)

    def events(n, rng):
        return women.TRUTH.rvs(n, random_state=rng) * np.exp(-0.006 * (age - 30))

    data = women.survey(5000, 7, distribution=events, ages=age, covariates={"born": 2020 - age})
    assert "dates_against_status" in codes(rs.fit_parametric(data, "lognormal"))
    assert codes(rs.fit_parametric(data, "lognormal", formula="born")) == []


def test_few_true_models_get_a_finding():
    steps = rs.PiecewiseRecall([0, 4], {"year": [0.1, 0.3], "none": [0.05, 0.6]})
    found = []
    for seed in range(25):
        small, stepped = women.survey(100, seed), women.survey(1500, seed, steps)
        found += [
            rs.fit_parametric(small, "lognormal"),
            rs.fit_parametric(stepped.as_status(), "lognormal"),
            rs.fit_npmle(women.in_whole_years(small, True)),
            rs.fit_npmle(stepped, rs.PiecewiseRecall([0, 4])),
        ]
    assert np.mean([bool(fit.checks()) for fit in found]) <= 0.05


def test_a_small_difference_is_no_finding_among_millions():
    """A normal curve is within 0.02 of a gamma's of this shape, and the heaps are 10% high."""
    ends = np.arange(20.0, 90)
    counts = 1e8 * np.diff(stats.gamma(80, scale=0.6).cdf(ends)) * np.where(ends[:-1] % 5, 1, 1.1)
    assert (
        codes(rs.fit_parametric(rs.Intervals(ends[:-1], ends[1:], counts=counts.round()), "normal"))
        == []
    )


def test_a_design_is_not_taken_for_more_people():
    def found(clustered):
        total = 0
        for seed in range(8):
            rows = np.repeat(np.arange(150), 30)
            design = rs.Design(psu=rows) if clustered else None
            data = rebuilt(women.survey(150, seed), rows, design=design)
            total += bool(rs.fit_parametric(data, "lognormal").checks())
        return total

    assert found(True) <= 1 and found(False) >= 6


def test_a_census_gets_the_checks_of_a_sample(data):
    psu = np.arange(len(data)) % 50
    sample, census = (
        rs.fit_parametric(rebuilt(data, design=rs.Design(psu=psu, fpc=fpc)), "lognormal")
        for fpc in (None, 51)
    )
    assert census.checks() == ()
    assert rs.recall_fading_test(census).pvalue == rs.recall_fading_test(sample).pvalue
    assert rs.goodness_of_fit(census).pvalue == pytest.approx(rs.goodness_of_fit(sample).pvalue)


def test_a_lonely_cluster_does_not_stop_the_checks():
    data, psu = durations(2000, 3, heaped=0.4), np.arange(2000) % 41
    assert "heaping" in codes(
        rs.fit_npmle(rebuilt(data, design=rs.Design(strata=psu // 20, psu=psu)))
    )


@pytest.mark.parametrize("counted", [False, True])
def test_a_large_sample_is_thinned(data, monkeypatch, counted):
    monkeypatch.setattr(subject, "_MOST_ROWS", 1000)
    data = rebuilt(data, counts=np.full(2000, 2) if counted else None)
    assert subject.thinned(data, 1000)._people == pytest.approx(data._people / 2, rel=0.08)
    assert "shape" in codes(rs.fit_parametric(data, "weibull"))


@pytest.mark.parametrize("error", [ValueError, np.linalg.LinAlgError, ZeroDivisionError])
def test_a_check_that_fails_says_so_and_the_others_still_run(data, monkeypatch, error):
    def fail(*_):
        raise error("no way")

    monkeypatch.setitem(findings.CHECKS, "heaping", (fail, 0.001))
    fit = rs.fit_parametric(data, "weibull")
    assert codes(fit)[0] == "shape" and codes(fit)[-1] == "not_checked"
    assert '"heaping" failed: no way.' in message(fit, "not_checked")
    assert "not fully checked" in fit.summary()


def test_a_check_that_does_not_apply_has_not_failed(data):
    times = women.TRUTH.rvs(200, random_state=1)
    for other in (
        data.as_status(),
        rs.Intervals(times, times),
        data.subset(data.recall == "exact"),
    ):
        assert "not_checked" not in codes(rs.fit_npmle(other)) + codes(rs.fit_parametric(other))


def test_they_run_once_and_on_first_use(data, monkeypatch):
    calls = []
    monkeypatch.setattr(findings, "find", lambda fit: calls.append(fit) or ())
    fit = rs.fit_parametric(data)
    fit.median()
    assert calls == []
    fit.summary(), fit.checks(), fit.summary()
    assert calls == [fit]


def test_summaries_files_and_pickles_keep_them(tmp_path):
    data = durations(1000, 3, heaped=0.5)
    for fit in (rs.fit_parametric(data), rs.fit_npmle(data)):
        fit.save(tmp_path / "fit.json")
        for again in (rs.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
            assert again.checks() == fit.checks() and codes(again) == codes(fit)
            assert "The answers are heaped" in again.summary()
            assert "The answers are heaped" in again._repr_html_()


def test_an_old_file_has_none_and_says_so(tmp_path):
    rs.load(Path(__file__).parents[2] / "saved/version-1/turnbull.json").save(tmp_path / "fit.json")
    old = rs.load(tmp_path / "fit.json")
    assert "Turnbull" in old.summary()
    with pytest.raises(ValueError, match="needs the data"):
        old.checks()


def test_the_command_line_shows_them(tmp_path, capsys):
    times = women.TRUTH.rvs(1500, random_state=1)
    file = tmp_path / "times.csv"
    np.savetxt(file, np.column_stack([times, times]), delimiter=",", header="a,b", comments="")
    command = ["fit", str(file), "--lower", "a", "--upper", "b", "--estimator", "weibull"]
    main(command)
    assert "strays from the NPMLE" in capsys.readouterr().out
    main([*command, "--format", "json"])
    (finding,) = json.loads(capsys.readouterr().out)["checks"]
    assert finding["code"] == "shape" and "--estimator spline" in finding["message"]


@settings(max_examples=40, deadline=None)
@given(surveys.tied_surveys() | surveys.tied_intervals())
def test_odd_data_neither_raise_nor_warn(data):
    data = rebuilt(data, counts=40 * data.counts)
    with fits_quiet():
        fits = [rs.fit_npmle(data), rs.fit_parametric(data, "logistic")]
    for fit in fits:
        assert all("nan" not in finding.message for finding in fit.checks())


def test_the_weibull_is_flagged_in_colombia():
    table = real_data.frame("wfs_colombia_women")
    age, union = (table.v007 - table.v008) / 12, (table.m012 - table.v008) / 12
    labels = np.where(table.m012 == 8888, "not_yet", "month")
    fit = rs.fit_parametric(rs.Survey(age, labels, union - 1 / 24, union + 1 / 24))
    assert "medians are 23.08 and 20.7" in message(fit, "shape")


def test_the_weibull_is_flagged_in_the_nsfg():
    table = real_data.frame("nsfg")
    design = rs.Design(table.WGT2011_2013, strata=table.SEST, psu=table.SECU)
    age, menarche = (table.CMINTVW - table.CMBIRTH) // 12, table.MENARCHE
    data = rs.Survey.from_completed_years(
        age, menarche != 96, menarche.where(menarche < 90), design=design
    )
    assert codes(rs.fit_parametric(data)) == ["shape"]


def test_the_heaps_are_flagged_in_bangladesh():
    table = real_data.frame("wfs_bangladesh_recalled")
    fit = rs.fit_npmle(rs.Intervals(table.months, table.months + 1, counts=table.n))
    assert "78% of those with a date are multiples of 6" in message(fit, "heaping")


def test_the_amenorrhoea_answers_are_flagged_in_the_dhs():
    table = real_data.frame("dhs_model_births")
    table = table[(table.m6 >= 96) | (table.m6 <= table.v008 - table.b3)]
    data = rs.Survey.from_completed_years(
        table.v008 - table.b3,
        table.m6 != 96,
        table.m6.where(table.m6 < 96),
        design=rs.Design(table.v005, psu=table.v021),
    )
    assert {"heaping", "dates_against_status"} <= set(codes(rs.fit_npmle(data)))


def test_nothing_is_flagged_in_kolkata():
    data = real_data.kolkata()
    assert codes(rs.fit_parametric(data)) == codes(rs.fit_npmle(data)) == []


def test_nothing_is_wrong_with_the_shape_of_nhanes_at_whole_ages():
    table = real_data.frame("nhanes")
    said = table.RHQ010.round()
    table = table[(table.RIDAGEYR < 80) & ((said > 100) | (said <= table.RIDAGEYR))]
    said = table.RHQ010.round()
    data = rs.Survey.from_completed_years(table.RIDAGEYR, said > 0, said.where(said.between(1, 99)))
    found = codes(rs.fit_parametric(data, rs.Spline(df=6, scale="odds")))
    assert "shape" not in found and "trend" in found


def test_fading_is_flagged_in_the_intervals_of_kolkata():
    assert codes(rs.fit_npmle(real_data.kolkata().as_intervals())) == ["fading"]

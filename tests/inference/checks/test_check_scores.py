"""The scores behind `checks()`, the times at which they are taken, and the findings on age."""

import numpy as np
import pytest
import women
from scipy import integrate, special, stats
from surveys import rebuilt

import recallsurv as rs
from recallsurv._base.errors import fits_quiet
from recallsurv._inference.checks import findings, shape
from recallsurv._inference.checks.kinds import with_kinds
from recallsurv._inference.checks.sizes import observed_range
from recallsurv._inference.checks.subject import Subject


def codes(fit):
    return [finding.code for finding in fit.checks()]


def subject_of(fit):
    return Subject(fit, fit.data)


def statuses(n, seed):
    rng = np.random.default_rng(seed)
    age = rng.uniform(0, 36, n)
    return rs.Intervals.from_status(age, 19 * rng.weibull(2.5, n) <= age)


def with_a_trend(n, years_a_decade, **options):
    age = np.random.default_rng(6).uniform(25, 50, n)

    def events(n, rng):
        return women.TRUTH.rvs(n, random_state=rng) - years_a_decade * (age - 37.5) / 10

    return women.survey(n, 7, distribution=events, ages=age, **options)


@pytest.fixture(autouse=True)
def as_within_checks():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture(scope="module")
def data():
    return women.survey(2000, 1, covariates={"x": np.arange(2000) % 3})


def test_the_levels_leave_room_under_five_percent():
    levels = {code: level for code, (_, level) in findings.CHECKS.items()}
    assert sum(levels.values()) - min(levels["fading"], levels["recall_by_age"]) < 0.04


@pytest.mark.parametrize(
    ("family", "options"),
    [("lognormal", {}), ("spline", {"formula": "C(x)", "recall_formula": "x", "never": 0.01})],
)
def test_the_model_with_age_gives_the_same_likelihood(data, family, options):
    fit = rs.fit_parametric(data, family, **options)
    scores = subject_of(fit).scores
    value = scores.chances.bound.kernel.evaluate(None, scores.chances.point, 1, None)[0]
    assert value == pytest.approx(fit.loglik, abs=1e-3)
    assert (scores.trend.shape, scores.recall.shape) == ((2000, 1), (2000, 3))


def test_the_scores_for_age_are_derivatives_of_the_plain_likelihood(data):
    fit = rs.fit_parametric(data, "lognormal")
    scores, row = subject_of(fit).scores, np.flatnonzero(data.recall == "none")[0]
    labels, age = scores.chances.labels, data.age[row]
    intercepts, slopes = (
        np.array([0, *map(by_label.get, labels[1:])])
        for by_label in (fit.recall.intercepts, fit.recall.slopes)
    )
    location, sigma = fit.params.values()
    centred = (age - data.age.mean()) / np.ptp(data.age)

    def loglik(trend=0.0, by_age=0.0, hinge=0.0):
        def density(t):
            odds = intercepts + slopes * (age - t)
            odds[-1] += by_age * centred + hinge * max(age - t - 8, 0)
            scale = np.exp(location + trend * centred)
            return stats.lognorm.pdf(t, sigma, scale=scale) * special.softmax(odds)[-1]

        return np.log(integrate.quad(density, 1, age, points=[age - 8])[0])

    def derivative(name):
        return (loglik(**{name: 1e-4}) - loglik(**{name: -1e-4})) / 2e-4

    assert scores.trend[row, 0] == pytest.approx(derivative("trend"), rel=1e-3, abs=1e-5)
    assert scores.recall[row, -1] == pytest.approx(derivative("by_age"), rel=1e-3)
    intercept, _, slope = scores.chances.beyond(8)[row, -3:]
    assert slope - 8 * intercept == pytest.approx(derivative("hinge"), rel=1e-3)


@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
@pytest.mark.parametrize("knots", [[0, 5, 10], [0, 5, 45]])
def test_the_scores_of_a_recall_table_sum_to_zero(data, knots):
    fit = rs.fit_parametric(data, "lognormal", rs.PiecewiseRecall(knots))
    own = subject_of(fit).own_scores.own
    assert np.abs(own.sum(axis=0)).max() < 0.01 < np.abs(own[:, :2]).mean()
    assert "not_checked" not in codes(fit)


def test_status_data_get_the_expected_information():
    """That of a binomial regression, with a column for the change in the curve."""
    data = statuses(300, 1)
    fit, age = rs.fit_parametric(data, "weibull"), np.where(data.lower > 0, data.lower, data.upper)
    subject, chance = subject_of(fit), fit.cdf(age)
    time = subject.times[5]
    change = fit.cdf(np.minimum(age, time)) - chance * fit.cdf(time)
    hazard = -np.log1p(-chance)
    columns = np.array([hazard * (1 - chance), hazard * (1 - chance) * np.log(age), change])
    information = (columns / (chance * (1 - chance))) @ columns.T
    variance = shape._totals(fit, data, subject.own_scores)[1][5]
    assert variance == pytest.approx(1 / np.linalg.inv(information)[2, 2], rel=1e-4)


def test_a_spline_on_small_status_surveys_is_seldom_rejected():
    with fits_quiet():
        fits = [rs.fit_parametric(statuses(300, seed), "spline") for seed in range(60)]
    assert sum(bool(fit.checks()) for fit in fits) <= 2


def test_whole_years_are_read_at_whole_ages(data):
    times = subject_of(rs.fit_parametric(women.in_whole_years(data, True), "spline")).times
    assert len(times) > 8 and (times == times.round()).all()


def test_a_tail_that_few_people_reach_is_not_checked():
    times = np.sort(np.random.default_rng(2).normal(50, 3, 400))
    lower, upper = np.append(times, [90, 95, 99]), np.append(times, [np.inf] * 3)
    data = rs.Intervals(lower, upper)
    assert observed_range(data) == (times[19], times[-17])
    assert subject_of(rs.fit_parametric(data, "normal")).times.max() == times[-17]
    assert observed_range(rebuilt(data, counts=np.full(403, 10))) == (times[1], 95)


def test_the_kinds_of_answer_are_read_from_a_view(data):
    kinds = with_kinds(data.as_intervals()).recall
    names = {"month": "narrow", "year": "wide"}
    assert np.mean(kinds == [names.get(label, label) for label in data.recall]) > 0.995


def test_bands_of_unequal_width_are_one_kind_of_answer():
    rng, edges = np.random.default_rng(3), np.array([0, 15, 16, 17, 18, 19, 20, 25, 100.0])
    age, event = rng.uniform(15, 50, 1500), women.TRUTH.rvs(1500, random_state=rng)
    band = np.searchsorted(edges, event)
    survey = rs.Survey(age, np.where(event <= age, "band", "not_yet"), edges[band - 1], edges[band])
    assert set(with_kinds(survey.as_intervals()).recall) == {"narrow", "not_yet"}


def test_ignored_fading_is_found_and_sized_by_the_fit_that_is_advised(data):
    view, whole = (rs.fit_parametric(d, "lognormal") for d in (data.as_intervals(), data))
    (finding,) = view.checks()
    assert finding.code == "fading" and codes(whole) == []
    assert f"from {view.median():.4g} to {whole.median():.4g}" in finding.message


@pytest.mark.parametrize(
    "fitter",
    [
        lambda d: rs.fit_npmle(d.as_intervals()),
        lambda d: rs.fit_npmle(d, rs.PiecewiseRecall([0])),
        lambda d: rs.fit_semiparametric(d.as_intervals(), "x"),
        lambda d: rs.fit_parametric(d, "lognormal", rs.LogisticRecall(slopes=women.ZEROS)),
    ],
    ids=["Turnbull", "one piece", "Cox", "slopes of 0"],
)
def test_every_way_to_ignore_fading_is_found(data, fitter):
    assert "fading" in codes(fitter(data))


def test_fading_that_cannot_matter_is_no_finding():
    survey = women.survey(4000, 3, rs.LogisticRecall({"month": -2}, {"month": 0.2}))
    assert codes(rs.fit_npmle(survey.as_intervals())) == []


def test_a_trend_among_adults_is_found_with_its_size():
    data = with_a_trend(4000, 1.0)
    for fit in (rs.fit_parametric(data, "spline"), rs.fit_npmle(data)):
        (finding,) = fit.checks()
        assert finding.code == "trend" and 'formula="age"' in finding.message
    # The two cohorts are twenty years apart.
    young, old = finding.message.split("medians are ")[1].split(". ")[0].split(" and ")
    assert float(young) - float(old) == pytest.approx(2, abs=0.5)
    assert codes(rs.fit_parametric(data, "spline", formula={"age": data.age})) == []
    assert codes(rs.fit_semiparametric(data, {"age": data.age})) == []


def test_a_slight_trend_is_no_finding_among_millions():
    age, ends = np.repeat(np.arange(40.0, 61), 30), np.tile(np.arange(8.0, 38), 21)
    shift = 0.01 * (age - 50)
    counts = 1e6 * (women.TRUTH.cdf(ends + 1 + shift) - women.TRUTH.cdf(ends + shift))
    survey = rs.Survey(age, ["year"] * len(age), ends, ends + 1, counts=counts.round())
    fit = rs.fit_parametric(survey, "lognormal", formula={"age": age})
    assert fit.wald_test("age").pvalue < 1e-10
    assert codes(rs.fit_parametric(survey, "lognormal")) == []


def test_a_covariate_that_goes_with_age_is_no_trend():
    rng = np.random.default_rng(8)
    age = rng.uniform(25, 50, 6000)
    school = rng.random(6000) < (55 - age) / 35

    def events(n, rng):
        return 20 * (rng.exponential(size=n) * np.exp(school)) ** (1 / 5)

    data = women.survey(6000, 9, distribution=events, ages=age, covariates={"school": school})
    assert "trend" in codes(rs.fit_npmle(data))
    assert codes(rs.fit_semiparametric(data, "school")) == []


def test_a_survey_of_one_age_is_checked_for_fading():
    survey = women.survey(2000, 4, ages=np.full(2000, 30.0))
    assert codes(rs.fit_npmle(survey)) == codes(rs.fit_parametric(survey, "lognormal")) == []
    assert codes(rs.fit_npmle(survey.as_intervals())) == ["fading"]

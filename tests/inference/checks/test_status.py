"""The test of dates against statuses."""

import numpy as np
import pytest
import real_data
from scipy import stats

import recallsurv as rs

TRUTH = stats.norm(12.5, 1.25)
STEPS = rs.PiecewiseRecall(
    [0, 2, 5], {"exact": [0.5, 0.3, 0.1], "year": [0.4, 0.4, 0.4], "none": [0.1, 0.3, 0.5]}
)
PIECES = rs.PiecewiseRecall(STEPS.knots)


def survey(n, seed, errors=(0, 0), **options):
    options = {"ages": (8, 21), "covariates": {"x": np.arange(n) % 2}, **options}
    return rs.simulate(n, TRUTH, STEPS, misdating=rs.Misdating(*errors), rng=seed, **options)


def clustered(data):
    design = rs.Design(weights=1 + np.arange(len(data)) % 3, psu=np.arange(len(data)) // 10)
    return rs.Survey(data.age, data.recall, data.lower, data.upper, design=design)


def causes(data):
    return np.where(data.recall == "not_yet", None, np.arange(len(data)) % 2)


FITS = {
    "family": lambda data: rs.fit_parametric(data, "normal", PIECES),
    "regression": lambda data: rs.fit_parametric(data, "normal", PIECES, formula="x"),
    "design": lambda data: rs.fit_parametric(clustered(data), "normal", PIECES),
    "npmle": lambda data: rs.fit_npmle(data, PIECES),
    "cox": lambda data: rs.fit_semiparametric(data, "x", PIECES),
    "odds": lambda data: rs.fit_semiparametric(data, "x", PIECES, model="odds", recall_by="x"),
    "competing": lambda data: rs.fit_competing(data, causes(data), PIECES),
}


@pytest.mark.parametrize("kind", FITS)
def test_every_kind_of_fit_is_tested(kind):
    right = [rs.status_test(FITS[kind](survey(500, seed))).pvalue for seed in range(12)]
    assert stats.kstest(right, "uniform").pvalue > 0.01
    wrong = rs.status_test(FITS[kind](survey(2000, 0, (0.3, 0.1))))
    assert wrong.pvalue < 1e-3 and wrong.notes[0].code == "disagrees"


@pytest.mark.parametrize("kind", ["family", "npmle"])
def test_delayed_entry_is_allowed_for(kind):
    data = survey(4000, 1, ages=(12, 21), entry=[5, 11, 11.5])
    assert rs.status_test(FITS[kind](data)).pvalue > 0.01


def test_the_statistic_is_what_the_scores_leave_of_the_residuals():
    data = survey(3000, 2, (0.1, 0.1)).as_intervals()
    fit, loglik = rs.fit_parametric(data, "normal"), rs.LogLikelihood(data, "normal")
    chance = fit.cdf(data._rows.age)
    groups = np.floor(3 * np.minimum(chance, 0.9))[:, None] == np.arange(3)
    residuals = (np.isfinite(data.upper) - chance)[:, None] * groups
    scores = loglik.by_row(loglik.parameters_of(fit))[1]
    left = residuals - scores @ np.linalg.lstsq(scores, residuals, rcond=None)[0]
    total, test = residuals.sum(axis=0), rs.status_test(fit)
    assert test.df == 3
    assert test.statistic == pytest.approx(total @ np.linalg.solve(left.T @ left, total), rel=0.01)


def test_the_nearest_birthday_is_found_even_after_a_correction():
    exact = rs.PiecewiseRecall([0], {"exact": [1.0]})
    true = rs.simulate(4000, TRUTH, exact, ages=np.arange(8, 21, 0.25), rng=3)
    said = np.minimum(np.round(true.lower), np.ceil(true.age) - 1)
    data = rs.Survey(true.age, np.where(np.isnan(said), "not_yet", "year"), said, said + 1)
    for misdating, words in ((None, "misdating="), (rs.Misdating(), "after the correction")):
        found = {f.code: f for f in rs.fit_parametric(data, "normal", misdating=misdating).checks()}
        assert words in found["dates_against_status"]


def test_what_allows_no_test():
    for data in (survey(300, 1, ages=(25, 40)), survey(300, 1, only_occurred=True)):
        test = rs.status_test(rs.fit_parametric(data.as_intervals(), "normal"))
        assert np.isnan(test.pvalue) and test.notes[0].code == "no_test"
    with pytest.raises(ValueError, match="no answer gives a date"):
        rs.status_test(rs.fit_npmle(survey(300, 1).as_status()))
    with pytest.raises(ValueError, match="age at interview"):
        rs.status_test(rs.turnbull([1, 2], [2, 3]))
    with pytest.raises(TypeError, match="result of a fit"):
        rs.status_test(survey(300, 1))


def test_american_women():
    girls = real_data.nhanes_menarche(12, 19).as_intervals()
    test = rs.status_test(rs.fit_parametric(girls, "logistic"))
    assert (test.statistic, test.df) == (pytest.approx(286.2, abs=0.5), 2)
    women = real_data.nhanes_menarche(12, 49).as_intervals()
    corrected = rs.fit_parametric(women, "logistic", misdating=rs.Misdating())
    assert rs.status_test(corrected).statistic == pytest.approx(97.8, abs=0.5)

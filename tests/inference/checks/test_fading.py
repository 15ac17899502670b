import numpy as np
import pytest
import real_data
import women
from scipy import stats
from surveys import rebuilt

import recallsurv as rs
from recallsurv._inference.checks.fading_score import score_test


@pytest.fixture(scope="module")
def data():
    return women.survey(2000, 1)


def pvalue(survey):
    return score_test(survey, rs.fit_npmle(survey.as_intervals(), workers=1)).pvalue


def in_clusters(n, seed):
    """Clusters differ in how well they recall, and the weights are unequal."""
    rng, psu = np.random.default_rng(seed), np.arange(n) % 30
    forgets = rng.uniform(0.1, 0.6, 30)[psu]
    shift = rng.normal(0, 0.08, 30)[psu]

    def events(n, rng):
        return women.TRUTH.rvs(n, random_state=rng) * np.exp(shift)

    def recall(*_):
        return {"exact": 0.7 - forgets, "year": forgets, "none": 0.3}

    drawn = women.survey(n, rng, recall, events)
    return rebuilt(drawn, design=rs.Design(rng.uniform(1, 3, n), psu=psu))


def with_a_cohort_trend(seed):
    """Older women married earlier and date it worse, and nobody has forgotten."""
    age = np.random.default_rng([seed, 1]).uniform(25, 50, 400)

    def events(n, rng):
        return women.TRUTH.rvs(n, random_state=rng) - 0.15 * (age - 25)

    def recall(*_):
        return {"month": 1.4 - age / 40, "year": age / 40 - 0.4}

    return women.survey(400, seed, recall, events, ages=age)


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: women.survey(100, seed, women.BY_AGE),
        lambda seed: women.in_whole_years(women.survey(600, seed, women.BY_AGE)),
        lambda seed: women.in_whole_years(women.survey(600, seed, women.BY_AGE), True),
        lambda seed: in_clusters(600, seed),
        with_a_cohort_trend,
    ],
    ids=["100 rows", "whole years", "completed ages", "clusters", "cohort trend"],
)
def test_size_where_nothing_fades(make):
    runs = 200
    pvalues = np.array([pvalue(make(seed)) for seed in range(runs)])
    assert abs((pvalues < 0.05).mean() - 0.05) < 3 * np.sqrt(0.05 * 0.95 / runs)
    assert abs(pvalues.mean() - 0.5) < 3 * np.sqrt(1 / 12 / runs)


def test_with_narrow_answers_at_one_age_it_is_the_rank_sum_test():
    rng = np.random.default_rng(2)
    event, coarse = women.TRUTH.rvs(3000, random_state=rng), rng.random(3000) < 0.4
    event[coarse] -= 0.3
    labels = np.where(coarse, "day", "exact")
    survey = rs.Survey(np.full(3000, 70), labels, event - 1e-7 * coarse, event)
    test = rs.recall_fading_test(rs.fit_npmle(survey))
    expected = stats.ranksums(event[coarse], event[~coarse]).statistic ** 2
    assert (test.statistic, test.df) == (pytest.approx(expected, rel=0.03), 1)


def test_every_fit_of_a_survey_gets_the_same_test(data):
    fits = [
        rs.fit_parametric(data),
        rs.fit_parametric(data, "lognormal", women.FADES),
        rs.fit_parametric(data, "normal", rs.PiecewiseRecall([0, 9], monotone=True)),
        rs.fit_npmle(data, support="exact"),
    ]
    tests = [rs.recall_fading_test(fit) for fit in fits]
    assert len({(test.statistic, test.df) for test in tests}) == 1
    assert tests[0].pvalue < 1e-4 and tests[0].df == 3
    assert {test.notes[0].code for test in tests} == {"fades"}


def test_the_verdict_gives_the_size(data):
    fading, steady = (
        rs.fit_parametric(data, "lognormal", rs.LogisticRecall(slopes=slopes, by_age=True))
        for slopes in (None, women.ZEROS)
    )
    verdict, size = rs.recall_fading_test(rs.fit_parametric(data, "lognormal")).notes[:2]
    times = np.linspace(10, 40, 3000)
    gap = 100 * np.abs(fading.cdf(times) - steady.cdf(times)).max()
    assert "not safe" in verdict and f"{gap:.1f} percentage points" in verdict
    assert f"{fading.median():.5g} if recall may fade, and {steady.median():.5g} if" in size


def test_fading_that_cannot_matter_is_not_called_unsafe():
    """The day fades to the month, which places the event nearly as well."""
    survey = women.survey(4000, 3, rs.LogisticRecall({"month": -2}, {"month": 0.2}))
    for fit in (rs.fit_npmle(survey), rs.fit_parametric(survey, "lognormal")):
        test = rs.recall_fading_test(fit)
        assert test.pvalue < 1e-10 and test.notes[0].code == "fades_little"
        assert "not safe" not in test.summary()


def test_recall_that_follows_age_is_no_fading():
    test = rs.recall_fading_test(rs.fit_npmle(women.survey(5000, 4, women.BY_AGE)))
    assert test.notes[0].code == "no_fading"


def test_whole_years_show_fading_through_the_statuses():
    steep = rs.LogisticRecall({"none": -2}, {"none": 0.5})
    survey = women.in_whole_years(women.survey(3000, 5, steep, ages=(15, 28)), True)
    codes = [note.code for note in rs.recall_fading_test(rs.fit_npmle(survey)).notes]
    assert codes == ["fades", "size", "statuses_alone"]


def test_without_doubt_about_anyone_one_kind_of_date_gives_no_test():
    survey = women.in_whole_years(women.survey(300, 6, ages=(55, 60)))
    test = rs.recall_fading_test(rs.fit_parametric(survey))
    assert np.isnan(test.pvalue) and test.notes[0].code == "no_test"


@pytest.mark.parametrize("whole_years", [False, True])
def test_counts_and_units_change_nothing(data, whole_years):
    data = women.in_whole_years(data) if whole_years else data
    counts = np.random.default_rng(7).integers(0, 3, len(data))
    repeated = rebuilt(data, np.repeat(np.arange(len(data)), counts))
    assert pvalue(rebuilt(data, unit=365.25, counts=counts)) == pytest.approx(
        pvalue(repeated), rel=1e-3
    )


def test_copies_within_clusters_add_nothing():
    data, rows = women.survey(1500, 8, women.BY_AGE), np.repeat(np.arange(1500), 3)
    copied = rs.recall_fading_test(rs.fit_npmle(rebuilt(data, rows, design=rs.Design(psu=rows))))
    assert copied.statistic == pytest.approx(
        rs.recall_fading_test(rs.fit_npmle(data)).statistic, rel=0.05
    )
    assert copied.df_denominator == 1499 - 2 and "Design" in copied.name


@pytest.mark.parametrize("designed", [False, True])
def test_covariates_stay_in_both_fits(data, designed):
    table = {"x": np.random.default_rng(50).normal(size=len(data))}
    design = rs.Design(psu=np.arange(len(data)) % 80) if designed else None
    data, formulas = (
        rebuilt(data, covariates=table, design=design),
        {"formula": "x", "recall_formula": "x"},
    )
    fading, steady = (
        rs.fit_parametric(data, recall=rs.LogisticRecall(slopes=slopes, by_age=True), **formulas)
        for slopes in (None, women.ZEROS)
    )
    test = rs.recall_fading_test(rs.fit_parametric(data, **formulas))
    expected = fading.wald_test("slope") if designed else fading.likelihood_ratio_test(steady)
    assert (test.statistic, test.df) == (pytest.approx(expected.statistic), 3)


def test_one_kind_of_answer_is_refused(data):
    with pytest.raises(ValueError, match="two or more kinds"):
        rs.recall_fading_test(rs.fit_parametric(data.subset(data.recall == "exact")))


def test_recall_fades_in_kolkata():
    assert rs.recall_fading_test(rs.fit_parametric(real_data.kolkata())).notes[0].code == "fades"

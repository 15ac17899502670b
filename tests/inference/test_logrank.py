"""Log-rank and Wilcoxon tests."""

import cohorts
import numpy as np
import pytest
import real_data

import recallsurv as rs


@pytest.mark.parametrize(
    ("scores", "cosmesis", "hemophilia"),
    [("logrank", 7.874941, 405.817913), ("wilcoxon", 4.949724, 331.338911)],
)
def test_score_tests_of_the_r_package_interval(scores, cosmesis, hemophilia):
    table = real_data.frame("cosmesis")
    test = rs.logrank_test(rs.Intervals(table.left, table.right), table.treatment, scores=scores)
    assert (test.statistic, test.df) == (pytest.approx(cosmesis, abs=1e-6), 1)
    table = real_data.frame("hemophilia")
    dose = table.low + 2 * table.medium + 3 * table.high
    test = rs.logrank_test(rs.Intervals(table.left, table.right), dose, scores=scores)
    assert (test.statistic, test.df) == (pytest.approx(hemophilia, abs=1e-6), 3)


def test_one_visit_at_one_age_gives_pearsons_test():
    had, seen = np.array([10, 25, 18]), np.array([40, 50, 60])
    data = rs.Intervals([0] * 3 + [1] * 3, [1] * 3 + [np.inf] * 3, counts=[*had, *(seen - had)])
    share = had.sum() / seen.sum()
    pearson = ((had - share * seen) ** 2 / (seen * share * (1 - share))).sum()
    test = rs.logrank_test(data, list("abcabc"), scores="wilcoxon")
    assert (test.statistic, test.df) == (pytest.approx(pearson), 2)


@pytest.mark.parametrize("entry", [False, True])
def test_it_is_near_the_likelihood_ratio_for_a_small_effect(entry):
    data = cohorts.survey(3000, 2, entry=entry, beta=[0.15, 0])[0]
    fits = [rs.fit_semiparametric(data, formula, recall_by="x0") for formula in ("x0", "1")]
    ratio = fits[0].likelihood_ratio_test(fits[1]).statistic
    assert rs.logrank_test(data, "x0").statistic == pytest.approx(ratio, rel=0.02)


def test_size_where_groups_differ_only_in_recall():
    recall, found = rs.PiecewiseRecall(cohorts.KNOTS), []
    for seed in range(200):
        data = cohorts.unlike_in_recall(300, seed)
        fit = rs.fit_semiparametric(data, "group", recall, recall_by="group")
        tests = (
            rs.logrank_test(data, "group", recall),
            fit.wald_test("group"),
            rs.logrank_test(data.as_intervals(), "group"),
        )
        found.append([test.pvalue < 0.05 for test in tests])
    logrank, wald, blind = np.mean(found, axis=0)
    assert 0.02 <= logrank <= 0.09 and 0.02 <= wald <= 0.09 and blind > 0.2


def test_no_test_without_events():
    with pytest.warns(rs.IdentifiabilityWarning, match="no test"):
        test = rs.logrank_test(rs.Intervals([1, 2, 3, 4], [np.inf] * 4), [0, 1, 0, 1])
    assert np.isnan(test.pvalue)


def test_refusals():
    data = cohorts.windows(60, 1)[0]
    with pytest.raises(rs.DataError, match="only one group"):
        rs.logrank_test(data, np.ones(60))
    with pytest.raises(ValueError, match="scores"):
        rs.logrank_test(data, "x0", scores="peto")
    with pytest.raises(ValueError, match="upper limits"):
        rs.logrank_test(data.truncated(upper=100), "x0")
    clustered = cohorts.windows(60, 1, design=rs.Design(np.ones(60), psu=np.arange(60) % 2))[0]
    with pytest.raises(ValueError, match="too few clusters"):
        rs.logrank_test(clustered, np.arange(60) % 3)


def test_compare_groups_shows_it():
    data = cohorts.survey(300, 1)[0]
    groups = rs.compare_groups(data, "x0", n_resamples=5, rng=1)
    assert groups.logrank == rs.logrank_test(data, "x0")
    assert "log-rank p-value" in groups.summary()


@pytest.mark.parametrize(("n", "codes"), [(100, ["small_sample"]), (400, [])])
def test_a_small_sample_says_that_the_test_is_liberal(n, codes):
    year = np.floor(np.random.default_rng(1).normal(12, 1.2, n))
    test = rs.logrank_test(rs.Intervals(year, year + 1), np.arange(n) % 2)
    assert [note.code for note in test.notes] == codes

"""Log-rank and Wilcoxon tests."""

import cohorts
import numpy as np
import pytest
import real_data
from scipy import stats

import recallsurv as rs
from recallsurv._estimators.semiparametric.model import Bound, table_for
from recallsurv._estimators.semiparametric.row_scores import row_scores


@pytest.mark.parametrize(
    ("scores", "cosmesis", "hemophilia"),
    [("logrank", 7.874941, 405.817913), ("wilcoxon", 4.949724, 331.338911)],
)
def test_score_tests_of_the_r_package_interval(scores, cosmesis, hemophilia, monkeypatch):
    monkeypatch.setattr("recallsurv._inference.logrank._SMALL_GROUPS", np.inf)
    table = real_data.frame("cosmesis")
    test = rs.logrank_test(rs.Intervals(table.left, table.right), table.treatment, scores=scores)
    assert (test.statistic, test.df) == (pytest.approx(cosmesis, abs=1e-6), 1)
    table = real_data.frame("hemophilia")
    dose = table.low + 2 * table.medium + 3 * table.high
    test = rs.logrank_test(rs.Intervals(table.left, table.right), dose, scores=scores)
    assert (test.statistic, test.df) == (pytest.approx(hemophilia, abs=1e-6), 3)


@pytest.mark.parametrize(("times", "factor"), [(10, 1), (1, 149 / 150)])
def test_one_visit_at_one_age_gives_pearsons_test(times, factor):
    """In small groups it is the "N - 1" form, which has the permutation variance."""
    had, seen = times * np.array([10, 25, 18]), times * np.array([40, 50, 60])
    data = rs.Intervals([0] * 3 + [1] * 3, [1] * 3 + [np.inf] * 3, counts=[*had, *(seen - had)])
    share = had.sum() / seen.sum()
    pearson = ((had - share * seen) ** 2 / (seen * share * (1 - share))).sum()
    test = rs.logrank_test(data, list("abcabc"), scores="wilcoxon")
    assert (test.statistic, test.df) == (pytest.approx(factor * pearson), 2)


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


@pytest.mark.parametrize("model", ["hazards", "odds"])
@pytest.mark.parametrize("make", [cohorts.windows, cohorts.survey])
@pytest.mark.parametrize("entry", [False, True])
def test_row_scores_sum_to_the_kernels_gradient(make, entry, model):
    data, x = make(300, 2, entry=entry)[0], np.random.default_rng(0).normal(size=300)
    spec = table_for(data, None, "")
    bound = Bound.of(data, model, ["x"], [x], spec, spec and (x > 0).astype(np.uint32))
    found = bound.fit(1, held=[0], profile="coefficients")
    gradient = row_scores(bound, found)[0] @ x / bound.ranges[0]
    assert gradient == pytest.approx(found["slopes"][0], abs=1e-6)


def test_small_exact_groups_give_the_permutation_test_of_savage_scores():
    times, group = np.random.default_rng(0).exponential(size=300), np.arange(300) % 30
    savage = 1 - np.cumsum(1 / np.arange(300, 0, -1))[stats.rankdata(times).astype(int) - 1]
    expected = (np.bincount(group, savage) ** 2 / 10).sum() / savage.var(ddof=1)
    test = rs.logrank_test(rs.Intervals(times, times), group)
    assert (test.statistic, test.df) == (pytest.approx(expected, rel=0.02), 29)


@pytest.mark.parametrize("sizes", [[10, 10], [10] * 30, [15, 150]])
def test_size_in_small_groups_with_unequal_censoring(sizes):
    group, rejected = np.repeat(np.arange(len(sizes)), sizes), []
    for seed in range(400):
        rng = np.random.default_rng(seed)
        times, ends = rng.exponential(size=len(group)), rng.exponential(np.where(group % 2, 1, 4))
        data = rs.Intervals.from_durations(np.minimum(times, ends), times <= ends)
        rejected.append(rs.logrank_test(data, group, workers=1).pvalue < 0.05)
    assert 0.02 <= np.mean(rejected) <= 0.075


def test_many_groups_share_recall_tables():
    data, row = cohorts.survey(10_000, 3)[0], np.arange(10_000)
    small, large = (rs.logrank_test(data, row % n_groups) for n_groups in (200, 100))
    assert small.df == 199 and 0.01 < small.pvalue < 0.99 and not small.notes
    assert [note.code for note in large.notes] == ["shared_recall"]
    assert rs.logrank_test(data, row % 100 * 2 + (data.covariates["x0"] > 0)).pvalue < 1e-4


def test_counts_are_repeated_rows_in_small_groups():
    counts, group = np.random.default_rng(0).integers(0, 3, 90), np.arange(90) % 3
    rows = np.repeat(np.arange(90), counts)
    counted = rs.logrank_test(cohorts.survey(90, 6, counts=counts)[0], group)
    repeated = rs.logrank_test(cohorts.survey(90, 6)[0]._take(rows), group[rows])
    assert counted.statistic == pytest.approx(repeated.statistic, rel=1e-5)

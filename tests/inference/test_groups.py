import pickle

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose
from surveys import KNOTS, rebuilt

import recallsurv as rs

GROUP = np.array(["a", "b"])[np.arange(600) % 2]
MODEL = rs.PiecewiseRecall(KNOTS)


def two_groups(seed, later=0.0):
    """Group b forgets more, and has the event so much later."""

    def recall(elapsed, event):
        none = np.where(elapsed < 3, 0.1, np.where(GROUP == "a", 0.3, 0.7))
        return {"exact": 1 - none, "none": none}

    def events(n, rng):
        return surveys.weibull(n, rng) + later * (GROUP == "b")

    return rs.simulate(600, events, recall, ages=(8, 21), covariates={"group": GROUP}, rng=seed)


def test_each_group_has_its_own_fit_and_a_shift_is_found():
    data = two_groups(0, later=1)
    result = rs.compare_groups(data, "group", MODEL, n_resamples=300, rng=0)
    assert result.groups == ("a", "b")
    assert result.fits["b"].loglik == rs.fit_npmle(data.subset(GROUP == "b"), MODEL).loglik
    difference = result.difference("b", "a")
    assert_allclose(
        difference.cdf, result.fits["b"].cdf(result.times) - result.fits["a"].cdf(result.times)
    )
    low, high = difference.median_ci()
    assert 0 < low < 1 < high
    assert (difference.band().high < 0).any()
    assert "b - a" in result.summary()
    assert len(difference.to_frame()) == len(result.times)
    legend = [text.get_text() for text in result.plot().get_legend().get_texts()]
    assert legend == ["a", "b", "95% pointwise (bootstrap)", "95% simultaneous (bootstrap)"]
    assert len(difference.plot().collections) == 2


def test_groups_that_differ_only_in_recall_are_seldom_told_apart():
    runs, covered = 150, []
    for seed in range(runs):
        result = rs.compare_groups(
            two_groups(seed), GROUP, rs.PiecewiseRecall([0, 3]), n_resamples=150, rng=seed
        )
        difference = result.difference("b", "a")
        limits = difference.median_ci(0.9), difference.band(0.9)
        covered.append([np.all((low <= 0) & (high >= 0)) for low, high in limits])
    assert_allclose(np.mean(covered, axis=0), 0.9, atol=3 * np.sqrt(0.9 * 0.1 / runs))


def test_groups_that_share_clusters_are_resampled_together():
    rows = np.repeat(np.arange(300), 2)  # each cluster holds one person twice, once in each group
    data = rebuilt(surveys.survey(300), rows, design=rs.Design(psu=rows))
    result = rs.compare_groups(data, GROUP, n_resamples=30, rng=0)
    assert_allclose(result.difference("a", "b").band(), 0, atol=1e-7)
    assert result.bootstraps["a"].stderr.max() > 0.02


def test_a_label_may_be_missing_from_a_group():
    data = surveys.survey(600)
    group = np.where(data.recall == "year", "a", GROUP)
    result = rs.compare_groups(data, group, MODEL, n_resamples=20, rng=0)
    assert "year" not in result.bootstraps["b"].params
    assert result.bootstraps["b"].n_failed == 0


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("region", "no such covariate"),
        (["a"] * 600, "one group"),
        ([None, "a"] * 300, "missing group"),
        ([1, 2], "unequal"),
    ],
)
def test_bad_groups(by, message):
    with pytest.raises(rs.DataError, match=message):
        rs.compare_groups(two_groups(0), by)


def in_groups(count, n=1200):
    """Simulated whole years, half a year later in each group."""
    group = 1.0 + np.arange(n) % count
    year = np.floor(np.random.default_rng(3).normal(15 + group / 2, 2))
    return rs.Intervals(year, year + 1, covariates={"g": group})


def test_whole_numbers_and_value_labels_name_the_groups():
    data = in_groups(3)
    plain = rs.compare_groups(data, "g", n_resamples=20, rng=1)
    assert repr(plain.groups) == "(1, 2, 3)"
    assert "2 - 1" in plain.difference(2.0, 1.0).summary()
    words = {1.0: "None", 2.0: "Primary", 3.0: "Higher"}
    labelled = data._with(covariates=data.covariates._replace(_labels={"g": words}))
    groups = pickle.loads(pickle.dumps(rs.compare_groups(labelled, "g", n_resamples=20, rng=1)))
    assert "Higher - None" in groups.summary()
    assert groups.fits["Primary"] is groups.fits[2]
    assert_allclose(groups.difference("Higher", 1).band(), plain.difference(3, 1).band())
    frame = groups.to_frame(0.9)
    assert frame.group.unique().tolist() == list(words.values())
    assert_allclose(frame[frame.group == "Higher"].low, groups.bootstraps[3].cdf_ci(0.9).low)


def test_many_groups_are_resampled_independently():
    year = np.tile(np.floor(np.random.default_rng(3).normal(15, 2, 100)), 12)  # the same in each
    data, share = rs.Intervals(year, year + 1), (year < 15).mean()
    groups = rs.compare_groups(data, np.arange(1200) // 100, times=[15], n_resamples=400, rng=1)
    spread = np.std(groups.bootstraps[0].cdf - groups.bootstraps[11].cdf)
    assert spread == pytest.approx(np.sqrt(2 * share * (1 - share) / 100), rel=0.12)


def test_five_groups_are_drawn_with_bars_rather_than_shading():
    from matplotlib.figure import Figure

    groups = rs.compare_groups(in_groups(5), "g", n_resamples=50, rng=1)
    ax = groups.plot(Figure().subplots())
    assert [line.get_label() for line in ax.lines] == list("12345")
    for bars, result in zip(ax.collections, groups.bootstraps.values(), strict=True):
        (age, low), (_, high) = bars.get_segments()[1]
        step = np.searchsorted(groups.times, age) - 1
        assert_allclose([low, high], np.array(result.cdf_ci())[:, step])

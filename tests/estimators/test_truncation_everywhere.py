"""Every public call that takes data either allows for its truncation or refuses it."""

import pickle

import numpy as np
import pytest
from scipy import stats
from surveys import FADING

import recallsurv as rs

pytestmark = pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
PIECES = rs.PiecewiseRecall([0, 3])
RULES = {"entry": {"entry": [0, 0, 10, 11, 12]}, "only_occurred": {"only_occurred": True}}
# Each gives numbers that depend on the limits.
CALLS = {
    "fit_npmle": lambda data: rs.fit_npmle(data, PIECES).cdf(12),
    "the AMLE": lambda data: rs.fit_npmle(data.as_binary(), PIECES, support="exact").cdf(12),
    "cdf_ci": lambda data: rs.fit_npmle(data.as_intervals()).cdf_ci(12),
    "fit_parametric": lambda data: rs.fit_parametric(data).cdf(12),
    "fit_semiparametric": lambda data: rs.fit_semiparametric(data, "g", PIECES).loglik,
    "fit_competing": lambda data: rs.fit_competing(data.as_intervals(), causes(data)).loglik,
    "logrank_test": lambda data: rs.logrank_test(data, "g", PIECES).statistic,
    "LogLikelihood": lambda data: rs.LogLikelihood(data.as_intervals())([2.5, -2]).value,
    "innermost_intervals": lambda data: cells(data),
    "bootstrap": lambda data: rs.bootstrap(rs.fit_npmle(data, PIECES), 5, times=[12], rng=1).cdf,
    "bootstrap of a family": lambda data: (
        rs.bootstrap(rs.fit_parametric(data), 5, times=[12], rng=1).cdf
    ),
    "compare_groups": lambda data: (
        rs.compare_groups(data, "g", PIECES, n_resamples=5, rng=1).fits[0].cdf(12)
    ),
    "compare": lambda data: rs.compare(data).to_frame().select_dtypes("number").fillna(0),
    "goodness_of_fit": lambda data: rs.goodness_of_fit(rs.fit_parametric(data)).statistic,
    "recall_fading_test": lambda data: rs.recall_fading_test(rs.fit_npmle(data, PIECES)).statistic,
    "check_recall": lambda data: str(rs.check_recall(rs.fit_parametric(data), [0, 3]).summary()),
    "GroupedSurvey": lambda data: rs.GroupedSurvey.from_survey(data).not_yet,
}
MUST_WORK = {"fit_npmle", "fit_parametric", "LogLikelihood", "bootstrap", "compare_groups"}


def causes(data):
    return np.where(data.recall == "not_yet", None, np.array(["a", "b"])[data.covariates["g"]])


def cells(data):
    """Wide windows alone, whose cells end at limits too."""
    wide = data.subset(np.isin(data.recall, ["none", "not_yet"]))
    return np.concatenate(rs.innermost_intervals(wide.as_intervals()))


@pytest.fixture(scope="module", params=RULES)
def data(request):
    law, groups = stats.weibull_min(10, scale=12), {"g": np.arange(600) % 2}
    return rs.simulate(
        600, law, FADING, ages=(10, 18), covariates=groups, rng=3, **RULES[request.param]
    )


@pytest.mark.parametrize("call", CALLS)
def test_no_call_ignores_it(data, call):
    try:
        kept = CALLS[call](data)
    except ValueError as error:
        assert call not in MUST_WORK
        assert any(word in str(error) for word in ("truncat", "upper limit"))
        return
    whole = rs.Survey(data.age, data.recall, data.lower, data.upper, covariates=data.covariates)
    assert not np.array_equal(kept, CALLS[call](whole))


def test_views_subsets_and_pickles_keep_it(data):
    views = (
        data.as_binary(),
        data.as_intervals(),
        data.as_status(),
        pickle.loads(pickle.dumps(data)),
    )
    for view in views:
        np.testing.assert_array_equal(view.truncation, data.truncation)
    some = data.age > 14
    np.testing.assert_array_equal(data.subset(some).truncation, np.array(data.truncation)[:, some])

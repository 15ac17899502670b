"""`bootstrap(statistic=)`, against the refits in the kernels. The surveys are simulated."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from operator import methodcaller

import numpy as np
import pytest

import recallsurv as rs

TIMES, ROWS = [11.0, 12.0], np.arange(300)
CLUSTER = ROWS // 15
DESIGNS = {
    "plain": {},
    "counts": {"counts": ROWS % 3},
    "clusters": {"design": rs.Design(1.0 + ROWS % 3, psu=CLUSTER), "counts": 1 + ROWS % 2},
    "replicates": {
        "design": rs.Design(np.ones(300), replicate_weights=1.0 * (CLUSTER[:, None] != range(5)))
    },
}
KNOTS = rs.PiecewiseRecall([0, 3])
FITS = {
    "npmle": lambda data: rs.fit_npmle(data, KNOTS),
    "amle": lambda data: rs.fit_npmle(data.as_binary(), KNOTS, support="exact"),
    "weibull": lambda data: rs.fit_parametric(data, formula="x"),
    "cox": lambda data: rs.fit_semiparametric(data, "x", KNOTS, recall_by=ROWS // 150),
    "competing": lambda data: rs.fit_competing(
        data, np.where(data.recall == "not_yet", np.nan, ROWS % 2), KNOTS
    ),
}


def survey(**more):
    s = rs.datasets.example()
    columns = (column[:300] for column in (s.age, s.recall, s.lower, s.upper))
    return rs.Survey(*columns, covariates={"x": ROWS % 2}, **more)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("kind", FITS)
def test_the_resamples_are_those_of_the_curve(kind, design):
    fit = FITS[kind](survey(**DESIGNS[design]))
    at = {"covariates": {"x": 1}} if fit._variables else {}

    def statistic(refit):
        assert type(refit) is type(fit)
        return refit.cdf(TIMES, **at)

    result = rs.bootstrap(fit, 4, times=TIMES, **at, statistic=statistic, rng=1)
    np.testing.assert_allclose(result.statistic, result.cdf, atol=2e-4)
    assert np.array_equal(result.cdf, rs.bootstrap(fit, 4, times=TIMES, **at, rng=1).cdf)
    if kind == "weibull":
        np.testing.assert_allclose(result.statistic_ci(0.8), result.cdf_ci(0.8), atol=1e-5)


def test_a_dict_keeps_its_keys_and_shapes():
    fit = FITS["weibull"](survey())

    def statistic(refit):
        return {"slope": refit.coef["x"], **refit.standardize({"x": [0, 1]}).cdf([TIMES])}

    result = rs.bootstrap(fit, 10, statistic=statistic, rng=1)
    shapes = {key: values.shape for key, values in result.statistic.items()}
    assert shapes == {"slope": (10,), 0: (10, 1, 2), 1: (10, 1, 2)}
    assert result.statistic_ci()["slope"] == pytest.approx(result.params_ci()["x"], abs=1e-6)
    assert "1[0, 1]" in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_other_processes_give_the_same_bits():
    fit, median = rs.fit_parametric(survey()), methodcaller("median")
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        there = rs.bootstrap(fit, 6, statistic=median, rng=1, executor=executor)
    assert np.array_equal(there.statistic, rs.bootstrap(fit, 6, statistic=median, rng=1).statistic)


def test_resamples_without_a_number_are_left_out_with_a_warning():
    fit = rs.fit_parametric(survey())

    def above(refit):
        return refit.median() if refit.median() >= fit.median() else np.nan

    with pytest.warns(rs.ConvergenceWarning, match="statistic has NaN"):
        result = rs.bootstrap(fit, 10, statistic=above, rng=1)
    assert result.statistic_ci().low >= fit.median()
    assert result.n_failed == 0


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        ("median", "must be a function"),
        (repr, "must return a number"),
        (lambda fit: None, "must return a number"),
        (lambda fit: fit.data.counts.nonzero()[0], "changed its keys or shape"),
        (None, "has no statistic"),
    ],
)
def test_bad_statistics_are_named(statistic, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rs.bootstrap(rs.fit_parametric(survey()), 3, statistic=statistic).statistic_ci()

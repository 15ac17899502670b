"""Formulas that look at the whole sample, offsets, and formulas that are too large."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import recallsurv as rs
from recallsurv._base.json import Node
from recallsurv._data.covariates import Covariates
from recallsurv._models.predictors import resolve
from recallsurv._models.saved_formula import SavedFormula, describe_formula

X = np.arange(1.0, 13)
LOWER = np.array([2, 1, 3, 3, 5, 4, 7, 6, 9, 8, 12, 11])
DATA = rs.Intervals(LOWER, LOWER + 1, covariates={"x": X, "g": list("abc") * 4})


@pytest.mark.parametrize(
    "formula",
    [
        "I(x - x.mean())",
        "I(x / np.max(x))",
        "C(x > x.median())",
        "g:I(x / x.std())",
        "x.rank()",
        "np.cumsum(x)",
    ],
)
def test_a_statistic_of_the_sample_is_fitted_but_predicts_nothing(formula):
    fit = rs.fit_parametric(DATA, formula=formula)
    assert "Intercept" in fit.summary()
    for either in (fit, pickle.loads(pickle.dumps(fit))):
        with pytest.raises(rs.DataError, match="computed from the whole sample"):
            either.median(covariates={"x": 1, "g": "a"})


@pytest.mark.parametrize("formula", ["center(x)", "I(x - 6.5)", "poly(x, 1)", "x.abs()"])
def test_what_is_remembered_or_row_by_row_predicts(formula):
    fit = rs.fit_parametric(DATA, formula=formula)
    medians = [fit.median(covariates={"x": x}) for x in (1, 12)]
    assert medians == pytest.approx([2.405036, 13.243836], abs=1e-5)


def test_an_offset_is_a_column_of_raw_values():
    table, name = DATA.covariates, "offset(np.log(x))"
    predictors, columns = resolve(f"g + {name}", table)
    assert_array_equal(columns[predictors.names.index(name)], np.log(X))
    saved = SavedFormula.restore(
        Node(describe_formula(predictors.formula, table)), predictors.names
    )
    assert saved.evaluate(Covariates({"x": [20.0], "g": ["a"]}))[name] == np.log(20)


def test_a_fit_with_an_offset(tmp_path):
    fit = rs.fit_parametric(DATA, formula="offset(np.log(x))")
    assert fit.coef == pytest.approx({"Intercept": 0.166879}, abs=1e-6)  # as in R's survreg
    fit.save(tmp_path / "fit.json")
    for either in (fit, rs.load(tmp_path / "fit.json")):
        medians = either.median(covariates={"x": [1, 3]})
        assert medians[1] == pytest.approx(3 * medians[0])


@pytest.mark.parametrize("formula", ["g:offset(x)", "offset(g)", "I(2 * offset(x))"])
def test_an_offset_stands_alone(formula):
    with pytest.raises(rs.DataError, match="an offset must be a term of its own"):
        resolve(formula, DATA.covariates)


@pytest.mark.parametrize(
    "formula", ["village", "C(x)", "C(x // 2)", "poly(x, 100000)", "bs(x, df=9000)", "C(a):C(b)"]
)
def test_too_many_columns_are_refused_before_they_are_made(formula):
    row = np.arange(10_000)
    table = Covariates({"x": row, "village": row.astype(str), "a": row % 100, "b": row // 100})
    resolve("C(x > 5)", table)  # the imports
    tracemalloc.start()
    try:
        with pytest.raises(rs.DataError, match="columns are more than the limit of 500"):
            resolve(formula, table)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()


def two_samples():
    survey = rs.datasets.example().as_binary()
    x = np.random.default_rng(1).normal(size=len(survey)) + 3 * (np.arange(len(survey)) % 2)
    whole = rs.Survey(survey.age, survey.recall, survey.lower, covariates={"x": x})
    return whole.subset(np.arange(len(x)) % 4 == 0), whole.subset(np.arange(len(x)) % 4 == 1)


@pytest.mark.parametrize(
    ("family", "argument"),
    [(family, "formula") for family in ("weibull", "gompertz", rs.Spline([9, 12, 16]))]
    + [("weibull", "recall_formula")],
)
@pytest.mark.parametrize("term", ["center(x)", "scale(x)", "I(x - mean(x))"])
def test_a_fit_has_one_likelihood_on_other_data_however_it_was_centred(family, argument, term):
    first, second = two_samples()
    values = []
    for formula in ({argument: "x"}, {argument: term}):
        loglik = rs.LogLikelihood(second, family, **formula)
        fit = rs.fit_parametric(first, family, **formula)
        values.append(loglik(loglik.parameters_of(fit)).value)
    assert values[1] == pytest.approx(values[0], abs=1e-4)


def test_a_fit_with_other_knots_is_no_point_of_the_likelihood():
    first, second = two_samples()
    fit = rs.fit_parametric(first, formula="ns(x, df=3)")
    with pytest.raises(ValueError, match="learned other knots"):
        rs.LogLikelihood(second, formula="ns(x, df=3)").parameters_of(fit)
    again = rs.LogLikelihood(first, formula="ns(x, df=3)")
    assert again(again.parameters_of(fit)).value == pytest.approx(fit.loglik)

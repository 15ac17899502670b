"""Whether one parametric fit is a special case of another, and tests on the boundary."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ..._results.hypotheses import TestResult, chi_square_test

if TYPE_CHECKING:
    from .fit import ParametricFit

_BOUNDARY = "A share of 0 is a boundary, so the p-value is from a mixture of two chi-square laws."


def contains(fit: ParametricFit, nested: ParametricFit) -> bool:
    large, small = fit._model, nested._model
    knots = [set(m.recall.table.knots if m.recall.table else ()) for m in (large, small)]
    return bool(
        large.family.contains(small.family)
        and large.recall.kind is small.recall.kind
        and large.recall.by_age >= small.recall.by_age
        and knots[1] <= knots[0]
        and fit._spans(large.location, nested, small.location)
        and _never_contains(fit, nested)
        and fit._spans(large.recall.odds, nested, small.recall.odds)
    )


def _never_contains(fit: ParametricFit, nested: ParametricFit) -> bool:
    large, small = fit._model, nested._model
    if large.never is None or not large.entries("never"):
        first, second = (model.fixed[model.within("never")].tolist() for model in (large, small))
        return first == second
    if small.never is None and not large.never.plain:
        raise ValueError(
            "with no share there are no effects on it to estimate, so no chi-square law holds; "
            "test never=True against no share, and never_formula against never=True"
        )
    return small.never is None or fit._spans(large.never, nested, small.never)


def on_boundary(fit: ParametricFit, nested: ParametricFit) -> bool:
    return bool(fit._model.entries("never")) and nested._model.never is None


def mixture_test(fit: ParametricFit, test: TestResult) -> TestResult:
    """Self and Liang (1987, Journal of the American Statistical Association), case 6."""
    fewer = chi_square_test("", test.statistic, test.df - 1).pvalue if test.df > 1 else 0.0
    pvalue = 1.0 if test.df == 1 and fit.never == 0 else (test.pvalue + fewer) / 2
    return replace(test, pvalue=pvalue, notes=(_BOUNDARY,))


def never_test(fit: ParametricFit, nested: ParametricFit) -> TestResult:
    from scipy.special import stdtr

    fit._check_nested(nested)
    if fit.n_params - nested.n_params != 1:
        raise ValueError("test the share and the coefficients apart")
    statistic = max(2 * (fit.loglik - nested.loglik) / fit._never_effect, 0)
    pvalue = 1.0 if fit.never == 0 else float(stdtr(min(fit._df, 1e9), -(statistic**0.5)))
    note = "The statistic is the likelihood ratio, over the design effect if there is a design."
    return TestResult("Test that the never share is 0", statistic, 1, pvalue, (note, _BOUNDARY))

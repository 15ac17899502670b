"""Whether one parametric fit is a special case of another, and tests on the boundary."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._base.columns import Floats
from ..._models.parameter import Parameter
from ..._results.hypotheses import TestResult, wald_result

if TYPE_CHECKING:
    from .fit import ParametricFit

_BOUNDARY = "A {} of 0 is a boundary, so the p-value is from a mixture of two chi-square laws."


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
        and (np.isnan(_misdating(fit)) | (_misdating(fit) == _misdating(nested))).all()
        and fit._spans(large.recall.odds, nested, small.recall.odds)
    )


def _misdating(fit: ParametricFit) -> Floats:
    """The drift and the noise that are held, or NaN. True dates hold both at 0."""
    model = fit._model
    return model.fixed[model.at["misdating"]] if "misdating" in model.at else np.zeros(2)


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


def on_any_boundary(fit: ParametricFit, nested: ParametricFit, test: TestResult) -> TestResult:
    """A likelihood-ratio test, with the p-value that a never share or a noise of 0 calls for."""
    noiseless = np.isnan(_misdating(fit)[1]) and _misdating(nested)[1] == 0
    if noiseless and on_boundary(fit, nested):
        raise ValueError("test the never share and the noise of misdating apart")
    if noiseless:
        return _mixture_test(test, "noise", fit.misdating_params["noise"])
    return _mixture_test(test, "share", fit.never) if on_boundary(fit, nested) else test


def noise_test(fit: ParametricFit, parameters: list[Parameter]) -> TestResult:
    """Wald's test in the square of the noise, which is half as many errors from 0 as the noise."""
    i, noise = fit._model.at["misdating"].stop - 1, fit.misdating_params["noise"]
    point, covariance = fit._point.copy(), fit._covariance.copy()
    point[i] /= 2
    covariance[i, i] = covariance[i, i] if noise else 1
    test = replace(fit._estimates, point=point, covariance=covariance).wald_test(parameters)
    return _mixture_test(test, "noise", noise)


def _mixture_test(test: TestResult, name: str, estimate: float) -> TestResult:
    """Self and Liang (1987, Journal of the American Statistical Association), case 6."""
    units = test.df_denominator + test.df - 1
    plain = test.statistic * (units / test.df_denominator if units < np.inf else 1)
    fewer = wald_result("", plain, test.df - 1, units).pvalue if test.df > 1 else 0.0
    pvalue = 1.0 if test.df == 1 and estimate == 0 else (test.pvalue + fewer) / 2
    return replace(test, pvalue=pvalue, notes=(_BOUNDARY.format(name),))


def never_test(fit: ParametricFit, nested: ParametricFit) -> TestResult:
    from scipy.special import stdtr

    fit._check_nested(nested)
    if fit.n_params - nested.n_params != 1:
        raise ValueError("test the share and the coefficients apart")
    statistic = max(2 * (fit.loglik - nested.loglik) / fit._never_effect, 0)
    pvalue = 1.0 if fit.never == 0 else float(stdtr(min(fit._df, 1e9), -(statistic**0.5)))
    note = "The statistic is the likelihood ratio, over the design effect if there is a design."
    notes = note, _BOUNDARY.format("share")
    return TestResult("Test that the never share is 0", statistic, 1, pvalue, notes)

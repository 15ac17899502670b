"""Wald and likelihood-ratio tests between parametric fits."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ._parametric_fit import ParametricFit
from ._predictors import Predictors
from ._recall_terms import Kind
from ._report import Summarized, Summary, summarize
from ._survey import Survey

_SPAN_ROWS = 5000  # enough to tell whether one design matrix lies within another


@dataclass(frozen=True, repr=False)
class TestResult(Summarized):
    """A chi-square test: `statistic` on `df` degrees of freedom, and its `pvalue`."""

    __test__ = False  # not for pytest to collect

    name: str
    statistic: float
    df: int
    pvalue: float
    notes: tuple[str, ...] = ()

    def summary(self) -> Summary:
        facts = [("chi-square", self.statistic), ("df", self.df), ("p-value", self.pvalue)]
        return summarize(self.name, facts, notes=self.notes)


def chi_square_test(name: str, statistic: float, df: int, notes: Sequence[str] = ()) -> TestResult:
    from scipy.special import chdtrc

    return TestResult(name, float(statistic), df, float(chdtrc(df, statistic)), tuple(notes))


def wald_test(fit: ParametricFit, terms: str | Sequence[str] | ParametricFit) -> TestResult:
    """Names may be those of `coef` or of `recall_params`."""
    model = fit._model
    linear = [p for p in model.coefficients() + model.recall_parameters() if p.power == 0]
    if isinstance(terms, ParametricFit):
        _check_nested(fit, terms)
        kept = {*terms.coef, *terms.recall_params}
        chosen = [p for p in linear if p.name not in kept]
        fixed = terms._model.recall.given
        if len(chosen) != fit.n_params - terms.n_params or (fixed[~np.isnan(fixed)] != 0).any():
            raise ValueError("the nested fit is not this one with some coefficients set to 0")
    else:
        chosen = []
        for term in [terms] if isinstance(terms, str) else terms:
            found = [p for p in linear if p.name == term]
            found = found or [p for p in model.coefficients() if _term_of(p.name) == term]
            found = found or [p for p in linear if _term_of(p.name) == term]
            if not found:
                raise ValueError(f"no coefficient {term!r} among {[p.name for p in linear]}")
            chosen += [p for p in found if p not in chosen]
    if not chosen:
        raise ValueError("there are no coefficients to test")
    if model.recall.kind is Kind.PIECEWISE and any(p.index >= model.recall_at for p in chosen):
        raise ValueError("a recall probability of 0 is a boundary, where the Wald test fails")
    at = [p.index for p in chosen]
    values, stderr = (entries[at] for entries in fit._entries())
    statistic = np.nan
    if np.isfinite(stderr).all():
        correlation = fit._covariance[np.ix_(at, at)] / np.outer(stderr, stderr)
        if np.linalg.eigvalsh(correlation)[0] < 1e-10:
            raise ValueError("the design has too few clusters to test so many coefficients at once")
        statistic = float((values / stderr) @ np.linalg.solve(correlation, values / stderr))
    return chi_square_test(f"Wald test of {', '.join(p.name for p in chosen)}", statistic, len(at))


def _term_of(column: str) -> str:
    """ "region[T.north]:year" belongs to the term "region:year", and "C(g)[T.2]" to "g"."""
    return re.sub(r"C\((\w+)\)", r"\1", re.sub(r"\[[^\]]*\]", "", column))


def likelihood_ratio_test(fit: ParametricFit, nested: ParametricFit) -> TestResult:
    if not isinstance(nested, ParametricFit):
        raise TypeError(f"expected a ParametricFit, not {type(nested).__name__}")
    if nested.n_params > fit.n_params:
        fit, nested = nested, fit
    if fit._design_based or nested._design_based:
        raise ValueError(
            "the likelihood-ratio test assumes independent rows, which a design has not; "
            "use wald_test"
        )
    _check_nested(fit, nested)
    statistic = 2 * (fit.loglik - nested.loglik)
    if statistic < -1e-6 * fit._people:
        raise ValueError("the smaller model fits better, so it is no special case of the larger")
    df = fit.n_params - nested.n_params
    return chi_square_test("Likelihood-ratio test", max(statistic, 0.0), df)


def _check_nested(fit: ParametricFit, nested: ParametricFit) -> None:
    if not _same_data(fit, nested):
        raise ValueError("the two fits must be of the same data, in the same view")
    large, small = fit._model, nested._model
    same_family = fit.family == nested.family
    pieces: list[list[float]] = [
        m.recall.table.knots.tolist() if m.recall.table else [] for m in (large, small)
    ]
    if not (
        (same_family or (fit.family, nested.family) == ("weibull", "exponential"))
        and large.recall.kind is small.recall.kind
        and set(pieces[1]) <= set(pieces[0])
        and _spans(fit, large.location, nested, small.location)
        and _spans(fit, large.recall.odds, nested, small.recall.odds)
        and nested.n_params < fit.n_params
    ):
        raise ValueError("the fits are not nested: neither is a special case of the other")


def _spans(fit: ParametricFit, large: Predictors, nested: ParametricFit, small: Predictors) -> bool:
    """Whether every column of `small` is a combination of those of `large`."""
    if set(small.names) <= set(large.names):
        return True
    if fit.data is None or nested.data is None:
        return False
    rows = np.arange(0, len(fit.data), max(len(fit.data) // _SPAN_ROWS, 1))
    matrices = []
    for data, predictors in ((fit.data, large), (nested.data, small)):
        columns = predictors.columns(data._used_covariates())
        matrix = np.column_stack([np.ones(len(rows)) if c is None else c[rows] for c in columns])
        matrices.append(matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300))
    wide, narrow = matrices
    return bool(np.abs(wide @ np.linalg.lstsq(wide, narrow, rcond=None)[0] - narrow).max() < 1e-7)


def _same_data(first: ParametricFit, second: ParametricFit) -> bool:
    a, b = first.data, second.data
    if a is None or b is None:
        return first._people == second._people
    columns = ("_lower", "_upper", "counts", *(("age", "recall") if isinstance(a, Survey) else ()))
    return a is b or (
        type(a) is type(b) and all(np.array_equal(getattr(a, k), getattr(b, k)) for k in columns)
    )

"""The result of a parametric fit."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ._arguments import normal_multiplier
from ._bootstrap_result import Replicates
from ._columns import Bools, Floats
from ._covariates import Covariates
from ._extras import require
from ._fit import Batch, Interval
from ._model import Model
from ._parametric_curves import ParametricCurves
from ._recall import LogisticRecall, RecallModel
from ._recall_terms import Parameter
from ._report import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._hypotheses import TestResult

_LARGEST_LOG = math.log(sys.float_info.max)
_GRID = np.linspace(0.002, 0.998, 101)  # the default times span these probabilities


class ParametricFit(ParametricCurves):
    """A fitted family, with errors from the observed information or, under a design, from that.

    A parameter that has no finite or unique estimate is NaN, and so is a curve that depends on it.
    Only `recall` keeps the values where the fit stopped, since its probabilities are still of use.

    Attributes
    ----------
    family : its name.
    params, stderr : the family's parameters. In a regression, those at covariates of 0.
    coef, coef_stderr : the location's coefficients by column, on the scale of R's `survreg`.
    recall_params, recall_stderr : the estimated parameters of the recall model.
    cov, cov_names : the covariance of every estimate. `params` come first, or in a regression
        `coef` and then the parameter of spread; the recall model's come last.
    n_params : the degrees of freedom of the model.
    """

    _people: int
    _design_based: bool
    _penalty: float | None  # the effective number of parameters under a design
    _mean_row: Floats

    @classmethod
    def _make(
        cls, model: Model, point: Floats, covariance: Floats, unsettled: Bools, **fields: Any
    ) -> ParametricFit:
        fit = object.__new__(cls)
        fit._set(_model=model, _point=point, _covariance=covariance, _unsettled=unsettled, **fields)
        return fit

    @cached_property
    def recall(self) -> RecallModel | None:  # type: ignore[override]
        return self._model.recall.fitted(self._point[self._model.recall_at :])

    def _entries(self) -> tuple[Floats, Floats]:
        """Each parameter and its standard error. One that sits on a bound has no error."""
        variance = np.diag(self._covariance)
        stderr = np.sqrt(np.where(variance > 0, variance, np.nan))
        return np.where(self._unsettled, np.nan, self._point), stderr

    def _values(self, parameters: Sequence[Parameter]) -> dict[str, float]:
        return {p.name: self._estimate(p)[0] for p in parameters}

    def _errors(self, parameters: Sequence[Parameter]) -> dict[str, float]:
        return {p.name: self._estimate(p)[1] for p in parameters}

    def _estimate(self, parameter: Parameter) -> tuple[float, float]:
        """With its error, in plain floats: NumPy would take longer over it than a small fit."""
        _, i, power = parameter
        entry = math.nan if self._unsettled[i] else self._point.item(i)
        variance = self._covariance.item(i, i)
        stderr = math.sqrt(variance) if variance > 0 else math.nan
        if not power:
            return entry, stderr
        value = math.inf if power * entry > _LARGEST_LOG else math.exp(power * entry)
        return value, abs(power) * value * stderr

    def _limits(self, parameters: Sequence[Parameter], level: float) -> dict[str, Interval]:
        values, stderr = self._entries()
        margin = np.outer(stderr, [-1, 1]) * normal_multiplier(level)
        return {
            p.name: Interval(*np.sort(p.of(values[p.index] + margin[p.index])).tolist())
            for p in parameters
        }

    @property
    def family(self) -> str:
        return self._model.family.name

    @property
    def params(self) -> dict[str, float]:
        return self._values(self._model.family_parameters())

    @property
    def stderr(self) -> dict[str, float]:
        return self._errors(self._model.family_parameters())

    def params_ci(self, level: float = 0.95) -> dict[str, Interval]:
        """Limits for `params`; those of a positive parameter are set on the log scale."""
        return self._limits(self._model.family_parameters(), level)

    @property
    def coef(self) -> dict[str, float]:
        return self._values(self._model.coefficients())

    @property
    def coef_stderr(self) -> dict[str, float]:
        return self._errors(self._model.coefficients())

    def coef_ci(self, level: float = 0.95) -> dict[str, Interval]:
        return self._limits(self._model.coefficients(), level)

    def coef_table(self, level: float = 0.95) -> Any:
        """A pandas frame of the coefficients with errors, intervals, p-values and ratios."""
        from ._parametric_summary import coefficient_columns

        pandas = require("pandas", "io", "coef_table")
        return pandas.DataFrame(coefficient_columns(self, level), list(self._model.location.names))

    @property
    def recall_params(self) -> dict[str, float]:
        return self._values(self._model.recall_parameters())

    @property
    def recall_stderr(self) -> dict[str, float]:
        return self._errors(self._model.recall_parameters())

    def recall_at(self, covariates: Any) -> RecallModel | None:
        """The recall model of one person, where `recall` is that at covariates of 0."""
        terms = self._model.recall
        row = None if terms.odds.plain else self._one_row(covariates, terms.odds)
        return terms.fitted(self._point[self._model.recall_at :], row)

    @property
    def cov_names(self) -> list[str]:
        return [parameter.name for parameter in self._model.estimated()]

    @property
    def cov(self) -> Floats:
        parameters = self._model.estimated()
        at = [p.index for p in parameters]
        slopes = np.array([p.slope(self._point[p.index]) for p in parameters])
        return self._covariance[np.ix_(at, at)] * np.outer(slopes, slopes)

    @property
    def n_params(self) -> int:
        model = self._model
        recall = model.recall.count_free(self._point[model.recall_at :])
        return model.scale_at + model.family.free_scale + recall

    @property
    def aic(self) -> float:
        """Akaike's criterion. Under a design, the version of Lumley and Scott (2015)."""
        if self._design_based:
            return np.nan if self._penalty is None else 2 * (self._penalty - self.loglik)
        return 2 * (self.n_params - self.loglik)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of people as the sample size."""
        if self._design_based:
            raise ValueError("BIC assumes independent rows, which a design has not; use aic")
        return self.n_params * float(np.log(self._people)) - 2 * self.loglik

    def wald_test(self, terms: str | Sequence[str] | ParametricFit) -> TestResult:
        """Test that coefficients are all 0: those named, or those that a nested fit leaves out.

        A name is a column, or a term such as "region" for all its columns. Valid under a design.
        """
        from ._hypotheses import wald_test

        return wald_test(self, terms)

    def likelihood_ratio_test(self, nested: ParametricFit) -> TestResult:
        """Test this fit against a special case of it, fitted to the same data."""
        from ._hypotheses import likelihood_ratio_test

        return likelihood_ratio_test(self, nested)

    def summary(self, level: float = 0.95) -> Summary:
        """The data, the quality of the fit, and every estimate with its interval."""
        from ._parametric_summary import summary

        return summary(self, level)

    def _curve(self, level: float = 0.95, covariates: Any = None) -> dict[str, Floats]:
        self._one_row(covariates)
        times = self._default_times(covariates)
        low, high = self.cdf_ci(times, level, covariates=covariates)
        cdf, sf = self.cdf(times, covariates=covariates), self.sf(times, covariates=covariates)
        curve = {"cdf": cdf, "sf": sf, "low": low, "high": high}
        return {"time": times, **{name: values.ravel() for name, values in curve.items()}}

    def to_frame(self, level: float = 0.95, *, covariates: Any = None) -> Any:
        """A pandas frame of the curve on a grid of times, with the limits of the cdf."""
        return require("pandas", "io", "to_frame").DataFrame(self._curve(level, covariates))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        covariates: Any = None,
        level: float = 0.95,
        survival: bool = False,
        **style: Any,
    ) -> Axes:
        """Draw the cdf, or the survival curve, with its limits, for each row of `covariates`."""
        from ._plots import plot_parametric

        return plot_parametric(self, ax, covariates, level, survival, style)

    def _one_row(self, covariates: Any, predictors: Any = None) -> Floats:
        rows = np.atleast_2d(self._design_rows(covariates, predictors))
        if len(rows) != 1:
            raise ValueError(f"covariates must describe one person here, not {len(rows)}")
        return rows[0]

    # What `simulate` asks of a fit.

    def _draw_events(self, n: int, rng: np.random.Generator, table: Covariates | None) -> Floats:
        model = self._model
        if not self.converged:
            raise ValueError("cannot simulate from a fit that has no estimate")
        location = self._design_rows(None if model.location.plain else table)
        z = model.family.law.ppf(rng.random(n))
        return model.family.time(location @ self._point[: model.scale_at] + self._scale * z)

    def _recall_at(self, elapsed: Floats, table: Covariates | None) -> dict[str, Floats]:
        terms = self._model.recall
        if self.recall is None:
            raise ValueError("this fit has no recall model: pass one")
        if terms.odds.plain or not isinstance(self.recall, LogisticRecall):
            return self.recall.probabilities_at(elapsed)
        rows = np.atleast_2d(self._design_rows(table, terms.odds))
        shifts = terms.shifts(self._point[self._model.recall_at :], rows)
        return self.recall._probabilities(elapsed, shifts)

    # What `bootstrap` asks of a fit.

    def _has_estimate(self) -> bool:
        return self.converged

    def _row_or_mean(self, covariates: Any) -> Floats:
        return self._mean_row if covariates is None else self._one_row(covariates)

    def _default_times(self, covariates: Any) -> Floats:
        family, at = self._model.family, self._model.scale_at
        location = self._row_or_mean(covariates) @ self._point[:at]
        return family.time(location + self._scale * family.law.ppf(_GRID))

    def _refit(self, batch: Batch, times: Floats, probs: Floats) -> Floats:
        bound = self._model.bind(self._needs_data("bootstrap"))
        start = None if self._unsettled.any() else bound.to_kernel(self._point)
        refits = bound.kernel.refit(bound.given, start, *batch.arguments())
        # Not a matrix product, whose rounding could depend on how many rows a batch has.
        values = refits * np.diag(bound.transform)
        for i, j in zip(*np.nonzero(np.triu(bound.transform, 1)), strict=True):
            values[:, i] += bound.transform[i, j] * refits[:, j]
        return values

    def _replicates(
        self, values: Floats | None, times: Floats, probs: Floats, covariates: Any
    ) -> Replicates:
        model, family = self._model, self._model.family
        values = self._point[None] if values is None else values
        location = (values[:, : model.scale_at] @ self._row_or_mean(covariates))[:, None]
        scale = np.exp(values[:, model.scale_at, None])
        params: dict[str, Floats] = {}
        for p in model.estimated():
            params[f"{p.name}_" if p.name in params else p.name] = p.of(values[:, p.index])
        return Replicates(
            family.law.cdf((family.position(times) - location) / scale),
            family.time(location + scale * family.law.ppf(probs)),
            params,
        )

    def _bootstrap_notes(self, covariates: Any) -> list[str]:
        if self._model.location.plain or covariates is not None:
            return []
        return ["Curves and quantiles are at the mean of each column; covariates= sets others."]

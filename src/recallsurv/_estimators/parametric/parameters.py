"""The parameters of a parametric fit, its criteria, and what is a special case of it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..._models.families.spline import Spline
from ..._models.parameter import Parameter
from ..._models.recall import RecallModel
from ..._models.recall_terms import Kind
from ..._models.variables import INTERCEPT
from ..._results.estimates import Interval, Row, delta_method
from ..._results.hypotheses import TestResult
from .never import NeverShare


class ParametricEstimates(NeverShare):
    _penalty: float | None  # the effective number of parameters under a design
    _mean_row: Floats

    @property
    def family(self) -> str:
        """The name of the family, such as "weibull"."""
        return self._model.family.name

    @property
    def spline(self) -> Spline | None:
        """The `Spline` that was fitted, with its knots; None for another family."""
        settings = self._model.family.settings()
        return Spline(**settings) if settings else None

    @cached_property
    def _span(self) -> tuple[float, float]:
        return (-np.inf, np.inf) if self.data is None else self.data._span()

    @cached_property
    def _truncated(self) -> bool:
        return self.data is not None and self.data.truncation is not None

    @property
    def params(self) -> dict[str, float]:
        """The family's parameters by name. In a regression, those at covariates of 0."""
        return self._estimates.values(self._model.family_parameters())

    @property
    def stderr(self) -> dict[str, float]:
        """The standard errors of `params`."""
        return self._estimates.errors(self._model.family_parameters())

    def params_ci(self, level: float = 0.95) -> dict[str, Interval]:
        """Confidence intervals for `params`. Those of a positive parameter stay above 0.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        dict
            By name, an `Interval`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> low, high = fit.params_ci()["shape"]
        >>> print(f"{low:.1f} to {high:.1f}")
        10.0 to 11.1
        """
        return self._estimates.limits(self._model.family_parameters(), level)

    def _parameter_rows(self, level: float) -> dict[str, Row]:
        model = self._model
        rows = self._estimates.rows(model.family_parameters(), level)
        if model.never and model.never.plain and model.entries("never"):
            stderr = self.never * (1 - self.never) * self.never_coef_stderr[INTERCEPT]
            rows["never"] = Row(self.never, stderr, *self.never_ci(level))
        return rows

    @cached_property
    def recall(self) -> RecallModel | None:  # type: ignore[override]
        """The fitted model of memory, at covariates of 0; None for `Intervals`."""
        return self._model.recall.fitted(self._point[self._model.at["recall"]])

    @property
    def recall_params(self) -> dict[str, float]:
        """The estimated parameters of the recall model, by name."""
        return self._estimates.values(self._model.entries("recall"))

    @property
    def recall_stderr(self) -> dict[str, float]:
        """The standard errors of `recall_params`."""
        return self._estimates.errors(self._model.entries("recall"))

    def _recall_rows(self, level: float) -> dict[str, Row]:
        return self._estimates.rows(self._model.entries("recall"), level)

    def recall_at(self, covariates: Any) -> RecallModel | None:
        """The model of memory of one person, in a fit with a `recall_formula`.

        Parameters
        ----------
        covariates : dict
            That person's covariates.

        Returns
        -------
        recall model or None
            With every value given; None for `Intervals`.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> s = rs.datasets.example()  # simulated
        >>> urban = {"urban": np.arange(len(s)) % 2}
        >>> survey = rs.Survey(s.age, s.recall, s.lower, s.upper, covariates=urban)
        >>> memory = rs.fit_parametric(survey, recall_formula="urban").recall_at({"urban": 1})
        >>> print(round(memory.probabilities_at(5)["none"], 1))
        0.5
        """
        terms = self._model.recall
        row = None if terms.odds.plain else self._one_row(covariates, terms.odds)
        return terms.fitted(self._point[self._model.at["recall"]], row)

    @property
    def cov_names(self) -> list[str]:
        """The order of `cov`. First come `params`, or `coef` and the shapes, and last recall."""
        return [parameter.name for parameter in self._model.estimated()]

    @property
    def cov(self) -> Floats:
        """The covariance matrix of every estimate, in the order of `cov_names`."""
        return self._estimates.cov(self._model.estimated())

    @property
    def n_params(self) -> int:
        """The degrees of freedom of the model, those of recall included."""
        model = self._model
        recall = model.recall.count_free(self._point[model.at["recall"]])
        return int(np.isnan(model.fixed[~model.within("recall")]).sum()) + recall

    @property
    def aic(self) -> float:
        """Akaike's criterion; lower is better. Under a design, that of Lumley and Scott (2015)."""
        if self._design_based:
            return np.nan if self._penalty is None else 2 * (self._penalty - self.loglik)
        return 2 * (self.n_params - self.loglik)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, by the number of people; lower is better. A design has none."""
        if self._design_based:
            raise ValueError("BIC assumes independent rows, which a design has not; use aic")
        return self.n_params * float(np.log(self._people)) - 2 * self.loglik

    def _log_ratios(self) -> dict[str, tuple[Floats, Floats]]:
        model, at = self._model, self._model.at["shape"]
        listed = [p.index for p in self._coefficients()]
        coef = np.where(self._unidentified[listed], np.nan, self._point[listed])
        theta = [coef, *self._point[at]]
        entries = np.array(
            [listed, *([i] * len(listed) for i in range(at.start, at.stop))], dtype=int
        )
        covariance = self._covariance[entries[:, None], entries]
        return {
            name: delta_method(lambda x, k=name: model.family.log_ratios(x)[k], theta, covariance)  # type: ignore[misc]
            for name in model.family.log_ratios(np.zeros(len(theta)).tolist())
        }

    def _all_coefficients(self) -> list[Parameter]:
        model = self._model
        formulas = {**model.linear, "recall": model.recall.odds}
        shown = [name for name, p in formulas.items() if name == "location" or not p.plain]
        return [p for name in shown for p in model.entries(name)]

    def _testable(self) -> list[Parameter]:
        """Names may be those of `coef`, of `never_coef` or of `recall_params`."""
        model = self._model
        listed = [p for name in model.blocks if name != "shape" for p in model.entries(name)]
        return [p for p in listed if p.power == 0]

    def _test_zero(self, parameters: list[Parameter]) -> TestResult:
        model = self._model
        if model.recall.kind is Kind.PIECEWISE and any(
            model.within("recall")[p.index] for p in parameters
        ):
            raise ValueError("a recall probability of 0 is a boundary, where the Wald test fails")
        return super()._test_zero(parameters)

    def _zeroed_in(self, nested: Any) -> list[Parameter]:
        return [] if np.nan_to_num(nested._model.recall.fixed).any() else super()._zeroed_in(nested)

    def _contains(self, nested: Any) -> bool:
        large, small = self._model, nested._model
        knots = [set(m.recall.table.knots if m.recall.table else ()) for m in (large, small)]
        return bool(
            large.family.contains(small.family)
            and large.recall.kind is small.recall.kind
            and large.recall.by_age >= small.recall.by_age
            and knots[1] <= knots[0]
            and self._spans(large.location, nested, small.location)
            and self._never_contains(nested)
            and self._spans(large.recall.odds, nested, small.recall.odds)
        )

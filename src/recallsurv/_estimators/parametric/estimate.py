"""Parametric maximum likelihood."""

from __future__ import annotations

from typing import Any

from ..._base.arguments import count_workers
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.recall import RecallModel
from .causes import (
    refuse_steps,
)
from .fit import ParametricFit
from .model import build
from .solve import solve


def fit_parametric(
    data: Survey | Intervals,
    family: str = "weibull",
    recall: RecallModel | None = None,
    *,
    formula: Any = None,
    recall_formula: Any = None,
    workers: int | None = None,
) -> ParametricFit:
    """The maximum likelihood estimate of a distribution and, for a `Survey`, of its recall.

    Parameters
    ----------
    family : "weibull", "exponential", "lognormal", "loglogistic", "normal" or "logistic".
    recall : by default `LogisticRecall()`. Values given in it are held fixed.
    formula : covariates for the location, which makes an accelerated-failure-time model. The
        right-hand side of a formula in the data's covariates, such as "region + birth_year"; a
        list of names of numeric covariates; or a numeric matrix or data frame with a row a person.
        An intercept is added.
    recall_formula : likewise, covariates that shift each label's log-odds in `LogisticRecall`.
    workers : threads; by default one a core. The result does not depend on it.
    """
    bound = build(data, family, recall, formula, recall_formula)
    if recall is not None and isinstance(data, Survey):
        refuse_steps(recall, float(data.age.max()))
    return ParametricFit._make(**solve(bound, count_workers(workers)))

"""Parametric maximum likelihood."""

from __future__ import annotations

from typing import Any

from ..._base.arguments import count_workers
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.families.spline import Spline
from ..._models.recall import RecallModel
from .causes import (
    refuse_steps,
)
from .fit import ParametricFit
from .model import build
from .solve import solve


def fit_parametric(
    data: Survey | Intervals,
    family: str | Spline = "weibull",
    recall: RecallModel | None = None,
    *,
    formula: Any = None,
    recall_formula: Any = None,
    never: bool | float = False,
    never_formula: Any = None,
    workers: int | None = None,
) -> ParametricFit:
    """The maximum likelihood estimate of a distribution and, for a `Survey`, of its recall.

    Parameters
    ----------
    data : a `Survey` or `Intervals`, which may be truncated.
    family : "weibull", "exponential", "lognormal", "loglogistic", "normal", "logistic", "gamma",
        "gengamma", "gompertz", "coale_mcneil", "spline", or a `Spline`.
    recall : by default `LogisticRecall()`. Values given in it are held fixed.
    formula : covariates, which shift the time or its log; for "gompertz" and a spline they shift
        the log hazard, log odds or probit. The right-hand side of a formula in the data's
        covariates, such as "region + birth_year"; a list of names of numeric covariates; or a
        numeric matrix or data frame with a row a person. An intercept is added.
    recall_formula : likewise, covariates that shift each label's log-odds in `LogisticRecall`.
    never : True to estimate a share who never have the event, or a share to hold fixed.
    never_formula : covariates that shift the log-odds of that share. It implies `never=True`.
    workers : threads; by default one a core. The result does not depend on it.

    Returns
    -------
    ParametricFit

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated data
    >>> round(fit.median(), 1)
    11.6
    """
    bound = build(data, family, recall, formula, recall_formula, never, never_formula)
    if recall is not None and isinstance(data, Survey):
        refuse_steps(recall, float(data.age.max()))
    return ParametricFit._make(**solve(bound, count_workers(workers)))

"""Regression with a free baseline."""

from __future__ import annotations

from typing import Any

from ..._base.arguments import count_workers, one_of
from ..._base.errors import DataError
from ..._data.grouping import number_groups
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.design_matrix import adopt
from ..._models.predictors import resolve
from ..._models.recall import PiecewiseRecall
from ..._models.variables import INTERCEPT, is_offset
from .fit import SemiparametricFit
from .model import MODELS, Bound, table_for, table_of_row
from .solve import solve


def fit_semiparametric(
    data: Survey | Intervals,
    formula: Any,
    recall: PiecewiseRecall | None = None,
    *,
    model: str = "hazards",
    recall_by: Any = None,
    workers: int | None = None,
) -> SemiparametricFit:
    """Cox regression, or proportional odds, with no assumption about the baseline's shape.

    For a `Survey`, how memory fades is estimated along with it, as in `fit_npmle`.

    Parameters
    ----------
    data : Survey or Intervals
        The answers, which may have counts, a design and delayed entry.
    formula : str, list of str, matrix or data frame
        The right-hand side of a formula in the data's covariates, such as "region + year"; the
        names of numeric covariates; or numbers with a row a person. The baseline takes the place of
        the intercept. None or "1" gives the curve of `fit_npmle`.
    recall : PiecewiseRecall, optional
        For a `Survey`, the pieces of elapsed time, and any probabilities to hold fixed. By default
        the knots come from the data.
    model : {"hazards", "odds"}, default "hazards"
        Proportional hazards (Cox's model), or proportional odds of having had the event.
    recall_by : str or array_like, optional
        A covariate's name, or each row's group. Each group gets its own recall table.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Returns
    -------
    SemiparametricFit
        Its `coef` are log hazard or odds ratios: positive is earlier.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> fit = rs.fit_semiparametric(data, "urban")
    >>> print(np.exp(fit.coef["urban"]).round(1))  # the hazard ratio
    1.4
    """
    one_of("model", model, MODELS)
    spec = table_for(data, recall, "fit_semiparametric")
    data, formula = adopt(data, formula)
    plain = isinstance(formula, str) and formula.strip().removeprefix("~").strip() == "1"
    terms, columns = resolve(None if plain else formula, data._used_covariates())
    if terms.names[0] != INTERCEPT:
        hint = "Leave out '0 +' or '- 1'"
        raise DataError("the baseline is an intercept, and cannot be removed", "formula", hint=hint)
    for name in terms.names:
        if is_offset(name):
            raise DataError("fit_semiparametric takes no offset", name, hint="Use fit_parametric")
    group, groups = None, tuple[Any, ...]()
    if recall_by is not None:
        if spec is None:
            raise ValueError("Intervals have no kinds of answer, so recall_by needs a Survey")
        places, groups = number_groups(data, recall_by, "recall_by")
        group = table_of_row(places)
    bound = Bound.of(data, model, terms.names[1:], columns[1:], spec, group)
    named = recall_by if isinstance(recall_by, str) else None
    fields = solve(bound, count_workers(workers))
    return SemiparametricFit._make(**fields, _terms=terms, _groups=groups, _recall_by=named)

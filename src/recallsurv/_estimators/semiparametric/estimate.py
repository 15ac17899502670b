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

    For a `Survey`, piecewise-constant recall is estimated along with it, as in `fit_npmle`. Counts,
    a design and delayed entry are allowed for.

    Parameters
    ----------
    formula : the right-hand side of a formula in the data's covariates, such as "region + year"; a
        list of names of numeric covariates; or a numeric matrix or data frame with a row a person.
        The baseline takes the place of the intercept. None or "1" gives the curve of `fit_npmle`.
    recall : the pieces, and any probabilities to hold fixed. By default there are up to four
        pieces, with knots from the data.
    model : "hazards" for proportional hazards, or "odds" for proportional odds of having had the
        event.
    recall_by : a covariate's name, or each row's group. Each group gets its own recall table.
    workers : threads; by default one a core. The result does not depend on it.

    Returns
    -------
    A `SemiparametricFit`, whose `coef` are log hazard or odds ratios: positive is earlier.

    Examples
    --------
    Simulated people, each seen once, of whom the exposed have twice the hazard:

    >>> import numpy as np, recallsurv as rs
    >>> rng = np.random.default_rng(1)
    >>> exposed, age = rng.integers(2, size=4000), rng.uniform(0, 2, 4000)
    >>> had = rng.exponential(1 / 2.0**exposed) <= age
    >>> lower, upper = np.where(had, 0, age), np.where(had, age, np.inf)
    >>> data = rs.Intervals(lower, upper, covariates={"exposed": exposed})
    >>> low, high = rs.fit_semiparametric(data, "exposed").coef_ci()["exposed"]
    >>> bool(low < np.log(2) < high)
    True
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
    fields = solve(bound, count_workers(workers))
    return SemiparametricFit._make(**fields, _terms=terms, _groups=groups)

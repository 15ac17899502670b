"""The covariates that a model reads."""

from __future__ import annotations

from collections.abc import Iterable

from .._base.columns import missing_entries
from .._base.errors import DataError, refuse
from .._data.covariates import Covariates, covariate

INTERCEPT = "Intercept"


def check_variables(variables: Iterable[str], table: Covariates | None) -> Covariates:
    if table is None:
        raise DataError(
            "a formula needs covariates", hint="Pass covariates= to Survey or Intervals"
        )
    for name in variables:
        if covariate(table, name).dtype.kind not in "biuUS":
            refuse(
                missing_entries(table[name]),
                name,
                "missing covariate",
                hint="Fill it in, or leave those rows out with subset()",
                code="missing_covariate",
            )
    return table


def is_offset(column: str) -> bool:
    """Whether a column of a formula enters with a coefficient of 1."""
    return column.startswith("offset(")

"""The columns of a design matrix, from named covariates, a plain matrix or a formula."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.columns import Floats, as_floats
from .._base.errors import DataError, refuse
from .._base.limits import MAX_COEFFICIENTS, check_limit
from .._data.covariates import Covariates, ValueLabels
from .formula import Formula, is_category
from .variables import INTERCEPT, check_variables

Columns = list[Floats | None]  # None is the intercept


@dataclass(frozen=True)
class Predictors:
    """How covariates become columns. Without a `formula`, `names` are numeric covariates."""

    names: tuple[str, ...] = (INTERCEPT,)
    formula: Formula | None = None
    labels: ValueLabels | None = None  # words that a prediction may give in place of numbers

    @property
    def plain(self) -> bool:
        return self.names == (INTERCEPT,)

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates that are read."""
        if self.formula is not None:
            return self.formula.variables
        return tuple(name for name in self.names if name != INTERCEPT)

    def columns(self, table: Covariates | None) -> Columns:
        if self.plain:
            return [None]
        labels = self.labels if self.formula is None else self.formula.labels
        table = check_variables(self.variables, table and table._as_numbers(labels))
        if self.formula is not None:
            return _checked(self.formula.evaluate(table))
        return _checked({k: None if k == INTERCEPT else as_floats(k, table[k]) for k in self.names})

    def matrix(self, table: Covariates | None) -> Floats:
        """Rows x columns, for predictions."""
        size = 1 if table is None else len(table._rows)
        return np.column_stack([np.ones(size) if c is None else c for c in self.columns(table)])


_INTERCEPT_ONLY = Predictors()


def resolve(formula: Any, table: Covariates | None) -> tuple[Predictors, Columns]:
    """`formula` is None, text, or a list of the names of numeric covariates."""
    if formula is None:
        return _INTERCEPT_ONLY, [None]
    names = _plain_names(formula, table)
    if names is None:
        made, named = Formula.learn(formula, table)
        predictors, columns = Predictors(tuple(named), made), _checked(named)
    else:
        check_limit(1 + len(names), MAX_COEFFICIENTS, "columns", "formula")
        labels = {k: table._labels[k] for k in names if k in table._labels} if table else {}
        predictors = Predictors((INTERCEPT, *names), labels=labels or None)
        columns = predictors.columns(table)
    check_limit(len(columns), MAX_COEFFICIENTS, "columns", "formula")
    return predictors, columns


def is_table(formula: Any) -> bool:
    """Whether `formula` is itself the covariates: a matrix, a frame or a dict of columns."""
    if formula is None or isinstance(formula, str):
        return False
    return not (isinstance(formula, list | tuple) and all(isinstance(k, str) for k in formula))


def _plain_names(formula: Any, table: Covariates | None) -> list[str] | None:
    """The terms of a formula that only adds numeric covariates, which needs no formulaic."""
    if not isinstance(formula, str):
        names = list(formula)
        if INTERCEPT in names or len(set(names)) < len(names):
            raise DataError(f"the names must differ, and none may be {INTERCEPT!r}", "formula")
        return names
    text = formula.strip().removeprefix("~").strip()
    terms = list(table) if text == "." and table else re.split(r"\s*\+\s*", text)
    names = [term for term in dict.fromkeys(terms) if term != "1"]
    known, levels = ({}, {}) if table is None else (table._columns, table._levels)
    numeric = all(
        k in known and k != INTERCEPT and known[k].dtype.kind in "biuf" and k not in levels
        for k in names
    )
    return names if numeric and not (table and any(is_category(table, k) for k in names)) else None


def _checked(named: Mapping[str, Floats | None]) -> Columns:
    for name, column in named.items():
        if column is not None:
            refuse(~np.isfinite(column), name, "not a finite number", column)
    return list(named.values())

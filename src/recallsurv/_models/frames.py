"""The covariates as formulaic takes them, and the names that a formula sees beside them."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.extras import require
from .._data.covariates import Covariates
from .expressions import cut

PURPOSE = "A formula with more than a sum of numeric covariates"


def as_frame(table: Covariates, variables: Iterable[str]) -> Any:
    pandas = require("pandas", "formula", PURPOSE)
    columns = {}
    for name in variables:
        column = table[name]
        if name in table._levels:
            levels = pandas.Categorical(column, table._levels[name], ordered=True)
            column = levels.remove_unused_categories()
        elif column.dtype.kind in "OUS":
            column = pandas.Categorical(column.astype(object))
        elif column.dtype.kind in "iu" and column.itemsize < 8:  # as a release pickled it
            column = column.astype(np.int64)
        columns[name] = column
    return pandas.DataFrame(columns, index=table._rows, copy=False)


def own_names(frame: Any) -> dict[str, Any]:
    """Formulaic's own Q fails where an expression has the same one twice."""
    return {"offset": lambda values: values, "cut": cut, "Q": frame.__getitem__}


def value_of(node: ast.expr, frame: Any, *, transforms: bool = True) -> Any:
    """A formula is its author's own Python, which formulaic is about to run as well."""
    from formulaic.transforms import TRANSFORMS

    names = {
        **(TRANSFORMS if transforms else {"np": np}),
        **own_names(frame),
        **dict(frame.items()),
    }
    with np.errstate(all="ignore"):
        return eval(ast.unparse(node), names)

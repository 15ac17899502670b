"""A formula with too many columns, refused before its matrix is built."""

from __future__ import annotations

import ast
import math
from typing import Any

from .._base.limits import MAX_COEFFICIENTS, check_limit
from .frames import value_of

# The second argument of each sets its number of columns.
_SIZED = {"poly": "degree", "hashed": "levels", **dict.fromkeys(("bs", "cr", "cs", "cc"), "df")}


def check_size(terms: Any, frame: Any) -> None:
    """Counts no more columns than there will be: a factor may lose one to the intercept."""
    widths = {factor.expr: _width(factor, frame) for term in terms for factor in term.factors}
    total = sum(math.prod(widths[factor.expr] for factor in term.factors) for term in terms)
    check_limit(total, MAX_COEFFICIENTS, "columns", "formula")


def _width(factor: Any, frame: Any) -> int:
    if factor.eval_method.value == "lookup" and factor.expr in frame:
        return _contrasts(frame[factor.expr], frame[factor.expr].dtype == "category")
    if factor.eval_method.value != "python":
        return 1

    def value(node: ast.expr) -> Any:
        return value_of(node, frame, transforms=False)

    width = 1
    try:
        tree = ast.parse(factor.expr, mode="eval")
        for node in ast.walk(tree):
            match node:
                case ast.Call(ast.Name("C" | "I" as name), [values, *_]) if node is tree.body:
                    width = max(width, _contrasts(value(values), name == "C"))
                case ast.Call(ast.Name(name), arguments, keywords) if name in _SIZED:
                    named = [k.value for k in keywords if k.arg in (_SIZED[name], "degree")]
                    width = max([width, *(int(value(n)) for n in [*arguments[1:2], *named])])
    except Exception:  # formulaic has more names than these, and reports a real fault itself
        pass
    return width


def _contrasts(values: Any, categorical: bool) -> int:
    import pandas

    column = pandas.Series(values)
    return max(column.nunique() - 1, 1) if categorical or column.dtype.kind == "O" else 1

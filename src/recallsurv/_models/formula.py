"""Formulas, through formulaic."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.columns import Floats
from .._base.errors import DataError, refuse, show
from .._base.extras import require
from .._data.covariates import Covariates
from .variables import INTERCEPT, check_variables

_PURPOSE = "A formula with more than a sum of numeric covariates"


@dataclass(frozen=True)
class Formula:
    """A formula with what it learned from the fitted data: categories, centres, spline knots.

    It sees the covariates, formulaic's own transforms and `np`, and none of the caller's names.
    """

    text: str
    variables: tuple[str, ...]
    spec: Any  # formulaic's ModelSpec

    @classmethod
    def learn(cls, text: str, table: Covariates | None) -> tuple[Formula, dict[str, Floats | None]]:
        formulaic = require("formulaic", "formula", _PURPOSE)
        table = check_variables((), table)
        text = text.strip().removeprefix("~").strip()
        try:
            parsed = formulaic.Formula(
                text, _context={"__formulaic_variables_available__": list(table)}
            )
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).partition("\n")[0].rstrip(".")
            raise DataError(f"{text!r} cannot be read: {cause}", "formula") from None
        if not isinstance(parsed, Sequence):  # of terms, with no ~ or | between them
            raise DataError("give the right-hand side only, such as 'group + year'", "formula")
        # Formulaic does not see the variables inside a transform until it evaluates it.
        spelled = f"{text} {parsed}"
        variables = tuple(
            k for k in table if re.search(rf"(?<![\w.]){re.escape(k)}(?!\w)", spelled)
        )
        check_variables(variables, table)
        spec = formulaic.ModelSpec(formula=parsed, output="numpy", na_action="ignore")
        matrix = _materialize(spec, _frame(table, variables), table)
        if not matrix.shape[1]:
            raise DataError("gives no columns", "formula")
        _refuse_lost_terms(matrix.model_spec)
        return cls(text, variables, matrix.model_spec), _named(matrix)

    def evaluate(self, table: Covariates) -> dict[str, Floats | None]:
        frame = _frame(table, self.variables)
        for factor, (_, state) in self.spec.encoder_state.items():
            name = re.sub(r"^C\(\s*`?([^,)`]*).*", r"\1", factor, flags=re.S)
            if name in self.variables and "categories" in state:
                levels = list(state["categories"])
                refuse(
                    ~frame[name].isin(levels).to_numpy(),
                    name,
                    "a category that the fit never saw",
                    table[name],
                    hint=f"It knows {', '.join(map(str, levels[:20]))}",
                )
                # To formulaic 1 is not True, and it would take it for the reference level.
                kind = np.array(levels).dtype
                if kind.kind in "biuf" and table[name].dtype.kind in "biuf":
                    frame[name] = table[name].astype(kind)
            elif name == factor and name in self.variables and table[name].dtype.kind not in "biuf":
                raise DataError("must be a number, as it was in the fitted data", name)
        return _named(_materialize(self.spec, frame, table))


def _refuse_lost_terms(spec: Any) -> None:
    """Beside an intercept a single category has no column, and formulaic drops its term."""
    for term, _, columns in spec.structure:
        for factor in () if columns else term.factors:
            levels = spec.encoder_state.get(factor.expr, (None, {}))[1].get("categories", ())
            if len(levels) == 1:
                raise DataError(
                    f"every row has the one category {show(levels[0])}, so it has no effect to "
                    "estimate",
                    factor.expr,
                    hint="Leave it out of the formula",
                )


def _frame(table: Covariates, variables: tuple[str, ...]) -> Any:
    pandas = require("pandas", "formula", _PURPOSE)
    columns = {}
    for name in variables:
        column = table[name]
        if name in table._levels:
            levels = pandas.Categorical(column, table._levels[name], ordered=True)
            column = levels.remove_unused_categories()
        elif column.dtype.kind in "OUS":
            column = pandas.Categorical(column.astype(object))
        columns[name] = column
    return pandas.DataFrame(columns, index=table._rows, copy=False)


def _materialize(spec: Any, frame: Any, table: Covariates) -> Any:
    errors = require("formulaic.errors", "formula", _PURPOSE)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Formulaic would give an unseen category the reference level's prediction.
            warnings.simplefilter("error", errors.DataMismatchWarning)
            return spec.get_model_matrix(frame, context={})
    except (errors.FormulaicError, errors.DataMismatchWarning, TypeError, ValueError) as error:
        hint = f"The covariates are: {', '.join(table)}"
        raise DataError(str(error).rstrip("."), "formula", hint=hint) from None


def _named(matrix: Any) -> dict[str, Floats | None]:
    values = np.asarray(matrix)
    return {
        name: None if name == INTERCEPT else np.ascontiguousarray(values[:, j], dtype=np.float64)
        for j, name in enumerate(matrix.model_spec.column_names)
    }

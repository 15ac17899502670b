"""Formulas, through formulaic."""

from __future__ import annotations

import ast
import contextlib
import re
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.columns import Floats, plain_label
from .._base.errors import DataError, show
from .._base.extras import require
from .._data.covariates import Covariates, ValueLabels, refuse_unseen
from .formula_size import check_size
from .frames import PURPOSE, as_frame, own_names
from .r_syntax import read_terms
from .variables import INTERCEPT, check_variables, is_offset

_TRIED_ROWS = 4


@dataclass(frozen=True)
class Formula:
    """A formula with what it learned from the fitted data: categories, centres, spline knots.

    It sees the covariates, formulaic's own transforms and `np`, and none of the caller's names.
    """

    text: str
    variables: tuple[str, ...]
    spec: Any  # formulaic's ModelSpec
    labels: ValueLabels | None = field(default=None, kw_only=True)
    # Where a row's value depends on the other rows: that column, and a checksum of all of them.
    bound: tuple[str, int] | None = field(default=None, kw_only=True)
    # By the translation of a factor that `spec` holds, the factor as it was typed.
    spellings: Mapping[str, str] | None = field(default=None, kw_only=True)

    @classmethod
    def learn(cls, text: str, table: Covariates | None) -> tuple[Formula, dict[str, Floats | None]]:
        formulaic = require("formulaic", "formula", PURPOSE)
        table = check_variables((), table)
        text = text.strip().removeprefix("~").strip()
        terms = read_terms(text, table, formulaic)
        parsed, variables = terms.parsed, terms.variables
        check_variables(variables, table)
        factors = [factor for term in parsed for factor in term.factors]
        alone = {factor.expr for factor in factors if factor.eval_method.value == "lookup"}
        frame = as_frame(table, variables)
        for name in alone & set(variables):
            if is_category(table, name):
                frame[name] = _as_category(frame[name])
        check_size(parsed, frame)
        spec = formulaic.ModelSpec(formula=parsed, output="numpy", na_action="ignore")
        matrix = _materialize(spec, frame, terms.spellings)
        if not matrix.shape[1]:
            raise DataError("gives no columns", "formula")
        _refuse_lost_terms(matrix.model_spec, terms.spellings)
        _check_offsets(matrix.model_spec, terms.spellings)
        labels = {name: table._labels[name] for name in variables if name in table._labels}
        formula = cls(
            text, variables, matrix.model_spec, labels=labels or None, spellings=terms.spellings
        )
        columns = formula._named(matrix)
        computed = any(factor.eval_method.value == "python" for factor in factors)
        if computed and (name := formula._column_of_the_sample(table, columns)):
            formula = replace(formula, bound=(name, _checksum(columns)))
        return formula, columns

    def _column_of_the_sample(
        self, table: Covariates, columns: dict[str, Floats | None]
    ) -> str | None:
        """A column that changes when a row stands alone, as `x - x.mean()` or a rank does."""
        values = {name: column for name, column in columns.items() if column is not None}
        if not all(np.isfinite(column).all() for column in values.values()):
            return None  # refused for that
        suspects = [v for name, v in values.items() if "(" in re.sub(r"\bC\(\w+\)", "", name)]
        ends = (int(row) for column in suspects for row in (column.argmin(), column.argmax()))
        rows = list(dict.fromkeys(ends))[: _TRIED_ROWS * len(self.spec.formula)]
        for tried in [*([row] for row in rows), rows] if rows else ():
            with contextlib.suppress(DataError):  # a prediction would be refused as well
                few = self.evaluate(table._take(np.array(tried)))
                for name, column in values.items():
                    error = np.abs(np.asarray(few[name]) - column[tried]).max()
                    if not error <= 1e-6 * np.abs(column).max():
                        return name
        return None

    def _named(self, matrix: Any) -> dict[str, Floats | None]:
        values = np.asarray(matrix)
        return {
            name: None if name == INTERCEPT else np.ascontiguousarray(values[:, j], np.float64)
            for j, name in enumerate(self._names(matrix.model_spec))
        }

    def _names(self, spec: Any) -> list[str]:
        """Factors as they were typed, and `region[T.2.0]` as `region[T.2]` or `region[T.South]`."""
        levels = {}
        for factor, (_, state) in spec.encoder_state.items():
            words = (self.labels or {}).get(_covariate_of(factor), {})
            for level in state.get("categories", ()):
                if isinstance(level, int | float | np.number):
                    levels[factor, str(level)] = words.get(float(level), str(plain_label(level)))

        def renamed(found: re.Match[str]) -> str:
            factor, contrast, level = found.groups()
            shown = "" if level is None else f"[{contrast}{levels.get((factor, level), level)}]"
            return (self.spellings or {}).get(factor, factor) + shown

        factors = "|".join({re.escape(f.expr) for term in spec.formula for f in term.factors})
        pattern = re.compile(rf"(?:^|(?<=:))({factors})(?:\[((?:[A-Z]\.)?)(.*?)\])?(?=$|:)", re.S)
        return [pattern.sub(renamed, name) for name in spec.column_names]

    def evaluate(self, table: Covariates) -> dict[str, Floats | None]:
        if self.bound is None:
            return self._evaluate(table)
        with contextlib.suppress(DataError):
            if _checksum(columns := self._evaluate(table)) == self.bound[1]:
                return columns
        raise DataError(
            "is computed from the whole sample, so it has no value for other people",
            self.bound[0],
            hint="Use center() or scale(), or compute it yourself and pass it as a covariate",
        )

    def _evaluate(self, table: Covariates) -> dict[str, Floats | None]:
        frame = as_frame(table, self.variables)
        for factor, (_, state) in self.spec.encoder_state.items():
            name = _covariate_of(factor)
            if name in self.variables and "categories" in state:
                levels = list(state["categories"])
                if table[name].dtype.kind == "f" and name not in table._levels:
                    frame[name] = at_levels(table[name], levels)
                refuse_unseen(~frame[name].isin(levels).to_numpy(), name, table[name], levels)
                # To formulaic 1 is not True, and it would take it for the reference level.
                kind = np.array(levels).dtype
                if kind.kind in "biuf" and table[name].dtype.kind in "biuf":
                    frame[name] = np.asarray(frame[name]).astype(kind)
                    if name == factor:
                        frame[name] = _as_category(frame[name])
                elif table[name].dtype.kind == "M":  # before NumPy 2.2, dates hash by their unit
                    frame[name] = _as_category(frame[name])
            elif name == factor and name in self.variables and table[name].dtype.kind not in "biuf":
                raise DataError("must be a number, as it was in the fitted data", name)
        return self._named(_materialize(self.spec, frame, self.spellings or {}))


def is_category(table: Covariates, name: str) -> bool:
    """Whether a file's labels make categories of a column's numbers. With two, one slope is the
    same model."""
    return len(table._labels.get(name, ())) > 2


def _covariate_of(factor: str) -> str:
    """The x of `C(x, ...)`; any other factor stands for itself."""
    if found := re.match(r"""C\(Q\(('.*?'|".*?")\)[,)]""", factor):
        return str(ast.literal_eval(found[1]))
    return re.sub(r"^C\(\s*`?([^,)`]*).*", r"\1", factor, flags=re.S)


def at_levels(values: Floats, levels: Any) -> Floats:
    """1.1 is the level 1.10000002, which a column in single precision may have left in a fit."""
    known = np.array([level for level in levels if isinstance(level, float | np.floating)])
    with np.errstate(over="ignore"):
        single = values.astype(np.float32).astype(np.float64)
    return np.where(~np.isin(values, known) & np.isin(single, known), single, values)


def _as_category(column: Any) -> Any:
    return column.astype("category").cat.as_ordered()


def _checksum(columns: Mapping[str, Floats | None]) -> int:
    total = 0
    for column in columns.values():
        total = total if column is None else zlib.crc32(column.data, total)
    return total


def _check_offsets(spec: Any, spellings: Mapping[str, str]) -> None:
    """A fit knows an offset by its column's name, and holds the coefficient at 1."""
    for term, _, columns in spec.structure:
        for factor in term.factors:
            whole = is_offset(factor.expr) and list(columns) == [factor.expr]
            if re.search(r"(?<![\w.])offset\(", factor.expr) and not (
                whole and len(term.factors) == 1
            ):
                raise DataError(
                    "an offset must be a term of its own, with one number a row",
                    _as_typed(str(term), spellings),
                )


def _refuse_lost_terms(spec: Any, spellings: Mapping[str, str]) -> None:
    """Beside an intercept a single category has no column, and formulaic drops its term."""
    for term, _, columns in spec.structure:
        for factor in () if columns else term.factors:
            levels = spec.encoder_state.get(factor.expr, (None, {}))[1].get("categories", ())
            if len(levels) == 1:
                raise DataError(
                    f"every row has the one category {show(levels[0])}, so it has no effect to "
                    "estimate",
                    spellings.get(factor.expr, factor.expr),
                    hint="Leave it out of the formula",
                )


def _as_typed(message: str, spellings: Mapping[str, str]) -> str:
    for translated in sorted(spellings, key=len, reverse=True):
        message = message.replace(translated, spellings[translated])
    return message


def _materialize(spec: Any, frame: Any, spellings: Mapping[str, str]) -> Any:
    errors = require("formulaic.errors", "formula", PURPOSE)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Formulaic would give an unseen category the reference level's prediction.
            warnings.simplefilter("error", errors.DataMismatchWarning)
            return spec.get_model_matrix(frame, context=own_names(frame))
    except (errors.FormulaicError, errors.DataMismatchWarning, TypeError, ValueError) as error:
        raise DataError(_as_typed(str(error), spellings).rstrip("."), "formula") from None

"""A formula as plain data: its factors, and each column of its matrix as a product of them.

What formulaic decided (the terms, the ranks, the contrasts) is kept as numbers, so that a saved
fit does not depend on a later formulaic deciding the same.
"""

from __future__ import annotations

import ast
import itertools
import keyword
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.columns import Floats, factorize
from .._base.errors import DataError, show
from .._base.json import Node, plain
from .._data.covariates import Covariates, refuse_unseen
from .expressions import TRANSFORMS, Step, name_of, parse, transform_calls, vet
from .formula import Formula, at_levels
from .frames import as_frame
from .variables import INTERCEPT

_CHECKED_ROWS = 1000


@dataclass(frozen=True)
class _Factor:
    expression: str
    step: Step
    categories: tuple[Any, ...] | None

    @classmethod
    def restore(cls, saved: Node, covariates: tuple[str, ...]) -> _Factor:
        expression, listed, categories = saved["expression"].text(), saved["categories"], None
        if listed.value is not None:
            categories = tuple(entry.value for entry in listed.items())
            listed.need(
                all(isinstance(c, str | int | float) for c in categories)
                and len(set(categories)) == len(categories),
                "must be distinct numbers or names",
            )
        return cls(expression, vet(expression, covariates, saved["learned"]), categories)

    def evaluate(self, frame: Any, table: Covariates) -> Any:
        """Each row's position among the categories, or a list of columns."""
        name = self.step.leaf if self.step.is_covariate else self.expression
        if self.step.is_covariate and not self.categories and table[name].dtype.kind not in "biuf":
            raise DataError("must be a number, as it was in the fitted data", name)
        try:
            with np.errstate(all="ignore"):
                values = self.step.evaluate(frame)
            values = getattr(values, "__wrapped__", values)  # formulaic wraps its results
            columns = values.values() if isinstance(values, dict) else np.atleast_2d(values.T)
            if self.categories is None:
                return [_numbers(column, len(frame)) for column in columns]
            if np.asarray(values).dtype.kind == "f":
                values = at_levels(np.asarray(values), self.categories)
            values = np.asarray(values, dtype=object).reshape(len(frame))
        except ImportError:
            raise
        except Exception as error:  # NumPy, pandas and formulaic each have their own
            cause = f"cannot evaluate {self.expression}: {error}".rstrip(".")
            raise DataError(cause, "formula") from None
        known = {category: i for i, category in enumerate(self.categories)}
        codes, distinct = factorize(name, values)
        positions = np.array([known.get(_category(value), -1) for value in distinct])[codes]
        refuse_unseen(positions < 0, name, values, self.categories)
        return positions


def _numbers(column: Any, rows: int) -> Any:
    values = np.asarray(column)
    if values.dtype.kind not in "biuf" or values.shape != (rows,):
        raise TypeError("it does not give a number for each row")
    return values


def _category(value: Any) -> Any:
    """What JSON has no type for, such as a date or an interval, goes by its text."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)


@dataclass(frozen=True)
class _Product:
    """Each part is a factor's position, with a value for each category or one of its columns."""

    multiplier: float
    parts: tuple[tuple[int, Floats | int], ...]

    @classmethod
    def restore(cls, saved: Node, factors: tuple[_Factor, ...]) -> _Product:
        parts: list[tuple[int, Floats | int]] = []
        for part in saved["of"].items():
            i = part["factor"].count(most=len(factors) - 1)
            categories = factors[i].categories
            if categories is None:
                parts.append((i, part["column"].count()))
            else:
                parts.append((i, part["values"].numbers(len(categories))))
        return cls(saved["multiplier"].number(), tuple(parts))

    def evaluate(self, factors: list[Any], rows: int) -> Floats:
        product: Any = 1
        for i, part in self.parts:
            if isinstance(part, int) and part >= len(factors[i]):
                raise DataError(f"factor {i} has no column {part}: the file is damaged", "formula")
            product = product * (factors[i][part] if isinstance(part, int) else part[factors[i]])
        return self.multiplier * np.broadcast_to(product, rows).astype(np.float64)


@dataclass(frozen=True)
class SavedFormula(Formula):
    """`spec` is the description that it was read from."""

    factors: tuple[_Factor, ...]
    products: dict[str, _Product]

    @classmethod
    def restore(cls, saved: Node, names: tuple[str, ...]) -> SavedFormula:
        covariates = saved["covariates"].names()
        factors = tuple(_Factor.restore(entry, covariates) for entry in saved["factors"].items())
        products = [_Product.restore(p, factors) for p in saved["products"].items(len(names))]
        named = dict(zip(names, products, strict=True))
        labels: dict[str, dict[float, str]] = {}
        for entry in saved["labels"].items() if "labels" in saved else ():
            words = entry["words"].names()
            numbers = entry["numbers"].numbers(len(words)).tolist()
            labels[entry["covariate"].text()] = dict(zip(numbers, words, strict=True))
        return cls(
            saved["text"].text(), covariates, saved.value, factors, named, labels=labels or None
        )

    def evaluate(self, table: Covariates) -> dict[str, Floats | None]:
        frame = as_frame(table, self.variables)
        factors = [factor.evaluate(frame, table) for factor in self.factors]
        with np.errstate(all="ignore"):
            return {
                name: None if name == INTERCEPT else product.evaluate(factors, len(frame))
                for name, product in self.products.items()
            }


def describe_formula(formula: Formula, table: Covariates | None) -> Any:
    """Refuses a formula that would not load, or would then give other columns for `table`."""
    if isinstance(formula, SavedFormula):
        return formula.spec
    assert table is not None
    # A sample has another mean and another range, so it exposes what is learned but not saved.
    size = len(table._rows)
    sample = table._take(np.arange(0, size, -(-size // _CHECKED_ROWS)))
    try:
        described = _describe(formula, sample)
        original = formula.evaluate(sample)
        restored = SavedFormula.restore(Node(described), tuple(original)).evaluate(sample)
        for name, column in original.items():
            if not np.array_equal(np.asarray(column), np.asarray(restored[name])):
                raise DataError(f"its column {show(name)} would be different after loading")
    except DataError as error:
        raise DataError(
            f"the formula {formula.text!r} cannot be saved: {error.cause}",
            hint="Compute that term yourself, and pass it as a covariate",
        ) from None
    return described


def _describe(formula: Formula, sample: Covariates) -> Any:
    spec, frame = formula.spec, as_frame(sample, formula.variables)
    positions: dict[str, int] = {}
    factors, products = list[Any](), list[Any]()

    def parts_of(scoped: Any) -> list[dict[str, Any]]:
        """One for each column that a factor brings to a term."""
        source = scoped.factor.factor
        encoding = spec.encoder_state.get(source.expr, (None, {}))[1]
        i = positions.setdefault(source.expr, len(factors))
        if i == len(factors):
            factors.append(plain(_describe_factor(source, encoding, spec.transform_state)))
        factor = _Factor.restore(Node(factors[i], source.expr), formula.variables)
        if factor.categories is not None:
            coding = encoding["contrasts"].get_coding_matrix(reduced_rank=scoped.reduced)
            return [{"factor": i, "values": v} for v in np.asarray(coding, dtype=np.float64).T]
        # A spline that spans the intercept leaves its first column to it.
        columns = range(scoped.reduced, len(factor.evaluate(frame, sample)))
        return [{"factor": i, "column": j} for j in columns]

    for structure in spec.structure:
        for term in structure.scoped_terms:
            # The first factor's columns vary fastest.
            for parts in itertools.product(*reversed([parts_of(f) for f in term.factors])):
                products.append({"multiplier": term.scale, "of": parts[::-1]})
    described = {"text": formula.text, "covariates": formula.variables, "factors": factors}
    if formula.labels:
        described["labels"] = [
            {"covariate": name, "numbers": list(words), "words": list(words.values())}
            for name, words in formula.labels.items()
        ]
    return plain({**described, "products": products})


def _describe_factor(source: Any, encoding: Mapping[str, Any], states: Mapping[str, Any]) -> Any:
    from formulaic.utils.code import format_expr, sanitize_variable_names

    categories = encoding.get("categories")
    described = {"categories": None if categories is None else list(map(_category, categories))}
    if source.eval_method.value == "lookup":
        return {"expression": _spelled(source.expr), "learned": [], **described}
    aliases: dict[str, str] = {}  # formulaic's stand-ins for names in backticks
    tree = parse(sanitize_variable_names(source.expr, {}, aliases))
    if isinstance(tree, ast.Call) and name_of(tree.func) == "C" and tree.args:
        tree = tree.args[0]  # its other arguments have done their work: the coding is saved
    learned = [
        _describe_state(str(name_of(call.func)), states.get(format_expr(call), {}))
        for call in transform_calls(tree)
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in aliases:
            node.id = _spelled(aliases[node.id])
    return {"expression": ast.unparse(tree), "learned": learned, **described}


def _spelled(covariate: str) -> str:
    bare = covariate.isascii() and covariate.isidentifier() and not keyword.iskeyword(covariate)
    return covariate if bare else f"Q({covariate!r})"


def _describe_state(transform: str, state: Mapping[str, Any]) -> dict[str, Any]:
    learned = {key: state.get(key) for key in TRANSFORMS[transform].learns}
    if np.ndim(state.get("center", 0)) or not all(isinstance(key, str) for key in state):
        raise DataError(f"{transform}() is applied to several columns at once")
    if any(isinstance(value, np.float32) for value in learned.values()):
        learned["float32"] = True
    # poly() keeps its lists as dicts by position.
    return {k: [v[i] for i in sorted(v)] if isinstance(v, dict) else v for k, v in learned.items()}

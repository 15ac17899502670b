"""The expressions that a saved formula may hold.

An expression is parsed, and each node of its syntax tree is turned into a step from the fixed
tables below. What is not in them is refused. No text ever reaches `eval`, nor formulaic's parser.
"""

from __future__ import annotations

import ast
import operator
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import DataError, show
from .._base.extras import require
from .._base.json import Node
from .._base.limits import MAX_COEFFICIENTS

_MAX_CHARACTERS = 2000
_MAX_DEPTH = 50

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_CONSTANTS = {"np.pi": np.pi, "np.e": np.e, "np.inf": np.inf}


def cut(values: Any, breaks: list[float], names: list[str], right: bool, lowest: bool) -> Any:
    """The name of each value's interval, as by R's cut()."""
    values = np.asarray(values, dtype=np.float64)
    places = np.searchsorted(breaks, values, "left" if right else "right") - 1
    if lowest:
        places[values == breaks[0]], places[values == breaks[-1]] = 0, len(breaks) - 2
    if (outside := (places < 0) | (places >= len(breaks) - 1)).any():
        raise ValueError(
            f"{show(values[outside][0])} is outside the breaks of cut(). Begin them with -Inf and "
            "end them with Inf, or pass include.lowest=TRUE"
        )
    return np.array(names, dtype=object)[places]


# Each acts row by row. The number of arguments is fixed, since one more would be NumPy's `out`.
_NUMPY = {
    1: "abs absolute sign sqrt cbrt square exp exp2 expm1 log log2 log10 log1p floor ceil round "
    "trunc "
    "sin cos tan arctan tanh arcsinh",
    2: "minimum maximum power isin digitize",
    3: "where clip",
}
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{f"np.{k}": (getattr(np, k), n) for n, names in _NUMPY.items() for k in names.split()},
    **{k: (getattr(np, k), 1) for k in ("log", "log2", "log10", "exp", "exp2")},
    "abs": (abs, 1),
    "cut": (cut, 5),
    **dict.fromkeys(("I", "offset"), (lambda values: values, 1)),
}


@dataclass(frozen=True)
class _Transform:
    """One of formulaic's: its options in order, and all that it learns, with its dimensions."""

    options: tuple[str, ...]
    learns: Mapping[str, int]
    optional: tuple[str, ...] = ()  # what may be null


_SCALING = {"center": 0, "scale": 0}
_BOUNDS = {"knots": 1, "lower_bound": 0, "upper_bound": 0}
_CUBIC = _Transform(
    ("df", "knots", "lower_bound", "upper_bound", "constraints", "extrapolation"),
    {**_BOUNDS, "constraints": 2},
    ("constraints",),
)
_BASIS = ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound")
TRANSFORMS = {
    "center": _Transform((), _SCALING, ("scale",)),
    "scale": _Transform(("center", "scale", "ddof"), _SCALING, ("center", "scale")),
    "standardize": _Transform(("center", "rescale", "ddof"), _SCALING, ("center", "scale")),
    "poly": _Transform(("degree", "raw"), {"alpha": 1, "norms2": 1}, ("alpha", "norms2")),
    "bs": _Transform((*_BASIS, "extrapolation"), _BOUNDS),
    **dict.fromkeys(("cr", "cs", "cc"), _CUBIC),
}


@dataclass(frozen=True)
class Step:
    """A function of the results of other steps; without one, the covariate or constant `leaf`."""

    function: Callable[..., Any] | None = None
    arguments: tuple[Step, ...] = ()
    leaf: Any = None
    is_covariate: bool = False

    def evaluate(self, frame: Any) -> Any:
        if self.function is None:
            return frame[self.leaf] if self.is_covariate else self.leaf
        return self.function(*(argument.evaluate(frame) for argument in self.arguments))


def parse(text: str) -> ast.expr:
    if len(text) > _MAX_CHARACTERS:
        raise DataError(f"an expression is longer than {_MAX_CHARACTERS:,} characters")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError, Warning):
        raise DataError(f"{show(text)} is not an expression") from None


def name_of(node: ast.AST) -> str | None:
    """ "log" or "np.log"; None for anything longer."""
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return f"{node.value.id}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def transform_calls(tree: ast.AST) -> list[ast.Call]:
    """From left to right, which is the order of what they learned."""
    calls = [n for n in ast.walk(tree) if isinstance(n, ast.Call) and name_of(n.func) in TRANSFORMS]
    return sorted(calls, key=lambda call: (call.lineno, call.col_offset))


def vet(text: str, covariates: Collection[str], learned: Node) -> Step:
    """The steps of an expression, or a DataError that names the part that is not allowed."""
    tree = parse(text)
    calls = transform_calls(tree)
    states = dict(zip(calls, learned.items(len(calls)), strict=True))

    def step(node: ast.expr, depth: int) -> Step:
        def apply(function: Callable[..., Any], *operands: ast.expr) -> Step:
            return Step(function, tuple(step(operand, depth + 1) for operand in operands))

        if depth > _MAX_DEPTH:
            raise DataError(f"an expression is nested more than {_MAX_DEPTH} deep")
        match node:
            case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                if name not in covariates:
                    raise DataError(f"{show(name)} is not one of the formula's covariates")
                return Step(leaf=name, is_covariate=True)
            case ast.Attribute() if name_of(node) in _CONSTANTS:
                return Step(leaf=_CONSTANTS[str(name_of(node))])
            case ast.Constant() | ast.List() | ast.Tuple():
                return Step(leaf=_literal(node))
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                return apply(partial(_calculate, _ARITHMETIC[type(op)]), operand)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return apply(partial(_calculate, _ARITHMETIC[type(op)]), left, right)
            case ast.Compare(left, [op], [right]) if type(op) in _COMPARISONS:
                return apply(_COMPARISONS[type(op)], left, right)
            case ast.Call(callee, arguments, []) if name_of(callee) in _FUNCTIONS:
                if len(arguments) == _FUNCTIONS[str(name_of(callee))][1]:
                    return apply(partial(_call, str(name_of(callee))), *arguments)
            case ast.Call(ast.Name(name), [values, *_]) if name in TRANSFORMS:
                options = _options(node, TRANSFORMS[name].options)
                state = _state(states[node], name, options)
                return apply(partial(_transform, name, options, state), values)
        raise _not_allowed(node)

    return step(tree, 0)


def _not_allowed(node: ast.AST) -> DataError:
    return DataError(f"{show(ast.unparse(node))} is not among the operations that are allowed")


def _literal(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value) if isinstance(value, int | float | str | None):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int(value) | float(value))):
            return -value
        case ast.List(entries) | ast.Tuple(entries):
            return [_literal(entry) for entry in entries]
    raise _not_allowed(node)


def _options(call: ast.Call, names: Sequence[str]) -> dict[str, Any]:
    given = [*zip(names, call.args[1:], strict=False), *((k.arg, k.value) for k in call.keywords)]
    options = {str(name): _literal(value) for name, value in given}
    if len(options) < len(call.args) - 1 + len(call.keywords) or options.keys() - names:
        raise _not_allowed(call)
    degree = options.get("degree", 1)  # the work grows with it; that of `df` is in the knots
    if not isinstance(degree, int) or not 0 <= degree <= MAX_COEFFICIENTS:
        raise _not_allowed(call)
    return options


def _state(saved: Node, name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """All of it must be there, or the transform would learn again from those it predicts for."""
    transform, state = TRANSFORMS[name], dict[str, Any]()
    scalar = np.float32 if "float32" in saved and saved["float32"].flag() else np.float64
    for key, dimensions in transform.learns.items():
        entry = saved[key]
        if entry.value is None:
            entry.need(key in transform.optional, "cannot be null")
            entry.need(name != "poly" or options.get("raw"), "cannot be null")
            state[key] = None
        elif dimensions == 0:
            # Under NumPy 1, a single-precision centre comes with a double-precision scale.
            value = np.float64(entry.number())
            with np.errstate(over="ignore"):
                state[key] = scalar(value) if float(scalar(value)) == value else value
        elif dimensions == 1:
            state[key] = entry.numbers().tolist()
            entry.need(len(state[key]) <= 4 * MAX_COEFFICIENTS, "is too long")
        else:
            state[key] = entry.matrix(None, len(state["knots"]) - (name == "cc"))
    return state


def _calculate(operation: Callable[..., Any], *operands: Any) -> Any:
    """On numbers only: Python would repeat a string or raise an integer without limit."""
    if any(np.asarray(x).dtype.kind not in "biuf" or isinstance(x, list) for x in operands):
        raise TypeError("arithmetic needs numbers")
    if operation is operator.pow and all(isinstance(x, int) for x in operands):
        float(operands[0]) ** operands[1]  # overflows at once
    return operation(*operands)


def _call(name: str, *arguments: Any) -> Any:
    return _FUNCTIONS[name][0](*arguments)


def _transform(name: str, options: Mapping[str, Any], state: Mapping[str, Any], values: Any) -> Any:
    transforms = require("formulaic.transforms", "formula", f"A formula with {name}()")
    return transforms.TRANSFORMS[name](values, **options, _state=dict(state))

"""R's operators and functions, as the NumPy and formulaic expressions that mean the same.

What R would compute from the whole sample (a mean, quantiles, knots, breaks) is written into the
expression as numbers, so that a prediction uses those of the fitted data.
"""

from __future__ import annotations

import ast
import builtins
import inspect
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from .._base.columns import factorize, plain_label
from .._base.errors import DataError, show
from .._base.limits import MAX_COEFFICIENTS
from .._data.covariates import Covariates
from .expressions import name_of
from .frames import as_frame, value_of
from .variables import check_variables

Node = ast.expr

_CONSTANTS = {"TRUE": True, "T": True, "FALSE": False, "F": False, "Inf": math.inf, "pi": math.pi}
_ROW_BY_ROW = {
    **{k: f"np.{k}" for k in ("sqrt", "log1p", "expm1", "floor", "sign", "trunc")},
    **{k: f"np.{k}" for k in ("sin", "cos", "tan", "tanh")},
    **{"ceiling": "np.ceil", "atan": "np.arctan", "asinh": "np.arcsinh", "exp": "exp"},
}
_STATISTICS: dict[str, Callable[..., Any]] = {
    **{"mean": np.mean, "median": np.median, "min": np.min, "max": np.max},
    "sd": lambda values: np.std(values, ddof=1),
    "var": lambda values: np.var(values, ddof=1),
}
_SPLINE = "Write ns(x, df=4) or bs(x, df=4)"
_INSTEAD = {
    "Surv": "The times are in the data: see Intervals.from_durations",
    "strata": "Fit each stratum with subset(), or compare them with compare_groups. For the "
    "strata of a survey, pass design=Design(strata=...)",
    "cluster": "Pass design=Design(psu=...) with the data, for standard errors that allow for it",
    "frailty": "Pass design=Design(psu=...) with the data, for standard errors that allow for it",
    "tt": "An effect cannot be made to vary with time in the formula",
    **dict.fromkeys(("pspline", "rcs", "s", "nsk"), _SPLINE),
    **dict.fromkeys(("ordered", "as_ordered"), "Write C(x, contr.poly), or factor(x)"),
    "interaction": "Write factor(a):factor(b)",
    "is_na": "A covariate may have no missing value: fill it in, or use subset()",
}
_MAX_SEQUENCE = 10_000


def unreadable(cause: str, hint: str | None = None) -> DataError:
    return DataError(cause, "formula", hint=hint)


def is_r_function(name: str) -> bool:
    return name in _INSTEAD or hasattr(Translator, f"r_{name}")


def _call(function: str, *arguments: Node, **options: Node) -> ast.Call:
    callee = ast.parse(function, mode="eval").body
    return ast.Call(callee, list(arguments), [ast.keyword(k, v) for k, v in options.items()])


def _literal(value: Any) -> Node:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return ast.List([_literal(entry) for entry in value], ast.Load())
    if not isinstance(value, int | float | str) or value != value:
        raise unreadable(f"{show(value)} is neither a number nor text")
    negative = not isinstance(value, str) and value < 0
    return ast.UnaryOp(ast.USub(), ast.Constant(-value)) if negative else ast.Constant(value)


def _is_call(node: Node, function: str) -> bool:
    return isinstance(node, ast.Call) and name_of(node.func) == function and bool(node.args)


def _is_text(node: Node) -> bool:
    if isinstance(node, ast.Call) and _is_call(node, "np.where"):
        return any(map(_is_text, node.args[1:]))
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


class _SpecialOperators(ast.NodeTransformer):
    """`a @ r_modulo @ b` as `modulo(a, b)`. In R, %op% binds more tightly than * and /."""

    def visit_BinOp(self, node: ast.BinOp) -> Node:
        self.generic_visit(node)
        match node:
            case ast.BinOp(ast.BinOp(left, ast.MatMult(), ast.Name(name)), ast.MatMult(), right):
                name = name.removeprefix("r_")
                bare = left.col_offset == node.col_offset  # or it stands in parentheses
                if bare and isinstance(left, ast.BinOp) and type(left.op) in (ast.Mult, ast.Div):
                    left.right = _call(name, left.right, right)
                    return left
                return ast.copy_location(_call(name, left, right), node)
        return node


class Translator(ast.NodeTransformer):
    """A method `r_name` stands for R's function of that name, and has its arguments."""

    def __init__(self, table: Covariates) -> None:
        self.table = table
        self.variables: dict[str, set[str]] = {}  # by translated factor, the covariates it reads
        self._bound: set[str] = set()  # by a lambda or a comprehension

    def factor(self, tree: Node) -> str:
        for node in ast.walk(tree):
            if isinstance(node, ast.arg):
                self._bound.add(node.arg)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                self._bound.add(node.id)
        tree = self.visit(_SpecialOperators().visit(tree))
        if isinstance(tree, ast.Call) and _is_call(tree, "I") and _is_text(tree.args[0]):
            tree = tree.args[0]
        text = ast.unparse(_call("C", tree) if _is_text(tree) else tree)
        self.variables[text] = self._reads(tree)
        return text

    def _covariate(self, node: ast.AST) -> str | None:
        match node:
            case ast.Name(name) if name in self.table:
                return name
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return name
        return None

    def _reads(self, tree: Node) -> set[str]:
        callees = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
        names = (self._covariate(node) for node in ast.walk(tree) if node not in callees)
        return {name for name in names if name is not None}

    def _kind(self, node: Node) -> str:
        """NumPy's letter for a covariate's type; "" for anything else."""
        name = self._covariate(node)
        if name is None:
            return ""
        column = check_variables([name], self.table)[name]
        flags = column.dtype.kind == "O" and all(type(v) is bool for v in column[:100])
        return "b" if flags else column.dtype.kind

    def _value(self, node: Node) -> Any:
        names = tuple(self._reads(node))
        frame = as_frame(check_variables(names, self.table), names)
        try:
            return np.asarray(value_of(node, frame))
        except Exception as error:  # NumPy, pandas and formulaic each have their own
            raise unreadable(f"cannot evaluate {ast.unparse(node)}: {error}".rstrip(".")) from None

    def _numbers(self, node: Node) -> Any:
        values = self._value(node)
        if values.dtype.kind not in "biuf" or _is_call(node, "C"):
            raise unreadable(f"{ast.unparse(node)} must be numbers")
        return values.astype(np.float64)

    def _count(self, node: Node, most: int) -> int:
        value = self._numbers(node)
        if value.ndim or not 1 <= value <= most or value % 1:
            raise unreadable(f"{ast.unparse(node)} must be a whole number from 1 to {most:,}")
        return int(value)

    def _real(self, node: Node) -> Node:
        """In floating point, as R computes: integers overflow, and NumPy's True + True is True."""
        if _is_call(node, "C") or self._kind(node) in ("O", "U", "S"):
            hint = "Compare it, as in I(g == 'a'), or pass its numbers as a covariate"
            raise unreadable(f"{ast.unparse(node)} holds categories, not numbers", hint)
        match node:
            case ast.BinOp(_, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow()):
                return node
            case ast.Constant(int(value) | float(value)):
                return ast.Constant(float(value))
        number = self._truth(node) if self._kind(node) == "b" else node
        return ast.BinOp(ast.Constant(1.0), ast.Mult(), number)

    def _truth(self, node: Node) -> Node:
        if self._kind(node) == "b":  # which a prediction may give as 1, and a table as objects
            return ast.Compare(node, [ast.Eq()], [ast.Constant(True)])
        if isinstance(node, ast.Compare):
            return node
        return ast.Compare(self._real(node), [ast.NotEq()], [ast.Constant(0)])

    def _level(self, values: Node, wanted: Any) -> Any:
        """The value that is written `wanted`, or has it as its label; or None."""
        words = self.table._labels.get(self._covariate(values) or "", {})
        for level in factorize("formula", self._value(values))[1]:
            if str(plain_label(wanted)) in (str(plain_label(level)), words.get(level)):
                return level
        return None

    def _comparable(self, values: Node, constant: Node) -> Node:
        """R finds 2 equal to "2", where NumPy would find them unequal in every row."""
        kind = self._kind(values)
        if not isinstance(constant, ast.Constant) or kind in ("", "M", "m"):
            return constant
        if _is_text(constant) == (kind in "OUS"):
            return constant
        if (level := self._level(values, constant.value)) is None:
            raise unreadable(f"{ast.unparse(values)} is never {show(constant.value)}")
        return _literal(level)

    def visit_Name(self, node: ast.Name) -> Node:
        from formulaic.transforms import TRANSFORMS

        if node.id in self.table or node.id in self._bound:
            return node
        if node.id in _CONSTANTS:
            return ast.Constant(_CONSTANTS[node.id])
        if node.id in ("NA", "NaN", "NULL"):
            raise unreadable(f"{node.id} has no place in a formula", _INSTEAD["is_na"])
        if node.id not in TRANSFORMS and not hasattr(builtins, node.id):
            check_variables([node.id], self.table)
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> Node:
        operands = [self.visit(operand) for operand in node.values]
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        if not any(isinstance(k, ast.Constant) and type(k.value) is int for k in operands):
            if not all(map(self._reads, operands)):
                raise unreadable("each side of & and | must name a covariate")
            operands = [self._truth(operand) for operand in operands]  # else a mask of bits
        return reduce(lambda left, right: ast.BinOp(left, operator, right), operands)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Node:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return ast.Compare(self._truth(operand), [ast.Eq()], [ast.Constant(False)])
        return ast.UnaryOp(node.op, self._real(operand) if self._reads(operand) else operand)

    def visit_BinOp(self, node: ast.BinOp) -> Node:
        sides = left, right = self.visit(node.left), self.visit(node.right)
        if any(isinstance(side, ast.List) for side in sides):
            raise unreadable("there is no arithmetic on a list of values", "Write each one out")
        logical = [isinstance(side, ast.Compare) or self._kind(side) == "b" for side in sides]
        if isinstance(node.op, ast.Pow) and all(logical):  # Python's exclusive or
            return ast.Compare(self._truth(left), [ast.NotEq()], [self._truth(right)])
        # A method's result or a date may be anything, and is left to Python.
        methods = any(
            isinstance(side, ast.Call) and isinstance(side.func, ast.Attribute)
            for side in sides
            if not str(name_of(getattr(side, "func", side))).startswith("np.")
        )
        if methods or any(self._kind(side) in ("M", "m") or _is_text(side) for side in sides):
            return ast.BinOp(left, node.op, right)
        if isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Div | ast.Pow):
            left, right = (self._real(side) if self._reads(side) else side for side in sides)
        return ast.BinOp(left, node.op, right)

    def visit_Compare(self, node: ast.Compare) -> Node:
        self.generic_visit(node)
        if len(node.ops) > 1:
            raise unreadable("comparisons cannot be chained", "Write I(a < x & x < b)")
        left, right = node.left, node.comparators[0]
        if isinstance(node.ops[0], ast.In):
            return self.r_among(left, right)
        return ast.Compare(self._comparable(right, left), node.ops, [self._comparable(left, right)])

    def visit_Call(self, node: ast.Call) -> Node:
        from formulaic.transforms import TRANSFORMS

        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)  # type: ignore[return-value]
        name = node.func.id
        if name in _INSTEAD:
            raise unreadable(f"{name.replace('_', '.')}() is not a term here", _INSTEAD[name])
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(k) for k in node.keywords if k.arg != "na_rm"]
        options = {str(k.arg): k.value for k in node.keywords}
        if name in _ROW_BY_ROW or name in _STATISTICS:
            if len(node.args) != 1 or options:
                hint = f"Row by row, it is p{name}()" if name in ("min", "max") else None
                raise unreadable(f"{name}() takes one argument here", hint)
            if name in _ROW_BY_ROW:
                return _call(_ROW_BY_ROW[name], self._real(node.args[0]))
            return _literal(_STATISTICS[name](self._numbers(node.args[0])))
        if (method := getattr(self, f"r_{name}", None)) is not None:
            signature = inspect.signature(method)
            try:
                signature.bind(*node.args, **options)
            except TypeError as error:
                takes = ", ".join(k.strip("_").replace("_", ".") for k in signature.parameters)
                raise unreadable(f"{name}(): {error}", f"Here it takes {takes}") from None
            return method(*node.args, **options)  # type: ignore[no-any-return]
        if name not in TRANSFORMS and name != "offset" and not hasattr(builtins, name):
            raise unreadable(
                f"there is no function {name}() here",
                "Use one of NumPy's, such as np.sqrt(x), or pass the term as a covariate",
            )
        if name == "C" and len(node.args) > 1:
            self._name_the_reference(node.args[0], node.args[1])
        return node

    def _name_the_reference(self, values: Node, contrasts: Node) -> None:
        """`contr.treatment("Primary")`, where the level is a number with that label."""
        if isinstance(contrasts, ast.Call) and _is_text(next(iter(contrasts.args), contrasts)):
            contrasts.args[0] = self._comparable(values, contrasts.args[0])

    # Operators

    def r_modulo(self, x: Node, y: Node) -> Node:
        return ast.BinOp(self._real(x), ast.Mod(), y)

    def r_quotient(self, x: Node, y: Node) -> Node:
        return ast.BinOp(self._real(x), ast.FloorDiv(), y)

    def r_among(self, x: Node, table: Node) -> Node:
        listed = [_literal(value) for value in np.atleast_1d(self._value(table))]
        return _call("np.isin", x, ast.List([self._comparable(x, k) for k in listed], ast.Load()))

    # Lists of values

    def r_c(self, *values: Node) -> Node:
        if any(map(self._reads, values)):
            raise unreadable("c() lists values, not covariates", "For categories write factor(x)")
        return _literal([k for node in values for k in np.atleast_1d(self._value(node)).tolist()])

    def r_seq(self, from_: Node, to: Node, by: Node | None = None) -> Node:
        first, last = float(self._numbers(from_).flat[0]), float(self._numbers(to).flat[0])
        step = math.copysign(1, last - first) if by is None else float(self._numbers(by).flat[0])
        if not step or not 0 <= (last - first) / step < _MAX_SEQUENCE:
            raise unreadable(f"a sequence must have from 1 to {_MAX_SEQUENCE:,} values")
        values = first + step * np.arange(int((last - first) / step + 1e-10) + 1)
        return _literal([plain_label(value) for value in values.clip(*sorted((first, last)))])

    def r_quantile(self, x: Node, probs: Node | None = None) -> Node:
        at = np.linspace(0, 1, 5) if probs is None else self._numbers(probs)
        if not ((at >= 0) & (at <= 1)).all():
            raise unreadable("quantile() takes probabilities from 0 to 1")
        return _literal(np.quantile(self._numbers(x), at))

    # Numbers

    def r_log(self, x: Node, base: Node | None = None) -> Node:
        natural = _call("log", self._real(x))
        return natural if base is None else ast.BinOp(natural, ast.Div(), _call("log", base))

    def r_exp10(self, x: Node) -> Node:
        """Formulaic's own gives the tenth power."""
        return ast.BinOp(ast.Constant(10.0), ast.Pow(), self._real(x))

    def r_round(self, x: Node, digits: Node | None = None) -> Node:
        if digits is None:
            return _call("np.round", self._real(x))
        scale = _literal(10 ** self._numbers(digits))
        return ast.BinOp(_call("np.round", ast.BinOp(x, ast.Mult(), scale)), ast.Div(), scale)

    def r_pmin(self, x: Node, *others: Node) -> Node:
        return reduce(lambda a, b: _call("np.minimum", a, b), others, x)

    def r_pmax(self, x: Node, *others: Node) -> Node:
        return reduce(lambda a, b: _call("np.maximum", a, b), others, x)

    def r_ifelse(self, test: Node, yes: Node, no: Node) -> Node:
        return _call("np.where", self._truth(test), yes, no)

    def r_as_numeric(self, x: Node) -> Node:
        if self._covariate(x) in self.table._levels:  # R would give each level's position
            x = _call("C", x)
        return self._real(x)

    def r_as_integer(self, x: Node) -> Node:
        return _call("np.trunc", self.r_as_numeric(x))

    def r_as_logical(self, x: Node) -> Node:
        return self._truth(x)

    # Categories

    def r_factor(self, x: Node, levels: Node | None = None) -> ast.Call:
        if isinstance(x, ast.Call) and _is_call(x, "C"):
            if levels is None:
                return x
            x = x.args[0]
        if levels is None:
            return _call("C", x)
        found = [self._level(x, level) for level in np.atleast_1d(self._value(levels))]
        return _call("C", x, levels=_literal([level for level in found if level is not None]))

    def r_as_factor(self, x: Node) -> Node:
        return self.r_factor(x)

    def r_relevel(self, x: Node, ref: Node) -> Node:
        if not isinstance(ref, ast.Constant) or not _is_text(ref):
            hint = f"Give the level as text, as in ref={ast.unparse(ref)!r}"
            raise unreadable("relevel() would take a number for a position among the levels", hint)
        factor = self.r_factor(x)
        if (level := self._level(factor.args[0], ref.value)) is None:
            raise unreadable(f"{ast.unparse(factor.args[0])} has no level {show(ref.value)}")
        factor.args[1:] = [_call("contr.treatment", _literal(level))]
        return factor

    def r_cut(
        self,
        x: Node,
        breaks: Node,
        labels: Node | None = None,
        include_lowest: Node | None = None,
        right: Node | None = None,
    ) -> Node:
        lowest = include_lowest is not None and bool(self._numbers(include_lowest).all())
        closed = right is None or bool(self._numbers(right).all())
        ends = np.sort(self._numbers(breaks).ravel())
        if len(ends) == 1:  # so many equal parts, the outer two a little longer
            values = self._numbers(x)
            ends = np.linspace(
                values.min(), values.max(), self._count(breaks, MAX_COEFFICIENTS) + 1
            )
            ends[[0, -1]] += np.ptp(values) / 1000 * np.array([-1, 1])
        if len(ends) < 2 or not (ends[1:] > ends[:-1]).all():
            raise unreadable("the breaks of cut() must all differ")
        if labels is None:
            names = _interval_names(ends, closed, lowest)
        else:
            names = [str(plain_label(label)) for label in np.atleast_1d(self._value(labels))]
        if len(names) != len(ends) - 1:
            raise unreadable(f"cut() needs {len(ends) - 1} labels, or none")
        cut = _call("cut", self._real(x), *map(_literal, (ends, names, closed, lowest)))
        present = set(self._value(cut).tolist())
        return _call("C", cut, levels=_literal([k for k in dict.fromkeys(names) if k in present]))

    # Curves

    def r_poly(self, x: Node, degree: Node | None = None, raw: Node | None = None) -> Node:
        if degree is not None and self._reads(degree):
            raise unreadable("poly() takes one covariate here", "Write poly(a, 2) * poly(b, 2)")
        return _call("poly", self._real(x), **_given(degree=degree, raw=raw))

    def r_bs(self, x: Node, *arguments: Node, **options: Node) -> Node:
        if "intercept" in options:
            options["include_intercept"] = options.pop("intercept")
        if "Boundary_knots" in options:
            ends = self._boundary(options.pop("Boundary_knots"))
            options["lower_bound"], options["upper_bound"] = map(_literal, ends)
        if "knots" in options and not isinstance(options["knots"], ast.List):
            options["knots"] = _literal(np.sort(self._numbers(options["knots"]).ravel()))
        return _call("bs", x, *arguments, **options)

    def r_ns(
        self,
        x: Node,
        df: Node | None = None,
        knots: Node | None = None,
        Boundary_knots: Node | None = None,
    ) -> Node:
        """The curves of R's ns(), in the basis of formulaic's cr(), whose own knots differ."""
        values = self._numbers(x)
        least, most = self._boundary(Boundary_knots or _literal([values.min(), values.max()]))
        if knots is None:
            at = np.linspace(0, 1, 1 + (1 if df is None else self._count(df, MAX_COEFFICIENTS)))
            inner = np.quantile(values[(values >= least) & (values <= most)], at[1:-1])
        else:
            inner = np.sort(self._numbers(knots).ravel())
        if not (np.diff([least, *inner, most]) > 0).all():
            hint = "Ask for a smaller df, or give knots inside the range"
            raise unreadable("the knots of ns() must all differ, and lie inside its bounds", hint)
        if not len(inner):
            return self._real(x)
        options = {"knots": inner, "lower_bound": least, "upper_bound": most}
        return _call(
            "cr", x, **{k: _literal(v) for k, v in {**options, "constraints": "center"}.items()}
        )

    def _boundary(self, knots: Node) -> Any:
        ends = np.sort(self._numbers(knots).ravel())
        if len(ends) != 2:
            raise unreadable("Boundary.knots must be two numbers")
        return ends


def _given(**options: Node | None) -> dict[str, Node]:
    return {name: value for name, value in options.items() if value is not None}


def _interval_names(ends: Any, right: bool, lowest: bool) -> list[str]:
    """As R's cut() names them: (0,10], with no more digits than tell the breaks apart."""
    spelled = (
        [f"{end:.{digits}g}".replace("inf", "Inf") for end in ends] for digits in range(3, 18)
    )
    shown = next(texts for texts in spelled if len(set(texts)) == len(ends))
    opening = ["(" if right else "["] * (len(ends) - 1)
    closing = ["]" if right else ")"] * (len(ends) - 1)
    if lowest:
        opening[0], closing[-1] = "[", "]"
    parts = zip(opening, shown, shown[1:], closing, strict=False)
    return [f"{before}{low},{high}{after}" for before, low, high, after in parts]

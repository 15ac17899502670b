"""R's operators, as the NumPy expressions that mean the same."""

from __future__ import annotations

import ast
import builtins
import math
from functools import reduce
from typing import Any

import numpy as np

from .._base.columns import factorize, plain_label
from .._base.errors import DataError, show
from .._data.covariates import Covariates
from .expressions import name_of
from .frames import as_frame, value_of
from .variables import check_variables

Node = ast.expr

_CONSTANTS = {"TRUE": True, "T": True, "FALSE": False, "F": False, "Inf": math.inf, "pi": math.pi}
NO_MISSING = "A covariate may have no missing value: fill it in, or use subset()"


def unreadable(cause: str, hint: str | None = None) -> DataError:
    return DataError(cause, "formula", hint=hint)


def call(function: str, *arguments: Node, **options: Node) -> ast.Call:
    callee = ast.parse(function, mode="eval").body
    return ast.Call(callee, list(arguments), [ast.keyword(k, v) for k, v in options.items()])


def literal(value: Any) -> Node:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return ast.List([literal(entry) for entry in value], ast.Load())
    if not isinstance(value, int | float | str) or value != value:
        raise unreadable(f"{show(value)} is neither a number nor text")
    if not isinstance(value, str) and value < 0:
        return ast.UnaryOp(ast.USub(), ast.Constant(-value))
    return ast.Constant(value)


def is_call(node: Node, function: str) -> bool:
    return isinstance(node, ast.Call) and name_of(node.func) == function and bool(node.args)


def is_text(node: Node) -> bool:
    if isinstance(node, ast.Call) and is_call(node, "np.where"):
        return any(map(is_text, node.args[1:]))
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
                    left.right = call(name, left.right, right)
                    return left
                return ast.copy_location(call(name, left, right), node)
        return node


class Operators(ast.NodeTransformer):
    """Rewrites the syntax tree of one factor at a time, knowing the covariates' types."""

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
        if isinstance(tree, ast.Call) and is_call(tree, "I") and is_text(tree.args[0]):
            tree = tree.args[0]
        text = ast.unparse(call("C", tree) if is_text(tree) else tree)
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
        if values.dtype.kind not in "biuf" or is_call(node, "C"):
            raise unreadable(f"{ast.unparse(node)} must be numbers")
        return values.astype(np.float64)

    def _number(self, node: Node) -> float:
        values = self._numbers(node)
        if values.size != 1:
            raise unreadable(f"{ast.unparse(node)} must be one number")
        return float(values.item())

    def _count(self, node: Node, most: int) -> int:
        value = self._number(node)
        if not 1 <= value <= most or value % 1:
            raise unreadable(f"{ast.unparse(node)} must be a whole number from 1 to {most:,}")
        return int(value)

    def _real(self, node: Node) -> Node:
        """In floating point, as R computes: integers overflow, and NumPy's True + True is True."""
        if is_call(node, "C") or self._kind(node) in ("O", "U", "S"):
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
        if is_text(constant) == (kind in "OUS"):
            return constant
        if (level := self._level(values, constant.value)) is None:
            raise unreadable(f"{ast.unparse(values)} is never {show(constant.value)}")
        return literal(level)

    def visit_Name(self, node: ast.Name) -> Node:
        from formulaic.transforms import TRANSFORMS

        if node.id in self.table or node.id in self._bound:
            return node
        if node.id in _CONSTANTS:
            return ast.Constant(_CONSTANTS[node.id])
        if node.id in ("NA", "NaN", "NULL"):
            raise unreadable(f"{node.id} has no place in a formula", NO_MISSING)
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
        if methods or any(self._kind(side) in ("M", "m") or is_text(side) for side in sides):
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

    def r_modulo(self, x: Node, y: Node) -> Node:
        return ast.BinOp(self._real(x), ast.Mod(), y)

    def r_quotient(self, x: Node, y: Node) -> Node:
        return ast.BinOp(self._real(x), ast.FloorDiv(), y)

    def r_among(self, x: Node, table: Node) -> Node:
        listed = [literal(value) for value in np.atleast_1d(self._value(table))]
        return call("np.isin", x, ast.List([self._comparable(x, k) for k in listed], ast.Load()))

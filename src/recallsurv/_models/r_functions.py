"""R's functions, as the NumPy and formulaic expressions that mean the same.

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

from .._base.columns import plain_label
from .._base.errors import show
from .._base.limits import MAX_COEFFICIENTS
from .r_operators import NO_MISSING, Node, Operators, call, is_call, is_text, literal, unreadable

_ROW_BY_ROW = {
    **{k: f"np.{k}" for k in ("sqrt", "log1p", "expm1", "floor", "sign", "trunc")},
    **{k: f"np.{k}" for k in ("sin", "cos", "tan", "tanh")},
    **{"ceiling": "np.ceil", "atan": "np.arctan", "asinh": "np.arcsinh", "exp": "exp"},
}
_STATISTICS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("mean", "median", "min", "max")},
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
    "is_na": NO_MISSING,
}
_MAX_SEQUENCE = 10_000


def is_r_function(name: str) -> bool:
    return name in _INSTEAD or hasattr(Translator, f"r_{name}")


class Translator(Operators):
    """A method `r_name` stands for R's function of that name, and has its arguments."""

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
                return call(_ROW_BY_ROW[name], self._real(node.args[0]))
            return literal(_STATISTICS[name](self._numbers(node.args[0])))
        if (method := getattr(self, f"r_{name}", None)) is not None:
            signature = inspect.signature(method)
            try:
                signature.bind(*node.args, **options)
            except TypeError as error:
                takes = ", ".join(k.strip("_").replace("_", ".") for k in signature.parameters)
                raise unreadable(f"{name}(): {error}", f"Here it takes {takes}") from None
            return method(*node.args, **options)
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
        if isinstance(contrasts, ast.Call) and is_text(next(iter(contrasts.args), contrasts)):
            contrasts.args[0] = self._comparable(values, contrasts.args[0])

    # Lists of values

    def r_c(self, *values: Node) -> Node:
        if any(map(self._reads, values)):
            raise unreadable("c() lists values, not covariates", "For categories write factor(x)")
        return literal([k for node in values for k in np.atleast_1d(self._value(node)).tolist()])

    def r_seq(self, from_: Node, to: Node, by: Node | None = None) -> Node:
        first, last = self._number(from_), self._number(to)
        step = math.copysign(1, last - first) if by is None else self._number(by)
        if not step or not 0 <= (last - first) / step < _MAX_SEQUENCE:
            raise unreadable(f"a sequence must have from 1 to {_MAX_SEQUENCE:,} values")
        values = first + step * np.arange(int((last - first) / step + 1e-10) + 1)
        return literal(
            [plain_label(value) for value in values.clip(min(first, last), max(first, last))]
        )

    def r_quantile(self, x: Node, probs: Node | None = None) -> Node:
        at = np.linspace(0, 1, 5) if probs is None else self._numbers(probs)
        if not ((at >= 0) & (at <= 1)).all():
            raise unreadable("quantile() takes probabilities from 0 to 1")
        return literal(np.quantile(self._numbers(x), at))

    # Numbers

    def r_log(self, x: Node, base: Node | None = None) -> Node:
        natural = call("log", self._real(x))
        return natural if base is None else ast.BinOp(natural, ast.Div(), call("log", base))

    def r_exp10(self, x: Node) -> Node:
        """Formulaic's own gives the tenth power."""
        return ast.BinOp(ast.Constant(10.0), ast.Pow(), self._real(x))

    def r_round(self, x: Node, digits: Node | None = None) -> Node:
        if digits is None:
            return call("np.round", self._real(x))
        scale = literal(10 ** self._numbers(digits))
        return ast.BinOp(call("np.round", ast.BinOp(x, ast.Mult(), scale)), ast.Div(), scale)

    def r_pmin(self, x: Node, *others: Node) -> Node:
        return reduce(lambda a, b: call("np.minimum", a, b), others, x)

    def r_pmax(self, x: Node, *others: Node) -> Node:
        return reduce(lambda a, b: call("np.maximum", a, b), others, x)

    def r_ifelse(self, test: Node, yes: Node, no: Node) -> Node:
        return call("np.where", self._truth(test), yes, no)

    def r_as_numeric(self, x: Node) -> Node:
        if self._covariate(x) in self.table._levels:  # R would give each level's position
            x = call("C", x)
        return self._real(x)

    def r_as_integer(self, x: Node) -> Node:
        return call("np.trunc", self.r_as_numeric(x))

    def r_as_logical(self, x: Node) -> Node:
        return self._truth(x)

    # Categories

    def r_factor(self, x: Node, levels: Node | None = None) -> ast.Call:
        if isinstance(x, ast.Call) and is_call(x, "C"):
            if levels is None:
                return x
            x = x.args[0]
        if levels is None:
            return call("C", x)
        found = [self._level(x, level) for level in np.atleast_1d(self._value(levels))]
        return call("C", x, levels=literal([level for level in found if level is not None]))

    def r_as_factor(self, x: Node) -> Node:
        return self.r_factor(x)

    r_as_character = r_as_factor

    def r_relevel(self, x: Node, ref: Node) -> Node:
        if not isinstance(ref, ast.Constant) or not is_text(ref):
            hint = f"Give the level as text, as in ref={ast.unparse(ref)!r}"
            raise unreadable("relevel() would take a number for a position among the levels", hint)
        factor = self.r_factor(x)
        if (level := self._level(factor.args[0], ref.value)) is None:
            raise unreadable(f"{ast.unparse(factor.args[0])} has no level {show(ref.value)}")
        factor.args[1:] = [call("contr.treatment", literal(level))]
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
        cut = call("cut", self._real(x), *map(literal, (ends, names, closed, lowest)))
        present = set(self._value(cut).tolist())
        return call("C", cut, levels=literal([k for k in dict.fromkeys(names) if k in present]))

    # Curves

    def r_poly(self, x: Node, degree: Node | None = None, raw: Node | None = None) -> Node:
        if degree is not None and self._reads(degree):
            raise unreadable("poly() takes one covariate here", "Write poly(a, 2) * poly(b, 2)")
        given = {"degree": degree, "raw": raw}
        return call("poly", self._real(x), **{k: v for k, v in given.items() if v is not None})

    def r_bs(self, x: Node, *arguments: Node, **options: Node) -> Node:
        if "intercept" in options:
            options["include_intercept"] = options.pop("intercept")
        if "Boundary_knots" in options:
            ends = self._boundary(options.pop("Boundary_knots"))
            options["lower_bound"], options["upper_bound"] = map(literal, ends)
        if "knots" in options and not isinstance(options["knots"], ast.List):
            options["knots"] = literal(np.sort(self._numbers(options["knots"]).ravel()))
        return call("bs", x, *arguments, **options)

    def r_ns(
        self,
        x: Node,
        df: Node | None = None,
        knots: Node | None = None,
        Boundary_knots: Node | None = None,
    ) -> Node:
        """The curves of R's ns(), in the basis of formulaic's cr(), whose own knots differ."""
        values = self._numbers(x)
        least, most = self._boundary(Boundary_knots or literal([values.min(), values.max()]))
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
        return call(
            "cr", x, **{k: literal(v) for k, v in {**options, "constraints": "center"}.items()}
        )

    def _boundary(self, knots: Node) -> Any:
        ends = np.sort(self._numbers(knots).ravel())
        if len(ends) != 2:
            raise unreadable("Boundary.knots must be two numbers")
        return ends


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

"""Estimates with their covariance: errors, limits, the delta method and Wald's test."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import critical_value
from .._base.columns import Bools, Floats
from .._base.report import Table
from .._models.parameter import Parameter
from .hypotheses import TestResult, wald_result

_LARGEST_LOG = math.log(sys.float_info.max)
# A step of a central difference, in units, and the least that rounding leaves room for.
_STEP, _LEAST_STEP = 1e-4, 1e-12
_ROUNDING = 1e-15  # a pivot this small, beside its variance, is 0

# Another maximum of the likelihood: its point, its covariance, and twice the log-likelihood lost.
Maximum = tuple[Floats, Floats, float]


class Interval(NamedTuple):
    """Two limits, such as those of a confidence interval. It is a named tuple `(low, high)`.

    Attributes
    ----------
    low, high : float or ndarray
        The lower and the upper limit.

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
    >>> low, high = fit.quantile_ci(0.5)
    >>> print(f"{low:.2f} to {high:.2f}")
    11.52 to 11.70
    """

    low: Any
    high: Any


class Row(NamedTuple):
    """One line of a table of estimates."""

    estimate: float
    stderr: float
    low: float
    high: float


def hull(intervals: Iterable[Sequence[Any]]) -> Interval:
    """The least interval that holds them all. Each limit is NaN only where the first one's is."""
    (low, high), *others = intervals
    for other in others:
        low, high = (
            np.where(other[0] < low, other[0], low),
            np.where(other[1] > high, other[1], high),
        )
    return Interval(*map(scalar_or_array, (low, high)))


def scalar_or_array(values: Any) -> Any:
    """A float where the argument was a single number."""
    return float(values) if np.ndim(values) == 0 else values


def estimates_table(caption: str, rows: Mapping[str, Row]) -> Table:
    return Table(caption, ["", *Row._fields], [(name, *row) for name, row in rows.items()])


def gradient(
    function: Callable[[list[Any]], Any], point: Sequence[Any], units: Sequence[Any] | None = None
) -> tuple[Floats, list[Any]]:
    """The value of a smooth function, and its gradient by central differences.

    Each entry of `point` may be an array. `units` are changes in them over which the function is
    near to linear. A derivative is taken as 0 for a unit of 0, and where the value is infinite.
    """
    with np.errstate(all="ignore"):
        value, partials = np.asarray(function(list(point))), list[Any]()
        for i, entry in enumerate(point):
            unit = 0.1 if units is None else units[i]
            if not np.any(unit):
                partials.append(0.0)
                continue
            step = np.maximum(_STEP * np.minimum(unit, 1 + np.abs(entry)), 1e-300)
            step = np.maximum(step, _LEAST_STEP * np.abs(entry))
            ends = entry + step, entry - step
            above, below = (function([*point[:i], end, *point[i + 1 :]]) for end in ends)
            partial = (above - below) / (ends[0] - ends[1])
            partials.append(np.where(np.isinf(value) | np.isinf(entry), 0, partial))
        return value, partials


def delta_method(
    function: Callable[[list[Any]], Any], point: Sequence[Any], covariance: Floats
) -> tuple[Floats, Floats]:
    """A function of estimates, and its standard error. `covariance[i, j]` may be an array too."""
    # The derivatives are along the columns of a Cholesky factor. A spline's coefficients can be so
    # correlated that a step in one alone leaves the range in which the function is linear.
    rest, variance = np.array(covariance, dtype=np.float64), np.zeros(())
    with np.errstate(all="ignore"):
        value = np.asarray(function(list(point)))
        for j, entry in enumerate(point):
            pivot = rest[j, j]
            free = ~(pivot <= _ROUNDING * covariance[j, j]) & ~np.isinf(entry)
            if not free.any():
                continue
            column = np.where(free, rest[j] / np.sqrt(pivot), 0)
            rest -= column[:, None] * column
            size = np.minimum(_STEP * column[j], _STEP * (1 + np.abs(entry)))
            step = np.where(
                free,
                ((entry + np.maximum(size, _LEAST_STEP * np.abs(entry))) - entry) / column[j],
                1,
            )
            above, below = (
                function(
                    [
                        *point[:j],
                        *(x + side * step * c for x, c in zip(point[j:], column[j:], strict=True)),
                    ]
                )
                for side in (1, -1)
            )
            variance = (
                variance + np.where(np.isinf(value), 0 * step, (above - below) / (2 * step)) ** 2
            )
        return value, np.sqrt(variance + np.zeros(value.shape))


@dataclass(frozen=True)
class Estimates:
    """A vector of estimates. Reported values are `Parameter`s of it.

    Attributes
    ----------
    unidentified : the entries without an estimate, which `point` holds as the fit left them.
    df : the degrees of freedom of a design, for t and F in place of the normal and chi-square.
    others : other maxima of the likelihood, which limits hold too.
    """

    point: Floats
    covariance: Floats
    unidentified: Bools
    df: float = math.inf
    others: tuple[Maximum, ...] = ()

    def maxima(self, level: float) -> list[tuple[Estimates, float]]:
        """Those within the likelihood-ratio cut-off, the best first, each with the number of
        standard errors by which its quadratic approximation reaches that cut-off."""
        critical = critical_value(level, self.df)
        return [(self, critical)] + [
            (replace(self, point=point, covariance=covariance), math.sqrt(critical**2 - lost))
            for point, covariance, lost in self.others
            if lost < critical**2
        ]

    def estimate(self, parameter: Parameter) -> tuple[float, float]:
        """With its error, which is NaN on a bound. NumPy would take longer than a small fit."""
        _, i, power = parameter
        if self.unidentified[i]:
            return math.nan, math.nan
        entry, variance = self.point.item(i), self.covariance.item(i, i)
        stderr = math.sqrt(variance) if variance > 0 else math.nan
        if not power:
            return entry, stderr
        value = math.inf if power * entry > _LARGEST_LOG else math.exp(power * entry)
        return value, abs(power) * value * stderr

    def values(self, parameters: Sequence[Parameter]) -> dict[str, float]:
        return {p.name: self.estimate(p)[0] for p in parameters}

    def errors(self, parameters: Sequence[Parameter]) -> dict[str, float]:
        return {p.name: self.estimate(p)[1] for p in parameters}

    def rows(self, parameters: Sequence[Parameter], level: float) -> dict[str, Row]:
        """Limits are set on the scale of the entry."""
        maxima, rows = self.maxima(level), {}
        for p in parameters:
            found = [(*m.estimate(p._replace(power=0)), critical) for m, critical in maxima]
            limits = hull(
                (x - critical * error, x + critical * error) for x, error, critical in found
            )
            rows[p.name] = Row(*self.estimate(p), *np.sort(p.of(np.array(limits))).tolist())
        return rows

    def columns(self, parameters: Sequence[Parameter], level: float) -> dict[str, Floats]:
        """The estimates, their errors and limits, and the p-values of their being 0."""
        from scipy.special import ndtr, stdtr

        rows = list(self.rows(parameters, level).values())
        coef, stderr, low, high = np.array(rows).reshape(-1, 4).T
        z = -np.abs(coef / stderr)
        tail = ndtr(z) if self.df == math.inf else stdtr(self.df, z)
        return {"coef": coef, "stderr": stderr, "low": low, "high": high, "p_value": 2 * tail}

    def tested(self, caption: str, parameters: Sequence[Parameter], level: float) -> Table:
        names, columns = [p.name for p in parameters], self.columns(parameters, level).values()
        return Table(caption, ["", *Row._fields, "p"], list(zip(names, *columns, strict=True)))

    def part(self, at: slice) -> Estimates:
        others = tuple((point[at], matrix[at, at], lost) for point, matrix, lost in self.others)
        return Estimates(
            self.point[at], self.covariance[at, at], self.unidentified[at], self.df, others
        )

    def limits(self, parameters: Sequence[Parameter], level: float) -> dict[str, Interval]:
        return {name: Interval(*row[2:]) for name, row in self.rows(parameters, level).items()}

    def cov(self, parameters: Sequence[Parameter]) -> Floats:
        at = [p.index for p in parameters]
        partials = np.array([p.derivative(self.point[p.index]) for p in parameters])
        return self.covariance[np.ix_(at, at)] * np.outer(partials, partials)

    def wald_test(self, parameters: Sequence[Parameter]) -> TestResult:
        """That the entries of these parameters are all 0."""
        values, stderr = np.array([self.estimate(p._replace(power=0)) for p in parameters]).T
        at, statistic = [p.index for p in parameters], np.nan
        if np.isfinite(stderr).all():
            correlation = self.covariance[np.ix_(at, at)] / np.outer(stderr, stderr)
            if np.linalg.eigvalsh(correlation)[0] < 1e-10 or len(at) > self.df:
                raise ValueError(
                    "the design has too few clusters to test so many coefficients at once"
                )
            statistic = float((values / stderr) @ np.linalg.solve(correlation, values / stderr))
        name = f"Wald test of {', '.join(p.name for p in parameters)}"
        return wald_result(name, statistic, len(at), self.df)

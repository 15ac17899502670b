"""Royston and Parmar's splines in log time (2002, Statistics in Medicine)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import one_of, whole_number
from ..._base.columns import Floats, as_floats
from ..._base.errors import DataError
from ..._base.frozen import Frozen
from ..parameter import Parameter
from .family import Family, Theta
from .laws import EXTREME, LOGISTIC, NORMAL, Law

MAX_DF = 12  # the kernel's kMostKnots is one more

# By scale, in the kernel's order: the law, what covariates shift, and the families of one degree.
_SCALES = {
    "hazard": (EXTREME, "log hazard", ("weibull", "exponential")),
    "odds": (LOGISTIC, "log odds", ("loglogistic",)),
    "normal": (NORMAL, "probit", ("lognormal",)),
}


class Spline(Frozen):
    """A flexible family for `fit_parametric`: a smooth curve that follows the data's own shape.

    It is a natural cubic spline in log time that never decreases (Royston and Parmar 2002,
    Statistics in Medicine). The arguments can be read back under the same names.

    Parameters
    ----------
    knots : array_like, optional
        Increasing times at which the curve joins its cubics, the outer two included. By default
        they come from the data.
    df : int, default 4
        The degrees of freedom, one fewer than the knots. More give a more flexible curve. Data
        too coarse to identify so many get fewer. With `knots` it is not used.
    scale : {"hazard", "odds", "normal"}, default "hazard"
        What the spline is: the log cumulative hazard, the log odds of having had the event, or its
        probit. With `df=1` these are the Weibull, loglogistic and lognormal families.

    Examples
    --------
    >>> import recallsurv as rs
    >>> survey = rs.datasets.example()  # simulated
    >>> print(round(rs.fit_parametric(survey, rs.Spline(df=3, scale="odds")).median(), 1))
    11.6
    """

    knots: Floats | None
    df: int
    scale: str

    def __init__(
        self, knots: ArrayLike | None = None, *, df: int = 4, scale: str = "hazard"
    ) -> None:
        df, times = whole_number("df", df, most=MAX_DF), None
        if knots is not None:
            times = as_floats("knots", knots).copy()
            if not 2 <= len(times) <= MAX_DF + 1:
                raise DataError(f"a spline has 2 to {MAX_DF + 1}, not {len(times):,}", "knots")
            if not (
                np.isfinite(times).all()
                and times[0] > 0
                and (times[1:] > times[:-1] * (1 + 1e-9)).all()
            ):
                raise DataError(f"must be increasing times above 0, not {times.tolist()}", "knots")
            df = len(times) - 1
        self._set(knots=times, df=df, scale=one_of("scale", scale, _SCALES))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        first = f"df={self.df}" if self.knots is None else f"knots={self.knots.tolist()}"
        return f"Spline({first}, scale={self.scale!r})"


@dataclass(frozen=True)
class SplineFamily(Family):
    """The standard variable is gamma0 + gamma1 x + the sum of gamma(j + 1) v_j, for x = log t.

    With the logs k of the knots, v_j = (x - k_j)+^3 - a (x - k_min)+^3 - (1 - a) (x - k_max)+^3,
    and a = (k_max - k_j) / (k_max - k_min).
    """

    knots: tuple[float, ...]
    scale: str

    @classmethod
    def of(cls, knots: Floats, scale: str) -> SplineFamily:
        parameters = tuple(Parameter(f"gamma{j}", j) for j in range(len(knots)))
        return cls("spline", parameters, tuple(knots.tolist()), scale)

    @property
    def title(self) -> str:
        return f"Spline ({self.scale} scale)"

    @property
    def shapes(self) -> dict[str, float]:
        return {p.name: np.nan for p in self.parameters[1:]}

    @property
    def effect(self) -> str:
        return _SCALES[self.scale][1]

    @property
    def link(self) -> Law:
        return _SCALES[self.scale][0]

    def constants(self) -> list[float]:
        return [list(_SCALES).index(self.scale), *np.log(self.knots)]

    def settings(self) -> dict[str, Any]:
        return {"knots": self.knots, "scale": self.scale}

    def from_kernel(self) -> Floats:
        """The kernel has the value at the middle knot, and the rise from each knot to the next."""
        x = np.log(self.knots)
        values = np.array([self._curve(x, unit)[0] for unit in np.eye(len(x))]).T
        matrix = np.linalg.inv(np.vstack([values[(len(x) - 1) // 2], np.diff(values, axis=0)]))
        matrix[:, 0] = np.eye(len(x))[0]
        return matrix

    def _curve(self, x: Floats, theta: Any) -> tuple[Floats, Floats]:
        """The spline and its slope. Past the last knot it is a line, where cubes would cancel."""
        first, *inner, last = np.log(self.knots)
        within = np.clip(x, first, last)
        value, slope = theta[0] + theta[1] * within, theta[1] + 0 * within
        for knot, gamma in zip(inner, theta[2:], strict=True):
            weight, past, start = (
                (last - knot) / (last - first),
                np.maximum(within - knot, 0),
                within - first,
            )
            value = value + gamma * (past**3 - weight * start**3)
            slope = slope + 3 * gamma * (past**2 - weight * start**2)
        slope = np.maximum(slope, 1e-300)
        return value + slope * (x - within), slope

    def standardize(self, t: Floats, theta: Theta) -> Floats:
        return self._curve(self.position(t), theta)[0]

    def log_slope(self, t: Floats, theta: Theta) -> Floats:
        return np.log(self._curve(self.position(t), theta)[1] / t)

    def time(self, z: Floats, theta: Theta) -> Floats:
        """Newton's method within a bracket, and then along either line beyond the knots."""
        ends = np.log([self.knots[0], self.knots[-1]])
        (least, early), (most, late) = (self._curve(end, theta) for end in ends)
        target = np.minimum(np.maximum(z, least), most)
        low, high = (np.full(np.shape(target), end) for end in ends)
        x = low + (high - low) * (target - least) / (most - least)
        for _ in range(60):
            value, slope = self._curve(x, theta)
            low, high = np.where(value <= target, x, low), np.where(value >= target, x, high)
            step = (target - value) / slope
            if not (np.abs(step) > 1e-13 * (1 + np.abs(x))).any():
                break
            x = np.where((low <= x + step) & (x + step <= high), x + step, (low + high) / 2)
        return np.exp(x + np.minimum(z - least, 0) / early + np.maximum(z - most, 0) / late)

    def mean(self, theta: Theta) -> Floats | None:
        """On the odds scale the tail is a power of time, which may be too heavy to have a mean."""
        heavy = self._curve(np.log(self.knots[-1]), theta)[1] <= 1
        return np.inf + 0 * theta[0] if self.scale == "odds" and np.all(heavy) else None

    def contains(self, other: Family) -> bool:
        if not isinstance(other, SplineFamily):
            return other.name in _SCALES[self.scale][2]
        return other.scale == self.scale and (
            len(other.knots) == 2 or set(other.knots) <= set(self.knots)
        )

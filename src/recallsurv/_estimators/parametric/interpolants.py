"""A family as two increasing functions of one variable, which is all that a kernel needs to invert
its curves: from time to the standard variable, and from that to the log cumulative hazard."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..._base.columns import Floats
from ..._models.families.family import Family, Theta
from ..._models.families.laws import Law

# The nodes, and along a last axis the values and derivatives there, of a piecewise cubic that is
# linear beyond its ends.
Interpolant = tuple[Floats, Floats, Floats]

_TOLERANCE = 1e-9
_MOST_NODES = 4096
_LEAST_TAIL = 1e-290


def tabulate(function: Callable[[Floats], tuple[Floats, Floats]], x: Floats) -> Interpolant:
    """Each stretch between the nodes `x` is halved until Hermite's cubic fits at its middle."""
    with np.errstate(all="ignore"):
        while True:
            fine = np.repeat(x, 2)[:-1]
            fine[1::2] += np.diff(x) / 2
            y, slope = np.broadcast_arrays(*function(fine))
            width, (a, middle, b) = np.diff(x), (y[..., :-1:2], y[..., 1::2], y[..., 2::2])
            first, second, third = slope[..., :-1:2], slope[..., 1::2], slope[..., 2::2]
            error = np.abs((a + b) / 2 + width * (first - third) / 8 - middle)
            error += np.abs(1.5 * (b - a) - width * ((first + third) / 4 + second)) / 8
            rough = (error > _TOLERANCE * (1 + np.abs(middle))).reshape(-1, len(width)).any(axis=0)
            if not rough.any() or len(x) >= _MOST_NODES:
                break
            x = np.sort(np.append(x, fine[1::2][rough]))
    line = len(x) == 2 and (np.abs(first - third) <= 1e-12 * first).all()
    kept = slice(1, 2) if line else slice(None, None, 2)
    return fine[kept], y[..., kept], slope[..., kept]


def of_time(family: Family, theta: Theta, first: float, last: float) -> Interpolant:
    """The standard variable by `Family.position`, for data between those two positions."""

    def standardized(x: Floats) -> tuple[Floats, Floats]:
        t = family.from_position(x)
        return family.standardize(t, theta), np.exp(
            family.log_slope(t, theta) + family.positive * x
        )

    before, after = (25, 12) if family.positive else (last - first + 1,) * 2
    knots = np.log(family.settings().get("knots", ()))
    return tabulate(standardized, np.unique([first - before, last + after, *knots]))


@lru_cache(maxsize=8)
def of_law(law: Law) -> Interpolant:
    """The log cumulative hazard by the standard variable, as far as neither tail underflows."""

    def log_cumulative(z: Floats) -> tuple[Floats, Floats]:
        below = law.cdf(z)
        value = np.log(np.where(below < 0.5, -np.log1p(-below), -np.log(law.sf(z))))
        return value, np.exp(law.log_hazard(z) - value)

    z = np.sinh(np.linspace(-12, 12, 193))
    with np.errstate(all="ignore"):
        z = z[np.minimum(law.cdf(z), law.sf(z)) > _LEAST_TAIL]
    return tabulate(log_cumulative, z[[0, -1]])

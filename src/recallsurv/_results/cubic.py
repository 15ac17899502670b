"""A monotone cubic through the cdf at the ends of equal cells.

Straight lines between whole years bias a quantile or a mean by an amount that does not shrink as
the sample grows. Within a run of adjacent cells of one width, such as years of age, the cdf is
therefore a cubic in each cell. The density at an end comes from a central difference, over up to
four cells on each side, and is limited so that the cubic rises (Hyman 1983, SIAM J. Sci. Stat.
Comput.). The outer cells of a run are quadratics, and a cell on its own is straight.

csrc/bootstrap/cubic.cpp does the same for each resample.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._base.columns import Floats

_PARTS = 16  # straight pieces for each cubic, which leave 1/256 of the bias
_LEAST_MASS = 0.002  # a lighter cell stays whole, which bounds the number of pieces
_SAME = 1e-3  # relative to a width, as for a grid of whole units
# The weights of the first, second, ... mass on either side, in differences of order 2, 4, 6 and 8.
_WEIGHTS = (
    np.array([[420, 0, 0, 0], [490, -70, 0, 0], [518, -112, 14, 0], [533, -139, 29, -3]]) / 840
)


def subdivide(
    lower: Floats, upper: Floats, mass: Floats
) -> tuple[Floats, Floats, NDArray[np.intp], Floats] | None:
    """The ends of finer cells, the cell that each is part of, and the fraction of that cell's mass
    which lies up to its end. None if every cell stays whole."""
    with np.errstate(invalid="ignore", over="ignore"):
        width = upper - lower
        apart = np.maximum(np.abs(lower[1:] - upper[:-1]), np.abs(np.diff(width)))
        joined = np.pad(apart < _SAME * np.minimum(width[1:], width[:-1]), 4)
    has_left, has_right = joined[3:-4], joined[4:-3]
    divided = (has_left | has_right) & (mass >= _LEAST_MASS)
    if not divided.any():
        return None
    # Rows are the n + 1 ends, and columns the distances from them.
    end, away, padded = np.arange(len(mass) + 1)[:, None] + 3, np.arange(4), np.pad(mass, 4)
    reach = np.cumprod(joined[end - away] & joined[end + away], axis=1).sum(axis=1)
    before, after = padded[end - away], padded[end + away + 1]
    density = (_WEIGHTS[reach - 1] * (before + after)).sum(axis=1)
    density = np.clip(density, 0, 3 * np.minimum(before[:, 0], after[:, 0]))
    left, right = (ends / np.maximum(mass, _LEAST_MASS) for ends in (density[:-1], density[1:]))
    left = np.where(has_left, left, np.maximum(2 - right, 0))
    right = np.where(has_right, right, np.maximum(2 - left, 0))

    parts = np.where(divided, _PARTS, 1)
    cell = np.repeat(np.arange(len(mass)), parts)
    x = (np.arange(len(cell)) + 1 - (np.cumsum(parts) - parts)[cell]) / parts[cell]
    fraction = x * x * (3 - 2 * x) + x * (1 - x) * (left[cell] * (1 - x) - right[cell] * x)
    with np.errstate(invalid="ignore"):
        ends = np.where(x < 1, lower[cell] + x * width[cell], upper[cell])
    starts = np.where(np.diff(cell, prepend=-1), lower[cell], np.roll(ends, 1))
    return starts, ends, cell, fraction

"""The default knots of a spline."""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._base.columns import Floats
from ..._base.errors import DataError
from ..._data.sample import Sample

_GRID = 96
_OUTER = 0.003  # the proportion of the events beyond each outer knot
_CHUNK = 2**16
_OPTIONS = (1e-5, 200, False)
_LEAST_MASS = 1e-4  # a cell of Turnbull's estimate with less is within its tolerance of empty
_DATED_FOR_MORE = (2000, 200_000)
_CLOSEST = 1e-8  # of two knots, in log time


def default_df(data: Sample) -> int:
    """For the family "spline". With these, the spline's own error in the quartiles of a skewed age
    at marriage stays under about a third of a standard error."""
    if data._people < _DATED_FOR_MORE[0]:
        return 4
    (lower, upper), weights = data._rows.windows(), data._weights()
    counts = data.counts if weights is None else data.counts * (weights > 0)
    dated = counts @ ((lower > 0) & (upper < np.inf))
    # A status says about a tenth as much of the shape as a date.
    return (4, 6, 10)[np.searchsorted(_DATED_FOR_MORE, 0.9 * dated + 0.1 * data._people, "right")]


def default_knots(data: Sample, df: int) -> Floats:
    """At most `df + 1` quantiles of the events, from Turnbull's estimate on a grid of log time.

    The grid makes this quick on any number of rows, and free of their order and unit. Where the
    events cover too little of it, it is laid again over them alone.
    """
    lower, upper = data._rows.windows()
    weights = data._weights()
    if weights is not None and not weights.all():
        lower, upper, weights = (column[weights > 0] for column in (lower, upper, weights))
    with np.errstate(divide="ignore"):
        ends = np.log(np.maximum(lower, 0)), np.log(np.maximum(upper, 0))
    low = min(np.where(end > -np.inf, end, np.inf).min() for end in ends)
    high = max(np.where(end < np.inf, end, -np.inf).max() for end in ends)
    if not high - low > 1e-12:
        return _in_time(np.array([-1.0, 1.0]) + (low if np.isfinite(low) else 0))
    whole = np.array([low, max(high, low + _CLOSEST)])
    for _ in range(4):
        step = (high - low) / _GRID
        knots = low + step * _place(*_turnbull(ends, weights, low, step), df)
        margin = knots[-1] - knots[0] + step
        if margin > _GRID * step / 4 or margin < 1e-4:
            break
        low, high = max(low, knots[0] - margin), min(high, knots[-1] + margin)
    # Two knots give the same line wherever they are, and far apart they lose least to rounding.
    return _in_time(knots if len(knots) > 2 and np.diff(knots).min() > _CLOSEST else whole)


def _in_time(logs: Floats) -> Floats:
    if np.abs(logs).max() > 700:
        raise DataError("the times are too extreme to place a spline's knots among them")
    return np.exp(logs)


def _turnbull(
    ends: tuple[Floats, Floats], weights: Floats | None, low: float, step: float
) -> tuple[Floats, Floats, Floats]:
    """The start, end and mass of each cell that has any, in steps from `low`.

    Node -1 stands for all before the grid, and the last for all after.
    """
    size = _GRID + 3
    counts = np.zeros(size * size)
    for first in range(0, len(ends[0]), _CHUNK):
        rows = slice(first, first + _CHUNK)
        a, b = (
            np.clip(end[rows] / step + (1.501 - low / step), 0, size - 1).astype(np.intp)
            for end in ends
        )
        counts += np.bincount(a * size + b, None if weights is None else weights[rows], len(counts))
    pairs = np.flatnonzero(counts)
    a, b = np.divmod(pairs, size)
    # Windows that touch must not overlap, or all the mass would go to the ends that they share.
    half = 0.5 * (a == b)
    windows = _core.Rows({"lower": a - 1.0 - half, "upper": b - 1.0 + half})
    found = _core.fit_npmle(
        windows, counts[pairs], _core.RecallTable(), _core.NpmleOptions(*_OPTIONS), 1
    )
    kept = found["mass"] > _LEAST_MASS
    return found["lower"][kept], found["upper"][kept], found["mass"][kept]


def _place(start: Floats, end: Floats, mass: Floats, df: int) -> Floats:
    """Knots among these cells."""
    inside = (start > -1) & (end < _GRID + 1)
    # The data give the cdf between each two cells, and so identify as many parameters.
    df = max(min(df, len(mass) - 2), 1)
    if not inside.any():
        return np.array([0.0, _GRID])
    below = np.cumsum(np.append(0, mass[inside])) / mass[inside].sum()
    cdf = np.repeat(below, 2)[1:-1], np.column_stack([start, end])[inside].ravel()
    # Chebyshev's points: evenly spaced quantiles leave too few knots for the bends in the tails,
    # which biases the quartiles by up to a standard error at n = 2,000.
    probs = np.clip(np.sin(np.linspace(0, np.pi / 2, df + 1)) ** 2, _OUTER, 1 - _OUTER)
    knots = np.interp(probs, *cdf)
    # Quantiles crowd at a large jump, so they are moved apart, evenly in both directions.
    gap = max(np.ptp(np.interp([0.1, 0.9], *cdf)), np.ptp(knots) / 8) / (2 * df)
    gaps = gap * np.arange(df + 1)
    rest = np.clip(knots - gaps, knots[0], knots[-1] - gaps[-1])
    return gaps + (np.maximum.accumulate(rest) + np.minimum.accumulate(rest[::-1])[::-1]) / 2

"""The default knots of a spline."""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._base.columns import Floats
from ..._base.errors import DataError
from ..._data.sample import Sample

_GRID = 96
_OUTER = 0.02  # the share of the events beyond each outer knot
_CHUNK = 2**16
_OPTIONS = (1e-5, 200, False)


def default_knots(data: Sample, df: int) -> Floats:
    """Evenly spaced quantiles of the events, from Turnbull's estimate on a grid of log time.

    The grid makes this quick on any number of rows, and free of their order and unit. Where the
    events cover too little of it, it is laid again over them alone.
    """
    lower, upper = data._rows.windows()
    weights = data._weights()
    if weights is not None and not weights.all():
        lower, upper, weights = (column[weights > 0] for column in (lower, upper, weights))
    with np.errstate(divide="ignore"):
        ends = np.log(np.maximum(lower, 0)), np.log(np.maximum(upper, 0))
    finite = [np.isfinite(end) for end in ends]
    low = min(np.min(end, initial=np.inf, where=ok) for end, ok in zip(ends, finite, strict=True))
    high = max(np.max(end, initial=-np.inf, where=ok) for end, ok in zip(ends, finite, strict=True))
    if not high - low > 1e-6:
        return _in_time(np.array([-1.0, 1.0]) + (low if np.isfinite(low) else 0))
    for _ in range(4):
        step = (high - low) / _GRID
        knots = low + step * _quantiles(ends, weights, low, step, df)
        margin = knots[-1] - knots[0] + step
        if margin > _GRID * step / 4 or margin < 1e-4:
            break
        low, high = max(low, knots[0] - margin), min(high, knots[-1] + margin)
    return _in_time(knots)


def _in_time(logs: Floats) -> Floats:
    if np.abs(logs).max() > 700:
        raise DataError("the times are too extreme to place a spline's knots among them")
    return np.exp(logs)


def _quantiles(
    ends: tuple[Floats, Floats], weights: Floats | None, low: float, step: float, df: int
) -> Floats:
    """In steps from `low`. Node -1 stands for all before the grid, and the last for all after."""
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
    # A node holds the times that round to it, so a window runs over those of both its ends.
    windows = _core.Rows({"lower": a - 1.5, "upper": b - 0.5})
    found = _core.fit_npmle(
        windows, counts[pairs], _core.RecallTable(), _core.NpmleOptions(*_OPTIONS), 1
    )
    seen = found["upper"] <= _GRID + 0.5
    if not seen.any():
        return np.array([0.0, _GRID])
    start, end, mass = (
        np.maximum(found["lower"][seen], -0.5),
        found["upper"][seen],
        found["mass"][seen],
    )
    below = np.cumsum(mass) / mass.sum()
    shares = np.column_stack([below - mass / mass.sum(), below]).ravel()
    knots = np.interp(
        np.linspace(_OUTER, 1 - _OUTER, df + 1), shares, np.column_stack([start, end]).ravel()
    )
    # Heavy ties can put several at one time, and then there are fewer.
    kept = [knots[0]]
    for knot in knots[1:]:
        if knot - kept[-1] > 0.5:
            kept.append(knot)
    return np.array(kept if len(kept) > 1 else [knots[0] - 1, knots[0] + 1])

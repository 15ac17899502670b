"""Events of unknown cause, allocated to the causes as missing at random.

The likelihood gives a cause to the mass of such an event only if its window holds a cell of that
cause, which an exact time seldom does. The rest is allocated within classes of age, in proportion
to the mass that each cause has in the class.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.columns import Floats
from .causes import NO_CAUSE


def class_ends(cells: dict[str, Any], people: int) -> Floats:
    """About the cube root of the events of known cause in number, each with as many of them."""
    known = (cells["cause"] != NO_CAUSE) & (cells["upper"] < np.inf)
    upper, below = cells["upper"][known], np.cumsum(cells["mass"][known])
    count = max(round((people * below[-1]) ** (1 / 3)), 1)
    inner = upper[np.searchsorted(below, below[-1] * np.arange(1, count) / count)]
    last = cells["upper"][cells["upper"] < np.inf][-1]
    return np.append(np.unique(inner[inner < upper[-1]]), last)


def _proportions(known: Floats) -> Floats:
    """Along the first axis, of causes. A class without known causes takes those of all classes."""
    known = np.where(known.sum(axis=0) > 1e-12, known, known.sum(axis=-1, keepdims=True))
    return known / np.maximum(known.sum(axis=0), 1e-300)


def allocate_cells(cells: dict[str, Any], ends: Floats, n_causes: int) -> dict[str, Any]:
    """Each closed cell without a cause becomes one for each cause."""
    cause, mass, closed = cells["cause"], cells["mass"], cells["upper"] < np.inf
    place = np.minimum(np.searchsorted(ends, cells["upper"]), len(ends) - 1)
    own = (cause == np.arange(n_causes)[:, None]) & closed
    proportions = _proportions(np.array([np.bincount(place, mass * x, len(ends)) for x in own]))
    loose = (cause == NO_CAUSE) & closed
    # A row for each cause, and a last one for the cells that keep none.
    masses = np.vstack([mass * (own + loose * proportions[:, place]), mass * ~closed])
    cell, row = np.nonzero(masses.T)
    return {
        "lower": cells["lower"][cell],
        "upper": cells["upper"][cell],
        "mass": masses[row, cell],
        "cause": np.where(row < n_causes, row, cause[cell]).astype(np.int32),
    }


def allocate_curves(times: Floats, cdf: Floats, incidence: Floats, ends: Floats) -> Floats:
    """The same for resamples: causes x resamples x `times`, which increase and include `ends`."""
    at_ends = incidence[..., np.searchsorted(times, ends)]
    proportions = _proportions(np.maximum(np.diff(at_ends, prepend=0), 0))
    loose = np.diff(cdf - incidence.sum(axis=0), prepend=0) * (times <= ends[-1])
    place = np.minimum(np.searchsorted(ends, times), len(ends) - 1)
    return incidence + np.cumsum(loose * proportions[..., place], axis=-1)

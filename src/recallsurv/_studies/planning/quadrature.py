"""Gauss rules on panels, and the mean of a function over the ages at interview."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..._base.columns import Floats, as_finite
from ..._base.errors import refuse

ORDER = 8
NODES, WEIGHTS = legendre.leggauss(ORDER)
# Takes the Legendre polynomials at any point to the weights that interpolate there from the nodes.
_INTERPOLATE = (np.arange(ORDER) + 0.5)[:, None] * legendre.legvander(NODES, ORDER - 1).T * WEIGHTS

_TOLERANCE = 1e-6
_NEGATIVE_AGES = 1e-6  # the share of a distribution of ages that may lie below 0
_MAX_HALVINGS = 40


def gauss(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for the panels between increasing edges."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


def interpolation(points: Floats) -> Floats:
    """Points x nodes: the weights that give a value at each point of [-1, 1]."""
    return legendre.legvander(points, ORDER - 1) @ _INTERPOLATE


def smooth_panels(curves: Callable[[Floats], Floats], end: float) -> Floats:
    """Edges from 0 to `end`, between which curves of size 1 are close to polynomials."""
    edges, at_ends = np.array([0.0, end]), interpolation(np.array([-1.0, 1.0])).T
    for _ in range(_MAX_HALVINGS):
        guessed = curves(gauss(edges)[0].reshape(-1, ORDER)) @ at_ends
        error = np.abs(guessed - curves(np.column_stack([edges[:-1], edges[1:]])))
        rough = error.max(axis=(0, 2)) > 10 * _TOLERANCE
        if not rough.any():
            break
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)
    return edges


def age_shares(ages: Any, landmarks: Floats) -> tuple[Floats, Floats]:
    """Increasing ages and their shares. A distribution becomes a fine rule, cut at `landmarks`."""
    if hasattr(ages, "cdf") and (hasattr(ages, "ppf") or hasattr(ages, "icdf")):
        quantile = ages.ppf if hasattr(ages, "ppf") else ages.icdf
        values, shares = _from_distribution(ages.cdf, quantile, landmarks)
    elif callable(ages):
        raise TypeError("ages cannot be a function that draws: pass a large array of its draws")
    else:
        values = as_finite("ages", ages if np.ndim(ages) else [ages])
        refuse(values < 0, "ages", "negative age", values)
        if len(values) == 0:
            raise ValueError("ages is empty")
        shares = np.ones(len(values))
        if isinstance(ages, tuple) and len(ages) == 2 and values[0] != values[1]:
            low, high = values
            if low > high:
                raise ValueError(f"ages=(low, high) must be in that order, not {ages}")
            values, shares = _from_distribution(
                lambda age: (np.clip(age, low, high) - low) / (high - low),
                lambda p: low + p * (high - low),
                landmarks,
            )
    distinct, position = np.unique(values, return_inverse=True)
    return distinct, np.bincount(position, shares) / shares.sum()


def _from_distribution(
    cdf: Callable[[Floats], Floats], quantile: Callable[[Floats], Floats], landmarks: Floats
) -> tuple[Floats, Floats]:
    tail = np.geomspace(1e-12, 1e-3, 30)
    grid = np.concatenate([tail, np.arange(1, 512) / 512, 1 - tail])
    # Cutting at the cdf of each quantile makes the rule exact for a discrete distribution.
    edges = np.concatenate([grid, cdf(quantile(grid)), cdf(landmarks)])
    p, shares = gauss(np.unique(np.clip(edges, tail[0], 1 - tail[0])))
    values = np.asarray(quantile(p), dtype=np.float64)
    if not np.isfinite(values).all():
        raise ValueError("the distribution of ages has missing or infinite quantiles")
    if (negative := shares[values < 0].sum()) > _NEGATIVE_AGES:
        raise ValueError(f"ages: a share of {negative:.3g} is negative; truncate the distribution")
    return values[values >= 0], shares[values >= 0]


def mean_over_ages(
    at_age: Callable[[float], Floats], ages: Floats, shares: Floats, landmarks: Floats
) -> Floats:
    """The weighted sum of a stack of information matrices that is smooth in age, piece by piece.

    A run of many ages is interpolated from a few, and halved until that changes nothing.
    """

    def rule(start: int, stop: int) -> Floats:
        points, weights = ages[start:stop], shares[start:stop]
        if len(points) > 2 * ORDER:
            half = (points[-1] - points[0]) / 2
            weights = weights @ interpolation((points - points[0]) / half - 1)
            points = points[0] + half * (1 + NODES)
        return np.tensordot(weights, [at_age(age) for age in points.tolist()], 1)

    cuts = np.union1d([0, len(ages)], np.searchsorted(ages, landmarks)).tolist()
    runs = [(start, stop, rule(start, stop)) for start, stop in pairwise(cuts)]
    total = np.sum([value for *_, value in runs], axis=0)
    while runs:
        start, stop, whole = runs.pop()
        if stop - start <= 2 * ORDER:
            continue
        middle = int(np.searchsorted(ages, (ages[start] + ages[stop - 1]) / 2))
        middle = min(max(middle, start + 1), stop - 1)
        halves = [(start, middle, rule(start, middle)), (middle, stop, rule(middle, stop))]
        change = halves[0][2] + halves[1][2] - whole
        total += change
        size = np.sqrt(np.abs(np.einsum("...ii->...i", total)))
        if (np.abs(change) > _TOLERANCE * size[..., None] * size[..., None, :]).any():
            runs += halves
    return total

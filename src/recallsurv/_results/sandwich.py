"""The design-based covariance of any fit that maximises a weighted likelihood."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import _core
from .._base.columns import Floats
from .._data.design_variance import (
    ByRow,
    cluster_totals,
    cluster_variance,
    occupied_clusters,
    total_variance,
)
from .._data.resampling import make_resampler
from .._data.sample import Sample
from .replicates import Spread

LEAST_DESIGN_EFFECT = 1e-8  # anything smaller is rounding error
_MANY_CLUSTERS = 50  # from here on, linearisation needs no correction
_MOST_LEVERAGE = 0.75  # as in Fay and Graubard (2001, Biometrics)


def sandwich(
    data: Sample,
    estimate: Floats,
    naive: Floats,
    scores: ByRow,
    refit: Callable[[_core.Resampler, int], Floats],
    information: Callable[[Floats], Floats],
    totals: Callable[[], Floats] | None = None,
) -> tuple[Floats, int]:
    """By linearisation (Binder 1983) or from replicates, with the number of those that failed.

    `naive` is the inverse of the information, and `scores(rows)` gives a fresh array of unweighted
    scores. `refit(resampler, count)` gives a row of estimates for each replicate, NaN if it has
    none. `information(weights)` is that of the rows so weighted, and is asked for only with few
    clusters. `totals()`, if given, is a quicker way to the `cluster_totals` of the scores.
    """
    design = data.design
    assert design is not None
    if (scale := design.replicate_scale) is not None:
        refits = refit(make_resampler(data, 0), len(scale))
        usable = ~np.isnan(refits[:, 0])
        return Spread(usable, scale).covariance(refits, estimate), int((~usable).sum())
    if design._cluster is None:
        return naive @ total_variance(data, scores, len(naive)) @ naive, 0
    sums = cluster_totals(data, scores, len(naive)) if totals is None else totals()
    variance = cluster_variance(design, sums)
    if has_few_clusters(data) and np.isfinite(naive).all():
        variance += _jackknife_excess(data, naive, information, sums)
    return naive @ variance @ naive, 0


def has_few_clusters(data: Sample) -> bool:
    return occupied_clusters(data) < _MANY_CLUSTERS


def _jackknife_excess(
    data: Sample, naive: Floats, information: Callable[[Floats], Floats], totals: Floats
) -> Floats:
    """What the delete-one-cluster jackknife adds to the variance of the total score.

    The fit follows a cluster that holds much of the information, which shrinks its score. One
    Newton step of the refit without cluster c, in a stratum of m, restores that: its centred total
    is multiplied by the inverse of I - m / (m - 1) (H_c - mean H) / sum H, where H_c is the
    cluster's information. In a stratum of two the clusters' terms cancel to first order, so those
    are left as they are.
    """
    design, width = data.design, len(naive)
    assert design is not None and design._cluster is not None
    assert design._cluster_stratum is not None
    weights, sizes = data._weights(), design._stratum_sizes()
    weights = np.ones(len(data)) if weights is None else weights
    occupied = np.flatnonzero(np.bincount(design._cluster, weights))
    strata, excess = design._cluster_stratum[occupied], np.zeros((width, width))
    if (sizes[strata] <= 2).all():
        return excess
    # Parameters that are held have no variance, and drop out of this basis.
    basis = _root(naive, 1)
    each = np.array([information(weights * (design._cluster == c)) for c in occupied])
    each = basis.T @ np.nan_to_num(each) @ basis
    whiten, restore = (_root(each.sum(axis=0), power) for power in (-1, 1))
    shares, centred = whiten.T @ each @ whiten, totals[occupied] @ basis @ whiten
    restore = np.linalg.pinv(basis.T) @ restore
    for stratum in np.unique(strata[sizes[strata] > 2]):
        own, size = strata == stratum, sizes[stratum]
        factor = size / (size - 1)
        leverage, axes = np.linalg.eigh(factor * (shares[own] - shares[own].sum(axis=0) / size))
        before = centred[own] - centred[own].sum(axis=0) / size
        along = np.einsum("cij,ci->cj", axes, before) / (1 - np.minimum(leverage, _MOST_LEVERAGE))
        after = np.einsum("cij,cj->ci", axes, along)
        factor *= 1 - design._sampling_fractions()[stratum]
        excess += factor * restore @ (after.T @ after - before.T @ before) @ restore.T
    return excess


def _root(matrix: Floats, power: int) -> Floats:
    """R with R R' the matrix (`power` 1) or its pseudo-inverse (-1), and a column for each rank."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values.max(initial=0)
    return vectors[:, kept] * values[kept] ** (power / 2)


def too_few_clusters(data: Sample, n_coefficients: int, by_design: Floats, naive: Floats) -> bool:
    """Whether the fit itself forces the clusters' scores to zero, as when a domain lies in one."""
    vanishes = np.diag(by_design) < LEAST_DESIGN_EFFECT * np.diag(naive)
    return occupied_clusters(data) <= n_coefficients or bool(vanishes.any())

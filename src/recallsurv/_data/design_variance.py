"""The variance of a weighted total under a design, by linearisation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._base.columns import Floats
from .sample import Sample

_VALUES_AT_ONCE = 2**21  # those of all rows are never held together


def total_variance(data: Sample, values_of: Callable[[slice], Floats], width: int) -> Floats:
    """From the spread between the clusters of each stratum.

    `values_of(rows)` gives a fresh array of rows x `width`, such as scores, without the weights.
    """
    design = data.design
    assert design is not None
    sizes = design._stratum_sizes()
    lonely = sizes <= 1
    factor = np.where(lonely, design.lonely_psu == "adjust", sizes / np.maximum(sizes - 1, 1))
    factor = factor * (1 - design._sampled_shares())
    weights = data._weights()
    stratum_of = design._cluster_stratum
    # Without clusters each person is one, and their squares are added up as the rows go by.
    groups = design._stratum if design._cluster is None else design._cluster
    totals = np.zeros((len(sizes if stratum_of is None else stratum_of), width))
    squares = np.zeros((width, width))
    block = _VALUES_AT_ONCE // (width + 1)
    for first in range(0, len(data), block):
        rows = slice(first, min(first + block, len(data)))
        scores = values_of(rows)
        if weights is not None:
            scores[weights[rows] == 0] = 0
            scores *= weights[rows, None]
        totals += _sums(groups[rows], scores, len(totals))
        if stratum_of is None:
            people = 1 if data._rows.counts is None else np.maximum(data._rows.counts[rows], 1)
            squares += (scores.T * (factor[groups[rows]] / people)) @ scores
    if stratum_of is not None:
        squares = (totals.T * factor[stratum_of]) @ totals
        totals = _sums(stratum_of, totals, len(sizes))
    return squares - (totals.T * np.where(lonely, 0, factor / np.maximum(sizes, 1))) @ totals


def degrees_of_freedom(data: Sample) -> float:
    """Clusters less strata, or the rank of the replicate weights less 1, as R's `degf` counts.

    Only rows with weight count, so a domain has fewer. Without a design it is infinite.
    """
    design = data.design
    if design is None:
        return np.inf
    people = data.counts if design.weights is None else data.counts * (design.weights > 0)
    if design.replicate_weights is not None:
        weights = design.replicate_weights[people > 0]
        weights = weights / max(np.abs(weights).max(), 1e-300)
        values = np.linalg.eigvalsh(weights.T @ weights)
        return float(max((values > 1e-12 * values[-1]).sum() - 1, 1))
    strata = np.count_nonzero(np.bincount(design._stratum, people))
    clusters = (
        people.sum()
        if design._cluster is None
        else np.count_nonzero(np.bincount(design._cluster, people))
    )
    return float(max(clusters - strata, 1))


def _sums(groups: np.ndarray, values: Floats, size: int) -> Floats:
    return np.column_stack([np.bincount(groups, column, size) for column in values.T])

"""The variance of a weighted total under a design."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .._base.columns import Floats
from .design import Design
from .resampling import make_resampler
from .sample import Sample

ByRow = Callable[[slice], Floats]

_VALUES_AT_ONCE = 2**21  # those of all rows are never held together


def total_variance(data: Sample, values_of: ByRow, width: int) -> Floats:
    """From the spread between the clusters of each stratum, or between the replicates.

    `values_of(rows)` gives a fresh array of rows x `width`, such as scores, without the weights.
    """
    design = data.design
    assert design is not None
    if design.replicate_scale is not None:
        return _replicate_variance(data, values_of(slice(0, len(data))))
    if design._cluster is not None:
        return cluster_variance(design, cluster_totals(data, values_of, width))
    # Each person is a cluster, and their squares are added up as the rows go by.
    factor, counts = _factors(design), data._rows.counts
    totals, squares = np.zeros((len(factor), width)), np.zeros((width, width))
    for rows, values in _weighted_blocks(data, values_of, width):
        strata = design._stratum[rows]
        totals += group_sums(strata, values, len(totals))
        people = 1 if counts is None else np.maximum(counts[rows], 1)
        squares += (values.T * (factor[strata] / people)) @ values
    return squares - _squared_means(design, totals)


def cluster_totals(data: Sample, values_of: ByRow, width: int) -> Floats:
    """Clusters x `width`: the weighted sums, with clusters numbered as in `Design._cluster`."""
    design = data.design
    assert design is not None and design._cluster is not None
    assert design._cluster_stratum is not None
    totals = np.zeros((len(design._cluster_stratum), width))
    for rows, values in _weighted_blocks(data, values_of, width):
        totals += group_sums(design._cluster[rows], values, len(totals))
    return totals


def cluster_variance(design: Design, totals: Floats) -> Floats:
    """The variance of the sum of `cluster_totals`."""
    factor, strata = _factors(design), design._cluster_stratum
    assert strata is not None
    squares = (totals.T * factor[strata]) @ totals
    return squares - _squared_means(design, group_sums(strata, totals, len(factor)))


def _factors(design: Design) -> Floats:
    """What multiplies the squared deviations of each stratum's clusters."""
    sizes = design._stratum_sizes()
    factor = np.where(sizes <= 1, design.lonely_psu == "adjust", sizes / np.maximum(sizes - 1, 1))
    return factor * (1 - design._sampling_fractions())


def _squared_means(design: Design, by_stratum: Floats) -> Floats:
    """What centring takes from the sum of squares. A lonely cluster is measured from zero."""
    sizes = design._stratum_sizes()
    factor = np.where(sizes <= 1, 0, _factors(design) / np.maximum(sizes, 1))
    return (by_stratum.T * factor) @ by_stratum


def _weighted_blocks(data: Sample, values_of: ByRow, width: int) -> Iterator[tuple[slice, Floats]]:
    weights, block = data._weights(), _VALUES_AT_ONCE // (width + 1)
    for first in range(0, len(data), block):
        rows = slice(first, min(first + block, len(data)))
        values = values_of(rows)
        if weights is not None:
            values[weights[rows] == 0] = 0
            values *= weights[rows, None]
        yield rows, values


def _replicate_variance(data: Sample, values: Floats) -> Floats:
    """Each set of weights is scaled by its own factor, which the centring of the values undoes."""
    assert data.design is not None and data.design.replicate_scale is not None
    scale, resampler = data.design.replicate_scale, make_resampler(data, 0)
    values = values - np.average(values, axis=0, weights=data._weights())
    totals = np.array([resampler.draw(r) @ values for r in range(len(scale))])
    return (totals.T * scale) @ totals


def occupied_clusters(data: Sample) -> float:
    """How many clusters hold some weight; infinite if the design lists none."""
    if data.design is None or data.design._cluster is None:
        return np.inf
    return int(np.count_nonzero(np.bincount(data.design._cluster, data._weights())))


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


def group_sums(groups: np.ndarray, values: Floats, size: int) -> Floats:
    return np.column_stack([np.bincount(groups, column, size) for column in values.T])

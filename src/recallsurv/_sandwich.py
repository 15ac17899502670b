"""Design-based covariance of a parametric fit."""

from __future__ import annotations

import numpy as np

from ._bootstrap_result import Spread
from ._columns import Floats
from ._design import Design
from ._model import BoundModel
from ._resampling import make_resampler

_LEAST_DESIGN_EFFECT = 1e-8  # anything smaller is rounding error
_SCORES_AT_ONCE = 2**21  # numbers; the scores of all rows are never held together


def design_covariance(
    bound: BoundModel, design: Design, estimate: Floats, naive: Floats, workers: int
) -> tuple[Floats, int]:
    """On the kernel's scale, with the number of replicates that failed."""
    if design.replicate_scale is None:
        return naive @ _score_variance(bound, design, estimate, workers) @ naive, 0
    resampler, count = make_resampler(bound.data, 0), len(design.replicate_scale)
    refits = bound.kernel.refit(bound.given, estimate, resampler, 0, count, workers, None)
    usable = ~np.isnan(refits[:, 0])
    return Spread(usable, design.replicate_scale).covariance(refits, estimate), int((~usable).sum())


def degenerate(bound: BoundModel, design: Design, covariance: Floats, naive: Floats) -> bool:
    """Whether the fit itself forces the clusters' scores to zero, as when a domain lies in one."""
    if design._cluster is not None:
        occupied = np.count_nonzero(np.bincount(design._cluster, bound.data._weights()))
        if occupied <= bound.model.scale_at:
            return True
    rows = bound.transform[: bound.model.recall_at]
    by_design, plain = (((rows @ matrix) * rows).sum(axis=1) for matrix in (covariance, naive))
    return bool((by_design < _LEAST_DESIGN_EFFECT * plain).any())


def _score_variance(bound: BoundModel, design: Design, estimate: Floats, workers: int) -> Floats:
    """The variance of the total score, from its spread between the clusters of each stratum."""
    sizes = design._stratum_sizes()
    lonely = sizes <= 1
    factor = np.where(lonely, design.lonely_psu == "adjust", sizes / np.maximum(sizes - 1, 1))
    data, width = bound.data, len(estimate)
    weights = data._weights()
    stratum_of = design._cluster_stratum
    # Without clusters each person is one, and their squares are added up as the rows go by.
    groups = design._stratum if design._cluster is None else design._cluster
    totals = np.zeros((len(sizes if stratum_of is None else stratum_of), width))
    squares = np.zeros((width, width))
    block = _SCORES_AT_ONCE // (width + 1)
    for first in range(0, len(data), block):
        rows = slice(first, min(first + block, len(data)))
        scores = bound.kernel.by_row(estimate, rows.start, rows.stop, workers, None)[:, 1:]
        if weights is not None:
            scores[weights[rows] == 0] = 0
            scores *= weights[rows, None]
        totals += _sums(groups[rows], scores, len(totals))
        if stratum_of is None:
            people = 1 if data._counts is None else np.maximum(data._counts[rows], 1)
            squares += (scores.T * (factor[groups[rows]] / people)) @ scores
    if stratum_of is not None:
        squares = (totals.T * factor[stratum_of]) @ totals
        totals = _sums(stratum_of, totals, len(sizes))
    return squares - (totals.T * np.where(lonely, 0, factor / np.maximum(sizes, 1))) @ totals


def _sums(groups: np.ndarray, values: Floats, size: int) -> Floats:
    return np.column_stack([np.bincount(groups, column, size) for column in values.T])

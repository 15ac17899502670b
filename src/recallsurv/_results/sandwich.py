"""The design-based covariance of any fit that maximises a weighted likelihood."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import _core
from .._base.columns import Floats
from .._data.design_variance import (
    ByRow,
    cluster_variance,
    occupied_clusters,
    total_variance,
)
from .._data.resampling import make_resampler
from .._data.sample import Sample
from .replicates import Spread

LEAST_DESIGN_EFFECT = 1e-8  # anything smaller is rounding error


def sandwich(
    data: Sample,
    estimate: Floats,
    naive: Floats,
    scores: ByRow,
    refit: Callable[[_core.Resampler, int], Floats],
    totals: Callable[[], Floats] | None = None,
) -> tuple[Floats, int]:
    """By linearisation (Binder 1983) or from replicates, with the number of those that failed.

    `naive` is the inverse of the information, and `scores(rows)` gives a fresh array of unweighted
    scores. `refit(resampler, count)` gives a row of estimates for each replicate, NaN if it has
    none. `totals()`, if given, is a quicker way to the `cluster_totals` of the scores.
    """
    design = data.design
    assert design is not None
    if (scale := design.replicate_scale) is not None:
        refits = refit(make_resampler(data, 0), len(scale))
        usable = ~np.isnan(refits[:, 0])
        return Spread(usable, scale).covariance(refits, estimate), int((~usable).sum())
    if totals is not None and design._cluster is not None:
        return naive @ cluster_variance(design, totals()) @ naive, 0
    return naive @ total_variance(data, scores, len(estimate)) @ naive, 0


def too_few_clusters(data: Sample, n_coefficients: int, by_design: Floats, naive: Floats) -> bool:
    """Whether the fit itself forces the clusters' scores to zero, as when a domain lies in one."""
    vanishes = np.diag(by_design) < LEAST_DESIGN_EFFECT * np.diag(naive)
    return occupied_clusters(data) <= n_coefficients or bool(vanishes.any())

"""Design-based covariance of a parametric fit."""

from __future__ import annotations

import numpy as np

from ..._base.columns import Floats
from ..._data.design_variance import total_variance
from ..._data.resampling import make_resampler
from ..._models.families.laws import LOGISTIC
from ..._results.replicates import Spread
from .model import NO_SHARE, BoundModel

_LEAST_DESIGN_EFFECT = 1e-8  # anything smaller is rounding error


def design_covariance(
    bound: BoundModel, estimate: Floats, naive: Floats, workers: int
) -> tuple[Floats, int]:
    """On the kernel's scale, with the number of replicates that failed."""
    design = bound.data.design
    assert design is not None

    def scores(rows: slice) -> Floats:
        return bound.kernel.by_row(estimate, rows.start, rows.stop, workers, None)[:, 1:]

    if design.replicate_scale is None:
        return naive @ total_variance(bound.data, scores, len(estimate)) @ naive, 0
    resampler, count = make_resampler(bound.data, 0), len(design.replicate_scale)
    refits = bound.kernel.refit(bound.fixed, estimate, resampler, 0, count, workers, None)
    usable = ~np.isnan(refits[:, 0])
    return Spread(usable, design.replicate_scale).covariance(
        _near(bound, refits, estimate), estimate
    ), int((~usable).sum())


def degenerate(bound: BoundModel, covariance: Floats, naive: Floats) -> bool:
    """Whether the fit itself forces the clusters' scores to zero, as when a domain lies in one."""
    design = bound.data.design
    if design is not None and design._cluster is not None:
        occupied = np.count_nonzero(np.bincount(design._cluster, bound.data._weights()))
        if occupied <= bound.model.shape_at:
            return True
    rows = bound.transform[: bound.model.never_at]
    by_design, plain = (((rows @ matrix) * rows).sum(axis=1) for matrix in (covariance, naive))
    return bool((by_design < _LEAST_DESIGN_EFFECT * plain).any())


def _near(bound: BoundModel, refits: Floats, estimate: Floats) -> Floats:
    """A replicate's never share may be 0, so its log-odds are taken along their tangent."""
    model = bound.model
    if model.never and model.never.plain:
        at = model.never_at
        share, others = LOGISTIC.cdf(estimate[at]), LOGISTIC.cdf(refits[:, at])
        change = (others - share) / (share * (1 - share)) if estimate[at] > NO_SHARE else 0
        refits[:, at] = estimate[at] + change
    return refits

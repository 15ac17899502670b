"""Design-based covariance of a parametric fit."""

from __future__ import annotations

from ... import _core
from ..._base.columns import Floats
from ..._models.families.laws import LOGISTIC
from ..._results.sandwich import sandwich, too_few_clusters
from .model import NO_SHARE, BoundModel


def design_covariance(
    bound: BoundModel, estimate: Floats, naive: Floats, workers: int
) -> tuple[Floats, int]:
    """On the kernel's scale, with the number of replicates that failed."""

    def scores(rows: slice) -> Floats:
        return bound.kernel.by_row(estimate, rows.start, rows.stop, workers, None)[:, 1:]

    def refit(resampler: _core.Resampler, count: int) -> Floats:
        refits = bound.kernel.refit(bound.fixed, estimate, resampler, 0, count, workers, None)
        return _near(bound, refits, estimate)

    def information(weights: Floats) -> Floats:
        return -bound.kernel.evaluate(weights, estimate, workers, None)[2]

    def totals() -> Floats:
        return bound.kernel.cluster_scores(bound.data._weights(), estimate, workers)

    return sandwich(bound.data, estimate, naive, scores, refit, information, totals)


def degenerate(bound: BoundModel, covariance: Floats, naive: Floats) -> bool:
    """Whether the clusters are too few for the coefficients and shapes."""
    rows = bound.transform[bound.model.within("location", "shape")]
    by_design, plain = (rows @ matrix @ rows.T for matrix in (covariance, naive))
    return too_few_clusters(bound.data, len(bound.model.location.names), by_design, plain)


def _near(bound: BoundModel, refits: Floats, estimate: Floats) -> Floats:
    """A replicate's never share may be 0, so its log-odds are taken along their tangent."""
    model = bound.model
    if model.never and model.never.plain:
        at = model.at["never"].start
        share, others = LOGISTIC.cdf(estimate[at]), LOGISTIC.cdf(refits[:, at])
        change = (others - share) / (share * (1 - share)) if estimate[at] > NO_SHARE else 0
        refits[:, at] = estimate[at] + change
    return refits

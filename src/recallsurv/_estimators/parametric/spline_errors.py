"""Whether the covariance of a fitted spline can be trusted."""

from __future__ import annotations

import numpy as np

from ..._base.arguments import critical_value
from ..._base.columns import Floats
from ..._base.errors import IdentifiabilityWarning, Note, warned
from .model import BoundModel
from .search import Found, covariance_of

_SINGULAR = 1e-9  # an eigenvalue of a matrix with a unit diagonal
_SUSPECT = 1e-6  # the same, in the covariance, to which the barrier may have added information
_MOST_ROUNDING = 0.02  # of a variance


def has_too_many_knots(bound: BoundModel, found: Found, workers: int) -> bool:
    """Whether only the rule that a spline may not decrease gives it a unique estimate."""
    shapes = bound.model.at["shape"]
    if bound.model.family.name != "spline" or not np.isnan(bound.model.fixed[shapes]).all():
        return False
    if not found["on_edge"] and _least(covariance_of(found)[shapes, shapes]) > _SUSPECT:
        return False
    return _least(_derivatives(bound, found, workers)[1]) < _SINGULAR


def why_no_errors(bound: BoundModel, found: Found, workers: int) -> Note | None:
    if bound.model.family.name != "spline":
        return None
    if has_too_many_knots(bound, found, workers):
        message = (
            "The data cannot identify a spline with these knots, so its errors are NaN, and it is "
            "arbitrary away from the events. Use fewer knots, with events between each two, or "
            "the default knots."
        )
        return warned(message, "too_many_knots", IdentifiabilityWarning)
    # The intercept is the spline's value at time 1. Its variance must cancel near the events.
    covariance, first = np.nan_to_num(covariance_of(found)), bound.transform[0]
    if np.finfo(float).eps * (first @ covariance @ first) > _MOST_ROUNDING * covariance[0, 0]:
        message = (
            "The times are so close together, for their size, that the errors of a spline in log "
            "time are lost to rounding. They are NaN. Count the times from a later origin."
        )
        return warned(message, "lost_to_rounding", IdentifiabilityWarning)
    return None


def flat_spline(bound: BoundModel, found: Found, workers: int) -> list[Note]:
    """A note, if the score test at 5% rejects the constraint that holds the spline flat.

    If it does not, the flat place is noise, and the errors, which ignore the constraint, are sound.
    """
    if not found["on_edge"]:
        return []
    gradient, information = _derivatives(bound, found, workers)
    if np.linalg.eigvalsh(information)[0] > 0 and (
        gradient @ np.linalg.solve(information, gradient) < critical_value(0.95) ** 2
    ):
        return []
    message = (
        "The spline is flat somewhere, since it may not decrease. Its errors are rough there; "
        "a level tail suggests never=True, and a level stretch fewer knots."
    )
    return [Note(message, "flat_spline")]


def _derivatives(bound: BoundModel, found: Found, workers: int) -> tuple[Floats, Floats]:
    """The gradient and information of the intercept and shapes, without the barrier."""
    weights, own = bound.data._weights(), bound.model.within("shape")
    own[0] = True
    _, gradient, hessian = bound.kernel.evaluate(weights, found["parameters"], workers, None)
    return gradient[own], -hessian[np.ix_(own, own)]


def _least(matrix: Floats) -> float:
    """The smallest eigenvalue in size, once the diagonal is scaled to 1."""
    scale = np.sqrt(np.maximum(abs(matrix.diagonal()), 1e-300))
    return float(abs(np.linalg.eigvalsh(matrix / scale / scale[:, None])).min())

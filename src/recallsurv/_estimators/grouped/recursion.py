"""The distribution-free MLE: the backward recursion of Atwood and Taube (1976, section 2.6).

Each step finds a class's probability relative to that of all older classes. It is kept here as the
hazard, p[i] / (p[i] + p[i + 1] + ...), which needs no arbitrary start and cannot overflow. In
those terms A x B of the paper's (2.12) is twice the number of people known to outlast the class,
and its restart with fewer classes is a hazard of 1.
"""

from __future__ import annotations

import numpy as np

from ..._base.columns import Floats
from .survey import Interviews, sum_after


def midpoint_interviews(interviewed: Floats, not_yet: Floats) -> Interviews:
    """Everyone halfway through their class."""
    size = len(interviewed)
    return Interviews(
        np.tile(np.arange(size), 2),
        np.full(2 * size, 0.5),
        np.concatenate([not_yet, interviewed - not_yet]),
        np.arange(2 * size) < size,
    )


def solve(events: Floats, interviews: Interviews) -> tuple[Floats, int]:
    """The probabilities, and how many of the oldest classes the data cannot tell apart.

    Those classes divide their total equally. The count is 1 if the maximum is unique.
    """
    size = len(events)
    classes, lived, counts = (column[interviews.not_yet] for column in interviews[:3])
    outlast = sum_after(events + np.bincount(classes, counts, size))
    hazard = np.empty(size)
    for i in range(size):
        own = classes == i
        hazard[i] = _hazard(events[i], outlast[i], lived[own], counts[own])
    hazard[-1] = 1.0  # the classes are taken to cover the range of the event
    unknown = np.isnan(hazard)
    hazard[unknown] = 1 / (size - np.flatnonzero(unknown))
    probabilities = hazard * np.append(1.0, np.cumprod(1 - hazard[:-1]))
    return probabilities, 1 + int((probabilities[unknown] > 0).sum())


def _hazard(events: float, outlast: float, lived: Floats, waiting: Floats) -> float:
    """The maximum of q^events (1 - q)^outlast prod (1 - lived q)^waiting; NaN if it is flat."""
    if events == 0:
        return 0.0 if outlast + lived @ waiting > 0 else np.nan
    if (lived == 0.5).all():
        # The quadratic (2.11), in a form that holds when nobody outlasts the class.
        half = waiting.sum() / 2
        root = np.sqrt((events / 2 - half) ** 2 + outlast * (outlast + events + 2 * half))
        return min(float(2 * events / (1.5 * events + outlast + half + root)), 1.0)

    from scipy.optimize import brentq

    def score(q: float) -> float:
        """Equation (2.13), without the term of those who outlast the class."""
        return float(events - q * waiting @ (lived / (1 - lived * q)))

    if outlast == 0:
        return 1.0 if score(1.0) >= 0 else float(brentq(score, 0, 1, xtol=1e-300))
    return float(brentq(lambda q: (1 - q) * score(q) - q * outlast, 0, 1, xtol=1e-300))


def variance(probabilities: Floats, interviews: Interviews) -> float:
    """Of the mean, in squared class widths, from the expected information.

    The hazards' information is diagonal, so the paper's matrix M needs no inverse.
    """
    size = len(probabilities)
    classes, lived, counts, _ = interviews
    after = sum_after(probabilities)
    free = (probabilities > 0) & (after > 0)
    at_risk = probabilities + after
    hazard = np.divide(probabilities, at_risk, out=np.zeros(size), where=free)
    older = sum_after(np.bincount(classes, counts, size).astype(np.float64))
    own = np.bincount(classes, counts * lived / (1 - lived * hazard[classes]), size)
    exposed = (older + (1 - hazard) * own)[free]
    if not (exposed > 0).all():
        return np.inf
    # The mean number of classes still to go, for someone who outlasts a class.
    remaining = (after + sum_after(after))[free] / after[free]
    return float(np.sum((after * hazard)[free] * remaining**2 / exposed))

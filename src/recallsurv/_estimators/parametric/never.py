"""The profile likelihood of the share who never have the event."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._base.arguments import count_workers
from ..._base.columns import Floats
from ..._results.estimates import Interval
from .model import NO_SHARE

if TYPE_CHECKING:
    from .fit import ParametricFit

_WALD_WILL_DO = 0.05  # with no larger an error in the log-odds, the profile is its quadratic
_FARTHEST_ROOT, _ROOT_STEP, _MOST_STEPS = 4.5, 0.7, 30


def profile(fit: ParametricFit) -> Floats | None:
    """The signed roots of the deviance, and under them the shares that they belong to."""
    model, at = fit._model, fit._model.at.get("never", slice(0, 0)).start
    if not (model.never and model.never.plain and np.isnan(model.fixed[at]) and fit.converged):
        return None
    stderr = math.sqrt(abs(fit._covariance[at, at]))
    if 0 < stderr < _WALD_WILL_DO or not np.isfinite(fit._never_effect):
        return None
    share, bound = fit.never, model.bind(fit._needs_data("never_ci"))
    weights, points = bound.data._weights(), [(0.0, share)]
    first = min(share * (1 - share) * stderr, 0.1) or 1 / fit._people
    for sign in (-1, 1):
        start, (root, here), step = bound.to_kernel(fit._point), points[0], _ROOT_STEP * first
        for _ in range(_MOST_STEPS if here > 0 or sign > 0 else 0):
            there = max(here - step, 0) if sign < 0 else min(here + step, (1 + here) / 2)
            fixed = bound.fixed.copy()
            fixed[at] = start[at] = math.log(there / (1 - there)) if there else NO_SHARE
            found = bound.kernel.fit(weights, fixed, count_workers(None), start)
            lost = max(2 * (fit.loglik - found["loglik"]) / fit._never_effect, 0)
            if not lost < np.inf:
                break
            reached = max(math.sqrt(lost), root + 1e-9)
            step = abs(there - here) * min(_ROOT_STEP / (reached - root), 3)
            start, root, here = found["parameters"], reached, there
            points.append((sign * root, here))
            if root > _FARTHEST_ROOT or not 0 < here < 0.9999:
                break
    return np.array(sorted(points)).T if len(points) > 1 else None


def limits(profile: Floats, critical: float) -> Interval:
    from scipy.interpolate import PchipInterpolator

    (roots, shares), wanted = profile, np.array([-critical, critical])
    found = PchipInterpolator(roots, shares)(np.clip(wanted, roots[0], roots[-1]))
    return Interval(
        *np.where(wanted < roots[0], 0, np.where(wanted > roots[-1], 1, found)).tolist()
    )

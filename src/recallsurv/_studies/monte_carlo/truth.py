"""The true values of a simulated population, in any form that `simulate` takes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._models.families.table import read_frozen
from ..._models.simulate import Truncated, mixture_parts
from ..._results.fit import Fit

_MEAN_TOLERANCE = 1e-9
_LEAST_ATOM = 1e-12  # a smaller jump of a cdf is rounding


class Unknown(Exception):
    """The distribution can only be drawn from, or its mean cannot be integrated."""


def _kept(source: Truncated) -> tuple[float, float]:
    """The probabilities of the whole between which the truncated distribution lies."""
    below, above = cdf(source.whole, source.low), cdf(source.whole, source.high)
    # A draw at `low` itself is kept, which matters if the distribution is discrete.
    short_of = cdf(source.whole, math.nextafter(source.low, -math.inf))
    if below - short_of > _LEAST_ATOM:
        below = short_of
    if not below < above:
        raise ValueError(
            f"truncate=({source.low:g}, {source.high:g}) holds too little of the distribution"
        )
    return below, above


def cdf(source: Any, t: float) -> float:
    if isinstance(source, Truncated):
        below, above = _kept(source)
        return float(np.clip((cdf(source.whole, t) - below) / (above - below), 0, 1))
    if isinstance(source, list | tuple):
        weights, parts = mixture_parts(source)
        return float(weights @ [cdf(part, t) for part in parts])
    if not hasattr(source, "cdf"):
        raise Unknown
    return float(source.cdf(t))


def quantile(source: Any, p: float) -> float:
    if isinstance(source, Truncated):
        below, above = _kept(source)
        return quantile(source.whole, below + p * (above - below))
    if isinstance(source, list | tuple):
        from scipy.optimize import brentq

        ends = [quantile(part, p) for part in mixture_parts(source)[1]]
        low, high = min(ends), max(ends)
        if cdf(source, low) >= p or cdf(source, high) <= p:
            return low if cdf(source, low) >= p else high
        return float(brentq(lambda t: cdf(source, t) - p, low, high))
    for name in ("ppf", "icdf", "quantile"):
        if hasattr(source, name):
            return float(getattr(source, name)(p))
    raise Unknown


def mean(source: Any) -> float:
    if isinstance(source, Truncated):
        from scipy.integrate import quad

        # Over probabilities, where the range is finite whatever the unit of time.
        value, _, _, *trouble = quad(
            lambda p: quantile(source, p), 0, 1, epsrel=_MEAN_TOLERANCE, full_output=True
        )
        if trouble:
            raise Unknown
        return float(value)
    if isinstance(source, list | tuple):
        weights, parts = mixture_parts(source)
        return float(weights @ [mean(part) for part in parts])
    if not hasattr(source, "mean"):
        raise Unknown
    return float(source.mean())


def restricted_mean(source: Any, t: float) -> float:
    from scipy.integrate import quad

    below = cdf(source, t)
    area, _, _, *trouble = quad(
        lambda p: quantile(source, p), 0, below, limit=200, full_output=True
    )
    if trouble:
        raise Unknown
    return float(area + t * (1 - below))


def parameters(source: Any) -> tuple[str | None, dict[str, float]]:
    """The family and its `params`, if the distribution is of one."""
    if isinstance(source, Fit):
        name = source._report.method + "+never" * ("never" in source._report.parameter_rows(0.95))
        return name, {k: row.estimate for k, row in source._report.parameter_rows(0.95).items()}
    try:
        family, params = read_frozen(source)
    except (TypeError, ValueError):
        return None, {}
    return family.name, params

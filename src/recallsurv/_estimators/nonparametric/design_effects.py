"""How a design inflates the weighted likelihood ratio for the cdf at a time."""

from __future__ import annotations

import numpy as np

from ..._base.columns import Bools, Floats
from ..._data.design_variance import total_variance
from ..._data.sample import Sample
from ..._results.steps import StepCurve

_DECILES = np.arange(1, 10) / 10


def design_effects(
    data: Sample, curve: StepCurve, status: tuple[Floats, Bools] | None
) -> tuple[Floats, Floats]:
    """Increasing times across the curve, and the design effect at each (Rao and Scott 1981, JASA).

    It is the variance under the design of the weighted sum of residuals that bear on the cdf there,
    over what the likelihood takes that variance to be. Few clusters estimate it poorly, so it is
    never less than the effect of the weights alone.
    """
    assert data.design is not None
    times = curve.quantile(_DECILES)
    times = np.unique(np.where(np.isinf(times), curve.lower[-1], times))
    weights, people = data._weights(), data.counts.astype(np.float64)
    weights = np.ones(len(data)) if weights is None else weights
    if status is None:
        residuals = _expected_residuals(data, curve, times)
    else:
        residuals = _nearby_residuals(*status, people * (weights > 0), curve, times)
    by_design = np.diag(total_variance(data, lambda rows: residuals[rows].copy(), len(times)))
    squared = weights**2 / np.maximum(people, 1)
    assumed, alone = weights @ residuals**2, squared @ residuals**2
    unsampled = 1 - data.design._sampling_fractions().max()
    with np.errstate(invalid="ignore", divide="ignore"):
        effects = np.maximum(by_design, unsampled * alone) / assumed
    return times, np.where(assumed > 1e-12, effects, squared.sum() / weights.sum())


def _expected_residuals(data: Sample, curve: StepCurve, times: Floats) -> Floats:
    """Rows x times: the chance of the event by then, given the row's window, less the cdf."""
    lower, upper = data._rows.lower[:, None], data._rows.upper[:, None]
    start, end, cdf = curve.cdf(lower), curve.cdf(upper), curve.cdf(times)
    inside = np.clip((cdf - start) / np.maximum(end - start, 1e-300), 0, 1)
    return np.where(upper <= times, 1, np.where(lower >= times, 0, inside)) - cdf


def _nearby_residuals(
    age: Floats, had: Bools, people: Floats, curve: StepCurve, times: Floats
) -> Floats:
    """With status data, only the n^(2/3) or so people on each side of an age bear on the cdf there.
    They are spread over the clusters, which therefore matter less than they do for a mean."""
    order = np.argsort(age)
    ages, rank = age[order], np.cumsum(people[order])
    at = rank[np.minimum(np.searchsorted(ages, times), len(ages) - 1)]
    first, last = (
        ages[np.minimum(np.searchsorted(rank, at + side * rank[-1] ** (2 / 3)), len(ages) - 1)]
        for side in (-1, 1)
    )
    near = (np.minimum(first, times) <= age[:, None]) & (age[:, None] <= np.maximum(last, times))
    return near * (had - curve.cdf(age))[:, None]

"""Answers that pile up on round numbers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._base.columns import Bools, Floats
from ..._results.chances import row_weights
from .totals import Data, least_pvalue, totals

_PERIODS = (4, 5, 6, 7, 10, 12)  # weeks in a month, half decades, half years, weeks, decades, years
_LEAST_RATIO = 1.5  # of the round numbers' answers to the mean of their neighbours'
_LEAST_EXCESS = 0.05  # as a share of the dated answers
_ON_THE_GRID = 1e-6
_MOST_UNITS = 100_000


@dataclass(frozen=True)
class Heaps:
    step: float  # the round numbers are its multiples
    share: float  # of the dated answers, on them
    expected: float  # by the answers one unit to either side
    pvalue: float


def find_heaps(data: Data, level: float) -> Heaps | None:
    """The round numbers with the greatest excess, if it is both real and large."""
    lower, upper, weights = data._rows.lower, data._rows.upper, row_weights(data)
    dated = np.isfinite(lower) & np.isfinite(upper) & (weights > 0)
    found = []
    for unit in _units(lower[dated], upper[dated], weights[dated]):
        fine = dated & (upper - lower <= unit * (1 + _ON_THE_GRID)) & (lower >= 0)
        halves = 2 * lower / unit
        whole = fine & (np.abs(halves - np.round(halves)) < _ON_THE_GRID) & (halves < _MOST_UNITS)
        if 2 * weights[whole].sum() > weights[fine].sum():
            value = np.where(whole, (lower + upper) / (2 * unit) + _ON_THE_GRID, 0).astype(np.intp)
            found += [_heaps(data, value, whole, dated, unit, period) for period in _PERIODS]
    real = [heaps for heaps in found if heaps and heaps.pvalue * len(found) < level]
    return max(real, key=lambda heaps: heaps.share - heaps.expected, default=None)


def _units(lower: Floats, upper: Floats, weights: Floats) -> Iterator[float]:
    """The commonest width of a window, and the commonest gap between exact times."""
    exact = lower == upper
    gaps = np.diff(np.unique(lower[exact]))
    for lengths, shares in (((upper - lower)[~exact], weights[~exact]), (gaps, None)):
        if len(lengths):
            kind = np.unique(np.round(np.log(lengths), 6), return_inverse=True)[1]
            yield float(lengths[kind == np.bincount(kind, shares).argmax()][0])


def _heaps(
    data: Data, value: np.ndarray, whole: Bools, dated: Bools, unit: float, period: int
) -> Heaps | None:
    """`value` is each answer in units, where it is `whole`."""
    weights = row_weights(data)
    counts = np.bincount(value, weights * whole, value.max() + 3)
    at = np.arange(period, value.max() + 1, period)
    if not len(at):
        return None
    beside = (counts[at - 1] + counts[at + 1]) / 2
    top = (counts[at] - beside).argmax()
    if counts[at[top] - 2] + counts[at[top] + 2] < beside[top] or not beside[top]:
        # This may be the peak of a narrow distribution, so the others must show the heaping.
        tested = np.arange(len(at)) != top
    else:
        tested = np.full(len(at), True)
    on, off, everyone = counts[at[tested]].sum(), beside[tested].sum(), weights @ dated
    if on < _LEAST_RATIO * off or on - off < _LEAST_EXCESS * everyone:
        return None
    sign = np.zeros(len(counts))
    sign[at[tested]], sign[at[tested] - 1], sign[at[tested] + 1] = 1, -0.5, -0.5
    pvalue = least_pvalue(data, *totals(data, (sign[value] * whole)[:, None]))
    return Heaps(period * unit, counts[at].sum() / everyone, beside.sum() / everyone, pvalue)

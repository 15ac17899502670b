"""Tests that a weighted total over the rows has a mean of zero, with or without a design."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._base.columns import Floats
from ..._data.design_variance import degrees_of_freedom, total_variance
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._results.chances import row_weights
from ..._results.hypotheses import TestResult, wald_result

Data = Survey | Intervals

_ROUNDING = 1e-10  # an eigenvalue this small, beside the largest, is 0
_MOST_LEVERAGE = 0.9
_VALUES_AT_ONCE = 2**21


def without_fpc(data: Data) -> Data:
    """Even a census differs from its model by chance, so a check takes no credit for a finite
    population."""
    design = data.design
    if design is None or design.fpc is None:
        return data
    lonely = "adjust" if design.lonely_psu == "error" else design.lonely_psu
    return data._with(design=design._replace(fpc=None, _stratum_fpc=None, lonely_psu=lonely))


def variance_of_totals(data: Data, values_of: Callable[[slice], Floats], width: int) -> Floats:
    """`values_of(rows)` gives a fresh array of rows x `width`, without the weights.

    Without a design the values are taken to have a mean of zero, as a score test does.
    """
    design = data.design
    if design is not None and design.replicate_scale is None:
        return total_variance(without_fpc(data), values_of, width)
    weights, step = row_weights(data), _VALUES_AT_ONCE // (width + 1)
    blocks = [slice(first, min(first + step, len(data))) for first in range(0, len(data), step)]
    if design is None:
        each = ((values_of(rows), weights[rows]) for rows in blocks)
        return np.sum([(values.T * people) @ values for values, people in each], axis=0)
    assert design.replicate_weights is not None
    counts, replicates = data.counts, design.replicate_weights
    sizes = counts @ replicates
    if design.weights is None:
        unit = weights.sum() / sizes.mean()
    else:
        unit = weights.sum() / (counts @ design.weights)
    moves = np.sum(
        [
            (replicates[rows].T * (unit * counts[rows]) - weights[rows]) @ values_of(rows)
            for rows in blocks
        ],
        axis=0,
    )
    return (moves.T * design.replicate_scale) @ moves


def totals(data: Data, values: Floats, scores: Floats | None = None) -> tuple[Floats, Floats]:
    """The totals of the columns of `values`, and their covariance.

    `scores` are those of the parameters that were estimated to get `values`. What they explain is
    taken out, as in the C(alpha) test of Neyman (1959), and each residual is then scaled up for
    its leverage (MacKinnon and White 1985, Journal of Econometrics).
    """
    weights = row_weights(data)
    spread = values
    if scores is not None:
        basis = orthonormal(scores, weights)
        values = values - basis @ ((basis.T * weights) @ values)
        leverage = (basis**2).sum(axis=1) * weights / np.maximum(data.counts, 1)
        spread = values / np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))[:, None]
    variance = variance_of_totals(data, lambda rows: spread[rows].copy(), values.shape[1])
    return weights @ values, variance


def regression(values: Floats, columns: Floats, weights: Floats) -> Floats:
    """The weighted least-squares coefficients of each of `values` on `columns`."""
    weighted = columns.T * weights
    return np.linalg.pinv(weighted @ columns, _ROUNDING, hermitian=True) @ (weighted @ values)


def orthonormal(columns: Floats, weights: Floats) -> Floats:
    """Columns with the same span, whose weighted cross-products are the identity."""
    values, vectors = np.linalg.eigh((columns.T * weights) @ columns)
    kept = values > _ROUNDING * values.max(initial=0)
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]))


def upper_tail(data: Data, total: Floats, variance: Floats) -> Floats:
    """The one-sided p-value of each total, by its own variance; 1 where it has none."""
    from scipy.special import ndtr, stdtr

    usable, df = variance > _ROUNDING, degrees_of_freedom(data)
    ratio = np.where(usable, total / np.sqrt(np.where(usable, variance, 1)), -np.inf)
    return ndtr(-ratio) if df == np.inf else stdtr(df, -ratio)


def least_pvalue(data: Data, total: Floats, variance: Floats) -> float:
    """That of the total which is furthest from zero, times their number (Bonferroni)."""
    tails = upper_tail(data, np.abs(total), np.diag(variance))
    return float(2 * (tails < 1).sum() * tails.min()) if (tails < 1).any() else 1.0


def joint_test(name: str, data: Data, total: Floats, variance: Floats) -> TestResult:
    """Chi-square, or under a design the adjusted F of Korn and Graubard (1990, The American
    Statistician), which is Hotelling's."""
    values, vectors = np.linalg.eigh(variance)
    kept = values > _ROUNDING * values.max(initial=1)
    df, units = int(kept.sum()), degrees_of_freedom(data)
    if not 0 < df <= units:
        return TestResult(name, np.nan, df, np.nan)
    statistic = float(((total @ vectors[:, kept]) ** 2 / values[kept]).sum())
    return wald_result(name, statistic, df, units)


def rao_scott(data: Data, statistic: float, variance: Floats) -> tuple[float, float]:
    """The p-value and mean design effect of a sum of squared totals, whose `variance` would be the
    identity if the rows were independent.

    This is the second-order correction of Rao and Scott (1981, JASA) in the F form of Thomas and
    Rao (1987, JASA). Few clusters spread the estimated design effects apart, which is allowed for
    by the moments of the Wishart law.
    """
    from scipy.special import fdtrc

    units, size = degrees_of_freedom(data), len(variance)
    trace, squares = float(np.trace(variance)), float((variance**2).sum())
    if units < 2 or not trace > _ROUNDING:
        return np.nan, np.nan
    spread = (units * squares - trace**2) / ((units + 1) * trace**2 - 2 * squares)
    df = 1 / np.clip(spread, 1 / size, 1)
    return float(fdtrc(df, df * units, statistic / trace)), trace / size

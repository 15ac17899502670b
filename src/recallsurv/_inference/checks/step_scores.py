"""Each row's scores under a step curve, for a test that must allow for its estimation.

The curve is drawn straight between some times, which makes it a family with a parameter at each:
a sieve. The other parameters are the coefficients, and the log-odds in the recall tables.
"""

from __future__ import annotations

import numpy as np

from ..._base.columns import Floats
from ..._data.labels import NOT_YET_CODE
from ..._data.rows import Rows
from ..._results.chances import row_weights
from ..._results.fit import Fit
from .sizes import pooled_cdf
from .totals import Data

_MOST_KNOTS, _MOST_UNITS = 24, 64
_TAILS = np.array([0.002, 0.01, 0.03, 0.97, 0.99, 0.998])  # of the events
_GRID = 400  # the times at which a curve is read, to find its quantiles
_POINT = 1e-7  # the width of the window that stands for an exact time, over the range of times


def interviews(rows: Rows) -> list[tuple[float, Floats]]:
    """The weights and ages of a mean over the span of a completed age."""
    assert rows.age is not None
    if rows.age_width is None:
        return [(1.0, rows.age)]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    return [(w / 2, rows.age + rows.age_width * x / 2) for x, w in zip(nodes, weights, strict=True)]


def step_scores(fit: Fit, data: Data) -> Floats:
    """Rows x parameters."""
    rows, knots, everyone = data._rows, _knots(fit, data), np.arange(len(data))
    design = fit._rows(data._used_covariates() if fit._variables else None)
    curve = fit._curve_at(design[..., None, :])
    cdf = np.broadcast_to(np.nan_to_num(curve.cdf(knots)), (len(data), len(knots)))
    # The derivative of the cdf in the log of the cumulative hazard, or of the odds.
    left = 1 - cdf
    change = (
        cdf * left if getattr(curve, "odds", False) else -left * np.log(np.maximum(left, 1e-300))
    )

    def cdf_at(time: Floats, weight: Floats | float, gradient: Floats) -> Floats:
        """It also adds `weight` times the derivatives of that to `gradient`."""
        j = np.clip(np.searchsorted(knots, time), 1, len(knots) - 1)
        part = np.clip((time - knots[j - 1]) / (knots[j] - knots[j - 1]), 0, 1)
        finite, value = np.isfinite(time), np.zeros(len(data))
        for k, own in ((j - 1, 1 - part), (j, part)):
            value += own * cdf[everyone, k]
            gradient[everyone, k] += weight * own * finite * change[everyone, k]
        return np.where(finite, value, time > 0)

    chances = fit._refitter.chances("status_test", 1)
    labels, pieces = chances.tables.shape[1:]
    group = np.zeros(len(data), np.intp) if chances.group is None else chances.group
    codes = chances.interviews()[1] if chances.spec else np.full(len(data), NOT_YET_CODE)
    past, tables = codes != NOT_YET_CODE, np.nan_to_num(chances.tables)
    recall = np.where(past[:, None], tables[group, codes * past], 1)

    lower, upper = rows.windows()
    lower = np.where(lower == upper, lower - _POINT * np.ptp(knots), lower)
    by_piece, gradient = np.zeros((len(data), pieces)), np.zeros(cdf.shape)
    for weight, age in interviews(rows):
        first = np.where((lower == rows.age) & (upper > rows.age), age, lower)
        last = np.where(
            upper == rows.age, age, np.where(upper < rows.age, np.minimum(upper, age), upper)
        )
        cuts = chances.spec.cuts(age)[1:] if chances.spec else []
        edges = np.clip(np.vstack([last, *cuts, first]), first, np.maximum(first, last))
        for piece, own in enumerate(weight * recall.T):
            mass = cdf_at(edges[piece], own, gradient) - cdf_at(edges[piece + 1], -own, gradient)
            by_piece[:, piece] += own * mass
    likelihood = by_piece.sum(axis=1, keepdims=True)
    inverse = np.where(likelihood > 0, 1 / likelihood, 0)
    scores = gradient * inverse
    if data.truncation is not None:
        gradient = np.zeros(cdf.shape)
        sampled = cdf_at(data.truncation[1], 1, gradient) - cdf_at(data.truncation[0], -1, gradient)
        scores -= gradient * np.where(sampled > 0, 1 / sampled, 0)[:, None] * (likelihood > 0)

    columns = [scores, design[..., 1:] * scores.sum(axis=1, keepdims=True)]
    for g in range(len(tables)):
        posterior = by_piece * inverse * (past & (group == g))[:, None]
        columns += [posterior * ((codes == k)[:, None] - tables[g, k]) for k in range(1, labels)]
    found = np.hstack(columns)
    return found / np.maximum(np.sqrt(row_weights(data) @ found**2), 1e-6)


def _knots(fit: Fit, data: Data) -> Floats:
    """Ends of the dated windows, near quantiles of the curve, and the ends of the data."""
    rows, used = data._rows, row_weights(data) > 0
    assert rows.age is not None
    dated = used & np.isfinite(rows.lower) & np.isfinite(rows.upper)
    ends = np.union1d(rows.lower[dated], rows.upper[dated & (rows.upper < rows.age)])
    times = np.concatenate([ends, *(age[used] for _, age in interviews(rows))])
    span = times.min() - 1e-3 * np.ptp(times), times.max()
    count = int(min(1.5 * data.counts[dated].sum() ** (1 / 3), _MOST_KNOTS))
    if len(ends) <= min(_MOST_UNITS, 2 * count):  # whole units, in which a step curve is unsure
        return np.union1d(ends, span)
    ends = ends[np.unique(np.linspace(0, len(ends) - 1, _GRID).round().astype(np.intp))]
    curve = pooled_cdf(fit, data, ends)
    wanted = curve[0] + np.ptp(curve) * np.append(np.linspace(0, 1, count + 1), _TAILS)
    return np.union1d(ends[np.abs(curve - wanted[:, None]).argmin(axis=1)], span)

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

_MOST_KNOTS = 24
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


class Sieve:
    def __init__(self, fit: Fit, data: Data) -> None:
        self.fit, self.data, self.knots = fit, data, _knots(fit, data)
        self.design = fit._rows(data._used_covariates() if fit._variables else None)
        curve = fit._curve_at(self.design[..., None, :])
        cdf = np.nan_to_num(curve.cdf(self.knots))
        # The derivative of the cdf in the log of the cumulative hazard, or of the odds.
        link = cdf if getattr(curve, "odds", False) else -np.log(np.maximum(1 - cdf, 1e-300))
        self.shape = len(data), len(self.knots)
        self.heights, self.changes = (
            np.broadcast_to(x, self.shape) for x in (cdf, (1 - cdf) * link)
        )

    def _cdf(self, time: Floats, gradient: Floats, weight: Floats | float = 1) -> Floats:
        """Each row's at its own time. `weight` times its derivatives are added to `gradient`."""
        knots, everyone = self.knots, np.arange(len(time))
        j = np.clip(np.searchsorted(knots, time), 1, len(knots) - 1)
        part = np.clip((time - knots[j - 1]) / (knots[j] - knots[j - 1]), 0, 1)
        finite, value = np.isfinite(time), np.zeros(len(time))
        for k, own in ((j - 1, 1 - part), (j, part)):
            value += own * self.heights[everyone, k]
            gradient[everyone, k] += weight * own * finite * self.changes[everyone, k]
        return np.where(finite, value, time > 0)

    def scores(self) -> Floats:
        """Rows x parameters."""
        data, rows, chances = self.data, self.data._rows, self.fit._refitter.chances("a test", 1)
        group = np.zeros(len(data), np.intp) if chances.group is None else chances.group
        codes = chances.interviews()[1] if chances.spec else np.full(len(data), NOT_YET_CODE)
        past, tables = codes != NOT_YET_CODE, np.nan_to_num(chances.tables)
        recall = np.where(past[:, None], tables[group, codes * past], 1)

        assert rows.age is not None
        lower, upper = rows.windows()
        lower = np.where(lower == upper, lower - _POINT * np.ptp(self.knots), lower)
        by_piece, gradient = np.zeros(recall.shape), np.zeros(self.shape)
        for weight, age in interviews(rows):
            first = np.where((lower == rows.age) & (upper > rows.age), age, lower)
            last = np.where(upper < rows.age, np.minimum(upper, age), upper)
            last = np.maximum(first, np.where(upper == rows.age, age, last))
            cuts = chances.spec.cuts(age)[1:] if chances.spec else []
            edges = np.clip(np.vstack([last, *cuts, first]), first, last)
            for piece, own in enumerate(weight * recall.T):
                by_piece[:, piece] += own * self._cdf(edges[piece], gradient, own)
                by_piece[:, piece] -= own * self._cdf(edges[piece + 1], gradient, -own)
        likelihood = by_piece.sum(axis=1, keepdims=True)
        inverse = np.where(likelihood > 0, 1 / likelihood, 0)
        scores = gradient * inverse
        if data.truncation is not None:
            (entry, limit), gradient = data.truncation, np.zeros(self.shape)
            sampled = self._cdf(limit, gradient) - self._cdf(entry, gradient, -1)
            scores -= gradient * np.where(sampled > 0, 1 / sampled, 0)[:, None] * (likelihood > 0)

        columns = [scores, self.design[..., 1:] * scores.sum(axis=1, keepdims=True)]
        for g, table in enumerate(tables):
            posterior = by_piece * inverse * (past & (group == g))[:, None]
            columns += [
                posterior * ((codes == k)[:, None] - table[k]) for k in range(1, len(table))
            ]
        found = np.hstack(columns) * (row_weights(data) > 0)[:, None]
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
    if len(ends) <= 2 * count:  # whole units; enough statuses shape the curve within them too
        ends = np.union1d(ends, span)
        return np.union1d(ends, (ends[1:] + ends[:-1]) / 2) if len(ends) <= count + 2 else ends
    ends = ends[np.unique(np.linspace(0, len(ends) - 1, _GRID).round().astype(np.intp))]
    curve = pooled_cdf(fit, data, ends)
    wanted = curve[0] + np.ptp(curve) * np.append(np.linspace(0, 1, count + 1), _TAILS)
    return np.union1d(ends[np.abs(curve - wanted[:, None]).argmin(axis=1)], span)

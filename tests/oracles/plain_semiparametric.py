"""Regression with a free baseline, the slow way: a dense matrix of rows by cells, and L-BFGS.

Every stretch between two ends is a cell, and so is every end itself.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

import recallsurv as rs


class Plain:
    def __init__(self, data, x, model, knots=(0,), group=None):
        self.x, self.odds, self.weights = x, model == "odds", data.counts.astype(float)
        survey = isinstance(data, rs.Survey)
        windows = data.as_intervals() if survey else data
        entry = np.full(len(data), -np.inf) if data.truncation is None else data.truncation[0]
        lower, upper = np.maximum(windows.lower, entry), windows.upper
        cuts = (data.age[:, None] - np.array(knots)).ravel() if survey else []
        ends = np.unique(np.concatenate([lower, upper, entry, cuts]))
        ends = ends[np.isfinite(ends)]
        self.times = t = np.sort([ends[0] - 1, *ends, *(ends[1:] + ends[:-1]) / 2, ends[-1] + 1])
        self.inside = (t <= upper[:, None]) & ((t > lower[:, None]) | (t == upper[:, None]))
        if not survey:  # nothing is gained by mass after every window has begun
            n = self.inside.argmax(axis=1).max() + 1
            self.times, self.inside = t[:n], self.inside[:, :n]
        self.entered = np.searchsorted(t, entry, side="right")
        self.labels, self.shape = [], (1, 0, 1)
        self.entry = np.zeros(self.inside.shape, dtype=int)  # 0 is a factor of 1
        if survey:
            self.labels = sorted(set(data.recall) - {"not_yet"})
            group = np.zeros(len(data), dtype=int) if group is None else group
            self.shape = (group.max() + 1, len(self.labels), len(knots))
            piece = (t[:, None] <= data.age[:, None, None] - np.array(knots)).sum(axis=2) - 1
            for i in np.flatnonzero(data.recall != "not_yet"):
                row = group[i] * len(self.labels) + self.labels.index(data.recall[i])
                self.entry[i] = 1 + row * len(knots) + np.maximum(piece[i], 0)

    def by_row(self, beta, steps, table, trend=None):
        """Each row's log-likelihood. `trend` is rows x nodes, added to the log ratios."""
        u = np.exp(self.x @ beta)[:, None] * np.append(0, np.cumsum(steps))
        u = u if trend is None else u * np.exp(trend)
        log_sf = -np.log1p(u) if self.odds else -u
        log_sf = log_sf - log_sf[np.arange(len(u)), self.entered][:, None]
        sf = np.exp(np.minimum(log_sf, 0))
        mass = -np.diff(sf, axis=1, append=0) * self.inside
        factor = np.append(1, table)[self.entry] * self.inside
        self.last = u, sf, mass, factor
        return np.log(np.maximum((factor * mass).sum(axis=1), 1e-300))

    def _minus(self, point):
        beta, steps, logits = np.split(point, np.cumsum([self.x.shape[1], len(self.times) - 1]))
        table = softmax(logits.reshape(self.shape), axis=1) if self.labels else logits
        rows = self.by_row(beta, steps, table)
        u, sf, mass, factor = self.last
        scale = (self.weights * np.exp(-np.maximum(rows, -200)))[:, None]
        in_log_sf = scale * sf * np.diff(factor, axis=1, prepend=0)
        in_log_sf[np.arange(len(u)), self.entered] -= self.weights
        in_u = -in_log_sf / (1 + u if self.odds else 1)
        in_steps = np.cumsum((np.exp(self.x @ beta) @ in_u)[:0:-1])[::-1]
        in_table = np.bincount(self.entry.ravel(), (scale * mass).ravel(), table.size + 1)[1:]
        if self.labels:
            in_table = table * in_table.reshape(self.shape)
            in_table -= table * in_table.sum(axis=1, keepdims=True)
        slopes = [(in_u * u).sum(axis=1) @ self.x, in_steps, in_table.ravel()]
        return -self.weights @ rows, -np.concatenate(slopes)

    def point_of(self, fit):
        """The coefficients, steps and table of a fit of ours. An infinite step is a large one."""
        base = fit.baseline
        level = np.append(0, base.cumulative)[np.searchsorted(base.upper, self.times, side="right")]
        level = np.minimum(
            level, (level[np.isfinite(level)].max() + 1) * (1e12 if self.odds else 1e6)
        )
        recalls = list(fit.recall_by_group.values()) or [fit.recall]
        table = np.array([[recall.probabilities[k] for k in self.labels] for recall in recalls])
        steps = np.diff(level, prepend=0)[:-1]
        return np.array(list(fit.coef.values())), steps, np.nan_to_num(table, nan=1e-9)

    def maximum(self, start=None):
        """The log-likelihood and the coefficients that a search reaches."""
        p, n = self.x.shape[1], len(self.times) - 1
        beta, steps, table = start or (np.zeros(p), np.full(n, 1 / n), np.ones(self.shape))
        point = np.concatenate([beta, steps, np.log(np.maximum(table, 1e-12)).ravel()])
        bounds = [(-30, 30)] * p + [(0, None)] * n + [(None, None)] * table.size
        options = {"ftol": 1e-15, "gtol": 1e-8, "maxiter": 1500, "maxcor": 30}
        for _ in range(3):  # a line search that meets a row without a chance ends the run
            found = minimize(self._minus, point, jac=True, bounds=bounds, options=options)
            point = found.x
        return -found.fun, point[:p]

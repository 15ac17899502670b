"""Truncation and competing events the slow way: dense arrays and self-consistency alone.

Nothing is shared with the kernels. Mass may lie on every end and in every gap between two.
"""

import numpy as np


class Dense:
    """`cause` numbers each row's cause from 0, with -1 where there is none or it is unknown."""

    def __init__(self, data, knots=None, cause=None):
        windows = data if knots is None else data.as_intervals()
        lower, upper = windows.lower[:, None], windows.upper[:, None]
        entry, limit = (end[:, None] for end in data.truncation or np.array([[-np.inf], [np.inf]]))
        ends = [lower, upper, entry, limit]
        if knots is not None:
            ends += [np.zeros(1), np.subtract.outer(data.age, knots)]
        ends = np.unique(np.concatenate([end.ravel() for end in ends]))
        ends = ends[np.isfinite(ends)]
        times = np.sort([*ends, *(ends[1:] + ends[:-1]) / 2, ends[0] - 1, ends[-1] + 1])
        times = times[times > data._origin]
        cause = np.zeros(len(data), dtype=int) if cause is None else np.asarray(cause)
        self.cause = np.repeat(np.arange(cause.max() + 1), len(times))
        self.times = times = np.tile(times, cause.max() + 1)
        self.counts = data.counts.astype(float)
        self.sampled = ((entry < times) & (times <= limit)) | np.zeros((len(data), 1), dtype=bool)
        self.inside = (lower < times) & (times <= upper) | (lower == upper) & (upper == times)
        self.inside &= self.sampled & ((cause[:, None] == self.cause) | (cause[:, None] < 0))
        self.labels, self.shape = [], (0, 0)
        self.entry = np.full(self.inside.shape, -1)
        if knots is not None:
            self.labels = sorted(set(data.recall) - {"not_yet"})
            self.shape = (len(self.labels), len(knots))
            piece = np.searchsorted(knots, data.age[:, None] - times, side="right") - 1
            for k, label in enumerate(self.labels):
                rows = data.recall == label
                self.entry[rows] = k * len(knots) + np.maximum(piece[rows], 0)
        else:  # A row that fills its limits has probability 1, even where they hold no mass.
            idle = (self.inside == self.sampled).all(axis=1)
            self.inside[idle] = self.sampled[idle] = True
            self.counts[idle] = 0

    def point_of(self, fit):
        """A fit's mass, each at a time inside its cell, and its table."""
        mass = np.zeros(len(self.times))
        causes = np.zeros(len(fit.mass), dtype=int)
        if hasattr(fit, "causes"):
            causes = [
                0 if name is None else fit.causes.index(name) for name in fit.to_frame().cause
            ]
        for lower, upper, share, k in zip(fit.lower, fit.upper, fit.mass, causes, strict=True):
            inside = (lower < self.times) & (self.times <= upper) | (self.times == upper)
            mass[(inside & (self.cause == k)).argmax()] += share
        table = [fit.recall.probabilities[label] for label in self.labels]
        return mass, np.nan_to_num(np.reshape(table, self.shape), nan=1 / max(len(table), 1))

    def matrix(self, table):
        return self.inside * np.append(table, 1.0)[self.entry]

    def loglik(self, mass, table):
        return self.counts @ np.log((self.matrix(table) @ mass) / (self.sampled @ mass))

    def excess(self, mass, table):
        """The most by which a time's slope exceeds that of the limits, as a share of it."""
        own = (self.counts / (self.matrix(table) @ mass)) @ self.matrix(table)
        exposure = (self.counts / (self.sampled @ mass)) @ self.sampled
        return (own[exposure > 0] / exposure[exposure > 0]).max() - 1

    def em(self, steps, mass=None, table=None):
        """The log-likelihood after so many steps of Turnbull's EM, with its unseen rows."""
        mass = np.full(len(self.times), 1 / len(self.times)) if mass is None else mass
        table = np.ones(self.shape) / max(self.shape[0], 1) if table is None else table
        for _ in range(steps):
            joint = self.matrix(table) * mass
            joint *= (self.counts / joint.sum(axis=1))[:, None]
            unseen = (self.counts / (self.sampled @ mass)) @ ~self.sampled * mass
            mass = joint.sum(axis=0) + unseen
            mass /= mass.sum()
            if self.labels:
                expected = np.bincount(self.entry.ravel() + 1, joint.ravel(), table.size + 1)[1:]
                table = expected.reshape(self.shape) + 1e-300
                table /= table.sum(axis=0)
        return self.loglik(mass, table)

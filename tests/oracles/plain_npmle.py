"""The NPMLE the slow way: a dense rows x cells array and self-consistency alone.

It shares nothing with the kernels. Its cells are every endpoint and every gap between two, not
just the innermost intervals.
"""

import numpy as np


def whole_units(data):
    """For a survey in whole numbers: the unit of its answers and one of their ends, or None."""
    rows = (data.counts > 0) & ~np.isnan(data.lower)
    lower, upper, age = data.lower[rows], data.upper[rows], data.age[rows]
    exact, ended = lower == upper, upper < age
    widths = (upper - lower)[ended & ~exact & (lower > 0)]
    widths = widths if len(widths) else (age - upper)[ended & exact]
    ends = [*lower[lower > 0], *upper[ended], *(data.age[data.counts > 0] if exact.any() else [])]
    if not len(widths) or np.mod(ends, 1).any() or np.ptp(np.mod(ends, widths.min())) > 0:
        return None
    return widths.min(), ends[0]


def cuts_of(data, knots):
    """Rows x knots. In whole units, they count back from the end nearest to the interview."""
    if (found := whole_units(data)) is None:
        return np.subtract.outer(data.age, knots)
    unit, end = found
    nearest = end + unit * np.floor((data.age - end) / unit + 0.5)
    cuts = np.subtract.outer(nearest, unit * np.ceil(np.divide(knots, unit)))
    cuts[:, 0] = data.age
    return cuts


class Plain:
    def __init__(self, data, knots=None):
        windows = data if knots is None else data.as_intervals()
        lower, upper = windows.lower[:, None], windows.upper[:, None]
        self.counts = data.counts.astype(float)
        ends = [lower.ravel(), upper.ravel()]
        if knots is not None:
            cuts = cuts_of(data, knots)
            ends += [[0.0], np.maximum(cuts, 0).ravel()]
        ends = np.unique(np.concatenate(ends))
        ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
        self.times = np.sort([*ends, *(ends[1:] + ends[:-1]) / 2, ends[0] - 1, ends[-1] + 1])
        if knots is not None:
            self.times = self.times[self.times > 0]
        self.inside = (lower < self.times) & (self.times <= upper)
        self.inside |= (lower == upper) & (upper == self.times)
        self.labels, self.shape = [], (0, 0)
        self.entry = np.full(self.inside.shape, -1)  # the last entry of a flat table is always 1
        if knots is not None:
            self.labels = sorted(set(data.recall[data.counts > 0]) - {"not_yet"})
            self.shape = (len(self.labels), len(knots))
            piece = (self.times <= cuts[:, :, None]).sum(axis=1) - 1
            for k, label in enumerate(self.labels):
                rows = data.recall == label
                self.entry[rows] = k * len(knots) + np.maximum(piece[rows], 0)
        keep = self.counts > 0
        self.inside, self.entry, self.counts = (
            self.inside[keep],
            self.entry[keep],
            self.counts[keep],
        )

    def table_of(self, model):
        if not self.labels:
            return np.zeros(self.shape)
        return np.array([model.probabilities[label] for label in self.labels])

    def mass_of(self, fit):
        """A fit's mass, each at a time inside its cell."""
        mass = np.zeros(len(self.times))
        for lower, upper, share in zip(fit.lower, fit.upper, fit.mass, strict=True):
            inside = (lower < self.times) & (self.times <= upper) | (self.times == upper)
            mass[inside.argmax()] += share
        return mass

    def matrix(self, table):
        return self.inside * np.append(np.nan_to_num(table), 1.0)[self.entry]

    def loglik(self, mass, table):
        return self.counts @ np.log(self.matrix(table) @ mass)

    def gap(self, mass, table):
        matrix = self.matrix(table)
        return ((self.counts / (matrix @ mass)) @ matrix).max() - self.counts.sum()

    def em(self, steps, table=None, mass=None, fixed=False, monotone=False):
        """The log-likelihood, mass and table after so many steps."""
        mass = np.full(len(self.times), 1 / len(self.times)) if mass is None else mass
        table = np.ones(self.shape) / max(self.shape[0], 1) if table is None else table
        for _ in range(steps):
            joint = self.matrix(table) * mass
            joint *= (self.counts / joint.sum(axis=1))[:, None]
            mass = joint.sum(axis=0) / self.counts.sum()
            if self.labels and not fixed:
                expected = np.bincount(self.entry.ravel() + 1, joint.ravel(), table.size + 1)[1:]
                table = self._best_table(expected.reshape(self.shape) + 1e-300, monotone)
        return self.loglik(mass, table), mass, table

    def _best_table(self, expected, monotone):
        table = expected / expected.sum(axis=0)
        if not monotone or "none" not in self.labels or len(self.labels) == 1:
            return table
        k, pieces = self.labels.index("none"), range(self.shape[1])

        def share(i, j):
            return expected[k, i : j + 1].sum() / expected[:, i : j + 1].sum()

        none = np.array(
            [max(min(share(i, j) for j in pieces[at:]) for i in pieces[: at + 1]) for at in pieces]
        )
        others = np.delete(expected, k, axis=0)
        return np.insert(others / others.sum(axis=0) * (1 - none), k, none, axis=0)

"""One person's event given their answer the slow way: many narrow bins, from a fit's public
curve and recall model."""

from typing import NamedTuple

import numpy as np

import recallsurv as rs


class Bins(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    chance: np.ndarray  # they sum to 1
    first: np.ndarray  # the cdf at each end, among those who could be sampled
    last: np.ndarray

    def rank(self):
        return self.chance @ (self.first + self.last) / 2

    def martingale(self):
        """(1 - u) log(1 - u) + u is the integral of -log(1 - u)."""
        first, last = (
            (1 - u) * np.log(np.maximum(1 - u, 1e-300)) + u for u in (self.first, self.last)
        )
        wide = self.last - self.first > 1e-9
        middle = -np.log(np.maximum(1 - (self.first + self.last) / 2, 1e-300))
        return 1 - self.chance @ np.where(
            wide, (last - first) / (self.last - self.first + ~wide), middle
        )

    def rank_cdf(self, levels):
        width = np.maximum(self.last - self.first, 1e-300)
        return np.clip((levels[:, None] - self.first) / width, 0, 1) @ self.chance

    def transformed(self, ages, rng):
        """The cdf at each age, at random within a jump: uniform if the ages are draws."""
        ages, closed = ages[:, None], np.isfinite(self.upper) & np.isfinite(self.lower)
        with np.errstate(all="ignore"):
            spread = np.clip((ages - self.lower) / (self.upper - self.lower), 0, 1)
        jump = (ages > self.upper) + (ages == self.upper) * rng.random(ages.shape)
        return np.where(closed & (self.lower < self.upper), spread, jump) @ self.chance


def bins(fit, row, size=4000, interviews=1):
    """With several `interviews`, the age is a completed year."""
    data = fit.data
    person = {name: values[row] for name, values in (data.covariates or {}).items()}
    at = {"covariates": person} if fit._variables else {}
    age = data.age[row] if isinstance(data, rs.Survey) else np.nan
    recall = fit.recall
    if getattr(fit, "recall_by_group", None):
        recall = fit.recall_by_group[person[fit._recall_by]]
    elif isinstance(recall, rs.LogisticRecall) and person and fit._takes_covariates():
        recall = fit.recall_at(person)
    parts = []
    for now in age + (np.arange(interviews) + 0.5) / interviews - 0.5:
        limits = [end[row] for end in data.truncation] if data.truncation else [-np.inf, np.inf]
        ends = [data._rows.lower[row], data._rows.upper[row], *limits]
        lower, upper, entry, limit = (now if end == age and interviews > 1 else end for end in ends)
        lower, upper = max(lower, entry), min(upper, limit)
        if lower > upper:
            continue
        if isinstance(fit, rs.ParametricFit):
            a, b, first, last = _smooth(fit, at, lower, upper, now, recall, size)
        else:
            a, b, first, last = _cells(fit, at, lower, upper)
        chance = last - first if lower < upper else np.ones(1)
        if recall is not None and data.recall[row] != "not_yet":
            elapsed = np.maximum(now - np.where(np.isinf(a), b, (a + b) / 2), 0)
            chance = chance * recall.probabilities_at(elapsed, age)[data.recall[row]]
        before, by_then = fit.cdf(entry, **at), 1 if limit == np.inf else fit.cdf(limit, **at)
        parts.append([a, b, chance, *((u - before) / (by_then - before) for u in (first, last))])
    a, b, chance, first, last = np.concatenate(parts, axis=1)
    return Bins(a, b, chance / chance.sum(), first, last)


def _smooth(fit, at, lower, upper, age, recall, size):
    if lower == upper:
        edges = np.array([lower, upper])
        return edges[:1], edges[1:], *fit.cdf(edges, **at)[:, None]
    shares = np.linspace(*fit.cdf([lower, upper], **at), size)
    edges = fit.quantile(shares, **at)
    ends = np.concatenate([edges, [lower, upper], fit.quantile([1e-12], **at)])
    ends = np.sort(ends[np.isfinite(ends)])[[0, -1]]
    cuts = age - recall.knots if isinstance(recall, rs.PiecewiseRecall) else []
    edges = np.concatenate([edges, np.linspace(*ends, size), cuts, [lower, upper]])
    edges = np.unique(np.clip(edges, lower, upper))
    cdf = np.where(edges == np.inf, 1, fit.cdf(edges, **at))
    return edges[:-1], edges[1:], cdf[:-1], cdf[1:]


def _cells(fit, at, lower, upper):
    a, b = (fit.baseline if at else fit).lower, (fit.baseline if at else fit).upper
    last = fit.cdf(b, **at)
    first = np.append(0, last[:-1])
    slack = 1e-9
    inside = (a == upper) & (b == upper)
    if lower < upper:
        inside = (b > lower + slack) & (b <= upper + slack)
    return np.maximum(a, 0)[inside], b[inside], first[inside], last[inside]

"""The likelihood of a remembered date the slow way: SciPy's functions, and panels that are halved
until the integral settles."""

import numpy as np
from plain_parametric import log_chance
from scipy import special

import recallsurv as rs


def remembered_chance(curve, recall, misdating, age, label, lower, upper, bounds=None, marks=()):
    """`marks` are times at which the density is not smooth. With `recall` None there is no factor
    for the label. The noise must be above 0."""
    first, last = bounds or (0.0, age)
    length, drift, noise = last - first, misdating.drift, misdating.noise

    def logit(t):
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(t - first, 0)) - np.log(np.maximum(last - t, 0))

    a, b = logit(np.float64(lower)) - drift, logit(np.float64(upper)) - drift

    def height(y):
        before, after = length * special.expit(y), length * special.expit(-y)
        with np.errstate(all="ignore"):
            value = np.nan_to_num(curve.pdf(first + before)) * before * after / length
            if recall is not None:
                value *= np.exp(log_chance(recall, label, age - last + after))
        if lower == upper:
            error = np.exp(-(((a - y) / noise) ** 2) / 2) / (noise * np.sqrt(2 * np.pi))
            return value * error * length / ((lower - first) * (last - lower))
        low, high = (a - y) / noise, (b - y) / noise
        late = special.ndtr(-low) - special.ndtr(-high)
        return value * np.where(low > 0, late, special.ndtr(high) - special.ndtr(low))

    cuts = age - recall.knots if isinstance(recall, rs.PiecewiseRecall) else []
    around = noise * np.arange(-36.0, 37, 3)
    edges = [np.arange(-8, 8.1, 0.5), [-150, -80, -40, -20, 20, 40], a + around, b + around]
    edges = np.concatenate([*edges, logit(np.append(cuts, marks))])
    edges = np.unique(np.clip(edges, -150, 40))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    totals = [np.inf]
    for _ in range(8):
        half = np.diff(edges)[:, None] / 2
        totals.append((half * weights * height(edges[:-1, None] + half * (1 + nodes))).sum())
        if abs(totals[-1] - totals[-2]) <= 1e-11 * totals[-1]:
            return totals[-1]
        edges = np.union1d(edges, edges[:-1] + half[:, 0])
    raise AssertionError("the reference integral did not settle")

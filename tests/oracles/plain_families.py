"""Every family's likelihood the slow way, from SciPy's functions and adaptive quadrature."""

import numpy as np
from plain_parametric import law, log_chance
from scipy import special, stats

import recallsurv as rs

LINKS = {"hazard": stats.gumbel_l, "odds": stats.logistic, "normal": stats.norm}


class Transformed:
    """The cdf of a standard law at curve(t), where curve gives its value and its slope."""

    def __init__(self, standard, curve):
        self.standard, self.curve = standard, curve

    def cdf(self, t):
        return self.standard.cdf(self.curve(t)[0])

    def sf(self, t):
        return self.standard.sf(self.curve(t)[0])

    def pdf(self, t):
        z, slope = self.curve(t)
        return self.standard.pdf(z) * abs(slope)


class Prentice:
    def __init__(self, q):
        self.q, self.inner = q, stats.loggamma(q**-2, loc=2 * np.log(abs(q)))

    def cdf(self, w):
        return (self.inner.cdf if self.q > 0 else self.inner.sf)(self.q * w)

    def sf(self, w):
        return (self.inner.sf if self.q > 0 else self.inner.cdf)(self.q * w)

    def pdf(self, w):
        return abs(self.q) * self.inner.pdf(self.q * w)


class Marriage:
    def cdf(self, z):
        return special.gammaincc(0.604, np.exp(-1.896 * (z + 0.805)))

    def sf(self, z):
        return special.gammainc(0.604, np.exp(-1.896 * (z + 0.805)))

    def pdf(self, z):
        x = -1.896 * (z + 0.805)
        return 1.896 * np.exp(0.604 * x - np.exp(x)) / special.gamma(0.604)


def royston_parmar(knots, gamma):
    k = np.log(knots)

    def curve(t):
        x = np.log(t)
        value, slope = gamma[0] + gamma[1] * x, gamma[1]
        for j in range(1, len(k) - 1):
            a = (k[-1] - k[j]) / (k[-1] - k[0])
            for knot, weight in ((k[j], 1), (k[0], -a), (k[-1], a - 1)):
                value = value + gamma[j + 1] * weight * np.maximum(x - knot, 0) ** 3
                slope = slope + gamma[j + 1] * weight * 3 * np.maximum(x - knot, 0) ** 2
        return value, slope / t

    return curve


def distribution(family, theta):
    """`theta` is as in LogLikelihood."""
    if isinstance(family, rs.Spline):
        return Transformed(LINKS[family.scale], royston_parmar(family.knots, theta))
    if family == "gompertz":
        rate, b = np.exp(theta[0]), theta[1]
        return Transformed(
            stats.expon, lambda t: (rate * t * special.exprel(b * t), rate * np.exp(b * t))
        )
    scale = np.exp(theta[1])
    if family == "gamma":
        return stats.gamma(scale**-2, scale=np.exp(theta[0]))
    if family == "coale_mcneil":
        return Transformed(Marriage(), lambda t: ((t - theta[0]) / scale, 1 / scale))
    if family == "gengamma":
        standard = Prentice(theta[2]) if theta[2] else stats.norm
        return Transformed(standard, lambda t: ((np.log(t) - theta[0]) / scale, 1 / scale / t))
    return law(family, *theta)


def mass(curve, lower, upper, never=0.0):
    with np.errstate(all="ignore"):
        if upper == np.inf:
            return never + (1 - never) * (curve.sf(lower) if lower > 0 else 1)
        if lower <= 0:
            return (1 - never) * curve.cdf(upper)
        late = curve.cdf(lower) > 0.5
        inside = curve.sf(lower) - curve.sf(upper) if late else curve.cdf(upper) - curve.cdf(lower)
        return (1 - never) * inside


def answer_chance(curve, recall, age, label, lower, upper, never=0.0, marks=()):
    """`marks` are times at which the density is not smooth."""
    if label == "not_yet":
        return mass(curve, age, np.inf, never)

    def height(t):
        with np.errstate(all="ignore"):
            return np.nan_to_num(curve.pdf(t) * np.exp(log_chance(recall, label, age - t)))

    if label == "exact":
        return (1 - never) * height(lower)
    lower, upper = (1e-200, age) if label == "none" else (max(lower, 1e-200), upper)
    cuts = age - recall.knots if isinstance(recall, rs.PiecewiseRecall) else []
    edges = np.concatenate(
        [np.linspace(lower, upper, 17), cuts, marks, upper * 0.1**2.0 ** np.arange(8)]
    )
    edges = np.log(np.unique(np.clip(edges, lower, upper)))
    # Halves every panel until a Gauss rule no longer changes.
    nodes, weights = np.polynomial.legendre.leggauss(20)
    totals = [np.inf]
    for _ in range(12):
        half = np.diff(edges)[:, None] / 2
        times = np.exp(edges[:-1, None] + half * (1 + nodes))
        totals.append((half * weights * times * height(times)).sum())
        if abs(totals[-1] - totals[-2]) <= 1e-12 * totals[-1]:
            return (1 - never) * totals[-1]
        edges = np.union1d(edges, edges[:-1] + half[:, 0])
    raise AssertionError("the reference integral did not settle")

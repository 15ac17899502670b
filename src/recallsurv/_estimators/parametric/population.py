"""The curves of a whole population: a family, and a share who never have the event."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..._models.families.family import Family, Theta
from ..._models.families.laws import LOGISTIC, Law

# The tanh-sinh rule on (0, 1) (Takahasi and Mori 1974, Publications of RIMS), which is not
# troubled by a quantile function that is infinite at either end.
_STEPS = np.arange(-38, 39) / 12
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 12 * np.cosh(_STEPS) / (2 * np.cosh(np.pi / 2 * np.sinh(_STEPS))) ** 2


@dataclass(frozen=True)
class Population:
    """A `point` is the family's `theta`, and then the log-odds of the share if there is one.

    `after` is an age by which the event had not happened, or None. Call the methods with NumPy's
    warnings off.
    """

    family: Family
    with_share: bool

    def split(self, point: Theta) -> tuple[Theta, Any, Any]:
        """`theta`, the share who never have the event, and the share who do."""
        if not self.with_share:
            return point, 0.0, 1.0
        return point[:-1], LOGISTIC.cdf(point[-1]), LOGISTIC.sf(point[-1])

    def sf(self, t: Floats, point: Theta, after: Floats | None = None) -> Floats:
        if after is not None:
            return self.sf(np.maximum(t, after), point) / self.sf(after, point)
        theta, never, ever = self.split(point)
        return never + ever * self.family.law(theta).sf(self.family.standardize(t, theta))

    def cdf(self, t: Floats, point: Theta, after: Floats | None = None) -> Floats:
        if after is not None:
            return 1 - self.sf(t, point, after)
        theta, _, ever = self.split(point)
        return ever * self.family.law(theta).cdf(self.family.standardize(t, theta))

    def quantile(self, p: Floats, point: Theta, after: Floats | None = None) -> Floats:
        if after is not None:
            later = self.cdf(after, point) + p * self.sf(after, point)
            return np.maximum(self.quantile(np.minimum(later, 1), point), after)
        theta, _, ever = self.split(point)
        return self.family.time(self.family.law(theta).ppf(np.minimum(p / ever, 1)), theta)

    def link(self, after: Floats | None) -> Law:
        """The law on whose scale limits for the cdf are set, so that they stay in [0, 1]."""
        own = self.family.link
        return LOGISTIC if own is None or self.with_share or after is not None else own

    def linked(self, t: Floats, point: Theta, after: Floats | None) -> Floats:
        if self.family.link is None or self.with_share or after is not None:
            return np.log(self.cdf(t, point, after)) - np.log(self.sf(t, point, after))
        return self.family.standardize(t, point)

    def _rate(self, t: Floats, theta: Theta, of_law: Any) -> Floats:
        """A density or hazard of the law, as one of time. At 0 it is the limit from above."""
        family = self.family
        at = np.maximum(t, 1e-300) if family.positive else t
        rate = np.exp(of_law(family.standardize(at, theta)) + family.log_slope(at, theta))
        if family.positive:
            limit = np.where(rate < 1e-12, 0, np.where(rate > 1e12, np.inf, rate))
            rate = np.where(t < 0, 0 * theta[0], np.where(t == 0, limit, rate))
        return rate

    def pdf(self, t: Floats, point: Theta) -> Floats:
        theta, _, ever = self.split(point)
        density = ever * self._rate(t, theta, self.family.law(theta).logpdf)
        return np.where(np.isinf(t), 0 * theta[0], density)

    def hazard(self, t: Floats, point: Theta) -> Floats:
        theta, never, _ = self.split(point)
        own = self._rate(t, theta, self.family.law(theta).log_hazard)
        return np.where(never > 0, self.pdf(t, point) / self.sf(t, point), own)

    def restricted_mean(self, t: Floats, point: Theta) -> Floats:
        """The mean of min(T, t): the quantile function integrated up to cdf(t), and t sf(t)."""
        below, total = self.cdf(t, point), 0.0
        # Some nodes at a time, on an axis of their own, so that memory stays small.
        parts = int(np.clip(np.size(below) * len(_NODES) // 2**16, 1, len(_NODES)))
        for nodes, weights in zip(
            *(np.array_split(x, parts) for x in (_NODES, _WEIGHTS)), strict=True
        ):
            shares = np.minimum(np.multiply.outer(nodes, below), 1 - 2**-53)
            times = np.minimum(self.quantile(shares, point), t)
            for weight, time in zip(weights, np.where(np.isinf(times), 0, times), strict=True):
                total = total + weight * time
        bounded = below * total + t * self.sf(t, point)
        return np.where(t == np.inf, self.mean(point), bounded) if np.isinf(t).any() else bounded

    def mean(self, point: Theta) -> Floats:
        theta, never, _ = self.split(point)
        own: Any = self.family.mean(theta)
        if own is None:
            plain, nodes = Population(self.family, False), np.minimum(_NODES, 1 - 2**-53)
            own = sum(w * plain.quantile(p, theta) for p, w in zip(nodes, _WEIGHTS, strict=True))
        return np.where(never > 0, np.inf + 0 * theta[0], own)

    def frozen(self, point: Theta) -> Any:
        """The SciPy distribution of those who have the event."""
        theta = self.split(point)[0]
        own = self.family.frozen(theta)
        if own is not None:
            return own
        from ..._models.families.generic import Fitted

        start, curves = 0 if self.family.positive else -np.inf, Population(self.family, False)
        return Fitted(curves, theta[1:], a=start, name=self.family.name)(theta[0])

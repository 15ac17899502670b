"""The standard laws that families are built on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.columns import Floats


def special() -> Any:
    """`scipy.special`, which is slow to import and which a fit itself does not need."""
    import scipy.special

    return scipy.special


@dataclass(frozen=True)
class Law:
    """Symmetric, unless a subclass gives its own `sf`."""

    def cdf(self, z: Floats) -> Floats:
        raise NotImplementedError

    def sf(self, z: Floats) -> Floats:
        return self.cdf(-z)

    def ppf(self, p: Floats) -> Floats:
        raise NotImplementedError

    def logpdf(self, z: Floats) -> Floats:
        raise NotImplementedError

    def log_hazard(self, z: Floats) -> Floats:
        raise NotImplementedError

    def log_mgf(self, s: Floats) -> Floats:
        """The log of the mean of exp(s z), for s > 0."""
        raise NotImplementedError


class Extreme(Law):
    def cdf(self, z: Floats) -> Floats:
        return -np.expm1(-np.exp(z))

    def sf(self, z: Floats) -> Floats:
        return np.exp(-np.exp(z))

    def ppf(self, p: Floats) -> Floats:
        return np.log(-np.log1p(-p))

    def logpdf(self, z: Floats) -> Floats:
        return np.minimum(z, 1e300) - np.exp(z)

    def log_hazard(self, z: Floats) -> Floats:
        return z

    def log_mgf(self, s: Floats) -> Floats:
        return special().gammaln(1 + s)


class Logistic(Law):
    def cdf(self, z: Floats) -> Floats:
        return special().expit(z)

    def ppf(self, p: Floats) -> Floats:
        return special().logit(p)

    def logpdf(self, z: Floats) -> Floats:
        return self.log_hazard(z) + self.log_hazard(-z)

    def log_hazard(self, z: Floats) -> Floats:
        return special().log_expit(z)

    def log_mgf(self, s: Floats) -> Floats:
        return np.where(s >= 1, np.inf, -np.log(np.sinc(s)))


class Normal(Law):
    def cdf(self, z: Floats) -> Floats:
        return special().ndtr(z)

    def ppf(self, p: Floats) -> Floats:
        return special().ndtri(p)

    def logpdf(self, z: Floats) -> Floats:
        return -(z**2 + np.log(2 * np.pi)) / 2

    def log_hazard(self, z: Floats) -> Floats:
        return -np.log(special().erfcx(z / np.sqrt(2)) * np.sqrt(np.pi / 2))

    def log_mgf(self, s: Floats) -> Floats:
        return s**2 / 2


EXTREME, LOGISTIC, NORMAL = Extreme(), Logistic(), Normal()

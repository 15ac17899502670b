"""The families built on the log-gamma law: generalized gamma, gamma and Coale-McNeil."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..parameter import Parameter
from .family import Family, Theta
from .laws import NORMAL, Law, special
from .location_scale import MU_SIGMA, LocationScale

# Below this size of q the incomplete gamma function loses digits, and Temme's expansion takes over.
_NEAR_NORMAL = 4e-3


def _excess(x: Floats) -> Floats:
    """(exp(x) - 1 - x) / x^2."""
    series = np.polyval([1 / 5040, 1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2], x)
    return np.where(np.abs(x) < 0.02, series, (np.expm1(x) - x) / x / x)


def _stirling(k: Floats) -> Floats:
    """What log Gamma(k) has beyond Stirling's formula."""
    exact = special().gammaln(k) - (k - 0.5) * np.log(k) + k - np.log(2 * np.pi) / 2
    return np.where(k > 30, (1 / 12 - (1 / 360 - 1 / (1260 * k * k)) / k / k) / k, exact)


@dataclass(frozen=True)
class LogGamma(Law):
    """With k = 1 / q^2, k exp(q z) is a gamma variable of shape k (Prentice 1974, Biometrika)."""

    q: Any

    def _tail(self, z: Floats, sign: int) -> Floats:
        """The lower tail for a sign of 1, and the upper for -1."""
        q, z = np.broadcast_arrays(sign * np.asarray(self.q, dtype=float), sign * z)
        near, finite = np.abs(q) < _NEAR_NORMAL, np.clip(z, -1e6, 1e6)
        k = 1 / np.where(near, 1, q) ** 2
        log_x = np.log(k) + np.where(near, 1, q) * z
        # Where x underflows, a small shape still leaves mass below it.
        tiny, first = log_x < -600, k * log_x - special().gammaln(k + 1)
        lower = np.where(tiny, np.exp(first), special().gammainc(k, np.exp(log_x)))
        upper = np.where(tiny, -np.expm1(first), special().gammaincc(k, np.exp(log_x)))
        # Temme (1979, SIAM Journal on Mathematical Analysis), to the order of q^4.
        root = finite * np.sqrt(2 * _excess(np.where(near, q, 0) * np.clip(finite, -50, 50)))
        eta = q * root
        term = -1 / 3 + eta * (1 / 12 - eta * (2 / 135 - eta / 864)) - q * q * (1 / 540 + eta / 288)
        expansion = NORMAL.cdf(root) - q * np.exp(NORMAL.logpdf(root)) * term
        return np.where(near, expansion, np.where(q > 0, lower, upper))

    def cdf(self, z: Floats) -> Floats:
        return self._tail(z, 1)

    def sf(self, z: Floats) -> Floats:
        return self._tail(z, -1)

    def ppf(self, p: Floats) -> Floats:
        q, p = np.broadcast_arrays(np.asarray(self.q, dtype=float), p)
        near = np.abs(q) < _NEAR_NORMAL
        far = np.where(near, 1, q)
        k, x, rising = 1 / far**2, np.empty(p.shape), far > 0
        x[rising] = special().gammaincinv(k[rising], p[rising])
        x[~rising] = special().gammainccinv(k[~rising], p[~rising])
        tiny = (np.where(rising, np.log(p), np.log1p(-p)) + special().gammaln(k + 1)) / k
        z = (np.where(x < 1e-250, tiny, np.log(x)) - np.log(k)) / far
        if not near.any():
            return z
        n = NORMAL.ppf(p)
        w = n - q * (n * n + 2) / 6
        for _ in range(2):  # Newton's method, on the scale of the normal quantile
            w = w + n - np.where(n > 0, -NORMAL.ppf(self.sf(w)), NORMAL.ppf(self.cdf(w)))
        return np.where(near, np.where(np.isfinite(w), w, n), z)

    def logpdf(self, z: Floats) -> Floats:
        z = np.clip(z, -1e100, 1e100)
        return NORMAL.logpdf(0 * z) - z * z * _excess(self.q * z) - _stirling(1 / np.square(self.q))

    def log_hazard(self, z: Floats) -> Floats:
        """Where the tail underflows, it is the slope of the log density."""
        tail, x = self.sf(z), self.q * z
        return np.where(
            tail > 1e-300, self.logpdf(z) - np.log(tail), np.log(z * (1 + x * _excess(x)))
        )

    def log_mgf(self, s: Floats) -> Floats:
        """log Gamma(k + s / q) - log Gamma(k) - (s / q) log k, in a form that holds at q = 0."""
        k, x = 1 / np.square(self.q), s * self.q
        log = np.log1p(x)
        ratio = np.where(x == 0, 1, log / x)
        main = (s * ratio) ** 2 * (1 + x) * _excess(-log) - log / 2
        return np.where(x <= -1, np.inf, main + _stirling(k * (1 + x)) - _stirling(k))


class GeneralizedGamma(LocationScale):
    @property
    def title(self) -> str:
        return "Generalized gamma"

    @property
    def shapes(self) -> dict[str, float]:
        return {"log scale": np.nan, "q": np.nan}

    def law(self, theta: Theta) -> Law:
        return LogGamma(theta[2])

    def frozen(self, theta: Theta) -> Any:
        from scipy import stats

        mu, sigma, q = theta[0], float(np.exp(theta[1])), float(theta[2])
        if not (abs(q) > 0.05 and abs(2 * sigma * np.log(abs(q)) / q) < 200):
            return None  # SciPy's own scale would underflow
        return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu + 2 * sigma * np.log(abs(q)) / q))

    def contains(self, other: Family) -> bool:
        return other.name in ("gengamma", "gamma", "weibull", "lognormal", "exponential")


class Gamma(LocationScale):
    """`theta` is the log of the scale, and the log of q = 1 / sqrt(shape)."""

    @property
    def shapes(self) -> dict[str, float]:
        return {"log cv": np.nan}

    def law(self, theta: Theta) -> Law:
        return LogGamma(np.exp(theta[1]))

    def location_scale(self, theta: Theta) -> tuple[Any, Any]:
        return theta[0] - 2 * theta[1], theta[1]

    def contains(self, other: Family) -> bool:
        return other.name in ("gamma", "exponential")


class CoaleMcNeil(LocationScale):
    """F = 1 - P(0.604, exp(-1.896 (z + 0.805))), for z = (t - mean) / sd, with P the regularised
    incomplete gamma function (Rodriguez and Trussell 1980, WFS Technical Bulletins)."""

    positive = False
    _K, _RATE, _SHIFT = 0.604, 1.896, 0.805

    @property
    def title(self) -> str:
        return "Coale-McNeil"

    def law(self, theta: Theta) -> Law:
        return LogGamma(-(self._K**-0.5))

    def location_scale(self, theta: Theta) -> tuple[Any, Any]:
        below = self._SHIFT + np.log(self._K) / self._RATE
        return theta[0] - below * np.exp(theta[1]), theta[1] - np.log(self._RATE * self._K**0.5)

    def mean(self, theta: Theta) -> Floats:
        """The constants are rounded, so this is the parameter `mean` only to 0.0002 sd."""
        shift = self._SHIFT + special().digamma(self._K) / self._RATE
        return theta[0] - shift * np.exp(theta[1])

    def frozen(self, theta: Theta) -> Any:
        return None


GAMMAS = (
    Gamma("gamma", (Parameter("shape", 1, -2), Parameter("scale", 0, 1)), None, "gamma"),
    GeneralizedGamma("gengamma", (*MU_SIGMA, Parameter("q", 2)), None, ""),
    CoaleMcNeil("coale_mcneil", (Parameter("mean", 0), Parameter("sd", 1, 1)), None, ""),
)

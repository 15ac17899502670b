"""The Gompertz family, whose hazard is rate x exp(shape x t)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..parameter import Parameter
from .family import Family, Theta
from .laws import EXTREME, Law


class Gompertz(Family):
    """`theta` is the log of the rate, and the shape. The standard variable is the log of the
    cumulative hazard. With a negative shape that has a limit, and some never have the event."""

    may_be_defective = True

    @property
    def shapes(self) -> dict[str, float]:
        return {"shape": np.nan}

    @property
    def effect(self) -> str:
        return "log hazard"

    @property
    def link(self) -> Law:
        return EXTREME

    @property
    def dense_at_zero(self) -> bool:
        return True

    def standardize(self, t: Floats, theta: Theta) -> Floats:
        shape, t = _nonzero(theta[1]), np.maximum(t, 0)
        exposure = np.where(
            np.abs(shape * t) < 1e-12, t, -np.expm1(-np.abs(shape * t)) / np.abs(shape)
        )
        return theta[0] + np.maximum(shape * t, 0) + np.log(exposure)

    def time(self, z: Floats, theta: Theta) -> Floats:
        shape = _nonzero(theta[1])
        log_rise = z - theta[0] + np.log(np.abs(shape))
        falling = np.log1p(-np.exp(np.minimum(log_rise, 0)))
        return np.where(shape > 0, np.logaddexp(0, log_rise), falling) / shape

    def log_slope(self, t: Floats, theta: Theta) -> Floats:
        return theta[0] + theta[1] * t - self.standardize(t, theta)

    def mean(self, theta: Theta) -> Floats | None:
        return np.inf + 0 * theta[0] if np.all(theta[1] < 0) else None

    def frozen(self, theta: Theta) -> Any:
        from scipy import stats

        return (
            stats.gompertz(np.exp(theta[0]) / theta[1], scale=1 / theta[1])
            if theta[1] > 0
            else None
        )

    def contains(self, other: Family) -> bool:
        return other.name in ("gompertz", "exponential")


def _nonzero(shape: Any) -> Floats:
    return np.where(shape == 0, 1e-150, shape)


GOMPERTZ = Gompertz("gompertz", (Parameter("shape", 1), Parameter("rate", 0, 1)))

"""Families in which time, or its logarithm, is location + scale x a standard law."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..parameter import Parameter
from .family import Family, Theta
from .laws import EXTREME, LOGISTIC, NORMAL, Law


@dataclass(frozen=True)
class LocationScale(Family):
    """`theta` begins with the location and the log of the scale, or with what stands for them."""

    standard: Law | None
    scipy_name: str

    @property
    def shapes(self) -> dict[str, float]:
        return {"log scale": np.nan if len(self.parameters) > 1 else 0.0}

    @property
    def effect(self) -> str:
        return "log time" if self.positive else "time"

    @property
    def dense_at_zero(self) -> bool:
        return self.name == "exponential"

    @property
    def link(self) -> Law | None:
        return self.standard

    def location_scale(self, theta: Theta) -> tuple[Any, Any]:
        """The location and the log of the scale."""
        return theta[0], theta[1]

    def standardize(self, t: Floats, theta: Theta) -> Floats:
        location, log_scale = self.location_scale(theta)
        return (self.position(t) - location) / np.exp(log_scale)

    def time(self, z: Floats, theta: Theta) -> Floats:
        location, log_scale = self.location_scale(theta)
        return self.from_position(location + np.exp(log_scale) * z)

    def log_slope(self, t: Floats, theta: Theta) -> Floats:
        return -self.location_scale(theta)[1] - (self.position(t) if self.positive else 0 * t)

    def mean(self, theta: Theta) -> Floats:
        location, log_scale = self.location_scale(theta)
        return np.exp(location + self.law(theta).log_mgf(np.exp(log_scale)))

    def frozen(self, theta: Theta) -> Any:
        from scipy import stats

        shapes = [float(p.of(theta[1])) for p in self.parameters if p.index == 1]
        return getattr(stats, self.scipy_name)(*shapes, scale=np.exp(theta[0]))

    def log_ratios(self, theta: Theta) -> dict[str, Floats]:
        ratios = super().log_ratios(theta)
        if self.standard != EXTREME:
            return ratios
        return {**ratios, "hazard_ratio": -theta[0] / np.exp(theta[1])}

    def contains(self, other: Family) -> bool:
        return other == self or (self.name, other.name) == ("weibull", "exponential")


class OfTime(LocationScale):
    """Time itself is location + scale x a law of mean 0, and may be negative."""

    positive = False

    def mean(self, theta: Theta) -> Floats:
        return theta[0] + 0 * theta[1]

    def frozen(self, theta: Theta) -> Any:
        from scipy import stats

        return getattr(stats, self.scipy_name)(loc=theta[0], scale=float(np.exp(theta[1])))


_SHAPE_SCALE = (Parameter("shape", 1, -1), Parameter("scale", 0, 1))
_LOC_SCALE = (Parameter("loc", 0), Parameter("scale", 1, 1))
MU_SIGMA = (Parameter("mu", 0), Parameter("sigma", 1, 1))

LOCATION_SCALE = (
    LocationScale("weibull", _SHAPE_SCALE, EXTREME, "weibull_min"),
    LocationScale("exponential", _SHAPE_SCALE[1:], EXTREME, "expon"),
    LocationScale("lognormal", MU_SIGMA, NORMAL, "lognorm"),
    LocationScale("loglogistic", _SHAPE_SCALE, LOGISTIC, "fisk"),
    OfTime("normal", _LOC_SCALE, NORMAL, "norm"),
    OfTime("logistic", _LOC_SCALE, LOGISTIC, "logistic"),
)

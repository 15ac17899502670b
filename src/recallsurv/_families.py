"""The six families. In each, time or its logarithm is location + scale x a standard law."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ._arguments import one_of
from ._columns import Floats


class Law(IntEnum):
    """Numbered as in the kernels."""

    EXTREME = 0
    LOGISTIC = 1
    NORMAL = 2

    def cdf(self, z: Floats) -> Floats:
        from scipy import special

        if self is Law.EXTREME:
            with np.errstate(invalid="ignore"):  # NumPy 1.24 warns of the NaN of a failed fit
                return -np.expm1(-np.exp(np.minimum(z, 700)))
        return special.expit(z) if self is Law.LOGISTIC else special.ndtr(z)

    def sf(self, z: Floats) -> Floats:
        return np.exp(-np.exp(np.minimum(z, 700))) if self is Law.EXTREME else self.cdf(-z)

    def ppf(self, p: Floats) -> Floats:
        from scipy import special

        if self is Law.EXTREME:
            with np.errstate(divide="ignore"):
                return np.log(-np.log1p(-p))
        return special.logit(p) if self is Law.LOGISTIC else special.ndtri(p)

    def mean_of_exp(self, scale: float) -> float:
        """The mean of exp(scale x z)."""
        from scipy import special

        if self is Law.EXTREME:
            return float(special.gamma(1 + scale))
        if self is Law.LOGISTIC:
            return np.inf if scale >= 1 else float(1 / np.sinc(scale))
        with np.errstate(over="ignore"):
            return float(np.exp(scale**2 / 2))


@dataclass(frozen=True)
class Family:
    """`parameters` maps each name to (whether it is the scale's, power).

    A power of 0 is the location or log scale as it is, and 1 or -1 is exp(power x that).
    """

    name: str
    law: Law
    log_time: bool
    parameters: dict[str, tuple[bool, int]]
    scipy_name: str

    @property
    def free_scale(self) -> bool:
        return len(self.parameters) == 2

    def position(self, time: Floats) -> Floats:
        if not self.log_time:
            return time
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(time, 0))

    def time(self, position: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(position) if self.log_time else position

    def frozen(self, location: Any, scale: float) -> Any:
        from scipy import stats

        make = getattr(stats, self.scipy_name)
        if not self.log_time:
            return make(loc=location, scale=scale)
        shapes = {"lognormal": (scale,), "exponential": ()}.get(self.name, (1 / scale,))
        return make(*shapes, scale=self.time(location))


_SHAPE_SCALE = {"shape": (True, -1), "scale": (False, 1)}
_LOC_SCALE = {"loc": (False, 0), "scale": (True, 1)}

FAMILIES = {
    family.name: family
    for family in (
        Family("weibull", Law.EXTREME, True, _SHAPE_SCALE, "weibull_min"),
        Family("exponential", Law.EXTREME, True, {"scale": (False, 1)}, "expon"),
        Family("lognormal", Law.NORMAL, True, {"mu": (False, 0), "sigma": (True, 1)}, "lognorm"),
        Family("loglogistic", Law.LOGISTIC, True, _SHAPE_SCALE, "fisk"),
        Family("normal", Law.NORMAL, False, _LOC_SCALE, "norm"),
        Family("logistic", Law.LOGISTIC, False, _LOC_SCALE, "logistic"),
    )
}


def family_named(name: str) -> Family:
    return FAMILIES[one_of("family", name.lower() if isinstance(name, str) else name, FAMILIES)]


def read_frozen(frozen: Any) -> tuple[Family, dict[str, float]]:
    """The family and `params` of a frozen SciPy distribution, however its arguments were given."""
    law: Any = getattr(frozen, "dist", None)
    family = next((f for f in FAMILIES.values() if f.scipy_name == getattr(law, "name", "")), None)
    if family is None:
        raise TypeError(
            "distribution must be a family's name, a ParametricFit, or a frozen SciPy "
            f"{', '.join(family.scipy_name for family in FAMILIES.values())}; not {frozen!r}"
        )
    names = ["loc", "scale"] if law.shapes is None else [law.shapes, "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    if any(map(np.ndim, given.values())) or not given["scale"] > 0:
        raise ValueError("the distribution must have one valid value for each parameter")
    if family.log_time and given["loc"] != 0:
        raise ValueError(f"the {family.name} family starts at 0, so its loc must be 0")
    given["shape"] = given["sigma"] = given.get(law.shapes)
    given["mu"] = np.log(given["scale"])
    return family, {name: float(given[name]) for name in family.parameters}

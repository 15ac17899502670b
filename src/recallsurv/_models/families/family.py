"""What a family of distributions declares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._base.columns import Floats
from ..parameter import Parameter
from .laws import Law

# The linear predictor, on which covariates act, and then the family's shapes. Each may be an
# array, and all broadcast against the times.
Theta = Sequence[Any]


@dataclass(frozen=True)
class Family:
    """The cdf at `t` is `law(theta).cdf(standardize(t, theta))`.

    The methods may overflow or take the log of 0, so call them with NumPy's warnings off.

    Attributes
    ----------
    name : as the user gives it, and as in the kernels' table of families.
    parameters : those reported. Each is a function of the entry of `theta` with its index.
    """

    name: str
    parameters: tuple[Parameter, ...]

    positive: ClassVar[bool] = True  # whether every time is above 0
    may_be_defective: ClassVar[bool] = False  # whether the cdf can stop short of 1

    @property
    def title(self) -> str:
        return self.name.capitalize()

    @property
    def shapes(self) -> dict[str, float]:
        """The entries of `theta` after the first: each one's fixed value by name, or NaN."""
        raise NotImplementedError

    @property
    def effect(self) -> str:
        """What the linear predictor shifts: "log time", "time", "log hazard", ..."""
        raise NotImplementedError

    @property
    def link(self) -> Law | None:
        """The law, if it is the same for every `theta`. Limits are then set on its scale."""
        return None

    @property
    def dense_at_zero(self) -> bool:
        """Whether an exact time of 0 has a finite, positive density whatever the parameters."""
        return False

    def from_kernel(self) -> Floats | None:
        """The matrix that takes the kernel's `theta` to ours, if they differ."""
        return None

    def settings(self) -> dict[str, Any]:
        """What was chosen besides the name, for summaries and saved files."""
        return {}

    def constants(self) -> list[float]:
        """What the kernel needs besides the name."""
        return []

    def law(self, theta: Theta) -> Law:
        assert self.link is not None
        return self.link

    def standardize(self, t: Floats, theta: Theta) -> Floats:
        raise NotImplementedError

    def time(self, z: Floats, theta: Theta) -> Floats:
        """The inverse of `standardize`."""
        raise NotImplementedError

    def log_slope(self, t: Floats, theta: Theta) -> Floats:
        """The log of the slope of `standardize` in `t`."""
        raise NotImplementedError

    def mean(self, theta: Theta) -> Floats | None:
        """None where it has no closed form."""
        return None

    def frozen(self, theta: Theta) -> Any:
        """SciPy's own distribution, or None where it has none."""
        return None

    def log_ratios(self, theta: Theta) -> dict[str, Floats]:
        """The ratios that a coefficient in the place of `theta[0]` stands for, as logs."""
        names = {"log time": "time_ratio", "log hazard": "hazard_ratio", "log odds": "odds_ratio"}
        return {names[self.effect]: theta[0]} if self.effect in names else {}

    def contains(self, other: Family) -> bool:
        """Whether `other` is this family, or this one with some shapes held inside their range."""
        return other == self

    def position(self, t: Floats) -> Floats:
        """Time on the scale where it has no bound."""
        return np.log(np.maximum(t, 0)) if self.positive else t

    def from_position(self, x: Floats) -> Floats:
        return np.exp(x) if self.positive else x

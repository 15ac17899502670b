"""A value that is reported, as a function of one entry of the estimated vector."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.columns import Floats


class Parameter(NamedTuple):
    """A reported value: entry `index` of the parameters, or exp(power x it) unless power is 0."""

    name: str
    index: int  # type: ignore[assignment]
    power: int = 0

    def of(self, entry: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.power * entry) if self.power else entry

    def derivative(self, entry: Floats) -> Floats:
        return self.power * self.of(entry) if self.power else np.ones_like(entry)

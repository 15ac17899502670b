"""What a step curve with piecewise recall expects of each person."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import Floats
from ..._models.recall import CUT_TOLERANCE, PiecewiseRecall
from ..._models.table import TableSpec
from ..._results.fit import Fit


@dataclass(frozen=True)
class StepChances:
    fit: Fit
    recall: PiecewiseRecall
    spec: TableSpec
    age: Any

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.recall._table)

    def between(self, rows: NDArray[np.intp], near: float, far: float) -> Floats:
        age = self.age[rows]
        cuts = np.vstack([self.spec.cuts(age), np.full(len(age), -np.inf)])
        # An event at a cut belongs to the later piece, whatever the rounding of that cut.
        edges = np.clip(cuts, age - far, age - near) + CUT_TOLERANCE * age
        mass = -np.diff(self.fit.cdf(edges), axis=0)
        return np.nan_to_num(list(self.recall._table.values())) @ mass

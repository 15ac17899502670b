"""What a step curve with piecewise recall expects of each person."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import Floats
from ..._models.recall import CUT_TOLERANCE, PiecewiseRecall
from ..._results.fit import Fit


@dataclass(frozen=True)
class StepChances:
    fit: Fit
    recall: PiecewiseRecall
    age: Any

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.recall._table)

    def between(self, rows: NDArray[np.intp], near: float, far: float) -> Floats:
        assert self.recall.knots is not None
        age, edges = self.age[rows], np.clip(np.append(self.recall.knots, np.inf), near, far)
        # An event at `age - knot` belongs to the later piece, whatever the rounding of that cut.
        mass = -np.diff(self.fit.cdf(age - edges[:, None] + CUT_TOLERANCE * age), axis=0)
        return np.nan_to_num(list(self.recall._table.values())) @ mass

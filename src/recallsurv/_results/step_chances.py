"""The chance of an answer that a person could have given, by a step curve and a recall table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.columns import Floats
from .._data.labels import NONE
from .._models.recall import CUT_TOLERANCE
from .._models.table import TableSpec

if TYPE_CHECKING:
    from .fit import Fit

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class StepChances:
    """`tables` are groups x labels x pieces, and `group` has that of each row if they differ."""

    fit: Fit
    spec: TableSpec | None
    tables: Floats
    group: Any = None

    @property
    def labels(self) -> tuple[str, ...]:
        return self.spec.labels if self.spec else (NONE,)

    def between(self, rows: Rows, near: float, far: float) -> Floats:
        """Labels x rows: the chance of each answer, about an event `near` to `far` ago."""
        data = self.fit._needs_data("a check")
        assert self.spec is not None and data._rows.age is not None
        age, table = data._rows.age[rows], data._used_covariates()
        curve = self.fit._curve_at(
            self.fit._rows(table._take(rows) if table and self.fit._variables else None)
        )
        cuts = np.vstack([self.spec.cuts(age), np.full(len(age), -np.inf)])
        # An event at a cut belongs to the later piece, whatever the rounding of that cut.
        edges = np.clip(cuts, age - far, age - near) + CUT_TOLERANCE * age
        mass = -np.diff(curve.cdf(edges), axis=0)
        tables = np.nan_to_num(self.tables)[0 * rows if self.group is None else self.group[rows]]
        return np.einsum("rkp,pr->kr", tables, mass)

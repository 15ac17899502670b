"""The one carrier of a row's columns, from the constructor to the kernels."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.columns import Floats
from .covariates import Covariates
from .design import Design
from .labels import Codes

# Every other field is handed to the kernels by its name. Counts and weights go to them apart.
_PYTHON_ONLY = frozenset({"counts", "design", "covariates", "file_row"})


class Rows(NamedTuple):
    """A field has an entry a row, or is None. Pickles go by position, so a new one comes last."""

    # The event lies in (lower, upper], or at the point where the two are equal.
    lower: Floats
    upper: Floats
    age: Floats | None = None  # at interview
    label: Codes | None = None  # the kind of answer
    counts: Floats | None = None
    design: Design | None = None
    covariates: Covariates | None = None
    file_row: NDArray[np.intp] | None = None  # where `read_survey` found the row
    # The row was sampled only because entry < event <= limit. Both are there, or neither.
    entry: Floats | None = None
    limit: Floats | None = None
    # For a completed age: the interview lies in a span this long, with `age` at its middle.
    age_width: Floats | None = None

    def take(self, rows: NDArray[np.intp]) -> Rows:
        return Rows(*(_taken(column, rows) for column in self))

    def windows(self) -> tuple[Floats, Floats]:
        """Where each event lies, given that its row was sampled."""
        if self.entry is None or self.limit is None:
            return self.lower, self.upper
        return np.maximum(self.lower, self.entry), np.minimum(self.upper, self.limit)

    def kernel(self) -> _core.Rows:
        columns: dict[str, Any] = {
            name: column
            for name, column in zip(self._fields, self, strict=True)
            if column is not None and name not in _PYTHON_ONLY
        }
        columns["lower"], columns["upper"] = self.windows()
        return _core.Rows(columns)

    def same_answers(self, other: Rows) -> bool:
        """Whether a model would give both the same likelihood."""
        ones = np.ones(len(self.lower))
        counts = [ones if rows.counts is None else rows.counts for rows in (self, other)]
        return np.array_equal(counts[0], counts[1]) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in self._fields
            if name not in _PYTHON_ONLY and (name != "age" or self.label is not None)
        )


def _taken(column: Any, rows: NDArray[np.intp]) -> Any:
    if column is None:
        return None
    return column[rows] if isinstance(column, np.ndarray) else column._take(rows)

"""The wanted columns of a file or a data frame, and where each row came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import Bools, is_pandas, shared_index, shared_length
from ..._base.errors import DataError
from .cells import Cells
from .header import Match, match

LAST_ROWS, FIRST_CELLS = 100, 8


@dataclass
class Table:
    header: Match
    columns: dict[int, Cells]  # by position in the header
    first_row: int  # the number by which the source's own program knows the first row of data
    # Which of the given rows are empty in the other columns too.
    empty_elsewhere: Callable[[NDArray[np.intp]], Any] | None = None
    guessed_encoding: bool = False
    last_rows: Sequence[Sequence[Any]] = ()  # their first cells, read or not

    def __post_init__(self) -> None:
        if not len(self):
            raise DataError("there are no rows")

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, wanted: str) -> list[Cells]:
        return [self.columns[j] for j in self.header.positions[wanted]]

    def empty_rows(self) -> Bools:
        empty = np.full(len(self), self.empty_elsewhere is not None)
        for cells in self.columns.values():
            if not empty.any():
                return empty
            empty &= cells.blank
        if self.empty_elsewhere is not None and empty.any():
            rows = np.flatnonzero(empty)
            empty[rows] = self.empty_elsewhere(rows)
        return empty


def from_frame(frame: Any, wanted: Sequence[str], first_row: int = 0) -> Table:
    """A pandas, Polars or Arrow table, or a dict of columns."""
    if hasattr(frame, "collect_schema") and hasattr(frame, "collect"):  # a lazy Polars frame
        frame = frame.collect()
    names = list(frame if isinstance(frame, dict) else _column_names(frame))
    header = match(names, wanted).checked()
    pandas = is_pandas(frame, "DataFrame")
    given = {j: frame.iloc[:, j] if pandas else _column(frame, names[j]) for j in header.used}
    columns = {j: Cells(header.names[j], values) for j, values in given.items()}
    shared_index({header.names[j]: values for j, values in given.items()})
    shared_length({cells.name: cells for cells in columns.values()})
    table = Table(header, columns, first_row)
    if pandas:
        table.empty_elsewhere = lambda rows: frame.iloc[rows].isna().all(axis=1).to_numpy()
        corner = frame.iloc[-LAST_ROWS:, :FIRST_CELLS]
        cells = corner.to_numpy(object, copy=True)
        cells[corner.isna().to_numpy()] = None
        table.last_rows = cells.tolist()
    return table


def _column(frame: Any, name: Any) -> Any:
    """To Arrow alone, a pandas period is a count of months or days."""
    if hasattr(frame, "column_names") and hasattr(frame, "field"):
        field = frame.field(name)
        stored = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
        if getattr(field.type, "extension_name", stored) == "pandas.period":
            return frame.select([name]).to_pandas().iloc[:, 0].array
    return frame[name]


def _column_names(frame: Any) -> Any:
    if hasattr(frame, "column_names"):
        return frame.column_names
    if hasattr(frame, "columns"):
        return frame.columns
    raise TypeError(f"expected a path, an open file or a data frame, not {type(frame).__name__}")

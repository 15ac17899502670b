"""Rows of a table that are no respondents: a repeated header, and totals or averages at the end."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import DataError, doubt
from ..._data.codes import key
from .cells import is_empty
from .fields import Field
from .table import Table

MAX_FOOTER_ROWS = 10
# Among names, where a label has no shape to know it by.
_TOTAL = re.compile(
    r"((grand |sub ?)?totals?|sum(me)?|average|avg|mean|median|minimum|maximum|count|gesamt|totale"
    r"|(std\.?|standard) ?dev(iation)?|moyenne|promedio|mittelwert|итого|合计)\s*:?",
    re.IGNORECASE,
)
_IDENTIFIER = re.compile(r"[^\W\d]*[-_]?\d+(\.0)?")
_LEAST_ABOVE = 5  # rows, for the last to be unlike them
_DELETE = "If it is a row of totals or averages, delete it"


def repeated_headers(table: Table) -> Bools:
    """Where the header comes again, as it does in files that were joined end to end."""
    names = [k for k in map(key, table.header.names) if isinstance(k, str)]
    headers = np.ones(len(table), dtype=bool)
    for cells in table.columns.values():
        if cells.labels or not (headers := headers & cells.holds(names)).any():
            return np.zeros(len(table), dtype=bool)
    for cells in table.columns.values():
        if len(rows := np.flatnonzero(headers & ~cells.holds([key(cells.name)]))):
            cause = "the header is repeated with its columns in another order"
            hint = "Put the columns of all the joined tables in one order"
            raise DataError(cause, cells.name, rows + table.first_row, cells.shown(rows), hint)
    return headers


def check_last_rows(table: Table, fields: list[Field], skip: Bools) -> None:
    """A row of sums or averages would pass for one more respondent. It is known by its label, by
    a first cell that is unlike those above it, or by its arithmetic."""
    from_the_end = zip(range(len(table))[::-1], table.last_rows[::-1], strict=False)
    rows = {i: [_text(cell) for cell in row] or [""] for i, row in from_the_end if not skip[i]}
    for i, row in list(rows.items())[:MAX_FOOTER_ROWS]:
        label = next(filter(None, row), "")
        if _TOTAL.fullmatch(label) and sum(label in other for other in rows.values()) == 1:
            cause = "the table ends with totals or averages"
            raise DataError(cause, None, [i + table.first_row], [label], "Delete that row")
    # A column that is read has checks of its own, and a note has nothing in those columns.
    answered = [i for i in sorted(rows) if not all(f.cells.blank[i] for f in fields)]
    firsts = [rows[i][0] for i in answered]
    if 0 not in table.columns and (k := _first_unlike(firsts)):
        numbers, labels = [i + table.first_row for i in answered[k:]], firsts[k:]
        numbered = all(map(_IDENTIFIER.fullmatch, firsts[:k]))
        if numbered and any(not (is_empty(label) or _has_digit(label)) for label in labels):
            cause = "the table ends with totals or averages, to judge by a word among row numbers"
            hint = "Delete such a row, or give it a number if it is a respondent"
            raise DataError(cause, None, numbers, labels, hint)
        if k >= _LEAST_ABOVE:
            cause = "read as a respondent, though the first cell is unlike those above it"
            doubt(cause, None, numbers, labels, _DELETE)
            return
    measures = [f for f in fields if f.timed or f.role in ("event_age", "counts", "interviewed")]
    if not skip[-1] and (name := _statistic([f.cells.raw_numbers() for f in measures])):
        cause = f"read as a respondent, though each value is the {name} of those above it"
        doubt(cause, None, [len(table) - 1 + table.first_row], hint=_DELETE)


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip().strip('="')


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _first_unlike(cells: list[str]) -> int | None:
    """Where a column of distinct numbers, or of distinct cells with digits, ends in other cells."""
    for like in (lambda cell: isinstance(key(cell), float), _has_digit):
        alike = [like(cell) for cell in cells]
        k = sum(alike)
        ends = 2 <= k < len(cells) <= k + MAX_FOOTER_ROWS and all(alike[:k])
        labels = list(filter(None, cells))
        # Identifiers of another series, such as 22, 23, A1, A2, are several and all have digits.
        series = len(cells) - k > 1 and all(map(_has_digit, cells[k:]))
        if ends and not series and len(set(labels[k:])) == len(labels[k:]):
            return k if len(set(cells[:k])) > k / 2 else None
    return None


def _statistic(columns: list[Floats]) -> str | None:
    """What the last value of each of several columns is of the others, to its last digit."""
    if len(columns) < 2 or len(columns[0]) <= _LEAST_ABOVE:
        return None
    statistics: dict[str, Any] = {"sum": np.sum, "mean": np.mean}
    statistics["standard deviation"] = lambda values: np.std(values, ddof=1)
    for column in columns:
        last, above = column[-1], column[:-1]
        if not 0 < abs(last) < 1e15 or (above == last).any():
            return None
        if len(above := above[np.abs(above) < 1e15]) < _LEAST_ABOVE:
            return None
        digits = len(f"{last:.6f}".rstrip("0").partition(".")[2])
        half = 0.5001 * 10.0 ** -max(digits, 2)
        statistics = {k: f for k, f in statistics.items() if abs(f(above) - last) < half}
        if not statistics:
            return None
    return next(iter(statistics))

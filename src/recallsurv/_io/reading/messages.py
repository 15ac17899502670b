"""Errors and warnings in the table's own terms: its column names, row numbers and values."""

from __future__ import annotations

import numpy as np

from ..._base.errors import SHOWN_ROWS, DataError, DataWarning, plural, sentences, warn
from ..._base.wording import option
from ..._data.dates import SPELLING, whole_dates
from .fields import Field
from .summary_rows import MAX_FOOTER_ROWS
from .table import Table
from .text import ENCODING_HINT

# Columns of a constructor that the reader may have made from others.
_MADE_FROM = {
    "year": ("date",),
    "month": ("date",),
    "recall": ("lower",),
    "band": ("event_age",),
    "origin": ("birth",),
    "time": ("duration",),
    "status": ("recall", "occurred", "date", "year", "event_age", "lower"),
}
_MAX_HEADER_ROWS = 5


def in_own_terms(error: DataError, fields: list[Field], table: Table) -> DataError:
    by_role = {f"{f.role}[{f.cells.name}]": f for f in fields} | {f.role: f for f in fields}
    role = error.column or ""
    field = next((by_role[k] for k in (role, *_MADE_FROM.get(role, ())) if k in by_role), None)
    rows = error.rows + table.first_row
    if field is None or not len(rows):
        name = error.column if field is None else field.cells.name
        return error._but(column=name, rows=rows, values=())
    values = field.cells.shown(error.rows[:SHOWN_ROWS])
    if table.guessed_encoding and not str(values).isascii():
        hint = sentences("The file is not UTF-8", ENCODING_HINT)
    elif count := _header_rows(fields, error):
        hint = "If the header is followed by units or the texts of the questions, pass " + option(
            "skip_rows", count
        )
    elif _is_note(fields, error, table):
        hint = sentences("If this row is a note under the table, delete it", error.hint)
    else:
        labels = field.cells.quote_labels(error.rows) if field.cells.labels else None
        hint = sentences(labels, _advice(error, field))
    return error._but(column=field.cells.name, rows=rows, values=values, hint=hint)


def _advice(error: DataError, field: Field) -> str | None:
    if error.code == "missing" and error.hint is None:
        if field.cells.blank[error.rows[0]]:
            return f"To leave such rows out, pass {option('not_asked', {field.cells.name: ''})}"
        if field.means("missing")[error.rows[0]]:
            return "If it is a real value here, name the columns that missing= applies to"
    cells = field.cells
    if field.role in ("lower", "upper") and not field.dated:
        first = cells.shown(error.rows[:1])
        if cells.wordy()[error.rows[0]] and whole_dates(first):
            return "For dates, name the column of the date to count from in origin="
    unformatted = cells.display_format is not None and cells.calendar is None
    if error.code == SPELLING and unformatted and not cells.wordy().any():
        own = "If these are the program's own counts of days, give the column a date format"
        return sentences(own, error.hint)
    if error.code == "no_window" and field.role == "recall":
        own = "If the file has its own words for the kinds of answer, pass labels="
        return sentences(own, error.hint)
    return error.hint


def _header_rows(fields: list[Field], error: DataError) -> int:
    """How many rows at the top have no number or date, and text where one belongs, if the fault
    is in those alone."""
    top = np.arange(min(_MAX_HEADER_ROWS + 1, len(fields[0].cells)))
    values, text = np.zeros((2, len(top)), dtype=bool)
    for field in fields:
        filled, shown = ~field.cells.blank[top], field.cells.shown(top)
        valued = np.array([_is_value(cell) for cell in shown]) & filled
        values |= valued
        text |= filled & ~valued & valued.any()
    count = int((text & ~values).argmin())
    return count if error.rows.max() < count else 0


def _is_value(cell: object) -> bool:
    if not isinstance(cell, str):
        return True
    return bool(whole_dates([cell])) if _has_words(cell) else any(map(str.isdigit, cell))


def _has_words(cell: object) -> bool:
    return isinstance(cell, str) and any(map(str.isalpha, cell))


def _is_note(fields: list[Field], error: DataError, table: Table) -> bool:
    """Near the end, with at most some words in one of the columns that are read."""
    first = error.rows[:1]
    if first[0] < len(table) - MAX_FOOTER_ROWS:
        return False
    filled = [f.cells.shown(first)[0] for f in fields if not f.cells.blank[first[0]]]
    return len(filled) <= 1 and all(_has_words(cell) and " " in cell for cell in filled)


def report(faults: list[DataError], contradictory: str) -> None:
    """One warning for all the rows that were dropped or undated."""
    rows = np.unique(np.concatenate([fault.rows for fault in faults]))
    count = plural(len(rows), "contradictory row")
    done = f"Dropped {count}" if contradictory == "drop" else f"Discarded the event time of {count}"
    causes = [str(fault._but(hint=None)) for fault in faults]
    warn(DataWarning("\n  ".join([f"{done}:", *causes]), rows), DataWarning)

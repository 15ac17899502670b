"""Errors and warnings in the table's own terms: its column names, row numbers and values."""

from __future__ import annotations

import numpy as np

from ..._base.errors import SHOWN_ROWS, DataError, DataWarning, plural, warn
from .fields import Field
from .table import Table
from .text import ENCODING_HINT

# Columns of a constructor that the reader may have made from another.
_MADE_FROM = {"year": "date", "month": "date", "recall": "lower"}


def in_own_terms(error: DataError, fields: list[Field], table: Table) -> DataError:
    by_role = {f"{f.role}[{f.cells.name}]": f for f in fields} | {f.role: f for f in fields}
    role = error.column or ""
    field = by_role.get(role) or by_role.get(_MADE_FROM.get(role, ""))
    rows = error.rows + table.first_row
    if field is None or not len(rows):
        name = error.column if field is None else field.cells.name
        return DataError(error.cause, name, rows, hint=error.hint)
    name, values = field.cells.name, field.cells.shown(error.rows[:SHOWN_ROWS])
    hint = error.hint and error.hint.replace("replace it by NaN, or ", "")
    if list(error.rows) == [0] and _is_second_header(fields):
        hint = "If this row holds units or a second line of the header, delete it"
    elif table.guessed_encoding and not str(values).isascii():
        hint = f"The file is not UTF-8. {ENCODING_HINT}"
    elif hint is None and error.cause.startswith("missing"):
        if field.cells.blank[error.rows[0]]:
            hint = f'To leave such rows out, pass not_asked={{{name!r}: ""}}'
        elif field.means("missing")[error.rows[0]]:
            hint = "If it is a real value here, name the columns that missing= applies to"
    elif field.role == "recall" and error.cause.startswith("a partial answer"):
        hint = f"If the file has its own words for the kinds of answer, pass labels=. {hint}"
    return DataError(error.cause, name, rows, values, hint)


def _is_second_header(fields: list[Field]) -> bool:
    first = [field.cells.shown(np.zeros(1, dtype=np.intp))[0] for field in fields]
    return all(isinstance(cell, str) and not any(map(str.isdigit, cell)) for cell in first)


def report(faults: list[DataError], contradictory: str) -> None:
    """One warning for all the rows that were dropped or demoted."""
    rows = np.unique(np.concatenate([fault.rows for fault in faults]))
    count = plural(len(rows), "contradictory row")
    done = f"Dropped {count}" if contradictory == "drop" else f"Discarded the event time of {count}"
    causes = [str(fault).removesuffix(f". {fault.hint}") for fault in faults]
    warn(DataWarning("\n  ".join([f"{done}:", *causes]), rows), DataWarning)


def warn_of_guessed_letters(fields: list[Field]) -> None:
    """The guess matters only where text is kept, rather than matched to words that are known."""
    for field in fields:
        if field.role in ("recall", "covariates") and field.cells.wordy().any():
            for value in field.cells.coded.distinct:
                if isinstance(value, str) and not value.isascii():
                    cause = f"the file is not UTF-8, and Windows-1252 gives {value!r}"
                    warn(DataWarning(f"{field.cells.name}: {cause}. {ENCODING_HINT}"), DataWarning)
                    return

"""Stata, SPSS and SAS files, with what they say of each column: labels, missing codes, dates."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.limits import MAX_ROWS, check_limit
from .cells import Cells
from .date_formats import dates_shown
from .header import match
from .table import Table
from .text import utf8_or_western

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "xport": "SAS transport", "sas7bdat": "SAS"}


def read_statistical(path: Path, kind: str, wanted: Sequence[str], encoding: str | None) -> Table:
    purpose = f"Reading a {PROGRAMS[kind]} file"
    require("pandas", "io", purpose)
    pyreadstat = require("pyreadstat", "io", purpose)
    # The file's own missing codes are kept, since the user may say that one means "not yet".
    options = {} if kind == "xport" else {"user_missing": True}
    read = functools.partial(getattr(pyreadstat, f"read_{kind}"), str(path), **options)
    try:
        return _table(functools.partial(read, encoding=encoding), kind, wanted, False)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if encoding is not None:
            raise
        try:  # Latin-1 gives every byte back, and a damaged file fails again
            return _table(functools.partial(read, encoding="latin1"), kind, wanted, True)
        except pyreadstat.ReadstatError:
            raise error from None


def _table(read: Callable[..., Any], kind: str, wanted: Sequence[str], guessed: bool) -> Table:
    def decoded(value: Any) -> Any:
        if guessed and isinstance(value, str) and not value.isascii():
            return utf8_or_western(value.encode("latin1"))
        return value

    about = read(metadataonly=True, output_format="dict")[1]  # an empty frame takes milliseconds
    check_limit(about.number_rows or 0, MAX_ROWS, "rows")
    names = about.column_names
    header = match(map(decoded, names), wanted).checked()
    frame, about = read(usecols=[names[j] for j in header.used])
    columns = {}
    for j in header.used:
        name = names[j]
        values, labels = frame[name], about.variable_value_labels.get(name, {})
        stored = about.readstat_variable_types.get(name)
        declared = np.zeros(len(values), dtype=bool)
        for codes in about.missing_ranges.get(name, ()):
            declared |= values.between(codes["lo"], codes["hi"]).to_numpy()
        if letters := about.missing_user_values.get(name):
            declared |= values.isin(letters).to_numpy()
            values = values.mask(values.isin(letters), "." + values.astype(str))
            labels = {f".{code}" if code in letters else code: v for code, v in labels.items()}
        shown = about.original_variable_types.get(name) or ""
        calendar = None if stored == "string" else dates_shown(values, declared, kind, shown)
        if guessed and stored == "string":
            values = values.map({text: decoded(text) for text in values.unique()})
        labels = {decoded(code): decoded(word) for code, word in labels.items()}
        cells = Cells(
            header.names[j], values, declared if declared.any() else None, labels, calendar
        )
        cells.display_format, cells.single = shown, stored == "float"  # pyreadstat widens it
        columns[j] = cells
    return Table(header, columns, first_row=1, guessed_encoding=guessed)

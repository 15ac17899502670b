"""`recallsurv tabulate`: a report table, as text, CSV, HTML or an Excel workbook."""

from __future__ import annotations

import io
import math
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from .._base.atomic import write_atomically
from .._base.extras import require
from .._base.report import number
from .._inference.tables.cells import NO_FIT
from .._inference.tables.tabulate import tabulate
from .analysis import ABOUT_ESTIMATOR, check_estimator, fit_data, source_name
from .data import read_data, refuse_given
from .outputs import check_paths, kind_of
from .results import csv_text, html_page


def run(options: Namespace) -> tuple[str, bool]:
    """Writes the files. Returns what to print, and whether every group was fitted."""
    if options.estimator is None:
        refuse_given(options, ABOUT_ESTIMATOR, "an --estimator")
    else:
        check_estimator(options)
    check_paths(options, options.output, (*_TEXTS, "xlsx"))
    if "xlsx" in map(kind_of, options.output):
        require("openpyxl", "io", "An Excel file")
    table = tabulate(
        read_data(options),
        list(dict.fromkeys(options.by)),
        options.times or [],
        probs=options.quantiles or [0.5],
        fit=options.estimator and partial(fit_data, options=options),
        level=options.level,
        rng=options.rng,
        workers=options.workers,
    )
    source = source_name(options)
    contents = {
        name: _workbook(table)
        if kind_of(name) == "xlsx"
        else _TEXTS[kind_of(name)](table, source).encode("utf-8", "backslashreplace")
        for name in options.output
    }
    for name, content in contents.items():
        write_atomically(name, content)
    text = _TEXTS["txt" if options.format == "summary" else options.format](table, source)
    return text, not (table.filter(like="_mark") == NO_FIT).any(axis=None)


def _numbers(table: Any) -> list[list[Any]]:
    flat = table.reset_index()
    return [list(flat.columns), *flat.astype(object).to_numpy().tolist()]


_TEXTS: dict[str, Callable[[Any, str], str]] = {
    "txt": lambda table, _: f"{table!r}\n",
    "html": lambda table, source: html_page(source, table._repr_html_()),
    "csv": lambda table, _: csv_text(_numbers(table)),
}


def _workbook(table: Any) -> bytes:
    """A sheet of the table as it prints, and one of its numbers."""
    from .._inference.tables.frame import laid_out

    book, content = require("openpyxl", "io", "An Excel file").Workbook(), io.BytesIO()
    shown, notes = laid_out(table, stacked=False)
    title = f"{table.attrs['estimator']} by group. {shown.caption}"
    book.active.title = "table"
    _fill(book.active, [shown.header, *shown.rows], [title, table.attrs["data"], *notes])
    _fill(book.create_sheet("numbers"), _numbers(table), [])
    book.save(content)
    return content.getvalue()


def _fill(sheet: Any, rows: list[Any], notes: list[str]) -> None:
    for i, row in enumerate([*rows, [], *([note] for note in notes)], 1):
        for j, value in enumerate(row, 1):
            if value == "" or (isinstance(value, float) and math.isnan(value)):
                continue
            cell = sheet.cell(i, j)
            if isinstance(value, str) or math.isinf(value):
                cell.value = number(value)
                # openpyxl takes "=x" for a formula, and Excel would read an edited "5-9" as a date.
                cell.data_type, cell.number_format = "s", "@"
            else:
                cell.value = value
    for j, column in enumerate(zip(*rows, strict=True), 1):
        width = max(len(number(value)) for value in column) + 2
        sheet.column_dimensions[sheet.cell(1, j).column_letter].width = min(width, 50)
    sheet.freeze_panes = "A2"

"""Workbooks: the sheet that has the columns, and its cells as they were typed."""

from __future__ import annotations

import bisect
import contextlib
import datetime
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import DataError, doubt, show
from ..._base.extras import require
from .cells import Cells
from .header import MAX_TITLE_ROWS, Match, find_header, likeness, match, same_name
from .table import FIRST_CELLS, LAST_ROWS, Table

_UNCALCULATED = object()  # a formula with no stored result
# A year typed into a cell that is formatted as a date shows as a day of 1905 or 1909.
_YEARS, _LATER = range(1900, 2101), 1912
_EPOCHS = datetime.date(1899, 12, 30), datetime.date(1904, 1, 1)  # of Excel's two date systems


@dataclass
class _Sheet:
    """The cells that hold something, by row and column from 0. A stray one costs nothing."""

    rows: dict[int, dict[int, Any]]
    merged: list[tuple[range, range]]  # the rows and columns of each merged cell
    epoch: datetime.date

    def __post_init__(self) -> None:
        """A cell that is merged downwards holds for all its rows."""
        self._numbers = sorted(self.rows)
        for rows, (j, *_) in self.merged:
            if j in self.rows.get(rows[0], ()):
                for i in self._filled(rows):
                    self.rows[i][j] = self.rows[rows[0]][j]

    def _filled(self, rows: range) -> list[int]:
        start, stop = (bisect.bisect_left(self._numbers, i) for i in (rows.start, rows.stop))
        return self._numbers[start:stop]

    def merged_into(self, j: int, first: int) -> dict[int, Any]:
        """By row from `first`, the cells that are merged into column `j` from its left."""
        return {
            i - first: self.rows[i][columns[0]]
            for rows, columns in self.merged
            if j in columns[1:]
            for i in self._filled(rows)
            if i >= first and columns[0] in self.rows[i]
        }

    def row(self, i: int) -> list[Any]:
        cells = self.rows.get(i, {})
        return [cells.get(j) for j in range(max(cells, default=-1) + 1)]

    def header(self, wanted: Sequence[str]) -> tuple[int, Match]:
        return find_header(map(self.row, range(MAX_TITLE_ROWS + 1)), wanted)


# The names of the sheets, and what gives the first rows of one, or all of them for None.
_Book = tuple[list[str], Callable[[str, int | None], _Sheet]]


def read_workbook(path: Path, kind: str, wanted: Sequence[str], sheet: Any) -> Table:
    with (_open_xlsx if kind == "xlsx" else _open_xls)(path) as (names, cells_of):
        headers = {
            name: cells_of(name, MAX_TITLE_ROWS + 1).header(wanted)[1]
            for name in _sheets(names, sheet)
        }
        fitting = [name for name, header in headers.items() if header.complete]
        if len(fitting) > 1:
            listed = ", ".join(map(show, fitting))
            hint = "Pass sheet="
            raise DataError(f"the sheets {listed} all have the columns", hint=hint)
        whole = cells_of(max(headers, key=lambda name: likeness(headers[name])), None)
    position, header = whole.header(wanted)
    header.checked()
    while match(whole.row(position + 1), wanted).complete:  # names merged over several rows
        position += 1
    return _table(whole, header, position + 1)


def _table(sheet: _Sheet, header: Match, first: int) -> Table:
    named = {j for j, name in enumerate(header.names) if name} | {0}
    filled = sorted(i for i, cells in sheet.rows.items() if i >= first and named & cells.keys())
    end = filled[-1] + 1 if filled else first
    columns, positions = {}, np.array(filled, dtype=np.intp) - first
    for j in header.used:
        name, values = header.names[j], np.full(end - first, "", dtype=object)
        cells = [sheet.rows[i].get(j, "") for i in filled]
        values[positions] = _years_restored(name, cells, sheet.epoch)
        if len(rows := np.flatnonzero(values == _UNCALCULATED)):
            hint = "Open the file in a spreadsheet program and save it"
            raise DataError("a formula has not been calculated", name, rows + first + 1, hint=hint)
        columns[j] = Cells(name, values)
        columns[j].epoch, columns[j].merged = sheet.epoch, sheet.merged_into(j, first)

    def empty(rows: Any) -> Any:
        result = ~np.isin(rows, positions)
        for k in np.flatnonzero(~result):
            cells = [str(value) for value in sheet.rows[rows[k] + first].values()]
            result[k] = Cells("", cells).blank.all()
        return result

    last = [sheet.rows.get(i, {}) for i in range(first, end)[-LAST_ROWS:]]
    starts = [[row.get(j) for j in range(FIRST_CELLS)] for row in last]
    return Table(header, columns, first + 1, empty, last_rows=starts)


def _years_restored(name: str, values: list[Any], epoch: datetime.date) -> list[Any]:
    early = {v for v in values if isinstance(v, datetime.datetime) and v.year < _LATER}
    years = {date: (date.date() - epoch).days for date in early}
    if not years or not all(year in _YEARS for year in years.values()):
        return values
    date, year = min(years.items())
    doubt(f"years in cells formatted as dates are read as years: {year}, not {date:%Y-%m-%d}", name)
    return [years.get(value, value) for value in values]


def _as_shown(value: Any, number_format: str) -> Any:
    """Excel stores a typed month as its first day, with a format that shows no day."""
    if not isinstance(value, datetime.datetime) or value.day != 1:
        return value
    letters = re.sub(r'"[^"]*"|\[[^\]]*\]|\\.', "", number_format).lower()
    if "d" in letters or "y" not in letters:
        return value
    return f"{value:%Y-%m}" if "m" in letters else value.year if value.month == 1 else value


def _sheets(names: list[str], sheet: Any) -> list[str]:
    chosen = [name for name in names if sheet is None or same_name(name, sheet)]
    if not chosen:
        listed = ", ".join(map(show, names))
        raise DataError(f"there is no sheet named {show(sheet)}", hint=f"The sheets are {listed}")
    return chosen


@contextlib.contextmanager
def _open_xlsx(path: Path) -> Iterator[_Book]:
    """Through openpyxl's parser: its worksheets make every cell up to the farthest one, and when
    streamed they lose the merged cells and which cells are formulas."""
    openpyxl = require("openpyxl", "io", "Reading Excel")
    reader = require("openpyxl.worksheet._reader", "io", "Reading Excel")
    cell_type = require("openpyxl.cell.read_only", "io", "Reading Excel").ReadOnlyCell

    def cells_of(name: str, rows: int | None) -> _Sheet:
        sheet, formats = book[name], dict[int, str]()

        def value(element: Any) -> tuple[int, Any]:
            cell = parse_cell(element)
            if cell["data_type"] == "d":
                style = cell["style_id"]
                if style not in formats:
                    formats[style] = cell_type(sheet, **cell).number_format
                cell["value"] = _as_shown(cell["value"], formats[style])
            elif cell["value"] is None and cell["data_type"] != "str":
                formula = element.find(reader.FORMULA_TAG) is not None
                cell["value"] = _UNCALCULATED if formula else None
            return cell["column"] - 1, cell["value"]

        with sheet._get_source() as source:
            dates = {"epoch": book.epoch, "date_formats": book._date_formats}
            parser = reader.WorkSheetParser(source, sheet._shared_strings, data_only=True, **dates)
            parse_cell, parser.parse_cell = parser.parse_cell, value
            found = {
                number - 1: {j: v for j, v in cells if v is not None and v != ""}
                for number, cells in itertools.islice(parser.parse(), rows)
            }
        merged = parser.merged_cells.mergeCell if parser.merged_cells else ()
        spans = [(range(m.min_row - 1, m.max_row), range(m.min_col - 1, m.max_col)) for m in merged]
        return _Sheet(found, spans, book.epoch.date())

    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it leaves out
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with contextlib.closing(book):
            yield [sheet.title for sheet in book.worksheets], cells_of


@contextlib.contextmanager
def _open_xls(path: Path) -> Iterator[_Book]:
    xlrd = require("xlrd", "io", "Reading Excel")

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            with contextlib.suppress(OverflowError):  # a code in a column of dates
                shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
                return _as_shown(xlrd.xldate_as_datetime(cell.value, book.datemode), shown or "")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        whole = isinstance(cell.value, float) and cell.value.is_integer()
        return int(cell.value) if whole else cell.value

    def cells_of(name: str, rows: int | None) -> _Sheet:
        sheet = book.sheet_by_name(name)
        found = {
            i: {j: value(cell) for j, cell in enumerate(sheet.row(i)) if cell.value != ""}
            for i in range(sheet.nrows)[:rows]
        }
        spans = [(range(*cell[:2]), range(*cell[2:])) for cell in sheet.merged_cells]
        return _Sheet(found, spans, _EPOCHS[book.datemode])

    # xlrd would print its remarks on standard output, among the results.
    options = {"logfile": io.StringIO(), "formatting_info": True, "ragged_rows": True}
    with xlrd.open_workbook(file_contents=path.read_bytes(), **options) as book:
        yield book.sheet_names(), cells_of

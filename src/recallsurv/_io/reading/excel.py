"""Workbooks: the sheet that has the columns, and its cells as they were typed."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import DataError, show
from ..._base.extras import require
from .cells import Cells
from .header import MAX_TITLE_ROWS, find_header, likeness, refuse_total, same_name
from .table import Table

# The names of the sheets, and what gives the first rows of one, or all of them for None.
_Book = tuple[list[str], Callable[[str, int | None], NDArray[np.object_]]]

_ERROR = "#ERROR"  # for a cell such as #DIV/0!, which must not pass for an empty one


def read_workbook(path: Path, kind: str, wanted: Sequence[str], sheet: Any) -> Table:
    with (_open_xlsx if kind == "xlsx" else _open_xls)(path) as (names, rows_of):
        headers = {
            name: find_header(rows_of(name, MAX_TITLE_ROWS + 1), wanted)
            for name in _sheets(names, sheet)
        }
        fitting = [name for name, (_, header) in headers.items() if header.complete]
        if len(fitting) > 1:
            listed = ", ".join(map(show, fitting))
            raise DataError(f"the sheets {listed} all have the columns", hint="Pass sheet=")
        name = max(headers, key=lambda name: likeness(headers[name][1]))
        position, header = headers[name]
        header.checked()
        grid = rows_of(name, None)[position + 1 :]
    refuse_total(grid, position + 1 + len(grid), lambda word: (grid == word).sum())
    columns = {j: Cells(header.names[j], grid[:, j]) for j in header.used}

    def empty(rows: Any) -> Any:
        return np.all([Cells("", column).blank for column in grid[rows].T], axis=0)

    return Table(header, columns, position + 2, empty)


def _sheets(names: list[str], sheet: Any) -> list[str]:
    chosen = [name for name in names if sheet is None or same_name(name, sheet)]
    if not chosen:
        listed = ", ".join(map(show, names))
        raise DataError(f"there is no sheet named {show(sheet)}", hint=f"The sheets are {listed}")
    return chosen


@contextlib.contextmanager
def _open_xlsx(path: Path) -> Iterator[_Book]:
    pandas = require("pandas", "io", "Reading Excel")
    require("openpyxl", "io", "Reading Excel")

    def rows_of(name: str, rows: int | None) -> NDArray[np.object_]:
        as_typed = {"header": None, "dtype": object, "na_filter": False}
        grid = pandas.read_excel(book, name, nrows=rows, **as_typed).to_numpy(dtype=object)
        return np.where(pandas.isna(grid), _ERROR, grid)  # an empty cell is ""

    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it leaves out
        with pandas.ExcelFile(file, engine="openpyxl") as book:
            yield book.sheet_names, rows_of


@contextlib.contextmanager
def _open_xls(path: Path) -> Iterator[_Book]:
    """Without pandas, which deprecates its use of xlrd from version 3.1."""
    xlrd = require("xlrd", "io", "Reading Excel")

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            with contextlib.suppress(OverflowError):  # a code in a column of dates
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return _ERROR
        whole = isinstance(cell.value, float) and cell.value.is_integer()
        return int(cell.value) if whole else cell.value

    def rows_of(name: str, rows: int | None) -> NDArray[np.object_]:
        sheet = book.sheet_by_name(name)
        cells = [list(map(value, sheet.row(i))) for i in range(sheet.nrows)[:rows]]
        return np.array(cells, dtype=object).reshape(len(cells), sheet.ncols)

    # xlrd would print its remarks on standard output, among the results.
    with xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO()) as book:
        yield book.sheet_names(), rows_of

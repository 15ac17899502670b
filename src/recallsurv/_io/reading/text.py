"""Delimited text. Arrow parses it; this file finds the encoding, separator and header row."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import DataError, doubt, plural
from ..._base.extras import require
from ..._base.limits import MAX_ROWS, check_limit
from ..._base.wording import option
from .cells import Cells
from .header import Match, find_header, likeness, match
from .table import FIRST_CELLS, LAST_ROWS, Table

_SEPARATORS = ",;\t| "
_MARKS = (  # UTF-32 first, as its mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, None),
)
_WESTERN = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_BLOCK_BYTES = 2**22  # also the longest row
_TAIL_BYTES = 2**16
_ALIGNED_HINT = (
    "Columns that are lined up with spaces cannot have an empty cell: write NA there, or use "
    "another separator"
)
ENCODING_HINT = 'If letters look wrong, pass the code page, such as encoding="cp1251"'
_MARKUP = {
    rb"\s*<[!?a-zA-Z]": ("HTML or XML", "Open it in a spreadsheet program and save it as .xlsx"),
    rb'\s*(\[\s*)?\{\s*"': ("JSON", "Read it with pandas.read_json, or save it as CSV"),
}


def utf8_or_western(data: bytes) -> str:
    """Windows-1252 for each byte that is not part of UTF-8."""
    text = data.decode(errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: _WESTERN[byte[0]], text)


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """The text as UTF-8, and whether some of its bytes had to be taken for Windows-1252."""
    for mark, marked in _MARKS:
        if data.startswith(mark):
            data, encoding = (data, marked) if marked else (data[len(mark) :], None)
            break
    head = data[:200]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if encoding is not None:
            return data.decode(encoding).encode(), False
        if not data.isascii():
            data.decode()
    except UnicodeError as error:
        if encoding is not None:
            raise DataError(f"the file is not {encoding} text ({error})") from None
        return utf8_or_western(data).encode(), True
    except LookupError:
        raise ValueError(f"{option('encoding', encoding)} is not a known encoding") from None
    return data, False


def _records(data: bytes, separator: str, ends: list[int]) -> Iterator[list[str]]:
    """The first rows. `ends` gains the offset at which each line that is read stops."""

    def lines() -> Iterator[str]:
        for line in _LINE.finditer(data, 0, 2 * _BLOCK_BYTES):
            ends.append(line.end())
            yield line[0].decode(errors="replace").replace("\0", "")

    try:
        yield from csv.reader(lines(), delimiter=separator, skipinitialspace=separator != " ")
    except csv.Error:
        return


def _locate(data: bytes, wanted: Sequence[str], guessed: bool) -> tuple[str, int, int, Match]:
    """The separator, the header's position among the rows, the offset of the data, the header."""
    tried = []
    for separator in _SEPARATORS:
        ends: list[int] = []
        position, header = find_header(_records(data, separator, ends), wanted)
        if header.complete:
            return separator, position, ends[-1], header.checked()
        if separator != " " or header.found:
            tried.append(header)
    if b"\0" in data[:1000]:
        raise DataError("the file is neither text nor Excel, Parquet, Stata, SPSS or SAS")
    for start, (name, hint) in _MARKUP.items():
        if re.match(start, data[:1000]):
            raise DataError(f"the file is {name}, not a table of text", hint=hint)
    max(tried, key=likeness).checked(f". {ENCODING_HINT}" if guessed else "")
    raise AssertionError("an incomplete header is refused")


class _Body:
    """The rows under the header. Each keeps its place, so that it can be named by its number."""

    def __init__(self, data: memoryview, separator: str, width: int, first_row: int) -> None:
        self.data, self.separator, self.width, self.first_row = data, separator, width, first_row
        self.arrow = require("pyarrow", "io", "Reading a text file")
        self.csv = require("pyarrow.csv", "io", "Reading a text file")

    def read(self, positions: Sequence[int]) -> Any:
        names = [str(j) for j in positions]
        try:
            return self._parse(names, None)
        except self.arrow.ArrowInvalid:
            uneven: dict[int, str] = {}

        def set_aside(row: Any) -> str:
            uneven[row.number - 1] = row.text
            return "skip"

        try:
            even = self._parse(names, set_aside)
            filled = self._filled(uneven, positions)
        except (self.arrow.ArrowInvalid, csv.Error) as error:
            raise DataError(
                f"the text cannot be split into rows ({error})", hint="Look for an unclosed quote"
            ) from None
        aside = np.zeros(len(even) + len(filled), dtype=bool)
        aside[list(uneven)] = True
        order = np.argsort(np.argsort(aside, kind="stable"))
        return self.arrow.concat_tables([even, filled]).take(order)

    def _parse(self, names: list[str], on_uneven_row: Any) -> Any:
        return self.csv.read_csv(
            self.arrow.BufferReader(self.arrow.py_buffer(self.data)),
            self.csv.ReadOptions(
                column_names=[str(j) for j in range(self.width)],
                block_size=_BLOCK_BYTES,
                use_threads=False,  # or Arrow does not know the numbers of the rows
            ),
            self.csv.ParseOptions(
                delimiter=self.separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_uneven_row,
            ),
            self.csv.ConvertOptions(
                include_columns=names,
                column_types=dict.fromkeys(names, self.arrow.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )

    def _filled(self, uneven: dict[int, str], positions: Sequence[int]) -> Any:
        """A short row ends in empty cells, as in a spreadsheet. A long one has shifted cells."""
        spaced = self.separator != " "
        rows = list(csv.reader(uneven.values(), delimiter=self.separator, skipinitialspace=spaced))
        cause, hint = "more cells than", f"Put quotes around a value that holds {self.separator!r}"
        by_row = dict(zip(uneven, rows, strict=False))
        shifted = [k for k, row in by_row.items() if "".join(row[self.width :]).strip()]
        if not spaced:  # here an empty cell cannot be told from padding
            cause, hint = "not one cell for each of", _ALIGNED_HINT
            shifted += [k for k, row in by_row.items() if any(row) and len(row) < self.width]
            shifted.sort()
        if shifted:
            if len(uneven) > max(uneven) and {len(row) for row in rows} == {self.width + 1}:
                cause = "more cells than"
                hint = f"If each row starts with its row name, give that column a header. {hint}"
            raise DataError(
                f"{cause} the {plural(self.width, 'column')} of the header",
                rows=np.add(shifted, self.first_row),
                values=[uneven[k] for k in shifted],
                hint=hint,
            )
        if len(rows) != len(uneven):
            raise csv.Error("a quoted value does not end")
        cells = {str(j): [row[j] if j < len(row) else None for row in rows] for j in positions}
        return self.arrow.table({j: self.arrow.array(v, "string") for j, v in cells.items()})

    def empty(self, rows: NDArray[np.intp]) -> Any:
        for positions in ([0], range(self.width)):  # the first column usually decides it
            cells = self.read(positions).take(rows)
            empty = np.all([Cells("", column).blank for column in cells.columns], axis=0)
            if not empty.any():
                break
        return empty


def read_text(raw: bytes, wanted: Sequence[str], encoding: str | None) -> Table:
    data, guessed = as_utf8(raw, encoding)
    if not data or data.isspace():
        raise DataError("the file is empty")
    if len(data) > MAX_ROWS:
        check_limit(data.count(b"\n") - 1, MAX_ROWS, "rows")
    separator, position, start, header = _locate(data, wanted, guessed)
    if separator == " ":
        # Lined up with spaces, if every row then has a cell for each column.
        single_spaced = re.sub(rb"(?m)^ +| +(?=\r|$)|(?<= ) +", b"", data)
        if len(single_spaced) < len(data):
            with contextlib.suppress(DataError):
                return _read_rows(single_spaced, *_locate(single_spaced, wanted, guessed), guessed)
        if "" in header.names[1 : header.used[-1]]:
            raise DataError("the header has several spaces in a row", hint=_ALIGNED_HINT)
    return _read_rows(data, separator, position, start, header, guessed)


def _has_row_names(data: bytes, separator: str, start: int, header: Match) -> bool:
    """R's `write.table` starts each row with a name in quotes, and gives that column no header."""
    lines = [
        line[0] for line in itertools.islice(_LINE.finditer(data, start, start + _TAIL_BYTES), 20)
    ]
    rows = list(_records(b"".join(lines), separator, []))
    quoted = bool(header.names[0]) and all(line.startswith(b'"') for line in lines)
    longer = all(len(row) == len(header.names) + 1 and row[-1].strip() for row in rows)
    ends_in_quote = data[max(start - 3, 0) : start].rstrip().endswith(b'"')
    return quoted and ends_in_quote and longer and len({row[0] for row in rows}) == len(rows) > 1


def _read_rows(
    data: bytes, separator: str, position: int, start: int, header: Match, guessed: bool
) -> Table:
    if _has_row_names(data, separator, start, header):
        header = match(["", *header.names], list(header.positions))
    tail = data[max(start, len(data) - _TAIL_BYTES) :]
    unfenced = tail.rstrip().removesuffix(b"```")  # as pasted from a web page
    filled_tail = unfenced.rstrip(b" \r\n\x1a" + separator.encode())
    end = len(data) - len(tail) + len(filled_tail)
    if end == start:
        raise DataError("there are no rows under the header")
    end += len(re.split(rb"[\r\n\x1a]", tail[len(filled_tail) :])[0])
    body = _Body(memoryview(data)[start:end], separator, len(header.names), position + 2)
    cells = body.read(header.used)
    if data.find(b'"', start) >= 0:
        breaks = max(data.count(b"\n", start, end), data.count(b"\r", start, end))
        if len(cells) <= breaks:
            if data.count(b'"', start) % 2:
                _refuse_open_quote(body)
            _warn_of_quoted_rows(body)
    lines = filled_tail.splitlines(keepends=True)[len(data) - len(tail) > start :]  # whole ones
    last = [row[:FIRST_CELLS] for row in _records(b"".join(lines[-LAST_ROWS:]), separator, [])]
    columns = {j: Cells(header.names[j], cells[str(j)]) for j in header.used}
    return Table(header, columns, body.first_row, body.empty, guessed, last)


def _refuse_open_quote(body: _Body) -> None:
    """A quote that is not closed takes the next rows into one cell, and Arrow lets it."""
    text = io.StringIO(bytes(body.data).decode(errors="replace").replace("\0", ""), newline="")
    row = body.first_row
    try:
        for _ in csv.reader(text, delimiter=body.separator, strict=True):
            row += 1
    except csv.Error:
        raise DataError("a quote is opened and not closed", rows=[row]) from None


def _warn_of_quoted_rows(body: _Body) -> None:
    """Two stray quotes, such as ditto marks, close each other over the rows between them."""
    import pyarrow.compute as compute

    suspects = np.zeros(0, dtype=np.intp)
    for column in body.read(range(body.width)).columns:
        cells = column.fill_null("")
        broken = compute.match_substring_regex(cells, r"[\r\n]").to_numpy()
        wide = compute.count_substring(cells, body.separator).to_numpy() >= body.width - 1
        suspects = np.union1d(suspects, np.flatnonzero(broken & wide))
    if len(suspects):
        doubt(
            "a quoted cell holds what look like further rows",
            rows=suspects + body.first_row,
            hint="They are not read as rows; if they should be, remove the stray quotes",
        )

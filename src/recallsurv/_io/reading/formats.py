"""Which reader a source goes to. A file is known by its first bytes, whatever its name."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..._base.errors import DataError
from ..._base.extras import require
from ..._base.limits import MAX_ROWS, MAX_TEXT_BYTES, check_limit
from .archives import decompress, unzip, zip_kind
from .excel import read_workbook
from .header import match
from .statistical import PROGRAMS, read_statistical
from .table import Table, from_frame
from .text import read_text

_SIGNATURES = {
    b"PAR1": "Parquet",
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ": "lzma",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"), "R"),
    b"ARROW1": "Feather",
    b"%PDF": "PDF",
    b"SQLite format": "SQLite",
}
# Formats that are known and not read: their name, and a way to read them.
_FOREIGN = {
    "R": ("an R data file", "Write it with haven::write_dta or write.csv"),
    "Feather": ("a Feather file", "Read it with pandas.read_feather, or save it as Parquet"),
    "PDF": ("a PDF document", None),
    "SQLite": ("an SQLite database", "Export the table as CSV"),
    "por": ("an SPSS portable file", "Save it as .sav, or read it with pyreadstat.read_por"),
    "ods": ("an OpenDocument file", "Save it as .xlsx or CSV"),
    "xlsb": ("a binary Excel workbook (.xlsb)", "Save it as .xlsx or CSV"),
}
_HEAD_BYTES = 256


def _format(head: bytes) -> str:
    if head[:1] >= b"h" and head[1:3] in (b"\x01\x01", b"\x02\x01"):  # Stata before version 13
        return "dta"
    if b"SPSS PORT FILE" in head:
        return "por"
    return next((name for start, name in _SIGNATURES.items() if head.startswith(start)), "text")


def open_table(source: Any, wanted: Sequence[str], encoding: str | None, sheet: Any) -> Table:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        with path.open("rb") as file:
            if not file.seekable():  # a pipe
                return open_table(file, wanted, encoding, sheet)
            kind = _format(file.read(_HEAD_BYTES))
        return _read_file(path, kind, wanted, encoding, sheet)
    if not callable(getattr(type(source), "read", None)) and not hasattr(source, "readline"):
        return from_frame(source, wanted)
    data = source.read()
    if isinstance(data, str):
        return read_text(data.encode(errors="surrogateescape"), wanted, None)
    return _read_bytes(data, wanted, encoding, sheet)


def _read_bytes(data: bytes, wanted: Sequence[str], encoding: str | None, sheet: Any) -> Table:
    kind = _format(data[:_HEAD_BYTES])
    if kind == "text":
        return read_text(data, wanted, encoding)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(data)
        return _read_file(path, kind, wanted, encoding, sheet)


def _read_file(
    path: Path, kind: str, wanted: Sequence[str], encoding: str | None, sheet: Any
) -> Table:
    if kind == "zip":
        with _reading("Excel or a zip archive"):
            kind = zip_kind(path)
    if kind in _FOREIGN:
        name, hint = _FOREIGN[kind]
        raise DataError(f"the file is {name}, which cannot be read", hint=hint)
    if kind in ("xlsx", "xls"):
        with _reading("Excel"):
            return read_workbook(path, kind, wanted, sheet)
    if kind == "Parquet":
        return _read_parquet(path, wanted)
    if kind in PROGRAMS:
        with _reading(PROGRAMS[kind], encoding and "Try without encoding="):
            return read_statistical(path, kind, wanted, encoding)
    if kind == "text":
        check_limit(path.stat().st_size, MAX_TEXT_BYTES, "bytes of text")
        return read_text(path.read_bytes(), wanted, encoding)
    with _reading(kind):
        data, sheet = unzip(path, sheet) if kind == "zip" else (decompress(path, kind), sheet)
    return _read_bytes(data, wanted, encoding, sheet)


@contextlib.contextmanager
def _reading(program: str, hint: str | None = None) -> Iterator[None]:
    """Each reader has exceptions of its own for a damaged file."""
    try:
        yield
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"the file cannot be read as {program} ({error})", hint=hint) from error


def _read_parquet(path: Path, wanted: Sequence[str]) -> Table:
    parquet = require("pyarrow.parquet", "io", "Reading Parquet")
    with _reading("Parquet"), parquet.ParquetFile(path) as file:
        check_limit(file.metadata.num_rows, MAX_ROWS, "rows")
        names = file.schema_arrow.names
        columns = file.read([names[j] for j in match(names, wanted).checked().used])
    return from_frame(columns, wanted, first_row=1)

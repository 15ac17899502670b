"""Which reader a source goes to. A file is known by its first bytes, whatever its name."""

from __future__ import annotations

import contextlib
import importlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import DataError
from ..._base.extras import require
from ..._base.limits import MAX_ROWS, MAX_TEXT_BYTES, check_limit
from .cells import Cells
from .excel import read_workbook
from .header import match
from .table import Table, from_frame
from .text import ENCODING_HINT, read_text

_SIGNATURES = {
    b"PAR1": "Parquet",
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ": "lzma",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
}
_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "xport": "SAS transport", "sas7bdat": "SAS"}


def _format(head: bytes) -> str:
    if head[:1] >= b"h" and head[1:3] in (b"\x01\x01", b"\x02\x01"):  # Stata before version 13
        return "dta"
    return next((name for start, name in _SIGNATURES.items() if head.startswith(start)), "text")


def open_table(source: Any, wanted: Sequence[str], encoding: str | None, sheet: Any) -> Table:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        with path.open("rb") as file:
            if not file.seekable():  # a pipe
                return open_table(file, wanted, encoding, sheet)
            kind = _format(file.read(32))
        return _read_file(path, kind, wanted, encoding, sheet)
    if not callable(getattr(type(source), "read", None)) and not hasattr(source, "readline"):
        return from_frame(source, wanted)
    data = source.read()
    if isinstance(data, str):
        return read_text(data.encode(errors="surrogateescape"), wanted, None)
    return _read_bytes(data, wanted, encoding, sheet)


def _read_bytes(data: bytes, wanted: Sequence[str], encoding: str | None, sheet: Any) -> Table:
    kind = _format(data[:32])
    if kind == "text":
        return read_text(data, wanted, encoding)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(data)
        return _read_file(path, kind, wanted, encoding, sheet)


def _read_file(
    path: Path, kind: str, wanted: Sequence[str], encoding: str | None, sheet: Any
) -> Table:
    if kind in ("xlsx", "xls"):
        hint = "If it is a zip archive, unpack it first" if kind == "xlsx" else None
        with _reading("Excel", hint):
            return read_workbook(path, kind, wanted, sheet)
    if kind == "Parquet":
        return _read_parquet(path, wanted)
    if kind in _PROGRAMS:
        return _read_statistical(path, kind, wanted, encoding)
    if kind == "text":
        check_limit(path.stat().st_size, MAX_TEXT_BYTES, "bytes of text")
        return read_text(path.read_bytes(), wanted, encoding)
    data = bytearray()
    with _reading(kind), importlib.import_module(kind).open(path) as file:
        while block := file.read(2**24):
            data += block
            check_limit(len(data), MAX_TEXT_BYTES, "unpacked bytes")
    return _read_bytes(bytes(data), wanted, encoding, sheet)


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


def _read_statistical(path: Path, kind: str, wanted: Sequence[str], encoding: str | None) -> Table:
    purpose = f"Reading a {_PROGRAMS[kind]} file"
    require("pandas", "io", purpose)
    read = getattr(require("pyreadstat", "io", purpose), f"read_{kind}")
    # The file's own missing codes are kept, since the user may say that one means "not yet".
    options = {"encoding": encoding} | ({} if kind == "xport" else {"user_missing": True})
    with _reading(_PROGRAMS[kind], ENCODING_HINT):
        about = read(str(path), metadataonly=True, **options)[1]
        check_limit(about.number_rows or 0, MAX_ROWS, "rows")
        header = match(about.column_names, wanted).checked()
        frame, about = read(str(path), usecols=[header.names[j] for j in header.used], **options)
    columns = {}
    for j in header.used:
        name = header.names[j]
        values = frame[name]
        declared = np.zeros(len(values), dtype=bool)
        for codes in about.missing_ranges.get(name, ()):
            declared |= values.between(codes["lo"], codes["hi"]).to_numpy()
        if letters := about.missing_user_values.get(name):
            values = values.mask(values.isin(letters), "." + values.astype(str))
        columns[j] = Cells(name, values, declared if declared.any() else None)
    return Table(header, columns, first_row=1)

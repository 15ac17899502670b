"""Compressed files and zip archives, unpacked within the limit on size."""

from __future__ import annotations

import importlib
import io
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from ..._base.errors import DataError, show
from ..._base.limits import MAX_TEXT_BYTES, check_limit
from .header import same_name

_BLOCK_BYTES = 2**22
_HELD_BYTES = 2**28  # beyond this, the size is measured before anything more is kept
# By their endings, the likeliest to be data first.
_MEMBERS = ("dta sav zsav sas7bdat xpt parquet xlsx xls csv tsv tab gz bz2 xz", "txt dat")


def decompress(path: Path, kind: str) -> bytes:
    """gzip, bzip2 and xz do not state their size, so a large one is measured first."""
    opener, packed = importlib.import_module(kind).open, path.stat().st_size
    with path.open("rb") as raw, opener(raw) as file:
        held, size = io.BytesIO(), 0
        while block := file.read(_BLOCK_BYTES):
            size += len(block)
            check_limit(size, MAX_TEXT_BYTES, "unpacked bytes")
            if size <= _HELD_BYTES:
                held.write(block)
            elif (expected := size * packed // raw.tell()) > MAX_TEXT_BYTES:
                raise DataError(
                    f"at the rate of its start the file unpacks to {expected:,} bytes, more than "
                    f"the limit of {MAX_TEXT_BYTES:,}"
                )
        if size <= _HELD_BYTES:
            return held.getvalue()
        del held
        file.seek(0)
        return file.read()


def zip_kind(path: Path) -> str:
    """Workbooks are zip archives too."""
    with zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
        if "[Content_Types].xml" in names:
            check_limit(
                max(m.file_size for m in archive.infolist()), MAX_TEXT_BYTES, "unpacked bytes"
            )
            return "xlsb" if "xl/workbook.bin" in names else "xlsx"
    return "ods" if {"mimetype", "content.xml"} <= names else "zip"


def unzip(path: Path, sheet: Any) -> tuple[bytes, Any]:
    """The one data file, or the one that `sheet` names; and `sheet` if it is still to be used."""
    with zipfile.ZipFile(path) as archive:
        files = {
            member: name
            for member in archive.infolist()
            for name in [PurePosixPath(member.filename)]
            if not member.is_dir() and not name.name.startswith(".")
        }
        named = [
            m for m, name in files.items() if any(same_name(n, sheet) for n in (name, name.name))
        ]
        choices = [named if sheet is not None else []]
        choices += [
            [m for m, n in files.items() if n.suffix[1:].lower() in e.split()] for e in _MEMBERS
        ]
        found = next(filter(None, choices), list(files))
        if len(found) != 1:
            listed = ", ".join(show(member.filename) for member in found[:8])
            raise DataError(
                f"the zip archive holds {listed or 'no file'}",
                hint="Name the data file in sheet=" if found else None,
            )
        endings = {name.suffix.lower() for name in files.values()}
        if files[found[0]].suffix.lower() == ".dat" and endings & {".dct", ".dcf"}:
            raise DataError(
                "the zip archive holds fixed-width text with a dictionary",
                hint="Use the Stata, SPSS or SAS version of the data",
            )
        check_limit(found[0].file_size, MAX_TEXT_BYTES, "unpacked bytes")
        return archive.read(found[0]), None if named else sheet

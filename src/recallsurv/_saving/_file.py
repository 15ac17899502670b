"""The file around a saved fit: its header, its version and its checksum."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from .._atomic import write_atomically
from .._errors import DataError
from .._fit import Fit
from .._npmle_fit import NonparametricFit
from .._parametric_fit import ParametricFit
from . import _json
from ._fits import describe, restore

FORMAT, VERSION = "recallsurv fit", 1

_HEAD_BYTES = 4096
# What may come before the opening brace in UTF-8, UTF-16 or UTF-32: a byte-order mark and spaces.
_PADDING = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    write_atomically(path, to_bytes(fit))


def to_bytes(fit: Fit) -> bytes:
    from .. import __version__

    header = {"format": FORMAT, "version": VERSION, "written_by": f"recallsurv {__version__}"}
    document = _json.plain({**header, **describe(fit)})
    try:
        restore(_json.Node(document))
    except DataError as error:
        raise DataError(f"this fit cannot be saved, as it would not load: {error}") from None
    return (_json.dumps({**document, "checksum": checksum(document)}) + "\n").encode("ascii")


def load(path: str | os.PathLike[str]) -> NonparametricFit | ParametricFit:
    """Read a fit that `fit.save(path)` wrote, in this release or an earlier one.

    It gives the same results as the original, but its `data` is None, so it cannot be
    bootstrapped or checked against the data. Nothing in the file is run as code.

    Raises
    ------
    DataError : if the file is damaged, is not a saved fit, or needs a newer release.
    """
    name = os.fspath(path)
    foreign = DataError(f"{name} is not a fit saved by recallsurv")
    with Path(name).expanduser().open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if not head.strip(_PADDING):
            raise DataError(f"{name} is empty, so it holds no saved fit")
        if not head.lstrip(_PADDING).startswith(b"{"):
            raise foreign
        content = head + file.read()
    try:
        document = _json.loads(content)
    except (ValueError, RecursionError) as error:
        ours = FORMAT.encode() in content.replace(b"\0", b"")
        what = "damaged or cut short" if ours else "damaged, or not a fit saved by recallsurv"
        raise DataError(f"{name} is {what}: it is not valid JSON ({error})") from None
    if document.get("format") != FORMAT:
        raise foreign
    try:
        version = _json.Node(document)["version"].count(least=1)
        if version <= VERSION:
            return _restore_checked(document)
    except (ValueError, OverflowError, RecursionError) as error:
        raise DataError(f"{name} is damaged: {error}") from None
    raise DataError(
        f"{name} has format version {version}, and this release reads up to {VERSION}",
        hint="Upgrade recallsurv to open it",
    )


def _restore_checked(document: dict[str, Any]) -> NonparametricFit | ParametricFit:
    if "checksum" in document and document.pop("checksum") != checksum(document):
        raise DataError(
            "its values do not match its checksum",
            hint='If they were edited on purpose, delete the "checksum" entry',
        )
    return restore(_json.Node(document))


def checksum(document: dict[str, Any]) -> str:
    """Of the values alone, so that a tool may reorder, indent or re-encode the file."""
    import hashlib
    import json

    def canonical(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: canonical(entry) for name, entry in value.items()}
        if isinstance(value, list):
            return list(map(canonical, value))
        return value + 0.0 if type(value) in (int, float) else value  # 1 is 1.0, and -0.0 is 0.0

    return hashlib.sha256(json.dumps(canonical(document), sort_keys=True).encode()).hexdigest()

"""A saved fit: its header, what every kind of fit saves, and its checksum."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from .._base import json
from .._base.errors import DataError, Note
from .._base.version import VERSION as RELEASE
from . import findings

if TYPE_CHECKING:
    from .fit import Fit

Document = dict[str, Any]
_T = TypeVar("_T")

FORMAT, VERSION = "recallsurv fit", 3

_HEAD_BYTES = 4096
# What may come before the opening brace in UTF-8, UTF-16 or UTF-32: a byte-order mark and spaces.
_PADDING = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"


class Format(NamedTuple):
    """How one kind of fit is saved, but for what every kind has."""

    kind: str
    describe: Callable[[Any], Document]  # the fit as plain data
    restore: Callable[[json.Node, Document], Document]  # its fields, given those of every kind


def to_bytes(fit: Fit) -> bytes:
    shared = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"recallsurv {RELEASE}",
        "kind": fit._FORMAT.kind,
        "data": fit._report.data,
        "loglik": fit.loglik,
        "converged": bool(fit.converged),
        "steps": fit.n_iter,
        "notes": [str(note) for note in fit.notes],
        "note_codes": [note.code for note in fit.notes],
        "checks": findings.describe(fit._report.findings()),
        "supported": fit._supported,
    }
    document = json.plain(shared | fit._FORMAT.describe(fit))
    try:
        restore(type(fit), json.Node(document))
    except DataError as error:
        raise DataError(f"this fit cannot be saved, as it would not load: {error}") from None
    return (json.dumps({**document, "checksum": checksum(document)}) + "\n").encode("ascii")


def restore(kind: type[Fit], saved: json.Node) -> Fit:
    notes = [note.text() for note in saved["notes"].items()]
    codes = [""] * len(notes)
    if "note_codes" in saved:
        codes = [code.text() for code in saved["note_codes"].items(len(notes))]
    shared = {
        "data": None,
        "_described": saved["data"].text(),
        "loglik": saved["loglik"].number(),
        "converged": saved["converged"].flag(),
        "n_iter": saved["steps"].count(),
        "notes": tuple(map(Note, notes, codes)),
        "_findings": findings.restore(saved),
    }
    if "supported" in saved:
        shared["_supported"] = tuple(saved["supported"].numbers(2).tolist())
    return kind._make(**shared | kind._FORMAT.restore(saved, shared))


def read(path: str | os.PathLike[str], restore: Callable[[json.Node], _T]) -> _T:
    """What `restore` makes of a file, once its envelope has been checked."""
    name = os.fspath(path)
    foreign = DataError(f"{name} is not a fit saved by recallsurv")
    with Path(name).expanduser().open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if not head.strip(_PADDING):
            raise DataError(f"{name} is empty, so it holds no saved fit")
        if not head.lstrip(_PADDING).startswith(b"{"):
            raise foreign
        content = json.read_within_limits(file, name, head)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        ours = FORMAT.encode() in content.replace(b"\0", b"")
        what = "damaged or cut short" if ours else "damaged, or not a fit saved by recallsurv"
        raise DataError(f"{name} is {what}: it is not valid JSON ({error})") from None
    if document.get("format") != FORMAT:
        raise foreign
    try:
        version = json.Node(document)["version"].count(least=1)
        if version <= VERSION:
            return restore(_checked(document))
    except (ValueError, OverflowError, RecursionError) as error:
        raise DataError(f"{name} is damaged: {error}") from None
    raise DataError(
        f"{name} has format version {version}, and this release reads up to {VERSION}",
        hint="Upgrade recallsurv to open it",
    )


def _checked(document: dict[str, Any]) -> json.Node:
    if "checksum" in document and document.pop("checksum") != checksum(document):
        raise DataError(
            "its values do not match its checksum",
            hint='If they were edited on purpose, delete the "checksum" entry',
        )
    return json.Node(document)


def checksum(document: dict[str, Any]) -> str:
    """Of the values alone, so that a tool may reorder, indent or re-encode the file."""
    import hashlib
    from json import dumps

    def canonical(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: canonical(entry) for name, entry in value.items()}
        if isinstance(value, list):
            return list(map(canonical, value))
        return value + 0.0 if type(value) in (int, float) else value  # 1 is 1.0, and -0.0 is 0.0

    return hashlib.sha256(dumps(canonical(document), sort_keys=True).encode()).hexdigest()

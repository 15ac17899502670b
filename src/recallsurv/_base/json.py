"""Strict JSON, and checked access to a document that came from outside.

JSON has no NaN and no infinity, so they are written as null, "Infinity" and "-Infinity".
"""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from .columns import Floats
from .errors import DataError, show
from .limits import MAX_SAVED_BYTES, MAX_SAVED_LISTS, MAX_SAVED_VALUES, check_limit

_SPELLED = {None: math.nan, "Infinity": math.inf, "-Infinity": -math.inf}


def plain(value: Any) -> Any:
    """`value` made of what JSON can hold."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def dumps(document: Any, indent: str = "") -> str:
    """ASCII, which no change of code page can alter, with each list of numbers on one line."""
    inner = indent + "  "
    if isinstance(document, dict) and (not indent or _nested(document.values())):
        lines = [f"{inner}{json.dumps(k)}: {dumps(v, inner)}" for k, v in document.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(document, list) and _nested(document):
        return "[\n" + ",\n".join(inner + dumps(v, inner) for v in document) + f"\n{indent}]"
    return json.dumps(document, allow_nan=False)


def _nested(values: Collection[Any]) -> bool:
    return not {dict, list}.isdisjoint(map(type, values))


def read_within_limits(file: IO[bytes], name: str, head: bytes = b"") -> bytes:
    """`head` and the rest of a file. Parsed, two bytes of it can take a hundred of memory."""
    blocks, size, values, lists = [head], len(head), 0, 0
    while block := file.read(2**22):
        size += len(block)
        values += block.count(b",")
        lists += block.count(b"{") + block.count(b"[")
        check_limit(size, MAX_SAVED_BYTES, "bytes", name)
        check_limit(values, MAX_SAVED_VALUES, "values", name)
        check_limit(lists, MAX_SAVED_LISTS, "lists and objects", name)
        blocks.append(block)
    return b"".join(blocks)


def loads(content: bytes | str) -> Any:
    """Raises ValueError for anything but strict JSON."""

    def refuse_constant(word: str) -> None:
        raise ValueError(f"{word} is not JSON")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            raise ValueError("an object has the same key twice")
        return entries

    return json.loads(content, parse_constant=refuse_constant, object_pairs_hook=unique)


@dataclass(frozen=True)
class Node:
    """A value in a document. Each reader raises a DataError that says where the value is wrong."""

    value: Any
    where: str = ""

    def need(self, holds: Any, complaint: str) -> None:
        if not holds:
            raise DataError(f"{self.where or 'the document'} {complaint}")

    def _of(self, kinds: Collection[type], name: str) -> Any:
        if type(self.value) not in kinds:  # showing a large value is slow
            self.need(False, f"must be {name}, not {show(self.value)}")
        return self.value

    def __contains__(self, name: str) -> bool:
        return name in self._of([dict], "an object")

    def __getitem__(self, name: str) -> Node:
        self.need(name in self, f"lacks {name!r}")
        return Node(self.value[name], f"{self.where}.{name}".lstrip("."))

    def _list(self, size: int | None) -> list[Any]:
        values: list[Any] = self._of([list], "a list")
        self.need(size in (None, len(values)), f"has {len(values):,} entries, not {size}")
        return values

    def items(self, size: int | None = None) -> list[Node]:
        return [Node(value, f"{self.where}[{i}]") for i, value in enumerate(self._list(size))]

    def text(self) -> str:
        return self._of([str], "text")

    def choice(self, choices: Collection[str]) -> str:
        self.need(self.text() in choices, f"is {show(self.value)}, not one of {', '.join(choices)}")
        return self.text()

    def names(self) -> tuple[str, ...]:
        names = tuple(entry.text() for entry in self.items())
        self.need(len(set(names)) == len(names), "has the same name twice")
        return names

    def flag(self) -> bool:
        return self._of([bool], "true or false")

    def count(self, least: int = 0, most: int = 2**63) -> int:
        value = self._of([int, float], "a whole number")
        self.need(least <= value <= most and value == int(value), f"cannot be {show(value)}")
        return int(value)

    def number(self) -> float:
        if isinstance(self.value, str | None) and self.value in _SPELLED:
            return _SPELLED[self.value]
        return float(self._of([int, float], "a number"))

    def numbers(self, size: int | None = None) -> Floats:
        values = self._list(size)
        if not set(map(type, values)) <= {int, float}:
            values = [Node(value, f"an entry of {self.where}").number() for value in values]
        return np.array(values, dtype=np.float64)

    def matrix(self, rows: int | None, columns: int) -> Floats:
        return np.array([row.numbers(columns) for row in self.items(rows)]).reshape(-1, columns)

"""Numbers as they are typed: decimal commas, grouped thousands, full-width digits."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from ..._data.codes import plain_text

_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one, or over a thousand
# One mark sets off all the thousands, so the comma of 2 200,125 can only be a decimal one.
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(?P<gap>[{other} '\u2019])\d{{3}}((?P=gap)\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)


def _text(value: Any) -> str:
    return plain_text(value).replace("\u2212", "-")


def is_ambiguous(value: Any) -> bool:
    return isinstance(value, str) and _EITHER.fullmatch(_text(value)) is not None


def decimal_marks(values: Iterable[Any]) -> set[str]:
    """The decimal marks that some value can only be read with."""
    marks: set[str] = set()
    for value in values:
        if isinstance(value, str):
            fitting = [mark for mark in ".," if _read(_text(value), mark) is not None]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks


def _read(text: str, mark: str) -> float | None:
    if not _SPELLINGS[mark].fullmatch(text):
        return None
    try:
        return float(re.sub(rf"[^\deE+{mark}-]", "", text).replace(",", "."))
    except ValueError:
        return None


def to_number(value: Any, marks: set[str]) -> float | None:
    """None if `value` is no number, or one that the known decimal `marks` leave in doubt."""
    if not isinstance(value, str | bytes):
        try:
            return float(value)
        except (TypeError, ValueError, OverflowError):
            return None
    text = _text(value)
    if _INFINITY.fullmatch(text):
        return float("-inf" if text.startswith("-") else "inf")
    if _EITHER.fullmatch(text):
        if len(marks) == 1:
            return _read(text, *marks)
        return float(text) if not marks and "." in text else None
    number = _read(text, ".")
    return _read(text, ",") if number is None else number

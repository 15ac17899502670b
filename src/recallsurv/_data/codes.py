"""Survey codes, compared by what they mean rather than by how they were typed."""

from __future__ import annotations

import numbers
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.columns import Bools, factorize

Key = float | str

_APOSTROPHES = dict.fromkeys(map(ord, "\u2018\u2019\u02bc`"), "'")
EVENT_ROLES = ("event_age", "band", "date", "year", "month", "day", "lower", "upper")


def code_hint(role: str = "event_age") -> str:
    """Every meaning that a stray value may have, since the wrong one gives a wrong estimate."""
    if role not in EVENT_ROLES:
        return (
            "If the value is a survey code, leave those rows out in read_survey with "
            "not_asked={column: code}"
        )
    return (
        "If the value is a survey code, say what it means in read_survey: missing= if the "
        "event has happened at an unknown time, not_yet= if it has not happened, or "
        "not_asked= to leave the rows out"
    )


def plain_text(value: Any) -> str:
    """Trimmed text, with full-width letters and no-break spaces as their plain forms."""
    text = value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else str(value)
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip()


def key(value: Any) -> Key:
    """One form for 98, 98.0 and " 98"; one for "Yes" and "yes."; and "" for an empty cell."""
    huge = isinstance(value, int) and value.bit_length() > 999  # no float holds it; text does
    if not isinstance(value, str) and isinstance(value, numbers.Real | np.bool_) and not huge:
        return "" if value != value else float(value)
    text = "" if value is None else plain_text(value).casefold()
    try:
        number = float(text)
    except ValueError:
        text = text.replace("`", "'") if text.isascii() else text.translate(_APOSTROPHES)
        text = " ".join(text.split())
        return text.rstrip(".") or text
    return text if number != number else number


@dataclass(frozen=True)
class Coded:
    """A column as its distinct values and a position among them a row, so that work on text
    is done once a value."""

    codes: NDArray[Any]
    distinct: list[Any]

    @classmethod
    def of(cls, name: str, values: Any) -> Coded:
        return values if isinstance(values, Coded) else cls(*factorize(name, values))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Any:
        """The values of some rows."""
        values = np.empty(len(self.distinct), dtype=object)
        values[:] = self.distinct
        return values[self.codes[rows]]

    def take(self, rows: NDArray[np.intp]) -> Coded:
        return Coded(self.codes[rows], self.distinct)

    def replaced(self, rows: Bools, value: Any = None) -> Coded:
        return Coded(np.where(rows, len(self.distinct), self.codes), [*self.distinct, value])

    def spread(self, by_value: Any) -> NDArray[Any]:
        """One entry a distinct value, as one a row."""
        return np.asarray(by_value).take(self.codes)

    def equals(self, value: Any) -> Bools:
        return self.where([own == value for own in self.distinct])

    def where(self, by_value: Any) -> Bools:
        flags = np.asarray(by_value, dtype=bool)
        return flags.take(self.codes) if flags.any() else np.zeros(len(self), dtype=bool)

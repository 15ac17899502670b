"""The package's errors and warnings."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

SHOWN_ROWS = 5
_SHOWN_CHARACTERS = 40

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep

_quiet = ContextVar("quiet", default=False)


class DataError(ValueError):
    """The data cannot be used as given.

    Attributes
    ----------
    column : the column at fault, or None.
    cause : what is wrong with it.
    rows : the positions, counted from 0, of all the rows at fault. For a file they are its own
        row numbers, counted from 1.
    hint : what to do about it, or None.
    code : a fixed word for the kinds of fault that a program may act on, or None.
    """

    def __init__(
        self,
        cause: str,
        column: str | None = None,
        rows: Sequence[int] | NDArray[np.intp] = (),
        values: Sequence[Any] = (),
        hint: str | None = None,
        code: str | None = None,
    ) -> None:
        self.code = code
        self.cause = cause
        self.column = column
        self.rows = np.asarray(rows, dtype=np.intp)
        self.hint = hint
        self._values = list(values[:SHOWN_ROWS])
        super().__init__(self._message())

    def _but(self, **changes: Any) -> DataError:
        """The same fault, with some of its parts changed."""
        parts: dict[str, Any] = {"cause": self.cause, "column": self.column, "rows": self.rows}
        parts |= {"values": self._values, "hint": self.hint, "code": self.code}
        return DataError(**{**parts, **changes})

    def _message(self) -> str:
        text = self.cause if self.column is None else f"{self.column}: {self.cause}"
        if len(self.rows):
            shown = [f"row {row}" for row in self.rows[:SHOWN_ROWS]]
            for i, value in enumerate(self._values):
                shown[i] += f" ({show(value)})"
            if len(self.rows) > SHOWN_ROWS:
                shown.append("...")
            text += f" in {plural(len(self.rows), 'row')}: {', '.join(shown)}"
        return text if self.hint is None else f"{text}. {self.hint}"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.column, self.rows, self._values, self.hint, self.code)


class DataWarning(UserWarning):
    """Rows were dropped or demoted on request, or a file may not hold what it seems to.

    `rows` numbers the rows concerned, as in a DataError.
    """

    def __init__(self, message: str, rows: Sequence[int] | NDArray[np.intp] = ()) -> None:
        super().__init__(message)
        self.rows = np.asarray(rows, dtype=np.intp)


class ConvergenceWarning(UserWarning):
    """An iteration stopped short of its tolerance."""


class IdentifiabilityWarning(UserWarning):
    """The data admit no finite or no unique estimate."""


class Note(str):
    """One of a result's `notes`. The words are for people and may change; `code` is fixed."""

    code: str

    def __new__(cls, message: str, code: str = "") -> Note:
        note = super().__new__(cls, message)
        note.code = code
        return note


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def sentences(*parts: str | None) -> str | None:
    """Several hints as one."""
    given = [part for part in parts if part]
    closed = [part if part.endswith("?") else f"{part}." for part in given[:-1]]
    return " ".join([*closed, *given[-1:]]) or None


def show(value: Any) -> str:
    """A value from the user's data, short and free of control characters."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, float):
        return f"{value:.12g}"
    text = repr(value) if isinstance(value, str | bytes) else str(value)
    return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."


def refuse(
    bad: NDArray[np.bool_],
    column: str | None,
    cause: str,
    values: Any = None,
    hint: str | None = None,
    code: str | None = None,
) -> None:
    """Raise a DataError that names the rows where `bad` holds, if there are any."""
    if bad.any():
        rows = np.flatnonzero(bad)
        shown = [] if values is None else list(values[rows[:SHOWN_ROWS]])
        raise DataError(cause, column, rows, shown, hint, code)


@contextmanager
def fits_quiet() -> Iterator[None]:
    """Fits on this thread keep their warnings to their `notes`. A filter is not thread-safe."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(message: str | Warning, category: type[Warning]) -> None:
    """Warn from the first frame outside the package, so that the user sees their own line."""
    if _quiet.get() and category in (ConvergenceWarning, IdentifiabilityWarning):
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def doubt(
    cause: str,
    column: str | None = None,
    rows: Sequence[int] | NDArray[np.intp] = (),
    values: Sequence[Any] = (),
    hint: str | None = None,
) -> None:
    """A DataWarning in the form of a DataError."""
    warn(DataWarning(str(DataError(cause, column, rows, values, hint)), rows), DataWarning)


def warned(message: str, code: str, category: type[Warning]) -> Note:
    """Warn, and give the same words as a note."""
    warn(message, category)
    return Note(message, code)

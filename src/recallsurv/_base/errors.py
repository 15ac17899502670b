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
    """The data cannot be used as given. It is a kind of `ValueError`.

    Attributes
    ----------
    column : str or None
        The column at fault.
    cause : str
        What is wrong with it.
    rows : ndarray
        The positions, counted from 0, of all the rows at fault. For a file they are its own row
        numbers, counted from 1.
    hint : str or None
        What to do about it.
    code : str or None
        A fixed word for the kinds of fault that a program may act on.

    Examples
    --------
    >>> import recallsurv as rs
    >>> try:
    ...     rs.Intervals([1, 5], [2, 4])
    ... except rs.DataError as error:
    ...     print(error.column, error.cause, error.rows)
    lower greater than upper [1]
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
    """Rows were dropped or had their dates set aside on request, or something in them looks wrong.

    Attributes
    ----------
    rows : ndarray
        The rows concerned, numbered as in a `DataError`.

    Examples
    --------
    >>> import recallsurv as rs
    >>> import warnings
    >>> table = {"age": [14, 15], "menarche": [12, 17]}
    >>> columns = {"age": "age", "event_age": "menarche", "not_yet": 96}
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", rs.DataWarning)
    ...     survey = rs.read_survey(table, **columns, contradictory="drop")
    >>> caught[0].message.rows.tolist()
    [1]
    """

    def __init__(self, message: str, rows: Sequence[int] | NDArray[np.intp] = ()) -> None:
        super().__init__(message)
        self.rows = np.asarray(rows, dtype=np.intp)


class ConvergenceWarning(UserWarning):
    """A fit stopped before it reached its best value, or some resamples failed.

    The result is still returned, and its `notes` have the same words.

    Examples
    --------
    >>> import recallsurv as rs
    >>> survey = rs.datasets.example()  # simulated
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", rs.ConvergenceWarning)
    ...     fit = rs.fit_npmle(survey, max_iter=0)
    >>> fit.converged, fit.notes[0].code
    (False, 'not_converged')
    """


class IdentifiabilityWarning(UserWarning):
    """The data give no finite estimate, or many estimates fit them equally well.

    That happens, for example, when nobody has had the event. A fit is still returned, and its
    `notes` say what is missing.

    Examples
    --------
    >>> import recallsurv as rs
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", rs.IdentifiabilityWarning)
    ...     fit = rs.fit_parametric(rs.Intervals.from_status([8, 9, 10], [False] * 3))
    >>> fit.median()
    nan
    """


class Note(str):
    """One of a result's `notes`: a string that tells its reader something, with a `code`.

    Attributes
    ----------
    code : str
        A fixed word that programs can rely on. The text is for people, and may change.

    Examples
    --------
    >>> import recallsurv as rs
    >>> survey = rs.datasets.example()  # simulated
    >>> boot = rs.bootstrap(rs.fit_npmle(survey.as_status()), 20, rng=1)
    >>> [note.code for note in boot.notes]
    ['cube_root']
    """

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
def located(column: str | None = None, rows: NDArray[np.intp] | None = None) -> Iterator[None]:
    """A DataError names `column`; one about a selection of `rows` names them in the whole table."""
    try:
        yield
    except DataError as error:
        faulty = error.rows if rows is None else rows[error.rows]
        raise error._but(column=column or error.column, rows=faulty) from None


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

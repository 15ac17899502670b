"""From converted columns to a Survey: the design, rows left out, and faults by their own row."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import Bools, as_counts, missing_entries
from ..._base.errors import DataError, DataWarning, warn
from ..._data.dates import SPELLING_FAULTS
from ..._data.design import Design
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from .fields import EVENT_ROLES, Field
from .layouts import Reading

# Contradictions that no "none" can mend, because the age itself is in doubt.
_BAD_AGE = ("negative age", "the interview is before birth")


@contextlib.contextmanager
def _among(rows: NDArray[np.intp] | None) -> Iterator[None]:
    """Errors about a selection of rows name their positions in the whole table."""
    try:
        yield
    except DataError as error:
        if rows is None:
            raise
        raise DataError(error.cause, error.column, rows[error.rows], hint=error.hint) from None


def _positions(mask: Bools) -> NDArray[np.intp] | None:
    return None if mask.all() else np.flatnonzero(mask)


def _take(values: Any, rows: NDArray[np.intp] | None) -> Any:
    if isinstance(values, dict):
        return {name: _take(column, rows) for name, column in values.items()}
    return values if rows is None or values is None else values[rows]


class Extras:
    """Counts, design and covariates. Rows that are left out still belong to the design."""

    def __init__(self, fields: list[Field], skip: Bools, empty: Bools, options: Mapping[str, Any]):
        self._options = options
        self._design: dict[str, Any] = {}
        self._covariates: dict[str, Any] = {}
        self._counts = None
        self._sampled = ~empty
        for field in fields:
            role, cells = field.role, field.cells
            if role == "covariates":
                self._covariates[field.name] = self._names(field, skip)
            elif role in ("strata", "psu"):
                names = self._design[role] = self._names(field, empty)
                self._sampled &= ~(skip & missing_entries(names))
            elif role in ("counts", "weights", "replicate_weights"):
                with _named(f"{role}[{cells.name}]"):
                    numbers = field.numbers(empty | (skip & cells.wordy()))
                if skip.any():
                    numbers = np.where(skip & np.isnan(numbers), 0, numbers)
                if role == "counts":
                    self._counts = numbers
                elif role == "weights":
                    self._design[role] = numbers
                else:
                    self._design.setdefault(role, {})[cells.name] = numbers

    @staticmethod
    def _names(field: Field, skip: Bools) -> Any:
        cells, skip = field.cells, skip | field.means()
        if cells.categorical and field.role == "covariates":  # the order of its levels matters
            levels = getattr(cells.values, "array", cells.values).copy()
            levels[skip] = np.nan
            return levels
        names = cells.names(skip) if field.role == "covariates" else cells.identifiers(skip)
        if doubt := cells.doubt(names, skip):
            warn(DataWarning(f"{cells.name}: {doubt}"), DataWarning)
        return names

    def of(self, keep: Bools) -> dict[str, Any]:
        rows = _positions(keep)
        return {
            "counts": _take(self._counts, rows),
            "design": self._design_of(keep) if self._design else None,
            "covariates": _take(self._covariates, rows) or None,
        }

    def _design_of(self, keep: Bools) -> Design | None:
        rows = _positions(self._sampled)
        columns = _take(self._design, rows)
        for role in columns.keys() & {"strata", "psu"}:
            names = columns[role]
            if (
                names.dtype.kind == "f"
                and ((names == np.floor(names)) & (abs(names) < 2**53)).all()
            ):
                columns[role] = names.astype(np.int64)
        with _among(rows):
            design = Design(**columns, **self._options)
            if keep[self._sampled].all():
                return design
            counts = (
                None if self._counts is None else as_counts("counts", _take(self._counts, rows))
            )
            anywhere = np.full(len(design), np.nan)
            whole = Intervals(anywhere, anywhere, counts=counts, design=design)
            return whole.subset(keep[self._sampled]).design


@contextlib.contextmanager
def _named(column: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(error.cause, column, error.rows, hint=error.hint) from None


def assemble(
    reading: Reading, extras: Extras, skip: Bools, contradictory: str
) -> tuple[Survey | Intervals, Bools, list[DataError]]:
    """The data, the rows kept, and the contradictions that were dropped or demoted to get them.

    The constructors alone know what a contradiction is. Each refusal names all the rows of one
    kind, so this takes one pass a kind.
    """
    keep, mended = ~skip, list[DataError]()
    demoted = np.zeros(len(keep), dtype=bool)
    while True:
        if not keep.any():
            why = f" after dropping those where {mended[-1].cause}" if mended else ""
            raise DataError(f"no rows are left{why}")
        rows, given = _positions(keep), extras.of(keep)
        try:
            with _among(rows):
                return reading.build(rows, given), keep, mended
        except DataError as error:
            remedies = _remedies(error, reading)
            if contradictory not in remedies or demoted[error.rows].any():
                raise _with_remedies(error, remedies) from None
            mended.append(error)
            if contradictory == "drop":
                keep[error.rows] = False
            else:
                demoted[error.rows] = True
                reading.forget(demoted)


def _remedies(error: DataError, reading: Reading) -> tuple[str, ...]:
    if not len(error.rows) or error.cause in SPELLING_FAULTS:
        return ()
    if error.column in (*EVENT_ROLES, "recall"):
        return ("drop", "none") if reading.has_answers else ("drop",)
    return ("drop",) if error.cause in (*_BAD_AGE, "more than were interviewed") else ()


def _with_remedies(error: DataError, remedies: tuple[str, ...]) -> DataError:
    if not remedies:
        return error
    offer = "To read on, pass " + " or ".join(f'contradictory="{way}"' for way in remedies)
    hint = offer if error.hint is None else f"{error.hint.rstrip('.')}. {offer}".replace("?.", "?")
    return DataError(error.cause, error.column, error.rows, hint=hint)

"""From converted columns to a Survey: the design, rows left out, and faults by their own row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import Bools, as_counts, missing_entries
from ..._base.errors import DataError, doubt, located, sentences
from ..._base.wording import option
from ..._data.answers import IMPOSSIBLE
from ..._data.codes import EVENT_ROLES
from ..._data.covariates import Covariates
from ..._data.dates import SPELLING
from ..._data.design import Design
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from .fields import Field
from .layouts import Reading
from .value_labels import categories

_SAMPLING_UNITS = ("strata", "psu")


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
        self._labels: dict[str, dict[float, str]] = {}
        self._sources = {
            f"_{f.role}_from": (f.cells.name,) for f in fields if f.role in _SAMPLING_UNITS
        }
        self._counts = None
        self._sampled = ~empty
        for field in fields:
            role, cells = field.role, field.cells
            if role == "covariates":
                self._covariates[field.name] = self._names(field, skip)
                if words := categories(field, skip):
                    self._labels[field.name] = words
            elif role in _SAMPLING_UNITS:
                names = self._design[role] = self._names(field, empty)
                self._sampled &= ~(skip & missing_entries(names))
            elif role == "fpc":
                numbers = self._design[role] = field.numbers(empty)
                self._sampled &= ~(skip & np.isnan(numbers))
            elif role in ("counts", "weights", "replicate_weights"):
                with located(f"{role}[{cells.name}]"):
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
        if cause := cells.doubt(names, skip):
            doubt(cause, cells.name)
        return names

    def of(self, keep: Bools) -> dict[str, Any]:
        rows = _positions(keep)
        return {
            "counts": _take(self._counts, rows),
            "design": self._design_of(keep) if self._design else None,
            "covariates": self._table(_take(self._covariates, rows)) if self._covariates else None,
        }

    def _table(self, columns: dict[str, Any]) -> Any:
        return Covariates(columns)._replace(_labels=self._labels) if self._labels else columns

    def _design_of(self, keep: Bools) -> Design | None:
        rows = _positions(self._sampled)
        columns = _take(self._design, rows)
        for role in columns.keys() & _SAMPLING_UNITS:
            ids = columns[role]
            if ids.dtype.kind == "f" and ((ids == np.floor(ids)) & (abs(ids) < 2**53)).all():
                columns[role] = ids.astype(np.int64)
        with located(rows=rows):
            design = Design(**columns, **self._options)._replace(**self._sources)
            if keep[self._sampled].all():
                return design
            counts = _take(self._counts, rows)
            design = design._attached(None if counts is None else as_counts("counts", counts))
            return design._take(np.flatnonzero(keep[self._sampled]))


def assemble(
    reading: Reading, extras: Extras, skip: Bools, contradictory: str
) -> tuple[Survey | Intervals, Bools, list[DataError]]:
    """The data, the rows kept, and the contradictions that were dropped or undated to get them.

    The constructors alone know what a contradiction is. Each refusal names all the rows of one
    kind, so this takes one pass a kind.
    """
    keep, faults = ~skip, list[DataError]()
    undated = np.zeros(len(keep), dtype=bool)
    while True:
        if not keep.any():
            why = f" after dropping those where {faults[-1].cause}" if faults else ""
            raise DataError(f"no rows are left{why}")
        rows, given = _positions(keep), extras.of(keep)
        try:
            with located(rows=rows):
                return reading.build(rows, given), keep, faults
        except DataError as error:
            remedies = _remedies(error, reading)
            if contradictory not in remedies or undated[error.rows].any():
                ways = " or ".join(option("contradictory", way) for way in remedies)
                advice = ways and f"If the rows are mistakes in the data, pass {ways}"
                raise error._but(hint=sentences(error.hint, advice)) from None
            faults.append(error)
            if contradictory == "drop":
                keep[error.rows] = False
            else:
                undated[error.rows] = True
                reading.forget(undated)


def _remedies(error: DataError, reading: Reading) -> tuple[str, ...]:
    if not len(error.rows) or error.code == SPELLING:
        return ()
    if error.column in (*EVENT_ROLES, "recall"):
        return ("drop", "none") if reading.has_answers else ("drop",)
    return ("drop",) if error.code == IMPOSSIBLE or error.column in ("entry", "limit") else ()

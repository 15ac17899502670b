"""Warnings about values that can be read, but may not mean what they seem to."""

from __future__ import annotations

import collections
import datetime
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import SHOWN_ROWS, doubt, sentences, show
from ..._data.codes import code_hint
from ..._data.dates import whole_dates
from ..._data.sample import Sample
from .fields import Field
from .layouts import Reading
from .table import Table
from .text import ENCODING_HINT
from .value_labels import labelled_codes

_USUAL_CODES = [88, *range(96, 100), 777, 888, *range(996, 1000), 7777, 8888, *range(9996, 10_000)]
_OLDEST = 110  # years
_LEAST_ROWS, _LEAST_VALUES = 10, 4  # for the rest to have a range that says anything
_LEAST_GAP = 5
_SAMPLED_DATES, _LEAST_DATES, _LEAST_PROPORTION, _BY_CHANCE = 500, 8, 0.1, 1e-6
_DAY_AND_MONTH = re.compile(r"(\d\d?)[./-](\d\d?)[./-]\d{2,4}")


def _warn(field: Field, rows: Any, table: Table, cause: str, hint: str | None) -> None:
    if len(rows):
        shown = field.cells.shown(rows[:SHOWN_ROWS])
        labels = field.cells.quote_labels(rows) if field.cells.labels else None
        doubt(cause, field.cells.name, rows + table.first_row, shown, sentences(labels, hint))


def of_values(
    fields: list[Field], reading: Reading, data: Sample, kept: Bools, table: Table
) -> None:
    """Codes that were not named, and so were taken for ages and times."""
    rows = np.flatnonzero(kept)
    for field in fields:
        role = field.role
        if role in ("date", "year", "event_age") or (role == "upper" and not reading.has_answers):
            _of_no_values(field)
        if role == "day" or (field.dated and field.unit != "century_months"):
            _of_filled_days(field, reading, kept)
        elif field.timed and field.cells.calendar is not None:
            cause = "formatted as dates, and read as the numbers that the file stores"
            doubt(cause, field.cells.name, hint="To count from a date, pass origin=")
        if role == "birth" and data._rows.age is not None:
            values = data._rows.age
            suspect = _far_above(values, values > _OLDEST)
        elif field.timed or role == "event_age":
            used = kept & np.isfinite(reading.columns["time" if role == "duration" else role])
            if role == "event_age":
                used &= reading.columns["occurred"]
            raw = field.cells.raw_numbers()
            if not field.cells.labels and _no_gap(raw if used.all() else raw[used]):
                continue
            values = np.where(used, raw, np.nan)[rows]
            suspect = _far_above(values, None, only_codes=role not in ("age", "event_age"))
            if role == "event_age":
                suspect |= _far_above(-values, values == 0)  # far below
            if field.cells.labels:
                coded = (labelled_codes(field) & used)[rows]
                cause = "a labelled code is taken as a real value"
                _warn(field, rows[coded], table, cause, code_hint(role))
                suspect &= ~coded
        else:
            continue
        _warn(field, rows[suspect], table, "far from all the other values", code_hint(role))


def _of_no_values(field: Field) -> None:
    blank = field.cells.blank
    if len(blank) >= _LEAST_ROWS and field.stand_in is None and blank.all():
        doubt("every cell is empty, so it gives the time of no event", field.cells.name)


def _of_filled_days(field: Field, reading: Reading, kept: Bools) -> None:
    """Months and years are often stored as whole dates, on their first or middle day."""
    if field.role in ("interview", "origin", "entry"):  # these may well be set by a schedule
        return
    rows = np.flatnonzero(kept & ~field.cells.blank)
    rows, columns = rows[:: len(rows) // _SAMPLED_DATES + 1], reading.columns
    if field.role == "day":
        parts = zip(*(columns[role][rows] for role in ("year", "month", "day")), strict=True)
        dates = [date for date in parts if date[1] is not None and date[0] > 0 and date[2] > 0]
    else:
        dates = whole_dates(columns[field.role if field.role in columns else "origin"][rows])
    heap = _heap(dates, lambda date: date[2], 30.4) or _heap(dates, lambda date: date[1:], 365.25)
    # The middle of its month or year will do for a birth or a visit, but not for a recalled event.
    middle = heap and (heap[0][2] != 1 or {date[1] for date in heap} == {7})
    if not heap or (middle and field.role not in ("date", "day")):
        return
    some = f"{len(heap) / len(dates):.0%} of whole dates are"
    month = "its month" if len({date[1] for date in heap}) > 1 else f"month {show(heap[0][1])}"
    cause = "every whole date is" if len(heap) == len(dates) else some
    hint = "leave out the day" if field.role == "day" else "write it as 2009-03 or 2009"
    doubt(
        f"{cause} on day {show(heap[0][2])} of {month}, and taken as exact",
        field.cells.name,
        hint=f"Where only the month or year is known, {hint}",
    )


def _heap(dates: list[Any], day_of: Callable[[Any], Any], days: float) -> list[Any]:
    """The dates on the commonest of `days` days, if chance would not put so many there.

    People may be seen together, so rows count in groups of the size that the other dates have.
    The chance is Chernoff's bound on the binomial tail.
    """
    counts = collections.Counter(map(day_of, dates))
    day = max(counts, key=counts.__getitem__, default=None)
    heap = [date for date in dates if day_of(date) == day]
    k, n = float(len(set(heap))), len(set(dates))
    if len(heap) < _LEAST_PROPORTION * len(dates) or n < _LEAST_DATES or k < _LEAST_VALUES:
        return []
    others = n - k
    if others >= _LEAST_DATES:
        k = len(heap) * others / (len(dates) - len(heap))
    cells = ((k, 1 / days), (others, 1 - 1 / days))
    log_chance = -sum(m * math.log(m / (k + others) / p) for m, p in cells if m)
    return heap if days * math.exp(log_chance) < _BY_CHANCE else []


def _far_above(values: Floats, unlikely: Bools | None, only_codes: bool = False) -> Bools:
    """The values past a gap that is wider than all below it, or past a smaller one if `unlikely`,
    which by default the usual codes are."""
    known = values[~np.isnan(values)]
    if (
        len(known) < _LEAST_ROWS
        or (only_codes and known.max() not in _USUAL_CODES)
        or _no_gap(known)
    ):
        return np.zeros(len(values), dtype=bool)
    coded = np.isin(values, _USUAL_CODES) if unlikely is None else unlikely
    distinct, counts = np.unique(known, return_counts=True)
    gap, below = np.diff(distinct), distinct[:-1]
    enough = (np.arange(1, len(distinct)) >= _LEAST_VALUES) & (gap >= _LEAST_GAP)
    enough &= below - distinct[0] >= 1
    wide = (gap > below - distinct[0]) & (np.cumsum(counts)[:-1] > len(known) / 2)
    only_coded_above = below >= np.max(values[~coded & ~np.isnan(values)], initial=-np.inf)
    far = enough & ((only_coded_above & (gap > 0.08 * below)) | (wide & (not only_codes)))
    return values > (below[far.argmax()] if far.any() else np.inf)


def _no_gap(values: Floats) -> bool:
    """Decides the usual case without sorting."""
    if not len(values) or not np.ptp(values) < 1e5:
        return not len(values)
    held = np.flatnonzero(np.bincount((values - values.min()).astype(np.intp)))
    return bool(np.diff(held).max(initial=0) < _LEAST_GAP)


def of_covariates(fields: list[Field], skip: Bools, table: Table) -> None:
    """Without a column's name, the codes of `missing` apply to the answers alone."""
    named = {k for f in fields if f.role != "covariates" for k in f.codes.get("missing", ())}
    answers = [f.cells for f in fields if f.role != "covariates"]
    for field in fields:
        if field.role == "covariates" and field.cells not in answers and not field.codes:
            rows = np.flatnonzero(field.cells.holds(named) & ~field.cells.blank & ~skip)
            hint = "Give missing= by column, with this one if it is a code here too"
            _warn(field, rows, table, "a code for a missing answer is kept as a value", hint)


def of_swapped_dates(fields: list[Field]) -> None:
    """A spreadsheet of another country makes 08/12/1999 the wrong date, and leaves 28/04/2007."""
    for field in fields:
        cells = field.cells
        if not (field.dated or field.role == "year") or cells.text is not None:
            continue
        values = cells.coded.distinct if cells.sample() else []
        dates = [v for v in values if isinstance(v, datetime.date)]
        texts = [m for v in values if isinstance(v, str) and (m := _DAY_AND_MONTH.fullmatch(v))]
        early = all(date.day <= 12 for date in dates) and any(d.day != d.month for d in dates)
        if early and texts and all(max(map(int, text.groups())) > 12 for text in texts):
            doubt(
                "every date cell has a day up to 12 and every date left as text a later one, so "
                "the spreadsheet has probably swapped day and month in the date cells",
                cells.name,
                hint="Import the original file again with this column as text",
            )


def of_guessed_letters(fields: list[Field]) -> None:
    """The guess matters only where text is kept, rather than matched to words that are known."""
    for field in fields:
        if field.role in ("recall", "covariates"):
            cells = field.cells
            texts = cells.coded.distinct if cells.wordy().any() else []
            for value in (*cells.labels.values(), *texts):
                if isinstance(value, str) and not value.isascii():
                    cause = f"the file is not UTF-8, and Windows-1252 gives {value!r}"
                    doubt(cause, cells.name, hint=ENCODING_HINT)
                    return

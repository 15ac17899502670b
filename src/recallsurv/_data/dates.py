"""Columns of whole or partial dates, in any usual spelling, as periods of the calendar."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.columns import Bools, as_column, is_pandas
from .._base.errors import refuse
from .calendar import LAST_YEAR, Months, Periods, datetime_periods, periods
from .codes import MISSING_HINT, Coded, Key, plain_text

# Faults in how a whole column is spelled, which say nothing against the rows that show them.
MIXED_ORDER = "day and month are in another order than in the rest of the column"
OPEN_ORDER = "no row settles the order of day and month"
NUMBER = "a number, not a date"
SHORT_YEAR = "the year does not have four digits"
SPELLING_FAULTS = (MIXED_ORDER, OPEN_ORDER, NUMBER, SHORT_YEAR)

_NAN = float("nan")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
TIME_OF_DAY = r"[tT ,:]+\d\d?:\d\d[\d:.,]* ?([aApP][mM])? ?([zZ]|UTC|GMT|[+-]\d\d:?(\d\d)?)?$"
_TIME_OF_DAY = re.compile(TIME_OF_DAY)
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|[年月日]")
_PARTS = re.compile(r"\d+|[a-z]+|\?+|[^\s,./-]")
_UNKNOWN_PART = re.compile(r"0+|\?+|x+|unk?|uk")

_UNREADABLE, _SERIAL, _SHORT_YEAR, _NO_SUCH_DATE = 1, 2, 3, 4
_FAULTS = {
    _SERIAL: (
        NUMBER,
        'For spreadsheet day numbers, give the column the unit "excel_days" in units= of '
        f"read_survey. {MISSING_HINT}",
    ),
    _SHORT_YEAR: (SHORT_YEAR, "Write the century out"),
    _UNREADABLE: ("not a date", f"Write 2009-03-14, 2009-03 or 2009. {MISSING_HINT}"),
    _NO_SUCH_DATE: ("the calendar has no such date", MISSING_HINT),
}


class _Spelled(NamedTuple):
    """With `either_order`, the text was read day first and may be month first."""

    year: float = _NAN
    first: float = _NAN
    last: float = _NAN
    day: float = _NAN
    either_order: bool = False
    fault: int = 0


def _spelled(value: Any, months: Mapping[Key, Months]) -> _Spelled:
    if value is None:
        return _Spelled()
    if isinstance(value, datetime.date):
        return _Spelled(value.year, value.month, value.month, value.day)
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    text = plain_text(value)
    if match := _ISO.fullmatch(text):
        year, month, day = map(int, match.groups())
        if year and month and day:
            return _Spelled(year, month, month, day)
    if match := re.fullmatch(r"(\d+)(\.0+)?", text):
        digits = match[1]
        if len(digits) == 8:
            return _from_parts([digits[:4], digits[4:6], digits[6:]], months)
        return _Spelled(int(digits)) if len(digits) <= 4 else _Spelled(fault=_SERIAL)
    if re.fullmatch(r"-[\d.]+|\d{4,}\.\d+", text):  # 2009.5 is not May
        return _Spelled(fault=_SERIAL)
    if text in ("", "NaT"):
        return _Spelled()
    parts = _PARTS.findall(_ORDINAL.sub(" ", _TIME_OF_DAY.sub("", text).lower()))
    return _from_parts(parts, months)


def _from_parts(parts: list[str], months: Mapping[Key, Months]) -> _Spelled:
    words = [part for part in parts if part in months]
    digits = [
        "0" * len(part) if _UNKNOWN_PART.fullmatch(part) else part
        for part in parts
        if part not in months
    ]
    readable = all(part.isdecimal() and len(part) <= 4 for part in digits)
    if not (readable and digits and len(parts) <= 3 and len(words) <= 1):
        return _Spelled(fault=_UNREADABLE)
    numbers = [int(part) or _NAN for part in digits]
    year_first = len(digits[0]) == 4
    if not year_first and len(digits[-1]) != 4:
        return _Spelled(fault=_SHORT_YEAR if any(map(int, digits)) else 0)
    year = numbers.pop(0 if year_first else -1)
    if words:
        return _Spelled(year, *months[words[0]], numbers[0] if numbers else _NAN)
    if len(numbers) == 2 and not year_first:
        return _Spelled(year, numbers[1], numbers[1], numbers[0], either_order=True)
    month, day = [*numbers, _NAN, _NAN][:2]
    return _Spelled(year, month, month, day)


def local_dates(values: Any) -> Any:
    """Times with a zone as the clock showed them; NumPy would take them to UTC, and another day."""
    dtype = getattr(values, "dtype", None)
    if is_pandas(dtype, "DatetimeTZDtype"):
        return getattr(values, "dt", values).tz_localize(None)
    if getattr(dtype, "time_zone", None):  # Polars
        return values.dt.replace_time_zone(None)
    if getattr(getattr(values, "type", None), "tz", None):  # Arrow
        import pyarrow.compute

        return pyarrow.compute.local_timestamp(values)
    return values


class _Column:
    """The distinct dates of a column, before the order of day and month is settled."""

    def __init__(
        self, name: str, values: Coded, counted: Bools | None, months: Mapping[Key, Months]
    ) -> None:
        self.name, self.values, self.counted = name, values, counted
        table = np.array([_spelled(value, months) for value in values.distinct], dtype=float)
        self.year, self.first, self.last, self.day, either, self.fault = table.reshape(-1, 6).T
        self.either = (either == 1) & ~np.isnan(self.year)
        self.day_first = self._rows(self.either & (self.first <= 12) & self._only_a_day(self.day))
        self.month_first = self._rows(self.either & (self.day <= 12) & self._only_a_day(self.first))

    @staticmethod
    def _only_a_day(part: Any) -> Bools:
        return (part > 12) & (part <= 31)

    def _rows(self, by_value: Bools) -> Bools:
        rows = self.values.where(by_value)
        return rows if self.counted is None else rows & self.counted

    def _refuse(self, rows: Bools, cause: str, hint: str) -> None:
        refuse(rows, self.name, cause, self.values, hint)

    def orders(self) -> set[bool]:
        """The values of `dayfirst` that some row demands."""
        return {k for k, rows in ((True, self.day_first), (False, self.month_first)) if rows.any()}

    def settled_order(self, elsewhere: set[bool]) -> bool:
        if len(self.orders()) == 2:
            self._refuse(
                min(self.month_first, self.day_first, key=np.count_nonzero),
                MIXED_ORDER,
                "Write all the dates in one order",
            )
        orders = self.orders() or elsewhere
        if len(orders) != 1:
            differ = np.nan_to_num(self.first) != np.nan_to_num(self.day)
            self._refuse(
                self._rows(self.either & differ & ~(self.first > 12) & ~(self.day > 12)),
                OPEN_ORDER,
                "Pass dayfirst=True if 03/04/2001 is 3 April, or dayfirst=False if it is March 4",
            )
        return orders != {False}

    def periods(self, dayfirst: bool) -> Periods:
        first, last, day = self.first, self.last, self.day
        if not dayfirst:
            first, last = np.where(self.either, day, first), np.where(self.either, day, last)
            day = np.where(self.either, self.first, day)
        impossible = (self.year < 1) | (self.year > LAST_YEAR) | ((last > 12) & (self.year > 0))
        found, no_such_day = periods(np.where(impossible, np.nan, self.year), first, last, day)
        faults = np.where(impossible | no_such_day, _NO_SUCH_DATE, self.fault)
        for fault, (cause, hint) in _FAULTS.items():
            self._refuse(self._rows(faults == fault), cause, hint)
        return found.take(self.values.codes)


def as_date_column(name: str, values: Any) -> Any:
    """A `datetime64` array, or the distinct values of any other column."""
    if isinstance(values, Coded):
        return values
    if isinstance(values, list | tuple):
        # NumPy would give ["2009", "2009-03"] as datetime64 one unit, and so a false precision.
        values = np.fromiter(values, dtype=object, count=len(values))
    column = as_column(name, local_dates(values))
    if column.dtype.kind == "O" and np.datetime64 in set(map(type, column)):
        column = np.where(column != column, "", column.astype(str))  # 2009 == 2009-01 otherwise
        column[column == "None"] = ""
    return column if column.dtype.kind == "M" else Coded.of(name, column)


def read_dates(
    columns: Mapping[str, Any],
    counted: Mapping[str, Bools],
    dayfirst: bool | None,
    months: Mapping[Key, Months],
) -> dict[str, Periods]:
    """The periods of several `as_date_column`, which share what they show of the order of day
    and month. A column named in `counted` may hold anything on its other rows."""
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True, False or None, not {dayfirst!r}")
    spelled = {
        name: _Column(name, values, counted.get(name), months)
        for name, values in columns.items()
        if isinstance(values, Coded)
    }
    orders = set().union(*(column.orders() for column in spelled.values()))
    found = {k: datetime_periods(values) for k, values in columns.items() if k not in spelled}
    for name, column in spelled.items():
        found[name] = column.periods(column.settled_order(orders) if dayfirst is None else dayfirst)
    return found

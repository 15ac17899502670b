"""Columns of whole or partial dates, in any usual spelling, as periods of the calendar."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.columns import Bools, as_column, is_pandas
from .._base.errors import refuse
from .calendar import (
    LAST_YEAR,
    MONTH_WORDS,
    WEEKDAYS,
    WHOLE_WEEK,
    Months,
    Periods,
    datetime_periods,
    periods,
)
from .codes import Coded, Key, code_hint, plain_text

# The code of a fault in how a whole column is spelled, which says nothing against its rows.
SPELLING = "spelling"
NUMBER = "a number, not a date"
SHORT_YEAR = "the year does not have four digits"

_NAN = float("nan")
_MANY = 8  # as many days of the month are all up to 12 less than once in a thousand times
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
# A clock time and all that follows it but a year, which Java and C put last. Replace it by \1.
# Whatever its language, what follows has digits only in the offsets of a zone.
TIME_OF_DAY = (
    r"(?:[tT ,:]+|[ ,]+(?:at|à|a las|às|um|alle) | ?(?:[上下]午|午[前後]|오[전후]) ?)"
    r"\d\d?[:h]\d\d(?:[:.,]\d+)*(?:\D*[+-]\d\d?:?(?:\d\d)?)*\D*?( \d{4})?$"
)
_TIME_OF_DAY = re.compile(TIME_OF_DAY)
_FILLER = re.compile(
    r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de|del)\b|[年月日년월일]"
    rf"|^((mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|{WEEKDAYS.replace(' ', '|')})\b"
)
_PARTS = re.compile(r"\d+|[^\W\d_]+|\?+|[^\s,./-]")
_QUARTER = re.compile(r"(\d{4})[ -]?[qQ]([1-4])")
_WEEK = re.compile(r"([12]\d{3})(w|-W)(\d\d?)")  # Stata's, and that of ISO 8601
_DAYS = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)")
_LONGEST_WEEK = 9  # Stata's week 52 runs to the end of the year
_STATA_MONTH = re.compile(r"(?<=^\d{4})m(?=\d\d?$)")
# Digits with no separator. No month is 18 to 21, so at most one of these fits.
_RUN_TOGETHER = [
    re.compile(pattern)
    for pattern in (
        r"(\d\d?)(\d\d)((?:1[89]|2[01])\d\d)",
        r"(\d{4})(\d\d)(\d\d)",
        r"((?:19|20)\d\d)(0\d|1[012]|[789]\d)",
        r"(0[1-9]|1[012])((?:19|20)\d\d)",
    )
]
_UNKNOWN_PART = re.compile(r"0+|\?+|x+|unk?|uk")

_UNREADABLE, _SERIAL, _SHORT_YEAR, _NO_SUCH_DATE = 1, 2, 3, 4


def short_year_hint(role: str) -> str:
    return (
        "Write the century out, or give the year of the last interview in last_year= of "
        f"read_survey. {code_hint(role)}"
    )


def _faults(role: str) -> dict[int, tuple[str, str, str | None]]:
    """The cause, hint and code of each."""
    excel = 'For spreadsheet day numbers, pass units="excel_days" to read_survey'
    return {
        _SERIAL: (NUMBER, f"{excel}. {code_hint(role)}", SPELLING),
        _SHORT_YEAR: (SHORT_YEAR, short_year_hint(role), SPELLING),
        _UNREADABLE: ("not a date", f"Write 2009-03-14, 2009-03 or 2009. {code_hint(role)}", None),
        _NO_SUCH_DATE: ("the calendar has no such date", code_hint(role), None),
    }


def separated(digits: str) -> list[str] | None:
    """The parts of 20090314, 14032009, 200903 or 032009."""
    found = (pattern.fullmatch(digits) for pattern in _RUN_TOGETHER)
    return next((list(parts.groups()) for parts in found if parts), None)


class _Spelled(NamedTuple):
    """With `either_order`, the text was read day first and may be month first."""

    year: float = _NAN
    first: float = _NAN
    last: float = _NAN
    day: float = _NAN
    either_order: bool = False
    fault: int = 0
    week: int = 0  # the number of days, if the date is the first of a week


def _spelled(value: Any, months: Mapping[Key, Months]) -> _Spelled:
    if value is None:
        return _Spelled()
    if isinstance(value, datetime.date):
        return _Spelled(value.year, value.month, value.month, value.day)
    if is_pandas(value, "Period"):
        start, end = value.asfreq("D", "start"), value.asfreq("D", "end")
        if start == end:
            return _Spelled(start.year, start.month, start.month, start.day)
        if start.day != 1 or end.day != end.days_in_month:
            return _week(f"{start}/{end}")
        first = start.month - 12 * (end.year - start.year)
        return (
            _Spelled(end.year)
            if (first, end.month) == (1, 12)
            else _Spelled(end.year, first, end.month)
        )
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    text = plain_text(value)
    if match := _ISO.fullmatch(text):
        year, month, day = map(int, match.groups())
        if year and month and day:
            return _Spelled(year, month, month, day)
    if match := re.fullmatch(r"(\d+)(\.0+)?", text):
        digits = match[1]
        if parts := separated(digits):
            return _from_parts(parts, months)
        if len(digits) > 4:
            return _Spelled(fault=_SERIAL)
        return _Spelled(fault=_SHORT_YEAR) if 0 < int(digits) < 100 else _Spelled(int(digits))
    if match := _QUARTER.fullmatch(text):
        return _Spelled(int(match[1]), 3 * int(match[2]) - 2, 3 * int(match[2]))
    if _WEEK.fullmatch(text) or _DAYS.fullmatch(text):
        return _week(text)
    if re.fullmatch(r"-[\d.]+|\d{4,}\.\d+", text):  # 2009.5 is not May
        return _Spelled(fault=_SERIAL)
    if text in ("", "NaT"):
        return _Spelled()
    text = _STATA_MONTH.sub("-", without_time_of_day(text).lower())
    return _from_parts(_PARTS.findall(_FILLER.sub(" ", text)), months)


def without_time_of_day(text: str) -> str:
    return _TIME_OF_DAY.sub(r"\1", text)


def _week(text: str) -> _Spelled:
    """2009w11, 2009-W11, or its first and last days, as in 2009-03-09/2009-03-15."""
    with contextlib.suppress(ValueError):
        if (numbered := _WEEK.fullmatch(text)) is None:
            first, last = map(datetime.date.fromisoformat, text.split("/"))
        elif numbered[2] == "-W":
            year, week = int(numbered[1]), int(numbered[3])
            first, last = (datetime.date.fromisocalendar(year, week, day) for day in (1, 7))
        else:
            year, week = int(numbered[1]), int(numbered[3])
            if not 1 <= week <= 52:
                return _Spelled(fault=_NO_SUCH_DATE)
            first = datetime.date(year, 1, 1) + datetime.timedelta(weeks=week - 1)
            last = datetime.date(year, 12, 31) if week == 52 else first + datetime.timedelta(6)
        if 0 < (days := (last - first).days + 1) <= _LONGEST_WEEK:
            return _Spelled(first.year, first.month, first.month, first.day, week=days)
    return _Spelled(fault=_UNREADABLE)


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


def whole_dates(values: Iterable[Any]) -> list[tuple[float, float, float]]:
    """The year, month and day of those values that give all three."""
    dates = [_spelled(value, MONTH_WORDS) for value in values]
    dates = [date for date in dates if date.day > 0 and date.first > 0 and not date.week]
    ambiguous = [date for date in dates if date.either_order]
    # Where no day is above 12, the part that varies less is taken for the day.
    days, months = {date.day for date in ambiguous}, {date.first for date in ambiguous}
    swap = max(days, default=0) <= 12 and (max(months, default=0) > 12 or len(months) < len(days))
    return [
        (d.year, d.day, d.first) if swap and d.either_order else (d.year, d.first, d.day)
        for d in dates
    ]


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
    """The distinct dates of a column, before the order of day and month is known."""

    def __init__(
        self, name: str, values: Coded, counted: Bools | None, months: Mapping[Key, Months]
    ) -> None:
        self.name, self.values, self.counted = name, values, counted
        table = np.array([_spelled(value, months) for value in values.distinct], dtype=float)
        parts = table.reshape(-1, len(_Spelled._fields)).T
        self.year, self.first, self.last, self.day, either, self.fault, self.week = parts
        self.either = (either == 1) & ~np.isnan(self.year)
        self.day_first = self._only_as(self.day, self.first)
        self.month_first = self._only_as(self.first, self.day)

    def _only_as(self, day: Any, month: Any) -> Bools:
        """The rows that are dates only if their two parts are taken this way."""
        return self._rows(self.either & (month <= 12) & (day > 12) & (day <= 31))

    def _rows(self, by_value: Bools) -> Bools:
        rows = self.values.where(by_value)
        return rows if self.counted is None else rows & self.counted

    def _refuse(self, rows: Bools, cause: str, hint: str, code: str | None = SPELLING) -> None:
        refuse(rows, self.name, cause, self.values, hint, code)

    def orders(self) -> set[bool]:
        """The values of `dayfirst` that some row demands."""
        return {k for k, rows in ((True, self.day_first), (False, self.month_first)) if rows.any()}

    def _order_of_unknown_days(self) -> set[bool]:
        """Many dates such as ??/10/2013, and none with a part above 12, leave out the day."""
        first, second = self.day[self.either], self.first[self.either]
        for dayfirst, days, months in ((True, first, second), (False, second, first)):
            if np.isnan(days).all() and (months <= 12).sum() >= _MANY:
                return {dayfirst}
        return set()

    def inferred_order(self, elsewhere: set[bool]) -> bool:
        if len(self.orders()) == 2:
            self._refuse(
                min(self.month_first, self.day_first, key=np.count_nonzero),
                "day and month are in another order than in the rest of the column",
                "Write all the dates in one order",
            )
        orders = self.orders() or elsewhere or self._order_of_unknown_days()
        if len(orders) != 1:
            differ = np.nan_to_num(self.first) != np.nan_to_num(self.day)
            self._refuse(
                self._rows(self.either & differ & ~(self.first > 12) & ~(self.day > 12)),
                "no row shows the order of day and month",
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
        for fault, explanation in _faults(self.name).items():
            self._refuse(self._rows(faults == fault), *explanation)
        weeks = (self.week > 0) & (faults == 0)
        found.end[weeks], found.kind[weeks] = (found.start + self.week)[weeks], WHOLE_WEEK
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
        found[name] = column.periods(
            column.inferred_order(orders) if dayfirst is None else dayfirst
        )
    return found

"""Dates, century months and completed years as the ages, labels and windows of a Survey."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import whole_number
from .._base.columns import Bools, Floats, as_finite, as_flags, as_floats, shared_length
from .._base.errors import DataError, located, refuse
from . import calendar as _calendar
from .calendar import BAND, DAY, DAYS_A_YEAR, KINDS, LAST_YEAR, PENDING, UNDATED, YEAR, Periods
from .codes import Coded, Key, code_hint, key
from .dates import NUMBER, SHORT_YEAR, SPELLING, as_date_column, read_dates, short_year_hint

# Past these, a value is a survey code or in another unit.
_OLDEST = 150
_LAST_CENTURY_MONTH = 3600
_FIRST_BARE_YEAR, _YEARS = 1700, (1000, 3000)
_COMPLETED = {
    "years": YEAR,
    "months": _calendar.MONTH,
    "weeks": _calendar.WHOLE_WEEK,
    "days": _calendar.WHOLE_DAY,
}

# The code of a fault in a row's own age or count, which discarding its event's time cannot correct.
IMPOSSIBLE = "impossible_row"


class Answers(NamedTuple):
    """The first four arguments of Survey."""

    age: Floats
    recall: Any  # a column of labels, which may be Coded
    lower: Floats
    upper: Floats


def from_dates(given: Mapping[str, Any], seasons: Any, dayfirst: bool | None) -> Answers:
    dates = {name: as_date_column(name, given[name]) for name in ("birth", "interview")}
    if given["year"] is not None and given["month"] is None and given["day"] is None:
        dates["year"] = as_date_column("year", given["year"])
    occurred = as_flags("occurred", given["occurred"])
    parts = _date_parts({} if "year" in dates else given)
    shared_length({**dates, "occurred": occurred, **parts})
    found = read_dates(dates, {"year": occurred}, dayfirst, _calendar.month_table(seasons))
    for name in ("birth", "interview"):
        _check_known_date(name, found[name], dates[name])
    event = found["year"] if "year" in dates else _event_periods(parts, occurred, seasons)
    shown = {**given, **dates, **parts}
    return from_periods(found["birth"], found["interview"], occurred, event, shown)


def from_century_months(given: Mapping[str, Any], seasons: Any, base_year: int = 1900) -> Answers:
    base_year = whole_number("base_year", base_year, 100, 3000)
    months = {name: as_finite(name, given[name]) for name in ("birth", "interview")}
    occurred, parts = as_flags("occurred", given["occurred"]), _date_parts(given)
    shared_length({**months, "occurred": occurred, **parts})
    birth, interview = (_century_months(name, values, base_year) for name, values in months.items())
    shown = {**given, **months, **parts}
    if "year" in parts:
        year = parts["year"]
        stated = occurred & _whole(year, 100, LAST_YEAR)
        if stated.any() and np.median(year[stated]) < base_year:
            refuse(
                stated & (year < base_year),
                "year",
                f"before {base_year}, where the century months begin",
                year,
                "For another calendar pass the year of month 1, such as "
                f"base_year=1300 for Afghanistan. {code_hint()}",
                SPELLING,
            )
        parts["year"] = np.where(stated, year + (1900 - base_year), year)
    return from_periods(birth, interview, occurred, _event_periods(parts, occurred, seasons), shown)


def _century_months(name: str, values: Floats, base_year: int) -> Periods:
    """NaN is no date."""
    known = ~np.isnan(values)
    cause = f"not a century month, 12 x (year - {base_year}) + month"
    refuse(known & ~_whole(values, 1, _LAST_CENTURY_MONTH), name, cause, values, code_hint(name))
    found = _calendar.century_months(np.where(known, values, 1))
    found.start[~known], found.end[~known], found.kind[~known] = np.nan, np.nan, UNDATED
    return found


def from_visits(
    given: Mapping[str, Any], dayfirst: bool | None, base_year: int | None
) -> dict[str, Floats]:
    """The dates `lower`, `upper` and perhaps `entry`, as years since the date `origin`.

    They are century months if there is a `base_year`. A window takes in the whole of the month or
    year that either end is known to. Without a lower end it starts at the origin.
    """
    if base_year is None:
        dates = read_dates(given, {}, dayfirst, _calendar.MONTH_WORDS)
    else:
        dates = {name: _century_months(name, values, base_year) for name, values in given.items()}
    origin = dates.pop("origin")
    _check_known_date("origin", origin, given["origin"])
    for name, found in dates.items():
        _check_years(name, found, given[name])
        if name != "entry":
            early = found.end <= origin.start
            refuse(early, name, "before the origin", given[name], code_hint(), IMPOSSIBLE)
    lower, upper = dates["lower"], dates["upper"]
    cause = "last seen without the event after first seen with it"
    refuse(lower.start >= upper.end, "lower", cause, given["lower"], code=IMPOSSIBLE)
    start, end = lower.start + 0.5 * (lower.kind == DAY), upper.end - 0.5 * (upper.kind == DAY)
    zero = (origin.start + origin.end) / 2
    # As for a birth in `from_periods`: the middle of the part of its period that is left.
    zero = np.where((origin.kind != DAY) & (end <= zero), (origin.start + end) / 2, zero)
    cause = "the event was already seen at the origin, so its time is not known"
    refuse((end <= zero) & np.isnan(start), "upper", cause, given["upper"], code=IMPOSSIBLE)
    days = {"lower": np.fmax(start - zero, 0), "upper": end - zero}
    if (entry := dates.get("entry")) is not None:
        middle = (entry.start + entry.end) / 2
        middle = np.where((entry.kind != DAY) & (end <= middle), (entry.start + end) / 2, middle)
        days["entry"] = middle - zero
    return {name: values / DAYS_A_YEAR for name, values in days.items()}


def middle_of_year(completed: Any) -> Floats:
    age = as_finite("age", completed)
    refuse(
        age != np.floor(age),
        "age",
        "not a whole number of completed years",
        age,
        'For exact ages use Survey(...), or in read_survey pass units={"age": "years"}',
    )
    refuse(age < 0, "age", "negative age", age, code_hint("age"), IMPOSSIBLE)
    refuse(age > _OLDEST, "age", f"more than {_OLDEST} years", age, code_hint("age"))
    return age + 0.5


def with_event_ages(age: Floats, given: Mapping[str, Any], bands: Any) -> Answers:
    """Answers in completed years or bands of them, at exact ages of interview.

    They are in completed months, weeks or days if that is the `event_unit` that is given.
    """
    unit = given.get("event_unit") or "years"
    whole = _COMPLETED[unit]
    occurred = as_flags("occurred", given["occurred"])
    years = None if given.get("event_age") is None else as_floats("event_age", given["event_age"])
    band = None if given.get("band") is None else Coded.of("band", given["band"])
    size = shared_length({"age": age, "occurred": occurred, "event_age": years, "band": band})
    if band is not None and bands is None:
        raise ValueError("band needs bands=, the ages of each code, such as {2: (10, 12)}")
    start = np.full(size, np.nan) if years is None else years
    end, kind = start + 1, np.where(np.isnan(start), UNDATED, whole).astype(np.uint8)
    coded = Coded.of("event_age", start) if band is None and bands is not None else band
    if coded is not None:
        table = _band_table(bands)
        keys = [key(code) for code in coded.distinct]
        banded = coded.where([code in table for code in keys])
        if band is not None:
            unknown = coded.where([code not in table and code != "" for code in keys])
            cause = "not in bands="
            refuse(unknown & occurred & np.isnan(start), "band", cause, band, code_hint())
            banded &= np.isnan(start)
        limits = np.array([table.get(code, (np.nan, np.nan)) for code in keys])
        start = np.where(banded, coded.spread(limits[:, 0]), start)
        end = np.where(banded, coded.spread(limits[:, 1]), end)
        kind[banded] = BAND
    fractional = occurred & (kind == whole) & (start != np.floor(start))
    refuse(fractional, "event_age", f"not a whole number of completed {unit}", start, code_hint())
    start, end = start / _calendar.PER_YEAR[unit], end / _calendar.PER_YEAR[unit]
    # Questionnaires record "not yet" as age 0, so that alone contradicts nothing.
    answered = occurred | (kind == BAND) | (start != 0)
    if band is None:
        _check_event(age, occurred, start, end, answered, "event_age", years)
    else:
        _check_event(age, occurred, start, end, answered & (kind == whole), "event_age", years)
        _check_event(age, occurred, start, end, kind == BAND, "band", band)
    return Answers(age, Coded(np.where(occurred, kind, PENDING), KINDS), start, end)


def _band_table(bands: Any) -> dict[Key, tuple[float, float]]:
    if not isinstance(bands, Mapping):
        raise TypeError("bands must be a dict of code -> (youngest, oldest), such as {2: (10, 12)}")
    table = {}
    for code, ages in bands.items():
        try:
            youngest, oldest = ages
            start = 0.0 if youngest is None else float(youngest)
            end = np.inf if oldest is None else float(oldest) + 1
        except (TypeError, ValueError):
            start = end = np.nan
        if not 0 <= start <= end - 1:
            raise ValueError(
                f"bands[{code!r}] must be the youngest and oldest completed age, with None for an "
                f"open end, such as (10, 12) or (16, None), not {ages!r}"
            )
        table[key(code)] = (start, end)
    return table


def _whole(values: Floats, least: int, most: int) -> Bools:
    return (values >= least) & (values <= most) & (values == np.floor(values))


def _check_known_date(name: str, dates: Periods, values: Any) -> None:
    refuse(dates.kind == UNDATED, name, "missing date", code="missing")
    refuse(
        (dates.kind == YEAR) & (dates.start < _calendar.year_start(_FIRST_BARE_YEAR)),
        name,
        NUMBER,
        values,
        'For century months pass units="century_months"'
        " to read_survey, or use Survey.from_century_months",
        SPELLING,
    )
    _check_years(name, dates, values)


def _check_years(name: str, dates: Periods, values: Any) -> None:
    earliest, latest = map(_calendar.year_start, _YEARS)
    refuse(
        (dates.start < earliest) | (dates.start >= latest),
        name,
        f"not between the years {_YEARS[0]} and {_YEARS[1]}",
        values,
        code_hint(name),
    )


def _date_parts(given: Mapping[str, Any]) -> dict[str, Any]:
    for finer, coarser in (("day", "month"), ("month", "year")):
        if given.get(finer) is not None and given.get(coarser) is None:
            raise DataError(f"cannot be placed without the {coarser}", finer)
    return {
        name: read(name, given[name])
        for name, read in (("year", as_floats), ("month", Coded.of), ("day", as_floats))
        if given.get(name) is not None
    }


def _event_periods(parts: Mapping[str, Any], occurred: Bools, seasons: Any) -> Periods:
    """Rows where the event has not occurred may hold any placeholder."""
    unknown = np.full(len(occurred), np.nan)
    year, day = parts.get("year", unknown), parts.get("day", unknown)
    dated = _whole(year, 1, LAST_YEAR)
    refuse(occurred & ~dated & ~np.isnan(year), "year", "not a year", year, code_hint())
    refuse(
        occurred & dated & (year < 100), "year", SHORT_YEAR, year, short_year_hint("year"), SPELLING
    )
    first = last = unknown
    table = _calendar.month_table(seasons)
    if (month := parts.get("month")) is not None:
        keys = [key(value) for value in month.distinct]
        refuse(
            month.where([code not in table and code != "" for code in keys]) & occurred & dated,
            "month",
            "not a month",
            month,
            f"Name the codes of seasons in seasons=. {code_hint()}",
        )
        limits = np.array([table.get(code, (np.nan, np.nan)) for code in keys], dtype=float)
        first, last = month.spread(limits[:, 0]), month.spread(limits[:, 1])
    event, no_such_day = _calendar.periods(np.where(dated, year, np.nan), first, last, day)
    refuse(no_such_day & occurred, "day", "the month has no such day", day, code_hint())
    return event


def from_periods(
    birth: Periods, interview: Periods, occurred: Bools, event: Periods, given: Mapping[str, Any]
) -> Answers:
    """A completed `event_age` among the `given` columns stands in for a missing date."""
    born, asked = (birth.start + birth.end) / 2, (interview.start + interview.end) / 2
    start, years = event.start, given.get("event_age")
    unit = given.get("event_unit") or "years"
    if years is not None:
        by_age, start = np.flatnonzero((event.kind == UNDATED) & ~np.isnan(years)), start.copy()
        start[by_age] = born[by_age] + years[by_age] * (DAYS_A_YEAR / _calendar.PER_YEAR[unit])
    # A birth or interview known only to the month or year may share it with a finer event that
    # its middle would shut out. It then stands for the middle of the part that is left.
    late = np.flatnonzero(occurred & (start >= asked) & (start < interview.end))
    asked[late] = (start[late] + interview.end[late]) / 2
    early = np.flatnonzero(occurred & (event.end <= born) & (event.end > birth.start))
    born[early] = (birth.start[early] + event.end[early]) / 2
    # So may the two share one. Of two moments drawn from a period, the means are at its thirds.
    shared = np.flatnonzero((asked <= born) & (birth.start < interview.end))
    first, last = birth.start[shared], interview.end[shared]
    born[shared] = np.minimum(born[shared], first + (last - first) / 3)
    asked[shared] = np.maximum(asked[shared], last - (last - first) / 3)
    cause = "the interview is before birth"
    refuse(asked < born, "interview", cause, given["interview"], code=IMPOSSIBLE)
    age = (asked - born) / DAYS_A_YEAR
    half_day = 0.5 * (event.kind == DAY)
    lower = (event.start - born + half_day) / DAYS_A_YEAR
    upper = (event.end - born - half_day) / DAYS_A_YEAR
    _check_event(age, occurred, lower, upper, True, "year", given.get("year"))
    kind = np.where(occurred, event.kind, PENDING)
    if years is not None and len(by_age):
        ages = {"occurred": occurred[by_age], "event_age": years[by_age], "event_unit": unit}
        with located(rows=by_age):
            _, aged, lower[by_age], upper[by_age] = with_event_ages(age[by_age], ages, None)
        kind[by_age] = aged.codes
    return Answers(age, Coded(kind, KINDS), lower, upper)


def _check_event(
    age: Floats, occurred: Bools, lower: Floats, upper: Floats, rows: Any, name: str, shown: Any
) -> None:
    """Refuse contradictions among `rows` here, where the user's own column can be named."""
    window = lower < upper
    late = (lower > age) | (window & (lower == age))
    refuse(late & occurred & rows, name, "the event is after the interview", shown, code_hint())
    early = (upper < 0) | (window & (upper == 0))
    refuse(early & occurred & rows, name, "the event is before birth", shown, code_hint())
    refuse(
        ~occurred & rows & ~early & (upper < age),
        name,
        "a past event is given, but it is said not to have occurred",
        shown,
    )

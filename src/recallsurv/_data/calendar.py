"""Days, months, seasons and years as periods of the Gregorian calendar."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.columns import Bools, Floats
from .codes import Key, key

DAYS_A_YEAR = 365.25
LAST_YEAR = 9999

KINDS = ["none", "exact", "month", "season", "year", "band", "not_yet", "week", "day"]
UNDATED, DAY, MONTH, SEASON, YEAR, BAND, PENDING, WHOLE_WEEK, WHOLE_DAY = range(len(KINDS))
PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": DAYS_A_YEAR / 7, "days": DAYS_A_YEAR}

# The first and last month, counted from 1. A first month of 0 is December of the year before.
Months = tuple[int, int]

# English, French, Spanish, Portuguese, German and Italian.
_MONTH_NAMES = (
    "january janvier enero janeiro januar gennaio",
    "february février fevrier febrero fevereiro februar febbraio",
    "march mars marzo março marco märz",
    "april avril abril aprile",
    "may mai mayo maio maggio",
    "june juin junio junho juni giugno",
    "july juillet julio julho juli luglio",
    "august août aout agosto",
    "september septembre septiembre setiembre setembro settembre",
    "october octobre octubre outubro oktober ottobre",
    "november novembre noviembre novembro",
    "december décembre decembre diciembre dezembro dezember dicembre",
)
WEEKDAYS = (  # besides the English ones
    "lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miércoles jueves viernes "
    "sábado domingo segunda-feira terça-feira quarta-feira quinta-feira sexta-feira montag "
    "dienstag mittwoch donnerstag freitag samstag sonntag lunedì martedì mercoledì giovedì venerdì "
    "sabato domenica"
)
MONTH_WORDS: dict[Key, Months] = {
    **{
        name[:letters]: (month, month)
        for month, names in enumerate(_MONTH_NAMES, 1)
        for name in names.split()
        for letters in (3, 4, None)
        if name[:letters] != "jui"  # juin or juillet
    },
    **{"winter": (0, 2), "spring": (3, 5), "summer": (6, 8), "autumn": (9, 11), "fall": (9, 11)},
}


class Periods(NamedTuple):
    """From the start of a first day to the end of a last, in days since 1970; NaN if undated."""

    start: Floats
    end: Floats
    kind: NDArray[np.uint8]

    def take(self, rows: NDArray[Any]) -> Periods:
        rows = rows.astype(np.intp, copy=False)
        return Periods(self.start.take(rows), self.end.take(rows), self.kind.take(rows))


@functools.cache
def _month_starts() -> Floats:
    """The first day of month `12 * year + month - 1`."""
    months = np.arange(12 * (LAST_YEAR + 1) + 1) - 12 * 1970
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)


def periods(year: Floats, first: Floats, last: Floats, day: Floats) -> tuple[Periods, Bools]:
    """The period of each year, run of months and day, and where the month has no such day.

    An unknown part is NaN, and hides the finer parts. Known years and months must be in range.
    """
    dated = ~np.isnan(year)
    monthly = dated & ~np.isnan(first)
    daily = monthly & (first == last) & ~np.isnan(day)
    january = 12 * np.where(dated, year, 1)
    start = _month_starts().take((january + np.where(monthly, first - 1, 0)).astype(np.intp))
    end = _month_starts().take((january + np.where(monthly, last, 12)).astype(np.intp))
    no_such_day = daily & ((day < 1) | (day > end - start) | (day != np.floor(day)))
    start = np.where(daily, start + day - 1, start)
    end = np.where(daily, start + 1, end)
    kind = np.select(
        [~dated | no_such_day, daily, first == last, monthly], [UNDATED, DAY, MONTH, SEASON], YEAR
    ).astype(np.uint8)
    start[kind == UNDATED] = end[kind == UNDATED] = np.nan
    return Periods(start, end, kind), no_such_day


def century_months(months: Floats) -> Periods:
    """Month 1 is January 1900."""
    position = months.astype(np.intp)
    starts = _month_starts()[12 * 1900 - 1 :]
    kind = np.full(len(months), MONTH, dtype=np.uint8)
    return Periods(starts.take(position), starts[1:].take(position), kind)


def datetime_periods(values: NDArray[np.datetime64]) -> Periods:
    """A `datetime64` in years or months is that year or month; a finer one is its day."""
    unit = np.datetime_data(values.dtype)[0]
    if unit in ("ps", "fs", "as"):  # NumPy cannot take these to days in one step
        values = values.astype("datetime64[us]")
    kind = {"Y": YEAR, "M": MONTH}.get(unit, DAY)
    absent = np.isnat(values)
    start = np.where(absent, np.nan, values.astype("datetime64[D]").astype(np.float64))
    step = np.array(1, values.dtype.str.replace("M8", "m8"))  # one of its own units
    end = start + 1 if kind == DAY else (values + step).astype("datetime64[D]").astype(np.float64)
    end[absent] = np.nan
    return Periods(start, end, np.where(absent, UNDATED, kind).astype(np.uint8))


def year_start(year: int) -> float:
    return float(_month_starts()[12 * year])


def month_table(seasons: Mapping[Any, Any] | None) -> dict[Key, Months]:
    """What a month column may hold. A season that crosses New Year ends in the stated year."""
    table = {float(month): (month, month) for month in range(1, 13)} | MONTH_WORDS
    if seasons is not None and not isinstance(seasons, Mapping):
        raise TypeError('seasons must be a dict, such as {13: "winter", 14: "spring"}')
    for code, season in (seasons or {}).items():
        if isinstance(season, str) and key(season) in MONTH_WORDS:
            table[key(code)] = MONTH_WORDS[key(season)]
        elif np.shape(season) == (2,) and all(month in range(1, 13) for month in season):
            first, last = map(int, season)
            table[key(code)] = (first if first <= last else first - 12, last)
        else:
            raise ValueError(
                f'seasons[{code!r}] must be "winter", "spring", "summer", "autumn", or the first '
                f"and last month such as (6, 9), not {season!r}"
            )
    return table

"""The dates that a Stata, SPSS or SAS column stands for, as precise as its display format.

pyreadstat converts only a few formats, and those to days.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

# The day that is counted from, and the counts in a day.
_DAYS, _SECONDS = ("1960-01-01", 1), ("1960-01-01", 86_400)
_MILLISECONDS, _SPSS = ("1960-01-01", 86_400_000), ("1582-10-14", 86_400)
_FAR = 2_900_000  # days from any epoch
_MONTHS = {"month": 1, "quarter": 3, "half": 6, "year": 12}
_STATA_UNITS = {"w": "week52", "m": "month", "q": "quarter", "h": "half"}  # counted from 1960

# The formats of dates, by what their numbers count. The first that matches is taken.
_COUNTS = {
    "dta": {r"%-?t?d": _DAYS, r"%-?t[cC]": _MILLISECONDS},
    "sav": {r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR": _SPSS},
    "sas": {
        r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]|NLDATM|(E|B|IS)8601D[NTXZ]|[A-Z]{3}DFDT": _SECONDS,
        r".*(DATE|DATX|YY|8601DA)|[A-Z]{3}DF|JULIAN|YEAR|WEEK[UVW]|MINGUO|NENGO": _DAYS,
    },
}
# The finest part of a date that a format shows, if that is not the day. In Stata a letter stands
# for each part. The weeks of Stata and SPSS start on 1 January, and Stata has only 52.
_SHOWN = {
    "dta": {
        r"[DdJjH:]": "day",
        r"[Ww]": "week52",
        r"[MmLlNn]": "month",
        r"q": "quarter",
        r"h": "half",
        r"[Yy]": "year",
    },
    "sav": {r"MOYR": "month", r"QYR": "quarter", r"WKYR": "week53"},
    "sas": {
        r"DD": "day",
        r"MONYY|YYMON|YYMM|MMYY|NLDAT[EM]YM|DFMY": "month",
        r"YYQ|NLDAT[EM]YQ": "quarter",
        r"YEAR|NLDAT[EM]YR": "year",
        r"WEEKU|NLDAT[EM]YW": "from Sunday",
        r"WEEK[VW]": "from Monday",
    },
}


def dates_shown(values: Any, missing: Any, kind: str, shown: str) -> Any:
    """The dates or periods of a pandas column, or None if `shown` is no format of dates."""
    import pandas

    program = kind if kind in _COUNTS else "sas"
    shown = shown if kind == "dta" else shown.upper()
    unit = re.match(r"%-?t([wmqh])", shown) if kind == "dta" else None
    counts = [v for pattern, v in _COUNTS[program].items() if re.match(pattern, shown)]
    if not (unit or counts):
        return None
    values, period = values.mask(missing), _STATA_UNITS[unit[1]] if unit else "day"
    if unit:
        days = _first_days(pandas.to_numeric(values).to_numpy(float), period)
    else:
        epoch, per_day = counts[0]
        converted = pandas.api.types.infer_dtype(values).startswith("date")
        days = None if converted else _counted(epoch, pandas.to_numeric(values) / per_day)
    parts = re.sub(r"^%-?t?.|!.", "", shown) if kind == "dta" else shown
    finest = next((v for pattern, v in _SHOWN[program].items() if re.search(pattern, parts)), "day")
    if days is None:
        if finest == "day":
            return None
        days = values.where(values.notna(), None).to_numpy().astype("datetime64[D]")
    # A format may only hide the days. They are real if they differ within the periods.
    for span in (finest, period):
        if span != "day" and (periods := _periods(days, span)) is not None:
            return periods
    return days


def _counted(epoch: str, counts: Any) -> Any:
    start, counts = np.datetime64(epoch), np.asarray(counts, dtype=float)
    known = ~np.isnan(counts)
    steps = np.floor(np.clip(np.where(known, counts, 0), -_FAR, _FAR)).astype(np.int64)
    dates = start + steps.astype(start.dtype.str.replace("M8", "m8"))
    return np.where(known, dates, np.array("NaT", start.dtype))


def _first_days(counts: Any, period: str) -> Any:
    if period in _MONTHS:
        return _counted("1960-01", counts * _MONTHS[period]).astype("datetime64[D]")
    weeks = (np.floor(np.nan_to_num(counts)) % 52).astype("timedelta64[W]")
    return _counted("1960", counts / 52).astype("datetime64[D]") + weeks


def _periods(days: Any, span: str) -> Any:
    """The period of each day, or None unless all have the same place in their periods."""
    distinct, positions = np.unique(days.view(np.int64), return_inverse=True)
    dates = distinct.view(days.dtype)
    known, months = ~np.isnat(dates), dates.astype("datetime64[M]")
    if span in _MONTHS:
        into = months.astype(np.int64) % _MONTHS[span]
        place = 31 * into + (dates - months).astype(np.int64)
        first = months - into.astype("timedelta64[M]")
        if span in ("month", "year"):
            found = first.astype("datetime64[M]" if span == "month" else "datetime64[Y]")
        else:
            import pandas

            quarters = pandas.PeriodIndex(first.astype("datetime64[s]"), freq="Q")
            found = np.asarray(quarters.asfreq("2Q") if span == "half" else quarters, dtype=object)
    else:
        first, last = _weeks(dates, span)
        place = (dates - first).astype(np.int64)
        found = np.array([f"{a}/{b}" for a, b in zip(first, last, strict=True)], dtype=object)
        found[~known] = None
    return found[positions] if len(np.unique(place[known])) <= 1 else None


def _weeks(dates: Any, span: str) -> tuple[Any, Any]:
    """The first and last day of the week of each date."""
    day, week = np.timedelta64(1, "D"), np.timedelta64(7, "D")
    if span.startswith("from"):
        start = np.datetime64("1970-01-04" if span == "from Sunday" else "1970-01-05")
        first = dates - (dates - start) % week
        return first, first + week - day
    years = dates.astype("datetime64[Y]")
    start, end = (y.astype("datetime64[D]") for y in (years, years + np.timedelta64(1, "Y")))
    final = start + (int(span[-2:]) - 1) * week
    first = np.minimum(dates - (dates - start) % week, final)
    return first, np.where(first == final, end, first + week) - day

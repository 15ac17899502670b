"""Stata, SPSS and SAS files, with what they say of each column: labels, missing codes, dates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.limits import MAX_ROWS, check_limit
from .cells import Cells
from .header import match
from .table import Table

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "xport": "SAS transport", "sas7bdat": "SAS"}

# The day that is counted from, and the counts in a day.
_DAYS, _MILLISECONDS, _SPSS = ("1960-01-01", 1), ("1960-01-01", 86_400_000), ("1582-10-14", 86_400)
# A display format, what its numbers count, and the months that it shows as one; 0 shows days.
_FORMATS = {
    "dta": (
        (r"%-?t?d(?=.*[NnMmL])[^DdJj]+", _DAYS, 1),
        (r"%-?t?d.*", _DAYS, 0),
        (r"%-?t[cC].*", _MILLISECONDS, 0),
    ),
    "sav": (
        (r"MOYR\d*", _SPSS, 1),
        (r"QYR\d*", _SPSS, 3),
        (r"([AEJS]?DATE|DATETIME|YMDHMS)[\d.]*", _SPSS, 0),
    ),
    "sas": (
        (r"(MONYY|YYMON|(YYMM|MMYY)[CDNPS]?)[\d.]*", _DAYS, 1),
        (r"YYQR?[CDNPS]?[\d.]*", _DAYS, 3),
        (r"YEAR[\d.]*", _DAYS, 12),
        (r"(DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|WORDDAT[EX]|WEEKDAT[EX])[\d.]*", _DAYS, 0),
    ),
}
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}  # periods counted from 1960
_FAR = 2_900_000  # days from any epoch


def read_statistical(path: Path, kind: str, wanted: Sequence[str], encoding: str | None) -> Table:
    purpose = f"Reading a {PROGRAMS[kind]} file"
    require("pandas", "io", purpose)
    read = getattr(require("pyreadstat", "io", purpose), f"read_{kind}")
    # The file's own missing codes are kept, since the user may say that one means "not yet".
    options = {"encoding": encoding} | ({} if kind == "xport" else {"user_missing": True})
    about = read(str(path), metadataonly=True, **options)[1]
    check_limit(about.number_rows or 0, MAX_ROWS, "rows")
    header = match(about.column_names, wanted).checked()
    frame, about = read(str(path), usecols=[header.names[j] for j in header.used], **options)
    columns = {}
    for j in header.used:
        name = header.names[j]
        values, labels = frame[name], about.variable_value_labels.get(name, {})
        declared = np.zeros(len(values), dtype=bool)
        for codes in about.missing_ranges.get(name, ()):
            declared |= values.between(codes["lo"], codes["hi"]).to_numpy()
        if letters := about.missing_user_values.get(name):
            declared |= values.isin(letters).to_numpy()
            values = values.mask(values.isin(letters), "." + values.astype(str))
            labels = {f".{code}" if code in letters else code: v for code, v in labels.items()}
        shown = about.original_variable_types.get(name) or ""
        calendar = _calendar(values.mask(declared), kind, shown)
        columns[j] = Cells(name, values, declared if declared.any() else None, labels, calendar)
    return Table(header, columns, first_row=1)


def _calendar(values: Any, kind: str, shown: str) -> Any:
    """The dates of a column, as precise as its format. pyreadstat converts only a few formats."""
    import pandas

    if kind == "dta" and (found := re.match(r"%-?t([mqh])", shown)):
        span = _STATA_MONTHS[found[1]]
        return _periods(_counted("1960-01", pandas.to_numeric(values).to_numpy(float) * span), span)
    for pattern, (epoch, per_day), span in _FORMATS.get(kind, _FORMATS["sas"]):
        if re.fullmatch(pattern, shown if kind == "dta" else shown.upper()):
            converted = pandas.api.types.infer_dtype(values).startswith("date")
            if converted:
                days = (
                    values.where(values.notna(), None).to_numpy().astype("datetime64[D]")
                    if span
                    else None
                )
            else:
                days = _counted(epoch, pandas.to_numeric(values).to_numpy(float) / per_day)
            return _as_shown(days, span) if span else days
    return None


def _counted(epoch: str, counts: Any) -> Any:
    start = np.datetime64(epoch)
    known = ~np.isnan(counts)
    steps = np.floor(np.clip(np.where(known, counts, 0), -_FAR, _FAR)).astype(np.int64)
    return np.where(known, start + steps, np.array("NaT", start.dtype))


def _as_shown(days: Any, span: int) -> Any:
    """A format may only hide the days. They are real if they differ within the periods."""
    months = days.astype("datetime64[M]")
    known = ~np.isnat(days)
    day, month = (days - months)[known], months[known].astype(np.int64) % span
    return (
        _periods(months, span)
        if len(set(np.unique(day))) <= 1 and len(np.unique(month)) <= 1
        else days
    )


def _periods(months: Any, span: int) -> Any:
    if span in (1, 12):
        return months if span == 1 else months.astype("datetime64[Y]")
    import pandas

    periods = pandas.PeriodIndex(months.astype("datetime64[ns]"), freq="Q")
    return np.asarray(periods.asfreq("2Q") if span == 6 else periods, dtype=object)

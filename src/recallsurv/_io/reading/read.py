"""The public function, and the order of its steps."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import one_of, whole_number
from ..._base.errors import DataError
from ..._base.limits import MAX_COLUMNS, check_limit
from ..._data.calendar import PER_YEAR
from ..._data.codes import EVENT_ROLES
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from . import doubts
from .assemble import Extras, assemble
from .cells import Cells
from .fields import TIME_ROLES, Field, check_time_unit, set_codes, set_units, tie_times
from .formats import open_table
from .layouts import choose_layout, dated_roles, leading_role, read_layout
from .messages import in_own_terms, report
from .numbers import decimal_marks
from .summary_rows import check_last_rows, repeated_headers
from .table import Table

_LISTS = ("replicate_weights", "covariates")
_ANSWERS = (
    "age recall lower upper birth interview occurred date year month day event_age band "
    "interviewed duration entry origin"
)
_OTHER_ROLES = ("counts", "weights", "strata", "psu", "fpc", *_LISTS)
_MEASURES = (*TIME_ROLES, "event_age", "counts", "weights", "covariates")


def read_survey(
    path_or_dataframe: Any,
    *,
    age: str | None = None,
    recall: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    origin: str | None = None,
    birth: str | None = None,
    interview: str | None = None,
    occurred: str | None = None,
    date: str | None = None,
    year: str | None = None,
    month: str | None = None,
    day: str | None = None,
    event_age: str | None = None,
    band: str | None = None,
    interviewed: str | None = None,
    duration: str | None = None,
    entry: str | None = None,
    counts: str | None = None,
    weights: str | None = None,
    strata: str | None = None,
    psu: str | None = None,
    fpc: str | None = None,
    replicate_weights: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    labels: Mapping[Any, Any] | None = None,
    missing: Any = None,
    not_yet: Any = None,
    not_asked: Any = None,
    seasons: Mapping[Any, Any] | None = None,
    bands: Mapping[Any, Any] | None = None,
    units: str | Mapping[str, str] | None = None,
    time_unit: str | None = None,
    only_occurred: bool = False,
    contradictory: str = "error",
    lonely_psu: str = "error",
    replicate_scale: ArrayLike | None = None,
    dayfirst: bool | None = None,
    last_year: int | None = None,
    base_year: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_rows: int = 0,
) -> Survey | Intervals:
    """Read a survey from delimited text, Excel, Parquet, Stata, SPSS, SAS or a data frame.

    Name the columns that you have. Those that are named choose the layout:

    ====================================================  ==============================
    columns                                               read as by
    ====================================================  ==============================
    age, recall, lower, upper                             `Survey`
    birth, interview, occurred, date or year, month, day  `Survey.from_dates`
    the same, with `units="century_months"`               `Survey.from_century_months`
    age, occurred, event_age, band                        `Survey.from_completed_years`
    age, occurred                                         `Intervals.from_status`
    age, interviewed, occurred                            `Intervals.from_status_counts`
    duration, occurred                                    `Intervals.from_durations`
    lower, upper                                          `Intervals`
    lower, upper, and origin or birth, all dates          `Intervals`, since the origin
    ====================================================  ==============================

    Parameters
    ----------
    path_or_dataframe : path, data frame or dict of columns
        The data. Files need the `io` extra.
    age : str, optional
        The column of ages at interview.
    recall : str, optional
        The column with the kind of each answer.
    lower, upper : str, optional
        The columns with the ends of each window.
    origin : str, optional
        The column with the date from which time is counted. `lower` (last seen without the event),
        `upper` (first seen with it) and `entry` are then dates too, and times are in years.
    birth, interview : str, optional
        The columns with the dates of birth and of the interview.
    occurred : str, optional
        The column that says whether the event has happened. It may be left out where `not_yet`
        codes in the event's column say as much.
    date : str, optional
        The column with the event's date, whole or partial.
    year, month, day : str, optional
        The columns with the parts of that date, in place of `date`.
    event_age : str, optional
        The column of completed ages at the event. With `birth` and `interview`, it stands in
        wherever the date is missing.
    band : str, optional
        The column of codes for ranges of age, which `bands` explains.
    interviewed : str, optional
        In a table by age, the column with the number of people seen.
    duration : str, optional
        The column with the time to the event, or to the end of follow-up.
    entry : str, optional
        The column with the age at which a row came under observation, as in `Survey.truncated`.
    counts : str, optional
        The column that says how many people a row stands for.
    weights, strata, psu, fpc : str, optional
        The columns of the sample's `Design`.
    replicate_weights, covariates : str or list of str, optional
        Several columns, by name or by a pattern such as `"repwt*"`.
    labels : dict, optional
        What the codes of `recall` or `occurred` mean: `{0: "exact"}`, `{1: "yes", 2: "no"}`.
    missing, not_yet, not_asked : code, list of codes, or dict of those by column, optional
        The codes for "does not know", for "has not happened", and for rows to leave out while
        keeping the whole design. `""` is the empty cell. A code may be given by its value label. No
        code is ever guessed.
    seasons : dict, optional
        Codes of `month` that stand for a season, as in `Survey.from_dates`.
    bands : dict, optional
        The ages that each code of `band` covers, as in `Survey.from_completed_years`.
    units : str or dict by column, optional
        "years", "months", "weeks" and "days" become years. `age` may be in "completed_years" or
        "completed_months", and dates in "century_months" or "excel_days". `event_age` has a unit
        only if it is named.
    time_unit : str, optional
        The unit of the data's times, and so of every result, if it is not to be years.
    only_occurred : bool, default False
        Whether only those who have had the event were sampled, as in a survey of ever-married
        women. The data are then truncated at the interview.
    contradictory : {"error", "drop", "none"}, default "error"
        What to do with a row such as an event after the interview: refuse it, drop it, or keep its
        status and take its date as forgotten. A warning reports the rows.
    lonely_psu : {"error", "adjust", "certainty"}, default "error"
        What to do with a stratum that has one cluster, as in `Design`.
    replicate_scale : float or array_like, optional
        The multiplier of the replicates' variance, as in `Design`.
    dayfirst : bool, optional
        Whether 03/04/2001 is 3 April. It is needed only if no row shows it.
    last_year : int, optional
        Years of two digits are read as the latest that are not after this one.
    base_year : int, optional
        The year of century month 1, if it is not 1900.
    decimal : {".", ","}, optional
        The decimal mark, needed only if no number in the file shows what 1,234 means.
    encoding : str, optional
        The encoding of a file that is not Unicode and does not say what it is.
    sheet : str, optional
        The name of a worksheet, needed only if several have the columns; or of a file in a zip
        archive, needed only if it has several.
    skip_rows : int, default 0
        The rows to pass over under the header, such as the texts of the questions.

    Returns
    -------
    Survey or Intervals
        As in the table above.

    Raises
    ------
    DataError
        If a value cannot be used. It gives the file's own column name, row numbers and values.

    Examples
    --------
    >>> import recallsurv as rs
    >>> table = {"age": [14, 9, 16], "menarche": [12, 96, 98]}  # or a path, such as "girls.csv"
    >>> rs.read_survey(table, age="age", event_age="menarche", not_yet=96, missing=98)
    <Survey: 3 rows; not_yet 1, year 1, none 1>
    """
    arguments = dict(locals())
    answers = {role: arguments[role] for role in _ANSWERS.split() if arguments[role] is not None}
    names = _names({role: arguments[role] for role in (*answers, *_OTHER_ROLES)})
    layout = choose_layout(answers, arguments)
    skip_rows = whole_number("skip_rows", skip_rows, 0)
    if last_year is not None:
        last_year = whole_number("last_year", last_year, 1000, 3000)
    one_of("contradictory", contradictory, ("error", "drop", "none"))
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if replicate_scale is not None and replicate_weights is None:
        raise DataError("there are no replicate_weights to scale", "replicate_scale")

    table = open_table(path_or_dataframe, [name for _, name in names], encoding, sheet)
    _fill_merged_ends([table[name][0] for role, name in names if role in ("lower", "upper")])
    fields = fields_of(table, names, decimal)
    leading = [leading_role(layout, answers)]
    set_codes(fields, "not_yet", not_yet, leading)
    set_codes(fields, "not_asked", not_asked, leading)
    set_codes(fields, "missing", missing, ("age", "recall", "occurred", *EVENT_ROLES))
    by_role = {field.role: field for field in fields if field.role in answers}
    for role, field in by_role.items():
        field.last_year, field.dated = last_year, role in dated_roles(layout)
    set_units(fields, units)
    tie_times(fields)
    if layout == "completed years":
        by_role["age"].unit = by_role["age"].unit or "completed_years"
    time_unit = None if time_unit is None else check_time_unit(fields, time_unit)
    for role, stand_in in (("date", "event_age"), ("year", "event_age"), ("event_age", "band")):
        if role in by_role:
            by_role[role].stand_in = by_role.get(stand_in)
    about_event = [field.cells for field in fields if field.role in (*leading, *EVENT_ROLES)]
    for field in fields:
        if "not_yet" in field.codes and field.cells not in about_event:
            raise DataError("not_yet codes belong in a column about the event", field.cells.name)

    empty = table.empty_rows() | repeated_headers(table)
    empty[:skip_rows] = True
    skip = empty.copy()
    for field in fields:
        skip |= field.means("not_asked")
    check_last_rows(table, fields, skip)
    doubts.of_swapped_dates(fields)
    try:
        reading = read_layout(layout, by_role, skip, arguments)
        design = {"lonely_psu": lonely_psu, "replicate_scale": replicate_scale}
        extras = Extras(fields, skip, empty, design)
        data, kept, faults = assemble(reading, extras, skip, contradictory)
    except DataError as error:
        raise in_own_terms(error, fields, table) from None
    if faults:
        report([in_own_terms(fault, fields, table) for fault in faults], contradictory)
    if table.guessed_encoding:
        doubts.of_guessed_letters(fields)
    doubts.of_values(fields, reading, data, kept, table)
    if not isinstance(missing, Mapping) or "*" in missing:
        doubts.of_covariates(fields, skip, table)
    if time_unit is not None:
        data = _in_unit(data, time_unit)
    # A line of a status table becomes two rows.
    return data._with(file_row=np.resize(np.flatnonzero(kept) + table.first_row, len(data)))


def _fill_merged_ends(ends: list[Cells]) -> None:
    """A cell that is merged across both ends of a window is an exact time. Across other columns,
    such as year, month and day, it answers the first alone."""
    for cells, other in itertools.permutations(ends, 2):
        for row, value in cells.merged.items():
            if other.values[row] == value:
                cells.values[row] = value


def _in_unit(data: Survey | Intervals, unit: str) -> Survey | Intervals:
    """Rounded, so that whole months that went through years are whole again."""
    times = {
        k: getattr(data._rows, k) for k in ("lower", "upper", "age", "age_width", "entry", "limit")
    }
    scaled = {k: np.round(v * PER_YEAR[unit], 9) for k, v in times.items() if v is not None}
    return data._with(**scaled)._replace(_unit=unit)


def _names(given: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each role with the name of its column."""
    names = []
    for role, value in given.items():
        several = role in _LISTS and hasattr(value, "__iter__") and not isinstance(value, str)
        for name in value if several else () if value is None else [value]:
            if not isinstance(name, str | int):
                raise TypeError(f"{role} must be the name of a column, not {type(name).__name__}")
            names.append((role, str(name)))
    check_limit(len(names), MAX_COLUMNS, "columns")
    return names


def fields_of(table: Table, names: list[tuple[str, str]], decimal: str | None) -> list[Field]:
    fields: list[Field] = []
    for role, name in names:
        if len(table[name]) > 1 and role not in _LISTS:
            raise DataError(f"{len(table[name]):,} columns match, and {role} takes one", name)
        matched = table[name]
        if role == "replicate_weights" and "*" in name:  # "PWGTP*" is not meant to take PWGTP
            main = [field.cells for field in fields if field.role == "weights"]
            matched = [cells for cells in matched if cells not in main] or matched
            # Nor is "REPWTP*" meant to take REPWTP, which only says that there are replicates.
            numbered = [cells for cells in matched if cells.name[-1:].isdigit()]
            stems = {cells.name.rstrip("0123456789_") for cells in numbered}
            matched = [cells for cells in matched if cells.name not in stems]
        fields += [Field(role, cells.name if "*" in name else name, cells) for cells in matched]
    sample = (cell for field in fields if field.role in _MEASURES for cell in field.cells.sample())
    marks = {decimal} if decimal else decimal_marks(sample)
    for field in fields:
        field.cells.marks = marks
    return fields

"""The ways in which a table can hold answers, and the constructor that each leads to."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.arguments import whole_number
from ..._base.columns import Bools, as_finite
from ..._base.errors import DataError, refuse
from ..._base.wording import option
from ..._data import answers as _answers
from ..._data.calendar import PER_YEAR
from ..._data.codes import EVENT_ROLES, Coded, key
from ..._data.intervals import STATUS, Intervals
from ..._data.labels import EXACT, NONE, NOT_YET
from ..._data.survey import Survey
from .fields import Field
from .status import from_event_columns, read_labels, read_yes_no

Columns = dict[str, Any]  # NumPy arrays and Coded, by role

# The columns that a layout needs, and those that it may have. The first that fits is taken.
_LAYOUTS = (
    ("intervals", "lower upper", ""),
    ("visits", "lower upper origin", ""),
    ("visits", "lower upper birth", ""),
    ("status", "age occurred", "interviewed"),
    ("durations", "duration occurred", ""),
    ("windows", "age recall", "lower upper"),
    ("windows", "age lower", "occurred upper"),
    ("completed years", "age event_age", "occurred band"),
    ("completed years", "age occurred band", ""),
    ("dates", "birth interview occurred", ""),
    ("dates", "birth interview date", "occurred event_age"),
    ("dates", "birth interview year", "occurred month day event_age"),
    ("dates", "birth interview event_age", "occurred"),
)
_OPTION_NEEDS = {
    "labels": ("recall", "occurred"),
    "seasons": ("month", "date", "year"),
    "bands": ("band", "event_age"),
    "last_year": ("birth", "origin"),
    "base_year": ("birth", "origin"),
}


def choose_layout(roles: Collection[str], options: Mapping[str, Any]) -> str:
    for name, needs in _OPTION_NEEDS.items():
        if options[name] is not None and not set(needs) & set(roles):
            raise ValueError(f"{option(name)} needs a column for {' or '.join(needs)}")
    timed = {"age", "interview"} & {*roles} and {*EVENT_ROLES} & {*roles}
    if options["only_occurred"] and not timed:
        raise ValueError("only_occurred=True needs the times of interview and event")
    if "entry" in roles and "interviewed" in roles:
        raise ValueError("entry= does not go with a table of counts by age")
    roles = [role for role in roles if role != "entry"]
    if options["labels"] is not None and not isinstance(options["labels"], Mapping):
        raise TypeError('labels must be a dict of code -> label, such as {0: "exact"}')
    for layout, needed, optional in _LAYOUTS:
        if set(needed.split()) <= set(roles) <= {*needed.split(), *optional.split()}:
            return layout
    choices = "".join(_listed(needed.split(), optional.split()) for _, needed, optional in _LAYOUTS)
    named = (
        f"the columns {', '.join(roles)} do not make a survey" if roles else "no column is named"
    )
    raise ValueError(f"{named}. Name one of these sets:{choices.rstrip(';')}")


def _listed(needed: list[str], optional: list[str]) -> str:
    return f" {', '.join(needed)}" + (f" (and {', '.join(optional)});" if optional else ";")


def leading_role(layout: str, roles: Collection[str]) -> str:
    """The column that says whether the event has happened."""
    order = ("recall", "occurred", "date", "year", "event_age", "lower")
    return "upper" if layout in ("intervals", "visits") else next(k for k in order if k in roles)


def dated_roles(layout: str) -> tuple[str, ...]:
    """The columns that hold dates."""
    visits = ("origin", "lower", "upper", "entry") if layout == "visits" else ()
    return ("birth", "interview", "date", *visits)


@dataclass
class Reading:
    """Converted columns, a row of the table each, and what makes data of any of their rows."""

    columns: Columns
    make: Callable[..., Survey | Intervals]  # takes the columns, counts, design and covariates
    has_answers: bool = True
    only_occurred: bool = False
    times_of: Callable[[Columns], Columns] | None = None  # for columns that are all dates

    def build(self, rows: NDArray[np.intp] | None, extras: dict[str, Any]) -> Survey | Intervals:
        columns = {k: v if rows is None else v.take(rows) for k, v in self.columns.items()}
        for role in EVENT_ROLES:
            if (denied := columns.pop(f"denied {role}", None)) is not None:
                refuse(denied, role, 'the code means "not yet", but the event is said to be past')
        if self.times_of is not None:
            columns = self.times_of(columns)
        entry, width = columns.pop("entry", None), columns.pop("age_width", None)
        if width is not None:
            columns["age"], width = _after_the_event(columns, width)
        data = self.make(**columns, **extras)
        if width is not None:  # a line of a status table has become two rows
            age, width = np.resize(columns["age"], len(data)), np.resize(width, len(data))
            data = data._with(age=age, age_width=width)
        return self._truncated(data, entry)

    def _truncated(self, data: Survey | Intervals, entry: Any) -> Survey | Intervals:
        rows, waiting = data._rows, np.isinf(data._rows.upper)
        if self.only_occurred:
            cause = "the event has not happened, but only_occurred=True was passed"
            refuse(waiting, "status", cause, code=_answers.IMPOSSIBLE)
        if entry is not None:
            # A completed age is known only to lie within its span.
            last = rows.lower + (0 if rows.age_width is None else rows.age_width / 2)
            late = waiting & np.isfinite(last) & (entry > last)
            refuse(late, "entry", "after the end of follow-up", code=_answers.IMPOSSIBLE)
        if entry is None and not self.only_occurred:
            return data
        return data.truncated(entry, rows.age if self.only_occurred else None)

    def forget(self, rows: Bools) -> None:
        """Discard what these rows say of the event's time, and keep their status."""
        for role, values in self.columns.items():
            if role == "recall":
                self.columns[role] = values.replaced(rows & ~values.equals(NOT_YET), NONE)
            elif role.startswith("denied"):
                self.columns[role] = values & ~rows
            elif role in EVENT_ROLES and isinstance(values, Coded):
                self.columns[role] = values.replaced(rows)
            elif role in (*EVENT_ROLES, "event_start"):
                nothing = np.array("NaT", values.dtype) if values.dtype.kind == "M" else np.nan
                self.columns[role] = np.where(rows, nothing, values)


def _after_the_event(columns: Columns, width: Any) -> tuple[Any, Any]:
    """A completed age stands for its middle. Where the event is later in that same year or month,
    the interview lies in the part that is left."""
    age, start = columns["age"], columns.pop("event_start", columns.get("lower"))
    if start is None:
        return age, width
    end = age + width / 2
    late = (start >= age) & (start < end - 1e-9) & columns.get("occurred", True)
    return np.where(late, (start + end) / 2, age), np.where(late, end - start, width)


def read_layout(
    layout: str, fields: Mapping[str, Field], skip: Bools, options: Mapping[str, Any]
) -> Reading:
    reading = _answers_of(layout, fields, skip, options)
    reading.only_occurred = options["only_occurred"]
    if "entry" in fields and not fields["entry"].dated:
        reading.columns["entry"] = fields["entry"].times(skip)
    if "age" in fields and fields["age"].width is not None:
        reading.columns["age_width"] = np.full(len(skip), fields["age"].width)
    return reading


def _answers_of(
    layout: str, fields: Mapping[str, Field], skip: Bools, options: Mapping[str, Any]
) -> Reading:
    if layout == "durations":
        columns = {
            "time": fields["duration"].times(skip),
            "occurred": read_yes_no(fields["occurred"], options["labels"], skip),
        }
        return Reading(columns, Intervals.from_durations, False)
    if layout in ("intervals", "visits"):
        return _intervals(fields, skip, options)
    if layout == "status":
        return _status(fields, skip, options)
    pending = {k: f.means("not_yet") for k, f in fields.items() if k in EVENT_ROLES}
    recall = None
    if "recall" in fields:
        recall = read_labels(fields["recall"], options["labels"], skip)
        occurred = ~recall.equals(NOT_YET)
    elif "occurred" in fields:
        occurred = read_yes_no(fields["occurred"], options["labels"], skip)
    else:
        roles = dict.fromkeys((leading_role(layout, fields), "event_age", "band"))
        leading = [fields[role] for role in roles if role in fields]
        waiting = np.any(list(pending.values()), axis=0)
        occurred = (
            ~waiting if options["only_occurred"] else from_event_columns(leading, waiting, skip)
        )
    if layout == "windows":
        reading = _windows(fields, skip, occurred, recall)
    elif layout == "completed years":
        reading = _completed_years(fields, skip, occurred, options["bands"])
    else:
        reading = _dates(fields, skip, occurred, options)
    for role, rows in pending.items():
        if (rows & occurred).any():
            reading.columns[f"denied {role}"] = rows & occurred
    return reading


def _intervals(fields: Mapping[str, Field], skip: Bools, options: Mapping[str, Any]) -> Reading:
    if "not_yet" in fields["lower"].codes:
        raise DataError("only the upper end of an interval can have a not_yet code", "lower")
    reading = Reading({}, Intervals, False)
    if not fields["lower"].dated:
        reading.columns = {role: fields[role].times(skip) for role in ("lower", "upper")}
        return reading
    base_year = _base_year(fields, options)
    for role, field in fields.items():
        dates = field.dates(skip) if base_year is None else field.numbers(skip)
        reading.columns["origin" if role == "birth" else role] = dates
    reading.times_of = lambda dates: _answers.from_visits(dates, options["dayfirst"], base_year)
    return reading


def _base_year(fields: Mapping[str, Field], options: Mapping[str, Any]) -> int | None:
    """The year of month 1, if the dates are century months."""
    monthly = {role: f.unit == "century_months" for role, f in fields.items() if f.dated}
    given = options["base_year"]
    if all(monthly.values()):
        return 1900 if given is None else whole_number("base_year", given, 100, 3000)
    if any(monthly.values()):
        raise DataError(f"{' and '.join(monthly)} must all be in century months, or none", "units")
    if given is not None:
        raise ValueError('base_year= needs units="century_months"')
    return None


def _status(fields: Mapping[str, Field], skip: Bools, options: Mapping[str, Any]) -> Reading:
    columns: Columns = {"age": fields["age"].times(skip)}
    if "interviewed" in fields:
        if options["labels"] is not None or "not_yet" in fields["occurred"].codes:
            cause = "holds counts, so labels= and not_yet= do not apply"
            raise DataError(cause, "occurred")
        columns |= {role: fields[role].numbers(skip) for role in ("interviewed", "occurred")}
        return Reading(columns, Intervals.from_status_counts, False)
    columns["occurred"] = read_yes_no(fields["occurred"], options["labels"], skip)
    return Reading(columns, Intervals.from_status, False)


def _windows(
    fields: Mapping[str, Field], skip: Bools, occurred: Bools, recall: Coded | None
) -> Reading:
    undated = skip | ~occurred
    if recall is not None:
        undated |= recall.equals(NONE)
    ends = {"lower": fields["lower"].times(undated)} if "lower" in fields else {}
    if "upper" in fields:
        dashed = fields["upper"].cells.wordy()  # harmless on an exact answer
        exact = recall is not None and recall.equals(EXACT)
        ends["upper"] = fields["upper"].times(undated | (dashed & exact))
    if recall is None:
        lower, upper = ends["lower"], ends.get("upper", ends["lower"])
        point = (lower == upper) | np.isnan(upper)
        kinds = np.select([~occurred, np.isnan(lower) & point, point], [0, 1, 2], 3)
        recall = Coded(kinds, [NOT_YET, NONE, EXACT, "window"])
    for role in ends:
        forgotten = fields[role].means("missing") & ~undated
        if role == "upper":
            forgotten &= ~recall.equals(EXACT)
        if forgotten.any():
            recall = recall.replaced(forgotten, NONE)

    return Reading({"age": fields["age"].times(skip), "recall": recall, **ends}, Survey)


def _completed_years(
    fields: Mapping[str, Field], skip: Bools, occurred: Bools, bands: Any
) -> Reading:
    columns: Columns = {"age": fields["age"].times(skip), "occurred": occurred}
    field = fields.get("event_age")
    bands = fields.get("band", field or fields["age"]).by_code(bands)
    if "band" in fields:
        columns["band"] = fields["band"].keys(skip)
    if field is not None:
        unread = skip | (~occurred & field.cells.wordy())
        if "band" not in fields and isinstance(bands, Mapping):
            banded = field.cells.holds([key(code) for code in bands])
            columns["band"], unread = field.keys(skip | ~banded), unread | banded
        columns["event_age"] = field.numbers(unread)
        if field.span != "years":
            columns["event_start"] = columns["event_age"] / PER_YEAR[field.span]

    def make(age: Any, counts: Any, design: Any, covariates: Any, **given: Any) -> Survey:
        given["event_unit"] = field and field.span
        answers = _answers.with_event_ages(as_finite("age", age), given, bands)
        return Survey(*answers, counts=counts, design=design, covariates=covariates)

    return Reading(columns, make)


def _dates(
    fields: Mapping[str, Field], skip: Bools, occurred: Bools, options: Mapping[str, Any]
) -> Reading:
    dated = [role for role in ("birth", "interview", "date") if role in fields]
    base_year, seasons = _base_year(fields, options), options["seasons"]
    monthly = base_year is not None
    if "day" in fields and (monthly or "month" not in fields):
        raise DataError("needs a month column, and dates rather than century months", "day")
    if options["bands"] is not None:
        raise ValueError("bands= goes with age, not with birth and interview")
    columns: Columns = {"occurred": occurred}
    for role in [*dated, *(k for k in ("year", "month", "day", "event_age") if k in fields)]:
        field = fields[role]
        if role == "month":
            columns[role], seasons = field.keys(skip), field.by_code(seasons)
        elif not monthly and (role in dated or (role == "year" and "month" not in fields)):
            columns[role] = field.dates(skip)
        else:
            placeholder = ~occurred & field.cells.wordy() & (role in EVENT_ROLES)
            columns[role] = field.numbers(skip | placeholder)

    def make(counts: Any, design: Any, covariates: Any, **columns: Any) -> Survey | Intervals:
        given = {"year": columns.get("date"), "month": None, "day": None, **columns}
        given["event_unit"] = fields["event_age"].span if "event_age" in fields else None
        if base_year is not None:
            if "date" in given:
                given["year"], given["month"] = _year_and_month(given["date"], base_year)
            answers = _answers.from_century_months(given, seasons, base_year)
        else:
            answers = _answers.from_dates(given, seasons, options["dayfirst"])
        survey = Survey(*answers, counts=counts, design=design, covariates=covariates)
        timed = fields.keys() & EVENT_ROLES
        return survey if timed else survey.as_status()._replace(_layout=STATUS)

    return Reading(columns, make)


def _year_and_month(century_month: Any, base_year: int) -> tuple[Any, Any]:
    with np.errstate(invalid="ignore"):
        years, months = np.divmod(century_month - 1, 12)
    return np.where(np.isinf(century_month), np.inf, years + base_year), months + 1

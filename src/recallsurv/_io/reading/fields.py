"""Each named column with the codes and the unit that the user gave it."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import DataError, refuse
from ..._base.precision import with_ties
from ..._base.wording import option
from ..._data.answers import middle_of_year
from ..._data.calendar import PER_YEAR
from ..._data.codes import EVENT_ROLES, Coded, Key, code_hint, key, plain_text
from ..._data.dates import separated, without_time_of_day
from .cells import Cells
from .header import same_name

TIME_ROLES = ("age", "lower", "upper", "duration", "entry")
_DATE_UNITS = ("century_months", "excel_days")
_UNITS = {
    **dict.fromkeys(TIME_ROLES, tuple(PER_YEAR)),
    "age": (*PER_YEAR, "completed_years", "completed_months"),
    "event_age": (*PER_YEAR, *(f"completed_{unit}" for unit in PER_YEAR)),
}
_UNIT_WORDS = {
    "years": "year years yr yrs y ans an años año anos ano jahre anni лет 岁",
    "months": "month months mo mos mth mths mois meses mes monate",
    "weeks": "week weeks wk wks",
    "days": "day days",
}
_CENTURY_MONTH_OF_1970 = 841  # NumPy counts months from then
# If the first is not in years, the second is unlikely to be, and must say.
_ALIKE = (
    *itertools.permutations(("lower", "upper")),
    *itertools.permutations(("duration", "entry")),
    *((role, "entry") for role in ("age", "lower")),
    ("event_age", "age"),
)


class CommaList(str):
    """Codes as typed on a command line, where a comma may also be part of one."""

    def codes(self, fields: list[Field]) -> list[str]:
        """The longest run of parts that some cell holds is one code."""
        parts, found = self.split(","), list[str]()
        while parts:
            runs = (",".join(parts[:n]) for n in range(len(parts), 1, -1))
            wordy = (run for run in runs if any(map(str.isalpha, run)))
            held = (run for run in wordy if any(f.cells.holds([key(run)]).any() for f in fields))
            found.append(next(held, parts[0]))
            del parts[: found[-1].count(",") + 1]
        return found


@dataclass
class Field:
    role: str
    name: str  # as the user spelled it
    cells: Cells
    unit: str | None = None
    codes: dict[str, set[Key]] = field(default_factory=dict)  # by meaning
    stand_in: Field | None = None  # a column that may answer where this one is empty
    last_year: int | None = None  # the latest that a year of two digits may be
    dated: bool = False
    tied: Floats | None = None  # its numbers, if `tie_times` has changed them

    @property
    def timed(self) -> bool:
        return self.role in TIME_ROLES and not self.dated

    @property
    def units(self) -> tuple[str, ...]:
        """Those that it can have."""
        return _DATE_UNITS if self.dated else _UNITS.get(self.role, ())

    @cached_property
    def _named(self) -> dict[str, Bools]:
        """An empty cell is the code "", unless it was named by its own spelling, such as ".a"."""
        rows = {meaning: self.cells.holds(codes) for meaning, codes in self.codes.items()}
        for meaning, codes in self.codes.items():
            if "" in codes:
                empty = self._empty(self.cells.blank & ~np.any(list(rows.values()), axis=0))
                rows[meaning] |= empty & (self.stand_in is None or self.stand_in.cells.blank)
        return rows

    def _empty(self, unnamed: Bools) -> Bools:
        """A code that the file declares missing passes for empty only if no other kind does."""
        if self.cells.declared is None or not (coded := unnamed & self.cells.declared).any():
            return unnamed
        one_kind = np.ptp(self.cells.coded.codes[unnamed]) == 0
        return unnamed if one_kind else unnamed & ~coded

    @property
    def span(self) -> str:
        """The unit of time, be it completed or not."""
        return (self.unit or "years").removeprefix("completed_")

    @property
    def width(self) -> float | None:
        """In years, of the span that a completed age stands for."""
        completed = (self.unit or "").startswith("completed_")
        return 1 / PER_YEAR[self.span] if completed else None

    def by_code(self, meanings: Any) -> Any:
        """A dict of the user's, with the numbers beside any keys that are the file's labels."""
        if not isinstance(meanings, Mapping) or not self.cells.labels:
            return meanings
        return {k: v for code, v in meanings.items() for k in self.cells.unlabelled(code)}

    def means(self, *meanings: str) -> Bools:
        """Where the cell holds a code with one of these meanings; with any, if none is given."""
        rows = np.zeros(len(self.cells), dtype=bool)
        for meaning in self.codes.keys() & (meanings or self.codes):
            rows |= self._named[meaning]
        return rows

    def numbers(self, skip: Bools) -> Floats:
        numbers, calendar = self.cells.numbers(self.role, skip | self.means()), self.cells.calendar
        if self.unit == "century_months" and calendar is not None and calendar.dtype == "<M8[M]":
            return np.where(
                np.isnan(numbers), np.nan, calendar.astype(float) + _CENTURY_MONTH_OF_1970
            )
        if self.role == "year" and self.last_year is not None:
            short = (numbers >= 0) & (numbers < 100)
            return np.where(short, _in_full(np.where(short, numbers, 0), self.last_year), numbers)
        return numbers

    def keys(self, skip: Bools) -> Coded:
        return self.cells.codes(skip | self.means())

    def times(self, skip: Bools) -> Floats:
        """In years, if the column has a unit."""
        numbers = self.numbers(skip)
        if self.tied is not None:
            numbers = np.where(np.isnan(numbers), np.nan, self.tied)
        if self.unit == "completed_years":
            return np.where(skip, np.nan, middle_of_year(np.where(skip, 0, numbers)))
        if self.unit == "completed_months":
            unfit = (numbers < 0) | (numbers > np.floor(numbers))
            refuse(
                unfit,
                self.role,
                "not a whole number of completed months",
                hint=code_hint(self.role),
            )
            return (numbers + 0.5) / 12
        return numbers if self.unit is None else numbers / PER_YEAR[self.unit]

    def dates(self, skip: Bools) -> Any:
        dates = self.cells.dates(skip | self.means())
        # A code that could be a day or a month stands only for a whole cell: 9 is September too.
        unknown = {
            k for k in self.codes.get("missing", ()) if k != "" and (isinstance(k, str) or k > 31)
        }
        if not isinstance(dates, Coded) or not (unknown or self.unit or self.last_year):
            return dates
        return Coded(dates.codes, [self._date(value, unknown) for value in dates.distinct])

    def _date(self, value: Any, unknown: set[Key]) -> Any:
        number = key(value)
        # In a column of partial dates, four digits are a year.
        least = 10_000 if self.role in EVENT_ROLES else 61
        if self.unit == "excel_days" and isinstance(number, float) and least <= number < 1e5:
            return self.cells.epoch + datetime.timedelta(int(number))
        if isinstance(number, float) and number.is_integer():
            if self.last_year and 0 <= number < 100:
                return int(_in_full(number, self.last_year))
            if parts := separated(str(int(number))):  # 20090399
                value = number = "-".join(parts)
        if not (isinstance(value, str) and isinstance(number, str)):
            return value
        text = without_time_of_day(plain_text(value))
        if (
            self.last_year
            and not re.search(r"\d{4}", text)
            and (end := re.search(r"(?<!\d)\d\d$", text))
        ):
            text = f"{text[: end.start()]}{_in_full(int(end[0]), self.last_year)}"
        return re.sub(  # 99/03/2009, DK/03/2009
            r"\d+|[^\W\d_]+",
            lambda part: (
                "?" * min(len(part[0]), 2 + 2 * part[0].isdigit())
                if key(part[0]) in unknown
                else part[0]
            ),
            text,
        )


def _in_full(two_digits: Any, last_year: int) -> Any:
    return last_year - (last_year - two_digits) % 100


def _chosen(option: str, column: Any, fields: list[Field]) -> list[Field]:
    """A column goes by its name in the table, or by the keyword that it was given to."""
    chosen = [f for f in fields if f.cells.name == column]
    chosen = chosen or [f for f in fields if same_name(f.cells.name, column)]
    chosen = chosen or [f for f in fields if f.role == column]
    if not chosen:
        names = ", ".join(dict.fromkeys(f.cells.name for f in fields[:12]))
        raise DataError(f"{column!r} is not among the columns in use ({names})", option)
    return chosen


def set_codes(fields: list[Field], meaning: str, given: Any, by_default: Iterable[str]) -> None:
    """`given` is a code, a list of them, or a dict of those by column. "*" is the default ones."""
    if given is None:
        return
    for column, codes in (given if isinstance(given, Mapping) else {"*": given}).items():
        many = isinstance(codes, Iterable) and not isinstance(codes, str | bytes)
        usual = [f for f in fields if f.role in by_default]
        targets = usual if column == "*" else _chosen(meaning, column, fields)
        keys = {
            key(code)
            for entry in (codes if many else [codes])
            for code in (entry.codes(targets) if isinstance(entry, CommaList) else [entry])
        }
        for target in targets:
            taken = set().union(*(v for k, v in target.codes.items() if k != meaning))
            if column != "*" and keys & taken:
                twice = sorted(map(str, keys & taken))[0].removesuffix(".0")
                raise DataError(f"the code {twice!r} is given two meanings", target.cells.name)
            target.codes.setdefault(meaning, set()).update(keys - taken)


def set_units(fields: list[Field], given: Any) -> None:
    """`given` is a dict by column, or one unit for every column that can have it."""
    by_column = {} if given is None else given if isinstance(given, Mapping) else {"*": given}
    for column, name in by_column.items():
        unit = unit_named(name)
        usual = [f for f in fields if f.role != "event_age"]  # it is in years unless it is named
        targets = usual if column == "*" else _chosen("units", column, fields)
        fitting = [f for f in targets if unit in f.units]
        if not fitting:
            choices = dict.fromkeys(u for f in targets for u in f.units)
            hint = f"Choose from {', '.join(choices)}" if choices else "It takes none"
            if unit in PER_YEAR and any(f.dated for f in targets):
                hint += f". For results in {unit}, pass {option('time_unit', unit)}"
            raise DataError(
                f"{name!r} is not a unit of "
                + ("these columns" if column == "*" else repr(column)),
                "units",
                hint=hint,
            )
        for target in fitting:
            target.unit = unit
    by_role = {f.role: f for f in fields if f.timed or f.role == "event_age"}
    for timed in by_role.values():
        words = _UNIT_WORDS[timed.span].split()
        timed.cells.unit_words = {*words, *(f"{word} old" for word in words)}
    for roles in _ALIKE:
        one, other = map(by_role.get, roles)
        if one and other and one.span != "years" and other.unit is None:
            raise DataError(
                f"{one.cells.name} is in {one.span}, and {other.cells.name} has no unit",
                "units",
                hint="Give both ends one"
                if "lower" in roles and "upper" in roles
                else "Give both one",
            )


def tie_times(fields: list[Field]) -> None:
    """Ties with a single-precision column are judged before a change of unit hides them."""
    timed = [f for f in fields if f.timed and f.width is None]
    for span in {f.span for f in timed if f.cells.single}:
        alike = [f for f in timed if f.span == span]
        for one, tied in zip(
            alike, with_ties(*(f.cells.raw_numbers() for f in alike)), strict=True
        ):
            one.tied = tied


def unit_named(name: Any) -> str:
    return re.sub(r"[\s_-]+", "_", str(name).strip().lower()).removesuffix("s") + "s"


def check_time_unit(fields: list[Field], name: Any) -> str:
    """Times can be shown in a unit only if their own is known."""
    if (unit := unit_named(name)) not in PER_YEAR:
        raise ValueError(f"time_unit= must be one of {', '.join(PER_YEAR)}, not {name!r}")
    for timed in fields:
        if timed.timed and timed.unit is None:
            hint = f"Say what it is in, as in {option('units', {timed.cells.name: 'years'})}"
            raise DataError(
                f"has no unit, so it cannot be shown in {unit}", timed.cells.name, hint=hint
            )
    return unit

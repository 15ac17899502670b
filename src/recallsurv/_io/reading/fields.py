"""Each named column with the codes and the unit that the user gave it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import DataError, refuse
from ..._data.answers import middle_of_year
from ..._data.calendar import DAYS_A_YEAR
from ..._data.codes import MISSING_HINT, Coded, Key, key, plain_text
from ..._data.dates import TIME_OF_DAY
from .cells import Cells
from .header import same_name

EVENT_ROLES = ("event_age", "band", "date", "year", "month", "day", "lower", "upper")
_PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": DAYS_A_YEAR / 7, "days": DAYS_A_YEAR}
_DATE_UNITS = ("century_months", "excel_days")
_UNITS = {
    "age": (*_PER_YEAR, "completed_years", "completed_months"),
    **dict.fromkeys(("lower", "upper"), tuple(_PER_YEAR)),
    **dict.fromkeys(("birth", "interview", "date"), _DATE_UNITS),
}
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


@dataclass
class Field:
    role: str
    name: str  # as the user spelled it
    cells: Cells
    unit: str | None = None
    codes: dict[str, set[Key]] = field(default_factory=dict)  # by meaning
    stand_in: Field | None = None  # a column that may answer where this one is empty

    @cached_property
    def _named(self) -> dict[str, Bools]:
        """An empty cell is the code "", unless it was named by its own spelling, such as ".a"."""
        rows = {meaning: self.cells.holds(codes) for meaning, codes in self.codes.items()}
        for meaning, codes in self.codes.items():
            if "" in codes:
                empty = self.cells.blank & ~np.any(list(rows.values()), axis=0)
                rows[meaning] |= empty & (self.stand_in is None or self.stand_in.cells.blank)
        return rows

    def means(self, *meanings: str) -> Bools:
        """Where the cell holds a code with one of these meanings; with any, if none is given."""
        rows = np.zeros(len(self.cells), dtype=bool)
        for meaning in self.codes.keys() & (meanings or self.codes):
            rows |= self._named[meaning]
        return rows

    def numbers(self, skip: Bools) -> Floats:
        return self.cells.numbers(self.role, skip | self.means())

    def keys(self, skip: Bools) -> Coded:
        return self.cells.codes(skip | self.means())

    def times(self, skip: Bools) -> Floats:
        """In years, if the column has a unit."""
        numbers = self.numbers(skip)
        if self.unit == "completed_years":
            return np.where(skip, np.nan, middle_of_year(np.where(skip, 0, numbers)))
        if self.unit == "completed_months":
            unfit = (numbers < 0) | (numbers > np.floor(numbers))
            refuse(unfit, self.role, "not a whole number of completed months", hint=MISSING_HINT)
            return (numbers + 0.5) / 12
        return numbers if self.unit is None else numbers / _PER_YEAR[self.unit]

    def dates(self, skip: Bools) -> Any:
        dates = self.cells.dates(skip | self.means())
        # A code that could be a day or a month stands only for a whole cell: 9 is September too.
        unknown = {k for k in self.codes.get("missing", ()) if isinstance(k, float) and k > 31}
        if not isinstance(dates, Coded) or not (unknown or self.unit):
            return dates
        return Coded(dates.codes, [self._date(value, unknown) for value in dates.distinct])

    def _date(self, value: Any, unknown: set[float]) -> Any:
        number = key(value)
        # In a column of partial dates, four digits are a year.
        least = 10_000 if self.role == "date" else 61
        if self.unit == "excel_days" and isinstance(number, float) and least <= number < 1e6:
            return _EXCEL_EPOCH + datetime.timedelta(int(number))
        if isinstance(number, float) and number.is_integer() and 1e7 <= number < 1e8:  # 20090399
            value = number = re.sub(r"(....)(..)(..)", r"\1-\2-\3", str(int(number)))
        if isinstance(value, str) and isinstance(number, str):  # 99/03/2009
            return re.sub(
                r"\d+",
                lambda part: "?" * len(part[0]) if float(part[0]) in unknown else part[0],
                re.sub(TIME_OF_DAY, "", plain_text(value)),
            )
        return value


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
        keys = {key(code) for code in (codes if many else [codes])}
        usual = [f for f in fields if f.role in by_default]
        for target in usual if column == "*" else _chosen(meaning, column, fields):
            taken = set().union(*(v for k, v in target.codes.items() if k != meaning))
            if column != "*" and keys & taken:
                twice = sorted(map(str, keys & taken))[0].removesuffix(".0")
                raise DataError(f"the code {twice!r} is given two meanings", target.cells.name)
            target.codes.setdefault(meaning, set()).update(keys - taken)


def set_units(fields: list[Field], given: Any) -> None:
    """`given` is a dict by column, or one unit for every column that can have it."""
    if given is None:
        return
    for column, name in (given if isinstance(given, Mapping) else {"*": given}).items():
        unit = re.sub(r"[\s_-]+", "_", str(name).strip().lower()).removesuffix("s") + "s"
        targets = fields if column == "*" else _chosen("units", column, fields)
        fitting = [f for f in targets if unit in _UNITS.get(f.role, ())]
        if not fitting:
            choices = dict.fromkeys(u for f in targets for u in _UNITS.get(f.role, ()))
            raise DataError(
                f"{name!r} is not a unit of "
                + ("these columns" if column == "*" else repr(column)),
                "units",
                hint=f"Choose from {', '.join(choices)}" if choices else "It takes none",
            )
        for target in fitting:
            target.unit = unit
    ends = [f for f in fields if f.role in ("lower", "upper")]
    for end, other in zip(ends, ends[::-1], strict=True):
        if end.unit not in (None, "years") and other.unit is None:
            raise DataError(
                f"{end.cells.name} is in {end.unit}, and {other.cells.name} has no unit",
                "units",
                hint="Give both ends one",
            )

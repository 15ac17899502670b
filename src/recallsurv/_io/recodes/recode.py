"""The standard variables of a recode file, as their numeric codes."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import Bools, Floats, factorize
from ..._base.errors import DataError, DataWarning, Note, doubt, refuse, warn
from ..._base.wording import option
from ..._data.codes import Coded
from ..reading.fields import Field
from ..reading.table import Table
from .labels import code_of

NO_DATE = 9990  # from here up, a century month is a code
# These only confirm what others say, so a file is read even if their labels cannot be.
_CHECKS = {"v012", "v020", "v201", "v211", "v212", "v501", "v502", "v509", "v511", "v536"}
_FEW = 0.01  # of the rows: more than slips of the interviewers would explain


class Recode:
    """The rows of one survey. A variable has its name in the women's file, whatever the file.

    `names` gives each variable's column, and `needed` are those that the event cannot do without.
    """

    def __init__(
        self, table: Table, names: Mapping[str, str], needed: Collection[str], men: bool
    ) -> None:
        self.table, self.men, self._needed = table, men, needed
        self._checks = _CHECKS - set(needed)
        self.fields = {
            k: Field(k, name, table[name][0]) for k, name in names.items() if table[name]
        }
        self.rows = np.arange(len(table))
        self.survey = ""  # its name, in a table of several
        self._codes: dict[str, Floats] = {}
        self._months: dict[str, Floats] = {}
        self._of_table: dict[tuple[str, str], Any] = {}  # shared between the surveys

    def part(self, survey: str, rows: NDArray[np.intp]) -> Recode:
        part = copy.copy(self)
        part.survey, part.rows, part._codes, part._months = survey, self.rows[rows], {}, {}
        return part

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, variable: str) -> bool:
        """A recode has every standard variable, and leaves empty those that were not asked."""
        if variable in self._checks:
            return variable in self.fields and not np.isnan(self[variable]).all()
        return variable in self.fields and not self._own(self.fields[variable].cells.blank).all()

    def name(self, variable: str) -> str:
        return self.fields[variable].cells.name if variable in self.fields else variable

    def _own(self, column: Any) -> Any:
        return column if len(self.rows) == len(column) else column[self.rows]

    def __getitem__(self, variable: str) -> Floats:
        """NaN where it is empty or absent. Codes that the file declares missing are kept."""
        if variable not in self.fields:
            return np.broadcast_to(np.nan, len(self))
        if variable not in self._codes:
            codes, worded = map(self._own, self._decoded(variable))
            unknown = worded & np.isnan(codes) if worded.any() else worded
            cause = "not a code or a label of the standard recode"
            if variable in self._checks and unknown.any():
                self.doubt(unknown, variable, cause, "The variable is not used")
                codes = np.full(len(self), np.nan)
            else:
                refuse(unknown, variable, cause, hint="Read the file without labels", code="dhs")
            self._codes[variable] = codes
        return self._codes[variable]

    def _decoded(self, variable: str) -> tuple[Floats, Bools]:
        if (variable, "codes") not in self._of_table:
            cells = self.fields[variable].cells
            numbers, worded = cells.raw_numbers(), cells.wordy()
            if worded.any():
                labels = cells.codes(~worded)
                codes = labels.spread([code_of(variable, label) for label in labels.distinct])
                numbers = np.where(worded, codes, numbers)
            self._of_table[variable, "codes"] = numbers, worded
        return self._of_table[variable, "codes"]

    def months(self, variable: str) -> Floats:
        """Century months, with NaN for whatever is none."""
        if variable not in self._months:
            months = self[variable]
            coded = (months <= 0) | (months >= NO_DATE)
            self._months[variable] = np.where(coded, np.nan, months) if coded.any() else months
        return self._months[variable]

    def required_months(self, variable: str) -> Floats:
        months = self.months(variable)
        refuse(np.isnan(months), variable, "not a century month")
        return months

    def identifiers(self, variable: str) -> Coded:
        """The values of a variable that names things. A missing one is None."""
        if (variable, "identifiers") not in self._of_table:
            cells = self.fields[variable].cells
            column = cells.identifiers(cells.blank)
            if cause := cells.doubt(column, cells.blank):
                doubt(cause, cells.name)
            numbers, values = factorize(variable, column)
            values = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
            self._of_table[variable, "identifiers"] = numbers, values
        numbers, values = self._of_table[variable, "identifiers"]
        return Coded(self._own(numbers), values)

    def groups(self, variables: Sequence[str]) -> NDArray[np.uint32]:
        """A number for each combination of the values of those variables that are there."""
        groups = np.zeros(len(self), dtype=np.uint32)
        for variable in filter(self.__contains__, variables):
            own = self.identifiers(variable)
            groups = factorize(variable, groups.astype(np.int64) * len(own.distinct) + own.codes)[0]
        return groups

    @contextlib.contextmanager
    def located(self) -> Iterator[None]:
        """Errors name the survey, and the positions of their rows in the whole table."""
        try:
            yield
        except DataError as error:
            raise error._but(cause=self._within(error.cause), rows=self.rows[error.rows]) from None

    def _within(self, cause: str) -> str:
        return f"{cause} (survey {self.survey})" if self.survey else cause

    def doubt(self, rows: Bools | None, variable: str, cause: str, hint: str | None = None) -> None:
        """Warn about some rows, if there are any, or with None about the whole variable."""
        if rows is None or rows.any():
            numbers = () if rows is None else self.rows[rows] + self.table.first_row
            doubt(self._within(cause), self.name(variable), numbers, hint=hint)

    def note(self, message: str, code: str) -> Note:
        """Warn, and give the note that every fit will repeat."""
        warn(f"{self.survey}: {message}" if self.survey else message, DataWarning)
        return Note(message, code)

    def contradiction(self, rows: Bools, variable: str, other: str, cause: str, done: str) -> None:
        """A few such rows get a warning, which says what is `done` with them; more are refused."""
        cause = f"contradicts {self.name(other)} {cause}"
        if rows.mean() > _FEW:
            hint = "Correct the one that is wrong; a missing value is an empty cell"
            for spare in [k for k in (other, variable) if k not in self._needed][:1]:
                hint += f". To read without {self.name(spare)}, pass "
                hint += option("columns", {spare: None})
            refuse(rows, variable, cause, hint=hint, code="dhs")
        self.doubt(rows, variable, cause, done)

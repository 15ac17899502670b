"""Finding the user's columns among the names of a table."""

from __future__ import annotations

import difflib
import fnmatch
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ..._base.errors import DataError, show
from ..._base.limits import MAX_COLUMNS, check_limit
from ..._data.codes import plain_text

MAX_TITLE_ROWS = 100
_LISTED_NAMES = 12


class IfPresent(str):
    """The name of a column that a table need not have."""


class Unwanted(IfPresent):
    """The name of a column that shows a table to be of the wrong kind, with what to say then."""

    cause: str
    hint: str

    def __new__(cls, name: str, cause: str = "", hint: str = "") -> Unwanted:
        made = super().__new__(cls, name)
        made.cause, made.hint = cause, hint
        return made


class Standard(str):
    """A name that a standard fixes, so that a like name is another variable and no misspelling."""


class Match(NamedTuple):
    """The positions of the columns that each wanted name stands for."""

    names: list[str]
    positions: dict[str, list[int]]

    @property
    def found(self) -> int:
        return sum(map(bool, self.positions.values()))

    @property
    def complete(self) -> bool:
        return all(group or isinstance(name, IfPresent) for name, group in self.positions.items())

    @property
    def used(self) -> list[int]:
        return sorted({j for group in self.positions.values() for j in group})

    def checked(self, hint: str = "") -> Match:
        check_limit(len(self.names), MAX_COLUMNS, "columns")
        for wanted, group in self.positions.items():
            if group and isinstance(wanted, Unwanted):
                raise DataError(wanted.cause, hint=wanted.hint)
            if not group and not isinstance(wanted, IfPresent):
                self._refuse_headless()
                advice = self._advice(wanted) + hint
                raise DataError("there is no such column", wanted, hint=advice, code="no_column")
            if len(group) > 1 and not _is_pattern(wanted):
                places = " and ".join(str(j + 1) for j in group[:2])
                raise DataError(f"columns {places} both have this name", wanted, hint="Rename one")
        return self

    def _refuse_headless(self) -> None:
        cells = [name for name in self.names if name]
        numbers = [cell for cell in cells if not any(map(str.isalpha, cell))]
        if not self.found and cells and len(numbers) >= len(cells) / 2:
            raise DataError(
                f"there is no header row: the table starts with {show(', '.join(cells))}",
                hint="Add a first row with the names of the columns",
            )

    def _advice(self, wanted: str) -> str:
        names = {_loose(name): name for name in self.names if name}
        close = difflib.get_close_matches(_loose(wanted), names, n=1)
        listed = ", ".join(show(name) for name in list(names.values())[:_LISTED_NAMES])
        more = ", ..." if len(names) > _LISTED_NAMES else ""
        guess = (
            f"Did you mean {show(names[close[0]])}? "
            if close and not isinstance(wanted, Standard)
            else ""
        )
        return f"{guess}The columns are {listed or 'unnamed'}{more}"


def _is_pattern(name: str) -> bool:
    return "*" in name


def _loose(name: str) -> str:
    return re.sub(r"[\s_\"$\ufeff]+|^=", "", plain_text(name).casefold())


def same_name(one: Any, other: Any) -> bool:
    return _loose(str(one)) == _loose(str(other))


def match(cells: Iterable[Any], wanted: Sequence[str]) -> Match:
    """An exact name wins; otherwise case, spaces and underscores do not matter."""
    names = ["" if cell is None else str(cell).strip() for cell in cells]
    loose = [_loose(name) for name in names]
    positions = {}
    for name in wanted:
        target = _loose(name)
        group = [j for j, other in enumerate(names) if other == name]
        group = group or [j for j, other in enumerate(loose) if other == target]
        if not group and _is_pattern(name):
            group = [j for j, other in enumerate(loose) if fnmatch.fnmatchcase(other, target)]
        positions[name] = group
    return Match(names, positions)


def find_header(rows: Iterable[Iterable[Any]], wanted: Sequence[str]) -> tuple[int, Match]:
    """The first row with all the wanted names, else the likeliest header, and its position."""
    best, best_score = (0, match([], wanted)), (0, 0, 0)
    for position, cells in zip(range(MAX_TITLE_ROWS + 1), rows, strict=False):
        found = match(cells, wanted)
        if found.complete:
            return position, found
        if (score := likeness(found)) > best_score:
            best, best_score = (position, found), score
    return best


def likeness(found: Match) -> tuple[int, int, int]:
    words = sum(any(map(str.isalpha, name)) for name in found.names)
    return found.found, words, sum(map(bool, found.names))

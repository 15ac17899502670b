"""A report table as a data frame that prints as the report would. Importing this loads pandas."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import pandas

from ..._base.columns import Floats
from ..._base.errors import Note
from ..._base.report import Summary, Table, summarize
from ..._results.reports import Report
from . import cells
from .groups import EVERYONE, Key

# By mark, how a cell shows it and what the footnote says.
_MARKS = {
    cells.CENSORED: (
        "{} a",
        "a: not all of the group have been observed to this age, and the rest are taken to follow "
        "those who have.",
    ),
    cells.EXTRAPOLATED: ("{} b", "b: nobody was observed so young, so this is extrapolated."),
    cells.FEW: ("({})", f"( ): rests on {cells.LEAST_PEOPLE} to {cells.ENOUGH_PEOPLE - 1} people."),
    cells.NOT_REACHED: ("na", f"na: fewer than {cells.LEAST_PEOPLE} have reached this age."),
    cells.TOO_FEW: ("*", f"*: the group has fewer than {cells.LEAST_PEOPLE} people."),
    cells.NO_FIT: ("--", "--: the group could not be fitted."),
}
_GROUPS_NAMED = 6  # in a note


class ReportTable(pandas.DataFrame):  # type: ignore[misc]
    """Only its printing is its own. What is made from it is a plain data frame."""

    def __repr__(self) -> str:
        with contextlib.suppress(KeyError, TypeError, ValueError):  # it was changed in place
            return str(report(self, stacked=True))
        return super().__repr__()

    def _repr_html_(self) -> str:
        with contextlib.suppress(KeyError, TypeError, ValueError):
            return report(self, stacked=False)._repr_html_()
        return super()._repr_html_()


def make_table(
    rows: Mapping[Key, Mapping[str, Any]],
    notes: Mapping[Key, tuple[Note, ...]],
    times: Floats,
    probs: Floats,
    level: float,
    whole: Report[Any],
) -> ReportTable:
    names = [f"cdf_{t:.12g}" for t in times]
    names += ["median" if p == 0.5 else f"quantile_{p:.12g}" for p in probs]
    columns = {name: [row[name] for row in rows.values()] for name in ("people", "weighted")}
    for j, name in enumerate(names):
        for i, suffix in enumerate(("", "_low", "_high")):
            columns[name + suffix] = [row["values"][i, j] for row in rows.values()]
        columns[f"{name}_mark"] = [row["marks"][j] for row in rows.values()]
    columns["notes"] = [" ".join(dict.fromkeys(n.code for n in own)) for own in notes.values()]
    index = pandas.MultiIndex.from_tuples(list(rows), names=["variable", "group"])
    table = ReportTable(columns, index)
    table.attrs = {"estimator": whole.title, "data": whole.data, "level": level}
    table.attrs["notes"] = _merged(notes)
    return table


def _merged(notes: Mapping[Key, tuple[Note, ...]]) -> list[Note]:
    """One for each code: its text for the last group that has it, which is everyone if they do."""
    by_code: dict[str, dict[Key, Note]] = {}
    for key, own in notes.items():
        for note in own:
            # The reasons for which groups have no estimate differ, so each is given.
            kind = note if note.code == cells.NO_FIT else note.code
            by_code.setdefault(kind, {})[key] = note
    merged = []
    for found in by_code.values():
        *others, last = ("Everyone" if key[0] == EVERYONE else " ".join(key) for key in found)
        note, more = list(found.values())[-1], len(others) - _GROUPS_NAMED
        listed = ", ".join(others[:_GROUPS_NAMED]) + (f" and {more} more" if more > 0 else "")
        also = f" Likewise for {listed}." if others else ""
        merged.append(Note(f"{last}: {note}{also}", note.code))
    return merged


def _shown(row: Any, name: str) -> tuple[str, str]:
    """A cell's estimate with its marks, and its limits. Shares are percentages."""
    values = [row[name + suffix] for suffix in ("", "_low", "_high")]
    if name.startswith("cdf_"):
        estimate, low, high = (f"{100 * value:.1f}" for value in values)
    else:
        small = 0 < abs(values[0]) < 10
        estimate, low, high = (f"{value:#.3g}" if small else f"{value:.1f}" for value in values)
    for mark in row[f"{name}_mark"].split():
        estimate = _MARKS[mark][0].format(estimate)
    return estimate, "" if math.isnan(values[1]) and math.isnan(values[2]) else f"{low} to {high}"


def laid_out(table: Any, stacked: bool) -> tuple[Table, list[str]]:
    """As text, with its footnotes. If `stacked`, limits have a line under their estimates."""
    names = [name.removesuffix("_mark") for name in table.columns if str(name).endswith("_mark")]
    if len(table.columns) != 4 * len(names) + 3:
        raise ValueError("the table has other columns than tabulate gave it")
    weighted = bool((abs(table["people"] - table["weighted"]) > 1e-6).any())
    counts = ["people", "weighted"][: 1 + weighted]
    lines: list[list[str]] = []
    heading = EVERYONE
    for (variable, group), row in table.iterrows():
        if variable not in (heading, EVERYONE):
            lines.append([heading := variable, *[""] * (len(names) + len(counts))])
        first = [group if variable == EVERYONE else f"  {group}"]
        first += [f"{row[name]:,.0f}" for name in counts]
        shown = [_shown(row, name) for name in names]
        if stacked:
            lines.append([*first, *(estimate for estimate, _ in shown)])
            if any(limits for _, limits in shown):
                lines.append([*[""] * len(first), *(limits for _, limits in shown)])
        else:
            lines.append([*first, *(f"{x} [{limits}]" if limits else x for x, limits in shown)])
    header = [name.replace("cdf_", "% by ").replace("_", " ") for name in names]
    used = {mark for name in names for marks in table[f"{name}_mark"] for mark in marks.split()}
    footnotes = [footnote for mark, (_, footnote) in _MARKS.items() if mark in used]
    caption = f"With {100 * table.attrs['level']:g}% intervals"
    return Table(caption, ["", *counts, *header], lines), [*footnotes, *table.attrs["notes"]]


def report(table: Any, stacked: bool) -> Summary:
    body, notes = laid_out(table, stacked)
    title, facts = f"{table.attrs['estimator']} by group", [("data", table.attrs["data"])]
    return summarize(title, facts, [body], notes)

"""Summaries that print well in a terminal and in a notebook."""

from __future__ import annotations

import datetime
import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_WIDTH = 100


def number(value: Any) -> str:
    """A cell of a table: five significant digits, and nothing for None."""
    if value is None:
        return ""
    if isinstance(value, str):
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in value)
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)
    if isinstance(value, int):
        return f"{value:,}"
    if math.isfinite(value) and 1e5 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.5g}"


@dataclass(frozen=True)
class Table:
    """The first column names the rows; the others are aligned right."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def _cells(self) -> list[list[str]]:
        return [[number(value) for value in row] for row in (self.header, *self.rows)]

    def text(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in cells
        ]
        body = "\n".join(f"  {line}".rstrip() for line in lines)
        return f"{number(self.caption)}\n{body}" if self.caption else body

    def html(self) -> str:
        header, *rows = self._cells()
        body = _html_row("th", header) + "".join(_html_row("td", row) for row in rows)
        return f"<table><caption>{html.escape(self.caption)}</caption>{body}</table>"


def _html_row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


class Summary(str):
    """Plain text that a notebook shows as tables."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def summarize(
    title: str,
    facts: Sequence[tuple[str, Any]] = (),
    tables: Sequence[Table] = (),
    notes: Sequence[str] = (),
) -> Summary:
    """Text from the user's data is escaped here, for the terminal and for HTML."""
    import textwrap

    shown = [(name, number(value)) for name, value in facts]
    width = max((len(name) for name, _ in shown), default=0)
    head = [number(title), *(f"  {name.ljust(width)}  {value}" for name, value in shown)]
    remarks = [textwrap.fill(f"Note: {number(note)}", _WIDTH) for note in notes]
    blocks = ["\n".join(head), *(table.text() for table in tables), "\n".join(remarks)]
    summary = Summary("\n\n".join(block for block in blocks if block))
    summary._html = (
        f"<div><p><strong>{html.escape(title)}</strong></p>"
        f"<table>{''.join(_html_row('td', fact) for fact in shown)}</table>"
        + "".join(table.html() for table in tables)
        + "".join(f"<p><em>Note:</em> {html.escape(note)}</p>" for note in notes)
        + "</div>"
    )
    return summary


class Summarized:
    """A result that prints as its summary."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

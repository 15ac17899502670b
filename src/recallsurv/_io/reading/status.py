"""Whether the event has happened, from a yes/no column, a column of labels, or codes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.columns import Bools
from ..._base.errors import DataError, refuse
from ..._data.codes import Coded, key
from ..._data.labels import NOT_YET, clean_label
from .fields import Field

_YES_WORDS = "yes y true t oui si sí sì sim ja wahr vrai verdadero да 是 ✓ ✔"
_NO_WORDS = "no n false f never non não nao nein nee falsch faux falso нет 否"
_YES = {1.0, *_YES_WORDS.split()}
_NO = {0.0, NOT_YET, *_NO_WORDS.split()}


def _relabelled(field: Field, labels: Mapping[Any, Any] | None, skip: Bools) -> Coded:
    """The cells as keys, after `labels`, with "not_yet" for the codes that mean it."""
    cells = field.keys(skip).replaced(field.means("not_yet") & ~skip, NOT_YET)
    for code, label in (labels or {}).items():
        rows = field.cells.blank if key(code) == "" else field.cells.holds([key(code)])
        cells = cells.replaced(rows & ~skip & ~field.means("not_yet"), key(label))
    return Coded(cells.codes, [clean_label(k) if isinstance(k, str) else k for k in cells.distinct])


def _refuse_unknown(field: Field, unknown: Bools) -> None:
    refuse(
        unknown,
        field.role,
        "it is not known whether the event has happened",
        hint='To leave such rows out, name the value in not_asked=; "" is the empty cell',
    )


def read_labels(field: Field, labels: Mapping[Any, Any] | None, skip: Bools) -> Coded:
    cells = _relabelled(field, labels, skip)
    _refuse_unknown(field, cells.where([k is None for k in cells.distinct]) & ~skip)
    refuse(
        cells.where([isinstance(k, float) for k in cells.distinct]),
        field.role,
        "a code with no label",
        hint='Say what each code means, as in labels={0: "exact", 1: "none", 4: "not_yet"}',
    )
    return cells


def read_yes_no(field: Field, labels: Mapping[Any, Any] | None, skip: Bools) -> Bools:
    if field.codes.get("not_yet", set()) & _YES and not labels:
        raise DataError(
            "a code that usually means yes is named in not_yet=",
            field.role,
            hint='Say what each code means, as in labels={1: "no", 0: "yes"}',
        )
    cells = _relabelled(field, labels, skip)
    _refuse_unknown(field, cells.where([k is None for k in cells.distinct]) & ~skip)
    refuse(
        cells.where([k is not None and k not in _YES and k not in _NO for k in cells.distinct]),
        field.role,
        "neither yes nor no",
        hint='Say what each code means, as in labels={1: "yes", 2: "no"}, or name it in not_asked=',
    )
    return cells.where([k in _YES for k in cells.distinct])


def from_event_columns(leading: list[Field], pending: Bools, skip: Bools) -> Bools:
    """Without a status column, any answer but a "not yet" code says that it has happened."""
    silent = np.all([field.cells.blank & ~field.means() for field in leading], axis=0)
    refuse(
        silent & ~pending & ~skip,
        leading[0].role,
        "an empty cell does not say whether the event has happened",
        hint='Pass not_asked="" to leave such rows out, not_yet="" if it has not happened, or '
        'missing="" if its time is forgotten; or name a yes/no column in occurred=',
    )
    return ~pending

"""Whether the event has happened, from a yes/no column, a column of labels, or codes."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..._base.columns import Bools
from ..._base.errors import DataError, doubt, refuse, show
from ..._base.wording import option
from ..._data.codes import Coded, Key, code_hint, key
from ..._data.labels import NOT_YET, USUAL_LABELS, clean_label
from .cells import label_key
from .fields import Field

_YES_WORDS = "yes y true t oui si sí sì sim ja wahr vrai verdadero да 是 ✓ ✔ event"
_NO_WORDS = "no n false f never non não nao nein nee falsch faux falso нет 否 censored"
_YES: set[Key] = {1.0, *_YES_WORDS.split()}
_NO: set[Key] = {0.0, NOT_YET, *_NO_WORDS.split()}


def _file_meanings(field: Field, known: Collection[Key]) -> dict[Key, Key]:
    """The codes whose label in the file is one of the `known` words, as in "No, never"."""
    meanings: dict[Key, Key] = {}
    for code, label in field.cells.labels.items():
        word = label_key(label)
        if isinstance(word, str) and (word := clean_label(re.split(r"[,:;(]", word)[0])) in known:
            meanings[code] = word
    return meanings


def _relabelled(
    field: Field, labels: Mapping[Any, Any] | None, skip: Bools, known: Collection[Key]
) -> Coded:
    """The cells as keys, with "not_yet" for the codes that mean it. `labels` outrank the file's."""
    cells, meanings = field.keys(skip), _file_meanings(field, known)
    for text in cells.distinct:  # a label that was exported with its code, as in "1. Yes"
        if isinstance(text, str) and (word := clean_label(label_key(text))) in known:
            meanings[text] = word
    cells = Coded(cells.codes, [meanings.get(k, k) for k in cells.distinct])
    cells = cells.replaced(field.means("not_yet") & ~skip, NOT_YET)
    for code, label in (labels or {}).items():
        rows = field.cells.blank if key(code) == "" else field.cells.holds([key(code)])
        cells = cells.replaced(rows & ~skip & ~field.means("not_yet"), key(label))
    refuse(
        cells.equals(None) & ~skip,
        field.role,
        "it is not known whether the event has happened",
        hint="Name the value in not_asked= to leave such rows out, or in "
        'not_yet= if it means that it has not; "" is the empty cell',
    )
    return Coded(cells.codes, [clean_label(k) if isinstance(k, str) else k for k in cells.distinct])


def _compare_with_file(field: Field, cells: Coded, same: Mapping[Key, Any], skip: Bools) -> None:
    """`same` gives one value to the words that mean the same."""
    for code, word in _file_meanings(field, same).items():
        other = [k is not None and same.get(k, k) != same[word] for k in cells.distinct]
        if (rows := field.cells.holds([code]) & cells.where(other) & ~skip).any():
            taken = cells[rows.argmax()]
            cause = f"{field.cells.quote_labels(rows)}, but it is read as {taken!r}, as asked"
            doubt(cause, field.cells.name)


def read_labels(field: Field, labels: Mapping[Any, Any] | None, skip: Bools) -> Coded:
    cells = _relabelled(field, labels, skip, USUAL_LABELS)
    example = 'labels={0: "exact", 1: "none", 4: "not_yet"}'
    refuse(
        cells.where([isinstance(k, float) for k in cells.distinct]),
        field.role,
        "a code with no label",
        hint=f"Say what each code means in your codebook, as in {example}",
    )
    _compare_with_file(field, cells, {label: label for label in USUAL_LABELS}, skip)
    return cells


def read_yes_no(field: Field, labels: Mapping[Any, Any] | None, skip: Bools) -> Bools:
    answers = {word: word in _YES for word in _YES | _NO}
    meanings = _file_meanings(field, answers)
    example = 'labels={code: "yes", code: "no"}'
    hint = f"Look up which code is yes, and pass {example}"
    if {meanings.get(k, k) for k in field.codes.get("not_yet", ())} & _YES and not labels:
        cause = "a code that usually means yes is named in not_yet="
        raise DataError(cause, field.role, hint=hint)
    cells = _relabelled(field, labels, skip, answers)
    refuse(
        cells.where([k is not None and k not in answers for k in cells.distinct]),
        field.role,
        "neither yes nor no",
        hint=f"{hint}. Name the codes of rows to leave out in not_asked=",
    )
    if field.cells.labels:
        _compare_with_file(field, cells, answers, skip)
        if not labels:
            _compare_with_numbers(field, meanings, skip)
    return cells.where([k in _YES for k in cells.distinct])


def _compare_with_numbers(field: Field, meanings: Mapping[Key, Key], skip: Bools) -> None:
    """1 is usually yes and 0 no. Says how they were read, unless their labels say the same."""
    cells, asked = field.cells, ~skip & ~field.means()
    held = {k: rows for k in (0.0, 1.0) if (rows := cells.holds([k]) & asked).any()}
    by_number = [k for k in held if k not in meanings]
    quoted = cells.quote_labels(cells.holds(list(held)) & asked)
    reverse, usual = (option("labels", {0: a, 1: b}) for a, b in (("yes", "no"), ("no", "yes")))
    if meanings.get(0.0) in _YES or meanings.get(1.0) in _NO:
        if by_number:
            cause = "neither yes nor no, as the file's labels do not have 1 for yes and 0 for no"
            hint = f"{quoted}. " if quoted else ""
            hint += "Say what it means in labels=, or name it in not_asked="
            refuse(held[by_number[0]], field.role, cause, hint=hint)
        if quoted and (0.0 in meanings or 2.0 not in meanings):
            doubt(f"{quoted}, and its labels are followed", cells.name)
    elif unknown := [k for k in by_number if isinstance(key(cells.labels.get(k, k)), str)]:
        ways = {0.0: "not having happened", 1.0: "having happened"}
        read = ", and ".join(f"{show(k)} is read as the event {ways[k]}" for k in unknown[::-1])
        hint = f"If it is the other way round, pass {reverse}; to confirm it, {usual}"
        doubt(f"{quoted}, and {read}", cells.name, hint=hint)


def from_event_columns(leading: list[Field], pending: Bools, skip: Bools) -> Bools:
    """Without a status column, any answer but a "not yet" code says that it has happened."""
    silent = np.all([field.cells.blank & ~field.means() for field in leading], axis=0)
    silent &= ~pending & ~skip
    if (declared := leading[0].cells.declared) is not None:
        refuse(
            silent & declared,
            leading[0].role,
            "a code that the file declares missing does not say whether the event has happened",
            hint=code_hint(),
        )
    refuse(
        silent,
        leading[0].role,
        "an empty cell does not say whether the event has happened",
        hint='Pass not_asked="" to leave such rows out, not_yet="" if '
        'it has not happened, or missing="" if its time is forgotten; or name a '
        "yes/no column in occurred=",
    )
    return ~pending

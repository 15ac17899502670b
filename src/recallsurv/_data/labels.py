"""The labels that say what kind of answer a row is."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.arguments import count_workers
from .._base.errors import refuse
from .._base.limits import MAX_LABELS, check_limit
from .codes import Coded

NOT_YET, EXACT, NONE = "not_yet", "exact", "none"
NOT_YET_CODE = 255  # every other code is a position in a tuple of labels

Codes = NDArray[np.uint8]

_FINE_TO_COARSE = {EXACT: 0, "week": 1, "month": 2, "season": 3, "year": 4, NONE: 6}
USUAL_LABELS = frozenset({*_FINE_TO_COARSE, NOT_YET})
_OTHER_PARTIAL = 5
_NOT_YET = re.compile(r"not[\s_-]*yet")


def clean_label(label: Any) -> str:
    """Lower case, trimmed, and "not_yet" however its two words are joined."""
    if isinstance(label, bytes):
        label = label.decode("utf-8", "backslashreplace")
    text = "" if label is None else str(label).strip().lower()
    return NOT_YET if _NOT_YET.fullmatch(text) else text


def ordered(labels: Iterable[str]) -> tuple[str, ...]:
    """The distinct kinds of answer about a past event, finest first, whatever the row order."""
    kinds = set(labels) - {NOT_YET}
    return tuple(sorted(kinds, key=lambda k: (_FINE_TO_COARSE.get(k, _OTHER_PARTIAL), k)))


def encode(recall: Any) -> tuple[Codes, tuple[str, ...]]:
    """A code a row, and the labels that the codes stand for."""
    given = Coded.of("recall", recall)
    cleaned = [clean_label(spelling) for spelling in given.distinct]
    if given is recall:  # a reader's column may list values that no row has
        held = np.bincount(given.codes, minlength=len(cleaned)) > 0
        cleaned = np.where(held, cleaned, NOT_YET).tolist()
    if "" in cleaned:
        hint = 'Use "none" for a forgotten date (pandas reads the word "None" as missing)'
        missing = Coded(given.codes, cleaned).equals("")
        refuse(missing, "recall", "missing label", hint=hint, code="missing")
    labels = ordered(cleaned)
    check_limit(len(labels), MAX_LABELS, "kinds of answer", "recall")
    return recode(given.codes.astype(np.uint32, copy=False), cleaned, labels), labels


def recode(codes: NDArray[Any], old: Iterable[str], new: tuple[str, ...]) -> Codes:
    """Positions in `old` as positions in `new`; a label not in `new` becomes "not yet"."""
    known = [new.index(label) if label in new else NOT_YET_CODE for label in old]
    return _core.recode(codes, known, count_workers(None))


def near_miss(label: str, among: Iterable[str] = (EXACT, NONE, NOT_YET)) -> str | None:
    """The label that `label` may be a misspelling of."""
    import difflib

    close = difflib.get_close_matches(label, among, n=1, cutoff=0.7)
    return close[0] if close else None

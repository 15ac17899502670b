"""What a file's value labels say about a column of numbers."""

from __future__ import annotations

import collections
import re

from ..._base.columns import Bools
from ..._base.errors import doubt, show
from ..._base.wording import option
from ..._data.codes import key
from .fields import Field


def categories(field: Field, skip: Bools) -> dict[float, str]:
    """The word for each value of a covariate, if all have one."""
    cells, skip = field.cells, skip | field.means()
    if not cells.labels:
        return {}
    used = [k for _, k in cells.in_use(skip)]
    words = {
        k: cells.labels[k]
        for k in sorted(k for k in used if isinstance(k, float))
        if isinstance(key(cells.labels.get(k, "0")), str) and cells.labels[k]
    }
    if len(words) < len(used):
        if (rows := labelled_codes(field) & ~skip).any():
            doubt(
                f"{cells.quote_labels(rows)}, but not every value, so all are taken as numbers",
                cells.name,
                hint=f"Write C({cells.name}) for categories, or name the codes of unknown values "
                f"in {option('missing', {cells.name: cells.coded[rows.argmax()]})}",
            )
        return {}
    uses = collections.Counter(map(key, words.values()))
    return {k: word if uses[key(word)] == 1 else f"{word} ({show(k)})" for k, word in words.items()}


def labelled_codes(field: Field) -> Bools:
    """Where the label is no amount: "don't know" on 98, but not "89 or older" on 89."""
    labels = field.cells.labels.items()
    codes = [k for k, word in labels if not re.search(r"\d", re.sub(r"^\W*\d+[.):]\s", "", word))]
    return field.cells.holds(codes) & ~field.cells.blank

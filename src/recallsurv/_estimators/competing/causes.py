"""The cause of each row's event."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import factorize, plain_label, shared_index, shared_length
from ..._base.errors import DataError, refuse
from ..._base.limits import check_limit
from ..._data.sample import Sample

NO_CAUSE = -1  # the kernel's kNoCause
MAX_CAUSES = 50

Cause = str | int | float
CauseCodes = NDArray[np.int32]


def code_causes(
    data: Sample, cause: Any, at_least_one: bool = True
) -> tuple[tuple[Cause, ...], CauseCodes]:
    """The causes that some event has, in the order of a category or sorted, and each row's."""
    name, column, levels = _column(data, cause)
    codes, labels = factorize(name, column)
    shared_length({name: codes, "the data": data})
    labels = [_plain(label) for label in labels]
    weights = data._weights()
    counted = np.ones(len(data), dtype=bool) if weights is None else weights > 0
    occurred = data._rows.upper < np.inf
    seen = np.bincount(codes[occurred & counted], minlength=len(labels))
    found = {label for label, n in zip(labels, seen, strict=True) if n and label is not None}
    if at_least_one and not found:
        raise DataError("no event has a known cause", name)
    check_limit(len(found), MAX_CAUSES, "causes", name)
    listed = [label for label in map(_plain, levels or ()) if label in found]
    causes = tuple(listed or sorted(found, key=lambda label: (isinstance(label, str), label)))
    numbers = [causes.index(label) if label in found else NO_CAUSE for label in labels]
    by_row = np.array(numbers, dtype=np.int32)[codes]
    if (stray := ~occurred & counted & (by_row != NO_CAUSE)).any():
        hint = (
            "Give a row without an event a missing value, or a code that no event has. "
            "An event of unknown cause takes a missing value"
        )
        shown = np.array(labels, dtype=object)[codes]
        refuse(stray, name, "a cause is given for an event that has not happened", shown, hint)
    return causes, by_row


def _column(data: Sample, cause: Any) -> tuple[str, Any, Any]:
    """Its name, its values, and the order of its categories if it has any."""
    table = data._rows.covariates
    if not isinstance(cause, str):
        shared_index({"cause": cause, "covariates": table})
        levels = getattr(getattr(cause, "dtype", None), "categories", None)
        return "cause", cause, None if levels is None else levels.tolist()
    if table is None or cause not in table:
        hint = f"There are: {', '.join(table)}" if table else "Pass the column itself"
        raise DataError("no such covariate", cause, hint=hint)
    return cause, table[cause], table._levels.get(cause)


def _plain(label: Any) -> Any:
    """A label that a saved file can hold. A blank is missing, and the code 2.0 is 2."""
    label = plain_label(label)
    if label is None or isinstance(label, int | float):
        return label
    return (label.decode() if isinstance(label, bytes) else str(label)).strip() or None

"""The limits within which an event had to fall for its row to be sampled."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.columns import Floats, as_floats, shared_index, shared_length
from .._base.errors import DataError, refuse
from .rows import Rows


def limits(rows: Rows, lower: Any, upper: Any) -> dict[str, Floats | None]:
    """The columns `entry` and `limit`, from the arguments of `truncated`."""
    if lower is None and upper is None:
        raise ValueError("truncated needs lower=, upper= or both")
    shared_index({"entry": lower, "limit": upper, "covariates": rows.covariates})
    entry = np.fmax(_column(rows, "entry", lower), -np.inf if rows.entry is None else rows.entry)
    limit = np.fmin(_column(rows, "limit", upper), np.inf if rows.limit is None else rows.limit)
    refuse(entry >= limit, "entry", "not before the upper limit, so no event fits", entry)
    hint = "Such a row could not have been sampled: correct it, or leave it out"
    early, late = "the event is at or before the entry", "the event is after the upper limit"
    refuse(rows.upper <= entry, "entry", early, entry, hint, "outside_limits")
    beyond = (rows.lower > limit) | ((rows.lower == limit) & (rows.upper > limit))
    refuse(beyond, "limit", late, limit, hint, "outside_limits")
    if np.isinf(entry).all() and np.isinf(limit).all():
        return {"entry": None, "limit": None}
    return {"entry": entry, "limit": limit}


def _column(rows: Rows, name: str, values: Any) -> Floats:
    if isinstance(values, str):
        if values not in (rows.covariates or ()):
            raise DataError("no such covariate", values, hint="Pass the column itself")
        values = rows.covariates[values]  # type: ignore[index]
    if not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        return as_floats(name, [values]).repeat(len(rows.lower))
    column = as_floats(name, values)
    shared_length({name: column, "the data": rows.lower})
    return column


def describe_limits(rows: Rows) -> str:
    ends = {"left": rows.entry, "right": rows.limit}
    sides = [side for side, end in ends.items() if end is not None and np.isfinite(end).any()]
    return f"truncated on the {' and '.join(sides)}" if sides else "no limits in these rows"

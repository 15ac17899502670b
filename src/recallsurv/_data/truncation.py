"""The limits within which an event had to fall for its row to be sampled."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.columns import Floats, as_floats, shared_index, shared_length
from .._base.errors import refuse
from .._base.precision import any_single, with_ties
from .covariates import covariate
from .rows import Rows


def limits(rows: Rows, lower: Any, upper: Any) -> dict[str, Floats | None]:
    """The columns that the arguments of `truncated` set."""
    if lower is None and upper is None:
        raise ValueError("truncated needs lower=, upper= or both")
    shared_index({"entry": lower, "limit": upper, "covariates": rows.covariates})
    entry = np.fmax(_column(rows, "entry", lower), -np.inf if rows.entry is None else rows.entry)
    limit = np.fmin(_column(rows, "limit", upper), np.inf if rows.limit is None else rows.limit)
    times = {"lower": rows.lower, "upper": rows.upper, "age": rows.age}
    if any_single(entry, limit, *times.values()):
        entry, limit, *tied = with_ties(entry, limit, *times.values())
        times = dict(zip(times, tied, strict=True))
        rows = rows._replace(lower=tied[0], upper=tied[1])
    refuse(entry >= limit, "entry", "not before the upper limit, so no event fits", entry)
    hint = "Such a row could not have been sampled: correct it, or leave it out"
    early, late = "the event is at or before the entry", "the event is after the upper limit"
    refuse(rows.upper < entry, "entry", early, entry, hint, "outside_limits")
    if (at_entry := rows.upper == entry).any():
        refuse(at_entry, "entry", early, entry, _closing(rows, entry, limit), "outside_limits")
    beyond = (rows.lower > limit) | ((rows.lower == limit) & (rows.upper > limit))
    refuse(beyond, "limit", late, limit, hint, "outside_limits")
    if np.isinf(entry).all() and np.isinf(limit).all():
        return {"entry": None, "limit": None}
    return {**times, "entry": entry, "limit": limit}


def _closing(rows: Rows, entry: Floats, limit: Floats) -> str:
    """How to admit an event at the entry, and no other time of the data."""
    times = np.concatenate([rows.lower, rows.upper, entry, limit])
    step = np.diff(np.unique(times[np.isfinite(times)])).min(initial=1.0)
    return (
        "The limits are entry < event <= upper. If an event at the entry itself could be sampled, "
        f"move every entry back by less than the times' smallest step: subtract {step / 2:.2g}. "
        "If not, correct these rows or leave them out"
    )


def _column(rows: Rows, name: str, values: Any) -> Floats:
    if isinstance(values, str):
        values = covariate(rows.covariates, values)
    if not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        return as_floats(name, [values]).repeat(len(rows.lower))
    column = as_floats(name, values)
    shared_length({name: column, "the data": rows.lower})
    return column


def describe_limits(rows: Rows) -> str:
    ends = {"left": rows.entry, "right": rows.limit}
    sides = [side for side, end in ends.items() if end is not None and np.isfinite(end).any()]
    return f"truncated on the {' and '.join(sides)}" if sides else "no limits in these rows"

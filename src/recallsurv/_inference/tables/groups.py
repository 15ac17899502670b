"""The rows of a report table: the groups of each variable in `by`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._base.columns import Bools, Floats, factorize, plain_label, shared_index, shared_length
from ..._base.errors import DataError
from ..._base.limits import check_limit
from ..._data.covariates import Covariates
from ..._data.sample import Sample

AGE_GROUP, EVERYONE, MISSING = "age_group", "all", "(missing)"
_AGE_GROUP_WIDTH, _MAX_GROUPS = 5, 1000

Key = tuple[str, str]  # the variable and the group


def interview_ages(data: Sample) -> Floats | None:
    """Those of a survey, or of current-status data, where each window has one finite end."""
    rows = data._rows
    if rows.age is None and (np.isinf(rows.lower) != np.isinf(rows.upper)).all():
        return np.where(np.isinf(rows.lower), rows.upper, rows.lower)
    return rows.age


def groups_by(data: Sample, by: Any) -> list[tuple[Key, Any, int]]:
    """Each group that has anyone in it, with a code for every row and the code of its own."""
    return [
        ((name, label), codes, code)
        for name, source in _variables(by).items()
        for label, codes, code in _groups(data, name, source)
    ]


def _variables(by: Any) -> Mapping[str, Any]:
    if isinstance(by, str | list | tuple):
        names = [by] if isinstance(by, str) else by
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise ValueError(
                "a list in by= must have the names of different covariates; give a column as "
                "by={'name': column}"
            )
        by = {name: name for name in names}
    elif hasattr(by, "columns"):
        by = {name: by[name] for name in by.columns}
    elif hasattr(by, "__array__"):
        by = {getattr(by, "name", None) or "group": by}
    elif not isinstance(by, Mapping):
        raise TypeError(
            f"by must be a covariate's name, a list of them or a dict of columns, not {by!r}"
        )
    if EVERYONE in by:
        raise ValueError(f"{EVERYONE!r} names the row of everyone; rename it in a dict for by=")
    return {str(name): source for name, source in by.items()}


def _groups(data: Sample, name: str, source: Any) -> Iterator[tuple[str, Any, int]]:
    """In the order of a category, or sorted, and then those with no value."""
    table, age = data._rows.covariates, interview_ages(data)
    words: Mapping[Any, str] = {}
    if not isinstance(source, str):
        shared_index({name: source, "covariates": table})
        table, source = Covariates({name: source}), name
    elif source == AGE_GROUP and age is not None and source not in (table or ()):
        starts = np.floor(age / _AGE_GROUP_WIDTH + 1e-9) * _AGE_GROUP_WIDTH
        table = Covariates({source: starts})
        words = {k: f"{k:g}-{k + _AGE_GROUP_WIDTH - 1:g}" for k in np.unique(starts)}
    elif table is None or source not in table:
        known = [*(table or ()), *([] if age is None else [AGE_GROUP])]
        hint = "Name it in covariates= when you read the data"
        hint += f". There are: {', '.join(known)}" if known else ""
        raise DataError("no such covariate", source, hint=hint)
    codes, values = factorize(name, table[source])
    shared_length({name: codes, "the data": data})
    check_limit(len(values), _MAX_GROUPS, "groups", name)
    missing = [code for code, value in enumerate(values) if value is None]
    if missing[1:]:
        codes = np.where(np.isin(codes, missing), missing[0], codes)
    present: Bools = np.bincount(codes, data._weights(), len(values)) > 0
    found = {value: code for code, value in enumerate(values) if present[code]}
    order = table._levels.get(source) or sorted(
        found.keys() - {None}, key=lambda value: (isinstance(value, str), value)
    )
    words = words or table._labels.get(source, {})
    order = [value for value in order if value in found]
    labels = [str(words.get(value, plain_label(value))) for value in order]
    for value, label in zip(order, labels, strict=True):
        repeated = labels.count(label) > 1 or label == MISSING
        yield f"{label} ({value!r})" if repeated else label, codes, found[value]
    if None in found:
        yield MISSING, codes, found[None]

"""Rows by group."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.columns import factorize, plain_label, shared_length
from .._base.errors import DataError, refuse
from .._base.limits import check_limit
from .codes import Coded
from .covariates import covariate
from .sample import Sample

_MAX_GROUPS = 200


def number_groups(data: Sample, by: Any, name: str) -> tuple[NDArray[np.intp], tuple[Any, ...]]:
    """Each row's place among the groups that have anyone in them, or -1; and those groups.

    `by`, the argument called `name`, is a covariate's name or gives each row's group. The groups
    are in the order of a category, or sorted.
    """
    table, levels = data._rows.covariates, None
    if isinstance(by, str):
        name, by, levels = by, covariate(table, by), table._levels.get(by) if table else None
    codes, groups = factorize(name, by)
    shared_length({name: codes, "the data": data})
    refuse(Coded(codes, groups).equals(None), name, "missing group")
    check_limit(len(groups), _MAX_GROUPS, "groups", name)
    present = np.bincount(codes, data._weights()) > 0
    found = {group: k for k, group in enumerate(groups) if present[k]}
    if len(found) < 2:
        raise DataError("there is only one group", name)
    order = levels or sorted(found, key=lambda group: (isinstance(group, str), group))
    kept = tuple(plain_label(group) for group in order if group in found)
    place = np.full(len(groups), -1, dtype=np.intp)
    place[[found[group] for group in kept]] = np.arange(len(kept))
    return place[codes], kept

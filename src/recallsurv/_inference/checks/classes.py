"""Classes of age `(low, high]`, for tables of observed and expected counts."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.arguments import whole_number
from ..._base.columns import Floats, as_finite
from ..._base.errors import DataError
from ..._base.limits import check_limit
from ..._base.report import number

_MAX_CLASSES = 100


def class_cuts(name: str, given: Any, values: Floats, weights: Floats) -> Floats:
    """The cuts that were `given`, or those of that many classes of about equal weight.

    A cut that comes from the data is one of `values`, so ties stay together and the classes do not
    depend on the unit of time.
    """
    if np.ndim(given) > 0:
        cuts = as_finite(name, given) if len(given) else np.empty(0)
        check_limit(len(cuts) + 1, _MAX_CLASSES, "classes", name)
        if (np.diff(cuts) <= 0).any():
            raise DataError(f"the cuts must be increasing, not {cuts.tolist()}", name)
        return cuts
    count = whole_number(name, given, most=_MAX_CLASSES)
    distinct, inverse = np.unique(values[weights > 0], return_inverse=True)
    if not len(distinct):
        return np.empty(0)
    below = np.cumsum(np.bincount(inverse, weights[weights > 0]))
    at = np.searchsorted(below, below[-1] * np.arange(1, count) / count * (1 - 1e-12))
    return distinct[np.unique(at[at < len(distinct) - 1])]


def class_edges(cuts: Floats) -> Floats:
    return np.concatenate([[-np.inf], cuts, [np.inf]])


def class_name(low: float, high: float) -> str:
    if np.isinf(low):
        return "any" if np.isinf(high) else f"up to {number(high)}"
    return f"over {number(low)}" if np.isinf(high) else f"({number(low)}, {number(high)}]"

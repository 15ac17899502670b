"""Numbers that were stored in single precision, beside others that were not."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_BEYOND_SINGLE = 2**29 - 1  # the bits of a double's significand that a single lacks
_BEYOND_SHORT = 2**41 - 1  # those that 12.5 or 0.375, exact in any precision, leave at zero
_SINGLE_STEPS = 2.0**24
_PROBED_ROWS = 32
_POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])  # all that are exact


def as_typed(column: NDArray[Any]) -> Floats:
    """Narrow floats as float64. One that stands for a short decimal, such as 1.1, becomes it."""
    wide = column.astype(np.float64)
    with np.errstate(all="ignore"):
        places = np.finfo(column.dtype).precision - np.floor(np.log10(np.abs(wide)))
        places = np.clip(np.nan_to_num(places), 1, 22).astype(np.intp)
        typed = wide
        for scale in (_POWERS_OF_TEN[places], _POWERS_OF_TEN[places - 1]):  # the shorter prevails
            rounded = np.rint(wide * scale) / scale
            typed = np.where(rounded.astype(column.dtype) == column, rounded, typed)
    return typed


def any_single(*columns: NDArray[Any] | None) -> bool:
    """Whether a column is in single precision, or was until a file's reader widened it.

    For the second, a few rows are enough to tell, so that doubles cost no pass over the data.
    """
    for column in columns:
        if column is None or (code := column.dtype.char) not in "fd":
            continue
        if code == "f":
            return True
        if math.frexp(column.item(0))[0] * _SINGLE_STEPS % 1 > 0:  # no single has so many digits
            continue
        few = column[:: len(column) // _PROBED_ROWS + 1].astype(np.float64, copy=False)
        for row, bits in enumerate(few.view(np.uint64).tolist()):
            if bits & _BEYOND_SHORT and not bits & _BEYOND_SINGLE and few[row] % 1 > 0:
                return True
    return False


def with_ties(*columns: Any) -> list[Any]:
    """Float64 columns of times, or None, in which a single-precision time equals every double
    that rounds to it. They all take the least such double, which keeps the order of all times."""
    given = [column for column in columns if column is not None]
    with np.errstate(over="ignore"):
        narrow = [column.astype(np.float32) for column in given]
    singles, doubles = [np.empty(0, np.float32)], []
    for column, rounded in zip(given, narrow, strict=True):
        held = (rounded == column) & np.isfinite(column)
        doubles.append(column[~held & np.isfinite(rounded)])
        exact = column[held]
        if ((exact.view(np.uint64) & np.uint64(_BEYOND_SHORT) != 0) & (exact % 1 > 0)).any():
            singles.append(rounded[held])
    wide = np.sort(np.concatenate(doubles))
    if len(wide):
        wide = wide[np.isin(wide.astype(np.float32), np.concatenate(singles))]
    if not len(wide):
        return list(columns)
    keys, tied = wide.astype(np.float32), []
    for column, rounded in zip(given, narrow, strict=True):
        place = np.searchsorted(keys, rounded).clip(max=len(keys) - 1)
        tied.append(np.where(keys[place] == rounded, wide[place], column))
    return [None if column is None else tied.pop(0) for column in columns]

"""Current-status data: each row says only whether the event came by some age."""

from __future__ import annotations

import numpy as np

from .._base.columns import Bools, Floats
from .sample import Sample


def current_status(data: Sample) -> tuple[Floats, Bools] | None:
    """Each row's age and whether the event had come; None if a row with weight says more."""
    rows, weights = data._rows, data._weights()
    if rows.entry is not None:
        return None
    used = slice(None) if weights is None else weights > 0
    had = rows.upper < np.inf
    open_below = (rows.lower == rows.lower[used].min()) & (rows.lower < rows.upper)
    if not (open_below | ~had)[used].all():
        return None
    return np.where(had, rows.upper, rows.lower), had

"""Ages at the event, drawn given each answer."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.columns import Floats
from .conditional import Conditional, warn_of_lost_rows

_AT_ONCE = 32  # imputations whose parameters are held together


def impute(conditional: Conditional[Any], m: int, seed: int, draw_not_yet: bool) -> Floats:
    data, workers = conditional.data, conditional.workers
    wanted = (conditional.weights > 0) & (draw_not_yet | (data._rows.upper < np.inf))
    people, estimate = conditional.imputation_model()
    ages, lost = np.empty((m, len(data))), np.zeros(len(data), dtype=bool)
    for first in range(0, m, _AT_ONCE):
        numbers = range(first, min(first + _AT_ONCE, m))
        batch = ages[first : numbers.stop]
        people.draw(conditional.parameter_draws(seed, numbers), wanted, seed, first, batch, workers)
        # A resample that lacks a row may put no mass in its window. The estimate itself does.
        failed = np.isnan(batch) & wanted
        if failed.any():
            again, rows = np.empty_like(batch), np.asarray(failed.any(axis=0))
            people.draw([estimate] * len(batch), rows, seed, first, again, workers)
            batch[failed] = again[failed]
            lost |= (np.isnan(batch) & wanted).any(axis=0)
    if lost.any():
        ages[:, lost] = np.nan
        warn_of_lost_rows(int(lost.sum()), "ages")
    return ages

"""The chance of an event in a window, on the kernel's scale, before there is a fit to ask."""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._base.columns import Floats
from .model import BoundModel

_SOME_ROWS = 200


def chance(bound: BoundModel, point: Floats, lower: float, upper: float) -> tuple[float, Floats]:
    """Averaged over the covariates of some rows, with its gradient outside the recall model."""
    n = len(bound.data) if bound.model.variables else 1
    people = np.arange(0, n, max(n // _SOME_ROWS, 1))
    windows = {"lower": np.full(len(people), lower), "upper": np.full(len(people), upper)}
    kernel = bound.kernel_for(_core.Rows(windows), people, recall=False)
    logs = kernel.by_row(point[~bound.model.within("recall")], 0, len(people), 1, None)
    chances = np.nan_to_num(np.exp(logs[:, :1]))
    return float(chances.mean()), np.nan_to_num(chances * logs[:, 1:]).mean(axis=0)


def event_times(bound: BoundModel, probs: Floats | tuple[float, ...]) -> Floats:
    """Quantiles of the dated events or, if there are none, of the times that bound the others."""
    lower, upper = bound.data._rows.lower, bound.data._rows.upper
    dated = np.isfinite(upper - lower)
    times = upper[dated] if dated.any() else np.append(lower, upper)
    return np.quantile(times[np.isfinite(times)], probs)

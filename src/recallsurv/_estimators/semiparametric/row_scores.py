"""Each row's score for its own log relative risk."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..._data.labels import recode
from ..._models.recall import CUT_TOLERANCE
from .model import Bound


def row_scores(bound: Bound, found: dict[str, Any]) -> tuple[Floats, Floats]:
    """The log-rank score of each row (the Wilcoxon score under odds), and its information.

    A row's likelihood is the sum over recall pieces of the chance of its answer times the fall of
    the survival function across the piece, over survival at entry. A row of no chance scores 0.
    """
    data, spec, rows = bound.data, bound.spec, bound.data._rows
    ends, cumulative = found["upper"], np.append(0, found["cumulative"])
    lower, upper = rows.windows()
    last = np.searchsorted(ends, upper, side="right")
    exact = (lower == upper) & (ends[last - 1] == upper)
    first = np.where(lower > data._origin, np.searchsorted(ends, lower, side="right"), 0)
    first = np.where(exact, last - 1, first)
    nodes, chances = np.array([last, first]), np.ones((1, len(data)))
    if spec is not None and spec.labels:
        assert rows.age is not None and rows.label is not None
        cuts = np.searchsorted(ends, spec.cuts(rows.age)[1:] + CUT_TOLERANCE * rows.age, "right")
        nodes = np.vstack([last, np.clip(cuts, first, last), first])
        tables = np.nan_to_num(found["table"]).reshape(-1, *spec.fixed.shape)
        label = recode(rows.label, data._labels, spec.labels).astype(np.intp)
        answered = label < len(spec.labels)
        own = tables[0 if bound.group is None else bound.group, np.where(answered, label, 0)]
        chances = np.where(answered, own.T, 1)
    predictor, entered = np.zeros((2, len(data)))
    for (column, mean, span), value in zip(bound.columns, found["coefficients"], strict=True):
        predictor += value * (np.asarray(column) - mean) / span
    risk = np.exp(predictor)
    if rows.entry is not None:
        entered = risk * cumulative[np.searchsorted(ends, rows.entry, side="right")]
    with np.errstate(invalid="ignore", divide="ignore"):
        u = risk * cumulative[nodes]
        # `hazard` is the derivative of -log(survival), and `rest` that of log(hazard).
        if bound.model == "hazards":
            # Survival is taken relative to the start of the window, so that it cannot underflow.
            survival, hazard, rest, entry_rest = np.exp(u[-1] - u), u, np.ones(1), np.ones(1)
        else:
            survival, hazard = 1 / (1 + u), 1 / (1 + 1 / u)
            rest, entry_rest = survival, 1 / (1 + entered)
        value, score, second = (
            (chances * np.diff(np.where(survival > 0, survival * term, 0), axis=0)).sum(axis=0)
            for term in (1, -hazard, hazard * (hazard - rest))
        )
        score, at_entry = score / value, entered * entry_rest
        information = score**2 - second / value - at_entry * entry_rest
    return np.where(value > 0, score + at_entry, 0), np.where(value > 0, information, 0)

"""A PiecewiseRecall as the kernels' recall table, and back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.columns import Floats
from .._base.errors import DataError
from .._base.limits import MAX_TABLE_ENTRIES, check_limit
from .._base.report import Table, number
from .._data.labels import NONE, NOT_YET, ordered
from .._data.sample import Sample
from .._data.survey import Survey
from .recall import SUM_TOLERANCE, PiecewiseRecall

_LEAST_PIECES, _MOST_PIECES = 4, 20
_DATED_FOR_LEAST = 1500
_GRID_TOLERANCE = 1e-3  # of a unit, as in the kernels


@dataclass(frozen=True)
class TableSpec:
    """What is to be estimated: `fixed` is labels x pieces, NaN where a value is free.

    `grid` has the times between which the answers lie, if they come in whole units. An estimator
    with cells then cuts windows only there. A smooth family has no need to, and ignores it.
    """

    labels: tuple[str, ...]
    knots: Floats
    fixed: Floats
    monotone: bool
    grid: Floats | None = None

    @classmethod
    def resolve(
        cls, model: PiecewiseRecall, survey: Survey, weights: Floats | None, workers: int = 1
    ) -> TableSpec:
        answered = set(survey._totals(weights, workers)) - {NOT_YET}
        grid = answer_grid(survey, weights, workers)
        knots = (
            _spread_knots(survey, weights, None, grid, workers)
            if model.knots is None
            else model.knots
        )
        labels = ordered([*answered, *model._table])
        check_limit(len(labels) * len(knots), MAX_TABLE_ENTRIES, "labels x pieces", "knots")
        fixed = np.full((len(labels), len(knots)), np.nan)
        for label, values in model._table.items():
            fixed[labels.index(label)] = values
        free = answered - set(model._table)
        if model._table:
            _check_fixed(model, free)
        return cls(labels, knots, fixed, model.monotone, grid)

    def kernel(self) -> _core.RecallTable:
        if not self.labels:
            return _core.RecallTable()
        rising = self.monotone and self.labels[-1] == NONE and np.isnan(self.fixed).all()
        table = _core.RecallTable(
            self.knots.tolist(), self.fixed.ravel().tolist(), len(self.labels) - 1 if rising else -1
        )
        return table if self.grid is None else _core.on_grid(table, self.grid.tolist())

    def cuts(self, age: Floats) -> Floats:
        """Pieces x people: the time up to which a cell is in that piece or a later one."""
        return _core.recall_cuts(self.kernel(), age)

    def fitted(self, values: Floats) -> PiecewiseRecall:
        table = dict(zip(self.labels, values.reshape(self.fixed.shape), strict=True))
        # Not by the constructor, which refuses the NaN of a piece that no answer reaches.
        return PiecewiseRecall._make(knots=self.knots, _table=table, monotone=self.monotone)

    def unreached(self, values: Floats) -> str | None:
        """What to warn of if the fit found a piece without answers."""
        if not np.isnan(values).any():
            return None
        empty = np.isnan(values.reshape(self.fixed.shape)).any(axis=0)
        pieces = ", ".join(np.array(piece_names(self.knots))[empty])
        apart = "" if self.grid is None else f", at least {unit_of(self.grid):g} apart"
        return (
            f"No answer reaches the recall piece {pieces}, so its probabilities are unknown (NaN). "
            f"Use fewer or earlier knots{apart}."
        )


def _check_fixed(model: PiecewiseRecall, free: set[str]) -> None:
    if np.isnan(list(model._table.values())).any():
        raise DataError("hold NaN, from a piece that no answer reached", "probabilities")
    if not free and (model._rest() > SUM_TOLERANCE).any():
        raise DataError(
            "sum to less than 1, and the survey has no other label to take the rest",
            "probabilities",
        )
    if model.monotone and NONE in free and len(free) > 1:
        raise ValueError("monotone=True cannot be combined with fixed values for only some labels")
    if model.monotone and free == {NONE} and (np.diff(model._rest()) < -SUM_TOLERANCE).any():
        raise DataError("leave a P(none) that decreases, but monotone=True", "probabilities")


def answer_grid(data: Sample, weights: Floats | None, workers: int = 1) -> Floats | None:
    """The even grid of the dated answers' ends, if they have one. For a survey or a view of one."""
    if data._rows.age is None or data._origin != 0:
        return None
    rows = data._rows._replace(entry=None, limit=None)  # truncation is no part of an answer
    points = _core.answer_grid(rows.kernel(), weights, workers)
    return points if len(points) else None


def unit_of(grid: Floats) -> float:
    return float(grid[-1] - grid[0]) / (len(grid) - 1)


def default_pieces(survey: Survey, weights: Floats | None) -> int:
    """Four, and from about 3,000 dated answers on as their cube root.

    The bias of too few pieces falls as the square of their number, so it then falls a little
    faster than the standard error does.
    """
    totals = survey._totals(weights)
    dated = sum(total for label, total in totals.items() if label not in (NOT_YET, NONE))
    pieces = int(_LEAST_PIECES * (dated / _DATED_FOR_LEAST) ** (1 / 3) + 1e-9)
    return min(max(pieces, _LEAST_PIECES), _MOST_PIECES)


def default_knots(survey: Survey, weights: Floats | None, pieces: int | None = None) -> Floats:
    """Equal pieces over twice the mean elapsed time, less those without a dated answer.

    The knots scale with the unit of time, and counts act as repeated rows. Of those that fall
    within one of the answers' whole units, only the first is kept.
    """
    return _spread_knots(survey, weights, pieces, answer_grid(survey, weights))


def _spread_knots(
    survey: Survey,
    weights: Floats | None,
    pieces: int | None,
    grid: Floats | None,
    workers: int = 1,
) -> Floats:
    pieces = pieces or default_pieces(survey, weights)
    none = survey._labels.index(NONE) if NONE in survey._labels else -1
    rows = survey._rows._replace(entry=None, limit=None)  # truncation is no part of an answer
    knots = _core.occupied_pieces(rows.kernel(), weights, none, pieces, workers)[1:]
    if grid is not None:
        units = np.maximum(np.ceil(knots / unit_of(grid) - _GRID_TOLERANCE), 1)
        knots = knots[np.unique(units, return_index=True)[1]]
    return np.concatenate([[0.0], knots])


def piece_names(knots: Floats) -> list[str]:
    ends = [*knots[1:], np.inf]
    return [f"[{number(a)}, {number(b)})" for a, b in zip(knots, ends, strict=True)]


def recall_table(model: PiecewiseRecall) -> list[Table]:
    """For a summary. One kind of answer has the chance 1 throughout, which needs no table."""
    if model.knots is None or len(model._table) < 2:
        return []
    rows = list(
        zip(piece_names(model.knots), *np.round(list(model._table.values()), 4), strict=True)
    )
    caption = "Recall probabilities" + (" (monotone)" if model.monotone else "")
    return [Table(caption, ["elapsed", *model._table], rows)]

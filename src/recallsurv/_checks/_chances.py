"""The chance of an answer that a person could have given, by a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._columns import Bools, Floats
from .._errors import refuse
from .._intervals import Intervals
from .._labels import NONE, NOT_YET, NOT_YET_CODE, Codes, recode
from .._model import BoundModel, KernelColumn
from .._parametric_fit import ParametricFit
from .._survey import Survey

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Chances:
    """A model at `point`, on the kernel's scale. Status data are a survey in which nobody dates
    the event."""

    bound: BoundModel
    point: Floats
    workers: int

    @classmethod
    def of(cls, fit: ParametricFit, purpose: str, workers: int) -> Chances:
        data = fit._needs_data(purpose)
        if not fit.converged or fit._unsettled.any():
            raise ValueError(
                f"{purpose} needs an estimate of every parameter. {' '.join(fit.notes)}"
            )
        bound = fit._model.bind(data)
        return cls(bound, bound.to_kernel(fit._point), workers)

    @property
    def labels(self) -> tuple[str, ...]:
        """The kinds of answer about a past event."""
        return self.bound.model.recall.labels or (NONE,)

    def codes(self, labels: Sequence[str]) -> Codes:
        known = [NOT_YET_CODE if k == NOT_YET else self.labels.index(k) for k in labels]
        return np.array(known, dtype=np.uint8)

    def interviews(self) -> tuple[Floats, Codes]:
        """The age at each interview, and the code of its answer."""
        data = self.bound.data
        if isinstance(data, Survey):
            return data.age, recode(data._codes, data._labels, self.labels)
        return status_ages(data), np.where(np.isinf(data._upper), NOT_YET_CODE, 0).astype(np.uint8)

    def log(
        self, wanted: Bools, rows: Rows, age: Floats, codes: Codes, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """Answers x rows: the log-likelihood and the score of each answer that is `wanted`.

        `codes` has an entry for each answer, `age` for each row, and the windows one for each pair.
        """
        model = self.bound.model
        value = np.full(wanted.shape, -np.inf)
        score = np.zeros((*wanted.shape, len(self.point)))
        answer, row = np.nonzero(wanted)
        if len(row):
            kernel = _core.Model(
                _core.Rows(lower[wanted], upper[wanted], age[row], codes[answer]),
                model.family.law,
                model.family.log_time,
                _taken(self.bound.location, rows[row]),
                model.recall.kind,
                len(model.recall.labels),
                _taken(self.bound.odds, rows[row]),
                model.recall.kernel_table(),
            )
            found = kernel.by_row(self.point, 0, len(row), self.workers, None)
            possible = np.isfinite(found[:, 0])
            value[wanted] = np.where(possible, found[:, 0], -np.inf)
            score[wanted] = np.where(possible[:, None], found[:, 1:], 0)
        return value, score

    def within(
        self,
        rows: Rows,
        age: Floats,
        labels: Sequence[str],
        after: Any = -np.inf,
        until: Any = np.inf,
    ) -> tuple[Floats, Floats]:
        """Answers x rows: the chance of each label with the event in `(after, until]`, and its
        score."""
        codes = self.codes(labels)
        pending = (codes == NOT_YET_CODE)[:, None]
        lower = np.where(pending, np.maximum(after, age), after)
        upper = np.where(pending, until, np.minimum(until, age))
        value, score = self.log(lower < upper, rows, age, codes, lower, upper)
        return np.exp(value), score


def _taken(columns: list[KernelColumn], rows: Rows) -> list[KernelColumn]:
    return [(None if v is None else v[rows], center, extent) for v, center, extent in columns]


def status_ages(data: Intervals) -> Floats:
    """The age at which each row of current-status data was seen."""
    no_start, no_end = np.isinf(data._lower), np.isinf(data._upper)
    refuse(
        no_start == no_end,
        None,
        "the chance of a window depends on when the person was seen, which Intervals hold only "
        "for current-status data; the window does not have exactly one open end",
        hint="Check the fit of a Survey, or draw this fit over Turnbull's estimate",
    )
    return np.where(no_start, data._upper, data._lower)


def row_weights(data: Survey | Intervals) -> Floats:
    weights = data._weights()
    return np.ones(len(data)) if weights is None else weights


def blocks(rows: Rows, size: int) -> list[Rows]:
    return [rows[first : first + size] for first in range(0, len(rows), size)]

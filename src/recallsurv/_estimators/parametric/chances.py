"""The chance of an answer that a person could have given, by a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.columns import Bools, Floats
from ..._base.errors import refuse
from ..._data.intervals import Intervals
from ..._data.labels import NONE, NOT_YET, NOT_YET_CODE, Codes, recode
from ..._data.survey import Survey
from .model import BoundModel

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Chances:
    """A model at `point`, on the kernel's scale. Status data are a survey in which nobody dates
    the event."""

    bound: BoundModel
    point: Floats
    covariance: Floats
    workers: int

    def refitted(self, data: Survey | Intervals) -> Chances | None:
        """The same model fitted to other data; None if it has no estimate there."""
        bound = self.bound.model.bind(data)
        found = bound.kernel.fit(data._weights(), bound.fixed, self.workers)
        if not found["converged"] or found["unidentified"][np.isnan(bound.fixed)].any():
            return None
        point = found["parameters"]
        return Chances(bound, point, found["covariance"].reshape(len(point), -1), self.workers)

    @property
    def data(self) -> Survey | Intervals:
        return self.bound.data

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
        return status_ages(data), np.where(np.isinf(data._rows.upper), NOT_YET_CODE, 0).astype(
            np.uint8
        )

    def log(
        self, wanted: Bools, rows: Rows, age: Floats, codes: Codes, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats]:
        """Answers x rows: the log-likelihood and the score of each answer that is `wanted`.

        `codes` has an entry for each answer, `age` for each row, and the windows one for each pair.
        """
        value = np.full(wanted.shape, -np.inf)
        score = np.zeros((*wanted.shape, len(self.point)))
        answer, row = np.nonzero(wanted)
        if len(row):
            columns = {"lower": lower[wanted], "upper": upper[wanted]}
            columns |= {"age": age[row], "label": codes[answer]}  # type: ignore[dict-item]
            kernel = self.bound.kernel_for(_core.Rows(columns), rows[row])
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

    def between(self, rows: Rows, near: float, far: float) -> Floats:
        age = self.data.age[rows]  # type: ignore[union-attr]
        return self.within(rows, age, self.labels, age - far, age - near)[0]


def status_ages(data: Intervals) -> Floats:
    """The age at which each row of current-status data was seen."""
    no_start, no_end = np.isinf(data._rows.lower), np.isinf(data._rows.upper)
    refuse(
        no_start == no_end,
        None,
        "the chance of a window depends on when the person was seen, which Intervals hold only "
        "for current-status data; the window does not have exactly one open end",
        hint="Check the fit of a Survey, or draw this fit over Turnbull's estimate",
    )
    return np.where(no_start, data._rows.upper, data._rows.lower)


def row_weights(data: Survey | Intervals) -> Floats:
    weights = data._weights()
    return np.ones(len(data)) if weights is None else weights


def blocks(rows: Rows, size: int) -> list[Rows]:
    return [rows[first : first + size] for first in range(0, len(rows), size)]

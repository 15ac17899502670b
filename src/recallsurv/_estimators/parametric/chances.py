"""The chance of an answer that a person could have given, by a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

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

    def as_if_independent(self) -> Chances:
        """With the covariance from the information, whose rank a design's may fall short of."""
        found = self.bound.kernel.fit(self.data._weights(), self.bound.fixed, self.workers)
        return replace(self, covariance=found["covariance"].reshape(len(self.point), -1))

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
        The chances are given that the row was sampled, if the data are truncated.
        """
        if self.data.truncation is not None:
            entry, limit = (end[rows] for end in self.data.truncation)
            wanted = wanted & (upper > entry) & ((lower < limit) | (upper <= limit))
        value = np.full(wanted.shape, -np.inf)
        score = np.zeros((*wanted.shape, len(self.point)))
        answer, row = np.nonzero(wanted)
        value[wanted], score[wanted] = self._by_row(
            rows[row], lower=lower[wanted], upper=upper[wanted], age=age[row], label=codes[answer]
        )
        return value, score

    def _by_row(self, people: Rows, **answers: Any) -> tuple[Floats, Floats]:
        """The log-likelihood and score of these rows of the data, with some columns changed."""
        if not len(people):
            return np.empty(0), np.empty((0, len(self.point)))
        own = self.data._rows._replace(counts=None, design=None, covariates=None, file_row=None)
        kernel = self.bound.kernel_for(own.take(people)._replace(**answers).kernel(), people)
        found = kernel.by_row(self.point, 0, len(people), self.workers, None)
        possible = np.isfinite(found[:, 0])
        return np.where(possible, found[:, 0], -np.inf), np.where(
            possible[:, None], found[:, 1:], 0
        )

    def below(self, times: Floats) -> tuple[Floats, Floats]:
        """Rows x times: the chance that the event came by then, given the row's own answer. And
        each row's scores for the parameters that were estimated."""
        data, (lower, upper) = self.data, self.data._rows.windows()
        codes = self.interviews()[1] if isinstance(data, Survey) else None
        whole, scores = self._by_row(np.arange(len(data)), label=codes)
        chance = (upper[:, None] <= times).astype(np.float64)
        row, at = np.nonzero((lower[:, None] < times) & (times < upper[:, None]))
        part = self._by_row(row, upper=times[at], label=None if codes is None else codes[row])[0]
        chance[row, at] = np.where(np.isfinite(part), np.exp(part - whole[row]), 0)
        return chance, scores[:, np.diag(self.covariance) != 0]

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

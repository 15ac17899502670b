"""The chance of an answer that a person could have given, by a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.columns import Bools, Floats
from .._base.errors import refuse
from .._data.intervals import Intervals
from .._data.labels import NONE, NOT_YET, NOT_YET_CODE, Codes, recode
from .._data.survey import Survey
from .._models.recall import CUT_TOLERANCE
from .._models.table import TableSpec

if TYPE_CHECKING:
    from .fit import Fit

Rows = NDArray[np.intp]


class AnswerChances:
    """Status data are a survey in which nobody dates the event. Scores are by `point`."""

    point: Floats
    covariance: Floats
    workers: int

    @property
    def data(self) -> Survey | Intervals:
        raise NotImplementedError

    @property
    def labels(self) -> tuple[str, ...]:
        """The kinds of answer about a past event."""
        raise NotImplementedError

    def refitted(self, data: Survey | Intervals) -> AnswerChances | None:
        """The same model fitted to other data; None if it has no estimate there."""
        raise NotImplementedError

    def _by_row(self, people: Rows, **answers: Any) -> tuple[Floats, Floats]:
        """The log-likelihood and score of these rows of the data, with some columns changed."""
        raise NotImplementedError

    def codes(self, labels: Sequence[str]) -> Codes:
        known = [NOT_YET_CODE if k == NOT_YET else self.labels.index(k) for k in labels]
        return np.array(known, dtype=np.uint8)

    def interviews(self) -> tuple[Floats, Codes]:
        """The age at each interview, and the code of its answer."""
        data = self.data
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


@dataclass(frozen=True)
class StepChances(AnswerChances):
    """`tables` are groups x labels x pieces, and `group` has that of each row if they differ.

    A step curve has no finite set of parameters, so its one score is 0.
    """

    fit: Fit
    spec: TableSpec | None
    tables: Floats
    group: Any
    workers: int
    point: Floats = field(default_factory=lambda: np.zeros(1))
    covariance: Floats = field(default_factory=lambda: np.zeros((1, 1)))

    @property
    def data(self) -> Survey | Intervals:
        return self.fit._needs_data("a check")

    @property
    def labels(self) -> tuple[str, ...]:
        return self.spec.labels if self.spec else (NONE,)

    def refitted(self, data: Survey | Intervals) -> AnswerChances | None:
        fit = self.fit._refitter.on(data, self.fit._refitter.terms, self.workers, True)
        usable = fit.converged and fit._has_estimate()
        return fit._refitter.chances("a refit", self.workers) if usable else None

    def _by_row(self, people: Rows, **answers: Any) -> tuple[Floats, Floats]:
        lower, upper, age, label = (answers[name] for name in ("lower", "upper", "age", "label"))
        table = self.data._used_covariates() if self.fit._variables else None
        curve = self.fit._curve_at(self.fit._rows(table and table._take(people)))
        sampled: Any = 1.0
        # An event at a cut belongs to the later piece, whatever the rounding of that cut.
        rounding, exact = CUT_TOLERANCE * np.abs(age), lower == upper
        if self.data.truncation is not None:
            entry, limit = (end[people] for end in self.data.truncation)
            lower, upper = np.maximum(lower, entry), np.minimum(upper, limit)
            sampled = curve.sf(entry + rounding) - curve.sf(limit + rounding)
        cuts = self.spec.cuts(age) if self.spec else [age]
        edges = np.clip(np.vstack([upper, *cuts[1:], lower]), lower, upper)
        mass, past = np.diff(curve.sf(edges + rounding), axis=0), label != NOT_YET_CODE
        group = 0 if self.group is None else self.group[people]
        recall = np.where(past, np.nan_to_num(self.tables)[group, label * past].T, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            chance = np.where(exact, 1, np.nan_to_num((recall * mass).sum(axis=0) / sampled))
            return np.log(chance), np.zeros((len(people), 1))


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

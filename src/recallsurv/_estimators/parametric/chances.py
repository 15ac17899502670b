"""The chance of an answer that a person could have given, by a fitted model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import _core
from ..._base.columns import Floats
from ..._data.covariates import Covariates
from ..._data.intervals import Intervals
from ..._data.labels import NONE, NOT_YET_CODE
from ..._data.survey import Survey
from ..._models.predictors import Predictors
from ..._models.recall_terms import Kind
from ..._models.variables import is_offset
from ..._results.chances import AnswerChances, Rows
from .blocks import Location, Recall
from .model import BoundModel

AGE = "age at interview"  # the covariate that `with_age` adds
_ROUNDING = 1e-10  # an eigenvalue this small, beside the largest, is 0
_SOME_ROWS = 100


@dataclass(frozen=True)
class Chances(AnswerChances):
    """A model at `point`, on the kernel's scale."""

    bound: BoundModel
    point: Floats
    covariance: Floats
    workers: int

    def refitted(self, data: Survey | Intervals) -> Chances | None:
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
        return self.bound.model.recall.labels or (NONE,)

    def _by_row(self, people: Rows, **answers: Any) -> tuple[Floats, Floats]:
        if not len(people):
            return np.empty(0), np.empty((0, len(self.point)))
        own = self.data._rows._replace(counts=None, design=None, covariates=None, file_row=None)
        kernel = self.bound.kernel_for(own.take(people)._replace(**answers).kernel(), people)
        return _split(kernel.by_row(self.point, 0, len(people), self.workers, None))

    def between(self, rows: Rows, near: float, far: float) -> Floats:
        """These are true times, whatever the dates at which the events are remembered."""
        true = np.where(self.bound.model.within("misdating"), 0, self.point)
        return AnswerChances.between(replace(self, point=true), rows, near, far)

    def below(self, times: Floats) -> tuple[Floats, Floats]:
        """Rows x times: the chance that the event came by then, given the row's own answer. And
        each row's scores, which are 0 in any direction that was not estimated."""
        data, (lower, upper), model = self.data, self.data._rows.windows(), self.bound.model
        codes = self.interviews()[1] if isinstance(data, Survey) else None
        found = self.bound.kernel.by_row(self.point, 0, len(data), self.workers, None)
        whole, scores = _split(found)
        chance = (upper[:, None] <= times).astype(np.float64)
        row, at = np.nonzero((lower[:, None] < times) & (times < upper[:, None]))
        part = self._by_row(row, upper=times[at], label=None if codes is None else codes[row])[0]
        chance[row, at] = np.where(np.isfinite(part), np.exp(part - whole[row]), 0)
        scores[:, ~np.isnan(model.fixed)] = 0
        if model.recall.table is not None:
            # A table moves only in ways that keep its sums at 1, which its covariance spans.
            table = model.at["recall"]
            values, vectors = np.linalg.eigh(self.covariance[table, table])
            moves = vectors[:, values > _ROUNDING * values.max()]
            scores[:, table] = scores[:, table] @ moves @ moves.T
        return chance, scores

    def beyond(self, elapsed: float) -> Floats:
        """The part of each row's scores that comes from events longer ago than `elapsed`."""
        (age, codes), (lower, upper) = self.interviews(), self.data._rows.windows()
        end = np.minimum(upper, age - elapsed)
        rows = np.flatnonzero((codes != NOT_YET_CODE) & ((lower < end) | (upper == end)))
        part, score = self._by_row(rows, upper=end[rows], label=codes[rows])
        cut = end[rows] < upper[rows]
        whole = self._by_row(rows[cut], label=codes[rows[cut]])[0]
        score[cut] *= np.where(np.isfinite(whole), np.exp(part[cut] - whole), 0)[:, None]
        scores = np.zeros((len(age), len(self.point)))
        scores[rows] = score
        return scores

    def cdf_gradient(self, times: Floats) -> Floats:
        """Times x parameters, for the mean of the curves of some of the rows."""
        some = np.arange(0, len(self.data), max(len(self.data) // _SOME_ROWS, 1))
        people, upper = np.tile(some, len(times)), times.repeat(len(some))
        windows = _core.Rows({"lower": np.full(len(upper), -np.inf), "upper": upper})
        own = ~self.bound.model.within("recall")
        kernel = self.bound.kernel_for(windows, people, recall=False)
        value, score = _split(kernel.by_row(self.point[own], 0, len(people), 1, None))
        gradient = np.zeros((len(times), len(self.point)))
        each = (np.exp(value)[:, None] * score).reshape(len(times), len(some), -1)
        gradient[:, own] = each.mean(axis=1)
        return gradient

    def with_age(self) -> Chances:
        """The same chances as a point of a larger model, with a covariance of 0.

        There the age at interview is the location's last column. A logistic recall also gains
        slopes on age, or on elapsed time if it held those at 0. A constant age is left out.
        """
        model, point = self.bound.model, self.bound.transform @ self.point
        age = self.data._rows.age
        varies = age is not None and bool(np.ptp(age))
        terms, values = model.recall, {name: point[at] for name, at in model.at.items()}
        if terms.kind is Kind.LOGISTIC:
            fixed = terms.fixed.reshape(-1, len(terms.terms)).copy()
            if (fixed[:, -1] == 0).all():
                fixed[:, -1] = np.nan
            elif not terms.by_age and varies:
                by_label = values["recall"].reshape(fixed.shape)
                values["recall"] = np.insert(by_label, -1, 0, 1).ravel()
                fixed, terms = np.insert(fixed, -1, np.nan, 1), replace(terms, by_age=True)
            terms = replace(terms, fixed=fixed.ravel())
        values["location"] = np.append(values["location"], [0] * varies)
        # The location's columns become covariates, so that it needs no formula.
        names, columns = list(model.location.names), {AGE: age}
        for j, (column, _, _) in enumerate(self.bound.location):
            if column is not None:
                names[j] = names[j] if is_offset(names[j]) else f"location {j}"
                columns[names[j]] = column
        table = self.data._used_covariates() or Covariates(columns)
        data = self.data._with(covariates=table._replace(_columns={**table._columns, **columns}))
        location = Location(Predictors((*names, *[AGE] * varies)))
        bound = model.with_block(Recall(terms)).with_block(location).bind(data)
        point = bound.to_kernel(np.concatenate(list(values.values())))
        return Chances(bound, point, np.zeros((len(point), len(point))), self.workers)


def chances_of(fit: Any) -> Chances:
    """No answer depends on a recall parameter that has no estimate, so any value will do."""
    point = np.where(np.isnan(fit._point), 0, fit._point)
    known = fit._replace(_point=point, _covariance=np.nan_to_num(fit._covariance))
    return known._refitter.chances("a score test", 1, whole=False)


def _split(found: Floats) -> tuple[Floats, Floats]:
    """The log-likelihoods and scores in what `by_row` gives. An impossible row has no score."""
    possible = np.isfinite(found[:, 0])
    found[~possible] = 0
    return np.where(possible, found[:, 0], -np.inf), found[:, 1:]

"""How far apart two estimates are, and whether that matters."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._base.columns import Floats
from ..._base.errors import DataError
from ..._data.survey import Survey
from ..._estimators.nonparametric.estimate import fit_npmle
from ..._estimators.parametric.estimate import fit_parametric
from ..._models.recall import PiecewiseRecall, RecallModel
from ..._results.chances import row_weights
from ..._results.fit import Fit
from .totals import Data

# A model of recall that moves the cdf by less than this, at every age, makes no difference.
RECALL_MATTERS = 0.01
LEAST_VARIANCE = 5.0  # the binomial variance that a count needs, to be taken as normal
# In order of choice. The last takes times of 0.
_FLEXIBLE = ("spline", "loglogistic", "logistic")
_TIMES, _PEOPLE = 200, 500
_ENOUGH_PEOPLE = 20  # or a tenth of a small sample


def usable_npmle(data: Data, recall: PiecewiseRecall | None, workers: int) -> Fit:
    """One that a check can measure against."""
    fit = fit_npmle(data, recall, workers=workers)
    if not fit._has_estimate() or any(note.code == "empty_risk_set" for note in fit.notes):
        raise ValueError(f"this check needs an NPMLE of the data. {' '.join(fit.notes)}")
    return fit


def flexible_fit(survey: Survey, recall: RecallModel, workers: int, **formulas: Any) -> Fit | None:
    """A smooth curve to stand in for an NPMLE, whose recall cannot depend on age."""
    for family in _FLEXIBLE:
        try:
            fit = fit_parametric(survey, family, recall, workers=workers, **formulas)
        except DataError:  # the family cannot take these times
            continue
        if fit.converged:
            return fit
    return None


def observed_range(data: Data) -> tuple[float, float]:
    """The times that enough people's answers reach, from either side. Beyond them a curve rests on
    almost nobody, or on its family alone."""
    people = data.counts * (row_weights(data) > 0)
    lower, upper = data._rows.windows()
    enough, ends = min(_ENOUGH_PEOPLE, people.sum() / 10), []
    for sign, near, far in ((1, lower, upper), (-1, upper, lower)):
        times = np.where(np.isfinite(near), near, far) * sign
        rows = np.flatnonzero(np.isfinite(times) & (people > 0))
        if not len(rows):
            return np.inf, -np.inf
        if len(rows) > _ENOUGH_PEOPLE:
            rows = rows[np.argpartition(times[rows], _ENOUGH_PEOPLE)[:_ENOUGH_PEOPLE]]
        rows = rows[np.argsort(times[rows])]
        last = min(np.searchsorted(np.cumsum(people[rows]), enough), len(rows) - 1)
        ends.append(float(times[rows[last]]) * sign)
    return ends[0], ends[1]


def pooled_cdf(fit: Fit, data: Data, times: Floats) -> Floats:
    """The curve of everyone together: in a regression, the mean of some people's own curves."""
    if not fit._variables:
        return fit.cdf(times)
    weights, table = np.cumsum(row_weights(data)), data._used_covariates()
    assert table is not None
    if len(data) <= _PEOPLE:
        rows, sizes = np.arange(len(data)), row_weights(data)
    else:
        draws = np.random.default_rng(0).random(_PEOPLE)
        rows = np.searchsorted(weights, (np.arange(_PEOPLE) + draws) * (weights[-1] / _PEOPLE))
        sizes = np.ones(_PEOPLE)
    curves = fit.cdf(times, covariates=table._take(rows)).reshape(len(rows), -1)
    return np.average(curves, axis=0, weights=sizes)


def row_by_row(fit: Fit, data: Data) -> dict[str, Any]:
    """The arguments that give a curve method each row's covariates, with a value a row."""
    return {"covariates": data._used_covariates(), "paired": True} if fit._variables else {}


def cdf_at_limits(fit: Fit, data: Data) -> tuple[Floats, Floats]:
    """The cdf at each row's truncation limits. An open one takes in a never share."""
    assert data.truncation is not None
    (entry, limit), at = data.truncation, row_by_row(fit, data)
    return fit.cdf(entry, **at), np.where(limit == np.inf, 1, fit.cdf(limit, **at))


def chance_by(fit: Fit, data: Data, times: Floats) -> Floats:
    """Each row's chance of the event by its own time, given that it was sampled."""
    return _given_sampled(fit, data, fit.cdf(times, **row_by_row(fit, data)))


def chances_by(fit: Fit, data: Data, times: Floats) -> Floats:
    """The same by each of `times`: rows x times, or a single row if all are alike."""
    table = data._used_covariates() if fit._variables else None
    return _given_sampled(fit, data, np.atleast_2d(fit.cdf(times, covariates=table)).T).T


def _given_sampled(fit: Fit, data: Data, chance: Floats) -> Floats:
    if data.truncation is None:
        return chance
    first, last = cdf_at_limits(fit, data)
    return (np.clip(chance, first, last) - first) / np.where(last > first, last - first, 1)


class Difference(NamedTuple):
    """The greatest between two cdfs, and the median by each, which a regression has not."""

    greatest: float
    medians: tuple[float, float] | None

    @classmethod
    def between(cls, first: Fit, second: Fit, survey: Survey) -> Difference:
        """Over the times that the survey has observed."""
        span = observed_range(survey)
        times = np.union1d(np.linspace(*span, _TIMES), np.clip(first._default_times(None), *span))
        gap = np.abs(pooled_cdf(first, survey, times) - pooled_cdf(second, survey, times))
        medians = None if first._variables else (first.median(), second.median())
        return cls(float(gap.max()), medians if medians and np.max(medians) <= span[1] else None)


def points(difference: float) -> str:
    return f"{100 * difference:.{1 if difference >= 0.001 else 2}f} percentage points"

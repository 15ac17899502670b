"""How far apart two estimates are, and whether that matters."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._base.columns import Floats
from ..._base.errors import DataError
from ..._data.survey import Survey
from ..._estimators.parametric.chances import row_weights
from ..._estimators.parametric.estimate import fit_parametric
from ..._models.recall import RecallModel
from ..._results.fit import Fit
from .totals import Data

# A model of recall that moves the cdf by less than this, at every age, makes no difference.
RECALL_MATTERS = 0.01
# In order of choice. The last takes times of 0.
_FLEXIBLE = ("spline", "loglogistic", "logistic")
_TIMES, _PEOPLE = 200, 500


def flexible_fit(survey: Survey, recall: RecallModel, workers: int) -> Fit | None:
    """A smooth curve to stand in for an NPMLE, whose recall cannot depend on age."""
    for family in _FLEXIBLE:
        try:
            fit = fit_parametric(survey, family, recall, workers=workers)
        except (DataError, ValueError):
            continue
        if fit.converged:
            return fit
    return None


def pooled_cdf(fit: Fit, data: Data, times: Floats) -> Floats:
    """The curve of everyone together: in a regression, the mean of some people's own."""
    if not fit._variables:
        return fit.cdf(times)
    weights, table = np.cumsum(row_weights(data)), data._used_covariates()
    assert table is not None
    if len(data) <= _PEOPLE:
        rows, shares = np.arange(len(data)), row_weights(data)
    else:
        draws = np.random.default_rng(0).random(_PEOPLE)
        rows = np.searchsorted(weights, (np.arange(_PEOPLE) + draws) * (weights[-1] / _PEOPLE))
        shares = np.ones(_PEOPLE)
    at: dict[str, Any] = {"covariates": table._take(rows)}
    return np.average(fit.cdf(times, **at).reshape(len(rows), -1), axis=0, weights=shares)


def chance_by(fit: Fit, data: Data, times: Floats) -> Floats:
    """Each row's chance of the event by its own time, given that it was sampled."""
    at: dict[str, Any] = {}
    if fit._variables:
        at = {"covariates": data._used_covariates(), "paired": True}
    if data.truncation is None:
        return fit.cdf(times, **at)
    entry, limit = data.truncation
    # Those who never have the event lie beyond every time, and within an open limit.
    first, last = fit.cdf(entry, **at), np.where(limit == np.inf, 1, fit.cdf(limit, **at))
    gained = fit.cdf(np.clip(times, entry, limit), **at) - first
    return gained / np.where(last > first, last - first, 1)


class Difference(NamedTuple):
    """The greatest between two cdfs, and the median by each, which a regression has not."""

    greatest: float
    medians: tuple[float, float] | None

    @classmethod
    def between(cls, first: Fit, second: Fit, survey: Survey) -> Difference:
        """Over the ages that the survey has seen."""
        times = np.linspace(0, survey.age.max(), _TIMES)
        times = np.union1d(times, np.minimum(first._default_times(None), times[-1]))
        gap = np.abs(pooled_cdf(first, survey, times) - pooled_cdf(second, survey, times)).max()
        medians = None if first._variables else (first.median(), second.median())
        return cls(float(gap), medians if medians and np.isfinite(medians).all() else None)


def points(share: float) -> str:
    return f"{100 * share:.{1 if share >= 0.001 else 2}f} percentage points"

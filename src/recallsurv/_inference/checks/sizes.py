"""How far apart two estimates are, and whether that matters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base.columns import Floats
from ..._data.survey import Survey
from ..._estimators.nonparametric.estimate import fit_npmle
from ..._estimators.parametric.chances import row_weights
from ..._estimators.parametric.estimate import fit_parametric
from ..._models.recall import PiecewiseRecall, RecallModel
from ..._results.fit import Fit
from .totals import Data

# A model of recall that moves the cdf by less than this, at every age, makes no difference.
RECALL_MATTERS = 0.01
# In order of choice. The last takes times of 0.
_FLEXIBLE = ("spline", "loglogistic", "logistic")
_TIMES, _PEOPLE = 200, 500


def usable_npmle(data: Data, recall: PiecewiseRecall | None, workers: int) -> Fit:
    """One that a check can measure against."""
    fit = fit_npmle(data, recall, workers=workers)
    if not fit._has_estimate() or any(note.code == "empty_risk_set" for note in fit.notes):
        raise ValueError(f"this check needs an NPMLE of the data. {' '.join(fit.notes)}")
    return fit


def flexible_fit(
    survey: Survey, recall: RecallModel, workers: int, quick: bool = False
) -> Fit | None:
    """A smooth curve to stand in for an NPMLE, whose recall cannot depend on age.

    A `quick` one has two parameters, and takes a tenth of the time.
    """
    for family in _FLEXIBLE[quick:]:
        try:
            fit = fit_parametric(survey, family, recall, workers=workers)
        except ValueError:
            continue
        if fit.converged:
            return fit
    return None


def pooled_cdf(fit: Fit, data: Data, times: Floats) -> Floats:
    """The curve of everyone together."""
    return _pooled(fit, data, lambda at: fit.cdf(times, **at))


def _pooled(fit: Fit, data: Data, curve: Callable[[dict[str, Any]], Floats]) -> Floats:
    """In a regression, the mean of some people's own curves."""
    if not fit._variables:
        return curve({})
    weights, table = np.cumsum(row_weights(data)), data._used_covariates()
    assert table is not None
    if len(data) <= _PEOPLE:
        rows, shares = np.arange(len(data)), row_weights(data)
    else:
        draws = np.random.default_rng(0).random(_PEOPLE)
        rows = np.searchsorted(weights, (np.arange(_PEOPLE) + draws) * (weights[-1] / _PEOPLE))
        shares = np.ones(_PEOPLE)
    curves = curve({"covariates": table._take(rows)}).reshape(len(rows), -1)
    return np.average(curves, axis=0, weights=shares)


def difference_by_chance(larger: Fit, smaller: Fit, data: Data, time: float) -> float:
    """The 98% margin of the difference between the cdfs of nested fits, if the smaller is right.

    Its variance is the difference of theirs (Hausman 1978, Econometrica).
    """

    def margin(fit: Fit) -> float:
        def curve(at: dict[str, Any]) -> Floats:
            limits = fit._cdf_limits([time], 0.98, **at)
            assert limits is not None
            return (limits.high - limits.low) / 2

        return float(_pooled(fit, data, curve)[0])

    return float(np.sqrt(np.maximum(margin(larger) ** 2 - margin(smaller) ** 2, 0)))


def row_by_row(fit: Fit, data: Data) -> dict[str, Any]:
    """The arguments that give a curve method each row's covariates, with a value a row."""
    return {"covariates": data._used_covariates(), "paired": True} if fit._variables else {}


def limits_as_shares(fit: Fit, data: Data) -> tuple[Floats, Floats]:
    """The cdf at each row's truncation limits. An open one takes in a never share."""
    assert data.truncation is not None
    (entry, limit), at = data.truncation, row_by_row(fit, data)
    return fit.cdf(entry, **at), np.where(limit == np.inf, 1, fit.cdf(limit, **at))


def chance_by(fit: Fit, data: Data, times: Floats) -> Floats:
    """Each row's chance of the event by its own time, given that it was sampled."""
    chance = fit.cdf(times, **row_by_row(fit, data))
    if data.truncation is None:
        return chance
    first, last = limits_as_shares(fit, data)
    return (np.clip(chance, first, last) - first) / np.where(last > first, last - first, 1)


class Difference(NamedTuple):
    """The greatest between two cdfs, and the median by each, which a regression has not."""

    greatest: float
    time: float  # where it is
    medians: tuple[float, float] | None

    @classmethod
    def between(cls, first: Fit, second: Fit, survey: Survey) -> Difference:
        """Over the ages that the survey has seen."""
        times = np.linspace(0, survey.age.max(), _TIMES)
        times = np.union1d(times, np.minimum(first._default_times(None), times[-1]))
        gap = np.abs(pooled_cdf(first, survey, times) - pooled_cdf(second, survey, times))
        medians = None if first._variables else (first.median(), second.median())
        medians = medians if medians and np.isfinite(medians).all() else None
        return cls(float(gap.max()), float(times[gap.argmax()]), medians)


def points(share: float) -> str:
    return f"{100 * share:.{1 if share >= 0.001 else 2}f} percentage points"

"""The check of a family's shape against the NPMLE."""

from __future__ import annotations

import numpy as np

from ..._base.columns import Floats
from ..._base.wording import option
from ..._results.chances import row_weights
from ..._results.fit import Fit
from .scores import Scores
from .sizes import chance_by, observed_range, pooled_cdf
from .subject import Subject
from .totals import Data, regression, totals, upper_tail

_MATTERS = 0.03  # in the cdf
_NEVER_MATTERS = 0.05
_SUREST = 1 - 1e-9  # the odds of a likelier answer are rounding error


def shape(subject: Subject, level: float) -> str | None:
    """The test is a score test for more or less mass below each time, which keeps the fit's
    covariates, recall and truncation. The size is the gap from the NPMLE."""
    fit, data = subject.fit, subject.data
    if subject.has_steps or not len(times := subject.times):
        return None
    ends = np.array([-np.inf, np.inf])
    if data.truncation is not None:
        ends = np.array([data.truncation[0].min(), data.truncation[1].max()])
    # A truncated NPMLE is the distribution between the widest limits.
    first, last = np.where(np.isinf(ends), ends > 0, pooled_cdf(fit, data, ends))
    fitted = (pooled_cdf(fit, data, times) - first) / (last - first)
    total, variance = _totals(fit, data, subject.own_scores)
    real = 2 * len(times) * upper_tail(data, np.abs(total), variance) < level
    if not real.any():
        return None
    subject.provisional = True
    nearest = np.clip(fitted, *subject.npmle.cdf_bounds(times))
    gap = np.abs(fitted - nearest) * real
    if not gap.max() >= _MATTERS:
        return None
    worst, medians = gap.argmax(), ""
    if not fit._variables and data.truncation is None:
        middle = fit.median(), _median(subject.npmle)
        if np.isfinite(middle).all() and max(middle) <= observed_range(data)[1]:
            medians = f", and the medians are {middle[0]:.4g} and {middle[1]:.4g}"
    return (
        f"The {fit._report.title} curve strays from the NPMLE: by {times[worst]:.4g} it has "
        f"{fitted[worst]:.1%} with the event, where the NPMLE has {nearest[worst]:.1%}"
        f"{medians}. Use {_other_shapes(subject)}."
    )


def _totals(fit: Fit, data: Data, scores: Scores) -> tuple[Floats, Floats]:
    """The efficient score at each time, and its variance.

    Squared scores understate the variance where the rare answers that carry most of it are absent.
    So status data get the expected information: the other answer has the score `-odds * score`,
    with `odds` those of the answer given, so the mean square is `odds * score**2`. Other data get
    the term of Bernstein's inequality for a sum to which each person adds at most their weight.
    """
    lower, upper, weights = data._rows.lower, data._rows.upper, row_weights(data)
    pending = np.isinf(upper)
    if not (pending | (lower <= min(lower.min(), 0)) & (lower < upper) | (weights == 0)).all():
        total, covariance = totals(data, scores.shape, scores.own)
        person = weights @ (weights / np.maximum(data.counts, 1)) / weights.sum()
        return total, np.diag(covariance) + person * np.abs(total) / 3
    chance = chance_by(fit, data, np.where(pending, lower, upper))
    given = np.minimum(np.where(pending, 1 - chance, chance), _SUREST)
    expected = weights * given / (1 - given)
    efficient = scores.shape - scores.own @ regression(scores.shape, scores.own, expected)
    variance = (expected * weights / np.maximum(data.counts, 1)) @ efficient**2
    if data.design is not None:
        variance = np.maximum(variance, np.diag(totals(data, efficient)[1]))
    return weights @ efficient, variance


def _other_shapes(subject: Subject) -> str:
    fit, data = subject.fit, subject.data
    if fit._report.method == "spline":
        advice = "fit_npmle(data), or a Spline with a larger df"
    else:
        advice = 'fit_parametric(data, "spline") or fit_npmle(data)'
    everyone = pooled_cdf(fit, data, np.array([np.inf]))[0] > 1 - 1e-9
    lower, upper = data._rows.lower, data._rows.upper
    waiting = lower[np.isfinite(lower) & (upper == np.inf)]
    # The very end of an NPMLE rests on a few people.
    if everyone and len(waiting) and _levels_off(subject.npmle, np.quantile(waiting, 0.95)):
        advice += f"; if some never have the event, add {option('never', True)}"
    return advice


def _levels_off(npmle: Fit, late: float) -> bool:
    """Whether the curve is short of 1 at `late`, and has hardly risen on the way there."""
    middle = npmle.quantile(npmle.cdf(late) / 2)
    left, earlier = npmle.sf([late, (middle + late) / 2])
    return bool(left > _NEVER_MATTERS and earlier - left < _NEVER_MATTERS * 2)


def _median(npmle: Fit) -> float:
    """With the mass of its cell spread evenly, as a smooth curve would have it."""
    cells = npmle._report.columns()
    j = min(np.searchsorted(cells["cdf"], 0.5), len(cells["cdf"]) - 1)
    beyond = (cells["cdf"][j] - 0.5) / cells["mass"][j]
    return float(cells["upper"][j] - beyond * (cells["upper"][j] - cells["lower"][j]))

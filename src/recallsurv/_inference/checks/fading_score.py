"""A score test that, at a given age, the kind of answer says nothing of the event's time.

If so, Turnbull's curve is right, however the kinds of answer follow age. Each event is given its
rank on that curve, which for a window is the mean rank within it. An early rank at a given age is
a long time elapsed, so fading shows in two ways:

- the kinds of dated answer differ in rank, among people of one age;
- those who forgot are the early ones, so the dates that are left are later than the curve expects
  of people of that age, and the more so at the ages where more have forgotten.

The scores for the curve itself are taken out of both, so its estimation is allowed for.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import Note
from ..._data.labels import NONE, NOT_YET
from ..._data.survey import Survey
from ..._models.recall import CUT_TOLERANCE
from ..._results.chances import row_weights
from ..._results.fit import Fit
from ..._results.hypotheses import TestResult
from .totals import joint_test, orthonormal, totals

LEVEL = 0.05
_MOST_WAVES, _MOST_UNITS, _DATED_A_STEP = 12, 64, 5
# Statuses with less binomial variance than this, in all, are too few to set against the dates.
_LEAST_DOUBT = 2.0
# Nor can a smaller share who forgot account for a difference between the two that matters.
_LEAST_FORGOT = 0.02
_STATUSES_ALONE = (
    "The evidence is that the dates disagree with the statuses, or with the dates of younger "
    "people. Misdating does that too, and so does a change between cohorts."
)
_AGE_TERMS, _PEOPLE_FOR_A_CURVE = 2, 200  # a line in age, and from so many answers a parabola


def score_test(survey: Survey, turnbull: Fit) -> TestResult:
    """`turnbull` is the NPMLE of `survey.as_intervals()`."""
    weights, (lower, upper) = row_weights(survey), survey._rows.windows()
    grid = _grid(survey)

    def rank(times: Floats, side: Floats | float = 1.0) -> Floats:
        if grid is None:
            return turnbull.cdf(times * (1 + 2 * CUT_TOLERANCE * side * np.sign(times)))
        heights = turnbull.cdf(grid * (1 + 2 * CUT_TOLERANCE))
        return np.where(np.isinf(times), times > 0, np.interp(times, grid, heights))

    low, high = rank(lower, np.where(lower == upper, -1.0, 1.0)), rank(upper)
    first, last = map(rank, survey.truncation or (np.array([-np.inf]), np.array([np.inf])))
    now = np.clip(rank(survey.age), first, last)

    late = (low + high - first - now) / 2 * survey._dated()
    columns = list(_by_kind(survey, late).T)
    chance = (now - first) / np.where(last > first, last - first, 1)
    doubt = weights @ (chance * (1 - chance))
    occurred = ~survey._is(NOT_YET)
    forgot = weights @ survey._is(NONE) / (weights @ occurred)
    with_statuses = forgot > (_LEAST_FORGOT if columns else 0) and doubt >= _LEAST_DOUBT
    if with_statuses and grid is None:
        columns.append(late * _given_age(survey, occurred, survey._is(NONE)[:, None])[:, 0])
    elif with_statuses:
        # The same, with everyone as likely to forget. In whole units that loses no power, and it
        # keeps the size in a small survey.
        columns.append(occurred - chance)

    name = f"{'Design-based score' if survey.design else 'Score'} test that recall does not fade"
    if not columns:
        return TestResult(name, np.nan, 0, np.nan)

    dated = float(weights @ survey._dated())
    if grid is not None:
        steps = np.unique(rank(grid))
        steps = steps[:: math.ceil(len(steps) * _DATED_A_STEP / dated)]
        scores = _below(low, high, steps) - _below(first, last, steps)
        scores = np.column_stack([scores, low + high - first - last])
    else:
        count = int(min(dated ** (1 / 3), _MOST_WAVES))
        scores = _waves(low, high, count) - _waves(first, last, count)
    total, variance = totals(survey, np.column_stack(columns), scores)
    variance *= 1 + _AGE_TERMS / max(dated - _AGE_TERMS, 1)  # the regression shrinks its residuals
    test = joint_test(name, survey, total, variance)
    if with_statuses and test.pvalue < LEVEL:
        kinds = joint_test(name, survey, total[:-1], variance[:-1, :-1])
        if not kinds.pvalue < LEVEL:
            return replace(test, notes=(Note(_STATUSES_ALONE, "statuses_alone"),))
    return test


def _grid(survey: Survey) -> Floats | None:
    """If the answers are in whole units, such as completed years, the ends and middles of those.

    Within a unit only the statuses shape the curve, and its steps follow their noise. That would
    bias the comparison of dates and statuses by over half a standard error, so the curve is drawn
    straight between these times.
    """
    used = row_weights(survey) > 0
    dated, lower, upper = survey._dated() & used, survey._rows.lower, survey._rows.upper
    ends = np.union1d(lower[dated], upper[dated & (upper < survey.age)])
    if len(ends) > min(_MOST_UNITS, survey.counts[dated].sum()) or (lower == upper)[dated].any():
        return None
    span = survey.age[used].min(), survey.age[used].max()
    return np.unique(np.concatenate([ends, (ends[1:] + ends[:-1]) / 2, span]))


def _by_kind(survey: Survey, late: Floats) -> Floats:
    """For each kind of dated answer but one, the product of being of that kind and of `late`, each
    less its regression on age. The product has a mean of zero if either regression is right."""
    dated = survey._dated()
    kinds = list(survey._totals(row_weights(survey) * dated))[1:]
    columns = np.column_stack([late, *map(survey._is, kinds)])
    columns -= _given_age(survey, dated, columns)
    return columns[:, 1:] * (columns[:, 0] * dated)[:, None]


def _given_age(survey: Survey, among: Bools, columns: Floats | Bools) -> Floats:
    """The regression of each column on the age at interview, among some rows."""
    weights = row_weights(survey) * among
    age = (survey.age - np.average(survey.age, weights=weights)) / (np.ptp(survey.age) or 1)
    terms = _AGE_TERMS + int(weights.sum() >= _PEOPLE_FOR_A_CURVE)
    basis = orthonormal(np.vander(age, terms), weights)
    return basis @ ((basis.T * weights) @ columns)


def _waves(low: Floats, high: Floats, count: int) -> Floats:
    """The means, between two ranks, of the rank and of its first cosines: smooth ways in which the
    curve could be otherwise."""
    middle, half, wave = (
        (low + high)[:, None] / 2,
        (high - low)[:, None] / 2,
        np.arange(2, count + 1),
    )
    return np.hstack([middle, np.cos(np.pi * wave * middle) * np.sinc(wave * half)])


def _below(low: Floats, high: Floats, steps: Floats) -> Floats:
    """The share of the ranks between two that lie below each step: every way in which a curve of
    few steps could be otherwise."""
    return np.clip((steps - low[:, None]) / np.where(high > low, high - low, 1)[:, None], 0, 1)

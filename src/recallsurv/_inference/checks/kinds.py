"""The kinds of answer in a view of a survey, which keeps the windows and the ages but no labels."""

from __future__ import annotations

import numpy as np

from ..._base.columns import Bools, Floats
from ..._data.intervals import Intervals
from ..._data.labels import EXACT, NONE, NOT_YET_CODE, recode
from ..._data.survey import Survey
from ..._results.chances import row_weights

_LABELS = (EXACT, "narrow", "wide", NONE)
_NARROWEST = 0.02  # the quantile of the widths that is taken for those of the finest window
_WIDE = 2.5  # times that width


def with_kinds(view: Intervals) -> Survey:
    """A survey with the view's windows, whose partial answers are narrow or wide."""
    lower, upper, age = view._rows.lower, view._rows.upper, view._rows.age
    assert age is not None
    partial = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    wide, used = np.zeros(len(view), dtype=bool), partial & (row_weights(view) > 0)
    if (uncut := used & (upper < age)).any():
        wide = upper - lower > _WIDE * np.quantile((upper - lower)[uncut], _NARROWEST)
        wide &= _overlap(lower, upper, uncut & ~wide, used & wide)
    codes = np.select(
        [np.isinf(upper), np.isinf(lower), partial & wide, partial], [NOT_YET_CODE, 3, 2, 1], 0
    ).astype(np.uint8)
    labels = tuple(label for code, label in enumerate(_LABELS) if (codes == code).any())
    rows = view._rows._replace(label=recode(codes, _LABELS, labels))
    return Survey._make(_rows=rows, _labels=labels, _origin=view._origin)


def _overlap(lower: Floats, upper: Floats, narrow: Bools, wide: Bools) -> bool:
    """Whether most wide windows hold a narrow one, as bands of unequal width do not."""
    middles = np.sort((lower[narrow] + upper[narrow]) / 2)
    holds = np.searchsorted(middles, upper[wide]) > np.searchsorted(middles, lower[wide])
    return bool(2 * holds.sum() > len(holds))

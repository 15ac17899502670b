"""The model of dates that are remembered wrongly."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from .._base.columns import Bools, Floats
from .._base.frozen import Frozen
from .._data.rows import Rows

LARGEST = 5.0  # of a drift or a noise; the kernel takes an estimate beyond it to be infinite


class Misdating(Frozen):
    """A model of dates that are remembered wrongly, while statuses are true.

    An event at age `t`, asked about at age `s`, is remembered at the age `r` for which
    `logit(r / s) = logit(t / s) + drift + noise * Z`, with `Z` standard normal. The error is about
    `t * (s - t) / s * (drift + noise * Z)`. The kind of answer follows the true elapsed time. In
    truncated data, the limits take the place of birth and the interview where they are narrower.

    A fit estimates the values that are left out, and holds those that are given. Both can be read
    back under their names.

    Parameters
    ----------
    drift : float, optional
        Positive if events are remembered as later than they were. At 0.1, an event at 12 is
        remembered at 17 as about four months later.
    noise : float, optional
        The standard deviation of the error, on the same scale.

    Examples
    --------
    >>> import recallsurv as rs
    >>> from scipy import stats
    >>> truth, memory = stats.norm(12.5, 1.2), rs.ExponentialRecall(9)
    >>> errors = rs.Misdating(drift=0.2, noise=0.2)
    >>> survey = rs.simulate(4000, truth, memory, ages=(8, 21), misdating=errors, rng=1)
    >>> for misdating in (None, rs.Misdating()):
    ...     print(round(rs.fit_parametric(survey, "normal", misdating=misdating).median(), 1))
    12.8
    12.5
    """

    drift: float | None
    noise: float | None

    def __init__(self, drift: float | None = None, noise: float | None = None) -> None:
        self._set(drift=_checked("drift", drift, -LARGEST), noise=_checked("noise", noise, 0))

    def _values(self) -> list[float]:
        """The drift and the noise, with NaN for one that is left out."""
        return [math.nan if value is None else value for value in (self.drift, self.noise)]

    @classmethod
    def _of(cls, values: Any) -> Misdating:
        drift, noise = (None if math.isnan(value) else float(value) for value in values)
        return cls._make(drift=drift, noise=noise)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Misdating) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((self.drift, self.noise))

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"Misdating({', '.join(given)})"


def _checked(name: str, value: Any, least: float) -> float | None:
    if value is None:
        return None
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, or None to estimate it, not {value!r}")
    if not least <= float(value) <= LARGEST:
        raise ValueError(
            f"{name} must be from {least:g} to {LARGEST:g}, not {value!r}. It is on the scale of "
            "log-odds, where 0.2 is already large, and not in units of time"
        )
    return float(value) + 0.0


def check_misdating(misdating: Any) -> Misdating | None:
    if misdating is not None and not isinstance(misdating, Misdating):
        raise TypeError(f"misdating must be a Misdating, such as Misdating(), not {misdating!r}")
    return misdating


def shifted(time: Floats, first: Any, last: Any, shift: Any) -> tuple[Floats, Floats]:
    """Add `shift` to the logit of each time's place between two bounds. With the derivative."""
    before, after, factor = time - first, last - time, np.exp(-shift)
    total = before + after * factor
    with np.errstate(invalid="ignore", divide="ignore"):
        moved = np.where(total > 0, time + before * (after / total) * (1 - factor), time)
        return np.clip(moved, first, last), factor * ((last - first) / total) ** 2


def date_bounds(rows: Rows) -> tuple[Floats, Floats, Bools]:
    """The times between which each event is known to lie, and the rows that say more than that."""
    assert rows.age is not None
    first = np.maximum(np.zeros(len(rows.age)), 0 if rows.entry is None else rows.entry)
    last = rows.age if rows.limit is None else np.minimum(rows.age, rows.limit)
    lower, upper = rows.windows()
    return first, last, (upper <= rows.age) & ((lower > first) | (upper < last))

"""Ordinary interval-censored data."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.arguments import count_workers
from .._base.columns import (
    Floats,
    as_column,
    as_counts,
    as_finite,
    as_flags,
    as_floats,
    shared_index,
    shared_length,
)
from .._base.errors import refuse
from .._base.precision import any_single, with_ties
from .answers import IMPOSSIBLE
from .design import Design
from .rows import Rows
from .sample import Sample

STATUS = "current status"


class Intervals(Sample):
    """Times that are each known to lie in a window: ordinary interval-censored data.

    The windows must not depend on when the event happened, as holds for scheduled clinic visits.
    Recalled ages belong in a `Survey`. The data cannot be changed once they are made, they can be
    pickled, and `len(data)` is the number of rows. The arguments can be read back under the same
    names.

    Parameters
    ----------
    lower, upper : array_like
        The event came after `lower`, and no later than `upper`. Equal ends are an exact time. NaN
        or an infinity is an open end. Times may be negative.
    counts : array_like, optional
        How many people each row stands for; by default one.
    design : Design, optional
        The sampling weights, strata and clusters, if it is not a simple random sample.
    covariates : data frame, dict of columns or matrix, optional
        Other facts about each row, for formulas and groups.

    Examples
    --------
    >>> import recallsurv as rs
    >>> rs.Intervals(lower=[4, 6, None, 12], upper=[4, 9, 3, None])
    <Intervals: 4 rows; exact 1, interval-censored 1, left-censored 1, right-censored 1>
    """

    _origin = -np.inf

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        counts: ArrayLike | None = None,
        design: Design | None = None,
        covariates: Any = None,
    ) -> None:
        ends = as_column("lower", lower), as_column("upper", upper)
        low, high = as_floats("lower", ends[0]), as_floats("upper", ends[1])
        shared_length({"lower": low, "upper": high})
        if any_single(*ends):
            low, high = with_ties(low, high)
        given = _core.Rows({"lower": low, "upper": high})
        low, high, sound = _core.open_windows(given, count_workers(None))
        self._attach(Rows(low, high), {"lower": lower, "upper": upper}, counts, design, covariates)
        if not sound:
            refuse(low > high, "lower", "greater than upper", low)
            refuse(low == np.inf, "lower", "+inf leaves no room for the event")
            refuse(high == -np.inf, "upper", "-inf leaves no room for the event")

    @classmethod
    def from_status(
        cls,
        age: ArrayLike,
        occurred: ArrayLike,
        *,
        counts: ArrayLike | None = None,
        design: Design | None = None,
        covariates: Any = None,
    ) -> Intervals:
        """Make current-status data: each person is seen once, and has had the event or not.

        Parameters
        ----------
        age : array_like
            The age at which each person was seen.
        occurred : array_like of bool
            Whether the event had happened by then.
        counts, design, covariates : optional
            As in `Intervals`.

        Returns
        -------
        Intervals
            For each person, the time either before or after `age`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> rs.Intervals.from_status([6, 14, 20], [False, True, True])
        <Intervals: 3 rows; left-censored 2, right-censored 1; read as current status>
        """
        given = {"age": age, "occurred": occurred}
        shared_index({**given, "counts": counts, "design": design, "covariates": covariates})
        ages, done = as_finite("age", age), as_flags("occurred", occurred)
        shared_length({"age": ages, "occurred": done})
        lower, upper = status_windows(ages, done)
        data = cls(lower, upper, counts=counts, design=design, covariates=covariates)
        return data._replace(_layout=STATUS)

    @classmethod
    def from_durations(
        cls,
        time: ArrayLike,
        occurred: ArrayLike,
        *,
        counts: ArrayLike | None = None,
        design: Design | None = None,
        covariates: Any = None,
    ) -> Intervals:
        """Make ordinary time-and-event data, censored on the right.

        Parameters
        ----------
        time : array_like
            When the event happened, or else when follow-up ended.
        occurred : array_like of bool
            Whether `time` is that of the event.
        counts, design, covariates : optional
            As in `Intervals`.

        Returns
        -------
        Intervals
            Their nonparametric fit is the Kaplan-Meier estimate.

        Examples
        --------
        >>> import recallsurv as rs
        >>> rs.Intervals.from_durations([4, 7, 9], [1, 0, 1])
        <Intervals: 3 rows; exact 2, right-censored 1; read as durations>
        """
        given = {"time": time, "occurred": occurred}
        shared_index({**given, "counts": counts, "design": design, "covariates": covariates})
        times, done = as_finite("time", time), as_flags("occurred", occurred)
        shared_length({"time": times, "occurred": done})
        refuse(times < 0, "time", "negative duration", times, code=IMPOSSIBLE)
        upper = np.where(done, times, np.inf)
        data = cls(times, upper, counts=counts, design=design, covariates=covariates)
        return data._replace(_layout="durations")

    @classmethod
    def from_status_counts(
        cls,
        age: ArrayLike,
        interviewed: ArrayLike,
        occurred: ArrayLike,
        *,
        counts: ArrayLike | None = None,
        design: Design | None = None,
        covariates: Any = None,
    ) -> Intervals:
        """Make current-status data from a table with a line for each age.

        Parameters
        ----------
        age : array_like
            The age of each line.
        interviewed : array_like of int
            How many people were seen at that age.
        occurred : array_like of int
            How many of them had had the event.
        counts : array_like, optional
            How many times each line is repeated; by default once.
        design : Design, optional
            How the lines were sampled, with one entry a line.
        covariates : data frame, dict of columns or matrix, optional
            Other facts, with one entry a line.

        Returns
        -------
        Intervals
            Two rows for each line: first all the rows of events, then all those of "not yet".

        Examples
        --------
        >>> import recallsurv as rs
        >>> rs.Intervals.from_status_counts([12, 13], [50, 40], [10, 25]).counts.tolist()
        [10, 25, 40, 15]
        """
        given = {"age": age, "interviewed": interviewed, "occurred": occurred}
        shared_index({**given, "counts": counts, "design": design, "covariates": covariates})
        ages = as_finite("age", age)
        asked, done = as_counts("interviewed", interviewed), as_counts("occurred", occurred)
        repeats = None if counts is None else as_counts("counts", counts)
        size = shared_length(
            {"age": ages, "interviewed": asked, "occurred": done, "counts": repeats}
        )
        refuse(done > asked, "occurred", "more than were interviewed", done, code=IMPOSSIBLE)
        people = np.array([done, asked - done]) * (1 if repeats is None else repeats)
        lines = cls(ages, ages, counts=people.sum(axis=0), design=design, covariates=covariates)
        twice = np.tile(np.arange(size), 2)
        lower, upper = status_windows(ages[twice], np.arange(2 * size) < size)
        data = lines._take(twice)._with(lower=lower, upper=upper, counts=people.ravel())
        return data._replace(_layout=STATUS)

    @classmethod
    def from_scipy(
        cls,
        censored_data: Any,
        *,
        counts: ArrayLike | None = None,
        design: Design | None = None,
        covariates: Any = None,
    ) -> Intervals:
        """Take the values of a `scipy.stats.CensoredData`.

        It keeps no row order, so the rows are the uncensored values, then the left-, right- and
        interval-censored ones. `counts`, `design` and `covariates` must follow that order.

        Parameters
        ----------
        censored_data : scipy.stats.CensoredData
            The values.
        counts, design, covariates : optional
            As in `Intervals`.

        Returns
        -------
        Intervals
            A row for each value.

        Examples
        --------
        >>> import recallsurv as rs
        >>> from scipy.stats import CensoredData
        >>> rs.Intervals.from_scipy(CensoredData([4, 5], right=[9]))
        <Intervals: 3 rows; exact 2, right-censored 1>
        """
        from scipy.stats import CensoredData

        if not isinstance(censored_data, CensoredData):
            raise TypeError(f"expected a CensoredData, not {type(censored_data).__name__}")
        # SciPy has no public way to read the values back.
        exact, left = censored_data._uncensored, censored_data._left
        right, windows = censored_data._right, censored_data._interval
        lower = np.concatenate([exact, np.full(len(left), -np.inf), right, windows[:, 0]])
        upper = np.concatenate([exact, left, np.full(len(right), np.inf), windows[:, 1]])
        return cls(lower, upper, counts=counts, design=design, covariates=covariates)

    @property
    def lower(self) -> Floats:
        """The start of each window; -inf where it is open."""
        return self._rows.lower

    @property
    def upper(self) -> Floats:
        """The end of each window; inf where it is open."""
        return self._rows.upper

    def __repr__(self) -> str:
        no_start, no_end = np.isinf(self._rows.lower), np.isinf(self._rows.upper)
        exact = self._rows.lower == self._rows.upper
        kinds = {
            "exact": exact,
            "interval-censored": ~(exact | no_start | no_end),
            "left-censored": no_start & ~no_end,
            "right-censored": no_end & ~no_start,
            "unbounded": no_start & no_end,
        }
        counts = self.counts
        return self._repr({kind: int(counts[rows].sum()) for kind, rows in kinds.items()})


def status_windows(age: Floats, occurred: Any) -> tuple[Floats, Floats]:
    return np.where(occurred, -np.inf, age), np.where(occurred, age, np.inf)

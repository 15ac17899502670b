"""A survey as counts by age class."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base.columns import Bools, Floats, Ints, as_counts, as_finite, shared_index, shared_length
from ..._base.errors import DataError, plural, refuse
from ..._base.frozen import Frozen
from ..._base.limits import check_limit
from ..._base.report import number
from ..._data.labels import NONE, NOT_YET
from ..._data.sample import read_only
from ..._data.survey import Survey

MAX_CLASSES = 2_000  # the table of events is square
_SPACING_TOLERANCE = 1e-6  # in class widths
_EDGE_TOLERANCE = 1e-9  # in class widths: an age this near an edge is on it


class Interviews(NamedTuple):
    """For each row of a survey: its class, and the fraction of it lived by the interview."""

    classes: NDArray[np.intp]
    lived: Floats
    counts: Floats
    not_yet: Bools


class GroupedSurvey(Frozen):
    """A survey as a table of counts, in age classes of equal width.

    The functions of `grouped` estimate the mean age from it (Atwood and Taube 1976, Biometrics).
    The arguments can be read back under the same names, and `len(table)` is the number of classes.

    Parameters
    ----------
    ages : array_like
        The midpoints of the classes, increasing. A completed age of 12 has the midpoint 12.5.
    interviewed : array_like of int
        The people in each class. Give 0 for a class that only holds recalled events.
    not_yet : array_like of int
        Those among them who have not had the event.
    events : array_like of int, optional
        The recalled events by the class in which they happened, or a square table of them with a
        row for each class at interview and a column for each class at the event. Without them these
        are current-status data.

    Attributes
    ----------
    width : float
        The width of a class.

    Examples
    --------
    >>> import recallsurv as rs
    >>> not_yet, events = [50, 36, 12, 0], [0, 62, 36, 4]  # made up
    >>> table = rs.GroupedSurvey([11, 12, 13, 14], [50] * 4, not_yet, events)
    >>> len(table), table.width
    (4, 1.0)
    """

    ages: Floats
    width: float
    _interviewed: Floats
    _not_yet: Floats
    _events: Floats | None
    _interviews: Interviews | None = None
    _unplaced: DataError | None = None  # why the events of a Survey could not be grouped

    def __init__(
        self,
        ages: ArrayLike,
        interviewed: ArrayLike,
        not_yet: ArrayLike,
        events: ArrayLike | None = None,
    ) -> None:
        shared_index(
            {"ages": ages, "interviewed": interviewed, "not_yet": not_yet, "events": events}
        )
        midpoints = as_finite("ages", ages)
        asked, waiting = as_counts("interviewed", interviewed), as_counts("not_yet", not_yet)
        size = shared_length({"ages": midpoints, "interviewed": asked, "not_yet": waiting})
        check_limit(size, MAX_CLASSES, "classes", "ages")
        width = _width(midpoints)
        refuse(waiting > asked, "not_yet", "more than were interviewed", waiting)
        if not asked.any():
            raise DataError("every count is zero", "interviewed")
        self._set(
            ages=midpoints,
            width=width,
            _interviewed=asked,
            _not_yet=waiting,
            _events=None if events is None else _events(events, asked - waiting),
        )

    @classmethod
    def from_survey(
        cls, survey: Survey, width: float = 1.0, *, origin: float = 0.0, midpoints: bool = False
    ) -> GroupedSurvey:
        """Count the answers of a survey in age classes.

        An age on an edge belongs to the class above it, so the defaults give completed years. The
        exact interview ages are kept, for `grouped.mle` with `exact_ages=True`.

        An event has no class if it is forgotten, or if its window crosses an edge. One such answer
        leaves status data, and an estimator that needs the events then names the rows.

        Parameters
        ----------
        survey : Survey
            The answers, without a design or truncation.
        width : float, default 1.0
            The width of a class.
        origin : float, default 0.0
            The edges of the classes are `origin` plus multiples of `width`.
        midpoints : bool, default False
            Put a window that crosses an edge in the class of its midpoint.

        Returns
        -------
        GroupedSurvey
            The counts.

        Examples
        --------
        >>> import recallsurv as rs
        >>> survey = rs.datasets.example()  # simulated
        >>> rs.GroupedSurvey.from_survey(survey).ages[:3]
        array([7.5, 8.5, 9.5])
        """
        if not isinstance(survey, Survey):
            raise TypeError(f"survey must be a Survey, not {type(survey).__name__}")
        survey._refuse_truncation("GroupedSurvey.from_survey")
        if survey.design is not None:
            raise DataError(
                "the grouped estimators assume a simple random sample of each age class",
                "design",
                hint="Use fit_parametric or fit_npmle, or build the Survey without its design",
            )
        width = check_width(width)
        if not np.isfinite(origin):
            raise ValueError(f"origin must be finite, not {origin!r}")
        counts = survey.counts.astype(np.float64)
        counted = counts > 0
        with np.errstate(over="ignore"):
            age, lower, upper = (
                (times - origin) / width for times in (survey.age, survey.lower, survey.upper)
            )
        at_interview = np.floor(age + _EDGE_TOLERANCE)
        middle = np.floor((lower + upper) / 2 + _EDGE_TOLERANCE)
        crosses = (lower < middle - _EDGE_TOLERANCE) | (upper > middle + 1 + _EDGE_TOLERANCE)
        unplaced = _unplaced(survey._is(NONE) & counted, crosses & counted & (not midpoints))

        dated = survey._dated() & counted & (unplaced is None)
        first = min(at_interview[counted].min(), middle[dated].min(initial=np.inf))
        last = at_interview[counted].max()
        if not last < first + MAX_CLASSES:
            raise DataError(f"{width:g} makes more than {MAX_CLASSES:,} classes", "width")
        size = int(last - first) + 1
        interviews = Interviews(
            (at_interview[counted] - first).astype(np.intp),
            np.maximum(age - at_interview, 0)[counted],
            counts[counted],
            survey._is(NOT_YET)[counted],
        )
        cell = ((at_interview[dated] - first) * size + (middle[dated] - first)).astype(np.intp)
        table = np.bincount(cell, counts[dated], size * size).reshape(size, size)
        return cls(
            origin + width * (first + 0.5 + np.arange(size)),
            np.bincount(interviews.classes, interviews.counts, size),
            np.bincount(interviews.classes, interviews.counts * interviews.not_yet, size),
            table if unplaced is None else None,
        )._replace(_interviews=interviews, _unplaced=unplaced)

    @property
    def interviewed(self) -> Ints:
        """The people in each class."""
        return read_only(self._interviewed.astype(np.int64))

    @property
    def not_yet(self) -> Ints:
        """The people in each class who have not had the event."""
        return read_only(self._not_yet.astype(np.int64))

    @property
    def events(self) -> Ints | None:
        """The totals by class or the square table, as they were given; or None."""
        return None if self._events is None else read_only(self._events.astype(np.int64))

    def _recalled(self, purpose: str) -> Floats:
        if self._events is not None:
            return self._events
        why = self._unplaced
        if why is not None:
            cause = f"{purpose} needs the class of every event, but {why.cause}"
            raise DataError(cause, why.column, why.rows, hint=why.hint)
        raise DataError(
            f"{purpose} needs the recalled events, and these are status data",
            "events",
            hint="Pass events= to GroupedSurvey, or use probit or spearman_karber",
        )

    def _totals(self, purpose: str) -> Floats:
        """The events by the class in which they happened."""
        return np.atleast_2d(self._recalled(purpose)).sum(axis=0)

    def __len__(self) -> int:
        return len(self.ages)

    def __repr__(self) -> str:
        kind = "status only"
        if self._events is not None:
            kind = "events by class" + " and class at interview" * (self._events.ndim == 2)
        return (
            f"<GroupedSurvey: {len(self):,} classes of width {number(self.width)}, midpoints "
            f"{number(self.ages[0])} to {number(self.ages[-1])}; "
            f"{plural(int(self._interviewed.sum()), 'interview')}, "
            f"not_yet {int(self._not_yet.sum()):,}; {kind}>"
        )


def check_width(width: float) -> float:
    if not 0 < width < np.inf:
        raise ValueError(f"width must be positive and finite, not {width!r}")
    return float(width)


def sum_after(values: Floats) -> Floats:
    """For each class, the sum over the older classes."""
    return np.append(np.cumsum(values[:0:-1])[::-1], 0.0)


def _width(ages: Floats) -> float:
    if len(ages) < 2:
        raise DataError("at least two classes are needed", "ages")
    steps = np.diff(ages)
    refuse(np.append(False, steps <= 0), "ages", "not above the midpoint before it", ages)
    refuse(
        np.append(False, steps > steps.min() * (1 + _SPACING_TOLERANCE)),
        "ages",
        "the midpoints are not equally spaced",
        ages,
        hint="List a skipped class with 0 interviewed. For unequal classes use Intervals",
    )
    return float(steps.mean())


def _events(events: Any, occurred: Floats) -> Floats:
    size = len(occurred)
    try:
        shape = np.shape(events)
    except ValueError:
        raise DataError("the rows of the table have unequal lengths", "events") from None
    if len(shape) == 2:
        if shape != (size, size):
            raise DataError(f"the table must be {size} by {size}, not {shape}", "events")
        table = as_counts("events", np.asanyarray(events).ravel()).reshape(shape)
        refuse(
            np.triu(table, 1).sum(axis=1) > 0,
            "events",
            "an event is later than the interview",
            hint="Rows are the classes at interview, and columns the classes at the event",
        )
        found = table.sum(axis=1)
        refuse(found != occurred, "events", "the sum is not interviewed - not_yet", found)
        return table
    totals = as_counts("events", events)
    shared_length({"ages": occurred, "events": totals})
    if totals.sum() != occurred.sum():
        raise DataError(
            f"{totals.sum():,.0f} are recalled, but {occurred.sum():,.0f} people had the event",
            "events",
            hint="Everyone must give a class. With forgotten ages, fit a Survey instead",
        )
    refuse(
        totals + sum_after(totals) > occurred + sum_after(occurred),
        "events",
        "more events at this age or later than people old enough to report them",
        totals,
    )
    return totals


def _unplaced(forgotten: Bools, crosses: Bools) -> DataError | None:
    if forgotten.any():
        hint = "Use probit or spearman_karber, or fit the Survey itself"
        return DataError("the age is forgotten", "recall", np.flatnonzero(forgotten), hint=hint)
    if crosses.any():
        hint = "Pass midpoints=True to from_survey, or choose other classes"
        return DataError("the window crosses an edge", "upper", np.flatnonzero(crosses), hint=hint)
    return None

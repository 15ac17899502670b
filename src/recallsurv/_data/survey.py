"""Survey answers about a past event, and their three coarser views."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.arguments import count_workers
from .._base.columns import (
    Bools,
    Floats,
    as_column,
    as_finite,
    as_floats,
    shared_index,
    shared_length,
)
from .._base.errors import refuse
from .._base.precision import any_single, with_ties
from . import answers as _answers
from .codes import code_hint
from .design import Design
from .intervals import Intervals, status_windows
from .labels import EXACT, NONE, NOT_YET, NOT_YET_CODE, Codes, encode, near_miss, ordered, recode
from .rows import Rows
from .sample import Sample, read_only

_SURVEY_CODES = (777, 888, 997, 998, 999, 7777, 8888, 9997, 9998, 9999)


class Survey(Sample):
    """Answers to "has it happened, and when?", one for each person interviewed.

    People may answer "not yet", give the exact age, give only a window such as a month or a year,
    or have forgotten. A survey keeps the kind of each answer, so that a fit can allow for memory
    that fades. It cannot be changed once it is made, it can be pickled, and `len(survey)` is its
    number of rows. The arguments can be read back under the same names.

    For dates or whole years, use `from_dates`, `from_century_months` or `from_completed_years`. For
    a file, use `read_survey` or `read_dhs`.

    Parameters
    ----------
    age : array_like
        The age at interview, in any unit.
    recall : array_like of str
        The kind of answer: "not_yet", "exact", "none" (it happened, at some time up to `age`), or
        any other label for a partial answer, such as "month" or "year". Case and surrounding spaces
        do not matter.
    lower, upper : array_like, optional
        The ages between which a partial answer places the event: after `lower`, and no later than
        `upper`. The window is cut to the span from birth (0) to the interview. "exact" needs only
        `lower`. Both are ignored on "not_yet" and "none" rows.
    counts : array_like, optional
        How many people each row stands for; by default one.
    design : Design, optional
        The sampling weights, strata and clusters, if it is not a simple random sample.
    covariates : data frame, dict of columns or matrix, optional
        Other facts about each row, for formulas and groups.

    Raises
    ------
    DataError
        If an answer is impossible, such as an event after the interview. It names the rows.

    Examples
    --------
    >>> import recallsurv as rs
    >>> rs.Survey(
    ...     age=[10.5, 14.2, 16.0, 19.3],
    ...     recall=["not_yet", "exact", "year", "none"],
    ...     lower=[None, 12.4, 11.0, None],
    ...     upper=[None, None, 12.0, None],
    ... )
    <Survey: 4 rows; not_yet 1, exact 1, year 1, none 1>
    """

    _origin = 0.0

    def __init__(
        self,
        age: ArrayLike,
        recall: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        counts: ArrayLike | None = None,
        design: Design | None = None,
        covariates: Any = None,
    ) -> None:
        given = {"age": age, "recall": recall, "lower": lower, "upper": upper}
        times = {k: as_column(k, given[k]) for k in ("lower", "upper") if given[k] is not None}
        times["age"] = as_column("age", age)
        ages = as_finite("age", times["age"])
        refuse(ages < 0, "age", "negative age", ages, code=_answers.IMPOSSIBLE)
        codes, labels = encode(recall)
        low = None if lower is None else as_floats("lower", times["lower"])
        high = None if upper is None else as_floats("upper", times["upper"])
        size = shared_length({"age": ages, "recall": codes, "lower": low, "upper": high})
        if any_single(*times.values()):
            ages, low, high = with_ties(ages, low, high)
        low, high = (np.full(size, np.nan) if end is None else end for end in (low, high))
        start, end, sound = _core.answer_windows(
            _core.Rows({"lower": low, "upper": high, "age": ages, "label": codes}),
            labels.index(EXACT) if EXACT in labels else -1,
            labels.index(NONE) if NONE in labels else -1,
            count_workers(None),
        )
        self.__dict__["_labels"] = labels
        self._attach(Rows(start, end, ages, codes), given, counts, design, covariates)
        if not sound:
            self._refuse_windows(low, high)

    @classmethod
    def from_dates(
        cls,
        birth: Any,
        interview: Any,
        occurred: ArrayLike,
        year: Any = None,
        month: Any = None,
        day: Any = None,
        *,
        seasons: Mapping[Any, Any] | None = None,
        dayfirst: bool | None = None,
        counts: ArrayLike | None = None,
        design: Design | None = None,
        covariates: Any = None,
    ) -> Survey:
        """Make a survey from calendar dates. Its ages are in years of 365.25 days.

        Parameters
        ----------
        birth, interview : array_like
            Dates, as text, `date`, `datetime64`, or pandas, Polars or Arrow values. A date stands
            for the middle of its day.
        occurred : array_like of bool
            Whether the event has happened.
        year, month, day : array_like, optional
            What is recalled of the event's date. The parts that are missing set the label: "exact",
            "month", "year" or "none". Without `month` and `day`, `year` may hold whole and partial
            dates: "2009-03-14", "2009-03", "2009".
        seasons : dict, optional
            Codes in `month` that stand for a season, such as `{13: "winter"}`, or for a first and
            last month, such as `{"monsoon": (6, 9)}`. Their label is "season". Winter runs from the
            December before `year` to February.
        dayfirst : bool, optional
            Whether 03/04/2001 is 3 April. It is needed only if no row shows it.
        counts, design, covariates : optional
            As in `Survey`.

        Returns
        -------
        Survey
            A row for each person.

        Examples
        --------
        >>> import recallsurv as rs
        >>> rs.Survey.from_dates(
        ...     birth=["1996-05-02", "1995-11-20", "2000-01-15"],
        ...     interview=["2010-06-01"] * 3,
        ...     occurred=[True, True, False],
        ...     year=["2009-03-14", "2008", None],
        ... )
        <Survey: 3 rows; not_yet 1, exact 1, year 1>
        """
        given = {"birth": birth, "interview": interview, "occurred": occurred}
        given |= {"year": year, "month": month, "day": day}
        shared_index({**given, "counts": counts, "design": design, "covariates": covariates})
        answers = _answers.from_dates(given, seasons, dayfirst)
        return cls(*answers, counts=counts, design=design, covariates=covariates)

    @classmethod
    def from_century_months(
        cls,
        birth: ArrayLike,
        interview: ArrayLike,
        occurred: ArrayLike,
        year: Any = None,
        month: Any = None,
        *,
        seasons: Mapping[Any, Any] | None = None,
        base_year: int = 1900,
        counts: ArrayLike | None = None,
        design: Design | None = None,
        covariates: Any = None,
    ) -> Survey:
        """Make a survey whose births and interviews are dated in century months.

        A century month is 12 x (year - 1900) + month. DHS, MICS and NSFG record dates so. Each
        stands for the middle of its month.

        Parameters
        ----------
        birth, interview : array_like
            Century months.
        occurred : array_like of bool
            Whether the event has happened.
        year, month : array_like, optional
            The event's calendar year and month, as far as they are recalled.
        seasons : dict, optional
            Codes in `month` that stand for a season, as in `from_dates`.
        base_year : int, default 1900
            The year of month 1, which is 1300 in the Afghan calendar.
        counts, design, covariates : optional
            As in `Survey`.

        Returns
        -------
        Survey
            A row for each person, with ages in years.

        Examples
        --------
        >>> import recallsurv as rs
        >>> rs.Survey.from_century_months(
        ...     [1085, 1100], [1400, 1400], [True, True], year=[2010, 2012], month=[6, None]
        ... )
        <Survey: 2 rows; month 1, year 1>
        """
        given = {"birth": birth, "interview": interview, "occurred": occurred}
        given |= {"year": year, "month": month}
        shared_index({**given, "counts": counts, "design": design, "covariates": covariates})
        answers = _answers.from_century_months(given, seasons, base_year)
        return cls(*answers, counts=counts, design=design, covariates=covariates)

    @classmethod
    def from_completed_years(
        cls,
        age: ArrayLike,
        occurred: ArrayLike,
        event_age: Any = None,
        *,
        band: Any = None,
        bands: Mapping[Any, Any] | None = None,
        counts: ArrayLike | None = None,
        design: Design | None = None,
        covariates: Any = None,
    ) -> Survey:
        """Make a survey from ages at the last birthday, as NHANES records them.

        Parameters
        ----------
        age : array_like
            Completed years at interview. Someone of 14 is between 14 and 15, and is shown as 14.5.
        occurred : array_like of bool
            Whether the event has happened.
        event_age : array_like, optional
            Completed years at the event. An answer of 12 is the window from 12 to 13, with the
            label "year". A missing value is "none".
        band : array_like, optional
            Codes for ranges of age, used where `event_age` is missing. Their label is "band".
            Without this column, the codes are looked for in `event_age`.
        bands : dict, optional
            The youngest and oldest completed age of each code, such as
            `{2: (10, 12), 4: (16, None)}`.
        counts, design, covariates : optional
            As in `Survey`.

        Returns
        -------
        Survey
            A row for each person.

        Examples
        --------
        >>> import recallsurv as rs
        >>> rs.Survey.from_completed_years([11, 15, 40], [False, True, True], [None, 12, None])
        <Survey: 3 rows; not_yet 1, year 1, none 1>
        """
        given = {"age": age, "occurred": occurred, "event_age": event_age, "band": band}
        shared_index({**given, "counts": counts, "design": design, "covariates": covariates})
        answers = _answers.with_event_ages(_answers.middle_of_year(age), given, bands)
        survey = cls(*answers, counts=counts, design=design, covariates=covariates)
        return survey._with(age_width=np.ones(len(survey)))

    @property
    def age(self) -> Floats:
        """The age of each row at interview."""
        return self._rows.age  # type: ignore[return-value]

    @property
    def _codes(self) -> Codes:
        return self._rows.label  # type: ignore[return-value]

    def _refuse_windows(self, lower: Floats, upper: Floats) -> None:
        """Name the fault that the kernel met, if it is one."""
        exact = self._is(EXACT)
        partial = self._dated() & ~exact
        refuse(exact & np.isnan(lower), "lower", "an exact answer has no time")
        refuse(
            exact & (upper != lower) & ~np.isnan(upper),
            "upper",
            "differs from lower on an exact answer",
            upper,
            hint='Give an answer with a window another label, such as "month"',
        )
        no_window = partial & (np.isnan(lower) | np.isnan(upper) | (lower == upper))
        if no_window.any():
            meant = near_miss(self.recall[no_window.argmax()])
            refuse(
                no_window,
                "recall",
                "a partial answer needs a window (lower < upper) and has none",
                self.recall,
                hint=f"Did you mean {meant!r}?"
                if meant
                else 'Only "not_yet", "exact" and "none" need no window',
                code="no_window",
            )
        refuse(partial & (lower > upper), "lower", "greater than upper", lower)
        hint = f"Check that both are in the same unit. {code_hint()}"
        late = (exact & (lower > self.age)) | (partial & (lower >= self.age))
        refuse(late, "lower", "the event is after the interview", lower, hint=hint)
        early = (exact & (lower < 0)) | (partial & ((upper <= 0) | (self.age == 0)))
        refuse(early, "lower", "the event is before birth", lower, hint=hint)
        coded = partial & np.isin(upper, _SURVEY_CODES) & (upper > 4 * self.age)
        hint = f"{hint}. An open end is inf"
        refuse(coded, "upper", "looks like a survey code, not an age", upper, hint=hint)

    def _code(self, label: str) -> int:
        """The code of `label`, or -1 if no row has it."""
        if label == NOT_YET:
            return NOT_YET_CODE
        return self._labels.index(label) if label in self._labels else -1

    def _is(self, label: str) -> Bools:
        code = self._code(label)
        return self._codes == code if code >= 0 else np.zeros(len(self.age), dtype=bool)

    def _dated(self) -> Bools:
        return ~(self._is(NOT_YET) | self._is(NONE))

    def _totals(self, weights: Floats | None, workers: int = 1) -> dict[str, float]:
        """The weight of each kind of answer that has any, "not_yet" first."""
        totals = _core.label_totals(self._codes, weights, workers)
        by_label = {k: float(totals[self._code(k)]) for k in (NOT_YET, *self._labels)}
        return {label: total for label, total in by_label.items() if total > 0}

    def _kernel_rows(self, labels: tuple[str, ...] = ()) -> _core.Rows:
        if labels == self._labels:
            return self._rows.kernel()
        return self._rows._replace(label=recode(self._codes, self._labels, labels)).kernel()

    @property
    def recall(self) -> NDArray[np.str_]:
        """The label of each row, cleaned."""
        names = [*self._labels, *[NOT_YET] * (NOT_YET_CODE + 1 - len(self._labels))]
        return read_only(np.array(names).take(self._codes))

    @property
    def lower(self) -> Floats:
        """The start of each window; NaN on "not_yet" and "none" rows."""
        return read_only(np.where(self._dated(), self._rows.lower, np.nan))

    @property
    def upper(self) -> Floats:
        """The end of each window, cut at the interview; NaN on "not_yet" and "none" rows."""
        return read_only(np.where(self._dated(), self._rows.upper, np.nan))

    def as_binary(self) -> Survey:
        """Treat every partial answer as forgotten, so that a date is either exact or unknown.

        Returns
        -------
        Survey
            The same people, with the labels "not_yet", "exact" and "none" only.

        Examples
        --------
        >>> import recallsurv as rs
        >>> survey = rs.datasets.example()  # simulated
        >>> survey.as_binary()
        <Survey: 2,195 rows; not_yet 685, exact 382, none 1,128>
        """
        merged = [label if label == EXACT else NONE for label in self._labels]
        partial = self._dated() & ~self._is(EXACT)
        return self._with(
            label=recode(self._codes, merged, ordered(merged)),
            lower=np.where(partial, -np.inf, self._rows.lower),
            upper=np.where(partial, self.age, self._rows.upper),
        )._replace(_labels=ordered(merged))

    def as_intervals(self) -> Intervals:
        """Keep each answer's window, and drop its kind.

        This is how ordinary methods for interval-censored data see a survey. They are biased if
        memory fades, which `recall_fading_test` checks.

        Returns
        -------
        Intervals
            A window for each person.

        Examples
        --------
        >>> import recallsurv as rs
        >>> survey = rs.datasets.example()  # simulated
        >>> print(round(rs.fit_npmle(survey.as_intervals()).median(), 1))
        11.8
        """
        return self._view(self._rows.lower, self._rows.upper)

    def as_status(self) -> Intervals:
        """Keep only whether the event had happened by the interview.

        Such current-status data need no memory at all, but give wider confidence intervals.

        Returns
        -------
        Intervals
            For each person, the time either before or after the interview.

        Examples
        --------
        >>> import recallsurv as rs
        >>> survey = rs.datasets.example()  # simulated
        >>> survey.as_status()
        <Intervals: 2,195 rows; left-censored 1,510, right-censored 685>
        """
        return self._view(*status_windows(self.age, ~self._is(NOT_YET)))

    def _view(self, lower: Floats, upper: Floats) -> Intervals:
        rows = self._rows._replace(lower=lower, upper=upper, label=None)
        return Intervals._make(
            _rows=rows, _origin=self._origin, _unit=self._unit, _notes=self._notes
        )

    def __repr__(self) -> str:
        return self._repr({k: int(total) for k, total in self._totals(self._rows.counts).items()})

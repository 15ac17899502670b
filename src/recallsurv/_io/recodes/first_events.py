"""First union, first birth and first sex, from a file with a row for each woman or man."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import refuse
from ..._data import answers
from ..._data.calendar import BAND, DAYS_A_YEAR, MONTH, UNDATED, YEAR, Periods
from .labels import BIRTH_FLAGS
from .recode import NO_DATE, Recode

# What a date's flag says was reported. The rest, 7 and 8, are a month alone and nothing.
_MONTH_GIVEN, _YEAR_GIVEN, _AGE_GIVEN, _NOTHING = (0, 1, 2), (3, 5), (4, 6), 8
_NO_AGE, _AT_UNION, _UNKNOWN_AGE = 95, 96, (97, 98)  # 99 is no answer at all
_MONTH_DAYS = DAYS_A_YEAR / 12  # all months alike, so that any calendar will do

# The codes of each variable that say that the event has happened, and whether 0 says it has not.
_HAPPENED = {
    "v501": (1, 5, True),
    "v502": (1, 2, True),
    "v509": (1, NO_DATE - 1, False),
    "v511": (1, _NO_AGE - 1, False),
    "v201": (1, _NO_AGE - 1, True),
    "v211": (1, NO_DATE - 1, False),
    "v212": (1, _NO_AGE - 1, False),
    "v531": (1, _AT_UNION, True),
    "v525": (1, _AT_UNION, True),
    "v536": (1, 3, True),
}
UNION, BIRTH = ("v509", "v501", "v502", "v511"), ("v211", "v201", "v212")

Read = tuple[answers.Answers, Bools]  # for every row, and the rows to keep
Said = Mapping[str, tuple[Bools, Bools]]  # where each variable says "yes", and where "no"


def said_by(recode: Recode, variables: tuple[str, ...]) -> Said:
    said = {}
    for variable in filter(recode.__contains__, variables):
        codes, (first, last, can_deny) = recode[variable], _HAPPENED[variable]
        said[variable] = (codes >= first) & (codes <= last), (codes == 0) & can_deny
    return said


def any_of(recode: Recode, said: Said) -> tuple[Bools, Bools]:
    yes, no = np.zeros((2, len(recode)), dtype=bool)
    for own_yes, own_no in said.values():
        yes, no = yes | own_yes, no | own_no
    return yes, no


def _status(
    recode: Recode, variable: str, said: Said, undated: Bools, empty_is_no: bool
) -> tuple[Bools, Bools]:
    """Who has had the event, and of whom that is known, by all the variables that say so.

    Where all are silent, a code for an unknown time (`undated`) says yes, and an empty cell may
    say no. Neither contradicts anything, since such codes get written into empty cells.
    """
    yes, no = any_of(recode, said)
    unreported = yes & no
    for one, other in itertools.combinations(said, 2) if unreported.any() else ():
        rows = unreported & ((said[one][0] & said[other][1]) | (said[one][1] & said[other][0]))
        cause = "on whether the event has happened"
        recode.contradiction(rows, one, other, cause, "These rows are left out")
        unreported = unreported & ~rows
    # If some variable has an answer for "no", a row without any answer was not asked.
    silent = ~(yes | no | undated) & (no.any() or not empty_is_no)
    cause = "it is not known whether the event has happened"
    if silent.all():
        refuse(silent, variable, cause)
    recode.doubt(silent, variable, f"left out, as {cause}")
    return (yes | undated) & ~no, ~(silent | (yes & no))


def _years(months: Floats) -> Floats:
    """Completed years. On floats, `//` takes several times as long."""
    return np.floor(months / 12)


def _check_age(recode: Recode, variable: str, date: str) -> None:
    """A completed age repeats what the dates say, to within the days that they lack."""
    if variable in recode:
        age, by_dates = recode[variable], _years(recode.months(date) - recode["v011"])
        apart = (age > 0) & (age < _NO_AGE) & (np.abs(age - by_dates) > 1)
        cause = f"is not the age that {recode.name(date)} and {recode.name('v011')} give"
        recode.doubt(apart, variable, cause, "The dates are used")


def _answers(recode: Recode, occurred: Bools, event: Periods, age: Floats) -> answers.Answers:
    """`age` is the completed age at the event, for the rows that are not dated."""
    born, asked = recode.required_months("v011"), recode.required_months("v008")
    _check_age(recode, "v012", "v008")
    birth, interview = (_periods(month - 1, month, MONTH) for month in (born, asked))
    shown = {"interview": asked, "event_age": np.where(occurred, age, np.nan)}
    found = answers.from_periods(birth, interview, occurred, event, shown)
    by_age = occurred & ((event.kind == BAND) | ((event.kind == UNDATED) & ~np.isnan(age)))
    return found._replace(recall=found.recall.replaced(by_age, "age"))


def _periods(start: Floats, end: Floats, kind: Any) -> Periods:
    """From times in months, in which century month m runs from m - 1 to m."""
    kinds = np.where(np.isnan(start), np.uint8(UNDATED), np.asarray(kind, np.uint8))
    return Periods(start * _MONTH_DAYS, end * _MONTH_DAYS, kinds)


def _flags(variable: str, flags: Floats, dated: Bools, imputed: bool) -> Floats:
    if imputed:
        return np.where(dated, 1, _NOTHING)
    refuse(
        dated & ~np.isin(flags, range(_NOTHING + 1)),
        variable,
        "no flag says whether the date was reported or imputed",
        hint="Include the flags, or pass imputed=True to take every date as reported",
        code="dhs",
    )
    return np.where(dated, flags, _NOTHING)


def _reported(month: Floats, flags: Floats, start: Any = np.nan) -> Periods:
    """The month or year that was given; else, where an age was, the twelve months from `start`."""
    kinds = [np.isin(flags, given) for given in (_MONTH_GIVEN, _YEAR_GIVEN, _AGE_GIVEN)]
    start = np.select(kinds, [month - 1, 12 * _years(month - 1), start], np.nan)
    return _periods(start, start + np.where(kinds[0], 1, 12), np.select(kinds, [MONTH, YEAR, BAND]))


def _union_date(recode: Recode, rows: Bools, imputed: bool) -> tuple[Periods, Floats]:
    month, variable = recode.months("v509"), "v510"
    if variable not in recode.fields and recode.men:
        variable = "mv510"
    flags = _flags(variable, recode["v510"], rows & ~np.isnan(month), imputed)
    age = np.where(np.isin(flags, _AGE_GIVEN), _years(month - recode["v011"]), np.nan)  # v511
    return _reported(month, flags), age


def _completed_age(recode: Recode, variable: str) -> Floats:
    age = recode[variable]
    late = (age < _NO_AGE) & (age > _years(recode["v008"] - recode["v011"]))
    cause = "by putting the event after the interview"
    recode.contradiction(late, variable, "v011", cause, "These ages are taken as unknown")
    return np.where((age > 0) & (age < _NO_AGE) & ~late, age, np.nan)


def first_union(recode: Recode, imputed: bool) -> Read:
    said, undated = said_by(recode, UNION), recode["v509"] >= NO_DATE
    occurred, keep = _status(recode, "v509", said, undated, empty_is_no=True)
    found = _answers(recode, occurred, *_union_date(recode, occurred, imputed))
    _check_age(recode, "v511", "v509")
    return found, keep


def first_birth(recode: Recode, imputed: bool) -> Read:
    said, nothing = said_by(recode, BIRTH), np.full(len(recode), np.nan)
    if "v211" not in recode.fields:  # men give only their age
        occurred, keep = _status(recode, "v212", said, recode["v212"] >= _NO_AGE, empty_is_no=True)
        event = _periods(nothing, nothing, UNDATED)
        return _answers(recode, occurred, event, _completed_age(recode, "v212")), keep
    occurred, keep = _status(recode, "v211", said, recode["v211"] >= NO_DATE, empty_is_no=True)
    month, births, flags = recode.months("v211"), recode["v201"], recode["b10_first"]
    for number, variable in enumerate(BIRTH_FLAGS, 1):
        if variable in recode and "b10_first" not in recode:
            flags = np.where(births == number, recode[variable], flags)
    flags = np.where(np.isnan(flags) & (births > len(BIRTH_FLAGS)), _NOTHING, flags)
    flags = _flags(
        "b10 of the first birth (with v201)", flags, occurred & ~np.isnan(month), imputed
    )
    # The age in a birth's flag is the child's at the interview.
    asked = recode["v008"]
    event = _reported(month, flags, asked - 0.5 - 12 * (_years(asked - month) + 1))
    found = _answers(recode, occurred, event, nothing)
    _check_age(recode, "v212", "v211")
    return found, keep


def first_sex(recode: Recode, imputed: bool) -> Read:
    said = said_by(recode, ("v531", "v525", "v536"))
    undated = np.isin(recode["v531"], _UNKNOWN_AGE) | np.isin(recode["v525"], _UNKNOWN_AGE)
    # A birth can only contradict. To keep the mothers among those who were not asked, and not the
    # others, would select on the event.
    asked = np.any([*any_of(recode, said), undated], axis=0)
    births = {k: (yes & asked, no & False) for k, (yes, no) in said_by(recode, BIRTH).items()}
    occurred, keep = _status(recode, "v531", {**said, **births}, undated, empty_is_no=False)
    age = _completed_age(recode, "v531")
    # "At first union" was given that union's age, which is only as good as the union's date.
    at_union = occurred & (recode["v525"] == _AT_UNION)
    at_union &= age == _years(recode["v509"] - recode["v011"])
    event, union_age = _union_date(recode, at_union, imputed)
    by_age = ~at_union | (event.kind == MONTH) | ~np.isnan(union_age)
    start = np.where(by_age, np.nan, event.start / _MONTH_DAYS)
    event = _periods(start, event.end / _MONTH_DAYS, YEAR)
    return _answers(recode, occurred, event, np.where(by_age, age, np.nan)), keep

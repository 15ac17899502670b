"""Women's recode files of the Demographic and Health Surveys.

The variables and their codes are those of the DHS Standard Recode Manual.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arguments import one_of
from .._base.columns import Bools, Floats
from .._base.errors import DataError, DataWarning, doubt, refuse, sentences, warned
from .._data import answers
from .._data.calendar import BAND, DAYS_A_YEAR, MONTH, UNDATED, YEAR, Periods
from .._data.codes import Key
from .._data.sample import EVER_MARRIED
from .._data.survey import Survey
from .reading.assemble import Extras
from .reading.fields import Field
from .reading.formats import open_table
from .reading.header import IfPresent, Standard, Unwanted, same_name
from .reading.messages import in_own_terms
from .reading.read import fields_of
from .reading.table import Table

_BIRTHS = 20  # the birth history's length; it runs from the last birth to the first
_BIRTH_FLAGS = [f"b10_{k:02}" for k in range(1, _BIRTHS + 1)]
# For each event, the variable that it needs and those that it uses if they are there.
_EVENTS = {
    "first_union": ("v509", ["v510"]),
    "first_birth": ("v211", ["v201", "b10_first", *_BIRTH_FLAGS]),
    "first_sex": ("v531", ["v525", "v532", "v509", "v510", "v211", "v536"]),
}
_ALWAYS = ["v008", "v011", "v005"]
_OFTEN = ["v021", "v001", "v022", "v023", "v020", "v501", "awfactt"]
_BIRTH_INDEX = Unwanted(
    "bidx", "the file has a row for each birth", "Use the women's file, named IR"
)
# All-women factors are worked out by age, so they hold within groups of a woman's age or birth.
_OF_AGE = ["v010", "v011", "v012", "v013"]

# What a date's flag says was reported. The rest, 7 and 8, are a month alone and nothing.
_MONTH_GIVEN, _YEAR_GIVEN, _AGE_GIVEN, _NOTHING = (0, 1, 2), (3, 5), (4, 6), 8
_NO_DATE = 9990  # from here up, a century month is a code
_NO_AGE, _AT_UNION = 95, 96
_MONTH_DAYS = DAYS_A_YEAR / 12  # all months alike, so that any calendar will do

# The codes behind the labels of a frame that has been read with them.
_UNKNOWN = {r"inconsistent": 97, r"don.?t know|dk": 98, r"missing": 99}
_DATE_WORDS = {pattern: 9900 + code for pattern, code in _UNKNOWN.items()}
_AGE_WORDS = {r"(not|never) had": 0, r"at first (union|marriage)": _AT_UNION, **_UNKNOWN}
_FLAG_WORDS = {
    r"month, year,? and day": 0,
    r"month (and|&) year": 1,
    r"month (and|&) age": 2,
    r".*ignored": 4,
    r"y(ear)? (and|&) age": 3,
    r"year": 5,
    r"age": 6,
    r"month": 7,
    r"none": _NOTHING,
}
_WORDS: dict[str, Mapping[str, float]] = {
    **dict.fromkeys(("v509", "v211"), _DATE_WORDS),
    **dict.fromkeys(("v531", "v525"), _AGE_WORDS),
    **dict.fromkeys(("v510", "b10_first", *_BIRTH_FLAGS), _FLAG_WORDS),
    "v020": {r"all": 0, r"ever": 1},
    "v501": {r"never": 0, r"missing": 9, r"": 1},
    "v532": {r"no flag": 0, r"": 1},
    "v536": {r"never": 0, r"missing": 9, r"": 1},
}


def read_dhs(
    source: Any,
    event: str,
    *,
    covariates: str | Sequence[str] | None = None,
    imputed: bool = False,
    columns: Mapping[str, str] | None = None,
    lonely_psu: str = "error",
) -> Survey:
    """Read the age at a first event from a women's file of the Demographic and Health Surveys.

    Only what a woman reported is used: the label of a row is "month", "year" (a calendar year),
    "age" (a completed age) or "none". Ages are in years of twelve months, in any calendar. In a
    sample of ever-married women, each also stands for the never-married women that her all-women
    factor adds, who become "not_yet" rows after all the others. Without the factors there is a
    warning, and every fit of the survey has the note "ever_married".

    Parameters
    ----------
    source : path or data frame
        The individual recode (IR) file, the zip archive that holds it, or a data frame with or
        without value labels. Files need the `io` extra.
    event : {"first_union", "first_birth", "first_sex"}
        The event to read.
    covariates : str or list of str, optional
        Other columns to keep, such as `["v025", "v106"]`.
    imputed : bool, default False
        Whether to take the dates that DHS imputed as reported, as its own tables do.
    columns : dict, optional
        Other names for the standard variables, such as `{"awfactt": "awfactu"}`.
    lonely_psu : {"error", "adjust", "certainty"}, default "error"
        What to do with a stratum that has one cluster, as in `Design`.

    Returns
    -------
    Survey
        With its design: weights `v005`, strata `v022` and clusters `v021`.

    Examples
    --------
    >>> import recallsurv as rs
    >>> women = {"v008": [1400] * 3, "v011": [1000, 1100, 1200], "v005": [10**6] * 3}  # made up
    >>> women |= {"v021": [1, 2, 3], "v509": [1230, 1320, None], "v510": [1, 6, None]}
    >>> rs.read_dhs(women, "first_union")
    <Survey: 3 rows; not_yet 1, month 1, age 1; weighted, 3 clusters>
    """
    needed, optional = _EVENTS[one_of("event", event, _EVENTS)]
    names: dict[str, str] = {k: Standard(k) for k in (*_ALWAYS, needed)}
    names |= {k: IfPresent(k) for k in (*optional, *_OFTEN)}
    for variable, name in (columns or {}).items():
        names[one_of("a key of columns", str(variable).lower(), names)] = str(name)
    kept = [covariates] if isinstance(covariates, str) else list(covariates or ())
    # A name that is wanted twice keeps its first form, so those that must be there come first.
    wanted = sorted([*names.values(), *kept], key=lambda name: isinstance(name, IfPresent))
    try:
        table = open_table(source, list(dict.fromkeys([_BIRTH_INDEX, *wanted])), None, None)
    except DataError as error:
        if error.code != "no_column" or names.get(error.column or "") != error.column:
            raise
        advice = f'Add it to your extract, or give its name in columns={{"{error.column}": ...}}'
        raise error._but(hint=sentences(advice, error.hint)) from None
    recode = _Recode(table, names, imputed)
    design = {"weights": "v005", "strata": recode.first_of("v022", "v023")}
    design["psu"] = recode.first_of("v021", "v001")
    if design["psu"] is None:
        raise DataError("there is no such column, and the design needs it", "v021")
    roles = [(role, names[k]) for role, k in design.items() if k is not None]
    fields = fields_of(table, [*roles, *(("covariates", name) for name in kept)], None)
    try:
        found, keep = _READERS[event](recode)
        nobody = np.zeros(len(table), dtype=bool)
        extras = Extras(fields, ~keep, nobody, {"lonely_psu": lonely_psu}).of(keep)
        survey = Survey(*(column[keep] for column in found), **extras)
        survey = survey._with(file_row=np.flatnonzero(keep) + table.first_row)
        ages = [*_OF_AGE, names["v011"]]
        grouped = not all(any(same_name(name, age) for age in ages) for name in kept)
        return _with_all_women(survey, recode, keep, grouped)
    except DataError as error:
        known = {"birth": "v011", "interview": "v008", "year": needed, "event_age": needed}
        error = error._but(column=known.get(error.column or "", error.column))
        if error.column in recode.fields:  # a hint about read_survey's options would not apply
            error = error._but(hint=error.hint if error.code == "dhs" else None)
        raise in_own_terms(error, [*fields, *recode.fields.values()], table) from None


class _Recode:
    """The standard variables that a table has, as their numeric codes."""

    def __init__(self, table: Table, names: Mapping[str, str], imputed: bool) -> None:
        self.table, self.imputed = table, imputed
        self.fields = {
            k: Field(k, name, table[name][0]) for k, name in names.items() if table[name]
        }

    def __contains__(self, variable: str) -> bool:
        return variable in self.fields and not self.fields[variable].cells.blank.all()

    def first_of(self, *variables: str) -> str | None:
        return next((variable for variable in variables if variable in self), None)

    def __getitem__(self, variable: str) -> Floats:
        """NaN where it is empty or absent. Codes that the file declares missing are kept."""
        if variable not in self.fields:
            return np.full(len(self.table), np.nan)
        cells = self.fields[variable].cells
        numbers, worded = cells.raw_numbers(), cells.wordy()
        if not worded.any():
            return numbers
        keys = cells.codes(~worded)
        codes = keys.spread([_code(word, _WORDS.get(variable, {})) for word in keys.distinct])
        refuse(worded & np.isnan(codes), variable, "not a code or a label of the standard recode")
        return np.where(worded, codes, numbers)

    def flags(self, variable: str, flags: Floats, dated: Bools) -> Floats:
        if self.imputed:
            return np.where(dated, 1, _NOTHING)
        refuse(
            dated & ~np.isin(flags, range(_NOTHING + 1)),
            variable,
            "no flag says whether the date was reported or imputed",
            hint="Include the flags, or pass imputed=True to take every date as reported",
            code="dhs",
        )
        return np.where(dated, flags, _NOTHING)

    def answers(self, occurred: Bools, event: Periods, age: Floats) -> answers.Answers:
        """`age` is the completed age at the event, for the rows that are not dated."""
        ends = {name: self[name] for name in ("v011", "v008")}
        for name, months in ends.items():
            refuse(~((months > 0) & (months < _NO_DATE)), name, "not a century month")
        shown = {"interview": ends["v008"], "event_age": age}
        birth, interview = (_periods(m - 1, m, MONTH) for m in ends.values())
        found = answers.from_periods(birth, interview, occurred, event, shown)
        by_age = occurred & ((event.kind == BAND) | ((event.kind == UNDATED) & ~np.isnan(age)))
        return found._replace(recall=np.where(by_age, "age", found.recall))


def _code(word: Key | None, codes: Mapping[str, float]) -> float:
    text = re.sub(r"^\W*\d+\W+", "", word) if isinstance(word, str) else None
    found = (v for pattern, v in codes.items() if text is not None and re.match(pattern, text))
    return float(next(found, np.nan))


def _periods(start: Floats, end: Floats, kind: Any) -> Periods:
    """From times in months, in which century month m runs from m - 1 to m."""
    kinds = np.where(np.isnan(start), UNDATED, kind).astype(np.uint8)
    return Periods(start * _MONTH_DAYS, end * _MONTH_DAYS, kinds)


def _reported(month: Floats, flags: Floats, start: Any = np.nan) -> Periods:
    """The month or year that was given; else, where an age was, the twelve months from `start`."""
    kinds = [np.isin(flags, given) for given in (_MONTH_GIVEN, _YEAR_GIVEN, _AGE_GIVEN)]
    start = np.select(kinds, [month - 1, (month - 1) // 12 * 12, start], np.nan)
    return _periods(start, start + np.where(kinds[0], 1, 12), np.select(kinds, [MONTH, YEAR, BAND]))


def _union_date(recode: _Recode, rows: Bools) -> tuple[Periods, Floats]:
    month = recode["v509"]
    flags = recode.flags("v510", recode["v510"], rows & (month < _NO_DATE))
    age = np.where(np.isin(flags, _AGE_GIVEN), (month - recode["v011"]) // 12, np.nan)  # v511
    return _reported(month, flags), age


def _first_union(recode: _Recode) -> tuple[answers.Answers, Bools]:
    occurred = ~np.isnan(recode["v509"]) | np.isin(recode["v501"], range(1, 6))
    return recode.answers(occurred, *_union_date(recode, occurred)), np.ones_like(occurred)


def _first_birth(recode: _Recode) -> tuple[answers.Answers, Bools]:
    month, births, flags = recode["v211"], recode["v201"], recode["b10_first"]
    occurred = ~np.isnan(month) | (births > 0)
    for number, variable in enumerate(_BIRTH_FLAGS, 1):
        if variable in recode and "b10_first" not in recode:
            flags = np.where(births == number, recode[variable], flags)
    flags = np.where(np.isnan(flags) & (births > _BIRTHS), _NOTHING, flags)
    flags = recode.flags("b10 of the first birth (with v201)", flags, month < _NO_DATE)
    # The age in a birth's flag is the child's at the interview.
    asked = recode["v008"]
    event = _reported(month, flags, asked - 0.5 - 12 * ((asked - month) // 12 + 1))
    return recode.answers(occurred, event, np.full(len(month), np.nan)), np.ones_like(occurred)


def _first_sex(recode: _Recode) -> tuple[answers.Answers, Bools]:
    coded = recode["v531"]
    silent = np.isnan(coded)
    occurred = (coded > 0) | (
        silent & (~np.isnan(recode["v211"]) | np.isin(recode["v536"], (1, 2, 3)))
    )
    age = np.where((coded > 0) & (coded < _NO_AGE), coded, np.nan)
    # "At first union" was given that union's age, which is only as good as the union's date.
    at_union = (recode["v525"] == _AT_UNION) & (age == (recode["v509"] - recode["v011"]) // 12)
    event, union_age = _union_date(recode, at_union)
    by_age = ~at_union | (event.kind == MONTH) | ~np.isnan(union_age)
    event = _periods(
        np.where(by_age, np.nan, event.start / _MONTH_DAYS), event.end / _MONTH_DAYS, YEAR
    )
    keep = ~silent | occurred | (recode["v536"] == 0)
    if not keep.all():
        rows = np.flatnonzero(~keep) + recode.table.first_row
        doubt("left out, as it is not known whether the event has happened", "v531", rows)
    return recode.answers(occurred, event, np.where(by_age, age, np.nan)), keep


_READERS: dict[str, Callable[[_Recode], tuple[answers.Answers, Bools]]] = {
    "first_union": _first_union,
    "first_birth": _first_birth,
    "first_sex": _first_sex,
}


def _with_all_women(survey: Survey, recode: _Recode, keep: Bools, grouped: bool) -> Survey:
    """As in the Guide to DHS Statistics, women who never married have had none of the events."""
    if "awfactt" not in recode:
        union = "v509" in recode and not np.isnan(recode["v509"]).any()
        status = "v501" in recode and not (recode["v501"] == 0).any()
        if (recode["v020"] == 1).any() if "v020" in recode else union or status:
            message = (
                "In this file every woman has been married and there are no all-women factors, so "
                "the ages are too young for all women. Include awfactt; or use "
                ".truncated(upper=survey.age) for the age at first union of those who ever marry."
            )
            return survey._replace(_notes=(warned(message, EVER_MARRIED, DataWarning),))
        return survey
    factor = recode["awfactt"]
    refuse(~(factor >= 100), "awfactt", "not an all-women factor, which is 100 or more")
    extra = np.flatnonzero(factor[keep] > 100)
    if not len(extra):
        return survey
    if grouped and recode.fields["awfactt"].name == "awfactt":
        doubt(
            "holds for all women together, not for groups of them",
            "awfactt",
            hint='Choose the factor of your covariate, as in columns={"awfactt": "awfactu"} for '
            "residence; awfactr is for region, awfacte for education and awfactw for wealth",
        )
    both = survey._take(np.concatenate([np.arange(len(survey)), extra]))
    added, design = np.arange(len(both)) >= len(survey), both.design
    assert design is not None and design.weights is not None
    share = np.concatenate([np.ones(len(survey)), factor[keep][extra] / 100 - 1])
    whole = Survey(both.age, np.where(added, "not_yet", both.recall), both.lower, both.upper)
    rows = {name: getattr(whole._rows, name) for name in ("lower", "upper", "label")}
    return both._with(**rows, design=design._replace(weights=design.weights * share))

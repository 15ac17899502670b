"""Recode files of the Demographic and Health Surveys."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arguments import one_of
from .._base.errors import DataError, Note, sentences
from .._data.covariates import Covariates
from .._data.pool import pool
from .._data.survey import Survey
from .reading.assemble import Extras
from .reading.formats import open_table
from .reading.header import IfPresent, Standard, Unwanted, same_name
from .reading.messages import in_own_terms
from .reading.read import fields_of
from .reading.table import Table
from .recodes import coverage, design, first_events, postpartum
from .recodes.labels import BIRTH_FLAGS
from .recodes.recode import Recode

_FIRST = {
    "first_union": first_events.first_union,
    "first_birth": first_events.first_birth,
    "first_sex": first_events.first_sex,
}
_POSTPARTUM = {"weaning": postpartum.weaning, "amenorrhoea": postpartum.amenorrhoea}
_OF_RESPONDENTS = ["v012", "v020", "v201", "v211", "v501", "v502", "v509", "awfactt"]
# For each event, the variables that it needs and those that it uses if they are there.
_VARIABLES = {
    "first_union": (["v011", "v509"], [*_OF_RESPONDENTS, "v510", "v511"]),
    "first_birth": (["v011", "v211"], [*_OF_RESPONDENTS, "v212", "b10_first", *BIRTH_FLAGS]),
    "first_sex": (["v011", "v531"], [*_OF_RESPONDENTS, "v510", "v525", "v532", "v536"]),
    "weaning": (["bidx", "b3", "m4"], [*postpartum.MOTHER, "b0", "b19", "b5", "b9"]),
    "amenorrhoea": (["bidx", "b3", "m6"], [*postpartum.MOTHER, "b0", "b19", "v213", "v405"]),
}
_BIRTH_INDEX = Unwanted(
    "bidx", "the file has a row for each birth", "Use the women's file, named IR"
)
# All-women factors are worked out by survey and age, so they hold within groups of these.
_OF_AGE = ["v000", "v010", "v011", "v012", "v013"]


def read_dhs(
    source: Any,
    event: str,
    *,
    covariates: str | Sequence[str] | None = None,
    imputed: bool = False,
    columns: Mapping[str, str | None] | None = None,
    lonely_psu: str = "error",
    strata: str | Sequence[str] | None = None,
    psu: str | Sequence[str] | None = None,
    durations: bool = False,
) -> Survey:
    """Read the age at an event from a file of the Demographic and Health Surveys.

    First union, birth and sex come from a women's or men's file, with ages in years of twelve
    months in any calendar. Only what a person reported is used: the label of a row is "month",
    "year" (a calendar year), "age" (a completed age) or "none". In a sample of ever-married women,
    each also stands for the never-married women that her all-women factor adds, who become
    "not_yet" rows after all the others. Without the factors there is a warning, and every fit of
    the survey has the note "ever_married".

    Weaning and the end of postpartum amenorrhoea come from a children's or births file, with a row
    for each birth of the last 36 months, and ages in months.

    Variables that contradict one another are refused, or set aside with a warning if the rows are
    few. A table of several surveys is read as `pool` would join them, in the table's own order.

    Parameters
    ----------
    source : path or data frame
        The women's (IR), men's (MR), children's (KR) or births (BR) file, the zip archive that
        holds it, or a data frame with or without value labels. Files need the `io` extra.
    event : {"first_union", "first_birth", "first_sex", "weaning", "amenorrhoea"}
        The event to read.
    covariates : str or list of str, optional
        Other columns to keep, such as `["v025", "v106"]`.
    imputed : bool, default False
        Whether to take the dates that DHS imputed as reported, as its own tables do.
    columns : dict, optional
        Other names for the standard variables, such as `{"awfactt": "awfactu"}`, or None for one
        that is not to be used. `{"v011": "mv011"}` reads the men of a table that has both sexes.
    lonely_psu : {"error", "adjust", "certainty"}, default "error"
        What to do with a stratum that has one cluster, as in `Design`.
    strata : str or list of str, optional
        The column of the strata, or the columns whose combinations they are, such as
        `["v024", "v025"]`. By default `v022`, or `v023` if that is absent or has one value.
    psu : str or list of str, optional
        Likewise for the clusters. By default `v021`, or else `v001`.
    durations : bool, default False
        Whether to use the reported months of breastfeeding or amenorrhoea, with the label "month".
        They are heaped, so by default only the current status is used, as in DHS's own tables.
        Many surveys did not ask for the months of breastfeeding, and then this is refused.

    Returns
    -------
    Survey
        With its design, of which the weights are `v005`.

    Examples
    --------
    >>> import recallsurv as rs
    >>> women = {"v008": [1400] * 3, "v011": [1000, 1100, 1200], "v005": [10**6] * 3}  # made up
    >>> women |= {"v021": [1, 2, 3], "v509": [1230, 1320, None], "v510": [1, 6, None]}
    >>> rs.read_dhs(women, "first_union")
    <Survey: 3 rows; not_yet 1, month 1, age 1; weighted, 3 clusters (v021)>
    """
    one_of("event", event, _VARIABLES)
    if (imputed and event in _POSTPARTUM) or (durations and event in _FIRST):
        raise ValueError(f"{'durations' if event in _FIRST else 'imputed'} is not for {event!r}")
    kept, strata, psu = map(_listed, ("covariates", "strata", "psu"), (covariates, strata, psu))
    recode = _open(source, event, columns or {}, kept, [*strata, *psu])
    table, fields = recode.table, fields_of(recode.table, [("covariates", k) for k in kept], None)
    ages = [*_OF_AGE, *(f"m{name}" for name in _OF_AGE), recode.name("v011")]
    grouped = not all(any(same_name(name, age) for age in ages) for name in kept)
    surveys, added = {}, []
    try:
        for part in design.surveys_in(recode):
            with part.located():
                notes: tuple[Note, ...] = ()
                if event in _FIRST:
                    coverage.refuse_repeats(part)
                    found, keep = _FIRST[event](part, imputed)
                else:
                    found, keep, notes = _POSTPARTUM[event](part, durations)
                if not keep.any():
                    raise DataError("there is no birth in the last 36 months", "b3")
                sampled = design.design_of(part, keep, _own(strata), _own(psu), lonely_psu)
                survey = Survey(*found, design=sampled)._with(file_row=part.rows + table.first_row)
                survey = survey if keep.all() else survey.subset(keep)
                if event in _FIRST:
                    survey = coverage.completed(survey, part, keep, event, grouped)
                else:
                    survey = survey._replace(_notes=notes, _unit="months")
            surveys[part.survey] = survey
            added.append(np.arange(len(survey)) >= keep.sum())
        return _joined(surveys, np.concatenate(added), fields, table)
    except DataError as error:
        variable = next(k for k in (_VARIABLES[event][0][-1], "v212") if k in recode.fields)
        known = {"birth": "v011", "interview": "v008", "year": variable, "event_age": variable}
        error = error._but(column=known.get(error.column or "", error.column))
        if error.column in recode.fields:  # a hint about read_survey's options would not apply
            error = error._but(hint=error.hint if error.code == "dhs" else None)
        raise in_own_terms(error, [*fields, *recode.fields.values()], table) from None


def _listed(argument: str, names: Any) -> list[str]:
    listed = [] if names is None else [names] if isinstance(names, str) else list(names)
    if not all(isinstance(name, str) for name in listed):
        raise TypeError(f"{argument} must be the name of a column, or a list of them")
    return listed


def _own(names: Sequence[str]) -> list[str]:
    """The keys of the user's own columns in a `Recode`, apart from those of standard variables."""
    return [f"column {name}" for name in names]


def _joined(surveys: dict[str, Survey], added: Any, fields: list[Any], table: Table) -> Survey:
    """With the covariates, in the order of the table, and then the `added` rows."""
    rows: list[Any] = [survey._rows.file_row for survey in surveys.values()]
    file_row = np.concatenate(rows)
    if fields:
        unused, everyone = np.ones((2, len(table)), dtype=bool)
        unused[file_row - table.first_row] = False
        columns = Covariates(Extras(fields, unused, ~everyone, {}).of(everyone)["covariates"])
        surveys = {
            name: survey._with(covariates=columns._take(own - table.first_row))
            for (name, survey), own in zip(surveys.items(), rows, strict=True)
        }
    if len(surveys) == 1:
        return next(iter(surveys.values()))
    name = "survey" if all(field.name != "survey" for field in fields) else "dhs_survey"
    return pool(surveys, name=name)._with(file_row=file_row)._take(np.lexsort([file_row, added]))


def _open(
    source: Any, event: str, columns: Mapping[str, str | None], kept: list[str], own: list[str]
) -> Recode:
    """As a women's file, or else as a men's, whose variables begin with "m"."""
    given = {re.sub("^m(?=v|awfact)", "", str(k).lower()): v for k, v in columns.items()}
    sexes = [False, True] if event in _FIRST else [False]
    if event in _FIRST and str(given.get("v011")).lower().startswith("mv"):
        sexes.reverse()
    opened, errors = _reopener(source), []
    for men in sexes:
        needed, names = _names(event, given, men)
        names |= dict(zip(_own(own), own, strict=True))
        # A name that is wanted twice keeps its first form, so those that must be there come first.
        wanted = sorted([*names.values(), *kept], key=lambda name: isinstance(name, IfPresent))
        wanted = list(dict.fromkeys([_BIRTH_INDEX, *wanted] if event in _FIRST else wanted))
        try:
            table = open_table(opened(), wanted, None, None)
        except DataError as error:
            if error.code != "no_column" or error.column not in wanted:
                raise
            errors.append((wanted.index(error.column), error))
        else:
            return Recode(table, names, needed, men)
    missing = max(errors, key=lambda found: found[0])[1]  # of the kind of file that matches longer
    if missing.column in (*kept, *own, *columns.values()):
        raise missing
    advice = f'Add it to your extract, or give its name in columns={{"{missing.column}": ...}}'
    if event in _POSTPARTUM:
        advice = sentences("Use the children's file (KR) or the births file (BR)", advice) or ""
    raise missing._but(hint=sentences(advice, missing.hint))


def _names(
    event: str, given: Mapping[str, str | None], men: bool
) -> tuple[list[str], dict[str, str]]:
    """The variables that must be there, and the column of each that may."""
    needed, optional = _VARIABLES[event]
    needed, prefix = ["v008", "v005", *needed], "m" if men else ""
    if men and needed[-1] == "v211" and "v211" not in given:
        needed[-1] = "v212"
    optional = [k for k in (*optional, *design.VARIABLES) if k not in needed]
    names: dict[str, str] = {k: Standard(prefix + k) for k in needed}
    names |= {k: IfPresent(prefix + k) for k in optional}
    for variable, name in given.items():
        one_of("a key of columns", variable, names)
        if name is not None:
            names[variable] = str(name)
        elif variable in needed:
            raise ValueError(f"{event!r} cannot be read without {prefix}{variable}")
    return needed, {k: name for k, name in names.items() if given.get(k, name) is not None}


def _reopener(source: Any) -> Callable[[], Any]:
    """A stream or a pipe can be read only once, so its contents are kept."""
    if isinstance(source, str | os.PathLike) and not Path(source).expanduser().is_file():
        data = Path(source).expanduser().read_bytes()
    elif callable(getattr(type(source), "read", None)) or hasattr(source, "readline"):
        data = source.read()
    else:
        return lambda: source
    return lambda: io.StringIO(data) if isinstance(data, str) else io.BytesIO(data)

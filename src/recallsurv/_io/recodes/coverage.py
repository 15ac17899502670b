"""Whether the rows of a recode are a sample of all women or men, and the factors that make one."""

from __future__ import annotations

import numpy as np

from ..._base.columns import Bools
from ..._base.errors import DataError, Note, refuse
from ..._data.labels import NOT_YET
from ..._data.sample import EVER_MARRIED
from ..._data.survey import Survey
from .first_events import BIRTH, UNION, any_of, said_by
from .recode import NO_DATE, Recode

SELECTED = "selected_sample"  # the code of a note that truncation at the interview does not answer

_OF_A_CHILD = {"midx", "bord", "b3"}
_NEARLY_ALL = 0.99  # the rest may be missing answers
_LEAST_REPEATS, _REPEATS_BY_CHANCE = 10, 0.1


def _everyone(recode: Recode, variables: tuple[str, ...]) -> bool:
    """Whether the file shows that nobody is without the event, of which the first is the date."""
    yes, no = any_of(recode, said_by(recode, variables))
    return not no.any() and bool((yes | (recode[variables[0]] >= NO_DATE)).mean() > _NEARLY_ALL)


def refuse_repeats(recode: Recode) -> None:
    """A file of children or couples repeats respondents, and leaves out those who have none."""
    columns = {name.lower() for name in recode.table.header.names}
    couples = {"v011", "mv011"} <= columns and _everyone(recode, UNION)
    if not (couples or columns & _OF_A_CHILD or _everyone(recode, BIRTH)):
        return
    people = recode.groups(["v001", "v021", "v022", "v008", "v011", "v201", "v211", "v509"])
    repeats = len(recode) - int(people.max()) - 1
    if repeats >= max(_LEAST_REPEATS, _REPEATS_BY_CHANCE * len(recode)):
        raise DataError(
            f"{repeats:,} rows repeat a respondent, as in a file of children or couples",
            hint="Use the men's file, named MR" if recode.men else "Use the women's file, named IR",
            code="dhs",
        )


def completed(survey: Survey, recode: Recode, keep: Bools, event: str, grouped: bool) -> Survey:
    """With the never-married that the factors add, or a note on who is missing.

    `grouped` says whether there are covariates for which the factor of all women does not hold.
    """
    factor = recode["awfactt"]
    if "awfactt" in recode:
        refuse(~(factor >= 100), "awfactt", "not an all-women factor, which is 100 or more")
    extra = np.flatnonzero(factor[keep] > 100)
    if notes := _missing_people(survey, recode, event, bool(len(extra))):
        survey = survey._replace(_notes=notes)
    if not len(extra):
        return survey
    single = any_of(recode, said_by(recode, UNION))[1] & (factor > 100)
    hint = 'If the sample is of all women, pass columns={"awfactt": None}'
    recode.doubt(single, "awfactt", "adds never-married women to a sample that has some", hint)
    if grouped and recode.name("awfactt").lower().endswith("awfactt"):
        hint = (
            'Choose the factor of your covariate, as in columns={"awfactt": "awfactu"} for '
            "residence; awfactr is for region, awfacte for education and awfactw for wealth"
        )
        recode.doubt(None, "awfactt", "holds for all women together, not for groups of them", hint)
    # As in the Guide to DHS Statistics, those who never married have had none of the events.
    both = survey._take(np.concatenate([np.arange(len(survey)), extra]))
    added, design = np.arange(len(both)) >= len(survey), both.design
    assert design is not None and design.weights is not None
    multiple = np.concatenate([np.ones(len(survey)), factor[keep][extra] / 100 - 1])
    whole = Survey(both.age, np.where(added, NOT_YET, both.recall), both.lower, both.upper)
    rows = {name: getattr(whole._rows, name) for name in ("lower", "upper", "label")}
    return both._with(**rows, design=design._replace(weights=design.weights * multiple))


def _missing_people(survey: Survey, recode: Recode, event: str, factors: bool) -> tuple[Note, ...]:
    one, all_ = ("man", "men") if recode.men else ("woman", "women")
    truncate = "use .truncated(upper=survey.age) for the age at the event of those who ever have it"
    if _everyone(recode, BIRTH):
        message = f"In this file every {one} has had a child, so it is no sample of all {all_}."
        if event == "first_birth":
            return (recode.note(f"{message} Read the whole file; or {truncate}.", EVER_MARRIED),)
        return (recode.note(f"{message} Read the whole file, and take a subset.", SELECTED),)
    if factors:
        return ()
    if (recode["v020"] == 1).any() or _everyone(recode, UNION):
        message = (
            f"In this file every {one} has been married and there are no all-{all_} factors, so "
            f"the ages are too young for all {all_}. Read the whole file, with awfactt if the "
            f"survey is of the ever-married; or {truncate}."
        )
    elif not survey._is(NOT_YET).any():
        message = (
            f"In this file every {one} has had the event, so the ages may be too young for all "
            f"{all_}. Read the whole file; or {truncate}."
        )
    else:
        return ()
    return (recode.note(message, EVER_MARRIED),)

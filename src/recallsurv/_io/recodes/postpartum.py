"""Weaning and the return of menses, from a file with a row for each birth.

Who counts follows the DHS Program's tables: every birth of the last three years, whether or not the
child is alive, and whether or not it was the last.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import Bools, Floats
from ..._base.errors import DataError, Note, refuse
from ..._data.answers import Answers
from ..._data.labels import NONE, NOT_YET
from .coverage import SELECTED
from .recode import Recode

MOTHER = ["caseid", "v002", "v003", "v011"]  # with the cluster, these tell mothers apart

_MONTHS = 36
_NO_DURATION, _MISSING = 90, 99  # from the first up, m4 and m6 are codes
_STOPPED, _NEVER_BREASTFED, _STILL_BREASTFED, _NOT_RETURNED = 93, 94, 95, 96
_FEW_UNANSWERED = 0.1
_MANY_BIRTHS = 100  # among so many, some mother has had two

Read = tuple[Answers, Bools, tuple[Note, ...]]  # for every row, the rows to keep, and doubts


def weaning(recode: Recode, durations: bool) -> Read:
    """A child who has died, lives elsewhere or was never breastfed is not breastfed."""
    code = recode["m4"]
    with_mother = (recode["b5"] != 0) & ~np.isin(recode["b9"], range(1, 9))
    still = code == _STILL_BREASTFED
    # Only the last-born of a multiple birth is asked about, and the others share the answer.
    birth = _multiple_births(recode)
    unasked = (birth > 0) & (recode["bidx"] > 1) & ((code == _STOPPED) | np.isnan(code))
    still = with_mother & (still | (unasked & np.isin(birth, birth[still])))
    months = np.where(code == _NEVER_BREASTFED, 0, code)
    at_risk = with_mother & (recode["bidx"] == 1)
    return _read(recode, "m4", still, at_risk, code < _MISSING, months if durations else None)


def amenorrhoea(recode: Recode, durations: bool) -> Read:
    """A multiple birth counts once. A pregnancy ends the amenorrhoea of the birth before it."""
    code, status, last = recode["m6"], recode["v405"], recode["bidx"] == 1
    stated = (status == 0) | (status == 1)
    still = last & np.where(stated, status == 1, (code == _NOT_RETURNED) & (recode["v213"] != 1))
    answered = stated | (code < _MISSING)
    found, keep, notes = _read(recode, "m6", still, last, answered, code if durations else None)
    birth = _multiple_births(recode)
    latest = np.full(birth.max() + 1, np.inf)
    np.minimum.at(latest, birth[birth > 0], recode["bidx"][birth > 0])
    return found, keep & ((birth == 0) | (recode["bidx"] == latest[birth])), notes


def _can_tell_twins(recode: Recode) -> bool:
    return "b0" in recode or "caseid" in recode or ("v002" in recode and "v003" in recode)


def _multiple_births(recode: Recode) -> NDArray[np.intp]:
    """A number from 1 up that the children of a multiple birth share, and 0 for the others."""
    if not _can_tell_twins(recode):
        return np.zeros(len(recode), dtype=np.intp)
    birth = recode.groups([*MOTHER, "v001", "v021", "v022", "b3"]).astype(np.intp) + 1
    birth[recode["b0"] == 0] = 0
    return np.where(np.bincount(birth)[birth] > 1, birth, 0)


def _ages(recode: Recode) -> tuple[Floats, Floats]:
    """Whole months since each birth as DHS counts them, and the mean time that they stand for."""
    apart = recode.required_months("v008") - recode.required_months("b3")
    refuse(apart < 0, "b3", "the birth is after the interview")
    # From DHS-7 on, b19 is in completed months, by the days of the birth and the interview.
    completed = recode["b19"]
    wrong = np.abs(completed - apart) > 1
    recode.contradiction(wrong, "b3", "b19", "on the child's age", "The dates are used")
    known = (completed >= 0) & ~wrong
    # Two moments drawn from one month are a third of it apart on average.
    mean = np.where(known, completed + 0.5, np.maximum(apart, 1 / 3))
    return np.where(known, completed, apart), mean


def _read(
    recode: Recode,
    variable: str,
    still: Bools,
    at_risk: Bools,
    answered: Bools,
    months: Floats | None,
) -> Read:
    """Only the rows `at_risk` need an answer. `months` are the reported durations, if wanted."""
    refuse(~(recode["bidx"] >= 1), "bidx", "not a place in the birth history")
    whole, age = _ages(recode)
    recent = whole < _MONTHS
    oldest = whole[recent & at_risk & answered].max(initial=-1)
    # Some surveys ask about fewer years, and then every older birth is left out alike.
    if oldest >= 0 and (recent & at_risk & (whole > oldest)).sum() > 1:
        cause = f"has no answers beyond {oldest:.0f} months, so older births are left out"
        recode.doubt(None, variable, cause)
        recent = whole <= oldest
    silent = recent & at_risk & ~answered
    if silent.sum() > max(1, _FEW_UNANSWERED * (recent & at_risk).sum()) or oldest < 0:
        hint = "If only some mothers were asked, keep all their births and no others"
        refuse(silent, variable, "there is no answer for the last birth", hint=hint, code="dhs")
    recode.doubt(silent, variable, "left out, as it is not known whether the event has happened")
    keep = recent & ~silent
    recall, lower = np.where(still | ~keep, NOT_YET, NONE), np.full(len(age), np.nan)
    if months is not None:
        # A duration is rounded to the month. One longer than the child's age is no answer.
        dated = (recall == NONE) & (months >= 0) & (months < _NO_DURATION) & (months - 0.5 < age)
        # Otherwise only the shortest durations, those of 0, would be dated.
        if not (dated & (months > 0)).any():
            hint = "Leave out durations, to use the current status"
            raise DataError("has no reported durations", variable, hint=hint, code="dhs")
        recall, lower = np.where(dated, "month", recall), np.where(dated, months - 0.5, np.nan)
    notes = []
    if keep.sum() >= _MANY_BIRTHS and (recode["bidx"] == 1).all():
        message = (
            "This file has only last births. Those that another has followed are the shorter "
            "durations, so the estimate is too long. Use the whole KR or BR file."
        )
        notes.append(recode.note(message, SELECTED))
    elif not _can_tell_twins(recode) and (recode["bidx"] > 1).any():
        message = (
            "Without b0 or caseid, the elder of twins counts as an earlier birth, which makes the "
            "durations a little too short."
        )
        notes.append(Note(message, "twins"))
    return Answers(age, recall, lower, lower + 1), keep, tuple(notes)

"""Which rows of a recode are one survey, and how it was sampled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import Bools
from ..._base.errors import DataError, located, refuse
from ..._data.design import Design
from .recode import Recode

VARIABLES = ["v000", "v001", "v021", "v022", "v023"]
_PAUSE = 6  # months without an interview, after which another survey may have begun


def surveys_in(recode: Recode) -> list[Recode]:
    """A stacked table is split by its country and phase, `v000`, and then by time."""
    parts = [recode]
    if "v000" in recode:
        names = recode.identifiers("v000")
        refuse(names.equals(None), "v000", "missing value")
        if len(names.distinct) > 1:
            parts = [recode.part(str(k), np.flatnonzero(names.equals(k))) for k in names.distinct]
    rounds = []
    for part in parts:
        with part.located():
            rounds += _rounds(part)
    return sorted(rounds, key=lambda part: part.rows[0])


def _rounds(recode: Recode) -> list[Recode]:
    """Two surveys can share a `v000`. Then fieldwork pauses, and its cluster numbers come again."""
    month, variable = recode.required_months("v008"), _varying(recode, "v021", "v001")
    months = np.flatnonzero(np.bincount(month.astype(np.intp)))
    starts = [months[0]]
    for start in months[1:][np.diff(months) > _PAUSE + 1] if variable else ():
        cluster = recode.identifiers(variable or "").codes
        before, after = np.unique(cluster[month < start]), np.unique(cluster[month >= start])
        if np.isin(after, before).sum() > min(len(before), len(after)) / 2:
            starts.append(start)
    if len(starts) == 1:
        return [recode]
    own = np.digitize(month, starts) - 1
    dates = [f"{1900 + (start - 1) // 12}-{(start - 1) % 12 + 1:02}" for start in starts]
    return [
        recode.part(f"{recode.survey} {date}".strip(), np.flatnonzero(own == k))
        for k, date in enumerate(dates)
    ]


def _varying(recode: Recode, *variables: str) -> str | None:
    """The first that is not constant, as unused ones often are; else the first that is there."""
    present = [variable for variable in variables if variable in recode]
    varying = (variable for variable in present if np.ptp(recode.identifiers(variable).codes))
    return next(varying, present[0] if present else None)


def design_of(
    recode: Recode, keep: Bools, strata: Sequence[str], psu: Sequence[str], lonely_psu: str
) -> Design:
    """Of every row, since those outside `keep` were sampled too."""
    strata = strata or list(filter(None, [_varying(recode, "v022", "v023")]))
    psu = psu or list(filter(None, [_varying(recode, "v021", "v001")]))
    if not psu:
        hint = "Add it to your extract, or name the clusters in psu="
        cause = "there is no such column, and the design needs it"
        raise DataError(cause, "mv021" if recode.men else "v021", hint=hint, code="dhs")
    weights = recode["v005"]
    labels = {
        role: _labels(recode, variables, keep) if variables else None
        for role, variables in (("strata", strata), ("psu", psu))
    }
    with located("v005"):
        weights = np.where(np.isnan(weights) & ~keep, 0, weights)
        design = Design(weights, **labels, lonely_psu=lonely_psu)
    if len(recode) > 1 and not any(np.ptp(recode.identifiers(k).codes) for k in psu):
        hint = "Name the clusters in psu="
        recode.doubt(None, psu[0], "has one value, so each stratum is a single cluster", hint)
    by = [" by ".join(recode.fields[k].name for k in variables) for variables in (strata, psu)]
    return design._replace(_strata_from=(by[0],) if strata else (), _psu_from=(by[1],))


def _labels(recode: Recode, variables: Sequence[str], keep: Bools) -> NDArray[Any]:
    """Each row's combination of values. A row that is left out and lacks one takes another's."""
    found = [recode.identifiers(variable) for variable in variables]
    lacking = np.zeros(len(recode), dtype=bool)
    for variable, values in zip(variables, found, strict=True):
        lacking |= values.equals(None)
        refuse(lacking & keep, variable, "missing value")
    groups = recode.groups(variables) if len(found) > 1 else found[0].codes
    groups = np.where(lacking, groups[keep.argmax()], groups)
    row_of = np.full(groups.max() + 1, keep.argmax())
    row_of[groups[~lacking]] = np.flatnonzero(~lacking)
    each = [values[row_of].tolist() for values in found]
    names = each[0] if len(each) == 1 else [", ".join(map(str, v)) for v in zip(*each, strict=True)]
    return np.array(names, dtype=object if isinstance(names[0], str) else None).take(groups)

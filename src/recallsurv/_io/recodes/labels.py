"""The codes behind the value labels of a frame that was read with them."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from ..._data.codes import Key

BIRTH_FLAGS = [f"b10_{k:02}" for k in range(1, 21)]  # from the last birth to the first

_UNKNOWN = {r"inconsistent": 97, r"don.?t know|dk|unknown": 98, r"missing": 99}
_DATE = {pattern: 9900 + code for pattern, code in _UNKNOWN.items()}
_AGE = {r"(not|never) had": 0, r"at first (union|marriage)": 96, **_UNKNOWN}
_FLAG = {
    r"month, year,? and day": 0,
    r"month (and|&) year": 1,
    r"month (and|&) age": 2,
    r".*ignored": 4,
    r"y(ear)? (and|&) age": 3,
    r"year": 5,
    r"age": 6,
    r"month": 7,
    r"none": 8,
}
_YES_OR_NO = {r"no\b": 0, r"yes": 1, r"missing": 9}
# Where only 0 is told from the other codes, those are all 1.
_UNION = {
    r"never": 0,
    r"married|living|widowed|divorced|separated|no longer|not living|currently|formerly": 1,
    r"missing": 9,
}
_PATTERNS: dict[str, Mapping[str, float]] = {
    **dict.fromkeys(("v509", "v211"), _DATE),
    **dict.fromkeys(("v531", "v525"), _AGE),
    **dict.fromkeys(("v201", "v212", "v511"), _UNKNOWN),
    **dict.fromkeys(("v510", "b10_first", *BIRTH_FLAGS), _FLAG),
    **dict.fromkeys(("v501", "v502"), _UNION),
    **dict.fromkeys(("b5", "v213", "v405"), _YES_OR_NO),
    "v020": {r"all": 0, r"ever": 1},
    "v536": {r"never": 0, r"(not )?active": 1, r"missing": 9},
    "b0": {r"single": 0, r".*multiple": 1},
    "b9": {r"respondent": 0, r"father|other|someone|.*elsewhere": 1, r"missing": 9},
    "m4": {r"ever|not currently": 93, r"never": 94, r"still": 95, r".*until died": 96, **_UNKNOWN},
    "m6": {r".*not returned": 96, **_UNKNOWN},
}
_NUMBER_FIRST = re.compile(r"\W*(\d+)\W+")  # as in "0. Never in union"


def code_of(variable: str, label: Key | None) -> float:
    """NaN if the label is not known."""
    if not isinstance(label, str):
        return np.nan
    number = _NUMBER_FIRST.match(label)
    text = label[number.end() :] if number else label
    for pattern, code in _PATTERNS.get(variable, {}).items():
        if re.match(pattern, text):
            return code
    return float(number[1]) if number else np.nan

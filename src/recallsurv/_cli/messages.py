"""Errors and warnings, in the terms of the command line rather than of Python."""

from __future__ import annotations

import ast
import contextlib
import re
import shlex
import sys
from typing import Any

from .._base.report import number

_KEYWORD = re.compile(
    r"\b(labels|missing|not_yet|not_asked|seasons|bands|units|contradictory|lonely_psu|decimal"
    r"""|encoding|sheet|occurred|covariates|weights)=(\{[^{}]*\}|"[^"]*"|(?![\w'\[(]))"""
)
_PHRASES = {
    " of read_survey": "",
    " to read_survey, or use Survey.from_century_months": "",
    'use Survey(...), or give the column the unit "years" in read_survey': "pass --units age=years",
    'give the column the unit "excel_days" in units=': "pass --units excel_days",
    " to Design": "",
    " to Survey or Intervals": "",
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "monotone=True": "--monotone",
    "design=Design(weights)": "--weights",
}


def say(message: str) -> None:
    """On standard error, with nothing in it that a terminal would obey."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print("recallsurv:", "\n".join(map(number, message.split("\n"))), file=sys.stderr)


def explain(problem: BaseException | str) -> str:
    if isinstance(problem, MemoryError):
        return "there is not enough memory"
    if isinstance(problem, OSError) and problem.strerror:
        return f"{problem.filename}: {problem.strerror}" if problem.filename else problem.strerror
    text, lead, layouts = str(problem).partition("Name one of these sets:")
    for layout in layouts.split(";") if lead else ():
        options = re.sub(r"\w+", lambda word: flag(word[0]), layout.replace("(and ", "["))
        lead += "\n " + options.replace(",", "").replace(")", "]")
    text += lead
    for phrase, replacement in _PHRASES.items():
        text = text.replace(phrase, replacement)
    return _KEYWORD.sub(_as_option, text)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _as_option(found: re.Match[str]) -> str:
    """`labels={0: "exact", 1: "none"}` becomes `--labels 0=exact,1=none`."""
    if not found[2]:
        return flag(found[1])
    try:
        value: Any = ast.literal_eval(found[2])
    except (ValueError, SyntaxError):
        return found[0]
    if isinstance(value, dict):
        value = ",".join(f"{key}={entry}" for key, entry in value.items())
    return f"{flag(found[1])} {shlex.quote(str(value))}"

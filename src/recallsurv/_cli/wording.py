"""The library's messages in the command line's words: `lonely_psu="adjust"` as its flag."""

from __future__ import annotations

import ast
import re
import shlex
from collections.abc import Iterable
from functools import cache
from typing import TypeVar

from .._base.errors import Note
from .messages import flag
from .options import build_parser

_N = TypeVar("_N", bound=str)

# Advice that is no single argument, or whose flag has another name. A pattern, and what it becomes.
PHRASES = {
    r"design=Design\(weights\), or weights= of read_survey": "--weights",
    r"use Survey\(\.\.\.\), or in read_survey pass": "pass",
    r", or use Survey\.from_century_months": "",
    r" (?:in|to|of) read_survey": "",
    r"such as \{2: \(10, 12\)\}": "such as 2=10-12",
    r"not_asked=\{column: code\}": "--not-asked COLUMN=CODE",
    r'labels=\{code: "yes", code: "no"\}': "--labels CODE=yes,CODE=no",
    r"dayfirst=False": "--monthfirst",
    r"max_iter or tol": "--max-iter or --tol",
    r": data\.subset\([^()]*\)(?=\.)": "",
    r'support="exact"': "the AMLE",
    r"a fit without by_age": "a fit without --by-age",
    r"covariates=(?= )": "--at",
    r"Fit survey\.as_binary\(\), or": "Use --view binary, or",
    r"use LogisticRecall$": "--recall-model logistic",
    r"ExponentialRecall(?= knows)": "exponential recall",
    r"a fit of survey\.as_status\(\)": "--view status",
    r"the Survey itself": "without --view",
    r"Intervals\.from_status\(age, occurred\)": "those and the statuses",
    r", or a Spline with a larger df": "",
    r'slopes=\{"none": 0\}, by_age=True': "--view intervals",
    r'fit_parametric\(\w+, "(\w+)", LogisticRecall\((.*?)\)\)': r"--estimator \1 \2",
    r'fit_parametric\(\w+, "(\w+)"\)': r"--estimator \1",
    r"misdating=Misdating\(\)": "--misdating",
    r"plot_sensitivity\(\)": "several values of --drift",
    r"Fit a Survey, or its view as_intervals\(\)": "Name their column with --age",
    r"fit_npmle\(data\)": "--estimator npmle",
}
_TEXT = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_ARGUMENT = re.compile(
    rf"(?<![\w(\[.'\"=-])([a-z_]+)=(True|-?\d+(?:\.\d+)?|{_TEXT}|\{{(?:{_TEXT}|[^{{}}])*\}}|(?![\w=]))"
)


@cache
def _flags() -> set[str]:
    (commands,) = (action.choices for action in build_parser()._actions if action.dest == "command")
    assert isinstance(commands, dict)
    return {name for parser in commands.values() for name in parser._option_string_actions}


def _as_flag(argument: re.Match[str]) -> str:
    name, text = flag(argument[1]), argument[2]
    if name not in _flags():
        return argument[0]
    if text in ("", "True"):
        return name
    try:
        value = text[1:-1] if text[0] == '"' else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return argument[0]
    words = ",".join(f"{k}={v}" for k, v in value.items()) if isinstance(value, dict) else value
    return f"{name} {shlex.quote(str(words))}"


def _as_layout(listed: re.Match[str]) -> str:
    """Sets of columns, one to a line."""
    sets = listed[2].replace("(and ", "[").replace(")", "]").replace(",", "").split(";")
    return listed[1] + "".join("\n " + re.sub(r"\w+", lambda m: flag(m[0]), one) for one in sets)


def translated(message: str) -> str:
    for pattern, words in PHRASES.items():
        message = re.sub(pattern, words, message)
    message = re.sub(r"(Name one of these sets:)(.*)", _as_layout, message)
    return _ARGUMENT.sub(_as_flag, message)


def translated_notes(notes: Iterable[_N]) -> tuple[_N, ...]:
    """Each keeps its class and its code."""
    return tuple(
        type(note)(translated(note), note.code) if isinstance(note, Note) else note
        for note in notes
    )

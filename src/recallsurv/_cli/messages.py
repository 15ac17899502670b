"""Errors and warnings, as lines on standard error."""

from __future__ import annotations

import contextlib
import sys

from .._base.report import number


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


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
    return str(problem)

"""Advice in the user's own terms: Python's keywords, or the command line's options."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_in_shell = ContextVar("in_shell", default=False)


@contextmanager
def for_the_command_line() -> Iterator[None]:
    token = _in_shell.set(True)
    try:
        yield
    finally:
        _in_shell.reset(token)


def worded(python: str, shell: str) -> str:
    """The one of two wordings that suits whoever is calling."""
    return shell if _in_shell.get() else python

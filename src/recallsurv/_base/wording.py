"""Advice in the user's own terms: Python's keywords, or the command line's options."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping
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


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def option(name: str, value: object = None) -> str:
    """`lonely_psu="adjust"`, or `--lonely-psu adjust`. Without a value, the name alone."""
    if value is None:
        return worded(f"{name}=", flag(name))
    if value is True:
        return worded(f"{name}=True", flag(name))
    if isinstance(value, Mapping):
        python = "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
        shell = ",".join(f"{k}={v}" for k, v in value.items())
    else:
        python, shell = _literal(value), str(value)
    return worded(f"{name}={python}", f"{flag(name)} {shlex.quote(shell)}")


def _literal(value: object) -> str:
    return f'"{value}"' if isinstance(value, str) and '"' not in value else repr(value)

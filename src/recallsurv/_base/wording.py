"""Messages name arguments as Python has them. The command line translates them as it prints."""

from __future__ import annotations

from collections.abc import Mapping


def option(name: str, value: object = None) -> str:
    """An argument as a user would type it: `lonely_psu="adjust"`, or without a value `sheet=`."""
    return f"{name}={'' if value is None else _literal(value)}"


def _literal(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    return f'"{value}"' if isinstance(value, str) and '"' not in value else repr(value)

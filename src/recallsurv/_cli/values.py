"""The values of options, from their text."""

from __future__ import annotations

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any, NamedTuple

EVERY_COLUMN = "*"  # read_survey's key for the columns that a code or a unit usually goes with


class Condition(NamedTuple):
    column: str
    relation: str
    value: str


def whole(least: int, most: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,30}", text.strip()) or not least <= int(text) <= most:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most:,}")
        return int(text)

    return read


def numbers(text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise ArgumentTypeError(f"{text!r} is not a list of numbers such as 0,3,6.5")
    return values


def shares(text: str) -> list[float]:
    values = numbers(text)
    if not all(0 < value < 1 for value in values):
        raise ArgumentTypeError(f"{text!r} must lie strictly between 0 and 1")
    return values


def share(text: str) -> float:
    if "," in text:
        raise ArgumentTypeError(f"{text!r} is not one number such as 0.95")
    return shares(text)[0]


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def pairs(text: str) -> list[tuple[str, str]]:
    """KEY=VALUE,KEY=VALUE. A comma that no further key follows is part of a value."""
    split = [part.partition("=") for part in re.split(r",(?=[^,=]*=)", text)]
    if not all(equals for _, equals, _ in split):
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE,NAME=VALUE")
    return [(key.strip(), value.strip()) for key, _, value in split]


def by_column(text: str) -> list[tuple[str, str]]:
    """VALUE, or COLUMN=VALUE,COLUMN=VALUE."""
    return pairs(text) if "=" in text else [(EVERY_COLUMN, text.strip())]


def labels(text: str) -> list[tuple[str, str]]:
    """As `pairs`. The commonest slip, a code without its label, would pass for part of a label."""
    for code, label in (found := pairs(text)):
        if not label or "," in label:
            raise ArgumentTypeError(f"{code}={label} is not of the form CODE=LABEL")
    return found


def seasons(text: str) -> list[tuple[str, Any]]:
    """13=winter, or 14=6-9 for June to September."""
    months = [(code, v, re.fullmatch(r"(\d+)\s*-\s*(\d+)", v)) for code, v in pairs(text)]
    return [(code, (int(span[1]), int(span[2])) if span else v) for code, v, span in months]


def bands(text: str) -> list[tuple[str, Any]]:
    """2=10-12; 1=-9 and 4=16- are open at one end."""
    found = []
    for part in re.split(r"(?<=[\d-])\s*,", text):
        code, equals, value = (piece.strip() for piece in part.rpartition("="))  # >=16=16-
        if not equals:
            raise ArgumentTypeError(f"{text!r} is not of the form CODE=AGES,CODE=AGES")
        span = re.fullmatch(r"(\d*)\s*-\s*(\d*)", value)
        if span is None:
            raise ArgumentTypeError(f"{value!r} is not a range of ages such as 10-12, -9 or 16-")
        found.append((code, tuple(int(age) if age else None for age in span.groups())))
    return found


def condition(text: str) -> Condition:
    found = re.fullmatch(r"\s*([^<>=!]+?)\s*(<=|>=|!=|==?|<|>)\s*(.*?)\s*", text)
    if found is None:
        raise ArgumentTypeError(f"{text!r} is not a condition such as region=north or 'age<20'")
    return Condition(found[1], found[2].replace("==", "="), found[3])

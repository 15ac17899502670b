"""Checks of the arguments that many functions share."""

from __future__ import annotations

import math
import operator
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .cpus import usable_cpus

# In quotes, since NumPy loads its `random` only when it is named.
Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"

_MAX_WORKERS = 1024


def whole_number(name: str, value: Any, least: int = 1, most: int = 2**62) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    if number > most:
        raise ValueError(f"{name} must be at most {most:,}, not {number:,}")
    return number


def count_workers(workers: int | None) -> int:
    """None is every core that this process may use."""
    wanted = usable_cpus() if workers is None else whole_number("workers", workers)
    return min(wanted, _MAX_WORKERS)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def as_probabilities(name: str, values: ArrayLike) -> NDArray[np.float64]:
    probabilities = np.asarray(values, dtype=np.float64)
    if not ((probabilities >= 0) & (probabilities <= 1)).all():
        raise ValueError(f"{name} must lie between 0 and 1, not {values!r}")
    return probabilities


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.95, not {level!r}")
    return float(level)


def critical_value(level: float, df: float = math.inf) -> float:
    """The standard errors on each side of a two-sided interval: Student's t, or the normal's."""
    from scipy.special import ndtri, stdtrit

    tail = (1 - check_level(level)) / 2
    return -float(ndtri(tail) if df == math.inf else stdtrit(df, tail))


def draw_seed(rng: Seed) -> int:
    """64 bits that fix every stream of a bootstrap or a study."""
    return int(np.random.default_rng(rng).integers(2**64, dtype=np.uint64))

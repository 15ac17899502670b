"""Who comes to be in a simulated survey, when that depends on the event."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.columns import Floats

# So a rule that admits less than about 1% of people is refused.
MAX_REDRAWS = 2000


@dataclass(frozen=True)
class Selection:
    """Ages at interview, and the rule by which people of those ages are sampled."""

    ages: Any
    entry: Any
    only_occurred: bool


def selection(distribution: Any, ages: Any, entry: Any, only_occurred: bool | None) -> Any:
    """`ages`, with the rule of sampling if there is one."""
    if entry is None and only_occurred is None and getattr(distribution, "_truncated", False):
        raise ValueError(
            "this fit is of a truncated sample, so say who is sampled now: pass entry= or "
            "only_occurred=True, or only_occurred=False for everybody"
        )
    if only_occurred not in (None, True, False):
        raise TypeError(f"only_occurred must be True or False, not {only_occurred!r}")
    return (
        ages if entry is None and not only_occurred else Selection(ages, entry, bool(only_occurred))
    )


def select(
    rule: Selection,
    n: int,
    events: Callable[[NDArray[np.intp]], Floats],
    ages: Callable[[Any], Floats],
) -> tuple[Floats, Floats, Floats]:
    """The events, ages and entries of `n` people, each drawn again until the rule admits them."""
    event, age, entry, outside = np.empty(n), np.empty(n), np.full(n, -np.inf), np.arange(n)
    for _ in range(MAX_REDRAWS):
        event[outside], age[outside] = events(outside), ages(rule.ages)[outside]
        if rule.entry is not None:
            entry[outside] = ages(rule.entry)[outside]
        late = rule.only_occurred & (event > age)
        outside = np.flatnonzero(late | (np.minimum(event, age) <= entry))
        if not len(outside):
            return event, age, entry
    raise ValueError(
        f"entry= and only_occurred= admit too few people: {len(outside):,} of {n:,} rows were "
        f"still not filled after {MAX_REDRAWS:,} draws"
    )

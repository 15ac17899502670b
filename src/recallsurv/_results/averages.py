"""Curves averaged over people, with some of their covariates set: the arguments and the protocol.

A person's curve is a smooth function of their linear predictor. So its mean over any number of
people is a weighted sum over a few values of that predictor, which `_core.Interpolation` finds.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from .._base.columns import Bools, Floats, as_mask, missing_entries, plain_label
from .._base.errors import DataError, Note, plural
from .._base.limits import check_limit
from .._data.covariates import Covariates, is_one_value
from .._data.sample import Sample
from .._models.variables import check_variables
from .people import Person

if TYPE_CHECKING:
    from .fit import Fit

_F = TypeVar("_F", bound="Fit")
_MAX_GROUPS = 200


class Quantity(NamedTuple):
    """What to read from a curve, at a vector of times or of probabilities."""

    kind: Literal["cdf", "quantile", "restricted_mean"]
    at: Floats
    interpolate: bool = False


@dataclass(frozen=True)
class Standard:
    """The people to average over. `inside` says which rows of the fitted data they are; if it is
    None they come from elsewhere, and count as fixed."""

    table: Covariates | None
    weights: Floats  # which sum to 1
    inside: Bools | None
    description: str

    def with_values(self, values: Person) -> Covariates:
        size = len(self.weights)
        given = Covariates({name: [value] for name, value in values.items()}) if values else None
        columns = {name: column.repeat(size) for name, column in (given or {}).items()}
        if self.table is None:
            return Covariates(columns)
        levels = {k: v for k, v in self.table._levels.items() if k not in values}
        return self.table._replace(_columns={**self.table._columns, **columns}, _levels=levels)


@dataclass(frozen=True)
class Averages(Generic[_F]):
    """What a kind of regression supplies to `standardize`. Groups go by their place in `values`."""

    fit: _F
    standard: Standard
    values: tuple[Person, ...]
    n_resamples: int
    seed: int
    workers: int

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which follows from these."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def rows(self, group: int) -> Floats:
        return self.fit._rows(self.standard.with_values(self.values[group]))

    def estimate(self, quantity: Quantity, group: int) -> Floats:
        raise NotImplementedError

    def limits(
        self, quantity: Quantity, level: float, group: int, reference: int | None = None
    ) -> Floats:
        """Rows of standard errors, lower and upper limits: for a group, or it less `reference`."""
        raise NotImplementedError

    def default_times(self) -> Floats:
        raise NotImplementedError

    @property
    def method(self) -> str | None:
        """How the limits are found; None if there can be none."""
        raise NotImplementedError

    @property
    def steps(self) -> bool:
        return False

    @property
    def wide(self) -> bool:
        """As for a `StepCurve`."""
        return False

    def notes(self) -> list[Note]:
        return []


def combinations(fit: Fit, at: Any) -> dict[Any, Person]:
    """By group, the values that it sets. A group is a value, or a tuple if there are several."""
    if not fit._variables:
        raise ValueError("this fit's curve depends on no covariate, so there is nothing to average")
    if not isinstance(at, Mapping):
        raise TypeError(f"at must be a dict such as {{{fit._variables[0]!r}: [0, 1]}}, not {at!r}")
    listed = {}
    for name, values in at.items():
        if name not in fit._variables:
            hint = f"It depends on {', '.join(fit._variables)}"
            raise DataError(f"the curve does not depend on {name!r}", "at", hint=hint)
        column = np.array([values] if is_one_value(values) else list(values), dtype=object)
        if column.ndim != 1 or not len(column) or missing_entries(column).any():
            raise DataError(f"{name} needs a value or a list of them, with none missing", "at")
        listed[name] = list(dict.fromkeys(map(plain_label, column)))
    check_limit(math.prod(map(len, listed.values())), _MAX_GROUPS, "combinations", "at")
    return {
        (values[0] if len(values) == 1 else values or "all"): dict(zip(listed, values, strict=True))
        for values in itertools.product(*listed.values())
    }


def standard_of(fit: Fit, over: Any, set_names: Person) -> Standard:
    """The argument `over`."""
    needed = [name for name in fit._variables if name not in set_names]
    sampled = over is None or not (
        isinstance(over, Sample | Mapping) or hasattr(over, "columns") or is_one_value(over)
    )
    if sampled and fit.data is None:
        raise ValueError("a saved fit holds no people to average over: pass a table in over=")
    data = fit.data if sampled else over
    if isinstance(data, Sample):
        table, weights, counts = data._used_covariates(), data._weights(), data.counts
    elif is_one_value(over):
        raise TypeError(f"over must be a mask of rows, a table of people or data, not {over!r}")
    else:
        table, weights = Covariates(over, broadcast=True), None
        counts = np.ones(len(table._rows), dtype=np.int64)
    weights = np.ones(len(counts)) if weights is None else weights
    inside = np.ones(len(counts), dtype=bool) if sampled else None
    if sampled and over is not None:
        try:
            inside = as_mask(over, len(counts))
        except DataError as error:
            raise error._but(column="over") from None
        weights = weights * inside
    if not weights.any():
        raise DataError("has nobody with any weight", "over")
    if needed:
        check_variables(needed, table)
    people = plural(int(counts[weights > 0].sum()), "respondent" if sampled else "other")
    description = people if sampled else f"{people}, taken as fixed"
    return Standard(table if needed else None, weights / weights.sum(), inside, description)


def extrapolation_notes(fit: Fit, groups: Mapping[Any, Person]) -> list[Note]:
    table, notes = fit.data and fit.data._used_covariates(), []
    for name in next(iter(groups.values())) if table else ():
        column = table[name] if table else np.empty(0)
        asked = [g[name] for g in groups.values() if isinstance(g[name], int | float)]
        if asked and column.dtype.kind in "iuf":
            least, most = column.min().item(), column.max().item()
            if min(asked) < least or max(asked) > most:
                message = (
                    f"The data have {name} from {least:.6g} to {most:.6g}. Outside that range the "
                    "curves rest on the formula alone."
                )
                notes.append(Note(message, "extrapolation"))
    return notes

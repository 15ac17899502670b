"""The named blocks of a parametric model's parameters.

A block says what its entries are called, which are held, how a summary shows them and how they are
saved. `Model` lays blocks end to end, so none knows of another. `BLOCKS` lists the kinds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._base.arguments import critical_value
from ..._base.columns import Floats
from ..._base.errors import DataError, refuse
from ..._base.json import Node
from ..._base.report import Table, number
from ..._data.covariates import Covariates
from ..._data.sample import Sample
from ..._models import saving
from ..._models.families.family import Family
from ..._models.families.laws import LOGISTIC
from ..._models.families.spline import Spline, SplineFamily
from ..._models.families.table import FAMILIES
from ..._models.misdating import LARGEST, Misdating, date_bounds
from ..._models.parameter import Parameter
from ..._models.predictors import Predictors
from ..._models.recall_terms import Kind, RecallTerms
from ..._models.table import recall_table
from ..._models.variables import is_offset
from ..._results.estimates import Estimates, Row, estimates_table

Shown = tuple[list[Table], list[str]]  # the tables and the remarks of a summary


class Block:
    """Indices, values and estimates are the block's own, counted from 0."""

    name: ClassVar[str]
    in_distribution: ClassVar[bool] = False  # whether the age at the event depends on it
    predictors: Predictors | None = None  # if the entries are the coefficients of their columns

    def fixed(self) -> list[float]:
        """The value of each entry that is held, and NaN for each to estimate."""
        raise NotImplementedError

    def entries(self) -> list[Parameter]:
        raise NotImplementedError

    def check(self, data: Sample, fitting: bool = False) -> None:
        """Refuse data that have no likelihood under it, or with `fitting` no estimate."""

    def rows(self, estimates: Estimates, free: list[Parameter], level: float) -> dict[str, Row]:
        return estimates.rows(free, level)

    def shown(self, estimates: Estimates, free: list[Parameter], level: float) -> Shown:
        caption = f"{self.name.capitalize()}, with {100 * level:g}% intervals"
        return [estimates_table(caption, self.rows(estimates, free, level))] if free else [], []

    def describe(self, table: Covariates | None) -> dict[str, Any]:
        """Its part of a saved file, but for the estimates."""
        raise NotImplementedError

    @classmethod
    def restore(cls, saved: Node, fixed: Floats) -> Block | None:
        """None if the model has no such block. `fixed` begins with this block's entries."""
        raise NotImplementedError


@dataclass(frozen=True)
class Location(Block):
    """The coefficients of the family's linear predictor."""

    name, in_distribution = "location", True
    predictors: Predictors

    def fixed(self) -> list[float]:
        return [1.0 if is_offset(column) else np.nan for column in self.predictors.names]

    def entries(self) -> list[Parameter]:
        return [Parameter(column, i) for i, column in enumerate(self.predictors.names)]

    def shown(self, estimates: Estimates, free: list[Parameter], level: float) -> Shown:
        return [], []  # a summary begins with the family's parameters

    def describe(self, table: Covariates | None) -> dict[str, Any]:
        return {self.name: saving.describe_predictors(self.predictors, table)}

    @classmethod
    def restore(cls, saved: Node, fixed: Floats) -> Block | None:
        return cls(saving.restore_predictors(saved[cls.name]))


@dataclass(frozen=True)
class Shape(Block):
    """The family's other parameters."""

    name, in_distribution = "shape", True
    family: Family

    def fixed(self) -> list[float]:
        return list(self.family.shapes.values())

    def entries(self) -> list[Parameter]:
        return [Parameter(name, i) for i, name in enumerate(self.family.shapes)]

    def shown(self, estimates: Estimates, free: list[Parameter], level: float) -> Shown:
        return [], []

    def describe(self, table: Covariates | None) -> dict[str, Any]:
        return {"family": self.family.name, "spline": self.family.settings() or None}

    @classmethod
    def restore(cls, saved: Node, fixed: Floats) -> Block:
        family = FAMILIES[saved["family"].choice(FAMILIES)]
        if not isinstance(family, Spline):
            return cls(family)
        spline = Spline(saved["spline"]["knots"].numbers(), scale=saved["spline"]["scale"].text())
        return cls(SplineFamily.of(np.asarray(spline.knots), spline.scale))


@dataclass(frozen=True)
class Never(Location):
    """The coefficients of the log-odds of never having the event."""

    name = "never"
    held: float = np.nan  # the log-odds, if they are known

    def fixed(self) -> list[float]:
        return [self.held] if self.predictors.plain else super().fixed()

    def entries(self) -> list[Parameter]:
        return [p._replace(name=f"never[{p.name}]") for p in super().entries()]

    def shown(self, estimates: Estimates, free: list[Parameter], level: float) -> Shown:
        if not free and self.predictors.plain:
            share = number(LOGISTIC.cdf(np.array(self.held)))
            return [], [f"The share who never have the event was held at {share}."]
        what = "Coefficients of the log odds of never having the event"
        caption = f"{what}, with {100 * level:g}% intervals"
        return [] if self.predictors.plain else [estimates.tested(caption, free, level)], []

    @classmethod
    def restore(cls, saved: Node, fixed: Floats) -> Block | None:
        if cls.name not in saved or saved[cls.name].value is None:
            return None
        return cls(saving.restore_predictors(saved[cls.name]), *fixed[:1])


@dataclass(frozen=True)
class Recall(Block):
    name = "recall"
    terms: RecallTerms

    def fixed(self) -> list[float]:
        return self.terms.fixed.tolist()

    def entries(self) -> list[Parameter]:
        return replace(self.terms, fixed=self.terms.fixed * np.nan).parameters(0)

    def shown(self, estimates: Estimates, free: list[Parameter], level: float) -> Shown:
        terms, rows = self.terms, estimates.rows(free, level)
        if terms.table is not None:
            on_bound = len(terms.labels) > 1 and any(row[0] in (0, 1) for row in rows.values())
            remark = "Recall probabilities of 0 or 1 are on a boundary; errors take them as known."
            return recall_table(terms.table.fitted(estimates.point)), [remark] * on_bound
        held = f"Some recall parameters were held fixed: {terms.fitted(estimates.point)!r}."
        remarks = [held] * (len(rows) < len(terms.fixed))
        if not rows:
            return [], remarks
        odds = f"log-odds against {terms.labels[0]}"
        caption = f"Recall: {odds if terms.kind is Kind.LOGISTIC else 'time to forget'}"
        return [estimates_table(caption, rows)], remarks

    def describe(self, table: Covariates | None) -> dict[str, Any]:
        return {self.name: saving.describe_recall(self.terms, table)}

    @classmethod
    def restore(cls, saved: Node, fixed: Floats) -> Block:
        return cls(saving.restore_recall(saved[cls.name], fixed))


@dataclass(frozen=True)
class Misdated(Block):
    """The drift and the noise of misdating. The likelihood is even in the noise."""

    name = "misdating"
    given: Misdating
    error_at_zero: float = math.nan  # of the square of a noise that is estimated as 0

    def fixed(self) -> list[float]:
        return self.given._values()

    def entries(self) -> list[Parameter]:
        return [Parameter("drift", 0), Parameter("noise", 1)]

    def check(self, data: Sample, fitting: bool = False) -> None:
        rows, weights = data._rows, data._weights()
        if rows.age is None:
            raise DataError(
                "needs each person's age at interview, which these data lack",
                "misdating",
                hint="Fit a Survey, or its view as_intervals()",
            )
        used = True if weights is None else weights > 0
        if rows.upper.min() <= 0:
            hint = "Give those rows a window such as (0, 1 day]"
            message = "misdating= takes events between 0 and the interview, and this is not after 0"
            refuse((rows.upper <= 0) & used, "upper", message, rows.upper, hint)
        if fitting and not (date_bounds(rows)[2] & used).any():
            raise DataError(
                "is a model of dates, and no answer gives one", "misdating", hint="Leave it out"
            )

    def rows(self, estimates: Estimates, free: list[Parameter], level: float) -> dict[str, Row]:
        """Limits for the noise are set on its square, whose estimate is normal down to 0."""
        rows = estimates.rows(free, level)
        if "noise" in rows:
            noise, stderr, *_ = rows["noise"]
            error = 2 * noise * stderr if noise else self.error_at_zero
            ends = noise**2 + critical_value(level, estimates.df) * error * np.array([-1, 1])
            rows["noise"] = Row(noise, stderr, *np.sqrt(np.maximum(ends, 0)).tolist())
        return rows

    def shown(self, estimates: Estimates, free: list[Parameter], level: float) -> Shown:
        held = [f"{k} at {number(v)}" for k, v in vars(self.given).items() if v is not None]
        remark = f"Misdating was held fixed: the {' and the '.join(held)}."
        return super().shown(estimates, free, level)[0], [remark] * bool(held)

    def describe(self, table: Covariates | None) -> dict[str, Any]:
        return {self.name: {"error_at_zero": self.error_at_zero}}

    @classmethod
    def restore(cls, saved: Node, fixed: Floats) -> Block | None:
        if cls.name not in saved or saved[cls.name].value is None:
            return None
        sound = len(fixed) >= 2 and not (np.abs(fixed[:2]) > LARGEST).any() and not fixed[1] < 0
        saved["parameters"].need(sound, "do not suit the model")
        return cls(Misdating._of(fixed[:2]), saved[cls.name]["error_at_zero"].number())


BLOCKS: list[type[Block]] = [Location, Shape, Never, Recall, Misdated]  # in the kernel's order

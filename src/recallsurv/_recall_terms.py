"""A recall model as a stretch of the parametric kernel's parameters."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from . import _core
from ._columns import Floats
from ._errors import DataError
from ._labels import EXACT, NONE, NOT_YET, ordered
from ._predictors import INTERCEPT, Predictors
from ._recall import ExponentialRecall, LogisticRecall, PiecewiseRecall, RecallModel
from ._survey import Survey
from ._table import TableSpec, piece_names


class Kind(IntEnum):
    """Numbered as in the kernels."""

    NONE = 0
    LOGISTIC = 1
    EXPONENTIAL = 2
    PIECEWISE = 3


class Parameter(NamedTuple):
    """A reported value: entry `index` of the parameters, or exp(power x it) unless power is 0."""

    name: str
    index: int  # type: ignore[assignment]
    power: int = 0

    def of(self, entry: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.power * entry) if self.power else entry

    def slope(self, entry: Floats) -> Floats:
        return self.power * self.of(entry) if self.power else np.ones_like(entry)


@dataclass(frozen=True)
class RecallTerms:
    """`given` has a value for each parameter that is held fixed, and NaN for the others."""

    kind: Kind
    labels: tuple[str, ...]  # in the kernel's order; a logistic model's reference is first
    given: Floats
    odds: Predictors
    table: TableSpec | None = None

    @classmethod
    @cache
    def none(cls) -> RecallTerms:
        return cls(Kind.NONE, (), np.empty(0), Predictors())

    @classmethod
    def resolve(
        cls, model: RecallModel, survey: Survey, weights: Floats | None, odds: Predictors
    ) -> RecallTerms:
        answered = ordered(set(survey._totals(weights)) - {NOT_YET})
        if isinstance(model, LogisticRecall):
            return cls._logistic(model, answered, odds)
        if not odds.plain:
            raise ValueError("recall_formula needs a LogisticRecall")
        if isinstance(model, PiecewiseRecall):
            table = TableSpec.resolve(model, survey, weights)
            kind = Kind.PIECEWISE if table.labels else Kind.NONE
            return cls(kind, table.labels, table.given.ravel(), odds, table)
        if not isinstance(model, ExponentialRecall):
            raise TypeError(f"{type(model).__name__} is not a recall model that can be fitted")
        partial = [label for label in answered if label not in (EXACT, NONE)]
        if partial:
            raise DataError(
                f"ExponentialRecall knows only exact and none, not {', '.join(partial)}",
                "recall",
                hint="Fit survey.as_binary(), or use LogisticRecall",
            )
        given = np.log([np.nan if model.mean is None else model.mean])
        return cls(Kind.EXPONENTIAL, (EXACT, NONE), given, odds)

    @classmethod
    def _logistic(
        cls, model: LogisticRecall, answered: tuple[str, ...], odds: Predictors
    ) -> RecallTerms:
        if odds.names[0] != INTERCEPT:
            raise DataError("must keep its intercept", "recall_formula")
        named = {*model._intercepts, *model._slopes}
        reference = model.reference or next((k for k in answered[:1] if k not in named), EXACT)
        labels = (reference, *(k for k in ordered([*answered, *named]) if k != reference))
        given = np.full((len(labels) - 1, len(odds.names) + 1), np.nan)
        given[:, 0] = [model._intercepts.get(k, np.nan) for k in labels[1:]]
        given[:, -1] = [model._slopes.get(k, np.nan) for k in labels[1:]]
        return cls(Kind.LOGISTIC, labels, given.ravel(), odds)

    def kernel_table(self) -> _core.RecallTable:
        return _core.RecallTable() if self.table is None else self.table.kernel()

    def parameters(self, first: int) -> list[Parameter]:
        """Those that are estimated, if this stretch begins at `first`."""
        if self.kind is Kind.LOGISTIC:
            terms = ["intercept", *self.odds.names[1:], "slope"]
            names = [f"{term}[{label}]" for label in self.labels[1:] for term in terms]
        elif self.table is not None:
            pieces = piece_names(self.table.knots)
            names = [f"P({label}) on {piece}" for label in self.labels for piece in pieces]
        else:
            names = ["mean"] * len(self.given)
        power = int(self.kind is Kind.EXPONENTIAL)
        free = np.flatnonzero(np.isnan(self.given)).tolist()
        return [Parameter(names[i], first + i, power) for i in free]

    def count_free(self, values: Floats) -> int:
        """The degrees of freedom of fitted `values`. A piece without answers has none."""
        if self.table is None:
            return int(np.isnan(self.given).sum())
        free = (np.isnan(self.given) & ~np.isnan(values)).reshape(self.table.given.shape)
        return int(np.maximum(free.sum(axis=0) - 1, 0).sum())

    def fitted(self, values: Floats, row: Floats | None = None) -> RecallModel | None:
        """The model with these values, for someone whose columns of `odds` are `row` (or zero)."""
        if self.table is not None:
            return self.table.fitted(values)
        if self.kind is Kind.NONE:
            return None
        if self.kind is Kind.EXPONENTIAL:
            mean = float(np.exp(np.clip(values[0], -700, 700)))
            return ExponentialRecall(None if np.isnan(mean) else mean)
        if np.isnan(values).any():
            return LogisticRecall()
        by_label = values.reshape(-1, len(self.odds.names) + 1)
        intercepts = by_label[:, 0] if row is None else by_label[:, :-1] @ row
        reference, *others = self.labels
        return LogisticRecall(
            dict(zip(others, intercepts, strict=True)),
            dict(zip(others, by_label[:, -1], strict=True)),
            reference=reference if reference != EXACT or not others else None,
        )

    def shifts(self, values: Floats, rows: Floats) -> dict[str, Floats]:
        """What the covariates of each of `rows` add to each label's log-odds."""
        by_label = values.reshape(-1, len(self.odds.names) + 1)
        return dict(zip(self.labels[1:], by_label[:, 1:-1] @ rows[:, 1:].T, strict=True))

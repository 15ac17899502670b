"""A recall model as a block of the parametric kernel's parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from .. import _core
from .._base.columns import Floats
from .._base.errors import DataError
from .._data.labels import EXACT, NONE, NOT_YET, ordered
from .._data.survey import Survey
from .parameter import Parameter
from .predictors import Predictors
from .recall import ExponentialRecall, LogisticRecall, PiecewiseRecall, RecallModel
from .table import TableSpec, piece_names
from .variables import INTERCEPT, is_offset

Kind: TypeAlias = _core.RecallKind  # old pickles know it by this name


@dataclass(frozen=True)
class RecallTerms:
    """`fixed` has a value for each parameter that is held fixed, and NaN for the others."""

    kind: Kind
    labels: tuple[str, ...]  # in the kernel's order; a logistic model's reference is first
    fixed: Floats
    odds: Predictors
    table: TableSpec | None = None
    by_age: bool = False

    @property
    def terms(self) -> list[str]:
        """What each label after the first has in a logistic model, in order."""
        return ["intercept", *self.odds.names[1:], *["age_slope"] * self.by_age, "slope"]

    @classmethod
    @cache
    def none(cls) -> RecallTerms:
        return cls(Kind.NONE, (), np.empty(0), Predictors())

    @classmethod
    def of_table(cls, table: TableSpec) -> RecallTerms:
        kind = Kind.PIECEWISE if table.labels else Kind.NONE
        return cls(kind, table.labels, table.fixed.ravel(), Predictors(), table)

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
            return cls.of_table(TableSpec.resolve(model, survey, weights))
        if not isinstance(model, ExponentialRecall):
            raise TypeError(f"{type(model).__name__} is not a recall model that can be fitted")
        partial = [label for label in answered if label not in (EXACT, NONE)]
        if partial:
            raise DataError(
                f"ExponentialRecall knows only exact and none, not {', '.join(partial)}",
                "recall",
                hint="Fit survey.as_binary(), or use LogisticRecall",
            )
        fixed = np.log([np.nan if model.mean is None else model.mean])
        return cls(Kind.EXPONENTIAL, (EXACT, NONE), fixed, odds)

    @classmethod
    def _logistic(
        cls, model: LogisticRecall, answered: tuple[str, ...], odds: Predictors
    ) -> RecallTerms:
        if odds.names[0] != INTERCEPT:
            raise DataError("must keep its intercept", "recall_formula")
        if any(map(is_offset, odds.names)):
            raise DataError("cannot have an offset, since each label has its own", "recall_formula")
        named = {*model._intercepts, *model._slopes, *model._age_slopes}
        reference = model.reference or next((k for k in answered[:1] if k not in named), EXACT)
        labels = (reference, *(k for k in ordered([*answered, *named]) if k != reference))
        fixed = np.full((len(labels) - 1, len(odds.names) + 1 + model.by_age), np.nan)
        fixed[:, 0] = [model._intercepts.get(k, np.nan) for k in labels[1:]]
        fixed[:, -1] = [model._slopes.get(k, np.nan) for k in labels[1:]]
        if model.by_age:
            fixed[:, -2] = [model._age_slopes.get(k, np.nan) for k in labels[1:]]
        return cls(Kind.LOGISTIC, labels, fixed.ravel(), odds, by_age=model.by_age)

    def kernel_table(self) -> _core.RecallTable:
        return _core.RecallTable() if self.table is None else self.table.kernel()

    def parameters(self, first: int) -> list[Parameter]:
        """Those that are estimated, if this block begins at `first`."""
        if self.kind is Kind.LOGISTIC:
            names = [f"{term}[{label}]" for label in self.labels[1:] for term in self.terms]
        elif self.table is not None:
            pieces = piece_names(self.table.knots)
            names = [f"P({label}) on {piece}" for label in self.labels for piece in pieces]
        else:
            names = ["mean"] * len(self.fixed)
        power = int(self.kind is Kind.EXPONENTIAL)
        free = np.flatnonzero(np.isnan(self.fixed)).tolist()
        return [Parameter(names[i], first + i, power) for i in free]

    def count_free(self, values: Floats) -> int:
        """The degrees of freedom of fitted `values`. A piece without answers has none."""
        if self.table is None:
            return int(np.isnan(self.fixed).sum())
        free = (np.isnan(self.fixed) & ~np.isnan(values)).reshape(self.table.fixed.shape)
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
            return LogisticRecall(by_age=self.by_age)
        by_label = values.reshape(-1, len(self.terms))
        intercepts = by_label[:, 0] if row is None else by_label[:, : len(row)] @ row
        reference, *others = self.labels
        return LogisticRecall(
            dict(zip(others, intercepts, strict=True)),
            dict(zip(others, by_label[:, -1], strict=True)),
            reference=reference if reference != EXACT or not others else None,
            age_slopes=dict(zip(others, by_label[:, -2], strict=True)) if self.by_age else None,
        )

    def shifts(self, values: Floats, rows: Floats) -> dict[str, Floats]:
        """What the covariates of each of `rows` add to each label's log-odds."""
        by_label = values.reshape(-1, len(self.terms))[:, 1 : len(self.odds.names)]
        return dict(zip(self.labels[1:], by_label @ rows[:, 1:].T, strict=True))

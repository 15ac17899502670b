"""A parametric model: the layout of its parameters, and its binding to data and the kernel."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.columns import Floats
from ..._base.errors import DataError, refuse
from ..._base.wording import option
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.design_matrix import adopt, standardized, taken
from ..._models.families.family import Family
from ..._models.families.spline import Spline, SplineFamily
from ..._models.families.table import family_named
from ..._models.parameter import Parameter
from ..._models.predictors import Columns, Predictors, resolve
from ..._models.recall import LogisticRecall, RecallModel, warn_of_misspelling
from ..._models.recall_terms import Kind, RecallTerms
from ..._models.variables import INTERCEPT, is_offset
from ..._results.fit import check_data
from .knots import default_knots

NO_SHARE = -50.0  # the log-odds that stand for a never share of 0 in the kernel


@dataclass(frozen=True)
class Model:
    """The parameters are the coefficients of `location`, the family's shapes, the coefficients of
    the log-odds of `never` having the event, and the recall model's.

    `fixed` has the value of each that is held, and NaN for those to estimate. Whatever a family, a
    recall model or a caller holds reaches the kernel through it.
    """

    family: Family
    location: Predictors
    never: Predictors | None
    recall: RecallTerms
    fixed: Floats

    @classmethod
    def of(
        cls, family: Family, location: Predictors, never: Predictors | None, recall: RecallTerms
    ) -> Model:
        own, shares = (
            [1.0 if is_offset(k) else np.nan for k in p.names] if p else []
            for p in (location, never)
        )
        fixed = [*own, *family.shapes.values(), *shares, *recall.fixed.tolist()]
        return cls(family, location, never, recall, np.array(fixed))

    def holding(self, at: int | slice, values: Any) -> Model:
        fixed = self.fixed.copy()
        fixed[at] = values
        return replace(self, fixed=fixed)

    def with_recall(self, recall: RecallTerms) -> Model:
        fixed = np.concatenate([self.fixed[: self.recall_at], recall.fixed])
        return replace(self, recall=recall, fixed=fixed)

    @property
    def shape_at(self) -> int:
        return len(self.location.names)

    @property
    def recall_at(self) -> int:
        return len(self.fixed) - len(self.recall.fixed)

    @property
    def never_at(self) -> int:
        return self.recall_at - (len(self.never.names) if self.never else 0)

    @property
    def curve_end(self) -> int:
        """Without an estimate of each parameter before this, there is no curve. The coefficients
        of a never share may run off, since a group's share may well be 0."""
        return self.recall_at if self.never and self.never.plain else self.never_at

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates that the distribution depends on."""
        others = self.never.variables if self.never else ()
        return tuple(dict.fromkeys([*self.location.variables, *others]))

    def family_parameters(self) -> list[Parameter]:
        """In a regression they hold where every column but the intercept is 0."""
        shift, whole = self.shape_at - 1, self.location.names[0] == INTERCEPT
        return [
            Parameter(name, index + shift if index else 0, power)
            for name, index, power in self.family.parameters
            if index or whole
        ]

    def coefficients(self) -> list[Parameter]:
        """But for offsets."""
        return [Parameter(k, i) for i, k in enumerate(self.location.names) if not is_offset(k)]

    def never_coefficients(self) -> list[Parameter]:
        """Those that are estimated."""
        named = enumerate(self.never.names if self.never else (), self.never_at)
        return [Parameter(f"never[{name}]", i) for i, name in named if np.isnan(self.fixed[i])]

    def recall_parameters(self) -> list[Parameter]:
        return self.recall.parameters(self.recall_at)

    def estimated(self) -> list[Parameter]:
        """Every estimated parameter, once."""
        first = self.family_parameters()
        if not self.location.plain:
            first = self.coefficients() + [p for p in first if p.index]
        return first + self.never_coefficients() + self.recall_parameters()

    def bind(self, data: Survey | Intervals, center: bool = True) -> BoundModel:
        table = data._used_covariates()
        never = self.never.columns(table) if self.never else []
        columns = self.location.columns(table), never, self.recall.odds.columns(table)
        return BoundModel(self, data, *columns, center=center)


class BoundModel:
    """The kernel sees columns centred and scaled; `transform` maps its parameters to ours."""

    def __init__(
        self,
        model: Model,
        data: Survey | Intervals,
        location: Columns,
        never: Columns,
        odds: Columns,
        center: bool = True,
    ) -> None:
        self.model, self.data = model, data
        names, terms = model.recall.odds.names, model.recall
        if terms.by_age and len(terms.labels) > 1:
            names, odds = (*names, "age at interview"), [*odds, data._rows.age]
        self.odds_names = names
        self.location = standardized(model.location.names, location, center and location[0] is None)
        self.never = standardized(model.never.names, never, never[0] is None) if model.never else []
        # A fixed intercept is the log-odds where the covariates are 0, so those stay uncentred.
        free = len(odds) > 1 and bool(np.isnan(terms.fixed[:: len(odds) + 1]).all())
        self.odds = standardized(names, odds, center=free)
        self.plain = model.location.plain and len(odds) == 1 and not model.variables
        self.plain = self.plain and model.family.from_kernel() is None
        self.kernel = self.kernel_for(data._kernel_rows(terms.labels))

    def kernel_for(
        self, rows: _core.Rows, people: NDArray[np.intp] | None = None, recall: bool = True
    ) -> _core.Model:
        """The model on other rows, which have the covariates of the data's rows `people`."""
        model = self.model
        location, never, odds = (taken(c, people) for c in (self.location, self.never, self.odds))
        return _core.Model(
            rows,
            model.family.name,
            model.family.constants(),
            location,
            never,
            model.recall.kind if recall else Kind.NONE,
            len(model.recall.labels),
            odds,
            model.recall.kernel_table(),
        )

    @cached_property
    def transform(self) -> Floats:
        model = self.model
        matrix, blocks = np.eye(len(model.fixed)), {0: self.location, model.never_at: self.never}
        if len(self.odds) > 1:
            labels = range(model.recall_at, len(matrix), len(self.odds) + 1)
            blocks.update(dict.fromkeys(labels, self.odds))
        for first, columns in blocks.items():
            for j, (_, center, extent) in enumerate(columns):
                matrix[first + j, first + j] = 1 / extent
                if center:
                    matrix[first, first + j] = -center / extent
        if (own := model.family.from_kernel()) is not None:
            at = [0, *range(model.shape_at, model.never_at)]
            matrix[np.ix_(at, at)] = own
        return matrix

    @property
    def fixed(self) -> Floats:
        """On the kernel's scale, where no held parameter depends on a free one."""
        fixed, held = self.model.fixed, ~np.isnan(self.model.fixed)
        if self.plain or not held.any():
            return fixed
        fixed = fixed.copy()
        fixed[held] = np.linalg.solve(self.transform[np.ix_(held, held)], _finite(fixed[held]))
        return fixed

    def to_kernel(self, parameters: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.transform, _finite(parameters)), dtype=np.float64)

    def mean_row(self) -> Floats:
        """The mean of each column of the location, and then of the never share."""
        columns = self.location + self.never
        weights = self.data._weights() if len(columns) > 1 else None
        means = np.array([1.0] * len(columns))
        for j, (values, center, _) in enumerate(columns):
            if values is not None:  # a centre is the unweighted mean already
                means[j] = (weights is None and center) or np.average(values, weights=weights)
        return means


def _finite(parameters: Floats) -> Floats:
    return np.where(parameters == -np.inf, NO_SHARE, parameters)


def build(
    data: Survey | Intervals,
    family: str | Spline,
    recall: RecallModel | None,
    formula: Any,
    recall_formula: Any,
    never: bool | float = False,
    never_formula: Any = None,
) -> BoundModel:
    """Check the arguments of a parametric fit, and bind its model."""
    check_data(data, recall)
    chosen, share = family_named(family), _never_share(data, never, never_formula)
    if recall_formula is not None and isinstance(data, Intervals):
        raise ValueError("Intervals have no kinds of answer, so recall_formula needs a Survey")
    if formula is not None or recall_formula is not None or never_formula is not None:
        data, formula = adopt(data, formula)
        data, recall_formula = adopt(data, recall_formula)
        data, never_formula = adopt(data, never_formula)
    weights, table = data._weights(), data._used_covariates()
    location, location_columns = resolve(formula, table)
    if isinstance(chosen, Spline):
        if location.names[0] != INTERCEPT:
            raise DataError("must keep its intercept, which is part of the spline", "formula")
        knots = default_knots(data, chosen.df) if chosen.knots is None else chosen.knots
        chosen = SplineFamily.of(knots, chosen.scale)
    if chosen.positive:
        _check_positive(data, weights, chosen)
    shares, share_columns = resolve(never_formula, table) if share else (None, [])
    odds, odds_columns = resolve(recall_formula, table)
    terms = RecallTerms.none()
    if isinstance(data, Survey):
        warn_of_misspelling(recall, data._labels)
        terms = RecallTerms.resolve(recall or LogisticRecall(), data, weights, odds)
    model = Model.of(chosen, location, shares, terms)
    if share and not math.isnan(share):
        model = model.holding(model.never_at, math.log(share / (1 - share)))
    return BoundModel(model, data, location_columns, share_columns, odds_columns)


def _never_share(data: Survey | Intervals, never: Any, formula: Any) -> float:
    """The share to hold, or NaN to estimate it."""
    if never is False and formula is None:
        return 0.0
    flag = isinstance(never, bool | np.bool_)
    if not (flag or (isinstance(never, numbers.Real) and 0 <= float(never) < 1)):
        raise ValueError(f"never must be True, False or a share from 0 to below 1, not {never!r}")
    if not flag and formula is not None:
        raise ValueError("never_formula estimates the share, so it cannot go with a fixed one")
    if not flag or not (never or formula is not None):
        return float(never)
    if data._rows.limit is not None and np.isfinite(data._rows.limit).all():
        raise DataError(
            "only those who had the event were sampled, so the data say nothing of the share who "
            "never have it",
            "never",
            hint="Leave it out, or give a share that is known from elsewhere",
        )
    return math.nan


def _check_positive(data: Survey | Intervals, weights: Floats | None, family: Family) -> None:
    lower, upper = data._rows.windows()
    if upper[upper.argmin()] > 0:  # on few rows, much quicker than min()
        return
    bad = upper <= 0
    if family.dense_at_zero:
        bad &= ~((lower == 0) & (upper == 0))
    refuse(
        bad if weights is None else bad & (weights > 0),
        "upper",
        f"the {family.name} family needs times above 0, and the event is at or before 0",
        upper,
        hint="Use the normal or logistic family, or give those rows a window such as (0, 1 day]. "
        f"If ages are rounded down, say so, as with {option('units', 'completed_months')}",
    )

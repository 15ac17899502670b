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
from ..._base.columns import Bools, Floats
from ..._base.errors import DataError, refuse
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.design_matrix import KernelColumn, adopt, standardized, taken
from ..._models.families.family import Family
from ..._models.families.spline import Spline, SplineFamily
from ..._models.families.table import family_named
from ..._models.misdating import Misdating, check_misdating
from ..._models.parameter import Parameter
from ..._models.predictors import Columns, Predictors, resolve
from ..._models.recall import LogisticRecall, RecallModel, warn_of_misspelling
from ..._models.recall_terms import Kind, RecallTerms
from ..._models.variables import INTERCEPT
from ..._results.fit import check_data
from .blocks import Block, Location, Misdated, Never, Recall, Shape
from .knots import default_df, default_knots

NO_SHARE = _core.ZERO_LOG_ODDS


@dataclass(frozen=True)
class Model:
    """The parameters are those of `blocks`, end to end, and `at` says where each block is.

    `fixed` has the value of each that is held, and NaN for those to estimate. Whatever a family, a
    recall model or a caller holds reaches the kernel through it.
    """

    blocks: dict[str, Any]
    at: dict[str, slice]
    fixed: Floats

    @classmethod
    def of(cls, *blocks: Block | None) -> Model:
        named, at, fixed = {b.name: b for b in blocks if b is not None}, {}, list[float]()
        for name, block in named.items():
            own = block.fixed()
            at[name] = slice(len(fixed), len(fixed) + len(own))
            fixed += own
        return cls(named, at, np.array(fixed))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "blocks" in state else _in_blocks(state))

    def holding(self, at: int | slice | Bools, values: Any) -> Model:
        fixed = self.fixed.copy()
        fixed[at] = values
        return replace(self, fixed=fixed)

    def with_block(self, block: Block) -> Model:
        """The model with `block` in the place of the one of its name."""
        model = Model.of(*{**self.blocks, block.name: block}.values())
        return model.holding(~model.within(block.name), self.fixed[~self.within(block.name)])

    def within(self, *names: str) -> Bools:
        """Which parameters are in the blocks of these names, if the model has them."""
        mask = np.zeros(len(self.fixed), dtype=bool)
        for name in self.at.keys() & names:
            mask[self.at[name]] = True
        return mask

    @property
    def in_distribution(self) -> Bools:
        """The parameters that the age at the event depends on."""
        return self.within(*(name for name, b in self.blocks.items() if b.in_distribution))

    @property
    def essential(self) -> Bools:
        """Without an estimate of each of these there is no curve. The coefficients of a never
        share may diverge, since a group's share may well be 0."""
        by_group = self.never is not None and not self.never.plain
        return self.in_distribution & ~(self.within("never") & by_group)

    @property
    def family(self) -> Family:
        return self.blocks["shape"].family

    @property
    def location(self) -> Predictors:
        return self.blocks["location"].predictors

    @property
    def never(self) -> Predictors | None:
        return self.blocks["never"].predictors if "never" in self.blocks else None

    @property
    def recall(self) -> RecallTerms:
        return self.blocks["recall"].terms

    @property
    def linear(self) -> dict[str, Predictors]:
        """By block, the columns that the distribution depends on."""
        blocks = self.blocks.items()
        return {name: b.predictors for name, b in blocks if b.in_distribution and b.predictors}

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates that the distribution depends on."""
        return tuple(dict.fromkeys(v for p in self.linear.values() for v in p.variables))

    def entries(self, name: str) -> list[Parameter]:
        """Those of a block that it leaves free, by their place among all the parameters."""
        if name not in self.blocks:
            return []
        block, first = self.blocks[name], self.at[name].start
        pairs = zip(block.entries(), block.fixed(), strict=True)
        return [Parameter(k, i + first, power) for (k, i, power), held in pairs if math.isnan(held)]

    def family_parameters(self) -> list[Parameter]:
        """In a regression they hold where every column but the intercept is 0."""
        places = [self.at["location"].start, *range(self.at["shape"].start, self.at["shape"].stop)]
        whole = self.location.names[0] == INTERCEPT
        return [
            Parameter(k, places[i], power) for k, i, power in self.family.parameters if i or whole
        ]

    def estimated(self) -> list[Parameter]:
        """Every estimated parameter, once."""
        first = self.family_parameters()
        if not self.location.plain:
            first = self.entries("location") + [p for p in first if p.index]
        others = (name for name in self.blocks if name not in ("location", "shape"))
        return first + [p for name in others for p in self.entries(name)]

    def bind(self, data: Survey | Intervals, center: bool = True, scale: bool = True) -> BoundModel:
        """Without `scale` the columns stay as they are, and may be constant in these rows."""
        table = data._used_covariates()
        never = self.never.columns(table) if self.never else []
        columns = self.location.columns(table), never, self.recall.odds.columns(table)
        return BoundModel(self, data, *columns, center=center, scale=scale)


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
        scale: bool = True,
    ) -> None:
        prepared = standardized if scale else _as_given
        self.model, self.data = model, data
        names, terms = model.recall.odds.names, model.recall
        if terms.by_age and len(terms.labels) > 1:
            names, odds = (*names, "age at interview"), [*odds, data._rows.age]
        self.odds_names = names
        self.location = prepared(model.location.names, location, center and location[0] is None)
        self.never = prepared(model.never.names, never, never[0] is None) if model.never else []
        # A fixed intercept is the log-odds where the covariates are 0, so those stay uncentred.
        free = len(odds) > 1 and bool(np.isnan(terms.fixed[:: len(odds) + 1]).all())
        self.odds = prepared(names, odds, center=free)
        self.plain = model.location.plain and len(odds) == 1 and not model.variables
        self.plain = self.plain and model.family.from_kernel() is None
        self.kernel = self.kernel_for(data._kernel_rows(terms.labels))

    def kernel_for(
        self, rows: _core.Rows, people: NDArray[np.intp] | None = None, recall: bool = True
    ) -> _core.Model:
        """The model on other rows, which have the covariates of the data's rows `people`."""
        model = self.model
        location, never, odds = (taken(c, people) for c in (self.location, self.never, self.odds))
        design = self.data.design if people is None else None
        strata = None if design is None else design._cluster_stratum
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
            list(model.blocks),
            None if design is None else design._cluster,
            0 if strata is None else len(strata),
        )

    @cached_property
    def transform(self) -> Floats:
        model = self.model
        matrix, blocks = np.eye(len(model.fixed)), {model.at["location"].start: self.location}
        if self.never:
            blocks[model.at["never"].start] = self.never
        if len(self.odds) > 1:
            labels = range(model.at["recall"].start, model.at["recall"].stop, len(self.odds) + 1)
            blocks.update(dict.fromkeys(labels, self.odds))
        for first, columns in blocks.items():
            for j, (_, center, extent) in enumerate(columns):
                matrix[first + j, first + j] = 1 / extent
                if center:
                    matrix[first, first + j] = -center / extent
        if (own := model.family.from_kernel()) is not None:
            at = [model.at["location"].start, *np.flatnonzero(model.within("shape"))]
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


def _as_given(names: tuple[str, ...], columns: Columns, center: bool) -> list[KernelColumn]:
    return [(values, 0.0, 1.0) for values in columns]


def _in_blocks(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of a model, from those that release 0.2.0 pickled."""
    first = Location(state["location"]), Shape(state["family"])
    never = state["never"] and Never(state["never"], state["fixed"][len(Model.of(*first).fixed)])
    return {**vars(Model.of(*first, never, Recall(state["recall"]))), "fixed": state["fixed"]}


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
    misdating: Misdating | None = None,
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
        df = chosen.df if chosen is family else default_df(data)
        knots = default_knots(data, df) if chosen.knots is None else chosen.knots
        chosen = SplineFamily.of(knots, chosen.scale)
    if chosen.positive:
        _check_positive(data, weights, chosen)
    shares, share_columns = resolve(never_formula, table) if share else (None, [])
    odds, odds_columns = resolve(recall_formula, table)
    terms = RecallTerms.none()
    if isinstance(data, Survey):
        warn_of_misspelling(recall, data._labels)
        terms = RecallTerms.resolve(recall or LogisticRecall(), data, weights, odds)
    block = Never(shares, math.log(share / (1 - share))) if shares else None
    dates = Misdated(misdating) if check_misdating(misdating) and misdating else None
    model = Model.of(Location(location), Shape(chosen), block, Recall(terms), dates)
    for each in model.blocks.values():
        each.check(data, fitting=True)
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
        'If ages are rounded down, say so, as with units="completed_months"',
    )

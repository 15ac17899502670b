"""A parametric model: the layout of its parameters, and its binding to data and the kernel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import _core
from ._columns import Floats, shared_index, shared_length
from ._covariates import Covariates
from ._errors import DataError, refuse
from ._families import Family, family_named
from ._fit import check_data
from ._intervals import Intervals
from ._predictors import INTERCEPT, Columns, Predictors, is_table, resolve
from ._recall import LogisticRecall, RecallModel, warn_of_misspelling
from ._recall_terms import Parameter, RecallTerms
from ._survey import Survey

KernelColumn = tuple[Floats | None, float, float]


@dataclass(frozen=True)
class Model:
    """The parameters are the location's coefficients, the log scale, and the recall model's."""

    family: Family
    location: Predictors
    recall: RecallTerms

    @property
    def scale_at(self) -> int:
        return len(self.location.names)

    @property
    def recall_at(self) -> int:
        return self.scale_at + 1

    def given(self) -> Floats:
        """The value of each fixed parameter, and NaN for the others."""
        log_scale = np.nan if self.family.free_scale else 0.0
        return np.array([*[np.nan] * self.scale_at, log_scale, *self.recall.given.tolist()])

    def family_parameters(self) -> list[Parameter]:
        """In a regression they hold where every column but the intercept is 0."""
        return [
            Parameter(name, self.scale_at if of_scale else 0, power)
            for name, (of_scale, power) in self.family.parameters.items()
            if of_scale or self.location.names[0] == INTERCEPT
        ]

    def coefficients(self) -> list[Parameter]:
        return [Parameter(name, i) for i, name in enumerate(self.location.names)]

    def recall_parameters(self) -> list[Parameter]:
        return self.recall.parameters(self.recall_at)

    def estimated(self) -> list[Parameter]:
        """Every estimated parameter, once."""
        first = self.family_parameters()
        if not self.location.plain:
            first = self.coefficients() + [p for p in first if p.index == self.scale_at]
        return first + self.recall_parameters()

    def bind(self, data: Survey | Intervals, center: bool = True) -> BoundModel:
        table = data._used_covariates()
        columns = self.location.columns(table), self.recall.odds.columns(table)
        return BoundModel(self, data, *columns, center=center)


class BoundModel:
    """The kernel sees columns centred and scaled; `transform` maps its parameters to ours."""

    def __init__(
        self,
        model: Model,
        data: Survey | Intervals,
        location: Columns,
        odds: Columns,
        center: bool = True,
    ) -> None:
        self.model, self.data, self.given = model, data, model.given()
        self.location = _standardized(model.location, location, center and location[0] is None)
        # A fixed intercept is the log-odds where the covariates are 0, so those stay uncentred.
        free_intercepts = len(odds) > 1 and bool(
            np.isnan(model.recall.given[:: len(odds) + 1]).all()
        )
        self.odds = _standardized(model.recall.odds, odds, center=free_intercepts)
        self.kernel = _core.Model(
            data._rows(model.recall.labels),
            model.family.law,
            model.family.log_time,
            self.location,
            model.recall.kind,
            len(model.recall.labels),
            self.odds,
            model.recall.kernel_table(),
        )

    @cached_property
    def transform(self) -> Floats:
        matrix, blocks = np.eye(len(self.given)), {0: self.location}
        if len(self.odds) > 1:
            labels = range(self.model.recall_at, len(matrix), len(self.odds) + 1)
            blocks.update(dict.fromkeys(labels, self.odds))
        for first, columns in blocks.items():
            for j, (_, center, extent) in enumerate(columns):
                matrix[first + j, first + j] = 1 / extent
                if center:
                    matrix[first, first + j] = -center / extent
        return matrix

    def to_kernel(self, parameters: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.transform, parameters), dtype=np.float64)

    def mean_row(self) -> Floats:
        """The mean of each column of the location."""
        weights = self.data._weights() if len(self.location) > 1 else None
        means = np.array([1.0] * len(self.location))
        for j, (values, center, _) in enumerate(self.location):
            if values is not None:  # a centre is the unweighted mean already
                means[j] = (weights is None and center) or np.average(values, weights=weights)
        return means


def _standardized(predictors: Predictors, columns: Columns, center: bool) -> list[KernelColumn]:
    """Each column spans a range of 1, so a coefficient that runs off takes steps of about 1."""
    if predictors.plain:
        return [(None, 0.0, 1.0)]
    result: list[KernelColumn] = []
    for name, values in zip(predictors.names, columns, strict=True):
        if values is None:
            result.append((None, 0.0, 1.0))
            continue
        least, most = float(values.min()), float(values.max())
        extent = most - least if center else max(-least, most)
        if not 1e-100 < extent < 1e100:
            cause = "is the same in every row" if extent == 0 else "is too large or too small"
            raise DataError(f"{cause}, so it has no effect that can be estimated", name)
        result.append((values, float(values.mean()) if center else 0.0, extent))
    return result


def build(
    data: Survey | Intervals,
    family: str,
    recall: RecallModel | None,
    formula: Any,
    recall_formula: Any,
) -> BoundModel:
    """Check the arguments of a parametric fit, and bind its model."""
    check_data(data, recall)
    chosen = family_named(family)
    if recall_formula is not None and isinstance(data, Intervals):
        raise ValueError("Intervals have no kinds of answer, so recall_formula needs a Survey")
    if formula is not None or recall_formula is not None:
        data, formula = _adopt(data, formula)
        data, recall_formula = _adopt(data, recall_formula)
    weights = data._weights()
    if chosen.log_time:
        _check_positive(data, weights, chosen)
    table = data._used_covariates()
    location, location_columns = resolve(formula, table)
    odds, odds_columns = resolve(recall_formula, table)
    terms = RecallTerms.none()
    if isinstance(data, Survey):
        warn_of_misspelling(recall, data._labels)
        terms = RecallTerms.resolve(recall or LogisticRecall(), data, weights, odds)
    return BoundModel(Model(chosen, location, terms), data, location_columns, odds_columns)


def _adopt(data: Survey | Intervals, formula: Any) -> tuple[Survey | Intervals, Any]:
    """A matrix in place of a formula joins the covariates, and its names become the formula."""
    if not is_table(formula):
        return data, formula
    table, known = Covariates(formula), data._covariates
    shared_length({"formula": table._rows, "the data": data})
    shared_index({"formula": table, "covariates": known})
    names = list(table)
    if known is not None:
        for name in set(names) & set(known):
            if not np.array_equal(table[name], known[name]):
                raise DataError(
                    "names two different columns",
                    name,
                    hint="Pass the matrix as a dict or a data frame with names of its own",
                )
        table = known._replace(_columns={**known._columns, **table._columns})
    return data._replace(_covariates=table), names


def _check_positive(data: Survey | Intervals, weights: Floats | None, family: Family) -> None:
    if data._upper[data._upper.argmin()] > 0:  # on few rows, much quicker than min()
        return
    bad = data._upper <= 0
    if not family.free_scale:  # the exponential has a density at 0
        bad &= ~((data._lower == 0) & (data._upper == 0))
    refuse(
        bad if weights is None else bad & (weights > 0),
        "upper",
        f"the {family.name} family needs times above 0, and the event is at or before 0",
        data._upper,
        hint="Use the normal or logistic family, or give those rows a window such as (0, 1 day]",
    )

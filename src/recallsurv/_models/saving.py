"""Recall models and predictors as plain data. Each `describe_x` has its inverse `restore_x`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.columns import Floats
from .._base.json import Node
from .._base.limits import MAX_COEFFICIENTS, MAX_LABELS
from .._data.covariates import Covariates
from .._data.labels import EXACT, NONE, NOT_YET, clean_label
from .predictors import Predictors
from .recall import SUM_TOLERANCE, PiecewiseRecall
from .recall_terms import Kind, RecallTerms
from .table import TableSpec
from .variables import INTERCEPT

Document = dict[str, Any]


def _are_probabilities(values: Floats) -> bool:
    return bool(((values >= 0) & (values <= 1 + SUM_TOLERANCE)).all())


def is_distribution(mass: Floats) -> bool:
    return _are_probabilities(mass) and abs(mass.sum() - 1) < SUM_TOLERANCE


def describe_table(spec: TableSpec, fitted: PiecewiseRecall) -> Document:
    return {
        **describe_pieces(spec),
        "probabilities": [fitted._table[label] for label in spec.labels],
        "fixed": ~np.isnan(spec.fixed).any(axis=1),
        "grid": spec.grid,
    }


def restore_table(saved: Node) -> tuple[TableSpec, PiecewiseRecall]:
    labels, knots, monotone = restore_pieces(saved)
    table = saved["probabilities"].matrix(len(labels), len(knots))
    saved["probabilities"].need(_are_probabilities(table[~np.isnan(table)]), "must be from 0 to 1")
    fixed = np.array([entry.flag() for entry in saved["fixed"].items(len(labels))], dtype=bool)
    grid = restore_grid(saved)
    spec = TableSpec(labels, knots, np.where(fixed[:, None], table, np.nan), monotone, grid)
    return spec, spec.fitted(table)


def restore_grid(saved: Node) -> Floats | None:
    if "grid" not in saved or saved["grid"].value is None:
        return None
    points = saved["grid"].numbers()
    rising = len(points) > 1 and np.isfinite(points).all() and (points[:-1] < points[1:]).all()
    saved["grid"].need(rising, "must be two or more finite times, in order")
    return points


def describe_pieces(spec: TableSpec) -> Document:
    return {
        "model": "piecewise",
        "labels": spec.labels,
        "knots": spec.knots,
        "monotone": spec.monotone,
    }


def restore_pieces(saved: Node) -> tuple[tuple[str, ...], Floats, bool]:
    saved["model"].choice(["piecewise"])
    knots = PiecewiseRecall(saved["knots"].numbers()).knots
    assert knots is not None
    return _restore_labels(saved["labels"]), knots, saved["monotone"].flag()


def _restore_labels(saved: Node) -> tuple[str, ...]:
    labels = saved.names()
    clean = all(label == clean_label(label) and label not in ("", NOT_YET) for label in labels)
    saved.need(clean and len(labels) <= 2 * MAX_LABELS, "are not kinds of answer")
    return labels


def describe_recall(terms: RecallTerms, table: Covariates | None) -> Document | None:
    if terms.table is not None:
        return describe_pieces(terms.table)
    if terms.kind is Kind.LOGISTIC:
        odds = describe_predictors(terms.odds, table)
        return {"model": "logistic", "labels": terms.labels, **odds, "by_age": terms.by_age}
    return {"model": "exponential"} if terms.kind is Kind.EXPONENTIAL else None


def restore_recall(saved: Node, fixed: Floats) -> RecallTerms:
    """`fixed` begins with the recall model's parameters."""

    def first(size: int) -> Floats:
        saved.need(len(fixed) >= size, f"needs {size:,} parameters, not {len(fixed):,}")
        return fixed[:size]

    if saved.value is None:
        return RecallTerms.none()
    model = saved["model"].choice(("logistic", "exponential", "piecewise"))
    if model == "exponential":
        return RecallTerms(Kind.EXPONENTIAL, (EXACT, NONE), first(1), Predictors())
    if model == "logistic":
        labels, odds = _restore_labels(saved["labels"]), restore_predictors(saved)
        saved["columns"].need(odds.names[0] == INTERCEPT, f"must begin with {INTERCEPT}")
        by_age = "by_age" in saved and saved["by_age"].flag()
        fixed = first((len(labels) - 1) * (len(odds.names) + 1 + by_age))
        return RecallTerms(Kind.LOGISTIC, labels, fixed, odds, by_age=by_age)
    labels, knots, monotone = restore_pieces(saved)
    fixed = first(len(labels) * len(knots)).reshape(len(labels), len(knots))
    return RecallTerms.of_table(TableSpec(labels, knots, fixed, monotone))


def describe_predictors(predictors: Predictors, table: Covariates | None) -> Document:
    from .saved_formula import describe_formula  # large, and a fit alone does not need it

    formula = predictors.formula
    return {
        "columns": predictors.names,
        "formula": None if formula is None else describe_formula(formula, table),
    }


def restore_predictors(saved: Node) -> Predictors:
    from .saved_formula import SavedFormula

    names, formula = saved["columns"].names(), saved["formula"]
    saved["columns"].need(0 < len(names) <= MAX_COEFFICIENTS, f"cannot number {len(names):,}")
    if formula.value is not None:
        return Predictors(names, SavedFormula.restore(formula, names))
    saved["columns"].need(names[0] == INTERCEPT, f"must begin with {INTERCEPT}")
    return Predictors(names)

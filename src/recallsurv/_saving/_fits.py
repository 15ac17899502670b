"""A fit as plain data, and back. Each `_describe_x` has its inverse `_restore_x` below it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._columns import Floats
from .._covariates import Covariates
from .._families import FAMILIES
from .._fit import Fit
from .._labels import EXACT, NONE, NOT_YET, clean_label
from .._limits import MAX_COEFFICIENTS, MAX_LABELS
from .._model import Model
from .._npmle_fit import NonparametricFit
from .._parametric_fit import ParametricFit
from .._predictors import INTERCEPT, Predictors
from .._recall import SUM_TOLERANCE, PiecewiseRecall
from .._recall_terms import Kind, RecallTerms
from .._table import TableSpec
from ._formulas import SavedFormula, describe_formula
from ._json import Node

Document = dict[str, Any]


def describe(fit: Fit) -> Document:
    shared = {
        "data": fit._describe_data(),
        "loglik": fit.loglik,
        "converged": bool(fit.converged),
        "steps": fit.n_iter,
        "notes": fit.notes,
    }
    if isinstance(fit, NonparametricFit):
        return {"kind": "nonparametric", **shared, **_describe_nonparametric(fit)}
    assert isinstance(fit, ParametricFit)
    return {"kind": "parametric", **shared, **_describe_parametric(fit)}


def restore(saved: Node) -> NonparametricFit | ParametricFit:
    shared = {
        "data": None,
        "_described": saved["data"].text(),
        "loglik": saved["loglik"].number(),
        "converged": saved["converged"].flag(),
        "n_iter": saved["steps"].count(),
        "notes": tuple(note.text() for note in saved["notes"].items()),
    }
    if saved["kind"].choice(("nonparametric", "parametric")) == "nonparametric":
        return _restore_nonparametric(saved, shared)
    return _restore_parametric(saved, shared)


def _describe_nonparametric(fit: NonparametricFit) -> Document:
    spec, recall = fit._spec, None
    if spec is not None and fit.recall is not None:
        fixed = ~np.isnan(spec.given).any(axis=1)
        recall = {
            **_describe_pieces(spec),
            "probabilities": [fit.recall._table[label] for label in spec.labels],
            "fixed": fixed,
        }
    return {
        "support": fit.support,
        "support_size": fit._support_size,
        "tolerance": fit._options[0],
        "max_steps": fit._options[1],
        "gap": fit.gap,
        "recall_gap": fit.recall_gap,
        "recall": recall,
        "cells": {"lower": fit.lower, "upper": fit.upper, "mass": fit.mass},
    }


def _restore_nonparametric(saved: Node, shared: Document) -> NonparametricFit:
    cells = saved["cells"]
    mass = cells["mass"].numbers()
    lower, upper = cells["lower"].numbers(len(mass)), cells["upper"].numbers(len(mass))
    cells["mass"].need(_are_shares(mass) and abs(mass.sum() - 1) < SUM_TOLERANCE, "must sum to 1")
    cells.need(
        (lower <= upper).all() and (upper[:-1] <= lower[1:]).all(), "must be in order and disjoint"
    )
    spec = recall = None
    if saved["recall"].value is not None:
        pieces = saved["recall"]
        labels, knots, monotone = _restore_pieces(pieces)
        table = pieces["probabilities"].matrix(len(labels), len(knots))
        pieces["probabilities"].need(_are_shares(table[~np.isnan(table)]), "must be from 0 to 1")
        fixed = np.array([entry.flag() for entry in pieces["fixed"].items(len(labels))], dtype=bool)
        spec = TableSpec(labels, knots, np.where(fixed[:, None], table, np.nan), monotone)
        recall = spec.fitted(table)
    support = saved["support"].choice(("full", "exact"))
    return NonparametricFit._make(
        lower,
        upper,
        mass,
        gap=saved["gap"].number(),
        recall_gap=saved["recall_gap"].number(),
        recall=recall,
        support=support,
        _support_size=saved["support_size"].count(),
        _spec=spec,
        _options=(saved["tolerance"].number(), saved["max_steps"].count(), support == "exact"),
        **shared,
    )


def _are_shares(values: Floats) -> bool:
    return bool(((values >= 0) & (values <= 1 + SUM_TOLERANCE)).all())


def _describe_pieces(spec: TableSpec) -> Document:
    return {
        "model": "piecewise",
        "labels": spec.labels,
        "knots": spec.knots,
        "monotone": spec.monotone,
    }


def _restore_pieces(saved: Node) -> tuple[tuple[str, ...], Floats, bool]:
    saved["model"].choice(["piecewise"])
    knots = PiecewiseRecall(saved["knots"].numbers()).knots
    assert knots is not None
    return _restore_labels(saved["labels"]), knots, saved["monotone"].flag()


def _restore_labels(saved: Node) -> tuple[str, ...]:
    labels = saved.names()
    clean = all(label == clean_label(label) and label not in ("", NOT_YET) for label in labels)
    saved.need(clean and len(labels) <= 2 * MAX_LABELS, "are not kinds of answer")
    return labels


def _describe_parametric(fit: ParametricFit) -> Document:
    model, table = fit._model, None if fit.data is None else fit.data._used_covariates()
    names = [*model.location.names, "log scale", *_recall_names(model.recall)]
    parameters = zip(names, fit._point, model.given(), fit._unsettled, strict=True)
    return {
        "family": model.family.name,
        "people": fit._people,
        "design": {"effective_parameters": fit._penalty} if fit._design_based else None,
        "location": {**_describe_predictors(model.location, table), "means": fit._mean_row},
        "recall": _describe_recall(model.recall, table),
        "parameters": [
            {"name": name, "value": value, "fixed_at": given, "settled": not unsettled}
            for name, value, given, unsettled in parameters
        ],
        "covariance": fit._covariance,
    }


def _recall_names(terms: RecallTerms) -> list[str]:
    """For whoever reads the file; loading goes by position."""
    free = RecallTerms(terms.kind, terms.labels, terms.given * np.nan, terms.odds, terms.table)
    return [f"log {p.name}" if p.power else p.name for p in free.parameters(0)]


def _restore_parametric(saved: Node, shared: Document) -> ParametricFit:
    location = _restore_predictors(saved["location"])
    parameters = saved["parameters"].items()
    given = np.array([entry["fixed_at"].number() for entry in parameters])
    model = Model(
        FAMILIES[saved["family"].choice(FAMILIES)],
        location,
        _restore_recall(saved["recall"], given[len(location.names) + 1 :]),
    )
    saved["parameters"].need(
        np.array_equal(given, model.given(), equal_nan=True), "do not suit the model"
    )
    design = saved["design"]
    penalty = np.nan if design.value is None else design["effective_parameters"].number()
    return ParametricFit._make(
        model,
        np.array([entry["value"].number() for entry in parameters]),
        saved["covariance"].matrix(len(given), len(given)),
        np.array([not entry["settled"].flag() for entry in parameters]),
        _people=saved["people"].count(least=1),
        _design_based=design.value is not None,
        _penalty=None if np.isnan(penalty) else penalty,
        _mean_row=saved["location"]["means"].numbers(len(location.names)),
        **shared,
    )


def _describe_recall(terms: RecallTerms, table: Covariates | None) -> Document | None:
    if terms.table is not None:
        return _describe_pieces(terms.table)
    if terms.kind is Kind.LOGISTIC:
        odds = _describe_predictors(terms.odds, table)
        return {"model": "logistic", "labels": terms.labels, **odds}
    return {"model": "exponential"} if terms.kind is Kind.EXPONENTIAL else None


def _restore_recall(saved: Node, given: Floats) -> RecallTerms:
    def check_size(size: int) -> None:
        saved.need(len(given) == size, f"needs {size:,} parameters, not {len(given):,}")

    if saved.value is None:
        return RecallTerms.none()
    model = saved["model"].choice(("logistic", "exponential", "piecewise"))
    if model == "exponential":
        check_size(1)
        return RecallTerms(Kind.EXPONENTIAL, (EXACT, NONE), given, Predictors())
    if model == "logistic":
        labels, odds = _restore_labels(saved["labels"]), _restore_predictors(saved)
        saved["columns"].need(odds.names[0] == INTERCEPT, f"must begin with {INTERCEPT}")
        check_size((len(labels) - 1) * (len(odds.names) + 1))
        return RecallTerms(Kind.LOGISTIC, labels, given, odds)
    labels, knots, monotone = _restore_pieces(saved)
    check_size(len(labels) * len(knots))
    table = TableSpec(labels, knots, given.reshape(len(labels), len(knots)), monotone)
    return RecallTerms(Kind.PIECEWISE if labels else Kind.NONE, labels, given, Predictors(), table)


def _describe_predictors(predictors: Predictors, table: Covariates | None) -> Document:
    formula = predictors.formula
    return {
        "columns": predictors.names,
        "formula": None if formula is None else describe_formula(formula, table),
    }


def _restore_predictors(saved: Node) -> Predictors:
    names, formula = saved["columns"].names(), saved["formula"]
    saved["columns"].need(0 < len(names) <= MAX_COEFFICIENTS, f"cannot number {len(names):,}")
    if formula.value is not None:
        return Predictors(names, SavedFormula.restore(formula, names))
    saved["columns"].need(names[0] == INTERCEPT, f"must begin with {INTERCEPT}")
    return Predictors(names)

"""A semiparametric fit as plain data, and its fields from that."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._base.json import Node
from ..._models.saving import describe_predictors, describe_table, restore_predictors, restore_table
from ..._models.variables import INTERCEPT
from ..._results.files import Document, Format
from .model import MODELS

if TYPE_CHECKING:
    from .fit import SemiparametricFit


def describe(fit: SemiparametricFit) -> Document:
    table, spec = None if fit.data is None else fit.data._used_covariates(), fit._spec
    columns = zip(fit.cov_names, fit._point, fit._centers, fit._unidentified, strict=True)
    return {
        "model": fit.model,
        "people": fit._people,
        "design": {"degrees_of_freedom": fit._df} if fit._design_based else None,
        "gap": fit.gap,
        "support_size": fit._support_size,
        "predictors": describe_predictors(fit._terms, table),
        "coefficients": [
            {"name": name, "value": value, "center": center, "settled": not lost}
            for name, value, center, lost in columns
        ],
        "covariance": fit._covariance,
        "smooth_baseline": [
            {"values": point, "covariance": matrix} for point, matrix, _ in fit._other_maxima
        ],
        "baseline": {"lower": fit._lower, "upper": fit._upper, "cumulative": fit._cumulative},
        "recall": spec and [describe_table(spec, model) for model in fit._recalls()],
        "recall_groups": [g if isinstance(g, int | float) else str(g) for g in fit._groups],
        "recall_by": fit._recall_by,
    }


def restore(saved: Node, shared: Document) -> Document:
    terms, design = restore_predictors(saved["predictors"]), saved["design"]
    saved["predictors"].need(terms.names[0] == INTERCEPT, f"must begin with {INTERCEPT}")
    size = len(terms.names) - 1
    coefficients = saved["coefficients"].items(size)
    point, centers = (
        np.array([entry[key].number() for entry in coefficients]) for key in ("value", "center")
    )
    saved["coefficients"].need(np.isfinite([point, centers]).all(), "must be finite")
    df = np.inf if design.value is None else design["degrees_of_freedom"].number()
    design.need(df >= 1, "needs at least 1 degree of freedom")
    rows = [row.numbers(size) for row in saved["covariance"].items(size)]
    others = saved["smooth_baseline"].items() if "smooth_baseline" in saved else ()
    named = "recall_by" in saved and saved["recall_by"].value is not None
    return {
        **_restore_baseline(saved["baseline"]),
        **_restore_recall(saved["recall"], saved["recall_groups"]),
        "model": saved["model"].choice(MODELS),
        "gap": saved["gap"].number(),
        "_support_size": saved["support_size"].count(),
        "_terms": terms,
        "_point": point,
        "_centers": centers,
        "_covariance": np.array(rows).reshape(size, size),
        "_other_maxima": tuple(
            (other["values"].numbers(size), other["covariance"].matrix(size, size), 0.0)
            for other in others
        ),
        "_unidentified": np.array([not entry["settled"].flag() for entry in coefficients], bool),
        "_people": saved["people"].count(least=1),
        "_design_based": design.value is not None,
        "_df": df,
        "_recall_by": saved["recall_by"].text() if named else None,
    }


def _restore_baseline(saved: Node) -> Document:
    cumulative = saved["cumulative"].numbers()
    lower, upper = (saved[end].numbers(len(cumulative)) for end in ("lower", "upper"))
    rising = len(cumulative) and cumulative[0] >= 0 and (cumulative[:-1] <= cumulative[1:]).all()
    saved["cumulative"].need(rising and cumulative[-1] == np.inf, "must rise from 0 to inf")
    ordered = (lower <= upper).all() and (upper[:-1] <= lower[1:]).all()
    saved.need(ordered, "must have cells that are in order and disjoint")
    return {"_lower": lower, "_upper": upper, "_cumulative": cumulative}


def _restore_recall(saved: Node, named: Node) -> Document:
    groups = tuple(group.value for group in named.items())
    plain = all(isinstance(group, str | int | float) for group in groups)
    named.need(plain and len(set(groups)) == len(groups), "must be distinct names or numbers")
    if saved.value is None:
        named.need(not groups, "need recall tables")
        return {"_spec": None, "_tables": np.zeros(0), "_groups": ()}
    specs, fitted = zip(*map(restore_table, saved.items(max(len(groups), 1))), strict=True)
    first = specs[0]
    alike = all(s.labels == first.labels and np.array_equal(s.knots, first.knots) for s in specs)
    saved.need(alike, "must have the same labels and knots in every table")
    tables = np.array([list(model._table.values()) for model in fitted], dtype=float).ravel()
    return {"_spec": first, "_tables": tables, "_groups": groups}


FORMAT = Format("semiparametric", describe, restore)

"""A parametric fit as plain data, and its fields from that."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.json import Node
from ..._models.families import FAMILIES
from ..._models.saving import (
    describe_predictors,
    describe_recall,
    restore_predictors,
    restore_recall,
)
from ..._results.fit import Document
from .model import Model
from .parameters import ParametricEstimates


def describe(fit: ParametricEstimates) -> Document:
    model, table = fit._model, None if fit.data is None else fit.data._used_covariates()
    # The names are for whoever reads the file; loading goes by position.
    free = replace(model.recall, fixed=model.recall.fixed * np.nan).parameters(0)
    names = [*model.location.names, *model.family.shapes]
    names += [f"log {p.name}" if p.power else p.name for p in free]
    parameters = zip(names, fit._point, model.fixed, fit._unidentified, strict=True)
    return {
        "family": model.family.name,
        "people": fit._people,
        "design": {"effective_parameters": fit._penalty} if fit._design_based else None,
        "location": {**describe_predictors(model.location, table), "means": fit._mean_row},
        "recall": describe_recall(model.recall, table),
        "parameters": [
            {"name": name, "value": value, "fixed_at": fixed, "settled": not unidentified}
            for name, value, fixed, unidentified in parameters
        ],
        "covariance": fit._covariance,
    }


def restore(saved: Node) -> Document:
    location, parameters = restore_predictors(saved["location"]), saved["parameters"].items()
    family = FAMILIES[saved["family"].choice(FAMILIES)]
    fixed = np.array([entry["fixed_at"].number() for entry in parameters])
    recall = restore_recall(saved["recall"], fixed[len(location.names) + len(family.shapes) :])
    model = Model.of(family, location, None, recall)
    saved["parameters"].need(
        np.array_equal(fixed, model.fixed, equal_nan=True), "do not suit the model"
    )
    design = saved["design"]
    penalty = np.nan if design.value is None else design["effective_parameters"].number()
    return {
        "_model": model,
        "_point": np.array([entry["value"].number() for entry in parameters]),
        "_covariance": saved["covariance"].matrix(len(fixed), len(fixed)),
        "_unidentified": np.array([not entry["settled"].flag() for entry in parameters]),
        "_people": saved["people"].count(least=1),
        "_design_based": design.value is not None,
        "_penalty": None if np.isnan(penalty) else penalty,
        "_mean_row": saved["location"]["means"].numbers(len(location.names)),
    }

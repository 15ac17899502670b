"""A parametric fit as plain data, and its fields from that."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.columns import Floats
from ..._base.json import Node
from ..._models.families.spline import Spline, SplineFamily
from ..._models.families.table import FAMILIES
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
    names += [f"never[{name}]" for name in (model.never.names if model.never else ())]
    names += [f"log {p.name}" if p.power else p.name for p in free]
    parameters = zip(names, fit._point, model.fixed, fit._unidentified, strict=True)
    return {
        "family": model.family.name,
        "spline": model.family.settings() or None,
        "people": fit._people,
        "span": fit._span,
        "truncated": fit._truncated,
        "design": {"effective_parameters": fit._penalty, "df": fit._df}
        if fit._design_based
        else None,
        "location": {
            **describe_predictors(model.location, table),
            "means": fit._mean_row[: model.shape_at],
        },
        "never": model.never
        and {
            **describe_predictors(model.never, table),
            "means": fit._mean_row[model.shape_at :],
            "design_effect": fit._never_effect,
            "profile": fit._never_profile,
        },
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
    if isinstance(family, Spline):
        family = Spline(saved["spline"]["knots"].numbers(), scale=saved["spline"]["scale"].text())
        family = SplineFamily.of(np.asarray(family.knots), family.scale)
    never, means = None, saved["location"]["means"].numbers(len(location.names))
    fields: Document = {"_never_effect": 1.0, "_never_profile": None}
    if "never" in saved and (share := saved["never"]).value is not None:
        never = restore_predictors(share)
        means = np.append(means, share["means"].numbers(len(never.names)))
        fields = {
            "_never_effect": share["design_effect"].number(),
            "_never_profile": _profile(share["profile"]),
        }
    fixed = np.array([entry["fixed_at"].number() for entry in parameters])
    recall = restore_recall(saved["recall"], fixed[len(means) + len(family.shapes) :])
    model = Model.of(family, location, never, recall)
    if never is not None and never.plain and len(fixed) == len(model.fixed):
        model = model.holding(model.never_at, fixed[model.never_at])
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
        "_df": design["df"].number() if design.value is not None and "df" in design else np.inf,
        "_mean_row": means,
        "_span": tuple(saved["span"].numbers(2).tolist()) if "span" in saved else (-np.inf, np.inf),
        "_truncated": "truncated" in saved and saved["truncated"].flag(),
        **fields,
    }


def _profile(saved: Node) -> Floats | None:
    if saved.value is None:
        return None
    roots = saved.items(2)[0].numbers()
    profile = saved.matrix(2, len(roots))
    sound = len(roots) > 1 and np.isfinite(profile).all() and (np.diff(roots) > 0).all()
    saved.need(sound, "must be increasing roots, and their shares")
    return profile

"""A parametric fit as plain data, and its fields from that."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._base.columns import Floats
from ..._base.json import Node
from ..._results.files import Document, Format
from .blocks import BLOCKS
from .misdating_summary import FromData
from .model import Model

if TYPE_CHECKING:
    from .fit import ParametricFit


def describe(fit: ParametricFit) -> Document:
    model, table = fit._model, None if fit.data is None else fit.data._used_covariates()
    parts: Document = {kind.name: None for kind in BLOCKS if kind.name != "shape"}
    for block in model.blocks.values():
        parts |= block.describe(table)
    ends = np.cumsum([len(p.names) for p in model.linear.values()])
    for name, means in zip(model.linear, np.split(fit._mean_row, ends), strict=False):
        parts[name]["means"] = means
    if model.never:
        parts["never"] |= {"design_effect": fit._never_effect, "profile": fit._never_profile}
    if "misdating" in model.blocks:
        parts["misdating"] |= fit._misdating_from_data._asdict()
    # The names are for whoever reads the file; loading goes by position.
    names = [
        f"log {p.name}" if p.power else p.name for b in model.blocks.values() for p in b.entries()
    ]
    parameters = zip(names, fit._point, model.fixed, fit._unidentified, strict=True)
    design = {"effective_parameters": fit._penalty, "df": fit._df}
    return {
        **parts,
        "people": fit._people,
        "span": fit._span,
        "truncated": fit._truncated,
        "design": design if fit._design_based else None,
        "parameters": [
            {"name": name, "value": value, "fixed_at": fixed, "settled": not unidentified}
            for name, value, fixed, unidentified in parameters
        ],
        "covariance": fit._covariance,
        "other_maxima": [
            {"values": point, "covariance": covariance, "deviance": lost}
            for point, covariance, lost in fit._other_maxima
        ],
    }


def restore(saved: Node, shared: Document) -> Document:
    parameters, model = saved["parameters"].items(), Model.of()
    fixed = np.array([entry["fixed_at"].number() for entry in parameters])
    for kind in BLOCKS:
        model = Model.of(*model.blocks.values(), kind.restore(saved, fixed[len(model.fixed) :]))
    saved["parameters"].need(
        np.array_equal(fixed, model.fixed, equal_nan=True), "do not suit the model"
    )
    means = [saved[name]["means"].numbers(len(p.names)) for name, p in model.linear.items()]
    share = saved["never"] if model.never else None
    design, size = saved["design"], len(fixed)
    penalty = np.nan if design.value is None else design["effective_parameters"].number()
    misdated = "misdating" in model.blocks
    return {
        **({"_misdating_from_data": FromData.restore(saved["misdating"])} if misdated else {}),
        "_model": model,
        "_point": np.array([entry["value"].number() for entry in parameters]),
        "_covariance": saved["covariance"].matrix(size, size),
        "_other_maxima": tuple(
            (m["values"].numbers(size), m["covariance"].matrix(size, size), m["deviance"].number())
            for m in (saved["other_maxima"].items() if "other_maxima" in saved else ())
        ),
        "_unidentified": np.array([not entry["settled"].flag() for entry in parameters]),
        "_people": saved["people"].count(least=1),
        "_design_based": design.value is not None,
        "_penalty": None if np.isnan(penalty) else penalty,
        "_df": design["df"].number() if design.value is not None and "df" in design else np.inf,
        "_mean_row": np.concatenate(means),
        "_span": tuple(saved["span"].numbers(2).tolist()) if "span" in saved else (-np.inf, np.inf),
        "_truncated": "truncated" in saved and saved["truncated"].flag(),
        "_never_effect": share["design_effect"].number() if share else 1.0,
        "_never_profile": _profile(share["profile"]) if share else None,
    }


def _profile(saved: Node) -> Floats | None:
    if saved.value is None:
        return None
    roots = saved.items(2)[0].numbers()
    profile = saved.matrix(2, len(roots))
    sound = len(roots) > 1 and np.isfinite(profile).all() and (np.diff(roots) > 0).all()
    saved.need(sound, "must be increasing roots, and their shares")
    return profile


FORMAT = Format("parametric", describe, restore)

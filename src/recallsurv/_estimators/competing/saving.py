"""A fit of competing events as plain data, and its fields from that."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._base.json import Node
from ..._models.saving import describe_table, is_distribution, restore_table
from ..._results.files import Document, Format
from .causes import MAX_CAUSES, NO_CAUSE

if TYPE_CHECKING:
    from .fit import CompetingFit


def describe(fit: CompetingFit) -> Document:
    return {
        "causes": fit.causes,
        "cause_labels": fit._cause_labels,
        "cause_covariate": fit._cause_name,
        "gap": fit.gap,
        "recall_gap": fit.recall_gap,
        "recall": fit._spec and fit.recall and describe_table(fit._spec, fit.recall),
        "cells": {"lower": fit.lower, "upper": fit.upper, "mass": fit.mass, "cause": fit._cause},
    }


def restore(saved: Node, shared: Document) -> Document:
    spec, recall = (None, None) if saved["recall"].value is None else restore_table(saved["recall"])
    causes = tuple(entry.value for entry in saved["causes"].items())
    saved["causes"].need(
        all(isinstance(name, str | int | float) for name in causes)
        and 1 <= len(set(causes)) == len(causes) <= MAX_CAUSES,
        "must be distinct names or numbers",
    )
    words = saved["cause_labels"] if saved.value.get("cause_labels") else None
    named = saved.value.get("cause_covariate") is not None
    cells = saved["cells"]
    mass = cells["mass"].numbers()
    lower, upper, cause = (cells[name].numbers(len(mass)) for name in ("lower", "upper", "cause"))
    cells["mass"].need(is_distribution(mass), "must sum to 1")
    cells.need((lower <= upper).all() and (upper[:-1] <= upper[1:]).all(), "must be in order")
    cells["cause"].need(
        np.isin(cause, range(NO_CAUSE, len(causes))).all(), "must number the causes"
    )
    return {
        "causes": causes,
        "_cause_labels": tuple(k.text() for k in words.items(len(causes))) if words else None,
        "_cause_name": saved["cause_covariate"].text() if named else None,
        "lower": lower,
        "upper": upper,
        "mass": mass,
        "gap": saved["gap"].number(),
        "recall_gap": saved["recall_gap"].number(),
        "recall": recall,
        "_cause": cause.astype(np.int32),
        "_by_row": None,
        "_spec": spec,
    }


FORMAT = Format("competing", describe, restore)

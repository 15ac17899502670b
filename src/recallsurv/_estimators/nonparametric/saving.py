"""A nonparametric fit as plain data, and its fields from that."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..._base.columns import Floats
from ..._base.errors import Note
from ..._base.json import Node
from ..._models.saving import describe_table, is_distribution, restore_grid, restore_table
from ..._results.files import Document, Format
from ..._results.fit import NO_ESTIMATE, QUARTILES
from ..._results.steps import StepCurve
from .quartiles import QuartileLimits, SavedLimits
from .report import NonparametricReport

if TYPE_CHECKING:
    from .fit import NonparametricFit

_SAVED_LEVELS = (0.9, 0.95, 0.99)  # at which a saved fit keeps the limits of its summary


def describe(fit: NonparametricFit) -> Document:
    return {
        "support": fit.support,
        "support_size": fit._support_size,
        "tolerance": fit._options[0],
        "max_steps": fit._options[1],
        "gap": fit.gap,
        "recall_gap": fit.recall_gap,
        "recall": fit._spec and fit.recall and describe_table(fit._spec, fit.recall),
        "grid": fit._steps.grid,
        "quartile_limits": [
            {"level": level, **limits._asdict()}
            for level in _SAVED_LEVELS
            if (limits := NonparametricReport(fit).quartile_limits(level))
        ],
        "cells": {"lower": fit.lower, "upper": fit.upper, "mass": fit.mass},
    }


def restore(saved: Node, shared: Document) -> Document:
    spec, recall = (None, None) if saved["recall"].value is None else restore_table(saved["recall"])
    support, size = saved["support"].choice(("full", "exact")), saved["support_size"].count()
    cells = restore_cells(saved["cells"])
    return {
        **cells,
        "notes": shared["notes"] if "note_codes" in saved else coded(shared["notes"], size),
        "gap": saved["gap"].number(),
        "recall_gap": saved["recall_gap"].number(),
        "recall": recall,
        "support": support,
        "_support_size": size,
        "_spec": spec,
        "_steps": StepCurve(**cells, grid=restore_grid(saved)),
        "_saved_limits": _limits(saved["quartile_limits"]) if "quartile_limits" in saved else None,
        "_options": (saved["tolerance"].number(), saved["max_steps"].count(), support == "exact"),
    }


def _limits(saved: Node) -> SavedLimits:
    size = len(QUARTILES)
    return {
        entry["level"].number(): QuartileLimits(
            entry["low"].numbers(size), entry["high"].numbers(size), entry["status"].flag()
        )
        for entry in saved.items()
    }


def restore_cells(cells: Node) -> dict[str, Floats]:
    mass = cells["mass"].numbers()
    lower, upper = cells["lower"].numbers(len(mass)), cells["upper"].numbers(len(mass))
    cells["mass"].need(is_distribution(mass), "must sum to 1")
    cells.need(
        (lower <= upper).all() and (upper[:-1] <= lower[1:]).all(), "must be in order and disjoint"
    )
    return {"lower": lower, "upper": upper, "mass": mass}


def coded(notes: tuple[str, ...], support_size: int) -> tuple[Note, ...]:
    """Release 0.1.0 kept no codes. There, a note on a support of one cell meant no estimate."""
    return tuple(Note(note, NO_ESTIMATE if support_size <= 1 else "") for note in notes)


FORMAT = Format("nonparametric", describe, restore)

"""One run of the kernel, and what is to be said of its result."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _core
from ..._base.columns import Floats
from ..._base.errors import (
    ConvergenceWarning,
    DataError,
    IdentifiabilityWarning,
    Note,
    plural,
    warned,
)
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.table import TableSpec, answer_grid
from ..._results.fit import NO_ESTIMATE
from ..._results.steps import StepCurve
from .truncated import check_support, truncation_notes

Options = tuple[float, int, bool]  # tol, max_iter, and whether mass is kept to exact times


def solve(
    data: Survey | Intervals, spec: TableSpec | None, options: Options, workers: int
) -> dict[str, Any]:
    """The fields of a `NonparametricFit`."""
    check_support(data, options[2])
    found = _core.fit_npmle(
        data._kernel_rows(spec.labels if spec else ()),
        data._weights(),
        spec.kernel() if spec else _core.RecallTable(),
        _core.NpmleOptions(*options),
        workers,
    )
    if found["impossible_rows"]:
        raise DataError(
            "the fixed recall probabilities give this answer no chance",
            "recall",
            sorted(found["impossible_rows"]),
        )

    notes = truncation_notes(data, found)
    if all(note.code != NO_ESTIMATE for note in notes) and (message := _one_cell(data, found)):
        notes.append(warned(message, NO_ESTIMATE, IdentifiabilityWarning))
    if message := spec.unreached(found["table"]) if spec else None:
        notes.append(warned(message, "unreached_piece", IdentifiabilityWarning))
    if not found["converged"]:
        message = (
            f"The fit stopped after {plural(found['iterations'], 'step')} with a gap of "
            f"{max(found['gap'], found['table_gap']):.3g}, above tol x people = "
            f"{options[0] * found['total']:.3g}. "
            f"Raise max_iter or tol."
        )
        notes.append(warned(message, "not_converged", ConvergenceWarning))
    if found["weight_off_exact"]:
        message = (
            f"Mass lies on exact times, but for {plural(round(found['weight_off_exact']), 'row')} "
            "whose window holds none; their cells of the full support were added."
        )
        notes.append(Note(message, "off_exact_times"))
    lower = np.maximum(found["lower"], data._origin)
    grid = spec.grid if spec else answer_grid(data, data._weights(), workers)
    return {
        "lower": lower,
        "upper": found["upper"],
        "mass": found["mass"],
        "loglik": found["loglik"],
        "gap": found["gap"],
        "recall_gap": found["table_gap"],
        "converged": found["converged"],
        "n_iter": found["iterations"],
        "recall": spec.fitted(found["table"]) if spec else None,
        "support": "exact" if options[2] else "full",
        "notes": (*notes, *data._notes),
        "data": data,
        "_support_size": found["support_size"],
        "_steps": StepCurve(lower, found["upper"], found["mass"], grid),
        "_spec": spec,
        "_options": options,
    }


def _one_cell(data: Survey | Intervals, found: dict[str, Any]) -> str | None:
    """Why a support of one cell says nothing about the distribution, if that is so."""
    if found["support_size"] > 1:
        return None
    lower, upper = found["lower"][0], found["upper"][0]
    if lower == -np.inf and upper == np.inf:
        return "Every window is open at both ends, so the data say nothing."
    if upper == np.inf:
        return f"Nobody has had the event, so all that is known is that it comes after {lower:g}."
    if lower == -np.inf:
        return f"Everybody has had the event and nobody dates it: it came by {upper:g}."
    if _all_open(data._rows.lower, data._rows.upper, data._weights()):
        return (
            f"The status data separate perfectly: nobody up to {lower:g} has had the event and "
            f"everybody from {upper:g} has, so the spread of the distribution is unknown."
        )
    return None


def _all_open(lower: Floats, upper: Floats, weights: Floats | None) -> bool:
    closed = np.isfinite(lower) & np.isfinite(upper)
    return not (closed.any() if weights is None else weights[closed].any())

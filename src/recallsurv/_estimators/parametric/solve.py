"""One run of the kernel, its errors, and what is to be said of them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..._base.errors import ConvergenceWarning, IdentifiabilityWarning, Note, plural, warned
from ..._core import Mark
from ..._data.design_variance import degrees_of_freedom
from ..._results.fit import NO_ESTIMATE
from . import causes
from .model import BoundModel
from .sandwich import degenerate, design_covariance


def solve(bound: BoundModel, workers: int) -> dict[str, Any]:
    """The fields of a `ParametricFit`."""
    model, design, weights = bound.model, bound.data.design, bound.data._weights()
    found = bound.kernel.fit(weights, bound.fixed, workers)
    runs = found["unidentified"].tolist()
    if (
        not model.location.plain
        and any(runs[model.at["location"]])
        and not any(runs[model.at["shape"]])
    ):
        causes.refuse_collinear(bound, weights)
        # Centring ties the intercept to a coefficient that runs off; without it, that runs alone.
        bound = model.bind(bound.data, center=False)
        found = bound.kernel.fit(weights, bound.fixed, workers)
    point, marks = found["parameters"], found["unidentified"]
    covariance = found["covariance"].reshape(len(point), len(point))
    if found["loglik"] == -np.inf:
        causes.refuse_impossible_rows(bound, point, weights)
    converged, unidentified = found["converged"], marks.astype(bool)
    share = model.at.get("never", slice(0))
    troubled = not converged or any(marks.tolist())
    notes = _problems(bound, found, weights) if troubled else []
    if troubled:
        unidentified &= np.isnan(model.fixed) & (marks != Mark.AT_ZERO)
        converged = converged and not unidentified[model.essential].any()
    if converged:
        notes += causes.cautions(bound, point, covariance, found["on_edge"])

    penalty, effect, naive = None, 1.0, covariance
    if design is not None and converged:
        covariance, penalty = _by_design(bound, point, naive, workers, notes)
        # A share of 0 has no variance of its own, and takes the mean effect.
        own = np.trace(naive[share, share])
        effect = (
            np.trace(covariance[share, share]) / own
            if own
            else penalty / (np.count_nonzero(naive.diagonal()) or 1)
        )
    elif design is not None:
        covariance = np.full_like(covariance, np.nan)

    if not bound.plain:
        point, covariance = (
            bound.transform @ point,
            bound.transform @ covariance @ bound.transform.T,
        )
    if troubled:
        # Where one group's share runs to 0 or 1, every curve and its error are still of use.
        lost = unidentified & ~(converged & model.within("never"))
        covariance[lost] = covariance[:, lost] = np.nan
        point[marks == Mark.AT_ZERO] = -np.inf
        point[marks == Mark.UNREACHED] = np.nan
        # With settled shapes, one runaway coefficient leaves the other groups' curves usable.
        by_group = model.within("location") & (not model.location.plain)
        if unidentified[model.essential & ~by_group].any():
            point[model.in_distribution & np.isnan(model.fixed)] = np.nan
    return {
        "loglik": found["loglik"],
        "converged": converged,
        "n_iter": found["iterations"],
        "notes": (*notes, *bound.data._notes),
        "data": bound.data,
        "_model": model,
        "_point": point,
        "_covariance": covariance,
        "_unidentified": unidentified,
        "_people": bound.data._people,
        "_design_based": design is not None,
        "_df": degrees_of_freedom(bound.data),
        "_penalty": penalty,
        "_never_effect": float(effect),
        "_mean_row": bound.mean_row(),
    }


def _by_design(
    bound: BoundModel, point: Floats, naive: Floats, workers: int, notes: list[Note]
) -> tuple[Floats, float]:
    """The covariance, and the design effects summed for the AIC of Lumley and Scott (2015)."""
    covariance, failed = design_covariance(bound, point, naive, workers)
    if degenerate(bound, covariance, naive):
        covariance = np.full_like(covariance, np.nan)
        message = (
            "The rows lie in too few clusters for this model, so the design leaves no "
            "variation to estimate errors from. They are NaN."
        )
        notes.append(warned(message, "too_few_clusters", IdentifiabilityWarning))
    if failed:
        message = f"{plural(failed, 'replicate')} had no estimate; the errors leave them out."
        notes.append(warned(message, "failed_resamples", ConvergenceWarning))
    hessian = bound.kernel.evaluate(bound.data._weights(), point, workers, None)[2]
    return covariance, -float(np.sum(hessian * covariance))


def _problems(bound: BoundModel, found: dict[str, Any], weights: Floats | None) -> list[Note]:
    if found["obstacle"]:
        return [warned(causes.OBSTACLES[found["obstacle"]], NO_ESTIMATE, IdentifiabilityWarning)]
    model, marks = bound.model, found["unidentified"]
    causes.refuse_collinear(bound, weights)
    runs = marks == Mark.DIVERGES
    if runs[model.essential].any():
        return [warned(causes.distribution_cause(bound, runs), NO_ESTIMATE, IdentifiabilityWarning)]
    said = {}
    if runs[model.within("never")].any():
        said["unidentified_never"] = causes.never_cause(bound, runs)
    if runs[model.at["recall"]].any():
        said["unidentified_recall"] = causes.recall_cause(bound, runs, weights)
    if model.recall.table is not None:
        reached = np.where(marks[model.at["recall"]] == Mark.UNREACHED, np.nan, 0.0)
        said["unreached_piece"] = model.recall.table.unreached(reached) or ""
    notes = [warned(text, code, IdentifiabilityWarning) for code, text in said.items() if text]
    if not found["converged"]:
        message = f"The fit stopped after {plural(found['iterations'], 'step')}, short of the top."
        notes.append(warned(message, "not_converged", ConvergenceWarning))
    return notes

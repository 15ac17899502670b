"""One run of the kernel, its errors, and what is to be said of them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _core
from ..._base.columns import Bools, Floats
from ..._base.errors import ConvergenceWarning, IdentifiabilityWarning, Note, plural, warned
from ..._data.design_variance import degrees_of_freedom
from ..._data.sample import Sample
from ..._models.design_matrix import check_rank
from ..._models.variables import INTERCEPT
from ..._results.fit import NO_ESTIMATE
from ..._results.sandwich import has_few_clusters, sandwich, too_few_clusters
from .model import Bound
from .row_scores import row_scores
from .scores import invert

_SUSPECT = 1e8  # a variance inflation beyond this calls for a look at the columns themselves
_FAR = 20  # a log ratio over a column's range, where a likelihood is flat only as a limit


def solve(bound: Bound, workers: int) -> dict[str, Any]:
    """The fields of a `SemiparametricFit` that come from the data."""
    data, found = bound.data, bound.fit(workers, profile="coefficients")
    covariance, level = invert(found["information"], data._people)
    lost = level | found["runs_off"].astype(bool)
    inflated = not (np.diag(covariance) * np.diag(found["information"]) < _SUSPECT).all()
    if lost.any() or inflated or not found["converged"]:
        columns = [(None, 0.0, 1.0), *bound.columns]
        check_rank((INTERCEPT, *bound.names), columns, len(data), data._weights())
    notes = _problems(bound, found, lost, covariance)
    converged = found["converged"] and all(note.code != NO_ESTIMATE for note in notes)
    if bound.spec is not None and (message := bound.spec.unreached(_any_gap(bound, found))):
        message += "" if bound.group is None else " This is so in at least one group."
        notes.append(warned(message, "unreached_piece", IdentifiabilityWarning))
    notes += _entry_notes(data, bound.model)
    if data.design is not None and bound.names:
        usable = converged and not np.isnan(covariance).any()
        covariance = (
            _by_design(bound, found, covariance, workers, notes) if usable else covariance * np.nan
        )
    covariance[lost] = covariance[:, lost] = np.nan
    return {
        "data": data,
        "model": bound.model,
        "loglik": found["loglik"],
        "gap": found["gap"],
        "converged": converged,
        "n_iter": found["iterations"],
        "notes": (*notes, *data._notes),
        "_lower": np.maximum(found["lower"], data._origin),
        "_upper": found["upper"],
        "_cumulative": found["cumulative"],
        "_tables": found["table"],
        "_support_size": found["support_size"],
        "_centers": bound.centers,
        "_point": found["coefficients"] / bound.ranges,
        "_covariance": covariance / np.outer(bound.ranges, bound.ranges),
        "_unidentified": lost,
        "_people": data._people,
        "_design_based": data.design is not None,
        "_df": degrees_of_freedom(data),
        "_start": found["start"],
        "_spec": bound.spec,
        "_group": bound.group,
    }


def _any_gap(bound: Bound, found: dict[str, Any]) -> Floats:
    """One table, with NaN wherever that of any group has it."""
    assert bound.spec is not None
    size = bound.spec.fixed.size
    return found["table"].reshape(-1, size).sum(axis=0) if size else found["table"]


def _problems(bound: Bound, found: dict[str, Any], lost: Bools, covariance: Floats) -> list[Note]:
    if len(found["upper"]) == 1:
        message = (
            "One time fits every answer, as when nobody has had the event, so neither the "
            "baseline nor any coefficient has an estimate."
        )
        return [warned(message, NO_ESTIMATE, IdentifiabilityWarning)]
    if lost.any():
        names = ", ".join(np.array(bound.names)[lost])
        message = (
            f"There is no finite estimate for {names}: the covariates separate the answers, as "
            "when nobody in a group has had the event, or all of one group had it before any of "
            "another."
            if found["runs_off"].any() or (np.abs(found["coefficients"][lost]) > _FAR).any()
            else f"There is no unique estimate for {names}: the likelihood is flat there, as "
            "when groups were seen at ages that do not overlap."
        )
        if bound.model == "odds" and bound.data.truncation is not None:
            message += " With delayed entry, odds ratios also diverge when few entered early."
        return [warned(message, NO_ESTIMATE, IdentifiabilityWarning)]
    if not found["converged"]:
        message = (
            f"The fit stopped after {plural(found['iterations'], 'step')} with a gap of "
            f"{found['gap']:.3g}, short of the maximum."
        )
        return [warned(message, "not_converged", ConvergenceWarning)]
    if np.isnan(covariance).any():
        message = (
            "The likelihood does not curve down in every direction from this point, so it may "
            "not be a maximum, and the errors are NaN. Fewer recall pieces may help."
        )
        return [warned(message, "no_curvature", ConvergenceWarning)]
    return []


def _entry_notes(data: Sample, model: str) -> list[Note]:
    """What delayed entry leaves unknown of the curves. The coefficients do not suffer."""
    if data.truncation is None:
        return []
    (lower, upper), entry, weights = data._rows.windows(), data.truncation[0], data._weights()
    tells = (lower > entry) | (upper < np.inf)
    rows = np.flatnonzero(tells if weights is None else tells & (weights > 0))
    if not len(rows):
        return []
    rows = rows[np.argsort(entry[rows])]
    entry, survived = entry[rows], np.maximum.accumulate(lower[rows])
    notes = []
    if entry[0] > data._origin:
        message = f"Nobody entered before {entry[0]:g}. " + (
            "The curves are for those who had not had the event by then."
            if model == "hazards"
            else "The share who had the event by then rests on the odds being proportional; "
            f"after={entry[0]:g} gives curves that do not depend on it as much."
        )
        notes.append(Note(message, "first_entry"))
    if len(breaks := np.flatnonzero(entry[1:] > survived[:-1])):
        start, end = survived[breaks[-1]], entry[breaks[-1] + 1]
        message = (
            f"Nobody is known to have gone from {start:g} to {end:g} without the event, so a "
            f"curve that crosses those ages falls to 0 or is arbitrary. Use after={end:.17g}, or "
            "a later age."
        )
        notes.append(warned(message, "empty_risk_set", IdentifiabilityWarning))
    return notes


def _by_design(
    bound: Bound, found: dict[str, Any], naive: Floats, workers: int, notes: list[Note]
) -> Floats:
    """From the efficient scores, or by refitting each replicate.

    The level of the baseline joins the coefficients as a last parameter, because with few clusters
    their influence on it is part of their leverage. Its score is orthogonal to theirs.
    """
    few = has_few_clusters(bound.data)
    level = row_scores(bound, found)[0] if few else np.zeros(len(bound.data))
    by_row, size = np.column_stack([found["scores"], level]), len(naive)

    def refit(resampler: _core.Resampler, count: int) -> Floats:
        batch = resampler, 0, count, workers, None
        refits = bound.kernel().refit(found["start"], [0.0] * size, [], [], -np.inf, *batch)
        return np.pad(refits, [(0, 0), (0, 1)])

    def information(weights: Floats) -> Floats:
        """The profile likelihood is no sum over rows, so the scores' outer product stands in."""
        rows = np.flatnonzero(weights)
        return (by_row[rows].T * weights[rows]) @ by_row[rows]

    estimate, wider = np.append(found["coefficients"], 0), np.pad(naive, (0, 1))
    wider[-1, -1] = np.trace(naive)  # any variance will do, as the others' do not depend on it
    covariance, failed = sandwich(
        bound.data, estimate, wider, lambda rows: by_row[rows].copy(), refit, information
    )
    covariance = covariance[:size, :size]
    if failed:
        message = f"{plural(failed, 'replicate')} had no estimate; the errors leave them out."
        notes.append(warned(message, "failed_resamples", ConvergenceWarning))
    if not too_few_clusters(bound.data, len(naive), covariance, naive):
        return covariance
    message = "The design has too few clusters for this many coefficients, so their errors are NaN."
    notes.append(warned(message, "too_few_clusters", IdentifiabilityWarning))
    return covariance * np.nan

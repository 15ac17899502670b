"""The estimate of a parametric fit, its errors, and what is to be said of them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.arguments import critical_value
from ..._base.columns import Bools, Floats
from ..._base.errors import ConvergenceWarning, IdentifiabilityWarning, Note, plural, warned
from ..._core import Mark
from ..._data.design_variance import degrees_of_freedom
from ..._results.fit import NO_ESTIMATE
from . import causes
from .model import BoundModel
from .sandwich import degenerate, design_covariance
from .search import Found, covariance_of, has_curve, maxima
from .spline_errors import flat_spline, why_no_errors
from .windows import chance, event_times

_COMPARED_AT = (0.1, 0.25, 0.5, 0.75, 0.9)  # quantiles of the events
_LEAST_DIFFERENCE = 1e-3  # in the cdf


def solve(bound: BoundModel, workers: int, searched: list[Found] | None = None) -> dict[str, Any]:
    """The fields of a `ParametricFit`. `searched` has the model's `maxima`, if they are known."""
    model, design, weights = bound.model, bound.data.design, bound.data._weights()
    found, *others = searched or maxima(bound, workers)
    marked = found["unidentified"].tolist()
    if (
        not model.location.plain
        and any(marked[model.at["location"]])
        and not any(marked[model.at["shape"]])
    ):
        causes.refuse_collinear(bound, weights)
        # Centring ties the intercept to a coefficient that diverges; without it, that is alone.
        bound = model.bind(bound.data, center=False)
        found, *others = maxima(bound, workers)
    point, naive = found["parameters"], covariance_of(found)
    if found["loglik"] == -np.inf:
        causes.refuse_impossible_rows(bound, point, weights)
    regular = found["converged"] and not any(found["unidentified"].tolist())
    notes = [] if regular else _problems(bound, found, weights)
    converged = regular or has_curve(bound, found)
    fault = why_no_errors(bound, found, workers) if converged else None
    if fault is not None:
        notes.append(fault)
    elif converged:
        notes += flat_spline(bound, found, workers) + causes.cautions(bound, point, naive)

    covariance, penalty, effect, never_effect = naive, None, 1.0, 1.0
    if design is not None and converged:
        covariance, penalty = _by_design(bound, found, workers, notes)
        effect = penalty / (int(np.count_nonzero(naive.diagonal())) or 1)
        # A share of 0 has no variance of its own, and takes the mean effect.
        share = model.at.get("never", slice(0))
        own = np.trace(naive[share, share])
        never_effect = np.trace(covariance[share, share]) / own if own else effect
    if fault is not None or (design is not None and not converged):
        covariance = np.full_like(covariance, np.nan)

    rivals = _rivals(bound, found, covariance, others, effect, workers) if converged else ()
    if rivals:
        notes.append(causes.several_maxima())
    point, covariance, unidentified = _reported(bound, found, covariance)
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
        "_never_effect": float(never_effect),
        "_mean_row": bound.mean_row(),
        "_other_maxima": rivals,
    }


def _reported(bound: BoundModel, found: Found, covariance: Floats) -> tuple[Floats, Floats, Bools]:
    """The estimate and its covariance on the model's scale, and the parameters without one."""
    model, point, marks = bound.model, found["parameters"], found["unidentified"]
    if not bound.plain:
        point = bound.transform @ point
        covariance = bound.transform @ covariance @ bound.transform.T
    if not any(marks.tolist()):
        return point, covariance, marks.astype(bool)
    unidentified = (marks != Mark.NONE) & (marks != Mark.AT_ZERO) & np.isnan(model.fixed)
    # Where one group's share goes to 0 or 1, every curve and its error are still of use.
    lost = unidentified & ~(has_curve(bound, found) & model.within("never"))
    covariance[lost] = covariance[:, lost] = np.nan
    point[marks == Mark.AT_ZERO] = -np.inf
    point[marks == Mark.UNREACHED] = np.nan
    # With identified shapes, one diverging coefficient leaves the other groups' curves usable.
    by_group = model.within("location") & (not model.location.plain)
    if unidentified[model.essential & ~by_group].any():
        point[model.in_distribution & np.isnan(model.fixed)] = np.nan
    return point, covariance, unidentified


def _rivals(
    bound: BoundModel,
    best: Found,
    covariance: Floats,
    others: list[Found],
    effect: float,
    workers: int,
) -> tuple[tuple[Floats, Floats, float], ...]:
    """The estimate, covariance and deviance of each other maximum that the data do not reject at
    5%, and whose cdf is somewhere a standard error from that of every higher one."""
    if not others or not effect > 0:
        return ()
    most = critical_value(0.95, degrees_of_freedom(bound.data)) ** 2
    times = [*event_times(bound, _COMPARED_AT), *[1e300] * bool(bound.model.entries("never"))]
    cdf, gradients = zip(
        *(chance(bound, best["parameters"], -np.inf, t) for t in times), strict=True
    )
    own = ~bound.model.within("recall")
    variances = [g @ covariance[np.ix_(own, own)] @ g for g in gradients]
    least = np.sqrt(np.maximum(variances, _LEAST_DIFFERENCE**2))
    curves, rivals = [np.array(cdf)], []
    for other in sorted(others, key=lambda found: -found["loglik"]):
        deviance = max(2 * (best["loglik"] - other["loglik"]) / effect, 0.0)
        if deviance > most:
            break
        point, errors = other["parameters"], covariance_of(other)
        curve = np.array([chance(bound, point, -np.inf, t)[0] for t in times])
        if all((abs(curve - known) > least).any() for known in curves):
            if bound.data.design is not None:
                errors = design_covariance(bound, point, errors, workers)[0]
            curves.append(curve)
            rivals.append((*_reported(bound, other, errors)[:2], deviance))
    return tuple(rivals)


def _by_design(
    bound: BoundModel, found: Found, workers: int, notes: list[Note]
) -> tuple[Floats, float]:
    """The covariance, and the design effects summed for the AIC of Lumley and Scott (2015)."""
    naive = covariance_of(found)
    covariance, failed = design_covariance(bound, found["parameters"], naive, workers)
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
    return covariance, -float(np.sum(found["hessian"] * covariance))


def _problems(bound: BoundModel, found: Found, weights: Floats | None) -> list[Note]:
    if found["obstacle"]:
        return [warned(causes.OBSTACLES[found["obstacle"]], NO_ESTIMATE, IdentifiabilityWarning)]
    model, marks = bound.model, found["unidentified"]
    causes.refuse_collinear(bound, weights)
    diverges = marks == Mark.DIVERGES
    if diverges[model.essential].any():
        return [
            warned(causes.distribution_cause(bound, diverges), NO_ESTIMATE, IdentifiabilityWarning)
        ]
    said = {}
    if diverges[model.within("never")].any():
        said["unidentified_never"] = causes.never_cause(bound, diverges)
    if diverges[model.at["recall"]].any():
        said["unidentified_recall"] = causes.recall_cause(bound, diverges, weights)
    if model.recall.table is not None:
        reached = np.where(marks[model.at["recall"]] == Mark.UNREACHED, np.nan, 0.0)
        said["unreached_piece"] = model.recall.table.unreached(reached) or ""
    notes = [warned(text, code, IdentifiabilityWarning) for code, text in said.items() if text]
    if not found["converged"]:
        message = (
            f"The fit stopped after {plural(found['iterations'], 'step')}, short of the maximum."
        )
        notes.append(warned(message, "not_converged", ConvergenceWarning))
    return notes

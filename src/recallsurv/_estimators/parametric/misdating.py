"""What a fit with misdating needs before and after its maximisation, and its refits."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._base.arguments import count_workers
from ..._base.errors import IdentifiabilityWarning, Note, fits_quiet, warned
from ..._data.intervals import Intervals, status_windows
from ..._data.survey import Survey
from ..._models.misdating import Misdating
from ..._models.recall_terms import RecallTerms
from ..._results.chances import row_weights
from .blocks import Misdated, Recall
from .model import BoundModel, Model
from .solve import solve

if TYPE_CHECKING:
    from .fit import ParametricFit

# The binomial variance of the statuses, in all, under which the family's shape outweighs them.
_LEAST_DOUBT = 5.0
_SOME_ROWS = 2000
_SMALL_NOISE = 5e-5  # where the score in the square of the noise is that at 0
_LEAST_NOISE = 0.05


def with_enough_noise(bound: BoundModel, workers: int) -> tuple[BoundModel, list[Note]]:
    """Under piecewise recall, a row's likelihood jumps as the drift carries its date past a knot.

    Only the noise smooths that, so a smaller one than `_LEAST_NOISE` leaves spurious maxima.
    """
    model, table = bound.model, bound.model.recall.table
    if "misdating" not in model.blocks or table is None or min(table.fixed.shape) < 2:
        return bound, []
    given, i = model.blocks["misdating"].given, model.at["misdating"].stop - 1
    why = "under piecewise recall, less leaves the likelihood too rough to maximise"
    if given.noise is not None:
        if given.drift is None and given.noise < _LEAST_NOISE:
            raise ValueError(
                f"the drift needs a noise of {_LEAST_NOISE} or more: {why}. Use logistic recall"
            )
        return bound, []
    held = model.with_block(Misdated(Misdating(given.drift, _LEAST_NOISE))).bind(bound.data)
    weights = bound.data._weights()
    point = held.kernel.fit(weights, held.fixed, workers)["parameters"]
    if (
        not np.isfinite(point).all()
        or held.kernel.evaluate(weights, point, workers, None)[1][i] > 0
    ):
        return bound, []
    message = f"The noise of misdating is held at {_LEAST_NOISE}, above its estimate: {why}."
    return held, [Note(message, "least_noise")]


def completed(fit: ParametricFit, notes: list[Note], workers: int) -> ParametricFit:
    """The fit with its notes on misdating, and the error of a noise that is estimated as 0."""
    model = fit._model
    if "misdating" not in model.blocks or not fit.converged:
        return fit
    at = model.at["misdating"]
    free = np.isnan(model.fixed[at])
    if lost := [p.name for p in model.entries("misdating") if fit._unidentified[p.index]]:
        message = (
            f"Misdating has no finite or unique estimate of the {' or the '.join(lost)}, so the "
            "dates say little of the curve. Hold it fixed, or fit the statuses alone."
        )
        notes.append(warned(message, "unidentified_misdating", IdentifiabilityWarning))
    elif free.any() and _doubt(fit) < _LEAST_DOUBT:
        message = (
            "Too few statuses are in doubt to identify misdating: nearly everyone was interviewed "
            "well before or well after the event. The correction rests on the model's form alone, "
            "and its intervals do not allow for that. Hold the drift and the noise fixed, and see "
            "how much they matter with plot_sensitivity()."
        )
        notes.append(warned(message, "vague_misdating", IdentifiabilityWarning))
    if free[1] and fit._point[at][1] == 0:
        message = (
            "The noise of misdating is estimated as 0, which is a boundary. Its own interval "
            "allows for that; the other errors take it as known."
        )
        notes.append(Note(message, "noise_at_zero"))
        block = Misdated(model.blocks["misdating"].given, _error_at_zero(fit, workers))
        model = model.with_block(block)
    return fit._replace(_model=model, notes=(*fit.notes, *notes))


def _doubt(fit: ParametricFit) -> float:
    """The sum of the binomial variances of the statuses, among those who will have the event."""
    data = fit._needs_data("misdating")
    people = _some_rows(data)
    some, weights = data._take(people), row_weights(data)[people]
    rows = some._rows
    curve = fit._curve_at(fit._rows(some._used_covariates() if fit._variables else None))
    assert rows.age is not None
    never = np.full(len(some), np.inf)
    entry, limit = some.truncation or (-never, never)
    first, now, last = map(curve.cdf, (entry, np.clip(rows.age, entry, limit), limit))
    with np.errstate(all="ignore"):
        sampled = np.where(limit == np.inf, 1, last) - first
        variance = np.nan_to_num((now - first) * (last - now) / (sampled * (last - first)))
    return float(np.average(variance, weights=weights)) * data._people


def _error_at_zero(fit: ParametricFit, workers: int) -> float:
    """The standard error of the square of the noise, from the efficient scores of some rows. A
    design is taken to have its mean effect."""
    data = fit._needs_data("misdating")
    bound, i = fit._model.bind(data), fit._model.at["misdating"].stop - 1
    point = bound.to_kernel(np.nan_to_num(fit._point, neginf=-np.inf))
    point[i], people = _SMALL_NOISE, _some_rows(data)
    kernel = bound.kernel_for(data._take(people)._kernel_rows(fit._model.recall.labels), people)
    scores = np.nan_to_num(kernel.by_row(point, 0, len(people), workers, None)[:, 1:])
    estimated, weights = fit._covariance.diagonal() > 0, row_weights(data)[people]
    own, others = scores[:, i] / (2 * _SMALL_NOISE), scores[:, estimated]
    weighted = others.T * weights
    own -= others @ np.linalg.lstsq(weighted @ others, weighted @ own, rcond=1e-10)[0]
    information = float(np.average(own**2, weights=weights)) * data._people
    effect = 1.0 if fit._penalty is None else fit._penalty / max(estimated.sum(), 1)
    return math.sqrt(effect / information) if effect * information > 0 else math.nan


def _some_rows(data: Survey | Intervals) -> NDArray[np.intp]:
    """At most a few thousand that have weight, at random since files have periods."""
    used = np.flatnonzero(row_weights(data) > 0)
    if len(used) <= _SOME_ROWS:
        return used
    return used[np.sort(np.random.default_rng(0).integers(len(used), size=_SOME_ROWS))]


def _refitted(fit: ParametricFit, model: Model, data: Any, workers: int | None) -> ParametricFit:
    with fits_quiet():
        return fit._make(**solve(model.bind(data), count_workers(workers)))


def with_drift(fit: ParametricFit, drift: float, workers: int | None) -> ParametricFit:
    """The same model with the drift held. The noise is estimated, unless the fit held it."""
    model, data = fit._model, fit._needs_data("plot_sensitivity")
    noise = model.blocks["misdating"].given.noise if "misdating" in model.blocks else None
    block = Misdated(Misdating(drift, noise))
    block.check(data, fitting=True)
    bound = with_enough_noise(model.with_block(block).bind(data), count_workers(workers))[0]
    return _refitted(fit, bound.model, data, workers)


def of_statuses(fit: ParametricFit, workers: int | None) -> ParametricFit | None:
    """The same distribution fitted to the statuses alone; None if they give it no estimate."""
    data, blocks = fit._needs_data("a fit of the statuses"), fit._model.blocks
    rows = data._rows
    assert rows.age is not None
    lower, upper = status_windows(rows.age, rows.upper <= rows.age)
    statuses = Intervals._make(
        _rows=rows._replace(lower=lower, upper=upper, label=None), _origin=data._origin
    )
    own = [block for block in blocks.values() if block.in_distribution]
    try:
        found = _refitted(fit, Model.of(*own, Recall(RecallTerms.none())), statuses, workers)
    except ValueError:  # such as a covariate that is constant where statuses are in doubt
        return None
    return found if found.converged else None

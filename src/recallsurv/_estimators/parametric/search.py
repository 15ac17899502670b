"""The search for the global maximum of a parametric likelihood.

Two kinds of parameter give it several maxima, since only the family's shape may identify them:
the slope of a vague answer on elapsed time, which may put those events early or late, and the
share who never have the event. Each is held at a grid of values, and Newton's method is restarted
wherever that profile likelihood rises towards a maximum not yet known.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.columns import Floats
from ..._core import Mark
from ..._data.labels import NONE
from ..._data.survey import Survey
from ..._models.recall_terms import Kind
from ..._models.variables import INTERCEPT
from .model import NO_SHARE, BoundModel

Found = dict[str, Any]  # what the kernel's `fit` returns

# Slopes are in log-odds for each standard deviation of the age at the event. The profile has its
# local minima near 0, so a fall within `_SLOPE_VALLEY` of that may be followed by a rise.
_SLOPES = np.array([-16, -6, -2.5, -1, 0, 1, 2.5, 6, 16])
_SLOPE_VALLEY = 2
_NEVER_LOG_ODDS = (NO_SHARE, -4, -3, -2, -1, 0, 1, 2)
# A standard error under which the data identify the parameter, in the units of its grid.
_PRECISE_SLOPE, _PRECISE_NEVER = 0.2, 0.1
_NEAR, _FAR = 3, 15  # below the highest log-likelihood
_SOME_ROWS, _MANY_STEPS = 500, 200
_DIVERGED = 1e4  # on the kernel's scale, where parameters are of order 1
# A profile of many rows is taken on this many, or on more if need be to have `_FEWEST_INFORMATIVE`
# that bear on its parameter.
_PROFILE_ROWS, _FEWEST_INFORMATIVE = 5000, 200


class _Profile(NamedTuple):
    parameter: int  # its index
    grid: Floats  # increasing
    # How the next fit's start moves with the parameter. With None the kernel starts each afresh.
    direction: Floats | None
    valley: float  # a fall in the profile nearer to 0 than this does not end it
    informative: float  # about how many rows bear on the parameter


class _Node(NamedTuple):
    """A point of a profile, or a maximum, whose gradient is 0."""

    value: float
    loglik: float
    gradient: float
    found: Found


def maxima(bound: BoundModel, workers: int) -> list[Found]:
    """The local maxima, the highest first. Only the first may lack a curve."""
    first = bound.kernel.fit(bound.data._weights(), bound.fixed, workers)
    found = [first]
    if first["obstacle"] or first["loglik"] == -np.inf:
        return found
    if first["iterations"] >= _MANY_STEPS and np.abs(first["parameters"]).max() > _DIVERGED:
        return found  # the likelihood has no maximum, and fits so far out are slow
    profiles = [*_slope_profiles(bound, first), *_never_profile(bound, first)]
    # A higher maximum in one parameter changes the profiles of the others.
    searched: dict[int, Found] = {}
    for profile in 2 * profiles:
        if searched.get(profile.parameter) is found[0]:
            continue
        for other in _restarts(bound, profile, found, workers):
            if has_curve(bound, other):
                # The same maximum, found again, may be higher by the error of the quadrature.
                higher = other["loglik"] > found[0]["loglik"] + 1e-6 + 1e-8 * bound.data._people
                found.insert(0 if higher else len(found), other)
        searched[profile.parameter] = found[0]
    return [found[0], *(other for other in found[1:] if has_curve(bound, other))]


def has_curve(bound: BoundModel, found: Found) -> bool:
    diverges = (found["unidentified"] == Mark.DIVERGES) & np.isnan(bound.model.fixed)
    return bool(found["converged"]) and not diverges[bound.model.essential].any()


def covariance_of(found: Found) -> Floats:
    return np.reshape(found["covariance"], (len(found["parameters"]), -1))


def _restarts(
    bound: BoundModel, profile: _Profile, known: list[Found], workers: int
) -> Iterator[Found]:
    weights = some = bound.data._weights()
    stride = int(min(len(bound.data) / _PROFILE_ROWS, profile.informative / _FEWEST_INFORMATIVE))
    if known[0]["visited"]:  # the kernel has reduced the rows, and a fit of them all is quicker
        stride = 1
    if stride > 1:
        # Multiples of the golden ratio keep clear of the periods that sorted files tend to have.
        kept = np.modf(np.arange(len(bound.data)) * (5**0.5 + 1) / 2)[0] * stride < 1
        some = np.where(kept, 1.0 if weights is None else weights, 0.0)
    peaks = [
        _Node(f["parameters"][profile.parameter], f["loglik"], 0.0, f)
        for f in known
        if has_curve(bound, f)
    ]
    if stride > 1:
        peaks = [
            peak._replace(
                loglik=bound.kernel.evaluate(some, peak.found["parameters"], workers, None)[0]
            )
            for peak in peaks
        ]
    nodes = sorted([*peaks, *_points(bound, profile, some, peaks, workers)], key=lambda n: n.value)
    best = max((node.loglik for node in nodes), default=0)
    # A profile of some of the rows, or of a family whose shapes may have several maxima even with
    # the share held, only shows roughly where to look.
    rough = stride > 1 or (profile.direction is None and len(bound.model.family.shapes) > 1)
    for i, node in enumerate(nodes):
        if not node.gradient:
            continue
        j = i + (1 if node.gradient > 0 else -1)
        uphill = nodes[j] if 0 <= j < len(nodes) else None
        gap = node.value if uphill is None else uphill.value - node.value
        peak = uphill is None or uphill.loglik <= node.loglik
        promising = peak and node.loglik + abs(node.gradient * gap) / 2 > best - _FAR
        # On some of the rows, a known maximum lies a little off, and below their own.
        beside = [n.loglik for n in nodes[max(i - 1, 0) : i + 2] if not n.gradient]
        if stride > 1 and any(node.loglik < loglik + _FAR / 2 for loglik in beside):
            continue
        if not (promising or (rough and node.loglik > best - _NEAR)):
            continue
        if node.value == NO_SHARE and node.gradient < 0 and stride <= 1:
            node.found["unidentified"][profile.parameter] = Mark.AT_ZERO
            yield node.found
        else:
            yield bound.kernel.fit(weights, bound.fixed, workers, node.found["parameters"])


def _points(
    bound: BoundModel, profile: _Profile, weights: Floats | None, peaks: list[_Node], workers: int
) -> Iterator[_Node]:
    """The profile likelihood, outwards from the highest maximum until it falls far below that."""
    index, grid, fixed = profile.parameter, profile.grid, bound.fixed.copy()
    middle, best = (peaks[0].value, peaks[0].loglik) if peaks else (0.0, -np.inf)
    for side, values in ((1, grid[grid > middle]), (-1, grid[grid < middle][::-1])):
        last = peaks[0].found["parameters"] if peaks else None
        for value in values:
            fixed[index], start = value, None
            if last is not None and profile.direction is not None:
                start = last + (value - last[index]) * profile.direction
                start[index] = value
            found = bound.kernel.fit(weights, fixed, workers, start, rough=value != NO_SHARE)
            if not peaks and not found["converged"] and found["iterations"] >= _MANY_STEPS:
                return  # holding this parameter does not help, and such fits are slow
            if not has_curve(bound, found):
                continue
            last, loglik = found["parameters"], found["loglik"]
            gradient = found["gradient"][index]
            yield _Node(value, loglik, gradient, found)
            best = max(best, loglik)
            beyond = not profile.valley or side * value > profile.valley
            if beyond and side * gradient < 0 and loglik < best - _FAR:
                break


def _stderr(found: Found, index: int) -> float:
    """NaN for a parameter that is on a boundary or has no estimate."""
    variance = covariance_of(found)[index, index]
    return float(variance**0.5) if variance > 0 and found["converged"] else np.nan


def _spread(values: Floats) -> float:
    """The standard deviation. NumPy's own takes a tenth as long as a small fit."""
    deviations = values - values.sum() / len(values)
    return float(deviations @ deviations / len(values)) ** 0.5


def _never_profile(bound: BoundModel, first: Found) -> Iterator[_Profile]:
    model = bound.model
    if model.never is None or model.never.names[0] != INTERCEPT:
        return
    index = model.at["never"].start
    if np.isnan(model.fixed[index]) and not _stderr(first, index) < _PRECISE_NEVER:
        grid = np.array(_NEVER_LOG_ODDS[0 if model.never.plain else 1 :], dtype=np.float64)
        yield _Profile(index, grid, None, 0, np.inf)


def _slope_profiles(bound: BoundModel, first: Found) -> Iterator[_Profile]:
    """Where events are dated, the slopes are those of a logistic regression, with one maximum."""
    model, data, terms = bound.model, bound.data, bound.model.recall
    if terms.kind is not Kind.LOGISTIC or NONE not in terms.labels or len(terms.labels) < 2:
        return
    assert isinstance(data, Survey) and data._rows.age is not None
    # By label. The reference has no terms of its own, so its log-odds move against all of these.
    places = np.arange(len(model.fixed))[model.at["recall"]].reshape(len(terms.labels) - 1, -1)
    label = terms.labels.index(NONE)
    places = places[label - 1 : label] if label else places
    free, index = np.isnan(model.fixed), int(places[0, -1])
    if not free[index]:
        return
    rows = slice(None, None, max(len(data) // _SOME_ROWS, 1))
    lower, upper, age = data._rows.lower[rows], data._rows.upper[rows], data._rows.age[rows]
    dated, occurred = upper - lower < np.inf, upper < np.inf
    times = (lower[dated] + upper[dated]) / 2
    if not len(times) or not (spread := _spread(times)) > 0:
        return
    # Elapsed time is the age at interview less the age at the event. It is the part of the former
    # that the other terms do not explain that identifies the slope; with recall by age, none is.
    precise = _stderr(first, index) * spread < _PRECISE_SLOPE
    if precise and len(bound.odds) == 1 and _spread(age[occurred]) > spread:
        return  # as below, in a fraction of the time
    elapsed = age[occurred] - times.mean()
    columns = np.column_stack(
        [
            np.ones(len(elapsed)) if values is None else (values[rows][occurred] - center) / extent
            for values, center, extent in bound.odds
        ]
    )
    columns *= free[places[0, :-1]]
    explained = np.linalg.lstsq(columns, elapsed, rcond=None)[0]
    if precise and _spread(elapsed - columns @ explained) > spread:
        return
    direction = np.zeros(len(free))
    direction[places] = np.append(-explained, 1)
    vague = len(data) * np.mean(occurred & ~dated)
    yield _Profile(index, _SLOPES / spread, direction * free, _SLOPE_VALLEY / spread, vague)

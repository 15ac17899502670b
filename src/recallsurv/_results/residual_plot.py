"""The distribution of the ranks of the events, against the uniform that a true model gives.

The envelope is simulated from the normal law of that curve, whose covariance allows for the
estimation of the model and for the design (after Lin, Wei and Ying 1993, Biometrika).
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _core
from .._base.columns import Bools, Floats
from .._base.report import number
from .._data.design_variance import degrees_of_freedom
from .._data.grouping import number_groups
from .._data.sample import Sample
from .conditional import Conditional, warn_of_lost_rows
from .plots import axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = np.linspace(0, 1, 26)[1:-1]
_SIMULATIONS = 4000
_MOST_GROUPS, _CLASSES = 6, 3  # a number with more values than the first is cut into the second
# In the tails the standard error is least just when the curve is too extreme, so it is raised to
# this part of its largest.
_LEAST_ERROR = 0.75


class Departure(NamedTuple):
    """At each of `LEVELS`: the share of ranks up to it, less itself; and the envelope's reach."""

    curve: Floats
    envelope: Floats


def departures(conditional: Conditional[Any], by: Any, level: float) -> dict[str, Departure]:
    """By the name of each group. The envelopes hold at every rank and in all groups at once."""
    people, estimate = conditional.model()

    def values_at(parameters: _core.Parameters) -> Floats:
        return people.rank_cdf(parameters, LEVELS.tolist(), conditional.workers) - LEVELS

    values, weights = values_at(estimate), conditional.weights
    if (lost := np.isnan(values[:, 0]) & (weights > 0)).any():
        warn_of_lost_rows(int(lost.sum()), "ranks")
    groups = {
        name: own & ~lost & (weights > 0) for name, own in _groups(conditional.data, by).items()
    }
    groups = {name: own for name, own in groups.items() if own.any()}
    covariances = conditional.covariances(values_at, list(groups.values()))
    each, df = level ** (1 / len(groups)), degrees_of_freedom(conditional.data)
    return {
        name: Departure(np.average(values[own], 0, weights[own]), _envelope(covariance, each, df))
        for (name, own), covariance in zip(groups.items(), covariances, strict=True)
    }


def _envelope(covariance: Floats, level: float, df: float) -> Floats:
    rng = np.random.default_rng(0)  # so that a fit always has the same figure
    values, vectors = np.linalg.eigh(covariance)
    curves = rng.standard_normal((_SIMULATIONS, len(values))) * np.sqrt(np.maximum(values, 0))
    curves = curves @ vectors.T
    if df < np.inf:
        curves *= np.sqrt(df / rng.chisquare(df, (_SIMULATIONS, 1)))
    error = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    error = np.maximum(error, _LEAST_ERROR * error.max())
    return error * np.quantile(np.abs(curves / error).max(axis=1), level)


def _groups(data: Sample, by: Any) -> dict[str, Bools]:
    if by is None:
        return {"everyone": np.ones(len(data), dtype=bool)}
    table, title = data._rows.covariates, by if isinstance(by, str) else getattr(by, "name", None)
    named = isinstance(by, str) and table is not None and by in table
    values = np.asarray(table[by] if named and table else by)
    numeric = values.dtype.kind in "iuf" and values.shape == (len(data),)
    if numeric and np.isfinite(values).all() and len(distinct := np.unique(values)) > _MOST_GROUPS:
        shares = np.arange(1, _CLASSES) / _CLASSES
        cuts = np.unique(np.minimum(np.quantile(values, shares, method="lower"), distinct[-2]))
        places = np.searchsorted(cuts, values)
        ends = [values[places == k] for k in range(len(cuts) + 1)]
        names = [" to ".join(dict.fromkeys(f"{x:.3g}" for x in (v.min(), v.max()))) for v in ends]
        if len(set(names)) < len(names):
            names = [f"{v.min():.12g} to {v.max():.12g}" for v in ends]
    else:
        places, labels = number_groups(data, by, "by")
        names = [number(g) if isinstance(g, float) else str(g) for g in labels]
    if len(names) > _MOST_GROUPS:
        raise ValueError(
            f"by= has {len(names)} groups, and a plot can show {_MOST_GROUPS}: join some of them"
        )
    prefix = "" if title is None else f"{title} = "
    return {f"{prefix}{name}": places == k for k, name in enumerate(names)}


def plot_residuals(conditional: Conditional[Any], by: Any, ax: Axes | None, level: float) -> Axes:
    found, ranks = departures(conditional, by, level), np.pad(LEVELS, 1, constant_values=(0, 1))
    ax = axes(ax)
    ax.axhline(0, color="0.6", linewidth=0.8)
    for name, (curve, envelope) in found.items():
        (line,) = ax.plot(ranks, np.pad(curve, 1), label=plain_text(name))
        color, outside = line.get_color(), np.abs(curve) > envelope
        ax.fill_between(LEVELS, -envelope, envelope, color=color, alpha=0.2 / len(found), lw=0)
        for side in (-envelope, envelope):
            ax.plot(LEVELS, side, color=color, linestyle=":", linewidth=1)
        ax.scatter(LEVELS[outside], curve[outside], color=color, s=18, zorder=3)
    ax.plot([], [], ":", color="0.3", label=f"{100 * level:g}% envelope under the model")
    ax.set(xlim=(0, 1), xlabel="fitted share who have had the event")
    ax.set_ylabel("observed less fitted share")
    reach = max(np.abs(departure).max() for departure in found.values())
    ax.set_ylim(-1.1 * reach, (1.3 + 0.1 * len(found)) * reach)  # room for the legend
    ax.legend(loc="upper center", ncols=2, edgecolor="none", fontsize="small")
    return ax

"""Curves of fits. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._columns import Floats
from ._extras import require
from ._report import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._bootstrap_result import BootstrapResult
    from ._npmle_fit import NonparametricFit
    from ._parametric_fit import ParametricFit

_EVEN_TIMES = 101


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1]


def plain_text(text: Any) -> str:
    """Text from the user's data, which matplotlib must not read as mathematics or hide."""
    escaped = number(str(text)).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def side(cdf: Any, survival: bool) -> Floats:
    return 1 - np.asarray(cdf) if survival else np.asarray(cdf)


def finish_curves(ax: Axes, survival: bool) -> Axes:
    ax.set_xlabel("age")
    ax.set_ylabel(
        "share who have not had the event" if survival else "share who have had the event"
    )
    ax.set_ylim(-0.02, 1.02)
    if ax.get_legend_handles_labels()[0]:
        # Wide bands reach the corner, so the legend has a ground of its own.
        ax.legend(loc="upper right" if survival else "upper left", edgecolor="none")
    return ax


def step_times(fit: NonparametricFit) -> Floats:
    """The finite ends of the cells, and a margin on each side."""
    ends = np.concatenate([fit.lower, fit.upper])
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    margin = 0.05 * (np.ptp(ends) or 1)
    return np.concatenate([[ends.min() - margin], np.unique(ends), [ends.max() + margin]])


def plot_nonparametric(
    fit: NonparametricFit, ax: Axes | None, survival: bool, style: Mapping[str, Any]
) -> Axes:
    ax = axes(ax)
    times = step_times(fit)
    first, last = times[0], times[-1]
    (line,) = ax.plot(
        times,
        side(fit.cdf(times), survival),
        **{"drawstyle": "steps-post", "label": fit._title(), **style},
    )
    wide = fit.lower < fit.upper
    if wide.any():
        collections = require("matplotlib.collections", "plot", "Plotting")
        left, right = np.maximum(fit.lower, first), np.minimum(fit.upper, last)
        below, above = side(fit._below[:-1], survival), side(fit._below[1:], survival)
        corners = np.array([[left, below], [right, below], [right, above], [left, above]])
        boxes = collections.PolyCollection(
            corners.transpose(2, 0, 1)[wide], facecolor=line.get_color(), alpha=0.25, linewidth=0
        )
        if "label" not in style:
            boxes.set_label("left open by the data")
        ax.add_collection(boxes)
        # An arrow says that a box goes on past the end that is drawn.
        for cell, end, place, marker in ((0, fit.lower, first, "<"), (-1, fit.upper, last, ">")):
            if np.isinf(end[cell]):
                middle = (below[cell] + above[cell]) / 2
                ax.scatter([place], [middle], marker=marker, color=line.get_color())
    return finish_curves(ax, survival)


def plot_parametric(
    fit: ParametricFit,
    ax: Axes | None,
    covariates: Any,
    level: float,
    survival: bool,
    style: Mapping[str, Any],
) -> Axes:
    people = _people(fit, covariates)
    if np.isnan(fit.median(covariates=people[0])):
        raise ValueError(f"there is no estimate to draw. {' '.join(fit.notes)}")
    if covariates is None and fit._unsettled[: fit._model.scale_at].any():
        raise ValueError(f"pass covariates= for the groups with an estimate. {' '.join(fit.notes)}")
    # Each curve runs the whole width, with enough times where it rises.
    times = np.unique([fit._default_times(person) for person in people])
    times = np.union1d(times, np.linspace(times[0], times[-1], _EVEN_TIMES))
    ax = axes(ax)
    for person in people:
        name = plain_text(", ".join(f"{k} = {number(v)}" for k, v in (person or {}).items()))
        label = style.get("label", name or f"{fit.family.capitalize()}, {100 * level:g}% interval")
        if "label" in style and len(people) > 1:
            label = f"{label}, {name}"
        curve = side(fit.cdf(times, covariates=person), survival)
        (line,) = ax.plot(times, curve, **{**style, "label": label})
        low, high = (side(limit, survival) for limit in fit.cdf_ci(times, level, covariates=person))
        ax.fill_between(times, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    return finish_curves(ax, survival)


def _people(fit: ParametricFit, covariates: Any) -> list[dict[str, Any] | None]:
    """One set of covariates a curve. By default, each combination in the data, if they are few."""
    variables = fit._model.location.variables
    if covariates is None and not variables:
        return [None]
    table = None if fit.data is None else fit.data._used_covariates()
    if covariates is not None:
        table = fit._covariate_table(covariates, fit._model.location)[0]
    if table is None:
        fit._design_rows(None)
    assert table is not None
    fit._design_rows(table)
    rows = table._few_combinations(variables) if covariates is None else table._rows
    if rows is None:
        fit._design_rows(None)  # raises, and asks for covariates=
    assert rows is not None
    return [table._person(variables, row) or None for row in rows]


def plot_bootstrap(
    result: BootstrapResult, ax: Axes | None, level: float, survival: bool, style: Mapping[str, Any]
) -> Axes:
    ax = axes(ax)
    order = np.argsort(result.times)
    order = order[np.isfinite(result.times[order])]
    curve = {name: values[order] for name, values in result._curve(level).items()}
    steps = result._estimate.steps
    if len(order) and (steps or len(order) == 1):
        # The last step, and a single time, have no width until they are given one.
        ends = curve["time"][[0, -1]]
        curve = {name: np.append(values, values[-1]) for name, values in curve.items()}
        curve["time"][-1] += 0.05 * (np.ptp(ends) or 1)
    drawn = {"drawstyle": "steps-post" if steps else "default", "label": "estimate", **style}
    (line,) = ax.plot(curve["time"], side(curve["cdf"], survival), **drawn)
    for prefix, name, alpha in (("", "pointwise", 0.3), ("band_", "simultaneous", 0.15)):
        ax.fill_between(
            curve["time"],
            side(curve[prefix + "low"], survival),
            side(curve[prefix + "high"], survival),
            step="post" if steps else None,
            color=line.get_color(),
            alpha=alpha,
            linewidth=0,
            label=None if "label" in style else f"{100 * level:g}% {name}",
        )
    return finish_curves(ax, survival)

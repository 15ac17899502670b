"""Plots of plain arrays. Matplotlib is imported only when something is drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.columns import Floats
from .._base.extras import require
from .._base.report import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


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
        # It keeps off the curves. Wide bands may still reach it, so it has a background of its own.
        entries = zip(*ax.get_legend_handles_labels(), strict=True)
        curves_first = sorted(entries, key=lambda entry: entry[0] not in ax.lines)
        ax.legend(*zip(*curves_first, strict=True), loc="best", edgecolor="none", fontsize="small")
    return ax


def once(ax: Axes, label: str) -> str | None:
    """For what many curves have, and the legend should name one time."""
    return None if label in ax.get_legend_handles_labels()[1] else label


def plot_limits(
    ax: Axes,
    curve: Mapping[str, Floats],
    level: float,
    steps: bool,
    survival: bool = False,
    method: str = "bootstrap",
) -> None:
    """Shade the pointwise limits and the band of a table, in the colour of the last line."""
    for prefix, name, alpha in (("", "pointwise", 0.3), ("band_", "simultaneous", 0.15)):
        if prefix + "low" in curve:
            ax.fill_between(
                curve["time"],
                side(curve[prefix + "low"], survival),
                side(curve[prefix + "high"], survival),
                step="post" if steps else None,
                color=ax.lines[-1].get_color(),
                alpha=alpha,
                linewidth=0,
                label=once(ax, f"{100 * level:g}% {name} ({method})"),
            )


def plot_curve(
    ax: Axes | None,
    curve: Mapping[str, Floats],
    level: float,
    steps: bool,
    survival: bool,
    style: Mapping[str, Any],
) -> Axes:
    """Draw a table with the columns `time` and `cdf`, and any limits that it has."""
    ax, curve = axes(ax), in_order(curve)
    if len(curve["time"]) and (steps or len(curve["time"]) == 1):
        # The last step, and a single time, have no width until they are given one.
        ends = curve["time"][[0, -1]]
        curve = {name: np.append(values, values[-1]) for name, values in curve.items()}
        curve["time"][-1] += 0.05 * (np.ptp(ends) or 1)
    drawn = {"drawstyle": "steps-post" if steps else "default", "label": "estimate", **style}
    ax.plot(curve["time"], side(curve["cdf"], survival), **drawn)
    plot_limits(ax, curve, level, steps, survival)
    return finish_curves(ax, survival)


def in_order(curve: Mapping[str, Floats]) -> dict[str, Floats]:
    """The rows of a table that have a finite time, sorted."""
    order = np.argsort(curve["time"])
    order = order[np.isfinite(curve["time"][order])]
    return {name: values[order] for name, values in curve.items()}


def step_times(lower: Floats, upper: Floats) -> Floats:
    """The finite ends of the cells, and a margin on each side that does not cross 0."""
    ends = np.concatenate([lower, upper])
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    margin = 0.05 * (np.ptp(ends) or 1)
    first = ends.min() - margin
    if ends.min() > 0 or lower.min() == 0:
        first = max(first, 0.0)
    return np.concatenate([[first], np.unique(ends), [ends.max() + margin]])


def plot_line(
    ax: Axes,
    times: Floats,
    values: Floats,
    supported: tuple[float, float],
    reason: str,
    style: Mapping[str, Any],
) -> Line2D:
    """A curve that is dashed outside the `supported` times, with the `reason` in the legend."""
    early, late = times <= supported[0], times >= supported[1]
    inside = (times >= supported[0]) & (times <= supported[1])
    (line,) = ax.plot(times[inside], values[inside], **style)
    for part in (early, late):
        if part.sum() > 1:
            (dashed,) = ax.plot(
                times[part], values[part], drawstyle=line.get_drawstyle(), color="k"
            )
            dashed.update_from(line)
            dashed.set(linestyle="--", label="_outside")
            dashed.set_label(once(ax, reason))
    return line


def plot_cells(
    ax: Axes | None,
    lower: Floats,
    upper: Floats,
    cumulative: Floats,
    supported: tuple[float, float],
    survival: bool,
    style: Mapping[str, Any],
    keyed: bool,
) -> Axes:
    """A step curve with a box over each wide cell. `cumulative` has one entry more than they."""
    ax = axes(ax)
    times = step_times(lower, upper)
    first, last = times[0], times[-1]
    values = side(cumulative[np.searchsorted(upper, times, side="right")], survival)
    drawn = {"drawstyle": "steps-post", **style}
    line = plot_line(ax, times, values, supported, "rests on few people", drawn)
    line.sticky_edges.x.append(0)  # nor does the margin of the axes
    wide = lower < upper
    if wide.any():
        collections = require("matplotlib.collections", "plot", "Plotting")
        left, right = np.maximum(lower, first), np.minimum(upper, last)
        below, above = side(cumulative[:-1], survival), side(cumulative[1:], survival)
        corners = np.array([[left, below], [right, below], [right, above], [left, above]])
        boxes = collections.PolyCollection(
            corners.transpose(2, 0, 1)[wide], facecolor=line.get_color(), alpha=0.25, linewidth=0
        )
        if keyed:
            boxes.set_label("left open by the data")
        ax.add_collection(boxes)
        # An arrow says that a box goes on past the end that is drawn.
        for cell, end, place, marker in ((0, lower, first, "<"), (-1, upper, last, ">")):
            if np.isinf(end[cell]):
                middle = (below[cell] + above[cell]) / 2
                ax.scatter([place], [middle], marker=marker, color=line.get_color())
    return finish_curves(ax, survival)

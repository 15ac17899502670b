"""Bias, variance and MSE by age."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arguments import one_of
from ..._results.plots import axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "bias": "bias",
    "variance": "variance",
    "sd": "standard deviation",
    "mse": "MSE",
    "coverage": "coverage",
}


def _figure(found: Any, measure: str) -> tuple[float, float]:
    if measure == "variance":
        return found.sd**2, 2 * found.sd * found.sd_error
    return getattr(found, measure), getattr(found, f"{measure}_error")


def plot_study(result: Any, ax: Axes | None, measure: str, style: Mapping[str, Any]) -> Axes:
    one_of("measure", measure, _LABELS)
    curve = sorted((t.at, t.name) for t in result._targets if t.kind == "cdf")
    pairs, lines = set(result._pairs()), {}
    for estimator in result.estimators:
        points = [
            (time, *_figure(result[estimator, name], measure))
            for time, name in curve
            if (estimator, name) in pairs
        ]
        lines[estimator] = np.reshape(points, (-1, 3)).T
    drawn = {name: line for name, line in lines.items() if np.isfinite(line[1]).any()}
    if not drawn:
        needs = "times=, and estimators with intervals" if measure == "coverage" else "times="
        raise ValueError(f"there is no {measure} of the cdf to draw by age: a study needs {needs}")

    ax = axes(ax)
    if measure in ("bias", "coverage"):
        ax.axhline(result._level if measure == "coverage" else 0, color="0.6", linewidth=0.8)
    for name, (times, value, error) in drawn.items():
        # A colour follows the estimator's place, so that it is the same in every panel.
        colour = f"C{result.estimators.index(name)}"
        default = {"label": plain_text(name), "color": colour, "marker": "."}
        (line,) = ax.plot(times, value, **{**default, **style})
        limits = value - 2 * error, value + 2 * error
        ax.fill_between(times, *limits, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set_xlabel("age")
    ax.set_ylabel(f"{_LABELS[measure]} of the cdf")
    ax.legend(frameon=False)
    return ax

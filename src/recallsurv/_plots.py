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

_MAX_CURVES = 12


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1]


def plain_text(text: Any) -> str:
    """Text from the user's data, which matplotlib must not read as mathematics or hide."""
    escaped = number(str(text)).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def _side(cdf: Any, survival: bool) -> Floats:
    return 1 - np.asarray(cdf) if survival else np.asarray(cdf)


def _finish(ax: Axes, survival: bool) -> Axes:
    ax.set_xlabel("age")
    ax.set_ylabel(
        "share who have not had the event" if survival else "share who have had the event"
    )
    ax.set_ylim(-0.02, 1.02)
    ax.legend(loc="upper right" if survival else "upper left", frameon=False)
    return ax


def plot_nonparametric(
    fit: NonparametricFit, ax: Axes | None, survival: bool, style: Mapping[str, Any]
) -> Axes:
    ax = axes(ax)
    ends = np.concatenate([fit.lower, fit.upper])
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    margin = 0.05 * (np.ptp(ends) or 1)
    first, last = ends.min() - margin, ends.max() + margin
    times = np.concatenate([[first], np.unique(ends), [last]])
    (line,) = ax.plot(
        times,
        _side(fit.cdf(times), survival),
        **{"drawstyle": "steps-post", "label": fit._title(), **style},
    )
    wide = fit.lower < fit.upper
    if wide.any():
        collections = require("matplotlib.collections", "plot", "Plotting")
        left, right = np.maximum(fit.lower, first), np.minimum(fit.upper, last)
        below, above = _side(fit._below[:-1], survival), _side(fit._below[1:], survival)
        corners = np.array([[left, below], [right, below], [right, above], [left, above]])
        boxes = collections.PolyCollection(
            corners.transpose(2, 0, 1)[wide], facecolor=line.get_color(), alpha=0.25, linewidth=0
        )
        if "label" not in style:
            boxes.set_label("left open by the data")
        ax.add_collection(boxes)
    return _finish(ax, survival)


def plot_parametric(
    fit: ParametricFit,
    ax: Axes | None,
    covariates: Any,
    level: float,
    survival: bool,
    style: Mapping[str, Any],
) -> Axes:
    people = _people(fit, covariates)
    ax = axes(ax)
    for person in people:
        name = ", ".join(f"{k} = {number(v)}" for k, v in (person or {}).items())
        curve = fit._curve(level, person)
        label = plain_text(name) or f"{fit.family.capitalize()}, {100 * level:g}% interval"
        (line,) = ax.plot(curve["time"], _side(curve["cdf"], survival), **{"label": label, **style})
        limits = _side(curve["low"], survival), _side(curve["high"], survival)
        ax.fill_between(curve["time"], *limits, color=line.get_color(), alpha=0.2, linewidth=0)
    return _finish(ax, survival)


def _people(fit: ParametricFit, covariates: Any) -> list[dict[str, Any] | None]:
    """One set of covariates a curve. By default, each combination in the data, if they are few."""
    variables = fit._model.location.variables
    if covariates is None and not variables:
        return [None]
    table = None if fit.data is None else fit.data._covariates
    if covariates is not None:
        table = fit._covariate_table(covariates, fit._model.location)[0]
    if table is None:
        fit._design_rows(None)
    assert table is not None
    fit._design_rows(table)
    rows = np.arange(len(table._rows))
    if covariates is None:
        codes = [np.unique(table[name], return_inverse=True)[1] for name in variables]
        rows = np.unique(codes, axis=1, return_index=True)[1]
        if len(rows) > _MAX_CURVES:
            fit._design_rows(None)
    return [
        {name: table[name][row : row + 1].tolist()[0] for name in variables} or None for row in rows
    ]


def plot_bootstrap(
    result: BootstrapResult, ax: Axes | None, level: float, survival: bool, style: Mapping[str, Any]
) -> Axes:
    ax = axes(ax)
    order = np.argsort(result.times)
    curve = {name: values[order] for name, values in result._curve(level).items()}
    steps = result._estimate.steps
    drawn = {"drawstyle": "steps-post" if steps else "default", "label": "estimate", **style}
    (line,) = ax.plot(curve["time"], _side(curve["cdf"], survival), **drawn)
    for prefix, name, alpha in (("", "pointwise", 0.3), ("band_", "simultaneous", 0.15)):
        ax.fill_between(
            curve["time"],
            _side(curve[prefix + "low"], survival),
            _side(curve[prefix + "high"], survival),
            step="post" if steps else None,
            color=line.get_color(),
            alpha=alpha,
            linewidth=0,
            label=None if "label" in style else f"{100 * level:g}% {name}",
        )
    return _finish(ax, survival)

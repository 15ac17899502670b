"""The figures of the model checks and of `compare`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.columns import Floats
from ..._base.errors import plural
from ..._data.labels import NOT_YET
from ..._estimators.nonparametric.fit import NonparametricFit
from ..._models.recall import PiecewiseRecall
from ..._results.fit import Fit
from ..._results.plots import axes, finish_curves, plain_text, side, step_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_VIEW_COLORS = {"status": "C2", "intervals": "C3", "binary": "C1", "partial": "C0"}
_INCHES_A_CELL = 0.19
_KEY = "0.35"  # the grey of a legend's entries for styles


def plot_residuals(cells: Mapping[str, Any], ax: Axes | None) -> Axes:
    fresh, ax = ax is None, axes(ax)
    size = len(cells["residual"])
    if fresh:
        ax.figure.set_figheight(min(max(3.0, 1.2 + _INCHES_A_CELL * size), 40))  # type: ignore[union-attr]
    first = 0
    for age, group in groupby(cells["age"]):
        rows = np.arange(first, first + len(list(group)))
        ax.barh(rows, cells["residual"][rows], label=age)
        first += len(rows)
    ax.set_yticks(range(size), [plain_text(name) for name in cells["answer"]], fontsize="small")
    ax.set_ylim(size - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.8)
    for limit in (-2, 2):
        ax.axvline(limit, color=_KEY, linewidth=0.8, linestyle=":")
    ax.set_xlabel("Pearson residual")
    ax.set_ylabel("answer and age at the event")
    _legend_beside(ax, "age at interview")
    return ax


def plot_pieces(result: Any, ax: Axes | None) -> Axes:
    ax, knots = axes(ax), result._knots
    # The last piece has no end, and is drawn as long as the one before it.
    edges = np.append(knots, 2 * knots[-1] - knots[-2] if len(knots) > 1 else result._reach)
    elapsed = np.linspace(0, edges[-1], 200)
    curves = result._curves
    if isinstance(curves, PiecewiseRecall) and curves.knots is not None:
        inner = curves.knots[curves.knots < edges[-1]][1:]
        elapsed = np.sort(np.concatenate([elapsed, inner, inner * (1 - 1e-9)]))
    fitted = None if curves is None else curves.probabilities_at(elapsed)
    for j, label in enumerate(result._labels):
        color = f"C{j}"
        if fitted is None:
            ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(result._fitted[j], 2), "--", color=color)
        else:
            ax.plot(elapsed, fitted[label], "--", color=color)
        steps = np.repeat(edges, 2)[1:-1], np.repeat(result._estimate[j], 2)
        ax.plot(*steps, color=color, label=plain_text(label))
        # The labels' bars stand a little apart, around the middle of the piece.
        place = edges[:-1] + np.diff(edges) * (0.3 + 0.4 * (j + 0.5) / len(result._labels))
        low, high = (result._estimate[j] + sign * result._stderr[j] for sign in (-1, 1))
        ax.vlines(place, low, high, color=color, linewidth=1, alpha=0.6)
    ax.plot(
        [],
        [],
        color=_KEY,
        label="piecewise, ± 1 stderr" if np.isfinite(result._stderr).any() else "piecewise",
    )
    ax.plot([], [], "--", color=_KEY, label="fitted" if fitted else "fitted, mean of a piece")
    ax.set(xlabel="time since the event", ylabel="chance of the answer", ylim=(-0.02, 1.02))
    _legend_beside(ax)
    return ax


def plot_shares(result: Any, ax: Axes | None) -> Axes:
    ax = axes(ax)
    for j, label in enumerate(result._labels):
        # "not_yet" comes first and takes no colour, so the others match those of `plot_pieces`.
        color = "black" if label == NOT_YET else f"C{j - 1}"
        ax.plot(result.ages, result._expected[j], "--", marker="_", color=color)
        ax.plot(result.ages, result._observed[j], "o", color=color, label=plain_text(label))
    ax.plot([], [], "o", color=_KEY, label="observed")
    ax.plot([], [], "--", color=_KEY, label="expected")
    ax.set(xlabel="age at interview", ylabel="share of the answers", ylim=(-0.02, 1.02))
    _legend_beside(ax)
    return ax


def plot_doubling(
    fits: Mapping[int, NonparametricFit],
    checked: Fit | None,
    ax: Axes | None,
    survival: bool,
) -> Axes:
    ax = axes(ax)
    for pieces, fit in fits.items():
        times = step_times(fit.lower, fit.upper)
        label = plural(pieces, "piece") + (" (Turnbull)" if pieces == 1 else "")
        ax.step(times, side(fit.cdf(times), survival), where="post", linewidth=1, label=label)
    if checked is not None:
        times = checked._default_times(None)
        curve = side(checked.cdf(times), survival)
        ax.plot(times, curve, "--", color="black", linewidth=1, label=checked._report.title)
    return finish_curves(ax, survival)


def plot_methods(methods: Sequence[Any], times: Floats, ax: Axes | None, survival: bool) -> Axes:
    ax = axes(ax)
    for method in filter(lambda m: m.identified, methods):
        at = times
        if method.nonparametric:
            at = np.union1d(np.clip(method.fit.upper, times[0], times[-1]), times[[0, -1]])
        ax.plot(at, side(method.fit.cdf(at), survival), **_style(method))
    return finish_curves(ax, survival)


def plot_widths(methods: Sequence[Any], times: Floats, level: float, ax: Axes | None) -> Axes:
    ax = axes(ax)
    for method in methods:
        widths = method.widths(times, level)
        if widths is not None and np.isfinite(widths).any():
            ax.plot(times, widths, **_style(method))
    ax.set(xlabel="age", ylabel=f"width of the {100 * level:g}% interval for the cdf")
    ax.set_ylim(bottom=0)
    _legend_beside(ax)
    return ax


def _style(method: Any) -> dict[str, Any]:
    style = {"color": _VIEW_COLORS[method.view], "label": method.name}
    if not method.nonparametric:
        return {**style, "linewidth": 1.8, "zorder": 3}
    return {**style, "linewidth": 0.8, "alpha": 0.8, "drawstyle": "steps-post"}


def _legend_beside(ax: Axes, title: str | None = None) -> None:
    """These figures have no corner that is sure to be empty."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
        )

"""A weighted sum of coefficients, and the forest plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.columns import Floats
from .._base.extras import require
from .._base.frozen import Frozen
from .._base.report import Summary, Table, summarize
from .estimates import Estimates, Interval
from .plots import axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Contrast(Frozen):
    """A weighted sum of coefficients, from `Regression.contrast`. It prints as a table.

    Attributes
    ----------
    estimate, stderr : float
        The sum, and its standard error.
    ci : Interval
        Its confidence interval.
    pvalue : float
        That of the Wald test that it is 0.
    ratios : dict
        By name, such as "hazard_ratio", each ratio that it stands for, as `(estimate, low, high)`.
        There are none unless it is of the `formula`'s coefficients, without the intercept.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> rural = rs.fit_semiparametric(data, "urban").contrast({"urban": -1})
    >>> print(np.round(rural.ratios["hazard_ratio"], 2))
    [0.7  0.57 0.86]
    """

    estimate: float
    stderr: float
    ci: Interval
    pvalue: float
    ratios: dict[str, tuple[float, float, float]]
    _name: str
    _level: float

    def _summary(self) -> Summary:
        rows: list[Any] = [("contrast", self.estimate, self.stderr, *self.ci, self.pvalue)]
        for name, (ratio, *limits) in self.ratios.items():
            rows.append((name.replace("_", " "), ratio, None, *limits, None))
        header = ["", "estimate", "stderr", "low", "high", "p"]
        caption = f"With {100 * self._level:g}% intervals"
        return summarize(self._name, tables=[Table(caption, header, rows)])

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()


def with_sum(estimates: Estimates, at: Sequence[int], weights: Floats) -> Estimates:
    """With the weighted sum of the entries `at` in the place of the first of them."""

    def summed(point: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        point, covariance = point.copy(), covariance.copy()
        point[at[0]] = weights @ point[at]
        covariance[at[0]] = weights @ covariance[at]
        covariance[:, at[0]] = covariance[:, at] @ weights
        return point, covariance

    point, covariance = summed(estimates.point, estimates.covariance)
    unidentified = estimates.unidentified.copy()
    unidentified[at[0]] = unidentified[at].any()
    others = tuple((*summed(*maximum), lost) for *maximum, lost in estimates.others)
    return replace(
        estimates, point=point, covariance=covariance, unidentified=unidentified, others=others
    )


def forest_plot(
    ax: Axes | None,
    names: Sequence[str],
    values: Floats,
    label: str,
    ratios: bool,
    style: Mapping[str, Any],
) -> Axes:
    """`values` has rows of estimates, lower and upper limits. Ratios are on a log scale."""
    fresh, ax, places = ax is None, axes(ax), np.arange(len(names))
    if fresh:
        ax.figure.set_figheight(1.2 + 0.32 * max(len(names), 3))  # type: ignore[union-attr]
    estimate, low, high = values
    ax.axvline(float(ratios), color="gray", linewidth=0.8)
    (points,) = ax.plot(estimate, places, **{"marker": "s", "linestyle": "none", **style})
    ax.hlines(places, low, high, color=points.get_color())
    if ratios:
        ticker = require("matplotlib.ticker", "plot", "Plotting")
        ax.set_xscale("log")
        first, last = ax.get_xlim()
        near_one = last < 6 * first
        steps = [1, 2, 5] if last < 1000 * first else [1]
        locator = (
            ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
            if near_one
            else ticker.LogLocator(subs=steps)
        )
        ax.xaxis.set(major_locator=locator, minor_locator=ticker.NullLocator())
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(places, [plain_text(name) for name in names])
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=label)
    # The figures are labels of a second axis, so that the layout leaves room for them.
    figures = ax.secondary_yaxis("right")
    figures.set_yticks(places, [_in_figures(*row) for row in values.T])
    for axis in (ax, figures):
        axis.tick_params(axis="y", length=0)
    return ax


def _in_figures(estimate: float, low: float, high: float) -> str:
    """To two decimals, or to as many as show two digits of the interval's width."""
    if np.isnan(estimate):
        return "no estimate"
    width = high - low
    decimals = int(np.clip(1 - np.floor(np.log10(width)), 2, 8)) if 0 < width < np.inf else 2
    form = f".{decimals}f" if max(abs(low), abs(high)) < 1e6 else ".3g"
    return f"{estimate:{form}} ({low:{form}} to {high:{form}})"

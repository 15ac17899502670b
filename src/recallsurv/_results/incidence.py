"""Cumulative incidence by cause: its bootstrap limits and its plots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.columns import Bools, Floats
from .._base.report import Table
from .estimates import Interval
from .plots import axes, finish_curves, plain_text, plot_curve, side
from .replicates import Replicates, Spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_TIMES = 5


class IncidenceLimits:
    """What a bootstrap of competing events adds to its result. For other fits there is nothing."""

    times: Floats
    _estimate: Replicates
    _replicates: Replicates
    _spread: Spread
    _earliest: float = -np.inf  # no event lies at or before it

    @property
    def _certain(self) -> Bools:
        """The times at which the cdf is 0 or 1 whatever the data."""
        return (self.times <= self._earliest) | (self.times == np.inf)

    def _given(self, after: Any) -> IncidenceLimits:
        raise NotImplementedError

    def incidence_ci(
        self, level: float = 0.95, *, after: float | None = None
    ) -> dict[Any, Interval]:
        """For a `CompetingFit`, confidence intervals for each cause's incidence.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        after : float, optional
            Give it for those who had not had the event by this age, as in `bootstrap`.

        Returns
        -------
        dict
            By cause, an `Interval` with an entry for each of `times`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> data = rs.Intervals([44, 48], [45, 49], counts=[20, 80])  # made up
        >>> fit = rs.fit_competing(data, ["surgical", "natural"])
        >>> low, high = rs.bootstrap(fit, 200, times=[50], rng=1).incidence_ci()["surgical"]
        >>> low.round(1), high.round(1)
        (array([0.1]), array([0.3]))
        """
        if after is not None:
            return self._given(after).incidence_ci(level)
        curves = self._cause_curves(level)
        if not curves:
            raise TypeError("incidence_ci needs the bootstrap of a result of fit_competing")
        return {cause: Interval(curve["low"], curve["high"]) for cause, curve in curves.items()}

    def _cause_curves(self, level: float) -> dict[Any, dict[str, Floats]]:
        curves = {}
        for cause, values in (self._replicates.incidence or {}).items():
            estimate = (self._estimate.incidence or {})[cause][0]
            low, high = np.clip(self._spread.proportion(values, estimate, level), 0, 1)
            high = np.where(self.times <= self._earliest, 0, high)
            stderr = self._spread.stderr(values, estimate)
            curves[cause] = {"incidence": estimate, "stderr": stderr, "low": low, "high": high}
        return curves

    def _cause_columns(self, level: float) -> dict[str, Floats]:
        return {
            f"{name}_{cause}": values
            for cause, curve in self._cause_curves(level).items()
            for name, values in curve.items()
        }

    def _cause_tables(self, level: float) -> list[Table]:
        order = np.argsort(self.times)
        if len(order) > _SHOWN_TIMES:
            order = order[np.linspace(0, len(order) - 1, _SHOWN_TIMES + 1)[1:].astype(np.intp)]
        rows = [
            (str(cause), self.times[i], *(round(values[i], 4) for values in curve.values()))
            for cause, curve in self._cause_curves(level).items()
            for i in order
        ]
        header = ["cause", "time", "estimate", "stderr", "low", "high"]
        return [Table(f"Incidence, with {100 * level:g}% intervals", header, rows)] * bool(rows)

    def _plot_causes(self, ax: Axes, level: float, survival: bool) -> Axes:
        for cause, curve in self._cause_curves(level).items():
            drawn = {"time": self.times, "cdf": curve["incidence"], **curve}
            plot_curve(ax, drawn, level, True, survival, {"label": plain_text(cause)})
        return ax


def plot_stacked(
    ax: Axes | None,
    times: Floats,
    layers: Mapping[str, Floats],
    survival: bool,
    style: Mapping[str, Any],
) -> Axes:
    """Step curves, each shaded on top of those before it."""
    ax, below = axes(ax), np.zeros(len(times))
    for name, shares in layers.items():
        drawn = {"step": "post", "alpha": 0.75, "linewidth": 0, **style, "label": plain_text(name)}
        ax.fill_between(times, side(below, survival), side(below + shares, survival), **drawn)
        below = below + shares
    finish_curves(ax, survival)
    if survival:
        ax.legend(loc="lower left", edgecolor="none")
    return ax

"""The curves of several groups, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.columns import Floats
from .._base.extras import require
from .._base.frozen import Frozen
from .._base.report import Summarized, Summary, Table, summarize
from .._estimators.nonparametric.fit import NonparametricFit
from .._results.bootstrap import BootstrapResult
from .._results.hypotheses import TestResult
from .._results.plots import axes, finish_curves, in_order, once, plain_text, plot_curve, side
from .group_difference import GroupDifference, difference_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MAX_SHADED = 2
_COLOURS, _LINE_STYLES = 10, ("-", "--", ":", "-.")
_BARS = (0.25, 0.5, 0.75)  # a group's limits are drawn where its curve reaches these


class _ByGroup(dict[Any, Any]):
    """A group may also be looked up by its value label."""

    groups_by_label: Mapping[str, Any] = MappingProxyType({})

    def __missing__(self, label: Any) -> Any:
        return self[self.groups_by_label[label]]


class GroupComparison(Frozen, Summarized):
    """The curves of several groups, from `compare_groups`. It prints as its summary.

    Attributes
    ----------
    groups : tuple
        The groups, in order. Where a file labels them these are the codes, and a label may be given
        in place of its code.
    times : ndarray
        The ages at which their curves are compared.
    logrank : TestResult or None
        The result of `logrank_test`, or None if that refuses the data.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> groups = rs.compare_groups(data, "urban", n_resamples=200, rng=1)
    >>> print(round(groups.fits[1].median(interpolate=True), 1))
    12.5
    """

    groups: tuple[Any, ...]
    times: Floats
    logrank: TestResult | None = None
    _fits: dict[Any, NonparametricFit]
    _bootstraps: dict[Any, BootstrapResult]
    _labels: Mapping[Any, str] = MappingProxyType({})

    def _name(self, group: Any) -> Any:
        return self._labels.get(group, group)

    def _by_group(self, values: Mapping[Any, Any]) -> dict[Any, Any]:
        if not self._labels:
            return dict(values)
        found = _ByGroup(values)
        found.groups_by_label = {label: group for group, label in self._labels.items()}
        return found

    @property
    def fits(self) -> dict[Any, NonparametricFit]:
        """By group, its `NonparametricFit`."""
        return self._by_group(self._fits)

    @property
    def bootstraps(self) -> dict[Any, BootstrapResult]:
        """By group, its `BootstrapResult`."""
        return self._by_group(self._bootstraps)

    def difference(self, group: Any, reference: Any) -> GroupDifference:
        """Subtract one group's curve from another's.

        Parameters
        ----------
        group, reference : group
            Two of `groups`.

        Returns
        -------
        GroupDifference
            `group` less `reference`, with its confidence intervals.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> groups = rs.compare_groups(data, "urban", n_resamples=200, rng=1)
        >>> low, high = groups.difference(1, 0).median_ci(interpolate=True)
        >>> print(f"{low:.1f} to {high:.1f}")
        -0.6 to -0.2
        """
        known = {name: g for g in self.groups for name in (self._name(g), g)}
        for name in (group, reference):
            if name not in known:
                raise ValueError(f"no group {name!r} among {list(map(self._name, self.groups))}")
        group, reference = known[group], known[reference]
        first, second = self._bootstraps[group], self._bootstraps[reference]
        return GroupDifference._make(
            times=self.times,
            cdf=first._estimate.cdf[0] - second._estimate.cdf[0],
            median=self._fits[group].median() - self._fits[reference].median(),
            _name=f"{self._name(group)} - {self._name(reference)}",
            _pair=(first, second),
            _spread=replace(
                first._spread,
                usable=first._spread.usable & second._spread.usable,
                df=min(first._spread.df, second._spread.df),
            ),
        )

    def summary(self, level: float = 0.95) -> Summary:
        """Set out each group's median, and its difference from the first group.

        The medians are interpolated if any group has wide cells, as whole-year answers give.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> groups = rs.compare_groups(data, "urban", n_resamples=200, rng=1)
        >>> print(groups.summary())
        Turnbull estimate by group
        ...
        """
        wide = any(result._wide for result in self._bootstraps.values())
        rows = [
            (
                str(self._name(group)),
                fit._needs_data("summary")._people,
                fit.median(interpolate=wide),
                *result.quantile_ci(0.5, level, interpolate=wide),
            )
            for (group, fit), result in zip(
                self._fits.items(), self._bootstraps.values(), strict=True
            )
        ]
        header = ["group", "people", "interpolated " * wide + "median", "low", "high"]
        differences = [self.difference(group, self.groups[0]) for group in self.groups[1:]]
        first = self._bootstraps[self.groups[0]]
        tested = [] if self.logrank is None else [("log-rank p-value", self.logrank.pvalue)]
        return summarize(
            f"{self._fits[self.groups[0]]._report.title} by group",
            [("resamples", len(first.cdf)), ("method", first._method), *tested],
            [
                Table(f"With {100 * level:g}% intervals", header, rows),
                difference_table(differences, level, wide),
            ],
            self._notes(),
        )

    def _notes(self) -> list[str]:
        """One that holds for every group is given once."""
        notes = {g: (*self._fits[g].notes, *self._bootstraps[g].notes) for g in self.groups}
        shared = [n for n in notes[self.groups[0]] if all(n in own for own in notes.values())]
        apart = [
            f"{self._name(g)}: {n}" for g, own in notes.items() for n in own if n not in shared
        ]
        tested = [f"Log-rank test: {n}" for n in (self.logrank.notes if self.logrank else ())]
        return [*shared, *apart, *tested]

    def to_frame(self, level: float = 0.95) -> Any:
        """Each group's curve, with its standard error, intervals and band, as a table.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each group and each of `times`. It needs the `io` extra.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> groups = rs.compare_groups(data, "urban", n_resamples=200, rng=1)
        >>> list(groups.to_frame().columns)
        ['group', 'time', 'cdf', 'stderr', 'low', 'high', 'band_low', 'band_high']
        """
        pandas = require("pandas", "io", "to_frame")
        frames = [
            pandas.DataFrame({"group": [self._name(g)] * len(self.times), **result._curve(level)})
            for g, result in self._bootstraps.items()
        ]
        return pandas.concat(frames, ignore_index=True)

    def plot(self, ax: Axes | None = None, *, level: float = 0.95, survival: bool = False) -> Axes:
        """Draw each group's curve with its intervals and band.

        Shading would hide three or more curves, so they have bars instead: the pointwise interval
        where each reaches a quartile.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.
        survival : bool, default False
            Draw the share who have not had the event, which falls from 1.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> groups = rs.compare_groups(data, "urban", n_resamples=200, rng=1)
        >>> ax = groups.plot()
        """
        ax = axes(ax)
        for k, (group, result) in enumerate(self._bootstraps.items()):
            style = {"label": plain_text(self._name(group))}
            if len(self.groups) <= _MAX_SHADED:
                result.plot(ax, level=level, survival=survival, **style)
            else:
                style["linestyle"] = _LINE_STYLES[k // _COLOURS % len(_LINE_STYLES)]
                _plot_with_bars(ax, result, (k + 0.5) / len(self.groups), level, survival, style)
        return ax


def _plot_with_bars(
    ax: Axes,
    result: BootstrapResult,
    place: float,
    level: float,
    survival: bool,
    style: Mapping[str, Any],
) -> None:
    """`place`, from 0 to 1, moves the bars a little along their steps, to keep groups apart."""
    curve = in_order(result._curve(level))
    time, cdf = curve["time"], curve["cdf"]
    plot_curve(ax, {"time": time, "cdf": cdf}, level, True, survival, style)
    at = np.unique(np.searchsorted(cdf, _BARS))
    at = at[at < len(time) - 1]
    ax.vlines(
        time[at] + 0.3 * place * (time[at + 1] - time[at]),
        side(curve["low"][at], survival),
        side(curve["high"][at], survival),
        color=ax.lines[-1].get_color(),
        linewidth=3,
        alpha=0.45,
        label=once(ax, f"{100 * level:g}% pointwise (bootstrap)") or "",
    )
    finish_curves(ax, survival)

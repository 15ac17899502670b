"""Nonparametric fits by group, and their differences."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Seed, draw_seed
from .._base.columns import Floats
from .._base.extras import require
from .._base.frozen import Frozen
from .._base.progress import Progress
from .._base.report import Summarized, Summary, Table, summarize
from .._data.grouping import number_groups
from .._data.intervals import Intervals
from .._data.survey import Survey
from .._estimators.nonparametric.estimate import fit_npmle
from .._estimators.nonparametric.fit import NonparametricFit
from .._models.recall import PiecewiseRecall
from .._models.table import default_knots, default_pieces
from .._results.bootstrap import BootstrapResult
from .._results.estimates import Interval
from .._results.fit import QUARTILES, check_data, scalar_or_array
from .._results.hypotheses import TestResult
from .._results.plots import axes, in_order, plain_text, plot_limits
from .._results.replicates import Reading, Spread
from .bootstrap import Job, kept_probs, listed_times
from .logrank import logrank_if_any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_TIMES = np.linspace(0.01, 0.99, 99)  # as quantiles of all groups together


def compare_groups(
    data: Survey | Intervals,
    by: str | ArrayLike,
    recall: PiecewiseRecall | None = None,
    *,
    n_resamples: int = 1000,
    times: ArrayLike | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> GroupComparison:
    """Compare the curves of several groups, with no assumption about their shapes.

    Each group gets the nonparametric maximum likelihood estimate (NPMLE) of `fit_npmle`, and a
    bootstrap gives intervals for the differences. Every resample is drawn once from the whole
    sample, under its design if it has one, so that groups which share clusters vary together.

    Parameters
    ----------
    data : Survey or Intervals
        The answers.
    by : str or array_like
        A covariate's name, or each row's group.
    recall : PiecewiseRecall, optional
        For a `Survey`, the pieces of elapsed time. The groups share the knots, but each has its own
        recall probabilities.
    n_resamples : int, default 1000
        How many resamples to draw.
    times : array_like, optional
        The ages at which to compare the curves; by default, up to 99 across all groups.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. The same seed gives the same result.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.
    executor : concurrent.futures.Executor or Dask client, optional
        Other processes, or a cluster, on which to run the resamples.
    progress : bool or callable, optional
        How to show progress, as in `bootstrap`.

    Returns
    -------
    GroupComparison
        Each group's fit, the differences, and a log-rank test.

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
    check_data(data, recall)
    places, groups = number_groups(data, by, "by")
    members = {group: places == k for k, group in enumerate(groups)}
    if isinstance(data, Survey) and (recall is None or getattr(recall, "knots", 0) is None):
        # Each group estimates its own table, so the smallest says how many pieces there can be.
        weights = data._weights()
        each = 1.0 if weights is None else weights
        pieces = min(default_pieces(data, each * rows.astype(float)) for rows in members.values())
        knots = default_knots(data, weights, pieces)
        recall = PiecewiseRecall(knots, monotone=recall is not None and recall.monotone)
    fits = {g: fit_npmle(data.subset(rows), recall, workers=workers) for g, rows in members.items()}
    if times is None:
        spanned = np.concatenate([fit.quantile(_DEFAULT_TIMES) for fit in fits.values()])
        spanned = spanned[np.isfinite(spanned)]
        times = (
            np.unique(np.quantile(spanned, _DEFAULT_TIMES, method="lower")) if len(spanned) else []
        )
    grid, shown, seed = listed_times(times), np.array(QUARTILES), draw_seed(rng)
    bootstraps = {
        group: Job(fit._replace(data=data), grid, kept_probs(shown), seed, members[group]).result(
            n_resamples, shown, None, workers, executor, progress
        )
        for group, fit in fits.items()
    }
    logrank = logrank_if_any(data, by, recall, workers)
    return GroupComparison._make(
        groups=groups, times=grid, logrank=logrank, _fits=fits, _bootstraps=bootstraps
    )


class GroupDifference(Frozen, Summarized):
    """One group's curve less another's, from `GroupComparison.difference`.

    Attributes
    ----------
    times : ndarray
        The ages at which the curves are compared.
    cdf : ndarray
        At each, the difference in the share who have had the event.
    median : float
        The difference of the two medians.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> gap = rs.compare_groups(data, "urban", n_resamples=200, rng=1).difference(1, 0)
    >>> gap.times[2:4], gap.cdf[2:4].round(3)
    (array([13., 14.]), array([0.13 , 0.085]))
    """

    times: Floats
    cdf: Floats
    median: float
    _name: str
    _pair: tuple[BootstrapResult, BootstrapResult]
    _spread: Spread

    @property
    def _wide(self) -> bool:
        return self._pair[0]._wide or self._pair[1]._wide

    def _cdfs(self) -> Reading:
        return self._pair[0].cdf - self._pair[1].cdf, self.cdf

    def _quantiles(self, p: ArrayLike, interpolate: bool, level: float) -> tuple[Reading, Reading]:
        """The least and the most that the difference can be."""
        first, second = (result._quantiles(p, interpolate, level) for result in self._pair)
        return _less(first[0], second[1]), _less(first[1], second[0])

    def cdf_ci(self, level: float = 0.95) -> Interval:
        """Confidence intervals for the difference of the curves, at each of `times` singly.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        Interval
            `low` and `high`, with an entry for each of `times`.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> gap = rs.compare_groups(data, "urban", n_resamples=200, rng=1).difference(1, 0)
        >>> gap.cdf_ci().low[2:4].round(2)
        array([0.06, 0.03])
        """
        return Interval(*np.clip(self._spread.interval(*self._cdfs(), level), -1, 1))

    def band(self, level: float = 0.95) -> Interval:
        """Limits that hold the difference at all of `times` at once.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        Interval
            `low` and `high`. If they leave out 0 at any age, the curves differ.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> gap = rs.compare_groups(data, "urban", n_resamples=200, rng=1).difference(1, 0)
        >>> print((gap.band().low > 0).any())
        True
        """
        return Interval(*np.clip(self._spread.band(*self._cdfs(), level), -1, 1))

    def quantile_ci(
        self, p: ArrayLike, level: float = 0.95, *, interpolate: bool = False
    ) -> Interval:
        """The confidence interval for the difference of two quantiles.

        Parameters
        ----------
        p : float or array_like
            Any whole percentile, such as 0.25.
        level : float, default 0.95
            The confidence level.
        interpolate : bool, default False
            Take each curve as straight within a cell. Otherwise the interval allows for the width
            of wide cells.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape of `p`.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> gap = rs.compare_groups(data, "urban", n_resamples=200, rng=1).difference(1, 0)
        >>> low, high = gap.quantile_ci(0.25, interpolate=True)
        >>> print(f"{low:.1f} to {high:.1f}")
        -0.7 to -0.1
        """
        limits = self._spread.enclosing(*self._quantiles(p, interpolate, level), level)
        return Interval(*map(scalar_or_array, limits))

    def median_ci(self, level: float = 0.95, *, interpolate: bool = False) -> Interval:
        """The confidence interval for the difference of the two medians.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        interpolate : bool, default False
            Take each curve as straight within a cell, as in `quantile_ci`.

        Returns
        -------
        Interval
            `low` and `high`.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> gap = rs.compare_groups(data, "urban", n_resamples=200, rng=1).difference(1, 0)
        >>> low, high = gap.median_ci(interpolate=True)
        >>> print(f"{low:.1f} to {high:.1f}")
        -0.6 to -0.2
        """
        return self.quantile_ci(0.5, level, interpolate=interpolate)

    def _row(self, level: float, interpolate: bool) -> list[Any]:
        low, high = self.band(level)
        apart = "yes" if ((low > 0) | (high < 0)).any() else "no"
        median = float(self._quantiles(0.5, True, level)[0][1]) if interpolate else self.median
        return [self._name, median, *self.median_ci(level, interpolate=interpolate), apart]

    def summary(self, level: float = 0.95) -> Summary:
        """Set out the difference of the medians, and whether the curves differ.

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
        >>> gap = rs.compare_groups(data, "urban", n_resamples=200, rng=1).difference(1, 0)
        >>> print(gap.summary())
        Difference between groups
        ...
        """
        table = _differences([self], level, self._wide)
        return summarize("Difference between groups", tables=[table])

    def _curve(self, level: float) -> dict[str, Floats]:
        limits = (*self.cdf_ci(level), *self.band(level))
        names = ("low", "high", "band_low", "band_high")
        return {"time": self.times, "cdf": self.cdf, **dict(zip(names, limits, strict=True))}

    def to_frame(self, level: float = 0.95) -> Any:
        """The difference of the curves, with its intervals and band, as a table.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each of `times`. It needs the `io` extra.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> gap = rs.compare_groups(data, "urban", n_resamples=200, rng=1).difference(1, 0)
        >>> list(gap.to_frame().columns)
        ['time', 'cdf', 'low', 'high', 'band_low', 'band_high']
        """
        return require("pandas", "io", "to_frame").DataFrame(self._curve(level))

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw the difference of the curves with its pointwise intervals and its band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.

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
        >>> gap = rs.compare_groups(data, "urban", n_resamples=200, rng=1).difference(1, 0)
        >>> ax = gap.plot()
        """
        ax, curve = axes(ax), in_order(self._curve(level))
        ax.axhline(0, color="0.5", linewidth=0.8)
        ax.step(curve["time"], curve["cdf"], where="post", label=plain_text(self._name))
        plot_limits(ax, curve, level, steps=True)
        ax.set(xlabel="age", ylabel="difference in the share who have had the event")
        ax.legend(frameon=False)
        return ax


def _less(first: Reading, second: Reading) -> Reading:
    with np.errstate(invalid="ignore"):  # both may lie in open cells
        return first[0] - second[0], first[1] - second[1]


def _differences(differences: list[GroupDifference], level: float, interpolate: bool) -> Table:
    header = ["", "interpolated " * interpolate + "medians", "low", "high", "curves differ"]
    caption = f"Differences, with {100 * level:g}% intervals and bands"
    rows = [difference._row(level, interpolate) for difference in differences]
    return Table(caption, header, rows)


class GroupComparison(Frozen, Summarized):
    """The curves of several groups, from `compare_groups`. It prints as its summary.

    Attributes
    ----------
    groups : tuple
        The groups, in order.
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

    @property
    def fits(self) -> dict[Any, NonparametricFit]:
        """By group, its `NonparametricFit`."""
        return dict(self._fits)

    @property
    def bootstraps(self) -> dict[Any, BootstrapResult]:
        """By group, its `BootstrapResult`."""
        return dict(self._bootstraps)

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
        for name in (group, reference):
            if name not in self._fits:
                raise ValueError(f"no group {name!r} among {list(self.groups)}")
        first, second = self._bootstraps[group], self._bootstraps[reference]
        return GroupDifference._make(
            times=self.times,
            cdf=first._estimate.cdf[0] - second._estimate.cdf[0],
            median=self._fits[group].median() - self._fits[reference].median(),
            _name=f"{group} - {reference}",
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
                str(group),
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
            f"{self._fits[self.groups[0]]._title()} by group",
            [("resamples", len(first.cdf)), ("method", first._method), *tested],
            [
                Table(f"With {100 * level:g}% intervals", header, rows),
                _differences(differences, level, wide),
            ],
            self._notes(),
        )

    def _notes(self) -> list[str]:
        """One that holds for every group is given once."""
        notes = {g: (*self._fits[g].notes, *self._bootstraps[g].notes) for g in self.groups}
        shared = [n for n in notes[self.groups[0]] if all(n in own for own in notes.values())]
        apart = [f"{g}: {n}" for g, own in notes.items() for n in own if n not in shared]
        tested = [f"Log-rank test: {n}" for n in (self.logrank.notes if self.logrank else ())]
        return [*shared, *apart, *tested]

    def plot(self, ax: Axes | None = None, *, level: float = 0.95, survival: bool = False) -> Axes:
        """Draw each group's curve with its intervals and band.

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
        for group, result in self._bootstraps.items():
            result.plot(ax, level=level, survival=survival, label=plain_text(group))
        return ax

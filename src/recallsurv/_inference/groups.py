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
    """The NPMLE of each group, with a bootstrap for the differences between groups.

    `by` names a covariate, or gives each row's group. The groups share the knots, but each has its
    own recall probabilities. Every resample is drawn once from the whole sample, under its design
    if it has one, so that groups which share clusters vary together. The other arguments are those
    of `fit_npmle` and `bootstrap`.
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
    """One group less another.

    Attributes
    ----------
    times, cdf : the difference of the two cdfs, at each time.
    median : the difference of the two medians.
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
        """Pointwise intervals for `cdf`."""
        return Interval(*np.clip(self._spread.interval(*self._cdfs(), level), -1, 1))

    def band(self, level: float = 0.95) -> Interval:
        """Limits that hold `cdf` at all times at once. If they leave out 0, the curves differ."""
        return Interval(*np.clip(self._spread.band(*self._cdfs(), level), -1, 1))

    def quantile_ci(
        self, p: ArrayLike, level: float = 0.95, *, interpolate: bool = False
    ) -> Interval:
        """The interval for the difference of two quantiles; `p` is any whole percentile.

        It allows for the width of wide cells, unless the quantiles are interpolated within them.
        """
        limits = self._spread.enclosing(*self._quantiles(p, interpolate, level), level)
        return Interval(*map(scalar_or_array, limits))

    def median_ci(self, level: float = 0.95, *, interpolate: bool = False) -> Interval:
        return self.quantile_ci(0.5, level, interpolate=interpolate)

    def _row(self, level: float, interpolate: bool) -> list[Any]:
        low, high = self.band(level)
        apart = "yes" if ((low > 0) | (high < 0)).any() else "no"
        median = float(self._quantiles(0.5, True, level)[0][1]) if interpolate else self.median
        return [self._name, median, *self.median_ci(level, interpolate=interpolate), apart]

    def summary(self, level: float = 0.95) -> Summary:
        table = _differences([self], level, self._wide)
        return summarize("Difference between groups", tables=[table])

    def _curve(self, level: float) -> dict[str, Floats]:
        limits = (*self.cdf_ci(level), *self.band(level))
        names = ("low", "high", "band_low", "band_high")
        return {"time": self.times, "cdf": self.cdf, **dict(zip(names, limits, strict=True))}

    def to_frame(self, level: float = 0.95) -> Any:
        """A pandas frame of the difference at `times`, with its interval and band."""
        return require("pandas", "io", "to_frame").DataFrame(self._curve(level))

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw the difference of the cdfs with its pointwise intervals and its band."""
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
    """The `fits` and `bootstraps` of several `groups`, at the same `times`.

    `logrank` is the result of `logrank_test`, or None if that refuses the data.
    """

    groups: tuple[Any, ...]
    times: Floats
    logrank: TestResult | None = None
    _fits: dict[Any, NonparametricFit]
    _bootstraps: dict[Any, BootstrapResult]

    @property
    def fits(self) -> dict[Any, NonparametricFit]:
        return dict(self._fits)

    @property
    def bootstraps(self) -> dict[Any, BootstrapResult]:
        return dict(self._bootstraps)

    def difference(self, group: Any, reference: Any) -> GroupDifference:
        """`group` less `reference`."""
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
        """Each group's median, and its difference from the first group.

        The medians are interpolated if any group has wide cells, as whole-year answers give.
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
        """Draw each group's curve with its intervals and band."""
        ax = axes(ax)
        for group, result in self._bootstraps.items():
            result.plot(ax, level=level, survival=survival, label=plain_text(group))
        return ax

"""The difference between the curves of two groups."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.columns import Floats
from .._base.extras import require
from .._base.frozen import Frozen
from .._base.report import Summarized, Summary, Table, summarize
from .._results.bootstrap import BootstrapResult
from .._results.estimates import Interval, scalar_or_array
from .._results.plots import axes, in_order, plain_text, plot_limits
from .._results.replicates import Reading, Spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        array([0.06, 0.02])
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
            Take each curve as smooth within a cell. Otherwise the interval allows for the width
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
        -0.6 to -0.1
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
            Take each curve as smooth within a cell, as in `quantile_ci`.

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
        table = difference_table([self], level, self._wide)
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


def difference_table(differences: list[GroupDifference], level: float, interpolate: bool) -> Table:
    header = ["", "interpolated " * interpolate + "medians", "low", "high", "curves differ"]
    caption = f"Differences, with {100 * level:g}% intervals and bands"
    rows = [difference._row(level, interpolate) for difference in differences]
    return Table(caption, header, rows)

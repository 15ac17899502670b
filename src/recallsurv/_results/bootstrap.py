"""Intervals and bands from the replicates of a bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import as_probabilities
from .._base.columns import Floats, as_times
from .._base.errors import Note
from .._base.extras import require
from .._base.frozen import Frozen
from .._base.report import Summarized, Summary, summarize
from .._models.parameter import Parameter
from .estimates import Interval, Row, estimates_table, scalar_or_array
from .incidence import IncidenceLimits
from .plots import in_order, plot_curve
from .replicates import Reading, Replicates, Spread
from .statistic import StatisticLimits
from .steps import as_horizons

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BootstrapResult(Frozen, Summarized, IncidenceLimits, StatisticLimits):
    """The refits that `bootstrap` made, and the confidence intervals that follow from them.

    It prints as its summary.

    Attributes
    ----------
    times : ndarray
        The ages at which the curves were kept.
    cdf : ndarray
        The share who have had the event, with a row for each resample and a column for each of
        `times`. The row of a failed resample is NaN, here and in `params`.
    n_failed : int
        The resamples that had no estimate or did not converge. Intervals leave them out.
    notes : tuple of Note
        What a reader of the intervals should know.

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.fit_parametric(rs.datasets.example().as_status())  # simulated
    >>> boot = rs.bootstrap(fit, 50, times=[10, 12], rng=1)
    >>> boot.cdf.shape, boot.n_failed
    ((50, 2), 0)
    """

    times: Floats
    cdf: Floats
    n_failed: int
    notes: tuple[Note, ...]
    _probs: Floats
    _shown: Floats
    _estimate: Replicates
    _replicates: Replicates
    _spread: Spread
    _method: str
    _again: Callable[[float], BootstrapResult] | None = None  # the same resamples, after an age

    def __getstate__(self) -> dict[str, Any]:
        """Without the data that `_again` holds."""
        return {**vars(self), "_again": None}

    def _given(self, after: Any) -> BootstrapResult:
        if self._again is None:
            raise ValueError("a pickled bootstrap holds no data: pass after= to bootstrap itself")
        if np.ndim(after):
            raise ValueError(f"in a bootstrap, after must be one age, not {after!r}")
        return self._again(float(after))

    @property
    def params(self) -> dict[str, Floats]:
        """By name, a parameter's value in each resample; for `fit_npmle`, the recall table."""
        return {name: values.copy() for name, values in self._replicates.params.items()}

    @property
    def stderr(self) -> Floats:
        """The standard error of the cdf at `times`."""
        return self._spread.stderr(self.cdf, self._estimate.cdf[0])

    @property
    def _wide(self) -> bool:
        """Whether the curve has cells so wide that intervals must allow for them."""
        return self._estimate.cells is not None and self._estimate.cells.curve.wide

    def _cdfs(self) -> tuple[Reading, Reading]:
        """The least and the most that the cdf can be."""
        cells, own = self._replicates.cells, self._estimate.cells
        if cells and own and self._wide:
            return (cells.cdf_least, own.cdf_least[0]), (cells.cdf_most, own.cdf_most[0])
        reading = self.cdf, self._estimate.cdf[0]
        return reading, reading

    def _cdf_limits(self, level: float, band: bool) -> Interval:
        limits = np.clip(self._spread.enclosing(*self._cdfs(), level, band, cdf=True), 0, 1)
        return Interval(*np.where(self._certain, self._estimate.cdf[0], limits))

    def cdf_ci(self, level: float = 0.95, *, after: float | None = None) -> Interval:
        """Confidence intervals for the share who have had the event, at each of `times` singly.

        Within a wide cell of a step curve they span the whole of its rise.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        after : float, optional
            Give it for those who had not had the event by this age, as in `bootstrap`.

        Returns
        -------
        Interval
            `low` and `high`, with an entry for each of `times`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example().as_status())  # simulated
        >>> boot = rs.bootstrap(fit, 50, times=[10, 12], rng=1)
        >>> low, high = boot.cdf_ci()
        >>> low.round(2), high.round(2)
        (array([0.1 , 0.58]), array([0.15, 0.65]))
        """
        if after is not None:
            return self._given(after).cdf_ci(level)
        return self._cdf_limits(level, band=False)

    def band(self, level: float = 0.95, *, after: float | None = None) -> Interval:
        """Limits that hold the curve at all of `times` at once: a simultaneous band.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        after : float, optional
            Give it for those who had not had the event by this age, as in `bootstrap`.

        Returns
        -------
        Interval
            `low` and `high`, with an entry for each of `times`. They enclose those of `cdf_ci`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example().as_status())  # simulated
        >>> boot = rs.bootstrap(fit, 50, times=[10, 12], rng=1)
        >>> low, high = boot.band()
        >>> low.round(2), high.round(2)
        (array([0.1 , 0.58]), array([0.16, 0.66]))
        """
        if after is not None:
            return self._given(after).band(level)
        return self._cdf_limits(level, band=True)

    def _columns(self, p: ArrayLike) -> Any:
        wanted = as_probabilities("p", p)
        columns = np.abs(wanted[..., None] - self._probs).argmin(axis=-1)
        if (np.abs(self._probs[columns] - wanted) > 1e-12).any():
            raise ValueError(
                f"the quantile {p!r} was not kept: pass it in probs= when calling bootstrap"
            )
        return columns

    def _woodruff(self, columns: Any, level: float, interpolate: bool) -> tuple[Interval, Floats]:
        """Limits from those of the cdf, and each replicate's shift of the cdf, in half-widths.

        Replicate weights move a step curve's quantile by whole steps or not at all, so its own
        replicates give no variance (Woodruff 1952, J. American Statistical Association).
        """
        cells, own = self._replicates.cells, self._estimate.cells
        assert cells is not None
        assert own is not None
        values, estimate = cells.cdf_at_quantiles[:, columns], own.cdf_at_quantiles[0, columns]
        margin = self._spread.interval(values, estimate, level).high - estimate
        below, above = (np.clip(self._probs[columns] + side * margin, 0, 1) for side in (-1, 1))
        low, high = (own.curve.quantile(np.nan_to_num(p), interpolate) for p in (below, above))
        if self._wide and not interpolate:
            low = own.curve.lower[own.curve.cell_of(np.nan_to_num(below))]
        limits = Interval(*np.where(np.isnan(margin), np.nan, [low, high]))
        return limits, (values - estimate) / np.where(margin > 0, margin, np.inf)

    def _quantiles(
        self, p: ArrayLike, interpolate: bool = False, level: float = 0.95
    ) -> tuple[Reading, Reading]:
        """The least and the most that quantiles can be."""
        columns, cells, own = self._columns(p), self._replicates.cells, self._estimate.cells
        most = self._replicates.quantiles[:, columns], self._estimate.quantiles[0, columns]
        if cells is None or own is None:
            if interpolate and self._estimate.steps:
                raise ValueError("this bootstrap did not keep interpolated quantiles")
            return most, most
        inner = cells.interpolated[:, columns], own.interpolated[0, columns]
        least = most
        if self._wide:
            least = cells.starts[:, columns], own.starts[0, columns]
            most = cells.ends[:, columns], own.ends[0, columns]
        if self._spread.scale is not None:
            # Replicates whose spread is that of Woodruff's limits.
            (low, high), shifts = self._woodruff(columns, level, interpolate=True)
            with np.errstate(invalid="ignore"):  # a quantile in an open cell is infinite
                moves = shifts * (high - low) / 2
                least, inner, most = ((at - moves, at) for _, at in (least, inner, most))
        return (inner, inner) if interpolate else (least, most)

    def quantile_ci(
        self,
        p: ArrayLike,
        level: float = 0.95,
        *,
        interpolate: bool = False,
        after: float | None = None,
    ) -> Interval:
        """The confidence interval for a quantile, such as the median.

        Parameters
        ----------
        p : float or array_like
            One of the bootstrap's `probs`, or any whole percentile, such as 0.5 or 0.97.
        level : float, default 0.95
            The confidence level.
        interpolate : bool, default False
            Give it for a step curve that is taken as smooth within each cell. Otherwise, where
            cells are wide, as with whole years, the interval spans whole cells.
        after : float, optional
            Give it for those who had not had the event by this age, as in `bootstrap`.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape of `p`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example().as_status())  # simulated
        >>> boot = rs.bootstrap(fit, 50, times=[10, 12], rng=1)
        >>> low, high = boot.quantile_ci(0.5)
        >>> print(f"{low:.1f} to {high:.1f}")
        11.6 to 11.8
        """
        if after is not None:
            return self._given(after).quantile_ci(p, level, interpolate=interpolate)
        if self._spread.scale is not None and self._estimate.cells is not None:
            limits = self._woodruff(self._columns(p), level, interpolate)[0]
        else:
            limits = self._spread.enclosing(*self._quantiles(p, interpolate), level)
        return Interval(*map(scalar_or_array, limits))

    def restricted_mean_ci(
        self, t: ArrayLike, level: float = 0.95, *, after: float | None = None
    ) -> Interval:
        """The confidence interval for the fit's `Fit.restricted_mean`.

        Parameters
        ----------
        t : float or array_like
            Any finite ages; they need not be among `times`.
        level : float, default 0.95
            The confidence level.
        after : float, optional
            Give it for those who had not had the event by this age, as in `bootstrap`.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape of `t`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> low, high = rs.bootstrap(fit, rng=0).restricted_mean_ci(25)
        >>> print(f"{low:.1f} to {high:.1f}")
        19.4 to 19.6
        """
        if after is not None:
            return self._given(after).restricted_mean_ci(t, level)
        times = as_horizons(as_times(t))
        means, own = self._replicates.restricted_mean, self._estimate.restricted_mean
        if means is None or own is None:
            raise ValueError("this bootstrap did not keep restricted means")
        with np.errstate(invalid="ignore"):  # a mean is -inf if the first cell has no start
            values, estimate = means(times.ravel()), own(times.ravel())
        limits = self._spread.interval(values, estimate[0], level)
        known = np.isfinite(estimate[0])
        shaped = (np.where(known, limit, np.nan).reshape(times.shape) for limit in limits)
        return Interval(*map(scalar_or_array, shaped))

    def params_ci(self, level: float = 0.95) -> dict[str, Interval]:
        """Confidence intervals for `params`.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        dict
            By name, an `Interval`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example().as_status())  # simulated
        >>> boot = rs.bootstrap(fit, 50, times=[10, 12], rng=1)
        >>> low, high = boot.params_ci()["scale"]
        >>> print(f"{low:.1f} to {high:.1f}")
        12.0 to 12.2
        """
        if (wald := self._estimate.wald) is not None:
            named = [Parameter(name, i) for i, name in enumerate(self._estimate.params)]
            return wald.limits(named, level)
        return {
            name: Interval(
                *map(
                    scalar_or_array,
                    self._spread.interval(values, self._estimate.params[name][0], level),
                )
            )
            for name, values in self._replicates.params.items()
        }

    def _row(self, values: Floats, estimate: Floats, level: float) -> Row:
        limits = map(float, self._spread.interval(values, estimate, level))
        return Row(float(estimate), float(self._spread.stderr(values, estimate)), *limits)

    def _quantile_row(self, p: float, level: float) -> Row:
        row = self._row(*self._quantiles(p, self._wide, level)[1], level)
        return row._replace(**self.quantile_ci(p, level, interpolate=self._wide)._asdict())

    def _parameter_rows(self, level: float) -> dict[str, Row]:
        limits = self.params_ci(level)
        return {
            name: self._row(values, self._estimate.params[name][0], level)._replace(
                **limits[name]._asdict()
            )
            for name, values in self._replicates.params.items()
            if values.ndim == 1 and name not in self._estimate.unshown
        }

    def _facts(self) -> list[tuple[str, str]]:
        resamples = f"{len(self.cdf):,} ({self.n_failed:,} failed)"
        return [("resamples", resamples), ("method", self._method)]

    def summary(self, level: float = 0.95) -> Summary:
        """Set out the quantiles in `probs`, and any parameters, with their intervals.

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
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example().as_status())  # simulated
        >>> boot = rs.bootstrap(fit, 50, times=[10, 12], rng=1)
        >>> print(boot.summary())
        Bootstrap
          resamples  50 (0 failed)
        ...
        """
        name = "interpolated quantile" if self._wide else "quantile"
        rows = {f"{name} {p:g}": self._quantile_row(p, level) for p in self._shown}
        table = estimates_table(f"{100 * level:g}% intervals", rows | self._parameter_rows(level))
        tables = [table, *self._statistic_tables(level), *self._cause_tables(level)]
        return summarize("Bootstrap", self._facts(), tables, self.notes)

    def _curve(self, level: float = 0.95) -> dict[str, Floats]:
        pointwise, band = self.cdf_ci(level), self.band(level)
        return {
            "time": self.times,
            "cdf": self._estimate.cdf[0],
            "stderr": self.stderr,
            "low": pointwise.low,
            "high": pointwise.high,
            "band_low": band.low,
            "band_high": band.high,
            **self._cause_columns(level),
        }

    def to_frame(self, level: float = 0.95) -> Any:
        """The curve at `times`, with its standard error, intervals and band, as a table.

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
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example().as_status())  # simulated
        >>> boot = rs.bootstrap(fit, 50, times=[10, 12], rng=1)
        >>> list(boot.to_frame().columns)
        ['time', 'cdf', 'stderr', 'low', 'high', 'band_low', 'band_high']
        """
        return require("pandas", "io", "to_frame").DataFrame(self._curve(level))

    def plot(
        self, ax: Axes | None = None, *, level: float = 0.95, survival: bool = False, **style: Any
    ) -> Axes:
        """Draw the estimate with its pointwise intervals and its simultaneous band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.
        survival : bool, default False
            Draw the share who have not had the event, which falls from 1.
        **style
            Passed on to Matplotlib, such as `color` or `label`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> ax = rs.bootstrap(fit, 200, rng=1).plot()
        """
        first, last = self._estimate.span
        inside = (first <= self.times) & (self.times <= last)
        shown = inside if inside.any() else slice(None)
        curve = {name: column[shown] for name, column in self._curve(level).items()}
        if self._wide:
            # Within a cell the cdf may rise at any time, so until the next one its limit holds.
            curve = in_order(curve)
            curve |= {k: np.append(curve[k][1:], curve[k][-1:]) for k in ("high", "band_high")}
        ax = plot_curve(ax, curve, level, self._estimate.steps, survival, style)
        return self._plot_causes(ax, level, survival)

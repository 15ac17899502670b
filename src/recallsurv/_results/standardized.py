"""The result of `standardize`: curves averaged over people, and their differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import as_probabilities, check_level
from .._base.columns import Floats, as_times
from .._base.errors import Note
from .._base.extras import require
from .._base.frozen import Frozen
from .._base.report import Summarized, Summary, Table, summarize
from .averages import Averages, Quantity
from .estimates import Interval, scalar_or_array
from .people import describe_person
from .plots import axes, finish_curves, once, plain_text, plot_line, side
from .steps import as_horizons

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Compared = tuple[int, int | None]  # the place of a group, and of any that is subtracted from it


class StandardizedReadings(Frozen, Summarized):
    """What standardised curves and their differences share."""

    _averages: Averages[Any]
    _compared: dict[Any, Compared]  # by group
    _own_notes: tuple[Note, ...]

    def _by_group(self, read: Callable[[Compared], Any]) -> Any:
        raise NotImplementedError

    def _name(self, compared: Compared) -> str:
        named = (self._averages.values[k] for k in compared if k is not None)
        return " less ".join(describe_person(values) or "all" for values in named)

    def _value(self, quantity: Quantity, compared: Compared) -> Floats:
        first, *other = (self._averages.estimate(quantity, k) for k in compared if k is not None)
        with np.errstate(invalid="ignore"):  # two infinite quantiles
            return first - other[0] if other else first

    def _read(self, quantity: Quantity, level: float | None = None) -> Any:
        """The estimates, or with a level their limits, in the shape of the argument."""
        flat = quantity._replace(at=quantity.at.ravel())

        def shaped(values: Floats) -> Any:
            return scalar_or_array(values.reshape(quantity.at.shape))

        if level is None:
            return self._by_group(lambda compared: shaped(self._value(flat, compared)))
        limits, checked = self._averages.limits, check_level(level)
        return self._by_group(lambda c: Interval(*map(shaped, limits(flat, checked, *c)[1:])))

    @property
    def notes(self) -> tuple[Note, ...]:
        """What a reader should know: the fit's own notes, and those of the curves and limits."""
        return (*self._averages.fit.notes, *self._own_notes, *self._averages.notes())

    def cdf(self, t: ArrayLike) -> Any:
        """The share who have had the event by an age.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.

        Returns
        -------
        float, ndarray or dict
            By group, or for a difference as it is.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> print(round(curves.cdf(18)[1], 2))
        0.36
        """
        return self._read(Quantity("cdf", as_times(t)))

    def cdf_ci(self, t: ArrayLike, level: float = 0.95) -> Any:
        """Confidence limits for `cdf`, at each age singly.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        Interval or dict
            `low` and `high`: by group, or for a difference as they are.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> low, high = curves.difference(1, 0).cdf_ci(18)
        >>> print(f"{low:.2f} to {high:.2f}")
        -0.22 to -0.08
        """
        return self._read(Quantity("cdf", as_times(t)), level)

    def quantile(self, p: ArrayLike, *, interpolate: bool = False) -> Any:
        """The age by which a given share have had the event, on the averaged curve.

        Parameters
        ----------
        p : float or array_like
            Shares between 0 and 1. The median is 0.5.
        interpolate : bool, default False
            Take a step curve as smooth within each cell, as in `Fit.quantile`.

        Returns
        -------
        float, ndarray or dict
            By group, or for a difference as it is.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> print(round(curves.quantile(0.25)[1], 1))
        17.3
        """
        return self._read(Quantity("quantile", as_probabilities("p", p), interpolate))

    def quantile_ci(self, p: ArrayLike, level: float = 0.95, *, interpolate: bool = False) -> Any:
        """Confidence limits for `quantile`. One is infinite if too many may never have the event.

        Parameters
        ----------
        p : float or array_like
            Shares between 0 and 1. The median is 0.5.
        level : float, default 0.95
            The confidence level.
        interpolate : bool, default False
            Take a step curve as smooth within each cell, as in `Fit.quantile`.

        Returns
        -------
        Interval or dict
            `low` and `high`: by group, or for a difference as they are.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> low, high = curves.difference(1, 0).quantile_ci(0.25)
        >>> print(f"{low:.1f} to {high:.1f}")
        0.4 to 1.2
        """
        return self._read(Quantity("quantile", as_probabilities("p", p), interpolate), level)

    def median(self, *, interpolate: bool = False) -> Any:
        """The age by which half have had the event: `quantile(0.5)`.

        Parameters
        ----------
        interpolate : bool, default False
            Take a step curve as smooth within each cell, as in `Fit.quantile`.

        Returns
        -------
        float, ndarray or dict
            By group, or for a difference as it is.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> print(round(curves.difference(1, 0).median(), 1))
        0.9
        """
        return self.quantile(0.5, interpolate=interpolate)

    def median_ci(self, level: float = 0.95, *, interpolate: bool = False) -> Any:
        """Confidence limits for `median`.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        interpolate : bool, default False
            Take a step curve as smooth within each cell, as in `Fit.quantile`.

        Returns
        -------
        Interval or dict
            `low` and `high`: by group, or for a difference as they are.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> low, high = curves.difference(1, 0).median_ci()
        >>> print(f"{low:.1f} to {high:.1f}")
        0.4 to 1.3
        """
        return self.quantile_ci(0.5, level, interpolate=interpolate)

    def restricted_mean(self, t: ArrayLike) -> Any:
        """The mean time spent without the event up to an age, as in `Fit.restricted_mean`.

        Parameters
        ----------
        t : float or array_like
            The finite ages to stop at.

        Returns
        -------
        float, ndarray or dict
            By group, or for a difference as it is.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> print(round(curves.restricted_mean(20)[1], 1))
        18.3
        """
        return self._read(Quantity("restricted_mean", as_horizons(as_times(t))))

    def restricted_mean_ci(self, t: ArrayLike, level: float = 0.95) -> Any:
        """Confidence limits for `restricted_mean`.

        Parameters
        ----------
        t : float or array_like
            The finite ages to stop at.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        Interval or dict
            `low` and `high`: by group, or for a difference as they are.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> low, high = curves.difference(1, 0).restricted_mean_ci(20)
        >>> print(f"{low:.1f} to {high:.1f}")
        0.3 to 0.9
        """
        return self._read(Quantity("restricted_mean", as_horizons(as_times(t))), level)

    def _columns(self, quantity: Quantity, level: float, compared: Compared) -> Floats:
        """Rows of estimates, standard errors and limits, which are NaN if there can be none."""
        limits = np.full((3, len(quantity.at)), np.nan)
        if self._averages.method is not None:
            limits = self._averages.limits(quantity, check_level(level), *compared)
        return np.vstack([self._value(quantity, compared), limits])

    def _summarized(self) -> list[Compared]:
        return list(self._compared.values())

    def summary(self, level: float = 0.95) -> Summary:
        """Set out the medians, and the difference of each from that of the first group.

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
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> print(curves.summary())
        Standardised curves
        ...
        """
        averages = self._averages
        median = Quantity("quantile", np.array([0.5]), averages.wide)
        rows = [(self._name(c), *self._columns(median, level, c)[:, 0]) for c in self._summarized()]
        header = ["", "interpolated " * averages.wide + "median", "stderr", "low", "high"]
        facts = [
            ("fit", averages.fit._report.title),
            ("averaged over", averages.standard.description),
            ("limits", averages.method or "none, since the fit was saved without its data"),
        ]
        table = Table(f"With {100 * level:g}% intervals", header, rows)
        return summarize("Standardised curves", facts, [table], self.notes)

    def to_frame(self, level: float = 0.95, *, times: ArrayLike | None = None) -> Any:
        """The curves as a table.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        times : array_like, optional
            The ages to give them at; by default, a grid across the curves.

        Returns
        -------
        pandas.DataFrame
            A row for each group and age. It needs the `io` extra.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> curves.to_frame(times=[18]).round(2)
           group  time   cdf  stderr   low  high
        0      0  18.0  0.50    0.03  0.45  0.56
        1      1  18.0  0.36    0.03  0.31  0.41
        """
        pandas = require("pandas", "io", "to_frame")
        grid = self._averages.default_times() if times is None else as_times(times).ravel()
        frames = []
        for group, compared in self._compared.items():
            values = self._columns(Quantity("cdf", grid), level, compared)
            columns = dict(zip(("cdf", "stderr", "low", "high"), values, strict=True))
            frames.append(pandas.DataFrame({"group": [group] * len(grid), "time": grid, **columns}))
        return pandas.concat(frames, ignore_index=True)

    def plot(
        self, ax: Axes | None = None, *, level: float = 0.95, survival: bool = False, **style: Any
    ) -> Axes:
        """Draw each curve, or the difference, with its pointwise limits shaded.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.
        survival : bool, default False
            Draw the share who have not had the event.
        **style
            Passed on to Matplotlib, such as `linewidth`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> ax = curves.plot()
        """
        averages, times = self._averages, self._averages.default_times()
        if averages.steps:
            # Just past each step the limits are those within the next cell.
            span = np.ptp(times) or 1
            ends = times[0] - 0.03 * span, times[-1] + 0.03 * span
            times = np.unique(np.concatenate([times, times + 1e-6 * span, ends]))
        curves = {
            c: self._columns(Quantity("cdf", times), level, c) for c in self._compared.values()
        }
        ax, differs = axes(ax), any(reference is not None for _, reference in curves)
        reason = "rests on few people" if averages.steps else "forecast"
        for compared, values in curves.items():
            curve, _, low, high = side(values, survival) - (survival and differs)
            drawn = {"label": plain_text(self._name(compared)), **style}
            drawn.setdefault("drawstyle", "steps-post" if averages.steps else "default")
            line = plot_line(ax, times, curve, averages.fit._supported, reason, drawn)
            ax.fill_between(
                times,
                low,
                high,
                step="post" if averages.steps else None,
                color=line.get_color(),
                alpha=0.2,
                linewidth=0,
                label=once(ax, f"{100 * level:g}% pointwise") if averages.method else None,
            )
        finish_curves(ax, survival)
        if differs:
            ax.axhline(0, color="gray", linewidth=0.8)
            ax.set_ylabel(f"difference in the\n{ax.get_ylabel()}")
            ax.autoscale(axis="y")
        return ax


class StandardizedDifference(StandardizedReadings):
    """One standardised curve less another. It prints as its summary.

    It has the methods of `StandardizedCurves`, which here give numbers in place of dicts. A
    difference of quantiles is that between the quantiles of the two curves.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
    >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
    >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
    >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
    >>> curves = fit.standardize({"urban": [0, 1]})
    >>> print(round(curves.difference(1, 0).cdf(18), 2))
    -0.15
    """

    def _by_group(self, read: Callable[[Compared], Any]) -> Any:
        return read(*self._compared.values())


class StandardizedCurves(StandardizedReadings):
    """Curves averaged over people, from `Regression.standardize`. It prints as its summary.

    Attributes
    ----------
    groups : tuple
        The values that were set, or tuples of them if several covariates were. Each method gives a
        dict with these keys.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
    >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
    >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
    >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
    >>> curves = fit.standardize({"urban": [0, 1]})
    >>> {group: round(age, 1) for group, age in curves.median().items()}
    {0: 18.0, 1: 18.8}
    """

    groups: tuple[Any, ...]

    def _by_group(self, read: Callable[[Compared], Any]) -> Any:
        return {group: read(compared) for group, compared in self._compared.items()}

    def _summarized(self) -> list[Compared]:
        return [*self._compared.values(), *((k, 0) for k in range(1, len(self.groups)))]

    def difference(self, group: Any, reference: Any) -> StandardizedDifference:
        """Subtract one group's curve from another's.

        Parameters
        ----------
        group, reference : group
            Two of `groups`.

        Returns
        -------
        StandardizedDifference
            `group` less `reference`.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> curves = fit.standardize({"urban": [0, 1]})
        >>> low, high = curves.difference(1, 0).cdf_ci(20)
        >>> print(f"{low:.2f} to {high:.2f}")
        -0.20 to -0.07
        """
        for name in (group, reference):
            if name not in self.groups:
                raise ValueError(f"no group {name!r} among {list(self.groups)}")
        compared = self.groups.index(group), self.groups.index(reference)
        return StandardizedDifference._make(
            _averages=self._averages,
            _compared={self._name(compared): compared},
            _own_notes=self._own_notes,
        )

"""The result of a grouped estimator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..._base.arguments import critical_value
from ..._base.columns import Floats
from ..._base.report import Summary, Table, number, summarize
from ..._results.estimates import Interval
from ..._results.plots import axes
from ..._results.tabulated import Tabulated
from ..parametric.fit import ParametricFit
from .survey import GroupedSurvey

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GroupedEstimate(Tabulated):
    """The mean age at the event, from one of the functions of `grouped`. It prints as its summary.

    Attributes
    ----------
    mean, stderr : float
        The estimate and its standard error; NaN where the data give none.
    probabilities : ndarray
        The chance of the event in each class. The first and last take what lies beyond them.
    data : GroupedSurvey
        The table of counts.
    fit : ParametricFit or None
        The normal distribution behind `grouped.probit` and `grouped.normal_mle`.
    notes : tuple of str
        What a reader of the result should know, the text of any warning included.

    Examples
    --------
    >>> import recallsurv as rs
    >>> not_yet, events = [50, 36, 12, 0], [0, 62, 36, 4]  # made up
    >>> table = rs.GroupedSurvey([11, 12, 13, 14], [50] * 4, not_yet, events)
    >>> estimate = rs.grouped.mle(table)
    >>> print(f"{estimate.mean:.2f} ({estimate.stderr:.2f})")
    12.57 (0.06)
    """

    mean: float
    stderr: float
    probabilities: Floats
    data: GroupedSurvey
    fit: ParametricFit | None
    _method: str

    def ci(self, level: float = 0.95) -> Interval:
        """The large-sample confidence interval for the mean.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        Interval
            `low` and `high`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> not_yet, events = [50, 36, 12, 0], [0, 62, 36, 4]  # made up
        >>> table = rs.GroupedSurvey([11, 12, 13, 14], [50] * 4, not_yet, events)
        >>> low, high = rs.grouped.mle(table).ci(0.9)
        >>> print(f"{low:.2f} to {high:.2f}")
        12.47 to 12.68
        """
        margin = critical_value(level) * self.stderr
        return Interval(self.mean - margin, self.mean + margin)

    def _columns(self) -> dict[str, Any]:
        data = self.data
        columns = {"age": data.ages, "interviewed": data.interviewed, "not_yet": data.not_yet}
        if data._events is not None:
            columns["events"] = data._totals("a table").astype(int)
        return {**columns, "probability": self.probabilities}

    def summary(self, level: float = 0.95) -> Summary:
        """Set out the mean with its interval, and the counts and probability of each class.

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
        >>> not_yet, events = [50, 36, 12, 0], [0, 62, 36, 4]  # made up
        >>> table = rs.GroupedSurvey([11, 12, 13, 14], [50] * 4, not_yet, events)
        >>> print(rs.grouped.mle(table).summary())
        Distribution-free MLE
        ...
        """
        low, high = self.ci(level)
        facts = [
            ("mean", self.mean),
            ("stderr", self.stderr),
            (f"{100 * level:g}% interval", f"{number(low)} to {number(high)}"),
        ]
        if self.fit is not None:
            facts.append(("standard deviation", self.fit.params["scale"]))
        columns = {**self._columns(), "probability": self.probabilities.round(4)}
        rows = list(zip(*(column.tolist() for column in columns.values()), strict=True))
        table = Table(f"Classes of width {number(self.data.width)}", list(columns), rows)
        return summarize(self._method, facts, [table], self.notes)

    def plot(self, ax: Axes | None = None, *, level: float = 0.95, **style: Any) -> Axes:
        """Draw the probabilities of the classes, and the mean with its interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.
        **style
            Passed on to Matplotlib, such as `color` or `label`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> not_yet, events = [50, 36, 12, 0], [0, 62, 36, 4]  # made up
        >>> table = rs.GroupedSurvey([11, 12, 13, 14], [50] * 4, not_yet, events)
        >>> ax = rs.grouped.mle(table).plot()
        """
        ax, ages, half = axes(ax), self.data.ages, self.data.width / 2
        label = f"{self._method}, mean and {100 * level:g}% interval"
        steps = ax.stairs(
            self.probabilities,
            [ages[0] - half, *(ages + half)],
            **{"label": label, "linewidth": 1.5, **style},
        )
        color = steps.get_facecolor() if steps.get_fill() else steps.get_edgecolor()
        ax.axvline(self.mean, color=color, linestyle="--", linewidth=1)
        ax.axvspan(*self.ci(level), color=color, alpha=0.15, linewidth=0)
        ax.set_xlabel("age")
        ax.set_ylabel("share who have the event in the class")
        ax.margins(y=0.25)
        ax.legend(loc="upper left")
        return ax

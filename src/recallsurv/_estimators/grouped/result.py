"""The result of a grouped estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..._base.arguments import critical_value
from ..._base.columns import Floats
from ..._base.extras import require
from ..._base.frozen import Frozen
from ..._base.report import Summarized, Summary, Table, number, summarize
from ..._results.estimates import Interval
from ..._results.plots import axes
from ..parametric.fit import ParametricFit
from .survey import GroupedSurvey

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GroupedEstimate(Frozen, Summarized):
    """An estimate of the mean age at the event.

    Attributes
    ----------
    mean, stderr : NaN where the data give none.
    probabilities : of the event in each class. The first and last take what lies beyond them.
    data : the table of counts.
    fit : the normal distribution behind `probit` and `normal_mle`; otherwise None.
    notes : what a reader of the result should know, the text of any warning included.
    """

    mean: float
    stderr: float
    probabilities: Floats
    data: GroupedSurvey
    fit: ParametricFit | None
    notes: tuple[str, ...]
    _method: str

    @classmethod
    def _of(
        cls,
        method: str,
        data: GroupedSurvey,
        mean: float,
        stderr: float,
        probabilities: Floats,
        notes: Sequence[str],
        fit: ParametricFit | None,
    ) -> GroupedEstimate:
        estimate = object.__new__(cls)
        estimate._set(mean=float(mean), stderr=float(stderr), probabilities=probabilities)
        estimate._set(_method=method, data=data, fit=fit, notes=tuple(notes))
        return estimate

    def ci(self, level: float = 0.95) -> Interval:
        """The large-sample interval for the mean."""
        margin = critical_value(level) * self.stderr
        return Interval(self.mean - margin, self.mean + margin)

    def _columns(self) -> dict[str, Any]:
        data = self.data
        columns = {"age": data.ages, "interviewed": data.interviewed, "not_yet": data.not_yet}
        if data._events is not None:
            columns["events"] = data._totals("a table").astype(int)
        return {**columns, "probability": self.probabilities}

    def summary(self, level: float = 0.95) -> Summary:
        """The mean with its interval, and the counts and probability of each class."""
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

    def to_frame(self) -> Any:
        """A pandas frame of the counts and the probability of each class."""
        return require("pandas", "io", "to_frame").DataFrame(self._columns())

    def plot(self, ax: Axes | None = None, *, level: float = 0.95, **style: Any) -> Axes:
        """Draw the probabilities of the classes, and the mean with its interval."""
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

"""How a fit is shown: in its summary, tables and plot, and to the command line and studies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.columns import Floats
from .._base.errors import Note, plural
from .._base.report import Summary, Table, number, summarize
from .._models.table import TableSpec
from .estimates import Interval, Row
from .files import Document
from .findings import Findings
from .people import Person, labelled
from .plots import plot_cells
from .steps import Steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .fit import Fit

_F = TypeVar("_F", bound="Fit")
Facts = list[tuple[str, Any]]

# The tail of a step curve is thin from where fewer people are left, if it still rises by this much,
# and by several times those people's own share.
_FEW_AT_RISK, _LEAST_RISE, _TIMES_THEIR_SHARE = 10, 0.01, 3


@dataclass(frozen=True)
class Report(Generic[_F]):
    fit: _F

    @property
    def method(self) -> str:
        """As `study`, `compare` and the command line name the estimator."""
        raise NotImplementedError

    @property
    def title(self) -> str:
        raise NotImplementedError

    @property
    def data(self) -> str:
        return (self.fit._described or "") if self.fit.data is None else repr(self.fit.data)[1:-1]

    def findings(self) -> Findings | None:
        """None if the fit was saved without its checks."""
        return self.fit._findings if self.fit.data is None else self.fit.checks()

    def supported(self) -> tuple[float, float]:
        """The times between which the curve rests on the data."""
        raise NotImplementedError

    def support_notes(self) -> list[Note]:
        """Of what lies outside those times."""
        raise NotImplementedError

    def summary(self, level: float) -> Summary:
        raise NotImplementedError

    def _summary(
        self, title: str, facts: Facts, tables: list[Table], remarks: Sequence[str], gap: str = ""
    ) -> Summary:
        fit = self.fit
        converged = f"{'yes' if fit.converged else 'NO'}, after {plural(fit.n_iter, 'step')}{gap}"
        first = [("data", self.data), ("log-likelihood", f"{fit.loglik:.6f}")]
        notes = [*fit.notes, *(self.findings() or ()), *remarks]
        return summarize(title, [*first, ("converged", converged), *facts], tables, notes)

    def columns(self, level: float = 0.95, covariates: Any = None) -> dict[str, Any]:
        """Those of `to_frame`."""
        raise NotImplementedError

    def more_columns(self, times: Floats, **at: Any) -> dict[str, Floats]:
        """What the command line gives at some times, besides the curve and its limits."""
        return {}

    def draw(
        self,
        ax: Axes,
        people: list[Person | None],
        level: float,
        survival: bool,
        style: Mapping[str, Any],
    ) -> Axes:
        raise NotImplementedError

    def document(self, level: float) -> Document:
        """What the command line's JSON holds of this kind of fit."""
        raise NotImplementedError

    def parameter_rows(self, level: float) -> dict[str, Row]:
        """The parameters of the distribution."""
        return {}

    def recall_rows(self, level: float) -> dict[str, Row]:
        """The parameters of the recall model, if they have errors."""
        return {}

    def misdating_rows(self, level: float) -> dict[str, Row]:
        """The drift and the noise, if they were estimated."""
        return {}

    def cdf_limits(self, t: ArrayLike, level: float, **at: Any) -> Interval | None:
        """The fit's own confidence limits; None if they take a bootstrap, or long."""
        return None

    def quantile_limits(self, p: ArrayLike, level: float, **at: Any) -> Interval | None:
        return None

    def mean_limits(self, t: float, level: float) -> tuple[float, ...]:
        """For the mean restricted to `t`, which may be inf; empty if the fit has none."""
        return ()


class StepReport(Report[_F]):
    """Of a fit whose curves are `Steps`."""

    def steps(self, covariates: Any) -> Steps:
        curve = self.fit._curve_at(self.fit._row_or_mean(covariates))
        assert isinstance(curve, Steps)
        return curve

    def supported(self) -> tuple[float, float]:
        data, curve = self.fit.data, self.steps(None)
        if data is None:
            return -np.inf, np.inf
        (lower, upper), weights, counts = data._rows.windows(), data._weights(), data.counts
        seen = np.where(upper < np.inf, upper, lower)  # the last time that each row speaks of
        if weights is not None:
            seen, counts = seen[weights > 0], counts[weights > 0]
        last = np.argpartition(-seen, min(_FEW_AT_RISK, len(seen)) - 1)[:_FEW_AT_RISK]
        last = last[np.argsort(-seen[last])]
        since = seen[last[min(int((np.cumsum(counts[last]) < _FEW_AT_RISK).sum()), len(last) - 1)]]
        first = np.searchsorted(curve.upper, since, side="right")
        rise = curve.within(np.isfinite(curve.upper).sum()) - curve.within(first)
        if not rise > max(_LEAST_RISE, _TIMES_THEIR_SHARE * _FEW_AT_RISK / counts.sum()):
            return -np.inf, np.inf
        return -np.inf, float(curve.upper[first - 1] if first else curve.lower[0])

    def support_notes(self) -> list[Note]:
        if (last := self.fit._supported[1]) == np.inf:
            return []
        curve = self.steps(None)
        before, end = curve.cdf(np.array([last, np.finfo(float).max]))
        message = (
            f"After {number(last)} the curve rises from {before:.3f} to {end:.3f} on the answers "
            f"of fewer than {_FEW_AT_RISK} people. Do not rely on it there."
        )
        return [Note(message, "thin_tail")]

    def _step_summary(
        self, gap: float, facts: Facts, tables: list[Table], remarks: Sequence[str] = ()
    ) -> Summary:
        return self._summary(self.title, facts, tables, remarks, f" (gap {gap:.2g})")

    def columns(self, level: float = 0.95, covariates: Any = None) -> dict[str, Any]:
        """A row for each cell; the curves are at its upper end."""
        self.fit._rows(covariates)
        curve = self.steps(covariates)
        cells = {"lower": curve.lower, "upper": curve.upper, "mass": curve.mass}
        cdf = curve.cdf(curve.upper)
        return {**cells, "cdf": cdf, "sf": 1 - cdf}

    def more_columns(self, times: Floats, **at: Any) -> dict[str, Floats]:
        return {"cdf_max": self.fit.cdf_bounds(times, **at).high}

    def draw(
        self,
        ax: Axes,
        people: list[Person | None],
        level: float,
        survival: bool,
        style: Mapping[str, Any],
    ) -> Axes:
        for person, drawn in zip(people, labelled(people, self.title, style), strict=True):
            curve, keyed = self.steps(person), person is None and "label" not in style
            cells = curve.lower, curve.upper, curve.below
            plot_cells(ax, *cells, self.fit._supported, survival, drawn, keyed)
        return ax


def knots_fact(spec: TableSpec | None, remark: str = "") -> Facts:
    shown = spec is not None and len(spec.labels) > 1
    return [("knots", ", ".join(map(number, spec.knots)) + remark)] if spec and shown else []

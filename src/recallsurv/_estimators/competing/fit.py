"""The result of a fit of competing events."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._base.arguments import as_probabilities
from ..._base.columns import Floats, as_times
from ..._base.errors import IdentifiabilityWarning, Note, warn
from ..._base.json import Node
from ..._base.report import Summary, Table, number, summarize
from ..._data.sample import Sample
from ..._models.recall import PiecewiseRecall
from ..._models.saving import describe_table
from ..._models.table import TableSpec, recall_table
from ..._results.estimates import Interval
from ..._results.fit import Document, Fit, scalar_or_array, with_after
from ..._results.incidence import plot_stacked
from ..._results.plots import step_times
from ..._results.replicates import Batch, Replicates, as_horizons
from ..._results.steps import MAX_DEFAULT_TIMES, QUANTILE_SLACK
from .causes import NO_CAUSE, Cause, CauseCodes
from .saving import restore

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOLERANCE, _MAX_STEPS = 1e-8, 2000


def kernel_arguments(
    data: Sample, by_row: CauseCodes, n_causes: int, spec: TableSpec | None
) -> tuple[_core.Rows, CauseCodes, int, _core.RecallTable, _core.NpmleOptions]:
    rows = data._kernel_rows(spec.labels if spec else ())
    table = spec.kernel() if spec else _core.RecallTable()
    return rows, by_row, n_causes, table, _core.NpmleOptions(_TOLERANCE, _MAX_STEPS, False)


class CompetingFit(Fit):
    """The incidence of each of several causes, from `fit_competing`.

    It has all that a `Fit` has. `Fit.cdf`, `Fit.quantile` and the other curves are for an event of
    any cause. As in a `NonparametricFit`, the events lie in cells, and here each cell has a cause.

    Attributes
    ----------
    causes : tuple
        The causes, in the order of a category or sorted.
    lower, upper, mass : ndarray
        The cells and the share of people in each, in order of `upper`. Those of different causes
        may overlap; `Fit.to_frame` gives each one's cause.
    gap : float
        The most that moving mass could add to the log-likelihood, for the fitted recall table.
    recall_gap : float
        The same for the recall table, for the fitted mass.

    Examples
    --------
    >>> import recallsurv as rs
    >>> data = rs.Intervals.from_durations([44, 48, 50, 53, 55], [1, 1, 0, 1, 1])  # made up
    >>> fit = rs.fit_competing(data, ["surgical", "natural", "", "natural", "natural"])
    >>> fit.causes, fit.median()
    (('natural', 'surgical'), 53.0)
    """

    causes: tuple[Cause, ...]
    lower: Floats
    upper: Floats
    mass: Floats
    gap: float
    recall_gap: float
    recall: PiecewiseRecall | None
    _cause: CauseCodes  # of each cell
    _by_row: CauseCodes | None
    _spec: TableSpec | None

    _KIND, _STEPS = "competing", True

    @cached_property
    def _below(self) -> Floats:
        """The mass of the first 0, 1, ... cells."""
        return np.concatenate([[0.0], np.minimum(np.cumsum(self.mass[:-1]), 1.0), [1.0]])

    def _below_of(self, code: int) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.mass * (self._cause == code))])

    def _at(self, below: Floats, t: ArrayLike, after: ArrayLike | None) -> Any:
        times, age = with_after(as_times(t), after)
        share = below[np.searchsorted(self.upper, times, side="right")]
        if age is not None:
            passed = np.searchsorted(self.upper, age, side="right")
            left = 1 - self._below[passed]
            share = np.maximum(share - below[passed], 0) / np.where(left > 0, left, np.nan)
        return scalar_or_array(np.where(np.isnan(times), np.nan, np.minimum(share, 1)))

    def incidence(self, t: ArrayLike, *, after: ArrayLike | None = None) -> dict[Cause, Any]:
        """For each cause, the share who have had the event from that cause by an age.

        It counts the cause's cells that lie wholly at or below `t`.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        after : float or array_like, optional
            Give the shares among those who had had no event by this age; NaN if there is nobody.

        Returns
        -------
        dict
            By cause, a share for each entry of `t`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> data = rs.Intervals.from_durations([44, 48, 50, 53, 55], [1, 1, 0, 1, 1])  # made up
        >>> fit = rs.fit_competing(data, ["surgical", "natural", "", "natural", "natural"])
        >>> {cause: round(share, 2) for cause, share in fit.incidence(53).items()}
        {'natural': 0.5, 'surgical': 0.2}
        """
        return {name: self._at(self._below_of(k), t, after) for k, name in enumerate(self.causes)}

    def cdf(self, t: ArrayLike, *, after: ArrayLike | None = None) -> Any:
        return self._at(self._below, t, after)

    def sf(self, t: ArrayLike, *, after: ArrayLike | None = None) -> Any:
        return 1 - self.cdf(t, after=after)

    def quantile(self, p: ArrayLike, *, after: ArrayLike | None = None) -> Any:
        wanted, age = with_after(as_probabilities("p", p), after)
        passed = 0 if age is None else np.searchsorted(self.upper, age, side="right")
        gone, last = self._below[passed], len(self.mass) - 1
        cell = np.searchsorted(self._below[1:], gone + (wanted - QUANTILE_SLACK) * (1 - gone))
        cell = np.where(wanted == 1, last, np.minimum(np.maximum(cell, passed), last))
        return scalar_or_array(np.where(gone < 1, self.upper[cell], np.nan))

    def mean(self) -> float:
        if np.isinf(self.lower).any() or np.isinf(self.upper[-1]):
            message = "The mean is unknown, as a cell has an open end. Use restricted_mean."
            warn(message, IdentifiabilityWarning)
            return np.nan
        return float(self.mass @ (self.lower / 2 + self.upper / 2))

    def restricted_mean(self, t: ArrayLike) -> Any:
        start = np.where(np.isinf(self.lower) & (self.upper > 0), 0, self.lower)

        def up_to(horizon: float) -> float:
            ended, inside = self.upper <= horizon, (start < horizon) & (horizon < self.upper)
            span, width = horizon - start[inside], self.upper[inside] - start[inside]
            rest = self.mass[~ended].sum() * horizon
            closed = np.isfinite(width)
            lost = self.mass[inside][closed] @ (span[closed] ** 2 / width[closed]) / 2
            return self.mass[ended] @ (start[ended] / 2 + self.upper[ended] / 2) + rest - lost

        times = as_horizons(t)
        return scalar_or_array(np.reshape([up_to(at) for at in times.ravel()], times.shape))

    @property
    def _method(self) -> str:
        return "competing"

    def _title(self) -> str:
        return "Cumulative incidence" + (" with recall" if self.recall else "") + " (NPMLE)"

    def summary(self, level: float = 0.95) -> Summary:
        facts = [
            ("data", self._describe_data()),
            ("log-likelihood", f"{self.loglik:.6f}"),
            ("converged", f"{self._describe_convergence()} (gap {self.gap:.2g})"),
            ("median, any cause", self.median()),
        ]
        recall = [] if self.recall is None else recall_table(self.recall)
        if recall and self._spec:
            facts.append(("knots", ", ".join(map(number, self._spec.knots))))
        closed = self.upper[np.isfinite(self.upper)]
        reached = self._below[len(closed)] * np.array([0.1, 0.25, 0.5, 0.75, 0.9])
        times = np.unique([*self.quantile(reached), *closed[-1:]])
        shares = np.round([*self.incidence(times).values(), self.cdf(times)], 4)
        header = ["time", *map(str, self.causes), "any cause"]
        rows = list(zip(times, *shares, strict=True))
        tables = [Table("Share who have had the event", header, rows), *recall]
        return summarize(self._title(), facts, tables, self._remarks())

    def _cell_causes(self) -> Any:
        return np.array([*self.causes, None], dtype=object)[self._cause]

    def _cause_curves(self, times: Floats) -> dict[str, Floats]:
        return {f"incidence_{name}": shares for name, shares in self.incidence(times).items()}

    def _curve(self) -> dict[str, Any]:
        """A row for each cell; the curves are at its upper end."""
        cells = {"lower": self.lower, "upper": self.upper, "cause": self._cell_causes()}
        curves, cdf = self._cause_curves(self.upper), self.cdf(self.upper)
        return {**cells, "mass": self.mass, **curves, "cdf": cdf, "sf": 1 - cdf}

    def plot(
        self, ax: Axes | None = None, *, level: float = 0.95, survival: bool = False, **style: Any
    ) -> Axes:
        times = step_times(self.lower, self.upper)
        layers = {str(name): shares for name, shares in self.incidence(times).items()}
        loose = self._at(self._below_of(NO_CAUSE), times, None)
        if loose.any():
            layers["cause left open"] = loose
        return plot_stacked(ax, times, layers, survival, style)

    def _cdf_bounds(self, t: ArrayLike, **at: Any) -> Interval:
        order = np.argsort(self.lower, kind="stable")
        begun = np.concatenate([[0.0], np.cumsum(self.mass[order])])
        low, high = self.cdf(t), begun[np.searchsorted(self.lower[order], as_times(t))]
        return Interval(low, scalar_or_array(np.minimum(np.maximum(high, low), 1)))

    def _cells(self, causes: Any) -> Document:
        return {"lower": self.lower, "upper": self.upper, "mass": self.mass, "cause": causes}

    def _report(self, level: float) -> Document:
        return {
            "causes": self.causes,
            "gap": self.gap,
            "recall": self.recall and {"model": "piecewise", **self.recall._arguments()},
            "cells": self._cells(self._cell_causes()),
        }

    def _describe(self) -> Document:
        return {
            "causes": self.causes,
            "gap": self.gap,
            "recall_gap": self.recall_gap,
            "recall": self._spec and self.recall and describe_table(self._spec, self.recall),
            "cells": self._cells(self._cause),
        }

    @classmethod
    def _restore(cls, saved: Node, shared: Document) -> CompetingFit:
        return cls._make(**shared, **restore(saved))

    def _default_times(self, covariates: Any) -> Floats:
        times = np.unique(self.upper)
        if len(times) > MAX_DEFAULT_TIMES:
            reached = self._below[np.isfinite(self.upper).sum()]
            times = np.append(self.quantile(np.linspace(0, reached, MAX_DEFAULT_TIMES)), times[-1])
        return np.unique(np.where(np.isfinite(times), times, self.lower[-1]))

    def _refit(self, batch: Batch, times: Floats, probs: Floats) -> Floats:
        data = self._needs_data("bootstrap")
        assert self._by_row is not None
        arguments = kernel_arguments(data, self._by_row, len(self.causes), self._spec)
        return _core.refit_competing(*arguments, times.tolist(), probs.tolist(), *batch.arguments())

    def _replicates(
        self, values: Floats | None, times: Floats, probs: Floats, covariates: Any
    ) -> Replicates:
        if covariates is not None:
            raise ValueError("a fit of competing events has no covariates")
        table = {} if self.recall is None else self.recall._table
        own = [self.cdf(times), self.quantile(probs), *self.incidence(times).values()]
        own += table.values()
        values = np.concatenate(own)[None] if values is None else values
        cdf, quantiles, *rest = np.split(values, np.cumsum(list(map(len, own)))[:-1], axis=1)
        params = dict(zip(table, rest[len(self.causes) :], strict=True))
        by_cause = dict(zip(self.causes, rest, strict=False))
        return Replicates(cdf, quantiles, params, steps=True, incidence=by_cause)

    def _bootstrap_notes(self, covariates: Any) -> list[Note]:
        if (self.lower == self.upper).any():
            return []
        message = (
            "There are no exact times. Unless the ages are few and many people share each, the "
            "estimate converges at the cube-root rate and intervals may cover less often than "
            "they claim. They are for the cells wholly at or below each time."
        )
        return [Note(message, "cube_root")]

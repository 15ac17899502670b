"""The result of a nonparametric fit."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._base.arguments import as_probabilities
from ..._base.columns import Floats
from ..._base.errors import IdentifiabilityWarning, Note, warn
from ..._base.json import Node
from ..._base.report import Summary, Table, number, summarize
from ..._models.recall import PiecewiseRecall
from ..._models.recall_terms import RecallTerms
from ..._models.saving import describe_table
from ..._models.table import TableSpec, recall_table
from ..._results.estimates import Interval
from ..._results.fit import QUARTILES, Document, Expected, Fit, scalar_or_array
from ..._results.plots import plot_cells
from ..._results.replicates import Batch, Replicates
from .chances import StepChances
from .saving import restore
from .solve import Options, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Mass is only known to the tolerance of the fit, so a cdf this near a probability has reached it.
# The kernels' kQuantileSlack is the same number.
_QUANTILE_SLACK = 1e-8
_MAX_DEFAULT_TIMES = 200


class NonparametricFit(Fit):
    """Mass on disjoint cells. The data do not say where in a cell its mass lies.

    Attributes
    ----------
    lower, upper, mass : the cells `(lower, upper]` with mass, in order. Equal ends are a point.
    gap : the most that moving mass could add to the log-likelihood, for the fitted recall table.
    recall_gap : the same for the recall table, for the fitted mass.
    support : "full" or "exact".
    """

    lower: Floats
    upper: Floats
    mass: Floats
    gap: float
    recall_gap: float
    support: str
    recall: PiecewiseRecall | None
    _support_size: int
    _spec: TableSpec | None
    _options: Options

    _KIND, _STEPS = "nonparametric", True

    @cached_property
    def _below(self) -> Floats:
        """The mass of the first 0, 1, ... cells."""
        below = np.concatenate([[0.0], np.minimum(np.cumsum(self.mass), 1.0)])
        below[-1] = 1.0
        return below

    def _at(self, t: ArrayLike, values: Floats) -> Any:
        times = np.asarray(t, dtype=np.float64)
        found = values[np.searchsorted(self.upper, times, side="right")]
        return scalar_or_array(np.where(np.isnan(times), np.nan, found))

    def cdf(self, t: ArrayLike) -> Any:
        """The mass of the cells that lie wholly at or below `t`."""
        return self._at(t, self._below)

    def sf(self, t: ArrayLike) -> Any:
        """The chance that the event has not happened by `t`: `1 - cdf(t)`."""
        return self._at(t, 1 - self._below)

    def cdf_bounds(self, t: ArrayLike) -> Interval:
        """The least and the most that the cdf can be, wherever in its cell each mass lies."""
        low = self.cdf(t)
        begun = self._below[np.searchsorted(self.lower, np.asarray(t, dtype=np.float64))]
        return Interval(low, scalar_or_array(np.maximum(low, begun)))

    def _cell_of(self, p: ArrayLike) -> Any:
        wanted = as_probabilities("p", p)
        cell = np.searchsorted(self._below[1:], wanted - _QUANTILE_SLACK)
        return np.where(wanted == 1, len(self.mass) - 1, cell)

    def quantile(self, p: ArrayLike) -> Any:
        """The first time at which `cdf` reaches `p`: a cell's upper end, inf if that is open."""
        return scalar_or_array(self.upper[self._cell_of(p)])

    def mean(self) -> float:
        """The mean with each mass at the middle of its cell; NaN if a cell has an open end."""
        open_mass = self.mass[np.isinf(self.lower) | np.isinf(self.upper)].sum()
        if open_mass > 0:
            warn(
                f"The mean is unknown: a mass of {open_mass:.3g} lies in a cell with an open end. "
                "Use a quantile, or a parametric fit.",
                IdentifiabilityWarning,
            )
            return np.nan
        return float(self.mass @ (self.lower / 2 + self.upper / 2))

    @property
    def _method(self) -> str:
        return "amle" if self.support == "exact" else "npmle"

    def _title(self) -> str:
        if self.recall is None:
            return "Turnbull estimate" + (" on exact times" if self.support == "exact" else "")
        return "Recall AMLE" if self.support == "exact" else "Recall NPMLE"

    def summary(self, level: float = 0.95) -> Summary:
        """The data, the quality of the fit, the quartiles and the recall table."""
        facts = [
            ("data", self._describe_data()),
            ("log-likelihood", f"{self.loglik:.6f}"),
            ("converged", f"{self._describe_convergence()} (gap {self.gap:.2g})"),
            ("cells with mass", f"{len(self.mass):,} of {self._support_size:,}"),
        ]
        if self.recall is not None and self.recall.knots is not None:
            facts.append(("knots", ", ".join(map(number, self.recall.knots))))
        rows = [
            (name, self.upper[j], self._describe_cell(j))
            for name, j in zip(("25%", "median", "75%"), self._cell_of(QUARTILES), strict=True)
        ]
        tables = [Table("Time of the event", ["quantile", "estimate", "cell"], rows)]
        if self.recall is not None:
            tables += recall_table(self.recall)
        return summarize(self._title(), facts, tables, self.notes)

    def _describe_cell(self, j: int) -> str:
        lower, upper = self.lower[j], self.upper[j]
        return "a point" if lower == upper else f"({number(lower)}, {number(upper)}]"

    def _curve(self) -> dict[str, Floats]:
        """A row for each cell; `cdf` and `sf` are at its upper end."""
        cdf = self._below[1:]
        cells = {"lower": self.lower, "upper": self.upper, "mass": self.mass}
        return {**cells, "cdf": cdf, "sf": 1 - cdf}

    def plot(
        self, ax: Axes | None = None, *, level: float = 0.95, survival: bool = False, **style: Any
    ) -> Axes:
        """Draw the cdf, or the survival curve, with a box over each cell that leaves it open."""
        return plot_cells(ax, self.lower, self.upper, self._below, survival, self._title(), style)

    def _cdf_bounds(self, t: ArrayLike, **at: Any) -> Interval:
        return self.cdf_bounds(t)

    def _report(self, level: float) -> Document:
        return {
            "support": self.support,
            "gap": self.gap,
            "recall": self.recall and {"model": "piecewise", **self.recall._arguments()},
            "cells": {"lower": self.lower, "upper": self.upper, "mass": self.mass},
        }

    def _describe(self) -> Document:
        return {
            "support": self.support,
            "support_size": self._support_size,
            "tolerance": self._options[0],
            "max_steps": self._options[1],
            "gap": self.gap,
            "recall_gap": self.recall_gap,
            "recall": self._spec and self.recall and describe_table(self._spec, self.recall),
            "cells": {"lower": self.lower, "upper": self.upper, "mass": self.mass},
        }

    @classmethod
    def _restore(cls, saved: Node, shared: Document) -> NonparametricFit:
        return cls._make(**restore(saved, shared))

    def _recall_terms(self) -> RecallTerms:
        return RecallTerms.none() if self._spec is None else RecallTerms.of_table(self._spec)

    def _with_recall(self, terms: RecallTerms, workers: int, hold: bool = False) -> Fit:
        """The cells depend on the knots, so `hold` keeps only the kind of support."""
        options = (*self._options[:2], hold and self._options[2])
        return self._make(**solve(self._needs_data("a refit"), terms.table, options, workers))

    def _is_maximum(self) -> bool:
        return self.support == "full"

    def _expected(self, purpose: str, workers: int) -> Expected:
        assert self.recall is not None
        return StepChances(self, self.recall, self._needs_data(purpose)._rows.age)

    def _default_times(self, covariates: Any) -> Floats:
        times = self.upper
        if len(times) > _MAX_DEFAULT_TIMES:
            times = np.unique(self.quantile(np.linspace(0, 1, _MAX_DEFAULT_TIMES)))
        # An open last cell has no end to show, but its start is where the curve stops.
        return np.unique(np.where(np.isfinite(times), times, self.lower[-1]))

    def _refit(self, batch: Batch, times: Floats, probs: Floats) -> Floats:
        spec = self._spec
        return _core.refit_npmle(
            self._needs_data("bootstrap")._kernel_rows(spec.labels if spec else ()),
            spec.kernel() if spec else _core.RecallTable(),
            _core.NpmleOptions(*self._options),
            times.tolist(),
            probs.tolist(),
            *batch.arguments(),
        )

    def _replicates(
        self, values: Floats | None, times: Floats, probs: Floats, covariates: Any
    ) -> Replicates:
        if covariates is not None:
            raise ValueError("a nonparametric fit has no covariates")
        table = {} if self.recall is None else self.recall._table
        if values is None:
            values = np.concatenate([self.cdf(times), self.quantile(probs), *table.values()])[None]
        cdf, quantiles, entries = np.split(values, np.cumsum([len(times), len(probs)]), axis=1)
        params = np.split(entries, len(table), axis=1) if table else []
        return Replicates(cdf, quantiles, dict(zip(table, params, strict=True)), steps=True)

    def _bootstrap_notes(self, covariates: Any) -> list[Note]:
        if (self.lower == self.upper).any():
            return []
        wide = "A quantile is the upper end of its cell. Its interval leaves out the cell's width."
        slow = (
            "There are no exact times. The estimate then converges at the cube-root rate, and the "
            "bootstrap is not known to be valid: intervals may cover less often than they claim."
        )
        return [Note(wide, "wide_cells"), Note(slow, "cube_root")]

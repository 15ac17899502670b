"""Confidence limits for the NPMLE, by inverting the likelihood ratio."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ... import _core
from ..._base.arguments import count_workers, critical_value
from ..._base.columns import Floats
from ..._base.errors import ConvergenceWarning, warn
from ..._data.design_variance import degrees_of_freedom
from ..._data.intervals import Intervals
from ..._data.status import current_status
from ..._data.survey import Survey
from ..._models.table import TableSpec
from ..._results.estimates import Interval, scalar_or_array
from ..._results.steps import StepCurve
from .design_effects import design_effects
from .solve import Options

# Quantiles of the ratio's law for status data at distinct ages (Banerjee and Wellner 2001, Annals
# of Statistics). They are all near 0.59 of chi-square's, which gives those at other levels.
_LEVELS, _CUTOFFS = (0.90, 0.95, 0.99), (1.60246, 2.26916, 3.83630)
_LEAST_STEPS = 2000
_LEAST_EFFECT = 1e-6  # a census has 0, which leaves the search for a limit nothing to meet


def cutoffs(level: float) -> tuple[float, float]:
    """For status data at distinct ages, and for a regular problem."""
    regular = critical_value(level) ** 2
    shares = [
        cutoff / critical_value(at) ** 2 for at, cutoff in zip(_LEVELS, _CUTOFFS, strict=True)
    ]
    return regular * float(np.interp(level, _LEVELS, shares)), regular


@dataclass(frozen=True)
class RatioLimits:
    data: Survey | Intervals
    spec: TableSpec | None
    options: Options
    curve: StepCurve

    def check(self, purpose: str) -> None:
        """Refuse what the likelihood ratio does not hold for."""
        self.data._refuse_truncation(purpose)
        if self.options[2]:
            raise ValueError(
                f'{purpose} inverts a likelihood ratio, which needs support="full". '
                f"Fit again with that, or use bootstrap(fit).{purpose}"
            )

    def hold(self) -> bool:
        try:
            self.check("")
            if self.data.design is not None:
                self.data.design._stratum_sizes()
        except ValueError:
            return False
        return True

    def _table(self) -> TableSpec | None:
        """One kind of answer has the chance 1 in every piece, which is no table at all."""
        return self.spec if self.spec and len(self.spec.labels) > 1 else None

    def are_status(self) -> bool:
        """Whether each row only says if the event came by some time."""
        return self._table() is None and current_status(self.data) is not None

    @cached_property
    def _design_effects(self) -> tuple[Floats, Floats]:
        status = current_status(self.data) if self._table() is None else None
        return design_effects(self.data, self.curve, status)

    def _factors(self, times: Floats, level: float) -> Floats:
        """What a design multiplies the cut-off by: its effect, and (t / z) squared."""
        if self.data.design is None:
            return np.ones(len(times))
        ratio = critical_value(level, degrees_of_freedom(self.data)) / critical_value(level)
        return ratio**2 * np.maximum(np.interp(times, *self._design_effects), _LEAST_EFFECT)

    def _along_cubic(self, times: Floats) -> Floats:
        """The kernel's limits are straight within a cell. This bends them as the curve bends."""
        whole, smooth = self.curve.whole, self.curve.smooth
        if smooth is whole:
            return times
        cell, part = whole._in_progress(times, whole.lower)
        bent = self.curve.quantile(whole.within(cell) + part, interpolate=True)
        return np.where(part > 0, np.clip(bent, whole.lower[cell], whole.upper[cell]), times)

    def _find(
        self, times: Floats, probs: Floats, level: float, interpolate: bool, workers: int | None
    ) -> dict[str, Any]:
        table = self._table()
        found = _core.npmle_limits(
            self.data._kernel_rows(self.spec.labels if self.spec else ()),
            self.data._weights(),
            table.kernel() if table else _core.RecallTable(),
            _core.NpmleOptions(self.options[0], max(self.options[1], _LEAST_STEPS), False),
            times.ravel().tolist(),
            probs.ravel().tolist(),
            interpolate,
            [] if self.curve.grid is None else self.curve.grid.tolist(),
            *cutoffs(level),
            self._factors(np.append(times, self.curve.quantile(probs)), level).tolist(),
            count_workers(workers),
        )
        if not found["converged"]:
            message = "A refit for the confidence limits did not converge, so they may be off."
            warn(message, ConvergenceWarning)
        return found

    def of_cdf(self, times: Floats, level: float, workers: int | None) -> Interval:
        known = ~np.isnan(times)
        limits = np.full((*times.shape, 2), np.nan)
        found = self._find(times[known], np.empty(0), level, False, workers)
        limits[known] = found["cdf"].reshape(-1, 2)
        limits[times < self.data._origin] = 0
        return Interval(scalar_or_array(limits[..., 0]), scalar_or_array(limits[..., 1]))

    def of_quantiles(
        self, probs: Floats, level: float, interpolate: bool, workers: int | None
    ) -> Interval:
        found = self._find(np.empty(0), probs, level, interpolate, workers)["quantiles"]
        limits = np.maximum(found.reshape(*probs.shape, 2), self.data._origin)
        if interpolate:
            limits = self._along_cubic(limits)
        return Interval(scalar_or_array(limits[..., 0]), scalar_or_array(limits[..., 1]))

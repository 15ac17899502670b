"""Confidence limits for the NPMLE, by inverting the likelihood ratio."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _core
from ..._base.arguments import count_workers, critical_value
from ..._base.columns import Floats
from ..._base.errors import ConvergenceWarning, warn
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.table import TableSpec
from ..._results.estimates import Interval, scalar_or_array
from .solve import Options

# Quantiles of the ratio's law for status data at distinct ages (Banerjee and Wellner 2001, Annals
# of Statistics). They are all near 0.59 of chi-square's, which gives those at other levels.
_LEVELS, _CUTOFFS = (0.90, 0.95, 0.99), (1.60246, 2.26916, 3.83630)
_LEAST_STEPS = 2000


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
    grid: Floats | None  # between whose points quantiles are interpolated

    def check(self, purpose: str) -> None:
        """Refuse what the likelihood ratio does not hold for."""
        self.data._refuse_truncation(purpose)
        if self.data.design is not None:
            raise ValueError(
                f"{purpose} inverts a likelihood ratio, which does not allow for a Design. "
                f"Use bootstrap(fit).{purpose}, which follows the design"
            )
        if self.options[2]:
            raise ValueError(
                f'{purpose} inverts a likelihood ratio, which needs support="full". '
                f"Fit again with that, or use bootstrap(fit).{purpose}"
            )

    def hold(self) -> bool:
        return self.data.design is None and self.data.truncation is None and not self.options[2]

    def _table(self) -> TableSpec | None:
        """One kind of answer has the chance 1 in every piece, which is no table at all."""
        return self.spec if self.spec and len(self.spec.labels) > 1 else None

    def are_status(self) -> bool:
        """Whether each row only says if the event came by some time."""
        if self._table() is not None:
            return False
        rows, weights = self.data._rows, self.data._weights()
        used = slice(None) if weights is None else weights > 0
        lower, upper = rows.lower[used], rows.upper[used]
        return bool((((lower == lower.min()) & (lower < upper)) | (upper == np.inf)).all())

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
            [] if self.grid is None else self.grid.tolist(),
            *cutoffs(level),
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
        return Interval(scalar_or_array(limits[..., 0]), scalar_or_array(limits[..., 1]))

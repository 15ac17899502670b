"""The step curves of a regression with a free baseline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base.columns import Floats
from ..._results.cubic import subdivide
from ..._results.steps import QUANTILE_SLACK, Steps


class Baseline(NamedTuple):
    """The curve of someone whose covariate columns are all 0. It is a named tuple.

    Attributes
    ----------
    lower, upper : ndarray
        The cells in which the curve steps, each from just after `lower` to `upper`.
    cumulative : ndarray
        At the end of each cell, the cumulative hazard, or the odds of having had the event.
    sf : ndarray
        At the end of each cell, the share who have not had the event.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> fit = rs.fit_semiparametric(data, "urban")
    >>> fit.baseline.upper[3:6], fit.baseline.sf[3:6].round(2)
    (array([13., 14., 15.]), array([0.44, 0.15, 0.04]))
    """

    lower: Floats
    upper: Floats
    cumulative: Floats
    sf: Floats


@dataclass(frozen=True)
class RiskCurve(Steps):
    """The baseline's cumulative hazard, or its `odds`, times each person's relative `risk`."""

    lower: Floats
    upper: Floats
    cumulative: Floats  # of the first 0, 1, ... cells
    risk: Floats
    odds: bool

    def _minus_log_sf(self, risk: Floats, level: Any, before: Any = 0.0) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            rise = np.maximum(level - before, 0)
            return np.log1p(rise / (1 / risk + before)) if self.odds else risk * rise

    def _cdf(self, risk: Floats, *levels: Any) -> Floats:
        with np.errstate(invalid="ignore"):  # NumPy 1.24's expm1 may warn of NaN
            return -np.expm1(-self._minus_log_sf(risk, *levels))

    def within(self, cells: Any, passed: Any = 0) -> Floats:
        levels = self.cumulative[cells], self.cumulative[passed]
        return self._cdf(self.risk, *levels)

    def beyond(self, cells: Any, passed: Any = 0) -> Floats:
        levels = self.cumulative[cells], self.cumulative[passed]
        return np.exp(-self._minus_log_sf(self.risk, *levels))

    def cell_of(self, p: Floats, passed: Any = 0) -> Any:
        p, before = np.where(p == 1, 1, np.maximum(p - QUANTILE_SLACK, 0)), self.cumulative[passed]
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            rise = (
                p / (1 - p) * (1 / self.risk + before) if self.odds else -np.log1p(-p) / self.risk
            )
        return np.searchsorted(self.cumulative[1:], before + rise)

    @cached_property
    def smooth(self) -> RiskCurve:
        """The cubic is that of the baseline, so that the ratios hold within a cell too."""
        baseline = replace(self, risk=np.ones(()))
        if (parts := subdivide(self.lower, self.upper, baseline.mass)) is None:
            return self
        lower, upper, cell, fraction = parts
        start, end = self.cumulative[cell], self.cumulative[cell + 1]
        part = fraction * baseline.within(cell + 1, cell)
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = (1 + start) * part / (1 - part) if self.odds else -np.log1p(-part)
        cumulative = np.append(0, np.where(fraction < 1, np.minimum(start + rise, end), end))
        return replace(self, lower=lower, upper=upper, cumulative=cumulative)

    @cached_property
    def below(self) -> Floats:
        return self._cdf(self.risk[..., None], self.cumulative)

    @cached_property
    def mass(self) -> Floats:  # type: ignore[override]
        return np.diff(self.below)

"""Ways to read a curve whose mass lies in cells. The kernels' `Readings` follow the same rules."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.columns import Floats
from .._models.recall import CUT_TOLERANCE

# Mass is only known to the tolerance of the fit, so a cdf this near a probability has reached it.
QUANTILE_SLACK = 1e-8
MAX_DEFAULT_TIMES = 200  # at which a step curve is kept or drawn, if it has more steps


@dataclass(frozen=True)
class StepCurve:
    """Disjoint cells `(lower, upper]` in order, with masses that sum to 1.

    `grid` has the times between which the answers lie, if they come in whole units.
    """

    lower: Floats
    upper: Floats
    mass: Floats
    grid: Floats | None = None

    @cached_property
    def below(self) -> Floats:
        """The mass of the first 0, 1, ... cells."""
        below = np.concatenate([[0.0], np.minimum(np.cumsum(self.mass), 1.0)])
        below[-1] = 1.0
        return below

    @cached_property
    def whole(self) -> StepCurve:
        """The curve to interpolate: closed cells grown to whole units, and joined within each.

        Only those interviewed during a year of age tell its parts apart, and they are few.
        """
        if self.grid is None:
            return self
        grid = np.concatenate([[-np.inf], self.grid, [np.inf]])
        grows = np.isfinite(self.upper - self.lower) & (self.lower < self.upper)
        starts, ends = self.lower[grows], self.upper[grows]
        before = grid[np.searchsorted(grid, starts + CUT_TOLERANCE * np.abs(starts), "right") - 1]
        after = grid[np.searchsorted(grid, ends - CUT_TOLERANCE * np.abs(ends))]
        last = self.lower[-1] if np.isinf(self.upper[-1]) else max(self.grid[-1], self.upper[-1])
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[grows], upper[grows] = np.clip(before, 0, starts), np.clip(after, ends, last)
        new = np.flatnonzero(np.append(True, lower[1:] >= upper[:-1]))
        return StepCurve(
            lower[new], np.maximum.reduceat(upper, new), np.add.reduceat(self.mass, new)
        )

    @cached_property
    def wide(self) -> bool:
        """Whether cells fill most of the time between the quartiles, as whole years do."""
        if self.grid is not None:
            return self.whole.wide
        first, last = self.cell_of(np.array([0.25, 0.75]))
        lower, upper = self.lower[first : last + 1] / 2, self.upper[first : last + 1] / 2
        closed = np.isfinite(lower) & np.isfinite(upper)
        lower, upper = lower[closed], upper[closed]
        return bool(len(lower) and (upper - lower).sum() > (upper[-1] - lower[0]) / 2)

    def _ended(self, t: Floats) -> Any:
        return np.searchsorted(self.upper, t, side="right")

    def least(self, t: Floats) -> Floats:
        """The mass of the cells that lie wholly at or below `t`."""
        return np.where(np.isnan(t), np.nan, self.below[self._ended(t)])

    def most(self, t: Floats) -> Floats:
        """The mass of the cells that have begun, by more than rounding."""
        begun = np.searchsorted(self.lower, t * (1 - CUT_TOLERANCE * np.sign(t)))
        return np.maximum(self.least(t), self.below[begun])

    def _share(self, t: Floats, lower: Floats) -> tuple[Any, Floats]:
        """The cell that is not yet over at `t`, and how much of it is; 0 if an end is open."""
        cell = np.minimum(self._ended(t), len(self.mass) - 1)
        with np.errstate(all="ignore"):
            share = (t - lower[cell]) / (self.upper[cell] - lower[cell])
        return cell, np.where((share > 0) & (t < self.upper[cell]), share, 0)

    def interpolated(self, t: Floats) -> Floats:
        """The cdf with each mass spread evenly over its cell, if that has two ends."""
        cell, share = self._share(t, self.lower)
        return self.least(t) + share * self.mass[cell]

    def cell_of(self, p: Floats) -> Any:
        cell = np.searchsorted(self.below[1:], p - QUANTILE_SLACK)
        return np.where(p == 1, len(self.mass) - 1, cell)

    def quantile(self, p: Floats, interpolate: bool = False, first: Any = 0) -> Floats:
        """In the cell `first` or a later one."""
        cell = np.maximum(self.cell_of(p), first)
        lower, upper = self.lower[cell], self.upper[cell]
        if not interpolate:
            return upper
        share = np.clip((p - self.below[cell]) / self.mass[cell], 0, 1)
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(upper - lower), lower + share * (upper - lower), upper)

    def cdf_after(self, t: Floats, age: Floats) -> Floats:
        """For someone who has not had the event by `age`; NaN if the curve leaves nobody."""
        gone = self.least(age)
        with np.errstate(all="ignore"):
            return np.maximum(self.least(t) - gone, 0) / (1 - gone)

    def quantile_after(self, p: Floats, age: Floats, interpolate: bool) -> Floats:
        gone = self.interpolated(age) if interpolate else self.least(age)
        first = np.minimum(self._ended(age), len(self.mass) - 1)
        found = self.quantile(np.minimum(gone + p * (1 - gone), 1), interpolate, first)
        return np.where(gone < 1, np.maximum(found, age), np.nan)

    @cached_property
    def _starts(self) -> Floats:
        """For a mean, a cell that is open below starts at 0, if it reaches past that."""
        return np.where(np.isinf(self.lower) & (self.upper > 0), 0, self.lower)

    def _capped_mean(self, places: Floats, t: Floats) -> Floats:
        """The mean of min(T, t), with each mass at its place."""
        ended = np.searchsorted(places, t, side="right")
        sums = np.concatenate([[0.0], np.cumsum(self.mass * places)])
        return sums[ended] + (1 - self.below[ended]) * t

    def restricted_mean(self, t: Floats) -> Floats:
        """With each mass spread evenly, at finite times; -inf if the first cell has no start."""
        with np.errstate(all="ignore"):
            sums = np.cumsum(self.mass * (self._starts / 2 + self.upper / 2))
            ended, (cell, share) = self._ended(t), self._share(t, self._starts)
            inside = np.where(share > 0, self.mass[cell] * share * (t - self._starts[cell]) / 2, 0)
            found = np.append(0.0, sums)[ended] + (1 - self.below[ended]) * t - inside
        return np.where(np.isinf(self._starts[0]), -np.inf, found)

    def restricted_mean_bounds(self, t: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            return self._capped_mean(self._starts, t), self._capped_mean(self.upper, t)

    def spanning_times(self, count: int) -> Floats:
        """Finite ends of cells, at most about `count`, with little mass between any two."""
        cells = self.cell_of(np.linspace(0, 1, count // 2))
        ends = np.unique([self._starts[cells], self.upper[cells]])
        ends = ends[np.isfinite(ends)]
        return ends if len(ends) else np.zeros(1)

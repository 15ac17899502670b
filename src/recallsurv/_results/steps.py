"""Curves whose mass lies in cells. The kernels read a resample's curve by the same rules."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.columns import Floats
from .._base.errors import IdentifiabilityWarning, warn
from .._models.recall import CUT_TOLERANCE
from .cubic import subdivide
from .curves import Curve

# Mass is only known to the tolerance of the fit, so a cdf this near a probability has reached it.
QUANTILE_SLACK = 1e-8
MAX_DEFAULT_TIMES = 200  # at which a step curve is kept or drawn, if it has more steps


class Steps(Curve):
    """The step form of a curve. Its cells `(lower, upper]` are in order of `upper`, and the same
    for everyone. A subclass says how the mass is divided between them."""

    lower: Floats
    upper: Floats
    mass: Floats  # along a last axis

    @property
    def below(self) -> Floats:
        """Along a last axis, the mass of the first 0, 1, ... cells."""
        raise NotImplementedError

    def within(self, cells: Any, passed: Any = 0) -> Floats:
        """The mass of the first `cells`, among those who are in none of the first `passed`."""
        raise NotImplementedError

    def beyond(self, cells: Any, passed: Any = 0) -> Floats:
        return 1 - self.within(cells, passed)

    def cell_of(self, p: Floats, passed: Any = 0) -> Any:
        """The first cell by whose end `within` reaches `p`."""
        raise NotImplementedError

    @property
    def whole(self) -> Steps:
        """The curve in the whole units of the answers, whose cells are disjoint."""
        return self

    @property
    def smooth(self) -> Steps:
        """`whole` in finer cells, within which straight lines follow a monotone cubic."""
        raise NotImplementedError

    def _ended(self, t: Floats | None) -> Any:
        return 0 if t is None else np.searchsorted(self.upper, t, side="right")

    def cdf(self, t: Floats, after: Floats | None = None) -> Floats:
        """It counts the cells that lie wholly at or below `t`."""
        return np.where(np.isnan(t), np.nan, self.within(self._ended(t), self._ended(after)))

    def sf(self, t: Floats, after: Floats | None = None) -> Floats:
        return np.where(np.isnan(t), np.nan, self.beyond(self._ended(t), self._ended(after)))

    def _begun(self, t: Floats) -> Floats:
        return self.within(np.searchsorted(self.lower, t))

    def most(self, t: Floats) -> Floats:
        """The mass of the cells that have begun, by more than rounding."""
        return np.maximum(self.cdf(t), self._begun(t * (1 - CUT_TOLERANCE * np.sign(t))))

    def _in_progress(self, t: Floats, lower: Floats) -> tuple[Any, Floats]:
        """The cell that is not yet over at `t`, and the mass of its part up to `t`, if that is
        spread evenly between two finite ends."""
        cell = np.minimum(self._ended(t), len(lower) - 1)
        with np.errstate(all="ignore"):
            fraction = (t - lower[cell]) / (self.upper[cell] - lower[cell])
        fraction = np.where((fraction > 0) & (t < self.upper[cell]), fraction, 0)
        return cell, fraction * (self.within(cell + 1) - self.within(cell))

    def interpolated(self, t: Floats) -> Floats:
        """The cdf with each mass spread over its cell, if that has two ends."""
        return self.smooth.cdf(t) + self.smooth._in_progress(t, self.smooth.lower)[1]

    def quantile(self, p: Floats, interpolate: bool = False, after: Floats | None = None) -> Floats:
        if interpolate:
            return self.smooth._interpolated_quantile(p, self.smooth.lower, after)
        passed = self._ended(after)
        cell = np.minimum(np.maximum(self.cell_of(p, passed), passed), len(self.upper) - 1)
        return np.where(np.isnan(self.within(cell + 1, passed)), np.nan, self.upper[cell])

    def _interpolated_quantile(self, p: Floats, starts: Floats, after: Floats | None) -> Floats:
        gone = 0.0 if after is None else self.cdf(after) + self._in_progress(after, self.lower)[1]
        p = np.minimum(gone + p * (1 - gone), 1)
        cell = np.minimum(np.maximum(self.cell_of(p), self._ended(after)), len(starts) - 1)
        lower, upper, below = starts[cell], self.upper[cell], self.within(cell)
        with np.errstate(all="ignore"):
            fraction = np.fmin(np.fmax((p - below) / (self.within(cell + 1) - below), 0), 1)
            found = np.where(np.isfinite(upper - lower), lower + fraction * (upper - lower), upper)
        found = found if after is None else np.maximum(found, after)
        return np.where((gone < 1) & ~np.isnan(below), found, np.nan)

    def draw(self, uniform: Floats) -> Floats:
        return self.smooth._interpolated_quantile(uniform, self.smooth._starts, None)

    @cached_property
    def _starts(self) -> Floats:
        """For a mean or a draw, a cell that is open below starts at 0, if it reaches past that."""
        return np.where(np.isinf(self.lower) & (self.upper > 0), 0, self.lower)

    def _capped_mean(self, places: Floats, t: Floats, ended: Any) -> Floats:
        """The mean of min(T, t), with the mass of each of the first `ended` cells at its place."""
        sums = np.cumsum(self.mass * places, axis=-1)
        sums = np.concatenate([np.zeros((*sums.shape[:-1], 1)), sums], axis=-1)
        if sums.ndim == 1:
            return sums[ended] + self.beyond(ended) * t
        index = np.broadcast_to(ended, np.broadcast_shapes(sums.shape[:-1], np.shape(ended)))
        sums = np.broadcast_to(sums, (*index.shape, sums.shape[-1]))
        return np.take_along_axis(sums, index[..., None], -1)[..., 0] + self.beyond(ended) * t

    def area(self, t: Floats) -> Floats:
        """The mean of min(T, t) at finite times, with each mass spread evenly over its cell; -inf
        if the first cell has no start."""
        starts = self._starts
        with np.errstate(all="ignore"):
            cell, part = self._in_progress(t, starts)
            found = self._capped_mean(starts / 2 + self.upper / 2, t, self._ended(t))
            found = found - np.where(part > 0, part * (t - starts[cell]) / 2, 0)
        return np.where(np.isinf(starts[0]), -np.inf, found)

    def area_bounds(self, t: Floats) -> tuple[Floats, Floats]:
        """With each mass at the start of its cell, and at the end."""
        with np.errstate(all="ignore"):
            low, high = (
                self._capped_mean(ends, t, np.searchsorted(ends, t, side="right"))
                for ends in (self._starts, self.upper)
            )
        return low, high

    def _area_slope(self, t: Floats) -> Floats:
        return self.smooth.sf(t) - self.smooth._in_progress(t, self.smooth._starts)[1]

    def _area(self, t: Floats | None) -> Floats:
        whole = self.smooth
        if t is None:
            if not (open_ended := np.isinf(self.lower) | np.isinf(self.upper)).any():
                return whole.mass @ (whole.lower / 2 + whole.upper / 2)
            mass = self.mass @ open_ended
            warn(
                f"The mean is unknown: a mass of {np.max(mass):.3g} lies in a cell with an open "
                "end. Use restricted_mean(t), a quantile, or a parametric fit.",
                IdentifiabilityWarning,
            )
            return mass * np.nan
        found, last = whole.area(as_horizons(t)), whole.lower[-1]
        if np.isinf(found).any():
            message = "The restricted mean is unknown: the first cell is open below, before 0."
            warn(message, IdentifiabilityWarning)
            return np.full(found.shape, np.nan)
        left = whole.beyond(len(whole.upper) - 1) * np.isinf(whole.upper[-1])
        if (left * (t - max(last, -1e300)) > 0.01 * np.abs(found)).any():
            warn(
                f"The data end at {last:g} with a share of {np.max(left):.3g} yet to have the "
                "event, who are counted as never having it. Use an earlier time.",
                IdentifiabilityWarning,
            )
        return found

    def default_times(self) -> Floats:
        times = self.upper
        if len(times) > MAX_DEFAULT_TIMES:
            times = self.quantile(np.linspace(0, 1, MAX_DEFAULT_TIMES))
        # An open last cell has no end to show, but its start is where the curve stops.
        return np.unique(np.where(np.isinf(times), self.lower[-1], times))


@dataclass(frozen=True)
class StepCurve(Steps):
    """The same masses for everyone, which sum to 1. The cells are disjoint.

    `grid` has the times between which the answers lie, if they come in whole units.
    """

    lower: Floats
    upper: Floats
    mass: Floats
    grid: Floats | None = None

    @cached_property
    def below(self) -> Floats:
        return np.concatenate([[0.0], np.minimum(np.cumsum(self.mass[:-1]), 1.0), [1.0]])

    def within(self, cells: Any, passed: Any = 0) -> Floats:
        gone = self.below[passed]
        return np.maximum(self.below[cells] - gone, 0) / np.where(gone < 1, 1 - gone, np.nan)

    def cell_of(self, p: Floats, passed: Any = 0) -> Any:
        gone = self.below[passed]
        cell = np.searchsorted(self.below[1:], gone + (p - QUANTILE_SLACK) * (1 - gone))
        return np.where(p == 1, len(self.mass) - 1, cell)

    @cached_property
    def whole(self) -> StepCurve:
        """Closed cells are grown to whole units, and joined within each.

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
    def smooth(self) -> StepCurve:
        whole = self.whole
        if (parts := subdivide(whole.lower, whole.upper, whole.mass)) is None:
            return whole
        lower, upper, cell, fraction = parts
        before = np.where(np.diff(cell, prepend=-1), 0, np.roll(fraction, 1))
        return StepCurve(lower, upper, whole.mass[cell] * (fraction - before))

    def _after(self, age: float, cut: bool) -> StepCurve:
        """The cells that end later. With `cut`, a closed one that holds `age` starts there."""
        first = self._ended(np.array(age))
        lower, upper, mass = self.lower[first:].copy(), self.upper[first:], self.mass[first:].copy()
        if cut and lower[0] < age and np.isfinite(width := upper[0] - lower[0]):
            lower[0], mass[0] = age, mass[0] * (upper[0] - age) / width
        return StepCurve(lower, upper, mass / mass.sum(), None if cut else self.grid)

    def given(self, after: float) -> StepCurve:
        """Of those without the event by then. Its `whole` and `smooth` are cut there."""
        if after == -np.inf:
            return self
        rest, whole = self._after(after, False), self.whole._after(after, True)
        vars(rest)["whole"] = whole
        vars(rest)["smooth"] = vars(whole)["smooth"] = self.smooth._after(after, True)
        return rest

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

    def spanning_times(self, count: int) -> Floats:
        """Finite ends of cells, at most about `count`, with little mass between any two."""
        cells = self.cell_of(np.linspace(0, 1, count // 2))
        ends = np.unique([self._starts[cells], self.upper[cells]])
        ends = ends[np.isfinite(ends)]
        return ends if len(ends) else np.zeros(1)


class OverlappingCurve(StepCurve):
    """Cells that may overlap, as those of different causes do."""

    def _begun(self, t: Floats) -> Floats:
        order = np.argsort(self.lower, kind="stable")
        begun = np.append(0.0, np.minimum(np.cumsum(self.mass[order]), 1))
        return begun[np.searchsorted(self.lower[order], t)]

    @cached_property
    def whole(self) -> StepCurve:
        """Each cell is cut at the ends of the others, with its mass spread evenly."""
        lower, upper, mass = self._starts, self.upper, self.mass
        wide = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
        ends = np.unique(np.append(lower[np.isfinite(lower)], upper[np.isfinite(upper)]))
        at = np.searchsorted(ends, np.append(lower[wide], upper[wide]))
        density = mass[wide] / (upper[wide] - lower[wide])
        cut, covers = (
            np.cumsum(np.bincount(at, np.append(values, -values), len(ends)))[:-1]
            for values in (density, np.ones(len(density)))
        )
        used, rest = covers > 0, ~wide & np.isfinite(upper)
        parts: list[Any] = [
            (ends[:-1][used], ends[1:][used], (np.maximum(cut, 0) * np.diff(ends))[used]),
            (lower[rest], upper[rest], mass[rest]),
        ]
        if (open_above := np.isinf(upper)).any():
            parts.append(([lower[open_above].max()], [np.inf], [mass[open_above].sum()]))
        lower, upper, mass = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.lexsort((lower, upper))
        return StepCurve(lower[order], upper[order], mass[order])


def as_horizons(times: Floats) -> Floats:
    """The times up to which the mean of a step curve is restricted."""
    if not np.isfinite(times).all():
        raise ValueError("a restricted mean needs a finite time")
    return times

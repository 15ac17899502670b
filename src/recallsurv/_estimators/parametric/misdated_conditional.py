"""Each person's true event given their answer, under a fit with misdating.

Given the normal error Z, a remembered window is that of a true one, on which the usual draws and
means are taken. The law of Z given the answer is found on a grid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ... import _core
from ..._base.columns import Bools, Floats
from ..._models.misdating import date_bounds, shifted
from .conditional import ParametricConditional, _finite

_STEP, _REACH = 0.4, 6.0  # of the first grid
_MOST_REFINEMENTS = 3
_TOLERANCE = 1e-3  # in the total of the grid's probabilities


class MisdatedConditional(ParametricConditional):
    """It is its own `People`, whose parameters are the fit's vector."""

    def model(self) -> tuple[Any, Any]:
        return self, _finite(self.fit._point)

    def parameter_draws(self, seed: int, numbers: range) -> list[Any]:
        return [self._draw(seed, k) for k in numbers]

    def draw(
        self,
        points: Sequence[Floats],
        wanted: Bools,
        seed: int,
        first: int,
        out: Floats,
        workers: int,
    ) -> None:
        for k, point in enumerate(points):
            errors = self._draw_errors(point, np.random.default_rng([seed, first + k, 1]))
            people, parameters = self._given(point, errors)
            people.draw([parameters], wanted, seed, first + k, out[k : k + 1], workers)

    def expect(self, point: Floats, workers: int) -> Floats:
        return self._mean(point, lambda people, own: people.expect(own, workers).T).T

    def rank_cdf(self, point: Floats, levels: Sequence[float], workers: int) -> Floats:
        return self._mean(point, lambda people, own: people.rank_cdf(own, levels, workers))

    def _given(
        self, point: Floats, errors: Floats | float
    ) -> tuple[_core.People, _core.Parameters]:
        """The true windows of answers with these values of Z."""
        rows, (drift, noise) = self.data._rows, point[self.fit._model.at["misdating"]]
        first, last, dated = date_bounds(rows)
        with np.errstate(all="ignore"):
            ends = np.array([rows.lower, rows.upper])
            moved = shifted(np.clip(ends, first, last), first, last, -drift - noise * errors)[0]
        lower, upper = np.where(dated, moved, ends)
        true = ParametricConditional(
            self.fit, self.data._with(lower=lower, upper=upper), self.workers
        )
        return true._people(), true._parameters(point[None])[0]

    @cached_property
    def _log_likelihoods_at(self) -> Callable[[Floats], Floats]:
        bound, size = self.fit._model.bind(self.data), len(self.data)
        return lambda x: bound.kernel.by_row(bound.to_kernel(x), 0, size, self.workers, None)[:, 0]

    def _densities(self, point: Floats, grid: Floats) -> Iterator[Floats]:
        """Each row's density of Z given its answer, at each point of the grid in turn."""
        at, whole = self.fit._model.at["misdating"], self._log_likelihoods_at(point)
        for z in grid:
            given = point.copy()
            given[at] = point[at] @ [1, z], 0
            with np.errstate(all="ignore"):
                yield np.nan_to_num(np.exp(self._log_likelihoods_at(given) - whole - z * z / 2))

    @cached_property
    def _grid(self) -> Floats:
        """Fine and wide enough that each row's density sums to its integral."""
        point, step, reach = self.model()[1], _STEP, _REACH
        if not point[self.fit._model.at["misdating"]][1]:
            return np.zeros(1)
        for _ in range(_MOST_REFINEMENTS):
            grid = np.arange(-reach, reach + step / 2, step)
            total = sum(self._densities(point, grid)) * step / np.sqrt(2 * np.pi)
            if (np.abs(total - 1)[self.weights > 0] < _TOLERANCE).all():
                return grid
            ends = sum(self._densities(point, grid[[0, -1]]))
            step, reach = (step, 2 * reach) if np.max(ends) > _TOLERANCE else (step / 2, reach)
        return np.arange(-reach, reach + step / 2, step)

    def _mean(
        self, point: Floats, read: Callable[[_core.People, _core.Parameters], Floats]
    ) -> Floats:
        """Over Z, of values that have the rows on their first axis."""
        sums: Any = 0
        total: Any = 0
        for z, density in zip(self._grid, self._densities(point, self._grid), strict=True):
            values = read(*self._given(point, z))
            weight = density[:, None] * np.isfinite(values)
            sums, total = sums + weight * np.nan_to_num(values), total + weight
        with np.errstate(invalid="ignore"):
            return sums / total

    def _draw_errors(self, point: Floats, rng: np.random.Generator) -> Floats:
        """The log density is taken as linear between the points of the grid. One pass picks a
        stretch for each row, by weighted reservoir sampling."""
        from scipy.special import exprel

        start, rise, total = np.zeros((3, len(self.data)))
        if len(self._grid) == 1:
            return start
        logs = (np.log(density + 1e-300) for density in self._densities(point, self._grid))
        for z, (left, right) in zip(self._grid, pairwise(logs), strict=False):
            mass = np.exp(np.maximum(left, right)) * exprel(-np.abs(right - left))
            total += mass
            chosen = rng.random(len(total)) * total < mass
            start[chosen], rise[chosen] = z, (right - left)[chosen]
        rise = np.where(rise == 0, 1e-9, np.clip(rise, -700, 700))
        within = np.log1p(rng.random(len(total)) * np.expm1(rise)) / rise
        return start + within * (self._grid[1] - self._grid[0])

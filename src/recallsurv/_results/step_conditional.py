"""What the fits with step curves share of a `Conditional`. Their uncertainty is by resampling."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.columns import Bools, Floats
from .._data.resampling import make_resampler
from .._data.sample import Sample
from .._models.recall_terms import RecallTerms
from .._models.table import answer_grid
from .conditional import Conditional, ValuesAt
from .cubic import subdivide
from .steps import StepCurve

if TYPE_CHECKING:
    from .fit import Fit

_F = TypeVar("_F", bound="Fit")

_ENVELOPE_RESAMPLES = 200


class Cells(NamedTuple):
    """A step curve, with the cumulative hazard or odds at the end of each cell."""

    lower: Floats
    upper: Floats
    cumulative: Floats

    @classmethod
    def of(cls, lower: Floats, upper: Floats, mass: Floats, rest: float = 0.0) -> Cells:
        """`rest` is the mass that is in no cell, as that of other causes is."""
        after = np.append(np.cumsum(mass[:0:-1])[::-1], 0) + rest
        with np.errstate(divide="ignore"):
            return cls(lower, upper, np.log1p(np.cumsum(mass) / after))

    def started(self, origin: float) -> Cells:
        """With a start for a cell that is open below."""
        curve = StepCurve(np.maximum(self.lower, origin), self.upper, self.cumulative)
        return self._replace(lower=curve._starts)

    def smooth(self, grid: Floats | None, odds: bool) -> Cells:
        """In the cells of `Steps.smooth`: whole units of the `grid`, each cut along a cubic."""
        lower, upper, cumulative = self
        if grid is not None:
            whole = StepCurve(lower, upper, np.zeros(len(upper)), grid).whole
            lower, upper = whole.lower, whole.upper
            cumulative = cumulative[np.searchsorted(self.upper, upper, side="right") - 1]
        hazard = np.append(0, np.log1p(cumulative) if odds else cumulative)
        if (parts := subdivide(lower, upper, -np.diff(np.exp(-hazard)))) is None:
            return Cells(lower, upper, cumulative)
        lower, upper, cell, fraction = parts
        with np.errstate(all="ignore"):
            inside = hazard[cell] - np.log1p(fraction * np.expm1(hazard[cell] - hazard[cell + 1]))
            inside = np.minimum(np.expm1(inside) if odds else inside, cumulative[cell])
        return Cells(lower, upper, np.where(fraction < 1, inside, cumulative[cell]))


class StepEstimate(NamedTuple):
    """`curves` begins with that of any event. Rows may have others, by `StepConditional.curve`."""

    curves: list[Cells]
    tables: Floats  # of recall, end to end
    coefficients: Floats = np.empty(0)
    odds: bool = False


class StepConditional(Conditional[_F]):
    def estimate(self) -> StepEstimate:
        raise NotImplementedError

    def refit(self, weights: Floats) -> StepEstimate:
        raise NotImplementedError

    def columns(self) -> list[Floats | None]:
        """Those that the coefficients multiply."""
        return []

    def curve(self) -> NDArray[np.uint32] | None:
        """Which curve each row's answer is about; None for the first."""
        return None

    def table(self) -> NDArray[np.uint32] | None:
        """Which recall table each row answers by; None for the first."""
        return None

    def _people(self, curve: NDArray[np.uint32] | None, age_width: bool = False) -> _core.People:
        """The likelihood of a step curve takes a completed age at the middle of its year."""
        terms: RecallTerms = self.fit._refitter.terms
        data = self.data if age_width else self.data._with(age_width=None)
        recall = terms.kind, len(terms.labels), terms.kernel_table()
        rows = data._kernel_rows(terms.labels)
        return _core.People(rows, self.columns(), [], [], *recall, curve, self.table())

    def _parameters(self, found: StepEstimate, smooth: bool = False) -> _core.Parameters:
        curves = [cells.started(self.data._origin) for cells in found.curves]
        curves = [cells.smooth(self._grid, found.odds) for cells in curves] if smooth else curves
        tables = np.nan_to_num(found.tables)  # NaN is a piece that no answer reached
        return _core.Parameters.steps(found.coefficients, tables, found.odds, curves)

    @cached_property
    def _grid(self) -> Floats | None:
        return answer_grid(self.data, self.data._weights(), self.workers)

    def model(self) -> tuple[_core.People, _core.Parameters]:
        return self._people(None), self._parameters(self.estimate())

    def imputation_model(self) -> tuple[_core.People, _core.Parameters]:
        return self._people(self.curve(), True), self._parameters(self.estimate(), smooth=True)

    def parameter_draws(self, seed: int, numbers: range) -> list[_core.Parameters]:
        resample = _resamples(self.data, self.weights, seed)
        return [self._parameters(self.refit(resample(k)), smooth=True) for k in numbers]

    def log_likelihoods(self) -> Floats:
        parameters = self._parameters(self.estimate())
        return self._people(self.curve()).expect(parameters, self.workers)[0]

    def covariances(self, values_at: ValuesAt, groups: list[Bools]) -> list[Floats]:
        if len(groups) == 1:
            raise ValueError(
                "a curve of no fixed shape fits everyone together by construction, so there is "
                "nothing to check; pass by= to compare groups"
            )
        resample, members, means = _resamples(self.data, self.weights, 0), np.array(groups), []
        for k in range(_ENVELOPE_RESAMPLES):
            weights = resample(k)
            values = values_at(self._parameters(self.refit(weights)))
            by_group = members * np.where(np.isnan(values[:, 0]), 0, weights)
            totals = by_group.sum(axis=1, keepdims=True)
            means.append(by_group @ np.nan_to_num(values) / np.where(totals > 0, totals, np.nan))
        # A resample may hold nobody from a small group.
        return [np.cov(own[~np.isnan(own[:, 0])].T) for own in np.swapaxes(means, 0, 1)]


def _resamples(data: Sample, weights: Floats, seed: int) -> Callable[[int], Floats]:
    """By its number, a set of weights that vary about `weights` as they would between samples."""
    design = data.design
    if design is None or design.replicate_weights is None or design.replicate_scale is None:
        draw = make_resampler(data, seed).draw
    else:
        # One replicate may vary far less than a sample does, as a jackknife's. A random sum of
        # them all varies enough, and its signs pick a half-sample, which has no negative weight.
        own = np.ones(len(weights)) if design.weights is None else design.weights
        change = design.replicate_weights / np.where(own > 0, own, np.inf)[:, None] - 1
        change *= np.sqrt(design.replicate_scale)
        size = np.linalg.norm(change, axis=1)

        def draw(number: int, /) -> Floats:
            normal = np.random.default_rng([seed, number]).standard_normal(change.shape[1])
            return weights * np.maximum(1 + np.sign(change @ normal) * size, 0)

    # A resample of a small domain may hold nobody.
    return lambda number: drawn if (drawn := draw(number)).any() else weights

"""What a bootstrap keeps of each refit of a step curve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._base.columns import Floats
from ..._base.errors import Note
from ..._data.sample import Sample
from ..._results.replicates import CellReplicates, Replicates, cube_root_rate
from ..._results.steps import StepCurve

_HORIZONS = 128
_MANY_PEOPLE = 50_000


@dataclass(frozen=True)
class RestrictedMeans:
    """Each resample's restricted mean, at any times.

    A resample's departure from the estimate is the area between two near curves, which changes
    slowly. It is kept at `horizons`, and is straight between them and past the last.
    """

    curve: StepCurve
    horizons: Floats
    departures: Floats

    def __call__(self, t: Floats) -> Floats:
        after = np.clip(np.searchsorted(self.horizons, t), 1, len(self.horizons) - 1)
        start, end = self.horizons[after - 1], self.horizons[after]
        share = np.maximum((t - start) / (end - start), 0)
        departure = self.departures[:, after - 1] * (1 - share) + self.departures[:, after] * share
        return self.curve.area(t) + departure


@dataclass(frozen=True)
class Readings:
    """The columns of a refit, before those of its recall table. `times` and `probs` increase."""

    curve: StepCurve
    times: Floats
    probs: Floats

    def _marks(self) -> Floats:
        return self.curve.whole.quantile(self.probs, interpolate=True)

    def _horizons(self) -> Floats:
        """The last two are past the curve's end, to give the slope from there on."""
        ends = self.curve.whole.spanning_times(_HORIZONS)
        with np.errstate(over="ignore"):
            margin = np.ptp(ends) or abs(ends[0]) or 1.0
            return np.concatenate([[ends[0] - margin], ends, ends[-1] + margin * np.array([1, 2])])

    def kernel(self, origin: float, after: float) -> _core.Readings:
        grid = np.empty(0) if self.curve.grid is None else self.curve.grid
        lists = (self.times, self.probs, self._horizons(), self._marks(), grid)
        times, probs, horizons, marks, points = (values.tolist() for values in lists)
        return _core.Readings(times, probs, horizons, marks, points, origin, after)

    def _own(self) -> list[Floats]:
        curve, whole, marks = self.curve, self.curve.whole, self._marks()
        cells = whole.cell_of(self.probs)
        return [
            curve.cdf(self.times),
            curve.quantile(self.probs),
            whole.smooth.area(self._horizons()),
            whole.cdf(self.times),
            whole.most(self.times),
            whole.upper[cells],
            whole.lower[cells],
            marks,
            whole.interpolated(marks),
        ]

    def replicates(self, values: Floats | None, table: dict[str, Floats]) -> Replicates:
        """For None, the curve and its fitted `table` as the only row."""
        own = [*self._own(), *table.values()]
        rows = np.concatenate(own)[None] if values is None else values
        columns = np.split(rows, np.cumsum([len(part) for part in own[:-1]]), axis=1)
        (cdf, quantiles, means), cells, params = columns[:3], columns[3:9], columns[9:]
        with np.errstate(invalid="ignore"):  # a mean is -inf if the first cell has no start
            departures = np.where(np.isinf(means), means, means - own[2])
        return Replicates(
            cdf,
            quantiles,
            dict(zip(table, params, strict=True)),
            steps=True,
            cube_root=cube_root_rate(self.curve),
            restricted_mean=RestrictedMeans(self.curve.whole.smooth, self._horizons(), departures),
            cells=CellReplicates(self.curve.whole, *cells),
        )


def bootstrap_notes(curve: StepCurve, data: Sample) -> list[Note]:
    if curve.wide:
        message = (
            "The data do not say where in a cell an event lies. Interpolated quantiles and "
            "restricted means take the curve as smooth there. The other intervals hold for any "
            "shape, so they span whole cells."
        )
        if data._people >= _MANY_PEOPLE:
            message += (
                " With so many people, the error of that, or of recall that is constant within a "
                'cell, may exceed the sampling error. Compare with fit_parametric(data, "spline").'
            )
        return [Note(message, "wide_cells")]
    if not cube_root_rate(curve):
        return []
    advice = "the fit's own cdf_ci and quantile_ci" if data.truncation is None else "fit_parametric"
    message = (
        "There are no exact times. The estimate then converges at the cube-root rate, and the "
        f"bootstrap is not known to be valid. Use {advice}."
    )
    return [Note(message, "cube_root")]

"""`bootstrap(statistic=)`: the user's own function of a fit, on each resample."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.arguments import count_workers
from .._base.columns import Floats
from .._base.errors import ConvergenceWarning, fits_quiet, warned
from .._base.executors import run_batches
from .._base.progress import Progress, reporting
from .._base.report import Table
from .._data.design import Design
from .._data.resampling import make_resampler
from .._data.sample import Sample
from .estimates import Interval, Row, estimates_table, scalar_or_array
from .replicates import Spread

if TYPE_CHECKING:
    from .fit import Fit

Shapes = dict[Any, tuple[int, ...]]  # by key; a statistic that is no dict has the one key None


class StatisticValues(NamedTuple):
    """All of a statistic's numbers lie along a last axis."""

    shapes: Shapes
    estimate: Floats
    replicates: Floats


class StatisticLimits:
    """What `statistic=` adds to the result of a bootstrap."""

    _spread: Spread
    _statistic: StatisticValues | None = None

    def _statistic_and_spread(self) -> tuple[StatisticValues, Spread]:
        if self._statistic is None:
            raise ValueError("this bootstrap has no statistic: pass statistic= to bootstrap")
        usable = ~np.isnan(self._statistic.replicates).all(axis=1)
        return self._statistic, replace(self._spread, usable=np.asarray(usable))

    @property
    def statistic(self) -> Any:
        """The values of `statistic=`, with the resamples as a first axis, and in a dict if it gives
        one; or None. They are NaN for a resample without an estimate."""
        found = self._statistic
        return found and _shaped(found.shapes, np.array, found.replicates)

    def statistic_ci(self, level: float = 0.95) -> Any:
        """Confidence intervals for the numbers that `statistic=` gives.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        Interval or dict
            `low` and `high`, each in the shape of the statistic; by key, if that is a dict.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example().as_status())  # simulated
        >>> spread = lambda fit: fit.quantile(0.75) - fit.quantile(0.25)
        >>> low, high = rs.bootstrap(fit, 50, statistic=spread, rng=1).statistic_ci()
        >>> print(f"{low:.1f} to {high:.1f}")
        1.5 to 1.8
        """
        found, spread = self._statistic_and_spread()
        limits = np.array(spread.interval(found.replicates, found.estimate, level))
        return _shaped(found.shapes, lambda ends: Interval(*map(scalar_or_array, ends)), limits)

    def _statistic_tables(self, level: float) -> list[Table]:
        if self._statistic is None:
            return []
        (shapes, estimate, replicates), spread = self._statistic_and_spread()
        names = [
            f"{'statistic' if key is None else key}{list(index) or ''}"
            for key, shape in shapes.items()
            for index in np.ndindex(shape)
        ]
        limits = spread.interval(replicates, estimate, level)
        rows = map(Row, estimate, spread.stderr(replicates, estimate), *limits)
        return [estimates_table("Statistic", dict(zip(names, rows, strict=True)))]


def _shaped(shapes: Shapes, finish: Callable[[Floats], Any], values: Floats) -> Any:
    """Rows of numbers, in the form that the statistic gave them."""
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
    parts = zip(shapes.items(), np.split(values, ends[:-1], axis=1), strict=True)
    found = {key: finish(part.reshape(len(values), *shape)) for (key, shape), part in parts}
    return found[None] if list(found) == [None] else found


def _flattened(value: Any) -> tuple[Shapes, Floats]:
    by_key = value if isinstance(value, Mapping) else {None: value}
    parts = {key: np.asarray(part) for key, part in by_key.items()}
    sizes = [part.size for part in parts.values()]
    if not any(sizes) or any(part.dtype.kind not in "biuf" for part in parts.values()):
        kind = type(value).__name__
        raise TypeError(f"statistic must return a number, an array or a dict of them, not {kind}")
    numbers = np.concatenate([part.ravel() for part in parts.values()]).astype(np.float64)
    return {key: part.shape for key, part in parts.items()}, numbers


def _reweighted(data: Sample, weights: Floats) -> Any:
    """The same rows, with a resample's counts or, under a design, its weights."""
    if data.design is None:
        return data._with(counts=weights)
    each = weights / np.maximum(data.counts, 1)
    return data._with(design=Design(each)._attached(data._rows.counts))


@dataclass(frozen=True)
class Statistic:
    """It pickles if the function does, so that any process can run any range of the resamples."""

    fit: Fit
    function: Callable[[Any], Any]
    shapes: Shapes
    estimate: Floats

    @classmethod
    def of(cls, fit: Fit, function: Any) -> Statistic:
        if not callable(function):
            raise TypeError(f"statistic must be a function from a fit to numbers, not {function!r}")
        return cls(fit, function, *_flattened(function(fit)))

    def run(self, seed: int, first: int, count: int, workers: int, report: Any = None) -> Floats:
        data = self.fit._needs_data("bootstrap")
        resampler, values = make_resampler(data, seed), np.full((count, len(self.estimate)), np.nan)
        for k in range(count):
            with fits_quiet():
                refit = self._refit(data, resampler.draw(first + k), workers)
                shapes, numbers = (
                    (self.shapes, np.nan) if refit is None else _flattened(self.function(refit))
                )
            if list(shapes.items()) != list(self.shapes.items()):
                raise ValueError(f"statistic changed its keys or shape in resample {first + k}")
            values[k] = numbers
            if report:
                report(k + 1)
        return values

    def _refit(self, data: Sample, weights: Floats, workers: int) -> Fit | None:
        try:
            refit = self.fit._refitter.reweighted(_reweighted(data, weights), workers)
        except ValueError:  # as when a resample has nobody of some category
            return None
        return refit if refit.converged and refit._has_estimate() else None

    def added_to(
        self,
        result: Any,
        seed: int,
        workers: int | None,
        executor: Executor | None,
        progress: Progress,
    ) -> Any:
        """The result of a bootstrap with this `seed`, with the statistic of the same resamples."""
        total, notes = len(result.cdf), result.notes
        with reporting(progress, total, "statistic") as report:
            if executor is None:
                values = self.run(seed, 0, total, count_workers(workers), report)
            else:
                task = partial(self.run, seed, workers=count_workers(workers or 1))
                values = np.concatenate(run_batches(task, total, executor, report))
        if (failed := int(np.isnan(values).any(axis=1).sum())) > result.n_failed:
            message = (
                f"The statistic has NaN in {failed:,} of {total:,} resamples. Its intervals leave "
                "out those that gave no number, so may be too narrow, and are NaN for a number "
                "that others lack."
            )
            notes = (*notes, warned(message, "failed_statistic", ConvergenceWarning))
        return result._replace(
            notes=notes, _statistic=StatisticValues(self.shapes, self.estimate, values)
        )

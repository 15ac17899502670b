"""The runs of a study: simulate, estimate, record."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import DataError, fits_quiet
from ..._data.survey import Survey
from ..._inference.bootstrap import bootstrap
from ..._models.misdating import Misdating
from ..._models.simulate import simulate_events
from ..._results.bootstrap import BootstrapResult
from ..._results.fit import Fit
from .estimators import Estimator, TrueAges
from .targets import Estimates, Target, read_events, read_fit


class Failure(NamedTuple):
    run: int
    estimator: int
    cause: str


class Records(NamedTuple):
    """What a range of runs found."""

    values: Floats  # runs x estimators x targets x (estimate, low, high); NaN where there is none
    offered: Bools  # estimators x targets x (an estimate, an interval), in any of the runs
    failures: list[Failure]
    failed_resamples: Counter[str]  # by estimator

    @classmethod
    def join(cls, parts: list[Records]) -> Records:
        return cls(
            np.concatenate([part.values for part in parts]),
            np.any([part.offered for part in parts], axis=0),
            [failure for part in parts for failure in part.failures],
            sum((part.failed_resamples for part in parts), Counter()),
        )


@dataclass
class Job:
    """All that fixes the runs, so that any thread or process can make any range of them."""

    n: int
    distribution: Any
    recall: Any
    ages: Any
    widths: Mapping[str, float] | None
    estimators: dict[str, Estimator]
    targets: tuple[Target, ...]
    level: float
    n_resamples: int
    seed: int
    abandoned: bool = False  # tells threads, which cannot be interrupted, to stop
    misdating: Misdating | None = None

    def __call__(
        self, first: int, count: int, report: Callable[[int], object] | None = None
    ) -> Records:
        shape = len(self.estimators), len(self.targets)
        values, offered = np.full((count, *shape, 3), np.nan), np.zeros((*shape, 2), bool)
        records = Records(values, offered, [], Counter())
        for row, run in enumerate(range(first, first + count)):
            if self.abandoned:
                break
            rng = np.random.default_rng([self.seed, run])
            survey, events = simulate_events(
                self.n,
                self.distribution,
                self.recall,
                self.ages,
                self.widths,
                None,
                rng,
                self.misdating,
            )
            for e, name in enumerate(self.estimators):
                with fits_quiet():  # a study counts what fits would warn of
                    found = self._estimate(name, survey, events, run, records)
                if isinstance(found, str):
                    records.failures.append(Failure(run, e, found))
                else:
                    self._record(name, found, values[row, e], offered[e])
            if report:
                report(row + 1)
        return records

    def _estimate(
        self, name: str, survey: Survey, events: Floats, run: int, records: Records
    ) -> Estimates | str:
        """The estimates, or why there are none."""
        # Each estimator starts the same stream afresh, so that none depends on the others.
        stream = partial(np.random.default_rng, [self.seed, run, 1])
        try:
            found = self.estimators[name](survey, events, stream)
        except DataError as error:
            return str(error)
        except Exception as error:
            if hasattr(error, "add_note"):
                error.add_note(
                    f"In the estimator {name!r}, on the survey simulated with "
                    f"rng=numpy.random.default_rng([{self.seed}, {run}])"
                )
            raise
        if found is None:
            return "The function returned None."
        if isinstance(found, TrueAges):
            return read_events(found.events, self.targets)
        if isinstance(found, Mapping):
            return dict(found)
        if not isinstance(found, Fit):
            raise TypeError(
                f"the estimator {name!r} returned a {type(found).__name__}: it must return a fit, "
                "a dict by target, or None for a failure"
            )
        if not found.converged:
            return " ".join(found.notes) or "The fit did not converge."

        def resample(fit: Fit, **kept: Any) -> BootstrapResult:
            boot = bootstrap(
                fit, self.n_resamples, rng=stream(), workers=1, progress=self._check_wanted, **kept
            )
            records.failed_resamples[name] += boot.n_failed
            return boot

        return read_fit(found, self.targets, self.level, resample if self.n_resamples else None)

    def _check_wanted(self, done: int, total: int) -> None:
        if self.abandoned:
            raise InterruptedError("the study was stopped")

    def _record(self, name: str, found: Estimates, values: Floats, offered: Bools) -> None:
        for t, target in enumerate(self.targets):
            if target.name not in found:
                continue
            given = found[target.name]
            try:
                numbers = np.asarray(given, dtype=np.float64).ravel()
            except (TypeError, ValueError):
                numbers = np.empty(0)
            if len(numbers) not in (1, 3):
                raise TypeError(
                    f"the estimator {name!r} gave {given!r} for {target.name!r}: "
                    "expected a number or (estimate, low, high)"
                )
            values[t, : len(numbers)] = numbers
            offered[t] |= True, len(numbers) == 3

"""Our side of each benchmark. Each gives fit(workers), which goes from raw arrays to the result."""

import copy
from collections.abc import Callable

import numpy as np
from workloads import KNOTS, Workload

import recallsurv as rs

Call = Callable[[int], object]


def turnbull(data: Workload) -> Call:
    return lambda workers: rs.turnbull(data.lower, data.upper, counts=data.weights, workers=workers)


def npmle(data: Workload) -> Call:
    return lambda workers: rs.fit_npmle(data.intervals(), workers=workers)


def recall_npmle(data: Workload, pieces: int | None = 4) -> Call:
    """The pieces divide 12 years evenly. None leaves the knots to the fit."""
    recall = pieces and rs.PiecewiseRecall(np.arange(pieces) * 12 / pieces)
    return lambda workers: rs.fit_npmle(data.survey(), recall, workers=workers)


def _parametric(data: Workload, build: Callable, options: dict) -> Call:
    options = {"formula": None if data.covariates is None else ".", **options}
    return lambda workers: rs.fit_parametric(build(), workers=workers, **options)


def on_intervals(data: Workload, **options) -> Call:
    return _parametric(data, data.intervals, options)


def with_recall(data: Workload, **options) -> Call:
    return _parametric(data, data.survey, options)


def by_age(data: Workload) -> Call:
    return with_recall(data, family="spline", recall=rs.LogisticRecall(by_age=True), formula=None)


def recommended(data: Workload) -> Call:
    """The README's call."""
    return with_recall(data, family="spline", formula=None)


def checked(fit: Call) -> Call:
    def call(workers: int) -> object:
        (found := fit(workers)).checks()
        return found

    return call


def checks_alone(fit: Call) -> Call:
    """Each time of a copy, since a fit keeps its findings."""
    made = fit(None)
    return checked(lambda workers: copy.copy(made))


def cox_on_windows(data: Workload) -> Call:
    return lambda workers: rs.fit_semiparametric(data.intervals(), ".", workers=workers)


def cox_with_recall(data: Workload, knots=KNOTS) -> Call:
    recall = rs.PiecewiseRecall(knots)
    return lambda workers: rs.fit_semiparametric(data.survey(), ".", recall, workers=workers)


def competing(data: tuple[np.ndarray, np.ndarray]) -> Call:
    age, cause = data
    return lambda workers: rs.fit_competing(
        rs.Intervals.from_status(age, cause > 0), cause, workers=workers
    )


def bootstrap(fit: Call, resamples: int) -> Call:
    return lambda workers: rs.bootstrap(
        fit(workers), resamples, rng=0, workers=workers, progress=False
    )

import functools

import numpy as np
import pytest
import workloads
from conftest import THREADS, best_time, duration, one_thread_time, ratio, record
from peers import turnbull_loops, turnbull_peers
from workloads import KNOTS

import recallsurv as rs

SIZES = [100_000, 1_000_000]
IN_DAYS = pytest.mark.parametrize("days", [False, True], ids=["unrounded", "days"])
HARD = ["heavy_ties", "status_only", "no_exact", "wide_windows", "uneven_weights"]


@functools.cache
def workload(name, n, days=False):
    data = getattr(workloads, name)(n)
    return data.in_days() if days else data


@functools.cache
def peers(name, n, days=False):
    return turnbull_peers(workload(name, n, days))


def describe(name, n, days=False):
    return f"{name.replace('_', ' ')}, {n:,} rows" + ", in days" * days


def turnbull(data):
    return lambda workers: rs.turnbull(data.lower, data.upper, counts=data.weights, workers=workers)


def recall_npmle(data, knots=KNOTS):
    return lambda workers: rs.fit_npmle(
        data.survey(counts=data.weights), rs.PiecewiseRecall(knots), workers=workers
    )


@IN_DAYS
@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("name", ["visits", "recall"])
def test_turnbull(race, name, n, days):
    race(
        "Turnbull", describe(name, n, days), turnbull(workload(name, n, days)), peers(name, n, days)
    )


@pytest.mark.parametrize("name", ["visits", "recall"])
def test_small_turnbull(race, name):
    race(
        "Turnbull", describe(name, 300), turnbull(workload(name, 300)), peers(name, 300), rounds=50
    )


@IN_DAYS
@pytest.mark.parametrize("n", SIZES)
def test_recall_npmle(race, n, days):
    title, ours = (
        "Recall NPMLE, against the peers' Turnbull fit",
        recall_npmle(workload("recall", n, days)),
    )
    race(title, describe("recall", n, days), ours, peers("recall", n, days), same_model=False)


@functools.cache
def loops(name, days):
    return turnbull_loops(workload(name, 2195, days), 1000)


@IN_DAYS
@pytest.mark.parametrize(
    ("name", "fit"), [("visits", turnbull), ("recall", turnbull), ("recall", recall_npmle)]
)
def test_bootstrap(race, name, fit, days):
    first = fit(workload(name, 2195, days))
    job = f"{'Turnbull' if fit is turnbull else 'recall NPMLE'}: {name}" + ", in days" * days
    many, one = race(
        "1,000 resamples of 2,195 rows, against a loop over the peers' Turnbull fit",
        job,
        lambda workers: rs.bootstrap(first(workers), 1000, rng=0, workers=workers, progress=False),
        loops(name, days),
    )
    record(
        "Bootstrap on more threads",
        {"job": job, f"{THREADS} threads against 1": f"{one / many:.2f}x"},
    )


@pytest.mark.parametrize("name", HARD)
def test_hard_turnbull(race, name):
    data, job = workload(name, 100_000), describe(name, 100_000)
    race("Hard workloads", f"Turnbull: {job}", turnbull(data), peers(name, 100_000))


@pytest.mark.parametrize(
    ("name", "pieces"),
    [(name, 4) for name in ("heavy_ties", "no_exact", "uneven_weights")]
    + [(name, 32) for name in ("recall", "heavy_ties", "no_exact")],
)
@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
def test_hard_recall_npmle(race, name, pieces):
    ours = recall_npmle(workload(name, 100_000), np.arange(pieces) * 12 / pieces)
    job = f"recall NPMLE, {pieces} knots: {describe(name, 100_000)}"
    race("Hard workloads", job, ours, peers(name, 100_000), same_model=False, rounds=3)


@pytest.mark.parametrize(
    ("name", "fit"), [("visits", turnbull), ("recall", turnbull), ("recall", recall_npmle)]
)
def test_against_one_sort(name, fit):
    data = workload(name, 1_000_000)
    ends = [
        data.lower[data.lower > 0],
        data.upper[np.isfinite(data.upper) & (data.upper > data.lower)],
    ]
    ends = np.concatenate(ends)
    floor, ours = best_time(lambda: np.argsort(ends), 3), one_thread_time(fit(data), 3)
    job = f"{'Turnbull' if fit is turnbull else 'recall NPMLE'}: {describe(name, 1_000_000)}"
    row = {
        "job, 1 thread": job,
        "fit": duration(ours),
        "floor": f"argsort of the endpoints, {duration(floor)}",
    }
    record("Floors", {**row, "fit / floor": ratio(ours / floor)})

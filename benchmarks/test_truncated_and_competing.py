"""The NPMLE under delayed entry, and of competing events.

MLEcens is raced if R has it. Groeneboom's program is raced if R has Rcpp and GROENEBOOM_ICM names
the file Rcpp_scripts/CompetingRisk_nongrouped_data/icm.cpp of his repository pietg/book.
"""

import functools
import os
import sys

import numpy as np
import pytest
from conftest import THREADS, best_time, duration, one_thread_time, ratio, record
from peers import Timing, best_of, has_r, time_in_r
from test_scale import peak_bytes

import recallsurv as rs


@functools.cache
def delayed_entry(n, seed=1):
    """Weibull(5, 2) events, and two inspections at uniform(0, 4) after entry and as much later.

    Entry is uniform on (-1, 4), so a fifth are followed from time 0. With none, the first to enter
    is alone at risk, and there is no estimate whenever their event precedes their first inspection.
    """
    rng = np.random.default_rng(seed)
    event, entry = 5 * rng.weibull(2, 2 * n), rng.uniform(-1, 4, 2 * n).clip(0)
    event, entry = (column[event > entry][:n] for column in (event, entry))
    first = entry + rng.uniform(0, 4, n)
    ends = np.array([entry, first, first + rng.uniform(0, 4, n), np.full(n, np.inf)])
    passed = (event > ends[1:3]).sum(axis=0)
    return ends[passed, np.arange(n)], ends[passed + 1, np.arange(n)], entry


@functools.cache
def two_causes(n, seed=1):
    """Status at uniform(0, 3). A third have cause 1 at rate 1, and the rest cause 2 at rate 2."""
    rng = np.random.default_rng(seed)
    cause, age = 1 + (rng.random(n) < 2 / 3), rng.uniform(0, 3, n)
    return age, np.where(rng.exponential(1 / cause) <= age, cause, 0)


def truncated(n):
    lower, upper, entry = delayed_entry(n)
    return lambda workers: rs.fit_npmle(
        rs.Intervals(lower, upper).truncated(entry), workers=workers
    )


def competing(n):
    age, cause = two_causes(n)
    return lambda workers: rs.fit_competing(
        rs.Intervals.from_status(age, cause > 0), cause, workers=workers
    )


def surpyval_truncated(n):
    import surpyval

    lower, upper, entry = delayed_entry(n)
    seconds, model = best_of(
        lambda: surpyval.Turnbull.fit(
            xl=lower, xr=upper, tl=entry, turnbull_estimator="Kaplan-Meier"
        )
    )
    steps = np.append(1, model.R)
    start, end, entered = (
        np.where(t < np.inf, steps[np.searchsorted(model.x, t, side="right")], 0)
        for t in (lower, upper, entry)
    )
    with np.errstate(divide="ignore"):
        return Timing("SurPyval", seconds, float(np.log((start - end) / entered).sum()))


def mlecens(n):
    if not has_r("MLEcens"):
        return []
    age, cause = two_causes(n)
    done = cause > 0
    sides = [(0, age), (age, 1e6), (cause - 0.25, 0.75), (cause + 0.25, 2.25)]
    boxes = [np.where(done, *pair) for pair in sides]
    call = "computeMLE(x, B = c(0, 1, 1, 1))"
    return [Timing("MLEcens", *time_in_r("MLEcens", boxes, "", call, "fit$llh"))]


def groeneboom(n):
    source = os.environ.get("GROENEBOOM_ICM")
    if not source or not has_r("Rcpp"):
        return []
    setup = 'sourceCpp(Sys.getenv("GROENEBOOM_ICM"))'
    call = "ComputeMLE(as.data.frame(x[order(x[, 1]), ]))"
    loglik = "fit$log_likelihood"
    return [Timing("Groeneboom", *time_in_r("Rcpp", list(two_causes(n)), setup, call, loglik))]


@pytest.mark.parametrize("n", [1000, 100_000])
def test_delayed_entry(race, n):
    job = f"left-truncated windows, {n:,} rows"
    many, one = race("Truncated NPMLE", job, truncated(n), [surpyval_truncated(n)])
    lower, upper, _ = delayed_entry(n)

    def plain(workers):
        return rs.turnbull(lower, upper, workers=workers)

    row = {"job": job, f"{THREADS} threads": ratio(many / best_time(lambda: plain(THREADS)))}
    row["1 thread"] = ratio(one / one_thread_time(plain))
    record("Time with truncation, against the same windows without", row)


@pytest.mark.parametrize("n", [1000, 10_000])
@pytest.mark.parametrize("peer", [mlecens, groeneboom])
def test_competing_events(race, peer, n):
    # Groeneboom's program reports a log-likelihood some 1e-7 above the certified maximum, so the
    # race's own comparison, to rounding, does not apply.
    job, peers = f"two causes, status data, {n:,} rows", peer(n)
    race("Competing events", job, competing(n), peers, same_model=False)
    assert competing(n)(1).loglik >= peers[0].loglik - 1e-5


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("fit", [truncated, competing])
def test_a_million_rows(fit):
    small, large = (functools.partial(fit(n), THREADS) for n in (10**5, 10**6))
    peak, seconds = peak_bytes(large), best_time(large, 3)
    found = large()
    assert found.converged
    assert {note.code for note in found.notes} <= {"conditional"}
    row = {"job": fit.__name__, f"{THREADS} threads": duration(seconds)}
    row["against 100,000 rows"] = ratio(seconds / best_time(small))
    record("1,000,000 rows", {**row, "peak bytes a row": f"{peak / 10**6:.0f}"})

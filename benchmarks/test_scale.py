"""Memory and time at ten million rows. Linux only: it reads the peak from /proc."""

import functools
import re
import sys
from pathlib import Path

import pytest
import workloads
from conftest import THREADS, best_time, duration, ratio, record
from test_nonparametric import recall_npmle, turnbull
from test_parametric import on_intervals, with_recall

import recallsurv as rs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

JOBS = {
    "Turnbull: visits": ("visits", turnbull),
    "Turnbull: recall": ("recall", turnbull),
    "recall NPMLE": ("recall", recall_npmle),
    "Weibull on intervals": ("recall", on_intervals),
    "Weibull with logistic recall": ("recall", with_recall),
}


@functools.lru_cache(maxsize=2)
def workload(name, n):
    return getattr(workloads, name)(n)


def status(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def peak_bytes(call):
    """Resident memory at its peak during the call, above what it was before."""
    import ctypes

    ctypes.CDLL(None).malloc_trim(0)  # or the call could reuse freed memory unseen
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    call()
    return status("VmHWM") - before


@pytest.mark.parametrize("job", JOBS)
def test_ten_million_rows(job):
    name, fit = JOBS[job]
    small, large = (functools.partial(fit(workload(name, n)), THREADS) for n in (10**6, 10**7))
    peak, seconds = peak_bytes(large), best_time(large, 2)
    row = {"job": job, f"{THREADS} threads": duration(seconds)}
    row["against 1,000,000 rows"] = ratio(seconds / best_time(small, 3))
    record("10,000,000 rows", {**row, "peak bytes a row": f"{peak / 10**7:.0f}"})


@pytest.mark.parametrize("fit", [on_intervals, with_recall])
def test_memory_of_a_regression(fit):
    data, covariates = workloads.regression(10**6)
    peak = peak_bytes(functools.partial(fit(data, ".", covariates=covariates), THREADS))
    job = f"regression {fit.__name__.replace('_', ' ')}, 1,000,000 rows"
    record(
        "Memory",
        {"job": job, "peak": f"{peak / 10**6:.0f} bytes a row, of which the covariates take 80"},
    )


@pytest.mark.parametrize("resamples", [20, 200])
def test_memory_of_a_bootstrap(resamples):
    fit = recall_npmle(workloads.recall(50_000))(THREADS)
    peak = peak_bytes(lambda: rs.bootstrap(fit, resamples, rng=0, progress=False))
    job = f"bootstrap of the recall NPMLE, 50,000 rows, {resamples} resamples"
    record("Memory", {"job": job, "peak": f"{peak / 10**6:.0f} MB"})

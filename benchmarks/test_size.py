"""How time and memory grow with the rows. Linux only: it reads the peak from /proc."""

import ctypes
import functools
import os
import re
import sys
from pathlib import Path

import fits
import pytest
import workloads
from tables import duration, ratio, record
from timing import MANY, THREADS, Runner, alternate, succeeded
from workloads import scaled

from recallsurv import _core

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

JOBS = {
    "Turnbull: visits": (workloads.visits, fits.turnbull),
    "Turnbull: recall": (workloads.recall, fits.turnbull),
    "recall NPMLE, 4 knots": (workloads.recall, fits.recall_npmle),
    "Weibull on intervals": (workloads.recall, fits.on_intervals),
    "Weibull with logistic recall": (workloads.recall, fits.with_recall),
    "Weibull with logistic recall, ten covariates": (workloads.regression, fits.with_recall),
    "NPMLE with delayed entry": (workloads.delayed_entry, fits.npmle),
    "competing events": (workloads.two_causes, fits.competing),
    "Cox on windows, five covariates": (workloads.cox_visits, fits.cox_on_windows),
    "Cox with recall, five covariates": (workloads.cox_recall, fits.cox_with_recall),
}


@functools.lru_cache(maxsize=2)
def workload(make, n):
    return make(n)


def status(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def peak_bytes(call):
    """Resident memory at its peak during the call, above what it was before."""
    _core.release_kept_memory()  # or the call could reuse freed memory unseen
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    call()
    return status("VmHWM") - before


def grow(job, few, many):
    make, fit = JOBS[job]
    few, many = scaled(few), scaled(many)
    small, large = (Runner(functools.partial(fit(workload(make, n)), THREADS)) for n in (few, many))
    peak = peak_bytes(large.call)
    alternate([small, large])
    assert succeeded(small.result)
    assert succeeded(large.result)
    row = {"job": job, MANY: duration(large.seconds)}
    row[f"against {few:,} rows"] = ratio(large.seconds / small.seconds)
    record(f"{many:,} rows", {**row, "peak bytes a row": f"{peak / many:.0f}"})


@pytest.mark.parametrize("job", JOBS)
def test_two_million_rows(job):
    grow(job, 200_000, 2_000_000)


@pytest.mark.skipif(not os.environ.get("BENCH_HUGE"), reason="BENCH_HUGE is not set")
def test_a_hundred_million_rows():
    grow("Turnbull: visits", 1_000_000, 100_000_000)

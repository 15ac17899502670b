"""The serial part of each large fit, and the speed-up that it allows on more cores than we have.

The kernels run their tasks one at a time and time each. The estimate gives every task to the first
free core, so it counts serial work and tasks that are too few or too uneven. It does not count
memory bandwidth or the cost of waking threads.
"""

import time

import fits
import pytest
import workloads
from tables import duration, record
from test_size import JOBS, workload
from timing import MANY, Job, run
from workloads import scaled

from recallsurv import _core

CORES = 16
LARGE = {
    **JOBS,
    "national: recall NPMLE": (workloads.national, lambda data: fits.recall_npmle(data, None)),
}


def cpu_seconds(call, workers):
    start = time.process_time()
    call(workers)
    return time.process_time() - start


def simulated(call, cores):
    """The seconds that the call would take on so many cores, and its serial fraction."""
    _core.take_counters()
    _core.simulate_workers(True)
    try:
        seconds = cpu_seconds(call, cores)
    finally:
        _core.simulate_workers(False)
    counts = _core.take_counters()
    serial = seconds - counts["task_nanoseconds"] / 1e9
    return serial + counts["makespan_nanoseconds"] / 1e9, serial / seconds


@pytest.mark.parametrize("job", LARGE)
def test_serial_fraction(job):
    make, fit = LARGE[job]
    rows = scaled(400_000)
    call = fit(workload(make, rows))
    runs = [(cpu_seconds(call, 1), simulated(call, CORES)) for _ in range(3)]
    one, (many, serial) = (min(times) for times in zip(*runs, strict=True))
    timed = Job("", job, call)
    run([timed])
    gain = f"{timed.one.seconds / timed.many.seconds:.2f}x"
    row = {"job": job, "1 thread": duration(one), f"{MANY}, measured": gain}
    row["serial"] = f"{serial:.0%}"
    record(f"{rows:,} rows on {CORES} cores", {**row, "estimated speed-up": f"{one / many:.1f}x"})

"""Our own times under pytest-benchmark, on one thread, to show a regression between commits.

pytest benchmarks/test_own_times.py --benchmark-autosave
pytest benchmarks/test_own_times.py --benchmark-compare --benchmark-compare-fail=median:15%
"""

import fits
import pytest
import workloads
from timing import succeeded
from workloads import scaled


def resampled(fit):
    return lambda data: fits.bootstrap(fit(data), 200)


CASES = {
    "turnbull-small": (workloads.visits, 300, fits.turnbull),
    "turnbull": (workloads.visits, 100_000, fits.turnbull),
    "npmle": (workloads.recall, 100_000, fits.recall_npmle),
    "npmle-national": (workloads.national, 100_000, lambda data: fits.recall_npmle(data, None)),
    "npmle-entry": (workloads.delayed_entry, 100_000, fits.npmle),
    "npmle-bootstrap": (workloads.recall, 2195, resampled(fits.recall_npmle)),
    "weibull-small": (workloads.recall, 300, fits.with_recall),
    "weibull-intervals": (workloads.recall, 100_000, fits.on_intervals),
    "weibull-recall": (workloads.recall, 100_000, fits.with_recall),
    "weibull-regression": (workloads.regression, 100_000, fits.with_recall),
    "weibull-bootstrap": (workloads.recall, 2195, resampled(fits.with_recall)),
    "recommended": (workloads.national, 100_000, fits.recommended),
    "checks": (workloads.national, 100_000, lambda data: fits.checks_alone(fits.recommended(data))),
    "cox": (workloads.cox_visits, 100_000, fits.cox_on_windows),
    "cox-recall": (workloads.cox_recall, 10_000, fits.cox_with_recall),
    "competing": (workloads.two_causes, 100_000, fits.competing),
}


@pytest.mark.parametrize("case", CASES)
def test_time(case, benchmark):
    make, rows, fit = CASES[case]
    assert succeeded(benchmark(fit(make(scaled(rows))), 1))

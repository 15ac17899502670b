"""What the NPMLE's likelihood-ratio limits cost, in fits of the same data."""

import numpy as np
import pytest
import workloads
from conftest import duration, one_thread_time, ratio, record

import recallsurv as rs

AGES = np.linspace(9, 14, 20)


@pytest.mark.parametrize(
    ("name", "n"),
    [("status_only", 10_000), ("status_only", 1_000_000)]
    + [(name, 10_000) for name in ("visits", "recall", "heavy_ties")],
)
def test_cost_of_limits(name, n):
    rows = getattr(workloads, name)(n)
    data = rs.Intervals(rows.lower, rows.upper) if rows.age is None else rows.survey()
    fit = rs.fit_npmle(data)
    once = one_thread_time(lambda workers: rs.fit_npmle(data, workers=workers))
    curve = one_thread_time(lambda workers: fit.cdf_ci(AGES, workers=workers), 3)
    median = one_thread_time(lambda workers: fit.quantile_ci(0.5, workers=workers), 3)
    row = {
        "job, 1 thread": f"{name.replace('_', ' ')}, {n:,} rows",
        "fit": duration(once),
        "cdf at 20 ages": f"{duration(curve)} ({ratio(curve / once)})",
        "median": f"{duration(median)} ({ratio(median / once)})",
    }
    record("Likelihood-ratio limits, against one fit", row)

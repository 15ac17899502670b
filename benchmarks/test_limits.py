"""What the NPMLE's likelihood-ratio limits cost, in fits of the same data."""

import numpy as np
import pytest
import workloads
from tables import duration, ratio, record
from timing import OneCore, alternate
from workloads import scaled

import recallsurv as rs

AGES = np.linspace(9, 14, 20)


@pytest.mark.parametrize("name", ["status_only", "visits", "recall", "heavy_ties"])
def test_cost_of_limits(name):
    rows = getattr(workloads, name)(scaled(10_000))
    data = rows.intervals() if rows.age is None else rows.survey()
    fit = rs.fit_npmle(data)
    once = OneCore(lambda: rs.fit_npmle(data, workers=1))
    limits = [
        OneCore(lambda: fit.cdf_ci(AGES, workers=1), "cdf at 20 ages"),
        OneCore(lambda: fit.quantile_ci(0.5, workers=1), "median"),
    ]
    alternate([once, *limits])
    row = {"job, 1 thread": f"{name.replace('_', ' ')}, {len(data):,} rows"}
    row["fit"] = duration(once.seconds)
    for limit in limits:
        row[limit.name] = f"{duration(limit.seconds)} ({ratio(limit.seconds / once.seconds)})"
    record("Likelihood-ratio limits, against one fit", row)

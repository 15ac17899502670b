"""The NPMLE. All our fits of one workload share the peers' Turnbull fit of it."""

import fits
import peers
import pytest
import workloads
from tables import record
from timing import MANY, Job, race
from workloads import scaled

RECALL = "Recall NPMLE, against the peers' Turnbull fit"
HARD = "Hard workloads, against the peers' Turnbull fit"


def workload(name, n, days=False):
    data = getattr(workloads, name)(scaled(n))
    about = f"{name.replace('_', ' ')}, {len(data.lower):,} rows"
    return (data.in_days(), f"{about}, in days") if days else (data, about)


def recall_job(table, data, about, pieces):
    name = f"recall NPMLE, {pieces or 'default'} knots: {about}"
    return Job(table, name, fits.recall_npmle(data, pieces), same_model=False)


@pytest.mark.parametrize("days", [False, True], ids=["unrounded", "days"])
@pytest.mark.parametrize("n", [100_000, 1_000_000])
@pytest.mark.parametrize("name", ["visits", "recall"])
def test_large(name, n, days):
    data, about = workload(name, n, days)
    jobs = [Job("Turnbull", f"Turnbull: {about}", fits.turnbull(data))]
    if name == "recall":
        jobs += [recall_job(RECALL, data, about, pieces) for pieces in (4, None)]
        if n == 100_000 and not days:
            jobs.append(recall_job(HARD, data, about, 32))
    race(jobs, peers.turnbull(data))
    for job in jobs if n == 1_000_000 else ():
        gain = f"{job.one.seconds / job.many.seconds:.2f}x"
        record("One NPMLE on more threads", {"job": job.name, f"{MANY} against 1": gain})


@pytest.mark.parametrize("name", ["visits", "recall"])
def test_small(name):
    data, about = workload(name, 300)
    race([Job("Turnbull", f"Turnbull: {about}", fits.turnbull(data))], peers.turnbull(data))


@pytest.mark.parametrize(
    ("name", "pieces"),
    {
        "heavy_ties": [4, None, 32],
        "status_only": [],
        "no_exact": [4, None, 32],
        "wide_windows": [],
        "uneven_weights": [4],
    }.items(),
)
def test_hard(name, pieces):
    data, about = workload(name, 100_000)
    jobs = [Job(HARD, f"Turnbull: {about}", fits.turnbull(data))]
    jobs += [recall_job(HARD, data, about, count) for count in pieces]
    race(jobs, peers.turnbull(data))

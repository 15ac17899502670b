"""1,000 resamples. Our time includes the first fit."""

import fits
import peers
import pytest
import resampling
import workloads
from tables import duration, ratio, record
from timing import THREADS, Job, race, run
from workloads import scaled

RESAMPLES = scaled(1000, least=10)


@pytest.mark.parametrize("days", [False, True], ids=["unrounded", "days"])
@pytest.mark.parametrize("name", ["visits", "recall"])
def test_npmle(name, days):
    data = getattr(workloads, name)(2195)
    data, about = (data.in_days(), f"{name}, in days") if days else (data, name)
    ours = {"Turnbull": fits.turnbull(data)}
    if name == "recall":
        ours["recall NPMLE, 4 knots"] = fits.recall_npmle(data)
    table = f"{RESAMPLES:,} resamples of 2,195 rows, against a loop over the peers' Turnbull fit"
    jobs = [
        Job(table, f"{label}: {about}", fits.bootstrap(fit, RESAMPLES), same_model=False)
        for label, fit in ours.items()
    ]
    race(jobs, peers.turnbull_loops(data, RESAMPLES))


@pytest.mark.parametrize(
    ("name", "about"),
    [
        ("simulated", "Weibull with logistic recall, 2,195 simulated rows"),
        ("nhanes", "logistic family with logistic recall, NHANES with its design"),
        ("dhs", "the README's call, on the DHS practice file with its design"),
    ],
    ids=["simulated", "nhanes", "dhs"],
)
def test_parametric(name, about):
    if name in resampling.FILES and not resampling.FILES[name].exists():
        pytest.skip(f"the real data set {name} is not distributed with the project")
    fit = resampling.JOBS[name]()
    job = Job(f"{RESAMPLES:,} parametric resamples", about, fits.bootstrap(fit, RESAMPLES))
    releases = peers.earlier_release(resampling.__file__, name, str(RESAMPLES))
    run([job], releases)
    row = job.row()
    for release in releases:
        # Each release holds a row's integral to 1e-8.
        assert fit(THREADS).loglik >= release.result - 1e-8 * abs(release.result)
        row[f"earlier release, {THREADS} threads"] = duration(release.seconds)
        row["ratio"] = ratio(release.seconds / job.many.seconds)
    record(job.table, row)

"""Twenty imputations of every row, each with fresh parameters. The fits are not timed."""

import numpy as np
import peers
import pytest
import workloads
from tables import duration, ratio, record
from timing import Job, alternate
from workloads import scaled

import recallsurv as rs

TABLE, IMPUTATIONS = "Imputation", 20


def timed(name, fit, others=()):
    def impute(workers):
        return fit.impute(IMPUTATIONS, rng=0, not_yet="draw", workers=workers)

    job = Job(TABLE, f"{name}, {len(fit.data):,} rows", impute)
    alternate([job.many, job.one], others)
    assert np.array_equal(job.many.result, job.one.result)
    assert not np.isnan(job.one.result).any()
    return job


def test_weibull_regression():
    data = workloads.cox_visits(scaled(10_000))
    columns = [data.lower, data.upper, *data.covariates.T]
    model = "cbind(V1, V2) ~ " + " + ".join(f"V{j + 1}" for j in range(2, len(columns)))
    setup = f'model <- ic_par({model}, data = as.data.frame(x), model = "ph", dist = "weibull")'
    others = peers.in_r("icenReg", columns, setup, f"imputeCens(model, samples = {IMPUTATIONS})")
    if not others:
        pytest.skip("the peer is not installed")
    job = timed("Weibull regression", rs.fit_parametric(data.intervals(), formula="."), others)
    seconds = others[0].seconds
    against = {
        "peers": f"icenReg {duration(seconds)}",
        "ratio": ratio(seconds / job.many.seconds),
        "ratio, 1 thread": ratio(seconds / job.one.seconds),
    }
    record(TABLE, {**job.row(), **against})


@pytest.mark.parametrize(
    ("name", "fit"), [("Weibull", rs.fit_parametric), ("NPMLE, with its refits", rs.fit_npmle)]
)
def test_recall(name, fit):
    """No peer has a model of recall."""
    job = timed(f"recall, {name}", fit(workloads.recall(scaled(10_000)).survey()))
    record(f"{TABLE} under recall", job.row())

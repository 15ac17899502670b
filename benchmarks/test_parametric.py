"""Parametric fits, with standard errors. The peers have no model of recall."""

import fits
import numpy as np
import peers
import pytest
import workloads
from tables import record
from timing import THREADS, Job, race, run
from workloads import scaled

import recallsurv as rs

# The workload, the arguments of fit_parametric, and SurPyval's name for the family.
FAMILIES = {
    "Weibull with a never share": ("with_never", {"never": True}, "Weibull"),
    "spline, 4 degrees of freedom": ("recall", {"family": rs.Spline(df=4)}, "RoystonParmar"),
    "Gompertz": ("recall", {"family": "gompertz"}, "Gompertz"),
    "gamma": ("recall", {"family": "gamma"}, "Gamma"),
    "generalized gamma": ("recall", {"family": "gengamma"}, "GeneralizedGamma"),
}
WITHOUT_PEER = {
    "Coale-McNeil": ("right_skewed", {"family": "coale_mcneil"}),
    "Weibull with delayed entry": ("late_entrants", {}),
}
ROWS = scaled(100_000)


@pytest.mark.parametrize(
    ("name", "n"), [("recall", 100_000), ("recall", 1_000_000), ("regression", 100_000)]
)
def test_weibull(name, n):
    data = getattr(workloads, name)(scaled(n))
    table = "Weibull, against the peers' fit on intervals"
    about = f"{scaled(n):,} rows" + ", ten covariates" * (name == "regression")
    jobs = [
        Job(table, f"on intervals, {about}", fits.on_intervals(data)),
        Job(table, f"with logistic recall, {about}", fits.with_recall(data), same_model=False),
    ]
    # SciPy has no regression, and takes half a minute at a million rows.
    scipy = peers.scipy_weibull(data) if (name, n) == ("recall", 100_000) else []
    race(jobs, peers.survreg_weibull(data) + scipy)


@pytest.mark.parametrize("family", FAMILIES)
def test_families_on_intervals(family):
    name, options, theirs = FAMILIES[family]
    data = getattr(workloads, name)(ROWS)
    fit = fits.on_intervals(data, **options)
    more = {"lfp": True} if "never" in options else {}
    if spline := fit(THREADS).spline:
        more["knots"] = np.log(spline.knots)
    job = Job(f"Other families on intervals, {ROWS:,} rows", family, fit)
    race([job], peers.surpyval_family(data, theirs, **more))


def test_families_with_recall():
    table = f"Other families with logistic recall, {ROWS:,} rows"
    jobs = [
        Job(table, family, fits.with_recall(getattr(workloads, name)(ROWS), **options))
        for family, (name, options, *_) in (FAMILIES | WITHOUT_PEER).items()
    ]
    run(jobs)
    for job in jobs:
        record(table, job.row())

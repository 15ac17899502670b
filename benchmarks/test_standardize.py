"""Standardised curves with limits, from a Weibull regression that is already fitted."""

from dataclasses import replace

import numpy as np
import surpyval
import workloads
from tables import duration, ratio, record
from timing import Job, Runner, alternate
from workloads import scaled

import recallsurv as rs

AGES, LEVELS = np.linspace(1, 8, 20), [0, 1]


def test_standardize():
    """Of five covariates, the first is the group. Both sets of limits count the sampling of the
    other four."""
    data = workloads.cox_visits(scaled(10_000))
    x = np.column_stack([data.covariates[:, 0] > 0, data.covariates[:, 1:]])
    fit = rs.fit_parametric(replace(data, covariates=x).intervals(), "weibull", formula=".")
    left, right = data.lower == 0, data.upper == np.inf
    ends = [np.where(left, data.upper, data.lower), np.where(right, data.lower, data.upper)]
    model = surpyval.WeibullAFT.fit(
        np.column_stack(ends), x, c=np.select([left, right], [-1, 1], 2)
    )

    def ours(workers):
        curves = fit.standardize({"x0": LEVELS}, workers=workers)
        cdf, limits = curves.cdf(AGES), curves.cdf_ci(AGES)
        return [[cdf[level], *limits[level]] for level in LEVELS]

    def theirs():
        curves = surpyval.direct_adjustment(model, group=0, levels=LEVELS)
        return [[curves.ff(AGES, k), *curves.cb(AGES, k, on="ff").T] for k in LEVELS]

    name = f"two groups with limits at {len(AGES)} ages, {len(x):,} rows"
    job, peer = Job("Standardised curves", name, ours), Runner(theirs)
    alternate([job.many, job.one], [peer])
    found, expected = np.array(job.many.result), np.array(peer.result)
    np.testing.assert_allclose(found[:, 0], expected[:, 0], atol=1e-4)
    np.testing.assert_allclose(found[:, 1:], expected[:, 1:], atol=0.2 / len(x) ** 0.5)
    ratios = {
        "ratio": ratio(peer.seconds / job.many.seconds),
        "ratio, 1 thread": ratio(peer.seconds / job.one.seconds),
    }
    record(job.table, {**job.row(), "peers": f"SurPyval {duration(peer.seconds)}", **ratios})

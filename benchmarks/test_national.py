"""The calls that users make, with their defaults, on a simulated national survey with a design."""

import fits
import peers
import pytest
import workloads
from timing import Job, race
from workloads import scaled

SIZES = pytest.mark.parametrize("n", [10_000, 100_000, 1_000_000])


def jobs(n, calls):
    table = f"A national survey of {scaled(n):,} rows"
    return [Job(table, name, call, same_model=False) for name, call in calls.items()]


@SIZES
def test_curves(n):
    data = workloads.national(scaled(n))
    calls = {
        "the README's call": fits.recommended(data),
        "the same, with `checks()`": fits.checked(fits.recommended(data)),
        "spline, recall by age and by elapsed time": fits.by_age(data),
        "Weibull with recall": fits.with_recall(data, formula=None),
        "`checks()` alone, of the NPMLE": fits.checks_alone(fits.recall_npmle(data, None)),
        "`checks()` alone, of a Cox fit": fits.checks_alone(fits.cox_with_recall(data, None)),
    }
    race(jobs(n, calls), peers.survreg_weibull(data, covariates=False))


@SIZES
def test_regressions(n):
    data = workloads.national(scaled(n))
    calls = {
        f"{family} regression with recall": fits.with_recall(data, family=family)
        for family in ("lognormal", "spline")
    }
    race(jobs(n, calls), peers.survreg_weibull(data))


@SIZES
def test_npmle(n):
    data = workloads.national(scaled(n))
    calls = {"recall NPMLE, default knots": fits.recall_npmle(data, None)}
    race(jobs(n, calls), peers.turnbull(data))

"""Cox regression on five covariates. Our times include the errors, and icenReg's do not."""

import functools
import sys

import numpy as np
import pytest
import workloads
from conftest import THREADS, best_time, duration, ratio, record
from peers import Timing, has_r, time_in_r
from test_scale import peak_bytes

import recallsurv as rs

TITLE = "Cox regression"
BETA = np.linspace(-0.5, 0.5, 5)
IC_SP = "ic_sp(cbind(V1, V2) ~ V3 + V4 + V5 + V6 + V7, data = d, B = c(0, 1), bs_samples = {})"


@functools.lru_cache(maxsize=2)
def visits(n):
    """A Weibull event of shape 2, with visits at uniform(0, 6) and uniform(0, 4) later."""
    rng = np.random.default_rng(1)
    x, first = rng.normal(size=(n, 5)), rng.uniform(0, 6, n)
    event = 4 * np.sqrt(rng.exponential(size=n) / np.exp(x @ BETA))
    return workloads.inspected(event, first, first + rng.uniform(0, 4, n)), x


@functools.lru_cache(maxsize=2)
def recall(n):
    """The recall workload, with proportional hazards."""
    x = np.random.default_rng([1, 0]).normal(size=(n, 5))
    stretch = np.exp(-x @ BETA / 10)
    survey = rs.simulate(
        n, lambda n, rng: workloads.events(n, rng) * stretch, workloads.CASE_II, ages=(8, 21), rng=1
    )
    return workloads.from_survey(survey), x


def on_windows(data, x):
    return lambda workers: rs.fit_semiparametric(
        rs.Intervals(data.lower, data.upper, covariates=x), ".", workers=workers
    )


def with_recall(data, x):
    return lambda workers: rs.fit_semiparametric(
        data.survey(covariates=x), ".", rs.PiecewiseRecall(workloads.KNOTS), workers=workers
    )


def ic_sp(data, x, resamples=0):
    if not has_r("icenReg"):
        return []
    columns, setup = [data.lower, data.upper, *x.T], "d <- as.data.frame(x); set.seed(0)"
    seconds, loglik = time_in_r("icenReg", columns, setup, IC_SP.format(resamples), "fit$llk")
    return [Timing("icenReg", seconds, None if resamples else loglik)]


@pytest.mark.parametrize("n", [10_000, 100_000])
def test_windows(race, n):
    race(TITLE, f"windows, {n:,} rows", on_windows(*visits(n)), ic_sp(*visits(n)))


@pytest.mark.parametrize("n", [1_000, 3_000])
def test_recall(race, n):
    """With exact times the peer takes minutes at 10,000 rows."""
    job = f"recall, {n:,} rows; the peer fits them as windows"
    race(TITLE, job, with_recall(*recall(n)), ic_sp(*recall(n)), same_model=False)


@pytest.mark.parametrize("resamples", [20, 1000])
def test_bootstrap(race, resamples):
    def ours(workers):
        fit = on_windows(*visits(2000))(workers)
        return rs.bootstrap(fit, resamples, rng=0, workers=workers, progress=False)

    job = f"{resamples:,} resamples of 2,000 rows"
    race(TITLE, job, ours, ic_sp(*visits(2000), resamples), rounds=3)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("make", "fit"), [(visits, on_windows), (recall, with_recall)])
def test_a_million_rows(make, fit):
    small, large = (functools.partial(fit(*make(n)), THREADS) for n in (10**5, 10**6))
    peak, seconds = peak_bytes(large), best_time(large, 2)
    row = {"job": fit.__name__.replace("_", " "), f"{THREADS} threads": duration(seconds)}
    row["against 100,000 rows"] = ratio(seconds / best_time(small, 3))
    row["peak bytes a row, of which the design matrix takes 40"] = f"{peak / 10**6:.0f}"
    record(f"{TITLE}, 1,000,000 rows", row)

"""The libraries to measure against. Each is timed from raw arrays to its result."""

from __future__ import annotations

import functools
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from workloads import Workload

_REPEAT_SECONDS = 3  # a peer is run again, up to three times in all, until this much has passed


@dataclass
class Timing:
    """The best time of a peer, and the log-likelihood that it reached."""

    name: str
    seconds: float
    loglik: float | None = None


def best_of(call: Callable[[], object]) -> tuple[float, object]:
    times = []
    while len(times) < 3 and sum(times) < _REPEAT_SECONDS:
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


@functools.cache
def has_r(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def time_in_r(package: str, columns: list[np.ndarray], setup: str, call: str, loglik: str) -> tuple:
    """Times `call` inside R, so that starting R and reading the matrix `x` do not count."""
    with tempfile.TemporaryDirectory() as folder:
        np.array(columns, dtype=float).tofile(Path(folder, "x"))
        script = f"""
            suppressMessages(library({package}))
            x <- matrix(readBin("x", "double", file.size("x") / 8), ncol = {len(columns)})
            {setup}
            times <- c()
            while (length(times) < 3 && sum(times) < {_REPEAT_SECONDS}) {{
              start <- Sys.time()
              fit <- {call}
              times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
            }}
            cat(sprintf("%.17g", c(min(times), {loglik})))
        """
        Path(folder, "run.R").write_text(script)
        done = subprocess.run(
            ["Rscript", "run.R"], cwd=folder, capture_output=True, text=True, check=True
        )
    return tuple(map(float, done.stdout.split()))


def loglik_of_steps(data: Workload, cdf: Callable[[np.ndarray], np.ndarray]) -> float:
    start = np.where(data.lower == data.upper, np.nextafter(data.lower, -1), data.lower)
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = np.log(np.where(np.isinf(data.upper), 1, cdf(data.upper)) - cdf(start))
    return float(rows.sum() if data.weights is None else rows @ data.weights)


def surpyval_fit(lower: np.ndarray, upper: np.ndarray, counts: np.ndarray | None = None):
    import surpyval

    return surpyval.Turnbull.fit(xl=lower, xr=upper, n=counts, turnbull_estimator="Kaplan-Meier")


def surpyval_turnbull(data: Workload) -> Timing:
    import surpyval  # noqa: F401  (so that the import is not timed)

    seconds, model = best_of(lambda: surpyval_fit(data.lower, data.upper, data.weights))
    steps = np.append(0, model.F)
    loglik = loglik_of_steps(data, lambda t: steps[np.searchsorted(model.x, t, side="right")])
    return Timing("SurPyval", seconds, loglik)


def lifelines_turnbull(data: Workload) -> Timing:
    from lifelines import KaplanMeierFitter

    seconds, _ = best_of(lambda: KaplanMeierFitter().fit_interval_censoring(data.lower, data.upper))
    return Timing("lifelines", seconds)


def icenreg_turnbull(data: Workload) -> Timing:
    weights = np.ones(len(data.lower)) if data.weights is None else data.weights
    call = f"ic_np(y, B = c(0, 1), weights = {'NULL' if data.weights is None else 'x[, 3]'})"
    columns = [data.lower, data.upper, weights]
    return Timing("icenReg", *time_in_r("icenReg", columns, "y <- x[, 1:2]", call, "fit$llk"))


def turnbull_peers(data: Workload) -> list[Timing]:
    peers = [surpyval_turnbull, *[icenreg_turnbull] * has_r("icenReg")]
    # Lifelines builds a rows x cells matrix and takes minutes beyond a few hundred rows.
    return [peer(data) for peer in peers + [lifelines_turnbull] * (len(data.lower) <= 300)]


def turnbull_loops(data: Workload, resamples: int) -> list[Timing]:
    """A bootstrap written as a loop over each peer, drawing included."""
    n, rng = len(data.lower), np.random.default_rng(0)

    def loop() -> None:
        for _ in range(resamples):
            rows = rng.integers(n, size=n)
            surpyval_fit(data.lower[rows], data.upper[rows])

    timings = [Timing("SurPyval", best_of(loop)[0])]
    if has_r("icenReg"):
        call = f"for (i in 1:{resamples}) ic_np(x[sample.int({n}, replace = TRUE), ], B = c(0, 1))"
        seconds, _ = time_in_r("icenReg", [data.lower, data.upper], "set.seed(0)", call, "0")
        timings.append(Timing("icenReg", seconds))
    return timings


def survreg_weibull(data: Workload, covariates: np.ndarray | None = None) -> list[Timing]:
    if not has_r("survival"):
        return []
    columns = [data.lower, data.upper, *([] if covariates is None else covariates.T)]
    setup = "x[x == 0 | x == Inf] <- NA; l <- x[, 1]; u <- x[, 2]; z <- x[, -(1:2)]"
    call = f'survreg(Surv(l, u, type = "interval2") ~ {1 if covariates is None else "z"})'
    return [Timing("survreg", *time_in_r("survival", columns, setup, call, "fit$loglik[2]"))]


def scipy_weibull(data: Workload) -> Timing:
    from scipy import stats

    lower = np.where(data.lower > 0, data.lower, -np.inf)

    def fit() -> tuple:
        censored = stats.CensoredData.interval_censored(lower, data.upper)
        return stats.weibull_min.fit(censored, floc=0), censored

    seconds, (found, censored) = best_of(fit)
    return Timing("SciPy", seconds, -stats.weibull_min._penalized_nnlf(found, censored))

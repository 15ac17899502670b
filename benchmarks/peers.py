"""The libraries to measure against. Each is timed from raw arrays to its result.

A function here gives a list of runners, without those that are not installed.
"""

from __future__ import annotations

import functools
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import surpyval
from timing import Program, Runner
from workloads import Workload


@functools.cache
def has_r(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def in_r(
    package: str, columns: list, setup: str, call: str, loglik: str = "NaN", name: str = ""
) -> list[Runner]:
    """Times `call` inside R, so that starting R and reading the matrix `x` do not count."""
    if not has_r(package):
        return []
    script = f"""
        suppressMessages(library({package}))
        x <- matrix(readBin("x", "double", file.size("x") / 8), ncol = {len(columns)})
        setwd(tempdir())
        set.seed(0)
        {setup}
        requests <- file("stdin", "r")
        cat("ready\\n")
        while (length(readLines(requests, 1))) {{
          start <- Sys.time()
          fit <- {call}
          seconds <- as.numeric(Sys.time() - start, units = "secs")
          cat(sprintf("%.17g", c(seconds, {loglik})), "\\n")
        }}
    """
    with tempfile.TemporaryDirectory() as folder:
        np.array(columns, dtype=float).tofile(Path(folder, "x"))
        Path(folder, "run.R").write_text(script)
        return [Program(name or package, ["Rscript", "run.R"], cwd=folder)]


def earlier_release(*arguments: str) -> list[Runner]:
    """The Python that BENCH_RELEASE names, running a script that speaks as a `Program` must."""
    python = os.environ.get("BENCH_RELEASE")
    return [Program("earlier release", [python, "-E", *arguments])] if python else []


def loglik_of_steps(data: Workload, cdf: Callable[[np.ndarray], np.ndarray]) -> float:
    start = np.where(data.lower == data.upper, np.nextafter(data.lower, -1), data.lower)
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = np.log(np.where(np.isinf(data.upper), 1, cdf(data.upper)) - cdf(start))
        if data.entry is not None:
            rows -= np.log1p(-cdf(data.entry))
    return float(rows.sum() if data.weights is None else rows @ data.weights)


def weights_of(data: Workload) -> np.ndarray:
    if data.design is not None:
        return data.design["weights"]
    return np.ones(len(data.lower)) if data.weights is None else data.weights


def surpyval_fit(lower: np.ndarray, upper: np.ndarray, **more):
    return surpyval.Turnbull.fit(xl=lower, xr=upper, turnbull_estimator="Kaplan-Meier", **more)


def surpyval_turnbull(data: Workload) -> list[Runner]:
    def loglik(model) -> float:
        steps = np.append(0, model.F)
        return loglik_of_steps(data, lambda t: steps[np.searchsorted(model.x, t, side="right")])

    fit = functools.partial(surpyval_fit, data.lower, data.upper, n=data.weights, tl=data.entry)
    return [Runner(fit, "SurPyval", loglik)]


def lifelines_turnbull(data: Workload) -> list[Runner]:
    from lifelines import KaplanMeierFitter

    # It builds a rows x cells matrix and takes minutes beyond a few hundred rows.
    if len(data.lower) > 300:
        return []
    fit = KaplanMeierFitter().fit_interval_censoring
    return [Runner(lambda: fit(data.lower, data.upper), "lifelines")]


def icenreg_turnbull(data: Workload) -> list[Runner]:
    weights = weights_of(data)
    call = f"ic_np(y, B = c(0, 1), weights = {'NULL' if (weights == 1).all() else 'x[, 3]'})"
    return in_r("icenReg", [data.lower, data.upper, weights], "y <- x[, 1:2]", call, "fit$llk")


def turnbull(data: Workload) -> list[Runner]:
    return surpyval_turnbull(data) + icenreg_turnbull(data) + lifelines_turnbull(data)


def turnbull_loops(data: Workload, resamples: int) -> list[Runner]:
    """A bootstrap written as a loop over each peer, drawing included."""
    n, rng = len(data.lower), np.random.default_rng(0)

    def loop() -> None:
        for _ in range(resamples):
            rows = rng.integers(n, size=n)
            surpyval_fit(data.lower[rows], data.upper[rows])

    call = f"for (i in 1:{resamples}) ic_np(x[sample.int({n}, replace = TRUE), ], B = c(0, 1))"
    return [Runner(loop, "SurPyval"), *in_r("icenReg", [data.lower, data.upper], "", call)]


def survreg_weibull(data: Workload, covariates: bool = True) -> list[Runner]:
    """It takes the weights of a design, but not its clusters."""
    plain = data.covariates is None or not covariates
    columns = [data.lower, data.upper, weights_of(data), *([] if plain else data.covariates.T)]
    setup = "w <- x[, 3]; z <- x[, -(1:3)]; x[x == 0 | x == Inf] <- NA; l <- x[, 1]; u <- x[, 2]"
    weighted = ", weights = w" * (data.design is not None)
    call = f'survreg(Surv(l, u, type = "interval2") ~ {1 if plain else "z"}{weighted})'
    return in_r("survival", columns, setup, call, "fit$loglik[2]", "survreg")


def scipy_weibull(data: Workload) -> list[Runner]:
    from scipy import stats

    lower = np.where(data.lower > 0, data.lower, -np.inf)

    def fit() -> tuple:
        censored = stats.CensoredData.interval_censored(lower, data.upper)
        return stats.weibull_min.fit(censored, floc=0), censored

    return [Runner(fit, "SciPy", lambda found: -stats.weibull_min._penalized_nnlf(*found))]


def surpyval_family(data: Workload, family: str, **options) -> list[Runner]:
    """Its codes are 0 for exact, -1 and 1 for left and right censored, and 2 for between."""
    lower, upper = data.lower, data.upper

    def fit():
        code = np.select([lower == upper, np.isinf(upper), lower == 0], [0, 1, -1], 2)
        ends = np.where(code == -1, upper, lower), np.where(code == 1, lower, upper)
        return getattr(surpyval, family).fit(x=np.column_stack(ends), c=code, **options)

    return [Runner(fit, "SurPyval", lambda model: -model.neg_ll())]


def icenreg_cox(data: Workload, resamples: int = 0) -> list[Runner]:
    columns = [data.lower, data.upper, *data.covariates.T]
    model = "cbind(V1, V2) ~ " + " + ".join(f"V{j + 1}" for j in range(2, len(columns)))
    call = f"ic_sp({model}, data = d, B = c(0, 1), bs_samples = {resamples})"
    return in_r("icenReg", columns, "d <- as.data.frame(x)", call, "fit$llk")


def mlecens(age: np.ndarray, cause: np.ndarray) -> list[Runner]:
    sides = [(0, age), (age, 1e6), (cause - 0.25, 0.75), (cause + 0.25, 2.25)]
    boxes = [np.where(cause > 0, *pair) for pair in sides]
    return in_r("MLEcens", boxes, "", "computeMLE(x, B = c(0, 1, 1, 1))", "fit$llh")


def groeneboom(age: np.ndarray, cause: np.ndarray) -> list[Runner]:
    if not os.environ.get("GROENEBOOM_ICM"):
        return []
    setup = 'sourceCpp(Sys.getenv("GROENEBOOM_ICM"))'
    call = "ComputeMLE(as.data.frame(x[order(x[, 1]), ]))"
    return in_r("Rcpp", [age, cause], setup, call, "fit$log_likelihood", "Groeneboom")

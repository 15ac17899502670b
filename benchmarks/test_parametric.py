import functools
import os
import subprocess
import sys

import numpy as np
import pytest
import workloads
from conftest import best_time, duration, one_thread_time, ratio, record
from peers import scipy_weibull, survreg_weibull

import recallsurv as rs
from recallsurv import _core

SIZES = [100_000, 1_000_000]
recall = functools.cache(workloads.recall)


@functools.cache
def peers(name, n):
    return survreg_weibull(recall(n)) if name == "survreg" else [scipy_weibull(recall(n))]


def on_intervals(data, formula=None, **extras):
    return lambda workers: rs.fit_parametric(
        rs.Intervals(data.lower, data.upper, **extras), formula=formula, workers=workers
    )


def with_recall(data, formula=None, **extras):
    return lambda workers: rs.fit_parametric(
        data.survey(**extras), formula=formula, workers=workers
    )


MODELS = {"on intervals": on_intervals, "with logistic recall": with_recall}


@pytest.mark.parametrize("peer", ["survreg", "scipy"])
@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("model", MODELS)
def test_weibull(race, model, n, peer):
    title = "Weibull with standard errors, against the peers' fit on intervals"
    race(
        title,
        f"{model}, {n:,} rows",
        MODELS[model](recall(n)),
        peers(peer, n),
        model == "on intervals",
    )


@functools.cache
def regression():
    data, covariates = workloads.regression(1_000_000)
    return data, covariates, survreg_weibull(data, covariates)


@pytest.mark.parametrize("model", MODELS)
def test_regression(race, model):
    data, covariates, timings = regression()
    ours = MODELS[model](data, " + ".join(f"x{j}" for j in range(10)), covariates=covariates)
    title = "Weibull regression on ten covariates, against survreg on intervals"
    race(title, f"{model}, 1,000,000 rows", ours, timings, model == "on intervals", rounds=3)


def test_instruction_sets():
    # The instruction set is chosen once a process.
    script = (
        "import conftest, test_parametric as t; fit = t.with_recall(t.recall(100_000));"
        "print(conftest.one_thread_time(fit))"
    )
    seconds = {}
    for isa in _core.available_isas():
        options = {"cwd": os.path.dirname(__file__), "env": {**os.environ, "RECALLSURV_SIMD": isa}}
        seconds[isa] = float(subprocess.check_output([sys.executable, "-c", script], **options))
        row = {"instructions": isa, "time": duration(seconds[isa])}
        title = "Weibull with logistic recall, 100,000 rows, 1 thread"
        record(title, {**row, "against scalar": ratio(seconds["scalar"] / seconds[isa])})


@pytest.mark.parametrize("model", MODELS)
def test_against_the_exponentials(model):
    """The floor is NumPy's exp of as many numbers as three passes over the rows must exponentiate.

    Newton's method needs three from the start that a subsample gives. A window on intervals takes 3
    and a point 1. Under recall a point takes 5, and a window 7 at each quadrature node: at least
    3 nodes for a month, 6 for a year and 40 for a forgotten date, to reach 1e-8.
    """
    data = recall(1_000_000)
    each = {"not_yet": 3, "exact": 1, "month": 3, "year": 3, "none": 3}
    if model != "on intervals":
        each.update(exact=5, month=7 * 3, year=7 * 6, none=7 * 40)
    count = 3 * sum(int((data.label == label).sum()) * k for label, k in each.items())
    x, out = np.linspace(-5, 5, 2048), np.empty(2048)
    floor = best_time(lambda: [np.exp(x, out) for _ in range(1000)]) * count / 2048_000
    ours = one_thread_time(MODELS[model](data), 3)
    row = {"job, 1 thread": f"Weibull {model}, 1,000,000 rows", "fit": duration(ours)}
    floor_text = f"{count / 1e6:.0f} million exponentials, {duration(floor)}"
    record("Floors", {**row, "floor": floor_text, "fit / floor": ratio(ours / floor)})

"""What surrounds the kernels: the Python layer, reading a file, and a cluster."""

import time

import numpy as np
import pandas as pd
import pytest
import workloads
from conftest import THREADS, best_time, duration, record
from test_nonparametric import recall_npmle, turnbull
from test_parametric import on_intervals, with_recall

import recallsurv as rs
from recallsurv import _core

FITS = {
    "Turnbull": turnbull,
    "recall NPMLE": recall_npmle,
    "Weibull on intervals": on_intervals,
    "Weibull with logistic recall": with_recall,
}


@pytest.mark.parametrize("job", FITS)
def test_the_python_layer_at_300_rows(job, monkeypatch):
    fit = FITS[job](workloads.recall(300))
    inside = []

    def timed(owner, name):
        function = getattr(owner, name)

        def call(*arguments):
            start = time.perf_counter()
            result = function(*arguments)
            inside.append(time.perf_counter() - start)
            return result

        monkeypatch.setattr(owner, name, call)

    for name in ("fit_npmle", "answer_windows", "open_windows", "factorize"):
        timed(_core, name)
    timed(_core.Model, "fit")
    runs = []
    for _ in range(2000):
        inside.clear()
        whole = best_time(lambda: fit(1), 1)
        runs.append((sum(inside), whole - sum(inside)))
    kernels, python = np.median(runs, axis=0)
    record("300 rows", {"job": job, "kernels": duration(kernels), "Python": duration(python)})


def test_reading_a_million_rows(tmp_path):
    data, file = workloads.recall(10**6), tmp_path / "survey.csv"
    survey = data.survey()
    columns = {name: getattr(survey, name) for name in ("age", "recall", "lower", "upper")}
    pd.DataFrame(columns).to_csv(file, index=False)
    names = {name: name for name in columns}
    whole = best_time(lambda: rs.fit_parametric(rs.read_survey(file, **names)), 3)
    read, fit = (
        best_time(lambda: pd.read_csv(file), 3),
        best_time(lambda: rs.fit_parametric(survey), 3),
    )
    row = {
        "read_survey and fit": duration(whole),
        "pandas.read_csv": duration(read),
        "fit": duration(fit),
    }
    record("A CSV file of 1,000,000 rows", row)


@pytest.mark.parametrize(("n", "resamples"), [(300, 8), (2195, 1000), (100_000, 8), (100_000, 100)])
def test_a_dask_cluster(n, resamples):
    distributed = pytest.importorskip("distributed")
    fit = recall_npmle(workloads.recall(n))(THREADS)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=THREADS, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        rs.bootstrap(fit, 8, executor=client)  # the workers import the package
        local, remote = (
            best_time(
                lambda e=executor: rs.bootstrap(fit, resamples, rng=0, executor=e, progress=False),
                2,
            )
            for executor in (None, client)
        )
    row = {"job": f"{resamples:,} resamples of {n:,} rows", f"{THREADS} threads": duration(local)}
    record("A Dask cluster on the same cores", {**row, f"{THREADS} workers": duration(remote)})

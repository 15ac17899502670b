"""What surrounds the fits: the import, reading a file, and a cluster."""

import functools
import subprocess
import sys

import fits
import pandas as pd
import pytest
import workloads
from tables import duration, record
from timing import MANY, THREADS, Runner, alternate
from workloads import scaled

import recallsurv as rs

TABLE = "Before the fit"


class Import(Runner):
    """The statement that is its name, in a new Python that has loaded NumPy."""

    def once(self):
        clock = "time.perf_counter()"
        script = f"import time, numpy; start = {clock}; {self.name}; print({clock} - start)"
        return float(subprocess.check_output([sys.executable, "-c", script]))


def test_import():
    """The second shows any cost that the import only puts off."""
    first_fit = "import recallsurv; recallsurv.turnbull([0, 1], [2, 3])"
    runners = [Import(None, "import recallsurv"), Import(None, first_fit)]
    alternate(runners)
    jobs = ["`import recallsurv`, beyond NumPy's", "the same, and a first Turnbull fit"]
    for job, runner in zip(jobs, runners, strict=True):
        record(TABLE, {"job": job, "time": duration(runner.seconds)})


def test_reading_a_file(tmp_path):
    survey, file = workloads.recall(scaled(1_000_000)).survey(), tmp_path / "survey.csv"
    names = {name: name for name in ("age", "recall", "lower", "upper")}
    pd.DataFrame({name: getattr(survey, name) for name in names}).to_csv(file, index=False)
    runners = [
        Runner(
            lambda: rs.read_survey(file, **names), f"`read_survey`, {len(survey):,} rows of CSV"
        ),
        Runner(lambda: pd.read_csv(file), "`pandas.read_csv` of the same file"),
    ]
    alternate(runners)
    for runner in runners:
        record(TABLE, {"job": runner.name, "time": duration(runner.seconds)})


def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=THREADS, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        for n, resamples in [(300, 8), (scaled(100_000), 8), (scaled(100_000), 100)]:
            fit = fits.recall_npmle(workloads.recall(n))(THREADS)
            resample = functools.partial(rs.bootstrap, fit, resamples, rng=0, progress=False)
            rs.bootstrap(fit, 8, executor=client)  # the workers import the package
            local, remote = Runner(resample), Runner(functools.partial(resample, executor=client))
            alternate([local, remote])
            row = {"job": f"{resamples} resamples of {n:,} rows", MANY: duration(local.seconds)}
            row[f"{THREADS} workers"] = duration(remote.seconds)
            record("The recall NPMLE's bootstrap on a Dask cluster of the same cores", row)

"""The bootstrap on executors, a real Dask cluster on loopback among them."""

import multiprocessing
import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats
import surveys
from distributed import Client, LocalCluster

import recallsurv as rs
from recallsurv import _core
from recallsurv._base import cpus
from recallsurv._base.arguments import count_workers

DATA = surveys.rebuilt(
    surveys.survey(1500),
    design=rs.Design(np.linspace(1, 3, 1500), psu=np.arange(1500) % 40),
    covariates={"g": np.array(["a", "b", "c"])[np.arange(1500) % 3], "x": np.arange(1500.0)},
)
FITS = {"npmle": rs.fit_npmle(DATA), "regression": rs.fit_parametric(DATA, formula="g + center(x)")}

# Dask leaves sockets and coroutines for the garbage collector when a worker is killed.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def bits(result):
    return result.cdf.tobytes(), [values.tobytes() for values in result.params.values()]


def local_bits(kind, n_resamples):
    return bits(rs.bootstrap(FITS[kind], n_resamples, rng=3))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, silence_logs=50, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("kind", FITS)
def test_standard_executors_give_the_local_bits(kind):
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, spawn)):
        with executor:
            assert bits(rs.bootstrap(FITS[kind], 37, rng=3, executor=executor)) == local_bits(
                kind, 37
            )


@pytest.mark.parametrize("kind", FITS)
def test_dask_gives_the_local_bits(client, kind):
    for executor in (client.get_executor(), client):
        assert bits(rs.bootstrap(FITS[kind], 37, rng=3, executor=executor)) == local_bits(kind, 37)


def test_dask_is_sent_the_data_once(client, monkeypatch):
    sizes, submit = [], client.submit

    def measuring(function, *arguments, **options):
        sizes.append(len(pickle.dumps((function, arguments))))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", measuring)
    rs.bootstrap(FITS["npmle"], 200, rng=3, executor=client.get_executor())
    assert 2 < len(sizes) < 20
    assert sum(size > 2000 for size in sizes) == 1


def test_a_task_keeps_to_one_thread(client):
    def spy():
        refit, _core.threads_asked = _core.refit_npmle, set()

        def recording(*arguments):
            _core.threads_asked.add(arguments[-2])
            return refit(*arguments)

        _core.refit_npmle = recording

    client.run(spy)
    rs.bootstrap(FITS["npmle"], 40, rng=3, executor=client.get_executor())
    assert set().union(*client.run(lambda: _core.threads_asked).values()) == {1}


@pytest.mark.skipif(not hasattr(scipy.stats, "Normal"), reason="needs SciPy 1.15")
def test_a_study_keeps_the_parameters_of_a_scipy_normal(client):
    recall = rs.PiecewiseRecall([0], {"exact": [0.5], "none": [0.5]})

    def bias(law, **where):
        found = rs.study(50, law, recall, ages=(8, 20), estimators="edf", runs=6, rng=1, **where)
        return found.to_frame().bias.tolist()

    lognormal = scipy.stats.exp(scipy.stats.Normal(mu=2.5, sigma=0.1))
    assert bias(lognormal, executor=client) == bias(lognormal, workers=1)
    normal = scipy.stats.Normal(mu=12.0, sigma=1.0)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert bias(normal, executor=pool) == bias(normal, workers=1)


def test_a_worker_that_dies_loses_nothing(client):
    victim, killed = next(iter(client.run(os.getpid).values())), threading.Event()

    def kill_once(done, total):
        if not killed.is_set() and done < total:
            os.kill(victim, 9)
            killed.set()

    result = rs.bootstrap(
        FITS["npmle"], 800, rng=3, executor=client.get_executor(), progress=kill_once
    )
    assert killed.is_set()
    assert bits(result) == local_bits("npmle", 800)


def test_something_else_is_refused():
    with pytest.raises(TypeError, match="Executor"):
        rs.bootstrap(FITS["npmle"], 5, executor=4)


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "max 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, np.inf),
        ("0::/", {}, np.inf),
        (
            "5:memory:/x\n4:cpu,cpuacct:/docker/1",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            0.5,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_the_quota_of_a_container(membership, files, expected, tmp_path):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpus.quota(str(tmp_path), str(tmp_path / "membership")) == expected


def test_the_default_number_of_workers(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cpus, "quota", lambda: 2.5)
    monkeypatch.setenv("PYTHON_CPU_COUNT", "default")
    assert count_workers(None) == 3
    monkeypatch.setenv("PYTHON_CPU_COUNT", "7")
    assert (count_workers(None), count_workers(2)) == (7, 2)

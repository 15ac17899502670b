"""The bootstrap on executors, a real Dask cluster on loopback among them."""

import multiprocessing
import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import surveys
from distributed import Client, LocalCluster

import recallsurv as rs
from recallsurv import _core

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
        Client(cluster) as client,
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

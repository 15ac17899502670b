"""Numbered, independent pieces of work, divided over an executor."""

from __future__ import annotations

import concurrent.futures
import copyreg
import math
import pickle
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

_T = TypeVar("_T")

# Enough batches to even out the load and to show progress; each costs a round trip.
_BATCHES_PER_WORKER = 4
_ASSUMED_WORKERS = 8


def run_batches(
    job: Callable[[int, int], _T],
    total: int,
    executor: Any,
    report: Callable[[int], object] | None,
) -> list[_T]:
    """The results of job(first, count) over consecutive batches that make up `total`, in order.

    `job` is sent once a batch, or on a Dask cluster once a worker.
    """
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    _mend_scipy_pickles()
    client = _dask_client(executor)
    finished: Callable[[Any], Any]
    if client is None:
        workers = getattr(executor, "_max_workers", _ASSUMED_WORKERS)
        submit, sent, finished = executor.submit, job, concurrent.futures.as_completed
    else:
        workers = sum(client.nthreads().values()) or _ASSUMED_WORKERS
        options = {"pure": False, **getattr(executor, "_kwargs", {})}
        # As a task, not scattered data, so that the scheduler can restore it after any loss.
        # It stays packed on its way, since another process may not pickle it as this one does.
        sent = client.submit(partial(bytes, sys.modules["cloudpickle"].dumps(job)), **options)
        # Without the loop it would look for the default client, and there may be none.
        finished = partial(sys.modules["distributed"].as_completed, loop=client.loop)

        submit = partial(client.submit, **options)
    size = math.ceil(total / (_BATCHES_PER_WORKER * workers))
    counts: dict[Any, int] = {}
    try:
        for first in range(0, total, size):
            count = min(size, total - first)
            counts[submit(_call, sent, first, count)] = count
        results, done = {}, 0
        for future in finished(counts):
            results[future] = future.result()
            done += counts[future]
            if report:
                report(done)
        return [results[future] for future in counts]
    except BaseException:
        for future in counts:
            future.cancel()
        raise


def _mend_scipy_pickles() -> None:
    """`scipy.stats.Normal.__new__` gives a standard normal when it has no arguments, as it has
    in unpickling. Every other process would then draw from the wrong law."""
    normal = getattr(sys.modules.get("scipy.stats"), "Normal", None)
    if normal is not None and normal not in copyreg.dispatch_table:
        copyreg.pickle(normal, _reduce_without_new)


def _reduce_without_new(value: Any) -> Any:
    return object.__new__, (type(value),), vars(value)


def _call(job: Callable[[int, int], _T] | bytes, first: int, count: int) -> _T:
    return (pickle.loads(job) if isinstance(job, bytes) else job)(first, count)


def _dask_client(executor: Any) -> Any:
    """The client behind `client.get_executor()`, or the client itself; else None."""
    distributed = sys.modules.get("distributed")
    client = getattr(executor, "_client", executor)
    return client if distributed is not None and isinstance(client, distributed.Client) else None

"""Worker processes that inherit their job.

A small fit spends most of its time in Python, so threads would queue for the GIL and run slower
than one. A forked process needs nothing pickled (lambdas work), imports nothing again, and does
not rerun a script that has no main guard. Forking is safe on Linux only.
"""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

Task = Callable[[int, int], Any]

# Set in a worker process only.
_job: Task
_stop: Any
_busy = False


def can_fork() -> bool:
    import multiprocessing

    return sys.platform == "linux" and not multiprocessing.current_process().daemon


@contextmanager
def threads(job: Task, workers: int) -> Iterator[tuple[Executor, Task]]:
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(workers)
    try:
        yield pool, job
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def forked(job: Task, workers: int) -> Iterator[tuple[Executor, Task]]:
    """An executor, and the task to submit to it in place of `job`."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    context = multiprocessing.get_context("fork")
    listen, tell = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (job, listen))
    with listen, tell:
        try:
            yield pool, _run_inherited
        except BaseException:
            # Interrupt, not kill: a worker killed while it sends a result hangs the pool.
            tell.send(None)
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()


def _start_worker(job: Task, stop: Any) -> None:
    global _job, _stop
    _job, _stop = job, stop
    signal.signal(signal.SIGINT, _interrupt)
    threading.Thread(target=_watch, args=(threading.get_ident(),), daemon=True).start()


def _interrupt(*_: Any) -> None:
    if _busy:
        raise KeyboardInterrupt


def _watch(main_thread: int) -> None:
    """Pass on the parent's order to stop, and never outlive the parent."""
    import multiprocessing.connection

    parent = multiprocessing.parent_process()
    assert parent is not None
    if _stop in multiprocessing.connection.wait([_stop, parent.sentinel]):
        signal.pthread_kill(main_thread, signal.SIGINT)
        parent.join()
    os._exit(1)


def _run_inherited(first: int, count: int) -> Any:
    global _busy
    try:
        _busy = True
        if _stop.poll():
            raise KeyboardInterrupt
        return _job(first, count)
    finally:
        _busy = False

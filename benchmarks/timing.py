"""Whatever is to be compared is timed in turns, so that a slow minute slows all of it alike."""

from __future__ import annotations

import functools
import math
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import pytest
from tables import duration, ratio, record

from recallsurv._base.arguments import count_workers

THREADS = count_workers(None)
MANY = f"{THREADS} threads"

_TURN_SECONDS = 0.1  # a quick call is repeated for this long, and the turn's time is the median
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 9
_ENOUGH_SECONDS = 3  # rounds beyond the fewest are run until this much has passed
_OUTPACED = 3  # a peer this many times slower than the fastest, and over a second, is timed once


class Runner:
    """Times a call. `loglik` reads the log-likelihood from its result, off the clock."""

    def __init__(self, call: Callable[[], Any], name: str = "", loglik: Callable | None = None):
        self.call, self.name, self.loglik = call, name, loglik
        self.turns: list[float] = []
        self.result: Any = None

    def once(self) -> float:
        self.result = None  # freeing the last result is no part of this call
        start = time.perf_counter()
        self.result = self.call()
        return time.perf_counter() - start

    def take_turn(self) -> None:
        times = []
        while sum(times) < _TURN_SECONDS:
            times.append(self.once())
        self.turns.append(median(times))

    def close(self) -> None:
        pass

    @property
    def seconds(self) -> float:
        return median(self.turns)


class OneCore(Runner):
    """A `Survey` takes no `workers`, so the other cores are hidden."""

    def take_turn(self) -> None:
        if not hasattr(os, "sched_setaffinity"):
            return super().take_turn()
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {min(cores)})
        try:
            return super().take_turn()
        finally:
            os.sched_setaffinity(0, cores)


class Program(Runner):
    """Another process, which times itself and stays alive between turns.

    It prints "ready". Then it answers each line of input with its seconds and log-likelihood, which
    is NaN if there is none to compare.
    """

    def __init__(self, name: str, command: Sequence[str], **options: Any):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, text=True, bufsize=1, **pipes, **options)
        super().__init__(self.process.stdout.readline, name, float)
        assert self.call().strip() == "ready", f"{name} did not start"

    def once(self) -> float:
        self.process.stdin.write("\n")
        while (line := self.call()).startswith("warning"):  # icenReg prints some
            pass
        seconds, self.result = map(float, line.split())
        return seconds

    def close(self) -> None:
        self.process.communicate()


def alternate(ours: Sequence[Runner], peers: Sequence[Runner] = ()) -> None:
    start = time.perf_counter()
    running = [*ours, *peers]
    try:
        for done in range(1, _MOST_ROUNDS + 1):
            for runner in running:
                runner.take_turn()
            if done == 1 and peers:
                slow = max(1, _OUTPACED * min(peer.seconds for peer in peers))
                running = [*ours, *(peer for peer in peers if peer.seconds <= slow)]
            if done >= _FEWEST_ROUNDS and time.perf_counter() - start > _ENOUGH_SECONDS:
                break
    finally:
        for runner in (*ours, *peers):
            runner.close()


def succeeded(result: Any) -> bool:
    return result.n_failed == 0 if hasattr(result, "n_failed") else result.converged


@dataclass
class Job:
    """A row of a table: fit(workers), on all threads and on one."""

    table: str
    name: str
    fit: Callable[[int], Any]
    same_model: bool = True  # as the peers', so that the log-likelihoods can be compared

    def __post_init__(self) -> None:
        self.many = Runner(functools.partial(self.fit, THREADS))
        self.one = OneCore(functools.partial(self.fit, 1))

    def row(self) -> dict[str, str]:
        times = {MANY: duration(self.many.seconds), "1 thread": duration(self.one.seconds)}
        return {"job": self.name, **times}


def run(jobs: Sequence[Job], peers: Sequence[Runner] = ()) -> None:
    alternate([runner for job in jobs for runner in (job.many, job.one)], peers)
    for job in jobs:
        assert succeeded(job.many.result), job.name
        assert succeeded(job.one.result), job.name


def race(jobs: Sequence[Job], peers: Sequence[Runner], slack: float | None = None) -> None:
    """Records each job against the fastest peer, whose log-likelihood it must reach.

    It may fall short by `slack`, which by default is the rounding of a sum over all rows.
    """
    if not peers:
        pytest.skip("the peer is not installed")
    run(jobs, peers)
    reached = {peer.name: peer.loglik(peer.result) for peer in peers if peer.loglik}
    fastest = min(peer.seconds for peer in peers)
    times = ", ".join(
        f"{peer.name} {duration(peer.seconds)}" + " (once)" * (len(peer.turns) == 1)
        for peer in peers
    )
    for job in jobs:
        for name, loglik in reached.items() if job.same_model else ():
            assert not math.isnan(loglik), name
            assert job.many.result.loglik >= loglik - (slack or 1e-11 * abs(loglik)), name
        ratios = {
            "ratio": ratio(fastest / job.many.seconds),
            "ratio, 1 thread": ratio(fastest / job.one.seconds),
        }
        record(job.table, {**job.row(), "peers": times, **ratios})

"""`pytest benchmarks` ends with Markdown tables of ratios, as docs/performance.md shows them."""

from __future__ import annotations

import os
import time
from collections import defaultdict
from collections.abc import Callable

import pytest
from peers import Timing

from recallsurv._base.arguments import count_workers

THREADS = count_workers(None)
TABLES: dict[tuple[str, tuple[str, ...]], list[tuple[str, ...]]] = defaultdict(list)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def ratio(value: float) -> str:
    return f"{value:,.0f}x" if value >= 20 else f"{value:.1f}x"


def record(title: str, row: dict[str, str]) -> None:
    TABLES[title, tuple(row)].append(tuple(row.values()))


def best_time(call: Callable[[], object], rounds: int = 5) -> float:
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def one_thread_time(call: Callable[[int], object], rounds: int = 5) -> float:
    """Of call(workers=1). A `Survey` takes no such argument, so the other cores are hidden."""
    if not hasattr(os, "sched_setaffinity"):
        return best_time(lambda: call(1), rounds)
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        return best_time(lambda: call(1), rounds)
    finally:
        os.sched_setaffinity(0, cores)


@pytest.fixture
def race(benchmark):
    """Times ours(workers) on all threads and on one, and records it against the fastest peer."""

    def run(title: str, job: str, ours: Callable, peers: list[Timing], same_model=True, rounds=5):
        if not peers:
            pytest.skip("the peer is not installed")
        fit = benchmark.pedantic(ours, (THREADS,), rounds=rounds)
        many, one = benchmark.stats.stats.min, one_thread_time(ours, rounds)
        assert fit.n_failed == 0 if hasattr(fit, "n_failed") else fit.converged
        for peer in peers:
            if same_model and peer.loglik is not None:
                # Equal to the rounding of a sum over all rows, or better.
                assert fit.loglik >= peer.loglik - 1e-11 * abs(peer.loglik)
        fastest = min(peers, key=lambda peer: peer.seconds)
        row = {
            "job": job,
            f"{THREADS} threads": duration(many),
            "1 thread": duration(one),
            "peers": ", ".join(f"{peer.name} {duration(peer.seconds)}" for peer in peers),
            "ratio": ratio(fastest.seconds / many),
            "ratio, 1 thread": ratio(fastest.seconds / one),
        }
        record(title, row)
        return many, one

    return run


def pytest_terminal_summary(terminalreporter):
    for (title, header), rows in TABLES.items():
        lines = [header, ["---"] * len(header), *rows]
        terminalreporter.write(f"\n### {title}\n\n")
        terminalreporter.write("".join(f"| {' | '.join(line)} |\n" for line in lines))

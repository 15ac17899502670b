"""Many threads at once, fork, Ctrl-C, and running out of memory."""

import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import surveys

import recallsurv as rs

DATA = surveys.survey(40_000)
SMALL = rs.fit_npmle(surveys.survey(200))
LIKELIHOOD = rs.LogLikelihood(DATA, workers=2)
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
# A sanitizer's allocator ends the process where the system's would return nothing.
unsanitized = pytest.mark.skipif(
    "san" in os.environ.get("LD_PRELOAD", ""), reason="under a sanitizer"
)


def everything(_=None):
    return (
        rs.fit_npmle(DATA, workers=2).loglik,
        rs.fit_parametric(DATA.as_intervals(), workers=2).loglik,
        LIKELIHOOD([2.5, -2.3, -1, 0.1, -1.5, 0.2, -2, 0.45]).hessian.tobytes(),
        rs.bootstrap(SMALL, 20, rng=0, workers=2).cdf.tobytes(),
    )


def test_calls_from_many_threads_agree():
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(everything, range(4))) == {everything()}


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_work_after_a_fork():
    before = everything()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(everything).get(timeout=120) == before


def start(script):
    prelude = "import numpy as np, recallsurv as rs, surveys\n"
    return subprocess.Popen(
        [sys.executable, "-c", prelude + textwrap.dedent(script)],
        cwd=Path(surveys.__file__).parent,
        stdout=subprocess.PIPE,
        text=True,
    )


@posix
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "call",
    [
        "rs.bootstrap(rs.fit_npmle(data), 10**6, times=[12], workers=workers)",
        "rs.bootstrap(rs.fit_parametric(data), 10**6, times=[12], workers=workers)",
        "rs.fit_npmle(data, tol=1e-300, max_iter=10**9, workers=workers)",
    ],
)
def test_ctrl_c_stops_a_call_that_would_run_for_hours(call, workers):
    script = f"""
        import os, signal, threading
        data, workers = surveys.survey(20_000), {workers}
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
        try:
            {call}
        except KeyboardInterrupt:
            print("stopped", rs.fit_npmle(data).converged)
    """
    with start(script) as child:
        try:
            assert child.communicate(timeout=120)[0] == "stopped True\n"
        finally:
            child.send_signal(signal.SIGKILL)


@unsanitized
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_running_out_of_memory_raises_memory_error():
    script = """
        import resource
        data = surveys.survey(3_000_000)  # needs more than the allocator can have kept back
        fit = rs.fit_npmle(data.as_status())
        rs._core.release_kept_memory()
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        calls = [
            lambda: rs.fit_npmle(data, rs.PiecewiseRecall(np.arange(100) / 8), workers=2),
            lambda: rs.bootstrap(fit, 4, workers=2),
            lambda: rs.bootstrap(fit, 10**9),
        ]
        for spare in (4, 16, 30):
            resource.setrlimit(resource.RLIMIT_AS, (used + spare * 2**20, -1))
            for call in calls:
                try:
                    call()
                except MemoryError:
                    print("refused")
        resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
        print(rs.fit_npmle(data.as_status()).loglik == fit.loglik)
    """
    with start(script) as child:
        assert child.communicate(timeout=120)[0].split() == ["refused"] * 9 + ["True"]

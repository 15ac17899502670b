"""What only large data reach: rows shared between threads, equal rows merged, and memory reused."""

import os
import signal
import sys
import threading
import time

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose, assert_array_equal
from surveys import KNOTS, rebuilt

import recallsurv as rs
from recallsurv import _core
from recallsurv._models.table import answer_grid

ROWS = 70_000
SURVEY = surveys.survey(ROWS)
COUNTS = np.random.default_rng(0).integers(0, 3, ROWS)
keeps_pages = pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="pages are kept on Linux, and not under AddressSanitizer",
)


def rounded(data, steps, **extras):
    """Ages and the ends of windows on a grid of so many steps a year."""
    upper = np.ceil(data.upper * steps)
    lower = np.where(data.lower == data.upper, upper, np.floor(data.lower * steps))
    age = np.ceil(data.age * steps)
    return rs.Survey(age / steps, data.recall, lower / steps, upper / steps, **extras)


def plain_loglik(fit, survey):
    """Of the fitted masses and table, one row and one piece at a time."""
    windows, knots = survey.as_intervals(), np.append(fit.recall.knots, np.inf)
    below = np.append(0, np.cumsum(fit.mass))

    def cdf(times):
        return below[np.searchsorted(fit.upper, times + 1e-9, "right")]

    exact, labels = windows.lower == windows.upper, survey.recall
    lower = np.where(exact, windows.lower - 2e-9, windows.lower)
    chance = np.where(labels == "not_yet", 1 - cdf(lower), 0)
    for piece in range(len(knots) - 1):
        start = np.maximum(lower, survey.age - knots[piece + 1])
        end = np.minimum(windows.upper, survey.age - knots[piece])
        mass = np.maximum(cdf(end) - cdf(start), 0)
        for label, values in fit.recall._table.items():
            chance += (labels == label) * mass * values[piece]
    used = survey.counts > 0
    return survey.counts[used] @ np.log(chance[used])


@pytest.mark.parametrize("counts", [None, COUNTS], ids=["rows", "counts"])
@pytest.mark.parametrize("steps", [1, 365, 2**20])
def test_every_row_counts_once_with_the_same_bits_on_any_threads(steps, counts):
    data, model = rounded(SURVEY, steps, counts=counts), rs.PiecewiseRecall(KNOTS)
    one, three = (rs.fit_npmle(data, model, workers=workers) for workers in (1, 3))
    assert one.converged
    assert one.loglik == pytest.approx(plain_loglik(one, data), rel=1e-9)
    assert one.loglik == three.loglik
    assert_array_equal(one.mass, three.mass)


@pytest.mark.parametrize("steps", [1, 2**20])
def test_cox_has_the_same_bits_on_any_threads(steps):
    x = np.random.default_rng(1).normal(size=(ROWS, 2))
    data, model = rounded(SURVEY, steps, covariates=x), rs.PiecewiseRecall(KNOTS)
    one, five = (rs.fit_semiparametric(data, ".", model, workers=workers) for workers in (1, 5))
    assert one.converged
    assert (one.loglik, one.coef) == (five.loglik, five.coef)
    assert_array_equal(one.cov, five.cov)
    # The covariates are noise, so the fit is the NPMLE's but for a chi-square of 2 degrees.
    wald = np.sum((np.array([*one.coef.values()]) / [*one.coef_stderr.values()]) ** 2)
    assert 2 * (one.loglik - rs.fit_npmle(data, model).loglik) == pytest.approx(wald, abs=0.05)


def test_simulated_workers_give_the_same_fit_and_are_timed():
    _core.take_counters()
    _core.simulate_workers(True)
    try:
        fit = rs.fit_npmle(SURVEY, workers=16)
    finally:
        _core.simulate_workers(False)
    counts = _core.take_counters()
    assert_array_equal(fit.mass, rs.fit_npmle(SURVEY, workers=1).mass)
    assert counts["task_nanoseconds"] >= counts["makespan_nanoseconds"] > 0


@pytest.mark.parametrize("steps", [365, 2**20])
def test_rows_without_weight_leave_no_cells(steps):
    counted = rounded(SURVEY, steps, counts=COUNTS)
    model, kept = rs.PiecewiseRecall(KNOTS), rebuilt(counted, COUNTS > 0)
    assert_allclose(*(rs.innermost_intervals(d, model) for d in (counted, kept)), rtol=1e-12)


@pytest.mark.parametrize("distinct", [4095, 4096, 4097])
def test_equal_rows_merge_up_to_a_limit_that_only_the_last_rows_pass(distinct):
    times = np.concatenate([np.arange(ROWS) % 2000, np.arange(2000, distinct)]).astype(float)
    fit = rs.turnbull(times, times, workers=3)
    assert_array_equal(fit.upper, np.arange(distinct))
    assert_allclose(fit.mass, np.bincount(times.astype(int)) / len(times), rtol=1e-7)


def test_impossible_rows_keep_their_numbers_among_equal_rows():
    late = np.arange(ROWS) % 30_000 == 29_999
    data = rs.Survey(np.where(late, 20, 13), ["exact"] * ROWS, np.full(ROWS, 12))
    model = rs.PiecewiseRecall([0, 5], {"exact": [1, 0], "none": [0, 1]})
    with pytest.raises(rs.DataError, match="no chance") as caught:
        rs.fit_npmle(data, model)
    assert list(caught.value.rows) == [29_999, 59_999]


@pytest.mark.parametrize("row", [0, ROWS // 2, ROWS - 1])
@pytest.mark.parametrize("workers", [1, 3])
def test_one_answer_anywhere_spoils_the_grid_on_any_threads(row, workers):
    start = 10.0 + np.arange(ROWS) % 5
    age, labels = np.full(ROWS, 20.0), np.full(ROWS, "year")
    found = answer_grid(rs.Survey(age, labels, start, start + 1), None, workers)
    assert_array_equal(found, np.arange(23))
    start[row] += 0.4
    data = rs.Survey(age, labels, start, start + 1)
    assert answer_grid(data, None, workers) is None
    assert_array_equal(answer_grid(data, 1.0 * (np.arange(ROWS) != row), workers), found)


@pytest.mark.parametrize("width", [1, 7, 8, 9, 16, 23, 32, 33, 40, 41, 70])
def test_labels_of_any_width_that_differ_in_one_byte(width):
    kinds = np.array([b"a" * k + b"b" + b"a" * (width - k - 1) for k in range(width)] + [b"a"])
    column = kinds[np.random.default_rng(width).integers(0, len(kinds), ROWS)]
    codes, first_rows = _core.factorize(column, 3)
    assert_array_equal(first_rows, np.sort(np.unique(column, return_index=True)[1]))
    assert_array_equal(column[first_rows][codes], column)


@keeps_pages
def test_a_second_fit_takes_no_more_pages():
    data = surveys.visits(200_000)
    kept = []
    for fits in (2, 6):
        _core.release_kept_memory()
        for _ in range(fits):
            rs.fit_npmle(data, workers=1)
        kept.append(_core.release_kept_memory())
    assert 0 < kept[1] < 1.5 * kept[0]
    assert _core.release_kept_memory() == 0


@keeps_pages
def test_64_mebibytes_are_kept_at_most():
    ends = np.ones(1 << 20)
    held = [rs.Intervals(ends + k, ends + k) for k in range(12)]  # 16 MiB each
    survivor = held[5]
    del held
    assert 2**25 < _core.release_kept_memory() <= 2**26
    assert (survivor.lower == 6).all()


@keeps_pages
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_while_another_thread_takes_pages():
    data, done = surveys.visits(20_000), threading.Event()
    loglik = rs.fit_npmle(data, workers=1).loglik

    def churn():
        while not done.is_set():
            rs.fit_npmle(data, workers=1)
            _core.release_kept_memory()

    thread = threading.Thread(target=churn)
    thread.start()
    try:
        for _ in range(10):
            time.sleep(0.001)
            if (child := os.fork()) == 0:
                try:
                    signal.alarm(60)
                    os._exit(int(rs.fit_npmle(data, workers=1).loglik != loglik))
                finally:
                    os._exit(2)
            assert os.waitpid(child, 0)[1] == 0
    finally:
        done.set()
        thread.join()

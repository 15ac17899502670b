"""Times become ranks by a sort, or by looking them up where many are tied. Both must agree."""

import numpy as np
import pytest
import surveys
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from surveys import KNOTS, rebuilt, tied_intervals, tied_surveys

import recallsurv as rs

INF = np.inf
MANY = 40_000  # rows: enough to be looked up, by more than one thread


def plain_cells(lower, upper):
    """Each start that an end follows at once. At one time, points come before ends and starts."""
    times = np.concatenate([lower, upper])
    kinds = np.concatenate([np.where(lower == upper, 0, 2), np.ones(len(upper))])
    order = np.lexsort([kinds, times])
    times, is_end = times[order], kinds[order] == 1
    at = np.flatnonzero(~is_end[:-1] & is_end[1:])
    return times[at], times[at + 1]


def check_copies_against_counts(data, recall):
    copies = -(-MANY // len(data))
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(len(data)), copies))
    few, many = (rs.innermost_intervals(d, recall) for d in (data, rebuilt(data, rows)))
    assert_array_equal(many.lower, few.lower)
    assert_array_equal(many.upper, few.upper)
    counted = rs.fit_npmle(rebuilt(data, counts=np.full(len(data), copies)), recall)
    copied = rs.fit_npmle(rebuilt(data, rows), recall)
    assert copied.loglik == pytest.approx(counted.loglik, abs=3e-8 * len(rows))


@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
@settings(max_examples=30)
@given(tied_intervals())
def test_many_copies_of_intervals_are_their_counts(data):
    check_copies_against_counts(data, None)


@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
@settings(max_examples=30)
@given(tied_surveys())
def test_many_copies_of_a_survey_are_its_counts(data):
    # In tenths, a cut at a knot misses the end that it should meet by rounding.
    table = {"exact": [0.5, 0.3, 0.1], "year": [0.2] * 3, "band": [0.2, 0.1, 0.1]}
    recall = rs.PiecewiseRecall([0, 0.2, 0.5], {**table, "none": [0.1, 0.4, 0.6]})
    check_copies_against_counts(rebuilt(data, unit=0.1), recall)


@pytest.mark.parametrize("first", [0.0, -0.0, -INF])
@pytest.mark.parametrize("steps", [1, 365, 2000, 6000, 2**40])
def test_the_cells_on_a_grid_of_any_fineness(steps, first):
    windows = surveys.survey(100_000).as_intervals()
    upper = np.ceil(windows.upper * steps)
    lower = np.where(windows.lower == windows.upper, upper, np.floor(windows.lower * steps))
    lower[np.isinf(lower)] = first
    cells = rs.innermost_intervals(rs.Intervals(lower, upper))
    assert_array_equal([cells.lower, cells.upper], plain_cells(lower, upper))


@pytest.mark.parametrize("rare", [20_000, 40_000])
def test_rare_times_that_the_sample_misses(rare):
    upper = np.full(1024 * 128, 0.5)
    upper[1 : 2 * rare : 2] = np.arange(1, rare + 1)  # the sample takes only even rows
    for workers in (1, 3):
        fit = rs.turnbull(upper, upper, workers=workers)
        times, counts = np.unique(upper, return_counts=True)
        assert_array_equal(fit.upper, times)
        assert_allclose(fit.mass, counts / len(upper), rtol=1e-7)


def test_tied_times_give_the_same_bits_on_any_threads():
    data = rebuilt(surveys.survey(400), np.random.default_rng(0).integers(0, 400, 60_000))
    data = rebuilt(data, design=rs.Design(np.random.default_rng(1).uniform(1, 2, len(data))))
    one, three = (rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS), workers=w) for w in (1, 3))
    assert_array_equal(one.mass, three.mass)


@pytest.mark.parametrize(
    ("windows", "cells"),
    [
        ([(0, 1), (0, 2), (1, 3)], [(0, 1), (1, 2)]),
        ([(0, 0), (0, 2), (1, 3)], [(0, 0), (1, 2)]),
        ([(0, 1), (0, INF), (2, INF)], [(0, 1), (2, INF)]),
        ([(-INF, 0), (0, 2)], [(-INF, 0), (0, 2)]),
        ([(3, INF)], [(3, INF)]),
    ],
)
def test_the_earliest_start_bounds_the_first_cell(windows, cells):
    found = rs.innermost_intervals(rs.Intervals(*np.array(windows).T))
    assert list(zip(found.lower, found.upper, strict=True)) == cells

"""Simulated data for the tests."""

import numpy as np
from hypothesis import strategies as st

import recallsurv as rs
from recallsurv._base.arguments import draw_seed
from recallsurv._data.resampling import make_resampler

KNOTS = [0, 3, 6, 9]
FADING = rs.LogisticRecall(
    intercepts={"month": -1, "year": -1.5, "none": -2},
    slopes={"month": 0.1, "year": 0.2, "none": 0.45},
)


def weibull(n, rng):
    return 12 * rng.weibull(10, n)


def survey(n, seed=0, recall=FADING, ages=(8, 21), **options):
    return rs.simulate(n, weibull, recall, ages=ages, rng=seed, **options)


def rebuilt(data, rows=slice(None), unit=1, **extras):
    """Some rows of `data` in another unit of time, through the public constructors."""
    lower, upper = data.lower[rows] * unit, data.upper[rows] * unit
    if isinstance(data, rs.Intervals):
        return rs.Intervals(lower, upper, **extras)
    return rs.Survey(data.age[rows] * unit, data.recall[rows], lower, upper, **extras)


def visits(n, seed=0):
    rng = np.random.default_rng(seed)
    event, first = weibull(n, rng), rng.uniform(8, 14, n)
    second = first + rng.uniform(0.1, 3, n)
    lower = np.select([event > second, event > first], [second, first], np.nan)
    return rs.Intervals(
        lower, np.select([event <= first, event <= second], [first, second], np.nan)
    )


@st.composite
def tied_intervals(draw):
    end = st.one_of(st.integers(-2, 6).map(float), st.just(np.nan))
    rows = draw(st.lists(st.tuples(end, end, st.integers(1, 3)), min_size=1, max_size=14))
    a, b, counts = np.array(rows).T
    return rs.Intervals(np.where(a > b, b, a), np.where(a > b, a, b), counts=counts)


@st.composite
def tied_surveys(draw):
    label = st.sampled_from(["not_yet", "exact", "exact", "year", "band", "none", "none"])
    row = st.tuples(
        st.integers(1, 9), label, st.integers(0, 8), st.integers(1, 3), st.integers(1, 3)
    )
    age, labels, start, width, counts = zip(
        *draw(st.lists(row, min_size=1, max_size=14)), strict=True
    )
    exact = np.array(labels) == "exact"
    lower = np.mod(start, age) + exact
    return rs.Survey(age, labels, lower, lower + ~exact * np.array(width), counts=counts)


def rows_of_resample(data, rng, number):
    counts = make_resampler(data, draw_seed(rng)).draw(number)
    assert counts.sum() == data.counts.sum()
    return np.repeat(np.arange(len(data)), counts.astype(int))

"""Survey and Intervals: what they accept, what they refuse, and their views."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import recallsurv as rs

NAN, INF = np.nan, np.inf
AGE = [12, 15, 14, 16, 13.5]
RECALL = ["not_yet", "exact", "month", "none", "year"]
LOWER = [None, 11.5, 12, None, 13]
UPPER = [None, None, 12.25, None, 14]


def small(**extras):
    return rs.Survey(AGE, RECALL, LOWER, UPPER, **extras)


def test_columns_come_back_and_a_window_is_cut_at_the_interview():
    survey = small()
    assert_array_equal(survey.age, AGE)
    assert_array_equal(survey.recall, RECALL)
    assert_array_equal(survey.lower, [NAN, 11.5, 12, NAN, 13])
    assert_array_equal(survey.upper, [NAN, 11.5, 12.25, NAN, 13.5])
    assert_array_equal(survey.counts, [1] * 5)
    assert len(survey) == 5
    assert repr(survey) == "<Survey: 5 rows; not_yet 1, exact 1, month 1, year 1, none 1>"


def test_a_window_is_cut_at_birth():
    assert rs.Survey([3], ["year"], [-0.4], [0.6]).lower[0] == 0


def test_bounds_of_undated_answers_are_ignored():
    survey = rs.Survey([10, 10], ["not_yet", "none"], [999, 5], [-1, 4])
    assert_array_equal(survey.as_intervals().lower, [10, -INF])
    assert_array_equal(survey.as_intervals().upper, [INF, 10])


def test_views():
    survey = small(counts=[1, 2, 3, 4, 5])
    binary = survey.as_binary()
    assert_array_equal(binary.recall, ["not_yet", "exact", "none", "none", "none"])
    assert_array_equal(binary.as_intervals().upper, [INF, 11.5, 14, 16, 13.5])
    assert_array_equal(survey.as_intervals().lower, [12, 11.5, 12, -INF, 13])
    assert_array_equal(survey.as_status().lower, [12, -INF, -INF, -INF, -INF])
    assert_array_equal(survey.as_status().upper, [INF, 15, 14, 16, 13.5])
    assert_array_equal(survey.as_status().counts, [1, 2, 3, 4, 5])


def nullable(values):
    return [None if value is None else float(value) for value in values]


CONTAINERS = {
    "tuple": (tuple, tuple),
    "object array": (lambda v: np.array(v, dtype=object),) * 2,
    "float32 and bytes": (lambda v: np.array(v, np.float32), lambda v: np.array(v, "S")),
    "strided, big-endian": (
        lambda v: np.array(v[::-1], ">f8").repeat(2)[::-2],
        lambda v: np.array(v[::-1], ">U9").repeat(2)[::-2],
    ),
    "masked": (
        lambda v: np.ma.array([x or 77 for x in v], mask=[x is None for x in v]),
        np.ma.array,
    ),
    "pandas NA": (lambda v: pd.Series(v, dtype="Float64"), lambda v: pd.Series(v, dtype="string")),
    "pandas objects": (lambda v: pd.Series([x or pd.NA for x in v], dtype=object), pd.Series),
    "pandas categories": (lambda v: pd.Series(v, dtype="category"),) * 2,
    "polars": (lambda v: pl.Series(nullable(v)), lambda v: pl.Series(v, dtype=pl.Categorical)),
    "arrow": (lambda v: pa.array(nullable(v)), lambda v: pa.array(v).dictionary_encode()),
    "arrow chunks": (lambda v: pa.chunked_array([nullable(v)]), lambda v: pa.chunked_array([v])),
    "iterator": (iter, iter),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_any_array_like(kind):
    numbers, words = CONTAINERS[kind]
    survey = rs.Survey(numbers(AGE), words(RECALL), numbers(LOWER), numbers(UPPER))
    for column in ("age", "recall", "lower", "upper"):
        assert_array_equal(getattr(survey, column), getattr(small(), column))


def test_labels_ignore_case_and_spacing():
    survey = rs.Survey(
        [9] * 5, ["Exact ", "NOT YET", "not-yet", " None", "MONTH"], [5] * 5, [5, 0, 0, 0, 6]
    )
    assert_array_equal(survey.recall, ["exact", "not_yet", "not_yet", "none", "month"])


def test_labels_of_a_long_column():
    labels = np.random.default_rng(0).choice(["none", "not_yet", "None "], 200_000)
    survey = rs.Survey(np.ones(len(labels)), labels)
    assert_array_equal(survey.recall == "not_yet", labels == "not_yet")


def test_inputs_are_copied_and_the_data_cannot_change():
    age, lower = np.array(AGE), np.array(LOWER, dtype=float)
    survey = rs.Survey(age, RECALL, lower, UPPER, covariates={"x": age})
    age[:] = lower[:] = 0
    assert survey.age[0] == survey.covariates["x"][0] == 12
    assert survey.lower[1] == 11.5
    for data in (survey, pickle.loads(pickle.dumps(survey))):
        for column in (data.age, data.lower, data.as_intervals().upper, data.covariates["x"]):
            with pytest.raises(ValueError, match="read-only"):
                column[0] = 1
        with pytest.raises(AttributeError, match="immutable"):
            data.age = age


def test_subset():
    survey = small(counts=[1, 2, 3, 4, 5], covariates={"g": list("abcde")})
    part = survey.subset(survey.age > 14)
    assert_array_equal(part.recall, ["exact", "none"])
    assert_array_equal(part.counts, [2, 4])
    assert_array_equal(part.covariates["g"], ["b", "d"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: rs.Intervals([1, 5, 7], [2, 3, 6]),
            r"lower: greater than upper in 2 rows: row 1 \(5\), row 2",
        ),
        (lambda: rs.Intervals([INF], [INF]), "no room"),
        (lambda: rs.Intervals([], []), "no rows"),
        (lambda: rs.Intervals([1, 2], [3]), "unequal lengths: lower has 2, upper has 1"),
        (lambda: rs.Intervals([[1]], [[3]]), "one value a row"),
        (lambda: rs.Intervals(1, 3), "one value a row"),
        (lambda: rs.Intervals(["1", "soon"], [3, 4]), r"not a number in 1 row: row 1 \('soon'\)"),
        (lambda: rs.Intervals(np.array([1j]), [3]), "real numbers"),
        (lambda: rs.Intervals(np.array([1], "m8[D]"), [3]), "durations"),
        (lambda: rs.Intervals([1], [2], counts=[-1]), "counts: negative count in 1 row: row 0"),
        (lambda: rs.Intervals([1], [2], counts=[1.5]), "Design"),
        (lambda: rs.Intervals([1], [2], counts=[0]), "every count is zero"),
        (lambda: rs.Intervals([1], [2], counts=[1e300]), "limit"),
        (lambda: rs.Intervals([1], [2], covariates={"x": [1, 2]}), "covariates has 2"),
        (lambda: rs.Intervals(pd.Series([1, 2]), pd.Series([3, 4], index=[1, 0])), "index differs"),
        (
            lambda: rs.Intervals(pd.Series([1]), [3], design=rs.Design(pd.Series([1], index=[5]))),
            "index",
        ),
        (lambda: rs.Intervals.from_status([1, 2], [1, 2]), "occurred: neither true"),
        (lambda: rs.Intervals.from_status_counts([1], [5], [6]), "more than were interviewed"),
        (
            lambda: rs.Survey([NAN, 1], ["none"] * 2),
            "age: missing or infinite value in 1 row: row 0",
        ),
        (lambda: rs.Survey([-1], ["none"]), "negative age"),
        (lambda: rs.Survey([9, 9], ["none", None]), "missing label in 1 row: row 1"),
        (lambda: rs.Survey([9, 9], ["none", NAN]), "missing label in 1 row: row 1"),
        (lambda: rs.Survey([9], ["exact"]), "has no time"),
        (lambda: rs.Survey([9], ["exact"], [5], [6]), "differs from lower"),
        (lambda: rs.Survey([9], ["exact"], [10]), "after the interview"),
        (lambda: rs.Survey([9], ["exact"], [-1]), "before birth"),
        (lambda: rs.Survey([9], ["year"], [9], [10]), "after the interview"),
        (lambda: rs.Survey([9], ["year"], [999], [1000]), "missing="),
        (lambda: rs.Survey([9], ["year"], [8], [999]), "survey code.*missing="),
        (lambda: rs.Survey([9], ["year"], [6], [5]), "greater than upper"),
        (lambda: rs.Survey([9], ["year"], [-2], [-1]), "before birth"),
        (lambda: rs.Survey([9], ["year"], [5]), "needs a window"),
        (lambda: rs.Survey([9], ["exatc"], [5], [5]), "needs a window.*Did you mean 'exact'"),
        (lambda: rs.Survey([9] * 40, range(40), [1] * 40, [2] * 40), "limit of 32"),
        (lambda: small().subset([1, 0, 0, 0, 0]), "True or False"),
        (lambda: small().subset([False] * 5), "no rows"),
    ],
)
def test_bad_data_are_refused_with_the_cause(make, message):
    with pytest.raises(rs.DataError, match=message):
        make()


def test_an_error_names_every_row_and_survives_pickling():
    with pytest.raises(rs.DataError, match=r"in 100 rows: row 0 .* \.\.\.") as caught:
        rs.Intervals(np.ones(100), np.zeros(100))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.column, len(copy.rows), str(copy)) == ("lower", 100, str(caught.value))


def test_nan_is_an_open_end():
    data = rs.Intervals([NAN, 1, NAN], [2, NAN, NAN])
    assert_array_equal(data.lower, [-INF, 1, -INF])
    assert_array_equal(data.upper, [2, INF, INF])


def test_status_constructors():
    status = rs.Intervals.from_status([3, 4], [True, False])
    assert_array_equal([status.lower, status.upper], [[-INF, 4], [3, INF]])
    table = rs.Intervals.from_status_counts([3, 4], [10, 20], [1, 15], covariates={"g": ["a", "b"]})
    assert_array_equal([table.lower, table.upper], [[-INF, -INF, 3, 4], [3, 4, INF, INF]])
    assert_array_equal(table.counts, [1, 15, 9, 5])
    assert_array_equal(table.covariates["g"], ["a", "b", "a", "b"])


def test_from_scipy():
    data = rs.Intervals.from_scipy(stats.CensoredData([1], left=[2], right=[3], interval=[[4, 5]]))
    assert_array_equal([data.lower, data.upper], [[1, -INF, 3, 4], [1, 2, INF, 5]])

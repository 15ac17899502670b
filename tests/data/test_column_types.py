"""The same table gives the same results, whatever holds it and however its values are stored."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import real_data
from numpy.testing import assert_allclose, assert_array_equal

import recallsurv as rs


def simulated(n=90):
    """Lists of Python's own values, with None for a gap. Each number fits a byte."""
    rng = np.random.default_rng(21)
    x, z, region = rng.integers(30, 120, n), rng.integers(20, 99, n), rng.integers(0, 3, n)
    event, age = np.floor(12 * rng.weibull(5, n) + x / 40).astype(int), rng.integers(10, 25, n)
    happened = event < age
    columns = {
        "age": age,
        "recall": np.where(happened, np.where(rng.random(n) < 0.7, "year", "none"), "not_yet"),
        "lower": np.minimum(event, age),
        "upper": np.where(happened, event + 1, None),
        "entry": rng.integers(0, 3, n),
        "cause": np.where(happened, rng.integers(1, 3, n), None),
        "weights": rng.integers(90, 125, n),
        "counts": rng.integers(1, 4, n),
        "strata": np.arange(n) % 2,
        "psu": np.arange(n) % 12,
        "x": x,
        "z": z,
        "dose": rng.choice([0.7, 1.1, 2.3], n),
        "flag": rng.random(n) < 0.5,
        "region": np.array(["east", "north", "south"])[region],
    }
    return {name: column.tolist() for name, column in columns.items()}


TABLE = simulated()
NUMBERS = ("x", "z", "dose", "flag")


def by_kind(whole, real, flag, text):
    kinds = {int: whole, float: real, bool: flag, str: text}
    return lambda values: kinds[type(next(v for v in values if v is not None))](values)


def numpy(dtype):
    return lambda v: np.array(v, np.float32 if None in v else dtype)


def masked(dtype):
    return lambda v: np.ma.array([k or 0 for k in v], dtype, mask=[k is None for k in v])


def series(dtype):
    return lambda v: pd.Series(v, dtype=dtype)


def polars(dtype):
    return lambda v: pl.Series(v).cast(dtype)


def arrow(dtype):
    return lambda v: pa.array(v).cast(dtype)


def dictionary(values):
    return pa.array(values).dictionary_encode()


def chunks(values):
    return pa.chunked_array([dictionary(values[:40]), dictionary(values[40:])])


def decimals(values):
    return [None if v is None else Decimal(str(v)) for v in values]


def scalars(dtype):
    return lambda v: np.array([None if k is None else dtype(k) for k in v], dtype=object)


STORES = {
    "int8": by_kind(numpy("i1"), numpy("f4"), numpy("?"), np.array),
    "uint8": by_kind(numpy("u1"), numpy(">f8"), numpy("u1"), series(object)),
    "uint64": by_kind(numpy("u8"), numpy(np.longdouble), numpy("f4"), tuple),
    "float16": by_kind(numpy("f2"), numpy("f2"), numpy("f2"), list),
    "scalars": by_kind(scalars(np.int8), scalars(np.float32), list, scalars(np.str_)),
    "masked": by_kind(masked("i1"), masked("f4"), masked("?"), np.ma.array),
    "decimal": by_kind(decimals, decimals, list, list),
    "nullable": by_kind(series("Int8"), series("Float32"), series("boolean"), series("string")),
    "pandas arrow": by_kind(
        *(series(f"{k}[pyarrow]") for k in ("uint8", "float", "bool")), series("category")
    ),
    "pandas dictionary": lambda v: pd.Series(pd.arrays.ArrowExtensionArray(chunks(v))),
    "polars": by_kind(polars(pl.Int8), polars(pl.Float32), pl.Series, polars(pl.Categorical)),
    "polars wide": by_kind(polars(pl.UInt64), polars(pl.Decimal(9, 2)), pl.Series, pl.Series),
    "arrow": by_kind(arrow("int8"), arrow("float32"), pa.array, arrow("large_string")),
    "arrow decimal": by_kind(*[lambda v: pa.array(decimals(v))] * 2, pa.array, pa.array),
    "arrow dictionary": dictionary,
    "arrow chunks": chunks,
    "arrow runs": lambda v: pc.run_end_encode(pa.array(v)),
}


def results(store):
    t = {name: store(values) for name, values in TABLE.items()}
    people = {name: t[name] for name in (*NUMBERS, "region")}
    design = rs.Design(t["weights"], strata=t["strata"], psu=t["psu"])
    plain = rs.Intervals(t["lower"], t["upper"], counts=t["counts"], covariates=people)
    survey = rs.Survey(t["age"], t["recall"], t["lower"], t["upper"], design=design)
    formula = "x * z + I(x * x) + I(dose > 1.1) + flag + region"
    weibull = rs.fit_parametric(plain, formula=formula, workers=1)
    cox = rs.fit_semiparametric(plain, "x:z + C(dose)", workers=1)
    competing = rs.fit_competing(plain, t["cause"], workers=1)
    groups = rs.compare_groups(plain, t["strata"], n_resamples=2, rng=1, workers=1)
    names = [*weibull.coef, *cox.coef, *map(str, competing.causes), *map(str, groups.groups)]
    return names, [
        *weibull.coef.values(),
        *weibull.median(covariates=people),
        *cox.coef.values(),
        *cox.cdf(12, covariates=people),
        *rs.fit_npmle(plain.truncated(t["entry"]), workers=1).cdf(t["age"]),
        *rs.fit_parametric(survey, workers=1).quantile_ci(0.5),
        competing.incidence(14)[1],
        groups.logrank.pvalue,
    ]


@pytest.fixture(scope="module")
def from_lists():
    return results(list)


@pytest.mark.parametrize("store", STORES)
def test_every_store_gives_the_same_fits_and_predictions(store, from_lists):
    names, values = results(STORES[store])
    assert names == from_lists[0]
    assert_array_equal(values, from_lists[1])


@pytest.mark.parametrize(
    "table", [pd.DataFrame, pl.DataFrame, pa.table, lambda c: pl.DataFrame(c).cast(pl.Int128)]
)
def test_every_kind_of_table_fits_and_predicts(table):
    columns = {name: np.array(TABLE[name], np.int8) for name in ("x", "z")}
    medians = [
        rs.fit_parametric(
            rs.Intervals(TABLE["lower"], TABLE["upper"], covariates=people), formula="x * z"
        ).median(covariates=people)
        for people in (table(columns), {name: TABLE[name] for name in columns})
    ]
    assert_array_equal(*medians)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "float32"])
def test_a_product_of_byte_columns(dtype):
    veteran = real_data.frame("veteran")
    people = veteran[["age", "karno"]].astype(dtype)
    data = rs.Intervals.from_durations(veteran.time, veteran.status, covariates=people)
    coef = rs.fit_parametric(data, formula="age * karno").coef
    assert list(coef.values())[1:] == pytest.approx([0.040007, 0.079969, -0.000750], abs=1e-6)


@pytest.mark.parametrize("store", ["arrow dictionary", "arrow chunks", "pandas dictionary"])
def test_a_null_in_a_dictionary_is_missing(store):
    numbers, words = (STORES[store]([a, None, b, None] * 20) for a, b in ((12, 14), ("a", "b")))
    ones = np.ones(80)
    assert rs.Intervals(ones, numbers).upper[:4].tolist() == [12, np.inf, 14, np.inf]
    data = rs.Intervals(ones, ones + np.arange(80), covariates={"x": numbers, "g": words})
    for refused in (
        lambda: rs.Survey(20 * ones, words, ones, 2 * ones),
        lambda: rs.Design(strata=words),
        lambda: rs.Design(numbers),
        lambda: rs.fit_parametric(data, formula="x"),
        lambda: rs.fit_parametric(data, formula="g"),
        lambda: rs.logrank_test(data, words),
    ):
        with pytest.raises(rs.DataError, match="missing") as caught:
            refused()
        assert list(caught.value.rows[:2]) == [1, 3]


def widened(values):
    """As pyreadstat gives Stata's floats."""
    return np.float32(values).astype(float)


@pytest.mark.parametrize("single", [np.float32, widened, series("Float32"), arrow("float32")])
@pytest.mark.parametrize("unit", [1, 365.25])
def test_ties_are_judged_in_single_precision(single, unit):
    lower, upper = np.array([1.1, 2.3, 0.7]) / unit, np.array([2.3, 3.1, 1.1]) / unit
    for ends in ((single(lower), upper), (lower, single(upper))):
        assert_allclose(rs.fit_npmle(rs.Intervals(*ends)).cdf(upper * 1.01), [2 / 3, 1, 1 / 3])
    for one, other in ((single(upper), upper), (upper, single(upper))):
        assert "exact 3" in repr(rs.Intervals(one, other))
        survey = rs.Survey(one, ["exact"] * 3, other)
        assert_array_equal(survey.lower, survey.age)
        data = rs.Intervals(one, one).truncated(upper=other)
        assert_array_equal(data.upper, data.truncation[1])
        with pytest.raises(rs.DataError, match="at or before the entry") as caught:
            rs.Intervals(one, one).truncated(other)
        assert len(caught.value.rows) == 3


def test_doubles_and_whole_numbers_are_never_tied():
    for lower in ([12, 45001], [12.5, 1.1], np.float32([12, 45001])):
        upper = np.array(lower, dtype=float) * (1 + 1e-12)
        data = rs.Intervals(lower, upper)
        assert_array_equal([data.lower, data.upper], [lower, upper])


def test_an_event_on_the_lower_limit_is_refused_with_the_remedy():
    onset = real_data.frame("parkinson_early").dropna()
    data = rs.Intervals(onset.X, onset.X)
    with pytest.raises(rs.DataError, match=r"subtract 0\.5\."):
        data.truncated(onset.U, onset.V)
    closed = rs.fit_npmle(data.truncated(onset.U - 0.5, onset.V))
    assert closed.loglik == pytest.approx(-180.578315, abs=1e-6)

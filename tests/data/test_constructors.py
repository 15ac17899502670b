"""The named constructors, against the standard library's calendar."""

import calendar
import datetime as dt
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import recallsurv as rs
from recallsurv import DataError, Survey

YEAR = 365.25
SEASONS = {13: "winter", 14: "spring", 15: "summer", 16: "autumn"}
BANDS = {1: (None, 9), 2: (10, 12), 4: (16, None)}


def span(year, month=None, day=None):
    """The start of the first day and the end of the last, as ordinals."""
    last_month = month or 12
    last = dt.date(year, last_month, day or calendar.monthrange(year, last_month)[1])
    return dt.date(year, month or 1, day or 1).toordinal(), last.toordinal() + 1


def plain_answer(born, asked, kind, event):
    age = (asked - born) / YEAR
    if kind in ("none", "not_yet"):
        return age, np.nan, np.nan
    start, end = span(*event)
    if kind == "exact":
        start = end = start + 0.5
    return age, (max(start, born) - born) / YEAR, (min(end, asked) - born) / YEAR


def table(survey):
    return np.column_stack([survey.age, survey.lower, survey.upper])


def in_days(survey):
    return (table(survey) * YEAR).round(6).tolist()


@st.composite
def respondents(draw, kinds, youngest):
    birth = draw(st.dates(dt.date(1900, 1, 1), dt.date(2110, 1, 1)))
    days = draw(st.integers(youngest, 30_000))
    event = birth + dt.timedelta(draw(st.sampled_from([0, days]) | st.integers(0, days)))
    kind = draw(st.sampled_from(kinds))
    known = {"exact": 3, "month": 2, "year": 1}.get(kind, 0)
    parts = (event.year, event.month, event.day)[:known] + (None,) * (3 - known)
    return birth, birth + dt.timedelta(days), kind, parts


@given(st.lists(respondents(["exact", "month", "year", "none", "not_yet"], 1), min_size=1))
def test_dates_agree_with_the_standard_library(rows):
    birth, interview, kinds, parts = zip(*rows, strict=True)
    occurred = [kind != "not_yet" for kind in kinds]
    expected = [plain_answer(b.toordinal() + 0.5, i.toordinal() + 0.5, k, e) for b, i, k, e in rows]
    partial = ["-".join(f"{part:02}" for part in event if part) for event in parts]
    for survey in (
        Survey.from_dates(birth, interview, occurred, *zip(*parts, strict=True)),
        Survey.from_dates(birth, interview, occurred, partial),
    ):
        assert tuple(survey.recall) == kinds
        assert_allclose(table(survey), expected, rtol=1e-14)


@given(st.lists(respondents(["month", "year", "none", "not_yet"], 31), min_size=1))
def test_century_months_agree_with_the_standard_library(rows):
    birth, interview, kinds, parts = zip(*rows, strict=True)
    codes = [[12 * (d.year - 1900) + d.month for d in dates] for dates in (birth, interview)]
    year, month, _ = zip(*parts, strict=True)
    survey = Survey.from_century_months(*codes, [k != "not_yet" for k in kinds], year, month)
    expected = [
        plain_answer(sum(span(b.year, b.month)) / 2, sum(span(i.year, i.month)) / 2, k, e)
        for b, i, k, e in rows
    ]
    assert tuple(survey.recall) == kinds
    assert_allclose(table(survey), expected, rtol=1e-14)


DAYS = ["1968-02-29", "2001-12-31"]
LATE = pd.Series(pd.to_datetime(DAYS) + pd.Timedelta(hours=23)).dt.tz_localize("America/Lima")


@pytest.mark.parametrize(
    "birth",
    [
        np.array(DAYS),
        np.array(DAYS, dtype="S"),
        [dt.date.fromisoformat(day) for day in DAYS],
        [dt.datetime.fromisoformat(f"{day} 23:59") for day in DAYS],
        [np.datetime64(DAYS[0]), np.datetime64(f"{DAYS[1]}T10:00")],
        *(np.array([f"{day}T23" for day in DAYS]).astype(f"M8[{u}]") for u in ("D", "h", "ns")),
        pd.to_datetime(DAYS),
        pd.PeriodIndex(DAYS, freq="D"),
        pd.Series(DAYS, dtype="category"),
        pd.Series(DAYS, dtype="string"),
        LATE,
        pl.from_pandas(LATE),
        pa.array(LATE),
        pl.Series(DAYS).str.to_date(),
        pa.array(DAYS).cast(pa.date32()),
        [19680229, 20011231],
        ["29/02/1968", "31.12.2001"],
        ["2/29/1968 11:30 PM", "12-31-2001"],
        ["29feb1968", "December 31st, 2001"],
        ["1968/2/29", " 2001-12-31T23:00:00-05:00"],
    ],
)
def test_every_form_of_date(birth):
    survey = Survey.from_dates(birth, ["2020-01-01"] * 2, [0, 0])
    days = [(dt.date(2020, 1, 1) - dt.date.fromisoformat(day)).days for day in DAYS]
    assert_allclose(survey.age * YEAR, days)


def test_iso_dates_need_no_pandas():
    code = (
        "import sys, recallsurv as rs\n"
        "rs.Survey.from_dates(['2000-01-01'], ['2014-05-05'], [1], ['2012-03'])\n"
        "assert not {'pandas', 'pyarrow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def one(*event, birth="2000-02-29", interview="2014-06-01", occurred=True, **options):
    return Survey.from_dates([birth], [interview], [occurred], *([x] for x in event), **options)


def test_windows_at_the_ends_of_life_so_far():
    age = (dt.date(2014, 6, 1) - dt.date(2000, 2, 29)).days
    assert in_days(one(2014, 6)) == [[age, age - 0.5, age]]
    assert in_days(one(2014, 6, 1)) == [[age, age, age]]
    assert in_days(one(2014)) == [[age, age - 151.5, age]]
    assert in_days(one(2000, 2)) == [[age, 0, 0.5]]
    assert in_days(one(2000)) == [[age, 0, 306.5]]


def test_a_day_late_in_the_month_of_interview_is_accepted():
    survey = one("2014-06-25", birth="2014-01-01", interview="2014-06")
    assert in_days(survey) == [[177.5, 175, 175]]  # asked between the 25th and the 30th


def test_precision_is_that_of_each_value():
    values = [np.datetime64("2009"), np.datetime64("2009-01"), np.datetime64("2009-01-01")]
    values.append(np.datetime64("NaT", "D"))
    dates = [*values, None, "2009-03-??", "Mar 2009", "03/2009", "fall 2009"]
    survey = Survey.from_dates(["2000-01-01"] * 9, ["2014-01-01"] * 9, [1] * 9, dates)
    assert " ".join(survey.recall) == "year month exact none none month month month season"
    months = np.array(["2009-02", "NaT"], dtype="datetime64[M]")
    survey = Survey.from_dates(["2000-01-01"] * 2, ["2014-01-01"] * 2, [1, 1], months)
    assert list(survey.recall) == ["month", "none"]
    assert (survey.upper - survey.lower)[0] * YEAR == pytest.approx(28)


def test_a_missing_part_hides_the_finer_ones():
    assert one(2009, None, 14).recall == ["year"]
    assert one(None, 3, 14).recall == ["none"]


@pytest.mark.parametrize(
    ("month", "first", "last"),
    [
        (13, (2011, 12), (2012, 2)),
        (16, (2012, 9), (2012, 11)),
        ("Summer", (2012, 6), (2012, 8)),
        ("harvest", (2011, 11), (2012, 1)),
    ],
)
def test_seasons(month, first, last):
    survey = one(2012, month, seasons={**SEASONS, "Harvest": (11, 1)})
    born = dt.date(2000, 2, 29).toordinal() + 0.5
    assert survey.recall == ["season"]
    assert in_days(survey)[0][1:] == [span(*first)[0] - born, span(*last)[1] - born]


def test_the_order_of_day_and_month_is_never_guessed():
    with pytest.raises(DataError, match=r"birth: no row shows.*'03/04/2001'.*dayfirst"):
        one(birth="03/04/2001")
    april, march = one(birth="2001-04-03").age, one(birth="2001-03-04").age
    assert one(birth="03/04/2001", dayfirst=True).age == april
    assert one(birth="03/04/2001", dayfirst=False).age == march
    assert one("12/25/2012", birth="03/04/2001").age == march
    assert one("25/12/2012", birth="03/04/2001").age == april
    with pytest.raises(DataError, match=r"another order.*row 2"):
        Survey.from_dates(["13/1/2001", "14/1/2001", "1/13/2001"], ["2014-01-01"] * 3, [0] * 3)


@pytest.mark.parametrize(
    ("event", "options", "message"),
    [
        ((9998,), {}, r"year: the event is after the interview.*9998.*missing="),
        ((777, 3), {}, r"year: the event is before birth.*777.*missing="),
        ((2009, 98), {}, r"month: not a month.*98.*missing="),
        ((2009, 13), {}, "seasons="),
        ((2009, 2, 29), {}, "day: the month has no such day"),
        ((2014, 6, 2), {}, "after the interview"),
        ((2000, 2, 28), {}, "before birth"),
        ((2009.5, 3), {}, "not a year"),
        ((2009.5,), {}, "a number, not a date"),
        (("2009-02-30",), {}, "no such date"),
        (("2009-13",), {}, "no such date"),
        (("14/03/09",), {}, "four digits"),
        (("last May",), {}, "not a date"),
        ((2009,), {"occurred": False}, "said not to have occurred"),
        ((), {"birth": None}, "birth: missing date"),
        ((), {"birth": 1100}, "from_century_months"),
        ((), {"birth": 36585}, "excel_days"),
        ((), {"interview": "9999-12-31"}, "not between the years"),
        ((), {"interview": "1999-12-31"}, "the interview is before birth"),
        ((), {"occurred": 2}, "occurred: neither"),
    ],
)
def test_impossible_dates_are_named(event, options, message):
    with pytest.raises(DataError, match=message) as caught:
        one(*event, **options)
    assert list(caught.value.rows) == [0]


@pytest.mark.parametrize("event", [(9997, 97, 97), (0, 0, 0), ("n/a",), (2014,), (2016, 5, 5)])
def test_placeholders_and_future_dates_do_not_contradict_not_yet(event):
    assert one(*event, occurred=False).recall == ["not_yet"]


def test_century_months_out_of_range():
    with pytest.raises(DataError, match=r"interview: not a century month.*row 1 \(9999\)"):
        Survey.from_century_months([999, 999], [1357, 9999], [0, 0])


def test_completed_years():
    survey = Survey.from_completed_years(
        [15, 12, 14, 11, 30], [1, 1, 1, 0, 0], [12, 12, None, 0, 96]
    )
    assert " ".join(survey.recall) == "year year none not_yet not_yet"
    assert_array_equal(survey.age, [15.5, 12.5, 14.5, 11.5, 30.5])
    assert_array_equal(table(survey)[:2, 1:], [[12, 13], [12, 12.5]])


def test_bands_fill_in_for_a_missing_age():
    years, band = [None, None, None, 11, None], [1, 2, 4, 4, None]
    survey = Survey.from_completed_years([20] * 5, [1] * 5, years, band=band, bands=BANDS)
    assert " ".join(survey.recall) == "band band band year none"
    assert_array_equal(table(survey)[:4, 1:], [[0, 10], [10, 13], [16, 20.5], [11, 12]])
    topped = Survey.from_completed_years([40, 40], [1, 1], [20, 19], bands={20: (20, None)})
    assert_array_equal(table(topped)[:, 1:], [[20, 40.5], [19, 20]])


@pytest.mark.parametrize(
    ("age", "event_age", "band", "message"),
    [
        (40, 777, None, r"event_age: the event is after.*777.*missing="),
        (12, 13, None, "after the interview"),
        (12, -9, None, "before birth"),
        (12, 11.5, None, "event_age: not a whole number"),
        (12.5, 11, None, "age: not a whole number"),
        (999, 11, None, "age: more than 150"),
        (15, None, 4, "band: the event is after"),
        (15, None, 9, r"band: not in bands=.*missing="),
    ],
)
def test_impossible_ages_are_named(age, event_age, band, message):
    with pytest.raises(DataError, match=message):
        Survey.from_completed_years([age], [1], [event_age], band=[band], bands=BANDS)


def test_bad_tables_of_codes():
    with pytest.raises(ValueError, match=r"bands\[1\]"):
        Survey.from_completed_years([20], [1], band=[1], bands={1: (12, 10)})
    with pytest.raises(ValueError, match=r"seasons\[13\]"):
        one(2009, 13, seasons={13: "wet"})


@pytest.mark.parametrize(
    ("make", "columns"),
    [
        (Survey.from_dates, (["2000-01-01"] * 2, ["2014-01-01"] * 2, [1, 0])),
        (Survey.from_century_months, ([1200, 1201], [1400, 1400], [1, 0])),
        (Survey.from_completed_years, ([14, 9], [1, 0])),
    ],
)
def test_counts_design_covariates_and_pairing(make, columns):
    survey = make(*columns, counts=[2, 3], design=rs.Design([1, 4]), covariates={"x": [5, 6]})
    assert list(survey.counts) == [2, 3]
    assert list(survey.design.weights) == [1, 4]
    assert list(survey.covariates["x"]) == [5, 6]
    with pytest.raises(DataError, match="index differs"):
        make(pd.Series(columns[0]), *columns[1:], counts=pd.Series([2, 3], index=[1, 0]))
    with pytest.raises(DataError, match="unequal lengths"):
        make(columns[0][:1], *columns[1:])
    with pytest.raises(DataError, match="no rows"):
        make(*([] for _ in columns))

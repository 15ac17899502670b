"""read_survey: the dates of visits, counted from an origin."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import real_data
from numpy.testing import assert_allclose, assert_array_equal

import recallsurv as rs
from recallsurv import DataError, DataWarning

VISITS = {"lower": "well", "upper": "ill", "origin": "start"}
ROWS = "2000-01-01,2000-01-11,2000-01-31 2000-01-01,,2000-01-21 2000-01-01,2000-01-16,"
DAYS = [[10, 0, 15], [30, 20, np.inf]]


def read(rows, header="start,well,ill", **options):
    text = io.StringIO("\n".join([header, *rows.split()]))
    return rs.read_survey(text, **{**VISITS, "time_unit": "days", **options})


def ends(data):
    return [data.lower, data.upper]


def test_windows_are_counted_from_the_origin():
    assert_array_equal(ends(read(ROWS)), DAYS)
    assert_array_equal(ends(read(ROWS, origin=None, birth="start")), DAYS)
    assert_allclose(ends(read(ROWS, time_unit=None)), np.divide(DAYS, 365.25))
    assert_array_equal(ends(read("2000-01-01,2000-01-09,2000-01-09")), [[8], [8]])


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("1/1/2000,11/1/2000,31/1/2000 1/1/2000,,21/1/2000 1/1/2000,16/1/2000,", {}),
        ("1/1/00,1/11/00,1/31/00 1/1/00,,1/21/00 1/1/00,1/16/00,", {"last_year": 2001}),
        ("36526,36536,36556 36526,,36546 36526,36541,", {"units": "excel_days"}),
        (ROWS.replace(",,", ",DK,") + "never", {"missing": "dk", "not_yet": "never"}),
    ],
)
def test_spellings_and_codes(rows, options):
    assert_array_equal(ends(read(rows, **options)), DAYS)


def test_frames_and_stata(tmp_path):
    frame = pd.DataFrame([row.split(",") for row in ROWS.split()], columns=["start", "well", "ill"])
    frame = frame.apply(pd.to_datetime)
    counted = (frame - pd.Timestamp("1960-01-01")) / pd.Timedelta(1, "D")
    path = tmp_path / "a.dta"
    pyreadstat.write_dta(counted, path, variable_format=dict.fromkeys(frame, "%tdnn/dd/YY"))
    for source in (frame, path):
        assert_array_equal(ends(rs.read_survey(source, **VISITS, time_unit="days")), DAYS)
    with pytest.raises(DataError, match=r"well: not a number.*origin="):
        rs.read_survey(frame, lower="well", upper="ill")
    with pytest.warns(DataWarning, match=r"formatted as dates.*origin="):
        rs.read_survey(path, lower="well", upper="ill")


def test_a_window_takes_in_the_whole_of_a_partial_date():
    # From the start of 1 February to the end of 31 March, since noon of 1 January.
    assert_array_equal(ends(read("2000-01-01,2000-02,2000-03")), [[30.5], [90.5]])
    assert_array_equal(ends(read("2000-01-11,2000-01,2000-01")), [[0], [20.5]])
    # The origin is before the event, and so in the first ten and a half days.
    assert_array_equal(ends(read("2000,,2000-01-11")), [[0], [5.25]])
    monthly = read("1201,1202,1203 1201,,1201", units="century_months")
    assert_array_equal(ends(monthly), ends(read("2000-01,2000-02,2000-03 2000-01,,2000-01")))


def test_delayed_entry_is_a_date_too():
    rows = "2000-01-01,2000-01-11,2000-01-31,2000-01-06 2000-01-01,2000-01-16,,"
    data = read(rows, "start,well,ill,seen", entry="seen")
    assert_array_equal(data.truncation[0], [5, -np.inf])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2000-01-01,1999-12-31,2000-02-01", r"well: before the origin.*row 5 \('1999-12-31'\)"),
        ("2000-01-01,2000-03-01,2000-02-01", r"well: last seen without the event after.*row 5"),
        ("2000-01-01,,2000-01-01", r"ill: the event was already seen at the origin.*row 5"),
        ("2000-01-01,2000-03-01,9999-12-31", r"ill: not between the years.*not_yet="),
    ],
)
def test_contradictory_visits(row, message):
    with pytest.raises(DataError, match=message):
        read(f"{ROWS} {row}")
    with pytest.warns(DataWarning, match="Dropped 1"):
        assert_array_equal(ends(read(f"{ROWS} {row}", contradictory="drop")), DAYS)


def test_what_is_no_visit_is_refused():
    with pytest.raises(DataError, match=r"start: missing date.*not_asked="):
        read(f"{ROWS} ,2000-01-05,")
    with pytest.raises(DataError, match=r"well: not a number.*origin="):
        read(ROWS, origin=None, time_unit=None)
    with pytest.raises(DataError, match='time_unit="days"'):
        read(ROWS, units="days")
    with pytest.raises(DataError, match="well: "):
        read("2000-01-01,120,300")


def test_hiv_in_denmark():
    columns = {"lower": "well", "upper": "ill", "origin": "entry"}
    data = rs.read_survey(real_data.path("hiv_denmark"), **columns, covariates=["us", "pyr", "bth"])
    fit = rs.fit_semiparametric(data, "us + pyr + bth")
    assert fit.loglik == pytest.approx(-208.0278, abs=5e-5)

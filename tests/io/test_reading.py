"""read_survey: layouts, codes, units, and rows that are left out."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import real_data
from numpy.testing import assert_allclose, assert_array_equal

import recallsurv as rs
from recallsurv import DataError, Intervals, Survey
from recallsurv._base.errors import DataWarning

NAN = np.nan


def read(text, **options):
    """Each column is named for its role, unless the options say otherwise."""
    roles = {name: name for name in text.split()[0].split(",") if not name.startswith("_")}
    return rs.read_survey(io.StringIO(text.replace(" ", "\n")), **{**roles, **options})


def assert_same(found, expected):
    # Only a reader knows the names of the design's columns.
    assert re.sub(r"(strata|clusters) \(\w+\)", r"\1", repr(found)) == repr(expected)
    for name in ("lower", "upper", "counts", *(("age", "recall") if hasattr(found, "age") else ())):
        assert_array_equal(getattr(found, name), getattr(expected, name))


BORN, ASKED = ["2000-01-01"] * 3, ["2014-05-20"] * 3
DATES = Survey.from_dates(BORN, ASKED, [1, 1, 0], ["2012-03", "2011", None])
MONTHS = Survey.from_century_months([999] * 3, [1357] * 3, [1, 1, 0], [2008, NAN, NAN], [7, 1, 1])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "age,recall,lower,upper 14,0,4383,- 15,2,4383,4413 9,4,?,? 16,0,9999,",
            {
                "labels": {0: "exact", "2": "Month", 4.0: "not yet"},
                "units": {"lower": "days", "upper": "Day"},
                "missing": 9999,
            },
            Survey(
                [14, 15, 9, 16],
                ["exact", "month", "not_yet", "none"],
                [12, 12, NAN, NAN],
                [NAN, 4413 / 365.25, NAN, NAN],
            ),
        ),
        (
            "age,occurred,lower 168,Y,150 120,N, 180,y,",
            {"units": "months"},
            Survey([14, 10, 15], ["exact", "not_yet", "none"], [12.5, NAN, NAN]),
        ),
        (
            "birth,interview,occurred,year,month,day 2000-01-01,2014-05-20,1,2012,Mar,98 "
            "2000-01-01,2014-05-20,1,2011,DK, 2000-01-01,2014-05-20,2,-,-,-",
            {"missing": [98, "dk"], "labels": {1: "yes", 2: "no"}},
            DATES,
        ),
        (
            "birth,interview,date 1/1/2000,20/5/2014,99/03/2012 1/1/2000,20/5/2014,2011 "
            "1/1/2000,20/5/2014,never",
            {"missing": 99, "not_yet": "Never"},
            DATES,
        ),
        (
            "birth,interview,date 36526,41779,2012-03 36526,41779.6,2011 36526,41779,",
            {"units": "excel_days", "not_yet": ""},
            DATES,
        ),
        (
            "birth,interview,occurred,year,month 999,1357,1,2008,7 999,1357,1,999,99 999,1357,5,,",
            {"units": "century_months", "missing": [99, 999], "not_yet": 5},
            MONTHS,
        ),
        (
            "birth,interview,date 999,1357,1303 999,1357,9998 999,1357,",
            {"units": "century months", "missing": 9998, "not_yet": ""},
            MONTHS,
        ),
        (
            "age,event_age,band 14,12, 9,5.397605346934028e-79, 30,999,2 31,999,9 32,,",
            {
                "not_yet": 0,
                "not_asked": "",
                "missing": {"event_age": [777, 999], "band": 9},
                "bands": {2: (10, 12)},
            },
            Survey(
                [14.5, 9.5, 30.5, 31.5],
                ["year", "not_yet", "band", "none"],
                [12, 0, 10, 0],
                [13] * 4,
            ),
        ),
        (
            "age,event_age 149,12",
            {"units": {"age": "completed_months"}},
            Survey([149.5 / 12], ["year"], [12], [13]),
        ),
        ("age,occurred 11,no 13,TRUE", {}, Intervals.from_status([11, 13], [0, 1])),
        (
            "birth,interview,occurred 2000-01-01,2004-01-01,oui",
            {},
            Intervals.from_status([4], [1]),
        ),
        (
            "age,interviewed,occurred 11,10,2 13,9,7",
            {},
            Intervals.from_status_counts([11, 13], [10, 9], [2, 7]),
        ),
        (
            "lower,upper,counts NA,3,2 1,Inf,1 2,2,5 4,99,1",
            {"not_yet": 99},
            Intervals([NAN, 1, 2, 4], [3, NAN, 2, NAN], counts=[2, 1, 5, 1]),
        ),
    ],
)
def test_each_layout_reaches_its_constructor(text, options, expected):
    assert_same(read(text, **options), expected)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,event_age 14,12 30,96", {}, r"event_age: .*after.*row 3 \(96\).*missing="),
        ("age,event_age 14,12 30,", {}, r"empty cell.*row 3.*not_asked"),
        ("age,recall 14,1", {}, "a code with no label"),
        ("age,occurred 14,1 9,2", {}, r"neither yes nor no.*row 3 \(2\).*labels="),
        ("age,occurred 14,1 9,9", {"missing": 9}, r"not known.*row 3 \(9\).*not_asked="),
        ("age,occurred 14,1 9,0", {"not_yet": 1}, "usually means yes"),
        ("age,occurred 14,1 ,0", {}, r"age: missing.*row 3.*not_asked"),
        ("age,occurred years,y/n 14,1", {}, r"row 2.*units.*skip_rows=1"),
        ("age,occurred 14,1", {"missing": {"other": 9}}, "'other' is not among the columns"),
        ("age,occurred 14,1", {"units": {"age": "moons"}}, "Choose from years"),
        ("age,occurred 14,1", {"age": "ages"}, "no such column. Did you mean 'age'"),
        ("age,occurred 14,1", {"not_asked": 1}, "no rows are left"),
        ("age,occurred 14,1", {"not_yet": {"age": 0}}, "column about the event"),
        ("age,event_age 14,1", {"not_yet": 0, "missing": {"event_age": 0}}, "two meanings"),
        ("birth,interview,occurred 999,1357,1", {}, 'units="century_months"'),
        ("birth,interview,date 03/04/2001,2014-01-01,2012", {}, r"row 2.*dayfirst"),
        ("birth,interview,date 2001-01-01,2014-01-01,3/4/2012", {"contradictory": "drop"}, "order"),
        ("age,event_age 14,twelve", {"contradictory": "drop"}, "not a number"),
        ("lower,upper 3,2", {"contradictory": "none"}, 'pass contradictory="drop"$'),
        ("age,occurred,weights 14,1,2 9,0,-1", {}, r"negative weight.*row 3 \(-1\)"),
    ],
)
def test_what_is_unclear_is_refused(text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_an_age_stands_in_for_a_missing_date():
    rows = " ".join(f"{born},{born + 240},,20" for born in range(1000, 1048))
    survey = read(
        f"birth,interview,date,event_age 999,1357,1303,3 999,1357,,17 999,1357,, {rows}",
        units="century_months",
        not_yet="",
    )
    assert list(survey.recall[:3]) == ["month", "year", "not_yet"]
    assert_array_equal(
        [survey.lower[:2], survey.upper[:2]], [[MONTHS.lower[0], 17], [MONTHS.upper[0], 18]]
    )
    # Married at 20 and interviewed in the month of the 20th birthday, whatever the leap days.
    assert (survey.lower[3:] == 20).all()
    assert ((survey.upper[3:] > 20) & (survey.upper[3:] < 20 + 1 / 24)).all()


def test_bad_arguments_are_refused_before_the_file_is_opened():
    with pytest.raises(ValueError, match="age, month do not make a survey"):
        rs.read_survey("absent.csv", age="a", month="m")
    with pytest.raises(TypeError, match="age must be the name of a column"):
        rs.read_survey("absent.csv", age=[1, 2], occurred="b")
    with pytest.raises(ValueError, match="contradictory must be"):
        rs.read_survey("absent.csv", age="a", occurred="b", contradictory="ignore")


def test_errors_in_a_frame_give_positions():
    frame = pd.DataFrame({"Age": [14, 9, 9], "At": [12, 0, 11]}, index=[7, 8, 9])
    with pytest.raises(DataError) as caught:
        rs.read_survey(frame, age="age", event_age="at", not_asked=0)
    assert (caught.value.column, list(caught.value.rows)) == ("At", [2])


CONTRADICTORY = (
    "birth,interview,occurred,date 2000-01-01,2014-01-01,1,2012 2000-01-01,2014-01-01,1,2015 "
    "2000-01-01,2014-01-01,0,2011 2000-01-01,2014-01-01,1,2012-02-30 2000-01-01,2014-01-01,1,9996"
)


@pytest.mark.parametrize(
    ("way", "labels"), [("drop", "year"), ("none", "year none not_yet none none")]
)
def test_contradictory_rows_are_reported(way, labels):
    with pytest.raises(DataError, match='contradictory="drop" or contradictory="none"'):
        read(CONTRADICTORY)
    with pytest.warns(DataWarning, match=r"(?s)4 contradictory rows.*row 3 \(2015\)") as caught:
        survey = read(CONTRADICTORY, contradictory=way, not_yet={"date": 9996})
    assert " ".join(survey.recall) == labels
    assert [list(w.message.rows) for w in caught] == [[3, 4, 5, 6]]
    assert caught[0].filename == __file__


def test_demoting_a_window():
    with pytest.warns(DataWarning):
        survey = read("age,recall,lower 14,exact,15 14,exact,12", contradictory="none")
    assert list(survey.recall) == ["none", "exact"]


def test_rows_left_out_stay_in_the_design():
    rng = np.random.default_rng(5)
    size = 240
    frame = pd.DataFrame(
        {
            "age": rng.integers(17, 30, size),
            "at": rng.integers(10, 16, size).astype(float),
            "w": rng.uniform(1, 3, size),
            "h": np.arange(size) % 2,
            "c": np.arange(size) % 12 // 2,
        }
    )
    design = rs.Design(frame.w, strata=frame.h, psu=frame.c)
    whole = Survey.from_completed_years(frame.age, [1] * size, frame["at"], design=design)
    expected = whole.subset(frame.c > 1)
    frame.loc[frame.c == 0, ["age", "at", "w"]] = NAN  # whole clusters that were not asked
    frame.loc[frame.c == 1, "at"] = 77
    frame.loc[size] = [20, NAN, NAN, NAN, NAN]  # and someone outside the sample
    columns = {"age": "age", "event_age": "at", "weights": "w", "strata": "h", "psu": "c"}
    with pytest.warns(DataWarning, match="Dropped 40"):
        survey = rs.read_survey(frame, **columns, not_asked="", contradictory="drop")
    assert_same(survey, expected)
    assert "2 strata (h), 12 clusters (c)" in repr(survey)
    ours, theirs = (rs.bootstrap(rs.fit_npmle(s), 20, rng=1).cdf for s in (survey, expected))
    assert_array_equal(ours, theirs)


def test_design_options_and_covariates():
    text = "lower,upper,weights,_r1,_r2,_g,_x 1,2,1,2,0,a,99 2,3,1,0,2,b,1.5"
    data = read(
        text,
        replicate_weights="_r*",
        replicate_scale=0.25,
        covariates=["_G", "_x"],
        missing={"_x": 99},
    )
    assert_array_equal(data.design.replicate_weights, [[2, 0], [0, 2]])
    assert_array_equal(data.design.replicate_scale, [0.25, 0.25])
    assert list(data.covariates["_G"]) == ["a", "b"]
    assert_array_equal(data.covariates["_x"], [NAN, 1.5])
    with pytest.raises(DataError, match=r"_r2: negative weight.*row 3"):
        read(text.replace("0,2,b", "0,-2,b"), replicate_weights=["_r1", "_r2"])
    ids = "lower,upper,psu 1,2,90071992547409921 2,3,90071992547409922"
    design = read(ids, lonely_psu="adjust").design
    assert (design.lonely_psu, len(set(design.psu))) == ("adjust", 2)


def test_doubtful_categories_are_reported():
    with pytest.warns(DataWarning, match="'North' and 'NORTH'"):
        read("lower,upper,strata 1,2,North 1,2,NORTH")
    with pytest.warns(DataWarning, match="as text because of 'tall'"):
        read("lower,upper,covariates 1,2,150 1,2,160 1,2,tall")


def test_levels_keep_their_order_and_the_frame_is_untouched():
    group = pd.Categorical(["lo", "hi", "lo"], categories=["lo", "hi"])
    frame = pd.DataFrame({"l": [1.0, 2, 9], "u": [2.0, 99, 9], "g": group})
    before = frame.copy()
    data = rs.read_survey(frame, lower="l", upper="u", covariates="g", missing=99, not_asked=9)
    assert data.covariates._levels == {"g": ["lo", "hi"]}
    pd.testing.assert_frame_equal(frame, before)


def test_kolkata_as_it_stands():
    survey = rs.read_survey(
        real_data.path("kolkata"),
        age="Exact age",
        recall="Data type code",
        lower="mens onset days min",
        upper="mens onset days max",
        labels={0: "exact", 1: "none", 2: "month", 3: "year", 4: "not_yet"},
        units={"lower": "days", "upper": "days"},
    )
    fit = rs.fit_npmle(survey, rs.PiecewiseRecall([0, 3, 6, 9]))
    assert fit.loglik == pytest.approx(-830.800241, abs=1e-6)


def test_nsfg_ages_agree_with_the_file():
    survey = rs.read_survey(
        real_data.path("nsfg"),
        birth="CMBIRTH",
        interview="CMINTVW",
        units="century_months",
        occurred="EVRMARRY",
        year="WHMARHX_Y",
        month="WHMARHX_M",
        missing=[98, 99, 9998, 9999],
        seasons={13: "winter", 14: "spring", 15: "summer", 16: "autumn"},
    )
    frame = real_data.frame("nsfg")
    assert_allclose(survey.age, (frame.CMINTVW - frame.CMBIRTH) / 12, atol=2.5 / 365.25)
    assert (survey.recall == "season").sum() == frame.WHMARHX_M.between(13, 16).sum()
    assert (survey.recall == "none").sum() == (frame.WHMARHX_Y > 9000).sum()


def dated(*dates):
    return "birth,interview,date " + " ".join(f"2000-01-01,2014-05-20,{date}" for date in dates)


def test_a_small_missing_code_is_not_a_month_or_a_day():
    found = read(dated("2012-09-08", "2012-09-08T10:55:00", "9"), missing=[0, 8, 9, 55])
    assert_same(found, Survey.from_dates(BORN, ASKED, [1] * 3, ["2012-09-08"] * 2 + [None]))


def test_missing_parts_of_dates_without_separators():
    found = read(dated("20120399", "20129999", "20120314"), missing=99)
    assert_same(found, Survey.from_dates(BORN, ASKED, [1] * 3, ["2012-03", "2012", "2012-03-14"]))


def test_own_seasons_in_a_column_of_dates():
    seasons = {"winter": (6, 8), "Monsoon": (6, 9)}
    dates = ["winter-2012", "monsoon-2011", "2010"]
    parts = [2012, 2011, 2010], ["winter", "monsoon", None]
    expected = Survey.from_dates(BORN, ASKED, [1] * 3, *parts, seasons=seasons)
    assert_same(Survey.from_dates(BORN, ASKED, [1] * 3, dates, seasons=seasons), expected)
    assert_same(read(dated(*dates), seasons=seasons), expected)


def test_a_code_in_single_precision():
    frame = pd.DataFrame({"l": [1, 2], "u": np.float32([99.9, 3])})
    assert_array_equal(rs.read_survey(frame, lower="l", upper="u", missing=99.9).upper, [np.inf, 3])


def test_a_pattern_of_replicates_leaves_out_the_main_weight():
    text = "lower,upper,_w,_w1,_w2 1,2,1,2,0 1,3,1,0,2"
    assert "2 replicates" in repr(read(text, weights="_w", replicate_weights="_w*"))


@pytest.mark.parametrize("ids", [("1.1", "1.10"), ("01", "1"), ("1E2", "10E1")])
def test_clusters_that_are_equal_only_as_numbers(ids):
    with pytest.warns(DataWarning, match="taken as different"):
        data = read("lower,upper,psu " + " ".join(f"1,2,{name}" for name in (*ids, "7")))
    assert "3 clusters" in repr(data)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,recall,lower,upper 14,month,140,141", {"units": {"lower": "months"}}, "both ends"),
        ("age,occurred -1,1 12.5,1 12,0", {"units": "completed_months"}, "months in 2 rows"),
        ("age,interviewed,occurred 14,10,0", {"not_yet": 0}, "holds counts"),
        ("age,event_age 99,12", {"missing": 99}, "name the columns that missing="),
        ("age,recall,lower,upper 14,day,12,12", {}, "pass labels="),
    ],
)
def test_options_that_would_misread_the_table(text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_a_cluster_as_a_number_and_as_text_is_one_cluster():
    columns = {"l": [1, 1, 1], "u": [2, 2, 2], "p": [1, "1", 2]}
    assert "2 clusters" in repr(rs.read_survey(columns, lower="l", upper="u", psu="p"))

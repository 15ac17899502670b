"""read_survey: what a file says of its own values, and values that are not what they seem.

Every file is simulated, and written by the test that reads it.
"""

import datetime as dt
import gzip
import io
import json
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import real_data
from numpy.testing import assert_allclose, assert_array_equal

import recallsurv as rs
from recallsurv import DataError, DataWarning
from recallsurv._io.reading import archives

STATUS = {"age": "age", "occurred": "had"}
YEARS = {"age": "age", "event_age": "at"}
DATES = {"birth": "born", "interview": "asked", "date": "when"}
PAIR = {"lower": "l", "upper": "u"}
AGES = np.arange(30) % 10 + 15.0
EVENTS = np.arange(30) % 6 + 10.0


def text(content):
    return io.StringIO(content)


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path):
    def write(columns, labels, **options):
        path = tmp_path / "file"
        writer = getattr(pyreadstat, f"write_{request.param}")
        writer(pd.DataFrame(columns), str(path), variable_value_labels=labels, **options)
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(rows, formats=None, merged=(), cells=None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for name, shown in (formats or {}).items():
            book.active[name].number_format = shown
        for name, value in (cells or {}).items():
            book.active[name] = value
        for span in merged:
            book.active.merge_cells(span)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def happened(data):
    return np.isfinite(data.upper).tolist()


def assert_same(found, expected):
    for name in ("age", "recall", "lower", "upper"):
        assert_array_equal(getattr(found, name), getattr(expected, name))


def test_labels_say_which_code_is_yes(labelled):
    path = labelled({"age": [14, 9], "had": [0, 1]}, {"had": {0: "yes", 1: "no"}})
    with pytest.warns(DataWarning, match="labels 0 'yes', 1 'no', and its labels are followed"):
        assert happened(rs.read_survey(path, **STATUS)) == [True, False]
    assert happened(rs.read_survey(path, **STATUS, labels={0: "yes", 1: "no"})) == [True, False]
    for codes, words in (([2, 1], ["Yes", "No"]), ([1, 5], ["1. Yes", "5. No, never"])):
        path = labelled(
            {"age": [14, 9], "had": codes}, {"had": dict(zip(codes, words, strict=True))}
        )
        assert happened(rs.read_survey(path, **STATUS)) == [True, False]


def test_numbers_that_disagree_with_the_labels_are_followed_with_a_warning(labelled):
    path = labelled({"age": [14, 9], "had": [2, 1]}, {"had": {1: "no", 2: "yes"}})
    with pytest.warns(DataWarning, match="The file labels [12] '(no|yes)', but it is read as"):
        assert happened(rs.read_survey(path, **STATUS, labels={1: "yes", 2: "no"})) == [False, True]
    path = labelled({"age": [30, 19], "had": [0, 1]}, {"had": {0: "Married", 1: "Never married"}})
    with pytest.warns(DataWarning, match="'Never married', and 1 is read as the event having"):
        rs.read_survey(path, **STATUS)
    found = rs.read_survey(path, **STATUS, labels={"married": "yes", "never married": "no"})
    assert happened(found) == [True, False]


def test_no_answer_is_not_no(labelled):
    path = labelled({"age": [14, 9], "had": [1, 9]}, {"had": {1: "Yes", 9: "No answer"}})
    with pytest.raises(DataError, match=r"neither yes nor no.*labels 9 'No answer'"):
        rs.read_survey(path, **STATUS)


def test_codes_by_their_labels(labelled):
    words = {96: "Not yet", 98: "Don\u2019t know", 1: "Under ten"}
    path = labelled({"age": [14, 9, 30, 31], "at": [12, 96, 98, 1]}, {"at": words})
    codes = {"not_yet": "not yet", "missing": "don't know"}
    found = rs.read_survey(path, **YEARS, **codes, bands={"under ten": (None, 9)})
    assert list(found.recall) == ["year", "not_yet", "none", "band"]
    assert_same(found, rs.read_survey(path, **YEARS, not_yet=96, missing=98, bands={1: (0, 9)}))
    with pytest.warns(DataWarning, match=r"labelled code.*row 4 \(1\).*'Under ten'"):
        rs.read_survey(path, **YEARS, **codes)
    with pytest.raises(DataError, match="labels 96 'Not yet', 98"):
        rs.read_survey(path, **YEARS)


def test_kinds_of_answer_by_their_labels(labelled):
    columns = {"age": [14, 9], "kind": [0, 4], "l": [12, 0]}
    path = labelled(columns, {"kind": {0: "Exact", 4: "Not yet"}})
    assert list(rs.read_survey(path, age="age", recall="kind", lower="l").recall) == [
        "exact",
        "not_yet",
    ]


def test_a_labelled_covariate_is_a_category_and_keeps_its_numbers(labelled, tmp_path):
    row, words = np.arange(30), {1: "North", 2: "South", 3: "West"}
    columns = {"l": EVENTS + row % 5, "u": EVENTS + 6, "region": row % 3 + 1, "town": row % 2}
    path = labelled(columns, {"region": words, "town": {0: "rural", 1: "urban"}})
    data = rs.read_survey(path, **PAIR, covariates=["region", "town"])
    assert_array_equal(data.covariates["region"], columns["region"])
    named = {"region": [words[k] for k in columns["region"]], "town": columns["town"]}
    plain = rs.Intervals(columns["l"], columns["u"], covariates=named)
    fit, expected = (rs.fit_parametric(d, formula="region + town") for d in (data, plain))
    assert fit.coef == pytest.approx(expected.coef)
    fit.save(tmp_path / "fit.json")
    median = expected.median(covariates={"region": "South", "town": 1})
    for either in (fit, rs.load(tmp_path / "fit.json")):
        for person in ({"region": "south", "town": "urban"}, {"region": 2, "town": 1}):
            assert either.median(covariates=person) == pytest.approx(median)
        with pytest.raises(DataError, match=r"never saw.*It knows North"):
            either.median(covariates={"region": "East", "town": 1})
    assert list(rs.fit_parametric(data, formula="I(region)").coef) == ["Intercept", "I(region)"]
    assert len(rs.fit_parametric(data, formula="C(region)").coef) == 3
    town = rs.fit_parametric(data, formula="town")
    assert town.median(covariates={"town": "urban"}) == town.median(covariates={"town": 1})


def test_a_covariate_with_a_few_labels_is_a_number(labelled):
    path = labelled({"l": [1, 1, 1], "u": [2, 2, 2], "x": [3, 7, 98]}, {"x": {98: "Refused"}})
    with pytest.warns(DataWarning, match="labels 98 'Refused', but not every value"):
        rs.read_survey(path, **PAIR, covariates="x")
    found = rs.read_survey(path, **PAIR, covariates="x", missing={"x": "refused"})
    assert_array_equal(found.covariates["x"], [3, 7, np.nan])


def test_declared_missing_codes_are_not_empty_cells(tmp_path):
    frame = pd.DataFrame({"age": [30.0, 31, 32], "at": [20, np.nan, 99]})
    pyreadstat.write_sav(frame, str(tmp_path / "a"), missing_ranges={"at": [99]})
    with pytest.raises(DataError, match=r"declares missing.*row 3 \(99\)"):
        rs.read_survey(tmp_path / "a", **YEARS, not_yet="")
    found = rs.read_survey(tmp_path / "a", **YEARS, not_yet="", missing=99)
    assert list(found.recall) == ["year", "not_yet", "none"]


def dated(when):
    return rs.Survey.from_dates(["2000-03-14"] * 2, ["2016-06-21"] * 2, [1, 1], [when, None])


def since(epoch, day):
    return float((dt.date.fromisoformat(day) - dt.date.fromisoformat(epoch)).days)


@pytest.mark.parametrize(
    ("kind", "shown", "number", "meant"),
    [
        *(
            ("dta", shown, since("1960-01-01", "2012-10-05"), "2012-10-05")
            for shown in ("%td", "%tdDD/NN/CCYY", "%tdnn/dd/YY", "%tdMon_DD,_CCYY", "%dD_m_Y")
        ),
        ("dta", "%tcDDmonCCYY_HH:MM", since("1960-01-01", "2012-10-05") * 864e5 + 9, "2012-10-05"),
        ("dta", "%tdMon_CCYY", since("1960-01-01", "2012-10-01"), "2012-10"),
        ("dta", "%tm", 52 * 12 + 9.0, "2012-10"),
        ("dta", "%tq", 52 * 4 + 3.0, "2012Q4"),
        ("sav", "MOYR8", since("1582-10-14", "2012-10-01") * 86400, "2012-10"),
        ("sav", "QYR8", since("1582-10-14", "2012-10-01") * 86400, "2012Q4"),
        ("xport", "MONYY7.", since("1960-01-01", "2012-10-01"), "2012-10"),
    ],
)
def test_a_date_is_as_precise_as_its_format(kind, shown, number, meant, tmp_path):
    frame = pd.DataFrame({"born": "2000-03-14", "asked": "2016-06-21", "when": [number, np.nan]})
    getattr(pyreadstat, f"write_{kind}")(
        frame, str(tmp_path / "a"), variable_format={"when": shown}
    )
    assert_same(rs.read_survey(tmp_path / "a", **DATES, missing=""), dated(meant))


def test_quarters_and_halves_of_years(tmp_path):
    def months(first, last):
        parts = {"year": [2012, None], "month": ["q", None], "seasons": {"q": (first, last)}}
        return rs.Survey.from_dates(["2000-03-14"] * 2, ["2016-06-21"] * 2, [1, 1], **parts)

    assert_same(dated("2012Q4"), months(10, 12))
    frame = pd.DataFrame({"born": "2000-03-14", "asked": "2016-06-21", "when": [105, np.nan]})
    pyreadstat.write_dta(frame, str(tmp_path / "a"), variable_format={"when": "%th"})
    assert_same(rs.read_survey(tmp_path / "a", **DATES, missing=""), months(7, 12))


@pytest.mark.parametrize(("period", "freq"), [("2012-10", "M"), ("2012", "Y"), ("2012Q4", "Q")])
def test_pandas_periods(period, freq, tmp_path):
    when = pd.PeriodIndex([period, None], freq=freq)
    frame = pd.DataFrame({"born": "2000-03-14", "asked": "2016-06-21", "when": when})
    frame.to_parquet(tmp_path / "a")
    for source in (frame, tmp_path / "a"):
        assert_same(rs.read_survey(source, **DATES, missing=""), dated(period))


@pytest.mark.parametrize(
    ("written", "options", "meant"),
    [
        ("201210", {}, "2012-10"),
        ("102012", {}, "2012-10"),
        ("201299", {"missing": ["", 99]}, "2012"),
        ("2012m10", {}, "2012-10"),
        ("28102012", {}, "2012-10-28"),
        ("5102012", {"dayfirst": True}, "2012-10-05"),
        ("Sunday, October 28, 2012", {}, "2012-10-28"),
        ("2012/10/28 3:04:05 PM GMT+5:30", {}, "2012-10-28"),
        ("octobre 2012", {}, "2012-10"),
        ("1er août 2012", {}, "2012-08-01"),
        ("28 de octubre de 2012", {}, "2012-10-28"),
        ("DK/10/2012", {"missing": ["", "dk"], "dayfirst": True}, "2012-10"),
        ("28/10/12", {"last_year": 2016}, "2012-10-28"),
        ("Oct-12", {"last_year": 2016}, "2012-10"),
        ("12", {"last_year": 2016}, "2012"),
    ],
)
def test_spellings_of_dates(written, options, meant):
    table = {"born": ["2000-03-14"] * 2, "asked": ["2016-06-21"] * 2, "when": [written, ""]}
    assert_same(rs.read_survey(table, **DATES, **{"missing": "", **options}), dated(meant))


def test_many_dates_with_an_unknown_first_part_lack_the_day():
    table = {"born": ["2000-03-14"] * 9, "asked": ["2016-06-21"] * 9}
    table["when"] = [f"DK/0{month}/2012" for month in range(1, 10)]
    assert set(rs.read_survey(table, **DATES, missing="DK").recall) == {"month"}
    with pytest.raises(DataError, match="no row shows"):
        rs.read_survey({k: v[:2] for k, v in table.items()}, **DATES, missing="DK")


@pytest.mark.parametrize("shown", ["%Y-%m-%d", "%m/%d/%Y", None])
def test_months_that_were_saved_as_their_first_days(shown):
    months = pd.date_range("2012-01-01", periods=12, freq="MS")
    table = {"born": ["03/14/2000"] * 12, "asked": ["06/21/2016"] * 12}
    with pytest.warns(DataWarning, match="every whole date is on day 1 "):
        rs.read_survey({**table, "when": months.strftime(shown) if shown else months}, **DATES)
    rs.read_survey({**table, "when": months + pd.to_timedelta(range(12), "D")}, **DATES)


def test_two_digit_years():
    table = {"born": ["28/04/99"], "asked": ["21/06/16"], "y": [12], "m": [10]}
    parts = {"birth": "born", "interview": "asked", "year": "y", "month": "m"}
    expected = rs.Survey.from_dates(["1999-04-28"], ["2016-06-21"], [1], ["2012-10"])
    assert_same(rs.read_survey(table, **parts, last_year=2016), expected)
    table |= {"born": ["1999-04-28"], "asked": ["2016-06-21"]}
    for columns in (parts, {**DATES, "date": "y"}):
        with pytest.raises(DataError, match=r"y: the year does not have four digits.*last_year="):
            rs.read_survey(table, **columns, contradictory="none")


def test_century_months_of_another_calendar():
    table = {"b": [800], "i": [1130], "y": [1385], "m": [3]}
    columns = {"birth": "b", "interview": "i", "year": "y", "month": "m", "units": "century_months"}
    with pytest.raises(DataError, match="base_year=1300"):
        rs.read_survey(table, **columns)
    expected = rs.Survey.from_century_months([800], [1130], [1], [1985], [3])
    assert_same(rs.read_survey(table, **columns, base_year=1300), expected)


def test_months_and_years_in_excel(workbook):
    known = [dt.date(2000, 3, 14), dt.date(2016, 6, 21)]
    first = dt.date(2012, 10, 1)
    rows = [list(DATES.values()), [*known, first], [*known, None]]
    for shown, meant in (
        ("mmm-yy", "2012-10"),
        ("[$-de-DE]mmmm yyyy", "2012-10"),
        ("d/m/yy", first),
    ):
        assert_same(
            rs.read_survey(workbook(rows, {"C2": shown}), **DATES, missing=""), dated(meant)
        )
    path = workbook(rows, {"C2": "dd/mm/yyyy"}, cells={"C2": 2012})
    with pytest.warns(DataWarning, match="read as years: 2012, not 1905"):
        assert_same(rs.read_survey(path, **DATES, missing=""), dated("2012"))


def test_dates_that_excel_has_swapped(workbook):
    born = [dt.date(1999, 8, 12), "28/04/2001", dt.date(2000, 3, 2), "13/11/1999"]
    path = workbook([list(DATES.values()), *([day, "2016-06-21", 2012] for day in born)])
    with pytest.warns(DataWarning, match="born: .*swapped day and month"):
        rs.read_survey(path, **DATES)


def test_formulas_errors_and_notes_in_excel(workbook):
    rows = [["age", "at", "note"], [14, 12, "=1+1"], [15, "#N/A"]]
    assert list(rs.read_survey(workbook(rows), **YEARS, missing="").recall) == ["year", "none"]
    for cells, message in (
        ({"B3": "=13+0"}, "at: a formula has not been calculated in 1 row: row 3"),
        ({"B3": "#DIV/0!"}, r"row 3 \('#DIV/0!'\)"),
        ({"C6": "Source: simulated"}, "row 6.*a note under the table"),
    ):
        with pytest.raises(DataError, match=message):
            rs.read_survey(workbook(rows, cells=cells), **YEARS, missing="")


def test_merged_cells(workbook):
    rows = [["l", "u", "Design"], [None, None, "w", "region"], [1, 2, 3, "a"], [2, 3, 4], [3, 4, 5]]
    path = workbook(rows, merged=["A1:A2", "B1:B2", "C1:D1", "D3:D4"])
    found = rs.read_survey(path, **PAIR, weights="w", covariates="region")
    assert list(found.covariates["region"]) == ["a", "a", None]
    assert list(rs.read_survey(path, **PAIR).lower) == [1, 2, 3]


def peak_megabytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def refused(message, function, *arguments, **options):
    def action():
        with pytest.raises(DataError, match=message):
            function(*arguments, **options)

    return action


def test_a_stray_cell_in_the_far_corner(workbook):
    path = workbook([["l", "u"], [1, 2]], cells={"XFD1048576": "x", "XFD2": "y"})
    assert list(rs.read_survey(path, **PAIR).upper) == [2]
    assert peak_megabytes(lambda: rs.read_survey(path, **PAIR)) < 20


def test_a_file_that_would_unpack_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "_HELD_BYTES", 2**22)
    (tmp_path / "a").write_bytes(gzip.compress(b"l,u\n" + b"1,2\n" * 2**22) * 4096)
    action = refused("more than the limit of 8,589,934,592", rs.read_survey, tmp_path / "a", **PAIR)
    assert peak_megabytes(action) < 50
    monkeypatch.setattr(archives, "_HELD_BYTES", 4)
    assert len(rs.read_survey(io.BytesIO(gzip.compress(b"l,u\n1,2\n2,3")), **PAIR)) == 2


def test_a_padded_saved_fit(tmp_path):
    path = tmp_path / "fit.json"
    rs.turnbull([1], [2]).save(path)
    path.write_text(path.read_text().replace("{", '{"pad": [' + "{}," * 5_000_000 + "{}],", 1))
    assert peak_megabytes(refused("lists and objects are more than the limit", rs.load, path)) < 20


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name.replace("_", "."), data)
    return io.BytesIO(content.getvalue())


def test_zip_archives(labelled):
    data = labelled({"l": [1], "u": [2]}, {}).read_bytes()
    found = rs.read_survey(zipped(XXIR71FL_DTA=data, XXIR71FL_DO="x", README_txt="x"), **PAIR)
    assert list(found.upper) == [2]
    two = {"a_csv": "l,u\n1,2", "b_csv": "l,u\n1,3"}
    assert list(rs.read_survey(zipped(**two), **PAIR, sheet="b.csv").upper) == [3]
    with pytest.raises(DataError, match=r"holds 'a.csv', 'b.csv'.*sheet="):
        rs.read_survey(zipped(**two), **PAIR)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'<table border="1">\n<tr><th>l</th>', "is HTML"),
        (json.dumps([{"l": 1, "u": 2}]).encode(), "is JSON"),
        (b"0" * 40 + b"ASCII SPSS PORT FILE", "an SPSS portable file"),
        (zipped(mimetype="x", content_xml="x").read(), "an OpenDocument file"),
        (zipped(A_DAT="12", A_DCT="x").read(), "fixed-width text"),
        (gzip.compress(b"RDX3\nX\n"), "an R data file"),
        (b"1,2\n3,4\n", "no header row"),
        (b"l,u\n1,1,2\n2,3,4\n", "row name"),
        (b"id,l,u\n1,1,2\n2,3,4\nAverage,2,3\n", r"averages.*row 4"),
        (b"id,l,u\n1,1,2\n2,3,4\nMax,3,4\n", r"averages.*row 4"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_message_names_the_cause(content, message):
    with pytest.raises(DataError, match=message):
        rs.read_survey(io.BytesIO(content), **PAIR)


def test_row_names_of_r_and_a_person_named_max():
    for content in ('"l" "u"\n"1" 1 2\n"2" 3 4\n', "name,l,u\nAnn,1,2\nMax,3,4\n"):
        assert list(rs.read_survey(text(content), **PAIR).upper) == [2, 4]


def test_rows_of_questions_under_the_header():
    content = 'age,at\nHow old?,And then?\n"{""ImportId"":""QID1""}",QID2\n14,12\n'
    with pytest.raises(DataError, match="skip_rows=2"):
        rs.read_survey(text(content), **YEARS)
    assert list(rs.read_survey(text(content), **YEARS, skip_rows=2).lower) == [12]


def test_units_written_in_the_cells():
    found = rs.read_survey(text("age,at\n14 years old,12 yrs\n15,11y\n"), **YEARS)
    assert (list(found.age), list(found.lower)) == ([14.5, 15.5], [12, 11])
    with pytest.raises(DataError, match=r"column's unit.*'150 months'"):
        rs.read_survey(text("age,at\n14,12 years\n15,150 months\n"), **YEARS)


@pytest.mark.parametrize(("column", "value"), [("age", 99), ("age", 60), ("at", 0)])
def test_a_value_far_from_the_others(column, value):
    table = {"age": AGES.copy(), "at": EVENTS.copy()}
    rs.read_survey(table, **YEARS)
    table[column][[3, 7]] = value
    with pytest.warns(DataWarning, match=rf"{column}: far from.*row 3 \({value}\)") as caught:
        rs.read_survey(table, **YEARS)
    assert list(caught[0].message.rows) == [3, 7]


def test_a_placeholder_among_adults():
    ages = np.append(np.arange(18, 90), 99)
    with pytest.warns(DataWarning, match=r"far from.*1 row: row 72 \(99\)"):
        rs.read_survey({"age": ages, "had": ages > 30}, **STATUS)
    table = {"born": [f"{2019 - age}-05-05" for age in ages[:-1]] + ["1900-01-01"]}
    table |= {"asked": ["2019-06-01"] * 73, "had": ages > 30}
    with pytest.warns(DataWarning, match=r"born: far from.*1 row.*1900-01-01"):
        rs.read_survey(table, birth="born", interview="asked", occurred="had")


def test_a_covariate_that_holds_a_named_code():
    table = {"age": [14, 15], "at": [12, 98], "educ": [98, 5]}
    with pytest.warns(DataWarning, match=r"educ: a code for a missing answer.*row 0 \(98\)"):
        rs.read_survey(table, **YEARS, missing=98, covariates="educ")
    rs.read_survey(table, **YEARS, missing={"at": 98}, covariates="educ")


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ({"age": [14], "at": ["Not yet"]}, YEARS),
        ({"age": [14], "at": [96]}, YEARS),
        ({"born": [900], "asked": [1200], "when": [8888]}, {**DATES, "units": "century_months"}),
        ({"born": ["2000-01-01"], "asked": ["2016-01-01"], "when": ["never"]}, DATES),
        ({"age": [14], "l": [999]}, {"age": "age", "lower": "l"}),
    ],
)
def test_a_hint_about_a_code_offers_all_its_meanings(table, columns):
    with pytest.raises(DataError, match=r"missing=.*not_yet=.*not_asked="):
        rs.read_survey(table, **columns)


def test_durations():
    table = {"t": [4, 7, 7, 9], "had": ["yes", "no", "yes", "yes"]}
    data = rs.read_survey(table, duration="t", occurred="had")
    assert_allclose(rs.fit_npmle(data).sf([4, 7, 9]), [3 / 4, 1 / 2, 0], atol=1e-7)
    assert "read as durations" in rs.fit_npmle(data).summary()
    assert "read as current status" in repr(rs.read_survey(table, age="t", occurred="had"))
    with pytest.raises(DataError, match=r"t: negative duration.*row 0"):
        rs.read_survey({"t": [-9], "had": [1]}, duration="t", occurred="had")


def test_weeks_of_breastfeeding():
    columns = {"duration": "duration", "occurred": "delta"}
    data = rs.read_survey(real_data.path("bfeed"), **columns, units="weeks", time_unit="weeks")
    fit = rs.fit_npmle(data)
    assert fit.median() == 12
    assert_allclose(fit.sf([4, 12, 24, 48]), [0.7107, 0.4195, 0.2153, 0.0521], atol=5e-5)


def test_event_ages_in_months():
    table, units = {"age": [14, 7], "at": [9, 7]}, {"age": "completed_months", "at": "months"}
    found = rs.read_survey(table, **YEARS, units=units, time_unit="months")
    assert_array_equal([found.age, found.lower, found.upper], [[14.5, 7.5], [9, 7], [10, 7.5]])
    assert list(found._rows.age_width) == [1, 1]
    assert "month 2; times in months" in repr(found)
    assert "times in months" in repr(found.as_status())
    assert list(rs.read_survey(table, **YEARS, units=units).lower) == [9 / 12, 7 / 12]
    with pytest.raises(DataError, match="at is in months, and age has no unit"):
        rs.read_survey(table, **YEARS, units={"at": "months"})
    with pytest.raises(DataError, match="l: has no unit"):
        rs.read_survey({"l": [1], "u": [2]}, **PAIR, time_unit="months")


def test_an_event_late_in_the_year_of_a_completed_age():
    units = {"age": "completed_years", "at": "months"}
    found = rs.read_survey({"age": [1], "at": [21]}, **YEARS, units=units, time_unit="months")
    assert [found.age[0], found._rows.age_width[0], found.lower[0]] == [22.5, 3, 21]


@pytest.mark.parametrize(
    ("columns", "width"),
    [
        (YEARS, 1),
        ({**YEARS, "units": "completed_months"}, 1 / 12),
        ({**STATUS, "units": "completed_years"}, 1),
        ({**STATUS, "interviewed": "n", "units": "completed_months"}, 1 / 12),
        ({"age": "age", "lower": "at", "units": {"age": "completed_years"}}, 1),
    ],
)
def test_a_completed_age_keeps_its_width(columns, width):
    rows = rs.read_survey({"age": [24], "at": [1], "had": [1], "n": [2]}, **columns)._rows
    assert_allclose(rows.age, [24.5 * width] * len(rows.lower))
    assert_array_equal(rows.age_width, [width] * len(rows.lower))
    assert list(rs.Survey.from_completed_years([24], [0]).as_status()._rows.age_width) == [1]
    assert rs.read_survey({"age": [24], "had": [1]}, **STATUS)._rows.age_width is None


def test_a_child_born_in_the_month_of_the_interview():
    table = {"b": 1400 - np.arange(8), "i": [1400] * 8, "had": [1, 0, 0, 1, 0, 1, 1, 1]}
    data = rs.read_survey(table, birth="b", interview="i", occurred="had", units="century_months")
    assert data.upper[0] == pytest.approx(31 / 3 / 365.25)
    assert rs.fit_parametric(data).converged


def test_delayed_entry_and_only_those_who_have_had_the_event():
    table = {"age": [30, 40, 20], "at": [20, None, 96], "since": [15, None, 18]}
    found = rs.read_survey(table, **YEARS, entry="since", not_yet=96, missing="")
    assert_array_equal(found.truncation, [[15, -np.inf, 18], [np.inf] * 3])
    with pytest.raises(DataError, match=r"at: the event has not happened.*row 2 \(96\)"):
        rs.read_survey(table, **YEARS, not_yet=96, only_occurred=True)
    found = rs.read_survey(table, **YEARS, not_asked=96, only_occurred=True)
    assert (list(found.recall), list(found.truncation[1])) == (["year", "none"], [30.5, 40.5])
    with pytest.raises(ValueError, match="needs the times of interview and event"):
        rs.read_survey(table, lower="since", upper="age", only_occurred=True)


def test_an_entry_after_the_event_or_the_end():
    content = "t,had,since\n5,1,1\n5,1,5\n5,0,6\n"
    columns = {"duration": "t", "occurred": "had", "entry": "since"}
    with pytest.raises(DataError, match=r"since: after the end of follow-up.*row 4 \(6\)"):
        rs.read_survey(text(content), **columns)
    with pytest.warns(DataWarning, match="Dropped 2"):
        assert len(rs.read_survey(text(content), **columns, contradictory="drop")) == 1

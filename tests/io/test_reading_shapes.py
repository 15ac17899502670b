"""read_survey: what has to be interpreted goes by the shape of the data, and is reported.

Every file is simulated, and written by the test that reads it.
"""

import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import recallsurv as rs
from recallsurv import DataError, DataWarning

PAIR = {"lower": "l", "upper": "u"}
DURATIONS = {"duration": "t", "occurred": "had"}
DATES = {"birth": "born", "interview": "asked", "date": "when"}
WINDOWS = np.round(np.random.default_rng(1).uniform([9, 13], [12, 15], (20, 2)), 2)


def text(content):
    return io.StringIO(content)


def happened(data):
    return np.isfinite(data.upper).tolist()


def written(tmp_path, kind, columns, **options):
    getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(columns), str(tmp_path / "a"), **options)
    return tmp_path / "a"


def dated(when):
    return rs.Survey.from_dates(["2000-03-14"], ["2016-06-21"], [1], [when])


def assert_same(found, expected):
    for name in ("age", "recall", "lower", "upper"):
        assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.fixture(params=["dta", "sav"])
def status(request, tmp_path):
    def read(words, codes=(0, 1), **options):
        columns = {"t": range(1, len(codes) + 1), "had": codes}
        path = written(tmp_path, request.param, columns, variable_value_labels={"had": words})
        return happened(rs.read_survey(path, **DURATIONS, **options))

    return read


def test_event_and_censored_are_followed(status):
    with pytest.warns(DataWarning, match="0 'Event', 1 'Censored', and its labels are followed"):
        assert status({0: "Event", 1: "Censored"}) == [True, False]
    assert status({0: "Censored", 1: "Event"}) == [False, True]


@pytest.mark.parametrize("words", [("Dead", "Alive"), ("Verstorben", "Zensiert"), ("No", "Lost")])
def test_labels_that_are_not_known_are_reported(status, words):
    labels = dict(enumerate(words))
    with pytest.warns(DataWarning, match=f"1 '{words[1]}', and 1 is read as the event having"):
        assert status(labels) == [False, True]
    assert status(labels, labels={0: "no", 1: "yes"}) == [False, True]


@pytest.mark.parametrize(
    ("words", "codes"),
    [
        ({0: "Died", 1: "Censored"}, (0, 1)),
        ({0: "Yes", 1: "Nope"}, (0, 1)),
        ({0: "Not in universe", 1: "No", 2: "Yes"}, (0, 1, 2)),
    ],
)
def test_a_number_says_nothing_once_the_labels_contradict_the_other(status, words, codes):
    with pytest.raises(DataError, match=f"neither yes nor no.*0 '{words[0]}', 1 '{words[1]}'"):
        status(words, codes)


def test_labels_exported_with_their_codes():
    content = "t,had\n1,1. Yes\n2,0. No\n3,(1) yes\n4,2 - No\n5,9. Refused\n"
    found = rs.read_survey(text(content), **DURATIONS, not_asked=9)
    assert happened(found) == [True, False, True, False]
    content = "t,had\n1,1. Married\n2,2. Single\n"
    assert happened(rs.read_survey(text(content), **DURATIONS, labels={1: "y", 2: "n"})) == [1, 0]
    content = "age,kind,l\n14,1. Exact,12\n9,5. Not yet,\n"
    found = rs.read_survey(text(content), age="age", recall="kind", lower="l")
    assert list(found.recall) == ["exact", "not_yet"]


def test_cells_that_a_spreadsheet_is_told_to_keep_as_text():
    found = rs.read_survey(text('="l",="u"\n="11",="12.5"\n"=""09""",=""\n'), **PAIR)
    assert_array_equal([found.lower, found.upper], [[11, 9], [12.5, np.inf]])


def test_files_joined_end_to_end():
    content = "l,u,g\n1,2,a\n\ufeffl,u,g\n3,4,b\n"
    for source in (text(content), pd.read_csv(text(content))):
        found = rs.read_survey(source, **PAIR, covariates="g")
        assert (list(found.upper), list(found.covariates["g"])) == ([2, 4], ["a", "b"])
    with pytest.raises(DataError, match=r"header is repeated.*another order.*row 3"):
        rs.read_survey(text("l,u\n1,2\nu,l\n4,3\n"), **PAIR)


@pytest.fixture(params=["csv", "xlsx", "frame"])
def ending(request, tmp_path):
    def read(names, *last):
        rows = [[name, *window] for name, window in zip(names, WINDOWS, strict=True)]
        frame, path = pd.DataFrame([*rows, *last], columns=["id", "l", "u"]), tmp_path / "a.xlsx"
        if request.param == "xlsx":
            frame.to_excel(path, index=False)
        else:
            frame.to_csv(path, index=False)
        return rs.read_survey(frame if request.param == "frame" else path, **PAIR)

    return read


NUMBERS, CODES = range(20), [f"AB{k:03}" for k in range(20)]
NAMES = [letter * 3 for letter in "abcdefghijklmnopqrst"]


@pytest.mark.parametrize("label", ["Std. Dev.", "Écart-type", "平均"])
def test_a_word_under_row_numbers_is_refused(ending, label):
    for names in (NUMBERS, CODES):
        with pytest.raises(DataError, match=f"ends with totals.*1 row.*{label}"):
            ending(names, [label, 11.5, 12.1])
    with pytest.raises(DataError, match=r"ends with totals.*2 rows"):
        ending(NUMBERS, ["Lo", 9, 13], [label, 11.5, 12.1], ["Source: simulated", None, None])


@pytest.mark.parametrize("label", [None, "NA", "Q1", "95% CI"])
def test_a_last_row_that_may_be_a_respondent_is_reported(ending, label):
    with pytest.warns(DataWarning, match="read as a respondent, though the first cell is unlike"):
        assert len(ending(NUMBERS, [label, 11.5, 12.1])) == 21


@pytest.mark.parametrize(("name", "values"), [("sum", WINDOWS.sum(0)), ("mean", WINDOWS.mean(0))])
def test_a_last_row_is_known_by_its_arithmetic(ending, name, values):
    with pytest.warns(DataWarning, match=f"each value is the {name} of those above"):
        ending(NAMES, ["Yhteensä", *values.round(3)])


def test_ordinary_last_rows(ending):
    assert len(ending(NAMES, ["Max", 11.5, 12.1])) == 21
    assert len(ending(NUMBERS, ["A1", 11.5, 12.1], ["A2", 11.5, 12.1])) == 22
    assert len(ending([10, 20] * 10, ["placebo", 11.5, 12.1])) == 21


def workbook(tmp_path, rows, merged=(), epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for span in merged:
        book.active.merge_cells(span)
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def test_a_cell_merged_across_both_ends_is_an_exact_time(tmp_path):
    path = workbook(
        tmp_path, [["l", "u", "x"], [1], [2, None, 0], [3], [None, None, 0]], ["A2:B2", "A4:B5"]
    )
    found = rs.read_survey(path, **PAIR)
    assert_array_equal([found.lower, found.upper], [[1, 2, 3, 3], [1, np.inf, 3, 3]])
    rows = [["born", "asked", "y", "m"], ["2000-03-14", "2016-06-21", 2012]]
    columns = {"birth": "born", "interview": "asked", "year": "y", "month": "m"}
    assert_same(rs.read_survey(workbook(tmp_path, rows, ["C2:D2"]), **columns), dated("2012"))


def test_day_numbers_in_a_workbook_of_the_1904_system(tmp_path):
    days = [(dt.date(*day) - dt.date(1904, 1, 1)).days for day in ((2000, 3, 14), (2016, 6, 21))]
    path = workbook(tmp_path, [list(DATES.values()), [*days, 2012]], epoch=CALENDAR_MAC_1904)
    assert_same(rs.read_survey(path, **DATES, units="excel_days"), dated("2012"))
    typed = dt.date(1904, 1, 1) + dt.timedelta(2012)
    path = workbook(tmp_path, [list(DATES.values()), [*days, typed]], epoch=CALENDAR_MAC_1904)
    with pytest.warns(DataWarning, match="read as years: 2012, not 1909"):
        assert_same(rs.read_survey(path, **DATES, units="excel_days"), dated("2012"))


def events(size, seed):
    return pd.Series(
        np.datetime64("2008-01-01")
        + np.random.default_rng(seed).integers(0, 2900, size).astype("m8[D]")
    )


@pytest.mark.parametrize(("size", "padded"), [(24, 18), (20_000, 4000)])
@pytest.mark.parametrize("shown", ["%Y-%m-01", "15/%m/%Y", "%Y-01-01", "07/01/%Y"])
def test_months_and_years_padded_among_exact_dates(size, padded, shown):
    days = events(size, 2)
    exact = {"%Y": "%Y-%m-%d", "15": "%d/%m/%Y", "07": "%m/%d/%Y"}[shown[:2]]
    table = {"born": ["2000-03-14"] * size, "asked": ["2016-06-21"] * size}
    rs.read_survey({**table, "when": days.dt.strftime(exact)}, **DATES)
    when = [*days[:padded].dt.strftime(shown), *days[padded:].dt.strftime(exact)]
    with pytest.warns(DataWarning, match=r"\d+% of whole dates are on day 15? of"):
        rs.read_survey({**table, "when": when}, **DATES)


def test_padded_days_in_a_column_of_their_own_and_padded_births():
    days = events(30, 3)
    table = {"born": ["2000-03-14"] * 30, "asked": ["2016-06-21"] * 30}
    table |= {"y": days.dt.year, "m": days.dt.month, "d": days.dt.day}
    columns = {"birth": "born", "interview": "asked", "year": "y", "month": "m", "day": "d"}
    rs.read_survey(table, **columns)
    with pytest.warns(DataWarning, match="d: every whole date is on day 1 of its month"):
        rs.read_survey({**table, "d": [1] * 30}, **columns)
    born = [f"{year}-01-01" for year in range(1970, 2000)]
    with pytest.warns(DataWarning, match="born: every whole date is on day 1 of month 1"):
        rs.read_survey({**table, "born": born}, **columns)


@pytest.mark.parametrize(
    "when",
    [
        "28/10/2012 3:04:05 p. m.",
        "28/10/2012, 3:04\u202fa.\xa0m.",
        "28/10/2012 15h04",
        "Sun Oct 28 2012 23:04:05 GMT-0500 (Central Daylight Time)",
        "Sun Oct 28 2012 15:04:05 GMT+0530 (GMT+05:30)",
        "Sun Oct 28 15:04:05 CET 2012",
        "Sun Oct 28 15:04:05 GMT+01:00 2012",
        "Sun, 28 Oct 2012 15:04:05 +0200",
        "Oct 28, 2012 at 3:04:05 PM",
        "2012-10-28T15:04:05.123+01:00[Europe/Paris]",
        "28OCT2012:15:04:05",
        "domingo, 28 de octubre de 2012",
        "28.10.2012 um 15:04 Uhr",
        "2012/10/28 下午3:04:05",
        "2012. 10. 28. 오후 3:04:05",
    ],
)
def test_whatever_follows_the_clock_is_ignored(when):
    assert_same(dated(when), dated("2012-10-28"))


@pytest.mark.parametrize(
    "when", ["before 28/10/2012", "28/10/2012 15:04 - 30/10/2012", "2012-01-01/2012-06-30"]
)
def test_what_qualifies_a_date_is_not_ignored(when):
    with pytest.raises(DataError, match="not a date"):
        dated(when)


def since(epoch, day):
    return float((dt.date.fromisoformat(day) - dt.date.fromisoformat(epoch)).days)


def days(day):
    return since("1960-01-01", day)


@pytest.mark.parametrize(
    ("when", "first", "length"),
    [
        ("2012w40", "2012-09-30", 7),
        ("2012w52", "2012-12-23", 9),
        ("2012-W40", "2012-10-01", 7),
        (pd.Period("2012-10-03", "W"), "2012-10-01", 7),
    ],
)
def test_weeks(when, first, length):
    found, start = dated(when), since("2000-03-14", first) - 0.5
    assert list(found.recall) == ["week"]
    assert_allclose([found.lower[0], found.upper[0]], np.array([start, start + length]) / 365.25)


@pytest.mark.parametrize(
    ("kind", "shown", "number", "meant"),
    [
        ("dta", "%tdCCYY", days("2012-01-01"), "2012"),
        ("dta", "%tdCCYY!qq", days("2012-10-01"), "2012Q4"),
        ("dta", "%tdMonth_CCYY", days("2012-10-15"), "2012-10"),
        ("dta", "%tdCCYY!www", days("2012-09-30"), "2012w40"),
        ("dta", "%tcMon_CCYY", days("2012-10-01") * 864e5, "2012-10"),
        ("dta", "%tmCCYY", 52 * 12.0, "2012"),
        ("dta", "%tw", 52 * 52 + 39.0, "2012w40"),
        ("dta", "%tw", 52 * 52 + 51.0, "2012w52"),
        ("dta", "%ty", 2012.0, "2012"),
        ("sav", "WKYR10", since("1582-10-14", "2012-09-30") * 86400, "2012w40"),
        ("sav", "WKYR10", since("1582-10-14", "2012-12-30") * 86400, "2012-12-30/2012-12-31"),
        *(
            ("xport", shown, days("2012-10-05"), "2012-10-05")
            for shown in ("NLDATE20.", "JULIAN7.", "E8601DA10.", "EURDFDE9.", "DDMMYYP10.")
        ),
        ("xport", "NLDATM30.", days("2012-10-05") * 86400 + 9, "2012-10-05"),
        ("xport", "DTMONYY7.", days("2012-10-01") * 86400, "2012-10"),
        ("xport", "NLDATEYM16.", days("2012-10-01"), "2012-10"),
        ("xport", "YEAR4.", days("2012-01-01"), "2012"),
        ("xport", "YYWEEKV7.", days("2012-10-01"), "2012-W40"),
    ],
)
def test_a_format_shows_the_period(kind, shown, number, meant, tmp_path):
    columns = {"born": "2000-03-14", "asked": "2016-06-21", "when": [number, np.nan]}
    path = written(tmp_path, kind, columns, variable_format={"when": shown})
    assert_same(rs.read_survey(path, **DATES, not_asked=""), dated(meant))


def test_days_that_a_format_only_hides_and_days_with_no_format(tmp_path):
    columns = {"born": "2000-03-14", "asked": "2016-06-21"}
    columns["when"] = [days("2012-10-05"), days("2013-02-11")]
    path = written(tmp_path, "dta", columns, variable_format={"when": "%tdCCYY"})
    assert list(rs.read_survey(path, **DATES).recall) == ["exact", "exact"]
    with pytest.raises(DataError, match="give the column a date format"):
        rs.read_survey(written(tmp_path, "dta", columns), **DATES)


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_one_byte_of_a_code_page(kind, tmp_path):
    columns = {"l": [1, 2], "u": [2, 3], "town": ["QQQ", "né"], "g": [1, 2]}
    labels = {} if kind == "xport" else {"variable_value_labels": {"g": {1: "QQQ", 2: "né"}}}
    path = written(tmp_path, kind, columns, column_labels=["QQQ", "", "", ""], **labels)
    path.write_bytes(path.read_bytes().replace(b"QQQ", "Süd".encode("latin1")))
    assert list(rs.read_survey(path, **PAIR).upper) == [2, 3]
    with pytest.warns(DataWarning, match="town: the file is not UTF-8.*'Süd'"):
        table = rs.read_survey(path, **PAIR, covariates=["town", "g"]).covariates
    assert list(table["town"]) == ["Süd", "né"]
    assert table._labels == ({} if kind == "xport" else {"g": {1: "Süd", 2: "né"}})


@pytest.mark.parametrize("units", [None, "months"])
@pytest.mark.parametrize("kind", ["stata", "parquet"])
@pytest.mark.parametrize("scale", [1, np.pi])
def test_ties_with_a_single_precision_column(kind, units, scale, tmp_path):
    lower, upper = scale * np.array([[1.1, 2.3, 0.7], [2.3, 3.1, 1.1]])
    frame = pd.DataFrame({"l": np.float32(lower), "u": upper, "x": np.float32([0.1, 0.2, 0.3])})
    getattr(frame, f"to_{kind}")(tmp_path / "a")
    data = rs.read_survey(tmp_path / "a", **PAIR, units=units, covariates="x")
    assert_array_equal(data.lower[:2], data.upper[[2, 0]])
    assert_allclose(rs.fit_npmle(data).mass, [1 / 3] * 3)
    assert list(data.covariates["x"]) == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("units", ["-,-,", "years,,(years)", ",y/n,years"])
def test_a_row_of_units_with_dashes_and_gaps(units):
    content = f"age,had,at\n{units}\n14,yes,12\n9,no,\n"
    with pytest.raises(DataError, match="skip_rows=1"):
        rs.read_survey(text(content), age="age", occurred="had", event_age="at")


def test_a_column_of_events_that_was_lost_in_export():
    with pytest.warns(DataWarning, match="at: every cell is empty"):
        rs.read_survey(
            text("age,had,at\n" + "14,1,\n" * 10), age="age", occurred="had", event_age="at"
        )

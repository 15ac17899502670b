"""read_survey: one small survey in every format, and saved in every way that people save it."""

import bz2
import datetime as dt
import gzip
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

import recallsurv as rs
from recallsurv import DataError
from recallsurv._base.errors import DataWarning
from recallsurv._io.reading import archives, formats, statistical

TEXT = """name,born,asked,had,when,weight
Zoë,1998-03-14,2012-06-21,yes,2010-03-14,1234.5
Ann,1999-11-02,2012-06-22,no,,987.25
Bea,1997-01-30,2012-07-01,yes,2009-03,2200.125
Di,1996-08-19,2012-07-02,yes,2009,1500
"""
COLUMNS = {"birth": "born", "interview": "asked", "occurred": "had", "date": "when"}
COLUMNS["weights"] = "weight"
FRAME = pd.read_csv(io.StringIO(TEXT), parse_dates=["born", "asked"]).fillna("")
EXPECTED = rs.Survey.from_dates(FRAME.born, FRAME.asked, FRAME.had == "yes", FRAME.when)
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")
FILES = Path(__file__).parent / "files"
PAIR = {"lower": "l", "upper": "u"}


def check(source, **options):
    survey = rs.read_survey(source, **COLUMNS, **options)
    for name in ("age", "recall", "lower", "upper"):
        assert_array_equal(getattr(survey, name), getattr(EXPECTED, name))
    assert_array_equal(survey.design.weights, FRAME.weight)


def saved(text):
    return io.BytesIO(text.encode() if isinstance(text, str) else text)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, sep="\t"),
    "csv.gz": lambda frame, path: frame.to_csv(path),
    "csv.bz2": lambda frame, path: frame.to_csv(path),
    "csv.xz": lambda frame, path: frame.to_csv(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "old.dta": lambda frame, path: frame.to_stata(path, version=114),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats(suffix, tmp_path):
    path = tmp_path / f"survey.{suffix}"
    WRITERS[suffix](FRAME, path)
    check(str(path))
    check(saved(path.read_bytes()))
    WRITERS[suffix](FRAME.replace("2009", "2019"), path)
    with pytest.raises(DataError, match=r"when: the event is after.*2019") as caught:
        check(path)
    assert list(caught.value.rows) == [5 if "sv" in suffix or suffix == "xlsx" else 4]


@pytest.mark.parametrize("suffix", ["csv.gz", "xlsx", "parquet", "dta", "sav", "xpt"])
def test_damaged_files(suffix, tmp_path):
    path = tmp_path / f"survey.{suffix}"
    WRITERS[suffix](FRAME, path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(DataError, match="cannot be read as"):
        check(path)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.astype("category"),
        FRAME.astype(str),
        FRAME.assign(had=FRAME.had == "yes"),
        FRAME.reindex([0, 9, 1, 2, 3]),
        FRAME.to_dict("list"),
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).lazy(),
        pa.table(FRAME),
    ],
)
def test_frames(frame):
    check(frame)


SAVED = {
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "code page": TEXT.replace("yes", "sí").encode("cp1252"),
    "windows": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "grouped by points": EUROPEAN.replace("1234", "1.234").replace("1500", "1.500"),
    "grouped by spaces": EUROPEAN.replace("1234", "1\xa0234"),
    "grouped by commas": TEXT.replace("1500", '"1,500"'),
    "title": 'sep=,\n"Survey, 2012"\n\n' + TEXT,
    "empty rows": TEXT.replace("Ann", "\n,,,,,\n  \nAnn") + ",,,,,\n\n",
    "header": TEXT.replace("born,asked", " BORN ,Asked"),
    "spaces": TEXT.replace(",", " , "),
    "spaces before quotes": TEXT.replace(",yes", ', "yes"'),
    "extra separators": TEXT.replace("5\n", "5,,\n"),
    "quotes": TEXT.replace("Ann", '"Ann, ""A""\nB"').replace("Bea", "5'3\""),
    "dates": TEXT.replace("1998-03-14", "14.03.1998").replace("1999-11-02", "02.11.1999"),
    "words": TEXT.replace("yes", "TRUE", 1).replace("yes", "Y.", 1).replace("no,", "0,NA"),
    "full width": TEXT.replace("1500", "\uff11500"),
    "fence": f"```csv\n{TEXT}```\n",
    "named Total": TEXT.replace("Di", "Total").replace("Ann", "Total"),
}


@pytest.mark.parametrize("way", SAVED)
def test_text_as_people_save_it(way):
    check(saved(SAVED[way]))


def test_short_rows_end_in_empty_cells():
    data = rs.read_survey(saved("l,u\n1,2\n3\n4,5\n6"), **PAIR)
    assert_array_equal([data.lower, data.upper], [[1, 3, 4, 6], [2, np.inf, 5, np.inf]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        (TEXT.split()[0], "no rows"),
        (bytes(range(256)), "neither text nor"),
        (TEXT.replace("name", "Born").replace("born", "BORN"), "columns 1 and 2 both"),
        (TEXT.replace("987.25", "987,25"), r"more cells.*row 3 \('Ann"),
        (TEXT.replace("987.25", '"987.25'), "quote"),
        (TEXT.replace("Ann", '"Ann'), "quote"),
        (TEXT + "Total,,,,,5921\n", "totals.*row 6"),
        (TEXT + "Eve,,,,,\n", "had: .*row 6"),
        ("Title\n\n" + TEXT.replace("Di", "\n \nDi").replace("1500", "?"), r"row 9 \('\?'\)"),
    ],
)
def test_broken_text_is_named(text, message):
    with pytest.raises(DataError, match=message):
        check(saved(text))


def test_a_mark_that_nothing_settles():
    text = "l;u\n1,250;2,500\n"
    with pytest.raises(DataError, match=r"decimals or thousands.*'1,250'.*decimal="):
        rs.read_survey(saved(text), **PAIR)
    assert rs.read_survey(saved(text), **PAIR, decimal=",").lower == [1.25]
    assert rs.read_survey(saved(text), **PAIR, decimal=".").lower == [1250]


def test_codes_follow_the_marks_of_the_file():
    data = rs.read_survey(saved("l;u\n1,5;9.998\n2;99,0\n3;1.000"), **PAIR, missing=[99, 9998])
    assert_array_equal(data.upper, [np.inf, np.inf, 1000])


def test_code_pages():
    data = "l,u,g\n1,2,Юг\n".encode("cp1251")
    with pytest.warns(DataWarning, match="not UTF-8.*encoding="):
        rs.read_survey(saved(data), **PAIR, covariates="g")
    assert rs.read_survey(saved(data), **PAIR, covariates="g", encoding="cp1251").covariates[
        "g"
    ] == ["Юг"]
    with pytest.raises(DataError, match="not utf-8 text"):
        rs.read_survey(saved(data), **PAIR, encoding="utf-8")


def test_many_distinct_times_of_day():
    moments = np.datetime64("2014-01-01T00:00:00") + np.arange(60_000) * 2
    text = "b,i,o\n" + "".join(f"2010-01-01,{moment},1\n" for moment in moments)
    data = rs.read_survey(saved(text), birth="b", interview="i", occurred="o")
    assert_array_equal(data.upper, (1461 + np.arange(60_000) // 43_200) / 365.25)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes"])
    sheet = book.create_sheet("Wave 1")
    rows = FRAME.to_numpy().tolist()
    rows[0][4], rows[3][4] = dt.date(2010, 3, 14), 2009
    for row in [[], ["Title"], list(FRAME.columns), *rows[:2], [], *rows[2:]]:
        sheet.append(row)
    book.save(path)
    check(path)
    book.copy_worksheet(sheet)["E8"] = "#REF!"
    book.save(path)
    with pytest.raises(DataError, match="sheet="):
        check(path)
    check(path, sheet="wave 1")
    with pytest.raises(DataError, match=r"when: not a date.*row 8"):
        check(path, sheet="Wave 1 Copy")


def test_missing_codes_that_a_file_declares(tmp_path):
    columns = {"age": "age", "event_age": "at"}
    sav, dta = tmp_path / "a.sav", tmp_path / "a.dta"
    frame = pd.DataFrame({"age": [14.0, 9, 30], "at": [12.0, 96, 98]})
    pyreadstat.write_sav(frame, sav, missing_ranges={"at": [{"lo": 96, "hi": 99}]})
    letters = frame.assign(at=[12.0, "a", "b"])
    pyreadstat.write_dta(letters, dta, missing_user_values={"at": ["a", "b"]})
    for path, code in ((sav, 96), (dta, ".a")):
        with pytest.raises(DataError, match=r"declares missing.*row 3"):
            rs.read_survey(path, **columns, not_yet=code)
        survey = rs.read_survey(path, **columns, not_yet=code, missing="")
        assert list(survey.recall) == ["year", "not_yet", "none"]


def test_zero_in_a_sas_transport_file(tmp_path):
    path = tmp_path / "a.xpt"
    frame = pd.DataFrame({"age": [14.0, 9] * 10, "at": [12.0, 0] * 10})
    pyreadstat.write_xport(frame, path, file_format_version=5)
    for source in (path, pd.read_sas(path), frame.replace(0, 16.0**-65)):
        survey = rs.read_survey(source, age="age", event_age="at", not_yet=0)
        assert list(survey.recall[:2]) == ["year", "not_yet"]


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(DataError, match="20,002 columns are more than the limit"):
        rs.read_survey(saved("l,u" + ",x" * 20_000 + "\n1,2"), **PAIR)
    labels = "a,r,l,u\n" + "".join(f"9,kind{k},1,2\n" for k in range(33))
    with pytest.raises(DataError, match="33 kinds of answer"):
        rs.read_survey(saved(labels), age="a", recall="r", **PAIR)
    monkeypatch.setattr(formats, "MAX_ROWS", 3)
    monkeypatch.setattr(statistical, "MAX_ROWS", 3)
    for suffix in ("parquet", "sav"):
        WRITERS[suffix](FRAME, tmp_path / suffix)
        with pytest.raises(DataError, match="4 rows are more than the limit"):
            check(tmp_path / suffix)
    monkeypatch.setattr(archives, "MAX_TEXT_BYTES", 100)
    with pytest.raises(DataError, match="unpacked bytes"):
        check(saved(gzip.compress(TEXT.encode())))


def test_a_missing_reader_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.csv", None)
    with pytest.raises(ImportError, match=r"recallsurv\[io\]"):
        check(saved(TEXT))


@pytest.mark.parametrize("name", ["survey.xls.gz", "survey.sas7bdat.gz"])
def test_formats_that_no_dependency_writes(name):
    """TEXT, as written by xlwt (under a title, on the second sheet) and by ReadStat."""
    content = gzip.decompress((FILES / name).read_bytes())
    check(saved(content))
    with pytest.raises(DataError, match=r"when: not a number.*'2009-03'") as caught:
        rs.read_survey(saved(content), lower="weight", upper="when")
    assert caught.value.rows[-1] == (7 if "xls" in name else 3)
    with pytest.raises(DataError, match="cannot be read as"):
        check(saved(content[:3000]))


def test_an_odd_xls_file_prints_nothing():
    """In a process of its own, as xlrd holds on to the standard output that it first saw."""
    content = gzip.decompress((FILES / "survey.xls.gz").read_bytes()) + b"\0"
    script = f"import sys, recallsurv; recallsurv.read_survey(sys.stdin.buffer, **{COLUMNS})"
    done = subprocess.run([sys.executable, "-c", script], input=content, capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"")


def test_bzip2_at_any_level():
    check(saved(bz2.compress(TEXT.encode(), 1)))


@pytest.mark.parametrize("number", ["2 200,125", "2'200,125", "2 200.125", "2.200,125"])
def test_three_decimals_after_grouped_thousands(number):
    assert rs.read_survey(saved(f"l;u\n1;{number}\n"), **PAIR).upper == [2200.125]


@pytest.mark.parametrize("rows", ['3,4,"\n5,6,"\n', '3,4,"a\n5,6,b\n7,8,"c\n', '3,4,"a\n5,6,b"\n'])
def test_stray_quotes_lose_no_row_in_silence(rows):
    with pytest.warns(DataWarning, match="further rows in 1 row: row 3") as caught:
        rs.read_survey(saved(f"l,u,note\n1,2,x\n{rows}9,9,y\n"), **PAIR)
    assert list(caught[0].message.rows) == [3]


@pytest.mark.parametrize("text", ["l   u\n9   9\n10  20\n", " l u\r\n 9 9 \r\n\r\n10 20\r\n"])
def test_columns_lined_up_with_spaces(text):
    data = rs.read_survey(saved(text), **PAIR)
    assert_array_equal([data.lower, data.upper], [[9, 10], [9, 20]])


@pytest.mark.parametrize("text", ["l   u\n1   20\n    30\n", " l u\n   9\n10 20\n"])
def test_an_empty_cell_among_lined_up_columns_is_not_misread(text):
    with pytest.raises(DataError, match="lined up with spaces"):
        rs.read_survey(saved(text), **PAIR)


def test_single_spaces():
    data = rs.read_survey(saved(" l u x\n0 1 2 a\n\n1 3  b\n2 4 5 c \n"), **PAIR)
    assert_array_equal([data.lower, data.upper], [[1, 3, 4], [2, np.inf, 5]])


def test_totals_above_a_note(tmp_path):
    rows = [["", "l", "u"], ["a", 1, 2], ["Total", 1, 2], [""] * 3, ["Source: simulated", "", ""]]
    pd.DataFrame(rows).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    text = "\n".join(",".join(map(str, row)) for row in rows)
    for source in (saved(text), tmp_path / "a.xlsx"):
        with pytest.raises(DataError, match=r"totals.*row 3"):
            rs.read_survey(source, **PAIR)


def test_an_error_shows_a_number_as_it_was_typed():
    with pytest.raises(DataError, match=r"row 2 \('03.500'\), row 3 \(3.5\)"):
        rs.read_survey(saved("l,u\n03.500,1\n3.5,1\n"), **PAIR)

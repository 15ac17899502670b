"""The command line, against the library that it drives. The surveys are simulated."""

import csv
import inspect
import io
import json
import os
import shlex
import signal
import subprocess
import sys
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import real_data

import recallsurv as rs
from recallsurv import datasets
from recallsurv._cli import main
from recallsurv._cli.data import formula_columns, read_data
from recallsurv._cli.options import parse
from recallsurv._cli.results import in_shell_words

COMMAND = [sys.executable, "-m", "recallsurv"]
GIRLS = "fit girls.csv --age age --recall answer --lower from --upper to"
WEIBULL = f"{GIRLS} --estimator weibull"
VISITS = "fit girls.csv --lower left --upper right"
NAMES = ["=1+1", "<b>$x^$", "@a, b"]

posix_only = pytest.mark.skipif(os.name != "posix", reason="signals, pipes and links")


class Done(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="module")
def table():
    whole = datasets.example()
    survey, rows = whole.subset(np.arange(len(whole)) < 200), np.arange(200)
    windows = survey.as_intervals()
    columns = {"age": survey.age, "answer": survey.recall, "from": survey.lower, "to": survey.upper}
    columns |= {"left": windows.lower, "right": windows.upper, "year": 1980 + rows * 7 % 23}
    columns |= {"region": np.array(["north", "south"])[rows % 2], "odd": np.array(NAMES)[rows % 3]}
    columns |= {"w": 1 + rows % 5, "stratum": rows % 3, "cluster": rows % 4}
    columns |= {f"rep{k}": (1 + rows % 5) * (rows % 4 != k) for k in range(4)}
    return pd.DataFrame(columns).round(6)


@pytest.fixture(autouse=True)
def folder(table, tmp_path, monkeypatch):
    table.to_csv(tmp_path / "girls.csv", index=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(line):
        return Done(main(shlex.split(line)), *capsys.readouterr())

    return run


@pytest.fixture
def result(run):
    def result(line):
        done = run(f"{line} --format json")
        assert done.status == 0, done.err
        return json.loads(done.out, parse_constant=pytest.fail)

    return result


def girls(table, **extras):
    return rs.Survey(table.age, table.answer, table["from"], table.to, **extras)


def test_the_demo_needs_no_extra_and_finds_the_truth():
    script = (
        "import runpy, sys; sys.modules.update(pandas=None, formulaic=None, matplotlib=None, "
        "pyarrow=None); runpy.run_module('recallsurv', run_name='__main__')"
    )
    done = subprocess.run([sys.executable, "-c", script, "demo"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "simulated" in done.stdout
    rows = {line.split()[0]: line.split()[-3:] for line in done.stdout.splitlines() if line}
    assert rows["true"][-1] == f"{datasets._EXAMPLE_MEDIAN:.3f}"
    for name, covers in (("recall", True), ("Weibull,", True), ("Turnbull,", False)):
        median, low, high = map(float, rows[name])
        assert low < median < high
        assert (low < datasets._EXAMPLE_MEDIAN < high) == covers


def test_version_and_help(run):
    assert run("--version") == (0, f"recallsurv {rs.__version__}\n", "")
    assert "demo" in run("--help").out
    assert "--event-age COLUMN" in run("fit --help").out


def test_every_keyword_of_read_survey_has_an_option():
    keywords = list(inspect.signature(rs.read_survey).parameters)[1:]
    assert set(keywords) - set(vars(parse(["fit", "file"]))) == set()


@pytest.mark.parametrize(
    ("options", "fit"),
    [
        ("", rs.fit_npmle),
        ("--estimator NPMLE", rs.fit_npmle),
        ("--view intervals", lambda s: rs.fit_npmle(s.as_intervals())),
        ("--view status --tol 1e-10", lambda s: rs.fit_npmle(s.as_status(), tol=1e-10)),
        (
            "--view binary --knots 0,2,4,6 --monotone --support exact",
            lambda s: rs.fit_npmle(
                s.as_binary(), rs.PiecewiseRecall([0, 2, 4, 6], monotone=True), support="exact"
            ),
        ),
        ("--estimator Weibull --view partial", rs.fit_parametric),
        ("--estimator normal --view status", lambda s: rs.fit_parametric(s.as_status(), "normal")),
        (
            "--estimator lognormal --view binary --recall-model exponential",
            lambda s: rs.fit_parametric(s.as_binary(), "lognormal", rs.ExponentialRecall()),
        ),
        (
            "--estimator logistic --knots 0,4",
            lambda s: rs.fit_parametric(s, "logistic", rs.PiecewiseRecall([0, 4])),
        ),
    ],
)
def test_each_estimator_is_the_librarys(options, fit, table, run, result):
    expected = fit(girls(table))
    summary = in_shell_words(expected).summary()  # a finding names the options to use
    assert run(f"{GIRLS} {options}") == (0, f"{summary}\n", "")
    found = result(f"{GIRLS} {options} --times 12,10 --quantiles 0.3")
    (curve,) = found["curves"]
    assert found["loglik"] == expected.loglik
    assert curve["curve"]["cdf"] == expected.cdf([12, 10]).tolist()
    assert curve["quantiles"]["estimate"] == [expected.quantile(0.3)]


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ("--strata stratum --psu cluster", lambda t: {"strata": t.stratum, "psu": t.cluster}),
        (
            "--replicate-weights 'rep*' --replicate-scale 0.75",
            lambda t: {"replicate_weights": t.filter(like="rep"), "replicate_scale": 0.75},
        ),
    ],
)
def test_a_domain_keeps_its_design(options, design, table, result):
    whole = girls(table, design=rs.Design(table.w, **design(table)))
    fit = rs.fit_parametric(whole.subset((table.year < 2000) & (table.region != "south")))
    found = result(f"{WEIBULL} --weights w {options} --where 'year<2000' --where region!=South")
    assert found["params"]["scale"]["stderr"] == pytest.approx(fit.stderr["scale"], rel=1e-12)
    assert found["bic"] is None


def test_codes_units_seasons_and_bands(folder, run):
    (folder / "ages.csv").write_text(
        "age,event,band\n15,12,\n16,-9,2\n17,-8,3\n11,96,\n14,,\n18,13,\n19,-9,1\n"
    )
    bands = {1: (None, 9), 2: (10, 12), 3: (13, None)}
    columns = {"age": "age", "event_age": "event", "band": "band"}
    codes = {"missing": [-9, -8], "not_yet": 96, "not_asked": ""}
    fit = rs.fit_npmle(rs.read_survey("ages.csv", **columns, **codes, bands=bands))
    line = "fit ages.csv --age age --event-age event --band band --bands 1=-9,2=10-12,3=13-"
    for given in ("--missing -9,-8 --not-asked ''", "--missing event=-9,-8 --not-asked event="):
        assert run(f"{line} --not-yet 96 {given}").out == f"{fit.summary()}\n"

    (folder / "dates.csv").write_text(
        "born,seen,ever,y,m\n01/02/1990,03/04/2010,1,2002,13\n05/06/1991,03/04/2010,1,2004,14\n"
        "07/08/1999,03/04/2010,2,,\n"
    )
    columns = {"birth": "born", "interview": "seen", "occurred": "ever", "year": "y", "month": "m"}
    line = "fit dates.csv --labels 1=yes,2=no --seasons 13=winter --seasons 14=6-9 "
    line += " ".join(f"--{role} {name}" for role, name in columns.items())
    assert "--dayfirst if 03/04/2001 is 3 April, or --monthfirst" in run(line).err
    codes = {"labels": {1: "yes", 2: "no"}, "seasons": {13: "winter", 14: (6, 9)}}
    for order, dayfirst in (("--dayfirst", True), ("--monthfirst", False)):
        fit = rs.fit_npmle(rs.read_survey("dates.csv", **columns, **codes, dayfirst=dayfirst))
        assert run(f"{line} {order}").out == f"{fit.summary()}\n"


def test_value_labels_in_options_and_output(table, run, result):
    coded = table[["left", "right"]].clip(0, 99).assign(region=1 + table.index % 3)
    words = {1: "North", 2: "South, far", 3: "West"}
    pyreadstat.write_dta(coded, "coded.dta", variable_value_labels={"region": words})
    line = "fit coded.dta --lower left --upper right"
    assert result(f"{line} --where 'region=south, far'") == result(f"{line} --where region=2")
    assert "134 rows" in result(f"{line} --where region=North,2")["data"]
    assert "It has North, South, far, West" in run(f"{line} --where region=East").err
    line += " --estimator weibull --formula region"
    found = result(line)
    assert list(found["coef"]) == ["Intercept", "region[T.South, far]", "region[T.West]"]
    assert [curve["at"]["region"] for curve in found["curves"]] == list(words.values())
    for value in ("west", "3"):
        (curve,) = result(f"{line} --at region={value}")["curves"]
        assert curve["quantiles"] == found["curves"][2]["quantiles"]


def test_codes_with_commas_and_signs(folder, result):
    (folder / "a.csv").write_text('age,at\n15,12\n16,"No, forgot"\n11,No\n17,<10\n18,>=16\n19,98\n')
    line = "fit a.csv --age age --event-age at --bands '<10=-9,>=16=16-' --not-yet no"
    found = result(f"{line} --missing '98,No, forgot'")
    assert "not_yet 1, year 1, band 2, none 2" in found["data"]


def test_advice_names_options_and_leaves_the_data_alone(folder, run):
    (folder / "a.csv").write_text("age,at,a/b\n15,12,1\n16,missing=,2\n")
    err = run("fit a.csv --age age --event-age at").err
    assert "row 3 ('missing=')" in err
    assert all(name in err for name in ("--missing ", "--not-yet ", "--not-asked "))
    assert "read_survey" not in err
    assert "\n  --duration --occurred\n" in run("fit a.csv --age age").err
    line = "fit a.csv --age age --event-age at --missing at=missing= --estimator normal"
    assert "'`a/b`'" in run(f"{line} --formula a/b").err


def test_durations_entry_and_only_occurred(folder):
    (folder / "a.csv").write_text("age,at,ill,since\n15,12,1,3\n16,13,0,\n")
    data = read_data(parse(shlex.split("fit a.csv --duration at --occurred ill --entry since")))
    assert (list(data.upper), list(data.truncation[0])) == ([12, np.inf], [3, -np.inf])
    data = read_data(parse(shlex.split("fit a.csv --age age --event-age at --only-occurred")))
    assert list(data.truncation[1]) == [15.5, 16.5]


def test_standard_input(folder, run, monkeypatch):
    content = io.BytesIO((folder / "girls.csv").read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(content))
    assert run(GIRLS.replace("girls.csv", "-")) == run(GIRLS)


def test_regression_predicts_and_saves(table, result):
    formulas = {"formula": "region + center(year)", "recall_formula": "region"}
    fit = rs.fit_parametric(girls(table, covariates=table[["region", "year"]]), **formulas)
    found = result(
        f"{WEIBULL} --formula 'region + center(year)' --recall-formula region --level 0.9 "
        "--at region=South,year=1990.5 --at year=1985,region=north --save fit.json"
    )
    people = [{"region": "south", "year": 1990.5}, {"region": "north", "year": 1985}]
    assert [curve["at"] for curve in found["curves"]] == people
    assert {name: row["estimate"] for name, row in found["coef"].items()} == fit.coef
    assert found["recall"]["params"].keys() == fit.recall_params.keys()
    for person, curve in zip(people, found["curves"], strict=True):
        assert curve["quantiles"]["low"][1] == fit.quantile_ci(0.5, 0.9, covariates=person).low
        assert rs.load("fit.json").median(covariates=person) == fit.median(covariates=person)


@pytest.mark.parametrize("column", ["region", "year"])
def test_the_advice_on_missing_covariates_works(column, table, run, result):
    table.assign(**{column: table[column].where(table.index > 2)}).to_csv("girls.csv", index=False)
    line = f"{WEIBULL} --formula {column}"
    advice = run(line).err.partition("To leave them out, pass")[2]
    assert "197 rows" in result(f"{line} {advice}")["data"]


@pytest.mark.parametrize("view", ["", "--view status"])
def test_a_fit_names_rows_as_the_file_does(view, table, run):
    gaps = table.assign(year=table.year.where(table.index != 150), late=table.index >= 100)
    gaps.to_csv("girls.csv", index=False)
    assert "in 1 row: row 152." in run(f"{WEIBULL} --formula year --where late=true {view}").err


def test_few_groups_each_get_a_curve(result, run):
    found = result(f"{WEIBULL} --formula 'C(stratum) + Region'")
    assert [tuple(curve["at"].values()) for curve in found["curves"]] == [
        (stratum, region) for stratum in range(3) for region in ("north", "south")
    ]
    many = result(f"{WEIBULL} --formula . --covariates year,w --bootstrap 5")
    assert many["curves"] == many["bootstrap"]["notes"] == []
    assert list(many["bootstrap"]["params"])[:3] == ["Intercept", "year", "w"]
    assert "Quantiles at region = south" in run(f"{WEIBULL} --formula region").out


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("~ a*b - 1", ["a", "b"]),
        ("`birth year` + Q('a b') + np.log(x1) + I(1e3 * y)", ["birth year", "a b", "x1", "y"]),
        ("C(g, contr.sum) + C(Treatment, Treatment('a')) + C(Sum, Sum)", ["g", "Treatment", "Sum"]),
        ("bs(âge, df = 4, include_intercept=True) + I(g == 'x ~ y')", ["âge", "g"]),
    ],
)
def test_the_columns_of_a_formula(formula, columns):
    assert formula_columns(formula) == columns


def test_the_bootstrap_is_the_librarys_and_can_be_repeated(table, run, result):
    boot = rs.bootstrap(rs.fit_npmle(girls(table)), 30, times=[12, 10], rng=0)
    done = run(f"{GIRLS} --bootstrap 30 --seed 0 --times 12,10 --format csv --progress")
    curve = pd.read_csv(io.StringIO(done.out), dtype=object).map(float)
    assert curve.band_high.tolist() == boot.band().high.tolist()
    assert curve.low.tolist() == boot.cdf_ci().low.tolist()
    assert "30 of 30" in done.err
    drawn = result(f"{WEIBULL} --bootstrap 20 --workers 2")
    seed = drawn["bootstrap"]["seed"]
    assert result(f"{WEIBULL} --bootstrap 20 --workers 1 --seed {seed}") == drawn
    assert f"seed       {seed}" in run(f"{WEIBULL} --bootstrap 20 --seed {seed}").out


@pytest.mark.parametrize("options", ["", "--bootstrap 5", "--bootstrap 5 --times 11 --survival"])
def test_every_kind_of_output(options, folder, run):
    starts = {"txt": b"Turnbull", "html": b"<!DOCTYPE", "json": b"{", "csv": b'"time"'}
    starts |= {"PNG": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}
    done = run(f"{VISITS} {options} " + " ".join(f"--output out.{kind}" for kind in starts))
    assert done.out == (folder / "out.txt").read_text()
    for kind, start in starts.items():
        assert (folder / f"out.{kind}").read_bytes().startswith(start)


def test_text_from_the_file_stays_text(folder, run):
    import matplotlib

    (folder / "girls.csv").rename(folder / "$a^$ & b.csv")
    line = WEIBULL.replace("girls.csv", "'$a^$ & b.csv'") + " --formula odd"
    with matplotlib.rc_context({"svg.fonttype": "none", "text.usetex": True}):
        done = run(f"{line} --format csv --output out.html --output out.svg")
    cells = {row["at_odd"] for row in csv.DictReader(io.StringIO(done.out))}
    assert cells == {"'=1+1", "<b>$x^$", "'@a, b"}
    page = (folder / "out.html").read_text()
    assert "<b>" not in page
    assert "&lt;b&gt;$x^$" in page
    assert "<h1>$a^$ &amp; b.csv</h1>" in page
    drawn = set(ElementTree.parse(folder / "out.svg").getroot().itertext())
    assert {"$a^$ & b.csv", *(f"odd = {name}" for name in NAMES)} <= drawn
    assert "at odd = @a, b" in run(f"{line} --at 'odd=@a, b'").out


@pytest.mark.parametrize("form", ["summary", "json", "csv --output out.png"])
def test_no_estimate_is_a_warning_and_its_own_status(form, folder, run):
    (folder / "young.csv").write_text("age,had\n8,no\n9,no\n")
    line = "fit young.csv --age age --occurred had --estimator weibull --bootstrap 9"
    done = run(f"{line} --format {form}")
    assert done.status == 3
    assert done.out
    assert [text[:20] for text in done.err.splitlines()] == ["recallsurv: warning:"] * 2


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required"),
        (f"{GIRLS} --boot 10", 2, "unrecognized"),
        (f"{GIRLS} --bootstrap 1e3", 2, "not a whole number"),
        (f"{GIRLS} --bootstrap 9 --seed -1", 2, "not a whole number"),
        (f"{GIRLS} --level 95", 2, "between 0 and 1"),
        (f"{GIRLS} --times 1,nan", 2, "not a list of numbers"),
        (f"{GIRLS} --labels 1=exact,2", 2, "CODE=LABEL"),
        (f"{GIRLS} --bands 1=ten", 2, "range of ages"),
        (f"{GIRLS} --where region", 2, "not a condition"),
        ("fit absent.csv --lower a --upper b", 1, "absent.csv: No such file"),
        ("fit girls.csv --lower left --upper rihgt", 1, "Did you mean 'right'"),
        ("fit girls.csv --age age --recall w", 1, "as in --labels 0=exact"),
        (f"{GIRLS} --labels 1=exact,1=none", 1, "both 'exact' and 'none'"),
        (f"{GIRLS} --encoding nonesuch", 1, "nonesuch"),
        (f"{GIRLS} --knots 1,2", 1, "first knot must be 0"),
        (f"{GIRLS} --seed 1", 1, "--seed needs --bootstrap"),
        (f"{GIRLS} --formula year", 1, "--formula needs a family"),
        (f"{GIRLS} --recall-model logistic", 1, "needs a family"),
        (f"{GIRLS} --view status --monotone", 1, "--view status ignores"),
        (f"{GIRLS} --where region=nroth", 1, "no row has region=nroth"),
        (f"{GIRLS} --where 'year>3000'", 1, "no row meets"),
        (f"{GIRLS} --where 'region>3'", 1, "needs numbers"),
        (f"{GIRLS} --strata cluster --psu cluster --bootstrap 5", 1, "--lonely-psu adjust"),
        (f"{VISITS} --view binary", 1, "needs a survey"),
        (f"{VISITS} --knots 0,3", 1, "needs a survey"),
        (f"{WEIBULL} --max-iter 0", 1, "needs --estimator nonparametric"),
        (f"{WEIBULL} --recall-model exponential", 1, "Use --view binary"),
        (f"{WEIBULL} --recall-model logistic --knots 0,3", 1, "needs --recall-model piecewise"),
        (f"{WEIBULL} --formula ''", 1, "cannot be empty"),
        (f"{WEIBULL} --formula .", 1, "needs --covariates"),
        (f"{WEIBULL} --formula 't ~ year'", 1, "right-hand side only"),
        (f"{WEIBULL} --formula 'year +* ('", 1, "cannot be read"),
        (f"{WEIBULL} --formula 'nonesuch(year)'", 1, "nonesuch"),
        (f"{WEIBULL} --formula year --format csv", 1, "--at year=VALUE"),
        (f"{WEIBULL} --formula year --at year=late", 1, "must be a number"),
        (f"{WEIBULL} --formula year --at w=1", 1, "covariates of --formula (year)"),
        (f"{WEIBULL} --formula region --at region=east", 1, "It has north, south"),
        (f"{WEIBULL} --formula 'np.cumsum(year)' --save fit.json", 1, "cannot be saved"),
        (f"{GIRLS} --survival", 1, "needs a figure"),
        (f"{GIRLS} --output out.docx", 1, "must end in"),
        (f"{GIRLS} --output out.csv --output absent/out.csv", 1, "No such folder"),
        (f"{GIRLS} --save .", 1, "directory"),
        (f"{GIRLS} --output out.json --save ./out.json", 1, "two outputs"),
        (f"{GIRLS} --output ./girls.csv", 1, "is the input"),
        (f"{GIRLS} --save girls.csv", 1, "is the input"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(line, status, message, folder, run):
    before = (folder / "girls.csv").read_bytes()
    done = run(line)
    assert (done.status, done.out) == (status, "")
    assert done.err.count("recallsurv: ") == 1
    assert message in done.err
    assert [path.read_bytes() for path in folder.iterdir()] == [before]


@posix_only
def test_the_input_is_known_by_any_name(folder, run, monkeypatch):
    os.symlink("girls.csv", "soft.csv")
    os.link("girls.csv", "hard.csv")
    for name in ("soft.csv", "hard.csv"):
        assert "is the input" in run(f"{GIRLS} --output {name}").err
    with open("girls.csv") as source:
        monkeypatch.setattr(sys, "stdin", source)
        assert "is the input" in run("fit - --lower left --upper right --output girls.csv").err


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [("matplotlib", "--output out.png", "plot"), ("formulaic", "--formula region", "formula")],
)
def test_a_missing_extra_is_named(module, options, extra, run, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    done = run(f"{WEIBULL} {options}")
    assert done.status == 1
    assert f'pip install "recallsurv[{extra}]"' in done.err


@posix_only
def test_ctrl_c(folder):
    line = f"{GIRLS} --bootstrap 1000000 --times 12 --workers 1 --progress --output out.json"
    with subprocess.Popen(
        [*COMMAND, *line.split()],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stderr.read(10)  # the progress line, so the kernel is running
        process.send_signal(signal.SIGINT)
        err = process.stderr.read()
    assert process.returncode == 130
    assert err.endswith("recallsurv: interrupted\n")
    assert "Traceback" not in err
    assert not (folder / "out.json").exists()


@posix_only
def test_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *GIRLS.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.returncode == 141
    assert done.stderr == b"recallsurv: the output was closed before it was all written\n"


@pytest.mark.parametrize(("form", "shown"), [("summary", r"\u0416\x1b\u042f"), ("csv", r"Ж\x1bЯ")])
def test_a_terminal_without_the_letters(form, shown, table):
    table.replace("north", "Ж\x1bЯ").to_csv("girls.csv", index=False)
    done = subprocess.run(
        [*COMMAND, *WEIBULL.split(), "--formula", "region", "--format", form],
        capture_output=True,
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert shown.encode() in done.stdout


def test_kolkata_as_it_stands(result):
    found = result(
        f"fit {shlex.quote(str(real_data.path('kolkata')))} --age 'Exact age' --units lower=days "
        "--units upper=days --lower 'mens onset days min' --upper 'mens onset days max' "
        "--recall 'Data type code' --labels 0=exact,1=none,2=month,3=year,4=not_yet --knots 0,3,6,9"
    )
    assert found["loglik"] == pytest.approx(-830.800241, abs=1e-5)


def test_cosmesis_regression(result):
    found = result(
        f"fit {shlex.quote(str(real_data.path('cosmesis')))} --lower left --upper right "
        "--estimator weibull --formula treatment"
    )
    effect = found["coef"]["treatment[T.RadChem]"]
    assert [effect["estimate"], effect["stderr"]] == pytest.approx([-0.567551, 0.175730], abs=1e-6)


def test_a_nonparametric_fit_without_an_estimate(run, folder):
    for more in ("", "--bootstrap 5"):
        done = run(f"{GIRLS} --where answer=not_yet --output none.json {more}")
        assert done.status == 3
        assert json.loads((folder / "none.json").read_text())["bootstrap"] is None
        (folder / "none.json").unlink()


def test_dates_and_flags_as_covariates(table, result):
    north = table.region == "north"
    waves = pd.to_datetime(np.where(north, "2001-01-01", "2002-06-01"))
    table.assign(wave=waves, north=north).to_parquet("typed.parquet")
    typed = WEIBULL.replace("girls.csv", "typed.parquet")
    expected = result(f"{typed} --where region=north")["loglik"]
    for condition in ("wave=2001-01-01", "north=True", "north=1", "north!=false"):
        assert result(f"{typed} --where {condition}")["loglik"] == expected
    curves = result(f"{typed} --formula 'C(wave)'")["curves"]
    assert [curve["at"] for curve in curves] == [{"wave": "2001-01-01"}, {"wave": "2002-06-01"}]
    assert result(f"{typed} --formula 'C(wave)' --at wave=2002-06-01")["curves"] == curves[1:]
    by_region = result(f"{typed} --formula region")["curves"]
    for curve, same in zip(curves, by_region, strict=True):
        assert curve["quantiles"]["estimate"] == pytest.approx(same["quantiles"]["estimate"])


@pytest.mark.parametrize(
    ("text", "columns", "advice"),
    [
        ("b,i,e\n922,1357,12", "--birth b --interview i", "pass --units century_months\n"),
        ("b,i,e\n35868,41081,12", "--birth b --interview i", "pass --units excel_days."),
        ("a,e\n14.2,12", "--age a", "pass --units age=years\n"),
    ],
)
def test_advice_on_units_names_the_option(text, columns, advice, folder, run):
    (folder / "units.csv").write_text(text)
    assert advice in run(f"fit units.csv {columns} --event-age e").err


@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("gengamma --never", {"family": "gengamma", "never": True}),
        ("gompertz --never-share 0.05", {"family": "gompertz", "never": 0.05}),
        ("normal --never-formula region", {"family": "normal", "never_formula": "region"}),
        ("spline --spline-df 2 --spline-scale odds", {"family": rs.Spline(df=2, scale="odds")}),
        ("spline --spline-knots 9,12,14", {"family": rs.Spline([9, 12, 14])}),
        ("gamma --by-age", {"family": "gamma", "recall": rs.LogisticRecall(by_age=True)}),
    ],
)
def test_families_and_never_shares(result, table, options, arguments):
    # Some of the oldest are made to say "not yet", so that there is a share to find.
    table = table.copy()
    table.loc[(table.age > 17) & (table.index % 5 == 0), ["answer", "from", "to"]] = (
        "not_yet",
        None,
        None,
    )
    table.to_csv("girls.csv", index=False)
    columns = {"age": "age", "recall": "answer", "lower": "from", "upper": "to"}
    fit = rs.fit_parametric(
        rs.read_survey("girls.csv", **columns, covariates="region"), **arguments
    )
    assert result(f"{GIRLS} --estimator {options}")["loglik"] == pytest.approx(fit.loglik)


@pytest.mark.parametrize("options", ["--never", "--estimator gamma --spline-df 3", "--by-age"])
def test_options_of_another_estimator_are_refused(run, options):
    done = run(f"{GIRLS} {options}")
    assert done.status != 0
    assert "needs" in done.err


def test_dates_of_visits(run, folder):
    rows = "2000-01-01,2000-01-11,2000-01-31\n2000-01-01,2000-02-10,2000-03-01\n"
    (folder / "visits.csv").write_text(f"start,well,ill\n{rows}")
    line = "fit visits.csv --lower well --upper ill"
    assert "--origin" in run(line).err
    cells = json.loads(run(f"{line} --origin start --time-unit days --format json").out)["cells"]
    assert (cells["lower"], cells["upper"]) == ([10, 40], [30, 60])


@pytest.mark.parametrize("words", [{}, {1: "Surgical", 2: "Natural", 99: "Unknown"}])
def test_codes_and_labels_of_causes(run, folder, words):
    why = np.array([1, 2, 99, 1, np.nan] * 6)
    frame = pd.DataFrame({"t": np.arange(30) // 5 + 1, "d": 1 - np.isnan(why), "why": why})
    pyreadstat.write_dta(frame, "causes.dta", variable_value_labels={"why": words} if words else {})
    line = "fit causes.dta --duration t --occurred d --cause why --missing 99 --times 2,4"
    done = run(f"{line} --format json --bootstrap 20 --seed 1 --output x.png")
    found = json.loads(done.out)
    assert found["causes"] == [words.get(1, 1), words.get(2, 2)]
    data = rs.Intervals.from_durations(frame.t, frame.d)
    expected = rs.fit_competing(data, np.where(why == 99, np.nan, why)).incidence([2, 4])[1]
    assert found["curves"][0]["curve"][f"incidence_{words.get(1, 1)}"] == pytest.approx(expected)
    assert (folder / "x.png").read_bytes().startswith(b"\x89PNG")

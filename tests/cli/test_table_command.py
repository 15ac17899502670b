"""`recallsurv tabulate`, and DHS files on the command line. The survey is simulated."""

import csv
import io
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest

import recallsurv as rs
from recallsurv._cli import main
from recallsurv._cli.results import csv_text

DHS = "women.dta --dhs first_union"
LABELS = ["5-9", "=1+1", "<b>"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    rng, n = np.random.default_rng(2), 900
    born = 1440 - rng.integers(180, 420, n)
    union = born + np.round(216 * rng.lognormal(0, 0.2, n))
    married, cluster = union < 1440, np.arange(n) % 60
    columns = {"v008": 1440, "v011": born, "v005": 10**6 + 5000 * cluster, "v021": cluster}
    columns |= {"v509": np.where(married, union, np.nan), "v510": np.where(married, 1, np.nan)}
    columns |= {"v025": 1 + cluster % 2, "odd": np.resize(LABELS, n), "married": married}
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(columns).to_stata("women.dta", value_labels={"v025": {1: "urban", 2: "rural"}})
    return tmp_path


@pytest.fixture
def run(capsys):
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_the_command_gives_the_table_of_the_function(run):
    data = rs.read_dhs("women.dta", "first_union", covariates="v025")
    table = rs.tabulate(data, ["age_group", "v025"], [15, 18])
    assert table.loc["v025"].index.tolist() == ["urban", "rural"]
    assert run(f"tabulate {DHS} --by age_group,v025 --times 15,18")[:2] == (0, f"{table!r}\n")

    rural = data.subset(data.covariates["v025"] == 2).as_status()
    table = rs.tabulate(rural, [], 18, probs=0.25, fit=rs.fit_parametric, level=0.9)
    options = "--where v025=rural --view status --estimator weibull --quantiles 0.25 --level 0.9"
    read = pd.read_csv(io.StringIO(run(f"tabulate {DHS} --times 18 {options} --format csv")[1]))
    for name in ("people", "cdf_18", "quantile_0.25_low"):
        assert read[name].tolist() == pytest.approx(table[name].tolist())


def test_labels_stay_text(run, folder):
    outputs = " ".join(f"--output out.{kind}" for kind in ("csv", "html", "xlsx", "txt"))
    status, out, _ = run(f"tabulate {DHS} --by odd,age_group --times 18,25 {outputs}")
    assert (status, out) == (0, (folder / "out.txt").read_text())
    groups = [row["group"] for row in csv.DictReader(io.StringIO((folder / "out.csv").read_text()))]
    assert groups[:4] == ["'5-9", "<b>", "'=1+1", "'15-19"]
    assert "<b>" not in (folder / "out.html").read_text()
    book = openpyxl.load_workbook("out.xlsx")
    cells = [row[1] for row in book["numbers"].iter_rows(min_row=2, max_row=5)]
    assert [cell.value for cell in cells] == ["5-9", "<b>", "=1+1", "15-19"]
    assert {(cell.data_type, cell.number_format) for cell in cells} == {("s", "@")}
    assert {cell.data_type for row in book["table"] for cell in row if cell.value} == {"s"}
    numbers = pd.read_excel("out.xlsx", "numbers")["cdf_25"]
    np.testing.assert_allclose(numbers, pd.read_csv("out.csv")["cdf_25"])


def test_only_text_that_a_spreadsheet_would_change_is_guarded():
    changed = ["1-4", "1/2", "007", "1e5", "Mar 5", "2 March", "12:30", "5%", "1.50", " +3", "@a"]
    kept = ["12", "0", "1.5", "north", "March", "v025", "cdf_18", "zone 3", ""]
    assert csv_text([changed]).count("'") == len(changed)
    assert "'" not in csv_text([kept])


def test_a_group_without_an_estimate_sets_the_status(run):
    status, out, err = run(f"tabulate {DHS} --by married --times 16 --estimator lognormal")
    assert status == 3
    assert "--: the group could not be fitted" in out
    assert "married 0" in err


@pytest.mark.parametrize("own", [False, True])
def test_a_column_of_age_groups_comes_before_the_default_ones(own, run):
    table = pd.DataFrame({"age": np.arange(200) % 10 + 10, "had": np.arange(200) % 7 < 3})
    table.assign(**{"age_group": "young"} if own else {}).to_csv("status.csv")
    out = run("tabulate status.csv --age age --occurred had --by age_group --estimator npmle")[1]
    assert ("young" in out, "10-14" in out) == (own, not own)


def test_fit_reads_a_dhs_file(run):
    fit = rs.fit_parametric(rs.read_dhs("women.dta", "first_union", imputed=True, strata="v025"))
    out = run(f"fit {DHS} --imputed --strata v025 --estimator weibull")[1]
    assert out.partition("Note:")[0] == f"{fit}\n".partition("Note:")[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--by region", "region"),
        ("--spline-df 3", "--spline-df needs an --estimator"),
        ("--age v011", "--age does not go with --dhs"),
        ("--output table.png", "must end in one of"),
        ("--estimator cox", "invalid choice"),
        ("--formula v025", "unrecognized"),
    ],
)
def test_bad_options_are_named(options, message, run):
    status, _, err = run(f"tabulate {DHS} {options}")
    assert status in (1, 2)
    assert message in err

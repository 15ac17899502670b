"""Summaries and legends say what a reader needs, and no more."""

import re

import numpy as np
import pytest

import recallsurv as rs
from recallsurv._cli import main

PIECES = rs.PiecewiseRecall([0, 3])


def in_whole_years(n=300):
    """A simulated survey with one kind of answer."""
    rng = np.random.default_rng(1)
    age, event = rng.integers(8, 20, n), np.floor(rng.normal(12, 1.3, n))
    columns = {"group": rng.integers(2, size=n)}
    said = np.where(event <= age, event, np.nan)
    return rs.Survey.from_completed_years(age, event <= age, said, covariates=columns)


def assert_no_recall_table(text):
    assert not re.search(r"Recall probabilities|Recall by elapsed|P\(year\)|knots  ", text)


@pytest.mark.parametrize(
    "result",
    [
        lambda data: rs.fit_npmle(data, PIECES),
        lambda data: rs.fit_parametric(data, "weibull", PIECES),
        lambda data: rs.fit_semiparametric(data, "group", PIECES, recall_by="group"),
        lambda data: rs.fit_competing(data, np.where(data.recall == "year", "a", ""), PIECES),
        lambda data: rs.bootstrap(rs.fit_parametric(data, "weibull", PIECES), 5, rng=1),
        lambda data: rs.check_recall(rs.fit_parametric(data)),
    ],
)
def test_one_kind_of_answer_has_no_recall_table(result):
    assert_no_recall_table(result(in_whole_years()).summary())


def test_several_kinds_keep_their_rows_in_a_bootstrap():
    fit = rs.fit_parametric(rs.datasets.example(), "weibull", PIECES)
    assert "P(year)" in rs.bootstrap(fit, 3, rng=1).summary()


@pytest.fixture
def command(tmp_path, monkeypatch):
    data = in_whole_years()
    rows = np.transpose(
        [data.age - 0.5, np.nan_to_num(data.lower, nan=96), data.covariates["group"]]
    )
    lines = ["age,event,group", *(",".join(f"{cell:.0f}" for cell in row) for row in rows)]
    (tmp_path / "years.csv").write_text("\n".join(lines))
    monkeypatch.chdir(tmp_path)
    return "fit years.csv --age age --event-age event --not-yet 96 --bootstrap 5 --seed 1"


def test_nor_has_it_one_on_the_command_line(command, capsys):
    assert main(f"{command} --estimator weibull --knots 0,3".split()) == 0
    assert_no_recall_table(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("options", "entries"),
    [
        ("", ["95% pointwise (bootstrap)", "95% simultaneous (bootstrap)"]),
        ("--times 11,12", ["95% pointwise (likelihood ratio)", "bars: 95% pointwise (bootstrap)"]),
        (
            "--times 11,12 --estimator weibull --formula group --level 0.9",
            ["group = 0", "group = 1", "90% pointwise", "bars: 90% pointwise (bootstrap)"],
        ),
    ],
)
def test_the_command_lines_plots_name_their_limits(command, options, entries, tmp_path):
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert main(f"{command} {options} --output curve.svg".split()) == 0
    drawn = (tmp_path / "curve.svg").read_text("utf-8")
    assert [drawn.count(f">{entry}</text>") for entry in entries] == [1] * len(entries)


def test_shading_over_whole_years_holds_the_curve_between_birthdays():
    fit = rs.fit_npmle(in_whole_years())
    shaded = rs.bootstrap(fit, 50, rng=1).plot().collections[0].get_paths()[0]
    assert shaded.contains_point((fit.median(interpolate=True) - 0.01, 0.5))


@pytest.mark.parametrize(("n", "codes"), [(300, ["small_sample"]), (1000, [])])
def test_the_test_of_proportionality_says_when_people_are_few(n, codes):
    test = rs.fit_semiparametric(in_whole_years(n), "group").proportionality_test()
    assert [note.code for note in test.notes] == codes

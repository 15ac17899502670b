"""--misdating, --drift and --noise."""

import json

import pandas as pd
import pytest
from scipy import stats

import recallsurv as rs
from recallsurv._cli import main

SURVEY = rs.simulate(
    2500,
    stats.norm(12.5, 1.25),
    rs.ExponentialRecall(9),
    ages=(8, 21),
    misdating=rs.Misdating(0.3, 0.2),
    rng=1,
)


@pytest.fixture
def command(tmp_path):
    columns = {name: getattr(SURVEY, name) for name in ("age", "recall", "lower", "upper")}
    pd.DataFrame(columns).to_csv(tmp_path / "survey.csv", index=False)
    return ["fit", str(tmp_path / "survey.csv"), *(f"--{name}={name}" for name in columns)]


@pytest.mark.parametrize(
    ("flags", "misdating"), [(["--misdating"], rs.Misdating()), (["--drift", "0"], rs.Misdating(0))]
)
def test_the_flags_fit_the_model(command, flags, misdating, tmp_path):
    output = tmp_path / "fit.json"
    assert main([*command, "--estimator", "normal", *flags, "--output", str(output)]) == 0
    found = json.loads(output.read_text())["misdating"]["params"]
    expected = rs.fit_parametric(SURVEY, "normal", misdating=misdating).misdating_params
    assert {name: row["estimate"] for name, row in found.items()} == pytest.approx(expected)


def test_the_advice_names_the_flag(command, capsys):
    main([*command, "--estimator", "normal"])
    assert "a family with --misdating" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("flags", [[], ["--estimator", "normal", "--view", "status"]])
def test_they_are_refused_where_they_do_not_apply(command, flags, capsys):
    assert main([*command, *flags, "--drift", "0"]) != 0
    assert "--drift" in capsys.readouterr().err

"""What importing the package loads, and how it does without its extras."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import recallsurv as rs

EXTRAS = ["pandas", "matplotlib", "formulaic", "pyarrow", "distributed", "openpyxl", "pyreadstat"]
WITHOUT_EXTRAS = f"""
import sys
sys.modules.update(dict.fromkeys({EXTRAS}))
import numpy as np, recallsurv as rs
survey = rs.datasets.example()
fit = rs.fit_npmle(survey)
"""


def run(script, folder=None):
    return subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )


def test_importing_loads_no_extra_and_no_scipy_stats():
    loaded = run("import sys, recallsurv; print(*sys.modules)").stdout.split()
    assert "recallsurv._core" in loaded
    assert not {*EXTRAS, "scipy.stats"} & set(loaded)


def test_numpy_and_scipy_are_enough():
    done = run(WITHOUT_EXTRAS + (Path(__file__).parent / "bare_usage.py").read_text())
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("call", "extra"),
    [
        ("fit.plot()", "plot"),
        ("fit.to_frame()", "io"),
        ("rs.read_survey('survey.csv', age='age', occurred='event')", "io"),
        (
            "rs.fit_parametric(rs.Intervals([1, 3], [2, 4], covariates=[1, 2]), formula='C(x0)')",
            "formula",
        ),
    ],
)
def test_a_missing_extra_gives_the_install_command(call, extra, tmp_path):
    (tmp_path / "survey.csv").write_text("age,event\n12,1\n")
    message = run(WITHOUT_EXTRAS + call, tmp_path).stderr.splitlines()[-1]
    assert message.startswith("ImportError")
    assert f'pip install "recallsurv[{extra}]"' in message


def test_types_and_declarations_are_shipped():
    shipped = {path.name for path in Path(rs.__file__).parent.iterdir()}
    assert {"py.typed", "_core.pyi", "cython_api.pxd"} <= shipped


def test_every_public_name_is_in_the_reference():
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
    # A name counts where it begins a piece of code, and not inside a word or a sentence.
    documented = set(re.findall(r"`(\w+)[`(.]", reference))
    assert set(rs.__all__) - documented == set()
    assert {name for name in vars(rs) if name[0] != "_"} - {"cython_api"} == set(rs.__all__)

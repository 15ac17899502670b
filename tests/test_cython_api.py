"""A module of another package, compiled against the installed .pxd."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose, assert_array_equal
from surveys import KNOTS

import recallsurv as rs

SURVEY = surveys.survey(400)
WINDOWS = SURVEY.as_intervals()
LABELS = ["exact", "month", "year", "none"]
CODES = np.array([LABELS.index(k) if k in LABELS else 255 for k in SURVEY.recall], dtype=np.uint8)
COLUMNS = (WINDOWS.lower, WINDOWS.upper, SURVEY.age, CODES)


@pytest.fixture(scope="module", params=["installed", "release-0.1.0"])
def outside(request, tmp_path_factory):
    """Against a release's .pxd, it is the module that someone compiled then."""
    folder, here = tmp_path_factory.mktemp("outside"), Path(__file__).parent
    name = "outside" if request.param == "installed" else "outside_released"
    shutil.copy(here / "outside" / "outside.pyx", folder / f"{name}.pyx")
    if request.param != "installed":
        (folder / "then" / "recallsurv").mkdir(parents=True)
        (folder / "then" / "recallsurv" / "__init__.py").touch()
        shutil.copy(
            here / "saved" / request.param / "cython_api.pxd", folder / "then" / "recallsurv"
        )
    (folder / "setup.py").write_text(
        "from Cython.Build import cythonize\n"
        "from setuptools import Extension, setup\n"
        f"module = Extension('{name}', ['{name}.pyx'], extra_compile_args=['-O0'])\n"
        "setup(ext_modules=cythonize([module], include_path=['then']))\n"
    )
    command = [sys.executable, "setup.py", "build_ext", "--inplace"]
    built = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert built.returncode == 0, built.stdout + built.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        return importlib.import_module(name)


def test_innermost_intervals(outside):
    lower, upper = np.array([[0, 1, 2.5, 4, 4], [2, 3, np.inf, 4, 6]])
    status, _, cells = outside.innermost(lower, upper, 5)
    assert status == "ok"
    assert_array_equal(cells, [[1, 2.5, 4, 4], [2, 3, 4, 6]])
    assert_array_equal(rs.innermost_intervals(rs.Intervals(lower, upper)), cells)
    assert outside.innermost(lower, upper, 2)[:2] == ("too small", 4)
    assert outside.innermost(upper, lower, 5)[0] == "bad data"
    assert outside.innermost(lower * np.nan, upper, 5)[0] == "bad data"


def test_npmle(outside):
    knots, table = np.array(KNOTS, dtype=float), np.full((4, 4), np.nan)
    fit = rs.fit_npmle(SURVEY, rs.PiecewiseRecall(knots))
    status, report, mass = outside.npmle(*COLUMNS, knots, table, 1000)
    assert (status, report["loglik"], report["gap"]) == ("ok", fit.loglik, fit.gap)
    assert_array_equal(mass, fit.mass)
    assert_array_equal(table, list(fit.recall.probabilities.values()))
    assert set(fit.upper) <= set(rs.innermost_intervals(SURVEY, rs.PiecewiseRecall(knots)).upper)
    assert outside.npmle(*COLUMNS, knots, table * np.nan, 1)[0] == "not converged"
    assert outside.npmle(*COLUMNS, knots + 1, table, 9)[0] == "bad argument"
    assert outside.npmle(*COLUMNS, knots, table * 2, 9)[0] == "bad argument"
    assert outside.npmle(*COLUMNS, knots, table[:2], 9)[0] == "bad data"


@pytest.mark.parametrize("family", ["weibull", "loglogistic", "lognormal", "logistic", "normal"])
def test_log_likelihood(outside, family):
    point = np.array(
        [11 if family in ("logistic", "normal") else 2.4, -1, -1, 0.1, -2, 0.2, -2, 0.4]
    )
    status, value, gradient = outside.log_likelihood(*COLUMNS, 4, family, point)
    expected = rs.LogLikelihood(SURVEY, family)(point)
    assert (status, value) == ("ok", expected.value)
    assert_allclose(gradient, expected.gradient)
    assert outside.log_likelihood(*COLUMNS, 4, family, point[:7])[0] == "bad argument"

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
    release = None if request.param == "installed" else request.param
    return compiled("outside", tmp_path_factory.mktemp("outside"), release)


@pytest.fixture(scope="module")
def any_family(tmp_path_factory):
    return compiled("any_family", tmp_path_factory.mktemp("outside"))


def compiled(source, folder, release=None):
    here, name = Path(__file__).parent, f"{source}_released" if release else source
    shutil.copy(here / "outside" / f"{source}.pyx", folder / f"{name}.pyx")
    if release:
        (folder / "then" / "recallsurv").mkdir(parents=True)
        (folder / "then" / "recallsurv" / "__init__.py").touch()
        shutil.copy(here.parent / "saved" / release / "cython_api.pxd", folder / "then/recallsurv")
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


@pytest.mark.parametrize(
    ("family", "point"), [("gengamma", [2.4, -2, 0.5, -2]), ("gompertz", [-9, 0.7, -2])]
)
def test_any_family_with_a_never_share_and_truncation(any_family, family, point):
    point, none = np.array(point, dtype=float), np.zeros(0)
    entry, limit = np.full(len(WINDOWS), 1.0), np.full(len(WINDOWS), np.inf)
    columns = np.array([np.maximum(WINDOWS.lower, 1), WINDOWS.upper, entry, limit])
    ok, *found = any_family.evaluate(columns, family.encode(), none, True, point)
    assert ok
    expected = rs.LogLikelihood(WINDOWS.truncated(1), family, never=True)(point)
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-12)
    assert not any_family.evaluate(columns, b"cauchy", none, True, point)[0]
    assert not any_family.evaluate(columns, family.encode(), none, False, point)[0]
    assert not any_family.evaluate(columns, family.encode(), none, True, point, 0)[0]


def test_a_straight_spline_is_a_weibull(any_family):
    columns = np.array([WINDOWS.lower, WINDOWS.upper])
    # The log cumulative hazard 10 (log t - 2.5), at the middle knot and from knot to knot.
    ok, value, *_ = any_family.evaluate(
        columns, b"spline", np.array([0, 2, 2.4, 2.6]), False, np.array([-1.0, 4, 2])
    )
    assert ok
    assert value == pytest.approx(rs.LogLikelihood(WINDOWS)([2.5, -np.log(10)]).value, rel=1e-12)

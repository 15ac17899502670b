"""What importing the package loads, and how it does without its extras."""

import ast
import pickle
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


def printed(script):
    done = run(script)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def loaded_by(code):
    """The modules that it adds to NumPy's."""
    script = "import sys, numpy; before = set(sys.modules); import recallsurv as rs\n"
    return set(printed(f"{script}{code}\nprint(*set(sys.modules) - before)"))


def within(modules, *packages):
    return {m for m in modules if any(f"{m}.".startswith(f"{p}.") for p in packages)}


def test_importing_loads_next_to_nothing():
    loaded = loaded_by("dir(rs)")
    ours = "_base _base.errors _base.version _core _released"
    assert within(loaded, "recallsurv") == {
        "recallsurv",
        *(f"recallsurv.{name}" for name in ours.split()),
    }
    assert not within(loaded, *EXTRAS, "scipy", "numpy.random")


@pytest.mark.parametrize(
    ("call", "unneeded"),
    [
        ("rs.turnbull(*windows)", "_estimators.parametric _models.families"),
        ("rs.fit_parametric(rs.Intervals(*windows))", "_estimators.nonparametric"),
    ],
)
def test_a_first_fit_loads_only_its_own_estimator(call, unneeded):
    loaded = loaded_by(f"windows = [1, 2, 3, 4], [2, 3, 5, 6]; {call}")
    others = f"{unneeded} _io _studies _inference _cli _models.saved_formula _estimators.grouped"
    assert not within(loaded, *(f"recallsurv.{name}" for name in others.split()))
    assert not within(loaded, *EXTRAS, "scipy", "numpy.random", "numpy.ma")


def test_every_name_is_there_before_its_first_use():
    script = """
import recallsurv as rs
listed = dir(rs)
from recallsurv import *
print(*(name for name in rs.__all__ if name in listed and globals()[name] is getattr(rs, name)))
"""
    assert printed(script) == rs.__all__
    assert {name for name in dir(rs) if name[0] != "_"} - {"cython_api"} == set(rs.__all__)
    with pytest.raises(AttributeError, match="has no attribute 'fit_npmel'"):
        rs.fit_npmel  # noqa: B018


def test_type_checkers_see_the_same_names():
    stub = ast.parse(Path(rs.__file__).with_suffix(".pyi").read_text("utf-8"))
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    homes = {alias.asname: node.module for node in imports for alias in node.names}
    assert homes == {**dict.fromkeys(rs._MODULES), **rs._HOMES}


def test_threads_may_all_be_the_first_to_import():
    """Some ask for a name, and some for the module of a pickled class, old or new."""
    script = """
import importlib, random, sys, threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import recallsurv as rs
sys.setswitchinterval(1e-5)
root = Path(rs.__file__).parent
modules = [".".join(f.relative_to(root).with_suffix("").parts) for f in root.glob("_*/**/[!_]*.py")]
modules = [m for m in [*sorted(modules), *rs._released._MOVED] if not m.startswith("_cli")]
def load(seed):
    start.wait()
    for name in random.Random(seed).sample([*rs.__all__, *modules], len(rs.__all__) + len(modules)):
        getattr(rs, name) if name[0] != "_" else importlib.import_module(f"recallsurv.{name}")
    return rs.turnbull([1, 2, 3], [2, 3, 5]).median()
start = threading.Barrier(16)
print(*set(ThreadPoolExecutor(16).map(load, range(16))))
"""
    assert printed(script) == ["3.0"]


def test_no_inner_package_imports_its_own_modules():
    """Python locks a module and then its package, so the other order could deadlock threads."""
    for file in Path(rs.__file__).parent.glob("_*/**/__init__.py"):
        assert len(ast.parse(file.read_text("utf-8")).body) == 1 or file.parent.name == "_cli", file


def test_a_process_that_only_unpickles_a_fit_can_check_it(tmp_path):
    fit = rs.fit_parametric(rs.datasets.example(), "exponential")
    (tmp_path / "fit").write_bytes(pickle.dumps(fit))
    opened = f"pickle.load(open({str(tmp_path / 'fit')!r}, 'rb'))"
    assert printed(f"import pickle; print({opened}.checks()[0].code)") == ["shape"]


def test_numpy_and_scipy_are_enough():
    done = run(WITHOUT_EXTRAS + (Path(__file__).parents[1] / "helpers/bare_usage.py").read_text())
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
    assert {"py.typed", "__init__.pyi", "_core.pyi", "cython_api.pxd"} <= shipped

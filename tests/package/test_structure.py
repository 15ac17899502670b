"""Rules of docs/architecture.md that no linter holds."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import surveys

import recallsurv as rs
from recallsurv._data.rows import Rows
from recallsurv._results.fit import Fit

ROOT = Path(rs.__file__).parent
TREES = {file.relative_to(ROOT): ast.parse(file.read_text("utf-8")) for file in ROOT.rglob("*.py")}
CALLERS = {
    file: tree
    for file, tree in TREES.items()
    if file.parts[0] not in ("_estimators", "_results", "_released.py")
}


def kinds_of_fit():
    public = [getattr(rs, name) for name in rs.__all__]
    return {k.__name__ for k in public if isinstance(k, type) and Fit in k.__mro__[1:]}


def nodes(trees, kind):
    return [
        (file, n) for file, tree in trees.items() for n in ast.walk(tree) if isinstance(n, kind)
    ]


def test_only_modules_are_imported_from_the_top_of_the_package():
    from_top = {
        alias.name
        for file, node in nodes(TREES, ast.ImportFrom)
        if node.level == len(file.parts) > 1 and node.module is None
        for alias in node.names
    }
    assert from_top == {"_core", "datasets"}


def test_nothing_tests_what_kind_a_fit_is():
    assert {"ParametricFit", "NonparametricFit"} <= kinds_of_fit()
    switches = [
        f"{file}:{call.lineno}"
        for file, call in nodes(CALLERS, ast.Call)
        if ast.unparse(call.func) == "isinstance"
        and kinds_of_fit() & set(re.findall(r"\w+", ast.unparse(call.args[1])))
    ]
    assert switches == []


def test_callers_use_only_what_fit_declares():
    used = {
        node.attr: f"{file}:{node.lineno}"
        for file, node in nodes(CALLERS, ast.Attribute)
        if node.attr[0] == "_"
        and re.search(r"\b(fit|steady|fading|free)$", ast.unparse(node.value))
    }
    assert "_report" in used
    declared = {*dir(Fit), *Fit.__annotations__}
    assert {name: place for name, place in used.items() if name not in declared} == {}


@pytest.mark.parametrize(
    "view",
    [
        rs.Survey.as_binary,
        rs.Survey.as_intervals,
        rs.Survey.as_status,
        lambda data: data.subset(np.arange(len(data)) % 2 == 0),
        lambda data: data.truncated(0.5),
    ],
)
def test_no_view_drops_a_column(view):
    ones = np.ones(40)
    data = surveys.rebuilt(
        surveys.survey(40), counts=ones, design=rs.Design(ones), covariates={"x": ones}
    ).truncated(0)
    unset = [name for name, column in data._rows._asdict().items() if column is None]
    rows = view(data._with(**dict.fromkeys(unset, ones)))._rows
    lost = {name for name in Rows._fields if getattr(rows, name) is None}
    assert lost == ({"label"} if view in (rs.Survey.as_intervals, rs.Survey.as_status) else set())

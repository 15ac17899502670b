"""The library words its messages for Python, and the command line translates them."""

import ast
import re
from pathlib import Path

import pytest

import recallsurv as rs
from recallsurv._cli.wording import PHRASES, translated


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ('Pass lonely_psu="adjust", or weights=.', "Pass --lonely-psu adjust, or --weights."),
        ("Use only_occurred=True or skip_rows=2.", "Use --only-occurred or --skip-rows 2."),
        ('as in labels={0: "exact", 1: "not yet"}', "as in --labels '0=exact,1=not yet'"),
        ('or not_asked="" in read_survey', "or --not-asked ''"),
        ("pass covariates= with urban", "pass --at with urban"),
        (
            "no column 'age=3', and cdf(after=2) or x=1",
            "no column 'age=3', and cdf(after=2) or x=1",
        ),
    ],
)
def test_an_argument_becomes_its_flag(python, shell):
    assert translated(python) == shell


def literal_text(node):
    if isinstance(node, ast.JoinedStr):
        return "".join(
            part.value if isinstance(part, ast.Constant) else "x" for part in node.values
        )
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def test_every_phrase_is_still_in_some_message():
    files = [f for f in Path(rs.__file__).parent.rglob("*.py") if f.parent.name != "_cli"]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8"))))
    text = "\n".join(map(literal_text, nodes))
    assert [pattern for pattern in PHRASES if not re.search(pattern, text, re.M)] == []

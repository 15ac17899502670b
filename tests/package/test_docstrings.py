"""Every public name has a docstring with its parameters and an example, and the examples run."""

import doctest
import inspect
import re
import sys
from functools import cached_property
from operator import attrgetter
from pathlib import Path

import pytest

import recallsurv as rs

# What a user need not know by name: a plain string, and the base of the three recall models.
PLAIN = {"Summary", "RecallModel"}
INDEX = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
RESULTS = re.findall(
    r"^\| `(\w+)` \|", INDEX.partition("## Results")[2].partition("\n## ")[0], re.M
)
NOT_FOR_USERS = (rs.DataError, rs.DataWarning)  # to construct


def ours(thing):
    return getattr(thing, "__module__", "").startswith("recallsurv")


def members(kind):
    """By name, each public method or property, from the class that documents it."""
    found = {}
    for base in filter(ours, reversed(kind.__mro__)):
        for name, value in vars(base).items():
            value = getattr(value, "__func__", value)
            public = name[0] != "_" or name in ("__call__", "__getitem__")
            if public and (inspect.isfunction(value) or is_property(value)):
                found[name] = value if value.__doc__ or name not in found else found[name]
    return found


def is_property(thing):
    return isinstance(thing, property | cached_property)


def classes_named(owner, annotations):
    words = re.findall(r"\w+", " ".join(map(str, annotations)))
    named = (vars(sys.modules[owner.__module__]).get(word) for word in words if word not in PLAIN)
    return [kind for kind in named if inspect.isclass(kind) and ours(kind)]


def results_of(thing):
    """The classes that a function returns, or that a class's public members give."""
    if not inspect.isclass(thing):
        function = getattr(thing, "fget", None) or getattr(thing, "func", thing)
        return classes_named(function, [function.__annotations__.get("return")])
    fields = [kind for name, kind in inspect.get_annotations(thing).items() if name[0] != "_"]
    given = [kind for member in members(thing).values() for kind in results_of(member)]
    return classes_named(thing, fields) + given


def public_objects():
    """What the package exports, and every kind of result that those lead to."""
    found = [getattr(m, name) for m in (rs, rs.datasets, rs.grouped) for name in m.__all__]
    found = [thing for thing in dict.fromkeys(found) if not inspect.ismodule(thing)]
    for thing in found:
        found += [kind for kind in dict.fromkeys(results_of(thing)) if kind not in found]
    return found


OBJECTS = public_objects()
CLASSES = list(filter(inspect.isclass, OBJECTS))
MEMBERS = list(dict.fromkeys(member for kind in CLASSES for member in members(kind).values()))
WITH_EXAMPLES = [thing for thing in OBJECTS + MEMBERS if not is_property(thing)]


def name_of(thing):
    return getattr(thing, "__qualname__", thing.__name__)


def sections(thing):
    parts = re.split(r"^(.+)\n-{4,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def described(thing, *headings):
    """The names that have an entry with words under it."""
    text = "\n".join(sections(thing).get(heading, "") for heading in headings)
    entries = re.findall(r"^(\S.*?)(?: : .*)?\n    \S", text, re.M)
    return {name.lstrip("*") for entry in entries for name in entry.split(", ")}


def parameters(function):
    return set(inspect.signature(function).parameters) - {"self", "cls"}


def test_the_search_reaches_results_of_results():
    assert {"GroupDifference", "KnotDoubling", "Performance", "Note"} <= set(map(name_of, CLASSES))


@pytest.mark.parametrize("thing", WITH_EXAMPLES, ids=name_of)
def test_a_docstring_has_its_sections(thing):
    assert ">>> " in sections(thing).get("Examples", "")
    if inspect.isfunction(thing):
        assert described(thing, "Parameters") == parameters(thing)
        assert bool(described(thing, "Returns")) == (thing.__annotations__["return"] != "None")
        return
    made_by_users = inspect.isfunction(thing.__init__) and name_of(thing) not in RESULTS
    if made_by_users and thing not in NOT_FOR_USERS:
        assert described(thing, "Parameters") == parameters(thing)
    fields = {name for name in inspect.get_annotations(thing) if name[0] != "_"}
    told = [described(base, "Parameters", "Attributes") for base in filter(ours, thing.__mro__)]
    assert fields <= set().union(*told)


@pytest.mark.parametrize("kind", CLASSES, ids=name_of)
def test_every_member_is_described_by_its_class_or_a_base(kind):
    for name, member in members(kind).items():
        assert member.__doc__, name
        if not is_property(member):
            told = described(member, "Parameters", "Other Parameters")
            assert parameters(getattr(kind, name)) <= told, name


@pytest.mark.parametrize("thing", [rs, *WITH_EXAMPLES], ids=name_of)
def test_the_example_runs(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(thing.__doc__, {}, name_of(thing), None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed = runner.run(test, out=report.append).failed
    if missing := re.search(r"ImportError: (.* needs \w+), which could not", "".join(report)):
        pytest.skip(missing[1])
    assert not failed, "".join(report)


def test_the_index_lists_every_public_name():
    """The site's reference has a page for each name that begins a row of its tables."""
    listed = re.findall(r"^\| `([\w.]+)` \|", INDEX, re.M)
    assert sorted(name.rpartition(".")[2] for name in listed) == sorted(map(name_of, OBJECTS))
    assert {name.partition(".")[0] for name in listed} == set(rs.__all__)
    assert {attrgetter(name)(rs) for name in listed} == set(OBJECTS)

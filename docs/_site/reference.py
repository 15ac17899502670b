"""A page from the docstrings of each name that begins a row of a table in api.md."""

import inspect
import re
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from types import FunctionType

from docutils import nodes
from navigation import toctree
from sphinx.addnodes import pending_xref

import recallsurv as rs

INDEX, FOLDER = "api", "reference"
ROW = re.compile(r"^\| `([\w.]+)` \|", re.M)
SHARED = ("Fit", "Regression")  # their members are shown once, and not under each kind of fit
# In the order in which they are shown.
MEMBERS = {
    classmethod: "automethod",
    property: "autoproperty",
    cached_property: "autoproperty",
    FunctionType: "automethod",
}


def find(name):
    return attrgetter(name)(rs)


def page_of(name):
    """In two folders, since some file systems take `information` and `Information` for one."""
    return f"{FOLDER}/{'classes' if inspect.isclass(find(name)) else 'functions'}/{name}"


def members(kind):
    """A directive for each that the class or a private base documents."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("recallsurv")]
    found = {}
    for base in (base for base in bases if base is kind or base.__name__ not in SHARED):
        for name, value in vars(base).items():
            public = name[0] != "_" or name in ("__call__", "__getitem__")
            if public and type(value) in MEMBERS and getattr(value, "__func__", value).__doc__:
                found.setdefault(name, type(value))
    return [f".. {MEMBERS[k]}:: {name}" for k in MEMBERS for name in found if found[name] is k]


def text_of(name):
    module, _, short = f"recallsurv.{name}".rpartition(".")
    head, thing = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module}\n\n", find(name)
    if not inspect.isclass(thing):
        return f"{head}.. autofunction:: {short}\n"
    made_by_users = "\nParameters\n" in inspect.getdoc(thing)
    listed = "".join(f"\n   {directive}\n" for directive in members(thing))
    return f"{head}.. autoclass:: {short}{'' if made_by_users else '()'}\n{listed}"


def names_in(app):
    return ROW.findall((Path(app.srcdir) / f"{INDEX}.md").read_text("utf-8"))


def write_pages(app):
    root = Path(app.srcdir)
    pages = {root / f"{page_of(name)}.rst": text_of(name) for name in names_in(app)}
    for stale in set((root / FOLDER).rglob("*.rst")) - set(pages):
        stale.unlink()
    for file, text in pages.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, "utf-8")


def add_to_sidebar(app, name, source):
    if name == INDEX:
        source[0] += toctree(map(page_of, names_in(app)))


def link_names(app, doctree):
    """On the written pages, a public name in code font becomes a link, with or without a call."""
    if app.env.docname.startswith(f"{FOLDER}/"):
        return
    names = names_in(app)
    for code in list(doctree.findall(nodes.literal)):
        name = code.astext().removeprefix("rs.").partition("(")[0]
        known = name in names or name.partition(".")[0] in names
        if known and isinstance(code.parent, nodes.paragraph):
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"recallsurv.{name}"}
            code.replace_self(pending_xref("", code.deepcopy(), **target))


def link_types(app, what, name, thing, options, lines):
    """A class of the package becomes a link where it is the type of a result or of an argument."""
    kinds = {name for name in names_in(app) if inspect.isclass(find(name))}

    def linked(italics):
        parts = re.split(r"(\w+)", italics[1])
        if not kinds & set(parts):
            return italics[0]
        return "".join(f"`{part}`" if part in kinds else part for part in parts)

    lines[:] = [re.sub(r"(?<!\*)\*(\w[^*]*)\*(?=\)? --)", linked, line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", link_types, priority=600)  # after Napoleon
    app.connect("builder-inited", write_pages)
    app.connect("source-read", add_to_sidebar)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}

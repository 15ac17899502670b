"""The files that the commands write."""

from __future__ import annotations

import contextlib
import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.atomic import check_writable, write_atomically
from .._base.extras import require
from .._results.people import describe_person
from .._results.plots import finish_curves, once, plain_text
from .analysis import Analysis, Curve, analyse, check_estimator, succeeded
from .results import as_csv, as_html, as_json, as_text

_TEXTS = {"txt": as_text, "html": as_html, "json": as_json, "csv": as_csv}
_FIGURES = ("png", "svg", "pdf")


def run(options: Namespace) -> tuple[str, bool]:
    """`recallsurv fit` writes its files. Returns what to print, and whether it succeeded."""
    check_estimator(options)
    check_outputs(options)
    analysis = analyse(options)
    text = render(analysis, options.format)
    write_outputs(analysis, options)
    return text, succeeded(analysis.fit)


def kind_of(name: str) -> str:
    return Path(name).suffix.lower()[1:]


def check_outputs(options: Namespace) -> None:
    if set(map(kind_of, options.output)) & set(_FIGURES):
        require("matplotlib", "plot", "A figure")
    elif options.survival:
        raise ValueError("--survival needs a figure, such as --output curve.png")
    saved = [] if options.save is None else [options.save]
    check_paths(options, [*options.output, *saved], (*_TEXTS, *_FIGURES))


def check_paths(options: Namespace, names: Sequence[str], kinds: Sequence[str]) -> None:
    """Refuse now what would fail after a long run, or would overwrite the input."""
    for name in options.output:
        if kind_of(name) not in kinds:
            endings = ", ".join(f".{kind}" for kind in kinds)
            raise ValueError(f"--output {name}: the name must end in one of {endings}")
    source = _identity(sys.stdin if options.file == "-" else options.file)
    if _identity(sys.stdout) == source and os.path.isfile(options.file):
        raise ValueError(f"standard output is the input, {options.file}")
    taken = []
    for name in names:
        if _identity(name) == source:
            raise ValueError(f"{name} is the input, so it will not be overwritten")
        if _identity(name) in taken:
            raise ValueError(f"{name} is named for two outputs")
        check_writable(name)
        taken.append(_identity(name))


def _identity(file: Any) -> Any:
    """The same for every name of a file, and for a stream that is open on it."""
    with contextlib.suppress(OSError, AttributeError):
        status = os.stat(os.path.expanduser(file) if isinstance(file, str) else file.fileno())
        return status.st_dev, status.st_ino
    if isinstance(file, str):
        return os.path.normcase(os.path.realpath(os.path.expanduser(file)))
    return file


def render(analysis: Analysis, form: str) -> str:
    return _TEXTS["txt" if form == "summary" else form](analysis)


def write_outputs(analysis: Analysis, options: Namespace) -> None:
    """Everything is made before anything is written."""
    contents = {} if analysis.saved is None else {options.save: analysis.saved}
    for name in options.output:
        if kind_of(name) in _FIGURES:
            contents[name] = _figure(analysis, kind_of(name))
        else:
            contents[name] = render(analysis, kind_of(name)).encode("utf-8", "backslashreplace")
    for name, content in contents.items():
        write_atomically(name, content)


def _figure(analysis: Analysis, kind: str) -> bytes:
    matplotlib = require("matplotlib", "plot", "A figure")
    options, content = analysis.options, io.BytesIO()
    # Whatever the user's settings, text from the file must not be handed to LaTeX.
    with matplotlib.rc_context({"text.usetex": False, "text.parse_math": True}):
        figure = require("matplotlib.figure", "plot", "A figure").Figure(layout="constrained")
        ax = figure.subplots()
        curves = [c for c in analysis.curves if not np.isnan(c.quantiles["estimate"]).all()]
        for curve in curves:
            _draw(ax, analysis, curve)
        if not curves:  # still written, or an older figure would pass for this one
            ax.text(0.5, 0.5, "no estimate", ha="center", transform=ax.transAxes)
        ax.set_title(plain_text(analysis.source))
        if options.age is None and options.birth is None:
            ax.set_xlabel("time")
        figure.savefig(content, format=kind, dpi=150)
    return content.getvalue()


def _draw(ax: Any, analysis: Analysis, curve: Curve) -> None:
    fit, options = analysis.fit, analysis.options
    style: dict[str, Any] = {"survival": options.survival}
    if curve.at:
        style["label"] = plain_text(describe_person(curve.at))
    if curve.bootstrap is not None and options.times is None:
        curve.bootstrap.plot(ax, level=options.level, **style)
        return
    style |= {"covariates": curve.at} if curve.at else {}
    fit.plot(ax, level=options.level, **style)
    if curve.bootstrap is not None:  # a few times do not make a curve, so their limits are bars
        low, high = (abs(options.survival - curve.points[name]) for name in ("low", "high"))
        label = once(ax, f"bars: {100 * options.level:g}% pointwise (bootstrap)")
        # The causes of competing events are stacked areas, and the bars are those of their sum.
        color = ax.lines[-1].get_color() if ax.lines else "black"
        ax.vlines(curve.points["time"], low, high, color=color, lw=4, label=label)
        finish_curves(ax, options.survival)

"""An analysis as a summary, as JSON and as CSV."""

from __future__ import annotations

import csv
import html
import io
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from .._columns import Floats
from .._npmle_fit import NonparametricFit
from .._parametric_fit import ParametricFit
from .._parametric_summary import coefficient_columns
from .._recall_terms import Kind
from .._report import Summary, Table, number, summarize
from .._saving import _json
from ._analysis import Analysis, Person
from ._messages import explain

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_STYLE = (
    "body{font-family:sans-serif;margin:2em}table{border-collapse:collapse;margin:1em 0}"
    "td,th{padding:.15em .8em;text-align:left}caption{text-align:left;white-space:nowrap}"
)


def describe_person(person: Person) -> str:
    values = (number(v) if isinstance(v, float) else str(v) for v in person.values())
    return ", ".join(f"{name} = {value}" for name, value in zip(person, values, strict=True))


def _rows(columns: Mapping[str, Floats]) -> list[tuple[float, ...]]:
    return list(zip(*(column.tolist() for column in columns.values()), strict=True))


def _summaries(analysis: Analysis) -> Iterator[Summary]:
    """The fit's own summary, then what it does not show."""
    fit, options, result = analysis.fit, analysis.options, analysis.bootstrap
    yield fit.summary(options.level) if isinstance(fit, ParametricFit) else fit.summary()
    tables = []
    for curve in analysis.curves:
        at = f" at {describe_person(curve.at)}" if curve.at else ""
        if at or result is not None or options.quantiles:
            tables.append(Table(f"Quantiles{at}", list(curve.quantiles), _rows(curve.quantiles)))
        if options.times:
            tables.append(Table(f"Curve{at}", list(curve.points), _rows(curve.points)))
    limits = f", with {100 * options.level:g}% intervals"
    if result is None:
        if tables:
            title = f"Estimates{limits if isinstance(fit, ParametricFit) else ''}"
            yield summarize(title, tables=tables)
        return
    if rows := list(_bootstrap_parameters(analysis).items()):
        header = ["", *rows[0][1]]
        tables.append(Table("Parameters", header, [(k, *row.values()) for k, row in rows]))
    facts = [
        ("resamples", f"{len(result.cdf):,} ({result.n_failed:,} failed)"),
        ("method", result._method),
        ("seed", str(analysis.seed)),
    ]
    yield summarize(f"Bootstrap{limits}", facts, tables, _bootstrap_notes(analysis))


def _bootstrap_parameters(analysis: Analysis) -> dict[str, dict[str, float]]:
    result = analysis.bootstrap
    if result is None or isinstance(analysis.fit, NonparametricFit):
        return {}
    rows = {}
    for name, limits in result.params_ci(analysis.options.level).items():
        values, estimate = result._replicates.params[name], result._estimate.params[name][0]
        stderr = float(result._spread.stderr(values, estimate))
        rows[name] = {"estimate": float(estimate), "stderr": stderr, **limits._asdict()}
    return rows


def _bootstrap_notes(analysis: Analysis) -> list[str]:
    """Without the note on where the curves are, if none is shown."""
    assert analysis.bootstrap is not None
    unshown = [] if analysis.curves else analysis.fit._bootstrap_notes(None)
    return [explain(note) for note in analysis.bootstrap.notes if note not in unshown]


def as_text(analysis: Analysis) -> str:
    return "\n\n".join(_summaries(analysis)) + "\n"


def as_html(analysis: Analysis) -> str:
    title = html.escape(number(analysis.source))
    body = "\n".join(summary._repr_html_() for summary in _summaries(analysis))
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        f"<style>{_STYLE}</style></head>\n<body><h1>{title}</h1>\n{body}\n</body></html>\n"
    )


def as_json(analysis: Analysis) -> str:
    from .. import __version__

    fit, options, result = analysis.fit, analysis.options, analysis.bootstrap
    document = {
        "recallsurv": __version__,
        "estimator": options.estimator,
        "data": fit._describe_data(),
        "loglik": fit.loglik,
        "converged": fit.converged,
        "notes": [explain(note) for note in fit.notes],
        "level": options.level,
        **(_parametric(fit, options.level) if isinstance(fit, ParametricFit) else _cells(fit)),
        "bootstrap": result
        and {
            "resamples": len(result.cdf),
            "failed": result.n_failed,
            "method": result._method,
            "seed": analysis.seed,
            "params": _bootstrap_parameters(analysis),
            "notes": _bootstrap_notes(analysis),
        },
        "curves": [
            {
                "at": {k: v if isinstance(v, int | float) else str(v) for k, v in curve.at.items()},
                "quantiles": curve.quantiles,
                "curve": curve.points,
            }
            for curve in analysis.curves
        ],
    }
    return _json.dumps(_json.plain(document)) + "\n"


def _cells(fit: NonparametricFit) -> dict[str, Any]:
    return {
        "support": fit.support,
        "gap": fit.gap,
        "recall": fit.recall and {"model": "piecewise", **fit.recall._arguments()},
        "cells": {"lower": fit.lower, "upper": fit.upper, "mass": fit.mass},
    }


def _parametric(fit: ParametricFit, level: float) -> dict[str, Any]:
    def table(parameters: Any) -> dict[str, Any]:
        errors, limits = fit._errors(parameters), fit._limits(parameters, level)
        return {
            name: {"estimate": value, "stderr": errors[name], **limits[name]._asdict()}
            for name, value in fit._values(parameters).items()
        }

    model, coef, recall = fit._model, None, None
    if not model.location.plain:
        columns = coefficient_columns(fit, level)
        columns = {"estimate": columns.pop("coef"), **columns}
        rows = (dict(zip(columns, row, strict=True)) for row in _rows(columns))
        coef = dict(zip(model.location.names, rows, strict=True))
    if model.recall.kind is not Kind.NONE and fit.recall is not None:
        recall = {"model": model.recall.kind.name.lower(), **fit.recall._arguments()}
        recall["params"] = table(model.recall_parameters())
    return {
        "aic": fit.aic,
        "bic": None if fit._design_based else fit.bic,
        "params": table(model.family_parameters()),
        "coef": coef,
        "recall": recall,
    }


def as_csv(analysis: Analysis) -> str:
    """The curves, one after another, each row led by the covariates that it holds at."""
    out = io.StringIO()
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    first = analysis.curves[0]
    writer.writerow([*(_cell(f"at_{name}") for name in first.at), *first.points])
    for curve in analysis.curves:
        writer.writerows(map(_cell, (*curve.at.values(), *row)) for row in _rows(curve.points))
    return out.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, int | float):
        return "" if math.isnan(value) else value
    text = _CONTROL.sub(lambda found: number(found[0]), str(value))
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) else text

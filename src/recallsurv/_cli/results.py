"""An analysis as a summary, as JSON and as CSV."""

from __future__ import annotations

import csv
import html
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from .._base import json as _json
from .._base.columns import Floats
from .._base.report import Summary, Table, number, summarize
from .._base.version import VERSION
from .._results import findings
from .._results.estimates import estimates_table
from .._results.fit import Fit
from .._results.people import describe_person
from .analysis import Analysis
from .wording import translated_notes

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FORMULA = re.compile("[-=+@\uff1d\uff0b\uff0d\uff20]")
# That, or digits with only signs and the names of months, which may become a date, a time or
# another number. A plain number stays what it is.
_CONVERTED = re.compile(
    rf"{_FORMULA.pattern}|(?!(0|[1-9]\d{{0,10}})(\.\d*[1-9])?$)(?=.*\d)"
    r"([\W\de]|[ap]m|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*(?![a-z]))*$",
    re.IGNORECASE,
)
_STYLE = (
    "body{font-family:sans-serif;margin:2em}table{border-collapse:collapse;margin:1em 0}"
    "td,th{padding:.15em .8em;text-align:left}caption{text-align:left;white-space:nowrap}"
    'td{mso-number-format:"\\@"}'  # Excel then opens the cells as text
)


def _rows(columns: Mapping[str, Floats]) -> list[tuple[float, ...]]:
    return list(zip(*(column.tolist() for column in columns.values()), strict=True))


def _summaries(analysis: Analysis) -> Iterator[Summary]:
    """The fit's own summary, then what it does not show."""
    fit, options, result = analysis.fit, analysis.options, analysis.bootstrap
    yield in_shell_words(fit).summary(options.level)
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
            title = f"Estimates{limits if 'low' in analysis.curves[0].points else ''}"
            yield summarize(title, tables=tables)
        return
    if rows := result._parameter_rows(options.level):
        tables.append(estimates_table("Parameters", rows))
    facts = [*result._facts(), ("seed", str(analysis.seed))]
    yield summarize(f"Bootstrap{limits}", facts, tables, _bootstrap_notes(analysis))


def in_shell_words(fit: Fit) -> Fit:
    return fit._replace(notes=translated_notes(fit.notes), _findings=translated_notes(fit.checks()))


def _bootstrap_notes(analysis: Analysis) -> list[str]:
    """Without the note on where the curves are, if none is shown."""
    assert analysis.bootstrap is not None
    notes = translated_notes(analysis.bootstrap.notes)
    return [note for note in notes if analysis.curves or note.code != "at_the_mean"]


def as_text(analysis: Analysis) -> str:
    return "\n\n".join(_summaries(analysis)) + "\n"


def as_html(analysis: Analysis) -> str:
    return html_page(analysis.source, "\n".join(s._repr_html_() for s in _summaries(analysis)))


def html_page(source: str, body: str) -> str:
    title = html.escape(number(source))
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        f"<style>{_STYLE}</style></head>\n<body><h1>{title}</h1>\n{body}\n</body></html>\n"
    )


def as_json(analysis: Analysis) -> str:
    fit, options, result = analysis.fit, analysis.options, analysis.bootstrap
    document = {
        "recallsurv": VERSION,
        "estimator": options.estimator,
        "data": fit._report.data,
        "loglik": fit.loglik,
        "converged": fit.converged,
        "notes": translated_notes(fit.notes),
        "checks": findings.describe(translated_notes(fit.checks())),
        "level": options.level,
        **fit._report.document(options.level),
        "bootstrap": result
        and {
            "resamples": len(result.cdf),
            "failed": result.n_failed,
            "method": result._method,
            "seed": analysis.seed,
            "params": {k: r._asdict() for k, r in result._parameter_rows(options.level).items()},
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


def as_csv(analysis: Analysis) -> str:
    """The curves, one after another, each row led by the covariates that it holds at."""
    first = analysis.curves[0]
    rows = [(*c.at.values(), *row) for c in analysis.curves for row in _rows(c.points)]
    return csv_text([[*(f"at_{name}" for name in first.at), *first.points], *rows], _FORMULA)


def csv_text(rows: Iterable[Iterable[Any]], risky: re.Pattern[str] = _CONVERTED) -> str:
    """A spreadsheet would change the `risky` text, unless an apostrophe comes first."""
    out = io.StringIO()
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows([_cell(value, risky) for value in row] for row in rows)
    return out.getvalue()


def _cell(value: Any, risky: re.Pattern[str]) -> Any:
    if isinstance(value, int | float):
        return "" if math.isnan(value) else value
    text = _CONTROL.sub(lambda found: number(found[0]), str(value))
    return f"'{text}" if risky.match(text.strip()) else text

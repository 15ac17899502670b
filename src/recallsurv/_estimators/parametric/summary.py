"""The summary of a parametric fit, as text and as data."""

from __future__ import annotations

import numpy as np

from ..._base.report import Summary, number, summarize
from ..._models.recall_terms import Kind
from ..._results.estimates import Row, estimates_table
from ..._results.fit import QUARTILES, Document
from .parameters import ParametricEstimates


def summary(fit: ParametricEstimates, level: float) -> Summary:
    model = fit._model
    title = f"{model.family.title} {'fit on covariates' if model.variables else 'fit'}"
    if model.recall.kind is not Kind.NONE:
        title += f" with {model.recall.kind.name.lower()} recall"
    criteria = f"{fit.aic:.2f} (design-based)" if fit._design_based else f"{fit.aic:.2f}"
    facts = [
        ("data", fit._describe_data()),
        ("log-likelihood", f"{fit.loglik:.6f}"),
        ("converged", fit._describe_convergence()),
        ("AIC", criteria),
        *([] if fit._design_based else [("BIC", f"{fit.bic:.2f}")]),
        ("errors", _source_of_errors(fit)),
    ]
    if knots := model.family.settings().get("knots"):
        facts.append(("spline knots", ", ".join(map(number, knots))))
    limits, rows = f"with {100 * level:g}% intervals", fit._parameter_rows(level)
    if model.location.plain:
        rows |= {} if model.variables else _quartile_rows(fit, level)
        tables = [estimates_table(f"Distribution, {limits}", rows)]
    else:
        own = {p.name for p in model.family_parameters() if not p.index}
        effect = model.family.effect
        sense = "later" if effect.endswith("time") else "earlier"
        caption = f"Coefficients of {effect}, {limits} (positive is {sense})"
        tables = fit._coef_tables(caption, level, {k: v for k, v in rows.items() if k not in own})

    notes = fit._remarks()
    for name, block in model.blocks.items():
        at = model.at[name]
        free = [p._replace(index=p.index - at.start) for p in model.entries(name)]
        more, remarks = block.shown(fit._estimates.part(at), free, level)
        tables, notes = tables + more, notes + remarks
    return summarize(title, facts, tables, notes)


def _source_of_errors(fit: ParametricEstimates) -> str:
    if not fit._design_based:
        return "from the observed information"
    return "from the design" + (f", on {fit._df:,.0f} df" if fit._df < np.inf else "")


def _quartile_rows(fit: ParametricEstimates, level: float) -> dict[str, Row]:
    probs, person = np.array(QUARTILES), fit._person_rows(None)[None]
    found = fit._with_error(lambda point: fit._population.quantile(probs, point), person)
    found = found[0], np.where(np.isinf(found[0]), np.nan, found[1])
    rows = map(Row, *found, *fit.quantile_ci(QUARTILES, level))
    return dict(zip(("25%", "median", "75%"), rows, strict=True))


def report(fit: ParametricEstimates, level: float) -> Document:
    model, recall = fit._model, None
    if model.recall.kind is not Kind.NONE and fit.recall is not None:
        recall = {"model": model.recall.kind.name.lower(), **fit.recall._arguments()}
        recall["params"] = {name: row._asdict() for name, row in fit._recall_rows(level).items()}
    shares = fit._estimates.rows(model.entries("never"), level).values()
    never = {name: row._asdict() for name, row in zip(fit.never_coef, shares, strict=True)}
    return {
        "aic": fit.aic,
        "bic": None if fit._design_based else fit.bic,
        "params": {name: row._asdict() for name, row in fit._parameter_rows(level).items()},
        "coef": None if model.location.plain else fit._coef_report(level),
        "recall": recall,
        **({"spline": model.family.settings()} if model.family.settings() else {}),
        **({"never_coef": never} if never else {}),
    }

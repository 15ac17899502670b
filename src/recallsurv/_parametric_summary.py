"""The printed summary of a parametric fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._arguments import normal_multiplier
from ._columns import Floats
from ._families import Law
from ._fit import QUARTILES
from ._predictors import INTERCEPT
from ._recall_terms import Kind, Parameter
from ._report import Summary, Table, summarize
from ._table import recall_table

if TYPE_CHECKING:
    from ._parametric_fit import ParametricFit

_HEADER = ["", "estimate", "stderr", "low", "high"]


def coefficient_columns(fit: ParametricFit, level: float) -> dict[str, Floats]:
    """Time ratios for the families of log time, and hazard ratios for those that have them."""
    from scipy.special import ndtr

    model, multiplier = fit._model, normal_multiplier(level)
    at = model.scale_at
    coef, stderr = (values[:at] for values in fit._entries())
    columns = {
        "coef": coef,
        "stderr": stderr,
        "low": coef - multiplier * stderr,
        "high": coef + multiplier * stderr,
        "p_value": 2 * ndtr(-np.abs(coef / stderr)),
    }

    def add_ratio(name: str, log_ratio: Floats, error: Floats) -> None:
        log_ratio = np.where(np.array(model.location.names) == INTERCEPT, np.nan, log_ratio)
        with np.errstate(over="ignore"):
            for suffix, side in (("", 0), ("_low", -1), ("_high", 1)):
                margin = side * multiplier * error if side else 0
                columns[name + suffix] = np.exp(log_ratio + margin)

    if model.family.log_time:
        add_ratio("time_ratio", coef, stderr)
    if model.family.law is Law.EXTREME:
        covariance = fit._covariance
        variance = stderr**2 - 2 * coef * covariance[:at, at] + coef**2 * covariance[at, at]
        add_ratio("hazard_ratio", -coef / fit._scale, np.sqrt(np.abs(variance)) / fit._scale)
    return columns


def summary(fit: ParametricFit, level: float) -> Summary:
    model = fit._model
    title = (
        f"{model.family.name.capitalize()} {'fit' if model.location.plain else 'fit on covariates'}"
    )
    if model.recall.kind is not Kind.NONE:
        title += f" with {model.recall.kind.name.lower()} recall"
    criteria = f"{fit.aic:.2f} (design-based)" if fit._design_based else f"{fit.aic:.2f}"
    facts = [
        ("data", fit._describe_data()),
        ("log-likelihood", f"{fit.loglik:.6f}"),
        ("converged", fit._describe_convergence()),
        ("AIC", criteria),
        *([] if fit._design_based else [("BIC", f"{fit.bic:.2f}")]),
        ("errors", "from the design" if fit._design_based else "from the observed information"),
    ]
    limits = f"with {100 * level:g}% intervals"
    if model.location.plain:
        rows = _rows(fit, model.family_parameters(), level) + _quartile_rows(fit, level)
        tables = [Table(f"Distribution, {limits}", _HEADER, rows)]
    else:
        tables = _regression_tables(fit, level, limits)

    notes = list(fit.notes)
    estimated = model.recall_parameters()
    if model.recall.table is not None:
        tables += recall_table(model.recall.table.fitted(fit._point[model.recall_at :]))
        values = np.array(list(fit.recall_params.values()))
        if ((values == 0) | (values == 1)).any() and len(model.recall.labels) > 1:
            notes.append(
                "Recall probabilities of 0 or 1 are on a boundary; errors take them as known."
            )
    elif estimated:
        against = f"log-odds against {model.recall.labels[0]}"
        what = against if model.recall.kind is Kind.LOGISTIC else "time to forget"
        tables.append(Table(f"Recall: {what}", _HEADER, _rows(fit, estimated, level)))
    if model.recall.table is None and len(estimated) < len(model.recall.given):
        notes.append(f"Some recall parameters were held fixed: {fit.recall!r}.")
    return summarize(title, facts, tables, notes)


def _rows(fit: ParametricFit, parameters: Sequence[Parameter], level: float) -> list[Sequence[Any]]:
    values, errors = fit._values(parameters), fit._errors(parameters)
    limits = fit._limits(parameters, level)
    return [(name, value, errors[name], *limits[name]) for name, value in values.items()]


def _quartile_rows(fit: ParametricFit, level: float) -> list[Sequence[Any]]:
    family, times = fit._model.family, fit.quantile(QUARTILES)
    z = family.law.ppf(np.array(QUARTILES))
    stderr = fit._margin(np.ones(1), z, level) / normal_multiplier(level)
    stderr = stderr * times if family.log_time else stderr
    names = ("25%", "median", "75%")
    return list(zip(names, times, stderr, *fit.quantile_ci(QUARTILES, level), strict=True))


def _regression_tables(fit: ParametricFit, level: float, limits: str) -> list[Table]:
    model, columns = fit._model, coefficient_columns(fit, level)
    names = model.location.names
    shown = [columns[key] for key in ("coef", "stderr", "low", "high", "p_value")]
    of = "log time" if model.family.log_time else "time"
    rows: list[Sequence[Any]] = list(zip(names, *shown, strict=True))
    spread = [p for p in model.family_parameters() if p.index == model.scale_at]
    rows += [(*row, None) for row in _rows(fit, spread, level)]
    tables = [Table(f"Coefficients of {of}, {limits}", [*_HEADER, "p"], rows)]
    ratios = [key for key in columns if "ratio" in key]
    if ratios:
        header = [
            key.replace("_", " ") if key.endswith("ratio") else key.split("_")[-1] for key in ratios
        ]
        effects = zip(names, *(columns[key] for key in ratios), strict=True)
        tables.append(Table("Ratios", ["", *header], [r for r in effects if r[0] != INTERCEPT]))
    return tables

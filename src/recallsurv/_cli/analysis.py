"""The fit, the bootstrap and the curves that `recallsurv fit` reports."""

from __future__ import annotations

import os
import shlex
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.columns import Floats
from .._base.errors import DataError
from .._data.intervals import Intervals
from .._data.survey import Survey
from .._estimators.competing.estimate import fit_competing
from .._estimators.nonparametric.estimate import fit_npmle
from .._estimators.parametric.estimate import fit_parametric
from .._estimators.semiparametric.estimate import fit_semiparametric
from .._inference.bootstrap import bootstrap
from .._models.families.spline import Spline
from .._models.families.table import FAMILIES
from .._models.misdating import Misdating
from .._models.recall import ExponentialRecall, LogisticRecall, PiecewiseRecall
from .._results.bootstrap import BootstrapResult
from .._results.files import to_bytes
from .._results.fit import QUARTILES, Fit
from .._results.people import Person
from .data import causes, covariate_value, formulas, read_data, refuse_given, unique
from .messages import say
from .options import NONPARAMETRIC, SEMIPARAMETRIC

_ABOUT_RECALL = ("recall_model", "knots", "monotone", "recall_formula", "by_age", "recall_by")
_ABOUT_NEVER = ("never", "never_share", "never_formula")
_ABOUT_DATES = ("misdating", "drift", "noise")
_ABOUT_SPLINES = ("spline_df", "spline_knots", "spline_scale")
ABOUT_ESTIMATOR = (
    *_ABOUT_RECALL,
    *_ABOUT_NEVER,
    *_ABOUT_DATES,
    *_ABOUT_SPLINES,
    "support",
    "tol",
    "max_iter",
)


@dataclass(frozen=True)
class Curve:
    """The estimate at some covariates; `at` is empty without a formula. Each table is by column."""

    at: Person
    quantiles: dict[str, Floats]
    points: dict[str, Floats]
    bootstrap: BootstrapResult | None


@dataclass(frozen=True)
class Analysis:
    options: Namespace
    fit: Fit
    curves: list[Curve]  # none for a regression without --at, unless it has few groups
    bootstrap: BootstrapResult | None
    seed: int | None
    saved: bytes | None

    @property
    def source(self) -> str:
        return source_name(self.options)


def source_name(options: Namespace) -> str:
    return "standard input" if options.file == "-" else Path(options.file).name


def check_estimator(options: Namespace) -> None:
    """An option that would have no effect is refused, before the file is read."""
    if options.estimator == NONPARAMETRIC:
        family = "a family, such as --estimator weibull"
        refuse_given(options, ("formula", "recall_formula"), family)
        if options.recall_model not in (None, "piecewise"):
            raise ValueError(f"--recall-model {options.recall_model} needs {family}")
    else:
        refuse_given(
            options, ("support", "tol", "max_iter", "cause"), f"--estimator {NONPARAMETRIC}"
        )
    if options.cause is not None:
        refuse_given(options, ("support", "tol", "max_iter"), "a fit without --cause")
    if options.estimator not in FAMILIES:
        refuse_given(
            options, (*_ABOUT_NEVER, *_ABOUT_DATES), "a family, such as --estimator weibull"
        )
    if options.estimator != "spline":
        refuse_given(options, _ABOUT_SPLINES, "--estimator spline")
    if options.estimator not in SEMIPARAMETRIC:
        refuse_given(options, ("recall_by",), "--estimator cox or odds")
    elif options.formula is None:
        raise ValueError(f"--estimator {options.estimator} needs a --formula")
    elif options.recall_formula or options.recall_model not in (None, "piecewise"):
        raise ValueError(f"--estimator {options.estimator} has piecewise recall; see --recall-by")
    if options.view in ("intervals", "status"):
        refuse_given(options, _ABOUT_RECALL, f"recall, which --view {options.view} ignores")
    if options.view == "status":
        refuse_given(options, _ABOUT_DATES, "dates, which --view status ignores")
    if _recall_model(options) != "piecewise":
        refuse_given(options, ("knots", "monotone"), "--recall-model piecewise")
    if _recall_model(options) != "logistic":
        refuse_given(options, ("recall_formula", "by_age"), "--recall-model logistic")
    if options.formula is None and options.never_formula is None:
        refuse_given(options, ("at",), "a --formula")
    if options.bootstrap is None:
        refuse_given(options, ("seed",), "--bootstrap")
    if any(not text.strip() for text in formulas(options).values()):
        raise ValueError("a formula cannot be empty")


def _recall_model(options: Namespace) -> str:
    stepped = options.estimator in (NONPARAMETRIC, *SEMIPARAMETRIC)
    piecewise = stepped or options.knots or options.monotone
    return options.recall_model or ("piecewise" if piecewise else "logistic")


def succeeded(fit: Fit) -> bool:
    return bool(fit.converged and fit._has_estimate())


def analyse(options: Namespace) -> Analysis:
    data = read_data(options)
    try:
        fit = fit_data(data, options)
    except DataError as error:
        raise _in_file_rows(error, data) from None
    # Whatever may be refused comes before the bootstrap, which may be long.
    people = _people(fit, options)
    saved = None if options.save is None else to_bytes(fit)
    curves = [_curve(fit, person, None, options) for person in people]
    if options.bootstrap is None:
        return Analysis(options, fit, curves, None, None, saved)
    if not succeeded(fit):
        why = "has no estimate" if fit.converged else "did not converge"
        say(f"warning: the fit {why}, so it was not bootstrapped")
        return Analysis(options, fit, curves, None, None, saved)

    seed = int.from_bytes(os.urandom(4), "big") if options.seed is None else options.seed
    results = [
        bootstrap(
            fit,
            options.bootstrap,
            times=options.times,
            probs=options.quantiles or QUARTILES,
            covariates=person or None,
            rng=seed,
            workers=options.workers,
            progress=options.progress,
        )
        for person in people or [{}]
    ]
    curves = [_curve(fit, *pair, options) for pair in zip(people, results, strict=False)]
    return Analysis(options, fit, curves, results[0], seed, saved)


def _in_file_rows(error: DataError, data: Survey | Intervals) -> DataError:
    """A fit counts rows from 0 among those that it is given."""
    if not len(error.rows) or data._rows.file_row is None:
        return error
    hint = error.hint
    if error.code == "missing_covariate":
        hint = f"To leave them out, pass --where {shlex.quote(f'{error.column}!=')}"
    rows = data._rows.file_row[error.rows]
    rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
    return error._but(rows=rows, values=error._values[: len(rows)], hint=hint)


def fit_data(data: Survey | Intervals, options: Namespace) -> Fit:
    recall: Any = None
    if isinstance(data, Intervals):
        refuse_given(options, _ABOUT_RECALL, "a survey, and these columns give intervals")
    elif _recall_model(options) == "piecewise":
        recall = PiecewiseRecall(options.knots, monotone=bool(options.monotone))
    elif _recall_model(options) == "logistic":
        recall = LogisticRecall(by_age=bool(options.by_age))
    else:
        recall = ExponentialRecall()
    if options.estimator in SEMIPARAMETRIC:
        extras = {"model": SEMIPARAMETRIC[options.estimator], "recall_by": options.recall_by}
        return fit_semiparametric(data, options.formula, recall, **extras, workers=options.workers)
    if options.estimator != NONPARAMETRIC:
        model: dict[str, Any] = {
            "never": options.never_share or bool(options.never),
            **formulas(options),
        }
        if any(getattr(options, name) is not None for name in _ABOUT_DATES):
            model["misdating"] = Misdating(options.drift, options.noise)
        return fit_parametric(data, _family(options), recall, **model, workers=options.workers)
    if options.cause is not None:
        return fit_competing(data, causes(data, options.cause), recall, workers=options.workers)
    settings = {name: getattr(options, name) for name in ("support", "tol", "max_iter", "workers")}
    return fit_npmle(data, recall, **{k: v for k, v in settings.items() if v is not None})


def _family(options: Namespace) -> str | Spline:
    given = {name.removeprefix("spline_"): getattr(options, name) for name in _ABOUT_SPLINES}
    given = {name: value for name, value in given.items() if value is not None}
    return Spline(**given) if given else options.estimator


def _people(fit: Fit, options: Namespace) -> list[Person]:
    """Those of --at, or else each combination of covariates in the data, if they are few."""
    if not fit._variables:
        refuse_given(options, ("at",), "a --formula with covariates")
        return [{}]
    variables, table = fit._variables, fit._needs_data("--at")._used_covariates()
    assert table is not None
    people = []
    for pairs in options.at:
        given = unique("--at", pairs)
        if given.keys() != set(variables):
            raise ValueError(
                f"--at must give the covariates of --formula ({', '.join(variables)}), "
                f"not {', '.join(given)}"
            )
        people.append({name: covariate_value(table, name, given[name]) for name in variables})
    if people:
        return people
    rows = table._few_combinations(variables)
    if rows is None:
        _refuse_curves(options, variables)
        return []
    return [table._person(variables, row) for row in rows]


def _refuse_curves(options: Namespace, variables: Iterable[str]) -> None:
    kinds = {options.format, *(Path(name).suffix.lower()[1:] for name in options.output)}
    if options.times or options.quantiles or kinds - {"summary", "txt", "html", "json"}:
        example = ",".join(f"{name}=VALUE" for name in variables)
        raise ValueError(f"the curve depends on covariates: say where with --at {example}")


def _curve(
    fit: Fit,
    person: Person,
    result: BootstrapResult | None,
    options: Namespace,
) -> Curve:
    """Limits are the bootstrap's if there is one, and else a parametric fit's own."""
    level, probs = options.level, np.array(options.quantiles or QUARTILES)
    times = fit._default_times(person or None) if options.times is None else np.array(options.times)
    times = times[np.isfinite(times)]  # a fit with no estimate has no span to cover
    at: dict[str, Any] = {"covariates": person} if person else {}
    quantiles = {"p": probs, "estimate": fit.quantile(probs, **at)}
    points = {"time": times, "cdf": fit.cdf(times, **at), "sf": fit.sf(times, **at)}
    points |= fit._report.more_columns(times, **at)
    if result is not None:
        quantiles |= result.quantile_ci(probs, level)._asdict()
        kept = np.isfinite(result.times)
        limits = {name: column[kept] for name, column in result._curve(level).items()}
        points = {**points, **limits, "cdf": points["cdf"]}
    elif (own := fit._report.quantile_limits(probs, level, **at)) is not None:
        quantiles |= own._asdict()
        points |= (fit._report.cdf_limits(times, level, **at) or own)._asdict()
    return Curve(person, quantiles, points, result)

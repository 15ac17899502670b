"""What a release promised: its pickles and its public signatures.

`python tests/helpers/released.py FOLDER` writes both from the installed release, with simulated
data. The folders in saved/ stand for users' files and programs, so each is written once, by its own
release.
"""

import argparse
import gzip
import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import recallsurv as rs
from recallsurv._cli.options import build_parser

PERSON = {"region": "south", "year": 1991}
TIMES = [9, 11.5, 14]


def objects():
    """One of each kind of data, recall model and result."""
    n, rows = 120, np.arange(120)
    some = rs.datasets.example().subset(np.arange(2195) < n)
    columns = some.age, some.recall, some.lower, some.upper
    table = {"region": np.array(["north", "south", "west"])[rows % 3], "year": 1980 + rows % 17}
    design = rs.Design(1 + rows % 7, strata=rows % 3, psu=rows % 4)
    replicates = rs.Design(
        np.ones(n), replicate_weights=2.0 * (rows[:, None] // 2 ** np.arange(5) % 2)
    )
    survey = rs.Survey(*columns, covariates=table)
    designed = rs.Survey(*columns, counts=1 + rows % 2, design=design)
    frame = dict(zip(("age", "recall", "lower", "upper"), columns, strict=True))
    pieces, logistic = rs.PiecewiseRecall([0, 3, 6]), rs.LogisticRecall({"none": -2}, {"none": 0.4})
    npmle, weibull = rs.fit_npmle(survey, pieces), rs.fit_parametric(survey)
    regression = rs.fit_parametric(survey, "lognormal", formula="region + center(year)")
    groups = rs.compare_groups(survey, "region", n_resamples=8, times=TIMES, rng=1)
    grouped, law = rs.datasets.addis_ababa(), stats.weibull_min(10, scale=12)
    resampled = {"n_resamples": 8, "times": TIMES, "rng": 1}
    loglik = rs.LogLikelihood(survey.as_binary(), "loglogistic", formula="year")
    regression.save("regression.json")
    loaded = rs.load("regression.json")
    Path("regression.json").unlink()
    return {
        **further_objects(survey, designed),
        "survey": survey,
        "survey-designed": designed,
        "survey-read": rs.read_survey(frame, **{name: name for name in frame}),
        "intervals": rs.Intervals([-1, 1, 2, np.nan], [1, 3, 2, 5], counts=[1, 2, 3, 4]),
        "intervals-view": designed.as_status(),
        "covariates": survey.covariates,
        "design": design,
        "design-replicates": replicates,
        "grouped-survey": grouped,
        "logistic-recall": logistic,
        "exponential-recall": rs.ExponentialRecall(4),
        "piecewise-recall": rs.PiecewiseRecall([0, 3], {"none": [0.2, 0.7]}, monotone=True),
        "npmle": npmle,
        "npmle-nobody": rs.fit_npmle(rs.Survey([8, 9], ["not_yet"] * 2)),
        "turnbull": rs.fit_npmle(survey.as_intervals()),
        "weibull": weibull,
        "exponential": rs.fit_parametric(survey.as_binary(), "exponential", rs.ExponentialRecall()),
        "logistic-pieces": rs.fit_parametric(survey, "logistic", pieces),
        "normal-design": rs.fit_parametric(designed, "normal"),
        "normal-replicates": rs.fit_parametric(
            rs.Survey(*columns, design=replicates).as_intervals(), "normal"
        ),
        "regression": regression,
        "regression-loaded": loaded,
        "recall-regression": rs.fit_parametric(survey.as_binary(), recall_formula="year"),
        "bootstrap-npmle": rs.bootstrap(npmle, **resampled),
        "bootstrap-weibull": rs.bootstrap(weibull, **resampled),
        "bootstrap-replicates": rs.bootstrap(
            rs.fit_npmle(rs.Survey(*columns, design=replicates), pieces), times=TIMES
        ),
        "groups": groups,
        "group-difference": groups.difference("south", "north"),
        "wald-test": regression.wald_test("region"),
        "fading-test": rs.recall_fading_test(weibull),
        "goodness": rs.goodness_of_fit(rs.fit_parametric(survey.as_binary())),
        "recall-check": rs.check_recall(weibull),
        "comparison": rs.compare(survey, n_resamples=4, rng=1),
        "information": rs.information(law, logistic, ages=(8, 20)),
        "study": rs.study(80, law, logistic, ages=(8, 20), times=TIMES, runs=3, rng=1, workers=1),
        "performance": rs.study(80, law, logistic, ages=(8, 20), runs=3, rng=1, workers=1)[
            "weibull binary", "median"
        ],
        "grouped-mle": rs.grouped.mle(grouped),
        "grouped-probit": rs.grouped.probit(grouped),
        "log-likelihood": loglik,
        "derivatives": loglik([2.4, 0, -2, 0, 0]),
        "cells": rs.innermost_intervals(survey),
        "interval": weibull.quantile_ci(0.5),
        "summary": weibull.summary(),
        "data-error": rs.DataError("negative age", "age", [3], [-1.0], "Look again"),
        "data-warning": rs.DataWarning("dropped", [1, 2]),
        "convergence-warning": rs.ConvergenceWarning("stopped"),
        "identifiability-warning": rs.IdentifiabilityWarning("flat"),
    }


def further_objects(survey, designed):
    """Other families, step-curve regressions, causes and truncation."""
    rows, windows = np.arange(len(survey)), survey.as_intervals()
    by_age, resampled = rs.LogisticRecall(by_age=True), {"n_resamples": 8, "times": TIMES, "rng": 1}
    years = np.floor(np.random.default_rng(1).normal(12, 1.5, len(rows)))
    late = rs.Intervals(years, years + 1).truncated(years - 1 - rows % 4)
    ever = rs.Intervals(*np.where(rows % 4, [years, years + 1], [[30], [np.inf]]))
    cause = np.where(survey.recall == "not_yet", None, np.where(rows % 3, "natural", "surgical"))
    cox = rs.fit_semiparametric(survey, "region + center(year)")
    competing = rs.fit_competing(survey, cause, rs.PiecewiseRecall([0, 3]))
    spline = rs.fit_parametric(survey.as_binary(), rs.Spline(df=2), by_age)
    never, status = (
        rs.fit_parametric(ever, "lognormal", never=True),
        rs.fit_npmle(survey.as_status()),
    )
    checked = rs.fit_parametric(rs.datasets.example().as_binary(), "exponential")
    return {
        "intervals-truncated": late,
        "spline": rs.Spline([9, 12, 15], scale="odds"),
        "spline-by-age": spline,
        "gengamma": rs.fit_parametric(windows, "gengamma"),
        "gompertz-truncated": rs.fit_parametric(late, "gompertz"),
        "never": never,
        "npmle-status": status,
        "npmle-truncated": rs.fit_npmle(late),
        "npmle-designed": rs.fit_npmle(designed, rs.PiecewiseRecall([0, 3])),
        "regression-cox": cox,
        "regression-odds": rs.fit_semiparametric(windows, "region + year", model="odds"),
        "baseline": cox.baseline,
        "competing": competing,
        "bootstrap-cox": rs.bootstrap(cox, covariates=PERSON, **resampled),
        "bootstrap-competing": rs.bootstrap(competing, **resampled),
        "bootstrap-never": rs.bootstrap(never, **resampled),
        "bootstrap-spline": rs.bootstrap(spline, **resampled),
        "logrank": rs.logrank_test(survey, "region"),
        "findings": checked.checks(),
    }


def plain(value):
    """Numbers, text and lists of them; None for any other object."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("list")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(name): plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value if isinstance(value, int | float | str) else None


def reading(thing, name):
    """What a public attribute holds, or what a method gives for ordinary arguments."""
    at = {"covariates": PERSON} if len(getattr(thing, "coef", ())) > 1 else {}
    calls = {
        **dict.fromkeys(["cdf", "sf", "cdf_bounds", "probabilities_at"], lambda f: f(TIMES, **at)),
        **dict.fromkeys(["quantile", "quantile_ci"], lambda f: f(0.25, **at)),
        **dict.fromkeys(["median", "mean", "to_frame"], lambda f: f(**at)),
        **dict.fromkeys(["params_ci", "coef_ci", "band", "median_ci", "matrix"], lambda f: f()),
        "cdf_ci": lambda f: f(TIMES, **at) if hasattr(thing, "loglik") else f(),
        "by_row": lambda f: f([2.4, 0, -2, 0, 0]),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            value = getattr(thing, name)
            return plain(calls.get(name, lambda f: None)(value) if callable(value) else value)
        except ValueError:
            return None


def members(thing):
    inherited = {
        name for base in (str, tuple, Exception) if isinstance(thing, base) for name in dir(base)
    }
    return [name for name in dir(thing) if name[0] != "_" and name not in inherited]


def signature(function):
    """(name, kind, default) for each parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures(things):
    """Of every public function and class, and of the methods of `things`."""
    found = {}
    for module in (rs, rs.grouped, rs.datasets):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                value = value.__init__
            if inspect.isfunction(value):
                found[f"{module.__name__}.{name}"] = signature(value)
    for thing in things:
        for name in members(thing):
            member = getattr(type(thing), name, None)
            if inspect.isfunction(member) or inspect.ismethod(member):
                found[f"{type(thing).__name__}.{name}"] = signature(getattr(thing, name))
    return found


def flags():
    """For each flag of each command: how many values it takes, and its choices."""
    parser = build_parser()
    commands = next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{name} {flag}".strip(): [action.nargs, list(action.choices or ())]
        for name, command in {"": parser, **commands.choices}.items()
        for action in command._actions
        for flag in action.option_strings
    }


def write(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        things = objects()
    readings = {}
    for key, thing in things.items():
        readings[key] = {name: reading(thing, name) for name in members(thing)}
        (folder / f"{key}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(thing, 4), mtime=0))
    (folder / "readings.json.gz").write_bytes(gzip.compress(json.dumps(readings).encode(), mtime=0))
    for name, found in (("signatures", signatures(things.values())), ("flags", flags())):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))

"""How often `checks()` finds a flaw that is there, and how often one that is not.

    python benchmarks/check_power.py [--runs 400] [--seed 7400000] [--only PATTERN] [--processes 2]

Prints two Markdown tables of percentages with their Monte Carlo errors. The surveys are simulated.
"""

import argparse
import os
import re
import sys
import time
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import special, stats

import recallsurv as rs

LABELS = np.array(["exact", "month", "year", "none"])
WITHIN_CLUSTERS = 0.1  # the correlation of the normal deviates behind the event ages
BY_AGE = rs.LogisticRecall(by_age=True)


def deviates(n, rng, clustered):
    """Standard normal, and the design. Clusters have about 25 people and one weight each."""
    own = rng.normal(size=n)
    if not clustered:
        return own, None
    count = max(n // 25, 20)
    psu = np.arange(n) % count
    shared = np.sqrt(WITHIN_CLUSTERS) * rng.normal(size=count)[psu]
    design = rs.Design(rng.lognormal(0, 0.5, count)[psu], psu=psu)
    return shared + np.sqrt(1 - WITHIN_CLUSTERS) * own, design


def answers(event, age, log_odds, rng, **extras):
    """`log_odds` has a column for each of `LABELS`. Months and years are those of the calendar."""
    chances = special.softmax(log_odds, axis=1)
    kind = (rng.random((len(age), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    width, birth = np.where(kind == 1, 1 / 12, 1), rng.random(len(age))
    past = np.minimum(event, age)
    upper = np.where(kind == 0, past, np.ceil((past + birth) / width) * width - birth)
    labels = np.where(event <= age, LABELS[kind], "not_yet")
    return rs.Survey(age, labels, np.where(kind == 0, past, upper - width), upper, **extras)


def girls(n, rng, recall="fades", clustered=False, never=0.0, effect=0.0):
    """Menarche, normal with a mean of 12.6 and an sd of 1.2, among girls of 8 to 21.

    Recall "fades" with the elapsed time, does so in "steps", or follows "age". `effect` is the log
    hazard ratio of a binary covariate.
    """
    z, design = deviates(n, rng, clustered)
    age, x = rng.uniform(8, 21, n), np.arange(n) % 2
    event = 12.6 - 1.2 * special.ndtri(special.ndtr(-z) ** np.exp(-effect * x))
    event[rng.random(n) < never] = np.inf
    elapsed = np.maximum(age - event, 0)
    steps = np.minimum(3 * (elapsed // 3), 6) + 1.5
    cause = {"fades": elapsed, "steps": steps, "age": 0.6 * (age - 8)}[recall]
    log_odds = np.array([0, -1, -1.5, -2.5]) + np.outer(cause, [0, 0.1, 0.25, 0.45])
    return answers(event, age, log_odds, rng, design=design, covariates={"x": x})


def in_years(n, rng, heaped=0.0):
    """The same girls in completed years, without forgetting. Some round to a multiple of 5."""
    age, event = rng.uniform(8, 21, n), rng.normal(12.6, 1.2, n)
    rounded = np.where(rng.random(n) < heaped, 5 * np.round(event / 5), event)
    said = np.floor(np.where(rounded <= age, rounded, event))
    occurred = event <= age
    return rs.Survey.from_completed_years(np.floor(age), occurred, np.where(occurred, said, np.nan))


def women(n, rng, trend=0.0):
    """First marriage in a clustered survey of `n` women of 15 to 49, of whom 3% never marry.

    Those of 25 and over are kept. Recall fades, and `trend` is in years for each decade of birth.
    """
    z, design = deviates(n, rng, True)
    age = stats.triang(0, 15, 60).ppf(rng.uniform(0, 1 - (25 / 60) ** 2, n))
    event = 11 + 7.5 * np.exp(0.55 * z) + trend * (35 - age) / 10
    event[rng.random(n) < 0.03] = np.inf
    log_odds = np.array([-np.inf, 0, -1, -5]) + np.outer(
        np.maximum(age - event, 0), [0, 0, 0.07, 0.1]
    )
    survey = answers(event, age, log_odds, rng, design=design)
    return survey.subset(age >= 25)


def children(n, rng, clustered=False):
    """Whether each child under 36 months has been weaned, at a Weibull age."""
    z, design = deviates(n, rng, clustered)
    age, event = rng.uniform(0, 36, n), 19 * (-special.log_ndtr(-z)) ** (1 / 2.5)
    return rs.Intervals.from_status(age, event <= age, design=design)


def family(name, recall=None, **options):
    return lambda data: rs.fit_parametric(data, name, recall, workers=1, **options)


def npmle(data):
    return rs.fit_npmle(data, workers=1)


def cox(data):
    return rs.fit_semiparametric(data, "x", workers=1)


def of_intervals(fit):
    return lambda survey: fit(survey.as_intervals())


class Row(NamedTuple):
    survey: str
    fit: str
    draw: Callable
    estimate: Callable
    code: str | None = None  # of the finding that is due; None if the model is right
    sizes: tuple[int, ...] = (100, 1000)


normal, spline = family("normal"), family("spline")
aged = family("normal", BY_AGE)
by_age, clustered = partial(girls, recall="age"), partial(girls, clustered=True)
in_steps = partial(girls, recall="steps", effect=0.5)
steps_in_clusters, later = partial(in_steps, clustered=True), partial(women, trend=1)
TWO = (300, 2000)

ROWS = [
    Row("girls", "normal", girls, normal),
    Row("girls", "spline", girls, spline),
    Row("girls", "NPMLE", girls, npmle),
    Row("girls, clusters", "normal", clustered, normal),
    Row("girls, clusters", "NPMLE", clustered, npmle, None, (1000,)),
    Row("girls, recall in steps", "Cox", in_steps, cox),
    Row("girls, recall in steps, clusters", "Cox", steps_in_clusters, cox, None, (100,)),
    Row("girls, recall by age", "normal, `by_age`", by_age, aged, None, (1000,)),
    Row("girls, recall by age", "Turnbull", by_age, of_intervals(npmle)),
    Row("girls, completed years", "spline", in_years, spline),
    Row("women", "spline", women, spline, None, (1000,)),
    Row("children's statuses", "spline", children, spline),
    Row("children's statuses, clusters", "spline", partial(children, clustered=True), spline),
    Row("girls", "Weibull", girls, family("weibull"), "shape", TWO),
    Row("girls, 10% never", "normal", partial(girls, never=0.1), normal, "shape", (300,)),
    Row("women, a year a decade", "spline", later, spline, "trend", (8000,)),
    Row("girls", "normal, `as_intervals()`", girls, of_intervals(normal), "fading", TWO),
    Row("girls, recall by age", "normal", by_age, normal, "recall_by_age", TWO),
    Row("girls, 30% round", "NPMLE", partial(in_years, heaped=0.3), npmle, "heaping", (300,)),
]


def run(seed, task):
    """Whether one survey has the finding that is due, or else any finding; and the seconds."""
    index, size, number = task
    row, start = ROWS[index], time.process_time()
    key = zlib.crc32(f"{row.survey} {row.fit}".encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.IdentifiabilityWarning)
        warnings.simplefilter("ignore", rs.ConvergenceWarning)
        fit = row.estimate(row.draw(size, np.random.default_rng([seed, key, size, number])))
    found = any(row.code in (None, finding.code) for finding in fit.checks())
    return found, time.process_time() - start


def entry(outcomes):
    if not outcomes:
        return ""
    # One more survey of each outcome keeps the error of a short run from being 0.
    error = np.std([*outcomes, 0, 1]) / np.sqrt(len(outcomes) + 2)
    return f"{100 * np.mean(outcomes):.1f} ± {100 * error:.1f}"


def table(indices, outcomes):
    sizes = sorted({size for i in indices for size in ROWS[i].sizes})
    lines = [["survey", "fit", "finding", *(f"{n:,} rows" for n in sizes)]]
    lines.append(["---"] * len(lines[0]))
    for i in indices:
        row = ROWS[i]
        entries = [entry(outcomes.get((i, size))) for size in sizes]
        lines.append([row.survey, row.fit, f'`"{row.code}"`' if row.code else "any", *entries])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=400, help="the surveys of each cell")
    parser.add_argument("--seed", type=int, default=7_400_000)
    parser.add_argument("--only", default="", help="a regular expression for the first 3 columns")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()

    names = [f"{row.survey} {row.fit} {row.code or 'any'}" for row in ROWS]
    chosen = [i for i, name in enumerate(names) if re.search(options.only, name)]
    tasks = [
        (i, n, number) for i in chosen for n in ROWS[i].sizes for number in range(options.runs)
    ]
    with ProcessPoolExecutor(options.processes) as pool:
        results = list(pool.map(partial(run, options.seed), tasks, chunksize=10))
    outcomes = {}
    for (index, size, _), (found, _) in zip(tasks, results, strict=True):
        outcomes.setdefault((index, size), []).append(found)
    for title, flawed in (("False alarms", False), ("Power", True)):
        if indices := [i for i in chosen if bool(ROWS[i].code) == flawed]:
            print(f"### {title}\n\n{table(indices, outcomes)}\n")
    seconds = sum(spent for _, spent in results)
    print(f"{len(tasks):,} surveys from seed {options.seed}: {seconds:.0f} CPU s", file=sys.stderr)


if __name__ == "__main__":
    main()

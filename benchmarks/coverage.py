"""The coverage of every kind of interval and the size of every test, on simulated surveys.

    python benchmarks/coverage.py [--runs 200] [--sizes 100 1000 100000] [--seed 7300000]
                                  [--only PATTERN] [--cells] [--power] [--processes 2]

Prints the table of docs/validation/coverage.md, which describes the surveys. With --power the
hypotheses of the tests are false, and it prints that of docs/validation/other-studies.md.
"""

import argparse
import itertools
import os
import re
import sys
import time
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import cached_property, partial
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import special, stats

import recallsurv as rs

MEDIAN, SIGMA, YOUNGEST, OLDEST = 19.3, 0.22, 12, 40
TRUTH = stats.lognorm(SIGMA, scale=MEDIAN)
TIMES, PROBS, HORIZON = np.array([17.0, 19, 22]), np.array([0.25, 0.5, 0.75]), 25
LABELS = np.array(["exact", "month", "year", "none"])
INTERCEPTS, SLOPES = np.array([0, -1, -2, -3.0]), np.array([0, 0.06, 0.12, 0.16])
WITHIN_CLUSTERS = 0.1  # the correlation of event ages, and that of the ability to recall
RESAMPLES = 199
ANSWERS, RECALLS = ("exact", "month", "year", "status"), ("fades", "age", "both")


class Cell(NamedTuple):
    answers: str
    size: int
    clustered: bool
    recall: str | None  # status data have none


def draw_survey(cell, rng):
    """Clusters share part of each person's normal deviates, so the margins stay as they are."""
    n = cell.size
    clusters = int(np.clip(n // 20, 25, 500)) if cell.clustered else n
    psu, shared = np.arange(n) % clusters, WITHIN_CLUSTERS * cell.clustered

    def deviate():
        common = rng.normal(size=clusters)[psu]
        return np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.normal(size=n)

    age, event = rng.uniform(YOUNGEST, OLDEST, n), MEDIAN * np.exp(SIGMA * deviate())
    extras = {"covariates": {"group": psu % 2}}
    if cell.clustered:
        extras["design"] = rs.Design(rng.uniform(1, 3, n), psu=psu)
    occurred = event <= age
    if cell.answers == "status":
        return rs.Intervals.from_status(age, occurred, **extras)

    elapsed, older = np.maximum(age - event, 0), age - YOUNGEST
    x = {"fades": 1.5 * elapsed, "age": older, "both": (1.5 * elapsed + older) / 2}[cell.recall]
    chances = special.softmax(INTERCEPTS + np.outer(x, SLOPES), axis=1)
    if cell.answers != "exact":  # the finest answer takes the place of the finer ones
        finest = 1 if cell.answers == "month" else 2
        chances[:, :finest] = 0
        chances[:, finest] *= np.exp(-INTERCEPTS[finest] - SLOPES[finest] * x)
        chances /= chances.sum(axis=1, keepdims=True)
    kind = (special.ndtr(deviate())[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    if cell.answers == "year":
        years = np.where(occurred & (kind < 3), np.floor(event), np.nan)
        return rs.Survey.from_completed_years(np.floor(age), occurred, years, **extras)
    width, birth = np.where(kind == 1, 1 / 12, 1), rng.random(n)
    upper = np.where(kind == 0, event, np.ceil((event + birth) / width) * width - birth)
    labels = np.where(occurred, LABELS[kind], "not_yet")
    return rs.Survey(age, labels, np.where(kind == 0, event, upper - width), upper, **extras)


class Trial:
    """One survey, with the fits that suit its recall."""

    def __init__(self, cell, rng):
        self.cell, self.rng, self.data = cell, rng, draw_survey(cell, rng)
        self.recall = cell.recall and rs.LogisticRecall(by_age=cell.recall != "fades")

    def family(self, name="lognormal", **options):
        return rs.fit_parametric(self.data, name, self.recall, workers=1, **options)

    @cached_property
    def fit(self):
        return self.family()

    @cached_property
    def regression(self):
        return self.family(formula=["group"])

    @cached_property
    def view(self):
        """An NPMLE's recall cannot follow age, so it is given the view that is right."""
        views = {"age": rs.Survey.as_intervals, "both": rs.Survey.as_status}
        return views.get(self.cell.recall, lambda data: data)(self.data)

    @cached_property
    def npmle(self):
        return rs.fit_npmle(self.view, workers=1)

    def resampled(self, fit):
        return rs.bootstrap(fit, RESAMPLES, times=TIMES, rng=self.rng, workers=1, progress=False)

    @cached_property
    def fit_bootstrap(self):
        return self.resampled(self.fit)

    @cached_property
    def npmle_bootstrap(self):
        return self.resampled(self.npmle)

    @cached_property
    def difference(self):
        options = {"times": TIMES, "rng": self.rng, "workers": 1, "progress": False}
        groups = rs.compare_groups(self.view, "group", n_resamples=RESAMPLES, **options)
        return groups.difference(1, 0)


def holds(limits, truth, each=np.mean):
    low, high = np.asarray(limits[0], float), np.asarray(limits[1], float)
    return np.nan if np.isnan([low, high]).any() else float(each((low <= truth) & (truth <= high)))


def rejects(test):
    return np.nan if np.isnan(test.pvalue) else float(test.pvalue < 0.05)


def parameters(trial):
    limits = trial.fit.params_ci()
    return holds(np.array(list(limits.values())).T, np.array([np.log(MEDIAN), SIGMA]))


def finds(fit, code=None):
    return float(any(code in (None, finding.code) for finding in fit.checks()))


def recall_is(*kinds):
    return lambda cell: cell.recall in kinds


def independent(cell):
    return not cell.clustered


def dated_npmle(cell):
    """The bootstrap of an NPMLE of statuses says itself that it is not valid."""
    return cell.recall in ("fades", "age")


class Measure(NamedTuple):
    name: str
    aim: tuple[float, float]
    of: object  # a trial's outcome: from 0 to 1, or NaN if it gave no result
    applies: object = None
    slow_from: float = np.inf  # from this many rows on, only a third of the surveys get it


COVERS, REJECTS, RARE, ANY = (0.93, 0.97), (0.03, 0.07), (0, 0.05), (0, 1)
CDF, QUANTILES = TRUTH.cdf(TIMES), TRUTH.ppf(PROBS)
RESTRICTED = TRUTH.expect(lambda t: t, ub=HORIZON) + HORIZON * TRUTH.sf(HORIZON)

MEASURES = [
    Measure("family: `params_ci`", COVERS, parameters),
    Measure("family: `cdf_ci`", COVERS, lambda t: holds(t.fit.cdf_ci(TIMES), CDF)),
    Measure("family: `quantile_ci`", COVERS, lambda t: holds(t.fit.quantile_ci(PROBS), QUANTILES)),
    Measure("family: `mean_ci`", COVERS, lambda t: holds(t.fit.mean_ci(), TRUTH.mean())),
    Measure(
        "family: `restricted_mean_ci`",
        COVERS,
        lambda t: holds(t.fit.restricted_mean_ci(HORIZON), RESTRICTED),
    ),
    Measure("family: `coef_ci`", COVERS, lambda t: holds(t.regression.coef_ci()["group"], 0)),
    Measure(
        "family, bootstrap: `quantile_ci`",
        COVERS,
        lambda t: holds(t.fit_bootstrap.quantile_ci(PROBS), QUANTILES),
        lambda cell: cell.size <= 10_000,
        slow_from=0,
    ),
    Measure(
        "NPMLE: `cdf_ci`",
        COVERS,
        lambda t: holds(t.npmle.cdf_ci(TIMES, workers=1), CDF),
        independent,
        slow_from=0,
    ),
    Measure(
        "NPMLE: `quantile_ci`, interpolated",
        COVERS,
        lambda t: holds(t.npmle.quantile_ci(0.5, interpolate=True, workers=1), MEDIAN),
        independent,
        slow_from=0,
    ),
    Measure(
        "NPMLE, bootstrap: `cdf_ci`",
        COVERS,
        lambda t: holds(t.npmle_bootstrap.cdf_ci(), CDF),
        dated_npmle,
        slow_from=0,
    ),
    Measure(
        "NPMLE, bootstrap: `band`",
        COVERS,
        lambda t: holds(t.npmle_bootstrap.band(), CDF, np.all),
        dated_npmle,
        slow_from=0,
    ),
    Measure(
        "NPMLE, bootstrap: `quantile_ci`, interpolated",
        COVERS,
        lambda t: holds(t.npmle_bootstrap.quantile_ci(PROBS, interpolate=True), QUANTILES),
        dated_npmle,
        slow_from=0,
    ),
    Measure(
        "`compare_groups`: `cdf_ci`",
        COVERS,
        lambda t: holds(t.difference.cdf_ci(), 0),
        lambda cell: dated_npmle(cell) and cell.size <= 10_000,
        slow_from=0,
    ),
    Measure("`wald_test`", REJECTS, lambda t: rejects(t.regression.wald_test("group"))),
    Measure(
        "`likelihood_ratio_test`",
        REJECTS,
        lambda t: rejects(t.regression.likelihood_ratio_test(t.fit)),
        independent,
    ),
    Measure(
        "`logrank_test`", REJECTS, lambda t: rejects(rs.logrank_test(t.view, "group", workers=1))
    ),
    Measure(
        "`goodness_of_fit`",
        REJECTS,
        lambda t: rejects(rs.goodness_of_fit(t.fit, workers=1)),
        slow_from=20_000,
    ),
    Measure(
        "`recall_fading_test`",
        REJECTS,
        lambda t: rejects(rs.recall_fading_test(t.fit, workers=1)),
        recall_is("age"),
    ),
    Measure("family: any of `checks()`", RARE, lambda t: finds(t.fit)),
    Measure("NPMLE: any of `checks()`", RARE, lambda t: finds(t.npmle)),
]

POWER = [
    Measure(
        "`goodness_of_fit` of a Weibull",
        ANY,
        lambda t: rejects(rs.goodness_of_fit(t.family("weibull"), workers=1)),
    ),
    Measure('`"shape"` of a Weibull', ANY, lambda t: finds(t.family("weibull"), "shape")),
    Measure(
        "`recall_fading_test`",
        ANY,
        lambda t: rejects(rs.recall_fading_test(t.fit, workers=1)),
        recall_is("fades", "both"),
    ),
    Measure(
        '`"recall_by_age"`',
        ANY,
        lambda t: finds(rs.fit_parametric(t.data, "lognormal", workers=1), "recall_by_age"),
        recall_is("age", "both"),
    ),
]


def chosen(options):
    return [m for m in (POWER if options.power else MEASURES) if re.search(options.only, m.name)]


def runs_of(cell, runs):
    """The surveys of a cell, and how many of those get the slow measures too. Status data have one
    cell where the others have three."""
    scaled = runs * min(1, (100 / cell.size) ** 0.25, (400 / cell.size) ** 0.6)
    count = max(round(scaled * (3 if cell.recall is None else 1)), 1)
    return count, max(round(count / 3), 1)


def run(options, task):
    """For one survey, the outcome and the seconds of each measure."""
    cell, number, with_slow = task
    key = [
        ANSWERS.index(cell.answers),
        cell.size,
        cell.clustered,
        (*RECALLS, None).index(cell.recall),
    ]
    trial, found = Trial(cell, np.random.default_rng([options.seed, *key, number])), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.IdentifiabilityWarning)
        warnings.simplefilter("ignore", rs.ConvergenceWarning)
        for measure in chosen(options):
            wanted = with_slow or cell.size < measure.slow_from
            if wanted and (not measure.applies or measure.applies(cell)):
                start = time.process_time()
                try:
                    outcome = measure.of(trial)
                except ValueError:  # refused; the table counts these
                    outcome = np.nan
                found[measure.name] = outcome, time.process_time() - start
    return found


def entry(outcomes, aim):
    """A percentage and its Monte Carlo error, in bold if it misses the aim by twice that."""
    values = np.array(outcomes, dtype=float)
    values = values[~np.isnan(values)]
    if not len(values):
        return ""
    # One more survey of each outcome keeps the error of a short run from being 0.
    rate, error = values.mean(), np.append(values, [0, 1]).std() / np.sqrt(len(values) + 2)
    text = f"{100 * rate:.1f} ± {100 * error:.1f}"
    return text if aim[0] - 2 * error <= rate <= aim[1] + 2 * error else f"**{text}**"


def table(results, options):
    """A column pools the surveys that share one setting. With --cells, the columns are sizes."""
    columns = {f"{n:,} rows": ("size", n) for n in options.sizes}
    if not options.cells:
        columns |= {"no clusters": ("clustered", False), "clusters": ("clustered", True)}
        columns |= {f"recall: {kind}": ("recall", kind) for kind in RECALLS}
    lines = [["interval or test", "answers", *columns, "no result"], ["---"] * (len(columns) + 3)]
    for measure in chosen(options):
        rows = defaultdict(list)
        for cell, found in results:
            if measure.name in found:
                name = cell.answers
                if options.cells:
                    name += ", clusters" * cell.clustered + f", {cell.recall}" * bool(cell.recall)
                rows[name].append((cell, found[measure.name][0]))
        everything = [pair for pairs in rows.values() for pair in pairs]
        for name, pairs in {"all": everything, **rows}.items() if rows else ():
            entries = [
                entry([x for cell, x in pairs if getattr(cell, field) == value], measure.aim)
                for field, value in columns.values()
            ]
            missing = f"{100 * np.mean([np.isnan(x) for _, x in pairs]):.1f}"
            lines.append([measure.name if name == "all" else "", name, *entries, missing])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200, help="a cell of 100 rows; fewer if larger")
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 1000, 100_000])
    parser.add_argument("--seed", type=int, default=7_300_000)
    parser.add_argument("--only", default="", help="a regular expression for the first column")
    parser.add_argument("--cells", action="store_true", help="pool nothing")
    parser.add_argument("--power", action="store_true", help="test hypotheses that are false")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()

    tasks = []
    for answers, size, clustered in itertools.product(ANSWERS, options.sizes, (False, True)):
        for recall in (None,) if answers == "status" else RECALLS:
            cell = Cell(answers, size, clustered, recall)
            count, slow = runs_of(cell, options.runs)
            if any(not m.applies or m.applies(cell) for m in chosen(options)):
                tasks += [(cell, number, number < slow) for number in range(count)]
    with ProcessPoolExecutor(options.processes) as pool:
        found = list(pool.map(partial(run, options), tasks, chunksize=2))
    results = [(task[0], each) for task, each in zip(tasks, found, strict=True)]
    print(table(results, options))

    print(
        f"\n{len(tasks):,} surveys from seed {options.seed}. CPU seconds by size:", file=sys.stderr
    )
    for name in (measure.name for measure in chosen(options)):
        spent = [
            sum(each[name][1] for cell, each in results if cell.size == size and name in each)
            for size in options.sizes
        ]
        print(*(f"{seconds:7.1f}" for seconds in spent), name, file=sys.stderr)


if __name__ == "__main__":
    main()

"""Bias and coverage of fits with misdating, and the size and power of the status test.

    python benchmarks/misdating_coverage.py [coverage|test] [--runs N] [--only TEXT]

Events are normal (12.5, 1.25), and interviews uniform on 8 to 21. It prints the tables of
docs/misdating.md. Every survey is simulated, with a seed of its own.
"""

from __future__ import annotations

import argparse
import warnings
import zlib

import numpy as np
from scipy import stats

import recallsurv as rs

MEDIAN, SPREAD = 12.5, 1.25
PARTIAL = rs.LogisticRecall(
    intercepts={"month": -1, "year": -2.2, "none": -1.6},
    slopes={"month": 0.11, "year": 0.25, "none": 0.35},
)
STEPS = rs.PiecewiseRecall(
    [0, 2, 5], {"exact": [0.5, 0.3, 0.1], "year": [0.4, 0.4, 0.4], "none": [0.1, 0.3, 0.5]}
)


def draw(rng, n, errors=(0, 0), ages=(8, 21), recall=None, kind=""):
    """Without `recall` the ages are in quarter years, and the answers in completed years."""
    columns, shift, design, entry = None, np.zeros(n), None, None
    if kind == "covariate":  # proportional hazards, which a Weibull family has too
        columns = {"x": np.arange(n) % 2}
        source = lambda m, rng: 13 * (rng.exponential(size=m) / np.exp(0.7 * columns["x"])) ** 0.09  # noqa: E731
    else:
        if kind == "design":
            psu = np.arange(n) // 20
            shift = rng.normal(0, 0.4, psu[-1] + 1)[psu]
            design = rs.Design(weights=rng.uniform(0.5, 2, n), psu=psu, strata=psu % 10)
        spread = np.sqrt(SPREAD**2 - 0.16 * (kind == "design"))
        source = lambda m, rng: rng.normal(MEDIAN, spread, m) + (shift if design else 0)  # noqa: E731
    age = rng.uniform(*ages, n) if recall else rng.choice(np.arange(ages[0], ages[1], 0.25), n)
    if kind == "entry":
        entry = np.minimum(rng.choice([6.0, 9.0, 11.0], n), np.floor(age) - 1)
    exact = rs.PiecewiseRecall([0], {"exact": [1.0]})
    misdating = rs.Misdating(*errors)
    survey = rs.simulate(
        n, source, recall or exact, ages=age, entry=entry, misdating=misdating, rng=rng
    )
    age, labels, lower, upper = survey.age, survey.recall, survey.lower, survey.upper
    if recall is None:
        lower = np.floor(lower)
        labels, upper = np.where(labels == "exact", "year", labels), lower + 1
    drawn = rs.Survey(age, labels, lower, upper, covariates=columns, design=design)
    return drawn if entry is None else drawn.truncated(survey.truncation[0])


COVERAGE = {
    "0, 0": {"n": 2000},
    "0.2, 0.2": {"n": 2000, "errors": (0.2, 0.2)},
    "0.05, 0.1": {"n": 2000, "errors": (0.05, 0.1)},
    "0, 0.2": {"n": 2000, "errors": (0, 0.2)},
    "0.2, 0.2; ages 12 to 20": {"n": 2000, "errors": (0.2, 0.2), "ages": (12, 20)},
    "0, 0; n = 300": {"n": 300},
    "0.2, 0.2; n = 300": {"n": 300, "errors": (0.2, 0.2)},
    "0, 0; partial recall, n = 1,000": {"n": 1000, "recall": PARTIAL},
    "0.2, 0.2; partial recall, n = 1,000": {"n": 1000, "errors": (0.2, 0.2), "recall": PARTIAL},
    "0.2, 0.2; delayed entry": {"n": 2000, "errors": (0.2, 0.2), "kind": "entry"},
    "0.2, 0.2; clusters and weights": {"n": 2000, "errors": (0.2, 0.2), "kind": "design"},
}


def normal(survey, **options):
    return rs.fit_parametric(survey, "normal", workers=1, **options)


def npmle(survey):
    return rs.fit_npmle(survey, rs.PiecewiseRecall(STEPS.knots), workers=1)


def cox(survey):
    return rs.fit_semiparametric(survey, "x", rs.PiecewiseRecall(STEPS.knots), workers=1)


def turnbull(survey):
    return rs.fit_npmle(survey.as_intervals(), workers=1)


def weibull(survey):
    return rs.fit_parametric(survey, formula="x", workers=1)


TESTS = {
    "normal": (normal, {"n": 2000}),
    "normal, n = 300": (normal, {"n": 300}),
    "normal, partial recall, n = 1,000": (normal, {"n": 1000, "recall": PARTIAL}),
    "normal, delayed entry": (normal, {"n": 2000, "kind": "entry"}),
    "normal, design": (normal, {"n": 2000, "kind": "design"}),
    "normal, design, n = 4,000": (normal, {"n": 4000, "kind": "design"}),
    "Weibull regression": (weibull, {"n": 2000, "kind": "covariate"}),
    "NPMLE": (turnbull, {"n": 2000}),
    "NPMLE, n = 300": (turnbull, {"n": 300}),
    "NPMLE, partial recall, n = 1,000": (npmle, {"n": 1000, "recall": STEPS}),
    "NPMLE, delayed entry": (turnbull, {"n": 2000, "kind": "entry"}),
    "NPMLE, design": (turnbull, {"n": 2000, "kind": "design"}),
    "Cox, partial recall, n = 1,000": (cox, {"n": 1000, "recall": STEPS, "kind": "covariate"}),
}


def streams(name, runs):
    return (np.random.default_rng([zlib.crc32(name.encode()), run]) for run in range(runs))


def coverage(name, runs):
    setting, rows = COVERAGE[name], []
    probs, errors = np.array([0.5, 0.1, 0.9]), np.array(setting.get("errors", (0, 0)))
    truth = stats.norm(MEDIAN, SPREAD).ppf(probs)
    for rng in streams(name, runs):
        survey = draw(rng, **setting)
        fit = normal(survey, misdating=rs.Misdating())
        if not fit.converged:
            continue
        limits = np.array(list(fit._report.misdating_rows(0.95).values()))[:, 2:].T
        low, high = np.hstack([fit.quantile_ci(probs), limits])
        values = np.append(truth, errors)
        medians = [each.median() - MEDIAN for each in (normal(survey), fit)]
        rejected = rs.status_test(fit).pvalue < 0.05
        rows.append([*medians, *((low <= values) & (values <= high)), rejected])
    table = np.array(rows)
    mean, shares = table.mean(axis=0), (f"{100 * x:.1f}" for x in table[:, 2:].mean(axis=0))
    return [f"{len(rows):,}", f"{mean[0]:.2f}", f"{mean[1]:.3f} ({table[:, 1].std():.3f})", *shares]


def test(name, runs):
    fit, setting = TESTS[name]
    truths = [({}, runs), ({"errors": (0.05, 0.1)}, runs // 4), ({"errors": (0.2, 0.2)}, runs // 4)]
    shares = [
        np.mean(
            [
                rs.status_test(fit(draw(rng, **setting, **truth))).pvalue < 0.05
                for rng in streams(name, count)
            ]
        )
        for truth, count in truths
    ]
    return [f"{100 * shares[0]:.1f}", *(f"{100 * share:.0f}" for share in shares[1:])]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["coverage", "test"])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", default="", help="the rows whose names hold this")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    names, row = (COVERAGE, coverage) if given.table == "coverage" else (TESTS, test)
    for name in names:
        if given.only in name:
            print("|", " | ".join([name, *row(name, given.runs)]), "|", flush=True)

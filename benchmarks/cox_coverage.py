"""For docs/validation/other-studies.md: `python benchmarks/cox_coverage.py --runs 1000`."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

import recallsurv as rs

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
import cohorts

PIECES = rs.PiecewiseRecall(cohorts.KNOTS)


def coverage(make, recall, model, n, runs):
    """The share of intervals that hold each coefficient, and of proportionality tests that fail."""
    found = []
    for seed in range(runs):
        fit = rs.fit_semiparametric(make(n, seed, model)[0], ".", recall, model=model, workers=1)
        if not fit.converged:
            found.append([False, False, True])
            continue
        low, high = np.array(list(fit.coef_ci().values())).T
        rejected = fit.proportionality_test(workers=1).pvalue < 0.05
        found.append([*(low < cohorts.BETA) & (high > cohorts.BETA), rejected])
    return np.mean(found, axis=0)


def size(n, runs):
    """The share of tests that tell apart two groups with the same events."""
    found = []
    for seed in range(runs):
        data = cohorts.unlike_in_recall(n, seed)
        tests = [rs.logrank_test(data, "group", PIECES, workers=1)]
        for by in ("group", None):
            fit = rs.fit_semiparametric(data, "group", PIECES, recall_by=by, workers=1)
            tests.append(fit.wald_test("group"))
        tests.append(rs.logrank_test(data.as_intervals(), "group", workers=1))
        found.append([test.pvalue < 0.05 for test in tests])
    return np.mean(found, axis=0)


def show(names, shares):
    print(f"| {' | '.join([*names, *(f'{share:.1%}' for share in shares)])} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore")
    print("| data | model | people | binary | normal | proportionality rejected |")
    for name, make, recall in (
        ("two visits", cohorts.windows, None),
        ("recall", cohorts.survey, PIECES),
    ):
        for model in ("hazards", "odds"):
            for n in (300, 1000):
                show([name, model, f"{n:,}"], coverage(make, recall, model, n, runs))
    print("\n| people | log-rank | Wald, recall_by | Wald, one table | log-rank on windows |")
    for n in (300, 1000):
        show([f"{n:,}"], size(n, runs))


if __name__ == "__main__":
    main()

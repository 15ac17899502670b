"""How often the bootstrap's 95% limits hold a cause's true incidence, on simulated samples.

`python benchmarks/competing_coverage.py [runs]` prints a table of docs/validation/other-studies.md.
"""

import sys

import numpy as np

import recallsurv as rs

PEOPLE, RESAMPLES = 500, 200
TIMES = np.array([0.5, 1.0, 2.0])
TRUTH = -np.array([[0.6], [0.4]]) * np.expm1(-TIMES)
DESIGNS = ["exact and right-censored", "status at 12 ages", "status at continuous ages"]


def sample(design, rng):
    event, age = rng.exponential(1, PEOPLE), rng.uniform(0, 3, PEOPLE)
    age = np.ceil(4 * age) / 4 if design == DESIGNS[1] else age
    cause = np.where(event <= age, 1 + (rng.random(PEOPLE) < 0.4), 0)
    if design == DESIGNS[0]:
        return rs.Intervals(np.minimum(event, age), np.where(cause, event, np.inf)), cause
    return rs.Intervals.from_status(age, cause > 0), cause


def covered(design, rng):
    fit = rs.fit_competing(*sample(design, rng), workers=1)
    limits = rs.bootstrap(fit, RESAMPLES, times=TIMES, rng=rng, workers=1).incidence_ci()
    low, high = np.transpose(list(limits.values()), (1, 0, 2))
    return (low <= TRUTH) & (high >= TRUTH)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    for design in DESIGNS:
        rng = np.random.default_rng(1)
        shares = np.mean([covered(design, rng) for _ in range(runs)], axis=0)
        print(f"| {design} | {shares.mean():.1%} | {shares.min():.1%} to {shares.max():.1%} |")

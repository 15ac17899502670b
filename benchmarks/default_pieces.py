"""The bias that the default recall pieces leave in the NPMLE's median, where recall fades steeply.

The surveys are simulated. The bias is taken from each survey's own true ages, which needs few runs.
"""

import numpy as np
import workloads

import recallsurv as rs

STEEP = rs.LogisticRecall(
    {"month": -2, "year": -2, "none": -3}, {"month": 0.6, "year": 0.7, "none": 1}
)
RUNS = {2_000: 400, 20_000: 200, 200_000: 40, 1_000_000: 16}

print("| rows | pieces | bias | standard deviation |\n|---|---|---|---|")
for n, runs in RUNS.items():
    medians, errors = [], []
    for run in range(runs):
        rng = np.random.default_rng([n, run])
        ages = workloads.events(n, rng)
        fit = rs.fit_npmle(rs.simulate(n, lambda n, rng, x=ages: x, STEEP, ages=(8, 21), rng=rng))
        medians.append(fit.median())
        errors.append(fit.median() - np.median(ages))
    bias = f"{np.mean(errors):.4f} ± {np.std(errors, ddof=1) / runs**0.5:.4f}"
    print(f"| {n:,} | {len(fit.recall.knots)} | {bias} | {np.std(medians, ddof=1):.4f} |")

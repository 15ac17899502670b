"""Draws the README's figure: `python benchmarks/bias_figure.py`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import recallsurv as rs

truth = stats.weibull_min(10, scale=12)
fading = rs.LogisticRecall(
    {"month": -1, "year": -2, "none": -2}, {"month": 0.1, "year": 0.3, "none": 0.6}
)
survey = rs.simulate(20_000, truth, fading, ages=(7, 21), rng=0)
ages = np.linspace(8.5, 14.5, 400)

figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.plot(
    ages, truth.cdf(ages), color="0.75", linewidth=5, label=f"truth: median {truth.median():.2f}"
)
for name, fit in (
    ("recall NPMLE", rs.fit_npmle(survey, rs.PiecewiseRecall(np.arange(10)))),
    ("Turnbull", rs.fit_npmle(survey.as_intervals())),
):
    ax.plot(ages, fit.cdf(ages), linewidth=1.4, label=f"{name}: median {fit.median():.2f}")
ax.set(xlabel="age", ylabel="share who have had the event")
ax.set_title("A simulated survey of 20,000 people with fading recall", fontsize=11)
ax.legend(frameon=False)
figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "bias.png", dpi=110)

"""Atwood and Taube (1976, Biometrics), Tables 1 and 2. Neither needs a simulation."""

from __future__ import annotations

import numpy as np
from page import Page, markdown
from scipy import stats

import recallsurv as rs
from recallsurv import grouped

FIVE = [0.0940, 0.3094, 0.4280, 0.1255, 0.0431]
NINE = [0, 0, 0, *FIVE, 0]
NORMAL = np.diff(stats.norm.cdf([-np.inf, *range(-3, 4), np.inf]))
# (probabilities, whether the allocation is the estimator's optimum and not equal shares)
COLUMNS = {
    "Example 1: nine cells": (NINE, False),
    "five cells": (FIVE, False),
    "optimal": (FIVE, True),
    "Example 2: eight cells": (NORMAL, False),
    "optimal ": (NORMAL, True),
}
# (estimator, corrected, the printed figures)
TABLE_1 = {
    "probit": ("probit", True, [None, None, None, 4.43, 1.72]),
    "Spearman-Karber": ("spearman_karber", True, [5.65, 3.14, 2.80, 4.70, 2.80]),
    "normal MLE": ("normal_mle", True, [None, None, None, 1.69, 1.08]),
    "uncorrected retrospective": ("retrospective", False, [2.14, 1.79, 0.90, 2.14, 1.08]),
    "corrected retrospective": ("retrospective", True, [2.80, 3.37, 0.90, 2.97, 1.08]),
    "distribution-free MLE": ("mle", True, [1.93, 1.45, 0.90, 1.89, 1.08]),
}
TABLE_2 = {
    "probit": (grouped.probit, [13.58, 13.34, 13.82]),
    "Spearman-Karber": (grouped.spearman_karber, [13.60, 13.36, 13.84]),
    "distribution-free MLE": (grouped.mle, [13.71, 13.57, 13.85]),
}


def beside(ours: float, theirs: float) -> str:
    """In bold where the two differ by more than one in the last digit."""
    cell = f"{ours:.2f} / {theirs:.2f}"
    return cell if abs(ours - theirs) < 0.015 else f"**{cell}**"


def variance(estimator: str, corrected: bool, probabilities, optimal: bool) -> float:
    equal = np.ones(len(probabilities))
    shares = grouped.optimal_allocation(estimator, probabilities) if optimal else equal
    return grouped.asymptotic_variance(estimator, probabilities, shares, corrected=corrected)


def tables(page: Page) -> None:
    rows = []
    for name, (estimator, corrected, figures) in TABLE_1.items():
        cells = [
            "" if theirs is None else beside(variance(estimator, corrected, *column), theirs)
            for column, theirs in zip(COLUMNS.values(), figures, strict=True)
        ]
        rows.append([name, *cells])
    page.write("1976 table 1", markdown(["estimator", *map(str.strip, COLUMNS)], rows))

    rows = []
    for name, (estimator, figures) in TABLE_2.items():
        found = estimator(rs.datasets.addis_ababa())
        rows.append([name, *map(beside, [found.mean, *found.ci()], figures)])
    page.write("1976 table 2", markdown(["estimator", "mean", "95% low", "95% high"], rows))

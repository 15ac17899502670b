"""Mirzaei Salehabadi, Sengupta and Ghosal (2021, Biostatistics), section 5 and the supplement."""

from __future__ import annotations

import numpy as np
from page import Page, beside, comparison, curve_table, failed_fits, panels, printed
from scipy import stats

import recallsurv as rs

RUNS = 1000
AGES = range(8, 22)
WEIBULL = stats.weibull_min(10, scale=12)
VIEWS = ["status", "binary", "partial"]
# Under a mixture too, the targets are those of the Weibull that the fits assume.
TARGETS = {"shape": 10, "scale": 12, "median": WEIBULL.median(), "exact(5)": None}


def logistic(*eta: float) -> rs.LogisticRecall:
    # Only this order gives the probabilities at five years that the paper states.
    labels = "none", "month", "year"
    return rs.LogisticRecall(
        dict(zip(labels, eta[:3], strict=True)), dict(zip(labels, eta[3:], strict=True))
    )


LOGISTIC = {
    "i": logistic(-0.05, -0.05, -0.05, 0.01, 0.01, 0.01),
    "ii": logistic(-2, -1, -0.4, 0.05, 0.3, 0.02),
    "iii": logistic(-2, -0.7, -1, 0.5, 0.06, 0.2),
    "iv": logistic(-2, -2, -2, 0.3, 0.08, 0.08),
}

KNOTS = [0, 3, 6, 9]
PIECEWISE = {
    "a": {
        "exact": [0.15, 0.10, 0.08, 0.05],
        "month": [0.28, 0.20, 0.15, 0.10],
        "year": [0.22, 0.25, 0.17, 0.10],
        "none": [0.35, 0.45, 0.60, 0.75],
    },
    "b": {
        "exact": [0.69, 0.55, 0.49, 0.31],
        "month": [0.08, 0.05, 0.03, 0.02],
        "year": [0.08, 0.05, 0.03, 0.02],
        "none": [0.15, 0.35, 0.45, 0.65],
    },
    "c": {label: [0.25] * 4 for label in ("exact", "month", "year", "none")},
}


def table(page: Page, block: str, number: str, n: int, distribution, cases=LOGISTIC) -> None:
    theirs, rows, failed = printed(2021), [], []
    for case in cases:
        result = page.study(
            f"{block} ({case})",
            n,
            distribution,
            LOGISTIC[case],
            ages=AGES,
            estimators={view: f"weibull {view}" for view in VIEWS},
            targets=TARGETS,
            runs=RUNS,
        )
        failed += failed_fits(f"({case})", result)
        for target in TARGETS:
            rows.append([f"({case})", target])
            for view in VIEWS:
                figures = theirs.get((number, case, target, view))
                rows[-1] += beside(result[view, target], figures) if figures else [""] * 3
    page.write(block, comparison(["case", "target"], VIEWS, rows, failed))


def tables(page: Page) -> None:
    for number, n in (("1", 100), ("S1", 300), ("S2", 1000)):
        table(page, f"2021 table {number}", number, n, WEIBULL)


def mixture(share: float, sigma: float) -> list:
    return [(share, stats.lognorm(sigma, scale=np.exp(2.45))), (1 - share, WEIBULL)]


def mixtures(page: Page) -> None:
    for number, share in (("S3", 0.2), ("S4", 0.5)):
        table(page, f"2021 table {number}", number, 300, mixture(share, np.sqrt(0.07)))
    table(page, "2021 table S3, sigma 0.07", "S3", 300, mixture(0.2, 0.07), cases=["i"])


def figures(page: Page) -> None:
    estimators = {
        "EDF": "edf",
        "binary AMLE": "amle binary",
        "partial AMLE": "amle partial",
        "partial NPMLE": "npmle partial",
    }
    results = {}
    for n in (100, 300, 1000):
        for case, probabilities in PIECEWISE.items():
            results[case, n] = page.study(
                f"2021 figure ({case}), n = {n}",
                n,
                WEIBULL,
                rs.PiecewiseRecall(KNOTS, probabilities),
                ages=AGES,
                truncate=(8, 16),
                estimators=estimators,
                times=np.arange(8, 16.1, 0.25),
                runs=RUNS,
            )
        rows = {f"case ({case}), n = {n}": results[case, n] for case in PIECEWISE}
        page.save(f"papers-2021-n{n}", panels(rows))
    page.write("2021 figures", curve_table(dict(sorted(results.items())), range(9, 15)))

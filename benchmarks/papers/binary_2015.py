"""Mirzaei Salehabadi, Sengupta and Das (2015, Scandinavian Journal of Statistics), section 5."""

from __future__ import annotations

from page import Page, beside, comparison, failed_fits, markdown, printed, short
from scipy import stats

import recallsurv as rs

RUNS = 1000
SIZES = (50, 500, 1000)
AGES = range(7, 22)
VIEWS = ["status", "intervals", "binary"]
LATE, EARLY = stats.weibull_min(c=11, scale=13), stats.weibull_min(c=10, scale=12)
STEPS = rs.PiecewiseRecall([0, 2.5, 4.5], {"none": [0.05, 0.35, 0.95]})
TABLES = {
    "1": {"i": (LATE, rs.ExponentialRecall(3)), "ii": (EARLY, rs.ExponentialRecall(5))},
    "2": {"iii": (LATE, STEPS), "iv": (EARLY, STEPS)},
}


def exponential_recall(survey: rs.Survey) -> rs.ParametricFit:
    """The paper's estimator, which keeps this form where the true recall has another."""
    return rs.fit_parametric(survey, "weibull", rs.ExponentialRecall(), workers=1)


def table(page: Page, block: str, cases: dict, sizes: tuple, truncate=None) -> None:
    theirs, rows, failed = printed(2015), [], []
    estimators = {view: f"weibull {view}" for view in VIEWS} | {"binary": exponential_recall}
    for case, (weibull, recall) in cases.items():
        targets = {"shape": weibull.kwds["c"], "scale": weibull.kwds["scale"]}
        if isinstance(recall, rs.ExponentialRecall):
            targets["recall mean"] = recall.mean
        for n in sizes:
            label = f"({case}), n = {n}"
            result = page.study(
                f"2015 {label}",
                n,
                weibull,
                recall,
                ages=AGES,
                truncate=truncate,
                estimators=estimators,
                targets=targets,
                runs=RUNS,
            )
            failed += failed_fits(label, result)
            for target in targets:
                rows.append([f"({case})", n, target])
                for view in VIEWS:
                    figures = theirs.get((case, str(n), target, view))
                    rows[-1] += beside(result[view, target], figures) if figures else [""] * 3
    page.write(block, comparison(["case", "n", "target"], VIEWS, rows, failed))


def tables(page: Page) -> None:
    for number, cases in TABLES.items():
        table(page, f"2015 table {number}", cases, SIZES)


def truncated(page: Page) -> None:
    """With the truncation that the 2013 report states and this paper does not."""
    table(page, "2015 truncated", TABLES["1"] | TABLES["2"], (1000,), truncate=(8, 16))


def bounds(page: Page) -> None:
    """The CRLB rows of Table 1, but for the interval likelihood, which is not the data's."""
    theirs, rows = printed(2015), []
    for case, design in TABLES["1"].items():
        information = rs.information(*design, ages=AGES)
        for view, assumed in (("status", "status"), ("binary", "recall")):
            ours = [information.bound(n, assumed) for n in SIZES]
            for target in ("shape", "scale", *["recall mean"] * (view == "binary")):
                cells = [
                    f"{short(bound[target.removeprefix('recall ')])} / "
                    + theirs[case, str(n), target, view]["crlb"]
                    for n, bound in zip(SIZES, ours, strict=True)
                ]
                rows.append([f"({case})", view, target, *cells])
    header = ["case", "data", "target", *(f"n = {n}" for n in SIZES)]
    page.write("2015 bounds", markdown(header, rows, 3))

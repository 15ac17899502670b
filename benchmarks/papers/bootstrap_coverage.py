"""How often the NPMLE's 95% bootstrap intervals cover, with and without exact ages."""

from __future__ import annotations

from functools import partial

import numpy as np
from page import Page, markdown
from partial_2021 import AGES, KNOTS, PIECEWISE, WEIBULL

import recallsurv as rs

RUNS = 500
RESAMPLES = 400
POINTS = (10, 11.5, 13)
BAND = np.linspace(9.5, 13.5, 17)

WITH_EXACT = PIECEWISE["b"]
WITHOUT_EXACT = {label: values for label, values in WITH_EXACT.items() if label != "exact"}
WITHOUT_EXACT["month"] = np.add(WITH_EXACT["month"], WITH_EXACT["exact"])
# (recall, ages at interview, whether only the status is used)
DESIGNS = {
    "exact ages": (WITH_EXACT, AGES, False),
    "months at best": (WITHOUT_EXACT, AGES, False),
    "status only": (WITH_EXACT, (8, 21), True),
}


def intervals(status: bool, survey: rs.Survey, rng) -> dict[str, tuple] | None:
    data, recall = (survey.as_status(), None) if status else (survey, rs.PiecewiseRecall(KNOTS))
    fit = rs.fit_npmle(data, recall, workers=1)
    if not fit.converged:
        return None
    boot = rs.bootstrap(fit, RESAMPLES, times=BAND, rng=rng, workers=1, progress=False)
    found = zip(BAND, fit.cdf(BAND), *boot.cdf_ci(), strict=True)
    low, high = boot.band() - WEIBULL.cdf(BAND)
    return {f"cdf({time:g})": figures for time, *figures in found} | {
        "median": (fit.median(), *boot.quantile_ci(0.5)),
        # These limits hold 0 just when the band holds the true cdf at every time.
        "band": (0, low.max(), high.min()),
        "failed resamples": boot.n_failed,
    }


def table(page: Page) -> None:
    targets = dict.fromkeys([*(f"cdf({time:g})" for time in POINTS), "median"]) | {"band": 0}
    rows = []
    for name, (probabilities, ages, status) in DESIGNS.items():
        for n in (100, 1000):
            result = page.study(
                f"coverage, {name}, n = {n}",
                n,
                WEIBULL,
                rs.PiecewiseRecall(KNOTS, probabilities),
                ages=ages,
                estimators={"NPMLE": partial(intervals, status)},
                targets=targets | {"failed resamples": 0},
                runs=RUNS,
            )
            found = [result["NPMLE", target] for target in targets]
            cells = [f"{100 * p.coverage:.1f} ({100 * p.coverage_error:.1f})" for p in found]
            lost = int(np.nansum(result.estimates("NPMLE", "failed resamples")))
            rows.append([name, n, *cells, result.n_failed["NPMLE"], lost])
    header = ["data", "n", *targets, "failed fits", "failed resamples"]
    page.write("coverage", markdown(header, rows, 2))

"""Mirzaei Salehabadi and Sengupta (2013, Indian Statistical Institute report), section 4."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from page import Page, curve_table, curves, markdown, panels
from scipy import stats

import recallsurv as rs

RUNS = 500
RESAMPLES = 200  # the report does not give its number
KNOTS = [0, 2.5, 4.5]
FORGETTING = {"a": [0.1, 0.4, 0.95], "b": [0.05, 0.15, 0.35]}
WHOLE_AGES = range(8, 17)


def study(page: Page, name: str, case: str, n: int, **options):
    return page.study(
        name,
        n,
        stats.weibull_min(11, scale=13),
        rs.PiecewiseRecall(KNOTS, {"none": FORGETTING[case]}),
        ages=range(7, 22),
        truncate=(8, 16),
        runs=RUNS,
        **options,
    )


def status_at_whole_ages(survey: rs.Survey) -> dict[str, float] | None:
    """Between two ages at interview the status data leave the cdf open."""
    fit = rs.fit_npmle(survey.as_status(), workers=1)
    return {f"cdf({age})": fit.cdf(age) for age in WHOLE_AGES} if fit.converged else None


def figures(page: Page) -> None:
    estimators = {
        "EDF": "edf",
        "Turnbull, status": status_at_whole_ages,
        "Turnbull, duration": "npmle intervals",
        "recall NPMLE": "npmle binary",
    }
    times, results = np.arange(8, 16.1, 0.25), {}
    for case in FORGETTING:
        rows = {}
        for n in (100, 300, 1000):
            label = f"({case}), n = {n}"
            result = study(page, f"2013 {label}", case, n, estimators=estimators, times=times)
            results[case, n] = rows[f"case {label}"] = result
        page.save(f"papers-2013-{case}", panels(rows))
    page.write("2013 figures", curve_table(results, range(9, 16)))


def with_bootstrap_variance(view: str, survey: rs.Survey, rng) -> dict[str, float] | None:
    recall = rs.PiecewiseRecall(KNOTS) if view == "binary" else None
    fit = rs.fit_npmle(getattr(survey, f"as_{view}")(), recall, workers=1)
    if not fit.converged:
        return None
    boot = rs.bootstrap(fit, RESAMPLES, times=WHOLE_AGES, rng=rng, workers=1, progress=False)
    if boot.n_failed:
        return None
    variances = zip(WHOLE_AGES, boot.stderr**2, strict=True)
    return {f"cdf({age})": fit.cdf(age) for age in WHOLE_AGES} | {
        f"variance({age})": variance for age, variance in variances
    }


def bootstrap_variance(page: Page) -> None:
    views = {
        "Turnbull, status": "status",
        "Turnbull, duration": "intervals",
        "recall NPMLE": "binary",
    }
    cdfs = [f"cdf({age})" for age in WHOLE_AGES]
    variances = [f"variance({age})" for age in WHOLE_AGES]
    result = study(
        page,
        "2013 bootstrap",
        "b",
        1000,
        estimators={name: partial(with_bootstrap_variance, view) for name, view in views.items()},
        # Against a true value of 0, the "bias" of the bootstrap variance is its average.
        targets=dict.fromkeys(cdfs) | dict.fromkeys(variances, 0.0),
    )
    titles = "average bootstrap variance", "variance over the runs", "sd of the bootstrap variance"
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    axes, rows = figure.subplots(1, 3, sharey=True), []
    shown = slice(2, -2)  # at the other ages the variances are too small for a ratio
    for colour, name in enumerate(views, 1):
        average, spread = (curves(result, name, measure, variances) for measure in ("bias", "sd"))
        actual = curves(result, name, "sd", cdfs) ** 2
        for ax, title, line in zip(axes, titles, (average, actual, spread), strict=True):
            ax.plot(WHOLE_AGES, line, marker=".", color=f"C{colour}", label=name)
            ax.set(title=title, xlabel="age")
        ratios = zip(average[shown] / actual[shown], spread[shown] / average[shown], strict=True)
        rows.append([name, *(f"{a:.2f} ({b:.2f})" for a, b in ratios), result.n_failed[name]])
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=3, frameon=False)
    page.save("papers-2013-bootstrap", figure)
    header = ["estimator", *(f"age {age}" for age in WHOLE_AGES[shown]), "failed"]
    page.write("2013 bootstrap", markdown(header, rows))

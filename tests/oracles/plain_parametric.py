"""The parametric likelihood the slow way: SciPy's distributions and adaptive quadrature."""

import warnings

import numpy as np
from scipy import integrate, stats

import recallsurv as rs

FAMILIES = ["weibull", "exponential", "lognormal", "loglogistic", "normal", "logistic"]


def law(family, location, log_scale=0.0):
    scale = np.exp(log_scale)
    return {
        "weibull": lambda: stats.weibull_min(1 / scale, scale=np.exp(location)),
        "exponential": lambda: stats.expon(scale=np.exp(location)),
        "lognormal": lambda: stats.lognorm(scale, scale=np.exp(location)),
        "loglogistic": lambda: stats.fisk(1 / scale, scale=np.exp(location)),
        "normal": lambda: stats.norm(location, scale),
        "logistic": lambda: stats.logistic(location, scale),
    }[family]()


LOG_DENSITY = {
    "weibull": lambda z: z - np.exp(np.minimum(z, 700)),
    "lognormal": lambda z: -z * z / 2 - np.log(2 * np.pi) / 2,
    "loglogistic": lambda z: -abs(z) - 2 * np.log1p(np.exp(-abs(z))),
}
LOG_DENSITY.update(
    exponential=LOG_DENSITY["weibull"],
    normal=LOG_DENSITY["lognormal"],
    logistic=LOG_DENSITY["loglogistic"],
)


def log_chance(recall, label, elapsed):
    if isinstance(recall, rs.PiecewiseRecall):
        with np.errstate(divide="ignore"):
            return np.log(recall.probabilities[label])[
                np.searchsorted(recall.knots[1:], elapsed, "right")
            ]
    if isinstance(recall, rs.LogisticRecall):
        intercepts, slopes = recall.intercepts, recall.slopes
        odds = {k: intercepts[k] + slopes[k] * elapsed for k in slopes}
        return odds.get(label, 0.0) - np.logaddexp.reduce([0 * elapsed, *odds.values()])
    with np.errstate(divide="ignore"):
        return np.log(recall.probabilities_at(np.maximum(elapsed, 0))[label])


def row_loglik(family, location, log_scale, recall, age, label, lower, upper):
    """Integrates over the standard variable, in pieces, so that no narrow peak is missed."""
    if label == "not_yet" and family == "loglogistic":  # SciPy's loses digits in the tail
        return -np.logaddexp(0, (np.log(age) - location) / np.exp(log_scale))
    if label == "not_yet":
        return law(family, location, log_scale).logsf(age)
    if label == "exact":
        return law(family, location, log_scale).logpdf(lower) + log_chance(
            recall, label, age - lower
        )
    log_time, scale = family not in ("normal", "logistic"), np.exp(log_scale)

    def standard(time):
        with np.errstate(divide="ignore"):
            return ((np.log(np.maximum(time, 0)) if log_time else time) - location) / scale

    def log_integrand(z):
        time = np.exp(location + scale * z) if log_time else location + scale * z
        return LOG_DENSITY[family](z) + log_chance(recall, label, age - time)

    top = standard(age if label == "none" else upper)
    bottom = max(standard(-np.inf if label == "none" else lower), min(top, 0) - 800)
    grid = np.linspace(bottom, top, 20001)
    values = log_integrand(grid)
    peak = values.max()
    matters = np.flatnonzero(values > peak - 40)
    first, last = grid[max(matters[0] - 1, 0)], grid[min(matters[-1] + 1, len(grid) - 1)]
    # Recall changes within years of the interview, which can be a sliver of the whole range.
    marks = recall.knots if isinstance(recall, rs.PiecewiseRecall) else 3.0 ** np.arange(-1, 6)
    edges = np.union1d(np.linspace(first, last, 9), np.clip(standard(age - marks), first, last))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", integrate.IntegrationWarning)  # at the rounding floor
        total = integrate.quad(
            lambda z: np.exp(log_integrand(z) - peak),
            first,
            last,
            points=edges[1:-1],
            epsabs=0,
            epsrel=1e-11,
            limit=500,
        )[0]
    return np.log(total) + peak


def rows_loglik(survey, family, location, log_scale, recall):
    rows = zip(survey.age, survey.recall, survey.lower, survey.upper, strict=True)
    return np.array([row_loglik(family, location, log_scale, recall, *row) for row in rows])

"""Simulated data with proportional hazards or odds."""

import numpy as np

import recallsurv as rs

BETA = np.array([0.7, -0.4])
KNOTS = [0, 3]
FADING = rs.PiecewiseRecall(KNOTS, {"exact": [0.6, 0.2], "year": [0.3, 0.3], "none": [0.1, 0.5]})


def columns(n, rng):
    return np.column_stack([rng.integers(2, size=n), rng.normal(size=n)])


def events(log_ratio, rng, model="hazards"):
    """Around 12, with a Weibull or log-logistic baseline."""
    u = rng.exponential(size=len(log_ratio))
    return 12 * ((u if model == "hazards" else np.expm1(u)) / np.exp(log_ratio)) ** (1 / 8)


def windows(n, seed, model="hazards", exact=0.0, entry=False, whole=False, **extras):
    """Two visits. A share `exact` of those in between know the time, and `whole` rounds it all."""
    rng = np.random.default_rng(seed)
    x = columns(4 * n, rng)
    event, start = events(x @ BETA, rng, model), rng.uniform(-4, 12, 4 * n).clip(0)
    first = np.maximum(rng.uniform(7, 13, 4 * n), (start + 0.5) * entry)
    second = first + rng.uniform(1, 4, 4 * n)
    if whole:
        event, start, first, second = (
            np.ceil(event),
            np.floor(start),
            np.ceil(first),
            np.ceil(second),
        )
    lower = np.select([event <= first, event <= second], [0, first], second)
    upper = np.select([event <= first, event <= second], [first, second], np.inf)
    known = (rng.random(4 * n) < exact) & (event <= second)
    lower, upper = np.where(known, event, [lower, upper])
    rows = np.flatnonzero(event > start * entry)[:n]
    data = rs.Intervals(lower[rows], upper[rows], covariates=x[rows], **extras)
    return (data.truncated(start[rows]) if entry else data), x[rows]


def survey(n, seed, model="hazards", entry=False, beta=BETA, recall=FADING, **extras):
    rng = np.random.default_rng(seed)
    x = columns(4 * n, rng)
    event, start = events(x @ beta, rng, model), rng.uniform(4, 9, 4 * n)
    rows = np.flatnonzero(event > start * entry)[:n]
    drawn = rs.simulate(n, lambda n, rng: event[rows], recall, ages=(9, 20), rng=rng)
    data = rs.Survey(
        drawn.age, drawn.recall, drawn.lower, drawn.upper, covariates=x[rows], **extras
    )
    return (data.truncated(start[rows]) if entry else data), x[rows]


def unlike_in_recall(n, seed):
    """Two groups with the same events. The second forgets after three years, and is younger."""
    rng, half = np.random.default_rng(seed), n // 2
    steady = {"exact": [0.6, 0.6], "year": [0.3, 0.3], "none": [0.1, 0.1]}
    fading = {"exact": [0.7, 0.05], "year": [0.25, 0.05], "none": [0.05, 0.9]}
    parts = [
        rs.simulate(
            half,
            lambda n, rng: events(np.zeros(n), rng),
            rs.PiecewiseRecall(KNOTS, table),
            ages=ages,
            rng=rng,
        )
        for table, ages in ((steady, (9, 20)), (fading, (9, 17)))
    ]
    names = ("age", "recall", "lower", "upper")
    joined = (np.concatenate([getattr(part, name) for part in parts]) for name in names)
    return rs.Survey(*joined, covariates={"group": np.repeat([0, 1], half)})

"""A simulated survey of women, whose recall may fade, follow their age, or both."""

import numpy as np
from scipy import stats

import recallsurv as rs

TRUTH = stats.lognorm(0.22, scale=19)
ODDS = {"month": -1.0, "year": -2.0, "none": -3.0}
SLOPES = {"month": 0.06, "year": 0.12, "none": 0.16}
ZEROS = dict.fromkeys(ODDS, 0.0)
FADES = rs.LogisticRecall(ODDS, SLOPES)
BY_AGE = rs.LogisticRecall({k: ODDS[k] - 15 * SLOPES[k] for k in ODDS}, ZEROS, age_slopes=SLOPES)


def survey(n, seed, recall=FADES, distribution=TRUTH, ages=(15, 50), **options):
    return rs.simulate(n, distribution, recall, ages=ages, rng=seed, **options)


def in_whole_years(data, completed_age=False, **extras):
    """An exact or month answer becomes the completed year; a calendar year is forgotten."""
    dated = np.isin(data.recall, ["exact", "month"])
    years = np.where(dated, np.floor((data.lower + data.upper) / 2), np.nan)
    occurred = data.recall != "not_yet"
    if completed_age:
        return rs.Survey.from_completed_years(np.floor(data.age), occurred, years, **extras)
    labels = np.where(dated, "year", np.where(occurred, "none", "not_yet"))
    return rs.Survey(data.age, labels, years, years + 1, **extras)

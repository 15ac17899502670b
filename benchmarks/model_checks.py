"""The size and power of goodness_of_fit and recall_fading_test on simulated surveys.

    python benchmarks/model_checks.py [goodness|fading] [--runs 1000] [--first-seed 0]

Prints the tables of docs/checking-a-model.md. Run i of every case has the seed first-seed + i.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy import stats

import recallsurv as rs

fit_parametric = partial(rs.fit_parametric, workers=1)

WEIBULL = stats.weibull_min(10, scale=12)
LOGNORMAL = stats.lognorm(0.12, scale=11.5)
ODDS = {"month": -1.0, "year": -2.0, "none": -2.0}
FADING = rs.LogisticRecall(ODDS, {"month": 0.1, "year": 0.3, "none": 0.6})
SLIGHT = rs.LogisticRecall(ODDS, {"month": 0.05, "year": 0.1, "none": 0.15})
STEADY = rs.LogisticRecall({"month": -0.5, "year": -0.5, "none": 0.3}, dict.fromkeys(ODDS, 0.0))
UNDATED = rs.PiecewiseRecall([0], {"year": [0.6], "none": [0.4]})
KNOTS = [0, 3, 6]
STEPS = rs.PiecewiseRecall(
    KNOTS, {"month": [0.2, 0.2, 0.15], "year": [0.1, 0.2, 0.15], "none": [0.1, 0.3, 0.6]}
)
ABRUPT = rs.PiecewiseRecall(
    [0, 3], {"month": [0.2, 0.15], "year": [0.1, 0.15], "none": [0.05, 0.55]}
)


def survey(n, rng, recall=FADING, distribution=WEIBULL, **options):
    return rs.simulate(n, distribution, recall, ages=(7, 21), rng=rng, **options)


def completed_years(n, rng):
    age, event = rng.integers(7, 21, n), WEIBULL.rvs(n, random_state=rng)
    occurred = event <= age + 0.5
    forgot = rng.random(n) < 1 / (1 + np.exp(2 - 0.3 * (age + 0.5 - event)))
    recalled = np.where(occurred & ~forgot, np.floor(event), np.nan)
    return rs.Survey.from_completed_years(age, occurred, recalled)


def steady_years(n, rng, ages):
    """Ages at the event in completed years, under constant recall."""
    age, event = ages(n, rng), WEIBULL.rvs(n, random_state=rng)
    label = np.where(event > age, "not_yet", np.where(rng.random(n) < 0.6, "year", "none"))
    return rs.Survey(age, label, np.floor(event), np.floor(event) + 1)


def whole_ages(n, rng):
    return rng.integers(7, 21, n) + 0.5


def exact_ages(n, rng):
    return rng.uniform(7, 21, n)


def regression(n, rng):
    x = rng.normal(size=n)

    def events(n, rng):
        return WEIBULL.rvs(n, random_state=rng) * np.exp(0.05 * x)

    return fit_parametric(survey(n, rng, FADING, events, covariates={"x": x}), formula="x")


def clustered(n, rng, clusters=50):
    """Clusters differ in how well they recall, and weights are unequal."""
    psu = np.arange(n) % clusters
    forgets = rng.uniform(0.1, 0.7, clusters)[psu]
    ages = rng.uniform(7, 17, clusters)[psu] + rng.uniform(0, 4, n)
    drawn = rs.simulate(
        n, WEIBULL, lambda *_: {"exact": 1 - forgets, "none": forgets}, ages=ages, rng=rng
    )
    design = rs.Design(rng.uniform(1, 3, n), psu=psu)
    return rs.Survey(drawn.age, drawn.recall, drawn.lower, drawn.upper, design=design)


def weibull(*source, model=None):
    return lambda n, rng: fit_parametric(survey(n, rng, *source), recall=model)


def npmle(recall):
    return lambda n, rng: rs.fit_npmle(survey(n, rng, recall))


# name, people, the fit of a simulated survey, and whether the hypothesis is true
GOODNESS = [
    ("partial recall", 300, weibull(), True),
    ("partial recall", 1000, weibull(), True),
    ("piecewise recall", 1000, weibull(STEPS, model=rs.PiecewiseRecall(KNOTS)), True),
    (
        "binary, exponential recall",
        300,
        weibull(rs.ExponentialRecall(5), model=rs.ExponentialRecall()),
        True,
    ),
    ("completed years", 1000, lambda n, rng: fit_parametric(completed_years(n, rng)), True),
    ("regression", 500, regression, True),
    ("current status", 1000, lambda n, rng: fit_parametric(survey(n, rng).as_status()), True),
    ("lognormal ages", 300, weibull(FADING, LOGNORMAL), False),
    ("lognormal ages", 1000, weibull(FADING, LOGNORMAL), False),
    ("lognormal ages", 2195, weibull(FADING, LOGNORMAL), False),
    ("recall that drops at 3 years", 1000, weibull(ABRUPT), False),
]
FADES = [
    *(
        (f"{name}, {fades} recall", n, make(recall), recall is STEADY)
        for fades, recall, sizes in (("constant", STEADY, (300, 1000)), ("fading", SLIGHT, (1000,)))
        for name, make in (
            ("logistic", weibull),
            ("piecewise", lambda recall: weibull(recall, model=rs.PiecewiseRecall())),
            ("NPMLE", npmle),
        )
        for n in sizes
    ),
    ("NPMLE without exact answers, constant recall", 1000, npmle(UNDATED), True),
    ("NPMLE, constant recall", 100, npmle(STEADY), True),
    (
        "logistic, completed years, constant recall",
        1000,
        lambda n, rng: fit_parametric(steady_years(n, rng, whole_ages)),
        True,
    ),
    (
        "NPMLE, completed years, whole interview ages and knots, constant recall",
        1000,
        lambda n, rng: rs.fit_npmle(steady_years(n, rng, whole_ages), rs.PiecewiseRecall(KNOTS)),
        True,
    ),
    (
        "NPMLE, completed years, exact interview ages, constant recall",
        1000,
        lambda n, rng: rs.fit_npmle(steady_years(n, rng, exact_ages)),
        True,
    ),
    (
        "Wald, 50 clusters, constant recall",
        1000,
        lambda n, rng: fit_parametric(clustered(n, rng)),
        True,
    ),
]


def goodness_pvalues(fit):
    test = rs.goodness_of_fit(fit, workers=1)
    return test.pvalue, test.pearson.pvalue


def fading_pvalues(fit):
    return (rs.recall_fading_test(fit, workers=1).pvalue,)


def table(cases, pvalues, columns, runs, first_seed):
    print("| case | people | hypothesis | runs | no test |", " | ".join(columns), "|")
    print("|---" * (5 + len(columns)) + "|")
    for name, n, make, true in cases:
        total, found = runs if true else max(runs // 5, 1), []
        for seed in range(first_seed, first_seed + total):
            try:
                found.append(pvalues(make(n, np.random.default_rng(seed))))
            except ValueError:  # a fit without an estimate; counted in the table
                continue
        rates = []
        for column in np.array(found).reshape(-1, len(columns)).T:
            rejects = column[~np.isnan(column)] < 0.05
            rate = rejects.mean()
            rates.append(
                f"{100 * rate:.1f} ± {100 * np.sqrt(rate * (1 - rate) / len(rejects)):.1f}"
            )
        cells = [name, f"{n:,}", str(true).lower(), f"{total:,}", str(total - len(found)), *rates]
        print("|", " | ".join(cells), "|", flush=True)
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("test", nargs="?", choices=["goodness", "fading"])
    parser.add_argument("--runs", type=int, default=1000, help="for size; power takes a fifth")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = arguments.runs, arguments.first_seed
    warnings.simplefilter("ignore", rs.IdentifiabilityWarning)
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    if arguments.test != "fading":
        table(GOODNESS, goodness_pvalues, ["rejected, %", "by plain Pearson, %"], *seeds)
    if arguments.test != "goodness":
        table(FADES, fading_pvalues, ["rejected, %"], *seeds)


if __name__ == "__main__":
    main()

"""For docs/imputation.md: `python benchmarks/imputation_coverage.py --runs 1000`."""

import argparse
import warnings

import numpy as np
from scipy import stats

import recallsurv as rs

PEOPLE, IMPUTATIONS = 500, 20
FADING = rs.LogisticRecall(
    intercepts={"month": -1, "year": -1.5, "none": -2},
    slopes={"month": 0.1, "year": 0.2, "none": 0.45},
)
KNOTS = [0, 3, 6]
TABLE = rs.PiecewiseRecall(
    KNOTS, {"exact": [0.6, 0.3, 0.1], "year": [0.3, 0.3, 0.2], "none": [0.1, 0.4, 0.7]}
)
BMI_LINE = np.array([28.0, -0.6])  # on the age at the event
HAZARD_RATIO = 2.0
MEAN_AGES = stats.weibull_min(10, scale=12 / np.array([1, HAZARD_RATIO]) ** 0.1).mean()
AGE_LINE = np.array([MEAN_AGES[0], MEAN_AGES[1] - MEAN_AGES[0]])  # on `urban`


def survey(events, recall, rng, **covariates):
    drawn = rs.simulate(PEOPLE, lambda n, rng: events, recall, ages=(9, 21), rng=rng)
    return rs.Survey(drawn.age, drawn.recall, drawn.lower, drawn.upper, covariates=covariates)


def age_as_predictor(rng):
    events = rng.normal(12, 1.3, PEOPLE)
    bmi = BMI_LINE @ [np.ones(PEOPLE), events] + rng.normal(0, 1.5, PEOPLE)
    return survey(events, FADING, rng, bmi=bmi), lambda ages: (ages, bmi), BMI_LINE


def age_as_outcome(recall):
    def make(rng):
        urban = rng.integers(2, size=PEOPLE)
        events = 12 * (rng.exponential(size=PEOPLE) / HAZARD_RATIO**urban) ** 0.1
        return survey(events, recall, rng, urban=urban), lambda ages: (urban, ages), AGE_LINE

    return make


def pooled_limits(lines):
    """Rubin's rules for the intercept and slope, with Barnard and Rubin's degrees of freedom."""
    estimates = np.array([[line.intercept, line.slope] for line in lines])
    within = np.mean([[line.intercept_stderr**2, line.stderr**2] for line in lines], axis=0)
    between = (1 + 1 / len(lines)) * estimates.var(axis=0, ddof=1)
    missing, complete = between / (within + between), PEOPLE - 2
    observed = (complete + 1) / (complete + 3) * complete * (1 - missing)
    df = 1 / (missing**2 / (len(lines) - 1) + 1 / observed)
    return stats.t.interval(0.95, df, estimates.mean(axis=0), np.sqrt(within + between))


def coverage(make, fit, runs):
    held = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        data, columns, truth = make(rng)
        ages = fit(data).impute(IMPUTATIONS, rng=rng, not_yet="draw", workers=1)
        low, high = pooled_limits([stats.linregress(*columns(own)) for own in ages])
        held.append((low < truth) & (truth < high))
    return np.mean(held, axis=0)


def parametric(family, formula, view=lambda data: data):
    return lambda data: rs.fit_parametric(view(data), family, formula=formula, workers=1)


def cox(data):
    return rs.fit_semiparametric(data, "urban", rs.PiecewiseRecall(KNOTS), workers=1)


STUDIES = [
    ("BMI on age", "normal, on BMI", age_as_predictor, parametric("normal", "bmi")),
    ("age on urban", "Weibull, on urban", age_as_outcome(FADING), parametric("weibull", "urban")),
    ("age on urban", "Cox, on urban", age_as_outcome(TABLE), cox),
    ("BMI on age", "normal, without BMI", age_as_predictor, parametric("normal", None)),
    (
        "age on urban",
        "Weibull, on urban, without recall",
        age_as_outcome(FADING),
        parametric("weibull", "urban", rs.Survey.as_intervals),
    ),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore")
    print("| later regression | imputation model | intercept | slope |\n|---|---|---|---|")
    for regression, model, make, fit in STUDIES:
        shares = " | ".join(f"{share:.1%}" for share in coverage(make, fit, runs))
        print(f"| {regression} | {model} | {shares} |", flush=True)


if __name__ == "__main__":
    main()

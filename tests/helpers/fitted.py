"""Small fits of every kind, to simulated data, for the tests of imputation and residuals."""

import functools

import cohorts
import numpy as np
import surveys

import recallsurv as rs

N = 240
PIECES = rs.PiecewiseRecall(cohorts.KNOTS)
STEEP = rs.LogisticRecall(
    {"month": -8, "year": -9, "none": -24}, {"month": 4, "year": 4, "none": 8}
)


def _survey(people, n=N, recall=surveys.FADING, event=surveys.weibull, ages=(8, 21)):
    data, rng = rs.simulate(n, event, recall, ages=ages, rng=3), np.random.default_rng(3)
    columns = {"x": rng.integers(2, size=n), "cause": rng.choice(["a", "b", ""], n)}
    columns["cause"][data.recall == "not_yet"] = ""
    return surveys.rebuilt(data, counts=np.full(n, people), covariates=columns)


def _some_never(n, rng):
    return np.where(rng.random(n) < 0.25, np.inf, surveys.weibull(n, rng))


def _completed(people, ever=False):
    rng = np.random.default_rng(5)
    age, event = rng.uniform(9, 17, 2 * N), surveys.weibull(2 * N, rng)
    told = np.where(rng.random(2 * N) < np.exp((event - age) / 5), np.floor(event), np.nan)
    told[event > age] = np.nan
    data = rs.Survey.from_completed_years(
        np.floor(age), event <= age, told, counts=np.full(2 * N, people)
    )
    return data.subset(event <= age).truncated(upper=data.age[event <= age]) if ever else data


def _cohort(make, people, **options):
    return make(N, 1, counts=np.full(N, people), **options)[0]


def _ever(people):
    data = _survey(people, 2 * N)
    data = data.subset(data.recall != "not_yet")
    return data.truncated(upper=data.age)


def _with_family(family):
    return lambda k: rs.fit_parametric(_survey(k), family, formula="x")


FAMILIES = ["weibull", "exponential", "lognormal", "loglogistic", "normal", "logistic", "gamma"]
FAMILIES += ["gengamma", "coale_mcneil", "gompertz"]
SMOOTH = {
    **{family: _with_family(family) for family in FAMILIES},
    "spline": _with_family(rs.Spline(df=3, scale="normal")),
    "windows": lambda k: rs.fit_parametric(_cohort(cohorts.windows, k, exact=0.2), formula="."),
    "spline on windows": lambda k: rs.fit_parametric(
        _cohort(cohorts.windows, k, entry=True), rs.Spline(df=2), formula="."
    ),
    "normal on windows": lambda k: rs.fit_parametric(_cohort(cohorts.windows, k), "normal"),
    "falling hazard": lambda k: rs.fit_parametric(
        rs.Intervals(
            [0, 1, 2, 4, 9], [1, 2, 4, 9, np.inf], counts=k * np.array([40, 20, 15, 5, 20])
        ),
        "gompertz",
    ),
    "table": lambda k: rs.fit_parametric(_survey(k), recall=PIECES),
    "exponential recall": lambda k: rs.fit_parametric(
        _survey(k).as_binary(), recall=rs.ExponentialRecall()
    ),
    "steep recall": lambda k: rs.fit_parametric(_survey(k, recall=STEEP), recall=STEEP),
    "recall formula": lambda k: rs.fit_parametric(
        _survey(k), recall=rs.LogisticRecall(by_age=True), recall_formula="x"
    ),
    "never": lambda k: rs.fit_parametric(_survey(k, event=_some_never), never_formula="x"),
    "entry": lambda k: rs.fit_parametric(_cohort(cohorts.survey, k, entry=True), formula="."),
    "only events": lambda k: rs.fit_parametric(_ever(k)),
    "completed ages": lambda k: rs.fit_parametric(_completed(k)),
    "completed ages, only events": lambda k: rs.fit_parametric(_completed(k, ever=True)),
}
STEPS = {
    "npmle": lambda k: rs.fit_npmle(_survey(k), PIECES),
    "turnbull": lambda k: rs.fit_npmle(_cohort(cohorts.windows, k)),
    "npmle with entry": lambda k: rs.fit_npmle(_cohort(cohorts.survey, k, entry=True), PIECES),
    "cox": lambda k: rs.fit_semiparametric(_cohort(cohorts.survey, k, entry=True), ".", PIECES),
    "odds by group": lambda k: rs.fit_semiparametric(
        _survey(k), "x", PIECES, model="odds", recall_by="x"
    ),
}
OTHERS = {
    "competing": lambda k: rs.fit_competing(_survey(k), "cause", PIECES),
    "allocated": lambda k: rs.fit_competing(_survey(k), "cause", PIECES, allocate_unknown=True),
    "whole years": lambda k: rs.fit_npmle(_completed(k), PIECES),
    "npmle, only events": lambda k: rs.fit_npmle(_ever(k), PIECES),
}
ALL = {**SMOOTH, **STEPS, **OTHERS}


@functools.cache
def fit(name, people=1):
    """With very many `people` a row, the parameters are all but known."""
    return ALL[name](people)


def interviews(name):
    return 200 if name.startswith("completed") else 1


def some_rows(data, each=4):
    """A few of each kind of answer."""
    lower, upper = data._rows.lower, data._rows.upper
    kinds = np.array([lower == upper, np.isinf(upper), lower <= 0]).T @ [1, 2, 4]
    if isinstance(data, rs.Survey):
        kinds += 8 * (data._codes.astype(int) + 256 * (upper == data.age))
    return np.concatenate([np.flatnonzero(kinds == kind)[:each] for kind in np.unique(kinds)])

"""Simulated raw arrays for the benchmarks. Most events are Weibull with shape 10 and scale 12."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import numpy as np

import recallsurv as rs

KNOTS = [0, 3, 6, 9]
# Case (ii) of Mirzaei Salehabadi, Sengupta and Ghosal (2021).
CASE_II = rs.LogisticRecall(
    intercepts={"none": -2, "month": -1, "year": -0.4},
    slopes={"none": 0.05, "month": 0.3, "year": 0.02},
)
COX_BETA = np.linspace(-0.5, 0.5, 5)


def scaled(count: int, least: int = 1000) -> int:
    """The rows or resamples to use: `count`, unless BENCH_SCALE asks for a trial with fewer."""
    return max(round(count * float(os.environ.get("BENCH_SCALE", 1))), min(count, least))


@dataclass
class Workload:
    """Windows (lower, upper] with 0 and inf for open ends, and for a survey its ages and labels."""

    lower: np.ndarray
    upper: np.ndarray
    age: np.ndarray | None = None
    label: np.ndarray | None = None
    weights: np.ndarray | None = None
    covariates: np.ndarray | None = None
    entry: np.ndarray | None = None
    design: dict[str, np.ndarray] | None = None  # the arguments of `rs.Design`

    def survey(self) -> rs.Survey:
        return self._build(rs.Survey, self.age, self.label)

    def intervals(self) -> rs.Intervals:
        return self._build(rs.Intervals)

    def _build(self, kind: type, *first: np.ndarray):
        design = None if self.design is None else rs.Design(**self.design)
        columns = {"counts": self.weights, "design": design, "covariates": self.covariates}
        data = kind(*first, self.lower, self.upper, **columns)
        return data if self.entry is None else data.truncated(self.entry)

    def in_days(self) -> Workload:
        """Times rounded up to whole days, and a window kept at least one day long."""
        lower, upper = np.ceil(self.lower * 365.25), np.ceil(self.upper * 365.25)
        lower = np.where(self.lower < self.upper, np.minimum(lower, upper - 1), lower)
        age = None if self.age is None else np.ceil(self.age * 365.25) / 365.25
        return Workload(lower / 365.25, upper / 365.25, age, self.label)


def events(n: int, rng: np.random.Generator) -> np.ndarray:
    return 12 * rng.weibull(10, n)


def inspected(event: np.ndarray, first: np.ndarray, second: np.ndarray) -> Workload:
    lower = np.where(event <= first, 0, np.where(event <= second, first, second))
    return Workload(
        lower, np.where(event <= first, first, np.where(event <= second, second, np.inf))
    )


def from_survey(survey: rs.Survey) -> Workload:
    windows = survey.as_intervals()
    return Workload(
        np.maximum(windows.lower, 0), windows.upper.copy(), survey.age.copy(), survey.recall.copy()
    )


def visits(n: int, seed: int = 1) -> Workload:
    """Two inspections: U ~ uniform(8, 14) and U + uniform(0.1, 3)."""
    rng = np.random.default_rng(seed)
    first = rng.uniform(8, 14, n)
    return inspected(events(n, rng), first, first + rng.uniform(0.1, 3, n))


def recall(n: int, seed: int = 1) -> Workload:
    """Interviews uniform on (8, 21), with the logistic recall of case (ii)."""
    return from_survey(rs.simulate(n, events, CASE_II, ages=(8, 21), rng=seed))


def national(rows: int, seed: int = 1) -> Workload:
    """Age at marriage of women of 15 to 49, with every age in whole months.

    About 62% give the month, 18% the calendar year and 1% nothing, and 19% say "not yet". Clusters
    of 25 have a weight each, and lie in up to 50 strata. The covariates, which a formula calls x0,
    x1 and x2, are binary (urban), whole (years of school) and continuous (wealth).
    """
    rng = np.random.default_rng(seed)
    psu = np.arange(rows) // 25
    clusters = psu[-1] + 1
    strata = psu * min(50, max(clusters // 4, 1)) // clusters
    urban = (rng.random(clusters) < 0.35)[psu]
    school = rng.binomial(16, np.where(urban, 0.55, 0.35))
    wealth = rng.normal(0.8 * urban - 0.3, 0.9)
    shift = 0.1 * urban + 0.02 * (school - 7) + 0.05 * wealth + rng.normal(0, 0.1, clusters)[psu]
    # In months since birth. The young outnumber the old by two to one.
    event = 12 * (10 + np.exp(2.18 + shift + rng.normal(0, 0.45, rows)))
    age = np.floor(12 * (15 + 35 * (2 - np.sqrt(4 - 3 * rng.random(rows)))))
    elapsed = np.maximum(age - event, 0) / 12
    odds = np.exp([0 * elapsed, 0.04 * elapsed - 1.82, 0.06 * elapsed - 5.05]).cumsum(axis=0)
    answer = np.where(event > age, 3, (rng.random(rows) * odds[-1] > odds).sum(axis=0))
    month = np.floor(event)
    january = month - (month + rng.integers(0, 12, rows)) % 12
    return Workload(
        np.choose(answer, [month, january, 0, age]) / 12,
        np.choose(answer, [month + 1, np.minimum(january + 12, age), age, np.inf]) / 12,
        age / 12,
        np.array(["month", "year", "none", "not_yet"])[answer],
        covariates=np.column_stack([urban, school, wealth]),
        design={"weights": rng.lognormal(0, 0.5, clusters)[psu], "strata": strata, "psu": psu},
    )


def stretched(covariates: np.ndarray, slopes: np.ndarray, seed: int) -> Workload:
    """The recall workload, with covariates that shift the log of the event."""
    stretch = np.exp(covariates @ slopes)
    survey = rs.simulate(
        len(stretch), lambda n, rng: events(n, rng) * stretch, CASE_II, ages=(8, 21), rng=seed
    )
    return replace(from_survey(survey), covariates=covariates)


def regression(n: int, seed: int = 1) -> Workload:
    """Ten normal covariates."""
    covariates = np.random.default_rng([seed, 0]).normal(size=(n, 10))
    return stretched(covariates, np.linspace(-0.03, 0.03, 10), seed)


def cox_recall(n: int, seed: int = 1) -> Workload:
    """Five normal covariates, whose log hazard ratios are COX_BETA."""
    return stretched(np.random.default_rng([seed, 0]).normal(size=(n, 5)), -COX_BETA / 10, seed)


def cox_visits(n: int, seed: int = 1) -> Workload:
    """The same on a Weibull event of shape 2, with visits at uniform(0, 6) and uniform(0, 4) on."""
    rng = np.random.default_rng(seed)
    x, first = rng.normal(size=(n, 5)), rng.uniform(0, 6, n)
    event = 4 * np.sqrt(rng.exponential(size=n) / np.exp(x @ COX_BETA))
    return replace(inspected(event, first, first + rng.uniform(0, 4, n)), covariates=x)


def heavy_ties(n: int, seed: int = 1) -> Workload:
    """The recall workload with every time in whole years."""
    fine = recall(n, seed)
    upper = np.ceil(fine.upper)
    lower = np.where(fine.lower < fine.upper, np.floor(fine.lower), upper)
    age = np.where(fine.label == "not_yet", lower, np.ceil(fine.age))
    return Workload(lower, upper, age, fine.label)


def status_only(n: int, seed: int = 1) -> Workload:
    """One inspection, uniform on (8, 16)."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(8, 16, n)
    return inspected(events(n, rng), age, age)


def no_exact(n: int, seed: int = 1) -> Workload:
    """A survey whose best answer is the month."""
    fading = rs.LogisticRecall(
        {"year": -0.5, "none": -2}, {"year": 0.1, "none": 0.4}, reference="month"
    )
    return from_survey(rs.simulate(n, events, fading, ages=(8, 21), rng=seed))


def wide_windows(n: int, seed: int = 1) -> Workload:
    """Windows of 2 to 8 years, placed at random around the event, so that nearly all overlap."""
    rng = np.random.default_rng(seed)
    width = rng.uniform(2, 8, n)
    lower = events(n, rng) - rng.random(n) * width
    return Workload(np.maximum(lower, 0), lower + width)


def uneven_weights(n: int, seed: int = 1) -> Workload:
    """The recall workload with counts spread evenly in logarithm from 1 to a million."""
    data = recall(n, seed)
    data.weights = np.floor(10 ** np.random.default_rng(seed).uniform(0, 6, n))
    return data


def with_never(n: int, seed: int = 1) -> Workload:
    """The recall workload, in which one in ten never has the event."""

    def some(n: int, rng: np.random.Generator) -> np.ndarray:
        return np.where(rng.random(n) < 0.1, np.inf, events(n, rng))

    return from_survey(rs.simulate(n, some, CASE_II, ages=(8, 21), rng=seed))


def right_skewed(n: int, seed: int = 1) -> Workload:
    """The recall workload with Gumbel events, since the Coale-McNeil family has no left skew."""
    return from_survey(
        rs.simulate(n, lambda n, rng: rng.gumbel(11, 1, n), CASE_II, ages=(8, 21), rng=seed)
    )


def late_entrants(n: int, seed: int = 1) -> Workload:
    """The recall workload, of those who were free of the event at an age uniform on (5, 11)."""
    survey = rs.simulate(n, events, CASE_II, ages=(8, 21), rng=seed, entry=(5, 11))
    return replace(from_survey(survey), entry=survey.truncation[0])


def delayed_entry(n: int, seed: int = 1) -> Workload:
    """Weibull(5, 2) events, and two inspections at uniform(0, 4) after entry and as much later.

    Entry is uniform on (-1, 4), so a fifth are followed from time 0. With none, the first to enter
    is alone at risk, and there is no estimate whenever their event precedes their first inspection.
    """
    rng = np.random.default_rng(seed)
    event, entry = 5 * rng.weibull(2, 2 * n), rng.uniform(-1, 4, 2 * n).clip(0)
    event, entry = (column[event > entry][:n] for column in (event, entry))
    first = entry + rng.uniform(0, 4, n)
    ends = np.array([entry, first, first + rng.uniform(0, 4, n), np.full(n, np.inf)])
    passed = (event > ends[1:3]).sum(axis=0)
    return Workload(ends[passed, np.arange(n)], ends[passed + 1, np.arange(n)], entry=entry)


def two_causes(n: int, seed: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Status at uniform(0, 3). A third have cause 1 at rate 1, and the rest cause 2 at rate 2."""
    rng = np.random.default_rng(seed)
    cause, age = 1 + (rng.random(n) < 2 / 3), rng.uniform(0, 3, n)
    return age, np.where(rng.exponential(1 / cause) <= age, cause, 0)

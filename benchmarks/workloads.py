"""Simulated raw arrays for the benchmarks. The event is Weibull with shape 10 and scale 12."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import recallsurv as rs

KNOTS = [0, 3, 6, 9]
# Case (ii) of Mirzaei Salehabadi, Sengupta and Ghosal (2021).
CASE_II = rs.LogisticRecall(
    intercepts={"none": -2, "month": -1, "year": -0.4},
    slopes={"none": 0.05, "month": 0.3, "year": 0.02},
)


@dataclass
class Workload:
    """Windows (lower, upper] with 0 and inf for open ends, and for a survey its ages and labels."""

    lower: np.ndarray
    upper: np.ndarray
    age: np.ndarray | None = None
    label: np.ndarray | None = None
    weights: np.ndarray | None = None

    def survey(self, **extras) -> rs.Survey:
        return rs.Survey(self.age, self.label, self.lower, self.upper, **extras)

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


def regression(n: int, seed: int = 1) -> tuple[Workload, np.ndarray]:
    """The recall workload with ten normal covariates, each of which shifts the log of the event."""
    covariates = np.random.default_rng([seed, 0]).normal(size=(n, 10))
    stretch = np.exp(covariates @ np.linspace(-0.03, 0.03, 10))
    survey = rs.simulate(
        n, lambda n, rng: events(n, rng) * stretch, CASE_II, ages=(8, 21), rng=seed
    )
    return from_survey(survey), covariates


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

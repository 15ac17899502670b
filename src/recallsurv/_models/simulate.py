"""Simulated surveys."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import Seed, whole_number
from .._base.columns import Floats, as_finite, as_floats
from .._base.errors import DataError, plural, refuse
from .._base.limits import MAX_MAGNITUDE, MAX_ROWS
from .._data.covariates import Covariates
from .._data.labels import EXACT, NONE, NOT_YET, clean_label
from .._data.survey import Survey
from .misdating import Misdating, check_misdating, shifted
from .recall import SUM_TOLERANCE, RecallModel
from .selection import MAX_REDRAWS, Selection, select, selection

RecallFunction = Callable[[Floats, Floats], Mapping[str, Any]]

CALENDAR_WIDTHS = {"week": 7 / 365.25, "month": 1 / 12, "season": 1 / 4, "year": 1.0}


def simulate(
    n: int,
    distribution: Any,
    recall: RecallModel | RecallFunction | None,
    *,
    ages: Any,
    truncate: tuple[float, float] | None = None,
    widths: Mapping[str, float] | None = None,
    covariates: Any = None,
    entry: Any = None,
    only_occurred: bool | None = None,
    misdating: Misdating | None = None,
    rng: Seed = None,
) -> Survey:
    """Simulate a survey from a distribution of ages at the event and a model of memory.

    Parameters
    ----------
    n : int
        The number of people.
    distribution : distribution, Fit, callable or list
        The true distribution of the age at the event: a SciPy distribution (frozen, or one with a
        `sample` method such as `scipy.stats.truncate` and `Mixture` give), a fit, a function of
        `(n, rng)`, or a list of `(weight, distribution)` pairs for a mixture.
    recall : recall model, callable or None
        A model with every value given, or a function of `(elapsed, event_age)` that returns each
        label's probability. None takes the recall model of a fit.
    ages : tuple, array_like or distribution
        The ages at interview. A tuple `(low, high)` is uniform. An array of length `n` is taken row
        by row, and any other sequence, such as `range(8, 22)`, is drawn from. So is a distribution.
    truncate : tuple, optional
        `(low, high)`, to keep the ages at the event within that range by drawing again.
    widths : dict by label, optional
        The length of the calendar period that each partial label stands for. The defaults (week,
        month, season, year) suit ages in years. Birthdays fall anywhere in the calendar.
    covariates : data frame, dict of columns or matrix, optional
        One row a person. They are kept in the survey, and a regression fit draws from them.
    entry : tuple, array_like or distribution, optional
        Ages of delayed entry, in any form that `ages` takes. Only people who reach theirs without
        the event are sampled, and the survey is truncated there.
    only_occurred : bool, optional
        Sample only people who have had the event, and truncate the survey at the interview.
    misdating : Misdating, optional
        With both values given, it moves each date before that is rounded to its period. By default
        dates are true, unless `distribution` is a fit that has a `misdating`.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. The same seed gives the same result.

    Returns
    -------
    Survey
        The simulated answers.

    Examples
    --------
    >>> import recallsurv as rs
    >>> from scipy import stats
    >>> rs.simulate(500, stats.norm(12.5, 1.2), rs.ExponentialRecall(5), ages=(8, 20), rng=1)
    <Survey: 500 rows; not_yet 182, exact 154, none 164>
    """
    n = whole_number("n", n, most=MAX_ROWS)
    generator = np.random.default_rng(rng)
    table = None if covariates is None else Covariates(covariates)
    if table is not None and len(table) and len(table._rows) != n:
        raise DataError(f"has {plural(len(table._rows), 'row')} for {n:,} people", "covariates")
    source = truncated(distribution, truncate)
    ages = selection(distribution, ages, entry, only_occurred)
    return simulate_events(n, source, recall, ages, widths, table, generator, misdating)[0]


@dataclass(frozen=True)
class Truncated:
    """Any form of distribution, given that it falls between `low` and `high`."""

    whole: Any
    low: float
    high: float

    def _draw_events(self, n: int, rng: np.random.Generator, table: Covariates | None) -> Floats:
        values, outside = np.empty(n), np.arange(n)
        for _ in range(MAX_REDRAWS):
            rows = None if table is None else table._take(outside)
            values[outside] = drawn = draw(self.whole, len(outside), rng, rows)
            outside = outside[(drawn < self.low) | (drawn > self.high)]
            if not len(outside):
                return values
        raise ValueError(
            f"truncate=({self.low:g}, {self.high:g}) holds too little of the distribution: "
            f"{len(outside):,} of {n:,} ages were still outside it after {MAX_REDRAWS:,} draws"
        )


def truncated(distribution: Any, limits: Any) -> Any:
    if limits is None:
        return distribution
    ends = as_floats("truncate", np.atleast_1d(limits))
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError(f"truncate must be (low, high) with low < high, not {limits!r}")
    return Truncated(distribution, float(ends[0]), float(ends[1]))


def simulate_events(
    n: int,
    distribution: Any,
    recall: RecallModel | RecallFunction | None,
    ages: Any,
    widths: Mapping[str, float] | None,
    covariates: Covariates | None,
    rng: np.random.Generator,
    misdating: Misdating | None = None,
) -> tuple[Survey, Floats]:
    """The survey, and the true age at the event behind each row."""
    misdating = true_misdating(distribution, misdating)

    def events(rows: NDArray[np.intp] | None = None) -> Floats:
        table = covariates if rows is None or covariates is None else covariates._take(rows)
        event = draw(distribution, n if rows is None else len(rows), rng, table)
        hint = "Cut off negative ages with truncate=(0, numpy.inf)" if (event < 0).any() else None
        refuse(~(event >= 0), "distribution", "drew a negative or missing age", event, hint)
        return event

    if isinstance(ages, Selection):
        event, age, entry = select(ages, n, events, lambda form: draw_ages(form, n, rng))
    else:
        event, age, entry = events(), draw_ages(ages, n, rng), None
    occurred = event <= age
    since = np.where(occurred, event, age)
    chances = _chances(recall, distribution, age, since, covariates)
    labels = list(chances)
    cumulative = np.cumsum(list(chances.values()), axis=0)
    kind = (rng.random(n) * cumulative[-1] >= cumulative[:-1]).sum(axis=0)

    width = period_widths(labels, widths)[kind]
    with np.errstate(invalid="ignore", divide="ignore"):
        # One birthday serves every kind of period, so that months nest within years.
        birth = rng.random(n) * max(width.max(), 1.0)
        dated = since if misdating is None else _remembered(since, entry, age, misdating, rng)
        upper = np.where(width > 0, np.ceil((dated + birth) / width) * width - birth, dated)
    names = np.array([*labels, NOT_YET]).take(np.where(occurred, kind, len(labels)))
    if hasattr(distribution, "_draw_causes"):
        cause = np.where(occurred, distribution._draw_causes(since, rng), None)
        covariates = Covariates({**(covariates or {}), "cause": cause})
    survey = Survey(age, names, upper - width, upper, covariates=covariates)
    if isinstance(ages, Selection):
        survey = survey.truncated(entry, age if ages.only_occurred else None)
    return survey, event


def true_misdating(distribution: Any, misdating: Misdating | None) -> Misdating | None:
    """The one that is given, or else that of a fit."""
    fit = distribution.whole if isinstance(distribution, Truncated) else distribution
    if check_misdating(misdating) is None and hasattr(fit, "_misdating"):
        misdating = fit._misdating()
    if misdating is not None and None in (misdating.drift, misdating.noise):
        raise ValueError(f"cannot simulate from {misdating!r}: give both the drift and the noise")
    return misdating


def _remembered(
    event: Floats, entry: Floats | None, age: Floats, misdating: Misdating, rng: np.random.Generator
) -> Floats:
    first = np.zeros(len(age)) if entry is None else np.clip(entry, 0, age)
    drift, noise = misdating._values()
    remembered = shifted(event, first, age, drift + noise * rng.standard_normal(len(age)))[0]
    return np.where(event > first, np.maximum(remembered, np.nextafter(first, np.inf)), event)


def draw(source: Any, n: int, rng: np.random.Generator, covariates: Covariates | None) -> Floats:
    """`n` values from any of the forms of distribution that `simulate` takes."""
    if hasattr(source, "_draw_events"):
        values = source._draw_events(n, rng, covariates)
    elif hasattr(source, "rvs"):
        values = source.rvs(size=n, random_state=rng)
    elif hasattr(source, "sample") and hasattr(source, "icdf"):
        values = source.sample(n, rng=rng)
    elif callable(source):
        values = source(n, rng)
    elif isinstance(source, list | tuple) and source:
        weights, parts = mixture_parts(source)
        draws = np.array([draw(part, n, rng, covariates) for part in parts])
        values = draws[rng.choice(len(parts), n, p=weights), np.arange(n)]
    else:
        raise TypeError(
            f"cannot draw from a {type(source).__name__}: expected a SciPy distribution, a "
            "fit, a function of (n, rng) or a list of (weight, distribution) pairs"
        )
    values = np.asarray(values, dtype=np.float64)
    if values.shape != (n,):
        raise ValueError(f"the distribution gave an array of shape {values.shape}, not ({n},)")
    return values


def mixture_parts(pairs: Any) -> tuple[Floats, list[Any]]:
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise TypeError("a mixture is a list of (weight, distribution) pairs")
    weights = np.array([weight for weight, _ in pairs], dtype=np.float64)
    if not ((weights >= 0).all() and abs(weights.sum() - 1) <= SUM_TOLERANCE):
        raise ValueError(f"mixture weights must be 0 or more and sum to 1, not {weights.tolist()}")
    return weights / weights.sum(), [part for _, part in pairs]


def draw_ages(ages: Any, n: int, rng: np.random.Generator) -> Floats:
    mixture = isinstance(ages, list) and ages and isinstance(ages[0], list | tuple)
    if mixture or hasattr(ages, "rvs") or hasattr(ages, "icdf") or callable(ages):
        drawn = as_finite("ages", draw(ages, n, rng, None))
        refuse(drawn < 0, "ages", "drew a negative age", drawn)
        return drawn
    listed = as_finite("ages", np.atleast_1d(ages))
    refuse(listed < 0, "ages", "negative age", listed)
    if isinstance(ages, tuple) and len(ages) == 2:
        if listed[0] > listed[1]:
            raise ValueError(f"ages=(low, high) must be in that order, not {ages}")
        return rng.uniform(listed[0], listed[1] + 0.0, n)  # NumPy takes -0.0 to be below 0
    if len(listed) == 0:
        raise ValueError("ages is empty")
    return listed if len(listed) == n and not isinstance(ages, range) else rng.choice(listed, n)


def _chances(
    recall: Any, distribution: Any, age: Floats, event: Floats, covariates: Covariates | None
) -> dict[str, Floats]:
    elapsed = age - event
    fit = distribution.whole if isinstance(distribution, Truncated) else distribution
    if hasattr(fit, "_recall_at") and (recall is None or recall is fit.recall):
        given = fit._recall_at(elapsed, age, covariates)
    elif isinstance(recall, RecallModel):
        given = recall.probabilities_at(elapsed, age)
    elif callable(recall):
        given = recall(elapsed, event)
    else:
        raise TypeError(f"recall must be a recall model or a function, not {type(recall).__name__}")
    if not isinstance(given, Mapping) or not given:
        raise TypeError("the recall function must return a dict of label -> probability")
    if NOT_YET in map(clean_label, given):
        raise ValueError('recall is about past events: "not_yet" follows from the two ages')
    chances = {
        clean_label(label): np.broadcast_to(np.asarray(chance, dtype=np.float64), elapsed.shape)
        for label, chance in given.items()
    }
    table = np.array(list(chances.values()))
    if not ((table >= 0).all() and (np.abs(table.sum(axis=0) - 1) <= SUM_TOLERANCE).all()):
        raise ValueError("the recall probabilities must be 0 or more and sum to 1 at every time")
    return chances


def period_widths(labels: list[str], widths: Mapping[str, float] | None) -> Floats:
    """The length of each label's window; 0 for "exact" and "none"."""
    known = {**CALENDAR_WIDTHS, **{clean_label(k): v for k, v in (widths or {}).items()}}
    for label in labels:
        if (
            label not in (EXACT, NONE)
            and not 1 / MAX_MAGNITUDE < known.get(label, 0) < MAX_MAGNITUDE
        ):
            raise ValueError(f"the length of a {label!r} is needed: pass widths={{{label!r}: ...}}")
    return np.array([0.0 if label in (EXACT, NONE) else known[label] for label in labels])

"""New answers from the same people, drawn from a parametric fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..._base.limits import MAX_ROWS, check_limit
from ..._data.covariates import Covariates
from ..._data.intervals import Intervals, status_windows
from ..._data.labels import EXACT, NONE
from ..._data.survey import Survey
from ..._models.simulate import simulate_events
from ..._results.chances import row_weights, status_ages
from ..._results.fit import Fit
from .sizes import cdf_at_limits, row_by_row

Draw = Callable[[np.random.Generator], Survey | Intervals]


def redraw(fit: Fit) -> Draw:
    """Each draw keeps the ages at interview and the covariates."""
    data = fit._needs_data("the parametric bootstrap")
    return _surveys(fit, data) if isinstance(data, Survey) else _statuses(fit, data)


def _statuses(fit: Fit, data: Intervals) -> Draw:
    age, rows, people = status_ages(data), np.arange(len(data)), data.counts
    chances = fit._refitter.chances("the parametric bootstrap", 1)
    chance = np.minimum(chances.within(rows, age, [NONE])[0][0], 1)
    lower, upper = status_windows(np.tile(age, 2), np.repeat([True, False], len(data)))
    twice = data._take(np.tile(rows, 2))._with(lower=lower, upper=upper)

    def draw(rng: np.random.Generator) -> Intervals:
        occurred = rng.binomial(people, chance)
        return twice._with(counts=np.concatenate([occurred, people - occurred]).astype(float))

    return draw


def _surveys(fit: Fit, data: Survey) -> Draw:
    if fit._misdating():
        raise ValueError("n_resamples is not available after a fit with misdating=; leave it out")
    check_limit(data._people, MAX_ROWS, "people to simulate", "counts")
    people = data._take(np.repeat(np.arange(len(data)), data.counts))
    partial = [label for label in fit._refitter.terms.labels if label not in (EXACT, NONE)]
    periods = {label: _period(data, label) for label in partial}
    widths = {label: width for label, (width, _) in periods.items()}

    span = people._rows.age_width
    if span is not None and (data._is(EXACT).any() or not all(by for _, by in periods.values())):
        raise ValueError(
            "with completed ages at interview, only answers in completed units can be simulated; "
            "leave out n_resamples"
        )

    def draw(rng: np.random.Generator) -> Survey:
        age = people.age if span is None else people.age + span * (rng.random(len(people)) - 0.5)
        source: Any = fit
        if people.truncation is not None:
            entry, limit = (np.where(end == people.age, age, end) for end in people.truncation)
            source = _WithinLimits(fit, people._with(entry=entry, limit=limit))
        covariates = people._rows.covariates
        survey, event = simulate_events(len(people), source, None, age, widths, covariates, rng)
        lower, upper = survey._rows.lower.copy(), survey._rows.upper.copy()
        for label, (width, from_birth) in periods.items():
            if from_birth:
                rows = survey._is(label)
                last = np.ceil(event[rows] / width)
                lower[rows], upper[rows] = (last - 1) * width, np.minimum(last * width, age[rows])
        # An end that is the interview is recorded as the age was.
        lower, upper = (np.where(end == age, people.age, end) for end in (lower, upper))
        drawn = people._with(lower=lower, upper=upper, label=survey._codes, counts=None)
        return drawn._replace(_labels=survey._labels)

    return draw


@dataclass(frozen=True)
class _WithinLimits:
    """A fit as a source of events, each within the truncation limits of its own row."""

    fit: Fit
    people: Survey

    def _draw_events(self, n: int, rng: np.random.Generator, table: Covariates | None) -> Floats:
        assert self.people.truncation is not None
        first, last = cdf_at_limits(self.fit, self.people)
        p = last - (last - first) * rng.random(n)
        event = self.fit.quantile(p, **row_by_row(self.fit, self.people))
        entry, limit = self.people.truncation
        return np.clip(event, np.nextafter(entry, np.inf), limit)

    def _recall_at(
        self, elapsed: Floats, age: Floats, table: Covariates | None
    ) -> dict[str, Floats]:
        return self.fit._recall_at(elapsed, age, table)


def _period(data: Survey, label: str) -> tuple[float, bool]:
    """The usual length of a label's windows, and whether they count from birth as completed
    years do, and not by the calendar."""
    rows = data._is(label) & (row_weights(data) > 0)
    if not rows.any():
        raise ValueError(f"no answer is {label!r}, so the length of its windows is unknown")
    lower, upper = data._rows.lower[rows], data._rows.upper[rows]
    whole = (lower > 0) & (upper < data.age[rows])
    width = float(np.median((upper - lower)[whole]) if whole.any() else (upper - lower).max())
    return width, bool(np.allclose(lower / width, np.round(lower / width), rtol=0, atol=1e-6))

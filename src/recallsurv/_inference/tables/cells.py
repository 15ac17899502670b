"""One group's cells of a report table: estimates, limits, and the marks that qualify them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import Note
from ..._data.sample import Sample
from ..._data.status import current_status
from ..._results.fit import Fit
from ..bootstrap import bootstrap

# As in DHS reports, a figure needs 25 people, and is in doubt with fewer than 50.
LEAST_PEOPLE, ENOUGH_PEOPLE = 25, 50
NO_FIT, TOO_FEW, NOT_REACHED, FEW, CENSORED = (
    "no_estimate",
    "too_few",
    "not_reached",
    "few",
    "censored",
)
EXTRAPOLATED = "extrapolated"
WITHHELD = (NO_FIT, TOO_FEW, NOT_REACHED)  # the cell has no number

_RESAMPLES = 1000


def respondents(data: Sample) -> Floats:
    """The people in each row who take part. The never-married that all-women factors add to a DHS
    sample repeat a respondent's row of the file, and count as none."""
    counts, weights, file_row = data.counts.astype(np.float64), data._weights(), data._rows.file_row
    if file_row is not None and data._rows.counts is None:
        counts = np.zeros(len(data))
        counts[np.unique(file_row, return_index=True)[1]] = 1
    return counts if weights is None else counts * (weights > 0)


def estimates(
    fit: Fit, times: Floats, probs: Floats, level: float, seed: int, workers: int | None
) -> tuple[Floats, tuple[Note, ...]]:
    """Rows of estimates, lower and upper limits, with a column for each time and then for each
    probability; and the notes of a bootstrap, if the fit has no limits of its own."""
    wide = getattr(fit._curve(None), "wide", False)
    values = fit.cdf(times), fit.quantile(probs, interpolate=wide)
    report, notes = fit._report, tuple[Note, ...]()
    limits: list[Any] = [report.cdf_limits(times, level), report.quantile_limits(probs, level)]
    if any(own is None for own in limits):
        kept = times if len(times) else np.zeros(1)
        result = bootstrap(
            fit, _RESAMPLES, times=kept, probs=probs, rng=seed, workers=workers, progress=False
        )
        of_cdf, notes = np.array(result.cdf_ci(level))[:, : len(times)], result.notes
        limits = [of_cdf, result.quantile_ci(probs, level, interpolate=wide)]
    return np.vstack([np.concatenate(values), np.hstack(limits)]), notes


def marks(data: Sample, ages: Floats) -> list[str]:
    """For cells that speak of these ages, their marks, of which there may be several."""
    rows, people = data._rows, respondents(data)
    lower, upper = rows.windows()
    observed = np.where(upper < np.inf, upper, lower) if rows.age is None else rows.age
    # The earliest age past which someone's status is unknown, or an event would have been missed.
    ends = np.where(data._rows.upper < np.inf, np.inf if rows.limit is None else rows.limit, lower)
    weights = data._weights()
    first_censored = (ends if weights is None else ends[weights > 0]).min()
    earliest, found = _earliest(data, people > 0), []
    for age in ages - 1e-9 * np.abs(np.nan_to_num(ages, posinf=0, neginf=0)):
        censored = age > first_censored
        reached = people[observed >= age].sum() if censored else people.sum()
        if np.isnan(age) or reached < LEAST_PEOPLE:
            found.append(NO_FIT if np.isnan(age) else NOT_REACHED)
        else:
            holds = {FEW: reached < ENOUGH_PEOPLE, CENSORED: censored, EXTRAPOLATED: age < earliest}
            found.append(" ".join(mark for mark in holds if holds[mark]))
    return found


def _earliest(data: Sample, used: Bools) -> float:
    """The age below which the data say nothing of the curve, as with statuses or delayed entry."""
    rows, status = data._rows, current_status(data)
    if status is None:
        first = -np.inf if rows.entry is None else rows.entry[used].min()
    else:
        first = (status[0] - (0 if rows.age_width is None else rows.age_width / 2))[used].min()
    return float(first - 1e-8 * abs(first))

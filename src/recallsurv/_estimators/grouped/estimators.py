"""The estimators of the mean in Atwood and Taube (1976, section 2)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..._base.errors import DataError, DataWarning, IdentifiabilityWarning, warned
from ..._base.report import number
from ..._data.intervals import Intervals
from ..parametric.estimate import fit_parametric
from . import recursion as _recursion
from .result import GroupedEstimate
from .survey import GroupedSurvey, sum_after
from .variance import exposure, probit_variance, retrospective_variance

# Interviews are off centre if their mean is this many class widths from the midpoints, and also
# this many standard errors of a uniform spread.
_OFF_CENTRE_WIDTHS, _OFF_CENTRE_ERRORS = 0.1, 4.0


def spearman_karber(g: GroupedSurvey) -> GroupedEstimate:
    """Estimate the mean age from who has had the event, with no assumption about the shape.

    It is the area under the share who answer "not yet". The sampled ages must cover the whole range
    of the event.

    Parameters
    ----------
    g : GroupedSurvey
        The counts by age class.

    Returns
    -------
    GroupedEstimate
        The mean and its standard error.

    Examples
    --------
    >>> import recallsurv as rs
    >>> not_yet, events = [50, 36, 12, 0], [0, 62, 36, 4]  # made up
    >>> table = rs.GroupedSurvey([11, 12, 13, 14], [50] * 4, not_yet, events)
    >>> print(round(rs.grouped.spearman_karber(table).mean, 2))
    12.46
    """
    notes = _off_centre(_checked(g)) + _uncovered(g, young=True)
    if not g._not_yet.any() or (g._not_yet == g._interviewed).all():
        return _no_estimate("Spearman-Karber", g, notes)
    sampled = np.flatnonzero(g._interviewed)
    share = g._not_yet[sampled] / g._interviewed[sampled]
    # The trapezoid rule, whose weights are all 1 unless a class was skipped.
    gaps = np.diff(sampled, prepend=sampled[0] - 1, append=sampled[-1] + 1)
    weights = g.width * (gaps[:-1] + gaps[1:]) / 2
    mean = g.ages[sampled[0]] - g.width / 2 + weights @ share
    variance = weights**2 @ (share * (1 - share) / g._interviewed[sampled])
    at_edges = np.interp(np.arange(len(g) - 1) + 0.5, sampled, share, left=1, right=0)
    probabilities = np.diff(1 - at_edges, prepend=0, append=1)
    if (gaps > 1).any():
        notes.append('The share "not yet" is interpolated across classes without interviews.')
    if (probabilities < 0).any():
        notes.append('The share "not yet" rises with age somewhere, so a probability is negative.')
    return _estimate("Spearman-Karber", g, mean, variance, probabilities, notes)


def probit(g: GroupedSurvey) -> GroupedEstimate:
    """Estimate the mean age from who has had the event, assuming a normal distribution.

    Everyone is taken to be at their class's midpoint. The error comes from the expected
    information, as is usual in probit analysis.

    Parameters
    ----------
    g : GroupedSurvey
        The counts by age class.

    Returns
    -------
    GroupedEstimate
        The mean and its standard error, with the normal distribution in `fit`.

    Examples
    --------
    >>> import recallsurv as rs
    >>> not_yet, events = [50, 36, 12, 0], [0, 62, 36, 4]  # made up
    >>> table = rs.GroupedSurvey([11, 12, 13, 14], [50] * 4, not_yet, events)
    >>> print(round(rs.grouped.probit(table).mean, 2))
    12.46
    """
    occurred = _checked(g)._interviewed - g._not_yet
    windows = Intervals.from_status_counts(g.ages, g._interviewed, occurred)
    estimate = _normal("Probit", g, windows, _gaps(g, young=True))
    if estimate.fit is None or not estimate.fit.converged:
        return estimate
    return estimate._replace(stderr=probit_variance(estimate.fit, g.ages, g._interviewed) ** 0.5)


def normal_mle(g: GroupedSurvey) -> GroupedEstimate:
    """Estimate the mean age from recalled events by maximum likelihood, for a normal distribution.

    Parameters
    ----------
    g : GroupedSurvey
        The counts, whose `events` must be the square table by class at interview.

    Returns
    -------
    GroupedEstimate
        The mean and its standard error, with the normal distribution in `fit`.

    Examples
    --------
    >>> import recallsurv as rs
    >>> events = [[2, 0, 0], [8, 12, 0], [7, 25, 8]]  # made up
    >>> table = rs.GroupedSurvey([12, 13, 14], [40, 40, 40], [38, 20, 0], events)
    >>> print(round(rs.grouped.normal_mle(table).mean, 2))
    12.98
    """
    table = _checked(g)._recalled("normal_mle")
    if table.ndim == 1:
        raise DataError(
            "normal_mle needs the events by class at interview, and only totals are given",
            "events",
            hint="An event in a person's own class lies in its first half, so pass the table "
            "[class at interview, class at the event], or use mle",
        )
    start, own = g.ages - g.width / 2, np.diag(table)
    windows = Intervals(
        np.concatenate([start, start, g.ages]),
        np.concatenate([start + g.width, g.ages, np.full(len(g), np.inf)]),
        counts=np.concatenate([table.sum(axis=0) - own, own, g._not_yet]),
    )
    return _normal("Normal MLE", g, windows, _gaps(g, young=False))


def retrospective(g: GroupedSurvey, corrected: bool = True) -> GroupedEstimate:
    """Estimate the mean age from each class's events over the people old enough to report them.

    Parameters
    ----------
    g : GroupedSurvey
        The counts, with `events`. The oldest class must be past the range of the event.
    corrected : bool, default True
        Scale those ratios to sum to 1. Without that the estimate is unbiased, but its error depends
        on where age 0 lies and is usually far larger.

    Returns
    -------
    GroupedEstimate
        The mean and its standard error.

    Examples
    --------
    >>> import recallsurv as rs
    >>> not_yet, events = [50, 36, 12, 0], [0, 62, 36, 4]  # made up
    >>> table = rs.GroupedSurvey([11, 12, 13, 14], [50] * 4, not_yet, events)
    >>> print(round(rs.grouped.retrospective(table).mean, 2))
    12.7
    """
    events = _checked(g)._totals("retrospective")
    notes = _off_centre(g) + _uncovered(g, young=False)
    method = "Corrected retrospective" if corrected else "Uncorrected retrospective"
    if not events.any():
        return _no_estimate(method, g, notes)
    ratios = np.divide(events, exposure(g._interviewed), out=np.zeros(len(g)), where=events > 0)
    scaled = ratios / ratios.sum()
    probabilities = scaled if corrected else ratios
    mean = float(probabilities @ g.ages)
    values = g.ages - mean if corrected else g.ages
    variance = retrospective_variance(scaled, g._interviewed, values[None])[0, 0]
    return _estimate(method, g, mean, variance, probabilities, notes)


def mle(g: GroupedSurvey, *, exact_ages: bool = False) -> GroupedEstimate:
    """Estimate the mean age from recalled events by maximum likelihood, assuming no shape.

    Events are taken as spread evenly within a class.

    Parameters
    ----------
    g : GroupedSurvey
        The counts, with `events`. The oldest class must be past the range of the event.
    exact_ages : bool, default False
        Use each person's age at interview in place of the class's midpoint (equation 2.13 of Atwood
        and Taube 1976). It needs a table made by `GroupedSurvey.from_survey`.

    Returns
    -------
    GroupedEstimate
        The mean and its standard error.

    Examples
    --------
    >>> import recallsurv as rs
    >>> not_yet, events = [50, 36, 12, 0], [0, 62, 36, 4]  # made up
    >>> table = rs.GroupedSurvey([11, 12, 13, 14], [50] * 4, not_yet, events)
    >>> low, high = rs.grouped.mle(table).ci()
    >>> print(f"{low:.2f} to {high:.2f}")
    12.45 to 12.69
    """
    events = _checked(g)._totals("mle")
    interviews = _recursion.midpoint_interviews(g._interviewed, g._not_yet)
    if exact_ages:
        if g._interviews is None:
            raise ValueError("exact_ages needs each person's age: use GroupedSurvey.from_survey")
        interviews = g._interviews
    method = "Distribution-free MLE" + (", exact interview ages" if exact_ages else "")
    notes = ([] if exact_ages else _off_centre(g)) + _uncovered(g, young=False)
    if not events.any():
        return _no_estimate(method, g, notes)
    probabilities, merged = _recursion.solve(events, interviews)
    mean = float(probabilities @ g.ages)
    variance = g.width**2 * _recursion.variance(probabilities, interviews)
    if merged > 1:
        total = sum_after(probabilities)[-merged - 1]
        margin = total * g.width * (merged - 1) / 2
        message = (
            f"The data cannot tell the last {merged} classes apart. Their probability of "
            f"{number(total)} is divided equally; any mean from {number(mean - margin)} to "
            f"{number(mean + margin)} fits as well."
        )
        notes.append(warned(message, "tied_classes", IdentifiabilityWarning))
        # With interviews in those classes the tie is chance, and the error already allows for it.
        variance = variance if variance < np.inf else np.nan
    return _estimate(method, g, mean, variance, probabilities, notes)


def _checked(g: Any) -> GroupedSurvey:
    if not isinstance(g, GroupedSurvey):
        raise TypeError(
            f"expected a GroupedSurvey, not {type(g).__name__}; "
            "GroupedSurvey.from_survey makes one from a Survey"
        )
    return g


def _normal(method: str, g: GroupedSurvey, windows: Intervals, gaps: str) -> GroupedEstimate:
    notes = _off_centre(g)
    fit = fit_parametric(windows, "normal")
    notes += fit.notes
    if fit.converged and gaps:
        notes.append(f"{gaps} Beyond the sampled ages the estimate rests on normality alone.")
    probabilities = np.diff(fit.cdf(g.ages[1:] - g.width / 2), prepend=0, append=1)
    estimate = _estimate(method, g, fit.params["loc"], np.nan, probabilities, notes)
    return estimate._replace(stderr=float(fit.stderr["loc"]), fit=fit)


def _estimate(
    method: str,
    g: GroupedSurvey,
    mean: float,
    variance: float,
    probabilities: Floats,
    notes: list[str],
) -> GroupedEstimate:
    if variance <= 0:
        message = "The answers show no spread, so there is no standard error. Use narrower classes."
        notes, variance = [*notes, warned(message, "no_spread", IdentifiabilityWarning)], np.nan
    return GroupedEstimate._make(
        mean=float(mean),
        stderr=float(np.sqrt(variance)),
        probabilities=probabilities,
        data=g,
        fit=None,
        notes=tuple(notes),
        _method=method,
    )


def _no_estimate(method: str, g: GroupedSurvey, notes: list[str]) -> GroupedEstimate:
    return _estimate(method, g, np.nan, np.nan, np.full(len(g), np.nan), notes)


def _gaps(g: GroupedSurvey, young: bool) -> str:
    """Where the sampled ages stop short of the event's range. Recall covers the young end."""
    first, last = np.flatnonzero(g._interviewed)[[0, -1]]
    ends = [("oldest", last, g._not_yet[last], "have not had")]
    if young:
        ends.insert(0, ("youngest", first, g._interviewed[first] - g._not_yet[first], "have had"))
    found = [
        f"in the {end} class ({number(g.ages[i])}), "
        f"{count:,.0f} of {g._interviewed[i]:,.0f} {verb} it"
        for end, i, count, verb in ends
        if count
    ]
    if not found:
        return ""
    return f"The sampled ages do not cover the range of the event: {'; '.join(found)}."


def _uncovered(g: GroupedSurvey, young: bool) -> list[str]:
    gaps = _gaps(g, young)
    if not gaps:
        return []
    if g._not_yet.sum() == g._interviewed.sum():
        message = f"{gaps} Nobody has had the event, so there is no estimate."
    elif young and not g._not_yet.any():
        message = f"{gaps} Everybody has had the event, so status gives no estimate."
    else:
        message = f"{gaps} The mean is biased if events happen outside the classes."
    return [warned(message, "uncovered_range", IdentifiabilityWarning)]


def _off_centre(g: GroupedSurvey) -> list[str]:
    """Whole-year ages grouped as completed years would shift the mean by up to half a class."""
    if g._interviews is None:
        return []
    lived, counts = g._interviews.lived, g._interviews.counts
    shift = float(np.average(lived, weights=counts)) - 0.5
    if abs(shift) <= max(_OFF_CENTRE_WIDTHS, _OFF_CENTRE_ERRORS / np.sqrt(12 * counts.sum())):
        return []
    message = (
        f"The interviews are on average {abs(shift) * g.width:.3g} "
        f"{'above' if shift > 0 else 'below'} the midpoints of their classes, which biases the "
        "mean. Move the classes with origin=, or use mle(..., exact_ages=True)."
    )
    return [warned(message, "off_centre", DataWarning)]

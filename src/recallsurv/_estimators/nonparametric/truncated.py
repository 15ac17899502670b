"""What is to be said of an NPMLE from truncated data."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import IdentifiabilityWarning, Note, plural, warned
from ..._data.sample import Sample
from ..._results.fit import NO_ESTIMATE

_LEFT, _BOTH = 1, 3  # the kernel's Problem::Sides


class Findings(NamedTuple):
    """The kernel's TruncationFindings."""

    sides: int
    certified: bool
    has_estimate: bool
    empties: float
    resume: float
    thin: float
    isolated_from: float
    isolated_to: float


def check_support(data: Sample, exact_only: bool) -> None:
    if exact_only:
        data._refuse_truncation('support="exact"')


def truncation_notes(data: Sample, found: dict[str, Any]) -> list[Note]:
    """What the curve is conditional on and where it breaks down, with the warnings due."""
    if data.truncation is None:
        return []
    findings, weights = Findings(*found["truncation"]), data._weights()
    (entry, limit), (lower, upper) = data.truncation, data._rows.windows()
    used = np.ones(len(data), dtype=bool) if weights is None else weights > 0
    # A window that fills its limits says nothing of the time, so it does not widen the curve.
    telling = used & ((lower > entry) | (upper < limit))
    used = telling if telling.any() else used
    first, last = entry.min(where=used, initial=np.inf), limit.max(where=used, initial=-np.inf)
    notes = [_conditional(first, last, data._origin)]
    if not findings.certified:
        message = (
            "With truncation on both sides, or with answers that span recall pieces, the "
            "likelihood may have several maxima. Converged means that no small change raises it, "
            "and the gap measures that; it is no bound on the distance from the highest."
        )
        notes.append(Note(message, "local_maximum"))
    problems = _Problems(data, entry, limit, used, findings)
    if found["total"] == 0:
        message = "Each window is all that its limits allow, so the data say nothing."
        notes.append(warned(message, NO_ESTIMATE, IdentifiabilityWarning))
    elif not math.isnan(findings.empties):
        notes.append(problems.emptied(found))
    elif not math.isnan(findings.isolated_from):
        notes.append(problems.isolated())
    elif not math.isnan(findings.thin):
        notes.append(problems.thin())
    if findings.sides != _BOTH and not findings.has_estimate:
        notes.append(
            Note("Most rows add nothing to this curve, so it is no estimate.", NO_ESTIMATE)
        )
    return [note for note in notes if note]


def _conditional(first: float, last: float, origin: float) -> Note:
    given = [f"after {first:g}"] * bool(first > origin) + [f"by {last:g}"] * bool(last < np.inf)
    if not given:
        return Note("")
    message = (
        f"The data are truncated, so the curve is conditional on the event coming "
        f"{' and '.join(given)}. They do not say how many have it at other times"
    )
    return Note(message + (", or never." if last < np.inf else "."), "conditional")


class _Problems(NamedTuple):
    data: Sample
    entry: Floats
    limit: Floats
    used: Bools
    findings: Findings

    def _advice(self, time: float, forward: bool) -> str:
        """To keep the rows that come under observation beyond `time`."""
        if forward:
            age = float(self.entry[self.used & (self.entry >= time)].min(initial=np.inf))
            rows, given = f"enter at {age:g} or later", f"no event by {age:g}"
            code = f"data.truncation[0] >= {age!r}"
        else:
            age = float(self.limit[self.used & (self.limit <= time)].max(initial=-np.inf))
            rows, given = f"have a limit of {age:g} or less", f"an event by {age:g}"
            code = f"data.truncation[1] <= {age!r}"
        return f"To condition on {given}, fit the rows that {rows}: data.subset({code})."

    def emptied(self, found: dict[str, Any]) -> Note:
        time, resume = self.findings.empties, self.findings.resume
        forward = self.findings.sides == _LEFT
        if forward:
            late, start, end = self.entry >= time, found["lower"][-1], found["upper"][-1]
            what = (
                f"The risk set is empty after {start:g}, so the curve beyond that is unknown."
                if end == np.inf
                else f"The risk set empties by {end:g}: all who had entered and were still "
                "followed have had the event, so the cdf is 1 from there on."
            )
            others = "who enter later"
        else:
            late, start, end = self.limit <= time, found["lower"][0], found["upper"][0]
            what = (
                f"Going back in time, the risk set is empty before {end:g}, so the curve before "
                "that is unknown."
                if start <= self.data._origin
                else f"Going back in time, the risk set empties at {start:g}: no row with a later "
                "limit is known to have an earlier event, so the cdf is 0 before that."
            )
            others = "with earlier limits"
        lost = int(self.data.counts[self.used & late].sum())
        message = (
            f"{what} The fit leaves out those {others} ({plural(lost, 'row')}). "
            f"{self._advice(resume, forward)}"
        )
        return warned(message, "empty_risk_set", IdentifiabilityWarning)

    def isolated(self) -> Note:
        start, end = self.findings.isolated_from, self.findings.isolated_to
        if self.findings.sides != _BOTH:
            forward = self.findings.sides == _LEFT
            time, side = (start, "after") if forward else (end, "before")
            message = (
                f"The risk set empties at {time:g}: the fit expects no event {side} it but from "
                f"rows that could have no other, so the curve {side} it is not determined. "
                f"{self._advice(time, forward)}"
            )
            return warned(message, "empty_risk_set", IdentifiabilityWarning)
        span = [f"after {start:g}"] * (start > -np.inf) + [f"before {end:g}"] * (end < np.inf)
        message = (
            f"The estimate does not exist, or is not unique: the only events {' and '.join(span)} "
            "are in rows whose limits allow no other, so nothing weighs those times against the "
            "rest. Condition on that span or on the rest, by fitting those rows and the others "
            "apart, or use a parametric fit."
        )
        return warned(message, NO_ESTIMATE, IdentifiabilityWarning)

    def thin(self) -> Note:
        time, forward = self.findings.thin, self.findings.sides == _LEFT
        message = (
            f"Fewer than five people are at risk at a large step of the curve near {time:g}, and "
            f"the whole curve {'after' if forward else 'before'} it depends on that step. "
            f"{self._advice(time, forward)}"
        )
        return warned(message, "thin_risk_set", IdentifiabilityWarning)

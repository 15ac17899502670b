"""What `checks()` looks for. A finding must be both beyond chance and large enough to matter."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._base.errors import fits_quiet
from ..._results.findings import Finding, Findings
from ..._results.fit import Fit
from .dates import dates_against_status, heaping
from .recall_slopes import fading, recall_by_age
from .shape import shape
from .subject import HEAPING_LEVEL, Subject
from .trend import trend

_LEAST_PEOPLE = 30
# Each check gives the message of its finding or None, at its level. No fit is open to both "fading"
# and "recall_by_age", so the levels sum to 3.75%, and the rest of 5% is for the excess of score
# tests in small samples. Most goes to recall, whose flaws bias a curve long before they are plain.
# A check may use what those above it have found.
CHECKS: dict[str, tuple[Callable[[Subject, float], str | None], float]] = {
    "shape": (shape, 0.004),
    "trend": (trend, 0.005),
    "fading": (fading, 0.025),
    "recall_by_age": (recall_by_age, 0.025),
    "heaping": (heaping, HEAPING_LEVEL),
    "dates_against_status": (dates_against_status, 0.0025),
}
# After a fit with misdating, "dates_against_status" stands in for these, as its summary says.
_NEED_TRUE_DATES = ("shape", "trend")


def find(fit: Fit) -> Findings:
    """A check that does not apply to this fit finds nothing; one that fails says so."""
    data = fit._needs_data("checks")
    if data._people < _LEAST_PEOPLE or not fit._has_estimate():
        return ()
    failed: dict[str, list[str]] = {}
    with fits_quiet(), np.errstate(all="ignore"):
        subject = Subject(fit, data)
        for code, (check, level) in CHECKS.items():
            if code in _NEED_TRUE_DATES and fit._misdating():
                continue
            try:
                if message := check(subject, level):
                    subject.found[code] = message
            except (ValueError, ArithmeticError) as error:  # a refused refit, a singular matrix
                failed.setdefault(str(error).rstrip(". ") or repr(error), []).append(f'"{code}"')
    if failed:
        reasons = (
            f"The check of {' and '.join(them)} failed: {why}." for why, them in failed.items()
        )
        subject.found["not_checked"] = " ".join(["This fit was not fully checked.", *reasons])
    return tuple(Finding(message, code) for code, message in subject.found.items())

"""What a fit's `checks()` gives, in memory and in a file."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._base.errors import Note

if TYPE_CHECKING:
    from .._base.json import Node


class Finding(Note):
    """A reason not to trust a fit as it stands. `Fit.checks` gives them.

    Attributes
    ----------
    code : str
        "shape" (the family does not fit), "trend" (birth cohorts differ), "fading" (recall fades,
        which the fit ignores), "recall_by_age" (older people date things worse), "heaping" (answers
        pile up at round numbers), "dates_against_status" (the recalled dates disagree with the
        shares who have had the event) or "not_checked" (a check failed, so its flaw may be there
        unseen).

    Examples
    --------
    >>> import recallsurv as rs
    >>> survey = rs.datasets.example()  # simulated
    >>> rs.fit_parametric(survey, "lognormal").checks()[0].code
    'shape'
    """

    @property
    def message(self) -> str:
        """How large the problem is, and the call to make instead."""
        return str(self)

    def __repr__(self) -> str:
        return f"Finding({self.message!r}, code={self.code!r})"


Findings = tuple[Finding, ...]


def describe(findings: Findings | None) -> list[dict[str, str]] | None:
    if findings is None:
        return None
    return [{"code": finding.code, "message": finding.message} for finding in findings]


def restore(saved: Node) -> Findings | None:
    """None for a file from before there were checks."""
    if "checks" not in saved or saved["checks"].value is None:
        return None
    return tuple(Finding(f["message"].text(), f["code"].text()) for f in saved["checks"].items())

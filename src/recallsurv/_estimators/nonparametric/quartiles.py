"""The table of quartiles in the summary of a step curve."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._base.columns import Floats
from ..._base.report import Table, number
from ..._results.fit import QUARTILES
from ..._results.steps import StepCurve


class QuartileLimits(NamedTuple):
    low: Floats
    high: Floats
    status: bool  # whether the data are status data, for which there are proofs


SavedLimits = dict[float, QuartileLimits]  # by level


def quartile_table(
    curve: StepCurve, limits: QuartileLimits | None, level: float
) -> tuple[Table, list[str]]:
    """With what a reader should know of it. Wide cells lead with the interpolated quartiles."""
    curve = curve.whole if curve.wide else curve
    probs, caption, notes = np.array(QUARTILES), "Time of the event", []
    columns: dict[str, Any] = {"quantile": ("25%", "median", "75%")}
    columns["interpolated" if curve.wide else "estimate"] = curve.quantile(probs, curve.wide)
    if curve.wide:
        notes.append(
            "The data do not say where in a cell an event lies. The interpolated quartiles take "
            "the curve as smooth there."
        )
    if limits:
        columns |= {"low": limits.low, "high": limits.high}
        caption += f", with {100 * level:g}% likelihood-ratio limits"
        if not limits.status:
            notes.append("No proof of the limits is known for such data; they rest on simulation.")
    cells = curve.cell_of(probs)
    columns["cell"] = [
        "a point" if lower == upper else f"({number(lower)}, {number(upper)}]"
        for lower, upper in zip(curve.lower[cells], curve.upper[cells], strict=True)
    ]
    return Table(caption, list(columns), list(zip(*columns.values(), strict=True))), notes

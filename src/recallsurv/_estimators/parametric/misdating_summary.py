"""What the summary of a fit with misdating adds: the statuses' own view, and the errors in time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._base.json import Node
from ..._base.report import Table
from ..._models.misdating import shifted
from .blocks import Shown
from .curves import Limits
from .misdating import of_statuses

if TYPE_CHECKING:
    from .fit import ParametricFit

_YEARS_BACK = 5.0
_OLDEST = 100  # a later median is not an age in years


class FromData(NamedTuple):
    """What the summary needs the data for, which a saved fit keeps. NaN is no estimate or test."""

    status_median: float
    status_stderr: float
    status_pvalue: float
    unit: str

    @classmethod
    def of(cls, fit: ParametricFit) -> FromData:
        # The checks fit other models to the data, so they are in a higher layer.
        from ..._inference.checks.status import status_test

        statuses = of_statuses(fit, None) if fit.converged else None
        median, stderr = (math.nan, math.nan) if statuses is None else _median(statuses)
        try:
            pvalue = status_test(fit).pvalue
        except ValueError:
            pvalue = math.nan
        return cls(median, stderr, pvalue, fit._needs_data("a summary")._unit)

    @classmethod
    def restore(cls, saved: Node) -> FromData:
        median, stderr, pvalue = (saved[name].number() for name in cls._fields[:-1])
        return cls(median, stderr, pvalue, saved["unit"].text())


def _median(fit: ParametricFit) -> tuple[float, float]:
    """With its standard error, at the mean of each column."""
    limits = Limits(fit._model, fit._estimates, fit._mean_row[None], 1)
    median, stderr = limits.with_error(lambda curve: curve.quantile(np.array([0.5])))
    return median.item(), stderr.item() if np.isfinite(median) else math.nan


def shown(fit: ParametricFit) -> Shown:
    if fit.misdating is None or not fit.converged:
        return [], []
    known, (median, stderr) = fit._misdating_from_data, _median(fit)
    rows = [("corrected", median, stderr), ("statuses only", *known[:2])]
    caption = "Median" + " at the mean of each column" * bool(fit._variables)
    pvalue = known.status_pvalue
    remarks = [
        "After the correction, the test of dates against statuses "
        f"{f'gives p = {pvalue:.2g}' if pvalue >= 0 else 'cannot be made'}. It stands in for the "
        "checks of shape and of a trend between cohorts, which take dates as true and are not made."
    ]
    drift, noise = fit.misdating._values()
    if 0 < median < math.inf and math.isfinite(drift + noise):
        remarks.append(_in_time(median, drift, noise, known.unit))
    return [Table(caption, ["", "estimate", "stderr"], rows)], remarks


def _in_time(event: float, drift: float, noise: float, unit: str) -> str:
    """For an event five years back, or half its age back if the times cannot be in years."""
    assumed = not unit and event < _OLDEST
    unit = "years" if assumed else unit or "units of time"
    back = _YEARS_BACK if unit == "years" else _rounded(event / 2, 1)
    shifts = drift + noise * np.array([0, -1.96, 1.96])
    error, low, high = map(_rounded, shifted(np.array(event), 0, event + back, shifts)[0] - event)
    typical = f"{abs(error):g} {unit} too {'early' if error < 0 else 'late'}"
    spread = f", and 95% of errors lie between {low:+g} and {high:+g}" * (noise > 0)
    return (
        f"{'If times are in years, an' if assumed else 'An'} event at {_rounded(event, 3):g}, "
        f"asked about {back:g} {unit} later, is typically remembered "
        f"{typical if error else 'at its true date'}{spread}."
    )


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")

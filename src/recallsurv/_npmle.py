"""Nonparametric maximum likelihood."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import count_workers, one_of, whole_number
from ._columns import Floats
from ._design import Design
from ._errors import ConvergenceWarning, DataError, IdentifiabilityWarning, plural, warn
from ._fit import check_data
from ._intervals import Intervals
from ._npmle_fit import NonparametricFit
from ._recall import PiecewiseRecall, warn_of_misspelling
from ._survey import Survey
from ._table import TableSpec

_MAX_ITER = 2000


def fit_npmle(
    data: Survey | Intervals,
    recall: PiecewiseRecall | None = None,
    *,
    support: str = "full",
    tol: float = 1e-8,
    max_iter: int = _MAX_ITER,
    workers: int | None = None,
) -> NonparametricFit:
    """The distribution of the event's time, with no assumption about its shape.

    For a `Survey` this is the recall NPMLE, which estimates piecewise-constant recall along with
    the distribution. For `Intervals` it is Turnbull's estimator.

    Parameters
    ----------
    recall : the pieces, and any probabilities to hold fixed. By default there are up to four
        pieces, with knots from the data.
    support : "full", or "exact" for the approximate MLE (AMLE), whose mass lies on exact times.
        A row whose window holds none of them keeps its cells of the full support.
    tol : the fit has converged once no change of mass, nor of the recall table, can raise the
        log-likelihood by more than `tol` times the number of people.
    max_iter : the most steps to take.
    workers : threads; by default one a core. The result does not depend on it.
    """
    check_data(data, recall)
    if recall is not None and not isinstance(recall, PiecewiseRecall):
        raise TypeError(
            f"fit_npmle needs a PiecewiseRecall; {type(recall).__name__} is for fit_parametric"
        )
    if not 0 < tol < 1:
        raise ValueError(f"tol must lie strictly between 0 and 1, not {tol!r}")
    exact_only = one_of("support", support, ("full", "exact")) == "exact"
    options = (float(tol), whole_number("max_iter", max_iter, 0), exact_only)
    weights = data._weights()
    spec = None
    if isinstance(data, Survey):
        warn_of_misspelling(recall, data._labels)
        spec = TableSpec.resolve(recall or PiecewiseRecall(), data, weights)
    found = _core.fit_npmle(
        data._rows(spec.labels if spec else ()),
        weights,
        spec.kernel() if spec else _core.RecallTable(),
        _core.NpmleOptions(*options),
        count_workers(workers),
    )
    if found["impossible_rows"]:
        raise DataError(
            "the fixed recall probabilities give this answer no chance",
            "recall",
            sorted(found["impossible_rows"]),
        )

    notes = []
    for message in (_one_cell(data, found), spec.unreached(found["table"]) if spec else None):
        if message:
            notes.append(message)
            warn(message, IdentifiabilityWarning)
    if not found["converged"]:
        notes.append(
            f"The fit stopped after {plural(found['iterations'], 'step')} with a gap of "
            f"{max(found['gap'], found['table_gap']):.3g}, above tol x people = "
            f"{tol * found['total']:.3g}. Raise max_iter or tol."
        )
        warn(notes[-1], ConvergenceWarning)
    if found["weight_off_exact"]:
        notes.append(
            f"Mass lies on exact times, but for {plural(round(found['weight_off_exact']), 'row')} "
            "whose window holds none; their cells of the full support were added."
        )
    return NonparametricFit._make(
        np.maximum(found["lower"], data._origin),
        found["upper"],
        found["mass"],
        loglik=found["loglik"],
        gap=found["gap"],
        recall_gap=found["table_gap"],
        converged=found["converged"],
        n_iter=found["iterations"],
        recall=spec.fitted(found["table"]) if spec else None,
        support=support,
        notes=tuple(notes),
        data=data,
        _support_size=found["support_size"],
        _spec=spec,
        _options=options,
    )


def _one_cell(data: Survey | Intervals, found: dict[str, Any]) -> str | None:
    """Why a support of one cell says nothing about the distribution, if that is so."""
    if found["support_size"] > 1:
        return None
    lower, upper = found["lower"][0], found["upper"][0]
    if lower == -np.inf and upper == np.inf:
        return "Every window is open at both ends, so the data say nothing."
    if upper == np.inf:
        return f"Nobody has had the event, so all that is known is that it comes after {lower:g}."
    if lower == -np.inf:
        return f"Everybody has had the event and nobody dates it: it came by {upper:g}."
    if _all_open(data._lower, data._upper, data._weights()):
        return (
            f"The status data separate perfectly: nobody up to {lower:g} has had the event and "
            f"everybody from {upper:g} has, so the spread of the distribution is unknown."
        )
    return None


def _all_open(lower: Floats, upper: Floats, weights: Floats | None) -> bool:
    closed = np.isfinite(lower) & np.isfinite(upper)
    return not (closed.any() if weights is None else weights[closed].any())


def turnbull(
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    counts: ArrayLike | None = None,
    design: Design | None = None,
    support: str = "full",
    tol: float = 1e-8,
    max_iter: int = _MAX_ITER,
    workers: int | None = None,
) -> NonparametricFit:
    """Turnbull's estimator for windows `(lower, upper]`: `fit_npmle(Intervals(lower, upper))`."""
    data = Intervals(lower, upper, counts=counts, design=design)
    return fit_npmle(data, support=support, tol=tol, max_iter=max_iter, workers=workers)

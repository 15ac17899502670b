"""Nonparametric maximum likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._base.arguments import count_workers, one_of, whole_number
from ..._base.columns import Floats
from ..._data.design import Design
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.recall import PiecewiseRecall, warn_of_misspelling
from ..._models.table import TableSpec
from ..._results.fit import check_data
from .fit import NonparametricFit
from .solve import solve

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
    recall : the pieces, and any probabilities to hold fixed. By default the knots come from
        the data: up to four pieces, and more from about 3,000 dated answers on. Where the answers
        come in whole units, such as completed years, a knot counts as the next whole unit.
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
    spec, workers = None, count_workers(workers)
    if isinstance(data, Survey):
        warn_of_misspelling(recall, data._labels)
        spec = TableSpec.resolve(recall or PiecewiseRecall(), data, data._weights(), workers)
    return NonparametricFit._make(**solve(data, spec, options, workers))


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


class Cells(NamedTuple):
    """Disjoint windows `(lower, upper]` in order; equal ends are a point."""

    lower: Floats
    upper: Floats


def innermost_intervals(
    data: Survey | Intervals, recall: PiecewiseRecall | None = None, *, workers: int | None = None
) -> Cells:
    """The cells on which `fit_npmle(data, recall)` may put mass (Turnbull's intervals)."""
    check_data(data, recall)
    if recall is not None and not isinstance(recall, PiecewiseRecall):
        raise TypeError("only a PiecewiseRecall cuts windows into pieces")
    weights, labels, table = data._weights(), (), _core.RecallTable()
    if isinstance(data, Survey):
        spec = TableSpec.resolve(recall or PiecewiseRecall(), data, weights)
        labels, table = spec.labels, spec.kernel()  # type: ignore[assignment]
    lower, upper = _core.innermost_cells(
        data._kernel_rows(labels), weights, table, count_workers(workers)
    )
    return Cells(np.maximum(lower, data._origin), upper)

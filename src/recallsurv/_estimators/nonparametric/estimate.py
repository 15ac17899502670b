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
    """Estimate the distribution of the age at the event, with no assumption about its shape.

    This is the nonparametric maximum likelihood estimate (NPMLE): the step curve under which the
    answers are most likely. For a `Survey` it estimates how memory fades along with the curve. For
    `Intervals` it is Turnbull's estimator, and for right-censored times that is the Kaplan-Meier
    estimate.

    Parameters
    ----------
    data : Survey or Intervals
        The answers, which may have counts, a design and truncation.
    recall : PiecewiseRecall, optional
        For a `Survey`, the pieces of elapsed time, and any probabilities to hold fixed. By default
        the knots come from the data: up to four pieces, and more from about 3,000 dated answers on.
        Where the answers come in whole units, such as completed years, a knot counts as the next
        whole unit.
    support : {"full", "exact"}, default "full"
        Where the curve may step. "exact" gives the approximate estimate (AMLE), which steps at
        exact times. A row whose window holds none of them keeps its cells of the full support.
    tol : float, default 1e-8
        The fit has converged once no change of the curve, nor of the recall table, can raise the
        log-likelihood by more than `tol` times the number of people.
    max_iter : int, default 2000
        The most steps to take.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Returns
    -------
    NonparametricFit
        The curve, and the fitted recall table.

    Examples
    --------
    >>> import recallsurv as rs
    >>> survey = rs.datasets.example()  # simulated, with a true median of 11.57
    >>> fit = rs.fit_npmle(survey, rs.PiecewiseRecall([0, 3, 6, 9]))
    >>> print(round(fit.median(), 1))
    11.6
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
    """Turnbull's estimator for interval-censored times: `fit_npmle(Intervals(lower, upper))`.

    Parameters
    ----------
    lower, upper : array_like
        The event came after `lower`, and no later than `upper`. Equal ends are an exact time, and
        NaN or an infinity is an open end.
    counts : array_like, optional
        How many people each row stands for; by default one.
    design : Design, optional
        The sampling weights, strata and clusters, if it is not a simple random sample.
    support : {"full", "exact"}, default "full"
        Where the curve may step, as in `fit_npmle`.
    tol : float, default 1e-8
        The tolerance, as in `fit_npmle`.
    max_iter : int, default 2000
        The most steps to take.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Returns
    -------
    NonparametricFit
        The step curve under which the windows are most likely.

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.turnbull([0, 2, 2, 5], [3, 4, 6, None])  # made up
    >>> fit.cdf([3, 6]).round(2)
    array([0.67, 1.  ])
    """
    data = Intervals(lower, upper, counts=counts, design=design)
    return fit_npmle(data, support=support, tol=tol, max_iter=max_iter, workers=workers)


class Cells(NamedTuple):
    """The stretches of time in which a step curve may rise, in order. It is a named tuple.

    Attributes
    ----------
    lower, upper : ndarray
        Each cell runs from just after `lower` to `upper`. Equal ends are a point.

    Examples
    --------
    >>> import recallsurv as rs
    >>> lower, upper = rs.innermost_intervals(rs.Intervals([0, 2], [3, 4]))
    >>> lower, upper
    (array([2.]), array([3.]))
    """

    lower: Floats
    upper: Floats


def innermost_intervals(
    data: Survey | Intervals, recall: PiecewiseRecall | None = None, *, workers: int | None = None
) -> Cells:
    """The cells in which `fit_npmle(data, recall)` may rise, also called Turnbull's intervals.

    Parameters
    ----------
    data : Survey or Intervals
        The answers.
    recall : PiecewiseRecall, optional
        For a `Survey`, the pieces of elapsed time, as in `fit_npmle`.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Returns
    -------
    Cells
        Their `lower` and `upper` ends.

    Examples
    --------
    >>> import recallsurv as rs
    >>> rs.innermost_intervals(rs.Intervals([0, 2, 5], [3, 4, 6]))
    Cells(lower=array([2., 5.]), upper=array([3., 6.]))
    """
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

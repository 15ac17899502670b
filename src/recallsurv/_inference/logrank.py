"""Log-rank and Wilcoxon tests for windows and for recalled events."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import count_workers, one_of
from .._base.errors import ConvergenceWarning, IdentifiabilityWarning, fits_quiet, warned
from .._data.grouping import number_groups
from .._data.intervals import Intervals
from .._data.survey import Survey
from .._estimators.semiparametric.model import Bound, has_upper_limits, table_for, table_of_row
from .._estimators.semiparametric.scores import TooFewClusters, noting_few, score_test
from .._models.recall import PiecewiseRecall
from .._results.hypotheses import TestResult

_FEW_PEOPLE = 300  # docs/validation/coverage.md has the sizes
_SCORES = {"logrank": ("Log-rank test", "hazards"), "wilcoxon": ("Wilcoxon test", "odds")}


def logrank_test(
    data: Survey | Intervals,
    by: str | ArrayLike,
    recall: PiecewiseRecall | None = None,
    *,
    scores: str = "logrank",
    workers: int | None = None,
) -> TestResult:
    """Test that the age at the event has the same distribution in every group.

    This is the score test of `fit_semiparametric` (Finkelstein 1986, Biometrics), so the groups may
    have been seen at different ages. In a `Survey` each group has its own recall table.

    Parameters
    ----------
    data : Survey or Intervals
        The answers, which may have counts, a design and delayed entry.
    by : str or array_like
        A covariate's name, or each row's group.
    recall : PiecewiseRecall, optional
        For a `Survey`, the pieces of elapsed time, as in `fit_npmle`.
    scores : {"logrank", "wilcoxon"}, default "logrank"
        "logrank" is best against proportional hazards. "wilcoxon" is best against proportional
        odds, and gives more weight to early differences.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Returns
    -------
    TestResult
        A small `pvalue` says that the groups differ.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> rs.logrank_test(data, "urban").pvalue < 0.001
    True
    """
    name, model = _SCORES[one_of("scores", scores, _SCORES)]
    spec = table_for(data, recall, "logrank_test")
    places, groups = number_groups(data, by, "by")
    others = range(len(groups) - 1)
    columns = [(places == k + 1).astype(np.float64) for k in others]
    tables = None if spec is None else table_of_row(places)
    bound = Bound.of(data, model, list(map(str, groups[1:])), list(columns), spec, tables)
    found = bound.fit(count_workers(workers), held=others, profile="coefficients")
    test = score_test(name, data, found, others)
    if not found["converged"]:
        message = "The fit of all groups together did not converge, so there is no test."
        return replace(test, notes=(warned(message, "not_converged", ConvergenceWarning),))
    if np.isnan(test.statistic):
        message = (
            "The data hold too little to compare these groups, as when nobody has had the event "
            "or the groups were seen at ages that do not overlap. There is no test."
        )
        return replace(test, notes=(warned(message, "no_test", IdentifiabilityWarning),))
    told_apart = "of 100, the test at the 5% level told equal groups apart about 8% of the time"
    return noting_few(test, data._people, _FEW_PEOPLE, told_apart)


def logrank_if_any(
    data: Survey | Intervals,
    by: str | ArrayLike,
    recall: PiecewiseRecall | None,
    workers: int | None,
) -> TestResult | None:
    """For a comparison that stands without it: None where the test is refused."""
    if has_upper_limits(data):
        return None
    try:
        with fits_quiet():
            return logrank_test(data, by, recall, workers=workers)
    except TooFewClusters:
        return None

"""Log-rank and Wilcoxon tests for windows and for recalled events."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.arguments import count_workers, one_of
from .._base.columns import Floats
from .._base.errors import ConvergenceWarning, IdentifiabilityWarning, Note, fits_quiet, warned
from .._data.grouping import number_groups
from .._data.intervals import Intervals
from .._data.survey import Survey
from .._estimators.semiparametric.model import Bound, has_upper_limits, table_for, table_of_row
from .._estimators.semiparametric.row_scores import row_scores
from .._estimators.semiparametric.scores import TooFewClusters, score_test
from .._models.predictors import Columns
from .._models.recall import PiecewiseRecall
from .._models.table import TableSpec
from .._results.hypotheses import TestResult, chi_square_test

# The score test's chi-square is too large by a multiple of the sum of 1 / (people in a group).
_SMALL_GROUPS = 0.02
_MANY_GROUPS = 25  # beyond which the profile likelihood's cost, quadratic in the groups, tells
_PRIOR_PEOPLE = 3  # of average information, added to each group's
_PEOPLE_FOR_A_TABLE = 100
_MOST_ENTRIES = 1024  # of the recall tables together; a Newton step is cubic in this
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

    That test rejects too often in small groups. With more than 25 groups, or groups smaller than
    about two of 100 or ten of 500, the same scores get a variance like that of a permutation test,
    and groups of under 100 people share a recall table. A design always gives its own variance.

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
    people = np.bincount(places + 1, data.counts, len(groups) + 1)[1:].astype(np.float64)
    many = data.design is None and len(groups) > _MANY_GROUPS
    small = many or (data.design is None and (1 / people).sum() > _SMALL_GROUPS)
    tables, notes = _tables(spec, people, small)
    others = range(0 if many else len(groups) - 1)
    columns: Columns = [(places == k + 1).astype(np.float64) for k in others]
    names, of_row = [str(groups[k + 1]) for k in others], table_of_row(places)
    bound = Bound.of(data, model, names, columns, spec, None if spec is None else tables[of_row])
    found = bound.fit(count_workers(workers), held=others, profile=None if many else "coefficients")
    test = None if many else score_test(name, data, found, others)
    if test is None or (small and not np.isnan(test.statistic)):
        test = chi_square_test(name, _pooled_statistic(bound, found, of_row), len(groups) - 1)
    if not found["converged"]:
        message = "The fit of all groups together did not converge, so there is no test."
        return replace(test, notes=(warned(message, "not_converged", ConvergenceWarning),))
    if np.isnan(test.statistic):
        message = (
            "The data hold too little to compare these groups, as when nobody has had the event "
            "or the groups were seen at ages that do not overlap. There is no test."
        )
        return replace(test, notes=(warned(message, "no_test", IdentifiabilityWarning),))
    return replace(test, notes=(*test.notes, *notes))


def _tables(
    spec: TableSpec | None, people: Floats, small: bool
) -> tuple[NDArray[np.uint32], tuple[Note, ...]]:
    """The recall table of each group. Those that cannot have their own share one."""
    own = people >= (_PEOPLE_FOR_A_TABLE if small or len(people) > _MANY_GROUPS else 0)
    most = len(people) if spec is None else max(_MOST_ENTRIES // max(spec.fixed.size, 1), 2)
    notes = []
    if own.sum() > most and spec is not None and len(spec.labels) > 1:
        own &= people > np.sort(people)[-most]
        message = (
            f"The groups are too many for a recall table each, so {(~own).sum()} of them share "
            "one. If they differ in how well they recall, test data.as_status() instead."
        )
        notes.append(Note(message, "shared_recall"))
    numbers = np.unique(np.where(own, np.arange(len(people)), -1), return_inverse=True)[1]
    return numbers.astype(np.uint32), tuple(notes)


def _pooled_statistic(bound: Bound, found: dict[str, Any], group: NDArray[np.uint32]) -> float:
    """The groups' total scores against a variance that does not move with them.

    A group whose events come early by chance also has less observed information, which is what
    inflates the score test. The scores have mean 0 in every group, so their regression is taken
    out of the information. The sum of squared scores is then shared out in proportion to what is
    left. If all rows have the same, that is the permutation variance (Peto and Peto 1972, JRSS A).
    """
    (scores, information), counts = row_scores(bound, found), bound.data.counts
    squares, people = counts @ scores**2, np.bincount(group, counts)
    total = people.sum()
    if not found["converged"] or not squares > 1e-7 + 1e-11 * total:
        return np.nan
    information -= scores * (counts @ (scores * information)) / squares
    by_group = np.maximum(np.bincount(group, counts * information), 0)
    relative = by_group * total / by_group.sum() if by_group.any() else people
    shares = people * (relative + _PRIOR_PEOPLE) / (people + _PRIOR_PEOPLE) / (total - 1)
    return float((np.bincount(group, counts * scores) ** 2 / shares).sum() / squares)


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

"""Nonparametric fits by group, and their resamples."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Seed, draw_seed
from .._base.progress import Progress
from .._data.grouping import number_groups
from .._data.intervals import Intervals
from .._data.survey import Survey
from .._estimators.nonparametric.estimate import fit_npmle
from .._models.recall import PiecewiseRecall
from .._models.table import default_knots, default_pieces
from .._results.fit import QUARTILES, check_data
from .bootstrap import Job, kept_probs, listed_times
from .group_comparison import GroupComparison
from .group_difference import GroupDifference
from .logrank import logrank_if_any

__all__ = ["GroupComparison", "GroupDifference", "compare_groups"]  # as released pickles name them

_MANY_GROUPS = 10
_DEFAULT_TIMES = np.linspace(0.01, 0.99, 99)  # as quantiles of all groups together


def compare_groups(
    data: Survey | Intervals,
    by: str | ArrayLike,
    recall: PiecewiseRecall | None = None,
    *,
    n_resamples: int = 1000,
    times: ArrayLike | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> GroupComparison:
    """Compare the curves of several groups, with no assumption about their shapes.

    Each group gets the nonparametric maximum likelihood estimate (NPMLE) of `fit_npmle`, and a
    bootstrap gives intervals for the differences. Every resample is drawn once from the whole
    sample, under its design if it has one, so that groups which share clusters vary together.
    More than ten groups without a design are each resampled on their own.

    Parameters
    ----------
    data : Survey or Intervals
        The answers.
    by : str or array_like
        A covariate's name, or each row's group. A file's value labels name the groups.
    recall : PiecewiseRecall, optional
        For a `Survey`, the pieces of elapsed time. The groups share the knots, but each has its own
        recall probabilities.
    n_resamples : int, default 1000
        How many resamples to draw.
    times : array_like, optional
        The ages at which to compare the curves; by default, up to 99 across all groups.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. The same seed gives the same result.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.
    executor : concurrent.futures.Executor or Dask client, optional
        Other processes, or a cluster, on which to run the resamples.
    progress : bool or callable, optional
        How to show progress, as in `bootstrap`.

    Returns
    -------
    GroupComparison
        Each group's fit, the differences, and a log-rank test.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> groups = rs.compare_groups(data, "urban", n_resamples=200, rng=1)
    >>> low, high = groups.difference(1, 0).median_ci(interpolate=True)
    >>> print(f"{low:.1f} to {high:.1f}")
    -0.6 to -0.2
    """
    check_data(data, recall)
    places, groups = number_groups(data, by, "by")
    members = {group: places == k for k, group in enumerate(groups)}
    if isinstance(data, Survey) and (recall is None or getattr(recall, "knots", 0) is None):
        # Each group estimates its own table, so the smallest says how many pieces there can be.
        weights = data._weights()
        each = 1.0 if weights is None else weights
        pieces = min(default_pieces(data, each * rows.astype(float)) for rows in members.values())
        knots = default_knots(data, weights, pieces)
        recall = PiecewiseRecall(knots, monotone=recall is not None and recall.monotone)
    fits = {g: fit_npmle(data.subset(rows), recall, workers=workers) for g, rows in members.items()}
    if times is None:
        spanned = np.concatenate([fit.quantile(_DEFAULT_TIMES) for fit in fits.values()])
        spanned = spanned[np.isfinite(spanned)]
        times = (
            np.unique(np.quantile(spanned, _DEFAULT_TIMES, method="lower")) if len(spanned) else []
        )
    grid, shown, seed = listed_times(times), np.array(QUARTILES), draw_seed(rng)
    probs = kept_probs(shown)
    if data.design is None and len(groups) > _MANY_GROUPS:
        # The groups are independent, and a draw of the whole sample for each would be quadratic.
        seeds = np.random.SeedSequence(seed).generate_state(len(groups), np.uint64).tolist()
        jobs = [Job(fit, grid, probs, own) for fit, own in zip(fits.values(), seeds, strict=True)]
    else:
        jobs = [Job(fits[g]._replace(data=data), grid, probs, seed, members[g]) for g in groups]
    bootstraps = {
        group: job.result(n_resamples, shown, None, workers, executor, progress)
        for group, job in zip(groups, jobs, strict=True)
    }
    table = data._rows.covariates
    words = table._labels.get(by, {}) if table and isinstance(by, str) else {}
    logrank = logrank_if_any(data, by, recall, workers)
    return GroupComparison._make(
        groups=groups,
        times=grid,
        logrank=logrank,
        _fits=fits,
        _bootstraps=bootstraps,
        _labels={group: words[group] for group in groups if group in words},
    )

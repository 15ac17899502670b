"""The bootstrap of any fit."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Seed, as_probabilities, count_workers, draw_seed, whole_number
from .._base.columns import Bools, Floats, as_floats, as_times
from .._base.errors import ConvergenceWarning, Note, refuse, warned
from .._base.executors import run_batches
from .._base.progress import Progress, reporting
from .._data.design_variance import degrees_of_freedom
from .._data.resampling import describe_resampling, make_resampler
from .._data.status import current_status
from .._results.bootstrap import BootstrapResult
from .._results.fit import QUARTILES, Fit, check_fit
from .._results.refits import Resampling
from .._results.replicates import Batch, Spread
from .._results.statistic import Statistic

_PERCENTILES = np.arange(1, 100) / 100
_MAX_RESAMPLES = 10**9


def bootstrap(
    fit: Fit,
    n_resamples: int = 1000,
    *,
    times: ArrayLike | None = None,
    probs: ArrayLike = QUARTILES,
    covariates: Any = None,
    after: float | None = None,
    statistic: Callable[[Any], Any] | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> BootstrapResult:
    """Get confidence intervals for any fit, by fitting it again to resamples of its data.

    Rows are drawn with replacement. Under a `Design`, clusters are drawn within strata, by the
    method of Rao and Wu. Ctrl-C stops a long run.

    Parameters
    ----------
    fit : Fit
        The fit, which must still have its data.
    n_resamples : int, default 1000
        How many resamples to draw. A design with replicate weights refits each of those once
        instead.
    times : array_like, optional
        The ages at which to keep each resample's curve; by default, up to 200 across the fit.
    probs : array_like, default (0.25, 0.5, 0.75)
        The quantiles to show in the summary. These and every whole percentile are kept.
    covariates : dict, optional
        In a regression, the one person whose curves to keep; by default someone with the mean of
        each column of the model.
    after : float, optional
        Keep the curves of those who had not had the event by this age. The result's limits take
        `after=` too, and then fit the same resamples again.
    statistic : callable, optional
        A function from a fit to a number, an array or a dict of them, for the result's
        `statistic_ci`. Each resample is then also fitted in full, which is slower. That fit's data
        are the same rows with other counts, or other weights and no strata or clusters, so its own
        errors ignore those. An executor needs the function to pickle.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. It alone fixes the result, to the last bit.
    workers : int, optional
        The number of threads; by default one a core, or one a task on an executor. The result does
        not depend on it.
    executor : concurrent.futures.Executor or Dask client, optional
        Other processes, or a cluster, on which to run the resamples.
    progress : bool or callable, optional
        Whether to show progress, or a function to call with `(done, total)`. By default a long run
        shows it in a terminal or a notebook.

    Returns
    -------
    BootstrapResult
        Intervals for the curve, its quantiles and its parameters.

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.fit_npmle(rs.datasets.example())  # simulated
    >>> low, high = rs.bootstrap(fit, 100, rng=1).quantile_ci(0.5)
    >>> print(f"{low:.1f} to {high:.1f}")
    11.5 to 11.7
    """
    check_fit(fit, "bootstrap")
    if not fit._has_estimate():
        raise ValueError(f"there is no estimate to bootstrap. {' '.join(fit.notes)}")
    shown = as_probabilities("probs", probs).ravel()
    times = fit._default_times(covariates) if times is None else listed_times(times)
    job = Job(fit, times, kept_probs(shown), draw_seed(rng))
    own = None if statistic is None else Statistic.of(fit, statistic)
    result = job.result(n_resamples, shown, covariates, workers, executor, progress, after)
    return result if own is None else own.added_to(result, job.seed, workers, executor, progress)


def listed_times(times: Any) -> Floats:
    column = as_floats("times", np.atleast_1d(times)).copy()
    refuse(np.isnan(column), "times", "missing value")
    return column


def kept_probs(shown: Floats) -> Floats:
    return np.union1d(shown, _PERCENTILES)


@dataclass(frozen=True)
class Job:
    """All that fixes the resamples. It pickles, so that any process can run any range of them."""

    fit: Fit
    times: Floats
    probs: Floats
    seed: int
    domain: Bools | None = None

    def run(
        self,
        refits: Resampling[Fit],
        first: int,
        count: int,
        workers: int,
        report: Callable[[int], object] | None = None,
    ) -> Floats:
        resampler = make_resampler(self.fit._needs_data("bootstrap"), self.seed, self.domain)
        return refits.run(Batch(resampler, first, count, workers, report))

    def result(
        self,
        n_resamples: int,
        shown: Floats,
        covariates: Any,
        workers: int | None,
        executor: Executor | None,
        progress: Progress,
        after: float | None = None,
    ) -> BootstrapResult:
        fit, data = self.fit, self.fit._needs_data("bootstrap")
        total = whole_number("n_resamples", n_resamples, most=_MAX_RESAMPLES)
        scale = None if data.design is None else data.design.replicate_scale
        total = total if scale is None else len(scale)
        row, age = fit._row_or_mean(covariates), _age(after)
        if age > -np.inf and not fit._curve_at(row).sf(np.array(age)) > 0:
            raise ValueError(f"the curve leaves nobody without the event after {age:g}")
        refits = fit._RESAMPLING(fit, row, np.sort(self.times), self.probs, age)
        estimate, rank = refits.replicates(None), np.argsort(np.argsort(self.times))
        with reporting(progress, total, "bootstrap") as report:
            if executor is None:
                values = self.run(refits, 0, total, count_workers(workers), report)
            else:
                # The executor already fills the cores, so a task keeps to one thread by default.
                task = partial(
                    self.run, refits, workers=count_workers(1 if workers is None else workers)
                )
                values = np.concatenate(run_batches(task, total, executor, report))
        failed = np.asarray(np.isnan(values).all(axis=1))
        notes = refits.notes()
        if fit._variables and covariates is None:
            message = (
                "Curves and quantiles are at the mean of each column; covariates= sets others."
            )
            notes.insert(0, Note(message, "at_the_mean"))
        if failed.any():
            message = (
                f"{failed.sum():,} of {total:,} resamples had no estimate or did not converge. "
                "Their rows are NaN and intervals leave them out, so may be too narrow."
            )
            notes.append(warned(message, "failed_resamples", ConvergenceWarning))
        replicates = refits.replicates(values).with_times(rank)
        whole = self.domain is None or data.design is None
        domain = data if whole else data.subset(np.asarray(self.domain))
        people = float(domain._people) if estimate.steps else 0
        if estimate.steps and (estimate.cube_root or current_status(domain) is not None):
            people = people ** (2 / 3) / 2  # only those seen near an age bear on the curve there
        return BootstrapResult._make(
            times=self.times,
            cdf=replicates.cdf,
            n_failed=int(failed.sum()),
            notes=tuple(notes),
            _earliest=max(age, np.nextafter(data._origin, -np.inf)),
            _probs=self.probs,
            _shown=shown,
            _estimate=estimate.with_times(rank),
            _replicates=replicates,
            _spread=Spread(~failed, scale, degrees_of_freedom(domain), people, estimate.cube_root),
            _method=describe_resampling(data) + f", after {age:g}" * (age > -np.inf),
            _again=cache(partial(self.result, n_resamples, shown, covariates, workers, None, None)),
        )


def _age(after: Any) -> float:
    age = as_times(-np.inf if after is None else after)
    if age.ndim or np.isnan(age):
        raise ValueError(f"in a bootstrap, after must be one age, not {after!r}")
    return float(age)

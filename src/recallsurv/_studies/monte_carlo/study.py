"""Monte Carlo comparison of estimators."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from ..._base.arguments import Seed, check_level, count_workers, draw_seed, whole_number
from ..._base.errors import ConvergenceWarning, warn
from ..._base.executors import run_batches
from ..._base.limits import MAX_ROWS
from ..._base.progress import Progress, reporting
from ..._models.misdating import Misdating
from ..._models.recall import RecallModel
from ..._models.selection import selection
from ..._models.simulate import RecallFunction, true_misdating, truncated
from . import pool as _pool
from . import truth as _truth
from .estimators import resolve_estimators
from .result import StudyResult
from .runs import Job, Records
from .targets import KNOWN, resolve_targets

EstimatorSpec = str | Callable[..., Any]

_MAX_RUNS = 10**8
# Below this many rows fitted in a run, Python outweighs the kernels and threads lose to one.
_ROWS_FOR_THREADS = 10_000


def study(
    n: int,
    distribution: Any,
    recall: RecallModel | RecallFunction | None,
    *,
    ages: Any,
    estimators: EstimatorSpec | Sequence[EstimatorSpec] | Mapping[str, EstimatorSpec] | None = None,
    targets: str | Sequence[str] | Mapping[str, float | None] | None = None,
    times: ArrayLike | None = None,
    runs: int = 1000,
    level: float = 0.95,
    n_resamples: int = 0,
    truncate: tuple[float, float] | None = None,
    widths: Mapping[str, float] | None = None,
    entry: Any = None,
    only_occurred: bool | None = None,
    misdating: Misdating | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> StudyResult:
    """Try estimators on many simulated surveys, and measure their bias, spread and coverage.

    Parameters
    ----------
    n : int
        The number of people in a survey.
    distribution : distribution, ParametricFit, callable or list
        The true distribution of the age at the event, as in `simulate`.
    recall : recall model, callable or None
        The true model of memory, as in `simulate`.
    ages : tuple, array_like or distribution
        The ages at interview, as in `simulate`.
    estimators : str, callable, list, or dict that names them, optional
        By default, the four views under the distribution's family, or else under "npmle". An
        estimator is a method and a view, such as "weibull binary". The method is a family, "npmle"
        or "amle". "weibull+never" has a share who never have the event, and "weibull+misdating"
        estimates `Misdating()`. The view is "status", "intervals", "binary" or by default
        "partial". A piecewise or exponential `recall` is
        estimated in that form, on the same knots. "edf" is the empirical distribution of the true
        ages. Your own estimator is a function of the survey. It returns a fit, a dict from target
        to an estimate or to `(estimate, low, high)`, or None for a failure. Its parameters `rng`
        and `workers`, if it has them, are given the run's generator and 1.
    targets : str, list or dict, optional
        What to estimate: "median", "mean", "quantile(0.9)", "cdf(12)", "restricted_mean(15)",
        "never", "drift", "noise", a parameter such as "shape", "exact(5)" (the chance of an exact
        answer after 5 years) or "recall mean". A dict gives true values, for names of your own or
        where they do not follow from the distribution; None works one out. By default they are the
        parameters and the median, unless there are `times`.
    times : array_like, optional
        Adds the cdf at each of these ages as a target.
    runs : int, default 1000
        The number of surveys.
    level : float, default 0.95
        The confidence level of the intervals whose coverage is measured.
    n_resamples : int, default 0
        Resamples for the bootstrap intervals of nonparametric fits, which otherwise have none.
    truncate, widths, entry, only_occurred, misdating : as in `simulate`, optional
        The rest of the simulated design.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. It alone fixes the result, to the last bit.
    workers : int, optional
        By default one a core. They are forked processes on Linux, and threads elsewhere.
    executor : concurrent.futures.Executor or Dask client, optional
        Other processes, or a cluster, on which to make the runs instead.
    progress : bool or callable, optional
        How to show progress, as in `bootstrap`.

    Returns
    -------
    StudyResult
        The performance of each estimator on each target.

    Examples
    --------
    >>> import recallsurv as rs
    >>> from scipy import stats
    >>> truth, forgetting = stats.weibull_min(10, scale=12), rs.ExponentialRecall(mean=5)
    >>> plan = {"ages": (7, 21), "estimators": "weibull", "runs": 10, "rng": 1, "workers": 1}
    >>> result = rs.study(300, truth, forgetting, **plan)
    >>> found = result["weibull", "median"]
    >>> abs(found.bias) < 2 * found.bias_error  # no bias beyond chance
    True
    """
    runs, cores = whole_number("runs", runs, 2, _MAX_RUNS), count_workers(workers)
    source = truncated(distribution, truncate)
    true_recall = getattr(distribution, "recall", None) if recall is None else recall
    misdating = true_misdating(distribution, misdating)
    job = Job(
        whole_number("n", n, most=MAX_ROWS),
        source,
        recall,
        selection(distribution, ages, entry, only_occurred),
        widths,
        resolve_estimators(
            estimators,
            _truth.parameters(source)[0],
            true_recall if isinstance(true_recall, RecallModel) else None,
        ),
        resolve_targets(targets, times, source, true_recall, misdating),
        check_level(level),
        whole_number("n_resamples", n_resamples, 0),
        draw_seed(rng),
        misdating=misdating,
    )
    # A trial here shows a mistake at once, and does the imports that forked workers inherit.
    trial = job(0, 1)
    if not trial.failures:
        _check_offered(job, trial, targets is None)
    with reporting(progress, runs, "study") as report:
        try:
            if executor is None:
                records = _run_here(job, runs, cores, workers is not None, report)
            else:
                _check_pickles(job, executor)
                records = Records.join(run_batches(job, runs, executor, report))
        except BaseException:
            job.abandoned = True
            raise
    result = StudyResult._of(job, records)
    for name, causes in result.failures.items():
        if len(causes) == runs:
            warn(f"{name} failed in every run. In run 0: {causes[0]}", ConvergenceWarning)
    return result


def _run_here(
    job: Job, runs: int, cores: int, asked: bool, report: Callable[[int], object] | None
) -> Records:
    forks = _pool.can_fork()
    if cores == 1 or not (forks or asked or job.n * (1 + job.n_resamples) >= _ROWS_FOR_THREADS):
        return job(0, runs, report)
    with (_pool.forked if forks else _pool.threads)(job, min(cores, runs)) as (pool, task):
        return Records.join(run_batches(task, runs, pool, report))


def _check_offered(job: Job, trial: Records, default_targets: bool) -> None:
    offered = trial.offered[..., 0]
    for target, by in zip(job.targets, offered.T, strict=True):
        if not by.any() and not default_targets:
            of = f" of a {target.family} distribution" if target.family else ""
            raise ValueError(
                f"none of the estimators gives the target {target.name!r}{of}. Fits give {KNOWN}"
            )
    for name, gives in zip(job.estimators, offered, strict=True):
        if not gives.any():
            wanted = ", ".join(target.name for target in job.targets)
            raise ValueError(f"the estimator {name!r} gives none of the targets: {wanted}")


def _check_pickles(job: Job, executor: Executor) -> None:
    processes = sys.modules.get("concurrent.futures.process")
    if processes is None or not isinstance(executor, processes.ProcessPoolExecutor):
        return
    try:
        pickle.dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"a ProcessPoolExecutor must pickle the study, and cannot ({error}). Define each "
            "function at the top level of a module, or leave out executor="
        ) from error

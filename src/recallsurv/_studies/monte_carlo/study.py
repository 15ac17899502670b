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
from ..._models.recall import RecallModel
from ..._models.selection import selection
from ..._models.simulate import RecallFunction, truncated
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
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> StudyResult:
    """The bias, standard deviation, MSE and coverage of estimators on simulated surveys.

    Parameters
    ----------
    n, distribution, recall, ages, truncate, widths, entry, only_occurred : as in `simulate`.
    estimators : a list, or a dict that names them. Each is one of
        - a method and a view, such as "weibull binary". The method is a family, "npmle" or "amle";
          the view is "status", "intervals", "binary" or by default "partial". A piecewise or
          exponential `recall` is estimated in that form, on the same knots. "weibull+never"
          has a share who never have the event;
        - "edf", the empirical distribution of the true ages;
        - a function of the survey that returns a fit, a dict of target -> estimate or
          (estimate, low, high), or None for a failure. Its parameters `rng` and `workers`, if it
          has them, are given the run's generator and 1.
        By default, the four views under the distribution's family, or else under "npmle".
    targets : "median", "mean", "quantile(0.9)", "cdf(12)", a parameter such as "shape", "exact(5)"
        (the chance of an exact answer after 5 years) or "recall mean". A dict gives true values,
        for names of your own or where they do not follow from the distribution; None works one
        out. By default the parameters and the median, unless there are `times`.
    times : adds the cdf at each as a target.
    runs : the number of surveys.
    level : of the intervals whose coverage is measured.
    n_resamples : for bootstrap intervals on nonparametric fits, which otherwise have none.
    rng : a seed or a NumPy generator. It alone fixes the result, to the last bit.
    workers : by default one a core. They are forked processes on Linux and threads elsewhere.
    executor : a `concurrent.futures.Executor` or a Dask client, to make the runs there instead.
    progress : as in `bootstrap`.
    """
    runs, cores = whole_number("runs", runs, 2, _MAX_RUNS), count_workers(workers)
    source = truncated(distribution, truncate)
    true_recall = getattr(distribution, "recall", None) if recall is None else recall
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
        resolve_targets(targets, times, source, true_recall),
        check_level(level),
        whole_number("n_resamples", n_resamples, 0),
        draw_seed(rng),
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

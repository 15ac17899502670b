"""The performance of estimators over the runs of a study, with Monte Carlo errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.columns import Floats
from ..._base.errors import plural
from ..._base.extras import require
from ..._base.frozen import Frozen
from ..._base.report import Summarized, Summary, Table, number, summarize
from .plot import plot_study
from .runs import Job, Records
from .targets import Target

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Performance:
    """How one estimator did on one target, over the runs of a `study` that gave an estimate.

    Attributes
    ----------
    truth : float
        The target's true value.
    bias, sd, mse : float
        The estimates' mean error, standard deviation and mean squared error.
    coverage, width : float
        The share of intervals that held the truth, and their mean width. Both are NaN for an
        estimator without intervals.
    bias_error, sd_error, mse_error, coverage_error : float
        The Monte Carlo standard error of each figure.
    n_failed : int
        The runs without a finite estimate.

    Examples
    --------
    >>> import recallsurv as rs
    >>> from scipy import stats
    >>> truth, forgetting = stats.weibull_min(10, scale=12), rs.ExponentialRecall(mean=5)
    >>> plan = {"ages": (7, 21), "estimators": "weibull", "runs": 10, "rng": 1, "workers": 1}
    >>> found = rs.study(300, truth, forgetting, **plan)["weibull", "median"]
    >>> print(f"{found.truth:.2f} {found.sd:.2f}")
    11.57 0.09
    """

    truth: float
    bias: float
    bias_error: float
    sd: float
    sd_error: float
    mse: float
    mse_error: float
    coverage: float
    coverage_error: float
    width: float
    n_failed: int


def _average(values: Floats) -> tuple[float, float]:
    """The mean and its standard error."""
    if len(values) < 2:
        return (float(values[0]) if len(values) else math.nan), math.nan
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


def measure(values: Floats, truth: float, has_intervals: bool) -> Performance:
    """`values` is runs x (estimate, low, high)."""
    estimate, low, high = values[np.isfinite(values[:, 0])].T
    runs = len(estimate)
    sd = sd_error = coverage = coverage_error = width = math.nan
    with np.errstate(over="ignore", invalid="ignore"):
        if runs > 1:
            # From the fourth moment: estimates from small samples are far from normal.
            variance, error = _average((estimate - estimate.mean()) ** 2 * (runs / (runs - 1)))
            sd = math.sqrt(variance)
            sd_error = error / (2 * sd) if sd else 0.0
        if has_intervals and runs:
            widths = high - low
            width = _average(widths[~np.isnan(widths)])[0]
            if not math.isnan(truth):  # an estimate whose interval is missing does not cover
                coverage = float(((low <= truth) & (truth <= high)).mean())
                coverage_error = math.sqrt(coverage * (1 - coverage) / runs)
        bias, mse = _average(estimate - truth), _average((estimate - truth) ** 2)
    failed = len(values) - runs
    return Performance(truth, *bias, sd, sd_error, *mse, coverage, coverage_error, width, failed)


def _with_error(value: float, error: float) -> str | None:
    """To the second digit of the error."""
    if math.isnan(value):
        return None
    if not (1e-9 < error < 1e9 and math.isfinite(value)):
        return number(value) if math.isnan(error) else f"{number(value)} ({error:.2g})"
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{places}f} ({error:.{places}f})"


class StudyResult(Frozen, Summarized):
    """The result of `study`. `result[estimator, target]` is a `Performance`.

    Attributes
    ----------
    estimators, targets : tuple of str
        Their names.
    n, runs : int
        The people in a survey, and the number of surveys.
    seed : int
        Run `i` was simulated with `rng=numpy.random.default_rng([seed, i])`.
    notes : tuple of str
        What a reader of the figures should know.

    Examples
    --------
    >>> import recallsurv as rs
    >>> from scipy import stats
    >>> truth, forgetting = stats.weibull_min(10, scale=12), rs.ExponentialRecall(mean=5)
    >>> plan = {"ages": (7, 21), "estimators": "weibull", "runs": 10, "rng": 1, "workers": 1}
    >>> rs.study(300, truth, forgetting, **plan).targets
    ('shape', 'scale', 'median')
    """

    estimators: tuple[str, ...]
    targets: tuple[str, ...]
    n: int
    runs: int
    seed: int
    notes: tuple[str, ...]
    _targets: tuple[Target, ...]
    _level: float
    _records: Records

    @classmethod
    def _of(cls, job: Job, records: Records) -> StudyResult:
        result = cls._make(
            estimators=tuple(job.estimators),
            targets=tuple(target.name for target in job.targets),
            n=job.n,
            runs=len(records.values),
            seed=job.seed,
            _targets=job.targets,
            _level=job.level,
            _records=records,
        )
        notes = []
        for name, causes in result.failures.items():
            if causes:
                run, cause = next(iter(causes.items()))
                notes.append(
                    f"{name} failed in {len(causes):,} of {result.runs:,} runs, which its figures "
                    f"leave out. In run {run}: {cause}"
                )
        notes += [
            f"{name} had no estimate in {plural(count, 'bootstrap resample')}, over all runs."
            for name, count in records.failed_resamples.items()
            if count
        ]
        result._set(notes=tuple(notes))
        return result

    @property
    def failures(self) -> dict[str, dict[int, str]]:
        """By estimator, the runs in which it failed, each with the cause."""
        found: dict[str, dict[int, str]] = {name: {} for name in self.estimators}
        for failure in self._records.failures:
            found[self.estimators[failure.estimator]][failure.run] = failure.cause
        return found

    @property
    def n_failed(self) -> dict[str, int]:
        """By estimator, the runs in which it had no estimate or did not converge."""
        return {name: len(causes) for name, causes in self.failures.items()}

    def _pairs(self) -> list[tuple[str, str]]:
        """(estimator, target) by target. An estimator that always failed counts for them all."""
        offered = self._records.offered[..., 0].copy()
        offered[np.array(list(self.n_failed.values())) == self.runs] = True
        return [(self.estimators[e], self.targets[t]) for t, e in np.argwhere(offered.T)]

    def _locate(self, estimator: str, target: str) -> tuple[int, int]:
        for name, known in ((estimator, self.estimators), (target, self.targets)):
            if name not in known:
                raise KeyError(f"{name!r} is not one of {', '.join(map(repr, known))}")
        e, t = self.estimators.index(estimator), self.targets.index(target)
        if not self._records.offered[e, t, 0] and self.n_failed[estimator] < self.runs:
            raise KeyError(f"{estimator!r} does not estimate {target!r}")
        return e, t

    def __getitem__(self, key: tuple[str, str]) -> Performance:
        """Look up one estimator on one target, as `result[estimator, target]`.

        Parameters
        ----------
        key : tuple of str
            One of `estimators`, and one of `targets`.

        Returns
        -------
        Performance
            Its bias, spread and coverage.

        Examples
        --------
        >>> import recallsurv as rs
        >>> from scipy import stats
        >>> truth, forgetting = stats.weibull_min(10, scale=12), rs.ExponentialRecall(mean=5)
        >>> plan = {"ages": (7, 21), "estimators": "weibull", "runs": 10, "rng": 1, "workers": 1}
        >>> print(round(rs.study(300, truth, forgetting, **plan)["weibull", "median"].truth, 2))
        11.57
        """
        if not isinstance(key, tuple) or len(key) != 2:
            raise TypeError(f"index a study by [estimator, target], not [{key!r}]")
        e, t = self._locate(*key)
        values, offered = self._records[:2]
        return measure(values[:, e, t], self._targets[t].truth, bool(offered[e, t, 1]))

    def estimates(self, estimator: str, target: str) -> Floats:
        """The estimate of every run.

        Parameters
        ----------
        estimator, target : str
            One of `estimators`, and one of `targets`.

        Returns
        -------
        ndarray
            An entry for each run; NaN where the estimator failed.

        Examples
        --------
        >>> import recallsurv as rs
        >>> from scipy import stats
        >>> truth, forgetting = stats.weibull_min(10, scale=12), rs.ExponentialRecall(mean=5)
        >>> plan = {"ages": (7, 21), "estimators": "weibull", "runs": 10, "rng": 1, "workers": 1}
        >>> rs.study(300, truth, forgetting, **plan).estimates("weibull", "median")[:3].round(1)
        array([11.6, 11.6, 11.6])
        """
        e, t = self._locate(estimator, target)
        return self._records.values[:, e, t, 0].copy()

    def summary(self) -> Summary:
        """Set out a table for each target, with Monte Carlo errors in brackets.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.

        Examples
        --------
        >>> import recallsurv as rs
        >>> from scipy import stats
        >>> truth, forgetting = stats.weibull_min(10, scale=12), rs.ExponentialRecall(mean=5)
        >>> plan = {"ages": (7, 21), "estimators": "weibull", "runs": 10, "rng": 1, "workers": 1}
        >>> print(rs.study(300, truth, forgetting, **plan).summary())
        Monte Carlo study
        ...
        """
        rows: dict[str, list[Sequence[Any]]] = {target: [] for target in self.targets}
        for estimator, target in self._pairs():
            p = self[estimator, target]
            figures = (
                _with_error(getattr(p, name), getattr(p, f"{name}_error"))
                for name in ("bias", "sd", "mse", "coverage")
            )
            rows[target].append((estimator, *figures, p.n_failed))
        header = ["estimator", "bias", "sd", "MSE", f"{100 * self._level:g}% coverage", "failed"]
        tables = [
            Table(f"{target.name}, true value {number(target.truth)}", header, rows[target.name])
            for target in self._targets
            if rows[target.name]
        ]
        facts = [
            ("runs", f"{self.runs:,} simulated surveys of {self.n:,} people"),
            ("in brackets", "the Monte Carlo standard error"),
        ]
        return summarize("Monte Carlo study", facts, tables, self.notes)

    def to_frame(self) -> Any:
        """The figures as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each estimator and target, with the fields of `Performance`. It needs the `io`
            extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> from scipy import stats
        >>> truth, forgetting = stats.weibull_min(10, scale=12), rs.ExponentialRecall(mean=5)
        >>> plan = {"ages": (7, 21), "estimators": "weibull", "runs": 10, "rng": 1, "workers": 1}
        >>> list(rs.study(300, truth, forgetting, **plan).to_frame()["target"])
        ['shape', 'scale', 'median']
        """
        rows = [(*pair, *astuple(self[pair])) for pair in self._pairs()]
        columns = ["estimator", "target", *(field.name for field in fields(Performance))]
        return require("pandas", "io", "to_frame").DataFrame(rows, columns=columns)

    def plot(self, ax: Axes | None = None, *, measure: str = "mse", **style: Any) -> Axes:
        """Draw how well the curve is estimated, by age. The study must have had `times`.

        Each estimator has a line, in a band of two Monte Carlo errors on either side.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        measure : {"bias", "variance", "sd", "mse", "coverage"}, default "mse"
            What to draw.
        **style
            Passed on to Matplotlib, such as `color` or `label`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> from scipy import stats
        >>> truth, forgetting = stats.weibull_min(10, scale=12), rs.ExponentialRecall(mean=5)
        >>> plan = {"ages": (7, 21), "estimators": "weibull", "runs": 10, "rng": 1, "workers": 1}
        >>> result = rs.study(300, truth, forgetting, times=[10, 11, 12, 13], **plan)
        >>> ax = result.plot(measure="bias")
        """
        return plot_study(self, ax, measure, style)

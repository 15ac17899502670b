"""The fits of every view of a survey, side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import Seed, check_level, whole_number
from ..._base.columns import Floats
from ..._base.progress import Progress
from ..._base.report import Summary, Table, number, summarize
from ..._data.intervals import Intervals
from ..._data.labels import EXACT, NONE, NOT_YET
from ..._data.survey import Survey
from ..._estimators.nonparametric.estimate import fit_npmle
from ..._estimators.parametric.estimate import fit_parametric
from ..._models.recall import PiecewiseRecall, RecallModel
from ..._models.table import default_knots
from ..._results.bootstrap import BootstrapResult
from ..._results.estimates import Interval
from ..._results.fit import QUARTILES, Fit
from ..._results.tabulated import Tabulated
from ..bootstrap import bootstrap
from . import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIMES = 101
_TAIL = 0.002


def compare(
    survey: Survey,
    family: str = "weibull",
    recall: RecallModel | None = None,
    *,
    knots: ArrayLike | None = None,
    level: float = 0.95,
    n_resamples: int = 0,
    rng: Seed = None,
    workers: int | None = None,
    progress: Progress = None,
) -> Comparison:
    """Fit a survey by every method, to see how much the method matters.

    The survey is read in four views: "status" (`Survey.as_status`), "intervals"
    (`Survey.as_intervals`), "binary" (`Survey.as_binary`) and "partial" (as it is). Each is fitted
    with a family, and by the nonparametric maximum likelihood estimate (NPMLE). A view that only
    repeats another is left out: the partial view of a survey without partial answers, and the
    binary view of one without exact answers.

    Parameters
    ----------
    survey : Survey
        The answers. Covariates are not used.
    family : str, default "weibull"
        The family of the parametric fits.
    recall : recall model, optional
        For the parametric fit of the survey as it is; by default `LogisticRecall()`.
    knots : array_like, optional
        The pieces of elapsed time of the NPMLEs; by default from the data.
    level : float, default 0.95
        The confidence level.
    n_resamples : int, default 0
        Bootstrap resamples of each NPMLE. Without them an NPMLE has an interval only where that is
        quick.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. The same seed gives the same result.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.
    progress : bool or callable, optional
        How to show progress, as in `bootstrap`.

    Returns
    -------
    Comparison
        The quartiles by each method, and the fits.

    Examples
    --------
    >>> import recallsurv as rs
    >>> methods = rs.compare(rs.datasets.example())  # simulated
    >>> for name in ("weibull status", "weibull intervals", "weibull partial"):
    ...     print(name, round(methods.fits[name].median(), 1))
    weibull status 11.6
    weibull intervals 11.8
    weibull partial 11.6
    """
    if not isinstance(survey, Survey):
        raise TypeError(f"compare needs a Survey, not {type(survey).__name__}")
    level, n_resamples = check_level(level), whole_number("n_resamples", n_resamples, 0)
    pieces = PiecewiseRecall(default_knots(survey, survey._weights()) if knots is None else knots)
    methods = []
    for view, data in _views(survey).items():
        model = recall if data is survey else None
        parametric = fit_parametric(data, family, model, workers=workers)
        npmle = fit_npmle(data, pieces if isinstance(data, Survey) else None, workers=workers)
        methods += [Method(view, parametric), Method(view, npmle)]
    times = _common_times(methods, survey)
    if n_resamples:
        generator = np.random.default_rng(rng)
        options: dict[str, Any] = {"rng": generator, "workers": workers, "progress": progress}
        methods = [
            m._replace(resampled=bootstrap(m.fit, n_resamples, times=times, **options))
            if m.nonparametric and m.identified
            else m
            for m in methods
        ]
    notes = ["Fits of intervals assume that recall does not fade; recall_fading_test checks that."]
    if not n_resamples:
        notes.append("For intervals of the NPMLEs, pass n_resamples=.")
    for m in methods:
        said = m.fit.notes + (m.resampled.notes if m.resampled else ())
        notes += [f"{m.name}: {note}" for note in said if note not in survey._notes]
    return Comparison._make(
        notes=(*notes, *survey._notes),
        _methods=tuple(methods),
        _times=times,
        _level=level,
        _described=repr(survey)[1:-1],
    )


def _views(survey: Survey) -> dict[str, Survey | Intervals]:
    answered = set(survey._totals(survey._weights())) - {NOT_YET}
    if answered <= {NONE}:
        raise ValueError("no answer dates the event, so every view is survey.as_status()")
    views: dict[str, Survey | Intervals]
    views = {"status": survey.as_status(), "intervals": survey.as_intervals()}
    if answered <= {EXACT, NONE}:
        return {**views, "binary": survey}
    if EXACT in answered:
        views["binary"] = survey.as_binary()
    return {**views, "partial": survey}


def _common_times(methods: list[Method], survey: Survey) -> Floats:
    """Across the fullest parametric fit, or else across the dated answers."""
    ends = methods[-2].fit.quantile([_TAIL, 1 - _TAIL])
    if not np.isfinite(ends).all():
        ends = np.nanmin(survey.lower), np.nanmax(survey.upper)
    return np.linspace(ends[0], ends[1], _TIMES)


class Method(NamedTuple):
    """One fit of one view."""

    view: str
    fit: Fit
    resampled: BootstrapResult | None = None

    @property
    def estimator(self) -> str:
        return self.fit._report.method

    @property
    def name(self) -> str:
        """As `study` names it."""
        return f"{self.estimator} {self.view}"

    @property
    def nonparametric(self) -> bool:
        return self.estimator == "npmle"

    @property
    def identified(self) -> bool:
        return self.fit._has_estimate() if self.nonparametric else not np.isnan(self.fit.median())

    def quartiles(self) -> Floats:
        return self.fit.quantile(QUARTILES) if self.identified else np.full(3, np.nan)

    def median_ci(self, level: float) -> Interval:
        if self.resampled is not None:
            return self.resampled.quantile_ci(0.5, level)
        return self.fit._report.quantile_limits(0.5, level) or Interval(np.nan, np.nan)

    def widths(self, times: Floats, level: float) -> Floats | None:
        """Of the pointwise intervals for the cdf."""
        boot = self.resampled
        limits = self.fit._report.cdf_limits(times, level) if boot is None else boot.cdf_ci(level)
        return None if limits is None else limits.high - limits.low


class Comparison(Tabulated):
    """The estimates of each method, from `compare`. It prints as its summary.

    The views are different data, so their log-likelihoods and AICs do not compare, and none is
    shown.

    Attributes
    ----------
    notes : tuple of str
        What a reader of the result should know, the text of any warning included.

    Examples
    --------
    >>> import recallsurv as rs
    >>> methods = rs.compare(rs.datasets.example())  # simulated
    >>> list(methods.fits)[:4]
    ['weibull status', 'npmle status', 'weibull intervals', 'npmle intervals']
    """

    _methods: tuple[Method, ...]
    _times: Floats
    _level: float
    _described: str

    @property
    def fits(self) -> dict[str, Any]:
        """Each fit by its name in the table, such as "weibull partial" or "npmle intervals"."""
        return {method.name: method.fit for method in self._methods}

    def _columns(self) -> dict[str, Any]:
        methods = self._methods
        q25, median, q75 = np.array([m.quartiles() for m in methods]).T
        low, high = np.array([m.median_ci(self._level) for m in methods]).T
        columns = {"view": [m.view for m in methods], "estimator": [m.estimator for m in methods]}
        estimates = {"q25": q25, "median": median, "q75": q75, "low": low, "high": high}
        for name in self._parameters():
            for column, attribute in ((name, "params"), (f"{name}_stderr", "stderr")):
                values = [getattr(m.fit, attribute, {}).get(name, np.nan) for m in methods]
                estimates[column] = np.array(values)
        return {**columns, **estimates}

    def _parameters(self) -> list[str]:
        return list(self._methods[0].fit._report.parameter_rows(self._level))

    def summary(self) -> Summary:
        """Set out each method's quartiles, the median's interval, and the family's parameters.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.

        Examples
        --------
        >>> import recallsurv as rs
        >>> methods = rs.compare(rs.datasets.example())  # simulated
        >>> print(methods.summary())
        Comparison of methods
        ...
        """
        rows = []
        for method in self._methods:
            fit, (low, high) = method.fit, method.median_ci(self._level)
            interval = None if np.isnan(low) else f"{number(low)} to {number(high)}"
            own = fit._report.parameter_rows(self._level).values()
            shown = [f"{number(row.estimate)} ({row.stderr:.3g})" for row in own]
            estimates = shown or [""] * len(self._parameters())
            rows.append((method.name, *method.quartiles(), interval, *estimates))
        header = ["method", "25%", "median", "75%", f"median, {100 * self._level:g}% interval"]
        header += [f"{name} (stderr)" for name in self._parameters()]
        last = self._methods[-1].fit.recall
        assert isinstance(last, PiecewiseRecall) and last.knots is not None
        facts = [("data", self._described), ("knots", ", ".join(map(number, last.knots)))]
        table = Table("Time of the event", header, rows)
        return summarize("Comparison of methods", facts, [table], self.notes)

    def plot(self, ax: Axes | None = None, *, survival: bool = False) -> Axes:
        """Draw every estimate, with a colour for each view and the step curves in thin lines.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        survival : bool, default False
            Draw the share who have not had the event, which falls from 1.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> methods = rs.compare(rs.datasets.example())  # simulated
        >>> ax = methods.plot()
        """
        return figures.plot_methods(self._methods, self._times, ax, survival)

    def plot_widths(self, ax: Axes | None = None) -> Axes:
        """Draw the width of each method's confidence interval for the curve, by age.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> methods = rs.compare(rs.datasets.example())  # simulated
        >>> ax = methods.plot_widths()
        """
        return figures.plot_widths(self._methods, self._times, self._level, ax)

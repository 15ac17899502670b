"""What every kind of fit offers, written once on the curve of each person."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import (
    Seed,
    as_probabilities,
    check_level,
    count_workers,
    draw_seed,
    one_of,
    whole_number,
)
from .._base.atomic import write_atomically
from .._base.columns import Floats, as_times
from .._base.errors import Note
from .._base.extras import require
from .._base.frozen import Frozen
from .._base.report import Summarized, Summary
from .._data.covariates import Covariates
from .._data.intervals import Intervals
from .._data.survey import Survey
from .._models.misdating import Misdating
from .._models.recall import RecallModel
from . import files, findings, imputation, people, residual_plot, residuals
from .conditional import Conditional
from .curves import Curve
from .estimates import Interval, scalar_or_array
from .plots import axes
from .refits import Refitter, Resampling
from .reports import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUARTILES = (0.25, 0.5, 0.75)
NO_ESTIMATE = "no_estimate"  # the code of a note that says why there is none

_F = TypeVar("_F", bound="Fit")
_ONE = np.zeros(())


class Fit(Frozen, Summarized):
    """What every fit offers: an estimated distribution of the age at the event.

    Fits come from `fit_npmle`, `fit_parametric`, `fit_semiparametric` and `fit_competing`, and are
    not built directly. A fit cannot be changed, can be pickled, and prints as its summary. Ctrl-C
    stops any long fit, and running out of memory raises `MemoryError`.

    Attributes
    ----------
    loglik : float
        The log-likelihood, recall factors included. With sampling weights it is the weighted sum,
        the weights scaled to average 1.
    converged : bool
        Whether the search for the best fit met its tolerance.
    n_iter : int
        The steps that it took.
    recall : recall model or None
        The fitted model of memory; None for `Intervals`.
    data : Survey, Intervals or None
        What was fitted; None for a fit read from a file.

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
    >>> print(fit.converged, round(fit.median(), 1))
    True 11.6
    """

    loglik: float
    converged: bool
    n_iter: int
    recall: RecallModel | None
    data: Survey | Intervals | None
    _own_notes: tuple[Note, ...]  # the estimator's
    _described: str | None  # the data in words, once they are gone
    _findings: findings.Findings | None = None  # until `checks` has run

    # A kind of fit supplies these, and `_curve_at`.
    _FORMAT: ClassVar[files.Format]
    _REPORT: ClassVar[type[Report[Any]]]
    _RESAMPLING: ClassVar[type[Resampling[Any]]]
    _REFITTER: ClassVar[type[Refitter[Any]]]
    _CONDITIONAL: ClassVar[type[Conditional[Any]]]

    @classmethod
    def _make(cls: type[_F], **fields: Any) -> _F:
        if fields["data"] is not None:
            fields["_own_notes"] = fields.pop("notes")
        return super()._make(**fields)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """What a reader of the result should know, the text of any warning included. Each is a
        string with a `code`, which programs can rely on."""
        lacking = any(note.code == NO_ESTIMATE for note in self._own_notes)
        return (*self._own_notes, *(() if lacking else self._report.support_notes()))

    def cdf(
        self,
        t: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Any:
        """The share who have had the event by an age: the cumulative distribution function.

        A fit without a family is a step curve. It counts the cells that lie wholly at or below `t`,
        so within a cell it is the least that the share can be.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        covariates : dict or data frame, optional
            In a regression, the person or people to give it for. See `Regression`.
        after : float or array_like, optional
            Give the share among those who had not had the event by this age. It is NaN if the curve
            leaves nobody.
        paired : bool, default False
            Take each row of `covariates` at its own entry of the first argument only.

        Returns
        -------
        float or ndarray
            A share for each entry of `t`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> fit.cdf([10, 12, 14]).round(2)
        array([0.13, 0.63, 0.99])
        >>> print(round(fit.cdf(13, after=12), 2))
        0.73
        """
        times, age = with_after(as_times(t), after)
        return scalar_or_array(self._curve(covariates, times, paired).cdf(times, age))

    def sf(
        self,
        t: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Any:
        """The share who have not had the event by an age: the survival function, `1 - cdf(t)`.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        covariates, after, paired : optional
            As in `cdf`.

        Returns
        -------
        float or ndarray
            A share for each entry of `t`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> print(round(fit.sf(12), 2))
        0.37
        """
        times, age = with_after(as_times(t), after)
        return scalar_or_array(self._curve(covariates, times, paired).sf(times, age))

    def cdf_bounds(
        self,
        t: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Interval:
        """The least and the most that the cdf can be, wherever in its cell each mass lies.

        This is not a confidence interval. The two differ only inside a cell of a step curve.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        covariates, after, paired : optional
            As in `cdf`.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape that `cdf` gives.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> low, high = fit.cdf_bounds(19.5)
        >>> print(f"{low:.2f} to {high:.2f}")
        0.25 to 0.75
        """
        times, age = with_after(as_times(t), after)
        bounds = self._curve(covariates, times, paired).bounds(times, age)
        return Interval(*map(scalar_or_array, bounds))

    def quantile(
        self,
        p: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
        interpolate: bool = False,
    ) -> Any:
        """The age by which a given share have had the event.

        For a step curve it is the first time at which `cdf` reaches `p`, which is the upper end of
        a cell. It is infinite if that cell has no end, or if too many never have the event.

        Parameters
        ----------
        p : float or array_like
            Shares between 0 and 1. The median is 0.5.
        covariates, after, paired : optional
            As in `cdf`.
        interpolate : bool, default False
            Read a step curve within its cells: along a monotone cubic where they are adjacent and
            equal, as whole years are, and otherwise along straight lines. A cell with an open end
            still gives its upper end.

        Returns
        -------
        float or ndarray
            An age for each entry of `p`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> fit.quantile([0.25, 0.5, 0.75]).round(1)
        array([10.7, 11.6, 12.4])
        """
        probs, age = with_after(as_probabilities("p", p), after)
        curve = self._curve(covariates, probs, paired)
        return scalar_or_array(curve.quantile(probs, interpolate, age))

    def median(
        self, *, covariates: Any = None, after: ArrayLike | None = None, interpolate: bool = False
    ) -> Any:
        """The age by which half have had the event: `quantile(0.5)`.

        Parameters
        ----------
        covariates, after, interpolate : optional
            As in `quantile`.

        Returns
        -------
        float or ndarray
            The median; in a regression, one for each row of `covariates`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> print(round(fit.median(), 1))
        11.6
        """
        return self.quantile(0.5, covariates=covariates, after=after, interpolate=interpolate)

    def mean(self, *, covariates: Any = None, after: ArrayLike | None = None) -> Any:
        """The mean age at the event.

        It is infinite if some never have the event; see `restricted_mean` then. A step curve has
        each cell's share at the middle of the cell, and gives NaN with a warning if a cell has an
        open end. Where a survey's answers come in whole units, `fit_npmle` counts the cells within
        one unit as one.

        Parameters
        ----------
        covariates, after : optional
            As in `cdf`.

        Returns
        -------
        float or ndarray
            The mean; in a regression, one for each row of `covariates`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> print(round(fit.mean(), 1))
        11.5
        """
        shaped, age = with_after(_ONE, after)
        return scalar_or_array(self._curve(covariates, shaped).restricted_mean(None, age))

    def restricted_mean(
        self,
        t: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Any:
        """The mean time spent without the event up to an age: the area under `sf` up to `t`.

        It is the mean of the age at the event or `t`, whichever is less, so it exists even if some
        never have the event. A step curve is interpolated within cells, as in `quantile`. A cell
        that is open below starts at 0, and those in a cell that is open above count as reaching
        `t`. A warning says where that matters.

        Parameters
        ----------
        t : float or array_like
            The ages to stop at. For a step curve they must be finite.
        covariates, after, paired : optional
            As in `cdf`.

        Returns
        -------
        float or ndarray
            A mean for each entry of `t`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> print(round(fit.restricted_mean(20), 3))
        19.396
        """
        times, age = with_after(as_times(t), after)
        return scalar_or_array(self._curve(covariates, times, paired).restricted_mean(times, age))

    def summary(self, level: float = 0.95) -> Summary:
        """Set out the data, the quality of the fit, the estimates, and any notes and findings.

        A `ParametricFit` shows every estimate with its interval, and a `SemiparametricFit` its
        ratios. A `NonparametricFit` shows the quartiles, with limits where those are quick: for
        status data, and for a few wide cells. A `CompetingFit` shows the incidence at several ages.
        The first call runs `checks`.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> print(fit.summary())
        Turnbull estimate
          data             Intervals: 3 rows for 400 people; interval-censored 400
        ...
        """
        return self._report.summary(check_level(level))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        covariates: Any = None,
        level: float = 0.95,
        survival: bool = False,
        **style: Any,
    ) -> Axes:
        """Draw the share who have had the event, by age.

        A `ParametricFit` has its confidence limits shaded. A step curve has a box over each cell,
        within which the data leave the curve open, and an arrow where a cell has no end. A
        `NonparametricFit` has limits too wherever its summary does. A `CompetingFit` stacks the
        incidence of its causes. A curve is dashed past the data, and where it rests on few people.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.
        survival : bool, default False
            Draw the share who have not had the event, which falls from 1.
        covariates : dict or data frame, optional
            In a regression, one curve is drawn for each row. By default there is one for each group
            in the data, if they are few.
        **style
            Passed on to Matplotlib, such as `color` or `label`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> ax = fit.plot(survival=True, label="girls")
        """
        table = None if self.data is None else self.data._used_covariates()
        if covariates is not None:
            self._rows(covariates)
        drawn = people.to_draw(covariates, self._variables, table)
        if any(lacking := [np.isnan(self.median(covariates=person)) for person in drawn]):
            some = "pass covariates= for the groups with an estimate"
            reason = "there is no estimate to draw" if all(lacking) else some
            raise ValueError(f"{reason}. {' '.join(self.notes)}")
        return self._report.draw(axes(ax), drawn, level, survival, style)

    def to_frame(self, level: float = 0.95, *, covariates: Any = None) -> Any:
        """The fitted curve as a table.

        Parameters
        ----------
        level : float, default 0.95
            For a `ParametricFit`, the confidence level of `low` and `high`.
        covariates : dict, optional
            In a regression, the one person to give it for.

        Returns
        -------
        pandas.DataFrame
            A step curve has a row for each cell: `lower`, `upper`, `mass`, and `cdf` and `sf` at
            its upper end. A `CompetingFit` adds each cell's `cause` and each cause's incidence. A
            `ParametricFit` has a grid of times: `time`, `cdf`, `sf`, `low` and `high`. It needs the
            `io` extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> fit.to_frame().round(2)
           lower  upper  mass   cdf    sf
        0   18.0   19.0  0.25  0.25  0.75
        1   19.0   20.0  0.50  0.75  0.25
        2   20.0   21.0  0.25  1.00  0.00
        """
        pandas = require("pandas", "io", "to_frame")
        return pandas.DataFrame(self._report.columns(level, covariates))

    def impute(
        self, m: int, *, rng: Seed = None, not_yet: str = "keep", workers: int | None = None
    ) -> Floats:
        """Draw each person's age at the event, given their answer, for multiple imputation.

        A draw weighs the person's own curve by the chance of their kind of answer, so a forgotten
        date is likelier to be long ago. Each imputation has fresh parameters, from the covariance
        of a `ParametricFit` or from a resample for a step curve. The model must hold every
        variable of the later analysis, or their effects are drawn towards 0.

        Parameters
        ----------
        m : int
            The number of imputations.
        rng : int or numpy.random.Generator, optional
            The seed. By default each call differs.
        not_yet : {"keep", "draw"}, default "keep"
            For those who have not had the event, "keep" gives NaN. "draw" extrapolates, and gives
            inf for those who never have it, or have it after a step curve ends.
        workers : int, optional
            The number of threads, by default one a core. The result does not depend on it.

        Returns
        -------
        ndarray
            A row for each imputation, and a column for each row of the data, in their order. An
            exact answer is kept. A row with a count has one draw for all its people, and one with
            no weight has NaN.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> survey = rs.datasets.example()  # simulated
        >>> ages = rs.fit_parametric(survey, "weibull").impute(20, rng=1)
        >>> ages.shape
        (20, 2195)
        >>> print(round(ages[:, survey.recall == "none"].mean()))
        11
        """
        m, draw = whole_number("m", m), one_of("not_yet", not_yet, ("keep", "draw")) == "draw"
        return imputation.impute(self._conditional("impute", workers), m, draw_seed(rng), draw)

    def residuals(self, kind: str = "martingale") -> Floats:
        """How each person's answer departs from the fit, allowing for recall and truncation.

        The first two kinds are means over the ages at which the event may lie, weighed as in
        `impute`. Under competing events they are for an event of any cause.

        Parameters
        ----------
        kind : {"martingale", "rank", "influence"}, default "martingale"
            "martingale" is 1 less the cumulative hazard at the event. Its mean is 0 in a true
            model, and it is positive for an early event. "rank" is the cdf at the event, with the
            mean 0.5. In a `Regression`, "influence" is about how much each coefficient would fall
            without one person of the row.

        Returns
        -------
        ndarray
            An entry for each row of the data, NaN if it has no weight. "influence" has a column for
            each of `coef`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> print(round(fit.residuals("rank").mean(), 2))
        0.5
        """
        kind = one_of("kind", kind, residuals.KINDS)
        return residuals.residuals(self._conditional("residuals"), kind)

    def plot_residuals(
        self, by: Any = None, *, ax: Axes | None = None, level: float = 0.95
    ) -> Axes:
        """Draw how far the events depart from their fitted curves, with a simulated envelope.

        At each share, the line is the share of people whose event came before their own curve
        reached it, less that share. So it is above 0 where events come earlier than fitted. Under
        a true model, all the lines stay wholly inside their envelopes with the chance `level`.

        Parameters
        ----------
        by : str or array_like, optional
            A covariate's name or a column, which need not be in the model, for up to six groups.
            A number with more values is cut into thirds. It must not come from the answer, as the
            kind of answer does. A step curve needs it.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The level of the envelope.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> survey = rs.datasets.example()  # simulated from a Weibull distribution
        >>> ax = rs.fit_parametric(survey, "lognormal").plot_residuals()
        """
        conditional = self._conditional("plot_residuals")
        return residual_plot.plot_residuals(conditional, by, ax, check_level(level))

    def score(self, data: Survey | Intervals) -> float:
        """The log-likelihood of other data under this fit, for comparing models on held-out rows.

        On the fit's own data it is `loglik`. A step curve has mass only in its cells, and at an
        exact time only if the fitted data had that time, so other exact times score -inf.

        Parameters
        ----------
        data : Survey or Intervals
            Of the same kind as was fitted, with the model's covariates. Counts, sampling weights
            and truncation are their own.

        Returns
        -------
        float
            The sum over the rows; higher is better.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> survey = rs.datasets.example()  # simulated from a Weibull distribution
        >>> held = np.arange(len(survey)) % 2 == 0
        >>> fits = [rs.fit_parametric(survey.subset(~held), f) for f in ("weibull", "lognormal")]
        >>> fits[0].score(survey.subset(held)) > fits[1].score(survey.subset(held))
        True
        """
        check_data(data, None)
        return residuals.score(self._conditional("score", data=data))

    def checks(self) -> findings.Findings:
        """Look for reasons not to trust this fit.

        The checks run on first use, and `summary` shows what they find. A finding is both beyond
        chance and large enough to matter. Having none is no proof that the model is right. A fit
        with `Misdating` is not checked for "shape" or "trend", which take dates as true.

        Returns
        -------
        tuple of Finding
            Empty if there are none. Each has a `message` and a `code`: "shape", "trend", "fading",
            "recall_by_age", "heaping", "dates_against_status", or "not_checked" if a check failed.

        Examples
        --------
        >>> import recallsurv as rs
        >>> survey = rs.datasets.example()  # simulated from a Weibull distribution
        >>> [finding.code for finding in rs.fit_parametric(survey, "lognormal").checks()]
        ['shape']
        """
        if self._findings is None:
            # The checks fit other models to the data, so they are in a higher layer.
            from .._inference.checks.findings import find

            self._needs_data("checks")
            self._set(_findings=find(self))
        return self._findings or ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a JSON file, which `load` reads. The data are not saved.

        Parameters
        ----------
        path : str or path
            The file. One that is there already is replaced.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> fit.save("fit.json")
        """
        write_atomically(path, files.to_bytes(self))

    # People and their curves.

    @property
    def _variables(self) -> tuple[str, ...]:
        """The covariates that the curve depends on."""
        return ()

    def _rows(self, covariates: Any) -> Floats:
        """The model's columns along a last axis, for one person or for several."""
        if covariates is not None:
            raise people.takes_no_covariates()
        return np.ones(1)

    @cached_property
    def _mean_row(self) -> Floats:
        return np.ones(1)

    def _row_or_mean(self, covariates: Any) -> Floats:
        return self._mean_row if covariates is None else people.only_row(self._rows(covariates))

    def _curve_at(self, rows: Floats) -> Curve:
        raise NotImplementedError

    def _curve(self, covariates: Any, values: Floats = _ONE, paired: bool = False) -> Curve:
        """For some people, shaped to broadcast against `values`."""
        return self._curve_at(people.against(self._rows(covariates), values, paired))

    def _default_times(self, covariates: Any) -> Floats:
        return self._curve_at(self._row_or_mean(covariates)).default_times()

    # For the rest of the package.

    @property
    def _report(self) -> Report[Any]:
        return self._REPORT(self)

    @property
    def _refitter(self) -> Refitter[Any]:
        return self._REFITTER(self)

    def _conditional(
        self, purpose: str, workers: int | None = None, data: Survey | Intervals | None = None
    ) -> Conditional[Any]:
        data = self._needs_data(purpose) if data is None else data
        if not self._has_estimate():
            raise ValueError(f"{purpose} needs an estimate. {' '.join(self.notes)}")
        return self._CONDITIONAL(self, data, count_workers(workers))

    @cached_property
    def _supported(self) -> tuple[float, float]:
        return self._report.supported()

    def _needs_data(self, purpose: str) -> Survey | Intervals:
        if self.data is None:
            raise ValueError(
                f"{purpose} needs the data, which a saved fit does not hold; fit again"
            )
        return self.data

    def _has_estimate(self) -> bool:
        return all(note.code != NO_ESTIMATE for note in self.notes)

    # A fit as the distribution and the recall model of `simulate`.

    def _draw_events(self, n: int, rng: np.random.Generator, table: Covariates | None) -> Floats:
        if not self._has_estimate():
            raise ValueError("cannot simulate from a fit that has no estimate")
        return self._curve_at(self._rows(table if self._variables else None)).draw(rng.random(n))

    def _recall_at(
        self, elapsed: Floats, age: Floats, table: Covariates | None
    ) -> dict[str, Floats]:
        if self.recall is None:
            raise ValueError("this fit has no one recall model: pass one")
        return self.recall.probabilities_at(elapsed, age)

    def _misdating(self) -> Misdating | None:
        return None


def check_data(data: Any, recall: Any) -> None:
    if not isinstance(data, Survey | Intervals):
        raise TypeError(f"data must be a Survey or Intervals, not {type(data).__name__}")
    if recall is not None and not isinstance(recall, RecallModel):
        raise TypeError(f"recall must be a recall model such as PiecewiseRecall(), not {recall!r}")
    if recall is not None and isinstance(data, Intervals):
        raise ValueError("Intervals have no kinds of answer, so a recall model needs a Survey")


def check_fit(fit: Any, purpose: str) -> Survey | Intervals:
    """The data behind the argument of a function that takes any fit."""
    if not isinstance(fit, Fit):
        raise TypeError(f"{purpose} needs the result of a fit, not {type(fit).__name__}")
    return fit._needs_data(purpose)


def with_after(values: Floats, after: ArrayLike | None) -> tuple[Floats, Floats | None]:
    """Times or probabilities, and the argument `after=` in the same shape."""
    if after is None:
        return values, None
    age = as_times(after)
    if np.isnan(age).any():
        raise ValueError("after must be an age, not NaN")
    values, age = np.broadcast_arrays(values, age)
    return values, age

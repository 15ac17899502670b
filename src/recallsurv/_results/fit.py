"""What every kind of fit offers.

The members with an underscore are for the rest of the package, which asks a fit for what it needs
and never tests its type. A kind of fit overrides those that it has an answer to.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.atomic import write_atomically
from .._base.columns import Floats, as_times
from .._base.errors import DataError, Note, plural
from .._base.extras import require
from .._base.frozen import Frozen
from .._base.json import Node
from .._base.report import Summarized, Summary
from .._data.covariates import Covariates
from .._data.intervals import Intervals
from .._data.survey import Survey
from .._models.recall import RecallModel
from . import files, findings
from .estimates import Interval, Row
from .hypotheses import TestResult
from .replicates import Batch, Replicates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.families.family import Family
    from .._models.recall_terms import RecallTerms

QUARTILES = (0.25, 0.5, 0.75)
NO_ESTIMATE = "no_estimate"  # the code of a note that says why there is none

Document = dict[str, Any]
_F = TypeVar("_F", bound="Fit")


class Expected(Protocol):
    """What a fit of a survey expects of the people who were interviewed."""

    @property
    def labels(self) -> tuple[str, ...]: ...

    def between(self, rows: NDArray[np.intp], near: float, far: float) -> Floats:
        """Labels x rows: the chance of each answer, about an event `near` to `far` ago."""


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
    notes : tuple of Note
        What a reader of the result should know, the text of any warning included. Each is a string
        with a `code`, which programs can rely on.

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
    notes: tuple[Note, ...]
    _described: str | None  # the data in words, once they are gone
    _findings: findings.Findings | None = None  # until `checks` has run

    _KIND: ClassVar[str]  # in a saved file
    _STEPS: ClassVar[bool] = False  # whether the curve is a step function

    # A fit with `_variables` takes `covariates=` in each of the methods below but `summary`.

    def cdf(self, t: ArrayLike) -> Any:
        """The share who have had the event by an age: the cumulative distribution function.

        A fit without a family is a step curve. It counts the cells that lie wholly at or below `t`,
        so within a cell it is the least that the share can be.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.

        Returns
        -------
        float or ndarray
            A share for each entry of `t`.

        Other Parameters
        ----------------
        after : float or array_like, optional
            Give the share among those who had not had the event by this age. It is NaN if the curve
            leaves nobody.
        covariates, paired : optional
            In a regression, the people to give it for. See `Regression`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> fit.cdf([10, 12, 14]).round(2)
        array([0.13, 0.63, 0.99])
        >>> print(round(fit.cdf(13, after=12), 2))
        0.73
        """
        raise NotImplementedError

    def sf(self, t: ArrayLike) -> Any:
        """The share who have not had the event by an age: the survival function, `1 - cdf(t)`.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.

        Returns
        -------
        float or ndarray
            A share for each entry of `t`.

        Other Parameters
        ----------------
        after, covariates, paired : optional
            As in `cdf`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> print(round(fit.sf(12), 2))
        0.37
        """
        raise NotImplementedError

    def quantile(self, p: ArrayLike) -> Any:
        """The age by which a given share have had the event.

        For a step curve it is the first time at which `cdf` reaches `p`, which is the upper end of
        a cell. It is infinite if that cell has no end, or if too many never have the event.

        Parameters
        ----------
        p : float or array_like
            Shares between 0 and 1. The median is 0.5.

        Returns
        -------
        float or ndarray
            An age for each entry of `p`.

        Other Parameters
        ----------------
        after, covariates, paired : optional
            As in `cdf`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> fit.quantile([0.25, 0.5, 0.75]).round(1)
        array([10.7, 11.6, 12.4])
        """
        raise NotImplementedError

    def median(self) -> Any:
        """The age by which half have had the event: `quantile(0.5)`.

        Returns
        -------
        float or ndarray
            The median; in a regression, one for each row of `covariates`.

        Other Parameters
        ----------------
        after, covariates : optional
            For a `ParametricFit` or a `SemiparametricFit`, as in `cdf`.
        interpolate : bool, default False
            For a `NonparametricFit`, as in `NonparametricFit.quantile`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> print(round(fit.median(), 1))
        11.6
        """
        return self.quantile(0.5)

    def mean(self) -> Any:
        """The mean age at the event.

        It is infinite if some never have the event; see `restricted_mean` then. A step curve has
        each cell's share at the middle of the cell, and gives NaN with a warning if a cell has an
        open end. Where a survey's answers come in whole units, `fit_npmle` counts the cells within
        one unit as one.

        Returns
        -------
        float or ndarray
            The mean; in a regression, one for each row of `covariates`.

        Other Parameters
        ----------------
        covariates : optional
            As in `cdf`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> print(round(fit.mean(), 1))
        11.5
        """
        raise NotImplementedError

    def restricted_mean(self, t: ArrayLike) -> Any:
        """The mean time spent without the event up to an age: the area under `sf` up to `t`.

        It is the mean of the age at the event or `t`, whichever is less, so it exists even if some
        never have the event. A step curve spreads each cell's share evenly over the cell. A cell
        that is open below starts at 0, and those in a cell that is open above count as reaching
        `t`. `fit_npmle` and `fit_semiparametric` warn where that matters.

        Parameters
        ----------
        t : float or array_like
            The ages to stop at. For a step curve they must be finite.

        Returns
        -------
        float or ndarray
            A mean for each entry of `t`.

        Other Parameters
        ----------------
        covariates, paired : optional
            As in `cdf`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
        >>> print(round(fit.restricted_mean(20), 3))
        19.375
        """
        raise NotImplementedError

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
        raise NotImplementedError

    def plot(
        self, ax: Axes | None = None, *, level: float = 0.95, survival: bool = False, **style: Any
    ) -> Axes:
        """Draw the share who have had the event, by age.

        A `ParametricFit` has its confidence limits shaded. A step curve has a box over each cell,
        within which the data leave the curve open, and an arrow where a cell has no end. A
        `NonparametricFit` has limits too wherever its summary does. A `CompetingFit` stacks the
        incidence of its causes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.
        survival : bool, default False
            Draw the share who have not had the event, which falls from 1.
        **style
            Passed on to Matplotlib, such as `color` or `label`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Other Parameters
        ----------------
        covariates : dict or data frame, optional
            In a regression, one curve is drawn for each row. By default there is one for each group
            in the data, if they are few.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> ax = fit.plot(survival=True, label="girls")
        """
        raise NotImplementedError

    def to_frame(self) -> Any:
        """The fitted curve as a table.

        Returns
        -------
        pandas.DataFrame
            A step curve has a row for each cell: `lower`, `upper`, `mass`, and `cdf` and `sf` at
            its upper end. A `CompetingFit` adds each cell's `cause` and each cause's incidence. A
            `ParametricFit` has a grid of times: `time`, `cdf`, `sf`, `low` and `high`. It needs the
            `io` extra.

        Other Parameters
        ----------------
        level : float, default 0.95
            For a `ParametricFit`, the confidence level of `low` and `high`.
        covariates : dict, optional
            In a regression, the one person to give it for.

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
        return require("pandas", "io", "to_frame").DataFrame(self._curve())

    def checks(self) -> findings.Findings:
        """Look for reasons not to trust this fit.

        The checks run on first use, and `summary` shows what they find. A finding is both beyond
        chance and large enough to matter. Having none is no proof that the model is right.

        Returns
        -------
        tuple of Finding
            Empty if there are none. Each has a `message` and a `code`: "shape", "recall_by_age",
            "heaping" or "dates_against_status".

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
        write_atomically(path, self._to_bytes())

    # Names and descriptions.

    @property
    def _method(self) -> str:
        """As `study`, `compare` and the command line name the estimator."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _describe_data(self) -> str:
        return (self._described or "") if self.data is None else repr(self.data)[1:-1]

    def _describe_convergence(self) -> str:
        return f"{'yes' if self.converged else 'NO'}, after {plural(self.n_iter, 'step')}"

    def _needs_data(self, purpose: str) -> Survey | Intervals:
        if self.data is None:
            raise ValueError(
                f"{purpose} needs the data, which a saved fit does not hold; fit again"
            )
        return self.data

    def _checked(self) -> findings.Findings | None:
        """None if the fit was saved without its checks."""
        return self._findings if self.data is None else self.checks()

    def _remarks(self) -> list[str]:
        """What a summary ends with."""
        return [*self.notes, *(self._checked() or ())]

    def _has_estimate(self) -> bool:
        return all(note.code != NO_ESTIMATE for note in self.notes)

    # Tables, for the command line, comparisons and studies.

    @property
    def _variables(self) -> tuple[str, ...]:
        """The covariates that the curve depends on."""
        return ()

    def _curve(self) -> dict[str, Any]:
        """The columns of `to_frame`."""
        raise NotImplementedError

    def _cause_curves(self, times: Floats) -> dict[str, Floats]:
        """A column for the incidence of each cause, if there are causes."""
        return {}

    def _default_times(self, covariates: Any) -> Floats:
        """Times that span the curve."""
        raise NotImplementedError

    def _cdf_bounds(self, t: ArrayLike, **at: Any) -> Interval:
        """What the data leave open about the cdf, sampling error aside."""
        return Interval(self.cdf(t, **at), self.cdf(t, **at))

    def _cdf_limits(self, t: ArrayLike, level: float, **at: Any) -> Interval | None:
        """The fit's own confidence limits; None if they take a bootstrap."""
        return None

    def _quantile_limits(self, p: ArrayLike, level: float, **at: Any) -> Interval | None:
        return None

    def _mean_limits(self, t: float, level: float) -> tuple[float, ...]:
        """For the mean restricted to `t`, which may be inf; empty if the fit has none."""
        return ()

    def _parameter_rows(self, level: float) -> dict[str, Row]:
        """The parameters of the distribution."""
        return {}

    def _recall_rows(self, level: float) -> dict[str, Row]:
        """The parameters of the recall model, if they have errors."""
        return {}

    def _report(self, level: float) -> Document:
        """What the command line's JSON holds of this kind of fit."""
        raise NotImplementedError

    # Saving.

    def _describe(self) -> Document:
        """The fit as plain data, but for what every kind has."""
        raise NotImplementedError

    @classmethod
    def _restore(cls: type[_F], saved: Node, shared: Document) -> _F:
        """The inverse of `_describe`. `shared` has the fields of every kind."""
        raise NotImplementedError

    def _to_bytes(self) -> bytes:
        document = files.document(
            kind=self._KIND,
            data=self._describe_data(),
            loglik=self.loglik,
            converged=bool(self.converged),
            steps=self.n_iter,
            notes=[str(note) for note in self.notes],
            note_codes=[note.code for note in self.notes],
            checks=findings.describe(self._checked()),
            **self._describe(),
        )
        try:
            self._from_document(Node(document))
        except DataError as error:
            raise DataError(f"this fit cannot be saved, as it would not load: {error}") from None
        return files.to_bytes(document)

    @classmethod
    def _from_document(cls: type[_F], saved: Node) -> _F:
        notes = [note.text() for note in saved["notes"].items()]
        codes = [""] * len(notes)
        if "note_codes" in saved:
            codes = [code.text() for code in saved["note_codes"].items(len(notes))]
        shared = {
            "data": None,
            "_described": saved["data"].text(),
            "loglik": saved["loglik"].number(),
            "converged": saved["converged"].flag(),
            "n_iter": saved["steps"].count(),
            "notes": tuple(map(Note, notes, codes)),
            "_findings": findings.restore(saved),
        }
        return cls._restore(saved, shared)

    # The bootstrap.

    def _for_person(self, covariates: Any) -> Fit:
        """The fit to refit, where `_refit` itself must know whose curves are wanted."""
        return self

    def _refit(self, batch: Batch, times: Floats, probs: Floats) -> Floats:
        """A row of numbers for each resample, all NaN where it failed."""
        raise NotImplementedError

    def _replicates(
        self, values: Floats | None, times: Floats, probs: Floats, covariates: Any
    ) -> Replicates:
        """The rows of `_refit` as curves and parameters; for None, this fit as the only row."""
        raise NotImplementedError

    def _bootstrap_notes(self, covariates: Any) -> list[Note]:
        return []

    # Checks of the model.

    def _recall_terms(self) -> RecallTerms:
        """The recall model that was fitted, with what was held fixed in it."""
        raise self._lacks("a check of recall")

    def _with_recall(self, terms: RecallTerms, workers: int, hold: bool = False) -> Fit:
        """The same data and distribution, fitted under another model of recall.

        With `hold` the distribution stays as it is, if this kind of fit can keep it so.
        """
        raise self._lacks("a check of recall")

    def _expected(self, purpose: str, workers: int) -> Expected:
        raise self._lacks(purpose)

    def _chances(self, purpose: str, workers: int, whole: bool = True) -> Any:
        """The chances of possible answers with their scores, which only a family gives.

        Unless `whole`, a recall parameter may lack an estimate.
        """
        raise TypeError(f"{purpose} needs the result of fit_parametric, not {type(self).__name__}")

    def _wald_test(self, names: list[str]) -> TestResult:
        raise self._lacks("a Wald test")

    # Simulation and planning.

    def _draw_events(self, n: int, rng: np.random.Generator, table: Covariates | None) -> Floats:
        raise TypeError(
            f"cannot draw from a {type(self).__name__}, which does not say where in a cell its "
            "mass lies: use a ParametricFit"
        )

    def _recall_at(
        self, elapsed: Floats, age: Floats, table: Covariates | None
    ) -> dict[str, Floats]:
        if self.recall is None:
            raise ValueError("this fit has no recall model: pass one")
        return self.recall.probabilities_at(elapsed, age)

    def _family_and_params(self, purpose: str) -> tuple[Family, dict[str, float]]:
        """The one distribution that the fit is."""
        raise TypeError(f"{purpose} needs the result of fit_parametric, not {type(self).__name__}")

    def _lacks(self, purpose: str) -> TypeError:
        return TypeError(f"{purpose} is not offered for a {type(self).__name__}")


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


def scalar_or_array(values: Any) -> Any:
    """A float where the argument was a single number."""
    return float(values) if np.ndim(values) == 0 else values


def with_after(values: Floats, after: ArrayLike | None) -> tuple[Floats, Floats | None]:
    """Times or probabilities, and the argument `after=` in the same shape."""
    if after is None:
        return values, None
    age = as_times(after)
    if np.isnan(age).any():
        raise ValueError("after must be an age, not NaN")
    values, age = np.broadcast_arrays(values, age)
    return values, age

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
    """An estimated distribution of the time of the event.

    Attributes
    ----------
    loglik : the log-likelihood, recall factors included. With sampling weights it is the weighted
        sum, the weights scaled to average 1.
    converged : whether the iteration met its tolerance.
    n_iter : the steps that it took.
    recall : the fitted recall model; None for `Intervals`.
    data : what was fitted; None for a fit read from a file.
    notes : what a reader of the result should know, the text of any warning included. Each is a
        string with a `code`.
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
        raise NotImplementedError

    def sf(self, t: ArrayLike) -> Any:
        raise NotImplementedError

    def quantile(self, p: ArrayLike) -> Any:
        raise NotImplementedError

    def median(self) -> Any:
        return self.quantile(0.5)

    def mean(self) -> Any:
        raise NotImplementedError

    def restricted_mean(self, t: ArrayLike) -> Any:
        raise NotImplementedError

    def summary(self, level: float = 0.95) -> Summary:
        raise NotImplementedError

    def plot(
        self, ax: Axes | None = None, *, level: float = 0.95, survival: bool = False, **style: Any
    ) -> Axes:
        raise NotImplementedError

    def to_frame(self) -> Any:
        """A pandas frame of the estimate."""
        return require("pandas", "io", "to_frame").DataFrame(self._curve())

    def checks(self) -> findings.Findings:
        """Reasons not to trust this fit. They are sought on first use, and `summary` shows them.

        Returns
        -------
        A tuple of findings, empty if there are none. Each has a `message` and a `code`: "shape",
        "recall_by_age", "heaping" or "dates_against_status".

        Examples
        --------
        >>> import recallsurv as rs
        >>> survey = rs.datasets.example()  # simulated from a Weibull distribution
        >>> [finding.code for finding in rs.fit_parametric(survey, "exponential").checks()][:1]
        ['shape']
        """
        if self._findings is None:
            self._needs_data("checks")
            self._set(_findings=findings.find(self))
        return self._findings or ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `recallsurv.load`. The data are not saved."""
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

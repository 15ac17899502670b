"""The result of a parametric fit."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.columns import Floats
from ..._base.extras import require
from ..._base.json import Node
from ..._base.report import Summary
from ..._data.covariates import Covariates
from ..._models.families.family import Family
from ..._models.families.laws import LOGISTIC
from ..._models.recall import LogisticRecall
from ..._models.recall_terms import RecallTerms
from ..._results.fit import Document, Fit
from ..._results.plots import axes, finish_curves, once, side
from ..._results.regression import labelled, only_row
from ..._results.replicates import Batch, Replicates
from . import saving, summary
from .blocks import Recall
from .chances import Chances
from .parameters import ParametricEstimates
from .population import Population
from .solve import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = np.linspace(0.002, 0.998, 101)  # the default times span these shares of the events


class ParametricFit(ParametricEstimates):
    """A smooth curve from `fit_parametric`, with standard errors and confidence limits.

    It has all that a `Fit` has, such as `Fit.cdf`, `Fit.median`, `Fit.summary` and `Fit.plot`, and
    the coefficients and tests of a `Regression`. Coefficients on time have the sign of R's
    `survreg`: positive is later. Those of the Gompertz family and of a spline are on the hazard,
    odds or probit: positive is earlier.

    The curves are the whole population's, any who never have the event included. Errors come from
    the observed information or, under a design, from the design. A parameter that has no finite or
    unique estimate is NaN, and so is a curve that depends on it. Only `recall` keeps the values
    where the fit stopped, since its probabilities are still of use.

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
    >>> {name: round(value, 1) for name, value in fit.params.items()}
    {'shape': 10.5, 'scale': 12.0}
    """

    _KIND = "parametric"

    @property
    def _method(self) -> str:
        return self.family

    def _title(self) -> str:
        return self._model.family.title

    def summary(self, level: float = 0.95) -> Summary:
        return summary.summary(self, level)

    def _report(self, level: float) -> Document:
        return summary.report(self, level)

    def _describe(self) -> Document:
        return saving.describe(self)

    @classmethod
    def _restore(cls, saved: Node, shared: Document) -> ParametricFit:
        return cls._make(**saving.restore(saved), **shared)

    def _curve(self, level: float = 0.95, covariates: Any = None) -> dict[str, Floats]:
        self._one_person(covariates)
        times = self._default_times(covariates)
        low, high = self.cdf_ci(times, level, covariates=covariates)
        cdf, sf = self.cdf(times, covariates=covariates), self.sf(times, covariates=covariates)
        curve = {"cdf": cdf, "sf": sf, "low": low, "high": high}
        return {"time": times, **{name: values.ravel() for name, values in curve.items()}}

    def to_frame(self, level: float = 0.95, *, covariates: Any = None) -> Any:
        return require("pandas", "io", "to_frame").DataFrame(self._curve(level, covariates))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        covariates: Any = None,
        level: float = 0.95,
        survival: bool = False,
        **style: Any,
    ) -> Axes:
        people = self._persons(covariates)
        if np.isnan(self.median(covariates=people[0])):
            raise ValueError(f"there is no estimate to draw. {' '.join(self.notes)}")
        if covariates is None and self._unidentified[self._model.at["location"]].any():
            raise self._some_groups_lack_an_estimate()
        # Each curve runs the whole width, with enough times where it rises.
        times = np.unique([self._default_times(person) for person in people])
        # A level stretch shows a never share, so its curve goes on to the end of the data.
        last = self._span[1] if self._model.never and self._span[1] < np.inf else times[-1]
        first, last = max(times[0], self._span[0]), min(last, self._span[1])
        if not first < last:
            first, last = times[0], times[-1]
        times = np.union1d(
            times[(times > first) & (times < last)], np.linspace(first, last, len(_GRID))
        )
        ax = axes(ax)
        title = f"{self._title()}, {100 * level:g}% interval"
        for person, drawn in zip(people, labelled(people, title, style), strict=True):
            (line,) = ax.plot(times, side(self.cdf(times, covariates=person), survival), **drawn)
            low, high = (
                side(end, survival) for end in self.cdf_ci(times, level, covariates=person)
            )
            # A person's label leaves no room to say what the shading is.
            key = once(ax, f"{100 * level:g}% pointwise") if person else None
            color = line.get_color()
            ax.fill_between(times, low, high, color=color, alpha=0.2, linewidth=0, label=key)
        return finish_curves(ax, survival)

    # Simulation and planning.

    def _draw_events(self, n: int, rng: np.random.Generator, table: Covariates | None) -> Floats:
        if not self.converged:
            raise ValueError("cannot simulate from a fit that has no estimate")
        point = self._point_at(self._person_rows(table if self._variables else None))
        with np.errstate(all="ignore"):
            return self._population.quantile(rng.random(n), point)

    def _recall_at(
        self, elapsed: Floats, age: Floats, table: Covariates | None
    ) -> dict[str, Floats]:
        terms = self._model.recall
        if terms.odds.plain or not isinstance(self.recall, LogisticRecall):
            return super()._recall_at(elapsed, age, table)
        rows = np.atleast_2d(self._design_rows(table, terms.odds))
        shifts = terms.shifts(self._point[self._model.at["recall"]], rows)
        return self.recall._probabilities(elapsed, age, shifts)

    def _family_and_params(self, purpose: str) -> tuple[Family, dict[str, float]]:
        if self._takes_covariates():
            raise ValueError(
                "this fit depends on covariates: pass fit.distribution_at(person) and "
                "fit.recall_at(person)"
            )
        if self._model.never is not None:
            raise ValueError(f"cannot {purpose} with a share who never have the event; use study")
        if not self.converged:
            raise ValueError(f"cannot {purpose} from a fit that has no estimate")
        return self._model.family, self.params

    # Checks.

    def _recall_terms(self) -> RecallTerms:
        return self._model.recall

    def _with_recall(self, terms: RecallTerms, workers: int, hold: bool = False) -> Fit:
        model = self._model.with_block(Recall(terms))
        if hold:
            model = model.holding(model.in_distribution, self._point[self._model.in_distribution])
        return self._make(**solve(model.bind(self._needs_data("a refit")), workers))

    def _chances(self, purpose: str, workers: int, whole: bool = True) -> Chances:
        data = self._needs_data(purpose)
        if not self.converged or (whole and self._unidentified.any()):
            raise ValueError(
                f"{purpose} needs an estimate of every parameter. {' '.join(self.notes)}"
            )
        bound = self._model.bind(data)
        inverse = np.linalg.inv(bound.transform)
        covariance = inverse @ self._covariance @ inverse.T
        return Chances(bound, bound.to_kernel(self._point), covariance, workers)

    _expected = _chances

    # The bootstrap.

    def _one_person(self, covariates: Any) -> Floats:
        return only_row(self._person_rows(covariates))

    def _row_or_mean(self, covariates: Any) -> Floats:
        return self._mean_row if covariates is None else self._one_person(covariates)

    def _default_times(self, covariates: Any) -> Floats:
        people = self._population
        point = [part @ self._point[at] for at, part in self._blocks(self._row_or_mean(covariates))]
        with np.errstate(all="ignore"):
            return people.quantile(_GRID * people.cdf(np.array(np.inf), point), point)

    def _refit(self, batch: Batch, times: Floats, probs: Floats) -> Floats:
        bound = self._model.bind(self._needs_data("bootstrap"))
        start = None if self._unidentified.any() else bound.to_kernel(self._point)
        refits = bound.kernel.refit(bound.fixed, start, *batch.arguments())
        # Not a matrix product, whose rounding could depend on how many rows a batch has.
        values = np.zeros_like(refits)
        for i, j in zip(*np.nonzero(bound.transform), strict=True):
            values[:, i] += bound.transform[i, j] * refits[:, j]
        return values

    def _replicates(
        self, values: Floats | None, times: Floats, probs: Floats, covariates: Any
    ) -> Replicates:
        values, people = self._point[None] if values is None else values, self._population
        blocks = self._blocks(self._row_or_mean(covariates))
        point = [(values[:, at] @ part)[:, None] for at, part in blocks]
        params: dict[str, Floats] = {}
        for p in self._model.estimated():
            params[f"{p.name}_" if p.name in params else p.name] = p.of(values[:, p.index])
        if (
            self._model.never
            and self._model.never.plain
            and params.pop("never[Intercept]", None) is not None
        ):
            params["never"] = LOGISTIC.cdf(point[-1][:, 0])
        with np.errstate(all="ignore"):
            curves = people.cdf(times, point), people.quantile(probs, point)
        means = partial(_restricted_means, people, point)
        one_kind = self._model.recall.table is not None and len(self._model.recall.labels) == 1
        unshown = tuple(self.recall_params) if one_kind else ()
        return Replicates(*curves, params, restricted_mean=means, span=self._span, unshown=unshown)


def _restricted_means(people: Population, point: list[Floats], times: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return people.restricted_mean(times, point)

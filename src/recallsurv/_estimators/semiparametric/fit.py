"""The result of a regression with a free baseline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._base.arguments import count_workers, critical_value, one_of
from ..._base.columns import Floats
from ..._base.errors import IdentifiabilityWarning, Note, warned
from ..._base.extras import require
from ..._base.json import Node
from ..._base.report import Summary, Table, number, summarize
from ..._data.covariates import Covariates
from ..._models.parameter import Parameter
from ..._models.recall import PiecewiseRecall
from ..._models.saving import describe_predictors, describe_table
from ..._models.table import TableSpec, recall_table
from ..._results.estimates import Interval, Row
from ..._results.fit import QUARTILES, Document, Fit
from ..._results.hypotheses import TestResult
from ..._results.plots import axes, plot_cells
from ..._results.regression import labelled
from ..._results.replicates import Batch, Replicates
from ..._results.steps import MAX_DEFAULT_TIMES
from .curves import StepCurves
from .model import Bound, Start
from .profile import Profile
from .saving import restore
from .scores import noting_few, score_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_PEOPLE = 1000  # for the test of proportionality, whose sizes are in the manual


class SemiparametricFit(StepCurves):
    """Hazard or odds ratios from `fit_semiparametric`, with a baseline curve of any shape.

    It has all that a `Fit` has, such as `Fit.cdf`, `Fit.summary` and `Fit.plot`, and the
    coefficients and tests of a `Regression`. The coefficients are log ratios, and a positive one
    means an earlier event. The curves are step curves, like that of a `NonparametricFit`, and their
    limits take a `bootstrap`.

    Errors come from the curvature of the profile likelihood or, under a design, from the design. A
    coefficient without a finite or unique estimate is NaN, and so is a curve that depends on it.

    Attributes
    ----------
    model : str
        "hazards" or "odds".
    gap : float
        The steepest slope left in the log-likelihood, in any direction that is open. It is near 0
        once the fit has converged.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> fit = rs.fit_semiparametric(data, "urban")
    >>> fit.cdf(13, covariates={"urban": [0, 1]}).round(2)
    array([0.56, 0.69])
    """

    gap: float
    _support_size: int
    _spec: TableSpec | None
    _tables: Floats  # those of all groups, end to end
    _groups: tuple[Any, ...]  # of `recall_by`
    # These serve refits, so a saved fit has none.
    _group: NDArray[np.uint32] | None = None  # of each row
    _start: Start | None = None
    _person: Floats | None = None  # the row whose curves a bootstrap keeps

    _KIND, _STEPS = "semiparametric", True

    @property
    def _method(self) -> str:
        return "cox" if self.model == "hazards" else "odds"

    def _title(self) -> str:
        return f"Proportional {self.model}" + ("" if self._spec is None else " with recall")

    # Recall.

    def _recalls(self) -> list[PiecewiseRecall]:
        if self._spec is None:
            return []
        return list(map(self._spec.fitted, np.split(self._tables, max(len(self._groups), 1))))

    @property
    def recall(self) -> PiecewiseRecall | None:  # type: ignore[override]
        """The fitted recall table; None for `Intervals`, and with `recall_by`."""
        return None if self._spec is None or self._groups else self._recalls()[0]

    @property
    def recall_by_group(self) -> dict[Any, PiecewiseRecall]:
        """With `recall_by`, each group's fitted recall table."""
        return dict(zip(self._groups, self._recalls(), strict=False))

    # Coefficients.

    @property
    def n_params(self) -> int:
        """The number of coefficients."""
        return len(self._point)

    def _coefficients(self) -> list[Parameter]:
        return [Parameter(name, i) for i, name in enumerate(self._terms.names[1:])]

    @property
    def cov(self) -> Floats:
        """The covariance matrix of `coef`, in the order of `cov_names`."""
        return self._covariance

    @property
    def cov_names(self) -> tuple[str, ...]:
        """The names of the coefficients, in order."""
        return self._terms.names[1:]

    def _log_ratios(self) -> dict[str, tuple[Floats, Floats]]:
        name = "hazard_ratio" if self.model == "hazards" else "odds_ratio"
        coef, stderr = (np.array(list(of.values())) for of in (self.coef, self.coef_stderr))
        return {name: (coef, stderr)}

    def _parameter_rows(self, level: float) -> dict[str, Row]:
        return self._estimates.rows(self._coefficients(), level)

    def _contains(self, nested: SemiparametricFit) -> bool:
        ours, theirs = self._spec, nested._spec
        same_recall = (ours is None) == (theirs is None) and self._groups == nested._groups
        if ours is not None and theirs is not None:
            same_recall &= ours.monotone == theirs.monotone
            same_recall &= np.array_equal(ours.knots, theirs.knots)
            same_recall &= np.array_equal(ours.fixed, theirs.fixed, equal_nan=True)
        if self._group is not None and nested._group is not None:
            same_recall &= np.array_equal(self._group, nested._group)
        # Without coefficients or delayed entry the two models are one.
        no_model = not nested.n_params and nested.data is not None and not nested.data.truncation
        same_model = self.model == nested.model or no_model
        return same_model and same_recall and self._spans(self._terms, nested, nested._terms)

    def _bind(self, purpose: str) -> tuple[Bound, Start]:
        data = self._needs_data(purpose)
        columns = self._terms.columns(data._used_covariates())[1:]
        bound = Bound.of(data, self.model, self.cov_names, columns, self._spec, self._group)
        assert self._start is not None
        return bound, self._start

    def coef_ci(
        self, level: float = 0.95, *, method: str = "wald", workers: int | None = None
    ) -> dict[str, Interval]:
        """Confidence intervals for the log ratios.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        method : {"wald", "profile"}, default "wald"
            "wald" is the estimate give or take so many standard errors. "profile" is the values
            that a likelihood-ratio test would not reject. Those take a dozen refits a coefficient,
            do better in small samples, and give one finite limit even where the estimate is
            infinite. They need the data, and take no design.
        workers : int, optional
            The number of threads, by default one a core. The result does not depend on it.

        Returns
        -------
        dict
            By column, an `Interval`.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> fit = rs.fit_semiparametric(data, "urban")
        >>> np.exp(fit.coef_ci(method="profile")["urban"]).round(1)  # for the hazard ratio
        array([1.2, 1.8])
        """
        if one_of("method", method, ("wald", "profile")) == "wald":
            return super().coef_ci(level)
        if self._design_based:
            raise ValueError(
                "profile limits assume independent rows, which a design has not; use "
                'method="wald" or bootstrap'
            )
        critical, (bound, start) = critical_value(level), self._bind("a profile likelihood")
        limits = {}
        for j, (name, extent) in enumerate(zip(self.cov_names, bound.ranges, strict=True)):
            profile = Profile(bound, start, self.loglik, j, count_workers(workers))
            step = float(np.fmin(1.1 * critical * self.coef_stderr[name] * extent, 2))
            ends = (profile.limit(side * step, critical) / float(extent) for side in (-1, 1))
            limits[name] = Interval(*ends)
        return limits

    def proportionality_test(
        self, terms: str | Sequence[str] | None = None, *, workers: int | None = None
    ) -> TestResult:
        """Test that the ratios are the same at all ages, as the model assumes.

        This is the score test against log ratios that change in step with the share who have had
        the event. It is valid under a design. With under 1,000 people it rejects somewhat too
        often, and a note says so.

        Parameters
        ----------
        terms : str or list of str, optional
            The columns or terms whose ratios may change, as in `Regression.wald_test`; by default
            all.
        workers : int, optional
            The number of threads, by default one a core. The result does not depend on it.

        Returns
        -------
        TestResult
            A small `pvalue` says that one ratio does not describe all ages.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> fit = rs.fit_semiparametric(data, "urban")
        >>> print(round(fit.proportionality_test().pvalue, 2))
        0.53
        """
        if not self.converged or not self.n_params:
            raise ValueError(f"there are no ratios to test. {' '.join(self.notes)}".strip())
        named = [terms] if isinstance(terms, str) else terms
        chosen = self._coefficients() if named is None else self._named(list(named))
        bound, start = self._bind("a test of proportionality")
        found = bound.fit(count_workers(workers), start, profile="trend")
        name = f"Test of proportional {self.model} in {', '.join(p.name for p in chosen)}"
        test = score_test(name, bound.data, found, [p.index for p in chosen])
        if np.isnan(test.statistic):
            message = "The data hold too little about a change of these ratios with age to test it."
            return replace(test, notes=(warned(message, "no_test", IdentifiabilityWarning),))
        found_wrong = "of 300, the test at the 5% level rejected a true model 6% to 8% of the time"
        return noting_few(test, self._people, _FEW_PEOPLE, found_wrong)

    # Tables and plots.

    def summary(self, level: float = 0.95) -> Summary:
        errors = "the design" if self._design_based else "the curvature of the profile likelihood"
        facts = [
            ("data", self._describe_data()),
            ("log-likelihood", f"{self.loglik:.6f}"),
            ("converged", f"{self._describe_convergence()} (gap {self.gap:.2g})"),
            ("cells with mass", f"{len(self._upper):,} of {self._support_size:,}"),
            ("errors", f"from {errors}"),
        ]
        if self._spec is not None and len(self._spec.labels) > 1:
            facts.append(("knots", ", ".join(map(number, self._spec.knots))))
        tables = []
        if self.n_params:
            ratio = "hazard" if self.model == "hazards" else "odds"
            caption = f"Log {ratio} ratios (positive is earlier), with {100 * level:g}% intervals"
            tables += self._coef_tables(caption, level, {})
        quartiles = self._quantiles(self._risk(self._row_or_mean(None)), np.array(QUARTILES))
        caption = "Time of the event" + ", at the mean of each column" * bool(self.n_params)
        rows = list(zip(("25%", "median", "75%"), quartiles, strict=True))
        tables.append(Table(caption, ["quantile", "estimate"], rows))
        for group, model in zip(self._groups or [None], self._recalls(), strict=False):
            for table in recall_table(model):
                named = f"{table.caption}: {group}" if self._groups else table.caption
                tables.append(Table(named, table.header, table.rows))
        return summarize(self._title(), facts, tables, self._remarks())

    def _curve(self, covariates: Any = None) -> dict[str, Floats]:
        """A row for each cell; `cdf` and `sf` are at its upper end."""
        cdf = self._cdf_by_cell(self._risk(self._one_row(covariates)))
        cells = {"lower": self._lower, "upper": self._upper, "mass": np.diff(cdf)}
        return {**cells, "cdf": cdf[1:], "sf": 1 - cdf[1:]}

    def to_frame(self, *, covariates: Any = None) -> Any:
        return require("pandas", "io", "to_frame").DataFrame(self._curve(covariates))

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
        curves = [self._cdf_by_cell(self._risk(self._one_row(person))) for person in people]
        if np.isnan(curves).any():
            raise self._some_groups_lack_an_estimate()
        ax = axes(ax)
        for cdf, drawn in zip(curves, labelled(people, self._title(), style), strict=True):
            plot_cells(ax, self._lower, self._upper, cdf, survival, "", drawn)
        return ax

    def _report(self, level: float) -> Document:
        tables = [{"model": "piecewise", **model._arguments()} for model in self._recalls()]
        by_group = dict(zip(map(str, self._groups), tables, strict=False))
        return {
            "gap": self.gap,
            "coef": self._coef_report(level) if self.n_params else None,
            "recall": tables[0] if tables and not by_group else None,
            "recall_by_group": by_group or None,
            "baseline": self.baseline._asdict(),
        }

    # Saving.

    def _describe(self) -> Document:
        table, spec = None if self.data is None else self.data._used_covariates(), self._spec
        columns = zip(self.cov_names, self._point, self._centers, self._unidentified, strict=True)
        return {
            "model": self.model,
            "people": self._people,
            "design": {"degrees_of_freedom": self._df} if self._design_based else None,
            "gap": self.gap,
            "support_size": self._support_size,
            "predictors": describe_predictors(self._terms, table),
            "coefficients": [
                {"name": name, "value": value, "center": center, "settled": not lost}
                for name, value, center, lost in columns
            ],
            "covariance": self._covariance,
            "baseline": {
                "lower": self._lower,
                "upper": self._upper,
                "cumulative": self._cumulative,
            },
            "recall": spec and [describe_table(spec, model) for model in self._recalls()],
            "recall_groups": [g if isinstance(g, int | float) else str(g) for g in self._groups],
        }

    @classmethod
    def _restore(cls, saved: Node, shared: Document) -> SemiparametricFit:
        return cls._make(**restore(saved), **shared)

    def _draw_events(self, n: int, rng: np.random.Generator, table: Covariates | None) -> Floats:
        raise TypeError(
            "cannot draw from a SemiparametricFit, whose baseline does not say where in a cell "
            "an event lies: use fit_parametric with the same formula"
        )

    # The bootstrap.

    def _row_or_mean(self, covariates: Any) -> Floats:
        return np.append(1, self._centers) if covariates is None else self._one_row(covariates)

    def _default_times(self, covariates: Any) -> Floats:
        times = self._upper
        if len(times) > MAX_DEFAULT_TIMES:
            risk = self._risk(self._row_or_mean(covariates))
            times = self._quantiles(risk, np.linspace(0, 1, MAX_DEFAULT_TIMES))
        return np.unique(np.where(np.isinf(times), self._lower[-1], times))

    def _for_person(self, covariates: Any) -> Fit:
        return self._replace(_person=self._row_or_mean(covariates))

    def _refit(self, batch: Batch, times: Floats, probs: Floats) -> Floats:
        bound, start = self._bind("bootstrap")
        row = self._row_or_mean(None) if self._person is None else self._person
        person = ((row[1:] - self._centers) / bound.ranges).tolist()
        values = bound.kernel().refit(
            start, person, times.tolist(), probs.tolist(), *batch.arguments()
        )
        values[:, : self.n_params] /= bound.ranges
        return values

    def _replicates(
        self, values: Floats | None, times: Floats, probs: Floats, covariates: Any
    ) -> Replicates:
        if values is None:
            risk = self._risk(self._row_or_mean(covariates))
            cdf = -np.expm1(-self._minus_log_sf(risk, self._level(times)))
            values = np.concatenate([self._point, cdf, self._quantiles(risk, probs)])[None]
        coef, cdf, quantiles = np.split(values, np.cumsum([self.n_params, len(times)]), axis=1)
        params = dict(zip(self.cov_names, coef.T, strict=True))
        return Replicates(cdf, quantiles, params, steps=True)

    def _bootstrap_notes(self, covariates: Any) -> list[Note]:
        notes = super()._bootstrap_notes(covariates)
        if not (self._lower == self._upper).any():
            message = (
                "Without exact times the baseline converges at the cube-root rate, and intervals "
                "for curves and quantiles may cover less often than they claim. The coefficients "
                "converge at the usual rate."
            )
            notes.append(Note(message, "cube_root"))
        return notes

"""The result of a regression with a free baseline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.arguments import count_workers, critical_value, one_of
from ..._base.columns import Floats, factorize
from ..._base.errors import IdentifiabilityWarning, Note, refuse, warned
from ..._data.covariates import Covariates
from ..._data.status import current_status
from ..._models.parameter import Parameter
from ..._models.predictors import Predictors
from ..._models.recall import PiecewiseRecall
from ..._models.table import TableSpec
from ..._results.estimates import Estimates, Interval, Maximum
from ..._results.hypotheses import TestResult
from ..._results.regression import Regression
from .averages import SemiparametricAverages
from .conditional import SemiparametricConditional
from .curves import Baseline, RiskCurve
from .model import Bound, Start
from .profile import Profile
from .refits import SemiparametricRefitter, SemiparametricResampling
from .report import SemiparametricReport
from .saving import FORMAT
from .scores import score_test
from .status import StatusEstimates, StatusRegression

_FEW_PEOPLE = 1000  # for the test of proportionality


class SemiparametricFit(Regression):
    """Hazard or odds ratios from `fit_semiparametric`, with a baseline curve of any shape.

    It has all that a `Fit` has, such as `Fit.cdf`, `Fit.summary` and `Fit.plot`, and the
    coefficients and tests of a `Regression`. The coefficients are log ratios, and a positive one
    means an earlier event. The curves are step curves, like that of a `NonparametricFit`, and their
    limits take a `bootstrap`.

    Errors come from the curvature of the profile likelihood or, under a design, from the design. A
    coefficient without a finite or unique estimate is NaN, and so is a curve that depends on it.
    On status data the steps inflate the coefficients, so their Wald limits are those of the
    same model with a spline for its baseline.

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

    model: str
    gap: float
    _lower: Floats
    _upper: Floats
    _cumulative: Floats  # at each upper end, for columns at their `_centers`
    _centers: Floats
    _terms: Predictors  # with the intercept, whose place the baseline takes
    _support_size: int
    _spec: TableSpec | None
    _tables: Floats  # those of all groups, end to end
    _groups: tuple[Any, ...]  # of `recall_by`
    _recall_by: str | None = None  # if that was a covariate's name
    # These serve refits, so a saved fit has none.
    _group: NDArray[np.uint32] | None = None  # of each row
    _start: Start | None = None

    _AVERAGES = SemiparametricAverages
    _FORMAT, _REPORT = FORMAT, SemiparametricReport
    _RESAMPLING, _REFITTER = SemiparametricResampling, SemiparametricRefitter
    _CONDITIONAL = SemiparametricConditional

    # Curves.

    @property
    def _variables(self) -> tuple[str, ...]:
        return self._terms.variables

    def _rows(self, covariates: Any) -> Floats:
        return self._design_rows(covariates, self._terms)

    @cached_property
    def _mean_row(self) -> Floats:
        return np.append(1, self._centers)

    def _curve_at(self, rows: Floats) -> RiskCurve:
        """NaN for someone to whom a coefficient without an estimate applies."""
        columns = rows[..., 1:]
        risk = np.exp(np.clip((columns - self._centers) @ self._point, -700, 700))
        risk = np.where(columns[..., self._unidentified].any(axis=-1), np.nan, risk)
        cumulative = np.append(0, self._cumulative)
        return RiskCurve(self._lower, self._upper, cumulative, risk, self.model == "odds")

    @property
    def baseline(self) -> Baseline:
        """The curve of someone whose covariate columns are all 0, as a `Baseline`."""
        curve = self._curve_at(np.zeros(1 + len(self._point)))
        with np.errstate(over="ignore"):
            cumulative = curve.risk * self._cumulative
        return Baseline(self._lower, self._upper, cumulative, curve.sf(self._upper))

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

    def _groups_in(self, table: Covariates | None) -> NDArray[np.uint32]:
        """The recall table of each of some other people."""
        if self._recall_by is None or table is None or self._recall_by not in table:
            raise ValueError(
                "recall differs between groups, so recall_by must name a covariate that these "
                "people have"
            )
        codes, groups = factorize(self._recall_by, table[self._recall_by])
        known = [self._groups.index(g) if g in self._groups else -1 for g in groups]
        places = np.array(known)[codes]
        refuse(places < 0, self._recall_by, "no recall was fitted for this group")
        return places.astype(np.uint32)

    def _recall_at(
        self, elapsed: Floats, age: Floats, table: Covariates | None
    ) -> dict[str, Floats]:
        if not self._groups:
            return super()._recall_at(elapsed, age, table)
        own = self._groups_in(table), np.arange(len(age))
        chances = [model.probabilities_at(elapsed, age) for model in self._recalls()]
        return {label: np.array([c[label] for c in chances])[own] for label in chances[0]}

    # Coefficients.

    @property
    def n_params(self) -> int:
        """The number of coefficients."""
        return len(self._point)

    @cached_property
    def _other_maxima(self) -> tuple[Maximum, ...]:  # type: ignore[override]
        """For status data, the coefficients under a smooth baseline. A saved fit brings its own."""
        if self.data is None or not (
            self.converged and self.n_params and current_status(self.data)
        ):
            return ()
        bound, start = self._bind("limits")
        smooth = StatusRegression.of(bound, start)
        if smooth is None:
            return ()
        point, covariance = smooth.coefficients()
        if np.isnan(covariance).any():
            return ()
        covariance /= np.outer(bound.ranges, bound.ranges)
        return ((point / bound.ranges, self._covariance if self._design_based else covariance, 0),)

    @property
    def _estimates(self) -> Estimates:
        plain = super()._estimates
        return StatusEstimates(**vars(plain)) if plain.others else plain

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

    def _log_ratios(self, estimates: Estimates) -> dict[str, tuple[Floats, Floats]]:
        name = "hazard_ratio" if self.model == "hazards" else "odds_ratio"
        coef, stderr = (np.array(list(of.values())) for of in (self.coef, self.coef_stderr))
        return {name: (coef, stderr)}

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
        # A release may have scaled the columns otherwise.
        return bound, self._start._replace(coefficients=self._point * bound.ranges)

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
        the event. It is valid under a design. For status data the baseline is a spline in
        this test. With other data of under 1,000 people it rejects somewhat too often.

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
        threads, smooth = count_workers(workers), StatusRegression.of(bound, start)
        found = smooth.trend() if smooth else bound.fit(threads, start, profile="trend")
        name = f"Test of proportional {self.model} in {', '.join(p.name for p in chosen)}"
        test = score_test(name, bound.data, found, [p.index for p in chosen])
        if np.isnan(test.statistic):
            message = "The data hold too little about a change of these ratios with age to test it."
            return replace(test, notes=(warned(message, "no_test", IdentifiabilityWarning),))
        if smooth or self._people >= _FEW_PEOPLE:
            return test
        message = (
            f"With under {_FEW_PEOPLE:,} people this p-value is somewhat small. If it is near the "
            "level, look at the groups' own curves with compare_groups."
        )
        return replace(test, notes=(*test.notes, Note(message, "small_sample")))

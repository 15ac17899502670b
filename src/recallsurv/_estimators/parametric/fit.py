"""The result of a parametric fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import as_probabilities, critical_value
from ..._base.columns import Floats, as_times
from ..._data.covariates import Covariates
from ..._models.families.family import Family
from ..._models.families.laws import LOGISTIC
from ..._models.families.spline import Spline
from ..._models.misdating import Misdating
from ..._models.parameter import Parameter
from ..._models.recall import LogisticRecall, RecallModel
from ..._models.recall_terms import Kind
from ..._models.variables import INTERCEPT
from ..._results.estimates import Estimates, Interval, delta_method, hull, scalar_or_array
from ..._results.fit import with_after
from ..._results.hypotheses import TestResult
from ..._results.people import against, only_row
from ..._results.regression import Regression
from . import nesting, never, sensitivity
from .averages import ParametricAverages
from .conditional import ParametricConditional
from .curves import Limits, SmoothCurve
from .misdated_conditional import MisdatedConditional
from .misdating_summary import FromData
from .model import Model
from .refits import ParametricRefitter, ParametricResampling
from .refits import restricted_means as _restricted_means  # noqa: F401 (release 0.2.0 pickled it)
from .report import ParametricReport
from .saving import FORMAT

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ParametricFit(Regression):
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

    _model: Model
    _penalty: float | None  # the effective number of parameters under a design
    _never_effect: float = 1.0  # of the design, on the variance of the never share

    _AVERAGES = ParametricAverages
    _FORMAT, _REPORT = FORMAT, ParametricReport
    _RESAMPLING, _REFITTER = ParametricResampling, ParametricRefitter
    _CONDITIONAL = ParametricConditional

    # Curves and their limits.

    @property
    def _variables(self) -> tuple[str, ...]:
        return self._model.variables

    def _takes_covariates(self) -> bool:
        return bool(self._variables) or not self._model.recall.odds.plain

    def _rows(self, covariates: Any, only: str | None = None) -> Floats:
        """With `only`, they are 0 but for the columns of that block."""
        linear = self._model.linear
        parts = {
            k: self._design_rows(covariates, p) for k, p in linear.items() if only in (k, None)
        }
        shape = next(iter(parts.values())).shape[:-1]
        columns = [parts.get(k, np.zeros((*shape, len(p.names)))) for k, p in linear.items()]
        return np.concatenate(columns, axis=-1) if columns[1:] else columns[0]

    def _curve_at(self, rows: Floats) -> SmoothCurve:
        return SmoothCurve.of(self._model, self._estimates, rows)

    def _limits(self, rows: Floats, level: float, read: Callable[[Limits], Interval]) -> Interval:
        maxima = self._estimates.maxima(level)
        return hull(read(Limits(self._model, at, rows, critical)) for at, critical in maxima)

    def pdf(self, t: ArrayLike, *, covariates: Any = None, paired: bool = False) -> Any:
        """The density of the age at the event: the share of all people who have it per unit of age.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        covariates, paired : optional
            As in `Fit.cdf`.

        Returns
        -------
        float or ndarray
            A density for each entry of `t`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> print(round(fit.pdf(12), 2))
        0.32
        """
        times = as_times(t)
        return scalar_or_array(
            self._curve_at(against(self._rows(covariates), times, paired)).pdf(times)
        )

    def hazard(self, t: ArrayLike, *, covariates: Any = None, paired: bool = False) -> Any:
        """The rate of the event at an age, among those who have not yet had it.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        covariates, paired : optional
            As in `Fit.cdf`.

        Returns
        -------
        float or ndarray
            A rate for each entry of `t`, in events per person and unit of age.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> fit.hazard([10, 12]).round(2)
        array([0.15, 0.86])
        """
        times = as_times(t)
        return scalar_or_array(
            self._curve_at(against(self._rows(covariates), times, paired)).hazard(times)
        )

    def cdf_ci(
        self,
        t: ArrayLike,
        level: float = 0.95,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Interval:
        """Confidence limits for the share who have had the event by each age.

        They hold at each age singly, and stay between 0 and 1.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        level : float, default 0.95
            The confidence level.
        covariates, after, paired : optional
            As in `Fit.cdf`.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape that `cdf` gives.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> low, high = fit.cdf_ci(12)
        >>> print(f"{low:.2f} to {high:.2f}")
        0.60 to 0.65
        """
        times, age = with_after(as_times(t), after)
        rows = against(self._rows(covariates), times, paired)
        return self._limits(rows, level, lambda limits: limits.cdf(times, age))

    def quantile_ci(
        self,
        p: ArrayLike,
        level: float = 0.95,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Interval:
        """Confidence limits for a quantile, such as the median.

        For a spline they are the ages at which `cdf_ci` holds `p`. Otherwise they are set on the
        log scale for the families of positive times. The upper one is infinite if too many may
        never have the event.

        Parameters
        ----------
        p : float or array_like
            Shares between 0 and 1. The median is 0.5.
        level : float, default 0.95
            The confidence level.
        covariates, after, paired : optional
            As in `Fit.cdf`.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape that `quantile` gives.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> low, high = fit.quantile_ci(0.5)
        >>> print(f"{low:.2f} to {high:.2f}")
        11.52 to 11.70
        """
        (probs, age), ever = with_after(as_probabilities("p", p), after), None
        if age is None and self._never_profile is not None:
            ever = Interval(*(1 - end for end in self.never_ci(level)[::-1]))
        rows = against(self._rows(covariates), probs, paired)
        return self._limits(rows, level, lambda limits: limits.quantile(probs, age, ever))

    def mean_ci(
        self, level: float = 0.95, *, covariates: Any = None, after: ArrayLike | None = None
    ) -> Interval:
        """Confidence limits for the mean, set on the log scale for the families of positive times.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        covariates, after : optional
            As in `Fit.cdf`.

        Returns
        -------
        Interval
            `low` and `high`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> low, high = fit.mean_ci()
        >>> print(f"{low:.2f} to {high:.2f}")
        11.37 to 11.55
        """
        shaped, age = with_after(np.zeros(()), after)
        rows = against(self._rows(covariates), shaped, False)
        return self._limits(
            rows, level, lambda x: x.of_time(lambda c: c.restricted_mean(None, age))
        )

    def restricted_mean_ci(
        self,
        t: ArrayLike,
        level: float = 0.95,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Interval:
        """Confidence limits for `restricted_mean(t)`.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        level : float, default 0.95
            The confidence level.
        covariates, after, paired : optional
            As in `Fit.cdf`.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape that `restricted_mean` gives.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> low, high = fit.restricted_mean_ci(12)
        >>> print(f"{low:.2f} to {high:.2f}")
        11.12 to 11.26
        """
        times, age = with_after(as_times(t), after)
        rows = against(self._rows(covariates), times, paired)
        found = self._limits(
            rows, level, lambda x: x.of_time(lambda c: c.restricted_mean(times, age))
        )
        return Interval(*(scalar_or_array(np.minimum(limit, times)) for limit in found))

    @property
    def distribution(self) -> Any:
        """The SciPy distribution of those who have the event; see also `distribution_at`."""
        return self.distribution_at(None)

    def distribution_at(self, covariates: Any) -> Any:
        """In a regression, the distribution of the age at the event among those who have it.

        Parameters
        ----------
        covariates : dict or data frame
            The person or people to give it for.

        Returns
        -------
        frozen SciPy distribution
            With methods such as `std` and `rvs`.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> fit = rs.fit_parametric(data, "weibull", formula="urban")
        >>> print(round(fit.distribution_at({"urban": 1}).std(), 1))
        1.3
        """
        curve = self._curve_at(self._rows(covariates, "location"))
        with np.errstate(all="ignore"):
            return curve.population.frozen(list(map(scalar_or_array, curve.point)))

    # The share who never have the event.

    @property
    def never(self) -> float:
        """The share who never have the event; under `never_formula`, that at covariates of 0."""
        model = self._model
        if model.never is None:
            return 0.0
        if self._unidentified[model.at["never"].start] or model.never.names[0] != INTERCEPT:
            return math.nan
        return float(LOGISTIC.cdf(self._point[model.at["never"].start]))

    @property
    def never_coef(self) -> dict[str, float]:
        """The coefficients of the log-odds of never having the event, by column."""
        return _by_column(self._estimates.values(self._model.entries("never")))

    @property
    def never_coef_stderr(self) -> dict[str, float]:
        """The standard errors of `never_coef`."""
        return _by_column(self._estimates.errors(self._model.entries("never")))

    def never_ci(self, level: float = 0.95, *, covariates: Any = None) -> Interval:
        """Confidence limits for the share who never have the event.

        They come from its profile likelihood, so that they may reach 0. Under `never_formula` they
        are set on the log-odds instead.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        covariates : dict or data frame, optional
            Under `never_formula`, the person or people to give them for.

        Returns
        -------
        Interval
            `low` and `high`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> ages, married = [15, 18, 21, 24, 30, 40, 50], [5, 30, 62, 80, 89, 90, 90]  # made up
        >>> data = rs.Intervals.from_status_counts(ages, [100] * 7, married)
        >>> low, high = rs.fit_parametric(data, "lognormal", never=True).never_ci()
        >>> print(f"{low:.2f} to {high:.2f}")
        0.07 to 0.14
        """
        model = self._model
        if model.never is None or not model.entries("never"):
            raise ValueError("this fit has not estimated a share: fit again with never=True")
        rows = self._rows(None if model.never.plain else covariates, "never")
        wald = [
            Limits(model, at, rows, critical).symmetric(lambda c: c.point[-1], LOGISTIC.cdf)
            for at, critical in self._estimates.maxima(level)
        ]
        if self._never_profile is not None:
            wald[0] = never.limits(self._never_profile, critical_value(level, self._df))
        return hull(wald)

    @cached_property
    def _never_profile(self) -> Floats | None:
        return never.profile(self)

    # Parameters.

    @property
    def family(self) -> str:
        """The name of the family, such as "weibull"."""
        return self._model.family.name

    @property
    def spline(self) -> Spline | None:
        """The `Spline` that was fitted, with its knots; None for another family."""
        settings = self._model.family.settings()
        return Spline(**settings) if settings else None

    @cached_property
    def _span(self) -> tuple[float, float]:
        return (-np.inf, np.inf) if self.data is None else self.data._span()

    @cached_property
    def _truncated(self) -> bool:
        return self.data is not None and self.data.truncation is not None

    @property
    def params(self) -> dict[str, float]:
        """The family's parameters by name. In a regression, those at covariates of 0."""
        return self._estimates.values(self._model.family_parameters())

    @property
    def stderr(self) -> dict[str, float]:
        """The standard errors of `params`."""
        return self._estimates.errors(self._model.family_parameters())

    def params_ci(self, level: float = 0.95) -> dict[str, Interval]:
        """Confidence intervals for `params`. Those of a positive parameter stay above 0.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        dict
            By name, an `Interval`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> low, high = fit.params_ci()["shape"]
        >>> print(f"{low:.1f} to {high:.1f}")
        10.0 to 11.1
        """
        return self._estimates.limits(self._model.family_parameters(), level)

    @cached_property
    def recall(self) -> RecallModel | None:  # type: ignore[override]
        """The fitted model of memory, at covariates of 0; None for `Intervals`."""
        return self._model.recall.fitted(self._point[self._model.at["recall"]])

    @property
    def recall_params(self) -> dict[str, float]:
        """The estimated parameters of the recall model, by name."""
        return self._estimates.values(self._model.entries("recall"))

    @property
    def recall_stderr(self) -> dict[str, float]:
        """The standard errors of `recall_params`."""
        return self._estimates.errors(self._model.entries("recall"))

    def recall_at(self, covariates: Any) -> RecallModel | None:
        """The model of memory of one person, in a fit with a `recall_formula`.

        Parameters
        ----------
        covariates : dict
            That person's covariates.

        Returns
        -------
        recall model or None
            With every value given; None for `Intervals`.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> s = rs.datasets.example()  # simulated
        >>> urban = {"urban": np.arange(len(s)) % 2}
        >>> survey = rs.Survey(s.age, s.recall, s.lower, s.upper, covariates=urban)
        >>> memory = rs.fit_parametric(survey, recall_formula="urban").recall_at({"urban": 1})
        >>> print(round(memory.probabilities_at(5)["none"], 1))
        0.5
        """
        terms = self._model.recall
        row = None if terms.odds.plain else only_row(self._design_rows(covariates, terms.odds))
        return terms.fitted(self._point[self._model.at["recall"]], row)

    @property
    def misdating(self) -> Misdating | None:
        """The fitted model of wrong dates; None if they were taken as true."""
        at = self._model.at.get("misdating")
        return at and Misdating._of(np.where(self._unidentified, np.nan, self._point)[at])

    @property
    def misdating_params(self) -> dict[str, float]:
        """The drift and the noise of `misdating`, where they were estimated."""
        return self._estimates.values(self._model.entries("misdating"))

    @property
    def misdating_stderr(self) -> dict[str, float]:
        """The standard errors of `misdating_params`. A noise of 0 is a boundary, and has NaN."""
        return self._estimates.errors(self._model.entries("misdating"))

    @cached_property
    def _misdating_from_data(self) -> FromData:
        return FromData.of(self)

    def plot_sensitivity(
        self,
        drifts: ArrayLike | None = None,
        of: float | str = 0.5,
        *,
        level: float = 0.95,
        covariates: Any = None,
        ax: Axes | None = None,
        workers: int | None = None,
    ) -> Axes:
        """Draw an estimate, with its limits, against the drift of `Misdating`.

        The model is fitted again at each drift. The noise is estimated, unless this fit held it.

        Parameters
        ----------
        drifts : array_like, optional
            The values to hold. By default they reach 0.2 beyond both 0 and this fit's own.
        of : float or str, default 0.5
            The probability of a quantile, or the name of a coefficient.
        level : float, default 0.95
            The confidence level.
        covariates : dict, optional
            In a regression, whose quantile it is; by default that at the mean of each column.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.
        workers : int, optional
            The number of threads, by default one a core.

        Returns
        -------
        matplotlib Axes
            Its first line holds the drifts and the estimates.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> ax = fit.plot_sensitivity([-0.1, 0, 0.1])
        >>> ax.lines[0].get_ydata().round(1)
        array([11.8, 11.6, 11.4])
        """
        return sensitivity.plot(self, drifts, of, level, covariates, ax, workers)

    @property
    def cov_names(self) -> list[str]:
        """The order of `cov`. First come `params`, or `coef` and the shapes; recall is later."""
        return [parameter.name for parameter in self._model.estimated()]

    @property
    def cov(self) -> Floats:
        """The covariance matrix of every estimate, in the order of `cov_names`."""
        return self._estimates.cov(self._model.estimated())

    @property
    def n_params(self) -> int:
        """The degrees of freedom of the model, those of recall included."""
        model = self._model
        recall = model.recall.count_free(self._point[model.at["recall"]])
        return int(np.isnan(model.fixed[~model.within("recall")]).sum()) + recall

    @property
    def aic(self) -> float:
        """Akaike's criterion; lower is better. Under a design, that of Lumley and Scott (2015)."""
        if self._design_based:
            return np.nan if self._penalty is None else 2 * (self._penalty - self.loglik)
        return 2 * (self.n_params - self.loglik)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, by the number of people; lower is better. A design has none."""
        if self._design_based:
            raise ValueError("BIC assumes independent rows, which a design has not; use aic")
        return self.n_params * float(np.log(self._people)) - 2 * self.loglik

    # Coefficients and tests.

    def _coefficients(self) -> list[Parameter]:
        return self._model.entries("location")

    def _log_ratios(self, estimates: Estimates) -> dict[str, tuple[Floats, Floats]]:
        model, at = self._model, self._model.at["shape"]
        listed = [p.index for p in self._coefficients()]
        coef = np.where(self._unidentified[listed], np.nan, estimates.point[listed])
        theta = [coef, *estimates.point[at]]
        entries = np.array(
            [listed, *([i] * len(listed) for i in range(at.start, at.stop))], dtype=int
        )
        covariance = estimates.covariance[entries[:, None], entries]
        return {
            name: delta_method(lambda x, k=name: model.family.log_ratios(x)[k], theta, covariance)  # type: ignore[misc]
            for name in model.family.log_ratios(np.zeros(len(theta)).tolist())
        }

    def _all_coefficients(self) -> list[Parameter]:
        model = self._model
        formulas = {**model.linear, "recall": model.recall.odds}
        shown = [name for name, p in formulas.items() if name == "location" or not p.plain]
        return [p for name in shown for p in model.entries(name)]

    def _testable(self) -> list[Parameter]:
        """Names may be those of `coef`, of `never_coef` or of `recall_params`."""
        model = self._model
        listed = [p for name in model.blocks if name != "shape" for p in model.entries(name)]
        return [p for p in listed if p.power == 0]

    def _test_zero(self, parameters: list[Parameter]) -> TestResult:
        model = self._model
        if model.recall.kind is Kind.PIECEWISE and any(
            model.within("recall")[p.index] for p in parameters
        ):
            raise ValueError("a recall probability of 0 is a boundary, where the Wald test fails")
        if any(p.name == "noise" and model.within("misdating")[p.index] for p in parameters):
            return nesting.noise_test(self, parameters)
        return super()._test_zero(parameters)

    def _zeroed_in(self, nested: Any) -> list[Parameter]:
        held = nested._model.fixed[nested._model.within("recall", "misdating")]
        return [] if np.nan_to_num(held).any() else super()._zeroed_in(nested)

    def _contains(self, nested: ParametricFit) -> bool:
        return nesting.contains(self, nested)

    def _ratio_test(self, statistic: float, nested: Any) -> TestResult:
        test = super()._ratio_test(statistic, nested)
        return nesting.on_any_boundary(self, nested, test)

    def wald_test(self, terms: str | Sequence[str] | Regression) -> TestResult:
        if isinstance(terms, ParametricFit) and nesting.on_boundary(self, terms):
            return nesting.never_test(self, terms)
        return super().wald_test(terms)

    # Simulation and planning.

    def _recall_at(
        self, elapsed: Floats, age: Floats, table: Covariates | None
    ) -> dict[str, Floats]:
        terms = self._model.recall
        if terms.odds.plain or not isinstance(self.recall, LogisticRecall):
            return super()._recall_at(elapsed, age, table)
        rows = np.atleast_2d(self._design_rows(table, terms.odds))
        shifts = terms.shifts(self._point[self._model.at["recall"]], rows)
        return self.recall._probabilities(elapsed, age, shifts)

    def _conditional(self, purpose: str, workers: int | None = None, data: Any = None) -> Any:
        usual = super()._conditional(purpose, workers, data)
        if self.misdating is None:
            return usual
        self._model.blocks["misdating"].check(usual.data)
        return MisdatedConditional(self, usual.data, usual.workers)

    def _misdating(self) -> Misdating | None:
        return self.misdating

    def _family_and_params(self, purpose: str) -> tuple[Family, dict[str, float]]:
        """The one distribution that the fit is."""
        if self._takes_covariates():
            raise ValueError(
                "this fit depends on covariates: pass fit.distribution_at(person) and "
                "fit.recall_at(person)"
            )
        if self.misdating is not None:
            raise ValueError(f"cannot {purpose} with misdating; use study")
        if self._model.never is not None:
            raise ValueError(f"cannot {purpose} with a share who never have the event; use study")
        if not self.converged:
            raise ValueError(f"cannot {purpose} from a fit that has no estimate")
        return self._model.family, self.params


def _by_column(values: dict[str, float]) -> dict[str, float]:
    return {name.removeprefix("never[")[:-1]: value for name, value in values.items()}

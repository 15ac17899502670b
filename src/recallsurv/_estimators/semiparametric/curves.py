"""The step curves of a regression with a free baseline."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import as_probabilities
from ..._base.columns import Floats, as_times
from ..._base.errors import IdentifiabilityWarning, warn
from ..._models.predictors import Predictors
from ..._results.estimates import Interval
from ..._results.fit import scalar_or_array, with_after
from ..._results.regression import Regression, against
from ..._results.replicates import as_horizons
from ..._results.steps import QUANTILE_SLACK


class Baseline(NamedTuple):
    """The curve of someone whose covariate columns are all 0. It is a named tuple.

    Attributes
    ----------
    lower, upper : ndarray
        The cells in which the curve steps, each from just after `lower` to `upper`.
    cumulative : ndarray
        At the end of each cell, the cumulative hazard, or the odds of having had the event.
    sf : ndarray
        At the end of each cell, the share who have not had the event.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> fit = rs.fit_semiparametric(data, "urban")
    >>> fit.baseline.upper[3:6], fit.baseline.sf[3:6].round(2)
    (array([13., 14., 15.]), array([0.44, 0.15, 0.04]))
    """

    lower: Floats
    upper: Floats
    cumulative: Floats
    sf: Floats


class StepCurves(Regression):
    """A curve counts the cells that lie wholly at or below a time, as that of `fit_npmle` does.

    `after=age` gives it for someone who had not had the event by that age.
    """

    model: str
    _lower: Floats
    _upper: Floats
    _cumulative: Floats  # at each upper end, for columns at their `_centers`
    _centers: Floats
    _terms: Predictors  # with the intercept, whose place the baseline takes

    @property
    def _predictors(self) -> Predictors:
        return self._terms

    @property
    def _variables(self) -> tuple[str, ...]:
        return self._terms.variables

    def _risk(self, rows: Floats) -> Floats:
        """Of rows of the design matrix. NaN where a coefficient without an estimate applies."""
        columns = rows[..., 1:]
        risk = np.exp(np.clip((columns - self._centers) @ self._point, -700, 700))
        return np.where(columns[..., self._unidentified].any(axis=-1), np.nan, risk)

    def _risks(self, covariates: Any, values: Floats, paired: bool) -> Floats:
        return self._risk(against(self._design_rows(covariates), values, paired))

    def _level(self, times: Floats | None) -> Any:
        """The cumulative baseline; 0 for None."""
        if times is None:
            return 0.0
        levels = np.append(0, self._cumulative)[np.searchsorted(self._upper, times, side="right")]
        return np.where(np.isnan(times), np.nan, levels)

    def _minus_log_sf(self, risk: Floats, level: Any, before: Any = 0.0) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            rise = np.maximum(level - before, 0)
            return risk * rise if self.model == "hazards" else np.log1p(rise / (1 / risk + before))

    def _at(self, t: ArrayLike, covariates: Any, after: ArrayLike | None, paired: bool) -> Floats:
        times, age = with_after(as_times(t), after)
        risk = self._risks(covariates, times, paired)
        return self._minus_log_sf(risk, self._level(times), self._level(age))

    def cdf(
        self,
        t: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Any:
        return scalar_or_array(-np.expm1(-self._at(t, covariates, after, paired)))

    def sf(
        self,
        t: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Any:
        return scalar_or_array(np.exp(-self._at(t, covariates, after, paired)))

    def cdf_bounds(self, t: ArrayLike, *, covariates: Any = None, paired: bool = False) -> Interval:
        """The least and the most that the cdf can be, wherever in its cell each step lies.

        This is not a confidence interval; for that, use `bootstrap`.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        covariates : dict or data frame, optional
            In a regression, the person or people to give it for. See `Regression`.
        paired : bool, default False
            Take each row of `covariates` at its own entry of the first argument only.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape that `cdf` gives. They differ only inside a cell.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> fit = rs.fit_semiparametric(data, "urban")
        >>> low, high = fit.cdf_bounds(12.5, covariates={"urban": 1})
        >>> print(f"{low:.2f} to {high:.2f}")
        0.31 to 0.69
        """
        times, low = as_times(t), self.cdf(t, covariates=covariates, paired=paired)
        begun = np.append(0, self._cumulative)[np.searchsorted(self._lower, times)]
        high = -np.expm1(-self._minus_log_sf(self._risks(covariates, times, paired), begun))
        return Interval(low, scalar_or_array(np.maximum(low, high)))

    def _cdf_bounds(self, t: ArrayLike, **at: Any) -> Interval:
        return self.cdf_bounds(t, **at)

    def _quantiles(self, risk: Floats, probs: Floats, before: Any = 0.0) -> Floats:
        share = np.where(probs == 1, 1, np.maximum(probs - QUANTILE_SLACK, 0))
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            if self.model == "hazards":
                level = before - np.log1p(-share) / risk
            else:
                level = before + share / (1 - share) * (1 / risk + before)
        first = np.searchsorted(self._cumulative, before, side="right")
        cell = np.maximum(np.searchsorted(self._cumulative, level), first)
        return np.where(np.isnan(level), np.nan, np.append(self._upper, np.nan)[cell])

    def quantile(
        self,
        p: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Any:
        probs, age = with_after(as_probabilities("p", p), after)
        risk = self._risks(covariates, probs, paired)
        return scalar_or_array(self._quantiles(risk, probs, self._level(age)))

    def median(self, *, covariates: Any = None, after: ArrayLike | None = None) -> Any:
        return self.quantile(0.5, covariates=covariates, after=after)

    def _cdf_by_cell(self, risk: Floats) -> Floats:
        """Before the first cell and after each, along a last axis."""
        return -np.expm1(-self._minus_log_sf(risk[..., None], np.append(0, self._cumulative)))

    def _mean_of(self, values: Floats, risk: Floats) -> Any:
        """`values` has an entry for each cell along its last axis."""
        return scalar_or_array(np.einsum("...k,...k", np.diff(self._cdf_by_cell(risk)), values))

    def mean(self, *, covariates: Any = None) -> Any:
        risk = self._risk(self._design_rows(covariates))
        if np.isinf(self._lower[0]) or np.isinf(self._upper[-1]):
            message = "The mean is unknown: some mass lies in a cell with an open end."
            warn(f"{message} Use a quantile, or restricted_mean.", IdentifiabilityWarning)
            return scalar_or_array(risk * np.nan)
        return self._mean_of(self._lower / 2 + self._upper / 2, risk)

    def restricted_mean(self, t: ArrayLike, *, covariates: Any = None, paired: bool = False) -> Any:
        times, lower, upper = as_horizons(t), self._lower, self._upper
        risk, until = self._risks(covariates, times, paired), times[..., None]
        if lower[0] == -np.inf and upper[0] < 0:
            message = "The restricted mean is unknown: the first cell is open below, before 0."
            warn(message, IdentifiabilityWarning)
            return scalar_or_array(risk * times * np.nan)
        lower = np.where(lower == -np.inf, 0, lower)
        inside = np.clip(until, lower, upper) - lower
        share = inside / np.where(upper > lower, upper - lower, 1)
        found = self._mean_of(np.minimum(upper, until) - share * inside / 2, risk)
        unseen = (1 - self._cdf_by_cell(risk)[..., -2]) * (times - lower[-1])
        if upper[-1] == np.inf and np.any(unseen > 0.01 * np.abs(found)):
            warn(
                f"The data end at {lower[-1]:g}, and those yet to have the event by then are "
                "counted as never having it. Use an earlier time.",
                IdentifiabilityWarning,
            )
        return found

    @property
    def baseline(self) -> Baseline:
        """The curve of someone whose covariate columns are all 0, as a `Baseline`."""
        risk = self._risk(np.zeros(1 + len(self._point)))
        with np.errstate(over="ignore"):
            cumulative = risk * self._cumulative
        sf = np.exp(-self._minus_log_sf(risk, self._cumulative))
        return Baseline(self._lower, self._upper, cumulative, sf)

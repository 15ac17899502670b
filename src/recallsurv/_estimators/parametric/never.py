"""The share who never have the event: its estimate, its interval and its test."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arguments import count_workers, critical_value
from ..._base.columns import Floats
from ..._models.families.laws import LOGISTIC
from ..._models.variables import INTERCEPT
from ..._results.estimates import Interval
from ..._results.fit import scalar_or_array
from ..._results.hypotheses import TestResult, chi_square_test
from ..._results.regression import Regression
from .curves import ParametricCurves
from .model import NO_SHARE, Model

_WALD_WILL_DO = 0.05  # with no larger an error in the log-odds, the profile is its quadratic
_FARTHEST_ROOT, _ROOT_STEP, _MOST_STEPS = 4.5, 0.7, 30
_BOUNDARY = "A share of 0 is a boundary, so the p-value is from a mixture of two chi-square laws."


class NeverShare(ParametricCurves):
    _never_effect: float = 1.0  # of the design, on the variance of the share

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
        if self._never_profile is None:
            rows = self._rows_of("never", None if model.never.plain else covariates)
            middle, stderr = self._with_error(lambda point: point[-1], rows)
            margin = critical_value(level, self._df) * stderr
            return Interval(*(scalar_or_array(LOGISTIC.cdf(middle + s * margin)) for s in (-1, 1)))
        from scipy.interpolate import PchipInterpolator

        roots, shares = self._never_profile
        wanted = np.array([-1, 1]) * critical_value(level, self._df)
        limits = PchipInterpolator(roots, shares)(np.clip(wanted, roots[0], roots[-1]))
        return Interval(
            *np.where(wanted < roots[0], 0, np.where(wanted > roots[-1], 1, limits)).tolist()
        )

    def _ever_limits(self, shape: tuple[int, ...], level: float, at: dict[str, Any]) -> Interval:
        wald = super()._ever_limits(shape, level, at)
        if self._never_profile is None or at["after"] is not None:
            return wald
        return Interval(
            *(np.full(np.shape(wald.low), 1 - end) for end in self.never_ci(level)[::-1])
        )

    @cached_property
    def _never_profile(self) -> Floats | None:
        """The signed roots of the deviance, and under them the shares that they belong to."""
        model, at = self._model, self._model.at.get("never", slice(0, 0)).start
        if not (model.never and model.never.plain and np.isnan(model.fixed[at]) and self.converged):
            return None
        stderr = math.sqrt(abs(self._covariance[at, at]))
        if 0 < stderr < _WALD_WILL_DO or not np.isfinite(self._never_effect):
            return None
        share, bound = self.never, model.bind(self._needs_data("never_ci"))
        weights, points = bound.data._weights(), [(0.0, share)]
        first = min(share * (1 - share) * stderr, 0.1) or 1 / self._people
        for sign in (-1, 1):
            start, (root, here), step = bound.to_kernel(self._point), points[0], _ROOT_STEP * first
            for _ in range(_MOST_STEPS if here > 0 or sign > 0 else 0):
                there = max(here - step, 0) if sign < 0 else min(here + step, (1 + here) / 2)
                fixed = bound.fixed.copy()
                fixed[at] = start[at] = math.log(there / (1 - there)) if there else NO_SHARE
                found = bound.kernel.fit(weights, fixed, count_workers(None), start)
                lost = max(2 * (self.loglik - found["loglik"]) / self._never_effect, 0)
                if not lost < np.inf:
                    break
                reached = max(math.sqrt(lost), root + 1e-9)
                step = abs(there - here) * min(_ROOT_STEP / (reached - root), 3)
                start, root, here = found["parameters"], reached, there
                points.append((sign * root, here))
                if root > _FARTHEST_ROOT or not 0 < here < 0.9999:
                    break
        return np.array(sorted(points)).T if len(points) > 1 else None

    def _never_contains(self, nested: Any) -> bool:
        large, small = self._model, nested._model
        if not large.entries("never"):
            return _held(large) == _held(small)
        assert large.never is not None
        if small.never is None and not large.never.plain:
            raise ValueError(
                "with no share there are no effects on it to estimate, so no chi-square law holds; "
                "test never=True against no share, and never_formula against never=True"
            )
        return small.never is None or self._spans(large.never, nested, small.never)

    def _on_boundary(self, nested: Any) -> bool:
        return bool(self._model.entries("never")) and nested._model.never is None

    def _ratio_test(self, statistic: float, nested: Any) -> TestResult:
        """Self and Liang (1987, Journal of the American Statistical Association), case 6."""
        test = super()._ratio_test(statistic, nested)
        if not self._on_boundary(nested):
            return test
        fewer = chi_square_test("", statistic, test.df - 1).pvalue if test.df > 1 else 0.0
        pvalue = 1.0 if test.df == 1 and self.never == 0 else (test.pvalue + fewer) / 2
        return replace(test, pvalue=pvalue, notes=(_BOUNDARY,))

    def wald_test(self, terms: str | Sequence[str] | Regression) -> TestResult:
        if not (isinstance(terms, NeverShare) and self._on_boundary(terms)):
            return super().wald_test(terms)
        from scipy.special import stdtr

        self._check_nested(terms)
        if self.n_params - terms.n_params != 1:
            raise ValueError("test the share and the coefficients apart")
        statistic = max(2 * (self.loglik - terms.loglik) / self._never_effect, 0)
        pvalue = 1.0 if self.never == 0 else float(stdtr(min(self._df, 1e9), -(statistic**0.5)))
        note = "The statistic is the likelihood ratio, over the design effect if there is a design."
        return TestResult("Test that the never share is 0", statistic, 1, pvalue, (note, _BOUNDARY))


def _held(model: Model) -> list[float]:
    return model.fixed[model.within("never")].tolist()


def _by_column(values: dict[str, float]) -> dict[str, float]:
    return {name.removeprefix("never[")[:-1]: value for name, value in values.items()}

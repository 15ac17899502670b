"""The same regression with a smooth baseline, for current-status data.

There the step baseline spends a parameter on every few people, so that tests which treat its steps
as regular parameters fail. With a natural cubic spline in age for the log baseline, the model is an
ordinary binary regression: complementary log-log for hazards, and logistic for odds.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arguments import critical_value
from ..._base.columns import Bools, Floats
from ..._data.status import current_status
from ..._results.estimates import Estimates
from .model import Bound, Start
from .scores import invert

_MOST_STEPS = 60
_TOLERANCE = 1e-9  # on the gain that a step expects, for each person


class StatusEstimates(Estimates):
    """Steps inflate the coefficients, so their limits are those under the smooth baseline, which
    `others` holds, stretched if need be to reach the estimates."""

    def maxima(self, level: float) -> list[tuple[Estimates, float]]:
        point, covariance, _ = self.others[0]
        smooth = replace(self, point=point, covariance=covariance)
        return [(self, 0.0), (smooth, critical_value(level, self.df))]


class StatusRegression:
    """Fitted by Fisher scoring. The columns have the kernel's scale, and weighted means of 0."""

    def __init__(self, bound: Bound, start: Start, age: Floats, had: Bools) -> None:
        weights = bound.data._weights()
        weights = np.ones(len(age)) if weights is None else weights
        self._used = np.isfinite(age) & (weights > 0) & (age > bound.data._origin)
        age, self._had, self._weights = age[self._used], had[self._used], weights[self._used]
        self._odds = bound.model == "odds"
        columns = [(np.asarray(x)[self._used] - mean) / span for x, mean, span in bound.columns]
        means = np.average(columns, axis=1, weights=self._weights)
        self._columns = np.column_stack(columns) - means
        cumulative = np.append(0, start.cumulative * np.exp(means @ start.coefficients))
        steps = self._cdf(cumulative[np.searchsorted(start.upper, age, "right")])
        rarer = float(min(self._weights[self._had].sum(), self._weights[~self._had].sum()))
        self._basis = _spline_basis(age, self._weights * steps * (1 - steps), rarer)
        self._design = np.column_stack([self._columns, self._basis])
        self._point, self.converged = self._maximize()

    @classmethod
    def of(cls, bound: Bound, start: Start) -> StatusRegression | None:
        """None unless these are current-status data."""
        one_kind = bound.spec is None or len(bound.spec.labels) <= 1
        status = current_status(bound.data) if one_kind else None
        return None if status is None else cls(bound, start, *status)

    def _cdf(self, u: Floats) -> Floats:
        return 1 - 1 / (1 + u) if self._odds else -np.expm1(-u)

    def _terms(self, predictor: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, and each row's score and expected information for its predictor."""
        u = np.exp(np.clip(predictor, -30, 30 if self._odds else 5))
        log_sf = -np.log1p(u) if self._odds else -u
        cdf = -np.expm1(log_sf)
        ratio = np.ones(1) if self._odds else u / cdf  # the density over the binomial variance
        loglik = float(self._weights @ np.where(self._had, np.log(cdf), log_sf))
        return loglik, ratio * (self._had - cdf), ratio**2 * cdf * np.exp(log_sf)

    def _maximize(self) -> tuple[Floats, bool]:
        point = np.zeros(self._design.shape[1])
        loglik, scores, information = self._terms(self._design @ point)
        for _ in range(_MOST_STEPS):
            gradient = (self._weights * scores) @ self._design
            step = np.linalg.lstsq(self._cross(information, self._design), gradient, 1e-12)[0]
            if step @ gradient < _TOLERANCE * self._weights.sum():
                return point, True
            while (terms := self._terms(self._design @ (point + step)))[0] < loglik:
                step /= 2
            point, (loglik, scores, information) = point + step, terms
        return point, False

    def _cross(self, information: Floats, columns: Floats) -> Floats:
        return (columns.T * (self._weights * information)) @ columns

    def coefficients(self) -> tuple[Floats, Floats]:
        """With their covariance for independent rows, which is NaN if some have no estimate."""
        information = self._terms(self._design @ self._point)[2]
        residuals = self._less_fitted(self._columns, self._basis, information)
        covariance, flat = invert(self._cross(information, residuals), len(residuals))
        usable = self.converged and not flat.any()
        return self._point[: len(flat)], covariance * (1 if usable else np.nan)

    def _less_fitted(self, columns: Floats, on: Floats, information: Floats) -> Floats:
        root = np.sqrt(self._weights * information)[:, None]
        return columns - on @ np.linalg.lstsq(root * on, root * columns, 1e-8)[0]

    def trend(self) -> dict[str, Any]:
        """As `Bound.fit` gives it: the efficient scores of each column times the baseline's cdf."""
        _, scores, information = self._terms(self._design @ self._point)
        u = np.exp(np.minimum(self._basis @ self._point[self._columns.shape[1] :], 30))
        added = self._columns * self._cdf(u)[:, None]
        added = self._less_fitted(added, self._design, information)
        by_row = np.zeros((len(self._used), added.shape[1]))
        by_row[self._used] = added * scores[:, None]
        return {
            "slopes": (self._weights * scores) @ added,
            "information": self._cross(information, added),
            "scores": by_row,
            "converged": self.converged,
        }


def _spline_basis(age: Floats, variance: Floats, rarer: float) -> Floats:
    """A natural cubic spline, with equal shares of the answers' `variance` between its knots.

    Their number grows as the fifth root of the number who gave the `rarer` answer.
    """
    from scipy.interpolate import CubicSpline

    order = np.argsort(age)
    below = np.cumsum(variance[order])
    levels = np.linspace(0.025, 0.975, max(round(1.7 * rarer**0.2), 2))
    knots = np.unique(age[order][np.searchsorted(below, levels * below[-1])])
    if len(knots) < 2:
        return np.column_stack([np.ones(len(age)), (age - knots[0]) / (np.ptp(age) or 1)])
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    within = np.clip(age, knots[0], knots[-1])
    return np.asarray(spline(within) + spline(within, 1) * (age - within)[:, None])

"""Each person's event given their answer, under a parametric fit."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._base.columns import Bools, Floats
from ..._data.design_variance import total_variance
from ..._models.families.laws import LOGISTIC
from ..._results.conditional import Conditional, ValuesAt
from . import interpolants
from .model import NO_SHARE

if TYPE_CHECKING:
    from .fit import ParametricFit  # noqa: F401

_MOST_TRIES = 200  # to draw a spline that increases
_CHECKS_A_STRETCH = 50


class ParametricConditional(Conditional["ParametricFit"]):
    def model(self) -> tuple[_core.People, _core.Parameters]:
        return self._people(), self._parameters(_finite(self.fit._point)[None])[0]

    def parameter_draws(self, seed: int, numbers: range) -> list[_core.Parameters]:
        return self._parameters(np.array([self._draw(seed, k) for k in numbers]))

    def log_likelihoods(self) -> Floats:
        bound = self.fit._model.bind(self.data, scale=False)
        point = bound.to_kernel(_finite(self.fit._point))
        values = bound.kernel.by_row(point, 0, len(self.data), self.workers, None)[:, 0]
        return np.where(np.isnan(values), -np.inf, values)

    def influence(self) -> Floats:
        scores, inverse, transform = self._scores()
        return scores @ (inverse @ transform[[p.index for p in self.fit._coefficients()]].T)

    def covariances(self, values_at: ValuesAt, groups: list[Bools]) -> list[Floats]:
        """The estimate takes from each mean its regression on the scores."""
        values, weights = np.nan_to_num(values_at(self.model()[1])), self.weights
        scores, inverse, _ = self._scores()
        found = []
        for own in groups:
            terms = (values - np.average(values, 0, weights * own)) * own[:, None]
            terms -= scores @ (inverse @ (scores.T * weights) @ terms)
            terms /= weights[own].sum()
            found.append(
                (terms.T * weights) @ terms
                if self.data.design is None
                else total_variance(self.data, lambda rows, x=terms: x[rows].copy(), terms.shape[1])  # type: ignore[misc]
            )
        return found

    def _scores(self) -> tuple[Floats, Floats, Floats]:
        """On the kernel's scale: each row's, the inverse of the information, and the transform."""
        bound = self.fit._model.bind(self.data)
        point = bound.to_kernel(_finite(self.fit._point))
        found = bound.kernel.fit(self.data._weights(), bound.fixed, self.workers, point)
        inverse = np.nan_to_num(found["covariance"]).reshape(len(point), len(point))
        scores = bound.kernel.by_row(point, 0, len(self.data), self.workers, None)[:, 1:]
        return np.where(self.weights[:, None] > 0, scores, 0), inverse, bound.transform

    def _people(self) -> _core.People:
        model, data, table = self.fit._model, self.data, self.data._used_covariates()
        terms = model.recall
        return _core.People(
            data._kernel_rows(terms.labels),
            [*model.location.columns(table), None],  # the last centres the predictor
            model.never.columns(table) if model.never else [],
            terms.odds.columns(table) + [data._rows.age] * terms.by_age,
            terms.kind,
            len(terms.labels),
            replace(terms.table, grid=None).kernel() if terms.table else _core.RecallTable(),
            None,
            None,
        )

    def _parameters(self, points: Floats) -> list[_core.Parameters]:
        """Every family's standard variable is a function of time plus a multiple of the linear
        predictor. The function is tabulated at the predictor of the mean row."""
        model, (first, last) = self.fit._model, self._positions
        family, coef = model.family, points[:, model.at["location"]]
        center, shapes = coef @ self.fit._mean_row[: coef.shape[1]], points[:, model.at["shape"]]
        x, z, slope = interpolants.of_time(
            family, [center[:, None], *shapes.T[..., None]], first, last
        )
        step, t = 1 + np.abs(center) + last - first, family.from_position(np.array(last))
        with np.errstate(all="ignore"):
            below, above = (
                family.standardize(t, [at, *shapes.T]) for at in (center, center + step)
            )
        location = np.column_stack([coef, -center]) * ((above - below) / step)[:, None]
        never, recall = points[:, model.at.get("never", slice(0))], points[:, model.at["recall"]]
        laws = (interpolants.of_law(family.law([0.0, *own])) for own in shapes.tolist())
        return [
            _core.Parameters.smooth(
                location[k], never[k], recall[k], family.positive, (x, z[k], slope[k]), law
            )
            for k, law in enumerate(laws)
        ]

    @cached_property
    def _positions(self) -> tuple[float, float]:
        """Of the first and the last finite end of a window."""
        family, ends = self.fit._model.family, np.concatenate(self.data._rows.windows())
        ends = ends[(ends > (0 if family.positive else -np.inf)) & (ends < np.inf)]
        first, last = family.position(np.array([ends.min(), ends.max()]))
        return float(first), float(last)

    def _draw(self, seed: int, number: int) -> Floats:
        """From the normal law of the estimate; under a design, from Student's t."""
        fit, model, rng = self.fit, self.fit._model, np.random.default_rng([seed, number])
        maxima, chances = self._maxima
        point, root = maxima[rng.choice(len(maxima), p=chances) if len(maxima) > 1 else 0]
        for _ in range(_MOST_TRIES):
            change = root @ rng.standard_normal(len(point))
            if fit._df < np.inf:
                change *= np.sqrt(fit._df / rng.chisquare(fit._df))
            if self._increases(drawn := point + change):
                break
        else:
            return point
        if model.never and model.never.plain and change[at := model.at["never"].start]:
            # Near 0 the share itself is about normal, and its log-odds are far from it.
            share = LOGISTIC.cdf(point[at])
            share = np.clip(share + share * (1 - share) * change[at], 1e-300, (1 + share) / 2)
            drawn[at] = LOGISTIC.ppf(share)
        return drawn

    @cached_property
    def _maxima(self) -> tuple[list[tuple[Floats, Floats]], Floats]:
        """Each maximum of the likelihood with a root of its covariance, and their chances. What has
        no estimate stays where the fit left it."""
        fit, maxima = self.fit, []
        if np.isnan(np.diag(fit._covariance)[fit._model.essential]).any():
            raise ValueError(f"impute needs the errors of the estimates. {' '.join(fit.notes)}")
        found = [(fit._point, fit._covariance, 0.0), *fit._other_maxima]
        for point, covariance, _ in found:
            held = fit._unidentified | ~np.isfinite(point) | ~(np.diag(covariance) > 0)
            error = np.sqrt(np.where(held, 0, np.diag(covariance)))
            unit = np.where(held, 1, error)
            correlation = np.where(held | held[:, None], 0, covariance / np.outer(unit, unit))
            values, vectors = np.linalg.eigh(correlation)
            root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
            maxima.append((_finite(point), error[:, None] * root))
        likelihoods = np.exp([-lost / 2 for _, _, lost in found])
        return maxima, likelihoods / likelihoods.sum()

    def _increases(self, point: Floats) -> bool:
        """Only a spline can fail to, and where it does its slope is given as 1e-300."""
        model = self.fit._model
        if not (knots := model.family.settings().get("knots")):
            return True
        t = np.geomspace(knots[:-1], knots[1:], _CHECKS_A_STRETCH)
        with np.errstate(all="ignore"):
            return bool((model.family.log_slope(t, [0.0, *point[model.at["shape"]]]) > -400).all())


def _finite(point: Floats) -> Floats:
    """NaN is a piece of a recall table that no answer reached, and -inf a never share of 0."""
    return np.where(np.isnan(point), 0, np.where(point == -np.inf, NO_SHARE, point))

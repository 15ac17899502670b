"""Standardised curves of a parametric fit, with errors from each person's influence.

That is their own curve less the mean, which counts the sampling of the covariates, plus the
gradient of the mean times their influence on the parameters.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import _core
from ..._base.columns import Floats
from ..._data.design_variance import total_variance
from ..._data.sample import Sample
from ..._models.families.laws import Law
from ..._models.variables import INTERCEPT
from ..._results.averages import Averages, Quantity
from ..._results.estimates import gradient, hull
from .chances import chances_of
from .curves import SmoothCurve, linear_maps
from .population import Population

if TYPE_CHECKING:
    from .fit import ParametricFit

_COLUMNS_AT_ONCE = 32  # of the people's influences, so that memory is linear in the rows
_BISECTIONS, _LARGEST_POSITION = 64, 700
_NEARLY_ALL = 1 - 1e-8  # past this, the interpolation's error matters on the scale of a link
_DEFAULT_TIMES, _TAIL = 101, 0.002


class Linearized(NamedTuple):
    """An estimate at each of some times or probabilities."""

    value: Floats
    gradient: Floats  # in the parameters, along the first axis
    by_node: Floats  # a person's own value is a constant plus `ever` times this at their predictor


class Mixture:
    """One group's mean curve. A person's value is `base + ever * change(predictor)`, where `ever`
    is their chance of ever having the event, and `base` is the value for those who never do."""

    def __init__(self, fit: ParametricFit, rows: Floats, weights: Floats, workers: int) -> None:
        curve, maps = fit._curve_at(rows), linear_maps(fit._model, rows)
        self.family, self.link = curve.population.family, curve.population.link(None)
        self.workers = workers
        (predictor, *self.shapes), never, self.ever = curve.population.split(curve.point)
        self.width = self._panel_width()
        self.interpolation = _core.Interpolation(predictor, self.width)
        self.nodes = self.interpolation.nodes()[:, None]
        self.size, self.at = len(fit._point), [at for at, _ in maps]
        self.units = np.sqrt(np.nan_to_num(np.abs(fit._covariance.diagonal())))
        self.row_weights = weights * self.ever
        self.by_location = self.to_nodes(maps[0][1])
        has_ones = fit._model.location.names[0] == INTERCEPT
        totals = self.by_location if has_ones else self.to_nodes(np.ones((len(rows), 1)))
        self.weights = totals[:, 0]
        self.by_never = None
        if curve.population.with_share:
            self.by_never = -self.to_nodes(np.reshape(never, (-1, 1)) * maps[-1][1])

    def to_nodes(self, columns: Floats) -> Floats:
        return self.interpolation.to_nodes(self.row_weights, columns, self.workers)

    def deviations(self, by_node: Floats) -> Floats:
        """Each person's own value less the mean."""
        own = self.interpolation.to_rows(by_node, self.workers)
        return own * np.reshape(self.ever, (-1, 1)) - self.weights @ by_node

    def _panel_width(self) -> float:
        """The change in the predictor that moves the standard variable by 1, or by less for a
        log-gamma law with a steep tail."""
        theta = [np.array([0.0, 1.0]), *self.shapes]
        with np.errstate(all="ignore"):
            slope = abs(np.diff(self.family.standardize(np.ones(1), theta)).item())
        return 1 / slope / max(1.0, abs(getattr(self.family.law(theta), "q", 0)))

    def _curves(self, point: list[Floats] | None = None) -> SmoothCurve:
        """Of those who have the event, at the nodes."""
        return SmoothCurve(Population(self.family, False), point or [self.nodes, *self.shapes])

    def cdf(self, t: Floats) -> Floats:
        return np.clip(self.weights @ self._curves().cdf(t), 0, 1)

    def restricted_mean(self, t: Floats) -> Floats:
        return t + self.weights @ (self._curves().restricted_mean(t) - t)

    def quantile(self, p: Floats) -> Floats:
        """By bisection between the nodes' own quantiles."""
        with np.errstate(all="ignore"):
            own = self.family.position(self._curves().quantile(p / self.weights.sum()))
            low, high = own.min(axis=0), own.max(axis=0)
            at_an_end = (high == -np.inf) | (low == np.inf)
            ends = self.family.from_position(np.where(at_an_end, high, np.inf))
            high = np.where(high == np.inf, _LARGEST_POSITION, high)
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                reached = self.cdf(self.family.from_position(middle)) >= p
                low, high = np.where(reached, low, middle), np.where(reached, middle, high)
            found = self.family.from_position(high)
        beyond = at_an_end | (p >= min(self.cdf(np.array([np.inf])).item(), 1))
        return np.where(np.isnan(p), np.nan, np.where(beyond, ends, found))

    def linearized(self, quantity: Quantity) -> Linearized:
        kind, t = quantity.kind, quantity.at
        if kind == "quantile":
            found = self.quantile(t)
            _, of_cdf, own = self.linearized(Quantity("cdf", found))
            with np.errstate(divide="ignore"):
                factor = -1 / (self.weights @ self._curves().pdf(found))
            factor = np.where(np.isfinite(factor), factor, np.nan)
            return Linearized(found, of_cdf * factor, own * factor)
        base = 0 if kind == "cdf" else t
        shapes = self.at[1 : 1 + len(self.shapes)]
        change, (by_predictor, *by_shape) = gradient(
            lambda point: getattr(self._curves(point), kind)(t) - base,
            [self.nodes, *self.shapes],
            [self.width, *(self.units[at.start] for at in shapes)],
        )
        mean, whole = self.weights @ change, np.zeros((self.size, len(t)))
        whole[self.at[0]] = self.by_location.T @ by_predictor
        for at, partial in zip(shapes, by_shape, strict=True):
            whole[at] = self.weights @ np.broadcast_to(partial, change.shape)
        if self.by_never is not None:
            whole[self.at[-1]] = self.by_never.T @ change
        return Linearized(base + mean, whole, change)


class ParametricAverages(Averages["ParametricFit"]):
    @cached_property
    def _mixtures(self) -> list[Mixture]:
        return [
            Mixture(self.fit, self.rows(group), self.standard.weights, self.workers)
            for group in range(len(self.values))
        ]

    @property
    def method(self) -> str:
        if self.standard.inside is None:
            return "delta method"
        return "linearisation" + ", under the design" * self.fit._design_based

    def estimate(self, quantity: Quantity, group: int) -> Floats:
        return getattr(self._mixtures[group], quantity.kind)(quantity.at)

    def default_times(self) -> Floats:
        ends = np.array(
            [m.quantile(m.cdf(np.array([np.inf])) * [_TAIL, 1 - _TAIL]) for m in self._mixtures]
        )
        first, last = self.fit._supported
        inner = max(ends.min(), first), min(ends.max(), last)
        return np.linspace(
            *(inner if inner[0] < inner[1] else (ends.min(), ends.max())), _DEFAULT_TIMES
        )

    @cached_property
    def _influence(self) -> tuple[Floats, Floats, Floats]:
        """Two factors of each row's influence on the parameters of the distribution, and the
        variance of its total."""
        chances, own = chances_of(self.fit), self.fit._model.in_distribution
        bound, data, inverse = chances.bound, chances.data, chances.covariance
        if data.design is not None:  # the fit has kept only the design's covariance
            found = bound.kernel.fit(data._weights(), bound.fixed, self.workers, chances.point)
            inverse = np.nan_to_num(found["covariance"]).reshape(inverse.shape)
        scores = bound.kernel.by_row(chances.point, 0, len(data), self.workers, None)
        scores[~np.isfinite(scores[:, 0])] = 0  # an impossible row has no weight
        # The first column, of log-likelihoods, is multiplied by 0, which saves a copy of the rest.
        to_influence = np.vstack([np.zeros(own.sum()), inverse @ bound.transform[own].T])
        return scores, to_influence, to_influence.T @ _total_variance(data, scores) @ to_influence

    @property
    def _from_nodes(self) -> bool:
        """Whether the sum of one group's squared influences is a sum over the nodes too."""
        return not self.fit._design_based and self.fit._model.never is None

    def _variance(self, terms: list[tuple[Mixture, Linearized]]) -> Floats:
        """Of the first estimate, less any second."""
        own, data, inside = self.fit._model.in_distribution, self.fit.data, self.standard.inside
        partials = _first_less_second([found.gradient[own] for _, found in terms])
        plain = _quadratic(partials, self.fit._covariance[np.ix_(own, own)])
        if data is None or inside is None:
            return plain
        (scores, to_influence, covariance), weights = self._influence, data._weights()
        variance = _quadratic(partials, covariance)
        total = inside.sum() if weights is None else weights @ inside
        if len(terms) == 1 and self._from_nodes:
            mixture, found = terms[0]
            deviations = found.by_node - mixture.weights @ found.by_node
            influence = mixture.to_nodes(scores) @ to_influence @ partials
            variance += 2 * (deviations * influence).sum(axis=0)
            variance += mixture.weights @ deviations**2 / total
        else:
            if data.design is not None:
                # The fit's covariance may come from replicates, or be corrected for few clusters.
                partials = partials * np.sqrt(plain / np.maximum(variance, 1e-300))
            by_row = _first_less_second([m.deviations(found.by_node) for m, found in terms])
            by_row = by_row * (inside / total)[:, None] + scores @ (to_influence @ partials)
            variance = _total_variance(data, by_row).diagonal()
        return np.where(np.isnan(plain), np.nan, np.maximum(variance, 0))

    def _with_error(self, quantity: Quantity, group: int, reference: int | None) -> Floats:
        """Rows of estimates and standard errors."""
        mixtures = [self._mixtures[k] for k in (group, reference) if k is not None]
        parts = [np.empty((2, 0))]
        for first in range(0, len(quantity.at), _COLUMNS_AT_ONCE):
            some = quantity._replace(at=quantity.at[first : first + _COLUMNS_AT_ONCE])
            terms = [(mixture, mixture.linearized(some)) for mixture in mixtures]
            value = _first_less_second([found.value for _, found in terms])
            parts.append(np.array([value, np.sqrt(self._variance(terms))]))
        return np.hstack(parts)

    def _about(
        self, quantity: Quantity, critical: float, group: int, reference: int | None
    ) -> Floats:
        """`limits`, at so many standard errors from this maximum of the likelihood."""
        value, stderr = self._with_error(quantity, group, reference)
        sides, link = np.array([[-critical], [critical]]), self._mixtures[group].link
        if reference is not None:
            low, high = value + sides * stderr
            if quantity.kind == "quantile":  # one that may be infinite leaves the difference open
                first, second = (
                    self._about(quantity, critical, g, None) for g in (group, reference)
                )
                low = np.where(second[2] == np.inf, -np.inf, low)
                high = np.where(first[2] == np.inf, np.inf, high)
        elif quantity.kind == "cdf":
            low, high = _on_link_scale(link, value, sides * stderr)
        elif quantity.kind == "restricted_mean":
            low, high = np.minimum(value + sides * stderr, quantity.at)
        else:
            # Woodruff's limits (1952, J. American Statistical Association), which may be infinite.
            margins = sides * self._with_error(Quantity("cdf", value), group, None)[1]
            probs = _on_link_scale(link, quantity.at, margins)
            low, high = self._mixtures[group].quantile(probs.ravel()).reshape(probs.shape)
        return np.array([stderr, low, high])

    def limits(
        self, quantity: Quantity, level: float, group: int, reference: int | None = None
    ) -> Floats:
        (_, critical), *others = self.fit._estimates.maxima(level)
        with np.errstate(invalid="ignore"):  # a quantile may be infinite
            found = [self._about(quantity, critical, group, reference)]
            for at, critical in others:
                fit: Any = self.fit._replace(_point=at.point, _covariance=at.covariance)
                there = replace(self, fit=fit, standard=replace(self.standard, inside=None))
                found.append(there._about(quantity, critical, group, reference))
        return np.array([found[0][0], *hull(tuple(limits[1:]) for limits in found)])


def _first_less_second(values: list[Floats]) -> Floats:
    return values[0] - values[1] if values[1:] else values[0]


def _total_variance(data: Sample, values: Floats) -> Floats:
    """Of the weighted totals of columns whose means are 0."""
    if data.design is not None:
        return total_variance(data, lambda rows: values[rows].copy(), values.shape[1])
    counts = data._weights()
    return (values if counts is None else counts[:, None] * values).T @ values


def _quadratic(partials: Floats, covariance: Floats) -> Floats:
    return np.maximum((partials * (covariance @ partials)).sum(axis=0), 0)


def _on_link_scale(link: Law, share: Floats, margins: Floats) -> Floats:
    """Limits that stay between 0 and 1."""
    share = np.clip(share, 0, 1)
    with np.errstate(all="ignore"):
        z = link.ppf(share)
        moved = link.cdf(z + margins / np.exp(link.logpdf(z)))
    at_an_end = (share == 0) | (share > _NEARLY_ALL)
    return np.where(at_an_end, np.clip(share + margins, 0, 1), moved)

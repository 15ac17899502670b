"""The smooth form of a curve, and its confidence limits by the delta method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..._results.curves import Curve
from ..._results.estimates import Estimates, Interval, delta_method
from .model import Model
from .population import Population

_GRID = np.linspace(0.002, 0.998, 101)  # the default times span these shares of the events
_SECTIONS, _ROUNDS = 12, 4  # of the search for where a limit of the cdf crosses a probability


@dataclass(frozen=True)
class SmoothCurve(Curve):
    population: Population
    point: list[Any]  # as in Population

    @classmethod
    def of(cls, model: Model, estimates: Estimates, rows: Floats) -> SmoothCurve:
        """NaN for someone to whom a coefficient without an estimate applies."""
        point = [part @ estimates.point[at] for at, part in linear_maps(model, rows)]
        if (lost := estimates.unidentified[model.at["location"]]).any():
            point[0] = np.where(rows[..., : len(lost)][..., lost].any(axis=-1), np.nan, point[0])
        return cls(Population(model.family, model.never is not None), point)

    def _call(self, method: Callable[..., Floats], x: Floats, *rest: Any) -> Floats:
        with np.errstate(all="ignore"):
            return method(x, self.point, *rest)

    def cdf(self, t: Floats, after: Floats | None = None) -> Floats:
        return self._call(self.population.cdf, t, after)

    def sf(self, t: Floats, after: Floats | None = None) -> Floats:
        return self._call(self.population.sf, t, after)

    def pdf(self, t: Floats) -> Floats:
        return self._call(self.population.pdf, t)

    def hazard(self, t: Floats) -> Floats:
        return self._call(self.population.hazard, t)

    def quantile(self, p: Floats, interpolate: bool = False, after: Floats | None = None) -> Floats:
        return self._call(self.population.quantile, p, after)

    def among_events(self, p: Floats) -> Floats:
        """The quantile among those who have the event."""
        return self.quantile(p * self.cdf(np.array(np.inf)))

    def default_times(self) -> Floats:
        return self.among_events(_GRID)

    def _area(self, t: Floats | None) -> Floats:
        if t is not None:
            return self._call(self.population.restricted_mean, t)
        with np.errstate(all="ignore"):
            return self.population.mean(self.point)


def linear_maps(model: Model, rows: Floats) -> list[tuple[slice, Floats]]:
    """Each entry of a curve's point, as some of the parameters and the rows that multiply them.

    `rows` has the columns of each of the model's linear predictors, side by side.
    """
    found, used = [], 0
    for name, at in model.at.items():
        block = model.blocks[name]
        if block.in_distribution and block.predictors:
            found.append((at, rows[..., used : (used := used + at.stop - at.start)]))
        elif block.in_distribution:
            found += [(slice(i, i + 1), np.ones(1)) for i in range(at.start, at.stop)]
    return found


class Limits:
    """About one maximum of the likelihood, at `critical` standard errors."""

    def __init__(self, model: Model, estimates: Estimates, rows: Floats, critical: float) -> None:
        self.curve, self.critical = SmoothCurve.of(model, estimates, rows), critical
        lost = estimates.unidentified & model.within("location")  # see `SmoothCurve.of`
        whole, maps = (
            np.where(lost | lost[:, None], 0, estimates.covariance),
            linear_maps(model, rows),
        )
        self.covariance = np.array(
            [
                [np.broadcast_to(((x @ whole[i, j]) * y).sum(-1), rows.shape[:-1]) for j, y in maps]
                for i, x in maps
            ]
        )

    def with_error(self, function: Callable[[SmoothCurve], Any]) -> tuple[Floats, Floats]:
        curve = self.curve
        return delta_method(
            lambda x: function(replace(curve, point=x)), curve.point, self.covariance
        )

    def symmetric(
        self, function: Callable[[SmoothCurve], Any], back: Callable[[Floats], Floats]
    ) -> Interval:
        """On the scale of `function`, from which `back` leads."""
        middle, stderr = self.with_error(function)
        with np.errstate(all="ignore"):
            return Interval(*(back(middle + side * self.critical * stderr) for side in (-1, 1)))

    def of_time(self, function: Callable[[SmoothCurve], Any]) -> Interval:
        family = self.curve.population.family
        return self.symmetric(lambda curve: family.position(function(curve)), family.from_position)

    def cdf(self, t: Floats, after: Floats | None) -> Interval:
        people = self.curve.population
        return self.symmetric(lambda c: people.linked(t, c.point, after), people.link(after).cdf)

    def quantile(self, p: Floats, after: Floats | None, ever: Interval | None) -> Interval:
        """`ever` has limits for the share who ever have the event, if better ones are known."""
        people = self.curve.population
        # A spline's quantiles are far from normal in small samples; its linked cdf is linear.
        inverted = bool(people.family.settings())
        low, high = (
            self._inverted(p, after)
            if inverted
            else self.of_time(lambda c: c.quantile(p, after=after))
        )
        if not (people.with_share or people.family.may_be_defective):
            return Interval(low, high)
        least, most = ever or self.cdf(np.full(p.shape, np.inf), after)
        if np.any(unbounded := least < p):
            # So many may never have the event that the quantile has no upper limit.
            start = np.where(most < p, np.inf, low if inverted else self._inverted(p, after).low)
            low, high = np.where(unbounded, start, low), np.where(unbounded, start + np.inf, high)
        return Interval(low, high)

    def _inverted(self, p: Floats, after: Floats | None) -> Interval:
        """The times nearest the estimate at which the limits of the cdf cease to hold `p`.

        Each side is searched by the share of the events that come before the time.
        """
        curve, inf = self.curve, np.array(np.inf)
        with np.errstate(all="ignore"):
            near = np.minimum(curve.cdf(curve.quantile(p, after=after)) / curve.cdf(inf), 1)
        edge = np.array([0.0, 1.0]).reshape(2, *[1] * near.ndim) + 0 * near
        steps = np.linspace(0, 1, _SECTIONS + 1).reshape(-1, *[1] * edge.ndim)
        far = edge
        for _ in range(_ROUNDS):
            shares = near + steps * (far - near)
            low, high = self.cdf(curve.among_events(shares), after)
            excess = np.where(edge == 0, p - high, low - p)  # above 0 where `p` is ruled out
            outside = excess[1:] > 0
            outside[-1] = True
            last = outside.argmax(axis=0)[None]
            (near, far), (inner, outer) = (
                np.take_along_axis(values, np.concatenate([last, last + 1]), 0)
                for values in (shares, excess)
            )
        with np.errstate(all="ignore"):
            fraction = np.where(outer > 0, np.nan_to_num(np.clip(inner / (inner - outer), 0, 1)), 1)
        times = np.where(
            np.isnan(self.covariance).any(axis=(0, 1)),
            np.nan,
            curve.among_events(near + fraction * (far - near)),
        )
        return Interval(*(times if after is None else np.maximum(times, after)))

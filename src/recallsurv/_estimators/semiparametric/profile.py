"""Limits for a coefficient from its profile likelihood."""

from __future__ import annotations

import math

from ..._base.errors import ConvergenceWarning, warn
from .model import Bound, Start

_FARTHEST = 60  # from the estimate, in log ratios over the range of the column


class Profile:
    """Twice the fall of the log-likelihood from its `maximum`, with one coefficient held."""

    def __init__(
        self, bound: Bound, start: Start, maximum: float, column: int, workers: int
    ) -> None:
        self._bound, self._maximum, self._column, self._workers = bound, maximum, column, workers
        self._estimate = float(start.coefficients[column])
        self._known = {self._estimate: (start, 0.0)}

    def _root(self, value: float) -> float:
        """The square root of that fall, which is nearly linear. A fit starts from the nearest."""
        if value not in self._known:
            start = self._known[min(self._known, key=lambda known: abs(known - value))][0]
            coefficients = start.coefficients.copy()
            coefficients[self._column] = value
            start = start._replace(coefficients=coefficients)
            found = self._bound.fit(self._workers, start, [self._column])
            if not found["converged"]:
                raise _NotConverged
            self._known[value] = (
                found["start"],
                max(2 * (self._maximum - found["loglik"]), 0) ** 0.5,
            )
        return self._known[value][1]

    def limit(self, step: float, critical: float) -> float:
        """Where the root reaches `critical`, searching from the estimate by a first `step`."""
        from scipy.optimize import brentq

        inner = self._estimate
        try:
            while abs(inner - self._estimate) < _FARTHEST:
                if self._root(inner + step) > critical:
                    ends = sorted([inner, inner + step])
                    return brentq(lambda x: self._root(x) - critical, *ends, xtol=1e-7 * abs(step))
                inner += step
                step = math.copysign(min(2 * abs(step), 4), step)
        except _NotConverged:
            name = self._bound.names[self._column]
            warn(f"A fit did not converge, so a limit for {name} is NaN.", ConvergenceWarning)
            return math.nan
        return math.copysign(math.inf, step)


class _NotConverged(Exception):
    """A fit along the profile did not converge."""

"""The distribution of the age at the event, for one person or for an array of people."""

from __future__ import annotations

import numpy as np

from .._base.columns import Floats


class Curve:
    """Every fit has one for each person, in a step form or a smooth form.

    The people's axes broadcast against the arguments. `after` is an age by which the event had not
    happened; a result is NaN if the curve leaves nobody then.
    """

    def cdf(self, t: Floats, after: Floats | None = None) -> Floats:
        raise NotImplementedError

    def sf(self, t: Floats, after: Floats | None = None) -> Floats:
        raise NotImplementedError

    def quantile(self, p: Floats, interpolate: bool = False, after: Floats | None = None) -> Floats:
        raise NotImplementedError

    def default_times(self) -> Floats:
        """For one person, times that span the curve."""
        raise NotImplementedError

    def _area(self, t: Floats | None) -> Floats:
        """The mean of min(T, t), or for None of T."""
        raise NotImplementedError

    def _area_slope(self, t: Floats) -> Floats:
        """The derivative of `_area`."""
        return self.sf(t)

    def most(self, t: Floats) -> Floats:
        """The greatest cdf that the data allow, sampling error aside; `cdf` is the least."""
        return self.cdf(t)

    def bounds(self, t: Floats, after: Floats | None = None) -> tuple[Floats, Floats]:
        least, most = self.cdf(t), self.most(t)
        if after is None:
            return least, most
        few, many = self.cdf(after), self.most(after)
        with np.errstate(all="ignore"):
            low = np.where(least > many, (least - many) / (1 - many), 0)
            high = np.where(t > after, (most - few) / (1 - few), 0)
        return np.where(np.isnan(high), np.nan, low), high

    def restricted_mean(self, t: Floats | None, after: Floats | None = None) -> Floats:
        """For None, the mean."""
        if after is None:
            return self._area(t)
        until, left = t if t is None else np.maximum(t, after), self._area_slope(after)
        with np.errstate(all="ignore"):
            later = (self._area(until) - self._area(after)) / np.where(left > 0, left, np.nan)
        return np.minimum(after + later, np.inf if t is None else t)

    def draw(self, uniform: Floats) -> Floats:
        """Ages at the event, by inverting the cdf; inf for those who never have it."""
        return self.quantile(uniform, interpolate=True)

"""Standardised curves of a regression with a free baseline, with limits from a bootstrap.

Each resample's curves are averaged with its own weights, which counts the sampling of the
covariates.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ... import _core
from ..._base.columns import Floats
from ..._base.errors import ConvergenceWarning, Note, warned
from ..._base.progress import reporting
from ..._data.design_variance import degrees_of_freedom
from ..._data.resampling import describe_resampling, make_resampler
from ..._results.averages import Averages, Quantity
from ..._results.replicates import Batch, Spread
from ..._results.steps import StepCurve
from .curves import RiskCurve
from .refits import SemiparametricResampling

if TYPE_CHECKING:
    from .fit import SemiparametricFit  # noqa: F401

_MAX_TIMES = 1000  # at which a resample's curve is kept
_LARGEST_LOG = 700


class Resamples(NamedTuple):
    """By group, the mean cdf at the upper ends of some cells: first the fit's own, and then that of
    each resample that has an estimate."""

    lower: Floats
    upper: Floats
    cdf: Floats
    spread: Spread
    notes: list[Note]


class SemiparametricAverages(Averages["SemiparametricFit"]):
    def _mean_cdf(self, rows: Floats, coef: Floats, cumulative: Floats, weights: Floats) -> Floats:
        """At each of the baseline's `cumulative` values. `rows` are centred."""
        predictor = np.clip(rows @ coef, -_LARGEST_LOG, _LARGEST_LOG)
        interpolation = _core.Interpolation(predictor, 1.0)
        by_node = interpolation.to_nodes(weights, np.ones((len(rows), 1)), self.workers)[:, 0]
        fit, risk = self.fit, np.exp(interpolation.nodes())
        curves = RiskCurve(fit._lower, fit._upper, cumulative, risk, fit.model == "odds")
        # A node's weight may be negative, so this is a cdf only up to the error of interpolation.
        mean = np.where(cumulative == np.inf, 1, by_node @ curves.below / weights.sum())
        return np.maximum.accumulate(np.clip(mean, 0, 1))

    def _centred(self, group: int) -> Floats:
        return self.rows(group)[:, 1:] - self.fit._centers

    @cached_property
    def _curves(self) -> list[StepCurve]:
        fit, weights = self.fit, self.standard.weights
        return [
            _step_curve(
                fit._lower,
                fit._upper,
                self._mean_cdf(self._centred(group), fit._point, fit._cumulative, weights),
            )
            for group in range(len(self.values))
        ]

    @property
    def steps(self) -> bool:
        return True

    @property
    def wide(self) -> bool:
        return any(curve.wide for curve in self._curves)

    @property
    def method(self) -> str | None:
        data = self.fit.data
        return None if data is None else f"bootstrap, {describe_resampling(data)}"

    def notes(self) -> list[Note]:
        return [] if self.fit.data is None else self._resamples.notes

    def default_times(self) -> Floats:
        return np.unique(np.concatenate([curve.default_times() for curve in self._curves]))

    def estimate(self, quantity: Quantity, group: int) -> Floats:
        curve = self._curves[group]
        if quantity.kind == "quantile":
            return curve.quantile(quantity.at, quantity.interpolate)
        return getattr(curve, quantity.kind)(quantity.at)

    def _cells(self) -> tuple[Floats, Floats]:
        """Between the times at which a resample's curve can step, or some of those."""
        fit, (lower, upper) = self.fit, self.fit._needs_data("a bootstrap")._rows.windows()
        ends = np.unique(np.concatenate([lower, upper, fit._lower, fit._upper]))
        ends = ends[np.isfinite(ends)]
        if len(ends) > _MAX_TIMES:
            ends = ends[np.linspace(0, len(ends) - 1, _MAX_TIMES).astype(np.intp)]
        starts = np.append(min(fit._lower[0], ends[0]), ends[:-1])
        starts = np.where(np.isin(ends, upper[lower == upper]), ends, starts)
        return np.append(starts, ends[-1]), np.append(ends, np.inf)

    @cached_property
    def _resamples(self) -> Resamples:
        fit, data, (lower, upper) = self.fit, self.fit._needs_data("a bootstrap"), self._cells()
        scale = None if data.design is None else data.design.replicate_scale
        total = self.n_resamples if scale is None else len(scale)
        resampler, inside = make_resampler(data, self.seed), self.standard.inside
        refits = SemiparametricResampling(fit, fit._mean_row, upper[:-1], np.empty(0), -np.inf)
        with reporting(None, total, "bootstrap") as report:
            values = refits.run(Batch(resampler, 0, total, self.workers, report))
        usable = np.asarray(~np.isnan(values).any(axis=1))
        if inside is not None:
            usable &= [bool(resampler.draw(r) @ inside) for r in range(total)]
        own, refitted = refits.replicates(None), refits.replicates(values[usable])
        coef = np.vstack([fit._point, np.column_stack(list(refitted.params.values()))])
        baselines = np.column_stack([np.vstack([own.cdf, refitted.cdf]), np.ones(len(coef))])
        with np.errstate(divide="ignore"):
            odds = fit.model == "odds"
            baselines = baselines / (1 - baselines) if odds else -np.log1p(-baselines)
        cdf = np.empty((len(self.values), *baselines.shape))
        for group in range(len(self.values)):
            rows, weights = self._centred(group), self.standard.weights
            for k, resample in enumerate([None, *np.flatnonzero(usable)]):
                if resample is not None and inside is not None:
                    weights = resampler.draw(resample) * inside
                cdf[group, k] = self._mean_cdf(rows, coef[k], baselines[k], weights)
        notes = refits.notes()
        if not usable.all():
            message = (
                f"{(~usable).sum():,} of {total:,} resamples had no estimate. Intervals leave them "
                "out, so may be too narrow."
            )
            notes.append(warned(message, "failed_resamples", ConvergenceWarning))
        return Resamples(lower, upper, cdf, Spread(usable, scale, degrees_of_freedom(data)), notes)

    def _readings(self, quantity: Quantity, group: int) -> Floats:
        """The least and the most that the quantity can be: for the fit, and for each resample."""
        kept, own = self._resamples, _bounds(self._curves[group], quantity, self.wide)
        curves = [_step_curve(kept.lower, kept.upper, cdf) for cdf in kept.cdf[group]]
        if quantity.kind == "quantile" and kept.spread.scale is not None:
            found = own[:, None] + _linearized(curves, quantity.at, kept.spread)
        else:
            found = np.stack([_bounds(curve, quantity, self.wide) for curve in curves], axis=1)
            # Fewer cells than the fit's own move the fit and its resamples alike.
            shift = own - found[:, 0]
            found += np.where(np.isfinite(shift), shift, 0)[:, None]
        return found

    def limits(
        self, quantity: Quantity, level: float, group: int, reference: int | None = None
    ) -> Floats:
        spread = self._resamples.spread
        with np.errstate(invalid="ignore"):  # a quantile in an open cell is infinite
            found = self._readings(quantity, group)
            if reference is not None:
                found = found - self._readings(quantity, reference)[::-1]
                # Two infinite quantiles may differ by anything.
                unknown = np.isnan(found) & ~np.isnan(quantity.at)
                found = np.where(unknown, np.array([-np.inf, np.inf])[:, None, None], found)
        least, most = ((_in_place(side[1:], spread), side[0]) for side in found)
        limits = spread.interval(*least, level).low, spread.interval(*most, level).high
        if quantity.kind == "cdf":
            limits = np.clip(limits, 0 if reference is None else -1, 1)
        return np.array([np.fmax(spread.stderr(*least), spread.stderr(*most)), *limits])


def _step_curve(lower: Floats, upper: Floats, cdf: Floats) -> StepCurve:
    return StepCurve(lower, upper, np.diff(cdf, prepend=0))


def _bounds(curve: StepCurve, quantity: Quantity, wide: bool) -> Floats:
    """Wherever in its cell a mass lies, if the cells are wide and not interpolated."""
    kind, at, interpolate = quantity
    if kind == "cdf":
        least = curve.cdf(at)
        return np.array([least, curve.most(at) if wide else least])
    most = curve.quantile(at, interpolate) if kind == "quantile" else curve.smooth.area(at)
    spans = kind == "quantile" and wide and not interpolate
    return np.array([curve.lower[curve.cell_of(at)] if spans else most, most])


def _in_place(values: Floats, spread: Spread) -> Floats:
    """A row for every resample, from those of the usable ones."""
    every = np.full((len(spread.usable), values.shape[1]), np.nan)
    every[spread.usable] = values
    return every


def _linearized(curves: list[StepCurve], p: Floats, spread: Spread) -> Floats:
    """Each curve's change in its quantiles from the first's, through its change in the cdf.

    Replicate weights move a step curve's quantile by whole steps or not at all, so its own
    replicates give no variance (Woodruff 1952, J. American Statistical Association).
    """
    at = curves[0].quantile(p, True)
    cdf = np.array([curve.interpolated(at) for curve in curves])
    margin = 2 * np.nan_to_num(spread.stderr(_in_place(cdf[1:], spread), cdf[0]))
    low, high = (curves[0].quantile(np.clip(p + side * margin, 0, 1), True) for side in (-1, 1))
    return (cdf[0] - cdf) * (high - low) / np.where(margin > 0, 2 * margin, np.inf)

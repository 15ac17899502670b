"""Each row's scores for the ways in which a smooth fit could be wrong, from one pass."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.columns import Floats
from ..._data.survey import Survey
from ..._estimators.parametric.chances import AGE, Chances, chances_of
from ..._results.chances import row_weights
from ..._results.fit import Fit
from .sizes import LEAST_VARIANCE, chance_by, chances_by
from .totals import Data, regression

_KNOTS = (0.25, 0.5, 0.75, 0.9)  # quantiles, at which the log-odds of recall may change slope


@dataclass(frozen=True)
class Scores:
    """Rows x directions. A direction that does not apply has no columns."""

    fit: Fit
    chances: Chances  # the fit, within the model that has all the directions
    own: Floats  # a column for each of that model's parameters; 0 unless the fit estimated it
    shape: Floats  # more mass below each of some times
    trend: Floats  # the age at interview, as a covariate of the event
    recall: Floats  # for each label but the first, the slope that the fit lacks: on age, or on time

    @classmethod
    def of(cls, fit: Fit, times: Floats, with_age: bool) -> Scores:
        """`with_age` takes a survey and logistic recall."""
        data, chances = fit._needs_data("checks"), chances_of(fit)
        known = {p.name for p in chances.bound.model.entries("recall")}
        chances = chances.with_age() if with_age else chances
        # The scores for shape take dates as true.
        times = times[:0] if fit._misdating() else _off_the_ages(data, times)
        below, own = chances.below(times)
        used = (row_weights(data) > 0)[:, None]
        before = chances_by(fit, data, times)
        # Where next to nobody is expected on one side, every row has the same tiny score.
        enough = data._people * (before * (1 - before)).mean(axis=0) >= LEAST_VARIANCE
        shape = (below - before) * used * enough
        own *= used
        larger = chances.bound.model
        trend = [p.index for p in larger.entries("location") if p.name == AGE and with_age]
        recall = [p.index for p in larger.entries("recall") if p.name not in known]
        new = own[:, trend], own[:, recall]
        own[:, trend + recall] = 0
        return cls(fit, chances, own, shape, *new)

    def nuisances(self, by_cohort: bool) -> Iterator[Floats]:
        """A term in age must be beyond chance with each of these taken out.

        The fit's own scores give a test its size. With those for shape and for the form of recall
        too, a slightly wrong model does not pass for an effect of age; but so many columns would
        alone reject too often in a small sample. `by_cohort` lets the shape change with age too.
        """
        yield self.own
        columns, age = [self.own, self.shape, self._hinges], self.chances.interviews()[0]
        if by_cohort:
            columns.append(self.shape[:, 1::3] * ((age - age.mean()) / np.ptp(age))[:, None])
        yield np.hstack(columns)

    @cached_property
    def age_explained(self) -> float:
        """The R squared of the age at interview on the fit's covariates."""
        if not self.fit._variables or not self.trend.size:
            return 0.0
        weights, location = row_weights(self.chances.data), self.chances.bound.location
        ones = np.ones(len(weights))
        *columns, age = (ones if v is None else (v - c) / r for v, c, r in location)
        matrix = np.column_stack([ones, *columns])
        age = age - np.average(age, weights=weights)
        left = age - matrix @ regression(age, matrix, weights)
        return float(1 - weights @ left**2 / (weights @ age**2))

    @cached_property
    def vagueness(self) -> Floats:
        """For each label but the first, the root of the mean probability of its windows, less that
        of the first."""
        fit, survey = self.fit, self.fit.data
        assert isinstance(survey, Survey)
        weights, (lower, upper) = row_weights(survey), survey._rows.windows()
        mass = np.maximum(chance_by(fit, survey, upper) - chance_by(fit, survey, lower), 0)
        kinds = np.array([weights * survey._is(label) for label in self.chances.labels])
        roots = np.sqrt(kinds @ np.nan_to_num(mass) / np.maximum(kinds.sum(axis=1), 1e-300))
        return (roots[1:] - roots[0]) / (np.ptp(roots) or 1)

    @cached_property
    def _hinges(self) -> Floats:
        """The scores for changes of slope in the log-odds, along `vagueness`: in elapsed time, or
        in age if recall follows that alone."""
        model, rows, direction = self.chances.bound.model, self.chances.data._rows, self.vagueness
        if not len(direction):
            return self.own[:, :0]
        places = np.arange(len(model.fixed))[model.at["recall"]].reshape(len(direction), -1)
        intercepts, slopes = places[:, 0], places[:, -1]
        age, dated = self.chances.interviews()[0], np.isfinite(rows.lower) & np.isfinite(rows.upper)
        if self.recall.size and not self.own[:, slopes].any():
            past = np.maximum(age[:, None] - np.quantile(age[dated], _KNOTS), 0)
            return past * (self.own[:, intercepts] @ direction)[:, None]
        columns = []
        for knot in np.quantile((age - rows.upper)[dated], _KNOTS):
            part = self.chances.beyond(knot)
            columns.append((part[:, slopes] - knot * part[:, intercepts]) @ direction)
        return np.column_stack(columns)


def _off_the_ages(data: Data, times: Floats) -> Floats:
    """A completed age does not say on which side of its middle a person is."""
    age, span = data._rows.age, data._rows.age_width
    if age is None or span is None:
        return times
    return times + np.isin(times, age) * float(np.median(span)) / 2

"""A fit under its checks, with the other fits and the scores that they share."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..._data.labels import NOT_YET
from ..._data.survey import Survey
from ..._estimators.parametric.chances import AGE
from ..._estimators.parametric.fit import ParametricFit
from ..._estimators.parametric.model import build
from ..._estimators.parametric.search import has_curve
from ..._estimators.parametric.solve import solve
from ..._models.families.spline import Spline
from ..._models.recall import LogisticRecall, PiecewiseRecall
from ..._models.recall_terms import Kind
from ..._models.table import answer_grid
from ..._results.chances import row_weights
from ..._results.fit import Fit
from .fading import recall_terms
from .heaping import Heaps, find_heaps
from .kinds import with_kinds
from .scores import Scores
from .sizes import flexible_fit, observed_range, pooled_cdf, row_by_row, usable_npmle
from .totals import Data, without_fpc

HEAPING_LEVEL = 0.001  # real heaps are plain to see
# A larger sample is thinned to about this many rows, which show the least flaw of recall that
# matters. Half as many show any other, and serve a fit whose recall is beyond the checks.
_MOST_ROWS = 20_000
_ROUGH_ROWS, _RARE = 4000, 200
_PROBABILITIES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
_GRID = 64  # the times at which a curve is read, to find its quantiles
_TAIL = 3  # further times, evenly spaced over the last tenth of the events
_FEW_COLUMNS = 6
_PREDICTOR = "linear predictor"


class Subject:
    """Each member is computed when a check first asks for it."""

    def __init__(self, fit: Fit, data: Data) -> None:
        self.fit, self.data = fit._replace(), data  # a copy, which keeps what is cached on it
        most = _MOST_ROWS // 2 if self.follows_age and not self.ignores_fading else _MOST_ROWS
        self.data = thinned(without_fpc(data), most)
        self.fit, self.is_sample = fit._replace(data=self.data), len(self.data) < len(data)
        # Whether a spline must confirm what `scores` show of recall. So it must if the family's
        # shape is wrong beyond chance, which a score test cannot tell of a spline that is flat.
        self.provisional = any(note.code == "flat_spline" for note in fit.notes)
        self.has_steps = fit._refitter.family is None
        self.found: dict[str, str] = {}  # the message of each finding so far, by its code

    @cached_property
    def npmle(self) -> Fit:
        """Of everyone together, with the fit's knots if it has any."""
        recall = self.fit.recall
        pieces = PiecewiseRecall(recall.knots) if isinstance(recall, PiecewiseRecall) else None
        return usable_npmle(self.data, pieces, 1)

    @cached_property
    def heaps(self) -> Heaps | None:
        return find_heaps(self.data, HEAPING_LEVEL)

    @cached_property
    def times(self) -> Floats:
        """Where the data can speak about the curve: at ends of windows near its quantiles, and on
        to the last that enough people reach, for those who never have the event.

        They avoid the inside of a whole unit, and heaps, since no family can follow those.
        """
        first, last = observed_range(self.data)
        ends = answer_grid(self.data, self.data._weights())
        if ends is None:
            ends = np.concatenate(self.data._rows.windows())[np.tile(row_weights(self.data) > 0, 2)]
        ends = np.unique(ends[(ends >= first) & (ends <= last) & np.isfinite(ends)])
        if not len(ends):
            return ends
        ends = ends[np.unique(np.linspace(0, len(ends) - 1, _GRID).round().astype(np.intp))]
        curve = pooled_cdf(self.fit, self.data, ends)
        if self.data.truncation is not None:  # nobody was sampled with an event before the entry
            curve -= pooled_cdf(self.fit, self.data, self.data.truncation[0].min(keepdims=True))
        nearest = np.abs(curve - _PROBABILITIES[:, None] * curve[-1]).argmin(axis=1)
        tail = np.linspace(ends[nearest[-2]], ends[-1], _TAIL + 1)[1:]
        times = ends[np.append(nearest, np.abs(ends - tail[:, None]).argmin(axis=1))]
        if self.heaps is not None:
            times = (np.floor(times / self.heaps.step) + 0.5) * self.heaps.step
        return np.unique(times)

    @cached_property
    def survey(self) -> Survey | None:
        """The data with their kinds of answer, if they have ages at interview and some dates."""
        lower, upper = self.data._rows.lower, self.data._rows.upper
        dated = np.isfinite(lower) & np.isfinite(upper) & (row_weights(self.data) > 0)
        if self.data._rows.age is None or not dated.any():
            return None
        return self.data if isinstance(self.data, Survey) else with_kinds(self.data)

    @cached_property
    def kinds(self) -> int:
        """Of answer about a past event."""
        survey = self.survey
        return 0 if survey is None else len(set(survey._totals(survey._weights())) - {NOT_YET})

    @cached_property
    def ages_vary(self) -> bool:
        """Among those who have had the event."""
        age, upper = self.data._rows.age, self.data._rows.upper
        among = np.isfinite(upper) & (row_weights(self.data) > 0)
        return age is not None and bool(among.any() and np.ptp(age[among]))

    @property
    def ignores_fading(self) -> bool:
        recall = self.fit.recall
        if isinstance(recall, PiecewiseRecall):
            return recall.knots is not None and len(recall.knots) == 1
        if isinstance(recall, LogisticRecall):
            return bool(recall.slopes) and not any((recall.slopes or {}).values())
        return not isinstance(self.data, Survey)

    @property
    def follows_age(self) -> bool:
        return isinstance(self.fit.recall, LogisticRecall) and self.fit.recall.by_age

    @cached_property
    def own_scores(self) -> Scores:
        """Of the fit itself, which must have a family."""
        return Scores.of(self.fit, self.times, self._is_own_model)

    @property
    def _is_own_model(self) -> bool:
        """Whether a fit with a family has a model of recall that the checks of age can extend."""
        if self.survey is not self.data:
            return False
        terms = self.fit._refitter.terms
        if self.ignores_fading or terms.kind is not Kind.LOGISTIC:
            return terms.by_age
        return terms.by_age or bool(np.isnan(terms.fixed).all())

    @cached_property
    def recall(self) -> LogisticRecall:
        """The logistic model that has the fit's own terms, in elapsed time and in age."""
        if not self.ignores_fading or self.survey is None or self.kinds < 2:
            return LogisticRecall(by_age=self.follows_age)
        # To ignore fading is to let recall follow age alone.
        reference, *others = recall_terms(LogisticRecall(), self.survey).labels
        slopes = dict.fromkeys(others, 0.0)
        return LogisticRecall(slopes=slopes, reference=reference, by_age=self.ages_vary)

    @cached_property
    def scores(self) -> Scores:
        """Of a fit with a family and logistic recall, and of the terms in age that it lacks.

        A spline stands in for a step curve. A check may put a better fit's scores in their place.
        """
        survey, fit = self.survey, self.fit
        assert survey is not None
        if self.has_steps and fit._variables and len(survey) > _ROUGH_ROWS:
            # A regression is slow, and a score test takes out the error of a rough estimate.
            self.provisional = True
            return self._scores_of(self.spline(_some_rows(survey), self.recall))
        if self.has_steps:
            return self.spline_scores()
        if self._is_own_model:
            return self.own_scores
        terms = recall_terms(self.recall, survey, fit._refitter.terms.odds)
        return self._scores_of(fit._refitter.on(without_design(survey), terms, 1, False))

    def spline_scores(self) -> Scores:
        assert self.survey is not None
        return self._scores_of(self.spline(without_design(self.survey), self.recall))

    def _scores_of(self, smooth: Fit) -> Scores:
        """With the design put back."""
        rows = self.data._rows
        data = converged(smooth)._needs_data("checks")._with(design=rows.design, counts=rows.counts)
        return Scores.of(smooth._replace(data=data), self.times, True)

    def spline(
        self, survey: Survey, recall: LogisticRecall, scale: str = "hazard", with_age: bool = False
    ) -> Any:
        """With the fit's covariates, and some who never have the event.

        The covariates enter as one, which keeps a factor of many levels quick.
        """
        fit, columns = self.fit, {AGE: survey.age} if with_age else {}
        in_recall: list[Any] = []
        if fit._variables and len(self.times):
            middle = np.full(len(survey), self.times[len(self.times) // 3])
            chance = np.clip(fit.cdf(middle, **row_by_row(fit, self.data)), 1e-9, 1 - 1e-9)
            predictor = np.log(-np.log1p(-np.where(np.isnan(chance), np.nanmean(chance), chance)))
            if np.ptp(predictor) > 1e-6:
                columns[_PREDICTOR] = predictor
                if fit.recall is None and isinstance(self.data, Survey):
                    # Recall has a table for each group, which matters as far as these tell of it.
                    each = list(fit._rows(self.data._used_covariates())[:, 1:].T)
                    in_recall = each if len(each) <= _FEW_COLUMNS else [predictor]
        if not self.has_steps:
            in_recall = fit._refitter.terms.odds.columns(self.data._used_covariates())[1:]
        odds = {f"recall {j}": column for j, column in enumerate(in_recall)}
        formula, recall_formula = columns or None, odds or None
        found = None
        if survey._rows.upper[row_weights(survey) > 0].min() > 0:
            never = bool(survey._is(NOT_YET).any())
            bound = build(
                survey,
                Spline(scale=scale),
                recall,
                formula,
                recall_formula,
                never,
                None,
                fit._misdating(),
            )
            # The nearest maximum serves a check, in a fraction of the time of a search for others.
            nearest = bound.kernel.fit(survey._weights(), bound.fixed, 1)
            if has_curve(bound, nearest):
                found = ParametricFit._make(**solve(bound, 1, [nearest]))
        formulas = {
            "formula": formula,
            "recall_formula": recall_formula,
            "misdating": fit._misdating(),
        }
        return converged(found or flexible_fit(survey, recall, 1, **formulas))


def thinned(data: Data, most: int) -> Data:
    """Each person is kept by the same chance, so that the sample is one of the same design."""
    if data.design is not None and data.design.lonely_psu == "error":
        data = data._with(design=data.design._replace(lonely_psu="adjust"))
    if len(data) <= most:
        return data
    used, rng = row_weights(data) > 0, np.random.default_rng(0)
    chance = min(most / np.count_nonzero(used), 1)
    if data._rows.counts is None:
        return data._take(np.flatnonzero(used & (rng.random(len(data)) < chance)))
    kept = rng.binomial(data.counts * used, chance)
    return data._take(np.flatnonzero(kept))._with(counts=kept[kept > 0].astype(float))


def without_design(survey: Survey) -> Survey:
    """The same likelihood, for a fit whose errors nobody reads."""
    return survey._with(design=None, counts=survey._weights())


def _some_rows(survey: Survey) -> Survey:
    """With weights that estimate the same likelihood from few rows, and all of any rare answer."""
    weights = row_weights(survey)
    rare = np.bincount(survey._codes, weights > 0)[survey._codes] < _RARE
    chance = np.where(rare, 1, _ROUGH_ROWS / len(survey))
    kept = np.random.default_rng(1).random(len(survey)) < chance
    return survey._with(design=None, counts=weights * kept / chance)


def converged(fit: Fit | None) -> Fit:
    if fit is None or not fit.converged:
        raise ValueError("a smooth curve that it fits to these data did not converge")
    return fit

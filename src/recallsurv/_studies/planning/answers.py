"""The information in one interview: each possible answer's chance times its score squared.

Chances and scores both come from the likelihood that `fit_parametric` maximises.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._base.columns import Floats
from ..._data.intervals import Intervals
from ..._data.labels import EXACT, NONE
from ..._data.survey import Survey
from ..._estimators.parametric.likelihood import LogLikelihood
from ..._models.families.family import Family, Theta
from ..._models.predictors import Predictors
from ..._models.recall import ExponentialRecall, LogisticRecall, PiecewiseRecall, RecallModel
from ..._models.recall_terms import RecallTerms
from ..._models.simulate import period_widths
from .quadrature import gauss, smooth_panels

# Panels of the event's age end at the quantiles with these log-odds. The tails left out are 1e-14.
_LOG_ODDS = np.array([-32, -24, -18, -13, -9, -6, -4, -2, 0, 2, 4, 6, 9, 13, 18, 24, 32])
_SMALLEST_TIME = 1e-300


def event_panels(family: Family, theta: Theta) -> Floats:
    with np.errstate(all="ignore"):
        edges = family.time(family.law(theta).ppf(1 / (1 + np.exp(-_LOG_ODDS))), theta)
    return np.clip(edges, _SMALLEST_TIME, 1 / _SMALLEST_TIME) if family.positive else edges


class Interview:
    """A family and a recall model with every value given, to be asked at any age.

    Attributes
    ----------
    parameters : the family's, then the recall model's free ones. Each indexes `point`.
    point : the family's `theta` but for what is fixed, and the recall model's entries.
    shortfall : the most that the chances of all answers at one age have differed from 1.
    """

    def __init__(
        self,
        family: Family,
        theta: Theta,
        recall: RecallModel | None,
        widths: Mapping[str, float] | None,
        oldest: float,
    ) -> None:
        self._family, self.shortfall = family, 0.0
        events = event_panels(family, theta)
        # A survey has no times before birth, and the two families on the whole line do. Moving
        # birth back past their tail changes neither elapsed times nor the information.
        self._shift = max(-float(events[0]), 0.0)
        self._events = events + self._shift
        self.point = np.array(theta[: len(family.parameters)])
        self.parameters = list(family.parameters)
        self._widths: dict[str, float] = {}
        if recall is not None:
            labels = list(recall.probabilities_at(0.0))
            self._widths = dict(zip(labels, period_widths(labels, widths).tolist(), strict=True))
            self._add_recall(recall, oldest + self._shift)
        self._directions = np.eye(len(self.point))[:, [p.index for p in self.parameters]]
        if isinstance(recall, PiecewiseRecall):
            self._keep_sums(len(self._elapsed))

    def _add_recall(self, recall: RecallModel, oldest: float) -> None:
        self._blank: RecallModel
        if isinstance(recall, PiecewiseRecall):
            assert recall.knots is not None
            self._elapsed, self._blank = recall.knots, PiecewiseRecall(recall.knots)
            recall = PiecewiseRecall(recall.knots, recall.probabilities_at(recall.knots))
        else:
            self._elapsed = smooth_panels(
                lambda elapsed: np.array(list(recall.probabilities_at(elapsed).values())), oldest
            )
            self._blank = ExponentialRecall()
            if isinstance(recall, LogisticRecall):
                self._blank = LogisticRecall(reference=recall.reference or EXACT)
        # One answer of each kind is enough to fix the kernel's order of the parameters.
        labels, ones = list(self._widths), np.ones(len(self._widths))
        sample = Survey(ones, labels, np.equal(labels, EXACT), ones)
        given = RecallTerms.resolve(recall, sample, None, Predictors())
        blank = RecallTerms.resolve(self._blank, sample, None, Predictors())
        self.parameters += blank.parameters(len(self.point))
        self.point = np.concatenate([self.point, given.fixed])

    def _keep_sums(self, pieces: int) -> None:
        """In each piece the first possible label takes up the rest. A chance of 0 stays at 0."""
        first = len(self._family.parameters)
        table = self.point[first:].reshape(-1, pieces)
        entries = np.arange(first, len(self.point)).reshape(table.shape)
        rest = entries[(table > 0).argmax(axis=0), np.arange(pieces)]
        self._directions[rest, entries] -= 1
        kept = np.concatenate([np.arange(first), entries[(table > 0) & (entries != rest)]])
        self._directions = self._directions[:, kept]
        self.parameters = [self.parameters[i] for i in kept]

    def __call__(self, age: float) -> Floats:
        """The information from status alone, and from the whole answer, for `point`'s entries."""
        age += self._shift
        size = len(self.parameters)
        if age <= self._events[0]:
            return np.zeros((2, size, size))
        status = Intervals([age, -np.inf], [np.inf, age])
        chances, scores = self._score(status, None)
        from_status = (chances * scores.T) @ scores
        if not self._widths:
            return np.array([from_status, from_status])
        answers, weights = self._answers(age)
        past, past_scores = self._score(answers, self._blank)
        chances = np.append(chances[0], past * weights)
        scores = np.vstack([scores[0], past_scores])
        self.shortfall = max(self.shortfall, abs(float(chances.sum()) - 1))
        return np.array([from_status, (chances * scores.T) @ scores])

    def _score(self, data: Survey | Intervals, recall: RecallModel | None) -> tuple[Floats, Floats]:
        likelihood = LogLikelihood(data, self._family.name, recall, workers=1)
        point = self.point[: len(likelihood.names)].copy()
        point[0] += self._shift
        loglik, scores = likelihood.by_row(point)
        chances = np.exp(loglik)
        return chances, np.where(chances[:, None] > 0, scores, 0) @ self._directions[: len(point)]

    def _answers(self, age: float) -> tuple[Survey, Floats]:
        """Every answer about a past event, and the weights that turn likelihoods into chances."""
        last = min(age, self._events[-1])
        cuts = np.clip(np.append(self._events, age - self._elapsed), self._events[0], last)
        uppers, weights = [], []
        for label, width in self._widths.items():
            if label == NONE:
                upper, weight = np.array([age]), np.ones(1)
            else:
                # Birthdays fall anywhere in the calendar, so a period is as likely to end at one
                # age as at another, and there is one such end in every `width`.
                upper, weight = self._rule(np.union1d(cuts, cuts + width))
                weight = weight / (width or 1)
            uppers.append(upper)
            weights.append(weight)
        sizes = [len(upper) for upper in uppers]
        labels, upper = np.repeat(list(self._widths), sizes), np.concatenate(uppers)
        lower = upper - np.repeat(list(self._widths.values()), sizes)
        # Rounding may put a node of the thinnest panels on the wrong side of the interview.
        lower = np.minimum(lower, np.nextafter(age, 0))
        upper = np.where(labels == EXACT, lower, upper)
        return Survey(np.full(len(upper), age), labels, lower, upper), np.concatenate(weights)

    def _rule(self, edges: Floats) -> tuple[Floats, Floats]:
        """In log time where the family lives there, since its density may have a pole at 0."""
        positions, weights = gauss(self._family.position(edges))
        times = self._family.from_position(positions)
        return times, weights * times if self._family.positive else weights

"""Checks of a fit's model of recall."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import count_workers
from ..._base.columns import Floats
from ..._base.errors import plural
from ..._data.labels import NOT_YET
from ..._data.survey import Survey
from ..._estimators.nonparametric.estimate import fit_npmle
from ..._models.recall import PiecewiseRecall
from ..._models.table import default_knots
from ..._results.chances import AnswerChances, Rows, blocks, row_weights
from ..._results.fit import Fit
from .classes import class_cuts, class_edges, class_name
from .fading import recall_terms, surveyed
from .recall_results import AnswerShares, KnotDoubling, RecallCheck, RecallPieces

_DOUBLINGS = (1, 2, 4, 8, 16)
_DATED_A_PIECE = 25  # the default knots, and the doubling, stop short of fewer dated answers
_PEOPLE_A_CLASS = 50
_BLOCK = 2**13


def check_recall(
    fit: Fit,
    knots: ArrayLike | None = None,
    *,
    ages: int | ArrayLike | None = None,
    workers: int | None = None,
) -> RecallCheck:
    """Check a fit's model of memory in three ways, each with a table and a plot.

    Parameters
    ----------
    fit : Fit
        A fit of a `Survey`.
    knots : array_like, optional
        The pieces of elapsed time in which to estimate recall freely. By default there are 4 equal
        pieces, or 8 in a survey with 200 dated answers.
    ages : int or array_like, optional
        The number of classes of age at interview, or the cuts between them. By default there are 4
        to 10, by the size of the survey.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Returns
    -------
    RecallCheck
        Its `pieces` set the fitted recall against a free table. Its `shares` set the observed kinds
        of answer against the expected, by age at interview. Its `doubling` shows how the curve of
        `fit_npmle` moves with 1, 2, 4, ... pieces.

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
    >>> check = rs.check_recall(fit, knots=[0, 3, 6])
    >>> check.pieces.recall.probabilities["none"].round(2)
    array([0.19, 0.45, 0.81])
    """
    survey, threads = surveyed(fit, "check_recall"), count_workers(workers)
    if set(survey._totals(survey._weights())) == {NOT_YET}:
        raise ValueError("nobody has had the event, so there is no recall to check")
    dated = survey.counts[survey._dated() & (row_weights(survey) > 0)].sum()
    counts = [n for n in _DOUBLINGS if n <= max(4, dated / _DATED_A_PIECE)]
    if knots is None:
        knots = default_knots(survey, survey._weights(), min(counts[-1], 8))
    steps = PiecewiseRecall(knots)
    if ages is None:
        ages = min(max(survey._people // _PEOPLE_A_CLASS, 4), 10)
    cuts = class_cuts("ages", ages, survey.age, row_weights(survey))
    chances = fit._refitter.chances("check_recall", threads)
    pieces = _pieces(fit, survey, steps, chances, threads)
    shares, doubling = _shares(survey, cuts, chances), _doubling(fit, survey, counts, threads)
    return RecallCheck._make(
        pieces=pieces,
        shares=shares,
        doubling=doubling,
        notes=pieces.notes + shares.notes + doubling.notes,
        _described=fit._report.data,
    )


def _expected(
    chances: AnswerChances, weights: Floats, rows: Rows, near: float = 0.0, far: float = np.inf
) -> Floats:
    """For each label, the people among `rows` whose event is expected `near` to `far` ago."""
    each = (chances.between(block, near, far) @ weights[block] for block in blocks(rows, _BLOCK))
    return sum(each, np.zeros(len(chances.labels)))


def _pieces(
    fit: Fit, survey: Survey, steps: PiecewiseRecall, chances: AnswerChances, workers: int
) -> RecallPieces:
    assert steps.knots is not None
    free = fit._refitter.with_recall(recall_terms(steps, survey), workers, hold=True)
    notes: list[str] = list(free.notes)
    if not fit._refitter.family:
        notes.insert(0, "The cells of a step curve depend on the knots, so it was fitted again.")
    assert isinstance(free.recall, PiecewiseRecall)
    labels = tuple(free.recall._table)
    if len(labels) < 2:
        notes.append(f"Every past event has the answer {labels[0]!r}, so recall has no table.")
    estimate = np.array(list(free.recall._table.values()))
    stderr = np.full_like(estimate, np.nan)
    if rows := free._report.recall_rows(0.95):
        estimate, stderr = np.array(list(rows.values())).T[:2].reshape(2, *estimate.shape)

    everyone, edges = np.arange(len(survey)), np.append(steps.knots, np.inf)
    weights = row_weights(survey)
    counts = np.array([_expected(chances, weights, everyone, *ends) for ends in pairwise(edges)]).T
    people = counts.sum(axis=0)
    fitted = counts[[chances.labels.index(k) for k in labels]] / np.where(people, people, np.nan)
    shared = fit._refitter.terms.odds.plain and not fit._refitter.terms.by_age
    return RecallPieces._make(
        recall=free.recall,
        notes=tuple(notes),
        _labels=labels,
        _estimate=estimate,
        _stderr=stderr,
        _fitted=fitted,
        _people=people,
        _reach=float(np.ptp(survey.age) or survey.age.max() or 1),
        _curves=fit.recall if shared else None,
    )


def _shares(survey: Survey, cuts: Floats, chances: AnswerChances) -> AnswerShares:
    weights, labels = row_weights(survey), (NOT_YET, *chances.labels)
    age_class, edges = np.searchsorted(cuts, survey.age), class_edges(cuts)

    def sums(values: Any) -> Floats:
        return np.bincount(age_class, weights * values, len(cuts) + 1).astype(np.float64)

    used = np.flatnonzero(sums(1))
    people = sums(1)[used]
    members = [np.flatnonzero(age_class == j) for j in used]
    past = np.array([_expected(chances, weights, rows) for rows in members]).T / people
    return AnswerShares._make(
        ages=sums(survey.age)[used] / people,
        notes=() if survey.design is None else ("Shares and people are weighted by the design.",),
        _labels=labels,
        _observed=np.array([sums(survey._is(label))[used] for label in labels]) / people,
        _expected=np.vstack([np.maximum(1 - past.sum(axis=0), 0), past]),
        _people=people,
        _names=tuple(class_name(edges[j], edges[j + 1]) for j in used),
    )


def _doubling(fit: Fit, survey: Survey, counts: Sequence[int], workers: int) -> KnotDoubling:
    # A piece without a dated answer is left out, so two counts may give the same number of knots.
    knots = {len(k): k for k in (default_knots(survey, survey._weights(), n) for n in counts)}
    fits = {n: fit_npmle(survey, PiecewiseRecall(k), workers=workers) for n, k in knots.items()}
    notes = [f"{plural(n, 'piece')}: {note}" for n, each in fits.items() for note in each.notes]
    if fit._variables:
        notes.append("The NPMLE has no covariates: it is of everyone together.")
    return KnotDoubling._make(
        _fits=fits,
        notes=tuple(notes),
        _checked=fit if fit._refitter.family and not fit._variables else None,
    )

"""Counts by interview age, kind of answer and event age, with their covariance under a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ..._base.columns import Floats
from ..._base.errors import DataError
from ..._data.labels import NOT_YET, Codes
from ..._results.chances import AnswerChances, Rows, blocks, row_weights
from .classes import class_edges, class_name

_NUMBERS_AT_ONCE = 2**21


class Answer(NamedTuple):
    """A kind of answer, with the event in `(after, until]`."""

    label: str
    after: float = -np.inf
    until: float = np.inf

    def __str__(self) -> str:
        span = class_name(self.after, self.until)
        return self.label if span == "any" else f"{self.label} {span}"


def possible_answers(event_cuts: Mapping[str, Floats]) -> list[Answer]:
    """`event_cuts` has those of each kind of answer about a past event."""
    spans = {label: pairwise(class_edges(cuts).tolist()) for label, cuts in event_cuts.items()}
    return [Answer(NOT_YET), *(Answer(label, *span) for label in spans for span in spans[label])]


def resolvable(cuts: Floats, lower: Floats, upper: Floats, weights: Floats) -> Floats:
    """The cuts that these windows can tell apart: two windows apart, if any lies across one.

    Narrower classes would hold nearly the same fractions of the same few windows, and the variance
    of their difference could not be estimated.
    """
    across = np.searchsorted(cuts, lower, side="right") < np.searchsorted(cuts, upper)
    if not weights[across].any():
        return cuts
    kept, gap = [cuts[0]], 2 * np.average(upper - lower, weights=weights)
    for cut in cuts[1:]:
        if cut - kept[-1] >= gap:
            kept.append(cut)
    return np.array(kept)


@dataclass
class Counts:
    """Sums over the people of one class of interview age, with an entry for each answer."""

    observed: Floats
    expected: Floats
    chance_pairs: Floats  # answers x answers: the products of each person's chances
    fraction_pairs: Floats  # and of their observed fractions
    cross: Floats  # answers x parameters: the covariance with the score
    information: Floats  # parameters x parameters: the variance of the score

    def __add__(self, other: Counts) -> Counts:
        return Counts(*map(np.add, vars(self).values(), vars(other).values()))


def count_answers(chances: AnswerChances, age_cuts: Floats, answers: list[Answer]) -> list[Counts]:
    """One `Counts` for each class of interview age."""
    age, codes = chances.interviews()
    weights = row_weights(chances.data)
    age_class = np.searchsorted(age_cuts, age)
    size, width = len(answers), len(chances.point)
    shapes = [(size,), (size,), (size, size), (size, size), (size, width), (width, width)]
    classes = []
    for j in range(len(age_cuts) + 1):
        total = Counts(*(np.zeros(shape) for shape in shapes))
        members = np.flatnonzero((age_class == j) & (weights > 0))
        for rows in blocks(members, _NUMBERS_AT_ONCE // (size * width) + 1):
            total += _count(chances, answers, rows, age[rows], codes[rows], weights[rows])
        classes.append(total)
    return classes


def _count(
    chances: AnswerChances,
    answers: list[Answer],
    rows: Rows,
    age: Floats,
    codes: Codes,
    weights: Floats,
) -> Counts:
    """A window that straddles a cut is divided by the chance of each side, given the answer.

    The fractions have the cell's chance as their mean, however the windows came about. The score's
    moments are the model's for whole cells, plus what the answers tell within a cell, less what a
    window leaves open between cells. Only those two corrections are taken from the rows, which
    keeps the small eigenvalues steady where the observed information would make them negative.

    With p[a] the chance of cell a, s[a] its score, q[a] the row's fraction in it and u[a] the score
    of that part of its window, so that the row's own score is u = sum(q[a] u[a]), a person adds

        cross[a]    = p[a] s[a] - q[a] (u[a] - u)
        information = sum(p[a] s[a]^2) + sum(q[a] (u[a] - s[a])^2) - sum(q[a] (u[a] - u)^2)

    The second is the law of total variance over the cells, less the missing information of Louis
    (1982, Journal of the Royal Statistical Society B).
    """
    chance, score, fraction, part_score = _by_row(chances, answers, rows, age, codes)
    expected, observed = chance * weights, fraction * weights
    within = part_score - score
    between = part_score - np.einsum("ar,arp->rp", fraction, part_score)
    return Counts(
        observed.sum(axis=1),
        expected.sum(axis=1),
        expected @ chance.T,
        observed @ fraction.T,
        np.einsum("ar,arp->ap", expected, score) - np.einsum("ar,arp->ap", observed, between),
        _squares(score, expected) + _squares(within, observed) - _squares(between, observed),
    )


def _by_row(
    chances: AnswerChances, answers: list[Answer], rows: Rows, age: Floats, codes: Codes
) -> tuple[Floats, Floats, Floats, Floats]:
    """Answers x rows: p, s, q and u of `_count`."""
    labels = [answer.label for answer in answers]
    after, until = np.array([answer[1:] for answer in answers]).T[:, :, None]
    chance, score = chances.within(rows, age, labels, after, until)

    lower, upper = chances.data._rows.lower[rows], chances.data._rows.upper[rows]
    start, end = np.maximum(lower, after), np.minimum(upper, until)
    meets = np.where(lower == upper, (after < lower) & (lower <= until), start < end)
    kinds = chances.codes(labels)
    part, part_score = chances.log(meets & (kinds[:, None] == codes), rows, age, kinds, start, end)
    largest = part.max(axis=0)
    if np.isinf(largest).any():
        raise DataError(
            "the chi-square test cannot place an answer whose fitted chance rounds to 0",
            rows=rows[np.isinf(largest)],
        )
    fraction = np.exp(part - largest)
    fraction /= fraction.sum(axis=0)
    return chance, score, fraction, part_score


def influences(
    chances: AnswerChances,
    age_cuts: Floats,
    answers: list[Answer],
    on_counts: Floats,
    on_score: Floats,
) -> Callable[[slice], Floats]:
    """What each row adds to some contrasts of observed less expected counts.

    `on_counts` is classes of age x answers x contrasts. `on_score`, parameters x contrasts, is what
    the row takes back by moving the estimate.
    """
    age, codes = chances.interviews()
    used, age_class = row_weights(chances.data) > 0, np.searchsorted(age_cuts, age)
    at_once = _NUMBERS_AT_ONCE // (len(answers) * len(chances.point)) + 1

    def values_of(span: slice) -> Floats:
        values = np.zeros((span.stop - span.start, on_score.shape[1]))
        for j, contrasts in enumerate(on_counts):
            members = span.start + np.flatnonzero((age_class[span] == j) & used[span])
            for rows in blocks(members, at_once):
                chance, _, fraction, parts = _by_row(chances, answers, rows, age[rows], codes[rows])
                score = np.einsum("ar,arp->rp", fraction, parts)
                values[rows - span.start] = (fraction - chance).T @ contrasts - score @ on_score
        return values

    return values_of


def _squares(score: Floats, weights: Floats) -> Floats:
    used = weights > 0
    return (score[used].T * weights[used]) @ score[used]


def merge_ages(classes: list[Counts], cuts: Floats, least: float) -> tuple[list[Counts], Floats]:
    """Join neighbours until each class expects `least` people outside its commonest answer."""
    rest = np.array([c.expected.sum() - c.expected.max() for c in classes])
    runs = _runs(rest, least)
    merged = [sum((classes[j] for j in run[1:]), classes[run[0]]) for run in runs]
    return merged, cuts[[run[-1] for run in runs[:-1]]]


def merge_answers(expected: Floats, answers: list[Answer], least: float) -> list[list[int]]:
    """Cells that each expect `least` people, as lists of positions in `answers`.

    Neighbouring event ages join first. Kinds of answer that are still too rare are pooled, and a
    pool that is too small joins the smallest cell.
    """
    cells: list[list[int]] = []
    for _, group in groupby(range(len(answers)), lambda j: answers[j].label):
        same = list(group)
        cells += [[same[j] for j in run] for run in _runs(expected[same], least)]
    pool = [j for cell in cells if expected[cell].sum() < least for j in cell]
    cells = [cell for cell in cells if expected[cell].sum() >= least]
    if cells and expected[pool].sum() < least:
        min(cells, key=lambda cell: expected[cell].sum()).extend(pool)
    else:
        cells.append(pool)
    return sorted(sorted(cell) for cell in cells)


def _runs(sizes: Floats, least: float) -> list[list[int]]:
    """Runs of neighbours that each reach `least`, or one run of all."""
    runs = [[j] for j in range(len(sizes))]
    while len(runs) > 1:
        totals = np.array([np.inf, *(sizes[run].sum() for run in runs), np.inf])
        small = int(totals.argmin())
        if totals[small] >= least:
            break
        first = small - 1 - int(totals[small - 1] <= totals[small + 1])
        runs[first : first + 2] = [runs[first] + runs[first + 1]]
    return runs


def cell_name(members: list[Answer]) -> str:
    """The event ages of one label are neighbours, so they read as one span."""
    runs = [list(run) for _, run in groupby(members, lambda answer: answer.label)]
    return " + ".join(str(run[0]._replace(until=run[-1].until)) for run in runs)

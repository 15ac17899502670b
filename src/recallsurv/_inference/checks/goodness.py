"""The chi-square test of a fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import Seed, count_workers, whole_number
from ..._base.columns import Floats
from ..._base.errors import ConvergenceWarning, DataError, fits_quiet, warn
from ..._base.progress import Progress, reporting
from ..._data.labels import NONE
from ..._data.survey import Survey
from ..._results.chances import AnswerChances, row_weights
from ..._results.fit import Fit, check_fit
from ..._results.hypotheses import chi_square_test
from .classes import class_cuts, class_edges, class_name
from .goodness_cells import (
    cell_name,
    count_answers,
    influences,
    merge_ages,
    merge_answers,
    possible_answers,
    resolvable,
)
from .goodness_result import GoodnessOfFit
from .redraw import redraw
from .totals import rao_scott, variance_of_totals

_STATUS_AGES, _EVENT_AGES = 10, 5
_PEOPLE_FOR_THREE_AGES = 1000  # with fewer, a third class of age merges most event ages away
# A contrast of the counts is left out once the estimate has taken all but this fraction of its
# variance: what remains of it is of second order, and far from normal.
_LEAST_VARIANCE = 0.05
_ROUNDING = 1e-9  # an eigenvalue this small, beside others of about 1, is 0
_MAX_CELLS = 4000
_STEP_RESAMPLES = 199
_SCALING_STEPS = 40  # each at least halves the error


def goodness_of_fit(
    fit: Fit,
    *,
    ages: int | ArrayLike | None = None,
    event_ages: int | ArrayLike | None = None,
    min_expected: float = 5,
    n_resamples: int = 0,
    rng: Seed = None,
    workers: int | None = None,
    progress: Progress = None,
) -> GoodnessOfFit:
    """Test whether a fit agrees with the counts of the answers.

    People are counted by age at interview, kind of answer and age at the event, and the counts are
    set against those that the fit expects. The chi-square statistic is that of Rao, Robson and
    Nikulin, which allows for an estimate from the ungrouped answers. Under a `Design` the counts
    are weighted, and the p-value has the correction of Rao and Scott.

    A fit without a family has no chi-square law, so its p-value is the bootstrap's, and takes no
    design. It tests what such a fit still assumes: that cohorts are alike, that recall depends on
    elapsed time alone, and any proportional effects.

    Parameters
    ----------
    fit : Fit
        A fit of a survey, or of current-status data.
    ages, event_ages : int or array_like, optional
        The number of classes of age at interview and at the event, or the cuts between them. By
        default there are 2 of the first (3 from 1,000 people, 10 for current-status data) and 5 of
        the second.
    min_expected : float, default 5
        Cells that expect fewer people are merged.
    n_resamples : int, default 0
        Surveys to simulate from the fit and fit again, for a bootstrap p-value. A fit without a
        family takes 199 in place of 0.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. The same seed gives the same result.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.
    progress : bool or callable, optional
        How to show progress, as in `bootstrap`.

    Returns
    -------
    GoodnessOfFit
        A small `pvalue` speaks against the model.

    Examples
    --------
    >>> import recallsurv as rs
    >>> survey = rs.datasets.example()  # simulated from a Weibull distribution
    >>> rs.goodness_of_fit(rs.fit_parametric(survey, "weibull")).pvalue > 0.05
    True
    >>> rs.goodness_of_fit(rs.fit_parametric(survey, "lognormal")).pvalue > 0.05
    False
    """
    data, family = check_fit(fit, "goodness_of_fit"), fit._refitter.family
    chances = fit._refitter.chances("goodness_of_fit", count_workers(workers))
    designed, n_params = data.design is not None, getattr(fit, "n_params", 0)
    n_resamples = whole_number("n_resamples", n_resamples, 0, 10**9)
    if family:
        chances = chances.as_if_independent() if designed else chances
    elif not fit._has_estimate():
        raise ValueError(f"there is no estimate to test. {' '.join(fit.notes)}")
    elif set(chances.labels) <= {NONE} and not (fit._variables and chances.labels):
        raise ValueError("a step curve can follow any statuses, so there is nothing to test")
    else:
        n_resamples, chances = n_resamples or _STEP_RESAMPLES, chances.refitted(data) or chances
    if not 0 < min_expected < np.inf:
        raise ValueError(f"min_expected must be positive and finite, not {min_expected!r}")
    if designed and n_resamples:
        raise ValueError(
            "surveys simulated from the fit have independent rows, which a design has not; "
            + ("leave out n_resamples" if family else "test a fit of fit_parametric")
        )
    test = _Test(ages, event_ages, float(min_expected))
    found = test.run(chances)
    if found.df == 0:
        raise ValueError(
            f"no degree of freedom is left for a test: {n_params} parameters were estimated, "
            f"and the number of cells that expect {min_expected:g} people is {len(found.expected)}"
        )

    notes = []
    bootstrap_pvalue, n_failed = None, 0
    if n_resamples:
        pvalues = _resampled_pvalues(fit, test, n_resamples, rng, chances, progress)
        n_failed = int(np.isnan(pvalues).sum())
        # The resamples differ in degrees of freedom, so it is their p-values that compare.
        bootstrap_pvalue = float(1 + (pvalues <= found.pvalue).sum()) / (1 + n_resamples - n_failed)
        if n_failed:
            bootstrap_pvalue = bootstrap_pvalue if n_failed < n_resamples else np.nan
            notes.append(
                f"{n_failed:,} of {n_resamples:,} resamples had no estimate, no test or an event "
                "before birth. The bootstrap p-value leaves them out."
            )
            warn(notes[-1], ConvergenceWarning)
    pearson = ((found.observed - found.expected) ** 2 / found.expected).sum()
    pearson_df = max(len(found.expected) - len(set(found._ages)) - n_params, 0) if family else 0
    plain = chi_square_test("Pearson's chi-square", pearson, pearson_df)
    return found._replace(
        pvalue=found.pvalue if family else bootstrap_pvalue,
        pearson=plain if pearson_df and not designed else replace(plain, pvalue=np.nan),
        bootstrap_pvalue=bootstrap_pvalue,
        n_failed=n_failed,
        notes=tuple(notes),
        _n_resamples=n_resamples,
        _bootstrap_only=not family,
        _family=family.name if family else fit._report.title,
        _described=fit._report.data,
    )


@dataclass(frozen=True)
class _Test:
    """The rules that make the cells, which each resample applies afresh."""

    ages: Any
    event_ages: Any
    least: float

    def run(self, chances: AnswerChances) -> GoodnessOfFit:
        """The test and its cells. `goodness_of_fit` adds the other fields."""
        from scipy.linalg import block_diag
        from scipy.special import chdtrc

        cuts = self._age_cuts(chances)
        answers = possible_answers(self._event_cuts(chances))
        if (len(cuts) + 1) * len(answers) > _MAX_CELLS:
            raise ValueError(f"ages and event_ages make more than {_MAX_CELLS:,} cells")
        classes, cuts = merge_ages(count_answers(chances, cuts, answers), cuts, self.least)
        cells = [merge_answers(counts.expected, answers, self.least) for counts in classes]
        unit = np.eye(len(answers))
        sums = block_diag(*(np.array([unit[cell].sum(axis=0) for cell in row]) for row in cells))
        observed = sums @ np.concatenate([counts.observed for counts in classes])
        expected = sums @ np.concatenate([counts.expected for counts in classes])

        free = _free_directions(chances.covariance)
        cross = sums @ np.concatenate([counts.cross for counts in classes]) @ free
        information = free.T @ sum(counts.information for counts in classes) @ free
        chance_pairs = sums @ block_diag(*(counts.chance_pairs for counts in classes)) @ sums.T
        fraction_pairs = sums @ block_diag(*(counts.fraction_pairs for counts in classes)) @ sums.T
        variance = _scaled(fraction_pairs, expected) - chance_pairs
        inverse = _inverse(information)
        variance -= cross @ inverse @ cross.T
        root = np.sqrt(expected)
        variances, contrasts = np.linalg.eigh(variance / np.outer(root, root))
        kept = variances > _LEAST_VARIANCE
        statistic = float(
            ((((observed - expected) / root) @ contrasts)[kept] ** 2 / variances[kept]).sum()
        )
        df = int(kept.sum())
        excess = _excess_variance(contrasts[:, kept], variances[kept], expected, map(len, cells))
        inflation = 1 + excess / (2 * max(df, 1))
        pvalue, effect = (
            float(chdtrc(df / inflation, statistic / inflation)) if df else np.nan,
            None,
        )
        if df and chances.data.design is not None:
            on_cells = contrasts[:, kept] / np.outer(root, np.sqrt(variances[kept]))
            on_counts = (sums.T @ on_cells).reshape(len(classes), len(answers), df)
            values = influences(
                chances, cuts, answers, on_counts, free @ inverse @ cross.T @ on_cells
            )
            pvalue, effect = rao_scott(
                chances.data, statistic, variance_of_totals(chances.data, values, df)
            )

        if not isinstance(chances.data, Survey):
            answers[-1] = answers[-1]._replace(label="occurred")
        names = [class_name(*span) for span in pairwise(class_edges(cuts))]
        return GoodnessOfFit._make(
            statistic=statistic,
            df=df,
            pvalue=pvalue,
            design_effect=effect,
            observed=observed,
            expected=expected,
            _ages=tuple(name for name, row in zip(names, cells, strict=True) for _ in row),
            _answers=tuple(cell_name([answers[j] for j in cell]) for row in cells for cell in row),
        )

    def _age_cuts(self, chances: AnswerChances) -> Floats:
        data, age = chances.data, chances.interviews()[0]
        weights, default = row_weights(data), 2 + (data._people >= _PEOPLE_FOR_THREE_AGES)
        if chances.labels == (NONE,):
            # A status tells most where it is in doubt, so the classes divide its variance equally.
            chance = chances.within(np.arange(len(age)), age, [NONE])[0][0]
            weights, default = weights * chance * (1 - chance), _STATUS_AGES
        return class_cuts("ages", default if self.ages is None else self.ages, age, weights)

    def _event_cuts(self, chances: AnswerChances) -> dict[str, Floats]:
        """Cuts from the data are ends of windows, so that none falls inside a completed year."""
        data, by_label = chances.data, dict.fromkeys(chances.labels, np.empty(0))
        if not isinstance(data, Survey):
            if self.event_ages is not None:
                raise ValueError("current-status data have no event ages; leave out event_ages")
            return by_label
        weights, closed = row_weights(data), data._dated() & (data._rows.upper < data.age)
        given = _EVENT_AGES if self.event_ages is None else self.event_ages
        cuts = class_cuts("event_ages", given, data._rows.upper, weights * closed)
        for label in by_label.keys() - {NONE}:
            rows = data._is(label)
            by_label[label] = resolvable(
                cuts, data._rows.lower[rows], data._rows.upper[rows], weights[rows]
            )
        return by_label


def _scaled(pairs: Floats, expected: Floats) -> Floats:
    """The mean of the products of fractions: those observed, scaled to add up to `expected`.

    Without a window across a cut this is diag(expected). Unscaled, a cell that is fuller than
    expected would seem to have less variance, and the test would reject too often.
    """
    # A tenth of a person in each cell lets the scaling (Sinkhorn's) reach cells that are empty.
    pairs = pairs + 0.1 * np.eye(len(pairs))
    factor = np.ones(len(pairs))
    for _ in range(_SCALING_STEPS):
        factor = np.sqrt(factor * expected / (pairs @ factor))
    return pairs * np.outer(factor, factor)


def _excess_variance(
    contrasts: Floats, variances: Floats, expected: Floats, sizes: Iterable[int]
) -> float:
    """What multinomial counts add to the variance that normal ones would give the statistic.

    `sizes` is the number of cells in each class of age. For Pearson's sum, this is the term of
    Haldane (1937, Biometrika).
    """
    excess = ((contrasts**2 / variances).sum(axis=1) ** 2 / expected).sum()
    for first, last in pairwise(accumulate(sizes, initial=0)):
        block = contrasts[first:last] @ contrasts[first:last].T
        excess -= (np.trace(block) ** 2 + 2 * (block**2).sum()) / expected[first:last].sum()
    return max(float(excess), 0.0)


def _inverse(information: Floats) -> Floats:
    """Of the information, on a scale where the fit's observed information is the identity.

    A few answers can leave `information` singular, or negative along some direction. The fit's own
    stands in there. Where it is singular the counts do not move, so the choice changes nothing.
    """
    values, vectors = np.linalg.eigh(information)
    positive = values > _ROUNDING * values.max(initial=1)
    return (vectors / np.where(positive, values, 1)) @ vectors.T


def _free_directions(covariance: Floats) -> Floats:
    """Columns that span the moves of the estimate, which fixed values, bounds and sums limit."""
    stderr = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(stderr > 0, stderr, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    moves = values > _ROUNDING
    return stderr[:, None] * vectors[:, moves] * np.sqrt(values[moves])


def _resampled_pvalues(
    fit: Fit, test: _Test, count: int, rng: Seed, chances: AnswerChances, progress: Progress
) -> Floats:
    """NaN where a resample failed."""
    draw, generator = redraw(fit), np.random.default_rng(rng)
    pvalues = np.full(count, np.nan)
    with reporting(progress, count, "goodness of fit") as report, fits_quiet():
        for i in range(count):
            if report:
                report(i)
            try:
                again = chances.refitted(draw(generator))
            except DataError:  # a normal or logistic fit drew an event before birth
                continue
            if again is not None:
                pvalues[i] = test.run(again).pvalue
    return pvalues

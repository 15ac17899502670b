"""The test of a fit against the statuses, which need no memory."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.columns import Bools, Floats
from ..._base.errors import Note
from ..._estimators.parametric.chances import chances_of
from ..._results.chances import row_weights
from ..._results.fit import Fit, check_fit
from ..._results.hypotheses import TestResult
from .sizes import LEAST_VARIANCE, chance_by
from .step_scores import Sieve, interviews
from .totals import Data, joint_test, totals

_CUTS = (1 / 3, 2 / 3)  # of the chance of the event by the interview
# Binomial variances of the statuses, in all: the least for a test, and for one of several groups.
_LEAST_FOR_A_TEST, _LEAST_FOR_GROUPS = 2.0, 40.0
_LEAST_UNDER_A_DESIGN = 150.0  # since the totals of clusters are skewed in the outer groups
_LEVEL = 0.05


def status_test(fit: Fit) -> TestResult:
    """Test whether as many have had the event by their interview as a fit says.

    Statuses need no memory, so a fit that disagrees with them points to wrong dates. A change
    between birth cohorts, or a wrong family or model of recall, can do the same.

    People are put in three groups by their fitted chance of having had the event, or in one if few
    statuses are in doubt. Each group's excess of events is tested, less what the estimation of the
    fit explains. It allows for covariates, truncation, completed ages and a design.

    Parameters
    ----------
    fit : Fit
        Any fit of a `Survey`, or of its view `as_intervals()`. After a fit with `Misdating`, it
        tests that model of the errors.

    Returns
    -------
    TestResult
        A small `pvalue` says that the dates and the statuses disagree. It is NaN if almost no
        status is in doubt, as when everyone was interviewed long after the event.

    Examples
    --------
    >>> import recallsurv as rs
    >>> from scipy import stats
    >>> truth, memory = stats.norm(12.5, 1.2), rs.ExponentialRecall(9)
    >>> errors = rs.Misdating(drift=0.2, noise=0.2)
    >>> survey = rs.simulate(4000, truth, memory, ages=(8, 21), misdating=errors, rng=1)
    >>> rs.status_test(rs.fit_parametric(survey, "normal")).pvalue < 0.001
    True
    """
    data = check_fit(fit, "status_test")
    if data._rows.age is None:
        raise ValueError(
            "status_test needs each person's age at interview, which these data lack; fit a "
            "Survey, or its view as_intervals()"
        )
    lower, upper = data._rows.lower, data._rows.upper
    if not (np.isfinite(lower) & np.isfinite(upper) & (row_weights(data) > 0)).any():
        raise ValueError("status_test sets dates against statuses, and no answer gives a date")
    if not (fit.converged and fit._has_estimate()):
        raise ValueError(f"status_test needs a fit with an estimate. {' '.join(fit.notes)}")
    with np.errstate(all="ignore"):
        statuses = Statuses(fit, data)
        test = statuses.test()
        return replace(test, notes=(statuses.verdict(test.pvalue),))


@dataclass(frozen=True)
class Statuses:
    """Whether each person has had the event, beside the fit's chance of that."""

    fit: Fit
    data: Data
    is_sample: bool = False  # whether the data are only some of those that were fitted

    @property
    def age(self) -> Floats:
        assert self.data._rows.age is not None
        return self.data._rows.age

    @cached_property
    def occurred(self) -> Bools:
        return self.data._rows.upper <= self.age

    @cached_property
    def chance(self) -> Floats:
        rows = self.data._rows
        chance = sum(w * chance_by(self.fit, self.data, age) for w, age in interviews(rows))
        if rows.limit is not None:  # a limit that is the interview moves with it
            chance = np.where(rows.limit <= self.age, 1.0, chance)
        return np.where(np.isnan(chance) | (row_weights(self.data) == 0), self.occurred, chance)

    @cached_property
    def groups(self) -> Bools:
        """Rows x groups. Each has enough statuses in doubt for its total to be near normal."""
        variance = row_weights(self.data) * self.chance * (1 - self.chance)
        groups = np.digitize(self.chance, _CUTS)[:, None] == np.arange(len(_CUTS) + 1)
        if variance.sum() >= (_LEAST_UNDER_A_DESIGN if self.data.design else _LEAST_FOR_GROUPS):
            return groups[:, variance @ groups >= LEAST_VARIANCE]
        return np.ones((len(variance), int(variance.sum() >= _LEAST_FOR_A_TEST)), dtype=bool)

    def test(self) -> TestResult:
        name = f"{'Design-based test' if self.data.design else 'Test'} of dates against statuses"
        if not self.groups.size:
            return TestResult(name, np.nan, 0, np.nan)
        residuals = (self.occurred - self.chance)[:, None] * self.groups
        weights = row_weights(self.data)
        if self.fit._refitter.family:
            scores = chances_of(self.fit).below(np.empty(0))[1] * (weights > 0)[:, None]
            return joint_test(name, self.data, *totals(self.data, residuals, scores))
        # A step curve's own scores sum to 0, and a sieve's only nearly, so those serve the variance
        # alone. For a sample of the rows the curve is taken as known, which is conservative.
        sieve = None if self.is_sample else Sieve(self.fit, self.data).scores()
        return joint_test(
            name, self.data, weights @ residuals, totals(self.data, residuals, sieve)[1]
        )

    @cached_property
    def largest_gap(self) -> tuple[float, str]:
        """Between a group's share with the event and the fit's, where the status is in doubt."""
        weights, age = row_weights(self.data), self.age
        doubtful = (np.abs(self.chance - 0.5) < 0.4) & (weights > 0)
        gaps = [(0.0, "they differ where the fit leaves little doubt")]
        for group in (self.groups & doubtful[:, None]).T:
            if group.any():
                seen, implied = (
                    np.average(x[group], weights=weights[group])
                    for x in (self.occurred, self.chance)
                )
                said = (
                    f"of those interviewed at {age[group].min():.3g} to {age[group].max():.3g}, "
                    f"{seen:.0%} have had the event, where a curve that uses the dates has "
                    f"{implied:.0%}"
                )
                gaps.append((float(abs(seen - implied)), said))
        return max(gaps)

    def verdict(self, pvalue: float) -> Note:
        if np.isnan(pvalue):
            few = "clusters" if self.groups.size and self.data.design else "statuses in doubt"
            return Note(f"There are too few {few} for a test.", "no_test")
        if pvalue >= _LEVEL:
            message = "The dates agree with the statuses, within chance. A small error may remain."
            return Note(message, "agrees")
        return Note(f"The dates disagree with the statuses: {self.largest_gap[1]}.", "disagrees")

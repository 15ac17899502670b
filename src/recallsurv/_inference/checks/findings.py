"""What `checks()` looks for. A finding must be both beyond chance and large enough to matter."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._base.columns import Floats
from ..._base.errors import fits_quiet
from ..._base.wording import worded
from ..._data.labels import NOT_YET
from ..._data.survey import Survey
from ..._estimators.parametric.chances import row_weights
from ..._models.recall import LogisticRecall, PiecewiseRecall
from ..._results.findings import Finding, Findings
from ..._results.fit import Fit
from .fading import recall_terms
from .heaping import Heaps, find_heaps
from .sizes import (
    RECALL_MATTERS,
    Difference,
    chance_by,
    difference_by_chance,
    flexible_fit,
    points,
    pooled_cdf,
    usable_npmle,
)
from .totals import Data, least_pvalue, totals, without_fpc

# Of each check. In a survey of 100 the tests reject up to four times as often as that.
_LEVEL = 0.0025
_SHAPE_MATTERS = _STATUS_MATTERS = 0.03  # in the cdf
_NEVER_MATTERS = 0.05
_WORTH_A_SPLINE = 0.05  # the p-value of the age terms in a simpler family
# A larger sample is thinned to about this many rows, which settle a cdf to well within the above.
_MOST_ROWS = 20_000
_LEAST_PEOPLE = 30
_SHARES = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
_LEAST_DOUBT = 5.0  # the binomial variance that a count needs, to be taken as normal


def find(fit: Fit) -> Findings:
    """A check that does not apply to this fit finds nothing; one that fails says so."""
    data = fit._needs_data("checks")
    if data._people < _LEAST_PEOPLE or not fit._has_estimate():
        return ()
    with fits_quiet(), np.errstate(all="ignore"):
        search = _Search(fit, _thinned(without_fpc(data)))
        checks = {
            "shape": search.shape,
            "recall_by_age": search.recall_by_age,
            "heaping": search.heaping,
            "dates_against_status": search.dates_against_status,
        }
        found, failed = [], {}
        for code, check in checks.items():
            try:
                if message := check():
                    found.append(Finding(message, code))
            except (ValueError, ArithmeticError) as error:  # a refused refit, a singular matrix
                failed[code] = str(error).rstrip(". ") or type(error).__name__
    if failed:
        reasons = " ".join(f'The check "{code}" failed: {why}.' for code, why in failed.items())
        found.append(Finding(f"This fit was not fully checked. {reasons}", "not_checked"))
    return tuple(found)


def _thinned(data: Data) -> Data:
    """Each person is kept by the same chance, so that the sample is one of the same design."""
    if data.design is not None and data.design.lonely_psu == "error":
        data = data._with(design=data.design._replace(lonely_psu="adjust"))
    if len(data) <= _MOST_ROWS:
        return data
    people = data.counts * (row_weights(data) > 0)
    share = min(_MOST_ROWS / np.count_nonzero(people), 1)
    kept = np.random.default_rng(0).binomial(people, share)
    part = data._take(np.flatnonzero(kept))
    return part if data._rows.counts is None else part._with(counts=kept[kept > 0].astype(float))


class _Search:
    """Each check gives the message of its finding, or None."""

    def __init__(self, fit: Fit, data: Data) -> None:
        self.fit, self.data = fit._replace(data=data), data

    @cached_property
    def npmle(self) -> Fit:
        """Of everyone together, with the fit's knots if it has any."""
        recall = self.fit.recall
        pieces = PiecewiseRecall(recall.knots) if isinstance(recall, PiecewiseRecall) else None
        return usable_npmle(self.data, pieces, 1)

    @cached_property
    def heaps(self) -> Heaps | None:
        return find_heaps(self.data, _LEVEL)

    def heaping(self) -> str | None:
        if self.heaps is None:
            return None
        if self.fit._STEPS:
            family = worded('fit_parametric(data, "spline")', "--estimator spline")
            advice = f"This curve jumps there, and its quantiles stick to a heap. Use {family}"
            advice += f", or {_status_view()}" if self.data._rows.age is not None else ""
        else:
            advice = "A smooth family evens the heaps out, but not a habit of rounding up or down. "
            if self.data._rows.age is None:
                advice += "If the ages at interview are known, compare a fit of "
                advice += worded("Intervals.from_status(age, occurred)", "those and the statuses")
            else:
                advice += f"Compare with {_status_view()}"
        return (
            f"The answers are heaped: {self.heaps.share:.0%} of those with a date are multiples of "
            f"{self.heaps.step:.4g}, where their neighbours suggest {self.heaps.expected:.0%}. "
            f"{advice}."
        )

    def shape(self) -> str | None:
        """The size is the gap from the NPMLE. The test is a score test for more or less mass below
        each time, which keeps the fit's covariates, recall and truncation."""
        fit, data = self.fit, self.data
        if fit._STEPS:
            return None
        times = self._times()
        ends = np.array([-np.inf, np.inf])
        if data.truncation is not None:
            ends = np.array([data.truncation[0].min(), data.truncation[1].max()])
        # A truncated NPMLE is the distribution between the widest limits.
        first, last = np.where(np.isinf(ends), ends > 0, pooled_cdf(fit, data, ends))
        fitted = (pooled_cdf(fit, data, times) - first) / (last - first)
        nearest = np.clip(fitted, *self.npmle._cdf_bounds(times))
        gap = np.abs(fitted - nearest) * (data._people * fitted * (1 - fitted) >= _LEAST_DOUBT)
        if not gap.max(initial=0) >= _SHAPE_MATTERS:
            return None
        tested, age, span = times.copy(), data._rows.age, data._rows.age_width
        if age is not None and span is not None:
            # A completed age does not say on which side of its middle a person is.
            tested[np.isin(times, age)] += float(np.median(span)) / 2
        below, scores = fit._chances("checks", 1, whole=False).below(tested)
        below -= np.array([chance_by(fit, data, np.full(len(data), t)) for t in tested]).T
        total, variance = totals(data, below * (row_weights(data) > 0)[:, None], scores)
        large = gap >= _SHAPE_MATTERS
        pvalue = least_pvalue(data, total[large], variance[np.ix_(large, large)])
        if pvalue * len(times) / large.sum() >= _LEVEL:
            return None
        worst, medians = gap.argmax(), ""
        if not fit._variables and data.truncation is None:
            middle = fit.median(), _median(self.npmle)
            if np.isfinite(middle).all():
                medians = f", and the medians are {middle[0]:.4g} and {middle[1]:.4g}"
        return (
            f"The {fit._title()} curve strays from the NPMLE: by {times[worst]:.4g} it has "
            f"{fitted[worst]:.1%} with the event, where the NPMLE has {nearest[worst]:.1%}"
            f"{medians}. Use {self._other_shapes()}."
        )

    def _times(self) -> Floats:
        """Ends of the NPMLE's cells across its range, the last for those who never have the event.
        Between heaps, if there are any, since no family can follow those."""
        last = self.npmle._default_times(None)[-1:]
        times = np.append(self.npmle.quantile(_SHARES * self.npmle.cdf(last)), last)
        if self.heaps is not None:
            times = (np.floor(times / self.heaps.step) + 0.5) * self.heaps.step
        return np.unique(times[np.isfinite(times)])

    def _other_shapes(self) -> str:
        if self.fit._method == "spline":
            advice = worded("fit_npmle(data), or a Spline with a larger df", "--estimator npmle")
        else:
            advice = worded(
                'fit_parametric(data, "spline") or fit_npmle(data)', "--estimator spline or npmle"
            )
        everyone = pooled_cdf(self.fit, self.data, np.array([np.inf]))[0] > 1 - 1e-9
        lower, upper = self.data._rows.lower, self.data._rows.upper
        waiting = lower[np.isfinite(lower) & (upper == np.inf)]
        # The very end of an NPMLE rests on a few people.
        if everyone and len(waiting) and self._levels_off(np.quantile(waiting, 0.95)):
            advice += f"; if some never have the event, add {worded('never=True', '--never')}"
        return advice

    def _levels_off(self, late: float) -> bool:
        """Whether the NPMLE is short of 1 at `late`, and has hardly risen on the way there."""
        middle = self.npmle.quantile(self.npmle.cdf(late) / 2)
        left, earlier = self.npmle.sf([late, (middle + late) / 2])
        return bool(left > _NEVER_MATTERS and earlier - left < _NEVER_MATTERS * 2)

    def recall_by_age(self) -> str | None:
        fit, survey = self.fit, self.data
        if not isinstance(survey, Survey) or len(set(survey._totals(None)) - {NOT_YET}) < 2:
            return None
        recall = LogisticRecall(by_age=True)
        if fit._STEPS:
            aged = flexible_fit(survey, recall, 1, quick=True)
            if aged is not None and _age_pvalue(aged) > _WORTH_A_SPLINE:
                return None
            aged = flexible_fit(survey, recall, 1)
            if aged is None:
                return None
            terms = self.npmle._recall_terms()
        else:
            terms = fit._recall_terms()
            if terms.by_age:
                return None
            aged = fit._with_recall(recall_terms(recall, survey, terms.odds), 1)
        if not aged.converged or not _age_pvalue(aged) < _LEVEL:
            return None
        plain = aged._with_recall(terms, 1)
        # Age terms also make up for a fading that is not logistic. Then the steps fit better.
        if not plain.converged or aged.loglik - plain.loglik < len(terms.labels) - 1:
            return None
        size = Difference.between(plain, aged, survey)
        if not size.greatest >= RECALL_MATTERS:
            return None
        if not size.greatest > difference_by_chance(aged, plain, survey, size.time):
            return None
        medians = ""
        if size.medians is not None:
            medians = f", and the median from {size.medians[0]:.4g} to {size.medians[1]:.4g}"
        family = aged._method
        call = worded(
            f'fit_parametric(survey, "{family}", LogisticRecall(by_age=True))',
            f"--estimator {family} --by-age",
        )
        return (
            "Recall depends on the age at interview, which this fit takes for fading. In a "
            f"{aged._title()} fit, allowing for age moves the cdf by up to "
            f"{points(size.greatest)}{medians}. Use {call}."
        )

    def dates_against_status(self) -> str | None:
        """Whether as many have had the event as the curve says, where that is in doubt.

        The curve is taken as known. It has seen these statuses, which makes the test cautious.
        """
        data, age = self.data, self.data._rows.age
        lower, upper = data._rows.lower, data._rows.upper
        if age is None or not (np.isfinite(lower) & np.isfinite(upper)).any():
            return None
        chance, occurred = chance_by(self.npmle, data, age), np.isfinite(upper)
        doubtful = (chance > 0.1) & (chance < 0.9) & (row_weights(data) > 0)
        weights = row_weights(data) * doubtful
        if not weights @ (chance * (1 - chance)) >= _LEAST_DOUBT:
            return None
        seen, implied = (np.average(x, weights=weights) for x in (occurred, chance))
        # Covariates, or recall that follows age, may account for what the NPMLE cannot.
        curves, fit = [chance], self.fit
        terms = None if fit._STEPS else fit._recall_terms()
        if fit._variables or (terms and (terms.by_age or not terms.odds.plain)):
            curves.append(chance_by(fit, data, age))
        for curve in curves:
            gap = (seen - np.average(curve, weights=weights)) * np.sign(seen - implied)
            residuals = ((occurred - curve) * doubtful)[:, None]
            if not gap >= _STATUS_MATTERS or least_pvalue(data, *totals(data, residuals)) >= _LEVEL:
                return None
        youngest, oldest = age[doubtful].min(), age[doubtful].max()
        remedy = f"If the dates may be wrong, use {_status_view()}"
        if not isinstance(data, Survey):
            survey = worded("the Survey itself", "without --view")
            remedy += f"; if recall may fade, fit {survey}"
        return (
            f"The dates disagree with the statuses: of those interviewed at {youngest:.3g} "
            f"to {oldest:.3g}, {seen:.0%} have had the event, where a curve that uses "
            f"the dates has {implied:.0%}. {remedy}. A change between cohorts does this too, and "
            f"then {worded('formula=', '--formula')} should hold the date of birth."
        )


def _age_pvalue(fit: Fit) -> float:
    return fit._wald_test([f"age_slope[{k}]" for k in fit._recall_terms().labels[1:]]).pvalue


def _status_view() -> str:
    return worded("a fit of survey.as_status()", "--view status")


def _median(npmle: Fit) -> float:
    """With the mass of its cell spread evenly, as a smooth curve would have it."""
    cells = npmle._report.columns()
    j = min(np.searchsorted(cells["cdf"], 0.5), len(cells["cdf"]) - 1)
    beyond = (cells["cdf"][j] - 0.5) / cells["mass"][j]
    return float(cells["upper"][j] - beyond * (cells["upper"][j] - cells["lower"][j]))

"""The result of a test."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .._base.report import Summarized, Summary, number, summarize


@dataclass(frozen=True, repr=False)
class TestResult(Summarized):
    """A chi-square `statistic` on `df` degrees of freedom, and its `pvalue`.

    Under a design the p-value is that of `statistic / df` as F on `df` and `df_denominator`.
    """

    __test__ = False  # not for pytest to collect

    name: str
    statistic: float
    df: int
    pvalue: float
    notes: tuple[str, ...] = ()
    df_denominator: float = math.inf

    def summary(self) -> Summary:
        facts: list[tuple[str, object]] = [("chi-square", self.statistic), ("df", self.df)]
        if self.df_denominator != math.inf:
            on = f"on {self.df} and {number(self.df_denominator)} df"
            facts.append(("F", f"{number(self.statistic / self.df)} {on}"))
        return summarize(self.name, [*facts, ("p-value", self.pvalue)], notes=self.notes)


def chi_square_test(name: str, statistic: float, df: int, notes: Sequence[str] = ()) -> TestResult:
    from scipy.special import chdtrc

    return TestResult(name, float(statistic), df, float(chdtrc(df, statistic)), tuple(notes))


def wald_result(name: str, statistic: float, df: int, denominator: float) -> TestResult:
    """With a design's degrees of freedom as `denominator`, the F test of R's `regTermTest`."""
    from scipy.special import fdtrc

    if denominator == math.inf:
        return chi_square_test(name, statistic, df)
    pvalue = float(fdtrc(df, denominator, statistic / df))
    return TestResult(name, float(statistic), df, pvalue, (), denominator)

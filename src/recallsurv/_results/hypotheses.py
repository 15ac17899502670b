"""The result of a test."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .._base.errors import Note
from .._base.report import Summarized, Summary, number, summarize

_DESIGN_DF_EACH = 10  # for each term of a joint test, below which unequal clusters matter


@dataclass(frozen=True, repr=False)
class TestResult(Summarized):
    """The result of a statistical test. It prints as its summary.

    Attributes
    ----------
    name : str
        What was tested.
    statistic : float
        The chi-square statistic. Under a design with d degrees of freedom, it has been multiplied
        by `df_denominator` / d (Korn and Graubard 1990).
    df : int
        Its degrees of freedom.
    pvalue : float
        The p-value; NaN if the data allow no test.
    notes : tuple of str
        What a reader of the result should know.
    df_denominator : float
        Under a design, the p-value is that of `statistic / df` as F on `df` and this many degrees
        of freedom, which is d - `df` + 1. Otherwise it is infinite.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> test = rs.logrank_test(data, "urban")
    >>> print(test.df, round(test.statistic, 1))
    1 11.4
    """

    __test__ = False  # not for pytest to collect

    name: str
    statistic: float
    df: int
    pvalue: float
    notes: tuple[str, ...] = ()
    df_denominator: float = math.inf

    def summary(self) -> Summary:
        """Set out the statistic, the p-value and any notes.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> print(rs.logrank_test(data, "urban").summary())
        Log-rank test
          chi-square  ...
        """
        facts: list[tuple[str, object]] = [("chi-square", self.statistic), ("df", self.df)]
        if self.df_denominator != math.inf:
            on = f"on {self.df} and {number(self.df_denominator)} df"
            facts.append(("F", f"{number(self.statistic / self.df)} {on}"))
        return summarize(self.name, [*facts, ("p-value", self.pvalue)], notes=self.notes)


def chi_square_test(name: str, statistic: float, df: int, notes: Sequence[str] = ()) -> TestResult:
    from scipy.special import chdtrc

    return TestResult(name, float(statistic), df, float(chdtrc(df, statistic)), tuple(notes))


def wald_result(name: str, statistic: float, df: int, design_df: float) -> TestResult:
    """Under a design, the adjusted F of Korn and Graubard (1990, The American Statistician).

    It is Hotelling's test: the covariance is estimated from `design_df` independent vectors, which
    must be at least `df`.
    """
    from scipy.special import fdtrc

    if design_df == math.inf:
        return chi_square_test(name, statistic, df)
    denominator = design_df - df + 1
    statistic = float(statistic * denominator / design_df)
    pvalue = float(fdtrc(df, denominator, statistic / df))
    notes = []
    if df > 2 and design_df < _DESIGN_DF_EACH * df:
        message = (
            "The clusters are few for so many terms. If they differ much in their total weight, "
            f"this p-value is too small: test each term alone, at 1/{df} of the level."
        )
        notes.append(Note(message, "few_clusters"))
    return TestResult(name, statistic, df, pvalue, tuple(notes), denominator)

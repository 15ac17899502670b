"""The result of the chi-square test of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.columns import Floats
from ..._base.report import Summary, Table, number, summarize
from ..._results.hypotheses import TestResult
from ..._results.tabulated import Tabulated
from . import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GoodnessOfFit(Tabulated):
    """Observed against expected counts, from `goodness_of_fit`. It prints as its summary.

    Attributes
    ----------
    statistic, df, pvalue : float, int, float
        The test of Rao, Robson and Nikulin. A small p-value speaks against the model. For a fit
        without a family it is `bootstrap_pvalue`.
    pearson : TestResult
        The plain sum of (observed - expected)^2 / expected. It is chi-square only for an estimate
        made from the counts, which a fit is not.
    bootstrap_pvalue : float or None
        From surveys simulated from the fit; None unless they were asked for.
    n_failed : int
        Those surveys that gave no test.
    design_effect : float or None
        Under a design, the mean factor by which it inflates `statistic`.
    observed, expected : ndarray
        The people in each cell. A window across a cut is divided between cells.
    notes : tuple of str
        What a reader of the result should know.

    Examples
    --------
    >>> import recallsurv as rs
    >>> test = rs.goodness_of_fit(rs.fit_parametric(rs.datasets.example()))  # simulated
    >>> print(round(test.pvalue, 1))
    0.9
    """

    statistic: float
    df: int
    pvalue: float
    pearson: TestResult
    bootstrap_pvalue: float | None
    n_failed: int
    design_effect: float | None = None
    observed: Floats
    expected: Floats
    _ages: tuple[str, ...]
    _answers: tuple[str, ...]
    _n_resamples: int
    _family: str
    _bootstrap_only: bool = False
    _described: str

    def _columns(self) -> dict[str, Any]:
        return {
            "age": self._ages,
            "answer": self._answers,
            "observed": self.observed,
            "expected": self.expected,
            "residual": (self.observed - self.expected) / np.sqrt(self.expected),
        }

    def summary(self) -> Summary:
        """Set out the test, and the counts behind it.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.

        Examples
        --------
        >>> import recallsurv as rs
        >>> test = rs.goodness_of_fit(rs.fit_parametric(rs.datasets.example()))  # simulated
        >>> print(test.summary())
        Goodness of fit: Weibull
        ...
        """
        facts = [
            ("data", self._described),
            ("chi-square", f"{number(self.statistic)} on {self.df} df (Rao-Robson-Nikulin)"),
            ("p-value", number(self.pvalue)),
        ]
        if self._bootstrap_only:
            facts[1:] = [("chi-square", number(self.statistic))]
        if self.design_effect is not None:
            facts.insert(2, ("design effect", f"{number(self.design_effect)} (Rao-Scott)"))
        if self.bootstrap_pvalue is not None:
            used = self._n_resamples - self.n_failed
            facts.append(
                ("bootstrap p-value", f"{number(self.bootstrap_pvalue)} of {used:,} resamples")
            )
        plain = self.pearson
        rough = (
            f" on {plain.df} df, p-value roughly {plain.pvalue:.2g}" if plain.pvalue >= 0 else ""
        )
        facts.append(("plain Pearson", number(plain.statistic) + rough))
        rows = [
            (age, answer, f"{observed:,.1f}", f"{expected:,.1f}", f"{residual:+.2f}")
            for age, answer, observed, expected, residual in zip(
                *self._columns().values(), strict=True
            )
        ]
        header = ["interview age", "answer and event age", "observed", "expected", "residual"]
        title = f"Goodness of fit: {self._family[0].upper()}{self._family[1:]}"
        return summarize(title, facts, [Table("Cells", header, rows)], self.notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the residual of each cell. Those beyond 2 either way show where the fit is off.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> test = rs.goodness_of_fit(rs.fit_parametric(rs.datasets.example()))  # simulated
        >>> ax = test.plot()
        """
        return figures.plot_residuals(self._columns(), ax)

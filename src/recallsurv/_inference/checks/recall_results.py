"""The results of `check_recall`."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.columns import Floats
from ..._base.report import Summary, Table, summarize
from ..._estimators.nonparametric.fit import NonparametricFit
from ..._models.recall import PiecewiseRecall, RecallModel
from ..._models.table import piece_names
from ..._results.fit import QUARTILES, Fit
from ..._results.tabulated import Tabulated
from . import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Part(Tabulated):
    _TITLE: str

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def summary(self) -> Summary:
        """Set out this check's table and notes.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.

        Examples
        --------
        >>> import recallsurv as rs
        >>> check = rs.check_recall(rs.fit_parametric(rs.datasets.example()))  # simulated
        >>> print(check.shares.summary())
        Kinds of answer against the fit
        ...
        """
        return summarize(self._TITLE, (), self._tables(), self.notes)


def _paired(
    caption: str, first: str, names: Any, people: Floats, labels: Any, seen: Floats, fitted: Floats
) -> Table:
    """A column for each label, with the fit's value in brackets."""
    rows = [
        (name, round(count), *(f"{a:.3f} ({b:.3f})" for a, b in zip(left, right, strict=True)))
        for name, count, left, right in zip(names, people.tolist(), seen.T, fitted.T, strict=True)
    ]
    return Table(caption, [first, "people", *labels], rows)


class RecallPieces(_Part):
    """A free table of recall against the recall of a fit: the `pieces` of a `RecallCheck`.

    The table is estimated with the distribution held at the fit's, so its `stderr` takes that as
    known. `fitted` is the fit's probability averaged over the people whom it expects in the piece.
    Look for steps that are several standard errors from it.

    Attributes
    ----------
    recall : PiecewiseRecall
        The free table.
    notes : tuple of str
        What a reader of the result should know.

    Examples
    --------
    >>> import recallsurv as rs
    >>> check = rs.check_recall(rs.fit_parametric(rs.datasets.example()))  # simulated
    >>> list(check.pieces.recall.probabilities)
    ['exact', 'month', 'year', 'none']
    """

    _TITLE = "Piecewise recall against the fit"

    recall: PiecewiseRecall
    _labels: tuple[str, ...]
    _estimate: Floats  # labels x pieces, like the next two
    _stderr: Floats
    _fitted: Floats
    _people: Floats
    _reach: float  # how far to draw a piece that is the only one
    _curves: RecallModel | None  # None where recall has covariates, and so no one set of curves

    @property
    def _knots(self) -> Floats:
        assert self.recall.knots is not None
        return self.recall.knots

    def _tables(self) -> list[Table]:
        if len(self._labels) < 2:
            return []
        caption = "Recall by elapsed time: piecewise estimate (fitted)"
        names, values = piece_names(self._knots), (self._estimate, self._fitted)
        return [_paired(caption, "elapsed", names, self._people, self._labels, *values)]

    def _columns(self) -> dict[str, Any]:
        return {
            "elapsed": piece_names(self._knots) * len(self._labels),
            "answer": np.repeat(self._labels, len(self._knots)),
            "people": np.tile(self._people, len(self._labels)),
            "piecewise": self._estimate.ravel(),
            "stderr": self._stderr.ravel(),
            "fitted": self._fitted.ravel(),
        }

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the steps, with a bar of one standard error, over the fitted curves.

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
        >>> check = rs.check_recall(rs.fit_parametric(rs.datasets.example()))  # simulated
        >>> ax = check.pieces.plot()
        """
        return figures.plot_pieces(self, ax)


class AnswerShares(_Part):
    """The kinds of answer by age at interview: the `shares` of a `RecallCheck`.

    Look for a kind of answer that is off in neighbouring classes of age.

    Attributes
    ----------
    ages : ndarray
        The mean age in each class.
    notes : tuple of str
        What a reader of the result should know.

    Examples
    --------
    >>> import recallsurv as rs
    >>> check = rs.check_recall(rs.fit_parametric(rs.datasets.example()))  # simulated
    >>> check.shares.observed["none"][-3:].round(2), check.shares.expected["none"][-3:].round(2)
    (array([0.64, 0.74, 0.87]), array([0.64, 0.76, 0.85]))
    """

    _TITLE = "Kinds of answer against the fit"

    ages: Floats
    _labels: tuple[str, ...]
    _observed: Floats  # labels x classes
    _expected: Floats
    _people: Floats
    _names: tuple[str, ...]

    @property
    def observed(self) -> dict[str, Floats]:
        """By label, the share of each class who gave that kind of answer."""
        return dict(zip(self._labels, self._observed, strict=True))

    @property
    def expected(self) -> dict[str, Floats]:
        """By label, the share of each class that the fit expects to give it."""
        return dict(zip(self._labels, self._expected, strict=True))

    def _tables(self) -> list[Table]:
        caption = "Shares by age at interview: observed (expected)"
        values = self._observed, self._expected
        return [_paired(caption, "age", self._names, self._people, self._labels, *values)]

    def _columns(self) -> dict[str, Any]:
        return {
            "age": self._names * len(self._labels),
            "mean_age": np.tile(self.ages, len(self._labels)),
            "answer": np.repeat(self._labels, len(self.ages)),
            "people": np.tile(self._people, len(self._labels)),
            "observed": self._observed.ravel(),
            "expected": self._expected.ravel(),
        }

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the observed shares as points and the expected as lines.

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
        >>> check = rs.check_recall(rs.fit_parametric(rs.datasets.example()))  # simulated
        >>> ax = check.shares.plot()
        """
        return figures.plot_shares(self, ax)


class KnotDoubling(_Part):
    """The curve of `fit_npmle` as its pieces are halved: the `doubling` of a `RecallCheck`.

    One piece is Turnbull's estimator. Look for the number of pieces after which the curve stops
    moving. In the table, `change` is the greatest difference between a curve and that of the row
    above, beyond what each leaves open within its cells.

    Attributes
    ----------
    notes : tuple of str
        What a reader of the result should know.

    Examples
    --------
    >>> import recallsurv as rs
    >>> check = rs.check_recall(rs.fit_parametric(rs.datasets.example()))  # simulated
    >>> {pieces: round(fit.median(), 1) for pieces, fit in check.doubling.fits.items()}
    {1: 11.8, 2: 11.6, 4: 11.6, 8: 11.6, 16: 11.6}
    """

    _TITLE = "The NPMLE over doubling numbers of knots"

    _fits: dict[int, NonparametricFit]
    _checked: Fit | None

    @property
    def fits(self) -> dict[int, NonparametricFit]:
        """Each `NonparametricFit`, by its number of pieces."""
        return dict(self._fits)

    def _columns(self) -> dict[str, Any]:
        fits = list(self._fits.values())
        q25, median, q75 = np.array([fit.quantile(QUARTILES) for fit in fits]).T
        return {
            "pieces": list(self._fits),
            "loglik": [fit.loglik for fit in fits],
            "q25": q25,
            "median": median,
            "q75": q75,
            "change": [np.nan, *(_distance(a, b) for a, b in pairwise(fits))],
        }

    def _tables(self) -> list[Table]:
        rows = [
            (pieces, f"{loglik:.2f}", *quartiles, None if np.isnan(change) else f"{change:.4f}")
            for pieces, loglik, *quartiles, change in zip(*self._columns().values(), strict=True)
        ]
        header = ["pieces", "log-likelihood", "25%", "median", "75%", "change in cdf"]
        return [Table("NPMLE by number of pieces (one is Turnbull's estimator)", header, rows)]

    def plot(self, ax: Axes | None = None, *, survival: bool = False) -> Axes:
        """Draw each step curve, and the parametric fit that is being checked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        survival : bool, default False
            Draw the share who have not had the event, which falls from 1.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> check = rs.check_recall(rs.fit_parametric(rs.datasets.example()))  # simulated
        >>> ax = check.doubling.plot()
        """
        return figures.plot_doubling(self._fits, self._checked, ax, survival)


def _distance(first: NonparametricFit, second: NonparametricFit) -> float:
    """More knots cut the cells finer, and a step within a coarser cell is no disagreement."""
    times = np.concatenate([first.upper, second.upper])
    one, other = first.cdf_bounds(times), second.cdf_bounds(times)
    return float(np.maximum(one.low - other.high, other.low - one.high).max(initial=0))


class RecallCheck(Tabulated):
    """The three checks of `check_recall`. Each has its own `summary`, `to_frame` and `plot`.

    Attributes
    ----------
    pieces : RecallPieces
        A free table of recall against the fitted curves. `to_frame` and `plot` are its.
    shares : AnswerShares
        Observed against expected shares of each kind of answer, by age at interview.
    doubling : KnotDoubling
        The curve of `fit_npmle` over doubling numbers of pieces.
    notes : tuple of str
        What a reader of the result should know.

    Examples
    --------
    >>> import recallsurv as rs
    >>> check = rs.check_recall(rs.fit_parametric(rs.datasets.example()))  # simulated
    >>> list(check.doubling.fits)
    [1, 2, 4, 8, 16]
    """

    pieces: RecallPieces
    shares: AnswerShares
    doubling: KnotDoubling
    _described: str

    def summary(self) -> Summary:
        """Set out the tables of all three checks.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.

        Examples
        --------
        >>> import recallsurv as rs
        >>> check = rs.check_recall(rs.fit_parametric(rs.datasets.example()))  # simulated
        >>> print(check.summary())
        Checks of recall
        ...
        """
        tables = [*self.pieces._tables(), *self.shares._tables(), *self.doubling._tables()]
        return summarize("Checks of recall", [("data", self._described)], tables, self.notes)

    def _columns(self) -> dict[str, Any]:
        return self.pieces._columns()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw `pieces`: the free table of recall over the fitted curves.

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
        >>> check = rs.check_recall(rs.fit_parametric(rs.datasets.example()))  # simulated
        >>> ax = check.plot()
        """
        return self.pieces.plot(ax)

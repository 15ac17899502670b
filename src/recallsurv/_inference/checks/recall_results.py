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
    """Piecewise-constant recall against the recall of a fit.

    In the table, `fitted` is the fit's probability averaged over the people whom it expects in the
    piece, and `stderr` takes the distribution as known.

    Attributes
    ----------
    recall : the piecewise estimate.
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
        """Draw the steps, with a bar of one standard error, over the fitted curves."""
        return figures.plot_pieces(self, ax)


class AnswerShares(_Part):
    """The share of each kind of answer in each class of interview age.

    Attributes
    ----------
    ages : the mean age in each class.
    observed, expected : for each label, one share a class.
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
        return dict(zip(self._labels, self._observed, strict=True))

    @property
    def expected(self) -> dict[str, Floats]:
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
        """Draw the observed shares as points and the expected as lines."""
        return figures.plot_shares(self, ax)


class KnotDoubling(_Part):
    """The NPMLE as its pieces of recall are halved. One piece is Turnbull's estimator.

    In the table, `change` is the greatest difference between the cdf and that of the row above,
    beyond what each leaves open within its cells.

    Attributes
    ----------
    fits : each NPMLE, by its number of pieces.
    """

    _TITLE = "The NPMLE over doubling numbers of knots"

    _fits: dict[int, NonparametricFit]
    _checked: Fit | None

    @property
    def fits(self) -> dict[int, NonparametricFit]:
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
        """Draw each NPMLE, and the parametric fit that is being checked."""
        return figures.plot_doubling(self._fits, self._checked, ax, survival)


def _distance(first: NonparametricFit, second: NonparametricFit) -> float:
    """More knots cut the cells finer, and a step within a coarser cell is no disagreement."""
    times = np.concatenate([first.upper, second.upper])
    one, other = first.cdf_bounds(times), second.cdf_bounds(times)
    return float(np.maximum(one.low - other.high, other.low - one.high).max(initial=0))


class RecallCheck(Tabulated):
    """Three checks of a recall model. Each has its own `summary`, `to_frame` and `plot`.

    Attributes
    ----------
    pieces : piecewise-constant recall against the fitted curves. `to_frame` and `plot` are its.
    shares : observed against expected shares of each kind of answer, by age at interview.
    doubling : the NPMLE over doubling numbers of knots.
    """

    pieces: RecallPieces
    shares: AnswerShares
    doubling: KnotDoubling
    _described: str

    def summary(self) -> Summary:
        """The tables of all three checks."""
        tables = [*self.pieces._tables(), *self.shares._tables(), *self.doubling._tables()]
        return summarize("Checks of recall", [("data", self._described)], tables, self.notes)

    def _columns(self) -> dict[str, Any]:
        return self.pieces._columns()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw `pieces`."""
        return self.pieces.plot(ax)

"""Bounds and sample sizes from an expected information matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.arguments import critical_value, one_of, whole_number
from ..._base.columns import Floats
from ..._base.errors import IdentifiabilityWarning, warn
from ..._base.extras import require
from ..._base.frozen import Frozen
from ..._base.report import Summarized, Summary, Table, summarize
from ..._results.plots import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CASES = {
    "status": "current status",
    "recall": "recall, parameters estimated",
    "known_recall": "recall, parameters known",
}
_SINGULAR = 1e-11  # an eigenvalue below this, with a unit diagonal, is rounding
_OUTSIDE = 1e-6  # the part of a gradient that may lie along such an eigenvector


class Information(Frozen, Summarized):
    """What one interview is expected to tell, from `information`. It prints as its summary.

    Its methods take a `case`. "status" ignores the dates, "recall" estimates the model of memory
    along with the distribution, and "known_recall" holds that model fixed. The default is "recall",
    or "status" if there is no recall model.

    Attributes
    ----------
    median : float
        The median age at the event, under the values assumed.

    Examples
    --------
    >>> import recallsurv as rs
    >>> forgetting = rs.ExponentialRecall(mean=5)
    >>> assumed = {"shape": 10, "scale": 12}
    >>> info = rs.information("weibull", forgetting, params=assumed, ages=range(8, 22))
    >>> info.sample_size(0.1, "recall"), info.sample_size(0.1, "status")
    (1661, 4114)
    """

    median: float
    _family: str
    _params: dict[str, float]
    _matrices: dict[str, Floats]
    _median_slopes: Floats  # by the family's parameters
    _notes: tuple[str, ...]

    @classmethod
    def _of(
        cls,
        family: str,
        params: dict[str, float],
        median: float,
        median_slopes: Floats,
        status: Floats,
        recall: Floats | None,
        notes: Sequence[str],
    ) -> Information:
        own = len(median_slopes)
        matrices = {"status": status[:own, :own]}
        if recall is not None:
            matrices |= {"recall": recall, "known_recall": recall[:own, :own]}
        return cls._make(
            _family=family,
            _params=params,
            median=median,
            _median_slopes=median_slopes,
            _matrices=matrices,
            _notes=tuple(notes),
        )

    @property
    def params(self) -> dict[str, float]:
        """The values assumed, the family's first and then the recall model's."""
        return dict(self._params)

    def _case(self, case: str | None) -> str:
        if case is None:
            return "recall" if "recall" in self._matrices else "status"
        if one_of("case", case, _CASES) not in self._matrices:
            raise ValueError(f"the case {case!r} needs a recall model: pass one to information")
        return case

    def matrix(self, case: str | None = None) -> Floats:
        """The Fisher information of one interview.

        Parameters
        ----------
        case : {"status", "recall", "known_recall"}, optional
            The analysis that is planned. See `Information`.

        Returns
        -------
        ndarray
            A square matrix in the order of `params`. Only the case "recall" has rows for the recall
            model's parameters.

        Examples
        --------
        >>> import recallsurv as rs
        >>> forgetting = rs.ExponentialRecall(mean=5)
        >>> assumed = {"shape": 10, "scale": 12}
        >>> info = rs.information("weibull", forgetting, params=assumed, ages=range(8, 22))
        >>> info.matrix("recall").shape, info.matrix("status").shape
        ((3, 3), (2, 2))
        """
        return self._matrices[self._case(case)].copy()

    def _variances(self, case: str | None) -> dict[str, float]:
        matrix = self.matrix(case)
        size = len(matrix)
        median = np.pad(self._median_slopes, (0, size - len(self._median_slopes)))
        variances = _least_variances(matrix, np.vstack([np.eye(size), median]))
        return dict(zip([*list(self._params)[:size], "median"], variances.tolist(), strict=True))

    def bound(self, n: int, case: str | None = None) -> dict[str, float]:
        """The least variance that an unbiased estimate can have: the Cramer-Rao bound.

        Parameters
        ----------
        n : int
            The number of people.
        case : {"status", "recall", "known_recall"}, optional
            The analysis that is planned. See `Information`.

        Returns
        -------
        dict
            The variance of each parameter and of "median". It is infinite for what these ages
            cannot identify.

        Examples
        --------
        >>> import recallsurv as rs
        >>> forgetting = rs.ExponentialRecall(mean=5)
        >>> assumed = {"shape": 10, "scale": 12}
        >>> info = rs.information("weibull", forgetting, params=assumed, ages=range(8, 22))
        >>> print(round(info.bound(1000)["median"] ** 0.5, 3))
        0.066
        """
        n, variances = whole_number("n", n), self._variances(case)
        if unknown := [name for name, variance in variances.items() if variance == np.inf]:
            message = f"These ages do not identify {', '.join(unknown)}; the bound is infinite."
            warn(message, IdentifiabilityWarning)
        return {name: variance / n for name, variance in variances.items()}

    def sample_size(self, margin: float, case: str | None = None, *, level: float = 0.95) -> int:
        """The fewest people who give the median to a wanted precision.

        Parameters
        ----------
        margin : float
            How far the confidence interval may reach on each side of the median.
        case : {"status", "recall", "known_recall"}, optional
            The analysis that is planned. See `Information`.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        int
            The size of a simple random sample. For another design, multiply by its design effect.

        Examples
        --------
        >>> import recallsurv as rs
        >>> forgetting = rs.ExponentialRecall(mean=5)
        >>> assumed = {"shape": 10, "scale": 12}
        >>> info = rs.information("weibull", forgetting, params=assumed, ages=range(8, 22))
        >>> info.sample_size(0.25)
        266
        """
        if not 0 < margin < np.inf:
            raise ValueError(f"margin must be positive and finite, not {margin!r}")
        variance = self._variances(case)["median"]
        if variance == np.inf:
            raise ValueError(
                "no sample is large enough: these ages do not identify the median. "
                "Spread them over the range of the event"
            )
        ratio = float(critical_value(level)) * variance**0.5 / float(margin)
        if ratio * ratio == np.inf:
            raise ValueError(f"no sample is large enough for a margin of {margin:g}")
        return max(math.ceil(ratio * ratio), 1)

    def _columns(self, n: int) -> tuple[list[str], dict[str, list[float | None]]]:
        n, values = whole_number("n", n), {"median": self.median, **self._params}
        columns: dict[str, list[float | None]] = {"value": list(values.values())}
        for case in self._matrices:
            found = self._variances(case)
            columns[case] = [math.sqrt(found[k] / n) if k in found else None for k in values]
        return list(values), columns

    def summary(self, n: int = 1000) -> Summary:
        """Set out the least standard errors, in each case.

        Parameters
        ----------
        n : int, default 1000
            The number of people.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.

        Examples
        --------
        >>> import recallsurv as rs
        >>> forgetting = rs.ExponentialRecall(mean=5)
        >>> assumed = {"shape": 10, "scale": 12}
        >>> info = rs.information("weibull", forgetting, params=assumed, ages=range(8, 22))
        >>> print(info.summary(500))
        Expected information
        ...
        """
        names, columns = self._columns(n)
        rows = list(zip(names, *columns.values(), strict=True))
        table = Table(f"Least standard errors with n = {n:,}", ["", *columns], rows)
        return summarize("Expected information", [("family", self._family)], [table], self._notes)

    def to_frame(self, n: int = 1000) -> Any:
        """The least standard errors, as a table.

        Parameters
        ----------
        n : int, default 1000
            The number of people.

        Returns
        -------
        pandas.DataFrame
            A row for the median and each parameter, and a column for each case. It needs the `io`
            extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> forgetting = rs.ExponentialRecall(mean=5)
        >>> assumed = {"shape": 10, "scale": 12}
        >>> info = rs.information("weibull", forgetting, params=assumed, ages=range(8, 22))
        >>> list(info.to_frame(500).columns)
        ['value', 'status', 'recall', 'known_recall']
        """
        names, columns = self._columns(n)
        return require("pandas", "io", "to_frame").DataFrame(columns, names, dtype=float)

    def plot(self, ax: Axes | None = None, *, level: float = 0.95, **style: Any) -> Axes:
        """Draw the margin of the median against the sample size, for each case.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The confidence level.
        **style
            Passed on to Matplotlib, such as `color` or `label`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> forgetting = rs.ExponentialRecall(mean=5)
        >>> assumed = {"shape": 10, "scale": 12}
        >>> info = rs.information("weibull", forgetting, params=assumed, ages=range(8, 22))
        >>> ax = info.plot()
        """
        ax, sizes = axes(ax), np.geomspace(100, 10_000, 101)
        for case, dashes in zip(self._matrices, ["-", "-", "--"], strict=False):
            margin = critical_value(level) * np.sqrt(self._variances(case)["median"] / sizes)
            ax.plot(sizes, margin, dashes, **{"label": _CASES[case], **style})
        ax.set_xscale("log")
        ax.update_datalim([(sizes[0], 0)])
        ax.autoscale_view()
        ax.set_xlabel("people interviewed")
        ax.set_ylabel(f"half-width of the {100 * level:g}% interval for the median")
        ax.legend(frameon=False)
        return ax


def _least_variances(information: Floats, gradients: Floats) -> Floats:
    """g' I^-1 g for each row g. A singular I still bounds what lies in its range."""
    size = np.sqrt(np.maximum(np.diag(information), 0))
    seen = size > 0
    values, vectors = np.linalg.eigh(
        information[np.ix_(seen, seen)] / size[seen] / size[seen, None]
    )
    parts = (gradients[:, seen] / size[seen]) @ vectors
    regular = values > _SINGULAR
    outside = np.abs(parts[:, ~regular]).sum(axis=1) > _OUTSIDE * np.abs(parts).sum(axis=1)
    with np.errstate(over="ignore"):
        variances = (parts[:, regular] ** 2 / values[regular]).sum(axis=1)
    return np.where(outside | (gradients[:, ~seen] != 0).any(axis=1), np.inf, variances)

"""The base of a result that is one table."""

from __future__ import annotations

from typing import Any

from .._base.extras import require
from .._base.frozen import Frozen
from .._base.report import Summarized


class Tabulated(Frozen, Summarized):
    notes: tuple[str, ...]

    def _columns(self) -> dict[str, Any]:
        raise NotImplementedError

    def to_frame(self) -> Any:
        """The result as a table.

        Returns
        -------
        pandas.DataFrame
            The rows of the summary's table, as numbers. It needs the `io` extra.

        Examples
        --------
        >>> import recallsurv as rs
        >>> test = rs.goodness_of_fit(rs.fit_parametric(rs.datasets.example()))  # simulated
        >>> list(test.to_frame().columns)
        ['age', 'answer', 'observed', 'expected', 'residual']
        """
        return require("pandas", "io", "to_frame").DataFrame(self._columns())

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
        """The table as a pandas frame."""
        return require("pandas", "io", "to_frame").DataFrame(self._columns())

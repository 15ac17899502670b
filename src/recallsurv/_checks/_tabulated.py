"""The base of a result that is one table."""

from __future__ import annotations

from typing import Any, TypeVar

from .._extras import require
from .._frozen import Frozen
from .._report import Summarized

_T = TypeVar("_T", bound="Tabulated")


class Tabulated(Frozen, Summarized):
    notes: tuple[str, ...]

    @classmethod
    def _make(cls: type[_T], **fields: Any) -> _T:
        result = object.__new__(cls)
        result._set(**fields)
        return result

    def _columns(self) -> dict[str, Any]:
        raise NotImplementedError

    def to_frame(self) -> Any:
        """The table as a pandas frame."""
        return require("pandas", "io", "to_frame").DataFrame(self._columns())

"""The base of every immutable object."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

_F = TypeVar("_F", bound="Frozen")


class Frozen:
    """Attributes are set once, through `_set`; arrays are read-only, after unpickling too."""

    @classmethod
    def _make(cls: type[_F], **fields: Any) -> _F:
        made = object.__new__(cls)
        made._set(**fields)
        return made

    def _set(self, **fields: Any) -> None:
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(fields)

    def _replace(self: _F, **fields: Any) -> _F:
        """A copy with some fields changed. They are not validated."""
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        other._set(**fields)
        return other

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot set {name!r}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot delete {name!r}")

"""Planning a survey from its expected information."""

from ._information import information

__all__ = ["information"]

"""Planning a survey from its expected information."""

from .information import information

__all__ = ["information"]

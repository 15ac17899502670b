"""Fits as JSON files. docs/saved-fits.md defines the format, which later releases must read."""

from ._file import load, save, to_bytes

__all__ = ["load", "save", "to_bytes"]

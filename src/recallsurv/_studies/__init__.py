"""Monte Carlo studies of estimators."""

from ._study import study

__all__ = ["study"]

"""Monte Carlo studies of estimators."""

from .study import study

__all__ = ["study"]

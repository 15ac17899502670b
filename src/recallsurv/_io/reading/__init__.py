"""Surveys from files and data frames."""

from .read import read_survey

__all__ = ["read_survey"]

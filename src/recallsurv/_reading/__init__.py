"""Surveys from files and data frames."""

from ._read import read_survey

__all__ = ["read_survey"]

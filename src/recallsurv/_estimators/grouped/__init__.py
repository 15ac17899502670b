"""Surveys counted by age class. `recallsurv.grouped` is the public face of the estimators."""

from .survey import GroupedSurvey

__all__ = ["GroupedSurvey"]

"""Surveys counted by age class. `recallsurv.grouped` is the public face of the estimators."""

"""Checks of a fitted model, and the comparison of methods."""

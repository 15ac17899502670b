"""Surveys from files and data frames."""

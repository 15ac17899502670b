"""Surveys, intervals and sample designs."""

"""Families, recall models and formulas, and surveys drawn from them."""

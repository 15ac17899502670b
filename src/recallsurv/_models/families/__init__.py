"""The parametric families. `table` has them by name."""

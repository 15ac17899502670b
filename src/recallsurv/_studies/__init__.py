"""The parts of a Monte Carlo study."""

"""Proportional hazards and proportional odds, with a free baseline."""

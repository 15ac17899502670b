"""Monte Carlo studies, and planning a survey."""

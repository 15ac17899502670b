"""Maximum likelihood within a family."""

"""Planning a survey from its expected information."""

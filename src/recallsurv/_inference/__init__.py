"""The bootstrap, comparisons of groups, and checks of a model."""

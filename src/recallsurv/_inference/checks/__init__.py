"""Checks of a fitted model, and the comparison of methods."""

from .compare import compare
from .fading import recall_fading_test
from .goodness import goodness_of_fit
from .recall_checks import check_recall

__all__ = ["check_recall", "compare", "goodness_of_fit", "recall_fading_test"]

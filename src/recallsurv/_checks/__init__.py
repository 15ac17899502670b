"""Checks of a fitted model, and the comparison of methods."""

from ._compare import compare
from ._fading import recall_fading_test
from ._goodness import goodness_of_fit
from ._recall_checks import check_recall

__all__ = ["check_recall", "compare", "goodness_of_fit", "recall_fading_test"]

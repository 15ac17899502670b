"""The mean age at an event from counts by age class (Atwood and Taube 1976, Biometrics)."""

from ._estimators.grouped.estimators import mle, normal_mle, probit, retrospective, spearman_karber
from ._estimators.grouped.variance import asymptotic_variance, optimal_allocation

__all__ = [
    "asymptotic_variance",
    "mle",
    "normal_mle",
    "optimal_allocation",
    "probit",
    "retrospective",
    "spearman_karber",
]

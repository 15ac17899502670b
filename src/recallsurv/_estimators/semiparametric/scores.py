"""Errors and tests from the gradient and the information of the profile likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.columns import Bools, Floats
from ..._data.design_variance import degrees_of_freedom, total_variance
from ..._data.sample import Sample
from ..._results.hypotheses import TestResult, wald_result
from ..._results.sandwich import LEAST_DESIGN_EFFECT


def invert(information: Floats, people: int) -> tuple[Floats, Bools]:
    """The covariance, and the columns that take part in a direction without information.

    Columns span a range of 1, so that one person who matters brings information of about 1. The
    covariance is NaN unless the point is a maximum.
    """
    least = 1e-7 + 1e-11 * people
    if np.isfinite(information).all():
        values, vectors = np.linalg.eigh(information)
        if (values > -100 * least).all():
            level = (np.abs(vectors[:, values < least]) > 1e-3).any(axis=1)
            return (vectors / np.maximum(values, least)) @ vectors.T, level
    return information * np.nan, np.zeros(len(information), dtype=bool)


def score_test(name: str, data: Sample, found: dict[str, Any], chosen: Sequence[int]) -> TestResult:
    """Rao's test of the `chosen` directions of a profile; NaN if the data say nothing of one."""
    chosen = list(chosen)
    block, df = np.ix_(chosen, chosen), degrees_of_freedom(data)
    gradient, information = found["slopes"][chosen], found["information"][block]
    inverse, level = invert(information, data._people)
    if level.any() or np.isnan(inverse).any() or not found["converged"]:
        return TestResult(name, np.nan, len(chosen), np.nan)
    if data.design is not None:
        variance = total_variance(data, lambda rows: found["scores"][rows, chosen], len(chosen))
        least = np.linalg.eigvals(inverse @ variance).real.min()
        if len(chosen) > df or least < LEAST_DESIGN_EFFECT:
            raise TooFewClusters("the design has too few clusters for this test")
        inverse = np.linalg.inv(variance).astype(np.float64)
    return wald_result(name, float(gradient @ inverse @ gradient), len(chosen), df)


class TooFewClusters(ValueError):
    """A design leaves less variation than a test needs."""

"""The distribution of each person's event given their answer, as a kind of fit supplies it.

Imputation, residuals and the score of other data are written once, on this.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.columns import Bools, Floats
from .._base.errors import IdentifiabilityWarning, plural, warn
from .._data.intervals import Intervals
from .._data.survey import Survey

if TYPE_CHECKING:
    from .fit import Fit

_F = TypeVar("_F", bound="Fit")

ValuesAt = Callable[[_core.Parameters], Floats]  # rows x columns, under some parameters


@dataclass(frozen=True)
class Conditional(Generic[_F]):
    """A fit and some answers. Only `log_likelihoods` is asked of other answers than its own."""

    fit: _F
    data: Survey | Intervals
    workers: int

    def model(self) -> tuple[_core.People, _core.Parameters]:
        """The rows and the estimate, as the likelihood has them."""
        raise NotImplementedError

    def imputation_model(self) -> tuple[_core.People, _core.Parameters]:
        return self.model()

    def parameter_draws(self, seed: int, numbers: range) -> list[_core.Parameters]:
        """For the imputations of these numbers, values that vary as the estimate would."""
        raise NotImplementedError

    def log_likelihoods(self) -> Floats:
        """Each row's own; NaN if the fit gives it no chance of being sampled."""
        raise NotImplementedError

    def influence(self) -> Floats:
        """Rows x coefficients: the score times the inverse of the information."""
        raise ValueError("influence residuals are for coefficients, and this fit has none")

    def covariances(self, values_at: ValuesAt, groups: list[Bools]) -> list[Floats]:
        """Of each group's weighted mean of the values, when those are taken at the estimate. Each
        row's values have the mean 0 under the true parameters."""
        raise NotImplementedError

    @property
    def weights(self) -> Floats:
        weights = self.data._weights()
        return np.ones(len(self.data)) if weights is None else weights

    def only_counted(self, values: NDArray[Any], what: str) -> Floats:
        """`values`, which have the rows on their first axis, with NaN for those of no weight."""
        counted = self.weights > 0
        values[~counted] = np.nan
        if lost := int((np.isnan(values).reshape(len(values), -1).all(axis=1) & counted).sum()):
            warn_of_lost_rows(lost, what)
        return values


def warn_of_lost_rows(count: int, what: str) -> None:
    warn(
        f"The fit gives no chance to the answers in {plural(count, 'row')}, as when they enter "
        f"after the risk set has emptied, so their {what} are NaN. See the fit's notes.",
        IdentifiabilityWarning,
    )

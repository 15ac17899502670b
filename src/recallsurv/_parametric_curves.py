"""The curves of a parametric fit, and their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import as_probabilities, normal_multiplier
from ._columns import Bools, Floats, is_pandas
from ._covariates import Covariates
from ._errors import DataError
from ._fit import Fit, Interval, scalar_or_array
from ._model import Model
from ._predictors import Predictors


class ParametricCurves(Fit):
    """In a regression every method takes `covariates`.

    A dict of single values is one person. A frame, a dict of columns or a matrix is one person a
    row, and the result then has those rows as its first axis.
    """

    _model: Model
    _point: Floats  # every parameter, laid out as in the model
    _covariance: Floats
    _unsettled: Bools  # the parameters without an estimate

    @property
    def _scale(self) -> float:
        return float(np.exp(self._point[self._model.scale_at]))

    def _design_rows(self, covariates: Any, predictors: Predictors | None = None) -> Floats:
        """A row of the design matrix for one person, or a matrix for several."""
        predictors = predictors or self._model.location
        if covariates is None:
            if not predictors.plain:
                needed = ", ".join(predictors.variables)
                raise ValueError(f"this fit depends on covariates: pass covariates= with {needed}")
            return np.ones(1)
        table, single = self._covariate_table(covariates, predictors)
        rows = predictors.matrix(table)
        return rows[0] if single else rows

    def _covariate_table(self, covariates: Any, predictors: Predictors) -> tuple[Covariates, bool]:
        """The argument as a table, and whether it was one person's single values."""
        if self._model.location.plain and self._model.recall.odds.plain:
            raise ValueError("this fit has no formula, so it takes no covariates")
        if isinstance(covariates, Covariates):
            return covariates, False
        if isinstance(covariates, Mapping) or is_pandas(covariates, "Series"):
            covariates = dict(covariates)
        elif not hasattr(covariates, "columns"):
            covariates = _by_position(covariates, predictors.variables)
        single = isinstance(covariates, dict) and not any(map(np.ndim, covariates.values()))
        return Covariates(covariates, broadcast=True), single

    def _locate(self, covariates: Any, values: Floats) -> tuple[Floats, Floats]:
        """Design rows and locations, shaped to broadcast against `values`."""
        rows = self._design_rows(covariates)
        rows = rows.reshape(*rows.shape[:-1], *[1] * values.ndim, rows.shape[-1])
        return rows, self._location(rows)

    def _location(self, rows: Floats) -> Floats:
        """NaN for someone to whom a coefficient without an estimate applies."""
        at = self._model.scale_at
        unknown = rows[..., self._unsettled[:at]].any(axis=-1)
        return np.where(unknown, np.nan, rows @ self._point[:at])

    def _standardize(self, t: ArrayLike, covariates: Any) -> tuple[Floats, Floats]:
        times = np.asarray(t, dtype=np.float64)
        rows, location = self._locate(covariates, times)
        with np.errstate(over="ignore"):
            return rows, (self._model.family.position(times) - location) / self._scale

    def _margin(self, rows: Floats, z: Floats, level: float) -> Floats:
        """The half-width of the interval for location + scale x z, by the delta method."""
        at, lost = self._model.scale_at, self._unsettled
        covariance = np.where(lost | lost[:, None], 0, self._covariance)  # see `_location`
        lever = self._scale * np.clip(np.where(np.isinf(z), 0, z), -1e100, 1e100)
        variance = (
            ((rows @ covariance[:at, :at]) * rows).sum(axis=-1)
            + 2 * lever * (rows @ covariance[:at, at])
            + lever**2 * covariance[at, at]
        )
        return normal_multiplier(level) * np.sqrt(np.maximum(variance, 0))

    def cdf(self, t: ArrayLike, *, covariates: Any = None) -> Any:
        """The chance that the event has happened by `t`."""
        return scalar_or_array(self._model.family.law.cdf(self._standardize(t, covariates)[1]))

    def sf(self, t: ArrayLike, *, covariates: Any = None) -> Any:
        """The chance that the event has not happened by `t`."""
        return scalar_or_array(self._model.family.law.sf(self._standardize(t, covariates)[1]))

    def cdf_ci(self, t: ArrayLike, level: float = 0.95, *, covariates: Any = None) -> Interval:
        """Pointwise limits, set on the scale of the standard law so that they stay in [0, 1]."""
        rows, z = self._standardize(t, covariates)
        margin, law = self._margin(rows, z, level) / self._scale, self._model.family.law
        return Interval(scalar_or_array(law.cdf(z - margin)), scalar_or_array(law.cdf(z + margin)))

    def quantile(self, p: ArrayLike, *, covariates: Any = None) -> Any:
        """The time by which a share `p` has had the event."""
        family = self._model.family
        z = family.law.ppf(as_probabilities("p", p))
        return scalar_or_array(family.time(self._locate(covariates, z)[1] + self._scale * z))

    def quantile_ci(self, p: ArrayLike, level: float = 0.95, *, covariates: Any = None) -> Interval:
        """Limits for a quantile, set on the log scale for the families of positive times."""
        family = self._model.family
        z = family.law.ppf(as_probabilities("p", p))
        rows, location = self._locate(covariates, z)
        position, margin = location + self._scale * z, self._margin(rows, z, level)
        return Interval(*(scalar_or_array(family.time(position + s * margin)) for s in (-1, 1)))

    def median(self, *, covariates: Any = None) -> Any:
        return self.quantile(0.5, covariates=covariates)

    def mean(self, *, covariates: Any = None) -> Any:
        family, location = self._model.family, self._locate(covariates, np.float64(0))[1]  # type: ignore[arg-type]
        shift = np.log(family.law.mean_of_exp(self._scale)) if family.log_time else 0
        return scalar_or_array(family.time(location + shift))

    @property
    def distribution(self) -> Any:
        """The estimate as a frozen SciPy distribution. A regression has `distribution_at`."""
        return self.distribution_at(None)

    def distribution_at(self, covariates: Any) -> Any:
        """The frozen SciPy distribution for these covariates."""
        location = self._location(self._design_rows(covariates))
        return self._model.family.frozen(scalar_or_array(location), self._scale)


def _by_position(values: Any, variables: tuple[str, ...]) -> dict[str, Any]:
    matrix = np.atleast_1d(values)
    if matrix.ndim == 1 and len(variables) == 1 and len(matrix) > 1:
        matrix = matrix[:, None]
    if matrix.ndim > 2 or matrix.shape[-1] != len(variables):
        raise DataError(f"needs a value for each of {', '.join(variables)}", "covariates")
    return dict(zip(variables, matrix.T, strict=True))

"""The parts of a fit, for samplers, optimisers and other libraries."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import count_workers
from ..._base.columns import Floats, as_floats
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.families.spline import Spline
from ..._models.misdating import Misdating
from ..._models.predictors import Predictors
from ..._models.recall import RecallModel
from ..._models.recall_terms import Kind
from .fit import ParametricFit
from .model import NO_SHARE, Model, build


def _linear(model: Model) -> list[tuple[Predictors, list[slice]]]:
    """Each design matrix of a model, and the coefficients of each linear predictor made from it."""
    found = [(predictors, [model.at[name]]) for name, predictors in model.linear.items()]
    terms, recall = model.recall, model.at["recall"]
    if terms.kind is Kind.LOGISTIC:
        width = len(terms.odds.names)
        starts = range(recall.start, recall.stop, width + terms.by_age + 1)
        found.append((terms.odds, [slice(start, start + width) for start in starts]))
    return found


def _converted(matrix: Floats, wanted: Floats, fixed: Floats) -> Floats:
    """The coefficients by which `matrix` gives the linear predictor `wanted`."""
    free, coefficients = np.isnan(fixed), np.nan_to_num(fixed)
    norms = np.linalg.norm(matrix[:, free], axis=0)
    rest = wanted - matrix @ coefficients
    coefficients[free] = np.linalg.lstsq(matrix[:, free] / norms, rest, rcond=None)[0] / norms
    if not np.abs(matrix @ coefficients - wanted).max() <= 1e-9 * (1 + np.abs(wanted).max()):
        raise ValueError(
            "the fit's formula learned other knots or centres from its data, and no coefficients "
            "give its curves here. Write them into the formula as numbers"
        )
    return coefficients


class Derivatives(NamedTuple):
    """The log-likelihood at a point, with its derivatives. It is a named tuple.

    Attributes
    ----------
    value : float
        The log-likelihood.
    gradient : ndarray
        Its first derivatives, in the order of `LogLikelihood.names`.
    hessian : ndarray
        The matrix of its second derivatives.

    Examples
    --------
    >>> import recallsurv as rs
    >>> data = rs.datasets.example().as_status()  # simulated
    >>> loglik = rs.LogLikelihood(data, "normal")
    >>> loglik([11.5, 0.3]).hessian.shape
    (2, 2)
    """

    value: float
    gradient: Floats
    hessian: Floats


class LogLikelihood:
    """The function that `fit_parametric` maximises, for your own optimiser or sampler.

    Call it with one value for each of `names`. They are the coefficients, the family's shapes (such
    as the log of the scale), the log-odds of a never share, and the recall parameters that were
    left out of `recall`, with the log of an exponential mean. None has a bound, except the entries
    of a piecewise table, which the caller must keep summing to 1 in each piece. A spline that
    decreases has the value -inf.

    It may be called from many threads at once, and it pickles.

    Parameters
    ----------
    data : Survey or Intervals
        The answers.
    family : str or Spline, default "weibull"
        The family, as in `fit_parametric`.
    recall : recall model, optional
        The model of memory, as in `fit_parametric`.
    formula, recall_formula, never_formula : str, list of str, matrix or data frame, optional
        Covariates, as in `fit_parametric`.
    never : bool or float, default False
        Whether a share never have the event, as in `fit_parametric`.
    misdating : Misdating, optional
        A model of wrong dates, as in `fit_parametric`. Its free values come last. The function is
        even in the noise, so a sampler should keep that positive, and no search may start it at 0.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Examples
    --------
    >>> import recallsurv as rs
    >>> data = rs.datasets.example().as_status()  # simulated
    >>> loglik = rs.LogLikelihood(data, "normal")
    >>> loglik.names
    ['Intercept', 'log_scale']
    """

    def __init__(
        self,
        data: Survey | Intervals,
        family: str | Spline = "weibull",
        recall: RecallModel | None = None,
        *,
        formula: Any = None,
        recall_formula: Any = None,
        never: bool | float = False,
        never_formula: Any = None,
        misdating: Misdating | None = None,
        workers: int | None = None,
    ) -> None:
        bound = build(
            data, family, recall, formula, recall_formula, never, never_formula, misdating
        )
        self.__setstate__((bound.model, bound.data, workers))

    def __getstate__(self) -> tuple[Any, ...]:
        return self._bound.model, self._bound.data, self._workers

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        model, data, self._workers = state
        count_workers(self._workers)
        self._bound = model.bind(data)
        self._weights = data._weights()
        self._free = np.isnan(self._bound.model.fixed)
        self._inverse = np.linalg.inv(self._bound.transform)

    @property
    def names(self) -> list[str]:
        """The parameters, in the order in which they are passed."""
        model = self._bound.model
        return [
            f"log_{p.name}" if p.power else p.name.replace(" ", "_") if name == "shape" else p.name
            for name in model.blocks
            for p in model.entries(name)
        ]

    def parameters_of(self, fit: ParametricFit) -> Floats:
        """The estimate of a fit, as a point at which to call this function.

        Parameters
        ----------
        fit : ParametricFit
            A fit of the same model. If its formula learned another centre or scale from other data,
            its coefficients are converted to those that give the same curves here.

        Returns
        -------
        ndarray
            A value for each of `names`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> data = rs.datasets.example().as_status()  # simulated
        >>> loglik = rs.LogLikelihood(data, "normal")
        >>> loglik.parameters_of(rs.fit_parametric(data, "normal")).round(1)
        array([11.4,  0.3])
        """
        mine, theirs = self._bound.model, fit._model
        knots = [() if m.recall.table is None else m.recall.table.knots for m in (mine, theirs)]
        if (
            theirs.family != mine.family
            or theirs.estimated() != mine.estimated()
            or not np.array_equal(knots[0], knots[1])
        ):
            raise ValueError("the fit is of another model")
        point, table = np.where(fit._point == -np.inf, NO_SHARE, fit._point), None
        for (own, places), (other, _) in zip(_linear(mine), _linear(theirs), strict=True):
            if own.formula is None or own.formula is other.formula:
                continue
            table = table or self._bound.data._used_covariates()
            here, there = own.matrix(table), other.matrix(table)
            for at in () if np.array_equal(here, there) else places:
                point[at] = _converted(here, there @ point[at], mine.fixed[at])
        return point[self._free]

    def _point(self, parameters: ArrayLike) -> Floats:
        values = as_floats("parameters", parameters)
        if len(values) != self._free.sum() or not np.isfinite(values).all():
            raise ValueError(f"expected one finite number for each of {self.names}")
        point = self._bound.model.fixed.copy()
        point[self._free] = values
        with np.errstate(all="ignore"):
            return self._inverse @ point

    def __call__(self, parameters: ArrayLike) -> Derivatives:
        """The log-likelihood at a point, with its gradient and Hessian.

        Parameters
        ----------
        parameters : array_like
            A finite value for each of `names`.

        Returns
        -------
        Derivatives
            Where the data are impossible the value is -inf, and the derivatives mean nothing.

        Examples
        --------
        >>> import recallsurv as rs
        >>> data = rs.datasets.example().as_status()  # simulated
        >>> loglik = rs.LogLikelihood(data, "normal")
        >>> value, gradient, hessian = loglik([11.5, 0.3])
        >>> print(round(value, 1))
        -347.4
        """
        value, gradient, hessian = self._bound.kernel.evaluate(
            self._weights, self._point(parameters), count_workers(self._workers), None
        )
        chain = self._inverse[:, self._free]
        with np.errstate(all="ignore"):
            value = -np.inf if np.isnan(value) else value
            return Derivatives(value, gradient @ chain, chain.T @ hessian @ chain)

    def by_row(self, parameters: ArrayLike) -> tuple[Floats, Floats]:
        """Each row's own log-likelihood and gradient, without its count or weight.

        Parameters
        ----------
        parameters : array_like
            A finite value for each of `names`.

        Returns
        -------
        values : ndarray
            One for each row.
        gradients : ndarray
            A row for each row of the data, and a column for each of `names`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> data = rs.datasets.example().as_status()  # simulated
        >>> loglik = rs.LogLikelihood(data, "normal")
        >>> values, gradients = loglik.by_row([11.5, 0.3])
        >>> values.shape, gradients.shape
        ((2195,), (2195, 2))
        """
        rows = self._bound.kernel.by_row(
            self._point(parameters), 0, len(self._bound.data), count_workers(self._workers), None
        )
        with np.errstate(all="ignore"):
            values = np.where(np.isnan(rows[:, 0]), -np.inf, rows[:, 0])
            return values, rows[:, 1:] @ self._inverse[:, self._free]

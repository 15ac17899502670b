"""Large-sample variances of the grouped estimators, and the allocations that minimise them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import one_of
from ..._base.columns import Floats, as_finite
from ..._base.errors import DataError, IdentifiabilityWarning, fits_quiet, refuse, warn
from ..._base.limits import check_limit
from ..._data.intervals import Intervals
from ..parametric.estimate import fit_parametric
from ..parametric.fit import ParametricFit
from ..parametric.likelihood import LogLikelihood
from . import recursion as _recursion
from .survey import MAX_CLASSES, check_width, sum_after

ESTIMATORS = ("spearman_karber", "probit", "normal_mle", "retrospective", "mle")
_NORMAL = ("probit", "normal_mle")
_SUM_TOLERANCE = 5e-3  # printed probabilities are rounded
_NEGLIGIBLE = 1e-12
_POPULATION = 1e12  # probabilities become counts of this many people, for a fit


def asymptotic_variance(
    estimator: str,
    probabilities: ArrayLike,
    allocation: ArrayLike,
    *,
    width: float = 1,
    corrected: bool = True,
    first_age: float | None = None,
) -> float:
    """The sample size times the variance of the estimated mean, in a large grouped survey.

    Parameters
    ----------
    estimator : str
        "spearman_karber", "probit", "normal_mle", "retrospective" or "mle".
    probabilities : array_like
        The chance of the event in each class. The two normal estimators take the normal
        distribution that fits them best.
    allocation : array_like
        The interviews in each class, as shares or counts. It may run on into older classes than
        `probabilities` has.
    width : float, default 1
        The width of a class.
    corrected : bool, default True
        False gives the uncorrected retrospective estimator.
    first_age : float, optional
        The midpoint of the first class, on which only that estimator depends. By default it is the
        one with the least variance, as in Table 1 of Atwood and Taube (1976).

    Returns
    -------
    float
        Divide it by the number of people for the variance of the mean.

    Examples
    --------
    >>> import recallsurv as rs
    >>> chances = [0.1, 0.3, 0.4, 0.15, 0.05]
    >>> print(round(rs.grouped.asymptotic_variance("mle", chances, [1, 1, 1, 1, 1]), 2))
    1.59
    """
    one_of("estimator", estimator, ESTIMATORS)
    width, given = check_width(width), _probabilities(probabilities)
    if not corrected and estimator != "retrospective":
        raise ValueError("only the retrospective estimator has an uncorrected form")
    if first_age is not None and not np.isfinite(first_age):
        raise ValueError(f"first_age must be finite, not {first_age!r}")
    shares = _nonnegative("allocation", allocation)
    if len(shares) < len(given):
        raise DataError(f"has {len(shares)} values for {len(given)} classes", "allocation")
    shares = shares / shares.sum()
    p = np.pad(given, (0, len(shares) - len(given)))

    if estimator in _NORMAL:
        fit = _nearest_normal(given)
        information = np.tensordot(shares, _normal_information(estimator, fit, len(shares)), 1)
        variance = fit.params["scale"] ** 2 * _variance_of_mean(information)
    elif estimator == "spearman_karber":
        spread = _status_spread(p)
        with np.errstate(divide="ignore"):
            variance = float(np.sum(spread[spread > 0] ** 2 / shares[spread > 0]))
    elif estimator == "mle":
        variance = _recursion.variance(p, _recursion.midpoint_interviews(shares, 0 * shares))
    else:
        variance = _retrospective(
            p, shares, corrected, None if first_age is None else first_age / width
        )
    if variance == np.inf:
        warn(
            f"The sampled ages do not cover enough of the range of the event for {estimator}, "
            "so its variance is infinite.",
            IdentifiabilityWarning,
        )
    return width**2 * variance


def optimal_allocation(estimator: str, probabilities: ArrayLike) -> Floats:
    """The share of the interviews in each age class that makes the mean most precise.

    It minimises `asymptotic_variance`. Recalled events are best asked of people past the range of
    the event, which assumes that nobody forgets. The two retrospective estimators have the same
    optimum.

    Parameters
    ----------
    estimator : str
        "spearman_karber", "probit", "normal_mle", "retrospective" or "mle".
    probabilities : array_like
        The chance of the event in each class.

    Returns
    -------
    ndarray
        A share for each class. It is one entry longer where the optimum takes a class older than
        the last of `probabilities`.

    Examples
    --------
    >>> import recallsurv as rs
    >>> rs.grouped.optimal_allocation("spearman_karber", [0.1, 0.3, 0.4, 0.15, 0.05]).round(2)
    array([0.13, 0.27, 0.3 , 0.2 , 0.1 ])
    """
    one_of("estimator", estimator, ESTIMATORS)
    p = _probabilities(probabilities)
    size = len(p)
    if estimator == "spearman_karber":
        spread = _status_spread(p)
        return spread / spread.sum()
    if estimator in _NORMAL:
        shares = _best_mixture(_normal_information(estimator, _nearest_normal(p), size + 1))
    else:
        past = np.flatnonzero(p)[-1] + 1
        shares = np.zeros(size + 1)
        # To the MLE, "not yet" in the last class is as good as an event there.
        shares[min(past, size - 1) if estimator == "mle" else past] = 1
    return shares if shares[-1] else shares[:-1]


def _nonnegative(name: str, values: ArrayLike) -> Floats:
    column = as_finite(name, values)
    check_limit(len(column), MAX_CLASSES + 1, "classes", name)
    refuse(column < 0, name, "negative value", column)
    if not column.any():
        raise DataError("has no value above 0", name)
    return column


def _probabilities(values: ArrayLike) -> Floats:
    p = _nonnegative("probabilities", values)
    if abs(p.sum() - 1) > _SUM_TOLERANCE:
        raise DataError(
            f"must sum to 1, not {p.sum():.6g}",
            "probabilities",
            hint="The classes must cover the range of the event",
        )
    return p / p.sum()


def _status_spread(p: Floats) -> Floats:
    """The standard deviation of one person's status in each class."""
    return np.sqrt((np.cumsum(p) - p / 2) * (sum_after(p) + p / 2))


def exposure(interviewed: Floats) -> Floats:
    """The people who could report an event in each class. Those still in it count a half."""
    return interviewed / 2 + sum_after(interviewed)


def retrospective_variance(p: Floats, interviewed: Floats, values: Floats) -> Floats:
    """The covariance of sum(value x events / exposure), for each row of `values` (paper's 2.7).

    The answers from each class at interview are multinomial.
    """
    exposed = exposure(interviewed)
    terms = np.divide(values, exposed, out=np.zeros(values.shape), where=p > 0)
    means = np.cumsum(terms * p, axis=1) - terms * p / 2
    return (terms * p * exposed) @ terms.T - (means * interviewed) @ means.T


def _retrospective(p: Floats, shares: Floats, corrected: bool, first_age: float | None) -> float:
    if (exposure(shares)[p > 0] == 0).any():
        return np.inf
    steps = np.arange(len(p))
    centred = steps - p @ steps
    (at_mean, cross), (_, of_total) = retrospective_variance(
        p, shares, np.array([centred, np.ones(len(p))])
    )
    # If everyone is past the range, the ratios sum to 1 and the origin of age does not matter.
    if corrected or of_total < _NEGLIGIBLE:
        return float(at_mean)
    mean = -cross / of_total if first_age is None else first_age + p @ steps
    return float(at_mean + 2 * mean * cross + mean**2 * of_total)


def _nearest_normal(p: Floats) -> ParametricFit:
    """In class widths from the first midpoint. The end classes hold the tails."""
    if np.count_nonzero(p * _POPULATION >= 1) < 3:
        raise DataError("a normal distribution needs three classes or more", "probabilities")
    edges = np.concatenate([[-np.inf], np.arange(len(p) - 1) + 0.5, [np.inf]])
    classes = Intervals(edges[:-1], edges[1:], counts=np.ceil(p * _POPULATION))
    with fits_quiet():
        fit = fit_parametric(classes, "normal")
    if not fit.converged:
        raise DataError("no normal distribution could be fitted to them", "probabilities")
    return fit


def _normal_information(estimator: str, fit: ParametricFit, size: int) -> Floats:
    """What one interview in each of `size` classes tells of the mean and the log of the spread."""
    middle = np.arange(size, dtype=np.float64)
    if estimator == "probit":
        return _status_information(fit, middle)
    start = np.append(-np.inf, middle[1:] - 0.5)
    whole = _window_information(fit, start, middle + 0.5)
    own = _window_information(fit, start, middle)
    not_yet = _window_information(fit, middle, np.full(size, np.inf))
    return np.cumsum(whole, axis=0) - whole + own + not_yet


def _window_information(fit: ParametricFit, lower: Floats, upper: Floats) -> Floats:
    """For each window, its chance times the outer product of its score."""
    likelihood = LogLikelihood(Intervals(lower, upper), "normal")
    loglik, scores = likelihood.by_row(likelihood.parameters_of(fit))
    chance = np.exp(loglik)
    # With the mean in standard deviations, both entries are free of the unit of age.
    scores = np.where(chance[:, None] > 0, scores, 0) * [fit.params["scale"], 1]
    return np.einsum("r,ri,rj->rij", chance, scores, scores)


def _status_information(fit: ParametricFit, ages: Floats) -> Floats:
    endless = np.full(len(ages), np.inf)
    return _window_information(fit, -endless, ages) + _window_information(fit, ages, endless)


def probit_variance(fit: ParametricFit, ages: Floats, interviewed: Floats) -> float:
    """Of the mean, from the matrix M of the paper's section 2.3."""
    information = np.tensordot(interviewed, _status_information(fit, ages), 1)
    return fit.params["scale"] ** 2 * _variance_of_mean(information)


def _variance_of_mean(information: Floats) -> float:
    (mean, cross), (_, spread) = information
    # Status at the mean itself says nothing of the spread, and loses nothing to it.
    left = mean - cross**2 / spread if spread > _NEGLIGIBLE * mean else mean
    return float(1 / left) if left > _NEGLIGIBLE * mean else np.inf


def _best_mixture(information: Floats) -> Floats:
    """The shares that leave the most information on the mean once the spread is estimated.

    That information is the least over t of (1, t) I (1, t)', so by the minimax theorem the optimum
    is at the lowest point of the upper envelope of the classes' parabolas. At most two meet there,
    and their mixture must be level in t.
    """
    mean, cross, spread = information[:, 0, 0], information[:, 0, 1], information[:, 1, 1]

    def highest(t: float) -> tuple[int, float]:
        i = int(np.argmax(mean + 2 * t * cross + t**2 * spread))
        return i, cross[i] + t * spread[i]

    # Beyond this the steepest parabola alone is higher than the envelope is at 0.
    high = 4 * np.sqrt(mean.max() / spread.max())
    low = -high
    for _ in range(60):
        t = (low + high) / 2
        low, high = (t, high) if highest(t)[1] < 0 else (low, t)
    (left, falling), (right, rising) = highest(low), highest(high)
    shares = np.zeros(len(mean))
    shares[left] += rising / (rising - falling)
    shares[right] -= falling / (rising - falling)
    return shares

"""Expected Fisher information, for planning a survey."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.errors import ConvergenceWarning, warn
from ..._base.limits import MAX_MAGNITUDE
from ..._estimators.parametric.causes import refuse_steps
from ..._models.families.family import Family
from ..._models.families.location_scale import LocationScale
from ..._models.families.spline import Spline
from ..._models.families.table import family_named, read_frozen
from ..._models.recall import PiecewiseRecall, RecallModel
from ..._results.estimates import gradient
from ..._results.fit import Fit
from .answers import Interview, event_panels
from .quadrature import age_shares, mean_over_ages
from .result import Information

# The scale of log time; the least also holds for that of time, as a share of the location.
_LEAST_SPREAD, _MOST_SPREAD = 1e-6, 100
_SHORTFALL = 1e-5  # how far from 1 the chances of all answers may sum


def information(
    distribution: Any,
    recall: RecallModel | None = None,
    *,
    ages: Any,
    params: Mapping[str, float] | None = None,
    widths: Mapping[str, float] | None = None,
) -> Information:
    """Plan a survey: how precise it will be, and how many people it needs.

    This is the expected Fisher information of one interview (Mirzaei Salehabadi, Sengupta and Das
    2015, Scandinavian Journal of Statistics, section 4.2). It is computed, not simulated: for
    current status alone, and for recall with unknown and with known parameters.

    Parameters
    ----------
    distribution : str, SciPy distribution or ParametricFit
        The assumed distribution of the age at the event. Give a family's name with `params`; a
        frozen `weibull_min`, `expon`, `lognorm`, `fisk`, `norm`, `logistic` or `gamma`; or a fit
        without covariates, as from a pilot survey.
    recall : recall model, optional
        The assumed model of memory, with every value given. None takes that of a `ParametricFit`,
        and otherwise leaves current status alone.
    ages : tuple, array_like or distribution
        The ages at interview. A tuple `(low, high)` is uniform. In any other sequence each entry
        has the same share. A SciPy distribution is taken as it is.
    params : dict, optional
        The family's parameters by name, as in `ParametricFit.params`.
    widths : dict by label, optional
        The length of the calendar period that each partial label stands for, as in `simulate`.

    Returns
    -------
    Information
        With sample sizes and the least standard errors.

    Examples
    --------
    >>> import recallsurv as rs
    >>> forgetting = rs.ExponentialRecall(mean=5)
    >>> assumed = {"shape": 10, "scale": 12}
    >>> info = rs.information("weibull", forgetting, params=assumed, ages=range(8, 22))
    >>> info.sample_size(0.1)  # for the median to within 0.1 years
    1661
    """
    family, theta = _distribution(distribution, params)
    if recall is None and isinstance(distribution, Fit):
        recall = distribution.recall
    _check_recall(recall)
    events = event_panels(family, theta)
    values, shares = age_shares(ages, events)
    if recall is not None:
        refuse_steps(recall, float(values[-1]))
    interview = Interview(family, theta, recall, widths, float(values[-1]))
    matrices = mean_over_ages(interview, values, shares, events[::2])

    notes = []
    if not interview.shortfall <= _SHORTFALL:
        notes.append(
            f"The chances of all answers sum to 1 only within {interview.shortfall:.2g}, "
            "so the information is no more accurate than that."
        )
        warn(notes[0], ConvergenceWarning)
    point, parameters = interview.point, interview.parameters
    slopes = np.array([p.derivative(point[p.index]) for p in parameters])
    if not ((np.abs(slopes) > 1 / MAX_MAGNITUDE) & (np.abs(slopes) < MAX_MAGNITUDE)).all():
        raise ValueError(f"the parameters must lie within a factor of {MAX_MAGNITUDE:g} of 1")
    status, recalled = (matrices + matrices.swapaxes(1, 2)) / 2 / np.outer(slopes, slopes)
    median, by_entry = gradient(lambda x: family.time(family.law(x).ppf(np.array(0.5)), x), theta)
    own = len(family.parameters)
    return Information._of(
        family.name,
        {p.name: float(p.of(point[p.index])) for p in parameters},
        float(median),
        np.array(by_entry)[[p.index for p in parameters[:own]]] / slopes[:own],
        status,
        None if recall is None else recalled,
        notes,
    )


def _check_recall(recall: Any) -> None:
    if recall is not None and not isinstance(recall, RecallModel):
        raise TypeError(f"recall must be a recall model with every value given, not {recall!r}")
    if getattr(recall, "by_age", False):
        raise ValueError("information does not take recall by age; use study to plan with it")
    if isinstance(recall, PiecewiseRecall) and np.isnan(list(recall._table.values())).any():
        raise ValueError("recall holds NaN, from a piece that no answer reached: use fewer knots")


def _distribution(source: Any, params: Mapping[str, float] | None) -> tuple[Family, list[float]]:
    """The family and its `theta`."""
    if isinstance(source, str):
        return _named(family_named(source), params)
    if params is not None:
        raise TypeError("params goes with the name of a family, not with a fit or a distribution")
    if isinstance(source, Fit):
        if not hasattr(source, "_family_and_params"):
            raise TypeError(f"plan needs the result of fit_parametric, not {type(source).__name__}")
        return _named(*source._family_and_params("plan"))
    return _named(*read_frozen(source))


def _named(
    family: Family | Spline, params: Mapping[str, float] | None
) -> tuple[Family, list[float]]:
    if not isinstance(family, LocationScale):
        raise ValueError("information does not take a spline or the Gompertz family; use study")
    names = [p.name for p in family.parameters]
    if not isinstance(params, Mapping) or set(params) != set(names):
        needed = " and ".join(names)
        raise ValueError(f"the {family.name} family needs params with {needed}, not {params!r}")
    entries = [0.0, *family.shapes.values()]
    for name, index, power in family.parameters:
        value = float(params[name])
        if not np.isfinite(value) or (power and value <= 0):
            raise ValueError(f"{name} must be {'positive and ' * abs(power)}finite, not {value}")
        if abs(value) > MAX_MAGNITUDE or (power and value < 1 / MAX_MAGNITUDE):
            raise ValueError(f"{name} must lie within a factor of {MAX_MAGNITUDE:g} of 1")
        entries[index] = float(np.log(value)) / power if power else value
    location, log_scale = family.location_scale(entries)
    least = _LEAST_SPREAD * (1 if family.positive else max(abs(location), 1 / MAX_MAGNITUDE))
    if not np.log(least) < log_scale < np.log(_MOST_SPREAD if family.positive else MAX_MAGNITUDE):
        raise ValueError(
            f"the {family.name} family with {dict(params)} is too narrow or too wide to integrate"
        )
    return family, entries

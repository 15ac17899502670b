"""The table of a survey report: shares and quantiles by group."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import Seed, as_probabilities, check_level, count_workers, draw_seed
from ..._base.columns import Floats, as_floats
from ..._base.errors import IdentifiabilityWarning, Note, fits_quiet, plural, refuse, warn
from ..._base.extras import require
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._estimators.parametric.estimate import fit_parametric
from ..._results.fit import Fit, check_data
from . import cells
from .groups import EVERYONE, Key, groups_by

_SHOWN_BY_MARKS = ("forecast", "thin_tail")  # the codes of notes that the table leaves out


def default_fit(data: Survey | Intervals, workers: int | None = None) -> Fit:
    """What docs/choosing-an-estimator.md recommends for a median, or the share by an age."""
    return fit_parametric(data, "spline", workers=workers)


def tabulate(
    data: Survey | Intervals,
    by: Any,
    times: ArrayLike,
    *,
    probs: ArrayLike = (0.5,),
    fit: Callable[[Any], Fit] | None = None,
    level: float = 0.95,
    rng: Seed = None,
    workers: int | None = None,
) -> Any:
    """Make a report's table: by group, the share who had the event by each age, and the median.

    Each group is fitted on its own, within the whole design. One that cannot be fitted gets a
    marked row and a warning. The marks of a cell follow the reports of the Demographic and Health
    Surveys (DHS), and those of a quantile go by the age at which it lies:

    - "censored": some of the group are younger, and are taken to follow the older.
    - "extrapolated": nobody was observed so young, as with statuses or delayed entry.
    - "few": it rests on 25 to 49 people, of those who have reached the age.
    - "not_reached": fewer than 25 have reached the age. The cell is NaN.
    - "too_few": the group has fewer than 25 people. The cell is NaN.
    - "no_estimate": the group could not be fitted. The cell is NaN.

    Parameters
    ----------
    data : Survey or Intervals
        The answers.
    by : str, list of str, or dict
        Covariates, each of which divides the people on its own. "age_group" is five-year groups of
        the age at interview. A dict has a heading for each covariate's name or column. A file's
        value labels name the groups, and rows with no value are the group "(missing)".
    times : array_like
        The ages by which to give the share. There may be none.
    probs : array_like, default (0.5,)
        The quantiles to give. Those of a step curve with wide cells are interpolated.
    fit : callable, optional
        A function from a group's data to its fit, such as `fit_npmle`. By default it is
        `fit_parametric(data, "spline")`. The fits' `Fit.checks` are not run.
    level : float, default 0.95
        The confidence level.
    rng : int or numpy.random.Generator, optional
        The seed of the bootstrap, which gives the limits if a fit has none of its own.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Returns
    -------
    pandas.DataFrame
        It prints as the report's table, and has a row for each `(variable, group)` and for
        `("all", "all")`. `people` are the respondents, and `weighted` the sum of their weights,
        scaled to average 1 in `data`. Then come columns such as `cdf_18`, `median` and
        `quantile_0.25`, each with its `_low`, `_high` and `_mark`. `notes` has the codes of a
        fit's notes, and `attrs["notes"]` their text. It needs the `io` extra.

    Examples
    --------
    >>> import recallsurv as rs
    >>> table = rs.tabulate(rs.datasets.example(), "age_group", [11, 13])  # simulated
    >>> print(round(table.loc[("age_group", "15-19"), "median"], 1))
    11.5
    >>> table.loc[("age_group", "5-9"), "cdf_13_mark"]
    'not_reached'
    """
    require("pandas", "io", "tabulate")
    from .frame import make_table  # it subclasses pandas' frame

    check_data(data, None)
    ages, probs = _listed("times", times), as_probabilities("probs", _listed("probs", probs))
    if not len(ages) + len(probs):
        raise ValueError("there is nothing to tabulate: give times= or probs=")
    if fit is not None and not callable(fit):
        raise TypeError(
            "fit must be a function from data to a fit, such as "
            f'lambda data: fit_parametric(data, "weibull"), not {type(fit).__name__}'
        )
    settings = ages, probs, check_level(level), draw_seed(rng), count_workers(workers)
    estimator, groups = fit or partial(default_fit, workers=workers), groups_by(data, by)
    people, weights = cells.respondents(data), data._weights()
    weights = np.ones(len(data)) if weights is None else weights
    weights = weights * (people.sum() / weights[people > 0].sum())

    rows: dict[Key, dict[str, Any]] = {}
    notes: dict[Key, tuple[Note, ...]] = {}
    with fits_quiet():
        # Everyone comes first, and may raise: that is a fault of the arguments, not of a group.
        whole = _checked(estimator(data))
        for key, codes, code in [*groups, ((EVERYONE, EVERYONE), np.zeros(len(data)), 0)]:
            inside = codes == code
            fitted = (lambda _: whole) if inside.all() else estimator
            values, marks, notes[key] = _row(data.subset(inside), fitted, *settings)
            rows[key] = {"people": int(people[inside].sum()), "weighted": weights[inside].sum()}
            rows[key] |= {"values": values, "marks": marks}
    if failed := [" ".join(key) for key, row in rows.items() if cells.NO_FIT in row["marks"]]:
        message = f"{plural(len(failed), 'group')} could not be fitted: {', '.join(failed)}."
        warn(f"{message} The table's notes say why.", IdentifiabilityWarning)
    return make_table(rows, notes, ages, probs, level, whole._report)


def _listed(name: str, values: Any) -> Floats:
    column = as_floats(name, np.atleast_1d(values)) if np.size(values) else np.empty(0)
    refuse(~np.isfinite(column), name, "not a finite number", column)
    return np.array(list(dict.fromkeys(column.tolist())), dtype=np.float64)


def _checked(fitted: Any) -> Fit:
    if not isinstance(fitted, Fit):
        raise TypeError(f"fit must return a fit, not {type(fitted).__name__}")
    if fitted._variables:
        raise TypeError(
            "fit must return one curve for a group, not a regression; to adjust for covariates, "
            "use the regression's standardize"
        )
    if hasattr(fitted, "causes"):
        raise TypeError(
            "fit must return one curve for a group, not one for each cause; fit_npmle gives that "
            "of any event"
        )
    return fitted


def _row(
    group: Survey | Intervals,
    estimator: Callable[[Any], Fit],
    times: Floats,
    probs: Floats,
    level: float,
    seed: int,
    workers: int,
) -> tuple[Floats, list[str], tuple[Note, ...]]:
    """The estimates and limits as `cells.estimates` lays them out, the marks, and the notes."""
    width = len(times) + len(probs)
    empty = np.full((3, width), np.nan)
    if cells.respondents(group).sum() < cells.LEAST_PEOPLE:
        return empty, [cells.TOO_FEW] * width, ()
    # An age that the group has not reached is marked as that, whatever becomes of the fit.
    failed = [
        mark if mark == cells.NOT_REACHED else cells.NO_FIT
        for mark in cells.marks(group, np.append(times, probs * np.nan))
    ]
    try:
        fit = _checked(estimator(group))
        notes = tuple(note for note in fit.notes if note.code not in _SHOWN_BY_MARKS)
        if not (fit.converged and fit._has_estimate()):
            return empty, failed, notes
        values, more = cells.estimates(fit, times, probs, level, seed, workers)
    except ValueError as error:
        return empty, failed, (Note(f"It could not be fitted: {error}.", cells.NO_FIT),)
    marks = cells.marks(group, np.append(times, values[0, len(times) :]))
    values[:, [mark in cells.WITHHELD for mark in marks]] = np.nan
    return values, marks, (*notes, *more)

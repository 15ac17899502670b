"""Parametric maximum likelihood."""

from __future__ import annotations

from typing import Any

from ..._base.arguments import count_workers
from ..._base.errors import Note
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.families.spline import Spline, SplineFamily
from ..._models.families.table import family_named
from ..._models.misdating import Misdating
from ..._models.recall import RecallModel
from .blocks import Shape
from .causes import refuse_steps
from .fit import ParametricFit
from .knots import default_knots
from .misdating import completed, with_enough_noise
from .model import BoundModel, build
from .search import has_curve, maxima
from .solve import solve
from .spline_errors import has_too_many_knots


def fit_parametric(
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
) -> ParametricFit:
    """Fit a smooth family of curves, such as the Weibull, with or without covariates.

    The fit is by maximum likelihood. For a `Survey` it estimates how memory fades along with the
    curve. A family gives narrower intervals than `fit_npmle`, but only if its shape is right, which
    `Fit.checks` and `goodness_of_fit` look into.

    Parameters
    ----------
    data : Survey or Intervals
        The answers, which may have counts, a design and truncation.
    family : str or Spline, default "weibull"
        "weibull", "exponential", "lognormal", "loglogistic", "normal", "logistic", "gamma",
        "gengamma", "gompertz", "coale_mcneil", "spline", or a `Spline`.
    recall : recall model, optional
        For a `Survey`, the model of memory; by default `LogisticRecall()`. Values given in it are
        held fixed.
    formula : str, list of str, matrix or data frame, optional
        Covariates that shift the time or its log; for "gompertz" and a spline they shift the log
        hazard, log odds or probit. Give the right-hand side of a formula in the data's covariates,
        such as "region + birth_year"; the names of numeric covariates; or numbers with a row a
        person. An intercept is added. Anything but a sum of numeric columns needs the `formula`
        extra.
    recall_formula : as `formula`, optional
        Covariates that shift each label's log-odds in `LogisticRecall`.
    never : bool or float, default False
        True to estimate a share who never have the event, or a share to hold fixed.
    never_formula : as `formula`, optional
        Covariates that shift the log-odds of that share. It implies `never=True`.
    misdating : Misdating, optional
        A model of wrong dates; without one they are taken as true. Values given in it are held
        fixed. It needs the ages at interview.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Returns
    -------
    ParametricFit
        The curve, its parameters and their standard errors.

    Examples
    --------
    >>> import recallsurv as rs
    >>> survey = rs.datasets.example()  # simulated, with a true median of 11.57
    >>> fit = rs.fit_parametric(survey, "weibull")
    >>> low, high = fit.quantile_ci(0.5)
    >>> print(f"{low:.2f} to {high:.2f}")
    11.52 to 11.70
    """
    bound = build(data, family, recall, formula, recall_formula, never, never_formula, misdating)
    if recall is not None and isinstance(data, Survey):
        refuse_steps(recall, float(data.age.max()))
    chosen, threads = family_named(family), count_workers(workers)
    bound, notes = with_enough_noise(bound, threads)
    if not isinstance(chosen, Spline) or chosen.knots is not None:
        return completed(ParametricFit._make(**solve(bound, threads)), notes, threads)
    fields = _solve_spline(bound, chosen.scale, threads)
    df = len(fields["_model"].family.shapes)
    if chosen is family and df < chosen.df and fields["converged"]:
        message = (
            f"The data support a spline of only df={df}, which is used in place of {chosen.df}."
        )
        fields["notes"] += (Note(message, "fewer_knots"),)
    return completed(ParametricFit._make(**fields), notes, threads)


def _solve_spline(bound: BoundModel, scale: str, workers: int) -> dict[str, Any]:
    """With default knots: as many of them as have an estimate."""
    while True:
        found, model = maxima(bound, workers), bound.model
        best, df = found[0], len(model.family.shapes)
        if has_curve(bound, best):
            too_many = has_too_many_knots(bound, best, workers)
        else:  # fewer knots do not help where covariates separate the answers
            marks = best["unidentified"]
            too_many = marks[model.at["shape"]].any() or not marks[model.at["location"]][1:].any()
        if df == 1 or best["obstacle"] or not too_many:
            return solve(bound, workers, found)
        fewer = SplineFamily.of(default_knots(bound.data, df - 1), scale)
        bound = model.with_block(Shape(fewer)).bind(bound.data)

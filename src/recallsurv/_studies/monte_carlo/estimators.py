"""The estimators of a study: built-in ones by name, and the user's functions."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..._data.labels import EXACT
from ..._data.survey import Survey
from ..._estimators.nonparametric.estimate import fit_npmle
from ..._estimators.parametric.estimate import fit_parametric
from ..._models.families.table import FAMILIES
from ..._models.misdating import Misdating
from ..._models.recall import ExponentialRecall, PiecewiseRecall

Stream = Callable[[], np.random.Generator]

EDF = "edf"
VIEWS = ("status", "intervals", "binary", "partial")
_SUPPORTS = {"npmle": "full", "amle": EXACT}


@dataclass(frozen=True)
class TrueAges:
    """What the EDF sees, and no survey does."""

    events: Floats


@dataclass(frozen=True)
class BuiltIn:
    """A method on a view of the survey. It estimates a recall model of the simulated kind."""

    method: str
    view: str
    true_recall: Any
    never: bool = False
    misdating: bool = False

    def __call__(self, survey: Survey, events: Floats, stream: Stream) -> Any:
        if self.method == EDF:
            if survey.truncation is not None:
                raise ValueError("the true ages of a truncated sample are biased: leave out 'edf'")
            return TrueAges(events)
        data = survey if self.view == "partial" else getattr(survey, f"as_{self.view}")()
        true = self.true_recall if isinstance(data, Survey) else None
        pieces = PiecewiseRecall(true.knots) if isinstance(true, PiecewiseRecall) else None
        if self.method in _SUPPORTS:
            return fit_npmle(data, pieces, support=_SUPPORTS[self.method], workers=1)
        recall = ExponentialRecall() if isinstance(true, ExponentialRecall) else pieces
        dates = Misdating() if self.misdating else None
        return fit_parametric(
            data, self.method, recall, never=self.never, misdating=dates, workers=1
        )


@dataclass(frozen=True)
class Custom:
    """A function of the survey, and which of `rng` and `workers` it takes."""

    function: Callable[..., Any]
    takes: frozenset[str]

    def __call__(self, survey: Survey, events: Floats, stream: Stream) -> Any:
        options = {name: stream() if name == "rng" else 1 for name in self.takes}
        return self.function(survey, **options)


Estimator = BuiltIn | Custom


def resolve_estimators(estimators: Any, family: str | None, recall: Any) -> dict[str, Estimator]:
    if estimators is None:
        estimators = [f"{family or 'npmle'} {view}" for view in VIEWS]
    if isinstance(estimators, Mapping):
        pairs = [(str(name), estimator) for name, estimator in estimators.items()]
    else:
        listed = [estimators] if isinstance(estimators, str) or callable(estimators) else estimators
        pairs = [(e if isinstance(e, str) else getattr(e, "__name__", repr(e)), e) for e in listed]
    if not pairs:
        raise ValueError("estimators is empty")
    if len(dict(pairs)) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"two estimators share a name in {names}: pass a dict to name them")
    return {name: _resolve(estimator, recall) for name, estimator in pairs}


def _resolve(estimator: Any, recall: Any) -> Estimator:
    if callable(estimator):
        try:
            parameters = dict(inspect.signature(estimator).parameters)
        except ValueError:  # a compiled function may not tell
            parameters = {}
        # A value that the user has set, through functools.partial say, stays.
        unset = (k for k, p in parameters.items() if p.default is None or p.default is p.empty)
        return Custom(estimator, frozenset(unset) & {"rng", "workers"})
    if not isinstance(estimator, str):
        raise TypeError(f"an estimator is a name or a function of the survey, not {estimator!r}")
    method, _, view = " ".join(estimator.lower().split()).partition(" ")
    family, *added = method.split("+")
    if family in FAMILIES and set(added) <= {"never", "misdating"}:
        method = family
    if "misdating" in added and view == "status":
        raise ValueError(f"{estimator!r} has no dates to correct: leave out +misdating")
    methods = (*FAMILIES, *_SUPPORTS)
    if (method, view) != (EDF, "") and (method not in methods or view not in ("", *VIEWS)):
        raise ValueError(
            f"unknown estimator {estimator!r}: give {EDF!r}, or a method ({', '.join(methods)}) "
            f"and then a view ({', '.join(VIEWS)}), such as 'weibull binary'; "
            "'weibull+never' has a share who never have the event, "
            "and 'weibull+misdating' corrects wrong dates"
        )
    return BuiltIn(method, view or "partial", recall, "never" in added, "misdating" in added)

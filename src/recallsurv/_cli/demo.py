"""`recallsurv demo`: three estimates of a median whose true value is known."""

from __future__ import annotations

from typing import Any

from .. import datasets
from .._base.report import Summary, Table, summarize
from .._estimators.nonparametric.estimate import fit_npmle
from .._estimators.parametric.estimate import fit_parametric
from .._inference.bootstrap import bootstrap
from .._models.recall import PiecewiseRecall

_RESAMPLES, _SEED = 400, 1


def demo() -> Summary:
    survey = datasets.example()
    fits: dict[str, Any] = {
        "recall NPMLE": fit_npmle(survey, PiecewiseRecall([0, 3, 6, 9])),
        "Weibull, logistic recall": fit_parametric(survey, "weibull"),
        "Turnbull, recall ignored": fit_npmle(survey.as_intervals()),
    }
    rows: list[tuple[Any, ...]] = []
    for name, fit in fits.items():
        low, high = bootstrap(fit, _RESAMPLES, rng=_SEED).quantile_ci(0.5)
        rows.append((name, *(f"{age:.3f}" for age in (fit.median(), low, high))))
    rows.append(("true value", f"{datasets._EXAMPLE_MEDIAN:.3f}", None, None))
    return summarize(
        "Age at menarche in a simulated survey",
        [("data", repr(survey)[1:-1]), ("bootstrap", f"{_RESAMPLES:,} resamples, seed {_SEED}")],
        [Table("Median age in years, with 95% intervals", ["", "median", "low", "high"], rows)],
        [
            "Those whose event came early have had longer to forget it. The first two fits allow "
            "for that and Turnbull's does not. For your own data, see: recallsurv fit --help"
        ],
    )

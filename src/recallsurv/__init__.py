"""Age at a milestone from surveys with fading recall, and fast interval-censored fits.

Put the answers in a `Survey`, or windows from clinic visits in `Intervals`; `read_survey` and
`read_dhs` make them from files. `fit_npmle` gives the nonparametric maximum likelihood estimate
(NPMLE), a step curve that assumes no shape, and `fit_parametric` gives a smooth one. Print a fit
to see its summary. `help()` on any name has its arguments and an example.

Data and results cannot be changed, and can be pickled. Results come from functions, and are not
built directly. A confidence interval is a named tuple `(low, high)`, at `level=0.95` unless you
say otherwise. Any name that starts with an underscore is private, except `__version__`.

Examples
--------
>>> import recallsurv as rs
>>> fit = rs.fit_npmle(rs.datasets.example())  # simulated
>>> print(round(fit.median(), 1))
11.6
"""

import importlib as _importlib

from . import _core, _released  # noqa: F401 (an extension that cannot load should fail here)
from ._base import version as _version

# Each public name is imported from its module at first use (PEP 562). __init__.pyi repeats them
# for type checkers.
_MODULES = ("datasets", "grouped")
_HOMES = {
    "show_config": "_base.config",
    "ConvergenceWarning": "_base.errors",
    "DataError": "_base.errors",
    "DataWarning": "_base.errors",
    "IdentifiabilityWarning": "_base.errors",
    "Note": "_base.errors",
    "Design": "_data.design",
    "Intervals": "_data.intervals",
    "pool": "_data.pool",
    "Survey": "_data.survey",
    "fit_competing": "_estimators.competing.estimate",
    "CompetingFit": "_estimators.competing.fit",
    "GroupedEstimate": "_estimators.grouped.result",
    "GroupedSurvey": "_estimators.grouped.survey",
    "fit_npmle": "_estimators.nonparametric.estimate",
    "innermost_intervals": "_estimators.nonparametric.estimate",
    "turnbull": "_estimators.nonparametric.estimate",
    "Cells": "_estimators.nonparametric.estimate",
    "NonparametricFit": "_estimators.nonparametric.fit",
    "fit_parametric": "_estimators.parametric.estimate",
    "ParametricFit": "_estimators.parametric.fit",
    "LogLikelihood": "_estimators.parametric.likelihood",
    "Derivatives": "_estimators.parametric.likelihood",
    "Baseline": "_estimators.semiparametric.curves",
    "fit_semiparametric": "_estimators.semiparametric.estimate",
    "SemiparametricFit": "_estimators.semiparametric.fit",
    "bootstrap": "_inference.bootstrap",
    "compare": "_inference.checks.compare",
    "Comparison": "_inference.checks.compare",
    "recall_fading_test": "_inference.checks.fading",
    "goodness_of_fit": "_inference.checks.goodness",
    "GoodnessOfFit": "_inference.checks.goodness_result",
    "check_recall": "_inference.checks.recall_checks",
    "RecallCheck": "_inference.checks.recall_results",
    "RecallPieces": "_inference.checks.recall_results",
    "AnswerShares": "_inference.checks.recall_results",
    "KnotDoubling": "_inference.checks.recall_results",
    "status_test": "_inference.checks.status",
    "compare_groups": "_inference.groups",
    "GroupComparison": "_inference.groups",
    "GroupDifference": "_inference.groups",
    "logrank_test": "_inference.logrank",
    "tabulate": "_inference.tables.tabulate",
    "read_dhs": "_io.dhs",
    "load": "_io.load",
    "read_survey": "_io.reading.read",
    "Spline": "_models.families.spline",
    "Misdating": "_models.misdating",
    "ExponentialRecall": "_models.recall",
    "LogisticRecall": "_models.recall",
    "PiecewiseRecall": "_models.recall",
    "simulate": "_models.simulate",
    "BootstrapResult": "_results.bootstrap",
    "Contrast": "_results.coefficients",
    "Interval": "_results.estimates",
    "Finding": "_results.findings",
    "Fit": "_results.fit",
    "TestResult": "_results.hypotheses",
    "Regression": "_results.regression",
    "StandardizedCurves": "_results.standardized",
    "StandardizedDifference": "_results.standardized",
    "StudyResult": "_studies.monte_carlo.result",
    "Performance": "_studies.monte_carlo.result",
    "study": "_studies.monte_carlo.study",
    "information": "_studies.planning.information",
    "Information": "_studies.planning.result",
}

__version__ = _version.VERSION
__all__ = sorted([*_MODULES, *_HOMES])


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = globals()[name] = getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_released.install()

"""Age at a milestone from surveys with fading recall, and fast interval-censored fits."""

from . import _released, datasets, grouped
from ._base import version as _version
from ._base.config import show_config
from ._base.errors import ConvergenceWarning, DataError, DataWarning, IdentifiabilityWarning
from ._data.design import Design
from ._data.intervals import Intervals
from ._data.survey import Survey
from ._estimators.competing.estimate import fit_competing
from ._estimators.competing.fit import CompetingFit
from ._estimators.grouped import GroupedSurvey
from ._estimators.nonparametric.estimate import fit_npmle, innermost_intervals, turnbull
from ._estimators.nonparametric.fit import NonparametricFit
from ._estimators.parametric.estimate import fit_parametric
from ._estimators.parametric.fit import ParametricFit
from ._estimators.parametric.likelihood import LogLikelihood
from ._estimators.semiparametric.estimate import fit_semiparametric
from ._estimators.semiparametric.fit import SemiparametricFit
from ._inference.bootstrap import bootstrap
from ._inference.checks import check_recall, compare, goodness_of_fit, recall_fading_test
from ._inference.checks.findings import find as _find
from ._inference.groups import compare_groups
from ._inference.logrank import logrank_test
from ._io.dhs import read_dhs
from ._io.load import load
from ._io.reading import read_survey
from ._models.families import Spline
from ._models.recall import ExponentialRecall, LogisticRecall, PiecewiseRecall
from ._models.simulate import simulate
from ._results import findings as _findings
from ._results.bootstrap import BootstrapResult
from ._studies.monte_carlo import study
from ._studies.planning import information

__version__ = _version.VERSION
_released.install()
_findings.install(_find)

__all__ = [
    "BootstrapResult",
    "CompetingFit",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Design",
    "ExponentialRecall",
    "GroupedSurvey",
    "IdentifiabilityWarning",
    "Intervals",
    "LogLikelihood",
    "LogisticRecall",
    "NonparametricFit",
    "ParametricFit",
    "PiecewiseRecall",
    "SemiparametricFit",
    "Spline",
    "Survey",
    "bootstrap",
    "check_recall",
    "compare",
    "compare_groups",
    "datasets",
    "fit_competing",
    "fit_npmle",
    "fit_parametric",
    "fit_semiparametric",
    "goodness_of_fit",
    "grouped",
    "information",
    "innermost_intervals",
    "load",
    "logrank_test",
    "read_dhs",
    "read_survey",
    "recall_fading_test",
    "show_config",
    "simulate",
    "study",
    "turnbull",
]

"""Age at a milestone from surveys with fading recall, and fast interval-censored fits."""

from . import datasets, grouped
from ._backend import LogLikelihood, innermost_intervals
from ._bootstrap import bootstrap
from ._bootstrap_result import BootstrapResult
from ._checks import check_recall, compare, goodness_of_fit, recall_fading_test
from ._config import show_config
from ._design import Design
from ._errors import ConvergenceWarning, DataError, DataWarning, IdentifiabilityWarning
from ._grouped import GroupedSurvey
from ._groups import compare_groups
from ._intervals import Intervals
from ._npmle import fit_npmle, turnbull
from ._npmle_fit import NonparametricFit
from ._parametric import fit_parametric
from ._parametric_fit import ParametricFit
from ._planning import information
from ._reading import read_survey
from ._recall import ExponentialRecall, LogisticRecall, PiecewiseRecall
from ._saving import load
from ._simulate import simulate
from ._studies import study
from ._survey import Survey

__version__ = "0.1.0"

__all__ = [
    "BootstrapResult",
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
    "Survey",
    "bootstrap",
    "check_recall",
    "compare",
    "compare_groups",
    "datasets",
    "fit_npmle",
    "fit_parametric",
    "goodness_of_fit",
    "grouped",
    "information",
    "innermost_intervals",
    "load",
    "read_survey",
    "recall_fading_test",
    "show_config",
    "simulate",
    "study",
    "turnbull",
]

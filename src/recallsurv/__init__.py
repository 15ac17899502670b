"""Age at a milestone from surveys with fading recall, and fast interval-censored fits."""

from . import datasets
from ._backend import LogLikelihood, innermost_intervals
from ._bootstrap import bootstrap
from ._bootstrap_result import BootstrapResult
from ._config import show_config
from ._design import Design
from ._errors import ConvergenceWarning, DataError, IdentifiabilityWarning
from ._intervals import Intervals
from ._npmle import fit_npmle, turnbull
from ._npmle_fit import NonparametricFit
from ._parametric import fit_parametric
from ._parametric_fit import ParametricFit
from ._reading import read_survey
from ._recall import ExponentialRecall, LogisticRecall, PiecewiseRecall
from ._simulate import simulate
from ._survey import Survey

__version__ = "0.1.0"

__all__ = [
    "BootstrapResult",
    "ConvergenceWarning",
    "DataError",
    "Design",
    "ExponentialRecall",
    "IdentifiabilityWarning",
    "Intervals",
    "LogLikelihood",
    "LogisticRecall",
    "NonparametricFit",
    "ParametricFit",
    "PiecewiseRecall",
    "Survey",
    "bootstrap",
    "datasets",
    "fit_npmle",
    "fit_parametric",
    "innermost_intervals",
    "read_survey",
    "show_config",
    "simulate",
    "turnbull",
]

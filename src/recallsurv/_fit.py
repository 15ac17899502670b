"""What both kinds of fit offer."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _core
from ._columns import Floats
from ._errors import plural
from ._frozen import Frozen
from ._intervals import Intervals
from ._recall import RecallModel
from ._report import Summarized
from ._survey import Survey

if TYPE_CHECKING:
    from ._bootstrap_result import Replicates

QUARTILES = (0.25, 0.5, 0.75)


class Interval(NamedTuple):
    """Two limits, each a number or an array."""

    low: Any
    high: Any


@dataclass(frozen=True)
class Batch:
    """A range of resamples for a kernel to refit."""

    resampler: _core.Resampler
    first: int
    count: int
    workers: int
    progress: Callable[[int], object] | None = None

    def arguments(self) -> tuple[Any, ...]:
        return self.resampler, self.first, self.count, self.workers, self.progress


class Fit(Frozen, Summarized):
    """An estimated distribution of the time of the event.

    Attributes
    ----------
    loglik : the log-likelihood, recall factors included. With sampling weights it is the weighted
        sum, the weights scaled to average 1.
    converged : whether the iteration met its tolerance.
    n_iter : the steps that it took.
    recall : the fitted recall model; None for `Intervals`.
    data : what was fitted; None for a fit read from a file.
    notes : what a reader of the result should know, the text of any warning included.
    """

    loglik: float
    converged: bool
    n_iter: int
    recall: RecallModel | None
    data: Survey | Intervals | None
    notes: tuple[str, ...]
    _described: str | None  # the data in words, once they are gone

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `recallsurv.load`. The data are not saved."""
        from ._saving import save

        save(self, path)

    def _describe_data(self) -> str:
        if self.data is None:
            return self._described or ""
        return repr(self.data)[1:-1]

    def _describe_convergence(self) -> str:
        return f"{'yes' if self.converged else 'NO'}, after {plural(self.n_iter, 'step')}"

    def _needs_data(self, purpose: str) -> Survey | Intervals:
        if self.data is None:
            raise ValueError(
                f"{purpose} needs the data, which a saved fit does not hold; fit again"
            )
        return self.data

    # What `bootstrap` asks of a fit.

    def _has_estimate(self) -> bool:
        return True

    def _default_times(self, covariates: Any) -> Floats:
        raise NotImplementedError

    def _refit(self, batch: Batch, times: Floats, probs: Floats) -> Floats:
        """A row of numbers for each resample, all NaN where it failed."""
        raise NotImplementedError

    def _replicates(
        self, values: Floats | None, times: Floats, probs: Floats, covariates: Any
    ) -> Replicates:
        """The rows of `_refit` as curves and parameters; for None, this fit as the only row."""
        raise NotImplementedError

    def _bootstrap_notes(self, covariates: Any) -> list[str]:
        return []


def check_data(data: Any, recall: Any) -> None:
    if not isinstance(data, Survey | Intervals):
        raise TypeError(f"data must be a Survey or Intervals, not {type(data).__name__}")
    if recall is not None and not isinstance(recall, RecallModel):
        raise TypeError(f"recall must be a recall model such as PiecewiseRecall(), not {recall!r}")
    if recall is not None and isinstance(data, Intervals):
        raise ValueError("Intervals have no kinds of answer, so a recall model needs a Survey")


def scalar_or_array(values: Any) -> Any:
    """A float where the argument was a single number."""
    return float(values) if np.ndim(values) == 0 else values

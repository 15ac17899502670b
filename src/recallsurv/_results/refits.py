"""What a kind of fit supplies so that it can be fitted again: by the bootstrap, and by checks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from .._base.columns import Floats
from .._base.errors import Note
from .._data.intervals import Intervals
from .._data.survey import Survey
from .._models.recall_terms import RecallTerms
from .replicates import Batch, Replicates

if TYPE_CHECKING:
    from .._models.families.family import Family
    from .fit import Fit

_F = TypeVar("_F", bound="Fit")


@dataclass(frozen=True)
class Resampling(Generic[_F]):
    """Refits to resamples, of which the curve of the person with the design `row` is kept at
    increasing `times` and `probs`. It pickles, so that any process can run a batch."""

    fit: _F
    row: Floats
    times: Floats
    probs: Floats
    after: float  # an age by which that person had not had the event, or -inf

    @property
    def age(self) -> Floats | None:
        """`after`, as a curve takes it."""
        return np.array(self.after) if self.after > -np.inf else None

    def run(self, batch: Batch) -> Floats:
        """A row of numbers for each resample, all NaN where it failed."""
        raise NotImplementedError

    def replicates(self, values: Floats | None) -> Replicates:
        """The rows of `run` as curves and parameters; for None, the fit itself as the only row."""
        raise NotImplementedError

    def notes(self) -> list[Note]:
        return []


@dataclass(frozen=True)
class Refitter(Generic[_F]):
    """The same model of the age at the event, on other data or with another model of recall."""

    fit: _F

    @property
    def family(self) -> Family | None:
        """Only with one can recall be other than a table, and have scores."""
        return None

    @property
    def terms(self) -> RecallTerms:
        """The recall model that was fitted, with what was held fixed in it."""
        raise NotImplementedError

    def on(self, data: Survey | Intervals, terms: RecallTerms, workers: int, hold: bool) -> Fit:
        """`data` are answers of the same people. With `hold` the distribution stays as it is, if
        this kind of fit can keep it so."""
        raise NotImplementedError

    def reweighted(self, data: Survey | Intervals, workers: int) -> Fit:
        """The whole fit again, to the same rows with other weights."""
        return self.on(data, self.terms, workers, False)

    def with_recall(self, terms: RecallTerms, workers: int, hold: bool = False) -> Fit:
        return self.on(self.fit._needs_data("a refit"), terms, workers, hold)

    def chances(self, purpose: str, workers: int, whole: bool = True) -> Any:
        """Those of the answers that each person could have given, with their scores if the fit
        has a family. Unless `whole`, a recall parameter may lack an estimate."""
        raise NotImplementedError

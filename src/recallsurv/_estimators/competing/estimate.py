"""The NPMLE of the cumulative incidence of competing events."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._base.arguments import count_workers
from ..._base.errors import (
    ConvergenceWarning,
    DataError,
    IdentifiabilityWarning,
    Note,
    plural,
    warned,
)
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.recall import PiecewiseRecall, warn_of_misspelling
from ..._models.table import TableSpec
from ..._results.fit import check_data
from .allocation import allocate_cells, class_ends
from .causes import NO_CAUSE, code_causes
from .fit import CompetingFit
from .refits import estimated_fields, kernel_arguments


def fit_competing(
    data: Survey | Intervals,
    cause: str | ArrayLike,
    recall: PiecewiseRecall | None = None,
    *,
    allocate_unknown: bool = False,
    workers: int | None = None,
) -> CompetingFit:
    """Estimate the cumulative incidence of each cause, when the first event rules out the others.

    An example is menopause, which may be natural or surgical. This is the joint nonparametric
    maximum likelihood estimate (NPMLE), so it assumes no shape. On exact and right-censored times
    it is the Aalen-Johansen estimate.

    Parameters
    ----------
    data : Survey or Intervals
        The time of the first event, whatever its cause. It cannot be truncated.
    cause : str or array_like
        Each row's cause, or the name of a covariate that has it. A missing value is an event of
        unknown cause. A row without an event has a missing value too, or any code that no event
        has.
    recall : PiecewiseRecall, optional
        For a `Survey`, as in `fit_npmle`. The causes share one recall table.
    allocate_unknown : bool, default False
        Divide the events of unknown cause among the causes, in the proportions that the known
        causes have at about the same age. This takes the cause as missing at random. Otherwise
        one that lies where no event has a known cause, as exact times do, is in no incidence.
    workers : int, optional
        The number of threads, by default one a core. The result does not depend on it.

    Returns
    -------
    CompetingFit
        A step curve for each cause.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> rng = np.random.default_rng(0)  # simulated
    >>> natural, surgical = rng.normal(51, 4, 2000), 30 + rng.exponential(60, 2000)
    >>> age = rng.integers(35, 65, 2000)
    >>> occurred = np.minimum(natural, surgical) <= age
    >>> cause = np.select([~occurred, natural < surgical], ["", "natural"], "surgical")
    >>> fit = rs.fit_competing(rs.Intervals.from_status(age, occurred), cause)
    >>> print(round(fit.incidence(60)["surgical"], 1))
    0.3
    """
    check_data(data, recall)
    data._refuse_truncation("fit_competing")
    if recall is not None and not isinstance(recall, PiecewiseRecall):
        raise TypeError(f"fit_competing needs a PiecewiseRecall, not {type(recall).__name__}")
    causes, by_row = code_causes(data, cause)
    spec, weights = None, data._weights()
    if isinstance(data, Survey):
        warn_of_misspelling(recall, data._labels)
        spec = TableSpec.resolve(recall or PiecewiseRecall(), data, weights)
    arguments = kernel_arguments(data, by_row, len(causes), spec)
    found = _core.fit_competing(*arguments, weights, count_workers(workers))
    if found["impossible_rows"]:
        message = "the fixed recall probabilities give this answer no chance"
        raise DataError(message, "recall", sorted(found["impossible_rows"]))
    name, table = cause if isinstance(cause, str) else None, data._rows.covariates
    words: Any = table._labels.get(name) if table and name else None
    unknown = int(data.counts[(by_row == NO_CAUSE) & (data._rows.upper < np.inf)].sum())
    ends = None
    if allocate_unknown and unknown:
        ends = class_ends(found, data._people)
        found |= allocate_cells(found, ends, len(causes))
    return CompetingFit._make(
        causes=causes,
        **estimated_fields(found, data, spec),
        notes=(*_notes(found, spec, unknown), *data._notes),
        data=data,
        _by_row=by_row,
        _cause_name=name,
        _cause_labels=tuple(str(words.get(k, k)) for k in causes) if words else None,
        _spec=spec,
        _class_ends=ends,
    )


def _notes(found: dict[str, Any], spec: TableSpec | None, unknown: int) -> list[Note]:
    notes = []
    if not found["converged"]:
        message = (
            f"The fit stopped after {plural(found['iterations'], 'step')} with a gap of "
            f"{max(found['gap'], found['table_gap']):.3g}, so it may not be the maximum."
        )
        notes.append(warned(message, "not_converged", ConvergenceWarning))
    if unreached := spec.unreached(found["table"]) if spec else None:
        notes.append(warned(unreached, "unreached_piece", IdentifiabilityWarning))
    if unknown:
        message = (
            f"The cause is unknown for {plural(unknown, 'event')}. The fit assumes that whether a "
            "cause is known does not depend on what it is."
        )
        notes.append(Note(message, "unknown_causes"))
    loose = found["mass"][(found["cause"] == NO_CAUSE) & (found["upper"] < np.inf)].sum()
    if loose > 0:
        message = (
            f"A mass of {loose:.3g} lies at times where no event has a known cause, so it counts "
            "in the cdf but in no cause's incidence, which may be too low by that much. "
            "allocate_unknown=True divides it among the causes."
        )
        notes.append(warned(message, "unassigned_mass", IdentifiabilityWarning))
    return notes

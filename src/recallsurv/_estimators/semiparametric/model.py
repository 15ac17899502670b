"""A regression with a free baseline, bound to its data for the kernel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.columns import Floats
from ..._base.errors import DataError
from ..._base.limits import check_limit
from ..._data.intervals import Intervals
from ..._data.survey import Survey
from ..._models.design_matrix import KernelColumn, standardized
from ..._models.predictors import Columns
from ..._models.recall import PiecewiseRecall, warn_of_misspelling
from ..._models.table import TableSpec
from ..._results.fit import check_data

MODELS = ("hazards", "odds")
_OUTLYING = 50  # times the typical distance from a column's median
_MAX_SCALED = 1e6  # the rounding error of a gradient grows with the largest scaled value
_MAX_ENTRIES = 4096  # of the tables of all groups; a Newton step is cubic in this


class Start(NamedTuple):
    """A point of the kernel. The baseline is that of the mean row, and a column spans 1."""

    upper: Floats
    cumulative: Floats
    coefficients: Floats
    table: Floats
    gaps: Floats  # the times at which a risk set dies out


@dataclass(frozen=True)
class Bound:
    """`group` numbers the recall table that each row answers by; None if there is one for all."""

    data: Survey | Intervals
    model: str
    names: tuple[str, ...]
    columns: list[KernelColumn]
    spec: TableSpec | None
    group: NDArray[np.uint32] | None

    @classmethod
    def of(
        cls,
        data: Survey | Intervals,
        model: str,
        names: Sequence[str],
        columns: Columns,
        spec: TableSpec | None,
        group: NDArray[np.uint32] | None,
    ) -> Bound:
        scaled = [_past_outliers(*column) for column in standardized(tuple(names), columns, True)]
        return cls(data, model, tuple(names), scaled, spec, group)

    @property
    def centers(self) -> Floats:
        return np.array([center for _, center, _ in self.columns])

    @property
    def ranges(self) -> Floats:
        return np.array([extent for _, _, extent in self.columns])

    def kernel(self) -> _core.Semiparametric:
        spec, n_groups = self.spec, 1 if self.group is None else int(self.group.max()) + 1
        if spec is not None:
            check_limit(n_groups * spec.fixed.size, _MAX_ENTRIES, "groups x labels x pieces")
        return _core.Semiparametric(
            self.data._kernel_rows(spec.labels if spec else ()),
            self.model == "odds",
            self.columns,
            spec.kernel() if spec else _core.RecallTable(),
            self.group,
            n_groups,
        )

    def fit(
        self,
        workers: int,
        start: Start | None = None,
        held: Sequence[int] = (),
        profile: str | None = None,
    ) -> dict[str, Any]:
        """The maximum, with the coefficients `held` as they start; without a start, at 0.

        `profile` asks for the slopes and information of the "coefficients" or of their "trend",
        and under a design for each row's efficient scores too.
        """
        found = self.kernel().fit(
            self.data._weights(),
            start,
            [j in held for j in range(len(self.names))],
            None if profile is None else profile == "trend",
            profile is not None and self.data.design is not None,
            workers,
        )
        if found["impossible_rows"]:
            cause = "the fixed recall probabilities give this answer no chance"
            raise DataError(cause, "recall", sorted(found["impossible_rows"]))
        found["information"] = found["information"].reshape(len(self.names), len(self.names))
        found["start"] = Start(*found["start"])
        return found


def _past_outliers(values: Floats | None, center: float, extent: float) -> KernelColumn:
    """A column scaled by the range of its bulk, if a few values lie far outside that.

    An outlier whose answer is fitted perfectly, as 9999 on the earliest event is, says nothing of
    the coefficient. Scaled by it, a finite coefficient would look like one that diverges.
    """
    assert values is not None
    sample = np.sort(values[:: 1 + len(values) // 512])
    middle = sample[len(sample) // 2]
    distances = np.sort(np.abs(sample[sample != middle] - middle))
    reach = _OUTLYING * distances[(len(distances) - 1) // 2] if len(distances) else np.inf
    if extent < 4 * reach:
        return values, center, extent
    bulk = values[np.abs(values - middle) <= reach]
    # At a mean beyond that reach the baseline could overflow.
    center = center if abs(center - middle) < 2 * reach else float(bulk.mean())
    return values, center, max(float(np.ptp(bulk)), extent / _MAX_SCALED)


def table_for(data: Any, recall: Any, purpose: str) -> TableSpec | None:
    """Check the data and the recall model, and say what is to be estimated of the latter."""
    check_data(data, recall)
    if recall is not None and not isinstance(recall, PiecewiseRecall):
        raise TypeError(
            f"{purpose} needs a PiecewiseRecall; {type(recall).__name__} is for fit_parametric"
        )
    if has_upper_limits(data):
        raise ValueError(
            f"{purpose} allows for delayed entry, but not for the upper limits by which these "
            "data are truncated: without those who have the event later, hazards and odds are "
            "unknown. Use fit_parametric"
        )
    if not isinstance(data, Survey):
        return None
    warn_of_misspelling(recall, data._labels)
    return TableSpec.resolve(recall or PiecewiseRecall(), data, data._weights())


def has_upper_limits(data: Survey | Intervals) -> bool:
    return data.truncation is not None and bool(np.isfinite(data.truncation[1]).any())


def table_of_row(places: NDArray[np.intp]) -> NDArray[np.uint32]:
    """From `number_groups`. A row outside every group weighs nothing, so any table will do."""
    return np.maximum(places, 0).astype(np.uint32)

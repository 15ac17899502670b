"""What Survey and Intervals share: windows, counts, a design and covariates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._columns import Floats, Ints, as_counts, as_mask, shared_index, shared_length
from ._covariates import Covariates
from ._design import Design
from ._errors import DataError, plural
from ._frozen import Frozen

_S = TypeVar("_S", bound="Sample")


class Sample(Frozen):
    """Rows that each place an event in a window."""

    # The event of a row lies in (_lower, _upper], or at the point where the two are equal.
    _lower: Floats
    _upper: Floats
    _counts: Floats | None
    _covariates: Covariates | None
    design: Design | None
    _origin: float  # no event lies before it: birth, for a survey and its views
    _file_rows: NDArray[np.intp] | None = None  # where `read_survey` found each row
    _BY_ROW: ClassVar[tuple[str, ...]] = ("_lower", "_upper", "_counts", "_file_rows")

    def _attach(
        self, given: Mapping[str, Any], size: int, counts: Any, design: Any, covariates: Any
    ) -> None:
        """Check and keep what every kind of data may carry. `given` holds the other raw columns."""
        if counts is None and design is None and covariates is None:
            shared_index(given)
            self.__dict__.update(_counts=None, design=None, _covariates=None)
            return
        if design is not None and not isinstance(design, Design):
            raise TypeError(f"design must be a Design, not {type(design).__name__}")
        table = None if covariates is None else Covariates(covariates)
        shared_index({**given, "counts": counts, "design": design, "covariates": table})
        if counts is not None:
            counts = as_counts("counts", counts)
        first, rows = next(iter(given)), None if table is None else table._rows
        shared_length({first: range(size), "counts": counts, "design": design, "covariates": rows})
        self._set(
            _counts=counts,
            design=None if design is None else design._attached(counts),
            _covariates=table,
        )
        self._check_someone_counts()

    def _check_someone_counts(self) -> None:
        if self._counts is not None and not self._counts.any():
            raise DataError("every count is zero, so there are no rows", "counts")
        if self.design is not None and self.design.weights is not None:
            weighted = self.design.weights > 0
            if not (weighted.any() if self._counts is None else self._counts[weighted].any()):
                raise DataError("every row has a weight or a count of zero", "weights")

    def __len__(self) -> int:
        return len(self._lower)

    @property
    def counts(self) -> Ints:
        """How many people each row stands for."""
        counts = np.ones(len(self), np.int64) if self._counts is None else self._counts
        return read_only(counts.astype(np.int64, copy=False))

    @property
    def covariates(self) -> Mapping[str, NDArray[Any]] | None:
        """The covariate columns by name; those of a plain matrix are x0, x1, ..."""
        return self._covariates

    def subset(self: _S, mask: ArrayLike) -> _S:
        """The rows where `mask` is true. The design still describes the whole sample."""
        part = self._take(np.flatnonzero(as_mask(mask, len(self))))
        part._check_someone_counts()
        return part

    def _take(self: _S, rows: NDArray[np.intp]) -> _S:
        return self._replace(
            **{k: getattr(self, k)[rows] for k in self._BY_ROW if getattr(self, k) is not None},
            design=None if self.design is None else self.design._take(rows),
            _covariates=None if self._covariates is None else self._covariates._take(rows),
        )

    @property
    def _people(self) -> int:
        """Respondents who take part in a fit."""
        if self.design is None or self.design.weights is None:
            return len(self) if self._counts is None else int(self._counts.sum())
        weighted = self.design.weights > 0
        return int(weighted.sum() if self._counts is None else self._counts[weighted].sum())

    def _weights(self) -> Floats | None:
        """The weight of each row in the likelihood, summing to `_people`; None if all are 1."""
        if self.design is None or self.design.weights is None:
            return self._counts
        weights = self.design.weights / self.design.weights.max()
        if self._counts is not None:
            weights *= self._counts
        return weights * (self._people / weights.sum())

    def _used_covariates(self) -> Covariates | None:
        """Rows that weigh nothing borrow another's covariates, so that their own cannot matter."""
        weights = None if self._covariates is None else self._weights()
        if self._covariates is None or weights is None or weights.all():
            return self._covariates
        used = weights > 0
        if self.design is not None and self.design.replicate_weights is not None:
            used |= self.design.replicate_weights.any(axis=1) & (self.counts > 0)
        return self._covariates._take(np.where(used, np.arange(len(self)), used.argmax()))

    def _rows(self, labels: tuple[str, ...] = ()) -> _core.Rows:
        """The kernels' view of the rows, with kinds of answer numbered as in `labels`."""
        return _core.Rows(self._lower, self._upper, None, None)

    def _repr(self, kinds: Mapping[str, int]) -> str:
        parts = [plural(len(self), "row")]
        if self._counts is not None:
            parts[0] += f" for {int(self._counts.sum()):,} people"
        parts.append(", ".join(f"{kind} {count:,}" for kind, count in kinds.items() if count))
        if self.design is not None:
            parts.append(self.design._describe())
        if self._covariates is not None:
            parts.append("covariates " + ", ".join(self._covariates))
        return f"<{type(self).__name__}: {'; '.join(parts)}>"


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array

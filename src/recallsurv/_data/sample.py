"""What Survey and Intervals share: windows, counts, a design and covariates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.columns import Floats, Ints, as_counts, as_mask, shared_index, shared_length
from .._base.errors import DataError, Note, plural
from .._base.frozen import Frozen
from .covariates import Covariates
from .design import Design
from .rows import Rows
from .truncation import describe_limits, limits

_S = TypeVar("_S", bound="Sample")

EVER_MARRIED = "ever_married"  # the code of a note that truncation at the interview answers


class Sample(Frozen):
    """Rows that each place an event in a window."""

    _rows: Rows
    _labels: tuple[str, ...] = ()  # the kinds of answer that `_rows.label` numbers
    _origin: float  # no event lies before it: birth, for a survey and its views
    _layout = ""  # how the columns were taken, where they could be taken in another way
    _unit = ""  # of time, if one was asked for
    _notes: tuple[Note, ...] = ()  # doubts about the sample, which every fit of it repeats

    def _attach(
        self, rows: Rows, given: Mapping[str, Any], counts: Any, design: Any, covariates: Any
    ) -> None:
        """Keep `rows`, with what every kind of data may carry. `given` holds their raw columns."""
        if counts is None and design is None and covariates is None:
            shared_index(given)
            self._set(_rows=rows)
            return
        if design is not None and not isinstance(design, Design):
            raise TypeError(f"design must be a Design, not {type(design).__name__}")
        table = None if covariates is None else Covariates(covariates)
        shared_index({**given, "counts": counts, "design": design, "covariates": table})
        if counts is not None:
            counts = as_counts("counts", counts)
        others = {"counts": counts, "design": design, "covariates": table and table._rows}
        shared_length({next(iter(given)): rows.lower, **others})
        design = None if design is None else design._attached(counts)
        self._set(_rows=rows._replace(counts=counts, design=design, covariates=table))
        self._check_someone_counts()

    def _set(self, **fields: Any) -> None:
        for column in fields.get("_rows", ()):
            if type(column) is np.ndarray:
                column.setflags(write=False)
        self.__dict__.update(fields)

    def _with(self: _S, **columns: Any) -> _S:
        """The same rows, with some of their columns changed."""
        return self._replace(_rows=self._rows._replace(**columns))

    def _check_someone_counts(self) -> None:
        if self._rows.counts is not None and not self._rows.counts.any():
            raise DataError("every count is zero, so there are no rows", "counts")
        if self.design is not None and not self._people:
            raise DataError("every row has a weight or a count of zero", "weights")

    def __len__(self) -> int:
        return len(self._rows.lower)

    @property
    def counts(self) -> Ints:
        """How many people each row stands for."""
        counts = np.ones(len(self), np.int64) if self._rows.counts is None else self._rows.counts
        return read_only(counts.astype(np.int64, copy=False))

    @property
    def covariates(self) -> Mapping[str, NDArray[Any]] | None:
        """The covariate columns by name, read-only; those of a plain matrix are x0, x1, ..."""
        return self._rows.covariates

    def subset(self: _S, mask: ArrayLike) -> _S:
        """Keep some of the rows.

        The design still describes the whole sample, as the standard errors of a subgroup need.

        Parameters
        ----------
        mask : array_like of bool
            True for each row to keep.

        Returns
        -------
        Survey or Intervals
            Those rows, as the same kind of data.

        Examples
        --------
        >>> import recallsurv as rs
        >>> survey = rs.datasets.example()  # simulated
        >>> len(survey), len(survey.subset(survey.age < 15))
        (2195, 1240)
        """
        part = self._take(np.flatnonzero(as_mask(mask, len(self))))
        part._check_someone_counts()
        return part

    def _take(self: _S, rows: NDArray[np.intp]) -> _S:
        return self._replace(_rows=self._rows.take(rows))

    def truncated(self: _S, lower: Any = None, upper: Any = None) -> _S:
        """Say that people could be sampled only if their event fell within certain limits.

        A fit then allows for those who were never seen. Each limit is a column, a number or the
        name of a covariate. NaN or an infinity is no limit. Limits that the data already have stay,
        where they are the narrower.

        Parameters
        ----------
        lower : array_like, float or str, optional
            The age at which each person came under observation, still without the event. This is
            delayed entry, or left truncation.
        upper : array_like, float or str, optional
            The age by which the event had to have happened. `upper=survey.age` is a sample of those
            who have had it, such as ever-married women.

        Returns
        -------
        Survey or Intervals
            The same rows, with the limits in `truncation`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> data = rs.Intervals([52, 47], [53, 49]).truncated(lower=[50, 45])
        >>> data.truncation
        (array([50., 45.]), array([inf, inf]))
        """
        data = self._with(**limits(self._rows, lower, upper))
        age, limit = data._rows.age, data._rows.limit
        if self._notes and age is not None and limit is not None and (limit <= age).all():
            return data._replace(_notes=tuple(n for n in self._notes if n.code != EVER_MARRIED))
        return data

    @property
    def truncation(self) -> tuple[Floats, Floats] | None:
        """Each row's `(lower, upper)` limits, infinite where it has none; or None."""
        entry, limit = self._rows.entry, self._rows.limit
        return None if entry is None or limit is None else (entry, limit)

    def _same_answers(self, other: Sample) -> bool:
        return self._labels == other._labels and self._rows.same_answers(other._rows)

    def _refuse_truncation(self, purpose: str) -> None:
        if self._rows.entry is not None:
            raise ValueError(f"{purpose} cannot allow for truncation, and these data are truncated")

    def _span(self) -> tuple[float, float]:
        """The range of the finite times, rounded outwards so that it gives away no row's own."""
        ends = np.concatenate(self._rows.windows())
        ends = ends[np.isfinite(ends)]
        if not len(ends) or not 1e-200 < np.ptp(ends) < 1e200:
            return -np.inf, np.inf
        step = 10 ** np.floor(np.log10(np.ptp(ends)) - 1)
        return float(np.floor(ends.min() / step) * step), float(np.ceil(ends.max() / step) * step)

    @property
    def design(self) -> Design | None:
        """How the rows were sampled; None for a simple random sample."""
        return self._rows.design

    @property
    def _people(self) -> int:
        """Respondents who take part in a fit."""
        counts = self._rows.counts
        if self.design is None or self.design.weights is None:
            return len(self) if counts is None else int(counts.sum())
        weighted = self.design.weights > 0
        return int(np.count_nonzero(weighted) if counts is None else counts.sum(where=weighted))

    def _weights(self) -> Floats | None:
        """The weight of each row in the likelihood, summing to `_people`; None if all are 1."""
        if self.design is None or self.design.weights is None:
            return self._rows.counts
        weights = self.design.weights / self.design.weights.max()
        if self._rows.counts is not None:
            weights *= self._rows.counts
        return weights * (self._people / weights.sum())

    def _used_covariates(self) -> Covariates | None:
        """Rows that weigh nothing borrow another's covariates, so that their own cannot matter."""
        weights = None if self._rows.covariates is None else self._weights()
        if self._rows.covariates is None or weights is None or weights.all():
            return self._rows.covariates
        used = weights > 0
        if self.design is not None and self.design.replicate_weights is not None:
            used |= self.design.replicate_weights.any(axis=1) & (self.counts > 0)
        return self._rows.covariates._take(np.where(used, np.arange(len(self)), used.argmax()))

    def _kernel_rows(self, labels: tuple[str, ...] = ()) -> _core.Rows:
        """The kernels' view of the rows, with kinds of answer numbered as in `labels`."""
        return self._rows.kernel()

    def _repr(self, kinds: Mapping[str, int]) -> str:
        parts = [plural(len(self), "row")]
        if self._rows.counts is not None:
            parts[0] += f" for {int(self._rows.counts.sum()):,} people"
        parts.append(", ".join(f"{kind} {count:,}" for kind, count in kinds.items() if count))
        if self._layout:
            parts.append(f"read as {self._layout}")
        if self._unit:
            parts.append(f"times in {self._unit}")
        if self._rows.entry is not None:
            parts.append(describe_limits(self._rows))
        if self.design is not None:
            parts.append(self.design._describe())
        if self._rows.covariates is not None:
            parts.append("covariates " + ", ".join(self._rows.covariates))
        return f"<{type(self).__name__}: {'; '.join(parts)}>"


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array

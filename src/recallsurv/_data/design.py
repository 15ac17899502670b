"""Complex-sample designs: weights, strata, clusters and replicate weights."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.columns import (
    Floats,
    as_column,
    as_finite,
    as_floats,
    factorize,
    shared_index,
    shared_length,
)
from .._base.errors import DataError, plural, refuse, show
from .._base.frozen import Frozen
from .._base.limits import MAX_WEIGHT_RATIO
from .covariates import Covariates

_LONELY_PSU = ("error", "adjust", "certainty")

Indexes = NDArray[np.uint32]


class Design(Frozen):
    """How the rows were sampled.

    Parameters
    ----------
    weights : sampling weights, zero or more. Their scale does not matter.
    strata : a stratum label a row.
    psu : a cluster label a row, read within its stratum. Clusters count as drawn with
        replacement. Without it, every respondent is a cluster.
    replicate_weights : a rows x replicates table of full weights, in place of `strata` and `psu`.
    replicate_scale : the variance is the sum over replicates of this times the squared distance
        from the full estimate. One number or one a replicate; by default 1 / replicates.
    lonely_psu : what a stratum with a single cluster adds to the variance. "error" refuses it,
        "adjust" measures the cluster against the overall mean (conservative), and "certainty"
        adds nothing.
    """

    weights: Floats | None
    strata: NDArray[Any] | None
    psu: NDArray[Any] | None
    replicate_weights: Floats | None
    replicate_scale: Floats | None
    lonely_psu: str
    _index: Any
    _size: int
    _stratum: Indexes  # of each row
    _stratum_names: list[Any]
    _cluster: Indexes | None  # of each row, numbered across strata
    _cluster_stratum: Indexes | None
    # Clusters in each stratum of the whole sample. A subset keeps it, as a domain analysis must.
    _sampled: Floats | None

    def __init__(
        self,
        weights: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        psu: ArrayLike | None = None,
        replicate_weights: ArrayLike | None = None,
        replicate_scale: ArrayLike | None = None,
        lonely_psu: str = "error",
    ) -> None:
        given = {"weights": weights, "strata": strata, "psu": psu}
        index = shared_index({**given, "replicate_weights": replicate_weights})
        if lonely_psu not in _LONELY_PSU:
            raise ValueError(f"lonely_psu must be one of {_LONELY_PSU}, not {lonely_psu!r}")
        if replicate_weights is None and all(column is None for column in given.values()):
            raise DataError("a design needs weights, strata, psu or replicate_weights")
        if replicate_weights is not None and (strata is not None or psu is not None):
            raise DataError("give replicate_weights or strata and psu, not both")
        if replicate_weights is None and replicate_scale is not None:
            raise DataError("there are no replicate_weights to scale", "replicate_scale")
        replicates = None if replicate_weights is None else _replicates(replicate_weights)
        columns = {
            "weights": None if weights is None else _weights("weights", weights),
            "strata": None if strata is None else as_column("strata", strata).copy(),
            "psu": None if psu is None else as_column("psu", psu).copy(),
            "replicate_weights": replicates,
        }
        size = shared_length(columns)
        stratum, names = _numbered("strata", columns["strata"], size)
        cluster = cluster_stratum = None
        if psu is not None:
            within, labels = _numbered("psu", columns["psu"], size)
            pairs, inverse = np.unique(
                stratum.astype(np.int64) * len(labels) + within, return_inverse=True
            )
            cluster = inverse.astype(np.uint32)
            cluster_stratum = (pairs // len(labels)).astype(np.uint32)
        self._set(
            **columns,
            replicate_scale=None if replicates is None else _scale(replicate_scale, replicates),
            lonely_psu=lonely_psu,
            _index=index,
            _size=size,
            _stratum=stratum,
            _stratum_names=names,
            _cluster=cluster,
            _cluster_stratum=cluster_stratum,
            _sampled=None,
        )

    def __len__(self) -> int:
        return self._size

    def __repr__(self) -> str:
        return f"<Design: {plural(self._size, 'row')}, {self._describe()}>"

    def _describe(self) -> str:
        parts = ["unweighted" if self.weights is None else "weighted"]
        if self.strata is not None:
            parts.append(f"{len(self._stratum_names):,} strata")
        if self._cluster_stratum is not None:
            parts.append(plural(len(self._cluster_stratum), "cluster"))
        if self.replicate_weights is not None:
            parts.append(plural(self.replicate_weights.shape[1], "replicate"))
        return ", ".join(parts)

    def _attached(self, counts: Floats | None) -> Design:
        """This design with the size of each stratum settled, once the rows' counts are known."""
        if self._sampled is not None:
            return self
        if self._cluster is None or self._cluster_stratum is None:
            sampled = np.bincount(self._stratum, counts, len(self._stratum_names))
        else:
            people = np.bincount(self._cluster, counts)
            sampled = np.bincount(self._cluster_stratum, people > 0)
        return self._replace(_sampled=sampled.astype(np.float64))

    def _take(self, rows: NDArray[np.intp]) -> Design:
        by_row = ("weights", "strata", "psu", "replicate_weights", "_stratum", "_cluster", "_index")
        kept = {k: self.__dict__[k][rows] for k in by_row if self.__dict__[k] is not None}
        return self._replace(**kept, _size=len(rows))

    def _stratum_sizes(self) -> Floats:
        """Clusters a stratum, for a variance: a lonely cluster is refused here if it must be."""
        assert self._sampled is not None
        lonely = np.flatnonzero(self._sampled == 1)
        if len(lonely) and self.lonely_psu == "error":
            names = ", ".join(show(self._stratum_names[h]) for h in lonely[:5])
            where = "the sample" if self.strata is None else f"stratum {names}"
            raise DataError(
                f"only one cluster in {where}"
                + (f" and {len(lonely) - 5:,} more" if len(lonely) > 5 else "")
                + ", so no variance can be estimated there",
                "psu",
                hint='Merge it with a similar stratum, or pass lonely_psu="adjust" (conservative) '
                'or lonely_psu="certainty" (it adds no variance) to Design',
            )
        return self._sampled


def _weights(name: str, values: Any) -> Floats:
    weights = as_finite(name, values, np.inf)
    refuse(weights < 0, name, "negative weight", weights)
    if len(weights) and not weights.any():
        raise DataError("every weight is zero", name)
    refuse(
        (weights > 0) & (weights < weights.max(initial=0) / MAX_WEIGHT_RATIO),
        name,
        f"more than {MAX_WEIGHT_RATIO:g} times smaller than the largest weight",
        weights,
        hint="If it stands for 0, as 5.4e-79 does in SAS transport files, set it to 0",
    )
    return weights


def _replicates(table: Any) -> Floats:
    """Rows x replicates, each replicate contiguous."""
    try:
        columns = Covariates(table)
    except DataError as error:
        raise DataError(error.cause, "replicate_weights", error.rows) from None
    if len(columns) < 2:
        raise DataError("must be a table with two or more columns", "replicate_weights")
    return np.array([_weights(f"replicate_weights[{k}]", v) for k, v in columns.items()]).T


def _scale(scale: Any, replicates: Floats) -> Floats:
    count = replicates.shape[1]
    values = as_floats("replicate_scale", np.atleast_1d(1 / count if scale is None else scale))
    if len(values) not in (1, count) or not np.all((values > 0) & (values < np.inf)):
        raise DataError(f"must be one positive number, or {count} of them", "replicate_scale")
    return np.broadcast_to(values, count).copy()


def _numbered(name: str, column: NDArray[Any] | None, size: int) -> tuple[Indexes, list[Any]]:
    """Labels numbered in sorted order, so that a seeded bootstrap ignores the order of the rows."""
    if column is None:
        return np.zeros(size, dtype=np.uint32), [None]
    codes, labels = factorize(name, column)
    if None in labels:
        refuse(np.array([label is None for label in labels])[codes], name, "missing value")
    order = np.argsort(np.array(labels, dtype=object).astype(str), kind="stable")
    return np.argsort(order).astype(np.uint32)[codes], [labels[i] for i in order]

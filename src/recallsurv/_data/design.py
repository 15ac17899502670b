"""Complex-sample designs: weights, strata, clusters and replicate weights."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.arguments import one_of
from .._base.columns import (
    Floats,
    as_column,
    as_finite,
    as_floats,
    factorize,
    shared_index,
    shared_length,
)
from .._base.errors import DataError, doubt, plural, refuse, show
from .._base.frozen import Frozen
from .._base.limits import MAX_WEIGHT_RATIO
from .codes import Coded
from .covariates import Covariates

Indexes = NDArray[np.uint32]


class Design(Frozen):
    """How a complex sample was drawn: its weights, strata and clusters.

    Give it to a `Survey` or to `Intervals` as `design=`. Estimates are then weighted, and standard
    errors, tests and the bootstrap allow for the design. The arguments can be read back under the
    same names.

    Parameters
    ----------
    weights : array_like, optional
        Sampling weights, zero or more. Their scale does not matter.
    strata : array_like, optional
        Each row's stratum.
    psu : array_like, optional
        Each row's cluster (primary sampling unit), read within its stratum. Clusters count as drawn
        with replacement, unless there is an `fpc`. Without `psu`, every respondent is a cluster.
    fpc : array_like, optional
        For a finite-population correction, the number of clusters in the population of each row's
        stratum, or the fraction of them that was sampled if no value is above 1.
    replicate_weights : array_like, optional
        A table of full weights with a column for each replicate, in place of `strata` and `psu`.
    replicate_scale : float or array_like, optional
        The variance is the sum over replicates of this times the squared distance from the full
        estimate. One number, or one a replicate; by default 1 / replicates.
    lonely_psu : {"error", "adjust", "certainty"}, default "error"
        What a stratum with a single cluster adds to the variance. "error" refuses it, "adjust"
        measures the cluster against the overall mean (which is conservative), and "certainty" adds
        nothing.

    Examples
    --------
    >>> import recallsurv as rs
    >>> rs.Design([1.5, 0.8, 1.1, 2.0], strata=[1, 1, 2, 2], psu=[1, 2, 1, 2])
    <Design: 4 rows, weighted, 2 strata, 4 clusters>
    """

    weights: Floats | None
    strata: NDArray[Any] | None
    psu: NDArray[Any] | None
    replicate_weights: Floats | None = None
    replicate_scale: Floats | None = None
    fpc: Floats | None = None
    lonely_psu: str
    _index: Any = None
    _size: int
    _stratum: Indexes  # of each row
    _stratum_names: list[Any]
    _cluster: Indexes | None  # of each row, numbered across strata
    _cluster_stratum: Indexes | None
    # Clusters in each stratum of the whole sample. A subset keeps it, as a domain analysis must.
    _sampled: Floats | None = None
    _stratum_fpc: Floats | None = None
    # The variables that a reader took them from; several only where pooled surveys differ.
    _strata_from: tuple[str, ...] = ()
    _psu_from: tuple[str, ...] = ()

    def __init__(
        self,
        weights: ArrayLike | None = None,
        *,
        strata: ArrayLike | None = None,
        psu: ArrayLike | None = None,
        fpc: ArrayLike | None = None,
        replicate_weights: ArrayLike | None = None,
        replicate_scale: ArrayLike | None = None,
        lonely_psu: str = "error",
    ) -> None:
        given = {"weights": weights, "strata": strata, "psu": psu, "fpc": fpc}
        index = shared_index({**given, "replicate_weights": replicate_weights})
        one_of("lonely_psu", lonely_psu, ("error", "adjust", "certainty"))
        if replicate_weights is None and all(column is None for column in given.values()):
            raise DataError("a design needs weights, strata, psu or replicate_weights")
        if replicate_weights is not None and (strata is not None or psu is not None):
            raise DataError("give replicate_weights or strata and psu, not both")
        if replicate_weights is not None and fpc is not None:
            hint = "Multiply replicate_scale= by 1 less the sampling fraction"
            raise DataError("does not go with replicate weights", "fpc", hint=hint)
        if replicate_weights is None and replicate_scale is not None:
            raise DataError("there are no replicate_weights to scale", "replicate_scale")
        replicates = None if replicate_weights is None else _replicates(replicate_weights)
        columns = {
            "weights": None if weights is None else as_weights("weights", weights),
            "strata": None if strata is None else as_column("strata", strata).copy(),
            "psu": None if psu is None else as_column("psu", psu).copy(),
            "replicate_weights": replicates,
        }
        if fpc is not None:
            rows = next((len(c) for c in columns.values() if c is not None), None)
            if np.ndim(fpc) == 0 and rows is None:
                raise DataError("must be one value a row, as the design has no other column", "fpc")
            columns["fpc"] = as_finite("fpc", np.full(rows or 0, fpc) if np.ndim(fpc) == 0 else fpc)
        size = shared_length(columns)
        if replicates is not None:
            _compare_replicates(columns["weights"], replicates)
        stratum, names = _numbered("strata", columns["strata"], size)
        cluster = cluster_stratum = None
        if psu is not None:
            within, labels = _numbered("psu", columns["psu"], size)
            codes, found = factorize("psu", stratum.astype(np.int64) * len(labels) + within)
            pairs, inverse = np.unique(found, return_inverse=True)
            cluster = inverse.astype(np.uint32)[codes]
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
            _stratum_fpc=_by_stratum(columns.get("fpc"), stratum, len(names)),
        )

    def __len__(self) -> int:
        return self._size

    def __repr__(self) -> str:
        return f"<Design: {plural(self._size, 'row')}, {self._describe()}>"

    def _describe(self) -> str:
        parts = ["unweighted" if self.weights is None else "weighted"]
        if self.strata is not None:
            count = len(self._stratum_names)
            strata = "1 stratum" if count == 1 else f"{count:,} strata"
            parts.append(strata + _named(self._strata_from))
        if self._cluster_stratum is not None:
            parts.append(plural(len(self._cluster_stratum), "cluster") + _named(self._psu_from))
        if self.fpc is not None:
            parts.append("finite population")
        if self.replicate_weights is not None:
            parts.append(plural(self.replicate_weights.shape[1], "replicate"))
        return ", ".join(parts)

    def _attached(self, counts: Floats | None) -> Design:
        """This design with the size of each stratum, once the rows' counts are known."""
        if self._sampled is not None:
            return self
        if self._cluster is None or self._cluster_stratum is None:
            sampled = np.bincount(self._stratum, counts, len(self._stratum_names))
        else:
            people = np.bincount(self._cluster, counts)
            sampled = np.bincount(self._cluster_stratum, people > 0)
        design = self._replace(_sampled=sampled.astype(np.float64))
        if self.fpc is not None:
            cause = "the population has fewer clusters than the sample"
            refuse(design._sampling_fractions()[self._stratum] > 1, "fpc", cause, self.fpc)
        return design

    def _sampling_fractions(self) -> Floats:
        """The sampling fraction of each stratum's clusters; 0 without an `fpc`."""
        assert self._sampled is not None
        fpc = self._stratum_fpc
        if fpc is None:
            return np.zeros(len(self._sampled))
        return fpc if fpc.max() <= 1 else self._sampled / np.maximum(fpc, 1e-200)

    def _take(self, rows: NDArray[np.intp]) -> Design:
        by_row = "weights strata psu fpc replicate_weights _stratum _cluster _index"
        columns = {name: getattr(self, name) for name in by_row.split()}
        kept = {name: column[rows] for name, column in columns.items() if column is not None}
        return self._replace(**kept, _size=len(rows))

    def _lonely_strata(self) -> NDArray[np.intp]:
        return np.flatnonzero((self._sampled == 1) & (self._sampling_fractions() < 1))

    def _stratum_sizes(self) -> Floats:
        """Clusters a stratum, for a variance: a lonely cluster is refused here if it must be."""
        assert self._sampled is not None
        lonely = self._lonely_strata()
        if len(lonely) and self.lonely_psu == "error":
            names = ", ".join(show(self._stratum_names[h]) for h in lonely[:5])
            where = "the sample" if self.strata is None else f"stratum {names}"
            raise DataError(
                f"only one cluster in {where}"
                + (f" and {len(lonely) - 5:,} more" if len(lonely) > 5 else "")
                + ", so no variance can be estimated there",
                "psu",
                hint='Merge it with a similar stratum, or pass lonely_psu="adjust" '
                '(conservative) or lonely_psu="certainty" (it adds no variance)',
            )
        return self._sampled


def _named(variables: tuple[str, ...]) -> str:
    return f" ({' or '.join(variables)})" if variables else ""


def as_weights(name: str, values: Any, if_negative: str | None = None) -> Floats:
    weights = as_finite(name, values, np.inf)
    refuse(weights < 0, name, "negative weight", weights, if_negative)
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
    hint = (
        "A likelihood cannot take one. Calibration leaves a few among the replicates of some "
        "files, such as the American Community Survey's: set those to 0"
    )
    return np.array([as_weights(f"replicate_weights[{k}]", v, hint) for k, v in columns.items()]).T


def _compare_replicates(weights: Floats | None, replicates: Floats) -> None:
    """Replicates scatter around the full weights. If not, the distance passes for variance."""
    size, count = replicates.shape
    full = np.ones(size) if weights is None else weights / weights.max()
    largest, mean, squares = replicates.max(), np.zeros(size), 0.0
    for column in replicates.T:
        mean += column / largest / count
        squares += float(np.square(column / largest).sum()) / count
    full = full * (mean.sum() / full.sum())
    distance = np.square(mean - full).sum()
    by_chance = (squares - np.square(mean).sum()) / (count - 1)
    factors = 0.7 < mean.mean() * largest < 1.3
    # Few replicates hide a distance, but not a change of scale as well.
    other_scale = factors != (weights is None or 0.5 < np.mean(weights / size) * size < 2)
    if distance > (0 if other_scale else 6 * by_chance) + 1e-3 * np.square(full).sum():
        if weights is None:
            cause = "they carry sampling weights, and the estimate has none"
            hint = "Pass the full-sample weights too, in weights="
        else:
            cause = "they do not average to the sampling weights"
            hint = "If they are factors, multiply each by the weights"
        doubt(f"{cause}, so standard errors will be too large", "replicate_weights", hint=hint)
    elif np.ptp(full) > 0 and len(flat := np.flatnonzero(np.ptp(replicates, axis=0) == 0)):
        cause = f"column {flat[0] + 1} is the same in every row, so it may be no replicate"
        doubt(cause, "replicate_weights", hint="Leave it out")


def _by_stratum(fpc: Floats | None, stratum: Indexes, count: int) -> Floats | None:
    if fpc is None:
        return None
    refuse(fpc < 0, "fpc", "negative", fpc)
    values = np.zeros(count)
    values[stratum[::-1]] = fpc[::-1]
    refuse(fpc != values[stratum], "fpc", "differs from the first row of its stratum", fpc)
    return values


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
        refuse(Coded(codes, labels).equals(None), name, "missing value", code="missing")
    order = np.argsort(np.array(labels, dtype=object).astype(str), kind="stable")
    return np.argsort(order).astype(np.uint32)[codes], [labels[i] for i in order]

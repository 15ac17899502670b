"""Any array-like as a one-dimensional NumPy column."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .arguments import count_workers
from .errors import DataError, refuse
from .limits import MAX_MAGNITUDE, MAX_ROWS, MAX_TOTAL_COUNT, check_limit
from .precision import as_typed

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]

_FLOAT = np.dtype(np.float64)


def is_pandas(values: Any, *kinds: str) -> bool:
    """Whether `values` is one of the named pandas types, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, tuple(getattr(pandas, k) for k in kinds))


def as_column(name: str, values: Any) -> NDArray[Any]:
    """`values` in one dimension, missing entries being NaN, NaT or None. May be a view."""
    if type(values) is not np.ndarray:
        values = _from_container(name, values)
    if values.ndim != 1:
        raise DataError(f"must be one value a row, not an array of shape {values.shape}", name)
    check_limit(len(values), MAX_ROWS, "rows", name)
    return values


def _from_container(name: str, values: Any) -> NDArray[Any]:
    # A masked array is a subclass. Naming `np.ma` for anything else would load it for nothing.
    subclass = isinstance(values, np.ndarray) and type(values) is not np.ndarray
    if subclass and isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind in "mM":
            return values.filled(np.array("NaT", values.dtype).flat[0])
        numeric = values.dtype.kind in "biuf"
        dtype = values.dtype if values.dtype.kind == "f" else float if numeric else object
        column = np.array(values.data, dtype=dtype)
        column[np.ma.getmaskarray(values)] = np.nan if numeric else None
        return column
    if isinstance(values, Iterator):
        values = list(values)
    elif hasattr(values, "__len__") and getattr(values, "ndim", 1) != 0:
        check_limit(len(values), MAX_ROWS, "rows", name)
    try:
        column = np.asarray(_decoded(values))
    except (TypeError, ValueError) as error:
        raise DataError(f"must be one value a row ({error})", name) from None
    if column.dtype.kind in "US" and isinstance(values, list | tuple):
        return np.array(values, dtype=object)  # or NumPy would spell a NaN among strings "nan"
    return column


def _decoded(values: Any) -> Any:
    """Arrow and Polars values in a type that NumPy reads faithfully. From an Arrow dictionary, it
    would read a null as one of the other values."""
    arrow, polars = sys.modules.get("pyarrow"), sys.modules.get("polars")
    if polars is not None and isinstance(values, polars.Series):
        wide = values.dtype.is_integer() and "128" in str(values.dtype)  # NumPy has none
        return values.to_list() if wide else values
    if arrow is None:
        return values
    held = getattr(getattr(values, "dtype", None), "pyarrow_dtype", None)
    if held is not None and arrow.types.is_dictionary(held):
        values = arrow.array(values)
    if not isinstance(values, arrow.Array | arrow.ChunkedArray):
        return values
    if arrow.types.is_run_end_encoded(values.type):
        from pyarrow.compute import run_end_decode

        values = run_end_decode(values)
    if arrow.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    return values


def as_plain(name: str, values: Any) -> NDArray[Any]:
    """A fresh column on which arithmetic does not depend on how the values were stored.

    Numbers are bool, int64 or float64, and with gaps float64. Dates and fixed-width text stay as
    they are. Anything else is objects, with None for a gap.
    """
    column = as_column(name, values)
    if column.dtype.kind in "OT":
        column = column.astype(object, copy=False)
        absent = missing_entries(column)
        types = set(map(type, column[~absent]))
        if not all(
            issubclass(t, numbers.Number) and not issubclass(t, bool | complex) for t in types
        ):
            return np.where(absent, None, column)  # type: ignore[call-overload]
        column = np.array(np.where(absent, np.nan, column).tolist())
        if types == {np.float32}:
            column = column.astype(np.float32)
    kind = column.dtype.kind
    if kind in "iu" and (column.dtype != np.uint64 or column.max(initial=0) < 2**63):
        return column.astype(np.int64)
    if kind == "f" and column.dtype.itemsize < 8:
        return as_typed(column)
    if kind in "fO" and column.dtype != _FLOAT:
        return as_floats(name, column)
    return column.copy()


def missing_entries(column: NDArray[Any]) -> Bools:
    """Where a column of any dtype holds None, NaN, NaT or pandas.NA."""
    if column.dtype.kind != "O":
        return column != column
    pandas = sys.modules.get("pandas")
    if pandas is not None:
        return pandas.isna(column)
    return np.equal(column, None) | (column != column)  # type: ignore[call-overload]


def as_floats(name: str, values: Any) -> Floats:
    """`values` as float64 with NaN for missing entries. May be a view."""
    column = as_column(name, values)
    if column.dtype is _FLOAT:
        return column
    kind = column.dtype.kind
    if kind in "biuf":
        if column.dtype.itemsize <= 8:
            return column.astype(np.float64, copy=False)
        with np.errstate(over="ignore"):
            return column.astype(np.float64)
    if kind in "mM":
        raise DataError(
            "holds dates or durations, not numbers",
            name,
            hint="Divide durations by a unit, or use Survey.from_dates",
        )
    if kind in "cV":
        raise DataError(f"must hold real numbers, not {column.dtype}", name)
    column = column.astype(object)
    try:
        column[missing_entries(column)] = np.nan
        return column.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        refuse(~np.vectorize(_is_number, otypes=[bool])(column), name, "not a number", column)
        raise DataError("must be one number a row", name) from None


def as_times(t: Any) -> Floats:
    """The times at which to read a curve, in any shape."""
    values = np.asarray(_decoded(t))
    if values.dtype.kind in "biuf":
        return values.astype(np.float64, copy=False)
    return as_floats("t", values.ravel()).reshape(values.shape)


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return value is None
    return True


def as_finite(name: str, values: Any, limit: float = MAX_MAGNITUDE) -> Floats:
    """A fresh copy of `values`, none of them missing, infinite or larger than `limit`."""
    column, within = _core.copy_within(as_floats(name, values), limit, count_workers(None))
    if not within:
        refuse(~np.isfinite(column), name, "missing or infinite value", column, code="missing")
        refuse(np.abs(column) >= limit, name, f"beyond the limit of {limit:g}", column)
    return column


def as_flags(name: str, values: Any) -> Bools:
    """True and False, or 1 and 0."""
    column = as_floats(name, values)
    refuse((column != 0) & (column != 1), name, "neither true (1) nor false (0)", column)
    return column == 1


def as_counts(name: str, values: Any) -> Floats:
    """Whole numbers of people, as a fresh float64 column."""
    counts = as_finite(name, values)
    refuse(counts < 0, name, "negative count", counts)
    refuse(
        counts != np.floor(counts),
        name,
        "not a whole number",
        counts,
        hint="Counts are repeated rows; pass sampling weights as "
        "design=Design(weights), or weights= of read_survey",
    )
    if counts.max(initial=0) > MAX_TOTAL_COUNT or counts.sum() > MAX_TOTAL_COUNT:
        raise DataError(f"the total is more than the limit of {MAX_TOTAL_COUNT:,}", name)
    return counts


def pandas_index(values: Any) -> Any:
    """The row index that `values` came with, or None."""
    if is_pandas(values, "Series", "DataFrame"):
        return values.index
    return getattr(values, "_index", None)


def shared_index(columns: Mapping[str, Any]) -> Any:
    """The one pandas index among `columns`, or None. Rows pair by position, so two are an error."""
    first, shared = "", None
    for name, values in columns.items():
        index = None if values is None or type(values) is np.ndarray else pandas_index(values)
        if index is None:
            continue
        if shared is None:
            first, shared = name, index
        elif len(index) == len(shared) and not index.equals(shared):
            raise DataError(
                f"its pandas index differs from that of {first}",
                name,
                hint="Rows pair by position: align the columns, or pass .to_numpy()",
            )
    return shared


def shared_length(columns: Mapping[str, Any]) -> int:
    """The length of all the given columns; None stands for a column left out."""
    size, *others = {len(values) for values in columns.values() if values is not None}
    if others:
        listed = ", ".join(f"{k} has {len(v):,}" for k, v in columns.items() if v is not None)
        raise DataError(f"the columns have unequal lengths: {listed} rows")
    if size == 0:
        raise DataError("there are no rows", next(k for k, v in columns.items() if v is not None))
    return size


def as_mask(mask: Any, size: int) -> Bools:
    """The argument of `subset`."""
    column = as_column("mask", mask)
    refuse(missing_entries(column), "mask", "missing value")
    if column.dtype.kind == "O":
        column = np.array(column.tolist())
    if column.dtype.kind != "b":
        raise DataError(f"must be True or False for each row, not {column.dtype}", "mask")
    shared_length({"mask": column, "the data": range(size)})
    if not column.any():
        raise DataError("selects no rows", "mask")
    return column


def plain_label(label: Any) -> Any:
    """The code 2.0 is 2, whether or not its column had to be floats."""
    if isinstance(label, np.generic) and label.dtype.kind not in "mM":
        label = label.item()
    if isinstance(label, numbers.Number) and not isinstance(label, numbers.Complex):
        label = float(label)  # type: ignore[arg-type]  # a Decimal
    whole = isinstance(label, float) and label.is_integer() and abs(label) < 2**53
    return int(label) if whole else label


def factorize(name: str, values: Any) -> tuple[NDArray[np.uint32], list[Any]]:
    """A code a row and the distinct values, in no set order. A missing value is None."""
    if is_pandas(getattr(values, "dtype", None), "CategoricalDtype"):
        categorical = getattr(values, "array", values)
        codes, distinct = factorize(name, categorical.codes)
        return codes, [None if code < 0 else categorical.categories[code] for code in distinct]
    column = as_column(name, values)
    if column.dtype.kind in "OT":
        column = column.astype(object, copy=False)
    elif column.dtype.kind == "f":
        column = column.astype(np.float64) + 0.0  # one bit pattern for both zeros
    try:
        codes, first_rows = _core.factorize(np.ascontiguousarray(column), count_workers(None))
    except TypeError as error:
        raise DataError(f"holds a value that cannot be a label ({error})", name) from None
    found = column[first_rows]
    absent = missing_entries(found).tolist()
    return codes, [None if gone else v for v, gone in zip(found.tolist(), absent, strict=True)]

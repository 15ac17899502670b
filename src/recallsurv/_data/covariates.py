"""Named covariate columns, copied from any kind of table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.columns import (
    Bools,
    as_floats,
    as_plain,
    is_pandas,
    pandas_index,
    plain_label,
    shared_index,
    shared_length,
)
from .._base.errors import DataError, refuse
from .._base.frozen import Frozen
from .._base.limits import MAX_COLUMNS, check_limit
from .codes import Coded, key

ValueLabels = Mapping[str, Mapping[float, str]]  # by column, the word for each number

_MAX_CURVES = 12


class Covariates(Frozen, Mapping[str, NDArray[Any]]):
    """A read-only mapping of name to column. Missing values are refused only where used."""

    _columns: dict[str, NDArray[Any]]
    _levels: dict[str, list[Any]]  # of the columns that came as pandas categories, in their order
    _index: Any
    _labels: ValueLabels = MappingProxyType({})  # of the columns that a file labels throughout

    def __init__(self, table: Any, *, broadcast: bool = False) -> None:
        """With `broadcast`, a single value stands for a whole column, as in a prediction."""
        named = _named_columns(table)
        check_limit(len(named), MAX_COLUMNS, "columns", "covariates")
        if not named:
            raise DataError("there are no columns", "covariates")
        levels = dict(table._levels) if isinstance(table, Covariates) else {}
        columns = {}
        for name, values in named.items():
            single = broadcast and is_one_value(values)
            columns[name] = as_plain(name, [values] if single else values)
            if broadcast and columns[name].dtype.kind == "O":  # flags, in a row of a data frame
                flags = all(isinstance(value, bool) for value in columns[name])
                columns[name] = columns[name].astype(bool) if flags else columns[name]
            if is_pandas(getattr(values, "dtype", None), "CategoricalDtype"):
                levels[name] = levels_of(name, values)
        if broadcast:
            size = max(len(column) for column in columns.values())
            columns = {k: v.repeat(size) if len(v) == 1 else v for k, v in columns.items()}
        shared_length(columns)
        index = pandas_index(table)
        if isinstance(table, Covariates) and table._labels:
            self._set(_labels=table._labels)
        self._set(
            _columns=columns, _levels=levels, _index=shared_index(named) if index is None else index
        )

    def __getitem__(self, name: str) -> NDArray[Any]:
        column = self._columns[name]
        column.flags.writeable = False
        return column

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"<covariates: {', '.join(self)}>"

    def _few_combinations(self, names: Iterable[str]) -> NDArray[np.intp] | None:
        """The first row of each combination of `names`, or None if they are too many to show."""
        rows, group = np.zeros(1, dtype=np.intp), np.zeros(len(self._rows), dtype=np.intp)
        for name in names:
            distinct, codes = np.unique(self[name], return_inverse=True)
            _, rows, group = np.unique(
                group * len(distinct) + codes, return_index=True, return_inverse=True
            )
            if len(rows) > _MAX_CURVES:
                return None
        return rows

    def _person(self, names: Iterable[str], row: int) -> dict[str, Any]:
        """One row, as the `covariates=` of a prediction."""
        person = {name: _plain_value(self[name][row : row + 1]) for name in names}
        return {name: self._labels.get(name, {}).get(v, v) for name, v in person.items()}

    def _as_numbers(self, labels: ValueLabels | None) -> Covariates:
        """With the numbers in place of any words that `labels` have for them."""
        columns = dict(self._columns)
        for name, words in (labels or {}).items():
            if name in columns and columns[name].dtype.kind in "OUS":
                numbers = {key(word): number for number, word in words.items()}
                cells = Coded.of(name, columns[name])
                found = [numbers.get(key(value), key(value)) for value in cells.distinct]
                unseen = cells.where([isinstance(v, str) and v != "" for v in found])
                refuse_unseen(unseen, name, cells, list(words.values()))
                columns[name] = cells.spread([np.nan if v == "" else v for v in found])
        levels = {k: v for k, v in self._levels.items() if columns[k] is self._columns[k]}
        return self._replace(_columns=columns, _levels=levels) if labels else self

    @property
    def _rows(self) -> range:
        return range(len(next(iter(self._columns.values()))))

    def _take(self, rows: NDArray[np.intp]) -> Covariates:
        columns = {name: column[rows] for name, column in self._columns.items()}
        index = None if self._index is None else self._index[rows]
        return self._replace(_columns=columns, _index=index)


def covariate(table: Covariates | None, name: str) -> NDArray[Any]:
    if table is None or name not in table:
        hint = "Pass the column itself, or covariates= to Survey or Intervals"
        hint = hint if table is None else f"There are: {', '.join(table)}"
        raise DataError("no such covariate", name, hint=hint)
    return table[name]


def refuse_unseen(rows: Bools, name: str, values: Any, known: Sequence[Any]) -> None:
    hint = f"It knows {', '.join(str(plain_label(level)) for level in known[:20])}"
    refuse(rows, name, "a category that the fit never saw", values, hint)


def is_one_value(values: Any) -> bool:
    """Whether `values` is a single value rather than a column, without converting a column."""
    sized = hasattr(values, "__len__") and getattr(values, "ndim", 1) != 0
    return isinstance(values, str | bytes) or not (sized or isinstance(values, Iterator))


def _plain_value(cell: NDArray[Any]) -> Any:
    """A date stays NumPy's, in its shortest form; `tolist` could make it a count of nanoseconds."""
    if cell.dtype.kind == "M":
        return np.datetime64(np.datetime_as_string(cell, unit="auto")[0])
    return cell.tolist()[0]


def _named_columns(table: Any) -> dict[str, Any]:
    if isinstance(table, Mapping):
        names = list(table)
    elif is_pandas(table, "Series"):
        return {"x0" if table.name is None else str(table.name): table}
    elif hasattr(table, "column_names"):  # Arrow
        names = list(table.column_names)
    elif hasattr(table, "columns"):  # pandas, Polars
        names = list(table.columns)
    elif isinstance(table, np.ndarray) and table.dtype.names:
        names = list(table.dtype.names)
    else:
        return _matrix_columns(table)
    spelled = [str(name) for name in names]
    if len(set(spelled)) < len(spelled):
        twice = next(name for name in spelled if spelled.count(name) > 1)
        raise DataError(f"two columns are named {twice!r}", "covariates")
    return {text: table[name] for text, name in zip(spelled, names, strict=True)}


def _matrix_columns(table: Any) -> dict[str, Any]:
    try:
        matrix = np.asanyarray(table)
    except ValueError as error:
        raise DataError(f"not a table ({error})", "covariates") from None
    if matrix.ndim not in (1, 2):
        raise DataError("must be a data frame, a dict of columns or a matrix", "covariates")
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    check_limit(matrix.shape[1], MAX_COLUMNS, "columns", "covariates")
    return {
        f"x{j}": column if column.dtype.kind == "f" else as_floats(f"x{j}", column)
        for j, column in enumerate(matrix.T)
    }


def levels_of(name: str, values: Any) -> list[Any]:
    """The categories of a pandas column in their order, as `as_plain` gives its values."""
    categories = values.dtype.categories
    plain = as_plain(name, categories)
    return (plain if plain.dtype.kind in "iuf" else categories).tolist()

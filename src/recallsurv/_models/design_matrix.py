"""The columns of a regression as the kernels take them."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._base.columns import Floats, shared_index, shared_length
from .._base.errors import DataError
from .._data.covariates import Covariates
from .._data.sample import Sample
from .predictors import Columns, is_table
from .variables import INTERCEPT

KernelColumn = tuple[Floats | None, float, float]  # read as (value - centre) / range; None is 1
_S = TypeVar("_S", bound=Sample)

_COLLINEAR = 1e-9  # the least eigenvalue of the columns' correlations
_BLOCK = 2**16


def standardized(names: tuple[str, ...], columns: Columns, center: bool) -> list[KernelColumn]:
    """Each column spans a range of 1, so a coefficient that diverges takes steps of about 1."""
    result: list[KernelColumn] = []
    for name, values in zip(names, columns, strict=True):
        if values is None:
            result.append((None, 0.0, 1.0))
            continue
        least, most = float(values.min()), float(values.max())
        extent = most - least if center else max(-least, most)
        if not 1e-100 < extent < 1e100:
            cause = "is the same in every row" if extent == 0 else "is too large or too small"
            raise DataError(f"{cause}, so it has no effect that can be estimated", name)
        result.append((values, float(values.mean()) if center else 0.0, extent))
    return result


def adopt(data: _S, formula: Any) -> tuple[_S, Any]:
    """A matrix in place of a formula joins the covariates, and its names become the formula."""
    if not is_table(formula):
        return data, formula
    table, known = Covariates(formula), data._rows.covariates
    shared_length({"formula": table._rows, "the data": data})
    shared_index({"formula": table, "covariates": known})
    names = list(table)
    if known is not None:
        for name in set(names) & set(known):
            if not np.array_equal(table[name], known[name]):
                raise DataError(
                    "names two different columns",
                    name,
                    hint="Pass the matrix as a dict or a data frame with names of its own",
                )
        table = known._replace(_columns={**known._columns, **table._columns})
    return data._with(covariates=table), names


def check_rank(
    names: tuple[str, ...], columns: list[KernelColumn], size: int, weights: Floats | None
) -> None:
    """Name the first column that is a combination of those before it."""
    gram = np.zeros((len(columns), len(columns)))
    for first in range(0, size, _BLOCK):
        rows = slice(first, min(first + _BLOCK, size))
        ones = np.ones(rows.stop - first)
        block = np.array([ones if v is None else (v[rows] - c) / r for v, c, r in columns])
        gram += (block if weights is None else block * (weights[rows] > 0)) @ block.T
    norms = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    gram /= np.outer(norms, norms)
    if np.linalg.eigvalsh(gram)[0] > _COLLINEAR:
        return
    for j in range(len(names)):
        values, vectors = np.linalg.eigh(gram[: j + 1, : j + 1])
        if values[0] <= _COLLINEAR:
            others = [names[k] for k in range(j) if abs(vectors[k, 0]) > 1e-4]
            raise DataError(
                f"is collinear with {', '.join(others) or INTERCEPT}, so their effects cannot be "
                "told apart",
                names[j],
                hint="Leave one of them out",
            )


def taken(columns: list[KernelColumn], rows: NDArray[np.intp] | None) -> list[KernelColumn]:
    """The columns for some of their rows; for None, all."""
    if rows is None:
        return columns
    return [(None if v is None else v[rows], center, extent) for v, center, extent in columns]

"""The people whom a curve is for: the argument `covariates=`, and their names in a plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.columns import Floats, is_pandas
from .._base.errors import DataError
from .._base.report import number
from .._data.covariates import Covariates, is_one_value
from .plots import plain_text

Person = dict[str, Any]


def as_table(covariates: Any, variables: tuple[str, ...]) -> tuple[Covariates, bool]:
    """The argument as a table, and whether it was one person's single values."""
    if isinstance(covariates, Covariates):
        return covariates, False
    if isinstance(covariates, Mapping) or is_pandas(covariates, "Series"):
        covariates = dict(covariates)
    elif not hasattr(covariates, "columns"):
        covariates = _by_position(covariates, variables)
    single = isinstance(covariates, dict) and all(map(is_one_value, covariates.values()))
    return Covariates(covariates, broadcast=True), single


def _by_position(values: Any, variables: tuple[str, ...]) -> dict[str, Any]:
    matrix = np.atleast_1d(values)
    if matrix.ndim == 1 and len(variables) == 1 and len(matrix) > 1:
        matrix = matrix[:, None]
    if matrix.ndim > 2 or matrix.shape[-1] != len(variables):
        raise DataError(f"needs a value for each of {', '.join(variables)}", "covariates")
    return dict(zip(variables, matrix.T, strict=True))


def to_draw(
    covariates: Any, variables: tuple[str, ...], table: Covariates | None
) -> list[Person | None]:
    """One for each curve of a plot. By default, each combination in `table`, if they are few."""
    if covariates is None and not variables:
        return [None]
    if covariates is not None:
        table = as_table(covariates, variables)[0]
    rows: Any = table and (
        table._few_combinations(variables) if covariates is None else table._rows
    )
    if table is None or rows is None:
        raise needs_covariates(variables)
    return [table._person(variables, row) or None for row in rows]


def only_row(rows: Floats) -> Floats:
    rows = np.atleast_2d(rows)
    if len(rows) != 1:
        raise ValueError(f"covariates must describe one person here, not {len(rows)}")
    return rows[0]


def against(rows: Floats, values: Floats, paired: bool) -> Floats:
    """Design rows, shaped so that what follows from each broadcasts against `values`."""
    if not paired:
        return rows.reshape(*rows.shape[:-1], *[1] * values.ndim, rows.shape[-1])
    if rows.ndim != 2 or values.shape != rows.shape[:1]:
        raise ValueError(
            "paired=True needs a table of covariates, and one time or probability for each row"
        )
    return rows


def describe_person(person: Person) -> str:
    values = (number(v) if isinstance(v, float) else str(v) for v in person.values())
    return ", ".join(f"{name} = {value}" for name, value in zip(person, values, strict=True))


def labelled(
    people: Sequence[Person | None], title: str, style: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """The style of each person's curve. A label of the user's leads, and `title` is for nobody."""
    names = [plain_text(describe_person(person or {})) for person in people]
    if "label" not in style:
        return [{**style, "label": name or title} for name in names]
    if len(names) == 1:
        return [dict(style)]
    return [{**style, "label": f"{style['label']}, {name}"} for name in names]


def needs_covariates(variables: Sequence[str]) -> ValueError:
    return ValueError(
        f"this fit depends on covariates: pass covariates= with {', '.join(variables)}"
    )


def takes_no_covariates() -> ValueError:
    return ValueError("this fit has no formula, so it takes no covariates")

"""Several independent surveys as one data set."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._base.columns import missing_entries
from .._base.errors import DataError, Note, doubt, show
from .codes import key
from .covariates import Covariates
from .design import Design
from .design_pooling import pooled_design
from .labels import ordered, recode
from .rows import Rows
from .sample import Sample

_S = TypeVar("_S", bound=Sample)

# What a column of the rows holds for a survey that lacks it.
_NEUTRAL = {"counts": 1.0, "entry": -np.inf, "limit": np.inf, "age_width": 0.0}
# Kinds of covariate that cannot share a column. Any other kind is text.
_KINDS = {**dict.fromkeys("biuf", "numbers"), "M": "dates", "m": "durations"}


def pool(
    surveys: Mapping[Any, _S],
    *,
    name: str = "survey",
    weights: str | Mapping[Any, float] = "as_given",
) -> _S:
    """Join independent surveys, or the cycles of one, into one data set.

    Strata and clusters of different surveys stay apart, even where they have the same numbers.
    Each row keeps its kind of answer, count and truncation. A covariate that a survey lacks is
    missing in its rows.

    Parameters
    ----------
    surveys : dict
        Each survey under its name. All are `Survey` or all are `Intervals`, in one unit of time.
    name : str, default "survey"
        The name of a new covariate that holds each row's survey. It is a category, whose reference
        is the first survey.
    weights : {"as_given", "equal"} or dict, default "as_given"
        "as_given" keeps the sampling weights, which suits those that sum to their populations.
        "equal" gives every survey the same total weight. A dict gives the size of the population
        that each survey's rows stand for, so pool whole surveys and take a `subset` afterwards.

    Returns
    -------
    Survey or Intervals
        The rows of each survey in turn. There is a design if any survey has one, or if the weights
        are rescaled.

    Examples
    --------
    >>> import recallsurv as rs
    >>> design = rs.Design([1, 3], psu=[1, 2])
    >>> first = rs.Intervals([4, 6], [5, 9], design=design)
    >>> second = rs.Intervals([2, 7], [6, 8], design=design)
    >>> both = rs.pool({"2010": first, "2020": second}, weights={"2010": 400, "2020": 800})
    >>> both.design
    <Design: 4 rows, weighted, 2 strata, 4 clusters>
    >>> both.design.weights.tolist(), both.covariates["survey"].tolist()
    ([100.0, 300.0, 200.0, 600.0], ['2010', '2010', '2020', '2020'])
    """
    parts = _checked(surveys)
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be the name of a covariate, not {name!r}")
    labels = ordered(label for part in parts for label in part._labels)
    columns: dict[str, Any] = {
        "design": _design(surveys, weights),
        "covariates": _covariates(surveys, name),
        "file_row": _file_rows(parts),
    }
    if parts[0]._rows.label is not None:
        codes = [recode(part._rows.label, part._labels, labels) for part in parts]  # type: ignore[arg-type]
        columns["label"] = np.concatenate(codes)
    if any(part._rows.age is None for part in parts):  # windows, of which some came from a survey
        columns |= {"age": None, "age_width": None}
    rows = Rows(**columns, **{k: _column(parts, k) for k in Rows._fields if k not in columns})
    layouts = {part._layout for part in parts}
    return type(parts[0])._make(
        _rows=rows,
        _labels=labels,
        _origin=min(part._origin for part in parts),
        _layout=layouts.pop() if len(layouts) == 1 else "",
        _unit=_unit(surveys),
        _notes=_notes(surveys),
    )


def _file_rows(parts: list[_S]) -> Any:
    """As if the files were one: rows that stand for one respondent still have one number."""
    own = [np.arange(len(p)) if p._rows.file_row is None else p._rows.file_row for p in parts]
    firsts = np.cumsum([0, *(rows.max(initial=0) + 1 for rows in own)])
    return np.concatenate([rows + first for rows, first in zip(own, firsts, strict=False)])


def _checked(surveys: Mapping[Any, _S]) -> list[_S]:
    if not isinstance(surveys, Mapping):
        raise TypeError(
            'surveys must be a dict of name -> data, such as {"2010": first, "2020": second}, '
            f"not {type(surveys).__name__}"
        )
    if not surveys:
        raise DataError("there are none", "surveys")
    for survey, data in surveys.items():
        if not isinstance(data, Sample):
            raise TypeError(f"{show(survey)} is a {type(data).__name__}, not a Survey or Intervals")
    if len(set(map(type, surveys.values()))) > 1:
        raise TypeError("a Survey cannot be pooled with Intervals: take its as_intervals() first")
    if len(set(map(str, surveys))) < len(surveys) or any(key(k) == "" for k in surveys):
        raise DataError("each needs a name of its own", "surveys")
    return list(surveys.values())


def _column(parts: Sequence[Sample], field: str) -> Any:
    columns = [getattr(part._rows, field) for part in parts]
    if all(column is None for column in columns):
        return None
    if field not in _NEUTRAL and not all(isinstance(column, np.ndarray) for column in columns):
        raise DataError("cannot be pooled", field, hint="Pool the surveys first, and add it then")
    return np.concatenate(
        [
            np.full(len(part), _NEUTRAL[field]) if column is None else column
            for part, column in zip(parts, columns, strict=True)
        ]
    )


def _unit(surveys: Mapping[Any, Sample]) -> str:
    units = {data._unit: survey for survey, data in surveys.items()}
    stated = [f"{show(survey)} is in {unit}" for unit, survey in units.items() if unit]
    if len(stated) > 1:
        raise DataError(" and ".join(stated), "surveys", hint="Read all in one unit", code="unit")
    if stated and "" in units and "years" not in units:  # dates give years, and do not say so
        doubt(f"{stated[0]}, and {show(units[''])} is taken to be so too", "surveys")
    return max(units)


def _notes(surveys: Mapping[Any, Sample]) -> tuple[Note, ...]:
    """Each once, with the surveys that it is about."""
    about: dict[tuple[str, str], list[str]] = {}
    for survey, data in surveys.items():
        for note in data._notes:
            about.setdefault((str(note), note.code), []).append(str(survey))
    return tuple(Note(f"{', '.join(of)}: {text}", code) for (text, code), of in about.items())


def _design(surveys: Mapping[Any, Sample], weights: Any) -> Design | None:
    own = {k: None if d.design is None else d.design.weights for k, d in surveys.items()}
    if isinstance(weights, str) and weights == "as_given":
        if all(data.design is None for data in surveys.values()):
            return None
        plain = [k for k, column in own.items() if column is None]
        if 0 < len(plain) < len(surveys):
            raise DataError(
                f"{show(plain[0])} has none, and another survey has",
                "weights",
                hint='Say how much each survey counts, with weights="equal" or a dict of sizes',
                code="mixed_weights",
            )
        return pooled_design(surveys, own)
    rescaled = {}
    for survey, total in _totals(surveys, weights).items():
        column, data = own[survey], surveys[survey]
        column = np.ones(len(data)) if column is None else column / column.max()
        rescaled[survey] = column * (total / (column * data.counts).sum())
    return pooled_design(surveys, rescaled)


def _totals(surveys: Mapping[Any, Sample], weights: Any) -> dict[Any, float]:
    """What each survey's weights are to sum to."""
    if isinstance(weights, str) and weights == "equal":
        return dict.fromkeys(surveys, sum(d._people for d in surveys.values()) / len(surveys))
    if isinstance(weights, str) or not hasattr(weights, "keys"):
        raise ValueError(
            f'weights must be "as_given", "equal" or a dict of sizes, not {show(weights)}'
        )
    sizes = dict(weights)
    for survey in surveys:
        if survey not in sizes:
            raise DataError(f"there is no population size for {show(survey)}", "weights")
        if not (isinstance(sizes[survey], numbers.Real) and 0 < sizes[survey] < np.inf):
            raise DataError(f"the size of {show(survey)} is not a positive number", "weights")
    return {survey: float(sizes[survey]) for survey in surveys}


def _covariates(surveys: Mapping[Any, Sample], name: str) -> Covariates:
    tables = {k: d._rows.covariates for k, d in surveys.items() if d._rows.covariates is not None}
    columns, levels, labels = {}, {}, {}
    for covariate in dict.fromkeys(covariate for table in tables.values() for covariate in table):
        if covariate == name:
            hint = "Call the new covariate something else, with name="
            raise DataError("a survey already has a covariate of this name", name, hint=hint)
        having = {k: table for k, table in tables.items() if covariate in table}
        given, labels[covariate] = _with_shared_labels(having, covariate)
        columns[covariate] = _stacked(surveys, given, covariate)
        if any(covariate in table._levels for table in having.values()):
            each = (t._levels.get(covariate) or _distinct(given[k]) for k, t in having.items())
            levels[covariate] = list(dict.fromkeys(level for own in each for level in own))
    numeric = all(isinstance(survey, numbers.Real) for survey in surveys)
    names = np.array(
        list(surveys) if numeric else list(map(str, surveys)), None if numeric else "O"
    )
    columns[name] = names.repeat([len(data) for data in surveys.values()])
    levels[name] = names.tolist()
    return Covariates(columns)._replace(
        _levels=levels, _labels={k: words for k, words in labels.items() if words}
    )


def _distinct(column: NDArray[Any]) -> list[Any]:
    return sorted(set(column[~missing_entries(column)].tolist()), key=lambda v: (str(type(v)), v))


def _with_shared_labels(
    tables: Mapping[Any, Covariates], name: str
) -> tuple[dict[Any, NDArray[Any]], dict[float, str]]:
    """A covariate of each survey, and the value labels that hold in all.

    Where one code has two meanings, as a region's has in two countries, words replace the codes.
    """
    columns = {survey: table[name] for survey, table in tables.items()}
    own = {survey: table._labels.get(name, {}) for survey, table in tables.items()}
    pairs = {(code, key(word)) for words in own.values() for code, word in words.items()}
    if len(pairs) == len(dict(pairs)) == len({word for _, word in pairs}):
        shared = {code: word for words in own.values() for code, word in words.items()}
        unlabelled = (column for survey, column in columns.items() if shared and not own[survey])
        complete = all(set(_distinct(column)) <= set(shared) for column in unlabelled)
        return columns, dict(sorted(shared.items())) if complete else {}
    doubt("the surveys label its codes differently, so the labels are its values", name)
    spelling: dict[Any, str] = {}
    for survey, words in own.items():
        if words:
            codes, columns[survey] = columns[survey], np.full(len(columns[survey]), None)
            for code, word in words.items():
                columns[survey][codes == code] = spelling.setdefault(key(word), word)
    return columns, {}


def _stacked(
    surveys: Mapping[Any, Sample], given: Mapping[Any, NDArray[Any]], name: str
) -> NDArray[Any]:
    given = {k: column for k, column in given.items() if not missing_entries(column).all()}
    kinds = {_KINDS.get(column.dtype.kind, "text"): survey for survey, column in given.items()}
    if len(kinds) > 1:
        cause = " and ".join(f"{kind} in {show(survey)}" for kind, survey in kinds.items())
        raise DataError(f"holds {cause}", name, hint="Code it alike in all", code="mixed_types")
    gaps = {
        "text": None,
        "dates": np.datetime64("NaT", "D"),
        "durations": np.timedelta64("NaT", "D"),
    }
    gap = gaps.get(next(iter(kinds), "numbers"), np.nan)
    return np.concatenate(
        [given[k] if k in given else np.full(len(data), gap) for k, data in surveys.items()]
    )

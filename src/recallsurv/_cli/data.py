"""From the file and the options to the rows that are fitted."""

from __future__ import annotations

import io
import operator
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.columns import Bools
from .._base.errors import DataError, sentences
from .._data.codes import Coded, Key, key
from .._data.covariates import Covariates
from .._data.intervals import Intervals
from .._data.survey import Survey
from .._inference.tables.groups import AGE_GROUP
from .._io.dhs import read_dhs
from .._io.reading.fields import CommaList
from .._io.reading.header import same_name
from .._io.reading.read import read_survey
from .messages import flag
from .options import COLUMNS, DESIGN_COLUMNS
from .values import EVERY_COLUMN, Condition, names

_AS_GIVEN = ("replicate_weights", "replicate_scale", "lonely_psu", "contradictory", "dayfirst")
_ABOUT_FILE = (
    "decimal",
    "encoding",
    "sheet",
    "skip_rows",
    "last_year",
    "base_year",
    "time_unit",
    "only_occurred",
)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_VIEWS: dict[str, Callable[[Survey], Survey | Intervals]] = {
    "binary": Survey.as_binary,
    "intervals": Survey.as_intervals,
    "status": Survey.as_status,
}

# In a formula: a quoted name; another string or a contrast; or a word with what follows it.
_TOKEN = re.compile(
    r"""`([^`]+)`|\bQ\(\s*(?:"([^"]+)"|'([^']+)')|"[^"]*"|'[^']*'"""
    r"|(?:,|contrasts\s*=)\s*(?:Treatment|Sum|Helmert|Poly|Diff)\b"
    r"|(?<![\w.])([^\W\d][\w.]*)\s*(\(|=(?!=))?"
)
_NOT_COLUMNS = re.compile(r"(np|contr)\..*|True|False|None")


def refuse_given(options: Namespace, names: Iterable[str], need: str) -> None:
    for name in names:
        if getattr(options, name) not in (None, []):
            raise ValueError(f"{flag(name)} needs {need}")


def _read_with(options: Namespace, covariates: list[str]) -> Survey | Intervals:
    """A file need not have a column of age groups, since a table can make its own."""
    source = sys.stdin.buffer if options.file == "-" else options.file
    if AGE_GROUP not in options.by:
        return _read(source, options, covariates or None)
    piped = source.read() if options.file == "-" else None
    try:
        return _read(source if piped is None else io.BytesIO(piped), options, covariates)
    except DataError as error:
        if (error.code, error.column) != ("no_column", AGE_GROUP):
            raise
    others = [name for name in covariates if name != AGE_GROUP]
    return _read(source if piped is None else io.BytesIO(piped), options, others or None)


def _read(source: Any, options: Namespace, covariates: list[str] | None) -> Survey | Intervals:
    given = reading_arguments(options)
    if options.dhs is None:
        refuse_given(options, ("imputed", "durations", "columns"), "--dhs")
        return read_survey(source, **given, covariates=covariates)
    if others := [name for name in given if name not in ("strata", "psu", "lonely_psu")]:
        raise ValueError(f"{flag(others[0])} does not go with --dhs, which knows its variables")
    given |= {name: names(given[name]) for name in ("strata", "psu") if name in given}
    return read_dhs(
        source,
        options.dhs,
        covariates=covariates,
        imputed=bool(options.imputed),
        durations=bool(options.durations),
        columns={k: name or None for k, name in unique("--columns", options.columns).items()},
        **given,
    )


def read_data(options: Namespace) -> Survey | Intervals:
    wanted = _covariates(options)
    try:
        data = _read_with(options, wanted)
    except DataError as error:
        texts = " ".join(formulas(options).values())
        part = re.escape(error.column or "")
        joined = re.search(rf"\w[\w.]*[-/: ]{part}(?!\w)|(?<!\w){part}[-/: ]\w[\w.]*", texts)
        if error.code == "no_column" and error.column in wanted and joined:
            advice = f"If {joined[0]} is one name, write it in backticks: '`{joined[0]}`'"
            raise error._but(hint=sentences(advice, error.hint)) from None
        raise
    if options.where:
        assert data._rows.covariates is not None
        keep = np.all(
            [_meets(data._rows.covariates, condition) for condition in options.where], axis=0
        )
        if not keep.any():
            raise DataError("no row meets the conditions", "--where")
        data = data.subset(keep)
    if isinstance(data, Survey):
        return _VIEWS[options.view](data) if options.view in _VIEWS else data
    if options.view not in (None, "intervals"):
        raise ValueError(f"--view {options.view} needs a survey, and these columns give intervals")
    return data


def reading_arguments(options: Namespace) -> dict[str, Any]:
    """The keywords of read_survey, but for the covariates. Those not given keep its defaults."""
    simple = (*COLUMNS, *DESIGN_COLUMNS, *_AS_GIVEN, *_ABOUT_FILE)
    arguments = {name: getattr(options, name) for name in simple}
    for name in ("labels", "seasons", "bands", "units"):
        arguments[name] = unique(flag(name), getattr(options, name)) or None
    for name in ("missing", "not_yet", "not_asked"):
        codes: dict[str, list[str]] = {}
        for column, listed in getattr(options, name):
            codes.setdefault(column, []).append(CommaList(listed))
        arguments[name] = codes or None
    missing = arguments["missing"] or {}
    if options.cause and EVERY_COLUMN in missing:  # the cause is an answer, and no covariate
        named = any(same_name(column, options.cause) for column in missing)
        missing |= {} if named else {options.cause: missing[EVERY_COLUMN]}
    return {name: value for name, value in arguments.items() if value is not None}


def unique(option: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if found.setdefault(name, value) != value:
            raise ValueError(f"{option} gives {name!r} both {found[name]!r} and {value!r}")
    return found


def formulas(options: Namespace) -> dict[str, str]:
    """Those that were given, by the name of their argument."""
    given = {
        name: getattr(options, name) for name in ("formula", "recall_formula", "never_formula")
    }
    return {name: text for name, text in given.items() if text is not None}


def formula_columns(formula: str) -> list[str]:
    """The names in a formula that are not functions, keywords or contrasts."""
    if "~" in re.sub(r"`[^`]*`|[({].*[)}]", "", formula).strip()[1:]:
        raise DataError("give the right-hand side only, such as 'group + year'", "formula")
    found = []
    for *quoted, word, follower in _TOKEN.findall(formula):
        if any(quoted) or (word and not follower and not _NOT_COLUMNS.fullmatch(word)):
            found.append("".join(quoted) or word)
    return found


def _covariates(options: Namespace) -> list[str]:
    texts = formulas(options).values()
    if options.covariates and not texts:
        raise ValueError("--covariates needs a --formula; '.' is the sum of them all")
    if not options.covariates and any(text.strip("~ ") == "." for text in texts):
        raise ValueError("the formula '.' needs --covariates, to say which columns it stands for")
    named = options.covariates or [name for text in texts for name in formula_columns(text)]
    if options.recall_by and options.recall_by not in named:
        if options.formula.strip("~ ") == ".":
            raise ValueError("the formula '.' would take in --recall-by; write out its terms")
        named = [*named, options.recall_by]
    named = [*named, options.cause] if options.cause else named
    named = [*named, *options.by]
    return list(dict.fromkeys([*named, *(condition.column for condition in options.where)]))


def _meets(table: Covariates, condition: Condition) -> Bools:
    """An empty cell is the value "", and is neither below nor above a number."""
    name, relation, value = condition
    if name not in table:
        raise DataError("takes one column, not a pattern", "--where")
    column = table[name]
    if relation in _ORDERINGS:
        if column.dtype.kind not in "biuf" or not isinstance(key(value), float):
            raise DataError(f"{name}{relation}{value} needs numbers on both sides", "--where")
        return _ORDERINGS[relation](column, key(value))
    cells, words = Coded.of(name, _as_typed(column)), table._labels.get(name, {})
    held = [key(cell) for cell in cells.distinct]
    numbers: dict[Key, Key] = {key(word): number for number, word in words.items()}
    listed = [value] if key(value) in (*held, *numbers) else names(value)
    wanted = [numbers.get(key(entry), _key_in(column, entry)) for entry in listed]
    for entry, code in zip(listed, wanted, strict=True):
        if entry and code not in held:  # a misspelling would silently keep or lose a group
            known = list(words.values()) or [str(k).removesuffix(".0") for k in held]
            hint = f"It has {', '.join(known[:20])}"
            raise DataError(f"no row has {name}={entry}", "--where", hint=hint)
    return cells.where([(cell in wanted) == (relation == "=") for cell in held])


def _as_typed(column: NDArray[Any]) -> NDArray[Any]:
    """Dates as one would type them, rather than as NumPy's counts of nanoseconds."""
    if column.dtype.kind != "M":
        return column
    return np.where(np.isnat(column), "", np.datetime_as_string(column, unit="auto"))


def _key_in(column: NDArray[Any], text: str) -> Key:
    """A column of flags goes by true and false, as well as by 1 and 0."""
    flags: dict[Key, Key] = {"true": 1.0, "false": 0.0} if column.dtype.kind == "b" else {}
    return flags.get(key(text), key(text))


def causes(data: Survey | Intervals, name: str) -> Any:
    """The file's label for each row's cause, in the order of the codes; or else `name`."""
    table = data._rows.covariates
    if table is None or not (words := table._labels.get(name)):
        return name
    import pandas  # the readers of labelled files need it too

    return pandas.Categorical(table[name], list(words)).rename_categories(list(words.values()))


def covariate_value(table: Covariates, name: str, text: str) -> Any:
    """A value of --at, in the column's own type and spelling."""
    column = table[name]
    if (words := table._labels.get(name)) and isinstance(key(text), str):
        found = [word for word in words.values() if key(word) == key(text)]
        if not found:
            hint = f"It has {', '.join(list(words.values())[:20])}"
            raise DataError(f"{text!r} is not a value of {name}", "--at", hint=hint)
        return found[0]
    if column.dtype.kind in "iuf" and name not in table._levels:
        number = key(text)
        if not isinstance(number, float) or not np.isfinite(number):
            raise DataError(f"{name} must be a number, not {text!r}", "--at")
        return int(number) if number.is_integer() and abs(number) < 2**31 else number
    distinct = Coded.of(name, _as_typed(column)).distinct
    found = [cell for cell in distinct if str(cell) == text]
    found = found or [
        cell for cell in distinct if _key_in(column, text) in (key(cell), key(str(cell)))
    ]
    if len(found) != 1:
        hint = f"It has {', '.join(map(str, distinct[:20]))}"
        raise DataError(f"{text!r} is not a value of {name}", "--at", hint=hint)
    return np.datetime64(found[0]) if column.dtype.kind == "M" else found[0]

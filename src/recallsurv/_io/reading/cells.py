"""One column of a table, read as numbers, codes, dates or names."""

from __future__ import annotations

import datetime
import re
import sys
import unicodedata
from collections.abc import Collection, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.columns import Bools, Floats, as_column, is_pandas
from ..._base.errors import refuse, show
from ..._data.codes import Coded, Key, code_hint, key
from ..._data.dates import TIME_OF_DAY, local_dates
from .numbers import decimal_marks, is_ambiguous, to_number

# How programs write an empty cell. Stata and SAS have .a to .z as well.
_EMPTY_WORDS = ["", "NA", "N/A", "#N/A", "NaN", "NaT", "NULL", "#NULL!", "<NA>", "."]
_EMPTY_KEYS = {key(word) for word in _EMPTY_WORDS} | {f".{c}" for c in "abcdefghijklmnopqrstuvwxyz"}
# pandas reads the 0 of a SAS transport file as 16 ** -65, and files saved from there keep it.
_SAS_ZERO = (5.39e-79, 5.41e-79)
_MARKED_NUMBER = re.compile(r"-?\d+([.,\s]\d+)+")
_WITH_UNIT = re.compile(r"([+-]?[\d.,]+)\s*([^\W\d_][^\d]*)")
_CODE_AND_WORDS = re.compile(r"[(\[]?(-?\d+)\s*[.):=\]-]\s*[^\W\d]\D*")
_SAMPLE = 200
_MANY_DATES = 50_000


class Cells:
    """`values` is any array-like. The rest is what a file says about them.

    `declared` marks the codes that it calls missing, `labels` are its words for codes, and
    `calendar` is the dates that the values stand for.
    """

    display_format: str | None = None  # in a Stata, SPSS or SAS file
    epoch = datetime.date(1899, 12, 30)  # day 0 of a spreadsheet's day numbers
    merged: Mapping[int, Any] = MappingProxyType({})  # by row, a cell merged from the left

    def __init__(
        self,
        name: str,
        values: Any,
        declared: Bools | None = None,
        labels: Mapping[Any, Any] | None = None,
        calendar: Any = None,
    ) -> None:
        self.name, self.declared, self.calendar = name, declared, calendar
        self.labels = {key(code): str(word).strip() for code, word in (labels or {}).items()}
        self.unit_words: Collection[str] = ()  # that may follow a number
        self.marks: set[str] = set()  # the decimal marks seen in the table
        self.text = _arrow_text(values)
        self.values = local_dates(values) if self.text is None else self.text
        self.categorical = is_pandas(getattr(values, "dtype", None), "CategoricalDtype")
        if self.text is None and not self.categorical:
            self.values = as_column(name, self.values)
        self.single = self._kind() == "f" and self.values.dtype == np.float32  # as it was stored

    def __len__(self) -> int:
        return len(self.values)

    def _kind(self) -> str:
        return self.values.dtype.kind if isinstance(self.values, np.ndarray) else "O"

    def shown(self, rows: NDArray[np.intp]) -> list[Any]:
        """What some rows hold, for a message."""
        if self.calendar is not None:
            return list(self.calendar[rows])
        if self.text is None:
            return list(self.values[rows] if self._kind() != "O" else self.coded[rows])
        return [_unquoted_number(cell or "") for cell in self.text.take(rows).to_pylist()]

    def sample(self) -> list[Any]:
        if self.text is not None:
            return self.text[:: max(len(self) // _SAMPLE, 1)].to_pylist()
        return self.coded.distinct[:_SAMPLE] if self._kind() in "OUT" else []

    @cached_property
    def coded(self) -> Coded:
        """The distinct values, text being trimmed."""
        coded = Coded.of(self.name, self.values) if self.text is None else _encoded(self.text)
        return Coded(coded.codes, [_tidy(value) for value in coded.distinct])

    @cached_property
    def _keys(self) -> list[Key]:
        return [self._key(value) for value in self.coded.distinct]

    def _key(self, value: Any) -> Key:
        """In a file with decimal commas, 99,0 and 9.998 are the codes 99 and 9998."""
        marked = isinstance(value, str) and _MARKED_NUMBER.fullmatch(value)
        number = to_number(value, self.marks) if marked else None
        return key(value) if number is None else number

    @cached_property
    def _plain(self) -> Floats | None:
        """The column as numbers, if that takes no look at single values."""
        if self.text is not None:
            numbers = _cast(self.text, self.marks)
        else:
            numbers = self.values.astype(np.float64, copy=False) if self._kind() in "biuf" else None
        if numbers is None or self._kind() in "biu":
            return numbers
        zero = (numbers > _SAS_ZERO[0]) & (numbers < _SAS_ZERO[1])
        return np.where(zero, 0.0, numbers) if zero.any() else numbers

    @cached_property
    def blank(self) -> Bools:
        if self._kind() in "mM":
            blank = np.isnat(self.values)
        elif self._plain is not None:
            blank = np.isnan(self._plain)
        else:
            blank = self.coded.where([k in _EMPTY_KEYS for k in self._keys])
        return blank if self.declared is None else blank | self.declared

    def unlabelled(self, code: Any) -> set[Key]:
        """The key of `code`, and those of the values that have it as their label."""
        wanted = key(code)
        if not isinstance(wanted, str) or not wanted:
            return {wanted}
        return {wanted} | {k for k, w in self.labels.items() if wanted in (key(w), label_key(w))}

    def quote_labels(self, rows: Any) -> str | None:
        """What the file calls the values of some rows."""
        held = dict.fromkeys(self._keys[j] for j in np.unique(self.coded.codes[rows]))
        quoted = [f"{show(k)} {show(self.labels[k])}" for k in held if k in self.labels]
        return f"The file labels {', '.join(quoted[:8])}" if quoted else None

    def holds(self, codes: Collection[Key]) -> Bools:
        """Where the cell is one of `codes`, the empty cell left aside."""
        rows = np.zeros(len(self), dtype=bool)
        if self.labels:
            codes = {k for code in codes for k in self.unlabelled(code)}
        words = {code for code in codes if isinstance(code, str) and code}
        numbers = {code for code in codes if isinstance(code, float)}
        if not words and not numbers:
            return rows
        if self._kind() == "M":
            days = [word for word in words if re.fullmatch(r"\d{4}-\d\d-\d\d", word)]
            return np.isin(self.values.astype("datetime64[D]"), np.array(days, "datetime64[D]"))
        if self._plain is None or words & _EMPTY_KEYS:
            either: set[Key] = {*words, *numbers}
            if numbers:
                either |= {k for k in self._keys if _leading_code(k) in numbers}
            return self.coded.where([k in either for k in self._keys])
        for number in numbers:
            rows |= self._plain == number
            if abs(number) < 2**24 and not number.is_integer():  # 99.9 in single precision
                rows |= self._plain == float(np.float32(number))
        return rows

    @cached_property
    def _parsed(self) -> tuple[Floats, Bools]:
        """The numbers, and where a cell is none."""
        if self._plain is not None:
            return self._plain, np.zeros(len(self), dtype=bool)
        if self._kind() in "mM":
            return np.full(len(self), np.nan), ~self.blank
        bare = [self._without_unit(value) for value in self.coded.distinct]
        marks = self.marks or decimal_marks(bare)
        numbers = [to_number(value, marks) for value in bare]
        unread = self.coded.where([number is None for number in numbers])
        return self.coded.spread(np.array(numbers, dtype=float)), unread & ~self.blank

    def _without_unit(self, value: Any) -> Any:
        found = self.unit_words and isinstance(value, str) and _WITH_UNIT.fullmatch(value)
        return found[1] if found and key(found[2]) in self.unit_words else value

    def raw_numbers(self) -> Floats:
        """Codes included, and NaN for whatever is no number."""
        return self._parsed[0]

    def wordy(self) -> Bools:
        """Where a cell holds something other than a number."""
        return self._parsed[1]

    def numbers(self, role: str, skip: Bools) -> Floats:
        """NaN in the empty cells and on the rows to `skip`, which may hold anything."""
        numbers, unread = self._parsed
        unread = unread & ~skip
        if unread.any():
            refuse(
                unread & self.coded.where([is_ambiguous(v) for v in self.coded.distinct]),
                role,
                "the mark may set off decimals or thousands",
                hint='Pass decimal="," or decimal="."',
            )
            if self.unit_words:
                worded = [
                    isinstance(v, str) and bool(_WITH_UNIT.fullmatch(v))
                    for v in self.coded.distinct
                ]
                refuse(
                    unread & self.coded.where(worded),
                    role,
                    "not a number in the column's unit",
                    hint="Write the column in one unit, and name it in units=. " + code_hint(role),
                )
            refuse(unread, role, "not a number", hint=code_hint(role))
        skip = skip | self.blank
        return np.where(skip, np.nan, numbers) if skip.any() else numbers

    def codes(self, skip: Bools) -> Coded:
        """The cells as keys, None standing for the empty ones and for the rows to `skip`."""
        keys = [None if k in _EMPTY_KEYS else k for k in self._keys]
        return self._without(Coded(self.coded.codes, keys), skip)

    def dates(self, skip: Bools) -> Any:
        """What `as_date_column` would give."""
        values = self.values if self.calendar is None else self.calendar
        if isinstance(values, np.ndarray) and values.dtype.kind == "M":
            return np.where(skip | self.blank, np.array("NaT", values.dtype), values)
        if self.calendar is not None:
            return self._without(Coded.of(self.name, values), skip | self.blank)
        coded = self.coded
        if self.text is not None and len(coded.distinct) > _MANY_DATES:
            compute = sys.modules["pyarrow.compute"]
            coded = _encoded(compute.replace_substring_regex(self.text, TIME_OF_DAY, r"\1"))
        return self._without(coded, skip | self.blank)

    def _without(self, coded: Coded, skip: Bools) -> Coded:
        skip = skip if self.declared is None else skip | self.declared
        return coded.replaced(skip) if skip.any() else coded

    def names(self, skip: Bools) -> NDArray[Any]:
        """Strata, clusters or a covariate: numbers if every cell is one, else text."""
        skip = skip | self.blank
        if self._kind() in "mM":
            return np.where(skip, np.array("NaT", self.values.dtype), self.values)
        if self._kind() in "biu" and not skip.any():
            return self.values
        numbers, unread = self._parsed
        # Long identifiers would merge as floats.
        if not (unread & ~skip).any() and not ((np.abs(numbers) > 2**53) & ~skip).any():
            return np.where(skip, np.nan, numbers).astype("f4" if self.single else "f8", copy=False)
        return self.coded.replaced(skip)[:]

    def identifiers(self, skip: Bools) -> NDArray[Any]:
        """Strata or clusters: as `names`, but text if numbers would merge 1.1 with 1.10."""
        names = self.names(skip)
        if names.dtype.kind != "f" or self._kind() in "biuf":
            return names
        if self.text is not None:  # decided without a look at each of very many clusters
            numbers = _cast(self.text.unique().drop_null(), self.marks)
            if numbers is not None and len(np.unique(numbers)) == len(numbers):
                return names
        respelled = _respelled(self.in_use(skip))
        return self.coded.replaced(skip | self.blank)[:] if respelled else names

    def in_use(self, skip: Bools) -> list[tuple[Any, Key]]:
        used = np.flatnonzero(np.bincount(self.coded.codes[~(skip | self.blank)]))
        return [(self.coded.distinct[j], self._keys[j]) for j in used]

    def doubt(self, names: NDArray[Any], skip: Bools) -> str | None:
        """Why `names` may have more categories than the user thinks."""
        if names.dtype.kind != "O":
            return None
        used = self.in_use(skip)
        if pair := _respelled(used):
            return f"{pair[0]!r} and {pair[1]!r} are taken as different values"
        words = [value for value, k in used if isinstance(k, str)]
        if 0 < len(words) < len(used) / 2:
            return f"read as text because of {words[0]!r}"
        return None


def is_empty(text: str) -> bool:
    return key(text) in _EMPTY_KEYS


def label_key(label: str) -> Key:
    """Without the code that some files put first, as in "1. Yes" or "(2) No"."""
    return key(re.sub(r"^[(\[]?-?\d+\s*[.):=\]-]?\s*(?=[^\W\d])", "", label))


def _leading_code(text: Key) -> float | None:
    """The 9 of a cell such as "9. Refused"."""
    found = isinstance(text, str) and text[-1:].isalpha() and _CODE_AND_WORDS.fullmatch(text)
    return float(found[1]) if found else None


def _tidy(value: Any) -> Any:
    if isinstance(value, bytes):
        value = value.decode("utf-8", "backslashreplace")
    if isinstance(value, str):
        value = value.strip().strip("\0\ufeff")
        # Left by a space before the quote, or written as ="11" so that a spreadsheet keeps text.
        if value.endswith('"') and value.startswith(('"', '="')):
            value = value.removeprefix("=")[1:-1].strip()
        value = value if value.isascii() else unicodedata.normalize("NFC", value)
        if not value.endswith(("e-79", "E-79")):
            return value
    number = key(value) if isinstance(value, str | float) else None
    return 0.0 if isinstance(number, float) and _SAS_ZERO[0] < number < _SAS_ZERO[1] else value


def _respelled(used: list[tuple[Any, Key]]) -> tuple[Any, Any] | None:
    """Two values that differ only in how they are typed."""
    spellings: dict[Key, Any] = {}
    for value, k in used:
        long = isinstance(k, float) and abs(k) >= 2**53  # its key has lost digits
        if isinstance(value, str) and not long and spellings.setdefault(k, value) != value:
            return spellings[k], value
    return None


def _unquoted_number(text: str) -> Any:
    """A number that a message would show just as the file has it."""
    number = key(text)
    return number if isinstance(number, float) and show(number) == text else text


def _arrow_text(values: Any) -> Any:
    """`values` as an Arrow column of text, if it is stored as one."""
    if "pyarrow" not in sys.modules:
        return None
    import pyarrow
    import pyarrow.compute

    if hasattr(values, "to_arrow"):  # Polars
        values = values.to_arrow()
    if isinstance(values, pyarrow.Array):
        values = pyarrow.chunked_array([values])
    if not isinstance(values, pyarrow.ChunkedArray):
        return None
    if pyarrow.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    return values if values.type in (pyarrow.string(), pyarrow.large_string()) else None


def _encoded(text: Any) -> Coded:
    encoded = text.dictionary_encode(null_encoding="encode").combine_chunks()
    return Coded(encoded.indices.to_numpy(), encoded.dictionary.to_pylist())


def _cast(text: Any, marks: set[str]) -> Floats | None:
    """Arrow's own conversion, tried on the text as it is and then tidied."""
    import pyarrow
    import pyarrow.compute as compute

    def tidied(cells: Any) -> Any:
        cells = compute.utf8_trim_whitespace(cells)
        empty = compute.is_in(cells, pyarrow.array(_EMPTY_WORDS, cells.type))
        cells = compute.if_else(empty, None, cells)
        return compute.replace_substring(cells, ",", ".") if marks == {","} else cells

    if "," in marks and compute.any(compute.match_substring(text, ".")).as_py():
        return None
    for tidy in (False, True):
        try:
            for cells in (text[:_SAMPLE], text):  # a column of words fails at once
                numbers = (tidied(cells) if tidy else cells).cast(pyarrow.float64())
            return np.asarray(numbers)
        except pyarrow.ArrowInvalid:
            continue
    return None

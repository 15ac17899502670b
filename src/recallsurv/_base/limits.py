"""Sizes past which input is refused at once. All are far above real use."""

from __future__ import annotations

from .errors import DataError

MAX_ROWS = 500_000_000  # the kernels index window ends with 32 bits
MAX_COLUMNS = 20_000  # in a file or a table of covariates
MAX_TEXT_BYTES = 2**33  # a text file, which is read whole, once unpacked
MAX_SAVED_BYTES = 2**30  # a saved fit
MAX_SAVED_VALUES = 30_000_000  # in a saved fit; a nonparametric one has three a cell
MAX_SAVED_LISTS = 1_000_000  # lists and objects in a saved fit
MAX_COEFFICIENTS = 500
MAX_LABELS = 32
MAX_KNOTS = 128
MAX_TABLE_ENTRIES = 1024  # labels x pieces; the table's Newton step is cubic in this
MAX_MAGNITUDE = 1e100  # of an age, so that its square and its sums stay finite
MAX_WEIGHT_RATIO = 1e50  # of the largest sampling weight to the smallest that is not 0
MAX_TOTAL_COUNT = 2**53  # doubles count exactly up to here


def check_limit(size: int, limit: int, what: str, column: str | None = None) -> None:
    if size > limit:
        raise DataError(f"{size:,} {what} are more than the limit of {limit:,}", column)

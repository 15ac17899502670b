from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Progress = Callable[[int], object] | None

@final
class Rows:
    def __init__(self, columns: dict[str, NDArray[Any]], /) -> None: ...

@final
class RecallTable:
    def __init__(
        self, knots: Sequence[float] = ..., given: Sequence[float] = ..., rising: int = ..., /
    ) -> None: ...

@final
class Resampler:
    def __init__(
        self,
        n_rows: int,
        weights: _Floats | None,
        unit: NDArray[np.uint32] | None,
        copies: _Floats | None,
        strata: _Floats,
        seed: int,
        replicates: _Floats | None,
        /,
    ) -> None: ...
    def draw(self, number: int, /) -> _Floats: ...

@final
class NpmleOptions:
    def __init__(self, tolerance: float, max_iterations: int, exact_support: bool, /) -> None: ...

def release_kept_memory() -> int: ...
def take_counters() -> dict[str, int]: ...
def simulate_workers(on: bool, /) -> None: ...
def copy_within(column: _Floats, limit: float, workers: int, /) -> tuple[_Floats, bool]: ...
def open_windows(given: Rows, workers: int, /) -> tuple[_Floats, _Floats, bool]: ...
def answer_windows(
    answers: Rows, exact: int, none: int, workers: int, /
) -> tuple[_Floats, _Floats, bool]: ...
def factorize(
    column: NDArray[Any], workers: int, /
) -> tuple[NDArray[np.uint32], NDArray[np.uintp]]: ...
def recode(codes: NDArray[Any], known: Sequence[int], workers: int, /) -> NDArray[np.uint8]: ...
def label_totals(
    labels: NDArray[np.uint8], weights: _Floats | None, workers: int, /
) -> _Floats: ...
def fit_competing(
    rows: Rows,
    causes: NDArray[np.int32],
    n_causes: int,
    table: RecallTable,
    options: NpmleOptions,
    weights: _Floats | None,
    workers: int,
    /,
) -> dict[str, Any]: ...
def refit_competing(
    rows: Rows,
    causes: NDArray[np.int32],
    n_causes: int,
    table: RecallTable,
    options: NpmleOptions,
    times: Sequence[float],
    probabilities: Sequence[float],
    after: float,
    resampler: Resampler,
    first: int,
    count: int,
    workers: int,
    progress: _Progress,
    /,
) -> _Floats: ...
def innermost_cells(
    rows: Rows, weights: _Floats | None, table: RecallTable, workers: int, /
) -> tuple[_Floats, _Floats]: ...
def fit_npmle(
    rows: Rows, weights: _Floats | None, table: RecallTable, options: NpmleOptions, workers: int, /
) -> dict[str, Any]: ...
def answer_grid(rows: Rows, weights: _Floats | None, workers: int, /) -> _Floats: ...
def on_grid(table: RecallTable, points: Sequence[float], /) -> RecallTable: ...
def occupied_pieces(
    rows: Rows, weights: _Floats | None, none: int, pieces: int, workers: int, /
) -> _Floats: ...
def recall_cuts(table: RecallTable, ages: _Floats, /) -> _Floats: ...
def npmle_limits(
    rows: Rows,
    weights: _Floats | None,
    table: RecallTable,
    options: NpmleOptions,
    times: Sequence[float],
    probabilities: Sequence[float],
    interpolate: bool,
    grid: Sequence[float],
    continuous: float,
    regular: float,
    factors: Sequence[float],
    workers: int,
    /,
) -> dict[str, Any]: ...

@final
class Readings:
    def __init__(
        self,
        times: Sequence[float],
        probabilities: Sequence[float],
        horizons: Sequence[float],
        marks: Sequence[float],
        grid: Sequence[float],
        origin: float,
        after: float,
        /,
    ) -> None: ...

def refit_npmle(
    rows: Rows,
    table: RecallTable,
    options: NpmleOptions,
    readings: Readings,
    resampler: Resampler,
    first: int,
    count: int,
    workers: int,
    progress: _Progress,
    /,
) -> _Floats: ...

class RecallKind(IntEnum):
    NONE = ...
    LOGISTIC = ...
    EXPONENTIAL = ...
    PIECEWISE = ...

class Mark(IntEnum):
    """Why a parameter has no ordinary estimate; see csrc/parametric/newton.hpp."""

    NONE = ...
    DIVERGES = ...
    UNREACHED = ...
    AT_ZERO = ...

class Obstacle(IntEnum):
    """Why no distribution of the family is the most likely; see csrc/parametric/start.hpp."""

    NONE = ...
    NO_EVENTS = ...
    NO_SURVIVORS = ...
    ONE_TIME = ...

ZERO_LOG_ODDS: float  # they stand for a never share of 0

_Column = tuple[_Floats | None, float, float]

@final
class Model:
    """A parametric model on its rows.

    Calls on one `Model` share work. Equal rows are merged once. Without covariates, 5,000 rows or
    more are reduced to some hundreds of nodes, and that is kept for the two latest sets of weights,
    which are compared by value. So keep the `Model`, and prefer the same weights to a subset.
    """

    def __init__(
        self,
        rows: Rows,
        family: str,
        constants: Sequence[float],
        location: Sequence[_Column],
        never: Sequence[_Column],
        recall: int,
        n_labels: int,
        odds: Sequence[_Column],
        table: RecallTable,
        order: Sequence[str],  # the names of the blocks, as their parameters lie
        cluster: NDArray[np.uint32] | None,  # of each row
        n_clusters: int,
        /,
    ) -> None: ...
    def fit(
        self,
        weights: _Floats | None,
        fixed: _Floats,
        workers: int,
        start: _Floats | None = None,
        rough: bool = False,
    ) -> dict[str, Any]:
        """A fit that ends far from the last must reduce the rows again. A `rough` one, as for a
        profile likelihood, seldom does: it lets each row's log-likelihood be out by up to 0.01,
        with errors that mostly cancel.

        The result has the "gradient" and "hessian" at the estimate. It counts the "reductions"
        made, the "passes" over all rows, and the rows and nodes "visited" in a reduced pass.
        """

    def evaluate(
        self,
        weights: _Floats | None,
        parameters: _Floats,
        workers: int,
        isa: str | None,
        reduced: bool = False,
    ) -> tuple[float, _Floats, _Floats]:
        """With `reduced`, from the nodes of an earlier fit, if they are accurate here."""

    def cluster_scores(
        self, weights: _Floats | None, parameters: _Floats, workers: int, /
    ) -> _Floats:
        """Clusters x parameters. At the latest fit's estimate, no row is evaluated again."""

    def by_row(
        self, parameters: _Floats, first: int, last: int, workers: int, isa: str | None, /
    ) -> _Floats: ...
    def refit(
        self,
        fixed: _Floats,
        start: _Floats | None,
        resampler: Resampler,
        first: int,
        count: int,
        workers: int,
        progress: _Progress,
        /,
    ) -> _Floats: ...

_Start = tuple[_Floats, _Floats, _Floats, _Floats, _Floats]

@final
class Semiparametric:
    def __init__(
        self,
        rows: Rows,
        odds: bool,
        columns: Sequence[_Column],
        table: RecallTable,
        group: NDArray[np.uint32] | None,
        n_groups: int,
        /,
    ) -> None: ...
    def fit(
        self,
        weights: _Floats | None,
        start: _Start | None,
        held: Sequence[bool],
        trend: bool | None,
        with_scores: bool,
        workers: int,
        /,
    ) -> dict[str, Any]: ...
    def refit(
        self,
        start: _Start,
        person: Sequence[float],
        times: Sequence[float],
        probabilities: Sequence[float],
        after: float,
        resampler: Resampler,
        first: int,
        count: int,
        workers: int,
        progress: _Progress,
        /,
    ) -> _Floats: ...

_Table = tuple[_Floats, _Floats, _Floats]

@final
class Parameters:
    @staticmethod
    def smooth(
        location: _Floats,
        never: _Floats,
        recall: _Floats,
        log_time: bool,
        transform: _Table,
        law: _Table,
        /,
    ) -> Parameters: ...
    @staticmethod
    def steps(
        location: _Floats, recall: _Floats, odds: bool, baselines: Sequence[_Table], /
    ) -> Parameters: ...

@final
class People:
    def __init__(
        self,
        rows: Rows,
        location: Sequence[_Floats | None],
        never: Sequence[_Floats | None],
        odds: Sequence[_Floats | None],
        recall: int,
        n_labels: int,
        table: RecallTable,
        baseline: NDArray[np.uint32] | None,
        group: NDArray[np.uint32] | None,
        /,
    ) -> None: ...
    def draw(
        self,
        parameters: Sequence[Parameters],
        wanted: NDArray[np.bool_],
        seed: int,
        first: int,
        out: _Floats,
        workers: int,
        /,
    ) -> None: ...
    def expect(self, parameters: Parameters, workers: int, /) -> _Floats: ...
    def rank_cdf(
        self, parameters: Parameters, levels: Sequence[float], workers: int, /
    ) -> _Floats: ...

def vector_function(function: int, x: _Floats, isa: str, /) -> _Floats: ...
def available_isas() -> list[str]: ...
def chosen_isa() -> str: ...

c_api: object

@final
class Interpolation:
    def __init__(self, values: _Floats, width: float, /) -> None: ...
    def nodes(self) -> _Floats: ...
    def to_nodes(self, weights: _Floats, by_row: _Floats, workers: int, /) -> _Floats: ...
    def to_rows(self, by_node: _Floats, workers: int, /) -> _Floats: ...

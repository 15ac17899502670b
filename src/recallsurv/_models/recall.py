"""Models of how the kind of answer depends on the time elapsed since the event."""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.columns import Floats, as_floats
from .._base.errors import DataError, DataWarning, warn
from .._base.frozen import Frozen
from .._base.limits import MAX_KNOTS, MAX_LABELS, check_limit
from .._data.labels import EXACT, NONE, NOT_YET, clean_label, near_miss, ordered

SUM_TOLERANCE = 1e-6  # how far given probabilities may be from summing to 1
# A time computed as `age - knot` is any endpoint within this relative distance of it.
# The kernels' kCutTolerance is the same number.
CUT_TOLERANCE = 1e-12


class RecallModel(Frozen):
    """Values left out are estimated by a fit; values given are held fixed."""

    def probabilities_at(
        self, elapsed: ArrayLike, age: ArrayLike | None = None
    ) -> dict[str, Floats]:
        """The chance of each kind of answer, some time after the event.

        The model must have all its values, as the `recall` of a fit has.

        Parameters
        ----------
        elapsed : float or array_like
            The time from the event to the interview.
        age : float or array_like, optional
            The age at interview. A model that depends on it needs it, and the others ignore it.

        Returns
        -------
        dict
            By label, the chances, in the shape of `elapsed`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> rs.ExponentialRecall(mean=5).probabilities_at([1, 10])["exact"].round(2)
        array([0.82, 0.14])
        """
        times = np.asarray(elapsed, dtype=np.float64)
        if (times < 0).any():
            raise ValueError("elapsed time cannot be negative")
        if age is None:
            return self._probabilities(times, None)
        return self._probabilities(*np.broadcast_arrays(times, np.asarray(age, dtype=np.float64)))

    def _probabilities(self, elapsed: Floats, age: Floats | None) -> dict[str, Floats]:
        raise NotImplementedError

    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments, as plain Python values."""
        raise NotImplementedError

    def _incomplete(self) -> ValueError:
        return ValueError(
            f"{self!r} has values left to estimate: give them all, or use the `recall` of a fit"
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        given = (f"{k}={v!r}" for k, v in self._arguments().items() if v not in (None, False))
        return f"{type(self).__name__}({', '.join(given)})"


class LogisticRecall(RecallModel):
    """A model of memory in which vaguer answers grow steadily more likely as time passes.

    It is a multinomial logistic regression of the kind of answer on the time since the event
    (Mirzaei Salehabadi, Sengupta and Ghosal 2021, Biostatistics), and the default of
    `fit_parametric`. The log-odds of label `k` against the reference label are
    `intercepts[k] + slopes[k] * elapsed`.

    A fit estimates the values that are left out, and holds fixed those that are given. The
    arguments can be read back under the same names.

    Parameters
    ----------
    intercepts : dict by label, optional
        The log-odds just after the event.
    slopes : dict by label, optional
        How much the log-odds rise with each unit of time.
    reference : str, optional
        The label to compare with. By default it is "exact", or in a survey without exact answers
        the finest label there is. A fitted model names it.
    by_age : bool, default False
        Add `age_slopes[k] * age` at the interview to the log-odds. That suits a survey whose older
        cohorts date things worse however long ago they happened.
    age_slopes : dict by label, optional
        Values for those slopes. Giving any implies `by_age=True`.

    Examples
    --------
    >>> import recallsurv as rs
    >>> survey = rs.datasets.example()  # simulated
    >>> fit = rs.fit_parametric(survey, "weibull", rs.LogisticRecall())
    >>> print(round(fit.recall.slopes["none"], 1))
    0.6
    """

    _intercepts: dict[str, float]
    _slopes: dict[str, float]
    _age_slopes: Mapping[str, float] = MappingProxyType({})
    reference: str | None
    by_age: bool = False

    def __init__(
        self,
        intercepts: Mapping[str, float] | None = None,
        slopes: Mapping[str, float] | None = None,
        *,
        reference: str | None = None,
        by_age: bool = False,
        age_slopes: Mapping[str, float] | None = None,
    ) -> None:
        age_terms = _numbers("age_slopes", age_slopes)
        self._set(
            _intercepts=_numbers("intercepts", intercepts),
            _slopes=_numbers("slopes", slopes),
            reference=None if reference is None else _label("reference", reference),
            _age_slopes=age_terms,
            by_age=bool(by_age) or age_slopes is not None,
        )
        base = self.reference or EXACT
        if any(terms.pop(base, 0) for terms in (self._intercepts, self._slopes, age_terms)):
            raise ValueError(f"{base!r} is the reference label, so its log-odds are 0")

    @property
    def intercepts(self) -> dict[str, float] | None:
        """By label, the log-odds just after the event; None if none is known yet."""
        return dict(self._intercepts) if self._intercepts or self.reference else None

    @property
    def slopes(self) -> dict[str, float] | None:
        """By label, the rise in the log-odds with elapsed time; None if none is known yet."""
        return dict(self._slopes) if self._slopes or self.reference else None

    @property
    def age_slopes(self) -> dict[str, float] | None:
        """By label, the rise in the log-odds with the age at interview, or None."""
        return dict(self._age_slopes) or None

    def _probabilities(
        self, elapsed: Floats, age: Floats | None, shifts: Mapping[str, Floats] | None = None
    ) -> dict[str, Floats]:
        """`shifts` adds each row's covariate effect to the log-odds."""
        if set(self._intercepts) != set(self._slopes) or not (self._slopes or self.reference):
            raise self._incomplete()
        if self.by_age and set(self._age_slopes) != set(self._slopes):
            raise self._incomplete()
        if self._age_slopes and age is None:
            raise ValueError("this recall depends on the age at interview too: pass age=")
        if np.isinf(elapsed).any():
            raise ValueError("elapsed time must be finite")
        labels = ordered([self.reference or EXACT, *self._slopes])
        odds = np.array(
            [
                self._intercepts.get(k, 0.0)
                + self._slopes.get(k, 0.0) * elapsed
                + self._age_slopes.get(k, 0.0) * (0.0 if age is None else age)
                + (shifts or {}).get(k, 0.0)
                for k in labels
            ]
        )
        odds = np.exp(odds - odds.max(axis=0))
        return dict(zip(labels, odds / odds.sum(axis=0), strict=True))

    def _arguments(self) -> dict[str, Any]:
        return {
            "intercepts": self._intercepts or None,
            "slopes": self._slopes or None,
            "reference": self.reference,
            **({"by_age": True, "age_slopes": self.age_slopes} if self.by_age else {}),
        }


class ExponentialRecall(RecallModel):
    """A model of memory in which an exact date is forgotten at a constant rate.

    The chance of "none" is `1 - exp(-elapsed / mean)` (Mirzaei Salehabadi, Sengupta and Das 2015,
    Scandinavian Journal of Statistics). There are no partial answers, so use it with
    `Survey.as_binary`.

    Parameters
    ----------
    mean : float, optional
        The mean time to forget, which can be read back under this name. By default a fit estimates
        it.

    Examples
    --------
    >>> import recallsurv as rs
    >>> survey = rs.datasets.example()  # simulated
    >>> fit = rs.fit_parametric(survey.as_binary(), "weibull", rs.ExponentialRecall())
    >>> print(round(fit.recall.mean, 1))
    2.8
    """

    mean: float | None

    def __init__(self, mean: float | None = None) -> None:
        if mean is not None and not 0 < float(mean) < np.inf:
            raise ValueError(f"the mean time to forget must be positive and finite, not {mean}")
        self._set(mean=None if mean is None else float(mean))

    def _probabilities(self, elapsed: Floats, age: Floats | None) -> dict[str, Floats]:
        if self.mean is None:
            raise self._incomplete()
        with np.errstate(over="ignore"):  # infinitely many means ago, all is forgotten
            exponent = -elapsed / self.mean
        return {EXACT: np.exp(exponent), NONE: -np.expm1(exponent)}

    def _arguments(self) -> dict[str, Any]:
        return {"mean": self.mean}


class PiecewiseRecall(RecallModel):
    """A model of memory as a table: the chance of each kind of answer, by time since the event.

    Elapsed time is cut into pieces, such as 0 to 3 years, 3 to 6, and 6 or more, and the chances
    are constant within each. It is the model of `fit_npmle`, `fit_semiparametric` and
    `fit_competing`, and `fit_parametric` takes it too. The arguments can be read back under the
    same names.

    Parameters
    ----------
    knots : array_like, optional
        Where each piece starts, increasing from 0. The last piece has no end. By default a fit
        takes them from the data.
    probabilities : dict by label, optional
        For each label to hold fixed, one chance a piece. A fit divides what is left among the
        survey's other labels; anywhere else, what is left is "exact".
    monotone : bool, default False
        Whether the chance of "none" may not fall from one piece to the next. It cannot be combined
        with fixed probabilities for only some of three or more labels.

    Examples
    --------
    >>> import recallsurv as rs
    >>> survey = rs.datasets.example()  # simulated
    >>> fit = rs.fit_npmle(survey, rs.PiecewiseRecall([0, 3, 6]))
    >>> fit.recall.probabilities["none"].round(2)
    array([0.19, 0.46, 0.81])
    """

    knots: Floats | None
    _table: dict[str, Floats]
    monotone: bool

    def __init__(
        self,
        knots: ArrayLike | None = None,
        probabilities: Mapping[str, ArrayLike] | None = None,
        *,
        monotone: bool = False,
    ) -> None:
        cuts = None if knots is None else _knots(knots)
        table = {
            label: as_floats(f"probabilities[{label!r}]", values).copy()
            for label, values in _by_label("probabilities", probabilities).items()
        }
        if table:
            _check_table(table, cuts, monotone)
        self._set(knots=cuts, _table=table, monotone=bool(monotone))

    @property
    def probabilities(self) -> dict[str, Floats] | None:
        """One value a piece for each label. A fit gives NaN in a piece that no answer reaches."""
        return {label: values.copy() for label, values in self._table.items()} or None

    def _rest(self) -> Floats:
        """What the given probabilities leave over in each piece."""
        rest = 1 - np.sum(list(self._table.values()), axis=0)
        return np.where(rest > SUM_TOLERANCE, rest, 0.0)

    def _probabilities(self, elapsed: Floats, age: Floats | None) -> dict[str, Floats]:
        if self.knots is None or not self._table:
            raise self._incomplete()
        table = self._table
        if self._rest().any():
            if EXACT in table:
                raise self._incomplete()
            table = {EXACT: self._rest(), **table}
        piece = np.searchsorted(self.knots * (1 - CUT_TOLERANCE), elapsed, side="right") - 1
        return {k: np.where(np.isnan(elapsed), np.nan, v[piece]) for k, v in table.items()}

    def _arguments(self) -> dict[str, Any]:
        return {
            "knots": None if self.knots is None else self.knots.tolist(),
            "probabilities": {k: v.tolist() for k, v in self._table.items()} or None,
            "monotone": self.monotone,
        }


def warn_of_misspelling(model: RecallModel | None, labels: tuple[str, ...]) -> None:
    """A model may name a label that a survey lacks, but one letter off it is likely a slip."""
    given = () if model is None else model._arguments().values()
    named = {label for values in given if isinstance(values, dict) for label in values}
    for label in sorted(named - set(labels)):
        meant = near_miss(label, set(labels) - named)
        if meant:
            message = f"The recall model fixes {label!r}, which no row has. Did you mean {meant!r}?"
            warn(message, DataWarning)


def _label(name: str, label: Any) -> str:
    cleaned = clean_label(label)
    if cleaned in ("", NOT_YET):
        raise ValueError(f"{name}: {label!r} is not a kind of answer about a past event")
    return cleaned


def _by_label(name: str, values: Mapping[str, Any] | None) -> dict[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise TypeError(f"{name} must be a dict by label, not {type(values).__name__}")
    check_limit(len(values), MAX_LABELS, "kinds of answer", name)
    cleaned = {_label(name, label): value for label, value in values.items()}
    if len(cleaned) < len(values):
        raise ValueError(f"{name} names a label twice: {list(values)}")
    return {label: cleaned[label] for label in ordered(cleaned)}


def _numbers(name: str, values: Mapping[str, float] | None) -> dict[str, float]:
    numbers = {label: float(value) for label, value in _by_label(name, values).items()}
    if not all(map(math.isfinite, numbers.values())):
        raise ValueError(f"{name} must be finite, not {numbers}")
    return numbers


def _knots(knots: ArrayLike) -> Floats:
    cuts = as_floats("knots", knots) + 0.0
    check_limit(len(cuts), MAX_KNOTS, "knots", "knots")
    if len(cuts) == 0 or cuts[0] != 0:
        raise DataError("the first knot must be 0", "knots")
    if not (np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()):
        raise DataError(f"must be finite and increasing, not {cuts.tolist()}", "knots")
    return cuts


def _check_table(table: dict[str, Floats], knots: Floats | None, monotone: bool) -> None:
    if knots is None:
        raise DataError("probabilities need the knots of their pieces", "knots")
    for label, values in table.items():
        name = f"probabilities[{label!r}]"
        if len(values) != len(knots):
            raise DataError(f"has {len(values)} values for {len(knots)} pieces", name)
        if not ((values >= 0) & (values <= 1)).all():
            raise DataError(f"must lie between 0 and 1, not {values.tolist()}", name)
    total = np.sum(list(table.values()), axis=0)
    if (total > 1 + SUM_TOLERANCE).any():
        raise DataError(f"sum to more than 1 in a piece: {total.tolist()}", "probabilities")
    if monotone and NONE in table and (np.diff(table[NONE]) < 0).any():
        raise DataError("P(none) decreases, but monotone=True", "probabilities")

"""The curves of a parametric fit, and their intervals."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import as_probabilities, critical_value
from ..._base.columns import Floats, as_times
from ..._models.predictors import Predictors
from ..._results.estimates import Interval, delta_method
from ..._results.fit import scalar_or_array, with_after
from ..._results.regression import Regression, against
from .model import Model
from .population import Population

Point = list[Any]  # as in Population
_NO_VALUES = np.zeros(())


class ParametricCurves(Regression):
    """The curves are the whole population's, any who never have the event included.

    `after=age` gives them for someone who had not had the event by that age.
    """

    _model: Model

    @property
    def _predictors(self) -> Predictors:
        return self._model.location

    @property
    def _variables(self) -> tuple[str, ...]:
        return self._model.variables

    def _takes_covariates(self) -> bool:
        return bool(self._variables) or not self._model.recall.odds.plain

    @property
    def _population(self) -> Population:
        return Population(self._model.family, self._model.never is not None)

    def _person_rows(self, covariates: Any) -> Floats:
        """The columns of each of the model's linear predictors, side by side."""
        linear = self._model.linear.values()
        return np.concatenate([self._design_rows(covariates, p) for p in linear], axis=-1)

    def _rows_of(self, name: str, covariates: Any) -> Floats:
        """As `_person_rows`, with zeros but for the columns of one block."""
        linear = self._model.linear
        own = self._design_rows(covariates, linear[name])
        parts = [
            own if k == name else np.zeros((*own.shape[:-1], len(p.names)))
            for k, p in linear.items()
        ]
        return np.concatenate(parts, axis=-1)

    def _blocks(self, rows: Floats) -> list[tuple[slice, Floats]]:
        """Each entry of a `Point`, as a stretch of the parameters and the rows that multiply it."""
        found, used = [], 0
        for name, at in self._model.at.items():
            if name in self._model.linear:
                found.append((at, rows[..., used : (used := used + at.stop - at.start)]))
            elif self._model.blocks[name].in_distribution:
                found += [(slice(i, i + 1), np.ones(1)) for i in range(at.start, at.stop)]
        return found

    def _point_at(self, rows: Floats) -> Point:
        """NaN for someone to whom a coefficient without an estimate applies."""
        point = [part @ self._point[at] for at, part in self._blocks(rows)]
        lost = self._unidentified[self._model.at["location"]]
        if lost.any():
            point[0] = np.where(rows[..., : len(lost)][..., lost].any(axis=-1), np.nan, point[0])
        return point

    def _value(
        self, function: Callable[[Point], Any], values: Floats, covariates: Any, paired: bool
    ) -> Any:
        rows = against(self._person_rows(covariates), values, paired)
        with np.errstate(all="ignore"):
            return scalar_or_array(function(self._point_at(rows)))

    def _with_error(self, function: Callable[[Point], Any], rows: Floats) -> tuple[Floats, Floats]:
        lost = self._unidentified & self._model.within("location")
        whole = np.where(lost | lost[:, None], 0, self._covariance)  # see `_point_at`
        blocks, shape = self._blocks(rows), rows.shape[:-1]
        pairs = [
            [np.broadcast_to(((x @ whole[i, j]) * y).sum(axis=-1), shape) for j, y in blocks]
            for i, x in blocks
        ]
        return delta_method(function, self._point_at(rows), np.array(pairs))

    def _interval(
        self,
        function: Callable[[Point], Any],
        back: Callable[[Floats], Floats],
        level: float,
        values: Floats,
        covariates: Any,
        paired: bool,
    ) -> Interval:
        """Limits that are symmetric on the scale of `function`, from which `back` leads."""
        rows = against(self._person_rows(covariates), values, paired)
        middle, stderr = self._with_error(function, rows)
        margin = critical_value(level, self._df) * stderr
        with np.errstate(all="ignore"):
            return Interval(*(scalar_or_array(back(middle + side * margin)) for side in (-1, 1)))

    def _time_interval(self, function: Callable[[Point], Any], *rest: Any) -> Interval:
        family = self._model.family
        return self._interval(lambda x: family.position(function(x)), family.from_position, *rest)

    def cdf(
        self,
        t: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Any:
        times, age = with_after(as_times(t), after)
        return self._value(lambda x: self._population.cdf(times, x, age), times, covariates, paired)

    def sf(
        self,
        t: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Any:
        times, age = with_after(as_times(t), after)
        return self._value(lambda x: self._population.sf(times, x, age), times, covariates, paired)

    def pdf(self, t: ArrayLike, *, covariates: Any = None, paired: bool = False) -> Any:
        """The density of the age at the event: the share of all people who have it per unit of age.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        covariates : dict or data frame, optional
            In a regression, the person or people to give it for. See `Regression`.
        paired : bool, default False
            Take each row of `covariates` at its own entry of the first argument only.

        Returns
        -------
        float or ndarray
            A density for each entry of `t`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> print(round(fit.pdf(12), 2))
        0.32
        """
        times = as_times(t)
        return self._value(lambda x: self._population.pdf(times, x), times, covariates, paired)

    def hazard(self, t: ArrayLike, *, covariates: Any = None, paired: bool = False) -> Any:
        """The rate of the event at an age, among those who have not yet had it.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        covariates : dict or data frame, optional
            In a regression, the person or people to give it for. See `Regression`.
        paired : bool, default False
            Take each row of `covariates` at its own entry of the first argument only.

        Returns
        -------
        float or ndarray
            A rate for each entry of `t`, in events per person and unit of age.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> fit.hazard([10, 12]).round(2)
        array([0.15, 0.86])
        """
        times = as_times(t)
        return self._value(lambda x: self._population.hazard(times, x), times, covariates, paired)

    def cdf_ci(
        self,
        t: ArrayLike,
        level: float = 0.95,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Interval:
        """Confidence limits for the share who have had the event by each age.

        They hold at each age singly, and stay between 0 and 1.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        level : float, default 0.95
            The confidence level.
        covariates : dict or data frame, optional
            In a regression, the person or people to give it for. See `Regression`.
        after : float or array_like, optional
            Give the result for someone who had not had the event by this age.
        paired : bool, default False
            Take each row of `covariates` at its own entry of the first argument only.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape that `cdf` gives.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> low, high = fit.cdf_ci(12)
        >>> print(f"{low:.2f} to {high:.2f}")
        0.60 to 0.65
        """
        (times, age), people = with_after(as_times(t), after), self._population
        back = people.link(age).cdf
        return self._interval(
            lambda x: people.linked(times, x, age), back, level, times, covariates, paired
        )

    def quantile(
        self,
        p: ArrayLike,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Any:
        (probs, age), people = with_after(as_probabilities("p", p), after), self._population
        return self._value(lambda x: people.quantile(probs, x, age), probs, covariates, paired)

    def quantile_ci(
        self,
        p: ArrayLike,
        level: float = 0.95,
        *,
        covariates: Any = None,
        after: ArrayLike | None = None,
        paired: bool = False,
    ) -> Interval:
        """Confidence limits for a quantile, such as the median.

        They are set on the log scale for the families of positive times. The upper one is infinite
        if too many may never have the event.

        Parameters
        ----------
        p : float or array_like
            Shares between 0 and 1. The median is 0.5.
        level : float, default 0.95
            The confidence level.
        covariates : dict or data frame, optional
            In a regression, the person or people to give it for. See `Regression`.
        after : float or array_like, optional
            Give the result for someone who had not had the event by this age.
        paired : bool, default False
            Take each row of `covariates` at its own entry of the first argument only.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape that `quantile` gives.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> low, high = fit.quantile_ci(0.5)
        >>> print(f"{low:.2f} to {high:.2f}")
        11.52 to 11.70
        """
        (probs, age), people = with_after(as_probabilities("p", p), after), self._population
        at = {"covariates": covariates, "after": age, "paired": paired}
        low, high = self._time_interval(
            lambda x: people.quantile(probs, x, age), level, probs, covariates, paired
        )
        if self._model.never is None and not self._model.family.may_be_defective:
            return Interval(low, high)
        ever = self._ever_limits(probs.shape, level, at)
        if not np.any(ever.low < probs):
            return Interval(low, high)
        # So many may never have the event that the quantile has no upper limit, and is far from
        # normal. The lower one is then where the upper limit of the cdf reaches `p`.
        unsure = ever.low < probs
        start = self._first_reaching(probs, level, at, ever.high)
        return Interval(
            *map(scalar_or_array, np.where(unsure, [start, start + np.inf], [low, high]))
        )

    def _ever_limits(self, shape: tuple[int, ...], level: float, at: dict[str, Any]) -> Interval:
        """For the share who have the event at some time."""
        return self.cdf_ci(np.full(shape, np.inf), level, **at)

    def _first_reaching(self, probs: Floats, level: float, at: dict[str, Any], most: Any) -> Floats:
        """By bisection on the share of those who have the event."""
        rows = against(self._person_rows(at["covariates"]), probs, at["paired"])
        people, point = self._population, self._point_at(rows)
        multiplier, low, high = critical_value(level, self._df), np.zeros_like(most), 1 + 0 * most
        with np.errstate(all="ignore"):
            ever = people.cdf(np.array(np.inf), point)
            for _ in range(40):
                times = people.quantile((low + high) / 2 * ever, point)
                z, stderr = self._with_error(partial(people.linked, times, after=at["after"]), rows)
                reached = people.link(at["after"]).cdf(z + multiplier * stderr) >= probs
                low, high = np.where(reached, [low, (low + high) / 2], [(low + high) / 2, high])
        return np.where(most < probs, np.inf, times)

    def median(self, *, covariates: Any = None, after: ArrayLike | None = None) -> Any:
        return self.quantile(0.5, covariates=covariates, after=after)

    def mean(self, *, covariates: Any = None) -> Any:
        return self._value(self._population.mean, _NO_VALUES, covariates, False)

    def mean_ci(self, level: float = 0.95, *, covariates: Any = None) -> Interval:
        """Confidence limits for the mean, set on the log scale for the families of positive times.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        covariates : dict or data frame, optional
            In a regression, the person or people to give it for. See `Regression`.

        Returns
        -------
        Interval
            `low` and `high`.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> low, high = fit.mean_ci()
        >>> print(f"{low:.2f} to {high:.2f}")
        11.37 to 11.55
        """
        return self._time_interval(self._population.mean, level, _NO_VALUES, covariates, False)

    def restricted_mean(self, t: ArrayLike, *, covariates: Any = None, paired: bool = False) -> Any:
        times, people = as_times(t), self._population
        return self._value(lambda x: people.restricted_mean(times, x), times, covariates, paired)

    def restricted_mean_ci(
        self, t: ArrayLike, level: float = 0.95, *, covariates: Any = None, paired: bool = False
    ) -> Interval:
        """Confidence limits for `restricted_mean(t)`.

        Parameters
        ----------
        t : float or array_like
            Ages, or times in the unit of the data.
        level : float, default 0.95
            The confidence level.
        covariates : dict or data frame, optional
            In a regression, the person or people to give it for. See `Regression`.
        paired : bool, default False
            Take each row of `covariates` at its own entry of the first argument only.

        Returns
        -------
        Interval
            `low` and `high`, each in the shape that `restricted_mean` gives.

        Examples
        --------
        >>> import recallsurv as rs
        >>> fit = rs.fit_parametric(rs.datasets.example(), "weibull")  # simulated
        >>> low, high = fit.restricted_mean_ci(12)
        >>> print(f"{low:.2f} to {high:.2f}")
        11.12 to 11.26
        """
        times, people = as_times(t), self._population
        limits = self._time_interval(
            lambda x: people.restricted_mean(times, x), level, times, covariates, paired
        )
        return Interval(*(scalar_or_array(np.minimum(limit, times)) for limit in limits))

    @property
    def distribution(self) -> Any:
        """The SciPy distribution of those who have the event; see also `distribution_at`."""
        return self.distribution_at(None)

    def distribution_at(self, covariates: Any) -> Any:
        """In a regression, the distribution of the age at the event among those who have it.

        Parameters
        ----------
        covariates : dict or data frame
            The person or people to give it for.

        Returns
        -------
        frozen SciPy distribution
            With methods such as `std` and `rvs`.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> fit = rs.fit_parametric(data, "weibull", formula="urban")
        >>> print(round(fit.distribution_at({"urban": 1}).std(), 1))
        1.3
        """
        rows = self._rows_of("location", covariates)
        with np.errstate(all="ignore"):
            return self._population.frozen(list(map(scalar_or_array, self._point_at(rows))))

    def _cdf_limits(self, t: ArrayLike, level: float, **at: Any) -> Interval:
        return self.cdf_ci(t, level, **at)

    def _quantile_limits(self, p: ArrayLike, level: float, **at: Any) -> Interval:
        return self.quantile_ci(p, level, **at)

    def _mean_limits(self, t: float, level: float) -> Interval:
        return self.mean_ci(level) if t == np.inf else self.restricted_mean_ci(t, level)

"""What fits with coefficients share: their table, their tests, and people to predict for."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._base.arguments import Seed, count_workers, draw_seed, one_of, whole_number
from .._base.columns import Bools, Floats, as_finite
from .._base.extras import require
from .._base.report import Table
from .._models.parameter import Parameter
from .._models.predictors import Predictors
from .._models.variables import INTERCEPT
from . import people
from .averages import Averages, Quantity, combinations, extrapolation_notes, standard_of
from .coefficients import Contrast, forest_plot, with_sum
from .estimates import Estimates, Interval, Maximum, Row
from .files import Document
from .fit import Fit
from .hypotheses import TestResult, chi_square_test
from .standardized import StandardizedCurves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPAN_ROWS = 5000  # enough to tell whether one design matrix lies within another


class Regression(Fit):
    """What `ParametricFit` and `SemiparametricFit` share: coefficients, and their tests.

    In a regression every method for the curve takes `covariates=`. A dict of single values is one
    person. A data frame, a dict of columns or a matrix is one person a row, and the result then has
    those rows as its first axis. With `paired=True`, each row goes with its own age or share
    instead of with all of them.

    Examples
    --------
    >>> import numpy as np, recallsurv as rs
    >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
    >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
    >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
    >>> fit = rs.fit_parametric(data, "weibull", formula="urban")
    >>> print(round(fit.median(covariates={"urban": 1}), 1))
    12.6
    >>> fit.cdf([12, 13], covariates={"urban": [0, 1]}).round(2)
    array([[0.23, 0.5 ],
           [0.33, 0.64]])
    >>> fit.cdf([12, 13], covariates={"urban": [0, 1]}, paired=True).round(2)
    array([0.23, 0.64])
    """

    _point: Floats  # the coefficients, and then any other parameters
    _covariance: Floats
    _unidentified: Bools
    _people: int
    _design_based: bool
    _df: float = math.inf  # of the design
    _other_maxima: tuple[Maximum, ...] = ()

    # What a kind of regression supplies.

    _AVERAGES: ClassVar[type[Averages[Any]]]

    @property
    def n_params(self) -> int:
        """The number of parameters that were estimated."""
        raise NotImplementedError

    def _coefficients(self) -> list[Parameter]:
        raise NotImplementedError

    def _all_coefficients(self) -> list[Parameter]:
        """Those of `coef`, and then those of any other formula."""
        return self._coefficients()

    def _testable(self) -> list[Parameter]:
        """The parameters for which 0 is a hypothesis."""
        return self._coefficients()

    def _log_ratios(self, estimates: Estimates) -> dict[str, tuple[Floats, Floats]]:
        """By the name of each ratio, its log and the error of that, for each coefficient."""
        raise NotImplementedError

    def _contains(self, nested: Any) -> bool:
        """Whether a fit of the same class and data, with fewer parameters, is a special case."""
        raise NotImplementedError

    def _zeroed_in(self, nested: Any) -> list[Parameter]:
        """The parameters that a special case holds at 0."""
        kept = {p.name for p in nested._testable()}
        return [p for p in self._testable() if p.name not in kept]

    def _ratio_test(self, statistic: float, nested: Any) -> TestResult:
        return chi_square_test("Likelihood-ratio test", statistic, self.n_params - nested.n_params)

    def _has_estimate(self) -> bool:
        return self.converged

    # People to predict for.

    def _design_rows(self, covariates: Any, predictors: Predictors) -> Floats:
        """A row of the design matrix for one person, or a matrix for several."""
        ours = set(predictors.variables) <= set(self._variables)
        variables = self._variables if ours else predictors.variables
        if covariates is None:
            if not predictors.plain:
                raise people.needs_covariates(variables)
            return np.ones(1)
        if not self._takes_covariates():
            raise people.takes_no_covariates()
        table, single = people.as_table(covariates, variables)
        rows = predictors.matrix(table)
        return rows[0] if single else rows

    def _takes_covariates(self) -> bool:
        return bool(self._variables)

    def standardize(
        self,
        at: Mapping[str, Any],
        *,
        over: Any = None,
        n_resamples: int = 1000,
        rng: Seed = None,
        workers: int | None = None,
    ) -> StandardizedCurves:
        """Average the curve over people, as if they all had the same values of some covariates.

        Their other covariates stay as they are, so the groups differ only in those that are set.
        This is direct standardisation, or g-computation. Limits count the sampling of the
        covariates, and the design. Those of a `SemiparametricFit` take a bootstrap, which runs when
        they are first needed.

        Parameters
        ----------
        at : dict
            By covariate, the values to set. Each combination is a group. With `{}` there is one
            group, "all", in which everyone keeps their own.
        over : mask, data frame, Survey or Intervals, optional
            The people to average over, by their weights; by default all who were fitted. A mask
            picks some of those. Other people count as a fixed standard population, whose own
            sampling the limits leave out.
        n_resamples : int, default 1000
            For a bootstrap, how many resamples to draw.
        rng : int or numpy.random.Generator, optional
            For a bootstrap, a seed or a generator.
        workers : int, optional
            The number of threads, by default one a core. The result does not depend on it.

        Returns
        -------
        StandardizedCurves
            Each group's shares, quantiles and restricted means, and their differences.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> rng = np.random.default_rng(1)  # simulated: schooling is commoner in towns
        >>> x = {"urban": np.arange(400) % 2, "school": rng.poisson(np.tile([3, 6], 200))}
        >>> year = np.floor(rng.normal(16 + x["urban"] + 0.4 * x["school"], 2))
        >>> fit = rs.fit_parametric(rs.Intervals(year, year + 1, covariates=x), formula=".")
        >>> low, high = fit.standardize({"urban": [0, 1]}).difference(1, 0).median_ci()
        >>> print(f"{low:.1f} to {high:.1f}")
        0.4 to 1.3
        """
        groups = combinations(self, at)
        if not self._has_estimate() or np.isnan(list(self.coef.values())).any():
            raise ValueError(f"standardize needs every coefficient. {' '.join(self.notes)}")
        averages = self._AVERAGES(
            self,
            standard_of(self, over, dict(at)),
            tuple(groups.values()),
            whole_number("n_resamples", n_resamples, 2, 10**6),
            draw_seed(rng),
            count_workers(workers),
        )
        averages.estimate(Quantity("cdf", np.empty(0)), 0)  # so that a bad value is refused here
        return StandardizedCurves._make(
            groups=tuple(groups),
            _averages=averages,
            _compared={group: (k, None) for k, group in enumerate(groups)},
            _own_notes=tuple(extrapolation_notes(self, groups)),
        )

    # Coefficients.

    @property
    def _estimates(self) -> Estimates:
        return Estimates(
            self._point, self._covariance, self._unidentified, self._df, self._other_maxima
        )

    @property
    def coef(self) -> dict[str, float]:
        """The formula's coefficients, by column. Each kind of fit says what their sign means."""
        return self._estimates.values(self._coefficients())

    @property
    def coef_stderr(self) -> dict[str, float]:
        """The standard errors of `coef`."""
        return self._estimates.errors(self._coefficients())

    def coef_ci(self, level: float = 0.95) -> dict[str, Interval]:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        dict
            By column, an `Interval`.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> fit = rs.fit_parametric(data, "weibull", formula="urban")
        >>> low, high = fit.coef_ci()["urban"]
        >>> print(f"{low:.3f} to {high:.3f}")
        -0.050 to -0.016
        """
        return self._estimates.limits(self._coefficients(), level)

    def coef_table(self, level: float = 0.95) -> Any:
        """The coefficients as a table.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient, with its standard error, interval and p-value, and the time,
            hazard or odds ratios that the model has. Those of a `never_formula` and of a
            `recall_formula` come last. It needs the `io` extra.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> fit = rs.fit_semiparametric(data, "urban")
        >>> fit.coef_table()[["coef", "stderr", "hazard_ratio"]].round(2)
               coef  stderr  hazard_ratio
        urban  0.35    0.11          1.42
        """
        pandas = require("pandas", "io", "coef_table")
        listed = self._all_coefficients()
        columns = self._estimates.columns(listed, level) | {
            name: np.pad(ratios, (0, len(listed) - len(ratios)), constant_values=np.nan)
            for name, ratios in self._ratios(level).items()
        }
        return pandas.DataFrame(columns, [p.name for p in listed])

    def contrast(self, weights: Mapping[str, float], level: float = 0.95) -> Contrast:
        """Estimate a weighted sum of coefficients, such as the difference between two categories.

        Parameters
        ----------
        weights : dict
            By the name of a column, as in `coef_table`, its weight.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        Contrast
            With its standard error, interval and p-value, and the ratios that it stands for.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> school = np.arange(600) % 3  # simulated: each level delays the event by a year
        >>> year = np.floor(np.random.default_rng(2).normal(17 + school, 2))
        >>> data = rs.Intervals(year, year + 1, covariates={"a": school == 1, "b": school == 2})
        >>> fit = rs.fit_parametric(data, "normal", formula="a + b")
        >>> low, high = fit.contrast({"b": 1, "a": -1}).ci
        >>> print(f"{low:.1f} to {high:.1f}")
        0.5 to 1.3
        """
        if not isinstance(weights, Mapping):
            raise TypeError(f"weights must be a dict such as {{'a': 1, 'b': -1}}, not {weights!r}")
        known = {p.name: p for p in self._all_coefficients()}
        for name in weights:
            if name not in known:
                raise ValueError(f"no coefficient {name!r} among {list(known)}")
        given = as_finite("weights", list(weights.values())).tolist() if weights else []
        used = {known[name]: weight for name, weight in zip(weights, given, strict=True) if weight}
        if not used:
            raise ValueError("a contrast needs a weight other than 0")
        summed = with_sum(self._estimates, [p.index for p in used], np.array(list(used.values())))
        first, own = next(iter(used)), self._coefficients()
        estimate, stderr, *limits, pvalue = (
            x.item() for x in summed.columns([first], level).values()
        )
        ratios = {}
        if all(p in own and p.name != INTERCEPT for p in used):
            found = self._replace(
                _point=summed.point,
                _covariance=summed.covariance,
                _unidentified=summed.unidentified,
                _other_maxima=summed.others,
            )._ratios(level)
            ratios = {
                k: tuple(x[:, own.index(first)].tolist()) for k, x in _by_ratio(found).items()
            }
        terms = " ".join(f"{weight:+g} * {p.name}" for p, weight in used.items())
        return Contrast._make(
            estimate=estimate,
            stderr=stderr,
            ci=Interval(*limits),
            pvalue=pvalue,
            ratios=ratios,
            _name=f"Contrast {terms.removeprefix('+')}",
            _level=level,
        )

    def plot_coef(
        self,
        ax: Axes | None = None,
        *,
        terms: str | Sequence[str] | None = None,
        scale: str | None = None,
        level: float = 0.95,
        **style: Any,
    ) -> Axes:
        """Draw the coefficients with their intervals, as a forest plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        terms : str or list of str, optional
            The columns or terms of the `formula` to draw, in order; by default all but the
            intercept.
        scale : {"coef", "time_ratio", "hazard_ratio", "odds_ratio"}, optional
            Which column of `coef_table` to draw; by default its first ratio, if it has any.
        level : float, default 0.95
            The confidence level.
        **style
            Passed on to Matplotlib, such as `color` or `marker`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Plots need Matplotlib, from the "plot" extra.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> ax = rs.fit_semiparametric(data, "urban").plot_coef()
        """
        own = self._coefficients()
        chosen = [p for p in own if p.name != INTERCEPT]
        if terms is not None:
            chosen = self._named([terms] if isinstance(terms, str) else list(terms))
        if not chosen or any(p not in own for p in chosen):
            raise ValueError("plot_coef draws coefficients of the formula, and these are none")
        columns = self._estimates.columns(own, level)
        scales = _by_ratio(self._ratios(level))
        scales["coef"] = np.array([columns[name] for name in ("coef", "low", "high")])
        scale = next(iter(scales)) if scale is None else one_of("scale", scale, scales)
        label = "coefficient" if scale == "coef" else scale.replace("_", " ")
        return forest_plot(
            ax,
            [p.name for p in chosen],
            scales[scale][:, [own.index(p) for p in chosen]],
            f"{label}, with {100 * level:g}% interval",
            scale != "coef",
            style,
        )

    def _ratios(self, level: float) -> dict[str, Floats]:
        """For each of `coef`, the ratios that the model has and their limits."""
        columns, intercept = dict[str, Floats](), np.array(list(self.coef)) == INTERCEPT
        for maximum, critical in self._estimates.maxima(level):
            for name, (log_ratio, error) in self._log_ratios(maximum).items():
                with np.errstate(over="ignore"):
                    ends = np.exp([log_ratio + side * critical * error for side in (0, -1, 1)])
                ratio, low, high = np.where(intercept, np.nan, ends)
                columns.setdefault(name, ratio)
                columns[f"{name}_low"] = np.minimum(low, columns.get(f"{name}_low", low))
                columns[f"{name}_high"] = np.maximum(high, columns.get(f"{name}_high", high))
        return columns

    def _coef_tables(self, caption: str, level: float, more: Mapping[str, Row]) -> list[Table]:
        """The coefficients, with `more` rows under them, and then their ratios."""
        first = self._estimates.tested(caption, self._coefficients(), level)
        rows = [*first.rows, *((name, *row, None) for name, row in more.items())]
        tables = [Table(caption, first.header, rows)]
        if ratios := self._ratios(level):
            header = [
                k.replace("_", " ") if k.endswith("ratio") else k.split("_")[-1] for k in ratios
            ]
            effects = zip(self.coef, *ratios.values(), strict=True)
            tables.append(Table("Ratios", ["", *header], [r for r in effects if r[0] != INTERCEPT]))
        return tables

    def _coef_report(self, level: float) -> Document:
        columns = self._estimates.columns(self._coefficients(), level) | self._ratios(level)
        keys, rows = ["estimate", *list(columns)[1:]], np.array(list(columns.values())).T.tolist()
        return {
            k: dict(zip(keys, row, strict=True)) for k, row in zip(self.coef, rows, strict=True)
        }

    # Tests.

    def wald_test(self, terms: str | Sequence[str] | Regression) -> TestResult:
        """Test that some coefficients are all 0. The test is valid under a design.

        Parameters
        ----------
        terms : str, list of str, or fit
            The columns to test, or terms such as "region" for all their columns. Or a smaller fit
            of the same data, to test what it leaves out. Against the same parametric model without
            a share who never have the event, it is the one-sided test that the share is 0.

        Returns
        -------
        TestResult
            A small `pvalue` says that they are not all 0.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> fit = rs.fit_parametric(data, "weibull", formula="urban")
        >>> fit.wald_test("urban").pvalue < 0.001
        True
        """
        if not isinstance(terms, Regression):
            return self._test_zero(self._named([terms] if isinstance(terms, str) else list(terms)))
        self._check_nested(terms)
        chosen = self._zeroed_in(terms)
        if len(chosen) != self.n_params - terms.n_params:
            raise ValueError("the nested fit is not this one with some coefficients set to 0")
        return self._test_zero(chosen)

    def _named(self, names: list[str]) -> list[Parameter]:
        linear, chosen = self._testable(), list[Parameter]()
        for term in names:
            found = [p for p in linear if p.name == term]
            for among in (self._coefficients(), linear):
                found = found or [p for p in among if _term_of(p.name) == _unwrapped(term)]
            if not found:
                raise ValueError(f"no coefficient {term!r} among {[p.name for p in linear]}")
            chosen += [p for p in found if p not in chosen]
        if not chosen:
            raise ValueError("there are no coefficients to test")
        return chosen

    def _test_zero(self, parameters: list[Parameter]) -> TestResult:
        return self._estimates.wald_test(parameters)

    def likelihood_ratio_test(self, nested: Regression) -> TestResult:
        """Test whether this fit is better than a special case of it.

        It assumes independent rows, so under a design use `wald_test`.

        Parameters
        ----------
        nested : ParametricFit or SemiparametricFit
            A fit of the same kind and the same data, with fewer parameters.

        Returns
        -------
        TestResult
            A small `pvalue` speaks for the larger model.

        Examples
        --------
        >>> import numpy as np, recallsurv as rs
        >>> urban = np.arange(400) % 2  # simulated: the event comes earlier in towns
        >>> year = np.floor(np.random.default_rng(1).normal(13 - 0.5 * urban, 1.2))
        >>> data = rs.Intervals(year, year + 1, covariates={"urban": urban})
        >>> fit = rs.fit_parametric(data, "weibull", formula="urban")
        >>> fit.likelihood_ratio_test(rs.fit_parametric(data, "weibull")).pvalue < 0.001
        True
        """
        if type(nested) is not type(self):
            raise TypeError(f"expected a {type(self).__name__}, not {type(nested).__name__}")
        if nested.n_params > self.n_params:
            return nested.likelihood_ratio_test(self)
        if self._design_based or nested._design_based:
            raise ValueError(
                "the likelihood-ratio test assumes independent rows, which a design has not; "
                "use wald_test"
            )
        self._check_nested(nested)
        statistic = 2 * (self.loglik - nested.loglik)
        if statistic < -1e-6 * self._people:
            raise ValueError(
                "the smaller model fits better, so it is no special case of the larger"
            )
        return self._ratio_test(max(statistic, 0.0), nested)

    def _check_nested(self, nested: Regression) -> None:
        a, b = self.data, nested.data
        if a is None or b is None:
            same = self._people == nested._people
        else:
            same = a is b or a._same_answers(b)
        if not same:
            raise ValueError("the two fits must be of the same data, in the same view")
        fewer = type(nested) is type(self) and nested.n_params < self.n_params
        if not (fewer and self._contains(nested)):
            raise ValueError("the fits are not nested: neither is a special case of the other")

    def _spans(self, large: Predictors, nested: Regression, small: Predictors) -> bool:
        """Whether every column of `small` is a combination of those of `large`."""
        if set(small.names) <= set(large.names):
            return True
        if self.data is None or nested.data is None:
            return False
        rows = np.arange(0, len(self.data), max(len(self.data) // _SPAN_ROWS, 1))
        matrices = []
        for data, predictors in ((self.data, large), (nested.data, small)):
            columns = predictors.columns(data._used_covariates())
            matrix = np.column_stack(
                [np.ones(len(rows)) if c is None else c[rows] for c in columns]
            )
            matrices.append(matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300))
        wide, narrow = matrices
        return bool(
            np.abs(wide @ np.linalg.lstsq(wide, narrow, rcond=None)[0] - narrow).max() < 1e-7
        )


def _by_ratio(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """From the columns of `_ratios`, rows of estimates, lower and upper limits."""
    names = [name for name in columns if name.endswith("ratio")]
    return {k: np.array([columns[k + end] for end in ("", "_low", "_high")]) for k in names}


def _term_of(column: str) -> frozenset[str]:
    """ "region[T.north]:year" belongs to the term "region:year", and "C(g)[T.2]" to "g"."""
    return _unwrapped(re.sub(r"\[[^\]]*\]+", "", column))


def _unwrapped(term: str) -> frozenset[str]:
    """The factors of a term, however it was spelt: "x : C(g)" and "g:x" are one."""
    bare = re.sub(r"\b(?:C|(?:as\.)?factor)\(([\w.]+)(?:,(?:[^()]|\([^()]*\))*)?\)", r"\1", term)
    return frozenset(bare.replace(" ", "").split(":"))

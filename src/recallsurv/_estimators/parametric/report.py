"""How a parametric fit is shown."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.columns import Floats
from ..._base.errors import Note
from ..._base.report import Summary, number
from ..._models.recall_terms import Kind
from ..._models.variables import INTERCEPT
from ..._results.estimates import Interval, Row, estimates_table
from ..._results.files import Document
from ..._results.fit import QUARTILES
from ..._results.people import Person, labelled, only_row
from ..._results.plots import finish_curves, once, plot_line, side
from ..._results.reports import Report
from . import misdating_summary
from .curves import Limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .fit import ParametricFit  # noqa: F401

_QUARTILE_NAMES = np.array(["lower quartile", "median", "upper quartile"])
_PLATEAU = 5e-4  # a smaller share who never have the event goes unsaid


class ParametricReport(Report["ParametricFit"]):
    @property
    def method(self) -> str:
        return self.fit.family

    @property
    def title(self) -> str:
        return self.fit._model.family.title

    def supported(self) -> tuple[float, float]:
        return self.fit._span

    def _forecast(self, person: Person | None) -> tuple[Floats, Any]:
        """The quartiles, and which of them lie outside the times of the data."""
        fit, (first, last) = self.fit, self.fit._supported
        quartiles = fit._curve_at(fit._row_or_mean(person)).quantile(np.array(QUARTILES))
        return quartiles, np.isfinite(quartiles) & ((quartiles < first) | (quartiles > last))

    def support_notes(self) -> list[Note]:
        names = _QUARTILE_NAMES[self._forecast(None)[1]].tolist()
        if not names:
            return []
        first, last = map(number, self.fit._supported)
        listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        message = (
            f"The data cover the times from {first} to {last}. Outside them the curve is a "
            f"forecast from the family's shape, and so {'are' if names[1:] else 'is'} the {listed}"
            f"{' at the mean of each column' * bool(self.fit._variables)}. Intervals there do not "
            "allow for that shape being wrong."
        )
        return [Note(message, "forecast")]

    def parameter_rows(self, level: float) -> dict[str, Row]:
        fit, model = self.fit, self.fit._model
        rows = fit._estimates.rows(model.family_parameters(), level)
        if model.never and model.never.plain and model.entries("never"):
            stderr = fit.never * (1 - fit.never) * fit.never_coef_stderr[INTERCEPT]
            rows["never"] = Row(fit.never, stderr, *fit.never_ci(level))
        return rows

    def recall_rows(self, level: float) -> dict[str, Row]:
        return self.fit._estimates.rows(self.fit._model.entries("recall"), level)

    def misdating_rows(self, level: float) -> dict[str, Row]:
        model = self.fit._model
        if "misdating" not in model.blocks:
            return {}
        return model.blocks["misdating"].rows(
            self.fit._estimates, model.entries("misdating"), level
        )

    def cdf_limits(self, t: ArrayLike, level: float, **at: Any) -> Interval:
        return self.fit.cdf_ci(t, level, **at)

    def quantile_limits(self, p: ArrayLike, level: float, **at: Any) -> Interval:
        return self.fit.quantile_ci(p, level, **at)

    def mean_limits(self, t: float, level: float) -> Interval:
        return self.fit.mean_ci(level) if t == np.inf else self.fit.restricted_mean_ci(t, level)

    def _quartile_rows(self, level: float) -> dict[str, Row]:
        fit, probs = self.fit, np.array(QUARTILES)
        limits = Limits(fit._model, fit._estimates, fit._rows(None)[None], 1)
        found, stderr = limits.with_error(lambda curve: curve.quantile(probs))
        rows = map(
            Row, found, np.where(np.isinf(found), np.nan, stderr), *fit.quantile_ci(probs, level)
        )
        return dict(zip(("25%", "median", "75%"), rows, strict=True))

    def _facts(self) -> list[tuple[str, str]]:
        fit, errors = self.fit, "from the observed information"
        facts = [("AIC", f"{fit.aic:.2f}" + " (design-based)" * fit._design_based)]
        if fit._design_based:
            errors = "from the design" + (f", on {fit._df:,.0f} df" if fit._df < np.inf else "")
        else:
            facts.append(("BIC", f"{fit.bic:.2f}"))
        facts.append(("errors", errors))
        if knots := fit._model.family.settings().get("knots"):
            facts.append(("spline knots", ", ".join(map(number, knots))))
        return facts

    def summary(self, level: float) -> Summary:
        fit, model, remarks = self.fit, self.fit._model, []
        title = f"{self.title} {'fit on covariates' if model.variables else 'fit'}"
        if model.recall.kind is not Kind.NONE:
            title += f" with {model.recall.kind.name.lower()} recall"
        title += ", corrected for misdating" * (fit.misdating is not None)
        limits, rows = f"with {100 * level:g}% intervals", self.parameter_rows(level)
        if model.location.plain:
            rows |= {} if model.variables else self._quartile_rows(level)
            tables = [estimates_table(f"Distribution, {limits}", rows)]
        else:
            own = {p.name for p in model.family_parameters() if not p.index}
            effect = model.family.effect
            sense = "later" if effect.endswith("time") else "earlier"
            caption = f"Coefficients of {effect}, {limits} (positive is {sense})"
            tables = fit._coef_tables(
                caption, level, {k: v for k, v in rows.items() if k not in own}
            )
        plateau = fit._curve_at(fit._mean_row).sf(np.array(np.inf))
        if model.family.may_be_defective and plateau - fit.never > _PLATEAU:
            remarks.append(
                f"The family's hazard dies away, so a share of {plateau:.3f} never have the event"
                f"{' at the mean of each column' * bool(model.variables)}."
            )
        for name, block in model.blocks.items():
            at = model.at[name]
            free = [p._replace(index=p.index - at.start) for p in model.entries(name)]
            shown = block.shown(fit._estimates.part(at), free, level)
            tables, remarks = tables + shown[0], remarks + shown[1]
        more = misdating_summary.shown(fit)
        return self._summary(title, self._facts(), tables + more[0], remarks + more[1])

    def columns(self, level: float = 0.95, covariates: Any = None) -> dict[str, Any]:
        curve = self.fit._curve_at(only_row(self.fit._rows(covariates)))
        times = curve.default_times()
        low, high = map(np.ravel, self.fit.cdf_ci(times, level, covariates=covariates))
        return {
            "time": times,
            "cdf": curve.cdf(times),
            "sf": curve.sf(times),
            "low": low,
            "high": high,
        }

    def _times_to_draw(self, people: list[Person | None]) -> Floats:
        """Each curve runs the whole width, with enough times where it rises."""
        fit, span = self.fit, self.fit._supported
        times = np.unique([fit._default_times(person) for person in people])
        # A level stretch shows a never share, so its curve goes on to the end of the data.
        last = span[1] if fit._model.never and span[1] < np.inf else times[-1]
        ends = [max(times[0], span[0]), min(last, span[1])]
        ends = ends if ends[0] < ends[1] else [times[0], times[-1]]
        for quartiles, outside in map(self._forecast, people):
            ends += quartiles[outside].tolist()
        times = np.concatenate([times, span, np.linspace(min(ends), max(ends), 101)])
        return np.unique(times[(times >= min(ends)) & (times <= max(ends))])

    def draw(
        self,
        ax: Axes,
        people: list[Person | None],
        level: float,
        survival: bool,
        style: Mapping[str, Any],
    ) -> Axes:
        fit, times = self.fit, self._times_to_draw(people)
        title = f"{self.title}, {100 * level:g}% interval"
        for person, drawn in zip(people, labelled(people, title, style), strict=True):
            curve = side(fit.cdf(times, covariates=person), survival)
            color = plot_line(ax, times, curve, fit._supported, "forecast", drawn).get_color()
            low, high = side(fit.cdf_ci(times, level, covariates=person), survival)
            # A person's label leaves no room to say what the shading is.
            key = once(ax, f"{100 * level:g}% pointwise") if person else None
            ax.fill_between(times, low, high, color=color, alpha=0.2, linewidth=0, label=key)
        return finish_curves(ax, survival)

    def document(self, level: float) -> Document:
        fit, model, recall = self.fit, self.fit._model, None
        if model.recall.kind is not Kind.NONE and fit.recall is not None:
            recall = {"model": model.recall.kind.name.lower(), **fit.recall._arguments()}
            recall["params"] = {
                name: row._asdict() for name, row in self.recall_rows(level).items()
            }
        shares = fit._estimates.rows(model.entries("never"), level).values()
        never = {name: row._asdict() for name, row in zip(fit.never_coef, shares, strict=True)}
        dates = {name: row._asdict() for name, row in self.misdating_rows(level).items()}
        return {
            "aic": fit.aic,
            "bic": None if fit._design_based else fit.bic,
            "params": {name: row._asdict() for name, row in self.parameter_rows(level).items()},
            "coef": None if model.location.plain else fit._coef_report(level),
            "recall": recall,
            **({"spline": model.family.settings()} if model.family.settings() else {}),
            **({"misdating": {**vars(fit.misdating), "params": dates}} if fit.misdating else {}),
            **({"never_coef": never} if never else {}),
        }

"""The plot of an estimate against a fixed drift of misdating."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import as_probabilities, check_level
from ..._base.columns import as_finite
from ..._base.errors import ConvergenceWarning, warn
from ..._results.plots import axes, plain_text
from .misdating import of_statuses, with_drift

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .fit import ParametricFit

_MARGIN, _POINTS = 0.2, 9  # of the default drifts, which take in 0 and the fit's own


def plot(
    fit: ParametricFit,
    drifts: ArrayLike | None,
    of: float | str,
    level: float,
    covariates: Any,
    ax: Axes | None,
    workers: int | None,
) -> Axes:
    level, own = check_level(level), fit.misdating_params.get("drift", np.nan)
    if drifts is None:
        middle = (fit.misdating.drift if fit.misdating else None) or 0.0
        drifts = np.linspace(min(middle, 0) - _MARGIN, max(middle, 0) + _MARGIN, _POINTS)
    held = np.unique(as_finite("drifts", np.atleast_1d(drifts)))
    if len(held) < 2:
        raise ValueError("drifts must hold two or more different values")
    if isinstance(of, str):
        if of not in fit.coef:
            raise ValueError(f"of must be a probability or one of {list(fit.coef)}, not {of!r}")
        if covariates is not None:
            raise ValueError("a coefficient is the same for everyone, so leave out covariates")
        name = f"coefficient of {plain_text(of)}"
    elif np.size(as_probabilities("of", of)) != 1:
        raise ValueError("of must be one probability, such as 0.5 for the median")
    else:
        name, row = (
            "median" if of == 0.5 else f"{100 * of:g}% quantile",
            fit._row_or_mean(covariates),
        )
        name += " at the mean of each column" * (bool(fit._variables) and covariates is None)

    def read(fit: ParametricFit) -> list[float]:
        if not fit.converged:
            return [np.nan] * 3
        if isinstance(of, str):
            return [fit.coef[of], *fit.coef_ci(level)[of]]
        p = np.array([of])
        limits = fit._limits(row[None], level, lambda limits: limits.quantile(p, None, None))
        return np.ravel([fit._curve_at(row[None]).quantile(p), *limits]).tolist()

    estimate, low, high = np.array([read(with_drift(fit, d, workers)) for d in held.tolist()]).T
    if (failed := np.isnan(estimate)).any():
        listed = ", ".join(f"{drift:.3g}" for drift in held[failed])
        warn(f"There is no estimate at a drift of {listed}.", ConvergenceWarning)
    ax, interval = axes(ax), f"{100 * level:g}% interval"
    color = ax.plot(held, estimate, marker=".", label=f"drift held, {interval}")[0].get_color()
    ax.fill_between(held, low, high, color=color, alpha=0.2, linewidth=0)
    statuses = of_statuses(fit, workers)
    found = [np.nan] if statuses is None else read(statuses)
    # Among adults, the statuses give limits so wide that they would hide everything else.
    if np.ptp(found) < 2 * np.ptp(ax.get_ylim()):
        ax.axhline(found[0], color="0.4", linestyle="--", label=f"statuses only, {interval}")
        ax.axhspan(*found[1:], color="0.5", alpha=0.15, linewidth=0)
    if held[0] <= own <= held[-1]:
        point, *ends = read(fit)
        drawn = ax.plot([own], [point], "o", color="black", label=f"drift estimated, {interval}")
        ax.vlines(own, ends[0], ends[1], color=drawn[0].get_color())
    ax.set_xlabel("drift (positive: events are remembered too late)")
    ax.set_ylabel(name)
    ax.legend(edgecolor="none", fontsize="small")
    return ax

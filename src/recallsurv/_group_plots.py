"""The difference between two groups' curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._plots import axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._groups import GroupDifference


def plot_difference(difference: GroupDifference, ax: Axes | None, level: float) -> Axes:
    ax = axes(ax)
    order = np.argsort(difference.times)
    curve = {name: values[order] for name, values in difference._curve(level).items()}
    ax.axhline(0, color="0.5", linewidth=0.8)
    (line,) = ax.step(curve["time"], curve["cdf"], where="post", label=plain_text(difference._name))
    for prefix, name, alpha in (("", "pointwise", 0.3), ("band_", "simultaneous", 0.15)):
        limits = curve[prefix + "low"], curve[prefix + "high"]
        look: dict[str, Any] = {
            "color": line.get_color(),
            "alpha": alpha,
            "linewidth": 0,
            "step": "post",
        }
        ax.fill_between(curve["time"], *limits, label=f"{100 * level:g}% {name}", **look)
    ax.set(xlabel="age", ylabel="difference in the share who have had the event")
    ax.legend(frameon=False)
    return ax

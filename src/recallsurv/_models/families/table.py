"""The families by name. csrc/families/table.hpp has the kernels' entry for each."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.arguments import one_of
from .family import Family
from .gamma import GAMMAS
from .gompertz import GOMPERTZ
from .location_scale import LOCATION_SCALE
from .spline import Spline

# A spline becomes a family once it has its knots.
FAMILIES: dict[str, Family | Spline] = {
    **{family.name: family for family in (*LOCATION_SCALE, *GAMMAS, GOMPERTZ)},
    "spline": Spline(),
}


def family_named(name: str | Spline) -> Family | Spline:
    if isinstance(name, Spline):
        return name
    spelled = name.lower().replace("-", "_") if isinstance(name, str) else name
    return FAMILIES[one_of("family", spelled, FAMILIES)]


def read_frozen(frozen: Any) -> tuple[Family, dict[str, float]]:
    """The family and `params` of a frozen SciPy distribution, however its arguments were given."""
    law: Any = getattr(frozen, "dist", None)
    known = {family.scipy_name: family for family in (*LOCATION_SCALE, GAMMAS[0])}
    family = known.get(getattr(law, "name", ""))
    if family is None:
        raise TypeError(
            "distribution must be a family's name, a ParametricFit, or a frozen SciPy "
            f"{', '.join(known)}; not {frozen!r}"
        )
    names = ["loc", "scale"] if law.shapes is None else [law.shapes, "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    if any(map(np.ndim, given.values())) or not given["scale"] > 0:
        raise ValueError("the distribution must have one valid value for each parameter")
    if family.positive and given["loc"] != 0:
        raise ValueError(f"the {family.name} family starts at 0, so its loc must be 0")
    given["shape"] = given["sigma"] = given.get(law.shapes)
    given["mu"] = np.log(given["scale"])
    return family, {p.name: float(given[p.name]) for p in family.parameters}

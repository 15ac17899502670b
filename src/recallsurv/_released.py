"""Opens what earlier releases pickled.

A pickle names each class by the module that held it, and gives its fields. Release 0.1.0 had other
modules, so a finder stands in for them; where the fields have changed too, it gives a class that
turns into today's as the pickle is read. tests/saved/ has the pickles of each release.

Every `import recallsurv` runs this module, so it imports the rest of the package only on demand.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from ._base.errors import Note

State = dict[str, Any]

# Each module that a pickle may name, and those that now hold its contents.
_MOVED = {
    "_backend": "_estimators.parametric.likelihood _estimators.nonparametric.estimate",
    "_bootstrap": "_inference.bootstrap",
    "_bootstrap_result": "_results.bootstrap",
    "_checks": "_inference.checks.compare _inference.checks.fading _inference.checks.goodness "
    "_inference.checks.recall_checks",
    "_checks._compare": "_inference.checks.compare",
    "_checks._fading": "_inference.checks.fading",
    "_checks._goodness": "_inference.checks.goodness",
    "_checks._goodness_result": "_inference.checks.goodness_result",
    "_checks._recall_checks": "_inference.checks.recall_checks",
    "_checks._recall_results": "_inference.checks.recall_results",
    "_covariates": "_data.covariates",
    "_design": "_data.design",
    "_errors": "_base.errors",
    "_families": "_models.families.table",
    "_fit": "_results.estimates",
    "_formula": "_models.formula",
    "_grouped": "_estimators.grouped.survey",
    "_grouped._estimators": "_estimators.grouped.estimators",
    "_grouped._result": "_estimators.grouped.result",
    "_grouped._survey": "_estimators.grouped.survey",
    "_groups": "_inference.groups",
    "_hypotheses": "_results.hypotheses",
    "_intervals": "_data.intervals",
    "_model": "_estimators.parametric.model",
    "_npmle": "_estimators.nonparametric.estimate",
    "_npmle_fit": "_estimators.nonparametric.fit",
    "_parametric": "_estimators.parametric.estimate",
    "_parametric_fit": "_estimators.parametric.fit",
    "_planning": "_studies.planning.information",
    "_planning._result": "_studies.planning.result",
    "_predictors": "_models.predictors",
    "_recall": "_models.recall",
    "_recall_terms": "_models.recall_terms",
    "_report": "_base.report",
    "_saving": "_io.load",
    "_saving._expressions": "_models.expressions",
    "_saving._formulas": "_models.saved_formula",
    "_studies._result": "_studies.monte_carlo.result",
    "_studies._runs": "_studies.monte_carlo.runs",
    "_studies._targets": "_studies.monte_carlo.targets",
    "_survey": "_data.survey",
    "_table": "_models.table",
}


def _sample(state: State) -> State:
    from ._data.rows import Rows

    names = {"age": "age", "_codes": "label", "design": "design", "_file_rows": "file_row"}
    names |= {f"_{name}": name for name in ("lower", "upper", "counts", "covariates")}
    rows = Rows(**{new: state.pop(old) for old, new in names.items() if old in state})
    return {**state, "_rows": rows}


def _fixed(state: State) -> State:
    return {"fixed": state.pop("given"), **state}


def _noted(state: State) -> State:
    return {**state, "notes": tuple(map(Note, state["notes"]))}


def _model(state: State) -> State:
    from ._estimators.parametric.blocks import Location, Recall, Shape
    from ._estimators.parametric.model import Model
    from ._models.families.location_scale import LOCATION_SCALE

    family = next(family for family in LOCATION_SCALE if family.name == state["family"].name)
    return vars(Model.of(Location(state["location"]), Shape(family), Recall(state["recall"])))


def _nonparametric_fit(state: State) -> State:
    from ._estimators.nonparametric.saving import coded

    return {**state, "notes": coded(state["notes"], state["_support_size"])}


_UPGRADES: dict[str, Callable[[State], State]] = {
    "Survey": _sample,
    "Intervals": _sample,
    "TableSpec": _fixed,
    "RecallTerms": _fixed,
    "Model": _model,
    "ParametricFit": lambda s: _noted({"_unidentified": s.pop("_unsettled"), **s}),
    "NonparametricFit": _nonparametric_fit,
    "BootstrapResult": _noted,
}


def _upgrading(today: type, upgrade: Callable[[State], State]) -> type:
    def set_state(self: Any, state: State) -> None:
        object.__setattr__(self, "__class__", today)
        fields = upgrade(dict(state))
        self._set(**fields) if hasattr(self, "_set") else vars(self).update(fields)

    return type(today.__name__, (today,), {"__setstate__": set_state})


class _Family:
    """Only its name is read."""


class _Finder:
    """A finder and loader, for `sys.meta_path`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != __package__ or module not in _MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in _MOVED[module.__name__.partition(".")[2]].split():
            contents = vars(importlib.import_module(f"{__package__}.{home}"))
            vars(module).update({k: v for k, v in contents.items() if not k.startswith("__")})
        for name in _UPGRADES.keys() & vars(module):
            setattr(module, name, _upgrading(getattr(module, name), _UPGRADES[name]))
        vars(module).update(Family=_Family, Law=int)


def install() -> None:
    sys.meta_path.append(_Finder())

"""What a study estimates: each target's true value, and how to read it off a fit."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.columns import Floats
from ..._data.labels import EXACT
from ..._inference.bootstrap import listed_times
from ..._models.misdating import Misdating
from ..._models.recall import ExponentialRecall, RecallModel
from ..._results.bootstrap import BootstrapResult
from ..._results.fit import Fit
from . import truth as _truth

# By target, the estimate alone or (estimate, low, high).
Estimates = dict[str, Any]

RECALL_MEAN = "recall mean"
KNOWN = (
    "median, mean, quantile(p), cdf(t), restricted_mean(t), never, drift, noise, exact(elapsed), "
    f"{RECALL_MEAN} and a family's params"
)


@dataclass(frozen=True)
class Target:
    """`kind` is a function such as "cdf" that is taken `at` a number, or else the name."""

    name: str
    kind: str
    at: float = math.nan
    truth: float = math.nan
    family: str | None = None  # a parameter's truth holds for fits of this family alone


def resolve_targets(
    targets: Any, times: Any, source: Any, recall: Any, misdating: Misdating | None
) -> tuple[Target, ...]:
    errors = vars(misdating or Misdating(0, 0))
    family, params = _truth.parameters(source)
    if targets is None:
        targets = [*params, "median"] if times is None else []
    names = [targets] if isinstance(targets, str) else list(targets)
    if len(set(names)) < len(names):
        raise ValueError(f"targets names one twice: {names}")
    wanted = {name: targets[name] if isinstance(targets, Mapping) else None for name in names}
    for time in () if times is None else listed_times(times):
        wanted.setdefault(f"cdf({time:.12g})", None)
    if not wanted:
        raise ValueError("there is nothing to estimate: pass targets= or times=")
    resolved = []
    for name, truth in wanted.items():
        target = _parse(name)
        if truth is not None:
            resolved.append(replace(target, truth=float(truth)))
        elif name in errors:
            resolved.append(replace(target, truth=errors[name]))
        elif name in params and name != "never":
            resolved.append(replace(target, truth=params[name], family=family))
        else:
            resolved.append(replace(target, truth=_true_value(target, source, recall)))
    return tuple(resolved)


def _parse(name: Any) -> Target:
    if not isinstance(name, str):
        raise TypeError(f"a target is a name such as 'median' or 'cdf(12)', not {name!r}")
    if name == "median":
        return Target(name, "quantile", 0.5)
    found = re.fullmatch(r"(cdf|quantile|exact|restricted_mean)\((.*)\)", name)
    if not found:
        return Target(name, name)
    try:
        kind, at = found[1], float(found[2])
    except ValueError:
        raise ValueError(f"the target {name!r} needs a number in its brackets") from None
    valid = {"cdf": not math.isnan(at), "quantile": 0 < at < 1, EXACT: 0 <= at < math.inf}
    valid["restricted_mean"] = math.isfinite(at)
    if not valid[kind]:
        raise ValueError(f"the number in the target {name!r} is out of range")
    return Target(name, kind, at)


def _true_value(target: Target, source: Any, recall: Any) -> float:
    timed = not math.isnan(target.at)
    try:
        if timed and target.kind != EXACT:
            return getattr(_truth, target.kind)(source, target.at)
        if target.kind == "never":
            return 1 - _truth.cdf(source, sys.float_info.max)
        if target.kind == "mean":
            return _truth.mean(source)
    except _truth.Unknown:
        pass
    if timed and target.kind == EXACT and isinstance(recall, RecallModel):
        return _exact(recall, target.at)
    if target.kind == RECALL_MEAN and isinstance(recall, ExponentialRecall) and recall.mean:
        return recall.mean
    raise ValueError(
        f"the true value of {target.name!r} does not follow from this distribution and recall: "
        f"give it as targets={{{target.name!r}: value}}. The built-in targets are {KNOWN}"
    )


def _exact(recall: RecallModel, elapsed: float) -> float:
    return float(recall.probabilities_at(elapsed).get(EXACT, 0.0))


def _of_kind(targets: Sequence[Target], kind: str) -> tuple[list[str], Floats]:
    chosen = [t for t in targets if t.kind == kind and not math.isnan(t.at)]
    return [t.name for t in chosen], np.array([t.at for t in chosen])


def _by_name(names: list[str], *columns: Any) -> Estimates:
    values = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
    return dict(zip(names, values, strict=True))


def read_fit(
    fit: Fit,
    targets: Sequence[Target],
    level: float,
    resample: Callable[..., BootstrapResult] | None,
) -> Estimates:
    """Every target that the fit offers. `resample` gives a nonparametric fit its intervals."""
    (curve, times), (quantiles, probs) = _of_kind(targets, "cdf"), _of_kind(targets, "quantile")
    found = _read_parameters(fit, targets, level)
    cdf_limits: Sequence[Floats] = (curve and fit._report.cdf_limits(times, level)) or ()
    quantile_limits: Sequence[Floats] = (
        quantiles and fit._report.quantile_limits(probs, level)
    ) or ()
    if resample is not None and not fit._refitter.family and (curve or quantiles):
        boot = resample(fit, times=times if curve else [0.0], probs=probs)
        cdf_limits = boot.cdf_ci(level) if curve else ()
        quantile_limits = boot.quantile_ci(probs, level) if quantiles else ()
    if curve:
        found |= _by_name(curve, fit.cdf(times), *cdf_limits)
    if quantiles:
        found |= _by_name(quantiles, fit.quantile(probs), *quantile_limits)
    if any(target.kind == "mean" for target in targets):
        found["mean"] = fit.mean(), *fit._report.mean_limits(np.inf, level)
    for name, time in zip(*_of_kind(targets, "restricted_mean"), strict=True):
        found[name] = fit.restricted_mean(time), *fit._report.mean_limits(time, level)
    if fit.recall is not None:
        for name, elapsed in zip(*_of_kind(targets, EXACT), strict=True):
            # A model with values left to estimate is one that the data did not settle.
            try:
                found[name] = _exact(fit.recall, elapsed)
            except ValueError:
                found[name] = math.nan
    return found


def _read_parameters(fit: Fit, targets: Sequence[Target], level: float) -> Estimates:
    rows = fit._report.parameter_rows(level)
    found = {
        t.name: rows[t.name]
        for t in targets
        if t.name in rows
        and (t.family or fit._report.method).removesuffix("+never") == fit._report.method
    }
    found |= fit._report.misdating_rows(level)
    if isinstance(fit.recall, ExponentialRecall) and (
        mean := fit._report.recall_rows(level).get("mean")
    ):
        found[RECALL_MEAN] = mean
    return {name: (row.estimate, row.low, row.high) for name, row in found.items()}


def read_events(events: Floats, targets: Sequence[Target]) -> Estimates:
    """The empirical distribution of the true ages, with the NPMLE's rule for quantiles."""
    (curve, times), (quantiles, probs) = _of_kind(targets, "cdf"), _of_kind(targets, "quantile")
    ordered = np.sort(events)
    return {
        **_by_name(curve, np.searchsorted(ordered, times, side="right") / len(events)),
        **_by_name(quantiles, np.quantile(ordered, probs, method="inverted_cdf")),
        "mean": events.mean(),
        "never": np.isinf(events).mean(),
        **{
            k: np.minimum(events, t).mean()
            for k, t in zip(*_of_kind(targets, "restricted_mean"), strict=True)
        },
    }

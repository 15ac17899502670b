"""Which units a bootstrap draws: rows, clusters within strata, or none for replicate weights."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.columns import Bools, Floats
from .sample import Sample


def make_resampler(data: Sample, seed: int, domain: Bools | None = None) -> _core.Resampler:
    """Resamples of `data`. Rows outside `domain` are drawn like the others but weigh nothing."""
    size, design, counts = len(data), data.design, data._rows.counts
    inside = None if domain is None else domain.astype(np.float64)
    if design is None:
        people = data._people
        strata = np.array([[size, people, people]], dtype=np.float64)
        return _core.Resampler(size, inside, None, counts, strata, seed, None)

    if design.replicate_weights is not None:
        replicates = design.replicate_weights.T / design.replicate_weights.max()
        for factor in (counts, inside):
            if factor is not None:
                replicates *= factor
        replicates *= data._people / (replicates.sum() / len(replicates) or 1)
        return _core.Resampler(size, None, None, None, np.empty((0, 3)), seed, replicates)

    weights = data._weights()
    if inside is not None:
        weights = inside if weights is None else weights * inside
    if design._cluster is None or design._cluster_stratum is None:
        # Each respondent is a cluster. Units must be in order of stratum.
        order = np.argsort(design._stratum, kind="stable")
        unit, stratum = np.argsort(order).astype(np.uint32), design._stratum
        copies = None if counts is None else counts[order]
        if counts is not None and weights is not None:
            weights = weights / np.maximum(counts, 1)
    else:
        unit, stratum = design._cluster, design._cluster_stratum
        present = np.bincount(unit, counts, len(stratum)) > 0
        copies = None if present.all() else present.astype(np.float64)
    strata = _rao_wu(design._stratum_sizes(), design._sampling_fractions(), design.lonely_psu)
    listed = np.bincount(stratum, minlength=len(strata))
    table = np.column_stack([listed, strata])
    return _core.Resampler(size, weights, unit, copies, table, seed, None)


def _rao_wu(sampled: Floats, fractions: Floats, lonely_psu: str) -> Floats:
    """(size, draws) a stratum: one draw fewer than there are clusters (Rao and Wu 1988).

    An adjusted lonely cluster is paired with an empty one, so its weight is doubled or dropped,
    which has the variance of a cluster measured from zero. The variance is inversely proportional
    to the draws, so a finite population takes more of them (McCarthy and Snowden 1985).
    """
    sizes = np.maximum(sampled, 2 if lonely_psu == "adjust" else 1)
    with np.errstate(divide="ignore"):
        return np.column_stack([sizes, np.maximum(sizes - 1, 1) / (1 - fractions)])


def describe_resampling(data: Sample) -> str:
    if data.design is None:
        return "rows drawn with replacement"
    if data.design.replicate_weights is not None:
        return "the design's replicate weights"
    units = "respondents" if data.design.psu is None else "clusters"
    return f"{units} drawn within strata (Rao-Wu)"

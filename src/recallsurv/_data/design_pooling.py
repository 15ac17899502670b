"""One design for several independent samples."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.columns import Floats
from .._base.errors import DataError, show
from .design import Design, Indexes, as_weights
from .sample import Sample


def pooled_design(surveys: Mapping[Any, Sample], weights: Mapping[Any, Floats | None]) -> Design:
    """`weights` are each survey's new ones, or None for all.

    The strata are joined as they were sampled, so that a survey that is a domain stays one.
    """
    designs = {
        survey: data.design or Design(np.ones(len(data)))._attached(data._rows.counts)
        for survey, data in surveys.items()
    }
    full = {k: np.ones(len(surveys[k])) if w is None else w for k, w in weights.items()}
    stacked = None
    if any(column is not None for column in weights.values()):
        stacked = as_weights("weights", np.concatenate(list(full.values())))
    if any(design.replicate_weights is not None for design in designs.values()):
        return _with_replicates(surveys, designs, full, stacked)

    names = [
        str(survey) if stratum is None else f"{survey}: {stratum}"
        for survey, design in designs.items()
        for stratum in design._stratum_names
    ]
    first_strata = np.cumsum([0, *(len(design._stratum_names) for design in designs.values())])
    stratum = _renumbered([design._stratum for design in designs.values()], first_strata)
    cluster = cluster_stratum = None
    if any(design._cluster is not None for design in designs.values()):
        clusters, strata = zip(
            *(_clusters(k, surveys[k], d) for k, d in designs.items()), strict=True
        )
        cluster = _renumbered(clusters, np.cumsum([0, *map(len, strata)]))
        cluster_stratum = _renumbered(strata, first_strata)
    fractions = None
    if any(design.fpc is not None for design in designs.values()):
        fractions = np.concatenate([design._sampling_fractions() for design in designs.values()])
    return Design._make(
        weights=stacked,
        strata=np.array(names, dtype=object)[stratum],
        psu=cluster,
        fpc=None if fractions is None else fractions[stratum],
        lonely_psu=_lonely_psu(designs),
        _size=len(stratum),
        _stratum=stratum,
        _stratum_names=names,
        _cluster=cluster,
        _cluster_stratum=cluster_stratum,
        _sampled=np.concatenate([design._sampled for design in designs.values()]),
        _stratum_fpc=fractions,
        _strata_from=_sources([design._strata_from for design in designs.values()]),
        _psu_from=_sources([design._psu_from for design in designs.values()]),
    )


def _renumbered(numbers: Any, firsts: Any) -> Indexes:
    shifted = [own + first for own, first in zip(numbers, firsts, strict=False)]
    return np.concatenate(shifted).astype(np.uint32)


def _sources(each: list[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(source for sources in each for source in sources))


def _clusters(survey: Any, data: Sample, design: Design) -> tuple[Indexes, Indexes]:
    """Each row's cluster, and each cluster's stratum."""
    if design._cluster is not None and design._cluster_stratum is not None:
        return design._cluster, design._cluster_stratum
    if data.counts.max() > 1:
        raise DataError(
            f"{show(survey)} has counts and no clusters, and another survey has clusters",
            "psu",
            hint="Give it a row for each person, who is then a cluster",
            code="mixed_clusters",
        )
    order = np.argsort(design._stratum, kind="stable")  # clusters are numbered in order of stratum
    return np.argsort(order).astype(np.uint32), design._stratum[order]


def _lonely_psu(designs: Mapping[Any, Design]) -> str:
    """Only the rule of a survey that has a stratum of one cluster matters."""
    rules = {d.lonely_psu: survey for survey, d in designs.items() if len(d._lonely_strata())}
    if len(rules) > 1:
        cause = " and ".join(f'"{rule}" in {show(survey)}' for rule, survey in rules.items())
        raise DataError(f"is {cause}", "lonely_psu", hint="Use one rule for all the surveys")
    return next(iter(rules), next(iter(designs.values())).lonely_psu)


def _with_replicates(
    surveys: Mapping[Any, Sample],
    designs: Mapping[Any, Design],
    full: Mapping[Any, Floats],
    stacked: Floats | None,
) -> Design:
    """Each replicate varies one survey and leaves the others whole, so that the variances add."""
    whole = np.concatenate(list(full.values()))
    blocks, scales, first = [], [], 0
    for survey, design in designs.items():
        if design.replicate_weights is None or design.replicate_scale is None:
            raise DataError(
                f"{show(survey)} has none, and another survey has",
                "replicate_weights",
                hint="Give all the surveys replicate weights, or all strata and clusters",
                code="mixed_replicates",
            )
        # Alone, replicates may be on any scale. Beside other surveys, it must be the weights'.
        own, counts = design.replicate_weights.T, surveys[survey].counts
        own = own / own.max()
        block = np.tile(whole, (len(own), 1))
        block[:, first : first + len(design)] = own * (
            full[survey] @ counts / (own @ counts).mean()
        )
        blocks.append(block)
        scales.append(design.replicate_scale)
        first += len(design)
    people = np.concatenate([data.counts.astype(np.float64) for data in surveys.values()])
    return (
        Design(whole)
        ._attached(people)
        ._replace(
            weights=stacked,
            replicate_weights=np.concatenate(blocks).T,
            replicate_scale=np.concatenate(scales),
        )
    )

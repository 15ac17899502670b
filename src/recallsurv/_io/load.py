"""Saved fits. docs/saved-fits.md defines the format, which later releases must read."""

from __future__ import annotations

import os
from typing import Any

from .._estimators.competing.fit import CompetingFit
from .._estimators.nonparametric.fit import NonparametricFit
from .._estimators.parametric.fit import ParametricFit
from .._estimators.semiparametric.fit import SemiparametricFit
from .._results import files
from .._results.fit import Fit

_FITS: tuple[type[Fit], ...] = (NonparametricFit, ParametricFit, SemiparametricFit, CompetingFit)
_KINDS = {kind._FORMAT.kind: kind for kind in _FITS}


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit that `Fit.save` wrote, in this release or an earlier one.

    Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Fit
        Of the same kind and with the same results as the original. Its `data` is None, so it cannot
        be bootstrapped or checked against the data.

    Raises
    ------
    DataError
        If the file is damaged, is not a saved fit, or needs a newer release.

    Examples
    --------
    >>> import recallsurv as rs
    >>> fit = rs.turnbull([18, 19, 20], [19, 20, 21], counts=[100, 200, 100])  # made up
    >>> fit.save("fit.json")
    >>> rs.load("fit.json").median()
    20.0
    """
    return files.read(
        path, lambda saved: files.restore(_KINDS[saved["kind"].choice(_KINDS)], saved)
    )

"""Data to try the package on."""

from __future__ import annotations

import numpy as np

from ._data.survey import Survey
from ._estimators.grouped.survey import GroupedSurvey
from ._models.recall import LogisticRecall
from ._models.simulate import simulate

__all__ = ["addis_ababa", "example"]

_SHAPE, _SCALE = 10.0, 12.0
_EXAMPLE_MEDIAN = _SCALE * np.log(2) ** (1 / _SHAPE)
_EXAMPLE_RECALL = LogisticRecall(
    intercepts={"month": -1.0, "year": -2.0, "none": -2.0},
    slopes={"month": 0.1, "year": 0.3, "none": 0.6},
)


def example() -> Survey:
    """A simulated survey of age at menarche: 2,195 girls aged 7 to 21. It describes nobody real.

    The ages at the event are Weibull with shape 10 and scale 12, so the true median is 11.568.
    Recall is logistic: the log-odds against an exact date are -1 + 0.1 x elapsed for the month, -2
    + 0.3 x elapsed for the year, and -2 + 0.6 x elapsed for none.

    Returns
    -------
    Survey
        The same one at every call.

    Examples
    --------
    >>> import recallsurv as rs
    >>> rs.datasets.example()
    <Survey: 2,195 rows; not_yet 685, exact 382, month 197, year 162, none 769>
    """
    return simulate(
        2195,
        lambda n, rng: _SCALE * (-np.log1p(-rng.random(n))) ** (1 / _SHAPE),
        _EXAMPLE_RECALL,
        ages=(7, 21),
        rng=2195,
    )


def addis_ababa() -> GroupedSurvey:
    """Age at menarche of 360 schoolgirls in Addis Ababa, 40 at each age from 9 to 17.

    The survey is by Tekle Wold, Sterky and Taube (1972, Ethiopian Medical Journal 10, 159-166). The
    counts are those printed in the appendix of Atwood and Taube (1976, Biometrics 32, 159-172),
    where age 12 means 11.5 to 12.5. The appendix gives 1 as the count "not yet" at ages 9 to 11;
    only 40 makes the answers sum to 360.

    Returns
    -------
    GroupedSurvey
        The counts by year of age.

    Examples
    --------
    >>> import recallsurv as rs
    >>> print(round(rs.grouped.mle(rs.datasets.addis_ababa()).mean, 2))
    13.7
    """
    return GroupedSurvey(
        ages=range(9, 18),
        interviewed=[40] * 9,
        not_yet=[40, 40, 40, 38, 29, 11, 4, 2, 0],
        events=[0, 0, 0, 21, 57, 62, 14, 2, 0],
    )

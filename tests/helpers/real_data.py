"""Real surveys. They are other people's work and are not in the repository, so tests that need
them skip unless the folder `shared/data` lies beside it, or RECALLSURV_DATA names one."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recallsurv as rs

FOLDER = Path(os.environ.get("RECALLSURV_DATA", Path(__file__).parents[3] / "shared" / "data"))


def path(name):
    file = FOLDER / f"{name}.csv"
    if not file.exists():
        pytest.skip(f"the real data set {name}.csv is not distributed with the project")
    return file


def frame(name):
    return pd.read_csv(path(name))


def nhanes_menarche(youngest, oldest, design=False):
    """Age at menarche in completed years, with the age at examination in months if it is there."""
    women = frame("nhanes")
    women = women[women.RIDAGEYR.between(youngest, oldest) & women.RHQ010.notna()]
    age = ((women.RIDAGEEX.fillna(women.RIDEXAGM) + 0.5) / 12).fillna(women.RIDAGEYR + 0.5)
    age, said = age.to_numpy(), women.RHQ010.to_numpy().round()
    labels = np.select([said == 0, said >= age], ["not_yet", "none"], "year")
    sample = rs.Design(weights=women.WTMEC2YR, strata=women.SDMVSTRA, psu=women.SDMVPSU)
    return rs.Survey(age, labels, said, said + 1, design=sample if design else None)


def kolkata():
    table = frame("kolkata").to_numpy()[:, :4].astype(float)
    labels = np.array(["exact", "none", "month", "year", "not_yet"])[table[:, 3].astype(int)]
    return rs.Survey(table[:, 0], labels, table[:, 1] / 365.25, table[:, 2] / 365.25)

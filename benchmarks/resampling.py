"""The parametric bootstraps, in calls that an earlier release has too.

As a script it serves one of them as a `timing.Program`: `resampling.py JOB RESAMPLES`.
"""

import os
import sys
import time
from pathlib import Path

import fits
import pandas as pd
import workloads

import recallsurv as rs

DATA = Path(os.environ.get("RECALLSURV_DATA", Path(__file__).parents[2] / "shared" / "data"))
FILES = {"nhanes": DATA / "nhanes.csv", "dhs": DATA / "dhs_model_women.csv"}


def simulated() -> fits.Call:
    return fits.with_recall(workloads.recall(2195))


def nhanes() -> fits.Call:
    """Age at menarche in ten cycles, with the weights, strata and clusters."""
    women = pd.read_csv(FILES["nhanes"])
    women.loc[(women.cycle >= "2017") & (women.RHQ010 == 20), ["RHQ010", "RHQ020"]] = [999, 20]
    survey = rs.read_survey(
        women,
        age="RIDAGEYR",
        event_age="RHQ010",
        band="RHQ020",
        not_yet=0,
        not_asked="",
        missing={"RHQ010": [777, 999], "RHQ020": [7, 9]},
        bands={1: (None, 9), 2: (10, 12), 3: (13, 15), 4: (16, None), 20: (20, None)},
        weights="WTMEC2YR",
        strata="SDMVSTRA",
        psu="SDMVPSU",
    )
    return lambda workers: rs.fit_parametric(survey, "logistic", workers=workers)


def dhs() -> fits.Call:
    """First union in the DHS Program's practice file, by the README's call."""
    women = rs.read_dhs(FILES["dhs"], "first_union", lonely_psu="adjust")
    adults = women.subset(women.age >= 25)
    return lambda workers: rs.fit_parametric(adults, "spline", workers=workers)


JOBS = {"simulated": simulated, "nhanes": nhanes, "dhs": dhs}

if __name__ == "__main__":
    fit = JOBS[sys.argv[1]]()
    loglik, resample = fit(None).loglik, fits.bootstrap(fit, int(sys.argv[2]))
    print("ready", flush=True)
    for _ in sys.stdin:
        start = time.perf_counter()
        resample(None)
        print(time.perf_counter() - start, loglik, flush=True)

"""Fits that correct wrong dates, against the same fits without that, and against `survreg`."""

import peers
import workloads
from tables import record
from timing import Job, race, run

import recallsurv as rs

ROWS = workloads.scaled(100_000)


def jobs(table):
    errors, ages = rs.Misdating(0.2, 0.2), (8, 21)
    survey = rs.simulate(
        ROWS, workloads.events, workloads.CASE_II, ages=ages, misdating=errors, rng=1
    )
    data = workloads.from_survey(survey)

    def job(name, view, misdating):
        def fit(workers):
            return rs.fit_parametric(view(data.survey()), misdating=misdating, workers=workers)

        return Job(table, name, fit, same_model=False)

    views = {"with logistic recall": lambda survey: survey, "on intervals": rs.Survey.as_intervals}
    return data, [
        (job(name, view, None), job(f"{name} and misdating", view, rs.Misdating()))
        for name, view in views.items()
    ]


def test_cost_of_misdating():
    table = f"Weibull with misdating, {ROWS:,} rows"
    for plain, corrected in jobs(table)[1]:
        run([plain, corrected])
        record(table, {**plain.row(), "times the fit without": ""})
        ratio = corrected.one.seconds / plain.one.seconds
        record(table, {**corrected.row(), "times the fit without": f"{ratio:.1f}"})


def test_misdating_against_survreg():
    data, pairs = jobs(
        f"Weibull with misdating, against the peers' fit on intervals, {ROWS:,} rows"
    )
    race([corrected for _, corrected in pairs], peers.survreg_weibull(data))

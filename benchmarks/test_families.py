"""The flexible families, beside our plain Weibull and a peer's fit of the same model."""

import functools
import sys

import numpy as np
import pytest
import workloads
from conftest import THREADS, best_time, duration, one_thread_time, ratio, record
from peers import Timing, best_of
from test_scale import peak_bytes

import recallsurv as rs

SIZES = [100_000, 1_000_000]
# The workload, and the arguments of fit_parametric.
JOBS = {
    "Weibull with a never share": ("with_never", {"never": True}),
    "spline, 4 degrees of freedom": ("recall", {"family": "spline"}),
    "Gompertz": ("recall", {"family": "gompertz"}),
    "gamma": ("recall", {"family": "gamma"}),
    "generalized gamma": ("recall", {"family": "gengamma"}),
    "Coale-McNeil": ("right_skewed", {"family": "coale_mcneil"}),
}


@functools.cache
def workload(name, n):
    return getattr(workloads, name)(n)


def fitter(data, recall, **options):
    make = data.survey if recall else lambda: rs.Intervals(data.lower, data.upper)
    return lambda workers: rs.fit_parametric(make(), workers=workers, **options)


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("job", JOBS)
def test_against_the_plain_weibull(job, n):
    name, options = JOBS[job]
    row, peak = {"job": job, "rows": f"{n:,}"}, 0
    for view, recall in (("on intervals", False), ("with logistic recall", True)):
        ours, plain = (fitter(workload(name, n), recall, **more) for more in (options, {}))
        assert ours(THREADS).converged
        many = [best_time(functools.partial(fit, THREADS), 3) for fit in (ours, plain)]
        one = [one_thread_time(fit, 3) for fit in (ours, plain)]
        row[view] = f"{duration(many[0])}: {ratio(many[0] / many[1])} ({ratio(one[0] / one[1])})"
        if sys.platform == "linux":
            peak = max(peak, peak_bytes(functools.partial(ours, THREADS)))
    title = f"Time on {THREADS} threads, and over the plain Weibull's (on 1 thread)"
    record(title, {**row, "peak bytes a row": f"{peak / n:.0f}"})


def surpyval_fit(job, data, knots):
    """SurPyval's codes are 0 for exact, -1 and 1 for left and right censored, and 2 for between."""
    import surpyval

    lower, upper = data.lower, data.upper
    fit = {
        "Weibull with a never share": functools.partial(surpyval.Weibull.fit, lfp=True),
        "spline, 4 degrees of freedom": functools.partial(surpyval.RoystonParmar.fit, knots=knots),
        "Gompertz": surpyval.Gompertz.fit,
        "gamma": surpyval.Gamma.fit,
        "generalized gamma": surpyval.GeneralizedGamma.fit,
    }[job]

    def call():
        code = np.select([lower == upper, np.isinf(upper), lower == 0], [0, 1, -1], 2)
        ends = np.where(code == -1, upper, lower), np.where(code == 1, lower, upper)
        return fit(x=np.column_stack(ends), c=code)

    seconds, model = best_of(call)
    return Timing("SurPyval", seconds, -model.neg_ll())


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("job", [job for job in JOBS if job != "Coale-McNeil"])
def test_against_a_peer(race, job, n):
    name, options = JOBS[job]
    ours = fitter(workload(name, n), False, **options)
    spline = ours(THREADS).spline
    peer = surpyval_fit(job, workload(name, n), spline and np.log(spline.knots))
    race("The families on intervals, with standard errors", f"{job}, {n:,} rows", ours, [peer])


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize(
    "rule", [{"entry": (5, 11)}, {"only_occurred": True}], ids=["left", "right"]
)
def test_truncation(rule, n):
    survey = rs.simulate(n, workloads.events, workloads.CASE_II, ages=(8, 21), rng=1, **rule)
    data, limits = workloads.from_survey(survey), survey.truncation
    row = {"job": f"Weibull, {'delayed entry' if 'entry' in rule else 'only those with the event'}"}
    row["rows"] = f"{n:,}"
    for view, make in (
        ("on intervals", lambda: rs.Intervals(data.lower, data.upper)),
        ("with logistic recall", data.survey),
    ):
        fits = [
            lambda workers, make=make: rs.fit_parametric(
                make().truncated(*limits), workers=workers
            ),
            lambda workers, make=make: rs.fit_parametric(make(), workers=workers),
        ]
        assert fits[0](THREADS).converged
        many = [best_time(functools.partial(fit, THREADS), 3) for fit in fits]
        one = [one_thread_time(fit, 3) for fit in fits]
        row[view] = f"{duration(many[0])}: {ratio(many[0] / many[1])} ({ratio(one[0] / one[1])})"
    record(f"Time on {THREADS} threads, and over the untruncated fit's (on 1 thread)", row)

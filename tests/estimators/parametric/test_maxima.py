"""No fit is beaten by a sub-model or a restart, and limits hold every plausible maximum."""

import numpy as np
import pytest
import real_data
import surveys
from scipy import stats

import recallsurv as rs
from recallsurv._estimators.parametric import search
from recallsurv._models.families.table import FAMILIES

pytestmark = pytest.mark.filterwarnings(
    "ignore::recallsurv.IdentifiabilityWarning", "ignore::recallsurv.ConvergenceWarning"
)
MARRIAGE = stats.lognorm(0.55, loc=11, scale=7.5)
AGED = rs.LogisticRecall(by_age=True)
FORGETTING = rs.LogisticRecall({"year": -1, "none": -2}, {"year": 0.05, "none": 0.08})
RECALLS = {
    "status": (rs.Survey.as_status, None),
    "intervals": (rs.Survey.as_intervals, None),
    "logistic": (lambda data: data, rs.LogisticRecall()),
    "by_age": (lambda data: data, AGED),
    "exponential": (rs.Survey.as_binary, rs.ExponentialRecall()),
    "piecewise": (lambda data: data, rs.PiecewiseRecall([0, 6, 12])),
}
SIMPLER = {
    "weibull": ["exponential"],
    "gamma": ["exponential"],
    "gompertz": ["exponential"],
    "gengamma": ["weibull", "lognormal", "gamma"],
    "spline": ["weibull"],
}


def codes(fit):
    return [note.code for note in fit.notes]


def tolerance(fit):
    """Where a slope of recall diverges, the fit stops a little short of the supremum."""
    return 0.5 if "unidentified_recall" in codes(fit) else 1e-3


def marriages(n, rng, ages, truncation=None):
    def events(n, rng):
        return np.where(rng.random(n) < 0.1, np.inf, MARRIAGE.rvs(n, random_state=rng))

    data = rs.simulate(n, events, FORGETTING, ages=ages, rng=rng)
    if truncation == "right":
        data = data.subset(data.recall != "not_yet")
        return data.truncated(upper=data.age)
    # Nobody marries before 11, so an entry before then selects nobody out.
    return data.truncated(np.minimum(rng.uniform(5, 11, n), data.age)) if truncation else data


def sub_models(family, recall, never):
    yield from ((simpler, recall, never) for simpler in SIMPLER.get(family, []))
    yield from ((family, recall, share) for share in (False, 0.03, 0.2) if never)
    if isinstance(recall, rs.LogisticRecall):
        for slope in (-1, -0.3, 0.1, 0.4, 1.5):
            yield family, rs.LogisticRecall(slopes={"none": slope}, by_age=recall.by_age), never
        if recall.by_age:
            yield family, None, never
    elif isinstance(recall, rs.ExponentialRecall):
        yield from ((family, rs.ExponentialRecall(mean), never) for mean in (3, 100))
    elif recall is not None:
        yield family, rs.PiecewiseRecall([0, 6]), never


def restarts(fit, rng):
    """The kernel's own maxima from starts far from the estimate."""
    bound = fit._model.bind(fit.data)
    point = bound.to_kernel(np.nan_to_num(fit._point, neginf=-3))
    moved = fit._model.in_distribution & np.isnan(fit._model.fixed)
    for _ in range(2):
        start = point * np.exp(moved * rng.normal(0, 0.15, len(point)))
        found = bound.kernel.fit(None, bound.fixed, 1, start)
        if search.has_curve(bound, found):
            yield found["loglik"]


@pytest.mark.parametrize("truncation", [None, "left", "right"])
@pytest.mark.parametrize("kind", RECALLS)
def test_no_fit_is_beaten_by_a_sub_model_or_a_restart(kind, truncation):
    if (kind, truncation) == ("status", "right"):
        kind = "intervals"  # the status of those who have all had the event says nothing
    (view, recall), compared = RECALLS[kind], 0
    for seed, family in enumerate(FAMILIES):
        rng = np.random.default_rng([seed, list(RECALLS).index(kind)])
        ages = (12, 35) if kind == "status" else [(15, 50), (25, 50), (30, 35)][rng.integers(3)]
        data = view(marriages(150, rng, ages, truncation))
        never = truncation != "right" and bool(rng.integers(2))
        fit = rs.fit_parametric(data, family, recall, never=never, workers=1)
        if not fit.converged:
            continue
        for simpler, held, share in sub_models(family, recall, never):
            other = rs.fit_parametric(data, simpler, held, never=share, workers=1)
            assert other.loglik < fit.loglik + tolerance(fit), (family, simpler, held, share)
        assert max(restarts(fit, rng), default=-np.inf) < fit.loglik + tolerance(fit), family
        compared += 1
    assert compared >= 8


@pytest.mark.parametrize(
    ("event", "family", "slope"),
    [
        ("first_birth", "spline", -0.4),
        ("first_sex", "lognormal", 0.4),
        ("first_union", "lognormal", 1),
    ],
)
def test_no_held_slope_beats_a_fit_to_the_practice_file(event, family, slope):
    with pytest.warns(rs.DataWarning) if event == "first_sex" else np.errstate():
        women = rs.read_dhs(real_data.path("dhs_model_women"), event, lonely_psu="adjust")
    held = rs.LogisticRecall(slopes={"none": slope}, by_age=True)
    for ages in ((25, 50), (35, 40)):
        adults = women.subset((women.age >= ages[0]) & (women.age < ages[1]))
        fit = rs.fit_parametric(adults, family, AGED, workers=1)
        assert fit.loglik > rs.fit_parametric(adults, family, held, workers=1).loglik
        assert np.isfinite(fit.quantile_ci(0.5)).all()


def adults(n, **options):
    forgetting = rs.LogisticRecall({"none": -0.5}, {"none": 0.02})
    return rs.simulate(n, stats.norm(16, 2), forgetting, ages=(25, 50), rng=1, **options)


@pytest.mark.parametrize("design", [None, rs.Design(psu=np.arange(1000) // 10)])
def test_limits_hold_a_second_maximum(design):
    """A symmetric family cannot tell whether the forgotten events were early or late."""
    data = surveys.rebuilt(adults(1000), design=design)
    fit = rs.fit_parametric(data, "normal", AGED)
    ((point, covariance, deviance),) = fit._other_maxima
    assert "several_maxima" in codes(fit)
    held = rs.LogisticRecall(slopes={"none": point[-1]}, by_age=True)
    other = rs.fit_parametric(data, "normal", held)
    assert other.median() == pytest.approx(point[0], abs=1e-4)
    assert deviance == pytest.approx(2 * (fit.loglik - other.loglik), rel=0.4 if design else 1e-3)
    assert covariance[0, 0] > other.stderr["loc"] ** 2
    low, high = fit.quantile_ci(0.5)
    assert low < min(fit.median(), other.median()) and max(fit.median(), other.median()) < high


def test_a_profile_of_some_of_the_rows_finds_the_same_maximum(monkeypatch):
    data = marriages(1500, np.random.default_rng(0), (25, 50))
    fit = rs.fit_parametric(data, "lognormal", AGED)
    bound = fit._model.bind(data)
    assert fit.loglik > bound.kernel.fit(None, bound.fixed, 1)["loglik"] + 5
    monkeypatch.setattr(search, "_PROFILE_ROWS", 500)
    assert rs.fit_parametric(data, "lognormal", AGED).loglik == pytest.approx(fit.loglik)


@pytest.mark.parametrize("view", [lambda data: data, rs.Survey.as_intervals])
def test_a_well_identified_fit_is_not_searched(view, monkeypatch):
    monkeypatch.setattr(search, "_restarts", None)
    assert rs.fit_parametric(view(surveys.survey(500)), "spline").converged

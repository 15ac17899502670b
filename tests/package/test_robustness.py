"""The whole public API on bad and extreme input: a result, one of our warnings, or a clear error.

Any other exception or warning fails, and CI repeats these tests under the sanitizers.
"""

import contextlib
import linecache
import os
import pickle
import re
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import surveys
from hypothesis import example, given, settings
from hypothesis import strategies as st

import recallsurv as rs
from recallsurv._models.families.table import FAMILIES

pytestmark = pytest.mark.filterwarnings(
    *(f"ignore::recallsurv.{kind}Warning" for kind in ("Convergence", "Identifiability", "Data"))
)
FITS = int(os.environ.get("RECALLSURV_FUZZ_FITS", "150"))  # fewer under a sanitizer
PACKAGE = Path(rs.__file__).parent
# Fourteen odd rows seldom allow these, and each has tests of its own.
MAY_NEVER_SUCCEED = {"a check"}


ENDINGS = (
    Counter()
)  # of the calls in the running test, by their name and whether they gave a result


@pytest.fixture(autouse=True)
def some_calls_succeed():
    """A package that refused everything would otherwise pass."""
    ENDINGS.clear()
    yield
    assert ENDINGS
    assert {name for name, _ in ENDINGS if not ENDINGS[name, True]} - MAY_NEVER_SUCCEED == set()


@contextlib.contextmanager
def refusals(name="the call"):
    """An error is clear if the package raised it on purpose, and not some library below it."""
    try:
        yield
        ENDINGS[name, True] += 1
    except (ValueError, TypeError) as error:
        last = error.__traceback__
        while last.tb_next:
            last = last.tb_next
        code = last.tb_frame.f_code
        line = linecache.getline(code.co_filename, last.tb_lineno)
        if PACKAGE not in Path(code.co_filename).parents or not re.search(r"\braise\b", line):
            raise
        ENDINGS[name, False] += 1


EXTREME = [0.0, -0.0, 5e-324, 1e-300, 1e-12, 1 + 2e-16, 1e12, 1e99]
BROKEN = [np.nan, np.inf, -np.inf, -1.0, -1e308, 1.7e308]
ordinary = st.one_of(st.integers(1, 12).map(float), st.floats(0.1, 20))
extreme = st.one_of(ordinary, ordinary, st.sampled_from(EXTREME))
anything = st.one_of(extreme, st.sampled_from(BROKEN))
junk = st.one_of(
    anything, st.none(), st.text(max_size=3), st.booleans(), st.just(10**400), st.just([1])
)
LABELS = ["not_yet", "exact", "none", "month", "year"]


def column(elements, n):
    return st.lists(elements, min_size=n, max_size=n).map(np.array)


@st.composite
def samples(draw):
    """Data that are valid, however odd."""
    n = draw(st.integers(1, 14))
    times = draw(st.sampled_from([ordinary, extreme]))
    extras = {"covariates": {"x": draw(column(times, n)), "g": np.arange(n) % 2}}
    if draw(st.booleans()):
        extras["counts"] = np.append(1, draw(column(st.sampled_from([0, 1, 3, 10**14]), n - 1)))
    if draw(st.booleans()):
        weights = np.append(1, draw(column(st.sampled_from([0, 1e-30, 1e-9, 1, 7, 1e9]), n - 1)))
        groups = {"psu": np.arange(n) % 3, "lonely_psu": "adjust"}
        replicates = {"replicate_weights": np.c_[weights, np.ones(n), weights[::-1]]}
        extras["design"] = rs.Design(weights, **draw(st.sampled_from([{}, groups, replicates])))
    a, b, c = np.sort([draw(column(times, n)) for _ in range(3)], axis=0)
    label = draw(column(st.sampled_from(LABELS), n))
    label = np.where((a == b) & np.isin(label, ["month", "year"]), "exact", label)
    survey = rs.Survey(c, label, a, np.where(label == "exact", a, b), **extras)
    mirrored = rs.Intervals(-b, np.where(label == "none", np.nan, a), **extras)
    views = [
        survey,
        survey,
        survey.as_binary(),
        survey.as_intervals(),
        survey.as_status(),
        mirrored,
    ]
    data = draw(st.sampled_from(views))
    if draw(st.integers(0, 3)) == 0:
        windows = data.as_intervals() if isinstance(data, rs.Survey) else data
        before = windows.lower - 1 - np.abs(windows.lower) * draw(st.sampled_from([1e-9, 0.5]))
        sides = draw(st.sampled_from([(before, None), (None, windows.upper), (before, 2e99)]))
        with contextlib.suppress(rs.DataError):
            data = data.truncated(*sides)
    return data


knots = st.lists(extreme, max_size=4).map(lambda values: np.unique([0, *values]))
piecewise = st.builds(rs.PiecewiseRecall, st.one_of(st.none(), knots), monotone=st.booleans())
fixed_table = st.builds(
    lambda a, b: rs.PiecewiseRecall([0, 2], {"none": [a, b]}),
    *[st.sampled_from([0, 1e-300, 0.5, 1])] * 2,
)
coefficients = st.dictionaries(
    st.sampled_from(LABELS[2:]), st.one_of(extreme, extreme.map(lambda x: -x))
)
smooth = st.one_of(
    st.builds(rs.LogisticRecall, coefficients, coefficients),
    st.builds(rs.ExponentialRecall, st.one_of(st.none(), extreme.filter(lambda x: x > 0))),
)
families = st.one_of(
    st.sampled_from(list(FAMILIES)),
    st.builds(rs.Spline, df=st.integers(1, 3), scale=st.sampled_from(["odds", "normal"])),
)
shares = st.sampled_from([False, False, True, 0.2])


def use(fit, **at):
    assert fit.summary()
    assert fit._repr_html_()
    times = np.array([-np.inf, -1, 0, 1e-300, 1, 12, 1e300, np.inf])
    cdf = fit.cdf(times, **at)
    assert not (fit.converged and np.isnan(cdf).any())
    assert not ((cdf < 0) | (cdf > 1)).any()
    assert not (np.diff(cdf) < 0).any()
    fit.quantile([0, 1e-300, 0.5, 1], **at)
    fit.mean(**at)
    fit.restricted_mean([0, 12], **at)
    fit.to_frame(**at)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.json"))
        for copy in (rs.load(Path(folder, "fit.json")), pickle.loads(pickle.dumps(fit))):
            np.testing.assert_array_equal(copy.cdf(times, **at), cdf)
    with refusals("bootstrap"):
        boot = rs.bootstrap(fit, 4, rng=0, workers=2, **at)
        assert boot.summary()
        boot.to_frame()
    if "RECALLSURV_FUZZ_FITS" in os.environ and fit.data.counts.sum() > 1e12:
        return  # the checks' fits then diverge, which takes minutes under a sanitizer
    for check in (
        lambda fit: rs.goodness_of_fit(fit, n_resamples=0 if fit._refitter.family else 2),
        rs.recall_fading_test,
        lambda fit: rs.check_recall(fit, [0, 2]),
    ):
        with refusals("a check"):
            assert check(fit).summary()


@example(surveys.survey(60), None, "full")
@settings(max_examples=FITS)
@given(samples(), st.one_of(piecewise, fixed_table), st.sampled_from(["full", "exact"]))
def test_nonparametric_fits_on_threads(data, recall, support):
    recall = recall if isinstance(data, rs.Survey) else None
    with refusals():
        cells = rs.innermost_intervals(data, recall)
        assert (cells.upper[:-1] <= cells.lower[1:]).all()
        fit = rs.fit_npmle(data, recall, support=support, max_iter=200, workers=2)
        assert fit.mass.sum() == pytest.approx(1)
        assert not fit.converged or np.isfinite(fit.loglik)
        use(fit)


@example(surveys.survey(60), "weibull", None, None, False)
@settings(max_examples=FITS)
@given(
    samples(),
    families,
    st.one_of(st.none(), piecewise, fixed_table, smooth),
    st.sampled_from([None, None, "x", "C(g)"]),
    shares,
)
def test_parametric_fits_on_threads(data, family, recall, formula, never):
    recall = recall if isinstance(data, rs.Survey) else None
    with refusals():
        fit = rs.fit_parametric(data, family, recall, formula=formula, never=never, workers=2)
        assert not fit.converged or np.isfinite(fit.loglik)
        at = {"covariates": {"x": 1, "g": 0}} if formula else {}
        fit.quantile_ci(0.5, **at)
        use(fit, **at)


COVARIATES = {"x": np.arange(60) % 7, "g": np.arange(60) % 2}


@example(surveys.rebuilt(surveys.survey(60), covariates=COVARIATES), "x", None, "hazards", None)
@settings(max_examples=FITS // 2)
@given(
    samples(),
    st.sampled_from(["x", "C(g)", "x + g"]),
    st.one_of(piecewise, fixed_table),
    st.sampled_from(["hazards", "odds"]),
    st.sampled_from([None, None, "g"]),
)
def test_semiparametric_fits_on_threads(data, formula, recall, model, by):
    recall, by = (recall, by) if isinstance(data, rs.Survey) else (None, None)
    with refusals():
        fit = rs.fit_semiparametric(data, formula, recall, model=model, recall_by=by, workers=2)
        assert not fit.converged or np.isfinite([fit.loglik, *fit.coef.values()]).all()
        use(fit, covariates={"x": 1, "g": 0})
        with refusals("proportionality"):
            assert repr(fit.proportionality_test())


@example(surveys.survey(60), None, [1, 2])
@settings(max_examples=FITS // 2)
@given(
    samples(),
    st.one_of(piecewise, fixed_table),
    st.lists(st.sampled_from([1, 2, 3, np.nan]), min_size=2, max_size=5),
)
def test_competing_fits_on_threads(data, recall, causes):
    windows = data.as_intervals() if isinstance(data, rs.Survey) else data
    cause = np.where(windows.upper < np.inf, np.resize(causes, len(data)), np.nan)
    with refusals():
        fit = rs.fit_competing(data, cause, None if data is windows else recall, workers=2)
        assert fit.mass.sum() == pytest.approx(1)
        assert not fit.converged or np.isfinite(fit.loglik)
        use(fit)


@given(samples(), families, st.one_of(st.none(), piecewise, smooth), st.data())
def test_the_likelihood_at_any_point(data, family, recall, more):
    with refusals():
        loglik = rs.LogLikelihood(data, family, recall if isinstance(data, rs.Survey) else None)
        point = more.draw(column(st.one_of(extreme, extreme.map(lambda x: -x)), len(loglik.names)))
        assert not np.isnan(loglik(point).value)


@example(surveys.rebuilt(surveys.survey(200), covariates={"g": np.arange(200) % 2}))
@settings(max_examples=30)
@given(samples())
def test_comparisons(data):
    makers = (
        rs.compare,
        lambda data: rs.compare_groups(data, "g", n_resamples=4, rng=0),
        rs.GroupedSurvey.from_survey,
    )
    for i, make in enumerate(makers):
        with refusals(f"maker {i}"):
            assert repr(make(data))


@example(2, None, None)
@settings(max_examples=300)
@given(st.integers(0, 3), st.sampled_from([anything, junk]), st.data())
def test_constructors(n, values, more):
    def either(sound, odd=values):
        """A column of odd values, or a sound one: all odd at once, they are always refused."""
        sound = list(range(n)) if sound is None else [sound] * n
        if more is None:
            return sound
        odd = st.lists(odd, min_size=n, max_size=n)
        return more.draw(st.one_of(odd, st.just(sound)))

    def labels():
        return either("exact", st.one_of(st.sampled_from(LABELS), junk))

    def date(sound):
        return either(sound, st.one_of(st.dates(), st.dates().map(str), junk))

    def table():
        columns = {"a": either(15), "b": either(12), "c": either(12), "d": labels()}
        return pd.DataFrame(columns, dtype=object)

    yes = [1] * n
    makers = (
        lambda: rs.Intervals(either(1), either(2), counts=either(3)),
        lambda: rs.Intervals([1] * n, [2] * n, covariates={"x": either(0)}),
        lambda: rs.Intervals([1] * n, [2] * n).truncated(either(0), either(3)),
        lambda: rs.Intervals.from_status(either(5), either(1)),
        lambda: rs.Intervals.from_durations(either(5), either(1)),
        lambda: rs.Intervals.from_status_counts(*map(either, (None, 2, 2))),
        lambda: rs.Survey(either(15), labels(), either(12), either(12)),
        lambda: rs.Survey.from_dates(date("2000"), date("2020"), yes, *map(either, (2012, 3, 4))),
        lambda: rs.Survey.from_century_months(
            either(1200), either(1400), yes, either(2010), either(3)
        ),
        lambda: rs.Survey.from_completed_years(either(15), yes, either(12)),
        lambda: rs.read_survey(table(), age="a", recall="d", lower="b", upper="c"),
        lambda: rs.Design(either(1), strata=either(1), psu=labels()),
        lambda: rs.PiecewiseRecall(either(None), {"none": either(0.5)}),
        lambda: rs.GroupedSurvey(*map(either, (None, 2, 1, 1))),
    )
    for i, make in enumerate(makers):
        with refusals(f"maker {i}"):
            assert repr(make())


@example([[9, 1, 0], [5, 5, 0], [1, 9, 0]], 1.0)
@given(
    st.lists(
        st.lists(st.sampled_from([0, 1, 5, 10**12]), min_size=3, max_size=3), min_size=1, max_size=5
    ),
    extreme,
)
def test_grouped_estimators(rows, width):
    pending, events, _ = np.array(rows).T
    for name in ("spearman_karber", "probit", "normal_mle", "retrospective", "mle"):
        with refusals(name):
            ages = 1 + width * np.arange(len(rows))
            table = rs.GroupedSurvey(ages, pending + events, pending, np.diag(events))
            assert getattr(rs.grouped, name)(table).summary()


@example(10, 12, rs.ExponentialRecall(4), (8, 21))
@example(5e-324, 1e99, rs.ExponentialRecall(4), (0.0, -0.0))
@example(2, 12, rs.ExponentialRecall(5e-324), (0.0, 5e-324))
@settings(max_examples=30)
@given(anything, anything, st.one_of(smooth, fixed_table), st.tuples(anything, anything))
def test_simulation_and_planning(shape, scale, recall, ages):
    def events(n, rng):
        return np.full(n, scale)

    makers = (
        lambda: rs.simulate(5, events, recall, ages=ages, rng=0),
        lambda: rs.simulate(
            5, events, surveys.FADING, ages=(8, 21), widths={"month": shape}, rng=0
        ),
        lambda: rs.information(
            "weibull", recall, params={"shape": shape, "scale": scale}, ages=ages
        ),
    )
    for i, make in enumerate(makers):
        with refusals(f"maker {i}"):
            assert repr(make())

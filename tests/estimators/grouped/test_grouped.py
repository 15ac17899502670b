"""The estimators of Atwood and Taube (1976), against the paper and against plain versions."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import recallsurv as rs
from recallsurv import grouped
from recallsurv._base.errors import DataWarning
from recallsurv._estimators.grouped.variance import _nearest_normal

ADDIS = rs.datasets.addis_ababa()
EXAMPLE_1 = np.array([0, 0, 0, 0.0940, 0.3094, 0.4280, 0.1255, 0.0431, 0])
EXAMPLE_2 = np.diff(stats.norm.cdf(np.arange(-4, 5)))
NAMES = ["spearman_karber", "probit", "normal_mle", "retrospective", "mle"]
ESTIMATORS = {name: getattr(grouped, name) for name in NAMES}
ESTIMATORS["uncorrected"] = lambda g: grouped.retrospective(g, corrected=False)


def quietly(estimator, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.IdentifiabilityWarning)
        return estimator(*args, **options)


def draw_table(p, interviewed, rng, ages=None, own=None):
    """`own` is the chance of an event earlier in one's own class; by default half the class's."""
    own = p / 2 if own is None else own
    chances = np.tril(np.tile(p, (len(p), 1)), -1) + np.diag(own)
    rest = np.maximum(1 - chances.sum(axis=1), 0)
    counts = rng.multinomial(interviewed, np.column_stack([chances, rest]))
    ages = np.arange(len(p)) + 9.0 if ages is None else ages
    return rs.GroupedSurvey(ages, interviewed, counts[:, -1], counts[:, :-1])


def exact_survey(age, event):
    return rs.Survey(age, np.where(event <= age, "exact", "not_yet"), event)


def plain_loglik(p, events, classes, lived, counts):
    """The paper's (2.3), or its form for exact ages; the last three describe the "not yet"."""
    later = np.append(np.cumsum(p[::-1])[::-1][1:], 0)
    chances = np.concatenate([p, later[classes] + (1 - lived) * p[classes]])
    return np.concatenate([events, counts]) @ np.log(np.maximum(chances, 1e-300))


def general_optimum(*data):
    size = len(data[0])
    found = optimize.minimize(
        lambda root: -plain_loglik(root**2 / (root @ root), *data),
        np.ones(size),
        method="BFGS",
        jac="3-point",
        options={"gtol": 1e-8},
    )
    return found.x**2 / (found.x @ found.x), -found.fun


@pytest.mark.parametrize(
    ("name", "mean", "margin"),
    [
        ("spearman_karber", 13.600, 0.237),
        ("probit", 13.630, 0.241),
        ("mle", 13.703, 0.144),
        ("retrospective", 13.707, None),
        ("uncorrected", 14.095, None),
    ],
)
def test_addis_ababa(name, mean, margin):
    estimate = ESTIMATORS[name](ADDIS)
    assert estimate.mean == pytest.approx(mean, abs=5e-4)
    if margin:
        assert estimate.ci().high - estimate.mean == pytest.approx(margin, abs=5e-4)
    assert estimate.ci(0.5).low == pytest.approx(estimate.mean - 0.67449 * estimate.stderr)
    assert estimate.probabilities @ ADDIS.ages == pytest.approx(mean, abs=1e-3)


def test_addis_ababa_probabilities():
    expected = [0, 0, 0, 0.0954, 0.3155, 0.4226, 0.1239, 0.0426, 0]
    assert grouped.mle(ADDIS).probabilities == pytest.approx(expected, abs=5e-5)
    assert ADDIS.not_yet.sum() + ADDIS.events.sum() == ADDIS.interviewed.sum() == 360


@pytest.mark.parametrize(
    ("name", "corrected", "first", "second"),
    [
        # Nine cells, five and optimal; eight cells and optimal. The Spearman-Karber row, and the
        # eight-cell figures of the last three rows, are those of the formulas, not of the print.
        ("probit", True, None, [4.43, 1.72]),
        ("mle", True, [1.93, 1.45, 0.90], [1.89, 1.08]),
        ("spearman_karber", True, [5.25, 2.92, 2.51], [5.05, 3.18]),
        ("normal_mle", True, None, [1.81, 1.08]),
        ("retrospective", True, [2.80, 3.37, 0.90], [2.76, 1.08]),
        ("retrospective", False, [2.14, 1.79, 0.90], [2.11, 1.08]),
    ],
)
def test_table_1(name, corrected, first, second):
    for p, allocations, expected in [
        (EXAMPLE_1, [np.ones(9), EXAMPLE_1 > 0], first),
        (EXAMPLE_2, [np.ones(8)], second),
    ]:
        if expected:
            found = [
                grouped.asymptotic_variance(name, p, allocation, corrected=corrected)
                for allocation in [*allocations, grouped.optimal_allocation(name, p)]
            ]
            assert found == pytest.approx(expected, abs=5e-3)


def test_recursion_reaches_the_general_optimum():
    rng = np.random.default_rng(1976)
    seen = set()
    for _ in range(80):
        size = rng.integers(2, 7)
        interviewed = rng.integers(0, rng.choice([4, 40]), size) + (np.arange(size) == 1)
        g = draw_table(rng.dirichlet(np.full(size, 0.7)), interviewed, rng)
        if not g.events.any():
            continue
        data = g.events.sum(axis=0), np.arange(size), np.full(size, 0.5), g.not_yet
        estimate = quietly(grouped.mle, g)
        best, loglik = general_optimum(*data)
        assert estimate.probabilities.sum() == pytest.approx(1)
        assert plain_loglik(estimate.probabilities, *data) >= loglik - 1e-9
        tied = any("cannot tell" in note for note in estimate.notes)
        if not tied:
            assert estimate.probabilities == pytest.approx(best, abs=2e-3)
        seen.add("tied" if tied else "cut" if estimate.probabilities[-1] == 0 else "plain")
    assert seen == {"tied", "cut", "plain"}


def test_exact_ages_reach_the_general_optimum():
    rng = np.random.default_rng(213)
    for n in [6, 12, 40, 300] * 6:
        age, event = rng.uniform(10, 15, n), rng.uniform(10, 14, n)
        g = rs.GroupedSurvey.from_survey(exact_survey(age, event))
        first, waiting = g.ages[0] - 0.5, age[event > age]
        events = np.bincount((event[event <= age] - first).astype(int), minlength=len(g))
        data = events, (waiting - first).astype(int), waiting % 1, np.ones(len(waiting))
        estimate = quietly(grouped.mle, g, exact_ages=True)
        assert plain_loglik(estimate.probabilities, *data) >= general_optimum(*data)[1] - 1e-9
        assert estimate.probabilities.sum() == pytest.approx(1)


def test_exact_ages_error_matches_simulation():
    rng = np.random.default_rng(5)
    age = np.repeat(np.arange(10.0, 16), 60) + 0.9
    estimates = [
        grouped.mle(
            rs.GroupedSurvey.from_survey(exact_survey(age, rng.uniform(11, 15, len(age)))),
            exact_ages=True,
        )
        for _ in range(600)
    ]
    means, stderr = [e.mean for e in estimates], np.mean([e.stderr for e in estimates])
    assert abs(np.mean(means) - 13) < 3.5 * stderr / np.sqrt(600)
    assert np.std(means) == pytest.approx(stderr, rel=3.5 / np.sqrt(1200))


def test_mle_variance_is_that_of_the_papers_matrix():
    p, n = np.array([0.1, 0.3, 0.4, 0.15, 0.05]), np.array([0.3, 0.1, 0.25, 0.15, 0.2])
    bar = np.cumsum(p[::-1])[::-1] - p / 2
    matrix = np.empty((4, 4))
    for i in range(4):
        common = (n / bar)[i + 1 : 4].sum() + n[4] / p[4]
        matrix[i, :i] = matrix[:i, i] = common + n[i] / (2 * bar[i])
        matrix[i, i] = common + (n[i] / 2 + n[i + 1 :].sum()) / p[i] + n[i] / (4 * bar[i])
    b = np.arange(4, 0, -1)
    assert grouped.asymptotic_variance("mle", p, n) == pytest.approx(b @ np.linalg.solve(matrix, b))


def test_oldest_classes_get_nothing_when_events_outnumber_not_yet():
    g = rs.GroupedSurvey([1, 2, 3, 4], [4, 6, 0, 0], [3, 2, 0, 0], [3, 2, 0, 0])
    with pytest.warns(rs.IdentifiabilityWarning, match="do not cover"):
        estimate = grouped.mle(g)
    assert estimate.probabilities[2:].tolist() == [0, 0]
    assert estimate.stderr > 0


def test_oldest_classes_that_cannot_be_told_apart():
    g = rs.GroupedSurvey([1, 2, 3], [8, 0, 0], [6, 0, 0], [2, 0, 0])
    with pytest.warns(rs.IdentifiabilityWarning) as caught:
        estimate = grouped.mle(g)
    assert "any mean from 1.5 to 2 " in str(caught[-1].message)
    assert estimate.probabilities == pytest.approx([0.5, 0.25, 0.25])
    assert np.isnan(estimate.stderr)
    sampled = rs.GroupedSurvey([1, 2, 3, 4], [9, 9, 9, 9], [7, 1, 0, 0], [28, 0, 0, 0])
    with pytest.warns(rs.IdentifiabilityWarning, match="last 2 classes"):
        assert grouped.mle(sampled).stderr > 0


@pytest.mark.parametrize("name", ESTIMATORS)
def test_errors_and_asymptotic_variance_match_simulation(name):
    rng, runs, width = np.random.default_rng(7), 600, 0.5
    ages = 10 + width * np.arange(10)
    truth = stats.norm(ages[4], 0.5)
    p = np.diff(truth.cdf(ages[1:] - width / 2), prepend=0, append=1)
    own = truth.cdf(ages) - truth.cdf(ages - width / 2) if name in NAMES[1:3] else None
    interviewed = np.array([1, 2, 3, 4, 5, 3, 2, 2, 1, 2]) * 100
    estimates = [
        quietly(ESTIMATORS[name], draw_table(p, interviewed, rng, ages, own)) for _ in range(runs)
    ]
    options = {"corrected": False, "first_age": 10} if name == "uncorrected" else {}
    variance = grouped.asymptotic_variance(
        "retrospective" if options else name, p, interviewed, width=width, **options
    )
    stderr, means = np.sqrt(variance / interviewed.sum()), [e.mean for e in estimates]
    assert abs(np.mean(means) - ages[4]) < 3.5 * stderr / np.sqrt(runs)
    assert np.std(means) == pytest.approx(stderr, rel=3.5 / np.sqrt(2 * runs))
    assert np.mean([e.stderr for e in estimates]) == pytest.approx(stderr, rel=0.01)


def test_normal_mle_is_scipys_censored_fit():
    g = draw_table(EXAMPLE_1, np.full(9, 30), np.random.default_rng(3))
    at, event = np.nonzero(g.events)
    windows = np.column_stack([g.ages[event] - 0.5, g.ages[event] + 0.5 * (event < at)])
    censored = stats.CensoredData(
        interval=np.repeat(windows, g.events[at, event], axis=0), right=np.repeat(g.ages, g.not_yet)
    )
    estimate = grouped.normal_mle(g)
    found = estimate.mean, estimate.fit.params["scale"]
    assert found == pytest.approx(stats.norm.fit(censored), abs=2e-4)


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("unit", [12, 1e7, 1e-3])
def test_unit_of_age_does_not_matter(name, unit):
    g = draw_table(EXAMPLE_1, np.full(9, 50), np.random.default_rng(4))
    years = ESTIMATORS[name](g)
    other = ESTIMATORS[name](rs.GroupedSurvey(g.ages * unit, g.interviewed, g.not_yet, g.events))
    assert other.ci() == pytest.approx(np.multiply(years.ci(), unit))
    assert other.probabilities == pytest.approx(years.probabilities, abs=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_no_allocation_beats_the_optimal_one(name):
    rng = np.random.default_rng(8)
    for p in [*rng.dirichlet(np.full(5, 2.0), 3), np.array([0.05, 0.2, 0.5, 0.2, 0.05])]:
        best = grouped.optimal_allocation(name, p)
        assert best.sum() == pytest.approx(1) and best.min() >= 0
        least = grouped.asymptotic_variance(name, p, best)
        for step in [1, 0.1, 0.001] * 8:
            other = (1 - step) * np.pad(best, (0, 6 - len(best))) + step * rng.dirichlet([0.5] * 6)
            assert grouped.asymptotic_variance(name, p, other) >= least * (1 - 1e-9)


@pytest.mark.parametrize("name", ["spearman_karber", "probit", "retrospective", "mle"])
def test_allocation_that_stops_short(name):
    with pytest.warns(rs.IdentifiabilityWarning, match="do not cover"):
        assert grouped.asymptotic_variance(name, EXAMPLE_1, np.arange(9) == 3) == np.inf


def test_ages_that_do_not_cover_the_range():
    young = rs.GroupedSurvey([1, 2, 3], [10, 10, 10], [8, 4, 0], [10, 6, 2])
    with pytest.warns(rs.IdentifiabilityWarning, match=r"youngest class \(1\), 2 of 10"):
        grouped.spearman_karber(young)
    assert grouped.mle(young).notes == grouped.retrospective(young).notes == ()
    assert "normality alone" in grouped.probit(young).notes[0]
    old = rs.GroupedSurvey([1, 2, 3], [10, 10, 10], [10, 6, 3], [2, 6, 3])
    for estimator in (grouped.spearman_karber, grouped.retrospective, grouped.mle):
        with pytest.warns(rs.IdentifiabilityWarning, match=r"oldest class \(3\), 3 of 10"):
            estimator(old)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_nobody_has_had_the_event(name):
    with pytest.warns(rs.IdentifiabilityWarning):
        estimate = ESTIMATORS[name](rs.GroupedSurvey([1, 2], [5, 5], [5, 5], np.zeros((2, 2))))
    assert np.isnan([estimate.mean, estimate.stderr, *estimate.probabilities]).all()
    assert "nan" in estimate.summary()


@pytest.mark.parametrize("name", ["spearman_karber", "probit", "retrospective", "mle"])
def test_no_spread_gives_no_error(name):
    with pytest.warns(rs.IdentifiabilityWarning):
        estimate = ESTIMATORS[name](rs.GroupedSurvey([1, 2, 3], [5, 0, 5], [5, 0, 0], [0, 5, 0]))
    assert np.isnan(estimate.stderr)


def test_spearman_karber_bridges_a_skipped_class():
    g = rs.GroupedSurvey(range(7), [0, 10, 10, 0, 10, 10, 0], [0, 10, 8, 0, 2, 0, 0])
    estimate = grouped.spearman_karber(g)
    assert estimate.mean == pytest.approx(3) == estimate.probabilities @ g.ages
    assert estimate.stderr**2 == pytest.approx(2 * 1.5**2 * 0.16 / 10)
    assert "interpolated" in estimate.notes[0]


def test_from_survey():
    survey = rs.Survey(
        [11.2, 12.0, 13.7, 13.4, 40],
        ["not_yet", "exact", "year", "month", "none"],
        [np.nan, 10.0, 12, 13.3, np.nan],
        [np.nan, 10.0, 13, 13.5, np.nan],
        counts=[2, 1, 3, 1, 0],
    )
    g = rs.GroupedSurvey.from_survey(survey)
    assert g.ages.tolist() == [10.5, 11.5, 12.5, 13.5]
    assert (g.interviewed.tolist(), g.not_yet.tolist()) == ([0, 2, 1, 4], [0, 2, 0, 0])
    assert g.events.tolist() == [[0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 3, 1]]
    wide = rs.GroupedSurvey.from_survey(survey, 2, origin=1)
    assert (wide.ages.tolist(), wide.events.sum(axis=0).tolist()) == ([10, 12, 14], [1, 3, 1])


def test_from_survey_with_events_that_have_no_class():
    g = rs.GroupedSurvey.from_survey(rs.datasets.example())
    assert g.events is None and "status only" in repr(g)
    assert grouped.probit(g).mean == pytest.approx(11.42, abs=0.2)
    with pytest.raises(rs.DataError, match="forgotten") as caught:
        grouped.mle(g)
    assert (rs.datasets.example().recall[caught.value.rows] == "none").all()

    survey = rs.Survey([14.5, 15.5], ["year"] * 2, [11.8, 13], [12.8, 14])
    with pytest.raises(rs.DataError, match="crosses an edge in 1 row: row 0"):
        grouped.retrospective(rs.GroupedSurvey.from_survey(survey))
    assert grouped.retrospective(rs.GroupedSurvey.from_survey(survey, midpoints=True)).mean == 13


def test_interviews_on_birthdays():
    rng = np.random.default_rng(9)
    survey = exact_survey(np.repeat(np.arange(9.0, 18), 50), rng.uniform(11, 15, 450))
    with pytest.warns(DataWarning, match="0.5 below the midpoints"):
        grouped.spearman_karber(rs.GroupedSurvey.from_survey(survey))
    centred = grouped.spearman_karber(rs.GroupedSurvey.from_survey(survey, origin=0.5))
    assert abs(centred.mean - 13) < 3 * centred.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], [5], [5]), "two classes"),
        (([1, 2, 4], [5] * 3, [5] * 3), "equally spaced in 1 row: row 2"),
        (([2, 1], [5, 5], [5, 5]), "not above"),
        (([1, np.nan], [5, 5], [5, 5]), "missing"),
        (([1, 2], [5], [5, 5]), "unequal lengths"),
        (([1, 2], [5, 5], [6, 0]), "more than were interviewed"),
        (([1, 2], [5, -5], [0, 0]), "negative"),
        (([1, 2], [0, 0], [0, 0]), "every count is zero"),
        (([1, 2], [5, 5], [3, 1], [2, 2]), "4 are recalled, but 6"),
        (([1, 2], [5, 5], [3, 1], [1, 5]), "old enough"),
        (([1, 2], [5, 5], [3, 1], [[1, 1], [2, 2]]), "later than the interview"),
        (([1, 2], [5, 5], [3, 1], [[2, 0], [2, 1]]), "sum is not"),
        (([1, 2], [5, 5], [3, 1], [[2], [2, 2]]), "unequal lengths"),
        (([1, 2], [5, 5], [3, 1], [[2, 0]]), "2 by 2"),
    ],
)
def test_bad_tables(arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.GroupedSurvey(*arguments)


def test_bad_calls():
    survey = rs.datasets.example()
    weighted = rs.Survey([1, 2], ["not_yet"] * 2, design=rs.Design([1, 2]))
    for call, message in [
        (lambda: grouped.normal_mle(ADDIS), "only totals"),
        (lambda: grouped.mle(rs.GroupedSurvey([1, 2], [5, 5], [5, 0])), "status data"),
        (lambda: grouped.mle(ADDIS, exact_ages=True), "from_survey"),
        (lambda: grouped.mle(survey), "expected a GroupedSurvey"),
        (lambda: rs.GroupedSurvey.from_survey(survey, 0), "positive"),
        (lambda: rs.GroupedSurvey.from_survey(survey, 1e-9), "more than 2,000 classes"),
        (lambda: rs.GroupedSurvey.from_survey(weighted), "simple random sample"),
        (lambda: grouped.optimal_allocation("karber", EXAMPLE_1), "must be one of"),
        (lambda: grouped.optimal_allocation("mle", [0.5, 0.4]), "sum to 1"),
        (lambda: grouped.optimal_allocation("probit", [0.5, 0.5]), "three classes"),
        (lambda: grouped.asymptotic_variance("mle", EXAMPLE_1, [1, 1]), "2 values for 9"),
        (lambda: grouped.asymptotic_variance("mle", [1], [1], corrected=False), "only the retro"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_result_is_immutable_and_pickles():
    estimate = pickle.loads(pickle.dumps(grouped.mle(ADDIS)))
    assert "13.559 to 13.846" in repr(estimate) and "<table>" in estimate._repr_html_()
    assert not estimate.probabilities.flags.writeable
    with pytest.raises(AttributeError):
        estimate.mean = 0


def test_frame_and_plot():
    pytest.importorskip("pandas")
    pytest.importorskip("matplotlib")
    estimate = grouped.mle(ADDIS)
    assert estimate.to_frame()["events"].tolist() == ADDIS.events.tolist()
    values, edges, _ = estimate.plot().patches[0].get_data()
    assert values.tolist() == estimate.probabilities.tolist() and edges[0] == 8.5


def test_the_nearest_normal_to_two_distant_classes():
    p, edges = np.array([0.5, 1e-19, 0.5, 5e-10]), [-np.inf, 0.5, 1.5, 2.5, np.inf]
    plain = optimize.minimize(
        lambda x: -p @ np.log(np.diff(stats.norm.cdf(edges, *x))),
        [1, 1],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-14},
    )
    params = _nearest_normal(p).params
    assert [params["loc"], params["scale"]] == pytest.approx(plain.x, rel=1e-6)


@pytest.mark.parametrize("p", [[0.5, 1e-19, 0.5], [0.5, 0.5, 1e-19]])
def test_probabilities_that_no_normal_distribution_fits(p):
    with pytest.raises(rs.DataError, match="normal distribution"):
        grouped.optimal_allocation("probit", p)
    with pytest.raises(rs.DataError, match="normal distribution"):
        grouped.asymptotic_variance("normal_mle", p, np.ones(len(p)))

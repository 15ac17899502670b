"""Truncated data, and their NPMLE."""

import pickle
import warnings

import numpy as np
import pytest
import real_data
import surveys
from plain_extended import Dense
from r import cohort
from scipy import stats
from scipy.sparse.csgraph import connected_components

import recallsurv as rs

INF = np.inf
KNOTS = [0, 2, 4]


def codes(fit):
    return {note.code for note in fit.notes}


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rs.fit_npmle(*arguments, workers=1, **options)


def followed(entry, leaving, occurred, **extras):
    return rs.Intervals(leaving, np.where(occurred, leaving, INF), **extras).truncated(entry)


def simulated_cohort(**extras):
    table = cohort.cohort()
    return followed(table.entry, table.exit, table.cause > 0, **extras)


def small_survey(seed, sides, n=25):
    """Every kind of answer, in whole years for odd seeds, with a few rows that have wide limits."""
    rng = np.random.default_rng(seed)
    whole = np.ceil if seed % 2 else np.asarray
    event = whole(rng.uniform(1, 9, n))
    wide = 10 * (np.arange(n) < 8)
    age, entry = (
        event + whole(rng.uniform(0, 5, n)) + wide,
        event - whole(rng.uniform(0, 5, n)) - wide,
    )
    label = rng.choice(["exact", "year", "none", *["not_yet"] * (sides == "left")], n)
    start = np.where(label == "year", 2 * np.ceil(event / 2) - 2, event)
    age = np.where(label == "not_yet", event, age)
    survey = rs.Survey(
        age, label, start, start + 2 * (label == "year"), counts=rng.integers(1, 4, n)
    )
    return survey.truncated(None if sides == "right" else entry, None if sides == "left" else age)


def ever_married(n, seed):
    """Simulated women of 15 to 50, of whom the married are kept. Their recall fades."""
    law = stats.lognorm(0.45, 12, 8)
    recall = rs.PiecewiseRecall(
        [0, 5, 15], {"exact": [0.9, 0.5, 0.2], "year": [0.08, 0.3, 0.3], "none": [0.02, 0.2, 0.5]}
    )
    everyone = rs.simulate(n, law, recall, ages=(15, 50), rng=seed)
    married = everyone.subset(everyone.recall != "not_yet")
    return married.truncated(upper=married.age), law, recall


class TestData:
    DATA = rs.Intervals([1, 2, 3], [2, 2, INF], covariates={"came": [0.0, 1.0, 2.0]})

    def test_limits_are_columns_numbers_or_covariates(self):
        assert self.DATA.truncation is None
        np.testing.assert_array_equal(
            self.DATA.truncated("came", 9).truncation, [[0, 1, 2], [9] * 3]
        )
        entry, limit = self.DATA.truncated([0.5, np.nan, -INF]).truncation
        np.testing.assert_array_equal([entry, limit], [[0.5, -INF, -INF], [INF] * 3])
        assert self.DATA.truncated(-INF, np.nan).truncation is None
        assert "truncated on the left and right" in repr(self.DATA.truncated(0, 9))

    def test_the_narrower_limits_stay(self):
        twice = self.DATA.truncated("came", 9).truncated(0.5, [8, 10, 10])
        np.testing.assert_array_equal(twice.truncation, [[0.5, 1, 2], [8, 9, 9]])

    @pytest.mark.parametrize(
        ("limits", "words", "rows"),
        [
            ((2, None), "at or before the entry", [0, 1]),
            ((None, 3), "after the upper limit", [2]),
            ((None, [1, 1.5, 9]), "after the upper limit", [0, 1]),
            ((1.5, 1.5), "no event fits", [0, 1, 2]),
            (("went", None), "no such covariate", []),
        ],
    )
    def test_a_row_that_could_not_have_been_sampled_is_named(self, limits, words, rows):
        with pytest.raises(rs.DataError, match=words) as caught:
            self.DATA.truncated(*limits)
        assert caught.value.rows.tolist() == rows

    def test_limits_must_be_given_for_each_row(self):
        with pytest.raises(ValueError, match="needs lower=, upper= or both"):
            self.DATA.truncated()
        with pytest.raises(rs.DataError):
            self.DATA.truncated([0, 0])

    def test_views_subsets_and_pickles_keep_the_limits(self):
        data = small_survey(0, "both")
        views = [data.as_binary(), data.as_intervals(), data.as_status()]
        for view in (*views, pickle.loads(pickle.dumps(data))):
            np.testing.assert_array_equal(view.truncation, data.truncation)
        some = np.arange(len(data)) % 3 == 0
        np.testing.assert_array_equal(
            data.subset(some).truncation, np.array(data.truncation)[:, some]
        )

    def test_windows_are_cut_to_the_limits(self):
        whole = rs.Intervals([-INF, 2, 3, 2.5], [3, 4, INF, 2.5]).truncated([1, 0, 2, 0], 6)
        cut = rs.Intervals([1, 2, 3, 2.5], [3, 4, 6, 2.5]).truncated([1, 0, 2, 0], 6)
        assert rs.fit_npmle(whole).to_frame().equals(rs.fit_npmle(cut).to_frame())


class TestEstimate:
    @pytest.mark.parametrize("knots", [None, KNOTS], ids=["windows", "recall"])
    @pytest.mark.parametrize("sides", ["left", "right", "both"])
    def test_against_dense_em(self, sides, knots):
        checked = 0
        for seed in range(16):
            data = small_survey(seed, sides)
            data = data if knots else data.as_intervals()
            fit = quiet_fit(data, knots and rs.PiecewiseRecall(knots))
            if codes(fit) & {"empty_risk_set", "no_estimate"}:
                continue
            dense, checked = Dense(data, knots), checked + 1
            point = dense.point_of(fit)
            assert fit.converged
            assert dense.loglik(*point) == pytest.approx(fit.loglik, abs=1e-9)
            assert dense.excess(*point) < 1e-6
            assert dense.em(20, *point) < fit.loglik + 1e-6
            if "local_maximum" not in codes(fit):
                assert dense.em(200) <= fit.loglik + fit.gap + 1e-9
        assert checked >= 8

    @pytest.mark.parametrize("sides", ["left", "right"])
    def test_the_gap_bounds_the_shortfall_at_every_step(self, sides):
        shortfalls = []
        for seed in range(10):
            data = small_survey(seed, sides, 200).as_intervals()
            best = quiet_fit(data, tol=1e-12)
            for steps in range(7):
                early = quiet_fit(data, max_iter=steps)
                shortfalls.append(best.loglik - early.loglik)
                assert shortfalls[-1] <= early.gap + 1e-9
        assert max(shortfalls) > 1

    def test_right_truncation_is_delayed_entry_backwards(self):
        rng = np.random.default_rng(0)
        event = rng.uniform(0, 10, 300)
        lower, upper = event - rng.random(300), event + rng.random(300)
        limit = np.minimum(upper + rng.uniform(0, 8, 300), 11)
        right = rs.fit_npmle(rs.Intervals(lower, upper).truncated(upper=limit))
        left = rs.fit_npmle(rs.Intervals(-upper, -lower).truncated(-limit))
        # Near the earliest limit, two neighbouring cells happen to be equally likely.
        np.testing.assert_allclose(
            right.cdf(upper[upper > 2]), left.sf(-upper[upper > 2]), atol=1e-6
        )
        assert right.loglik == pytest.approx(left.loglik, abs=1e-6)

    def test_survfit_with_entry_times(self):
        figures, design = cohort.figures(), rs.Design(cohort.cohort().weight)
        for name, extras in (("entry", {}), ("entry, weighted", {"design": design})):
            fit = rs.fit_npmle(simulated_cohort(**extras))
            np.testing.assert_allclose(fit.sf(cohort.AGES), figures[name], atol=1e-9)

    def test_cells_end_at_entries_and_start_at_limits(self):
        data = rs.Intervals([1, 3], [5, 8])
        assert np.transpose(rs.innermost_intervals(data)).tolist() == [[3, 5]]
        assert np.transpose(rs.innermost_intervals(data.truncated([0, 2]))).tolist() == [
            [1, 2],
            [3, 5],
        ]
        cells = rs.innermost_intervals(data.truncated(upper=[6, 9]))
        assert np.transpose(cells).tolist() == [[3, 5], [6, 8]]
        apart = rs.Intervals([1, 6], [1, 6]).truncated([0, 5], [2, 7])
        assert np.transpose(rs.innermost_intervals(apart)).tolist() == [[1, 1], [6, 6]]

    def test_limits_that_cut_nothing_change_nothing(self):
        data, recall = surveys.survey(300), rs.PiecewiseRecall(surveys.KNOTS)
        plain, limited = (rs.fit_npmle(d, recall) for d in (data, data.truncated(0, 100)))
        assert limited.loglik == pytest.approx(plain.loglik, abs=1e-7)
        assert "local_maximum" not in codes(limited)

    def test_rows_censored_at_entry_add_nothing(self):
        table, idle = cohort.cohort(), np.array([40.0, 70.25, 200.0])
        both = followed(
            np.r_[table.entry, idle], np.r_[table.exit, idle], np.r_[table.cause > 0, [0] * 3]
        )
        fit, plain = rs.fit_npmle(both), rs.fit_npmle(simulated_cohort())
        np.testing.assert_allclose(fit.mass, plain.mass, atol=1e-12)
        assert fit.notes == plain.notes

    def test_an_answer_that_fills_its_limits_counts_for_recall_alone(self):
        age, label = np.array([9, 5, 5, 4.0]), ["none", "exact", "exact", "exact"]
        data = rs.Survey(age, label, [np.nan, 1, 2, 3], [np.nan, 1, 2, 3]).truncated(upper=age)
        fit = rs.fit_npmle(data, rs.PiecewiseRecall([0]))
        np.testing.assert_allclose(fit.mass, 1 / 3)
        assert fit.recall.probabilities["none"] == pytest.approx([0.25])
        assert "by 5" in fit.notes[0]

    def test_counts_are_repeated_rows(self):
        data = small_survey(2, "right", 60)
        rows = np.repeat(np.arange(len(data)), data.counts)
        repeated = surveys.rebuilt(data, rows).truncated(upper=data.age[rows])
        fits = [quiet_fit(d, rs.PiecewiseRecall(KNOTS)) for d in (data, repeated)]
        assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-6)

    def test_an_ever_married_survey_gives_back_its_curve(self):
        data, law, recall = ever_married(30_000, 1)
        ages, model = np.arange(15, 36, 2.5), rs.PiecewiseRecall(recall.knots)
        truth, fit = law.cdf(ages) / law.cdf(50), rs.fit_npmle(data, model, workers=1)
        assert fit.converged
        np.testing.assert_allclose(fit.cdf(ages), truth, atol=0.015)
        for label, values in recall.probabilities.items():
            np.testing.assert_allclose(fit.recall.probabilities[label], values, atol=0.02)
        assert np.abs(rs.fit_npmle(surveys.rebuilt(data), model).cdf(ages) - truth).max() > 0.05
        assert "conditional on the event coming by 49.99" in " ".join(fit.summary().split())
        np.testing.assert_array_equal(rs.fit_npmle(data, model, workers=3).mass, fit.mass)


class TestBreakdown:
    ENTRY, EXIT = [0, 0, 0, 5, 9, 9, 9, 9], [1, 2, 3, 6, 10, 11, 12, 13]

    @pytest.mark.parametrize(("third", "words"), [(1, "empties by 3"), (0, "empty after 3")])
    def test_an_empty_risk_set_names_the_age_to_condition_on(self, third, words):
        data = followed(self.ENTRY, self.EXIT, [1, 1, third, 1, 1, 1, 1, 1])
        with pytest.warns(rs.IdentifiabilityWarning, match=f"{words}.*5 rows.*>= 9.0"):
            fit = rs.fit_npmle(data)
        np.testing.assert_allclose(fit.cdf([1, 2, 20]), [1 / 3, 2 / 3, 1 if third else 2 / 3])
        with pytest.raises(ValueError, match="no estimate"):
            rs.bootstrap(fit)
        np.testing.assert_allclose(rs.fit_npmle(data.subset(data.truncation[0] >= 9.0)).mass, 0.25)

    def test_a_late_straggler_leaves_the_estimate_standing(self):
        table = cohort.cohort()
        data = followed(np.r_[table.entry, 150], np.r_[table.exit, 151], np.r_[table.cause > 0, 1])
        with pytest.warns(rs.IdentifiabilityWarning, match=r"\(1 row\)"):
            fit = rs.fit_npmle(data)
        np.testing.assert_allclose(fit.sf(cohort.AGES), cohort.figures()["entry"], atol=1e-9)
        assert rs.bootstrap(fit, 20, rng=0).n_failed == 0

    def test_it_empties_backwards_under_right_truncation(self):
        times = [1, 2, 3, 8, 9]
        data = rs.Intervals(times, times).truncated(upper=[4, 4, 4, 9, 9])
        with pytest.warns(rs.IdentifiabilityWarning, match="empties at 8.*3 rows.*<= 4.0"):
            assert rs.fit_npmle(data).upper.tolist() == [8, 9]

    def test_a_thin_risk_set_is_reported(self):
        table = cohort.cohort()
        data = followed(
            np.r_[table.entry, 50, 50], np.r_[table.exit, 51, 70], np.r_[table.cause > 0, 1, 1]
        )
        with pytest.warns(rs.IdentifiabilityWarning, match="Fewer than five.*near 51.*>= 58.0"):
            assert rs.fit_npmle(data).cdf(51) == pytest.approx(0.5)

    def test_double_truncation_has_an_estimate_just_when_the_rows_are_strongly_connected(self):
        verdicts = []
        for seed in range(150):
            rng = np.random.default_rng(seed)
            time = rng.uniform(0, 10, 12)
            reach = rng.exponential(5, (2, 12)) * (1 if seed % 2 else np.abs(time - 5) ** 2 / 4)
            entry, limit = time - reach[0], time + reach[1]
            graph = (entry[:, None] < time) & (time <= limit[:, None])
            verdicts.append(connected_components(graph, connection="strong")[0] == 1)
            fit = quiet_fit(rs.Intervals(time, time).truncated(entry, limit))
            assert verdicts[-1] == (not codes(fit) & {"no_estimate", "empty_risk_set"}), seed
            assert fit.converged or not verdicts[-1]
        assert 30 < sum(verdicts) < 120

    def test_status_alone_says_nothing_in_an_ever_married_sample(self):
        with pytest.warns(rs.IdentifiabilityWarning, match="all that its limits allow"):
            assert "no_estimate" in codes(rs.fit_npmle(ever_married(100, 0)[0].as_status()))


class TestKeptOrRefused:
    def test_the_bootstrap_agrees_with_greenwood(self):
        result = rs.bootstrap(rs.fit_npmle(simulated_cohort()), 1500, times=cohort.AGES, rng=0)
        figures = cohort.figures()
        np.testing.assert_allclose(result.stderr, figures["entry, Greenwood"], rtol=0.08)
        np.testing.assert_allclose(1 - result.cdf.mean(axis=0), figures["entry"], atol=0.004)

    def test_a_resample_is_the_fit_of_its_weights(self):
        data, _, recall = ever_married(400, 3)
        weights = np.random.default_rng(0).integers(0, 3, (len(data), 3))
        design = rs.Design(np.ones(len(data)), replicate_weights=weights, replicate_scale=1 / 3)
        model, ages = rs.PiecewiseRecall(recall.knots), [18, 22, 26]
        fit = quiet_fit(surveys.rebuilt(data, design=design).truncated(upper=data.age), model)
        for row, counts in zip(rs.bootstrap(fit, times=ages).cdf, weights.T, strict=True):
            own = quiet_fit(surveys.rebuilt(data, counts=counts).truncated(upper=data.age), model)
            np.testing.assert_allclose(row, own.cdf(ages), atol=1e-5)

    def test_groups_keep_the_limits(self):
        data, odd = simulated_cohort(), np.arange(400) % 2
        found = rs.compare_groups(data, odd, n_resamples=200, times=[70], rng=0)
        alone = rs.fit_npmle(data.subset(odd == 1)).cdf(70)
        assert found.fits[1].cdf(70) == alone
        assert found.bootstraps[1].cdf.mean() == pytest.approx(alone, abs=0.015)

    def test_a_saved_fit_says_what_it_is_conditional_on(self, tmp_path):
        fit = rs.fit_npmle(simulated_cohort())
        fit.save(tmp_path / "fit.json")
        saved = rs.load(tmp_path / "fit.json")
        assert saved.summary() == fit.summary()
        assert "conditional on the event coming after 58" in saved.notes[0]

    @pytest.mark.parametrize(
        "call",
        [
            rs.GroupedSurvey.from_survey,
            lambda data: rs.fit_npmle(data, support="exact"),
            lambda data: quiet_fit(data).cdf_ci(20),
            lambda data: rs.fit_competing(data, np.ones(len(data))),
        ],
    )
    def test_refusals(self, call):
        with pytest.raises(ValueError, match="cannot allow for truncation"):
            call(ever_married(100, 0)[0])


def channing(male, earlier=0.0):
    table = real_data.frame("channing").query(f"male == {male} and exit > entry")
    return followed(table.entry - earlier, table.exit, table.death)


def aids():
    table = real_data.frame("aids_transfusion").query("adult == 1")
    return rs.Intervals(table.induction, table.induction).truncated(upper=table.limit)


def child_cancer():
    table = real_data.frame("child_cancer")
    return rs.Intervals(table.age, table.age).truncated(table.trunc_lower - 0.5, table.trunc_upper)


def paquid():
    table = real_data.frame("paquid")
    return rs.Intervals(table.left, table.right).truncated(table.entry)


def nsfg():
    table = real_data.frame("nsfg_marriage").query("recall != 'not_yet'")
    return rs.Intervals(table.left, table.right).truncated(upper=table.age)


# From survfit, DTDA, SurPyval and a direct maximisation.
@pytest.mark.parametrize(
    ("data", "loglik", "curve"),
    [
        (lambda: channing(0), -651.204200, {840: 0.109820, 960: 0.294469, 1080: 0.720005}),
        (lambda: channing(0, 0.5), -652.208388, {840: 0.107290, 960: 0.289696, 1080: 0.716764}),
        (aids, -635.947027, {1: 0.021237, 3: 0.158406, 5: 0.402105, 7: 0.8}),
        (child_cancer, -1906.439839, {365: 0.096162, 2000: 0.494122, 5000: 0.939855}),
        (paquid, -581.923671, {70: 0.025641, 80: 0.151306, 95: 0.648227}),
        (nsfg, -12271.925486, {240: 0.159530, 360: 0.804794, 420: 0.930919}),
    ],
)
def test_real_data(data, loglik, curve):
    fit = quiet_fit(data())
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    np.testing.assert_allclose(fit.cdf(list(curve)), list(curve.values()), atol=2e-6)


def test_the_men_of_channing_house():
    with pytest.warns(rs.IdentifiabilityWarning, match="empties by 781.*no event by 782"):
        assert rs.fit_npmle(channing(1)).sf(781) == 0


def test_the_default_knots_come_from_the_answers_and_not_from_their_limits():
    fading = rs.LogisticRecall({"year": 0, "none": -2}, {"year": 0.1, "none": 0.1})
    late = rs.simulate(
        500, lambda n, rng: 12 * rng.weibull(10, n), fading, ages=(8, 21), rng=1, entry=(5, 11)
    )
    plain = rs.Survey(late.age, late.recall, late.lower, late.upper)
    assert list(rs.fit_npmle(late).recall.knots) == list(rs.fit_npmle(plain).recall.knots)

import pickle

import numpy as np
import pytest
import women
from scipy import integrate, special, stats
from surveys import rebuilt

import recallsurv as rs

BOTH = rs.LogisticRecall(
    {"year": -2, "none": -4}, {"year": 0.05, "none": 0.1}, age_slopes={"year": 0.03, "none": 0.06}
)
AGED = rs.LogisticRecall(by_age=True)


@pytest.fixture(scope="module")
def fit():
    return rs.fit_parametric(women.survey(150, 1, BOTH), "lognormal", AGED)


def plain_loglik(data, values):
    """By Simpson's rule. `values`: mu, sigma, and each label's intercept, age slope and slope."""
    law = stats.lognorm(values[1], scale=np.exp(values[0]))
    terms = np.vstack([np.zeros(3), np.reshape(values[2:], (2, 3))])
    total = law.logsf(data.age[data.recall == "not_yet"]).sum()
    for k, label in enumerate(["exact", "year", "none"]):
        rows = data.recall == label
        age, lower, upper = data.age[rows], data.lower[rows], data.upper[rows]
        t = np.linspace(*((0 * age + 1, age) if label == "none" else (lower, upper)), 801)
        odds = np.array([a + b * age + c * (age - t) for a, b, c in terms])
        joint = law.pdf(t) * special.softmax(odds, axis=0)[k]
        total += np.log(joint[0] if k == 0 else integrate.simpson(joint, x=t, axis=0)).sum()
    return total


def test_the_fit_is_the_top_of_a_plain_likelihood(fit):
    terms = [
        f"{term}[{k}]" for k in ("year", "none") for term in ("intercept", "age_slope", "slope")
    ]
    assert list(fit.recall_params) == terms
    top = np.array([*fit.params.values(), *fit.recall_params.values()])
    assert plain_loglik(fit.data, top) == pytest.approx(fit.loglik, abs=1e-5)
    # Along each column of the covariance's root, the log-likelihood is flat and bends by 1.
    for step in 0.02 * np.linalg.cholesky(fit.cov).T:
        up, down = (plain_loglik(fit.data, top + s * step) - fit.loglik for s in (1, -1))
        assert (up - down) / 0.04 == pytest.approx(0, abs=1e-3)
        assert (up + down) / 0.02**2 == pytest.approx(-1, abs=0.02)


def test_probabilities_follow_both_times():
    chances = BOTH.probabilities_at([[0], [10]], [20, 40])
    assert chances["none"].shape == (2, 2)
    odds = np.exp([0, -2 + 0.5 + 1.2, -4 + 1 + 2.4])
    assert [chances[k][1, 1] for k in chances] == pytest.approx(odds / odds.sum())
    assert women.FADES.probabilities_at(3, age=40) == women.FADES.probabilities_at(3)
    with pytest.raises(ValueError, match="pass age="):
        BOTH.probabilities_at(3)
    with pytest.raises(ValueError, match="left to estimate"):
        rs.LogisticRecall({"none": 0}, {"none": 0}, by_age=True).probabilities_at(3, 20)
    with pytest.raises(ValueError, match="reference"):
        rs.LogisticRecall(age_slopes={"exact": 1})
    with pytest.raises(ValueError, match="finite"):
        rs.LogisticRecall(age_slopes={"none": np.nan})


def test_age_slopes_of_zero_are_plain_logistic_recall(fit):
    plain = rs.fit_parametric(fit.data, "lognormal")
    held = rs.fit_parametric(
        fit.data, "lognormal", rs.LogisticRecall(age_slopes={"year": 0, "none": 0})
    )
    assert (held.loglik, held.n_params) == (pytest.approx(plain.loglik), plain.n_params)
    assert held.recall_params == pytest.approx(plain.recall_params, rel=1e-5)
    test = fit.likelihood_ratio_test(plain)
    assert (test.statistic, test.df) == (pytest.approx(2 * (fit.loglik - plain.loglik)), 2)
    assert fit.wald_test("age_slope").df == 2


@pytest.mark.parametrize("given", [["age_slopes"], ["intercepts"], ["slopes", "age_slopes"]])
def test_given_values_are_held(fit, given):
    recall = rs.LogisticRecall(by_age=True, **{name: getattr(BOTH, name) for name in given})
    held = rs.fit_parametric(fit.data, "lognormal", recall)
    found = held.recall
    for name in given:
        assert getattr(found, name) == pytest.approx(getattr(BOTH, name))
    terms = [t[k] for k in found.slopes for t in (found.intercepts, found.age_slopes, found.slopes)]
    assert plain_loglik(fit.data, [*held.params.values(), *terms]) == pytest.approx(held.loglik)
    assert held.n_params == 8 - 2 * len(given) and held.loglik < fit.loglik


def test_the_unit_of_time_scales_the_slopes(fit):
    months = rs.fit_parametric(rebuilt(fit.data, unit=12), "lognormal", AGED)
    assert months.recall.intercepts == pytest.approx(fit.recall.intercepts, rel=1e-5)
    assert 12 * months.recall.age_slopes["none"] == pytest.approx(fit.recall.age_slopes["none"])


@pytest.mark.parametrize("from_fit", [False, True])
def test_simulated_answers_follow_the_age(fit, from_fit):
    source, recall = (fit, None) if from_fit else (women.TRUTH, BOTH)
    again = rs.fit_parametric(women.survey(8000, 2, recall, source), "lognormal", AGED)
    for k, slope in (recall or fit.recall).age_slopes.items():
        name = f"age_slope[{k}]"
        assert abs(again.recall_params[name] - slope) < 3.5 * again.recall_stderr[name]
    assert again.wald_test("age_slope").pvalue < 1e-4


def test_a_saved_fit_keeps_its_age_slopes(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    for again in (rs.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert again.recall == fit.recall and again.recall.by_age
        assert again.summary() == fit.summary()


def test_only_a_model_with_age_is_right_under_both_kinds_of_recall():
    def biases(recall):
        found = []
        for seed in range(8):
            data = women.survey(5000, seed, recall)
            models = (data.as_intervals(), None), (data, None), (data, AGED)
            found.append(
                [rs.fit_parametric(d, "lognormal", r, workers=1).median() for d, r in models]
            )
        return np.mean(found, axis=0) - 19

    assert biases(women.BY_AGE) == pytest.approx([0, -0.29, 0], abs=0.1)
    assert biases(women.FADES) == pytest.approx([0.23, 0, 0], abs=0.1)


@pytest.mark.parametrize(("n", "codes"), [(200, ["small_sample"]), (400, [])])
def test_a_small_sample_says_that_its_intervals_are_narrow(n, codes):
    data = rs.datasets.example().subset(np.arange(2195) < n)
    fit = rs.fit_parametric(data, recall=rs.LogisticRecall(by_age=True))
    assert [note.code for note in fit.notes] == codes


@pytest.mark.parametrize(
    ("ages", "codes"), [((25, 50), ["vague_recall", "several_maxima"]), ((10, 25), [])]
)
def test_a_curve_that_recall_leaves_open_says_so(ages, codes):
    """Among adults alone, nothing but the family says when the forgotten events were."""
    forgetting = rs.LogisticRecall({"none": -0.5}, {"none": 0.02})
    survey = rs.simulate(1000, lambda n, rng: rng.normal(16, 2, n), forgetting, ages=ages, rng=1)
    fit = rs.fit_parametric(survey, "normal", rs.LogisticRecall(by_age=True))
    assert [note.code for note in fit.notes] == codes
    known = rs.fit_parametric(survey, "normal", forgetting)
    assert not known.notes
    assert ((fit.stderr["loc"] / known.stderr["loc"]) ** 2 > 3) == bool(codes)

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import recallsurv as rs

WEIBULL = stats.weibull_min(10, scale=12)
ODDS = {"month": -1, "year": -2, "none": -2}
FADING = rs.LogisticRecall(ODDS, {"month": 0.1, "year": 0.3, "none": 0.6})
KNOTS = [0, 3, 6]


def survey(n, rng, recall=FADING, ages=(7, 21), **options):
    return rs.simulate(n, WEIBULL, recall, ages=ages, rng=rng, **options)


def rebuilt(data, **options):
    return rs.Survey(data.age, data.recall, data.lower, data.upper, **options)


@pytest.fixture(scope="module")
def data():
    return survey(600, 1)


def plain_table(data, cdf):
    """The piecewise MLE for a known distribution, by EM. `cdf` takes one time a row."""
    edges = np.append(KNOTS, np.inf)[:, None]
    lower, upper = np.nan_to_num(data.lower), np.where(data.recall == "none", data.age, data.upper)
    start, end = np.maximum(lower, data.age - edges[1:]), np.minimum(upper, data.age - edges[:-1])
    mass = np.array([np.maximum(cdf(b) - cdf(a), 0) for a, b in zip(start, end, strict=True)])
    elapsed = data.age - lower
    mass = np.where(data.recall == "exact", (edges[:-1] <= elapsed) & (elapsed < edges[1:]), mass)
    table = dict.fromkeys(["exact", "month", "year", "none"], np.full(len(KNOTS), 0.25))
    for _ in range(500):
        joint = {k: mass[:, data.recall == k] * v[:, None] for k, v in table.items()}
        people = {k: (v / v.sum(axis=0)).sum(axis=1) for k, v in joint.items()}
        table = {k: v / sum(people.values()) for k, v in people.items()}
    return table


def test_pieces_are_the_mle_with_the_distribution_fixed(data):
    fit = rs.fit_parametric(data)
    found = rs.check_recall(fit, KNOTS).pieces.recall.probabilities
    for label, values in plain_table(data, fit.cdf).items():
        np.testing.assert_allclose(found[label], values, atol=1e-6)


def test_pieces_of_a_regression(data):
    x = 1990 + np.random.default_rng(10).normal(size=len(data))
    fit = rs.fit_parametric(rebuilt(data, covariates={"x": x}), formula="x", recall_formula="x")
    check = rs.check_recall(fit, KNOTS)
    for label, values in plain_table(data, fit.distribution_at({"x": x}).cdf).items():
        np.testing.assert_allclose(check.pieces.recall.probabilities[label], values, atol=1e-6)
    assert "everyone together" in check.summary()


def test_expected_shares_match_adaptive_quadrature():
    data = survey(400, 2, ages=[11, 14, 20])
    fit = rs.fit_parametric(data)
    shares = rs.check_recall(fit, ages=[5, 11, 14]).shares
    np.testing.assert_allclose(shares.ages, [11, 14, 20])
    np.testing.assert_allclose(shares.expected["not_yet"], fit.sf([11, 14, 20]), atol=1e-7)
    density = fit.distribution.pdf
    for j, age in enumerate(shares.ages):
        for label in ("exact", "none"):

            def integrand(t, age=age, label=label):
                return density(t) * fit.recall.probabilities_at(age - t)[label]

            expected = integrate.quad(integrand, 0, age)[0]
            assert shares.expected[label][j] == pytest.approx(expected, rel=1e-6)
            assert shares.observed[label][j] == pytest.approx(
                np.mean(data.recall[data.age == age] == label)
            )


def test_expected_shares_of_an_npmle(data):
    fit = rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS))
    check = rs.check_recall(fit, KNOTS, ages=1)
    elapsed = data.age[:, None] - fit.upper
    for label, chance in fit.recall.probabilities_at(np.maximum(elapsed, 0)).items():
        expected = np.mean((chance * (elapsed >= 0)) @ fit.mass)
        assert check.shares.expected[label][0] == pytest.approx(expected)
    table = check.to_frame()
    np.testing.assert_allclose(table["fitted"], table["piecewise"], atol=1e-9)


def test_a_wrong_shape_of_recall_stands_out():
    def worst(recall):
        table = rs.check_recall(rs.fit_parametric(survey(3000, 3, recall)), KNOTS).to_frame()
        return ((table["piecewise"] - table["fitted"]) / table["stderr"]).abs().max()

    assert worst(FADING) < 3
    assert worst(rs.PiecewiseRecall(KNOTS, {"none": [0.1, 0.7, 0.6]})) > 5


def test_doubling_starts_at_turnbull_and_is_nested():
    data = survey(1000, 1)
    doubling = rs.check_recall(rs.fit_parametric(data)).doubling
    fits, table = doubling.fits, doubling.to_frame()
    assert list(fits) == [1, 2, 4, 8] == table["pieces"].tolist()
    times = np.linspace(8, 15, 2000)
    turnbull = rs.fit_npmle(data.as_intervals())
    np.testing.assert_allclose(fits[1].cdf(times), turnbull.cdf(times), atol=1e-5)
    np.testing.assert_allclose(fits[8].recall.knots[::2], fits[4].recall.knots)
    assert (np.diff(table["loglik"]) > 0).all()
    gap = np.abs(fits[2].cdf(times) - fits[1].cdf(times)).max()
    assert table["change"][1] == pytest.approx(gap, abs=2e-3)


def test_counts_and_weights_act_as_repeated_rows(data):
    counts = np.random.default_rng(4).integers(0, 4, len(data))
    repeated, counted, weighted = (
        rs.check_recall(rs.fit_parametric(each), KNOTS, ages=4)
        for each in (
            data._take(np.repeat(np.arange(len(data)), counts)),
            rebuilt(data, counts=counts),
            rebuilt(data, design=rs.Design(counts)),
        )
    )
    for check in (counted, weighted):
        for part, columns in (
            ("pieces", ["piecewise", "fitted"]),
            ("shares", ["observed", "expected"]),
        ):
            found, expected = (getattr(c, part).to_frame()[columns] for c in (check, repeated))
            np.testing.assert_allclose(found, expected, atol=1e-6)
    stderr = repeated.to_frame()["stderr"]
    np.testing.assert_allclose(counted.to_frame()["stderr"], stderr, rtol=1e-4)
    assert (weighted.to_frame()["stderr"] > stderr).all()


def test_a_piece_that_no_answer_reaches_is_nan(data):
    with pytest.warns(rs.IdentifiabilityWarning, match="No answer reaches"):
        check = rs.check_recall(rs.fit_parametric(data), [0, 5, 30])
    table = check.to_frame()
    assert table["piecewise"].isna().tolist() == [False, False, True] * 4
    assert "No answer reaches" in repr(pickle.loads(pickle.dumps(check)))


@pytest.mark.parametrize("function", [rs.check_recall, rs.recall_fading_test])
def test_both_need_the_fit_of_a_survey(function, data):
    with pytest.raises(TypeError, match="result of a fit"):
        function(data)
    with pytest.raises(ValueError, match="Intervals have no kinds of answer"):
        function(rs.fit_npmle(data.as_intervals()))
    with pytest.raises(ValueError, match="needs the data"):
        function(rs.fit_parametric(data)._replace(data=None))


def test_finer_cells_alone_are_no_change_in_the_cdf():
    """With one kind of answer the knots only cut up the completed years."""
    rng = np.random.default_rng(1)
    data = rs.Survey.from_completed_years(
        rng.integers(16, 21, 300), np.ones(300, bool), np.floor(WEIBULL.rvs(300, random_state=rng))
    )
    doubling = rs.check_recall(rs.fit_npmle(data)).doubling
    assert len(doubling.fits) > 2
    assert doubling.to_frame()["change"].max() < 1e-6

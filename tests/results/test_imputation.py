"""Ages at the event drawn given each answer."""

import pickle

import fitted
import numpy as np
import plain_conditional
import pytest
import real_data
import surveys
from scipy import stats

import recallsurv as rs

KNOWN = 10**7  # people a row


def without_uncertainty(fit, m, seed=0):
    conditional = fit._conditional("a test", 1)
    people, estimate = conditional.imputation_model()
    ages = np.empty((m, len(fit.data)))
    people.draw([estimate] * m, np.ones(len(fit.data), dtype=bool), seed, 0, ages, 1)
    return ages


@pytest.mark.parametrize("name", [*fitted.SMOOTH, *fitted.STEPS])
def test_draws_follow_the_plain_density(name):
    fit, rng, nodes = fitted.fit(name), np.random.default_rng(0), fitted.interviews(name)
    ages, rows = without_uncertainty(fit, 400), fitted.some_rows(fit.data, 2)
    rows = rows[fit.data._rows.lower[rows] < fit.data._rows.upper[rows]]
    size = 300 if nodes == 1 else 20
    shares = [
        plain_conditional.bins(fit, i, size, min(nodes, 30)).transformed(ages[:, i], rng)
        for i in rows
    ]
    assert all(stats.kstest(own, "uniform").pvalue > 1e-4 for own in shares)
    assert stats.kstest(np.ravel(shares), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", fitted.ALL)
def test_draws_keep_to_the_answers(name):
    fit = fitted.fit(name)
    rows, (lower, upper) = fit.data._rows, fit.data._rows.windows()
    kept, drawn = (fit.impute(3, rng=1, not_yet=how) for how in ("keep", "draw"))
    assert kept.shape == (3, len(fit.data))
    assert (np.isnan(kept) == np.isinf(rows.upper)).all()
    if rows.age_width is not None:
        lower, upper = lower - 0.5 * (lower == rows.age), upper + 0.5 * (upper == rows.age)
    assert np.where(lower == upper, drawn == upper, (lower < drawn) & (drawn <= upper)).all()
    assert np.isfinite(drawn[:, np.isfinite(upper)]).all()


def test_forgotten_dates_of_kolkata():
    data = real_data.kolkata()
    ages = without_uncertainty(rs.fit_parametric(data), 4000)[:, data.recall == "none"]
    assert ages.mean() == pytest.approx(11.331134, abs=0.008)

    # One more girl, aged 14, counts for nothing beside the others.
    columns = zip(
        (data.age, data.recall, data.lower, data.upper), (14, "none", np.nan, np.nan), strict=True
    )
    counts = np.append(np.full(len(data), KNOWN), np.ones(500))
    fit = rs.fit_parametric(
        rs.Survey(*(np.append(c, [x] * 500) for c, x in columns), counts=counts)
    )
    ages = fit.impute(400, rng=1)[:, len(data) :]
    assert ages.mean() == pytest.approx(11.094870, abs=0.012)
    assert ages.std() == pytest.approx(1.543084, abs=0.012)


@pytest.mark.parametrize("name", ["weibull", "windows", "npmle", "cox", "competing"])
def test_same_bits_on_any_threads(name):
    fit = fitted.fit(name)
    one, many = (fit.impute(10, rng=7, not_yet="draw", workers=k) for k in (1, 3))
    np.testing.assert_array_equal(one, many)
    np.testing.assert_array_equal(
        one, pickle.loads(pickle.dumps(fit)).impute(10, rng=7, not_yet="draw")
    )
    assert not np.array_equal(one, fit.impute(10, rng=8, not_yet="draw"))


def test_each_imputation_and_row_has_its_own_draws():
    data = rs.Intervals([1, 2, 0] * 300, [2, 3, 1] * 300, counts=np.full(900, KNOWN))
    ages = rs.fit_parametric(data).impute(40, rng=1)[:, ::3]
    assert len(np.unique(ages.round(12))) == ages.size
    for matrix, most in ((np.corrcoef(ages), 0.3), (np.corrcoef(ages.T), 0.75)):
        assert np.abs(np.triu(matrix, 1)).max() < most


def clustered(kind):
    """Clusters of ten alike in all, and many rows that say nothing, whose draws show the curve."""
    rng = np.random.default_rng(2)
    time = np.repeat(np.floor(rng.normal(12, 1.5, 60)), 10)
    psu = np.append(np.repeat(np.arange(60), 10), np.arange(3000) % 60)
    left_out = psu[:, None] == np.arange(60)
    design = {
        "none": None,
        "clusters": rs.Design(psu=psu),
        "jackknife": rs.Design(
            np.ones(len(psu)), replicate_weights=~left_out * 60 / 59, replicate_scale=59 / 60
        ),
    }[kind]
    lower, upper = np.append(time, np.zeros(3000)), np.append(time + 1, np.full(3000, 99))
    return rs.Intervals(lower, upper, design=design), time.var() / (600 if design is None else 60)


@pytest.mark.parametrize("design", ["none", "clusters", "jackknife"])
@pytest.mark.parametrize("fit", [lambda data: rs.fit_parametric(data, "normal"), rs.fit_npmle])
def test_imputations_vary_as_the_estimate_does(fit, design):
    data, variance = clustered(design)
    ages = fit(data).impute(300, rng=1, workers=1)[:, 600:]
    between = ages.mean(axis=1).var() - ages.var(axis=1).mean() / ages.shape[1]
    assert between == pytest.approx(variance, rel=0.3)


def test_another_maximum_has_its_share_of_the_imputations():
    data = rs.Intervals([10, 11, 12, 0], [11, 12, 13, 99], counts=[100, 300, 100, 1])
    fit = rs.fit_parametric(data, "normal")
    far = (fit._point + np.array([30, 0]), fit._covariance, 2 * np.log(3))
    ages = fit._replace(_other_maxima=(far,)).impute(600, rng=1)[:, -1]
    assert (ages > 30).mean() == pytest.approx(0.25, abs=0.06)


@pytest.mark.filterwarnings("ignore::recallsurv.IdentifiabilityWarning")
def test_a_spline_with_a_flat_stretch_is_drawn_increasing():
    ends = np.array([1, 2, 3, 4, 12, 13, 14, 15])
    lower, upper = np.append(ends[:-1], np.zeros(200)), np.append(ends[1:], np.full(200, 99))
    data = rs.Intervals(lower, upper, counts=np.append([20, 40, 20, 0, 20, 40, 20], np.ones(200)))
    fit = rs.fit_parametric(data, rs.Spline([1, 3, 6, 12, 15]))
    ages = fit.impute(50, rng=1)[:, 7:]
    assert [(ages <= t).mean() for t in (3, 8, 13)] == pytest.approx(fit.cdf([3, 8, 13]), abs=0.04)


def test_a_known_cause_narrows_the_draw():
    data = rs.Intervals([1, 3, 0, 0, 0], [2, 4, 5, 5, 5], counts=[300, 100, 1, 1, 1])
    ages = rs.fit_competing(data, ["early", "late", "early", "late", ""]).impute(200, rng=1)
    assert (ages[:, 2] <= 2).all() and (ages[:, 3] > 3).all()
    assert (ages[:, 4] > 3).mean() == pytest.approx(0.25, abs=0.1)


@pytest.mark.parametrize("model", [None, "hazards", "odds"])
def test_a_step_curve_finds_the_shape_within_whole_years(model):
    """Interviews during a year of age cut it into cells, of which they say little."""
    rng = np.random.default_rng(0)
    age, event = rng.uniform(9, 20, 6000), surveys.weibull(6000, rng)
    year = np.where(event <= age, np.floor(event), np.nan)
    data = rs.Survey(age, np.where(event <= age, "year", "not_yet"), year, year + 1)
    x = {"x": np.arange(6000) % 2}
    fit = rs.fit_semiparametric(data, x, model=model) if model else rs.fit_npmle(data)
    ages = fit.impute(10, rng=1)[:, (year == 10) & (age > 11)].ravel()
    truth = stats.truncweibull_min(10, 10 / 12, 11 / 12, scale=12)
    assert stats.kstest(ages, truth.cdf).statistic < 0.03
    assert stats.kstest(ages - 10, "uniform").statistic > 0.06


def test_a_never_share_gives_infinite_ages():
    fit = fitted.fit("never", KNOWN)
    pending = fit.data.recall == "not_yet"
    at = {"covariates": {"x": fit.data.covariates["x"][pending]}}
    chance = fit.sf(np.inf, **at) / fit.sf(fit.data.age[pending], paired=True, **at)
    never = np.isinf(fit.impute(200, rng=1, not_yet="draw")[:, pending]).mean()
    assert never == pytest.approx(chance.mean(), abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_never_share_near_zero_stays_small(seed):
    data = surveys.survey(300, seed, ages=(8, 14))
    ages = rs.fit_parametric(data, never=True).impute(50, rng=1, not_yet="draw")
    assert np.isinf(ages).mean(axis=1).max() < 0.3


def test_a_row_far_in_either_tail_is_drawn_at_the_near_end():
    lower, upper = [9, 10, 11, 0, 70], [10, 11, 12, 1e-40, 71]
    data = rs.Intervals(lower, upper, counts=[10**9, 10**10, 10**9, 1, 1])
    for family in ("lognormal", "loglogistic", "normal"):
        ages = rs.fit_parametric(data, family).impute(50, rng=1)
        assert ((ages > lower) & (ages <= upper)).all()
        assert family == "normal" or ages[:, 3].min() > 5e-41
        assert family == "loglogistic" or ages[:, 4].max() < 70.5


@pytest.mark.parametrize("unit", [1e-9, 1e12])
@pytest.mark.parametrize("family", ["weibull", "normal", "gompertz"])
def test_the_unit_of_time_does_not_matter(family, unit):
    data = surveys.survey(200)
    fits = [rs.fit_parametric(surveys.rebuilt(data, unit=u), family) for u in (1, unit)]
    ages = [without_uncertainty(fit, 2) for fit in fits]
    np.testing.assert_allclose(ages[1] / unit, ages[0], rtol=1e-5)


def test_a_row_without_weight_has_no_age():
    data = surveys.rebuilt(surveys.survey(200), counts=np.arange(200) % 4)
    for fit in (rs.fit_parametric(data), rs.fit_npmle(data)):
        assert (np.isnan(fit.impute(2, not_yet="draw")) == (data.counts == 0)).all()


def test_rows_that_a_fit_leaves_out_are_named():
    data = rs.Intervals([1, 2, 6, 7], [2, 3, 7, 8]).truncated([0, 0, 5, 5])
    with pytest.warns(rs.IdentifiabilityWarning):
        fit = rs.fit_npmle(data.subset(np.arange(4) < 3))
    with pytest.warns(rs.IdentifiabilityWarning, match="1 row.*ages are NaN"):
        assert np.isnan(fit.impute(9, rng=1)).tolist() == [[False, False, True]] * 9


def test_bad_arguments(tmp_path):
    fit = fitted.fit("weibull")
    with pytest.raises(ValueError, match="m must be at least 1"):
        fit.impute(0)
    with pytest.raises(TypeError, match="m must be a whole number"):
        fit.impute(2.5)
    with pytest.raises(ValueError, match="not_yet must be one of 'keep', 'draw'"):
        fit.impute(2, not_yet="drop")
    fit.save(tmp_path / "fit.json")
    with pytest.raises(ValueError, match="impute needs the data"):
        rs.load(tmp_path / "fit.json").impute(2)
    with pytest.warns(rs.IdentifiabilityWarning):
        empty = rs.fit_parametric(rs.Intervals([1, 2], [np.inf, np.inf]))
    with pytest.raises(ValueError, match="impute needs an estimate"):
        empty.impute(2)

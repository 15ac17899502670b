import pickle
import sys

import numpy as np
import pytest
import surveys
from hypothesis import assume, given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from surveys import KNOTS, rebuilt, rows_of_resample, tied_intervals

import recallsurv as rs
from recallsurv._data.resampling import make_resampler

DATA = surveys.survey(300, 1)
TIMES = [13, 10, 11.5, 12]  # out of order on purpose
FITS = {
    "turnbull": lambda data: rs.fit_npmle(data.as_intervals()),
    "status": lambda data: rs.fit_npmle(data.as_status()),
    "npmle": lambda data: rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS)),
    "amle": lambda data: rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS), support="exact"),
    "monotone": lambda data: rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS, monotone=True)),
    "weibull": rs.fit_parametric,
    "piecewise": lambda data: rs.fit_parametric(data, "normal", rs.PiecewiseRecall(KNOTS)),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_resample_is_a_fresh_fit_of_its_rows(kind):
    boot = rs.bootstrap(FITS[kind](DATA), 8, times=TIMES, rng=5)
    fresh = [FITS[kind](rebuilt(DATA, rows_of_resample(DATA, 5, i))) for i in range(8)]
    assert_allclose(boot.cdf, [fit.cdf(TIMES) for fit in fresh], atol=1e-6)
    medians = [fit.median() for fit in fresh]
    method = "linear" if isinstance(fresh[0], rs.ParametricFit) else "weibull"
    expected = np.quantile(medians, [0.2, 0.8], method=method)
    assert boot.quantile_ci(0.5, 0.6) == pytest.approx(expected, abs=1e-6)
    if kind == "weibull":
        assert_allclose(boot.params["shape"], [fit.params["shape"] for fit in fresh], rtol=1e-6)
    if kind == "npmle":
        assert_allclose(
            boot.params["none"], [f.recall.probabilities["none"] for f in fresh], atol=1e-5
        )


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(tied_intervals())
def test_a_resample_of_tied_rows_with_counts_is_a_fresh_fit(data):
    times = np.arange(-3, 8)
    fit = rs.fit_npmle(data)
    assume(not fit.notes)
    boot = rs.bootstrap(fit, 3, times=times, rng=2)
    for i in np.flatnonzero(~np.isnan(boot.cdf[:, 0])):
        fresh = rs.fit_npmle(rebuilt(data, rows_of_resample(data, 2, i)))
        assert_allclose(boot.cdf[i], fresh.cdf(times), atol=1e-6)


@pytest.mark.parametrize("kind", ["npmle", "weibull"])
def test_the_seed_alone_fixes_the_bits(kind):
    fit = FITS[kind](DATA)
    one, three = (rs.bootstrap(fit, 40, rng=1, workers=workers) for workers in (1, 3))
    assert one.cdf.tobytes() == three.cdf.tobytes()
    assert_allclose(
        rs.bootstrap(fit, 10, rng=np.random.default_rng(1)).cdf, one.cdf[:10], rtol=1e-14
    )
    assert not np.array_equal(rs.bootstrap(fit, 40, rng=2).cdf, one.cdf)
    assert_array_equal(pickle.loads(pickle.dumps(one)).band(), one.band())


@pytest.mark.parametrize("counts", [[1] * 6, [1, 3, 0, 20, 70, 900], [5, 10**6, 10**12]])
def test_resampled_counts_are_multinomial(counts):
    data = rs.Intervals(
        np.zeros(len(counts)), np.ones(len(counts)), counts=None if max(counts) == 1 else counts
    )
    resampler, total = make_resampler(data, 7), sum(counts)
    draws = np.array([resampler.draw(i) for i in range(4000)])
    assert (draws.sum(axis=1) == total).all()
    for column, count in zip(draws.T, counts, strict=True):
        law = stats.binom(total, count / total)
        # A uniform share of each atom makes the discrete law's cdf exactly uniform.
        uniform = law.cdf(column) - np.random.default_rng(0).random(4000) * law.pmf(column)
        assert stats.kstest(uniform, "uniform").pvalue > 0.001


def test_errors_of_exact_times_are_binomial():
    times = np.random.default_rng(0).normal(size=400)
    fit = rs.turnbull(times, times)
    boot = rs.bootstrap(fit, 4000, times=[-1, 0, 1], rng=0)
    share = fit.cdf(boot.times)
    assert_allclose(boot.stderr, np.sqrt(share * (1 - share) / 400), rtol=0.04)
    assert boot.notes == ()


def test_intervals_and_bands_cover_at_n_1000():
    """Small surveys fall short of the level; docs/validation has by how much."""
    truth, runs = stats.weibull_min(10, scale=12), 200
    model = rs.PiecewiseRecall([0, 4], {"month": [0.2, 0.2], "none": [0.2, 0.6]})
    times, hits = np.linspace(9, 14, 21), []
    for run in range(runs):
        fit = rs.fit_npmle(surveys.survey(1000, run, model), rs.PiecewiseRecall([0, 4]))
        boot = rs.bootstrap(fit, 200, times=times, rng=run)
        point, band, median = boot.cdf_ci(0.9), boot.band(0.9), boot.quantile_ci(0.5, 0.9)
        assert ((band.low <= point.low) & (point.high <= band.high)).all()
        assert band.low.min() >= 0
        assert band.high.max() <= 1
        cdf = truth.cdf(times)
        hits.append(
            [
                point.low[10] <= cdf[10] <= point.high[10],
                ((band.low <= cdf) & (cdf <= band.high)).all(),
                median.low <= truth.median() <= median.high,
            ]
        )
    assert_allclose(np.mean(hits, axis=0), 0.9, atol=3 * np.sqrt(0.9 * 0.1 / runs))


def test_failed_resamples_are_counted_and_left_out():
    data = rs.Intervals.from_status([1, 2, 3, 4, 5, 6, 7, 8], [0, 0, 0, 1, 0, 1, 1, 1])
    with pytest.warns(rs.ConvergenceWarning, match="resamples had no estimate"):
        boot = rs.bootstrap(rs.fit_parametric(data, "normal"), 100, rng=0)
    # The estimate exists just when both of the rows that overlap are drawn, with one outside them.
    drawn = [set(rows_of_resample(data, 0, i)) for i in range(100)]
    assert_array_equal(np.isnan(boot.cdf[:, 0]), [not {3, 4} < rows for rows in drawn])
    assert boot.n_failed == np.isnan(boot.params["loc"]).sum() > 0
    assert np.isfinite(boot.cdf_ci()).all()


def test_the_result_says_when_there_are_no_exact_times():
    assert "cube-root" in rs.bootstrap(FITS["status"](DATA), 20, rng=0).summary()


def test_quantiles_that_were_kept():
    boot = rs.bootstrap(FITS["turnbull"](DATA), 50, probs=[1 / 3], rng=0)
    assert boot.quantile_ci([0.1, 1 / 3]).low.shape == (2,)
    assert list(boot.to_frame())[:3] == ["time", "cdf", "stderr"]
    with pytest.raises(ValueError, match="probs="):
        boot.quantile_ci(0.123)


def test_a_quantile_in_an_open_cell_is_infinite():
    fit = rs.turnbull([1, 2, 3, 4, 5], [1, 2, 3, np.inf, np.inf])
    low, high = rs.bootstrap(fit, 200, rng=0).quantile_ci(0.5)
    assert np.isfinite(low)
    assert high == np.inf


def test_progress(capsys, monkeypatch):
    fit, seen = FITS["npmle"](DATA), []
    rs.bootstrap(fit, 2000, rng=0, progress=lambda done, total: seen.append((done, total)))
    assert seen[-1] == (2000, 2000)
    assert len(seen) > 1
    assert seen == sorted(seen)
    rs.bootstrap(fit, 10, rng=0)
    assert capsys.readouterr().err == ""
    rs.bootstrap(fit, 10, rng=0, progress=True)
    assert "10 of 10" in capsys.readouterr().err
    monkeypatch.setattr("recallsurv._base.progress._QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    rs.bootstrap(fit, 10, rng=0)
    assert "10 of 10" in capsys.readouterr().err


def test_an_error_in_the_progress_function_stops_the_run():
    with pytest.raises(ZeroDivisionError):
        rs.bootstrap(FITS["npmle"](DATA), 10**5, times=[1], progress=lambda done, total: 1 / 0)


def test_bad_arguments():
    fit = FITS["turnbull"](DATA)
    for name, value in (("n_resamples", 0), ("probs", [2]), ("times", [np.nan]), ("workers", -1)):
        with pytest.raises(ValueError, match=name):
            rs.bootstrap(fit, **{name: value})
    with pytest.raises(ValueError, match="level"):
        rs.bootstrap(fit, 5).cdf_ci(95)
    with pytest.raises(TypeError, match="result of a fit"):
        rs.bootstrap(DATA)

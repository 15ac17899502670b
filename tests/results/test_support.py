"""A fit says where its curve lies past the data, or rests on almost nobody."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import recallsurv as rs


def codes(fit):
    return [note.code for note in fit.notes]


def dashed(fit, **at):
    lines = fit.plot(Figure().subplots(), **at).lines
    return [line.get_xdata() for line in lines if line.get_linestyle() == "--"]


def followed_to(end, n=2000):
    """Simulated ages with a median of 20, censored by `end` at the latest."""
    rng = np.random.default_rng(1)
    event, age = 20 * np.exp(0.2 * rng.normal(size=n)), rng.uniform(15, end, n)
    return rs.Intervals.from_durations(np.minimum(event, age), event <= age)


def test_a_median_past_the_data_is_a_forecast(tmp_path):
    fit = rs.fit_parametric(followed_to(19), "lognormal")
    assert codes(fit) == ["forecast"]
    assert "median and upper quartile" in fit.notes[0]
    fit.save(tmp_path / "fit.json")
    for shown in (fit, rs.load(tmp_path / "fit.json")):
        (times,) = dashed(shown)
        assert (times.min(), times.max()) == pytest.approx((19, fit.quantile(0.75)))


def test_a_curve_within_the_data_has_no_note_and_no_dashes():
    data = followed_to(50)
    for fit in (rs.fit_parametric(data, "lognormal"), rs.fit_npmle(data)):
        assert (codes(fit), dashed(fit)) == ([], [])


def one_late_event():
    """A fifth are censored by 49, and one person alone is seen later."""
    times = np.concatenate([np.linspace(15, 30, 800), np.linspace(30, 49, 200), [49.4]])
    return rs.Intervals.from_durations(times, (np.arange(1001) < 800) | (times > 49))


@pytest.mark.parametrize(
    "make",
    [
        rs.fit_npmle,
        lambda data: rs.fit_semiparametric(data, "1"),
        lambda data: rs.fit_competing(data, np.where(data.upper < np.inf, "a", None)),
    ],
)
def test_a_large_step_on_one_person_is_a_thin_tail(make, tmp_path):
    fit = make(one_late_event())
    assert codes(fit) == ["thin_tail"]
    assert "from 0.799 to 1.000" in fit.notes[0]
    fit.save(tmp_path / "fit.json")
    for shown in (fit, rs.load(tmp_path / "fit.json")):
        (times,) = dashed(shown)
        assert 30 <= min(times) < 49.4


@pytest.mark.parametrize("n", [5, 30, 3000])
def test_the_last_of_fully_observed_times_are_no_thin_tail(n):
    times = np.random.default_rng(n).gamma(3, size=n)
    assert codes(rs.turnbull(times, times)) == []


def test_the_summary_gives_a_gompertz_plateau():
    rng = np.random.default_rng(2)  # simulated, with a hazard that dies away
    hazard = rng.exponential(size=3000) * 0.15 / 0.186
    times = np.where(hazard < 1, -np.log1p(-np.minimum(hazard, 1 - 1e-9)) / 0.15, np.inf)
    fit = rs.fit_parametric(
        rs.Intervals.from_durations(np.minimum(times, 40), times < 40), "gompertz"
    )
    assert fit.sf(np.inf) == pytest.approx(0.289, abs=0.02)
    assert f"a share of {fit.sf(np.inf):.3f} never" in " ".join(fit.summary().split())

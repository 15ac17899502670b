"""Resamples of surveys large enough to be solved side by side."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose
from surveys import KNOTS, rebuilt

import recallsurv as rs
from recallsurv import _core
from recallsurv._base.arguments import draw_seed
from recallsurv._data.resampling import make_resampler

# Enough rows, and enough exact ages among them, for the lanes to be used.
SLOWLY = rs.LogisticRecall(
    {"month": -1, "year": -1.5, "none": -3}, {"month": 0.2, "year": 0.1, "none": 0.2}
)
DATA = surveys.survey(2500, 4, SLOWLY)
TIMES = [9, 10.5, 12, 13.5]
FITS = {
    "turnbull": lambda data: rs.fit_npmle(data.as_intervals()),
    "npmle": lambda data: rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS)),
    "one piece": lambda data: rs.fit_npmle(data, rs.PiecewiseRecall([0])),
    "monotone": lambda data: rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS, monotone=True)),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_resample_is_a_fresh_fit_of_its_rows(kind):
    boot = rs.bootstrap(FITS[kind](DATA), 11, times=TIMES, rng=5)
    resampler = make_resampler(DATA, draw_seed(5))
    fresh = [FITS[kind](rebuilt(DATA, counts=resampler.draw(i))) for i in range(11)]
    assert_allclose(boot.cdf, [fit.cdf(TIMES) for fit in fresh], atol=1e-6)
    medians = [fit.median() for fit in fresh]
    expected = np.quantile(medians, [0.1, 0.9], method="weibull")
    assert boot.quantile_ci(0.5, 0.8) == pytest.approx(expected)
    for label, chances in boot.params.items():
        assert_allclose(chances, [f.recall.probabilities[label] for f in fresh], atol=1e-5)


@pytest.mark.skipif(_core.chosen_isa() not in ("avx2", "avx512"), reason="the lanes need AVX2")
@pytest.mark.parametrize("kind", ["turnbull", "npmle", "one piece"])
def test_the_lanes_run_and_leave_the_solver_little_to_do(kind):
    """The solver begins again from a useless start, so the results alone would not show one."""
    fit = FITS[kind](DATA)
    _core.take_counters()
    rs.bootstrap(fit, 40, rng=2, workers=1)
    counts = _core.take_counters()
    assert counts["lane_starts"] == counts["lane_starts_used"] == 40
    assert counts["steps_after_lanes"] < 40 < 10 * fit.n_iter


def test_the_lanes_stay_out_where_the_maximum_may_depend_on_the_start():
    _core.take_counters()
    rs.bootstrap(FITS["monotone"](DATA), 8, rng=2, workers=1)
    assert _core.take_counters()["lane_starts"] == 0


@pytest.mark.parametrize("spread", [1, 12])
def test_replicate_weights_may_be_uneven_and_leave_most_rows_out(spread):
    rng = np.random.default_rng(0)
    weights = 10 ** rng.uniform(0, spread, (len(DATA), 10))
    weights[200:, 3] = 0
    design = rs.Design(weights.mean(axis=1), replicate_weights=weights, replicate_scale=0.1)
    boot = rs.bootstrap(FITS["turnbull"](rebuilt(DATA, design=design)), times=TIMES)
    fresh = [FITS["turnbull"](rebuilt(DATA, design=rs.Design(column))) for column in weights.T]
    assert_allclose(boot.cdf, [fit.cdf(TIMES) for fit in fresh], atol=1e-6)


def test_the_bits_do_not_depend_on_threads_or_on_how_resamples_are_divided():
    fit = FITS["npmle"](DATA)
    one = rs.bootstrap(fit, 45, rng=1, workers=1).cdf
    with ThreadPoolExecutor(3) as pool:
        divided = rs.bootstrap(fit, 45, rng=1, executor=pool).cdf
    assert one.tobytes() == rs.bootstrap(fit, 45, rng=1, workers=3).cdf.tobytes()
    assert one.tobytes() == divided.tobytes()
    assert one[:3].tobytes() == rs.bootstrap(fit, 3, rng=1).cdf.tobytes()

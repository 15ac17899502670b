"""Finite populations, and replicate weights that do not belong with the full weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import recallsurv as rs
from recallsurv._data.design_variance import total_variance
from recallsurv._data.resampling import make_resampler

ROW = np.arange(60)
STRATUM, PSU, WEIGHTS = ROW % 3, ROW // 3 % 4, 1.0 + ROW % 7
Y = 10 + 3 * np.sin(ROW * ROW) + PSU


def sample(**design):
    return rs.Intervals(Y, Y, design=rs.Design(WEIGHTS, **design))


@pytest.mark.parametrize(
    ("design", "expected"),
    [  # R's survey 4.1: SE(svymean(~y, svydesign(...)))
        ({"psu": PSU, "fpc": np.array([4, 6, 40])[STRATUM]}, 0.362492897),
        ({"psu": PSU, "fpc": np.array([1, 4 / 6, 0.1])[STRATUM]}, 0.362492897),
        ({"fpc": 50}, 0.277561702),
    ],
)
@pytest.mark.usefixtures("plain_linearisation")
def test_a_finite_population_as_in_r(design, expected):
    fit = rs.fit_parametric(sample(strata=STRATUM, **design), "normal")
    assert fit.stderr["loc"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "design", [{"psu": PSU, "fpc": np.array([4, 5, 13])[STRATUM]}, {"fpc": 0.45}]
)
def test_resamples_have_the_variance_of_a_finite_population(design):
    whole = sample(strata=STRATUM, **design)
    for data in (whole, whole.subset(PSU > 0)):
        resampler, values = make_resampler(data, 1), data.lower - 11
        totals = [resampler.draw(k) @ values for k in range(8000)]
        variance = total_variance(data, lambda rows, v=values: v[rows, None].copy(), 1)[0, 0]
        assert np.var(totals) == pytest.approx(variance, rel=4 * np.sqrt(2 / 8000))
        assert_allclose(
            np.mean(totals), data._weights() @ values, atol=4 * np.sqrt(variance / 8000)
        )


def test_a_cluster_that_is_its_whole_stratum_is_not_lonely():
    design = {"strata": STRATUM, "psu": np.where(STRATUM == 0, 0, PSU)}
    whole = rs.fit_parametric(sample(**design, fpc=1.0 * (STRATUM == 0)), "normal")
    certain = rs.fit_parametric(sample(**design, lonely_psu="certainty"), "normal")
    assert whole.stderr == certain.stderr


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"strata": STRATUM, "fpc": 100 + ROW}, "differs from the first row of its stratum"),
        ({"psu": PSU, "fpc": 3}, "fewer clusters than the sample"),
        ({"fpc": -1}, "negative"),
        ({"fpc": 0.1, "replicate_weights": np.ones((60, 2))}, "replicate_scale"),
        ({"replicate_weights": np.where(np.eye(60, 2), -3, 1)}, "negative.*set those to 0"),
    ],
)
def test_what_makes_no_sense_is_refused(design, message):
    with pytest.raises(rs.DataError, match=message):
        sample(**design)


FACTORS = {
    "jackknife": (ROW[:, None] % 12 != np.arange(12)) * 12 / 11,
    "half samples": 2.0 * ((ROW[:, None] // 3 >> np.arange(8) // 2) % 2 == np.arange(8) % 2),
    "bootstrap": np.random.default_rng(1).poisson(1, (60, 80)),
}


@pytest.mark.parametrize("factors", FACTORS.values(), ids=FACTORS)
def test_replicates_are_compared_with_the_full_weights(factors):
    weights = 100 * WEIGHTS
    rs.Design(weights, replicate_weights=factors * weights[:, None])
    rs.Design(replicate_weights=factors)
    with pytest.warns(rs.DataWarning, match="the estimate has none"):
        rs.Design(replicate_weights=factors * weights[:, None])
    with pytest.warns(rs.DataWarning, match="If they are factors"):
        rs.Design(weights, replicate_weights=factors)


def test_a_flag_among_the_replicates():
    replicates = FACTORS["bootstrap"] * WEIGHTS[:, None]
    table = {"y": Y, "w": WEIGHTS, "REPWTP": np.ones(60)}
    table |= {f"REPWTP{k + 1}": column for k, column in enumerate(replicates.T)}
    data = rs.read_survey(table, lower="y", upper="y", weights="w", replicate_weights="repwt*")
    assert "80 replicates" in repr(data)
    with pytest.warns(rs.DataWarning, match="column 1 is the same in every row"):
        sample(replicate_weights=np.column_stack([np.ones(60), replicates]))


def test_the_column_of_a_finite_population():
    table = {"y": Y, "w": WEIGHTS, "n": [90] * 60}
    data = rs.read_survey(table, lower="y", upper="y", weights="w", fpc="n")
    assert rs.fit_parametric(data).stderr == rs.fit_parametric(sample(fpc=2 / 3)).stderr

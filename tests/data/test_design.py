"""Complex samples, against R's survey package and against theory."""

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose
from r.cases import figures, sample
from scipy import stats
from surveys import KNOTS, rebuilt

import recallsurv as rs
from recallsurv._data.resampling import make_resampler

TABLE = sample()
CLUSTERS = {"strata": TABLE.stratum, "psu": TABLE.psu}
DESIGNS = {
    "weights": {},
    "strata": {"strata": TABLE.stratum},
    "clusters": CLUSTERS,
    "domain": CLUSTERS,
    "domain of strata": {"strata": TABLE.stratum},
    "adjust": {"strata": TABLE.stratum, "psu": TABLE.lonely, "lonely_psu": "adjust"},
    "certainty": {"strata": TABLE.stratum, "psu": TABLE.lonely, "lonely_psu": "certainty"},
}


def designed(name):
    design = rs.Design(TABLE.weight, **DESIGNS[name])
    data = rs.Intervals(TABLE.low, TABLE.high, design=design, covariates=TABLE[["year"]])
    return data.subset(TABLE.domain) if "domain" in name else data


def jackknife(**extras):
    """Each replicate leaves out one of the 4 clusters of one of the 6 strata."""
    stratum, psu = np.divmod(np.arange(24), 4)
    same = TABLE.stratum.to_numpy()[:, None] == stratum
    factors = np.where(same, 4 / 3 * (TABLE.psu.to_numpy()[:, None] != psu), 1)
    weights = TABLE.weight.to_numpy()
    design = rs.Design(weights, replicate_weights=weights[:, None] * factors, replicate_scale=3 / 4)
    return rs.Intervals(TABLE.lower, TABLE.upper, design=design, **extras)


def on_the_scale_of_survreg(fit):
    shape, error = fit.params["shape"], fit.stderr["shape"]
    return [*fit.coef.values(), -np.log(shape), *fit.coef_stderr.values(), error / shape]


@pytest.mark.usefixtures("plain_linearisation")
@pytest.mark.parametrize("name", DESIGNS)
def test_linearised_errors_match_svysurvreg(name):
    fit = rs.fit_parametric(designed(name), formula="year")
    assert_allclose(on_the_scale_of_survreg(fit), figures()[name], rtol=2e-5)


@pytest.mark.parametrize("fit", [rs.fit_parametric, rs.fit_semiparametric])
@pytest.mark.parametrize("n_strata", [1, 3])
def test_few_clusters_get_the_errors_of_a_jackknife(fit, n_strata, request):
    rng, psu = np.random.default_rng(3), np.arange(1200) % 12
    weights, x = rng.lognormal(0, 0.5, 12)[psu], rng.uniform(size=12)[psu]
    year = np.floor(12 * rng.weibull(8, 1200) + rng.normal(0, 0.2, 12)[psu])
    size, same = 12 / n_strata, psu[:, None] % n_strata == np.arange(12) % n_strata
    factors = np.where(same, size / (size - 1) * (psu[:, None] != np.arange(12)), 1)
    replicates = {"replicate_weights": weights[:, None] * factors, "replicate_scale": 1 - 1 / size}

    def stderr(**design):
        data = rs.Intervals(
            year, year + 1, covariates={"x": x}, design=rs.Design(weights, **design)
        )
        return fit(data, formula="x").coef_stderr["x"]

    corrected, refitted = stderr(strata=psu % n_strata, psu=psu), stderr(**replicates)
    request.getfixturevalue("plain_linearisation")
    plain = stderr(strata=psu % n_strata, psu=psu)
    assert plain < 0.95 * refitted
    assert abs(corrected - refitted) < (refitted - plain) / 3


def test_a_joint_test_keeps_its_size_with_two_clusters_a_stratum():
    psu, rejected = np.arange(450) % 30, []
    design = rs.Design(strata=psu // 2, psu=psu)
    for seed in range(200):
        rng = np.random.default_rng(seed)
        year, columns = np.floor(rng.normal(12, 1.2, 450)), rng.normal(size=(450, 8))
        data = rs.Intervals(year, year + 1, covariates=columns, design=design)
        test = rs.fit_parametric(data, "normal", formula=".").wald_test(list(data.covariates))
        rejected.append(test.pvalue < 0.05)
    assert test.df_denominator == 15 - 8 + 1
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic / 8, 8, 8))
    assert 0.015 < np.mean(rejected) < 0.09


def test_replicate_errors_match_withreplicates():
    fit = rs.fit_parametric(jackknife(covariates=TABLE[["year"]]), formula="year")
    assert_allclose(on_the_scale_of_survreg(fit), figures()["jackknife"], rtol=2e-5)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_rao_wu_bootstrap_agrees_with_linearisation(name):
    fit = rs.fit_parametric(designed(name))
    boot = rs.bootstrap(fit, 3000, rng=0)
    assert boot.params["scale"].std() == pytest.approx(fit.stderr["scale"], rel=0.06)


def test_rao_wu_draws_whole_clusters_within_strata():
    data = designed("clusters")
    factors = make_resampler(data, 3).draw(0) / data._weights()
    by_cluster = TABLE.assign(times=(factors * 3 / 4).round(9)).groupby(["stratum", "psu"]).times
    assert (by_cluster.nunique() == 1).all()
    assert set(by_cluster.first()) <= {0, 1, 2, 3}
    assert (by_cluster.first().groupby("stratum").sum() == 3).all()


def test_replicate_weights_in_a_nonparametric_bootstrap():
    data = jackknife()
    fit, times = rs.fit_npmle(data), [11, 12, 13]
    boot = rs.bootstrap(fit, times=times)
    fresh = np.array(
        [
            rs.turnbull(data.lower, data.upper, design=rs.Design(weights)).cdf(times)
            for weights in data.design.replicate_weights.T
        ]
    )
    assert_allclose(boot.cdf, fresh, atol=1e-6)
    stderr = np.sqrt(3 / 4 * ((fresh - fit.cdf(times)) ** 2).sum(axis=0))
    assert_allclose(boot.stderr, stderr, rtol=1e-4)
    df = np.linalg.matrix_rank(data.design.replicate_weights) - 1
    assert_allclose(boot.cdf_ci().high, fit.cdf(times) + stats.t.ppf(0.975, df) * stderr, atol=1e-5)
    assert (boot.band().high > boot.cdf_ci().high).all()


SURVEY = surveys.survey(300, 8)
COUNTS = 1 + np.arange(300) % 4
GROUPS = {"strata": np.arange(300) % 5, "psu": np.arange(300) % 7}


def test_weights_and_counts_give_one_estimate_and_two_errors():
    weighted, counted = rebuilt(SURVEY, design=rs.Design(COUNTS)), rebuilt(SURVEY, counts=COUNTS)
    assert_allclose(rs.fit_npmle(weighted).mass, rs.fit_npmle(counted).mass, atol=1e-7)
    first, second = rs.fit_parametric(weighted), rs.fit_parametric(counted)
    assert first.params == pytest.approx(second.params)
    assert first.stderr["scale"] > 1.4 * second.stderr["scale"]


@pytest.mark.parametrize("factor", [1e-200, 7, 1e200])
def test_the_scale_of_the_weights_changes_nothing(factor):
    one, other = (rebuilt(SURVEY, design=rs.Design(COUNTS * k, **GROUPS)) for k in (1, factor))
    assert_allclose(rs.fit_parametric(one).cov, rs.fit_parametric(other).cov, rtol=1e-8)
    fits = [rs.fit_npmle(data, rs.PiecewiseRecall(KNOTS)) for data in (one, other)]
    assert_allclose(*(rs.bootstrap(fit, 20, rng=0).cdf for fit in fits), atol=1e-7)


@pytest.mark.parametrize("groups", [{}, {"strata": GROUPS["strata"]}, GROUPS])
def test_counts_under_a_design_are_repeated_rows(groups):
    counts, weights = COUNTS - 1, np.linspace(1, 5, 300)
    rows = np.repeat(np.arange(300), counts)
    counted = rs.fit_parametric(rebuilt(SURVEY, counts=counts, design=rs.Design(weights, **groups)))
    design = rs.Design(weights[rows], **{name: column[rows] for name, column in groups.items()})
    repeated = rs.fit_parametric(rebuilt(SURVEY, rows, design=design))
    assert_allclose(counted.cov, repeated.cov, rtol=1e-5, atol=1e-9)
    spreads = [rs.bootstrap(fit, 1000, rng=0).params["scale"].std() for fit in (counted, repeated)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.1)


def test_a_lonely_cluster_gets_a_message_and_an_option():
    design = rs.Design(TABLE.weight, strata=TABLE.stratum, psu=TABLE.lonely)
    data = rs.Intervals(TABLE.low, TABLE.high, design=design)
    for attempt in (rs.fit_parametric, lambda data: rs.bootstrap(rs.fit_npmle(data))):
        with pytest.raises(rs.DataError, match=r"one cluster in stratum 0.*lonely_psu="):
            attempt(data)


def test_too_few_clusters_give_no_errors():
    design = rs.Design(psu=TABLE.psu % 2)
    halves = rs.Intervals(TABLE.low, TABLE.high, design=design, covariates={"half": TABLE.psu % 2})
    one_cluster = designed("clusters").subset((TABLE.stratum == 0) & (TABLE.psu == 0))
    for data, formula in ((halves, "half"), (one_cluster, None)):
        with pytest.warns(rs.IdentifiabilityWarning, match="too few clusters"):
            fit = rs.fit_parametric(data, formula=formula)
        assert np.isnan(list(fit.coef_stderr.values())).all()
        assert np.isfinite(list(fit.coef.values())).all()


def test_criteria_and_tests_adjust_or_refuse():
    large, small = (rs.fit_parametric(designed("clusters"), formula=f) for f in ("year", None))
    with pytest.raises(ValueError, match="independent rows"):
        large.likelihood_ratio_test(small)
    with pytest.raises(ValueError, match="independent rows"):
        _ = large.bic
    z = large.coef["year"] / large.coef_stderr["year"]
    assert large.wald_test(small).statistic == pytest.approx(z**2)
    # With every row twice in its cluster there is no more information, so the penalty doubles.
    rows = np.repeat(np.arange(300), 2)
    once = rs.fit_parametric(rebuilt(SURVEY, design=rs.Design(psu=np.arange(300))))
    twice = rs.fit_parametric(rebuilt(SURVEY, rows, design=rs.Design(psu=rows)))
    assert twice.aic == pytest.approx(2 * once.aic)
    assert once.aic == pytest.approx(rs.fit_parametric(SURVEY).aic, abs=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs weights"),
        ({"weights": [1, -1]}, "negative weight in 1 row: row 1"),
        ({"weights": [1, np.nan]}, "missing"),
        ({"weights": [0, 0]}, "every weight is zero"),
        ({"strata": ["a", None]}, "strata: missing value in 1 row: row 1"),
        ({"psu": [1, 2], "weights": [1]}, "unequal lengths"),
        ({"psu": [1, 2], "replicate_weights": [[1, 1], [1, 1]]}, "not both"),
        ({"replicate_weights": [1, 1]}, "two or more columns"),
        ({"replicate_weights": [[1, 1], [1, 1]], "replicate_scale": [1, 2, 3]}, "replicate_scale"),
        ({"weights": [1], "lonely_psu": "ignore"}, "lonely_psu"),
    ],
)
def test_bad_designs_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rs.Design(**options)

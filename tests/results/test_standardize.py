"""Standardised curves, against the plain mean of each person's curve. The data are simulated, but
for the drug users."""

import pickle

import numpy as np
import pandas as pd
import pytest
import real_data
from scipy.optimize import brentq

import recallsurv as rs
from recallsurv import _core
from recallsurv._results.steps import StepCurve

AT, TIMES = {"urban": [0, 1]}, np.array([9.0, 12, 15])


def people(n=300, seed=1, *, width=1.0, never=0.0, **more):
    rng = np.random.default_rng(seed)
    x = {"urban": np.arange(n) % 2, "x": rng.normal(size=n) + np.arange(n) % 2}
    event = 12 * np.exp(0.08 * x["urban"] + 0.15 * x["x"]) * rng.weibull(7, n)
    event[rng.random(n) < never * (1 + x["urban"])] = np.inf
    lower = np.minimum(np.floor(event / width) * width if width else event, 22)
    upper = np.where(event > 22, np.inf, lower + width)
    return rs.Intervals(lower, upper, covariates=x, **more)


def plain(fit, method, t, urban, weights=None):
    if method == "restricted_mean" and isinstance(fit, rs.SemiparametricFit):
        # It is the mean curve that is interpolated within cells, and not each person's.
        mass = np.diff(plain(fit, "cdf", fit._upper, urban), prepend=0)
        return StepCurve(fit._lower, fit._upper, mass).restricted_mean(np.asarray(t, float))
    x = {**fit.data.covariates, "urban": urban}
    weights = fit.data._weights() if weights is None else weights
    return np.average(getattr(fit, method)(t, covariates=x), axis=0, weights=weights)


FAMILIES = "weibull exponential lognormal loglogistic normal gengamma gamma coale_mcneil gompertz"
FITS = {
    name: lambda name=name: rs.fit_parametric(people(), name, formula="urban + x")
    for name in [*FAMILIES.split(), "spline"]
} | {
    "never": lambda: rs.fit_parametric(people(never=0.15), formula="urban + x", never=True),
    "never_formula": lambda: rs.fit_parametric(people(never=0.15), never_formula="urban + x"),
    "interaction": lambda: rs.fit_parametric(people(), formula="factor(urban) * x"),
    "no_intercept": lambda: rs.fit_parametric(people(), formula="0 + factor(urban) + x"),
    "counts": lambda: rs.fit_parametric(people(counts=np.arange(300) % 3), formula="urban + x"),
    "cox": lambda: rs.fit_semiparametric(people(), "urban + x"),
    "odds": lambda: rs.fit_semiparametric(people(width=0), "urban + x", model="odds"),
}


@pytest.mark.parametrize("name", FITS)
def test_estimates_are_those_of_the_mean_curve(name):
    fit = FITS[name]()
    curves = fit.standardize(AT, n_resamples=30, rng=1)
    for method in ("cdf", "restricted_mean"):
        expected = {g: plain(fit, method, TIMES, g) for g in (0, 1)}
        for g, found in getattr(curves, method)(TIMES).items():
            np.testing.assert_allclose(found, expected[g], atol=1e-8)
        found = getattr(curves.difference(1, 0), method)(TIMES)
        np.testing.assert_allclose(found, expected[1] - expected[0], atol=1e-8)
    root = brentq(lambda t: plain(fit, "cdf", t, 1) - 0.5, 1, 50)
    assert curves.median()[1] == pytest.approx(root, abs=1e-7)
    low, high = curves.median_ci()[1]
    assert root - 4 < low <= root + 1e-7 <= high + 2e-7 < root + 4


def test_drug_users_against_standsurv_and_the_plain_influences():
    table = real_data.frame("drug_users").query("left != right").fillna({"right": np.inf})
    data = rs.Intervals(table.left, table.right, covariates=table[["female", "age"]])
    fit = rs.fit_parametric(data, "weibull", formula="female + age")
    assert fit.loglik == pytest.approx(-722.455594, abs=1e-5)
    errors = {None: [0.018270, 0.037552, 0.041164], "fixed": [0.018666, 0.035970, 0.039824]}
    for kind, expected in errors.items():
        curves = fit.standardize({"female": [0, 1]}, over=kind and table)
        found = pd.concat([c.to_frame(times=60) for c in (curves, curves.difference(1, 0))])
        assert found["cdf"].tolist() == pytest.approx([0.566268, 0.649464, 0.083195], abs=2e-6)
        assert found["stderr"].tolist() == pytest.approx(expected, abs=2e-6)


def recalled(n):
    x = people(n).covariates
    stretch = np.exp(0.05 * x["urban"] + 0.1 * x["x"])
    fading = rs.LogisticRecall({"none": -1}, {"none": 0.3})
    events = lambda n, rng: 12 * stretch * rng.weibull(8, n)  # noqa: E731
    return rs.simulate(n, events, fading, ages=(8, 21), covariates=dict(x), rng=1)


def reweighted(data, design):
    return data._with(design=design._attached(None))


@pytest.mark.parametrize(
    ("make", "model"),
    [
        (people, {"family": "spline"}),
        (lambda n: people(n, never=0.15), {"never_formula": "x"}),
        (lambda n: people(n).truncated(lower=people(n).lower / 2), {"family": "gengamma"}),
        (recalled, {"family": "lognormal"}),
        (recalled, {"recall": rs.PiecewiseRecall([0, 3])}),
    ],
)
def test_errors_are_those_of_moving_each_clusters_weight(make, model):
    """The infinitesimal jackknife by refits, with two clusters in each stratum, over a domain."""
    n, step = 360, 1e-2
    cluster, weights = np.arange(n) // 45, 1.0 + np.arange(n) % 3
    data = make(n)
    if model.get("family") == "spline":
        model = {"family": rs.Spline([5, 11, 14, 22])}
    inside = data.covariates["x"] > -0.5

    def difference(weights):
        design = rs.Design(weights, strata=cluster // 2, psu=cluster)
        fit = rs.fit_parametric(reweighted(data, design), formula="urban + x", **model)
        curves = fit.standardize(AT, over=inside)
        np.testing.assert_allclose(curves.cdf(12)[1], plain(fit, "cdf", 12, 1, weights * inside))
        return curves.difference(1, 0)

    def read(found):
        return np.array([found.cdf(12), found.quantile(0.4), found.restricted_mean(14)])

    signs = [(cluster == k) * 1.0 - (cluster == k + 1) for k in range(0, 8, 2)]
    moved = [[read(difference(weights * (1 + s * sign))) for s in (step, -step)] for sign in signs]
    expected = np.hypot.reduce([(up - down) / (2 * step) for up, down in moved], axis=0)
    found = difference(weights)
    widths = np.diff([found.cdf_ci(12), found.quantile_ci(0.4), found.restricted_mean_ci(14)])
    np.testing.assert_allclose(widths.ravel() / (2 * 2.776445), expected, rtol=3e-3)  # t on 4 df


def test_with_no_other_covariate_the_limits_are_the_fits_own():
    cluster = np.arange(300) // 25
    replicates = (cluster[:, None] != np.arange(12)) * 1.0
    for design in (
        rs.Design(psu=cluster),
        rs.Design(np.ones(300), replicate_weights=replicates, replicate_scale=11 / 12),
    ):
        fit = rs.fit_parametric(people(design=design), "weibull", formula="urban")
        own = fit.cdf_ci(TIMES, covariates={"urban": 1})
        np.testing.assert_allclose(fit.standardize(AT).cdf_ci(TIMES)[1], own, rtol=1e-6)


@pytest.mark.parametrize("family", ["weibull", "gengamma"])
def test_the_variance_from_the_nodes_is_that_from_the_rows(family, monkeypatch):
    fit = rs.fit_parametric(people(counts=np.arange(300) % 3), family, formula="urban * x")
    curves = fit.standardize(AT, over=fit.data.covariates["x"] > 0)

    def limits():
        return [curves.cdf_ci([2, 12, 25])[1], curves.quantile_ci([0.1, 0.5, 0.9])[0]]

    quick = limits()
    monkeypatch.setattr(type(curves._averages), "_from_nodes", False)
    np.testing.assert_allclose(quick, limits(), rtol=1e-6)


def test_counts_are_repeated_rows():
    counted = people(counts=np.arange(300) % 3)
    repeated = people()._take(np.arange(300).repeat(counted.counts))
    first, second = (
        rs.fit_parametric(data, formula="urban + x").standardize(AT).to_frame(times=TIMES)
        for data in (counted, repeated)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)


def test_a_cox_bootstrap_is_that_of_whole_refits():
    data = people()
    curves = rs.fit_semiparametric(data, "urban + x").standardize(AT, n_resamples=25, rng=3)
    resampler = rs._data.resampling.make_resampler(data, curves._averages.seed)
    refits = [
        rs.fit_semiparametric(data._with(counts=resampler.draw(r)), "urban + x") for r in range(25)
    ]
    for method in ("cdf", "restricted_mean"):
        values = [plain(fit, method, 12, 1) - plain(fit, method, 12, 0) for fit in refits]
        found = getattr(curves.difference(1, 0), f"{method}_ci")(12, 0.8)
        # A resample's empty cells merge, which moves its mean a little.
        assert found == pytest.approx(np.quantile(values, [0.1, 0.9]), abs=1e-4)


def test_limits_span_a_wide_cell_unless_interpolated():
    curves = FITS["cox"]().standardize(AT, n_resamples=40, rng=1)
    before, within, after = np.transpose(curves.cdf_ci([12, 12.5, 13])[0])
    assert within.tolist() == [before[0], after[1]]
    (low, high), inner = curves.median_ci()[0], curves.median_ci(interpolate=True)[0]
    assert low <= inner.low < curves.median(interpolate=True)[0] < inner.high <= high


def test_replicate_weights_and_many_exact_times_give_the_errors_of_a_bootstrap():
    n = 1500
    replicates = (np.arange(n)[:, None] // 30 != np.arange(50)) * 1.0
    jackknife = rs.Design(np.ones(n), replicate_weights=replicates, replicate_scale=49 / 50)
    widths = []
    for design in (jackknife, None):
        fit = rs.fit_semiparametric(people(n, width=0, design=design), "urban + x")
        curves = fit.standardize(AT, n_resamples=80, rng=1)
        widths.append(np.diff([curves.median_ci()[1], curves.cdf_ci(13)[1]]))
    np.testing.assert_allclose(*widths, rtol=0.35)  # each is known to about 10%


def test_a_quantile_past_the_share_who_ever_have_the_event_is_infinite():
    curves = FITS["never"]().standardize(AT)
    ever = curves.cdf(np.inf)[0]
    assert curves.quantile([0, ever + 0.01, 1])[0].tolist() == [0, np.inf, np.inf]
    for p in (ever - 0.01, ever + 0.01):
        low, high = curves.quantile_ci(p)[0]
        assert 12 < low < 25
        assert high == np.inf
    assert curves.difference(1, 0).quantile_ci(ever - 0.01) == (-np.inf, np.inf)


@pytest.mark.parametrize("name", ["weibull", "normal", "gompertz"])
def test_limits_close_in_on_1_far_past_the_data(name):
    low, high = FITS[name]().standardize(AT).cdf_ci([*np.arange(34, 90), np.inf])[0]
    assert low.min() > 0.99
    assert high.max() <= 1


def test_groups_are_combinations_and_may_be_labels():
    place = pd.Categorical(np.array(["town", "farm"])[np.arange(300) % 2], ["town", "farm"])
    data = people()
    data = rs.Intervals(data.lower, data.upper, covariates={**data.covariates, "place": place})
    fit = rs.fit_parametric(data, formula="place + x")
    curves = fit.standardize({"place": ["farm", "town"], "x": [0, 9.5]})
    assert curves.groups == (("farm", 0), ("farm", 9.5), ("town", 0), ("town", 9.5))
    own = fit.median(covariates={"place": "town", "x": 0})
    assert curves.median()["town", 0] == pytest.approx(own)
    assert [note.code for note in curves.notes] == ["extrapolation"]
    everyone = fit.cdf(12, covariates=data.covariates).mean()
    assert fit.standardize({}).cdf(12) == {"all": pytest.approx(everyone)}
    with pytest.raises(rs.DataError, match="never saw"):
        fit.standardize({"place": ["town", "city"]})


@pytest.mark.parametrize("name", ["weibull", "cox"])
def test_results_pickle_print_and_plot(name, tmp_path):
    fit = FITS[name]()
    curves = fit.standardize(AT, n_resamples=20, rng=1)
    assert "urban = 1 less urban = 0" in str(curves)
    assert str(pickle.loads(pickle.dumps(curves))) == str(curves)
    drawn = [c.plot(survival=s).lines[0] for c, s in ((curves, 0), (curves.difference(1, 0), 1))]
    np.testing.assert_allclose(drawn[0].get_ydata(), curves.cdf(drawn[0].get_xdata())[0])
    expected = curves.difference(0, 1).cdf(drawn[1].get_xdata())
    np.testing.assert_allclose(drawn[1].get_ydata(), expected, atol=1e-12)
    fit.save(tmp_path / "fit.json")
    saved = rs.load(tmp_path / "fit.json")
    with pytest.raises(ValueError, match="over="):
        saved.standardize(AT)
    again = saved.standardize(AT, over=fit.data)
    assert again.cdf(12) == pytest.approx(curves.cdf(12))
    assert "taken as fixed" in str(again)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": "urban"}, "at must be a dict"),
        ({"at": {"region": [0]}}, "does not depend on 'region'"),
        ({"at": {"urban": []}}, "needs a value"),
        ({"at": {"urban": [0, np.nan]}}, "none missing"),
        ({"at": {"urban": ["yes"]}}, "urban"),
        ({"at": {"x": np.arange(500)}}, "combinations"),
        ({"over": [True, False]}, "over"),
        ({"over": np.zeros(300, dtype=bool)}, "over: selects no rows"),
        ({"over": {"y": [1, 2]}}, "x: no such covariate"),
        ({"over": "urban"}, "over must be"),
        ({"n_resamples": 1}, "n_resamples"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        FITS["weibull"]().standardize(**{"at": AT, **arguments})


def test_the_kernel_interpolates_with_the_same_bits_on_any_threads():
    rng = np.random.default_rng(1)
    values = np.append(rng.normal(0, 2, 20_000), [-1e6, 3.0, 1e6])
    interpolation, weights = _core.Interpolation(values, 1.0), rng.random((len(values), 3))
    nodes = interpolation.nodes()
    assert len(nodes) < 300  # an outlier costs one panel

    def function(x):
        return np.exp(-np.exp(np.minimum(x, 50)))[:, None]

    sums = [interpolation.to_nodes(weights[:, 0], weights, workers) for workers in (1, 3)]
    rows = [interpolation.to_rows(function(nodes), workers) for workers in (1, 3)]
    assert np.array_equal(*sums)
    assert np.array_equal(*rows)
    np.testing.assert_allclose(rows[0], function(values), atol=1e-9)
    np.testing.assert_allclose(
        function(nodes).T @ sums[0], function(values).T * weights[:, 0] @ weights
    )
    with pytest.raises(ValueError, match="not finite"):
        _core.Interpolation(np.array([np.nan]), 1.0)

"""Cox and proportional-odds regression with a free baseline."""

import json
import pickle
import warnings

import cohorts
import numpy as np
import pages
import pytest
import real_data
from numpy.testing import assert_allclose, assert_array_equal
from plain_semiparametric import Plain
from scipy.special import chdtri

import recallsurv as rs
from recallsurv._cli import main

PIECES = rs.PiecewiseRecall(cohorts.KNOTS)
MODELS = pytest.mark.parametrize("model", ["hazards", "odds"])
PERSON = {"x0": 1, "x1": 0.3}
KINDS = {
    "windows": cohorts.windows,
    "exact": lambda *given: cohorts.windows(*given, exact=0.5),
    "ties": lambda *given: cohorts.windows(*given, exact=0.3, whole=True),
    "entry": lambda *given: cohorts.windows(*given, exact=0.2, entry=True),
    "recall": cohorts.survey,
    "recall by group": cohorts.survey,
    "recall and entry": lambda *given: cohorts.survey(*given, entry=True),
}


def fitted(kind, n, seed, model="hazards"):
    data, x = KINDS[kind](n, seed, model)
    recall, by = PIECES if "recall" in kind else None, x[:, 0].astype(int) if "by" in kind else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Nobody is known")
        fit = rs.fit_semiparametric(data, ".", recall, model=model, recall_by=by)
    return fit, lambda: Plain(data, x, model, cohorts.KNOTS, by)


def values(by_name):
    return np.array(list(by_name.values()))


def codes(fit):
    return {note.code for note in fit.notes}


# Against other programs.


def real(name):
    table = real_data.frame(name)
    if name == "mice":
        return rs.Intervals(table.l, table.u, covariates=table[["grp"]])
    if name == "paquid":
        data = rs.Intervals(table.left, table.right, covariates=table[["certif", "male"]])
        return data.truncated(table.entry)
    return rs.Intervals(table.left, table.right, covariates=table.drop(columns=["left", "right"]))


@pytest.mark.parametrize(
    ("name", "model", "loglik", "coef", "stderr"),
    [
        ("cosmesis", "hazards", -133.034249, [0.797432], [0.289862]),
        ("cosmesis", "odds", -134.444604, [0.901809], [0.408030]),
        ("mice", "hazards", -76.568941, [0.678467], [0.423979]),
        ("mice", "odds", -76.610264, [0.897351], [0.569355]),
        (
            "hemophilia",
            "hazards",
            -504.414554,
            [1.835001, 3.020198, 3.418274],
            [0.220126, 0.221166, 0.234512],
        ),
        (
            "hemophilia",
            "odds",
            -498.203174,
            [2.278370, 4.226191, 5.162839],
            [0.261719, 0.313358, 0.366444],
        ),
        ("paquid", "hazards", -578.241651, [-0.453774, -0.150092], [0.196328, 0.159557]),
    ],
)
def test_reference_values(name, model, loglik, coef, stderr):
    fit = rs.fit_semiparametric(real(name), ".", model=model)
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    assert_allclose(values(fit.coef), coef, atol=1e-6)
    assert_allclose(values(fit.coef_stderr), stderr, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "sf"),
    [
        ("hazards", [0.870410, 0.702849, 0.584851, 0.429101]),
        ("odds", [0.874913, 0.697658, 0.561039, 0.398266]),
    ],
)
def test_reference_curves(model, sf):
    fit, times = rs.fit_semiparametric(real("cosmesis"), ".", model=model), [12, 20, 31, 40]
    assert_allclose(fit.sf(times, covariates={"treatment": "Rad"}), sf, atol=1e-6)
    base = fit.baseline
    assert_allclose(base.sf[np.searchsorted(base.upper, times, side="right") - 1], sf, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "limits"), [("cosmesis", [0.237975, 1.380412]), ("mice", [-0.159027, 1.366948])]
)
def test_reference_profile_limits(name, limits):
    fit = rs.fit_semiparametric(real(name), ".")
    assert_allclose(values(fit.coef_ci(method="profile")), [limits], atol=1e-6)


def test_reference_values_with_recall():
    survey = real_data.kolkata()
    fit = rs.fit_semiparametric(survey, {"x": survey.age - 14}, rs.PiecewiseRecall([0, 3, 6, 9]))
    found = [fit.loglik, fit.coef["x"], fit.coef_stderr["x"]]
    assert_allclose(found, [-829.379473, -0.057079, 0.034082], atol=1e-6)
    sf = [0.895285, 0.655253, 0.351028, 0.106074, 0.014000]
    assert_allclose(fit.sf(np.arange(10, 15), covariates={"x": 0}), sf, atol=1e-6)
    exact = [0.639488, 0.267751, 0.178527, 0.185810]
    assert_allclose(fit.recall.probabilities["exact"], exact, atol=1e-6)


def test_reference_values_of_a_table_of_counts(monkeypatch):
    """They cut windows at the knots themselves, and not between the answers' whole years."""
    monkeypatch.setattr("recallsurv._models.table.answer_grid", lambda *given: None)
    table = real_data.frame("nhanes_two_cycles")
    ends = (table[end].mask(table.recall.isin(["none", "not_yet"])) for end in ("left", "right"))
    survey = rs.Survey(table.age, table.recall, *ends, counts=table["count"], covariates=table)
    fit = rs.fit_semiparametric(survey, "late", rs.PiecewiseRecall([0, 10, 25, 40]))
    assert fit.loglik == pytest.approx(-12992.325712, abs=1e-5)
    assert_allclose([fit.coef["late"], fit.coef_stderr["late"]], [-0.041986, 0.025491], atol=1e-6)


def test_the_trend_in_nhanes_is_as_the_docs_say(monkeypatch):
    monkeypatch.chdir(real_data.path("nhanes").parent)
    names = {"rs": rs}
    for example in pages.examples(pages.ROOT / "docs" / "examples" / "real-surveys.md"):
        if example.language == "python" and "decade" in example.code:
            pages.run(example, names)
    women, trend = names["survey"].subset(names["survey"].age < 80), names["trend"]
    cox, odds = (rs.fit_semiparametric(women, "decade", model=m) for m in ("hazards", "odds"))
    for fit, ratios in ((cox, [1.06, 1.05, 1.07]), (odds, [1.11, 1.09, 1.13])):
        assert_allclose(np.exp([fit.coef["decade"], *fit.coef_ci()["decade"]]), ratios, atol=5e-3)
    assert cox.proportionality_test().pvalue < 0.001
    assert odds.proportionality_test().pvalue == pytest.approx(0.6, abs=0.05)
    assert np.exp(-trend.coef["decade"] / trend.params["scale"]) == pytest.approx(1.11, abs=5e-3)


# Against a plain maximiser.


@MODELS
@pytest.mark.parametrize("kind", KINDS)
def test_a_dense_maximiser_finds_nothing_higher(kind, model):
    fit, plain = fitted(kind, 40, 2, model)
    plain = plain()
    assert fit.converged and fit.gap <= 40e-9
    point = plain.point_of(fit)
    assert plain.by_row(*point).sum() == pytest.approx(fit.loglik, abs=1e-6)
    assert plain.maximum(point)[0] < fit.loglik + 1e-6
    if kind in ("windows", "exact", "ties"):  # where there is only one maximum
        loglik, coef = plain.maximum()
        assert loglik == pytest.approx(fit.loglik, abs=1e-5)
        assert_allclose(values(fit.coef), coef, atol=2e-3)


@MODELS
@pytest.mark.parametrize("kind", KINDS)
def test_errors_are_the_curvature_of_the_profile(kind, model):
    """Narrow profile limits are Wald's. These fits are large enough for conjugate gradients."""
    fit = fitted(kind, 1500, 3, model)[0]
    widths = (np.diff(values(fit.coef_ci(0.01, method=method))) for method in ("profile", "wald"))
    assert_allclose(*widths, rtol=2e-3)


@pytest.mark.parametrize(("n", "seed"), [(3000, 1), (3000, 137), (40_000, 1)])
def test_a_node_that_is_nearly_level_leaves_the_errors(n, seed):
    """Recall changes little between pieces, so a node reached only at knots can curve up."""
    slow = rs.LogisticRecall(
        {"none": -2, "month": -1, "year": -0.4}, {"none": 0.05, "month": 0.3, "year": 0.02}
    )
    data = cohorts.survey(n, seed, recall=slow)[0]
    fit = rs.fit_semiparametric(data, ".", rs.PiecewiseRecall([0, 3, 6, 9]))
    widths = (np.diff(values(fit.coef_ci(0.1, method=method))) for method in ("profile", "wald"))
    assert_allclose(*widths, rtol=2e-3, equal_nan=False)


@MODELS
@pytest.mark.parametrize("kind", ["exact", "entry", "recall by group"])
def test_proportionality_is_a_score_test(kind, model):
    """By differences of the plain likelihood, in every parameter that is not on a bound."""
    fit, plain = fitted(kind, 40, 2, model)
    plain = plain()
    beta, steps, table = plain.point_of(fit)
    at_mean = np.exp(plain.x.mean(axis=0) @ beta)
    live = np.flatnonzero((steps > 0) & (np.cumsum(steps) < 1e4))
    slack = np.zeros(table.shape, dtype=bool)
    if table.size:
        np.put_along_axis(slack, table.argmax(axis=1)[:, None], True, axis=1)
    free = (table > 0) & ~slack

    def loglik(shift):
        trend, coef, rises, entries = np.split(shift, [2, 4, 4 + len(live)])
        moved, other = steps.copy(), table.copy()
        moved[live] *= np.exp(rises)
        other[free] *= np.exp(entries)
        if table.size:
            other += slack * (1 - other.sum(axis=1, keepdims=True))
        u = np.append(0, np.cumsum(moved)) * at_mean * np.exp(plain.x.mean(axis=0) @ coef)
        share = -np.expm1(-u) if model == "hazards" else u / (1 + u)
        centered = plain.x - plain.x.mean(axis=0)
        return plain.by_row(beta + coef, moved, other, np.outer(centered @ trend, share)).sum()

    h = 1e-3 * np.eye(4 + len(live) + free.sum())
    slopes = np.array([loglik(a) - loglik(-a) for a in h]) / 2e-3
    bends = np.zeros_like(h)
    for i, j in zip(*np.tril_indices(len(h)), strict=True):
        a, b = h[i] + h[j], h[i] - h[j]
        bends[i, j] = bends[j, i] = (loglik(b) + loglik(-b) - loglik(a) - loglik(-a)) / 4e-6
    statistic = slopes @ np.linalg.solve(bends, slopes)
    assert fit.proportionality_test().statistic == pytest.approx(statistic, rel=2e-3)


def test_proportionality_keeps_its_size_with_exact_times():
    tests = [fitted("exact", 400, seed)[0].proportionality_test() for seed in range(150)]
    assert 1.6 < np.mean([test.statistic for test in tests]) < 2.5  # on 2 degrees of freedom


def test_proportionality_names_the_column_that_breaks_it():
    rng = np.random.default_rng(0)
    x = cohorts.columns(1000, rng)
    event = np.ceil(10 * (rng.exponential(size=1000) / np.exp(x[:, 1] / 2)) ** (1 / (2 + x[:, 0])))
    fit = rs.fit_semiparametric(rs.Intervals(event - 1, event), x)
    assert fit.proportionality_test("x0").pvalue < 1e-6
    assert fit.proportionality_test("x1").pvalue > 0.01
    assert fit.proportionality_test().df == 2


@MODELS
@pytest.mark.parametrize("kind", ["windows", "exact", "recall"])
def test_without_covariates_it_is_the_npmle(kind, model):
    data = KINDS[kind](300, 4)[0]
    fit, npmle = rs.fit_semiparametric(data, "1", model=model), rs.fit_npmle(data)
    assert fit.loglik == pytest.approx(npmle.loglik, abs=1e-6)
    assert_allclose(fit.cdf(npmle.upper), npmle.cdf(npmle.upper), atol=1e-5)
    assert fit.median() == npmle.median()
    assert_allclose(fit.restricted_mean([9.1, 11.7]), npmle.restricted_mean([9.1, 11.7]), atol=1e-4)
    assert fit.coef == {} and "median" in fit.summary()


def test_whole_years_are_cut_as_in_the_npmle():
    survey = cohorts.survey(500, 4)[0]
    year = np.floor(survey.upper - 1e-9)
    labels = np.where(survey.recall == "exact", "year", survey.recall)
    data = rs.Survey(survey.age, labels, year, year + 1)
    fit, npmle = rs.fit_semiparametric(data, "1", PIECES), rs.fit_npmle(data, PIECES)
    assert fit.loglik == pytest.approx(npmle.loglik, abs=1e-6)


def test_delayed_entry_with_exact_times_is_the_product_limit():
    rng = np.random.default_rng(1)
    entry = np.append(np.zeros(20), rng.uniform(0, 2, 180))
    leave, died = entry + rng.exponential(size=200), rng.random(200) < 0.7
    data = rs.Intervals(leave, np.where(died, leave, np.inf)).truncated(entry)
    times = np.sort(leave[died])
    at_risk = ((entry < times[:, None]) & (leave >= times[:, None])).sum(axis=1)
    for model in ("hazards", "odds"):
        fit = rs.fit_semiparametric(data, None, model=model)
        assert_allclose(fit.sf(times, after=0), np.cumprod(1 - 1 / at_risk), atol=1e-7)


def test_a_risk_set_that_dies_out_spoils_only_the_curve_across_it():
    data, x = cohorts.windows(200, 1, exact=0.3)
    late = rs.Intervals(data.lower + 2, data.upper + 2).truncated(2)
    lower, upper = np.append(1, late.lower), np.append(1, late.upper)
    both = rs.Intervals(lower, upper).truncated(np.append(0, np.full(200, 2)))
    with pytest.warns(rs.IdentifiabilityWarning, match="from 1 to 2 .* after=2"):
        fit = rs.fit_semiparametric(both, np.vstack([x[:1], x]))
    alone = rs.fit_semiparametric(late, x)
    assert fit.converged and fit.sf(1, covariates=PERSON) == 0
    assert_allclose(values(fit.coef), values(alone.coef), atol=1e-7)
    assert fit.sf(14, covariates=PERSON, after=2) == pytest.approx(alone.sf(14, covariates=PERSON))


def test_a_forgotten_answer_can_empty_the_risk_set():
    fit, plain = fitted("recall and entry", 30, 0)
    plain = plain()
    assert fit.converged and fit.sf(5, covariates=PERSON) == 0
    assert plain.maximum(plain.point_of(fit))[0] == pytest.approx(fit.loglik, abs=1e-6)


@pytest.mark.parametrize(
    "recall",
    [
        rs.PiecewiseRecall([0, 1, 2, 3, 5], monotone=True),
        rs.PiecewiseRecall(cohorts.KNOTS, {"none": [0.1, 0.5]}),
        cohorts.FADING,
    ],
)
def test_constrained_recall(recall):
    data = cohorts.survey(300, 5)[0]
    null, fit = (rs.fit_semiparametric(data, formula, recall) for formula in ("1", "."))
    assert null.loglik == pytest.approx(rs.fit_npmle(data, recall).loglik, abs=1e-6)
    none = fit.recall.probabilities["none"]
    assert fit.converged and (np.diff(none) >= 0).all()
    assert recall.monotone or list(none) == [0.1, 0.5]


# Weights and designs.


def test_counts_are_repeated_rows():
    counts = np.random.default_rng(0).integers(0, 4, 200)
    data = cohorts.survey(200, 6, counts=counts)[0]
    rows = np.repeat(np.arange(200), counts)
    repeated = cohorts.survey(200, 6)[0]._take(rows)
    first, second = (rs.fit_semiparametric(d, ".", PIECES) for d in (data, repeated))
    assert first.loglik == pytest.approx(second.loglik, abs=1e-7)
    assert_allclose(first.cov, second.cov, rtol=1e-5)


@pytest.mark.parametrize("make", [cohorts.windows, cohorts.survey])
@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.usefixtures("plain_linearisation")
def test_linearisation_is_the_infinitesimal_jackknife(make, entry):
    n, clusters = 400, 8
    weights, psu = np.random.default_rng(0).uniform(1, 3, n), np.arange(n) % clusters

    def fit(weights):
        data = make(n, 7, entry=entry, design=rs.Design(weights, psu=psu))[0]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Nobody is known")
            return rs.fit_semiparametric(data, ".", PIECES if make is cohorts.survey else None)

    def influence(k):
        above, below = (values(fit(weights * (1 + h * (psu == k))).coef) for h in (1e-3, -1e-3))
        return (above - below) / 2e-3

    found, pulls = fit(weights), np.array([influence(k) for k in range(clusters)])
    assert_allclose(found.cov, clusters * np.cov(pulls.T), rtol=1e-2)
    assert found.wald_test("x0").df_denominator == clusters - 1
    with pytest.raises(ValueError, match="independent rows"):
        found.coef_ci(method="profile")


def test_replicate_weights_agree_with_linearisation():
    psu = np.arange(1200) % 40
    jackknife = (psu[:, None] != np.arange(40)) * 40 / 39
    designs = (
        rs.Design(np.ones(1200), psu=psu),
        rs.Design(np.ones(1200), replicate_weights=jackknife, replicate_scale=39 / 40),
    )
    samples = [cohorts.survey(1200, 8, design=design)[0] for design in designs]
    errors = (values(rs.fit_semiparametric(data, ".").coef_stderr) for data in samples)
    assert_allclose(*errors, rtol=0.02)
    tests = (rs.logrank_test(data, "x0").statistic for data in samples)
    assert_allclose(*tests, rtol=1e-6)


def test_too_few_clusters():
    data = cohorts.windows(200, 1, design=rs.Design(np.ones(200), psu=np.arange(200) % 2))[0]
    with pytest.warns(rs.IdentifiabilityWarning, match="too few clusters"):
        assert np.isnan(rs.fit_semiparametric(data, ".").cov).all()


@pytest.mark.parametrize("kind", ["windows", "recall"])
def test_intervals_cover(kind):
    fits = [fitted(kind, 300, seed)[0] for seed in range(300)]
    low, high = np.array([values(fit.coef_ci()) for fit in fits]).transpose(2, 0, 1)
    assert 0.92 < ((low < cohorts.BETA) & (high > cohorts.BETA)).mean() < 0.975


# The bootstrap.


@pytest.mark.parametrize("kind", ["windows", "entry", "recall by group"])
def test_a_resample_is_a_fit_with_counts(kind):
    fit, times = fitted(kind, 300, 9)[0], [9, 11, 12]
    result = rs.bootstrap(fit, 3, times=times, covariates=PERSON, rng=1, workers=1)
    again = rs.bootstrap(fit, 3, times=times, covariates=PERSON, rng=1, workers=2)
    assert_array_equal(result.cdf, again.cdf)
    resampler = rs._data.resampling.make_resampler(fit.data, rs._base.arguments.draw_seed(1))
    recall = {"recall": PIECES, "recall_by": "x0"} if "by" in kind else {}
    for i in range(3):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Nobody is known")
            alone = rs.fit_semiparametric(fit.data._with(counts=resampler.draw(i)), ".", **recall)
        assert_allclose(values(result.params)[:, i], values(alone.coef), atol=1e-6)
        assert_allclose(result.cdf[i], alone.cdf(times, covariates=PERSON), atol=1e-6)
        quantiles = alone.quantile(result._probs, covariates=PERSON)
        assert_array_equal(result._replicates.quantiles[i], quantiles)


def test_threads_do_not_change_a_bit():
    data = cohorts.survey(40_000, 1)[0]
    one, two = (rs.fit_semiparametric(data, ".", workers=workers) for workers in (1, 2))
    assert one.loglik == two.loglik
    assert_array_equal(one.cov, two.cov)


# Curves, tests and files.


@MODELS
def test_curves(model):
    fit, times = fitted("exact", 300, 1, model)[0], np.array([9.0, 11, 12])
    at, people = {"covariates": PERSON}, {"x0": [0, 1, 1], "x1": [0, 0.3, 2]}
    sf, base = fit.sf(times, **at), fit.sf(times, covariates={"x0": 0, "x1": 0})
    scale = (lambda s: -np.log(s)) if model == "hazards" else (lambda s: 1 / s - 1)
    assert_allclose(np.log(scale(sf) / scale(base)), values(fit.coef) @ values(PERSON))
    assert_allclose(fit.sf(times, after=11, **at), np.minimum(sf / sf[1], 1))
    assert_allclose(
        fit.cdf(times, covariates=people, paired=True), np.diag(fit.cdf(times, covariates=people))
    )
    for after in (None, 11):
        quantiles = fit.quantile([0.1, 0.5], after=after, **at)
        assert (fit.cdf(quantiles, after=after, **at) >= [0.1, 0.5]).all()
        assert (fit.cdf(quantiles - 1e-9, after=after, **at) < [0.1, 0.5]).all()
    grid = np.linspace(0, 12, 24001)
    most, least = (12 * (1 - cdf.mean()) for cdf in fit.cdf_bounds(grid, **at))
    assert least - 1e-3 < fit.restricted_mean(12, **at) < most + 1e-3
    assert fit.restricted_mean(times, covariates=people).shape == (3, 3)
    assert fit.to_frame(**at).mass.sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="pass covariates="):
        fit.median()


def test_units_do_not_matter():
    data, x = cohorts.windows(300, 2, exact=0.3)
    fit = rs.fit_semiparametric(data, x)
    other = rs.fit_semiparametric(
        rs.Intervals(data.lower * 1e12, data.upper * 1e12), x * 1e-3 + 2e3
    )
    assert_allclose(values(other.coef), 1e3 * values(fit.coef), rtol=1e-6)
    assert other.cdf(11e12, covariates=[2e3, 2e3]) == pytest.approx(fit.cdf(11, covariates=[0, 0]))


def test_likelihood_ratio_and_profile_limits_agree():
    data = cohorts.survey(300, 3)[0]
    large, small = (rs.fit_semiparametric(data, formula, PIECES) for formula in (".", "x1"))
    test = large.likelihood_ratio_test(small)
    assert test.df == 1 and test.statistic == pytest.approx(chdtri(1, test.pvalue))
    assert large.coef_ci(1 - test.pvalue, method="profile")["x0"].low == pytest.approx(0, abs=1e-5)
    assert large.wald_test(small).statistic == large.wald_test("x0").statistic
    for changed in ({"model": "odds"}, {"recall_by": "x0"}):
        with pytest.raises(ValueError, match="not nested"):
            large.likelihood_ratio_test(rs.fit_semiparametric(data, "x1", PIECES, **changed))


@pytest.mark.parametrize("kind", ["entry", "recall", "recall by group"])
def test_saving(kind, tmp_path):
    fit = fitted(kind, 200, 1, "odds")[0]
    fit.save(tmp_path / "fit.json")
    for copy in (rs.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert copy.summary() == fit.summary()
        assert copy.cdf(11, covariates=PERSON) == fit.cdf(11, covariates=PERSON)
    with pytest.raises(ValueError, match="needs the data"):
        rs.load(tmp_path / "fit.json").proportionality_test()
    document = json.loads((tmp_path / "fit.json").read_text())
    del document["checksum"]
    document["baseline"]["cumulative"].reverse()
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(rs.DataError, match="must rise"):
        rs.load(tmp_path / "fit.json")


def test_plot_has_a_curve_for_each_group():
    data, x = cohorts.windows(200, 1)
    fit = rs.fit_semiparametric(data, {"arm": x[:, 0]})
    lines = fit.plot(survival=True).lines
    assert [line.get_label() for line in lines] == ["arm = 0", "arm = 1"]
    assert_allclose(lines[1].get_ydata(), fit.sf(lines[1].get_xdata(), covariates={"arm": 1}))
    assert "hazard_ratio" in fit.coef_table()


def test_command_line(tmp_path, capsys):
    data, x = cohorts.windows(200, 1)
    file = tmp_path / "visits.csv"
    columns = np.column_stack([data.lower.clip(0), data.upper, x])
    np.savetxt(file, columns, "%.17g", ",", header="left,right,x0,x1", comments="")
    given = ["fit", str(file), "--lower", "left", "--upper", "right", "--estimator", "odds"]
    assert main([*given, "--formula", "x0", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)["coef"]["x0"]["estimate"]
    assert found == pytest.approx(rs.fit_semiparametric(data, "x0", model="odds").coef["x0"])
    assert main(given) != 0
    assert "needs a --formula" in capsys.readouterr().err


# Where there is no estimate.


@MODELS
@pytest.mark.parametrize("window", [(12, np.inf), (0, 10)])
def test_separation_names_the_column(model, window):
    data, x = cohorts.windows(300, 1)
    odd = np.arange(300) < 10
    lower, upper = np.where(odd, np.array(window)[:, None], [data.lower, data.upper])
    columns = {"x0": x[:, 0], "x1": x[:, 1], "odd": odd}
    with pytest.warns(rs.IdentifiabilityWarning, match="no finite estimate for odd:"):
        fit = rs.fit_semiparametric(rs.Intervals(lower, upper), columns, model=model)
    rest = rs.fit_semiparametric(data.subset(~odd), ".", model=model)
    assert not fit.converged and np.isnan(fit.coef["odd"])
    assert_allclose(fit.cov[:2, :2], rest.cov, rtol=1e-4)
    cdf = fit.cdf(11, covariates={**PERSON, "odd": [0, 1]})
    assert_allclose(cdf, [rest.cdf(11, covariates=PERSON), np.nan], rtol=1e-5)
    assert np.isinf(fit.coef_ci(method="profile")["odd"]).tolist() == [window[0] > 0, not window[0]]
    with pytest.raises(ValueError, match="no estimate"):
        rs.bootstrap(fit)


@MODELS
@pytest.mark.parametrize("column", [np.arange(40) < 20, np.arange(40.0)])
def test_groups_separated_in_time(model, column):
    times = np.arange(1.0, 41)
    with pytest.warns(rs.IdentifiabilityWarning, match="no finite estimate for x:"):
        rs.fit_semiparametric(rs.Intervals(times, times), {"x": column}, model=model)


def test_groups_seen_at_different_ages_only():
    data = rs.Intervals([0, 1, 0, 2], [1, np.inf, 2, np.inf], counts=[10, 30, 30, 10])
    with pytest.warns(rs.IdentifiabilityWarning, match="no unique estimate for x:"):
        assert np.isnan(rs.fit_semiparametric(data, {"x": [0, 0, 1, 1]}).coef["x"])


@pytest.mark.parametrize("window", [(1, np.inf), (0, 1), (-np.inf, np.inf)])
def test_data_that_say_nothing(window):
    data = rs.Intervals(*np.repeat([window], 4, axis=0).T)
    with pytest.warns(rs.IdentifiabilityWarning, match="One time fits"):
        fit = rs.fit_semiparametric(data, {"x": [0, 0, 1, 1]})
    assert np.isnan(fit.coef["x"]) and "no_estimate" in codes(fit)


def test_refusals():
    (data, x), survey = cohorts.windows(50, 1), cohorts.survey(50, 1)[0]
    with pytest.raises(rs.DataError, match="c: is collinear with a, b"):
        rs.fit_semiparametric(data, {"a": x[:, 0], "b": x[:, 1], "c": x.sum(axis=1)})
    with pytest.raises(rs.DataError, match="same in every row"):
        rs.fit_semiparametric(data, {"a": np.ones(50)})
    with pytest.raises(rs.DataError, match="baseline is an intercept"):
        rs.fit_semiparametric(data, "0 + x0")
    with pytest.raises(rs.DataError, match="no offset"):
        rs.fit_semiparametric(data, {"offset(x1)": x[:, 1]})
    with pytest.raises(ValueError, match="upper limits"):
        rs.fit_semiparametric(data.truncated(upper=100), ".")
    with pytest.raises(ValueError, match="recall_by needs a Survey"):
        rs.fit_semiparametric(data, ".", recall_by="x0")
    with pytest.raises(TypeError, match="needs a PiecewiseRecall"):
        rs.fit_semiparametric(survey, ".", rs.LogisticRecall())
    with pytest.raises(rs.DataError, match="no chance"):
        rs.fit_semiparametric(survey, ".", rs.PiecewiseRecall([0], {"exact": [0]}))

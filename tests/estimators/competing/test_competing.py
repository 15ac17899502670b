"""The cumulative incidence of competing events."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import real_data
import surveys
from plain_extended import Dense
from r import cohort

import recallsurv as rs
from recallsurv._cli import main

INF = np.inf


def followed(table, **extras):
    return rs.Intervals(table.exit, np.where(table.cause > 0, table.exit, INF), **extras)


@pytest.fixture(scope="module")
def fit():
    table = cohort.cohort()
    return rs.fit_competing(followed(table), table.cause)


def small_survey(seed, n_causes, n=30):
    """Every kind of answer, in whole years for odd seeds. Some causes are unknown."""
    rng = np.random.default_rng(seed)
    whole = np.ceil if seed % 2 else np.asarray
    event, age = whole(rng.uniform(1, 9, n)), whole(rng.uniform(3, 13, n))
    age[:n_causes] = 13
    label = np.where(event > age, "not_yet", rng.choice(["exact", "year", "none"], n))
    cause = np.where((event > age) | (rng.random(n) < 0.25), -1, rng.integers(n_causes, size=n))
    cause[:n_causes] = range(n_causes)
    start = np.where(label == "year", 3 * np.ceil(event / 3) - 3, event)
    counts = rng.integers(1, 4, n)
    return rs.Survey(age, label, start, start + 3 * (label == "year"), counts=counts), cause


def quiet_fit(data, cause, recall=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.IdentifiabilityWarning)
        return rs.fit_competing(data, np.where(cause < 0, np.nan, cause), recall, workers=1)


@pytest.mark.parametrize("view", ["as_status", "as_intervals", "recall"])
@pytest.mark.parametrize("n_causes", [1, 2, 3, 4])
def test_against_dense_em(n_causes, view):
    for seed in range(6):
        data, cause = small_survey(seed, n_causes)
        knots = [0, 2, 5] if view == "recall" else None
        data = data if knots else getattr(data, view)()
        found = quiet_fit(data, cause, knots and rs.PiecewiseRecall(knots))
        dense = Dense(data, knots, cause)
        point = dense.point_of(found)
        assert found.converged
        assert dense.loglik(*point) == pytest.approx(found.loglik, abs=1e-9)
        assert dense.excess(*point) < 2e-8
        assert (dense.em(20, *point) if knots else dense.em(100)) < found.loglik + 1e-6


def test_it_is_survfits_aalen_johansen(fit):
    table, figures = cohort.cohort(), cohort.figures()
    weighted = rs.fit_competing(followed(table, design=rs.Design(table.weight)), table.cause)
    assert fit.causes == (1, 2, 3)
    for found, suffix in ((fit, ""), (weighted, ", weighted")):
        for cause, values in found.incidence(cohort.AGES).items():
            np.testing.assert_allclose(values, figures[f"cause {cause}{suffix}"], atol=1e-7)


def test_one_cause_is_the_npmle():
    data, recall = surveys.survey(300), rs.PiecewiseRecall(surveys.KNOTS, monotone=True)
    found = rs.fit_competing(data, np.where(data.recall == "not_yet", "", "only"), recall)
    plain, ages = rs.fit_npmle(data, recall), [10, 12, 14]
    assert found.loglik == pytest.approx(plain.loglik, abs=1e-6)
    np.testing.assert_allclose(found.incidence(ages)["only"], plain.cdf(ages), atol=1e-6)
    np.testing.assert_array_equal(found.quantile([0.2, 0.5]), plain.quantile([0.2, 0.5]))


def test_a_survey_with_fading_recall_gives_back_its_curves():
    rng, n = np.random.default_rng(0), 20_000
    cause, age = rng.integers(3, size=n), rng.uniform(0, 12, n)
    event = rng.exponential(2 + 2 * cause)
    forgot = rng.random(n) < np.where(age - event < 3, 0.1, 0.6)
    label = np.select([event > age, forgot], ["not_yet", "none"], "exact")
    data, cause = rs.Survey(age, label, event, event), np.where(event > age, np.nan, cause)
    found, other = (
        rs.fit_competing(data, cause, rs.PiecewiseRecall([0, 3]), workers=w) for w in (1, 3)
    )
    times = np.array([1, 3, 6, 9])
    for k, values in found.incidence(times).items():
        np.testing.assert_allclose(values, -np.expm1(-times / (2 + 2 * k)) / 3, atol=0.012)
    np.testing.assert_allclose(found.recall.probabilities["none"], [0.1, 0.6], atol=0.02)
    np.testing.assert_array_equal(found.mass, other.mass)


def test_a_recall_piece_without_answers_is_reported():
    data = rs.Survey(
        [9, 9, 9, 9, 1], ["exact"] * 3 + ["year", "not_yet"], [1, 2, 3, 1, 0], [1, 2, 3, 2, 0]
    )
    with pytest.warns(rs.IdentifiabilityWarning, match=r"piece \[0, 2\)"):
        rs.fit_competing(data, ["a", "b", "c", "b", ""], rs.PiecewiseRecall([0, 2]))


def test_unknown_causes_are_shared_out_where_known_ones_speak():
    data = rs.Intervals([0, 0, 0, 1, 2], [1, 1, 1, 2, INF], counts=[3, 1, 4, 1, 1])
    with pytest.warns(rs.IdentifiabilityWarning, match="mass of 0.1 lies"):
        found = rs.fit_competing(data, ["a", "b", None, None, None])
    assert found.incidence(INF) == pytest.approx({"a": 0.6, "b": 0.2})
    assert found.cdf([2, INF]) == pytest.approx([0.9, 1])
    assert "unknown for 5 events" in found.notes[0]
    assert len(found.plot().collections) == 3


def test_curves_by_hand():
    data = rs.Intervals([1, 2, 2, 6], [1, 4, 4, INF], counts=[1, 2, 1, 4])
    found = rs.fit_competing(data, ["b", "a", "b", "none yet"])
    assert found.incidence(3) == pytest.approx({"a": 0, "b": 1 / 8})
    assert found.incidence(5, after=1) == pytest.approx({"a": 2 / 7, "b": 1 / 7})
    assert found.sf([0, 5], after=1) == pytest.approx([1, 4 / 7])
    assert found.quantile([0, 0.1, 0.5, 0.6]).tolist() == [1, 1, 4, INF]
    assert found.quantile([0, 0.4, 0.45], after=1).tolist() == [4, 4, INF]
    assert np.isnan(
        [found.cdf(np.nan), found.cdf(9, after=INF), found.quantile(0.5, after=INF)]
    ).all()
    expected = [0.5, (1 + 3 * 2.75 + 4 * 3) / 8, (1 + 3 * 3 + 4 * 10) / 8]
    with pytest.warns(rs.IdentifiabilityWarning, match="data end at 6"):
        assert found.restricted_mean([0.5, 3, 10]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="finite time"):
        found.restricted_mean(INF)
    with pytest.warns(rs.IdentifiabilityWarning, match="mean is unknown"):
        assert np.isnan(found.mean())
    assert rs.fit_competing(data.subset(data.upper < INF), ["b", "a", "b"]).mean() == pytest.approx(
        2.5
    )


def test_causes_come_from_a_column_or_a_covariate(fit):
    table = cohort.cohort()
    names = pd.Series(
        pd.Categorical.from_codes(table.cause - 1, ["stroke", "heart", "other", "unused"])
    )
    data = followed(table, covariates=pd.DataFrame({"why": names}))
    for cause in ("why", names):
        found = rs.fit_competing(data, cause)
        assert found.causes == ("stroke", "heart", "other")
        assert found.incidence(75)["heart"] == fit.incidence(75)[2]


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        (["a", "b", "a"], r"has not happened in 1 row: row 2 \('a'\)"),
        ([None, "", "a"], "no event has a known cause"),
        (["a", "b"], "cause"),
        ("why", "no such covariate"),
    ],
)
def test_bad_causes_are_refused(cause, words):
    with pytest.raises(rs.DataError, match=words):
        rs.fit_competing(rs.Intervals([1, 2, 3], [1, 2, INF]), cause)


def test_bad_recall_is_refused():
    data, cause = small_survey(0, 2)
    with pytest.raises(TypeError, match="needs a PiecewiseRecall"):
        quiet_fit(data, cause, surveys.FADING)
    with pytest.raises(rs.DataError, match="no chance"):
        quiet_fit(data, cause, rs.PiecewiseRecall([0], {"exact": [0.0]}))


def test_the_bootstrap_agrees_with_survfits_errors(fit):
    ages, figures = cohort.AGES[:1:-1], cohort.figures()
    result = rs.bootstrap(fit, 1500, times=ages, rng=0, workers=1)
    table = result.to_frame()
    for cause, (low, high) in result.incidence_ci().items():
        errors = figures[f"cause {cause}, error"][:1:-1]
        np.testing.assert_allclose(table[f"stderr_{cause}"], errors, rtol=0.08)
        np.testing.assert_allclose((high - low) / 2, 1.96 * np.array(errors), rtol=0.08)
        assert ((low < fit.incidence(ages)[cause]) & (fit.incidence(ages)[cause] < high)).all()
    assert "Incidence, with 95% intervals" in result.summary()
    assert len(result.plot().lines) == 4
    np.testing.assert_array_equal(
        rs.bootstrap(fit, 20, times=ages, rng=0, workers=3).cdf, result.cdf[:20]
    )
    with pytest.raises(TypeError, match="fit_competing"):
        rs.bootstrap(rs.fit_npmle(fit.data), 5).incidence_ci()


def test_a_resample_is_the_fit_of_its_weights():
    data, cause = small_survey(1, 3, 200)
    data, times = data.as_intervals(), [3, 6, 9]
    counts = np.random.default_rng(0).integers(0, 3, 200)
    twice = np.column_stack([counts, counts] + [2 - counts] * 2)
    design = rs.Design(
        np.ones(200), replicate_weights=twice, replicate_scale=[0.5, 0.5, 1e-20, 1e-20]
    )
    whole = quiet_fit(surveys.rebuilt(data, design=design), cause)
    own = quiet_fit(surveys.rebuilt(data, counts=counts), cause)
    table = rs.bootstrap(whole, times=times).to_frame()
    for k in whole.causes:
        distance = np.abs(own.incidence(times)[k] - whole.incidence(times)[k])
        np.testing.assert_allclose(table[f"stderr_{k}"], distance, atol=1e-6)


def partly_unknown(n, seed):
    """Cause "a" is the likelier early on, when causes are also more often missing."""
    rng = np.random.default_rng(seed)
    times = rng.random(n)
    cause = np.where(rng.random(n) > times, "a", "b")
    return times, np.where(rng.random(n) < 0.5 * (1 - times), None, cause)


def test_unknown_causes_are_allocated_at_their_own_ages(tmp_path):
    times, cause = partly_unknown(20_000, 0)
    with pytest.warns(rs.IdentifiabilityWarning, match="allocate_unknown"):
        plain = rs.fit_competing(rs.Intervals(times, times), cause)
    fit, at = rs.fit_competing(plain.data, cause, allocate_unknown=True), np.array([0.3, 0.7, 1])
    np.testing.assert_allclose(fit.incidence(at)["a"], at - at**2 / 2, atol=0.01)
    np.testing.assert_allclose(sum(fit.incidence(at).values()), plain.cdf(at))
    assert [note.code for note in fit.notes] == ["unknown_causes"]
    fit.save(tmp_path / "fit.json")
    assert rs.load(tmp_path / "fit.json").incidence(0.3) == fit.incidence(0.3)


def test_resamples_allocate_unknown_causes_too():
    def fit(seed):
        times, cause = partly_unknown(400, seed)
        return rs.fit_competing(rs.Intervals(times, times), cause, allocate_unknown=True)

    result = rs.bootstrap(fit(0), 400, times=[0.9, 0.45], rng=0)
    resampled = result._replicates.incidence
    np.testing.assert_allclose(resampled["a"] + resampled["b"], result.cdf, atol=1e-9)
    own = fit(0).incidence(result.times)["a"]
    np.testing.assert_allclose(resampled["a"].mean(axis=0), own, atol=0.005)
    spread = np.std([fit(seed).incidence(result.times)["a"] for seed in range(200)], axis=0)
    np.testing.assert_allclose(resampled["a"].std(axis=0), spread, rtol=0.2)


def test_limits_for_a_rare_cause_cover_on_status_data():
    hits = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        event, age = rng.exponential(1, 150), rng.uniform(0, 3, 150)
        cause = np.where(event <= age, 1 + (rng.random(150) < 0.2), 0)
        found = rs.fit_competing(rs.Intervals.from_status(age, event <= age), cause, workers=1)
        low, high = rs.bootstrap(found, 60, times=[0.3], rng=rng, workers=1).incidence_ci()[2]
        hits.append(low[0] <= -0.2 * np.expm1(-0.3) <= high[0])
    assert np.mean(hits) > 0.9


def test_limits_cover_on_right_censored_times():
    rng, hits, runs = np.random.default_rng(0), 0, 150
    for _ in range(runs):
        event, loss = rng.exponential(1, 150), rng.uniform(0, 4, 150)
        cause = np.where(event <= loss, 1 + (rng.random(150) < 0.4), 0)
        table = pd.DataFrame({"exit": np.minimum(event, loss), "cause": cause})
        found = rs.fit_competing(followed(table), cause, workers=1)
        low, high = rs.bootstrap(found, 100, times=[1], rng=rng, workers=1).incidence_ci()[2]
        hits += low[0] <= -0.4 * np.expm1(-1) <= high[0]
    assert hits / runs == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / runs))


def test_table_summary_and_plot(fit):
    table = fit.to_frame()
    by_cause = table.groupby("cause").mass.sum().to_dict()
    assert by_cause == pytest.approx(fit.incidence(INF))
    closed = table[table.upper < INF]
    np.testing.assert_allclose(closed.filter(like="incidence_").sum(axis=1), closed.cdf)
    assert f"{fit.incidence(fit.upper[-2])[3]:.4f}".rstrip("0") in fit.summary()
    for survival, edge in ((False, np.max), (True, np.min)):
        top = edge(fit.plot(survival=survival).collections[-1].get_paths()[0].vertices[:, 1])
        assert top == pytest.approx(abs(survival - sum(by_cause.values())))


def test_saving(fit, tmp_path):
    path = tmp_path / "fit.json"
    for original in (quiet_fit(*small_survey(0, 3), rs.PiecewiseRecall([0, 3])), fit):
        original.save(path)
        for copy in (rs.load(path), pickle.loads(pickle.dumps(original))):
            assert copy.summary() == original.summary()
            assert copy.to_frame().equals(original.to_frame())
    with pytest.raises(ValueError, match="needs the data"):
        rs.bootstrap(rs.load(path))
    document = json.loads(path.read_text())
    del document["checksum"]
    for causes, words in (([1, 2], "must number the causes"), ([1, 1, [2]], "distinct names")):
        path.write_text(json.dumps({**document, "causes": causes}))
        with pytest.raises(rs.DataError, match=words):
            rs.load(path)


def test_the_command_line(fit, tmp_path, capsys):
    table, path = cohort.cohort(), str(tmp_path / "cohort.csv")
    table.assign(end=np.where(table.cause > 0, table.exit, np.inf)).to_csv(path, index=False)
    command = ["fit", path, "--lower", "exit", "--upper", "end", "--cause", "cause"]
    assert main([*command, "--times", "70", "--bootstrap", "20", "--format", "json"]) == 0
    document = json.loads(capsys.readouterr().out)
    curve = document["curves"][0]["curve"]
    assert document["causes"] == [1, 2, 3]
    assert curve["low_2"][0] < curve["incidence_2"][0] == pytest.approx(fit.incidence(70)[2])
    for option in (["--estimator", "weibull"], ["--support", "exact"]):
        assert main(command + option) == 1
        assert "--cause" in capsys.readouterr().err


def test_menopause():
    """MacMahon and Worcester (1966). MLEcens and Groeneboom's program give these figures."""
    table = real_data.frame("menopause").melt("age", var_name="status", value_name="women")
    data = rs.Intervals.from_status(table.age, table.status != "not_yet", counts=table.women)
    found = rs.fit_competing(data, table.status)
    assert found.loglik == pytest.approx(-1270.459438, abs=1e-5)
    curves = found.incidence([40.5, 45.5, 50.5, 55.5, 58.5])
    assert curves["operative"] == pytest.approx(
        [0.113497, 0.202020, 0.236769, 0.310204, 0.310204], abs=1e-6
    )
    assert curves["natural"] == pytest.approx(
        [0.018405, 0.121212, 0.452285, 0.663265, 0.689796], abs=1e-6
    )


def test_paquid():
    table = real_data.frame("paquid")
    demented = table.right < INF
    dead = ~demented & (table.death == 1)
    ends = (np.where(dead, table["last"], end) - table.entry for end in (table.left, table.right))
    data = rs.Intervals(*(end.round(6) for end in ends))
    found = rs.fit_competing(data, np.select([demented, dead], ["dementia", "death"], ""))
    assert found.loglik == pytest.approx(-4905.847848, abs=1e-5)
    curves = found.incidence([2, 8, 15])
    assert curves["dementia"] == pytest.approx([0.029091, 0.076245, 0.185966], abs=1e-6)
    assert curves["death"] == pytest.approx([0.079207, 0.321718, 0.576562], abs=1e-6)


def test_the_summary_has_the_labels_of_a_files_codes(tmp_path):
    pd = pytest.importorskip("pandas")
    pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"t": [1.0, 2, 3, 4], "d": [1, 1, 1, 1], "why": [1, 2, 2, 1]})
    frame.to_stata(tmp_path / "a.dta", value_labels={"why": {1: "natural", 2: "surgical"}})
    data = rs.read_survey(tmp_path / "a.dta", duration="t", occurred="d", covariates=["why"])
    rs.fit_competing(data, "why").save(tmp_path / "fit.json")
    found = rs.load(tmp_path / "fit.json")
    assert found.causes == (1, 2)
    assert "natural  surgical" in found.summary()

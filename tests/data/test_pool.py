"""Pooled surveys, against the same rows stacked by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import real_data
from numpy.testing import assert_allclose, assert_array_equal

import recallsurv as rs
from recallsurv import DataError, DataWarning


def table(seed, size=240, scale=1.0):
    """Simulated. Every survey numbers its 3 strata and their 4 clusters alike."""
    rng, row = np.random.default_rng(seed), np.arange(size)
    time = 12 + seed + rng.normal(size=12)[row % 12] + rng.normal(size=size)
    return pd.DataFrame(
        {
            "lower": np.floor(time),
            "upper": np.floor(time) + 1,
            "weight": scale * rng.uniform(1, 3, size),
            "stratum": row % 3,
            "psu": row % 4,
            "count": rng.integers(1, 4, size),
            "inside": (row % 12 != 5) & (rng.random(size) < 0.7),
        }
    )


TABLES = {"b": table(1), "a": table(2, 120, scale=50)}
STACKED = pd.concat(TABLES, names=["survey", None]).reset_index(level=0).reset_index(drop=True)
STACKED["stratum"] += 10 * (STACKED.survey == "a")


def windows(frame, design=None, **extras):
    return rs.Intervals(frame.lower, frame.upper, design=design, **extras)


def clustered(frame, counts=None, **options):
    design = {"weights": frame.weight, "strata": frame.stratum, "psu": frame.psu, **options}
    return windows(frame, rs.Design(**design), counts=counts)


def each(make):
    return {name: make(frame) for name, frame in TABLES.items()}


def assert_same_fit(found, expected):
    ours, theirs = (rs.fit_parametric(data, "normal", workers=1) for data in (found, expected))
    assert_allclose(ours.quantile_ci(0.3), theirs.quantile_ci(0.3), rtol=1e-8)
    assert_allclose(ours.median(), theirs.median(), rtol=1e-8)


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("weights", ["as_given", "equal", {"a": 3e6, "b": 1e6, "unused": 1}])
def test_weights_strata_and_clusters(weights, counted):
    def make(frame):
        return clustered(frame, frame["count"] if counted else None)

    pooled, by_hand = rs.pool(each(make), weights=weights), STACKED.copy()
    if weights != "as_given":
        people = by_hand.weight * (by_hand["count"] if counted else 1)
        by_hand["weight"] /= people.groupby(by_hand.survey).transform("sum")
        by_hand["weight"] *= 1 if weights == "equal" else by_hand.survey.map(weights)
    assert "6 strata, 24 clusters; covariates survey" in repr(pooled)
    assert_same_fit(pooled, make(by_hand))
    shown = pooled.design
    again = rs.Design(shown.weights, strata=shown.strata, psu=shown.psu)
    assert_same_fit(
        pickle.loads(pickle.dumps(pooled)), windows(STACKED, again, counts=pooled.counts)
    )


def test_a_domain_keeps_the_clusters_that_it_has_nobody_in():
    pooled = rs.pool(each(lambda frame: clustered(frame).subset(frame.inside)))
    assert_same_fit(pooled, clustered(STACKED).subset(STACKED.inside))


def test_without_clusters_each_person_is_one():
    first, second = TABLES.values()
    pooled = rs.pool(
        {"b": clustered(first), "a": clustered(second, psu=None).subset(second.inside)}
    )
    by_hand = clustered(STACKED, psu=STACKED.psu.where(STACKED.survey == "b", STACKED.index))
    by_hand = by_hand.subset(STACKED.inside | (STACKED.survey == "b"))
    assert_same_fit(pooled, by_hand)
    fit = rs.fit_parametric(pooled, "normal", workers=1)
    spread = np.ptp(rs.bootstrap(fit, 400, rng=1, workers=1).quantile_ci(0.5))
    assert spread == pytest.approx(np.ptp(fit.quantile_ci(0.5)), rel=0.2)


def test_surveys_without_designs():
    surveys = each(lambda frame: windows(frame, counts=frame["count"]))
    assert rs.pool(surveys).design is None
    assert_same_fit(rs.pool(surveys), windows(STACKED, counts=STACKED["count"]))
    weights = 1 / STACKED.groupby("survey")["count"].transform("sum")
    by_hand = windows(STACKED, rs.Design(weights, strata=STACKED.survey), counts=STACKED["count"])
    assert_same_fit(rs.pool(surveys, weights="equal"), by_hand)


@pytest.mark.parametrize(("fpc", "fraction"), [(0.25, 0.25), (None, 0)])
def test_each_survey_keeps_its_finite_population(fpc, fraction):
    pooled = rs.pool({"b": clustered(TABLES["b"], fpc=8), "a": clustered(TABLES["a"], fpc=fpc)})
    assert_same_fit(pooled, clustered(STACKED, fpc=np.where(STACKED.survey == "b", 0.5, fraction)))


def jackknife(frame, scale=1):
    """Each replicate leaves out one of the 4 clusters of a stratum."""
    stratum, psu = frame[["stratum", "psu"]].drop_duplicates().to_numpy().T
    kept = 4 / 3 * (frame.psu.to_numpy()[:, None] != psu)
    factors = np.where(frame.stratum.to_numpy()[:, None] == stratum, kept, 1)
    replicates = scale * frame.weight.to_numpy()[:, None] * factors
    design = rs.Design(frame.weight, replicate_weights=replicates, replicate_scale=3 / 4)
    return windows(frame, design)


def test_replicates_vary_one_survey_at_a_time_whatever_their_scale():
    surveys = {"b": jackknife(TABLES["b"], 1e3), "a": jackknife(TABLES["a"])}
    by_hand = STACKED.assign(
        weight=STACKED.weight / STACKED.groupby("survey").weight.transform("sum")
    )
    assert_same_fit(rs.pool(surveys), jackknife(STACKED))
    assert_same_fit(rs.pool(surveys, weights="equal"), jackknife(by_hand))


def test_the_rule_for_a_lonely_cluster_is_that_of_the_survey_with_one():
    def lonely(frame, rule):
        return clustered(frame, psu=frame.psu * (frame.stratum != 10), lonely_psu=rule)

    second = STACKED[STACKED.survey == "a"]
    pooled = rs.pool({"b": clustered(TABLES["b"]), "a": lonely(second, "adjust")})
    assert_same_fit(pooled, lonely(STACKED, "adjust"))
    with pytest.raises(DataError, match='is "certainty" in 1 and "adjust" in 2'):
        rs.pool({1: lonely(second, "certainty"), 2: lonely(second, "adjust")})
    with pytest.raises(DataError, match="only one cluster in stratum 'a: 10'"):
        rs.fit_parametric(rs.pool({"a": lonely(second, "error")}))


def test_answers_counts_truncation_and_completed_ages_keep_their_likelihood():
    dated = rs.Survey(
        [14, 15, 11, 17], ["exact", "month", "not_yet", "none"], [12, 13, 0, 0], [12, 13.1, 0, 0]
    ).truncated(lower=[10, 9, 8, 11])
    whole = rs.Survey.from_completed_years(
        [11, 12, 30], [0, 1, 1], [None, 12, None], counts=[2, 3, 1]
    )
    pooled = rs.pool({"dated": dated, "whole": whole})
    assert list(pooled.recall) == [*dated.recall, *whole.recall]
    assert pooled.counts.tolist() == [1, 1, 1, 1, 2, 3, 1]
    assert pooled.truncation[0].tolist() == [10, 9, 8, 11, *[-np.inf] * 3]
    recall = rs.ExponentialRecall(4.0)
    binary = [rs.LogLikelihood(d.as_binary(), "normal", recall) for d in (pooled, dated, whole)]
    values = [likelihood(np.array([12.5, 0.3]))[0] for likelihood in binary]
    assert values[0] == pytest.approx(values[1] + values[2], rel=1e-9)
    for view in (rs.Survey.as_intervals, rs.Survey.as_status):
        at = np.array([12.5, 0.3])
        values = [rs.LogLikelihood(view(d), "normal")(at)[0] for d in (pooled, dated, whole)]
        assert values[0] == pytest.approx(values[1] + values[2], rel=1e-9)


def test_the_survey_is_a_category_with_the_first_as_reference(tmp_path):
    surveys = dict(
        zip([2020, 2005, 2010], map(windows, [table(1), table(2), table(3)]), strict=True)
    )
    pooled = rs.pool(surveys, name="year")
    fit = rs.fit_parametric(pooled, "normal", formula="year", workers=1)
    fit.save(tmp_path / "fit.json")
    fit = rs.load(tmp_path / "fit.json")
    for year, data in surveys.items():
        alone = rs.fit_parametric(data, "normal", workers=1).median()
        assert fit.median(covariates={"year": year}) == pytest.approx(alone, abs=0.01)
    assert [name[-5:-1] for name in fit.coef][-2:] == ["2005", "2010"]


def pair(**covariates):
    return rs.Intervals([1, 2], [2, 3], covariates=covariates or None)


def test_a_covariate_is_missing_where_a_survey_lacks_it():
    born = np.array(["2001-05-01", "2002-01-09"], "M8[D]")
    grade = pd.Categorical(["low", "high"], ["low", "high"])
    first = pair(urban=[True, False], town=["x", "y"], born=born, grade=grade)
    pooled = rs.pool({"a": first, "b": pair(grade=["top", "low"], town=[None, None]), "c": pair()})
    assert_array_equal(pooled.covariates["urban"], [1, 0, *[np.nan] * 4])
    assert pooled.covariates["town"].tolist() == ["x", "y", *[None] * 4]
    assert np.isnat(pooled.covariates["born"]).tolist() == [False] * 2 + [True] * 4
    assert pooled.covariates._levels["grade"] == ["low", "high", "top"]
    with pytest.raises(DataError, match="urban"):
        rs.fit_parametric(pooled, formula="urban")


def test_a_code_with_two_meanings_is_not_merged(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")

    def read(words):
        frame, path = pd.DataFrame({"t": [1, 2], "d": [0, 1], "region": [1, 2]}), tmp_path / "a.dta"
        pyreadstat.write_dta(frame, str(path), variable_value_labels={"region": words})
        return rs.read_survey(path, age="t", occurred="d", covariates="region")

    first = read({1: "North", 2: "South"})
    alike = rs.pool({"a": first, "b": read({1: "north", 2: "south"})})
    assert alike.covariates["region"].tolist() == [1, 2, 1, 2]
    with pytest.warns(DataWarning, match="region: the surveys label its codes differently"):
        pooled = rs.pool({"a": first, "b": read({1: "Coast", 2: "north"})})
    assert pooled.covariates["region"].tolist() == ["North", "South", "Coast", "North"]


def test_notes_and_units():
    noted = pair()._replace(_notes=(rs.Note("All are married.", "ever_married"),))
    (note,) = rs.fit_npmle(rs.pool({"a": noted, "b": pair(), "c": noted})).notes
    assert (note, note.code) == ("a, c: All are married.", "ever_married")
    months, days = (pair()._replace(_unit=unit) for unit in ("months", "days"))
    assert "times in months" in repr(rs.pool({"a": months, "b": months}))
    with pytest.warns(DataWarning, match="'a' is in months, and 'b' is taken to be so too"):
        rs.pool({"a": months, "b": pair()})
    with pytest.raises(DataError, match="'a' is in months and 'b' is in days"):
        rs.pool({"a": months, "b": days})


FRAME = TABLES["b"]


@pytest.mark.parametrize(
    ("surveys", "weights", "error", "message"),
    [
        ([pair(), pair()], "equal", TypeError, "must be a dict"),
        ({}, "equal", DataError, "there are none"),
        ({"a": FRAME}, "equal", TypeError, "'a' is a DataFrame"),
        ({1: pair(), "1": pair()}, "equal", DataError, "a name of its own"),
        ({1: pair(), 2: rs.Survey([9], ["none"])}, "equal", TypeError, "as_intervals"),
        ({1: pair()}, "same", ValueError, "weights must be"),
        ({1: pair(), 2: pair()}, {1: 5}, DataError, "no population size for 2"),
        ({1: pair()}, {1: np.nan}, DataError, "not a positive number"),
        ({1: pair(survey=[1, 2])}, "equal", DataError, "already has a covariate"),
        ({1: pair(x=[1, 2]), 2: pair(x=["a", "b"])}, "equal", DataError, "numbers in 1 and text"),
        ({1: pair(), 2: clustered(FRAME)}, "as_given", DataError, "weights: 1 has none"),
        ({1: jackknife(FRAME), 2: clustered(FRAME)}, "equal", DataError, "weights: 2 has none"),
        (
            {1: windows(FRAME, counts=FRAME["count"]), 2: clustered(FRAME)},
            "equal",
            DataError,
            "1 has counts and no clusters",
        ),
    ],
)
def test_what_cannot_be_pooled_is_refused(surveys, weights, error, message):
    with pytest.raises(error, match=message):
        rs.pool(surveys, weights=weights)


def test_the_cycles_of_nhanes():
    """NHANES never reuses a stratum's number, so its cycles can also be read as one file."""
    frame = real_data.frame("nhanes").query("RIDAGEYR < 20 and cycle >= '2011'")

    def read(rows):
        columns = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "psu": "SDMVPSU"}
        codes = {"not_yet": 0, "missing": [777, 999], "not_asked": {"RHQ010": ""}}
        units = {"age": "completed_years"}
        return rs.read_survey(
            rows, age="RIDAGEYR", event_age="RHQ010", units=units, **columns, **codes
        )

    pooled = rs.pool({cycle: read(rows) for cycle, rows in frame.groupby("cycle")}, name="cycle")
    assert_same_fit(pooled, read(frame))

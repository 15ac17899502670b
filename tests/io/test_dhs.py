"""read_dhs, on small simulated recodes and on the DHS Program's practice files."""

import pickle
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import real_data
from numpy.testing import assert_allclose, assert_array_equal

import recallsurv as rs
from recallsurv import DataError, DataWarning

NAN = np.nan
FLAGS = {
    1: "Month and year - information complete",
    2: "Month and age - year imputed",
    3: "Year and age - month imputed",
    4: "Year and age - year ignored",
    5: "Year - age/month imputed",
    6: "Age - year/month imputed",
    7: "Month - age/year imputed",
    8: "None - all imputed",
}
AGES = {0: "Not had sex", 96: "At first union", 97: "Inconsistent", 98: "Don't know"}


def women(**columns):
    """All born in April 1983 and interviewed in August 2016."""
    size = len(next(iter(columns.values())))
    known = {"v008": 1400, "v011": 1000, "v005": 10**6, "v021": np.arange(size), "v022": 1}
    return pd.DataFrame({**known, **columns})


def in_months(survey):
    return np.round(12 * np.column_stack([survey.lower, survey.upper]), 9).tolist()


UNIONS = women(v509=[1230] * 8 + [NAN], v510=[*FLAGS, NAN])  # June 2002, aged 19


def test_each_flag_of_a_union():
    survey = rs.read_dhs(UNIONS, "first_union")
    assert " ".join(survey.recall) == "month month year age year age none none not_yet"
    month, year, age = [229.5, 230.5], [224.5, 236.5], [228, 240]
    assert in_months(survey)[:6] == [month, month, year, age, year, age]
    assert_allclose(survey.age, 400 / 12)
    assert in_months(rs.read_dhs(UNIONS, "first_union", imputed=True))[:8] == [month] * 8


def test_any_calendar_gives_the_same_ages():
    nepali = UNIONS.assign(**{k: UNIONS[k] + 57 * 12 for k in ("v008", "v011", "v509")})
    found, expected = (rs.read_dhs(frame, "first_union") for frame in (nepali, UNIONS))
    assert_array_equal(in_months(found), in_months(expected))


def test_the_age_in_the_flag_of_a_birth_is_the_childs():
    history = {"v201": [1, 2, 2, 0], "B10$01": [0, 1, 1, NAN], "B10$02": [NAN, 5, 6, NAN]}
    survey = rs.read_dhs(women(v211=[1230] * 3 + [NAN], **history), "first_birth")
    assert " ".join(survey.recall) == "month year age not_yet"
    assert in_months(survey)[2] == [400 - 15 * 12, 400 - 14 * 12]  # a child of 14
    with pytest.raises(DataError, match=r"no flag says.*imputed=True"):
        rs.read_dhs(women(v211=[1230], v201=[2], b10_01=[1]), "first_birth")


SEX = women(
    v525=[0, 15, 96, 96, 96, 30, 98],
    v531=[0, 15, 19, 19, 19, 97, 98],
    v509=[NAN, NAN, 1230, 1230, 1230, 1230, NAN],
    v510=[NAN, NAN, 1, 5, 8, 1, NAN],
)


def test_first_sex():
    survey = rs.read_dhs(SEX, "first_sex")
    assert " ".join(survey.recall) == "not_yet age age year none none none"
    assert in_months(survey)[1:4] == [[180, 192], [228, 240], [224.5, 236.5]]
    with pytest.warns(DataWarning, match="v531: left out.* row 2"):
        survey = rs.read_dhs(women(v531=[0, NAN, NAN], v211=[NAN, 1230, NAN]), "first_sex")
    assert list(survey.recall) == ["not_yet", "none"]


@pytest.mark.parametrize(("frame", "event"), [(UNIONS, "first_union"), (SEX, "first_sex")])
def test_files_zips_and_labelled_frames_agree(frame, event, tmp_path):
    frame = frame.assign(v106=np.arange(len(frame)) % 3, other=1)
    labels = {"v510": FLAGS, "v525": AGES, "v531": AGES, "v022": {1: "North, urban"}}
    labels["v106"] = {0: "No education", 1: "Primary", 2: "Secondary"}
    labels = {name: words for name, words in labels.items() if name in frame}
    dta, sav, archive = (str(tmp_path / name) for name in ("a.dta", "a.sav", "a.zip"))
    pyreadstat.write_dta(frame, dta, variable_value_labels=labels)
    capitals = {name.upper(): words for name, words in labels.items()}
    pyreadstat.write_sav(frame.rename(columns=str.upper), sav, variable_value_labels=capitals)
    with zipfile.ZipFile(archive, "w") as file:
        file.write(dta, "XXIR71FL.DTA")
        file.writestr("XXIR71FL.DO", "")
    expected = rs.read_dhs(frame, event, covariates="v106")
    for source in (dta, sav, archive, pd.read_stata(dta)):
        found = rs.read_dhs(source, event, covariates="v106")
        assert repr(found) == repr(expected)
        assert_array_equal(in_months(found), in_months(expected))


def test_all_women_factors_give_back_all_women():
    rng, size = np.random.default_rng(3), 3000
    born = 1400 - 12 * rng.integers(15, 50, size)
    union = born + np.round(12 * rng.lognormal(np.log(23), 0.2, size))
    everyone = women(v011=born, v509=np.where(union <= 1400, union, NAN), v021=np.arange(size) % 50)
    share = everyone.v509.notna().groupby(born).transform("mean")
    everyone = everyone[share > 0]
    married = everyone.assign(awfactt=100 / share).dropna()
    fits = [rs.fit_npmle(rs.read_dhs(f, "first_union", imputed=True)) for f in (everyone, married)]
    assert_allclose(fits[1].cdf([20, 23, 30]), fits[0].cdf([20, 23, 30]), atol=1e-6)
    assert "50 clusters" in repr(fits[1].data)
    assert not fits[1].notes
    for ages in ("v011", ["V011", "v012"]):  # the factors are by age, so these do not warn
        rs.read_dhs(married.assign(v012=30), "first_union", imputed=True, covariates=ages)
    with pytest.warns(DataWarning, match="not for groups"):
        rs.read_dhs(married, "first_union", imputed=True, covariates=["v011", "v022"])


def test_every_fit_of_ever_married_women_without_factors_says_so(tmp_path):
    rng, size = np.random.default_rng(3), 400
    born = 1400 - 12 * rng.integers(15, 50, size)
    union = born + np.round(12 * rng.lognormal(np.log(20), 0.2, size))
    married = women(v011=born, v509=union, v021=np.arange(size) % 50, v025=np.arange(size) % 2)
    with pytest.warns(DataWarning, match="every woman has been married"):
        survey = rs.read_dhs(married[union < 1400], "first_union", imputed=True, covariates="v025")
    adults = pickle.loads(pickle.dumps(survey.subset(survey.age >= 25)))
    windows = adults.as_intervals()
    rs.fit_npmle(adults).save(tmp_path / "fit.json")
    with pytest.warns(rs.IdentifiabilityWarning):  # everybody has had the event
        of_status = rs.fit_parametric(adults.as_status())
    for result in (
        rs.load(tmp_path / "fit.json"),
        of_status,
        rs.fit_parametric(windows, "lognormal"),
        rs.fit_parametric(windows.truncated(lower=5, upper=60), "lognormal"),
        rs.fit_semiparametric(windows, "v025"),
        rs.fit_competing(windows, "v025"),
    ):
        assert [note.code for note in result.notes].count("ever_married") == 1
        assert "all-women" in result.summary()
    assert not rs.fit_parametric(windows.truncated(upper=adults.age), "lognormal").notes


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (UNIONS.drop(columns="v510"), "v510: no flag"),
        (UNIONS.drop(columns="v021"), "v021: there is no such column"),
        (UNIONS.drop(columns="v509"), "v509: there is no such column"),
        (UNIONS.assign(v510="perhaps"), r"v510: not a code.*'perhaps'"),
        (UNIONS.assign(bidx=1), "a row for each birth"),
        (UNIONS.assign(BIDX=1).drop(columns=["v011", "v509"]), "^the file has a row for each"),
        (UNIONS.drop(columns="v011"), r'columns=\{"v011": ...\}. The columns are'),
        (
            UNIONS.assign(v509=1500, v510=1),
            r"v509: the event is after the interview.*\(1500\), ...$",
        ),
    ],
)
def test_what_is_not_a_womens_recode_is_refused(frame, message):
    with pytest.raises(DataError, match=message):
        rs.read_dhs(frame, "first_union")


def median_within_the_year(survey):
    """Of women aged 25 to 49, as in the Guide to DHS Statistics."""
    older = survey.subset(survey.age >= 25)
    years, weights = np.floor((older.lower + older.upper) / 2 + 1e-9), older.design.weights
    shares = [weights[years < age].sum() / weights.sum() for age in range(10, 26)]
    return np.interp(0.5, shares, range(10, 26))


def kaplan_meier(survey):
    """On whole months of age."""
    done = survey.recall != "not_yet"
    months = np.round(np.where(done, 12 * survey.lower + 0.5, 12 * survey.age))
    return rs.fit_npmle(rs.Intervals.from_durations(months, done, design=survey.design))


def test_the_practice_file():
    path = real_data.path("dhs_model_women")
    union, birth = (rs.read_dhs(path, e, imputed=True) for e in ("first_union", "first_birth"))
    assert median_within_the_year(union) == pytest.approx(18.158, abs=5e-4)
    assert median_within_the_year(birth) == pytest.approx(19.460, abs=5e-4)
    fit = kaplan_meier(union)
    assert fit.median() / 12 == pytest.approx(18.83, abs=0.005)
    before = 12 * np.array([15, 18, 20, 25, 30, 45]) - 1
    assert_allclose(fit.cdf(before), [0.129, 0.415, 0.575, 0.786, 0.882, 0.961], atol=5e-4)
    reported = repr(rs.read_dhs(path, "first_union"))
    assert "not_yet 2,488, month 2,241, year 2,053, age 1,451, none 115" in reported
    assert "27 strata, 217 clusters" in reported


def test_the_practice_file_of_ever_married_women():
    path = real_data.path("dhs_ever_married")
    survey = rs.read_dhs(path, "first_birth", imputed=True, columns={"v211": "first"})
    assert kaplan_meier(survey).median() == 12 * 18.75


def test_a_spline_that_is_vague_only_in_its_tail_has_no_note():
    frame = real_data.frame("dhs_model_women").dropna(subset="v509")
    with pytest.warns(DataWarning, match="every woman has been married"):
        survey = rs.read_dhs(frame, "first_union", lonely_psu="adjust")
    adults = survey.subset(survey.age >= 25)
    recall = rs.LogisticRecall(by_age=True)
    assert not rs.fit_parametric(adults.truncated(upper=adults.age), "spline", recall).notes


def test_first_sex_in_the_practice_file_is_barely_settled():
    """Nearly all have had the event by 25, and an eighth give no usable age."""
    with pytest.warns(DataWarning, match="left out"):
        survey = rs.read_dhs(real_data.path("dhs_model_women"), "first_sex", lonely_psu="adjust")
    adults = survey.subset(survey.age >= 25)
    by_age, plain = (
        rs.fit_parametric(adults, "spline", rs.LogisticRecall(by_age=flag))
        for flag in (True, False)
    )
    assert [note.code for note in by_age.notes] == ["vague_recall"]
    assert not plain.notes
    assert np.ptp(by_age.quantile_ci(0.5)) > 5 * np.ptp(plain.quantile_ci(0.5))

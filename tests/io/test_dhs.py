"""read_dhs of women's and men's files, on small simulated recodes and DHS's practice files."""

import io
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
    unanswered = women(v531=[0, NAN, 99, 99, 99], v536=[0, NAN, NAN, 0, 3], v201=[0, 2, 0, 0, 0])
    with pytest.warns(DataWarning, match="v531: left out.* 2 rows: row 1, row 2$"):
        survey = rs.read_dhs(unanswered, "first_sex")
    assert list(survey.recall) == ["not_yet", "not_yet", "none"]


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
        rs.read_dhs(
            married.assign(v012=(1400 - married.v011) // 12),
            "first_union",
            imputed=True,
            covariates=ages,
        )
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
    assert "27 strata (v022), 217 clusters (v021)" in reported


def test_the_practice_file_of_ever_married_women():
    path = real_data.path("dhs_ever_married")
    survey = rs.read_dhs(path, "first_birth", imputed=True, columns={"v211": "first"})
    assert kaplan_meier(survey).median() == 12 * 18.75


def test_a_spline_that_is_vague_only_in_its_tail_has_no_note():
    frame = real_data.frame("dhs_model_women").dropna(subset="v509")
    with pytest.warns(DataWarning, match="every woman has been married"):
        survey = rs.read_dhs(frame, "first_union", lonely_psu="adjust")
    adults = survey.subset(survey.age >= 25)
    recall = rs.LogisticRecall(by_age=True, slopes={"none": 0})
    assert not rs.fit_parametric(adults.truncated(upper=adults.age), "spline", recall).notes


def test_first_sex_in_the_practice_file_is_barely_identified():
    """Nearly all have had the event by 25, and an eighth give no usable age."""
    with pytest.warns(DataWarning, match="left out"):
        survey = rs.read_dhs(real_data.path("dhs_model_women"), "first_sex", lonely_psu="adjust")
    adults = survey.subset(survey.age >= 25)
    by_age, plain = (
        rs.fit_parametric(adults, "spline", rs.LogisticRecall(by_age=flag))
        for flag in (True, False)
    )
    assert [note.code for note in by_age.notes] == ["vague_recall", "several_maxima"]
    assert not plain.notes
    assert plain.median() > by_age.quantile_ci(0.5).high


def simulated(size=1200, seed=5):
    """A survey in which every variable agrees with the others."""
    rng, row = np.random.default_rng(seed), np.arange(size)
    born = 1400 - rng.integers(180, 600, size)
    sex = born + np.round(12 * rng.lognormal(np.log(17), 0.12, size))
    union, birth = (sex + rng.integers(10, 60, size) for _ in range(2))
    frame = women(v011=born, v021=row % 40 + 1, v022=row % 4, v005=500_000 + 9000 * (row % 40))
    return frame.assign(
        v501=1 * (union < 1400),
        v509=np.where(union < 1400, union, NAN),
        v510=np.where(union < 1400, 1, NAN),
        v201=np.where(birth < 1400, rng.integers(1, 4, size), 0),
        v211=np.where(birth < 1400, birth, NAN),
        v212=np.where(birth < 1400, (birth - born) // 12, NAN),
        b10_first=np.where(birth < 1400, 1, NAN),
        v531=np.where(sex < 1400, (sex - born) // 12, 0),
    )


@pytest.fixture(params=["simulated", "practice"])
def frame(request):
    if request.param == "simulated":
        return simulated()
    return real_data.frame("dhs_model_women").dropna(subset="v531").reset_index(drop=True)


def assert_same_rows(found, expected):
    for name in ("age", "recall", "lower", "upper"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
    assert_array_equal(found.design.weights, expected.design.weights)


@pytest.mark.parametrize("flags", [{}, {"v020": 0}, {"v020": 0, "awfactt": 100}])
@pytest.mark.parametrize("event", ["first_union", "first_birth"])
def test_a_file_of_the_married_is_noticed_whatever_its_flags(frame, event, flags):
    with pytest.warns(DataWarning, match="every woman has been married"):
        survey = rs.read_dhs(frame[frame.v501 > 0].assign(**flags), event)
    assert [note.code for note in survey._notes] == ["ever_married"]


def test_other_selections_on_an_event_are_noticed(frame):
    for rows, event, words, code in (
        (frame.v201 > 0, "first_birth", "has had a child", "ever_married"),
        (frame.v201 > 0, "first_union", "has had a child", "selected_sample"),
        (frame.v531 > 0, "first_sex", "has had the event", "ever_married"),
    ):
        with pytest.warns(DataWarning, match=words):
            assert [note.code for note in rs.read_dhs(frame[rows], event)._notes] == [code]
    with pytest.warns(DataWarning, match="awfactt: adds never-married women to a sample that has"):
        rs.read_dhs(frame.assign(awfactt=150), "first_union")


@pytest.mark.parametrize("code", [9999, 9998, 0, -1])
@pytest.mark.parametrize(("event", "date"), [("first_birth", "v211"), ("first_union", "v509")])
def test_a_code_in_the_empty_dates_changes_nothing(frame, event, date, code):
    assert_same_rows(rs.read_dhs(frame.fillna({date: code}), event), rs.read_dhs(frame, event))


@pytest.mark.parametrize(
    ("event", "date", "status"),
    [("first_union", "v509", "v501"), ("first_birth", "v211", "v201")],
)
def test_variables_that_disagree_on_the_event(frame, event, date, status):
    whole, wrong = rs.read_dhs(frame, event), frame.assign(**{status: 0})
    with pytest.raises(DataError, match=f'{date}: contradicts {status} .*"{status}": None'):
        rs.read_dhs(wrong, event)
    assert_same_rows(rs.read_dhs(wrong, event, columns={status: None}), whole)
    one = frame.index == frame[date].first_valid_index()
    with pytest.warns(DataWarning, match=r"in 1 row.*left out") as caught:
        survey = rs.read_dhs(frame.assign(**{status: frame[status] * ~one}), event)
    assert caught[0].message.rows.tolist() == np.flatnonzero(one).tolist()
    assert_same_rows(survey, whole.subset(~one))
    blank_for_no = frame.assign(**{status: frame[status].replace(0, NAN)})
    assert_same_rows(rs.read_dhs(blank_for_no, event), whole)


def test_mothers_who_have_not_had_sex_and_ages_that_the_dates_do_not_give(frame):
    with pytest.raises(DataError, match="v531: contradicts v211"):
        rs.read_dhs(frame.assign(v531=0, v525=0), "first_sex")
    with pytest.warns(DataWarning, match="v212: is not the age that v211 and v011 give"):
        rs.read_dhs(frame.assign(v212=frame.v212 + 5), "first_birth")


def test_labels_in_another_language(frame):
    whole, married = rs.read_dhs(frame, "first_union"), frame.v501 > 0
    french = np.where(married, np.where(frame.index % 2, "Mariée", "Divorcée"), "Célibataire")
    with pytest.warns(DataWarning, match="v501: not a code or a label.*is not used"):
        assert_same_rows(rs.read_dhs(frame.assign(v501=french), "first_union"), whole)
    for words in (["0. Célibataire", "1. Mariée"], ["Never in union", "Living with partner"]):
        labelled = frame.assign(v501=np.take(words, 1 * married))
        assert_same_rows(rs.read_dhs(labelled, "first_union"), whole)


@pytest.mark.parametrize(
    ("event", "variables"),
    [
        ("first_sex", ["v525", "v531", "v532"]),
        ("first_union", ["v501", "v509", "v510", "v511"]),
        ("first_birth", ["v201", "v211", "v212"]),
    ],
)
def test_a_subsample_is_those_who_were_asked(frame, event, variables):
    asked = np.random.default_rng(1).random(len(frame)) < 0.15
    part = frame.assign(**{k: frame[k].where(asked) for k in variables if k in frame})
    with pytest.warns(DataWarning, match="left out"):
        survey = rs.read_dhs(part, event)
    expected = rs.read_dhs(frame, event).subset(asked)
    assert_same_rows(survey, expected)
    assert repr(survey) == repr(expected)  # no cluster is lost


@pytest.mark.parametrize("event", ["first_union", "first_birth", "first_sex"])
def test_a_file_in_which_mothers_repeat_is_refused(frame, event):
    children = frame.loc[frame.index.repeat(frame.v201.clip(upper=2))].sample(
        frac=1, random_state=1
    )
    with pytest.raises(DataError, match=r"rows repeat a respondent.*named IR"):
        rs.read_dhs(children, event)


def test_a_design_variable_with_one_value_is_passed_over(frame):
    expected = repr(rs.read_dhs(frame, "first_union").design)
    moved = frame.assign(v001=frame.v021, v021=0, v023=frame.v022, v022=0)
    found = repr(rs.read_dhs(moved, "first_union").design)
    assert found == expected.replace("v021", "v001").replace("v022", "v023")
    with pytest.warns(DataWarning, match="v021: has one value"):
        rs.read_dhs(frame.assign(v021=0), "first_union")


def interval(survey):
    return rs.fit_parametric(survey.as_intervals(), "lognormal", workers=1).quantile_ci(0.5)


def redesigned(survey, strata, psu):
    design = rs.Design(survey.design.weights, strata=strata, psu=psu, lonely_psu="adjust")
    return rs.Survey(survey.age, survey.recall, survey.lower, survey.upper, design=design)


def test_the_user_can_name_the_strata_and_clusters(frame):
    frame = frame.assign(v024=frame.v021 % 3, v025=np.take(["urban", "rural"], frame.v021 % 2))
    frame["area"] = frame.v021 % 30
    survey = rs.read_dhs(frame, "first_union", strata=["v024", "v025"], psu="area")
    summary = rs.fit_parametric(survey.as_intervals(), "lognormal", workers=1).summary()
    assert "6 strata (v024 by v025), 30 clusters (area)" in " ".join(summary.split())
    assert_allclose(interval(survey), interval(redesigned(survey, frame.v021 % 6, frame.area)))
    with pytest.raises(DataError, match="v024: missing value in 1 row: row 7"):
        rs.read_dhs(frame.assign(v024=frame.v024.drop(7)), "first_union", strata=["v025", "v024"])
    with pytest.raises(DataError, match="v027: there is no such column"):
        rs.read_dhs(frame, "first_union", strata="v027")


@pytest.mark.parametrize("codes", [["AA6", "BB7"], ["AA6", "AA6"], None])
def test_stacked_surveys_stay_apart(frame, codes):
    later = frame.assign(**{k: frame[k] + 60 for k in ("v008", "v011", "v509", "v211")})
    stacked = pd.concat([frame.assign(round=0), later.assign(round=1)], ignore_index=True)
    stacked = stacked.sample(frac=1, random_state=1)
    if codes:
        stacked["v000"] = np.take(codes, stacked["round"])
    survey = rs.read_dhs(stacked, "first_union", covariates="round", lonely_psu="adjust")
    sizes = 2 * frame.v022.nunique(), 2 * frame.v021.nunique()
    assert "{} strata (v022), {} clusters (v021)".format(*sizes) in repr(survey)
    assert_array_equal(survey.covariates["round"], stacked["round"])
    assert len(set(zip(survey.covariates["survey"], stacked["round"], strict=True))) == 2
    by_hand = redesigned(survey, stacked.v022 + 100 * stacked["round"], stacked.v021)
    assert_allclose(interval(survey), interval(by_hand))


def test_a_pause_in_fieldwork_is_no_new_survey():
    frame = simulated()
    paused = frame.assign(v008=np.where(frame.v021 > 20, 1412, 1400))
    assert rs.read_dhs(paused, "first_union").covariates is None


def test_each_stacked_survey_is_checked_by_itself():
    everyone = simulated().assign(v000="AA6")
    married = everyone[everyone.v501 > 0].assign(v000="BB6", v023=everyone.v022, v022=NAN)
    with pytest.warns(DataWarning, match="^BB6: In this file every woman has been married"):
        survey = rs.read_dhs(pd.concat([everyone, married]), "first_union")
    assert "8 strata (v022 or v023)" in repr(survey)
    assert survey._notes[0].startswith("BB6: In")
    stacked = pd.concat([married.assign(awfactt=120), everyone], ignore_index=True)
    survey = rs.read_dhs(stacked, "first_union")
    assert survey.covariates["survey"].tolist() == [*stacked.v000, *married.v000]
    assert set(survey.recall[len(stacked) :]) == {"not_yet"}
    stacked.loc[len(stacked) - 1, "v011"] = NAN
    with pytest.raises(DataError, match=rf"\(survey AA6\) in 1 row: row {len(stacked) - 1} "):
        rs.read_dhs(stacked, "first_union")


@pytest.mark.parametrize("event", ["first_union", "first_sex"])
def test_a_mens_file(event, tmp_path):
    frame = simulated()
    men, path = frame.drop(columns=["v211", "b10_first"]).add_prefix("m"), tmp_path / "MR.dta"
    men.to_stata(path)
    couples = pd.concat([simulated(seed=6), men], axis=1)
    by_hand = {k: f"m{k}" for k in ("v005", "v008", "v011", "v021", "v509", "v510")}
    for source, columns in (
        (path, None),
        (io.StringIO(men.to_csv(float_format="%.17g")), None),
        (men, by_hand),
        (couples, {"v011": "mv011"}),
    ):
        survey = rs.read_dhs(source, event, columns=columns)
        assert_same_rows(survey, rs.read_dhs(frame, event))
        assert "4 strata (mv022), 40 clusters (mv021)" in repr(survey)
    with pytest.raises(DataError, match="mv011: there is no such column"):
        rs.read_dhs(men.drop(columns="mv011"), event)
    with pytest.warns(DataWarning, match="every man has been married"):
        rs.read_dhs(men[men.mv501 > 0], event)


def test_a_couples_file_in_which_husbands_repeat_is_refused():
    wives = simulated().query("v501 > 0").reset_index(drop=True)
    husbands = wives.iloc[wives.index // 2].reset_index(drop=True).drop(columns=["v201", "v211"])
    couples = pd.concat([wives, husbands.add_prefix("m")], axis=1)
    with pytest.raises(DataError, match=r"repeat a respondent.*named MR"):
        rs.read_dhs(couples, "first_union", columns={"v011": "mv011"})


def test_men_give_only_their_age_at_the_first_birth():
    men = women(v201=[2, 1, 1, 0], v212=[24, 98, NAN, NAN]).add_prefix("m")
    survey = rs.read_dhs(men, "first_birth")
    assert " ".join(survey.recall) == "age none none not_yet"
    assert in_months(survey)[0] == [288, 300]
    with pytest.raises(DataError, match="mv212: contradicts mv011 by putting the event after"):
        rs.read_dhs(men.assign(mv212=[40, 20, 20, NAN]), "first_birth")


def test_the_medians_of_a_damaged_practice_file():
    frame = real_data.frame("dhs_model_women")
    french = frame.assign(v501=np.where(frame.v501 > 0, "Mariée", "Jamais mariée"))
    with pytest.warns(DataWarning, match="not used"):
        unions = rs.read_dhs(french, "first_union", lonely_psu="adjust")
    births = rs.read_dhs(frame.fillna({"v211": 9999}), "first_birth", lonely_psu="adjust")
    for damaged, event in ((unions, "first_union"), (births, "first_birth")):
        whole = rs.read_dhs(frame, event, lonely_psu="adjust")
        assert_allclose(*(rs.fit_parametric(s, "spline").median() for s in (damaged, whole)))

"""read_dhs of children's and births files, simulated and from DHS's practice survey."""

import numpy as np
import pandas as pd
import pytest
import real_data
from numpy.testing import assert_allclose, assert_array_equal

import recallsurv as rs
from recallsurv import DataError, DataWarning

NAN = np.nan


def births(**columns):
    """All ten months old, and each the last birth of its own mother."""
    row = np.arange(len(next(iter(columns.values()))))
    known = {"v008": 1400, "v005": 10**6, "v021": row % 2, "caseid": row, "bidx": 1, "b3": 1390}
    return pd.DataFrame({**known, **columns})


def still(frame, event):
    return (rs.read_dhs(frame, event).recall == "not_yet").tolist()


def test_the_codes_of_breastfeeding():
    codes = births(m4=[95, 93, 94, 96, 97, 98, 6, 0, 10, 24])
    assert still(codes, "weaning") == [True] + [False] * 9
    assert "not_yet 1, none 9; times in months" in repr(rs.read_dhs(codes, "weaning"))
    reported = rs.read_dhs(codes, "weaning", durations=True)
    dated = reported.recall == "month"
    assert codes.m4[dated].tolist() == [94, 6, 0, 10]
    assert reported.lower[dated].tolist() == [0, 5.5, 0, 9.5]
    assert reported.upper[dated].tolist() == [0.5, 6.5, 0.5, 10]


def test_durations_are_refused_where_the_survey_did_not_ask_for_them():
    with pytest.raises(DataError, match=r"m4: has no reported durations\. Leave out"):
        rs.read_dhs(births(m4=[95, 93, 94, 93]), "weaning", durations=True)


def test_a_child_who_is_dead_away_or_not_the_last_needs_no_answer():
    frame = births(m4=[95, 95, NAN, NAN, NAN], b5=[1, 1, 0, 1, 1], b9=[0, 4, NAN, 0, 0])
    with pytest.warns(DataWarning, match="m4: left out.* 1 row: row 4$"):
        assert still(frame.assign(bidx=[1, 1, 1, 2, 1]), "weaning") == [True, False, False, False]


@pytest.mark.parametrize("telling", ["b0", "caseid"])
def test_twins(telling):
    frame = births(m4=[95, 93, 93, 95, 93], m6=96, b5=[1, 1, 0, 1, 1], bidx=[1, 2, 3, 1, 2], v021=1)
    frame = frame.assign(b0=[3, 2, 1, 0, 0], caseid=[1, 1, 1, 2, 2], b3=[1390] * 4 + [1370])
    frame = frame.drop(columns=list({"b0", "caseid"} - {telling})).assign(v021=[1, 1, 1, 2, 2])
    assert still(frame, "weaning") == [True, True, False, True, False]
    assert still(frame, "amenorrhoea") == [True, True, False]


def test_the_codes_of_amenorrhoea():
    frame = births(m6=[96, 96, 96, 4, 98], bidx=[1, 2, 1, 1, 1])
    assert still(frame, "amenorrhoea") == [True, False, True, False, False]
    for now in ({"v213": [0, 0, 1, 0, 0]}, {"v405": [1, 1, 0, 0, 0]}):
        assert still(frame.assign(**now), "amenorrhoea") == [True] + [False] * 4


def test_labels_are_read_as_their_codes():
    frame = births(
        m4=["Still breastfeeding", "Never breastfed", "Ever breastfed, not currently", "7"],
        m6=["Period not returned", "Don't know", "3", "Period not returned"],
        b0="Single birth",
        b5=["Yes", "No", "Yes", "Yes"],
        b9=["Respondent", None, "Lives elsewhere", "Respondent"],
        v213=["No or unsure"] * 3 + ["Yes"],
    )
    assert still(frame, "weaning") == still(frame, "amenorrhoea") == [True, False, False, False]


def test_ages_in_each_phase():
    frame = births(m4=[95] * 5, b3=[1400, 1399, 1365, 1364, 1200])
    assert_allclose(rs.read_dhs(frame, "weaning").age, [1 / 3, 1, 35])
    by_days = frame.assign(b19=[0, 0, 35, 35, 200])
    assert_allclose(rs.read_dhs(by_days, "weaning").age, [0.5, 0.5, 35.5, 35.5])


def simulated(size=6000):
    """The true median is 10 months. Reported durations are rounded to six months."""
    rng = np.random.default_rng(4)
    age, duration = rng.uniform(0, 60, size), 10 * (rng.exponential(size=size) / np.log(2)) ** 0.5
    reported = np.where(duration > age, 96, np.floor(duration / 6) * 6)
    later = (age > duration + 9) & (rng.random(size) < 0.5)
    months = np.floor(age)
    frame = births(m6=reported, b19=months, b3=1400 - months, bidx=1 + later)
    return frame.assign(v021=np.arange(size) % 60)


def test_status_is_not_misled_by_heaped_durations():
    status, reported = (rs.read_dhs(simulated(), "amenorrhoea", durations=d) for d in (False, True))
    fit = rs.fit_parametric(status, "weibull", workers=1)
    low, high = fit.quantile_ci(0.5)
    assert 9 < low < 10 < high < 11
    assert not fit.notes
    assert_allclose(rs.fit_parametric(reported.as_status(), "weibull").median(), fit.median(), 1e-6)
    assert rs.fit_npmle(reported.as_intervals()).median() < 7


def test_selections_of_births_are_noticed():
    frame = simulated(1000)
    with pytest.warns(DataWarning, match="only last births"):
        survey = rs.read_dhs(frame[frame.bidx == 1], "amenorrhoea")
    assert [note.code for note in survey._notes] == ["selected_sample"]
    with pytest.raises(DataError, match="m6: there is no answer for the last birth"):
        rs.read_dhs(frame.assign(m6=frame.m6.where(frame.v021 < 30)), "amenorrhoea")
    with pytest.warns(DataWarning, match="m6: has no answers beyond 23 months"):
        two_years = rs.read_dhs(frame.assign(m6=frame.m6.where(frame.b19 < 24)), "amenorrhoea")
    assert len(two_years) == (frame.b19 < 24).sum()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b3": 1401}, "b3: the birth is after the interview"),
        ({"b3": 1300}, "no birth in the last 36 months"),
        ({"b19": 30}, "b3: contradicts b19"),
        ({"m4": NAN}, "m4: there is no answer"),
        ({"m4": "allaite encore"}, "m4: not a code or a label"),
        ({"bidx": NAN}, "bidx: not a place"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(DataError, match=message):
        rs.read_dhs(births(m4=[95, 93]).assign(**changes), "weaning")


def test_the_wrong_file_or_option_is_refused():
    with pytest.raises(DataError, match=r"bidx: there is no such column.*\(KR\)"):
        rs.read_dhs({"v008": [1400], "v005": [1], "m4_1": [95]}, "weaning")
    with pytest.raises(ValueError, match="imputed is not for 'weaning'"):
        rs.read_dhs(births(m4=[95]), "weaning", imputed=True)


@pytest.mark.parametrize("event", ["weaning", "amenorrhoea"])
def test_the_practice_file(event):
    """Against the median of DHS's tables, from two-month groups smoothed three at a time."""
    frame = real_data.frame("dhs_model_births")
    survey = rs.read_dhs(frame.fillna({"m6": 98}), event, lonely_psu="adjust")
    recent = frame[frame.v008 - frame.b3 < 36]
    going_on = (recent.bidx == 1) & (recent.m4 == 95 if event == "weaning" else recent.m6 == 96)
    assert_array_equal(survey.recall == "not_yet", going_on)
    assert "27 strata (v022), 217 clusters (v021)" in repr(survey)
    weights = pd.DataFrame({"yes": recent.v005 * going_on, "all": recent.v005})
    sums = weights.groupby((recent.v008 - recent.b3) // 2).sum().rolling(3, center=True).sum()
    proportion = (sums.yes / sums["all"]).dropna()
    tabulated = np.interp(-0.5, -proportion, 2 * proportion.index + 0.5)
    fit = rs.fit_parametric(survey, "spline", workers=1)
    low, high = fit.quantile_ci(0.5)
    assert low < tabulated < high
    assert fit.median() == pytest.approx(tabulated, abs=1)  # half the width of a group
    assert "twins" in [note.code for note in fit.notes]

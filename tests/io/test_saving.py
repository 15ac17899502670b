"""Saved fits.

The files in saved/version-1 were written by release 0.1.0 from the simulated CASES below. They
stand for users' files: never write them again. A new format version gets a folder of its own.
"""

import builtins
import copy
import json
import os
import pickle
import stat
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import recallsurv as rs
from recallsurv._models.families.table import FAMILIES

SAVED = Path(__file__).parents[1] / "saved" / "version-1"
PIECES = rs.PiecewiseRecall([0, 3, 6])
PERSON = {"region": "south", "year": 1991, "height": 1.5, "x0": 0.5, "x1": -1.0}


@cache
def covariates(n=150):
    rng = np.random.default_rng(5)
    table = pd.DataFrame(
        {
            "region": rng.choice(["north", "south", "west"], n),
            "year": rng.integers(1980, 2000, n),
            "height": rng.uniform(1.2, 1.8, n),
            "urban": rng.random(n) < 0.5,
            "school": pd.Categorical(rng.choice(["low", "high"], n), ["low", "high"], ordered=True),
            "body mass": rng.normal(40, 5, n).astype(np.float32),
            "quoted": rng.choice(['a"b', "c'd", "é\\"], n),
            "wave": pd.to_datetime(rng.choice(["2001-01-01", "2002-01-01"], n)),
        }
    )
    return table.assign(
        band=pd.cut(table.height, 3), mass=table["body mass"], stratum=np.arange(n) % 3
    )


def survey(**extras):
    whole = rs.datasets.example()
    rows = whole.subset(np.arange(len(whole)) < 150)
    return rs.Survey(rows.age, rows.recall, rows.lower, rows.upper, **extras)


def designed():
    rows = np.arange(150)
    return survey(design=rs.Design(1 + rows % 7, strata=rows % 3, psu=rows % 4))


def regression(formula, family="weibull", **more):
    data = survey(covariates=covariates())
    return rs.fit_parametric(data if more else data.as_intervals(), family, formula=formula, **more)


def not_yet():
    return rs.Survey([8, 9, 10], ["not_yet"] * 3)


CASES = {
    "turnbull": lambda: rs.turnbull([-np.inf, 1, 2, 2, 4], [1, 3, 2, 5, np.inf]),
    "recall-npmle": lambda: rs.fit_npmle(survey(), rs.PiecewiseRecall([0, 3, 6], monotone=True)),
    "amle": lambda: rs.fit_npmle(survey().as_binary(), PIECES, support="exact"),
    "logistic-recall": lambda: rs.fit_parametric(survey()),
    "exponential-recall": lambda: rs.fit_parametric(
        survey().as_binary(), "lognormal", rs.ExponentialRecall()
    ),
    "piecewise-recall": lambda: rs.fit_parametric(survey(), "logistic", PIECES),
    "fixed-recall": lambda: rs.fit_parametric(
        survey(), "loglogistic", rs.LogisticRecall({"none": -2}, {"year": 0.3})
    ),
    "design": lambda: rs.fit_parametric(designed(), "normal"),
    "no-estimate": lambda: rs.fit_parametric(not_yet()),
    "matrix": lambda: rs.fit_parametric(
        survey(), formula=np.random.default_rng(1).normal(size=(150, 2))
    ),
    "categories": lambda: regression("region * center(year)"),
    "transforms": lambda: regression(
        "C(region, contr.sum) + bs(height, df=4) + poly(year, 2) + I(year > 1990)", "lognormal"
    ),
    "splines": lambda: regression(
        "scale(np.log(year)) + cr(height, df=3, constraints='center')", "normal"
    ),
    "recall-formula": lambda: regression("year", recall_formula="region"),
}
MORE_CASES = {
    **{name: lambda name=name: rs.fit_parametric(survey().as_status(), name) for name in FAMILIES},
    "never": lambda: rs.fit_parametric(survey().as_intervals(), "normal", never=True),
    "never-fixed": lambda: rs.fit_parametric(survey(), never=0.01),
    "never-design": lambda: rs.fit_parametric(designed().as_intervals(), never=True),
    "misdating": lambda: rs.fit_parametric(designed(), misdating=rs.Misdating()),
    "misdating-fixed": lambda: rs.fit_parametric(survey(), misdating=rs.Misdating(0.1, 0.2)),
    "npmle-design": lambda: rs.fit_npmle(designed()),
    "npmle-counts": lambda: rs.turnbull([0, 1], [2, 3], counts=[3, 10**12]),
    "npmle-nobody": lambda: rs.fit_npmle(not_yet()),
    "npmle-stopped": lambda: rs.fit_npmle(survey(), max_iter=1),
    "npmle-unreached": lambda: rs.fit_npmle(survey(), rs.PiecewiseRecall([0, 3, 50])),
    "npmle-fixed": lambda: rs.fit_npmle(survey(), rs.PiecewiseRecall([0, 3], {"none": [0.2, 0.7]})),
    "piecewise-nobody": lambda: rs.fit_parametric(not_yet(), recall=PIECES),
    "piecewise-unreached": lambda: rs.fit_parametric(survey(), recall=rs.PiecewiseRecall([0, 50])),
    "exponential-fixed": lambda: rs.fit_parametric(
        survey().as_binary(), recall=rs.ExponentialRecall(4.1)
    ),
    "no-exact": lambda: rs.fit_parametric(survey().subset(survey().recall != "exact")),
    "design-no-estimate": lambda: rs.fit_parametric(
        rs.Intervals([1, 2], [np.inf] * 2, design=rs.Design([1, 2]))
    ),
    "no-intercept": lambda: regression("0 + region"),
    "recall-formula-only": lambda: regression(None, recall_formula="center(year)"),
}


@cache
def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return {**CASES, **MORE_CASES}[name]()


def reloaded(fit, folder):
    fit.save(folder / "fit.json")
    return rs.load(folder / "fit.json")


def person_for(fit):
    model = getattr(fit, "_model", None)
    return {} if model is None or model.location.plain else {"covariates": PERSON}


def comparable(value):
    """Text that differs if any bit does."""
    if isinstance(value, pd.DataFrame):
        return comparable([list(value.index), value.to_dict("list")])
    if isinstance(value, dict):
        return comparable(list(value.items()))
    if isinstance(value, list | tuple):
        return [comparable(entry) for entry in value]
    if hasattr(value, "dist"):
        return comparable([value.dist.name, value.args, value.kwds])
    if hasattr(value, "get_lines"):
        return comparable([(line.get_label(), line.get_xydata()) for line in value.get_lines()])
    if hasattr(value, "_repr_html_"):
        return [str(value), value._repr_html_()]
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)


NEED_DATA = {
    "data",
    "save",
    "plot_sensitivity",
    "impute",
    "residuals",
    "plot_residuals",
    "score",
    "standardize",
}


def outcome(fit, name):
    """What a public attribute or method gives, raises and warns of."""
    from matplotlib.figure import Figure

    at, times, probs = person_for(fit), [-1, 2, 9, 11.5, 14, np.inf], [0, 0.1, 0.5, 1]
    calls = {
        **dict.fromkeys(
            ["cdf", "sf", "cdf_ci", "cdf_bounds", "pdf", "hazard"], lambda f: f(times, **at)
        ),
        "restricted_mean_bounds": lambda f: f(times[:-1]),
        **dict.fromkeys(["restricted_mean", "restricted_mean_ci"], lambda f: f(times, **at)),
        **dict.fromkeys(["quantile", "quantile_ci"], lambda f: f(probs, **at)),
        **dict.fromkeys(["median", "mean", "mean_ci", "to_frame"], lambda f: f(**at)),
        **dict.fromkeys(["distribution_at", "recall_at"], lambda f: f(PERSON)),
        "plot": lambda f: f(Figure().subplots(), **at),
        "wald_test": lambda f: f(list(fit.coef)[-1]),
        "likelihood_ratio_test": lambda f: f(fit),
        "contrast": lambda f: repr(f({list(fit.coef)[-1]: 2})),
        "plot_coef": lambda f: f(Figure().subplots()),
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = getattr(fit, name)
            value = calls.get(name, lambda f: f())(value) if callable(value) else value
        except ValueError as error:
            value = error
    return comparable(value), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("case", [*CASES, *MORE_CASES])
def test_everything_public_survives_to_the_bit(case, tmp_path):
    fit = fitted(case)
    loaded = reloaded(fit, tmp_path)
    assert type(loaded) is type(fit)
    assert loaded.data is None
    assert set(vars(fit)) - {"_own_notes", "_mean_row"} <= set(vars(loaded))
    for name in dir(fit):
        if name in ("cdf_ci", "quantile_ci") and isinstance(fit, rs.NonparametricFit):
            assert "needs the data" in outcome(loaded, name)[0]
        elif not name.startswith("_") and name not in NEED_DATA:
            assert outcome(loaded, name) == outcome(fit, name), name
    first = (tmp_path / "fit.json").read_bytes()
    json.loads(first.decode("ascii"), parse_constant=pytest.fail)
    pickle.loads(pickle.dumps(loaded)).save(tmp_path / "fit.json")
    assert (tmp_path / "fit.json").read_bytes() == first


@given(st.lists(st.tuples(st.integers(-1, 4), st.integers(0, 3), st.integers(0, 5)), min_size=1))
def test_any_small_sample_can_be_saved(tmp_path_factory, rows):
    start, width, kind = np.array(rows, dtype=float).T
    lower = np.where(kind == 0, -np.inf, start)
    upper = np.where(kind == 1, np.inf, start + width)
    folder = tmp_path_factory.getbasetemp()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        data = rs.Intervals(lower, upper)
        for fit in rs.fit_npmle(data), rs.fit_parametric(data, "normal"):
            assert reloaded(fit, folder).summary() == fit.summary()


def test_loaded_fits_are_tested_and_simulated_like_the_originals(tmp_path):
    large, small = fitted("recall-formula"), fitted("logistic-recall")
    loaded = reloaded(large, tmp_path), reloaded(small, tmp_path)
    assert loaded[0].likelihood_ratio_test(loaded[1]) == large.likelihood_ratio_test(small)
    assert loaded[0].wald_test(loaded[1]) == large.wald_test(small)
    ours, theirs = (rs.simulate(50, f, f.recall, ages=(8, 20), rng=1) for f in (loaded[1], small))
    np.testing.assert_array_equal(ours.lower, theirs.lower)
    with pytest.raises(ValueError, match="needs the data"):
        rs.bootstrap(loaded[1], 10)


def test_a_parametric_file_holds_no_row(tmp_path):
    fit = fitted("recall-formula")
    fit.save(tmp_path / "fit.json")
    numbers = set()
    json.loads((tmp_path / "fit.json").read_text(), parse_float=lambda x: numbers.add(float(x)))
    assert fit.loglik in numbers
    assert numbers.isdisjoint([*fit.data.age, *fit.data.lower[fit.data.lower > 0]])


# Files of earlier releases.

# What the fits gave before they were saved, at PERSON: the log-likelihood, the median and the cdf
# at 11; if parametric, the AIC and the median's upper limit; with recall, P(none) after 4 years.
PRINTED = {
    "turnbull": "-5.27460084 2 1",
    "recall-npmle": "-249.9378201 11.8925531 0.2955118114 0.3948350119",
    "amle": "-106.6998889 12.16636451 0.2508500012 0.8507708676",
    "logistic-recall": "-241.3172656 11.57225486 0.3255609354 498.6345313 11.89330364 0.4042371215",
    "exponential-recall": "-94.75191523 11.11798696 0.4708487832 195.5038305 11.60877797 "
    "0.8297399268",
    "piecewise-recall": "-248.272443 11.56406114 0.3167361989 518.544886 11.89563687 0.4253935328",
    "fixed-recall": "-248.8178226 11.46357381 0.3513698835 509.6356451 11.80174865 0.4057277976",
    "design": "-246.2132828 11.37738313 0.3926315454 506.5354043 11.52675559 0.3904369643",
    "no-estimate": "nan nan nan nan nan",
    "matrix": "-241.2104203 11.55919021 0.3285305677 502.4208405 12.00721348 0.4039789143",
    "categories": "-137.0229831 11.75741504 0.2613269741 288.0459661 12.29561165",
    "transforms": "-139.7300267 11.07452135 0.4761204893 301.4600534 12.05900566",
    "splines": "-139.0652629 11.75626116 0.2707147936 290.1305258 12.26570461",
    "recall-formula": "-240.3672765 11.5978529 0.321122456 510.734553 11.92949914 0.3674300386",
}
FIXTURE_VALUES = {case: [float(x) for x in text.split()] for case, text in PRINTED.items()}


def test_every_fixture_has_its_values():
    assert {path.stem for path in SAVED.glob("*.json")} == set(FIXTURE_VALUES) == set(CASES)


@pytest.mark.parametrize("case", FIXTURE_VALUES)
def test_version_1_files_give_their_values(case):
    fit = rs.load(SAVED / f"{case}.json")
    at = person_for(fit)
    found = [fit.loglik, fit.median(**at), fit.cdf(11, **at)]
    if isinstance(fit, rs.ParametricFit):
        found += [fit.aic, fit.quantile_ci(0.5, **at).high]
    if fit.recall is not None and fit.converged:
        recall = fit.recall_at(PERSON) if case == "recall-formula" else fit.recall
        found.append(recall.probabilities_at(4)["none"])
    np.testing.assert_allclose(found, FIXTURE_VALUES[case], rtol=1e-9)
    assert "rows" in fit.summary()


def test_the_documented_format_is_enough_to_predict():
    saved = json.loads((SAVED / "categories.json").read_text())
    formula = saved["location"]["formula"]
    region, year = formula["factors"]
    category = region["categories"].index(PERSON["region"])
    centred = PERSON["year"] - year["learned"][0]["center"]
    row = [
        product["multiplier"]
        * np.prod([p["values"][category] if p["factor"] == 0 else centred for p in product["of"]])
        for product in formula["products"]
    ]
    *coef, log_scale = (parameter["value"] for parameter in saved["parameters"])
    law = stats.weibull_min(np.exp(-log_scale), scale=np.exp(np.dot(row, coef)))
    assert law.median() == pytest.approx(FIXTURE_VALUES["categories"][1], rel=1e-9)


def test_loading_needs_no_extra():
    script = f"""
import sys, pathlib
sys.modules.update(pandas=None, formulaic=None, matplotlib=None)
import recallsurv as rs
fits = {{p.stem: rs.load(p) for p in pathlib.Path({str(SAVED)!r}).glob("*.json")}}
assert all(fit.summary() for fit in fits.values())
print(fits["matrix"].median(covariates=[0.5, -1]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert float(done.stdout or done.stderr) == pytest.approx(FIXTURE_VALUES["matrix"][1])


# Formulas.


@pytest.mark.parametrize(
    "formula",
    [
        "region:height",
        "region * school * urban",
        "quoted + C(wave):height",
        "C(wave) + band",
        "C(region, contr.poly) + C(stratum, contr.helmert)",
        "C(region, Treatment('west')) + C(school, levels=['high', 'low'])",
        "C(region, [[1, 0], [0, 1], [2, 2]])",
        "C(year // 10) + C(np.digitize(height, [1.4, 1.6]))",
        "poly(height, 3) + poly(mass, 2, raw=True)",
        "bs(height, df=5, include_intercept=True)",
        "0 + bs(height, knots=[1.5], degree=2, include_intercept=True)",
        "bs(height, 3, extrapolation='clip'):school",
        "0 + cr(height, df=4)",
        "cc(height, df=3, constraints='center')",
        "standardize(mass) + scale(height, center=1, scale=2) + scale(year, center=False)",
        "scale(np.log(center(height) + 10)) + center(year)",
        "`body mass` * region",
        "Q('body mass') + log(height)",
        "I(height**2 - 10**-2 * year) + np.sin(2 * np.pi * height) + {-year % 3}",
        "I((height > 1.5) & ~(year <= 1990)) + np.where(region == 'west', 1, height)",
        "np.isin(year, [1981, 1985]) + np.maximum(height, 1.5) + I(school != 'low')",
        "2:height + region",
    ],
)
def test_a_loaded_formula_predicts_to_the_bit(formula, tmp_path, monkeypatch):
    fit, table = regression(formula), covariates()
    fit.save(tmp_path / "fit.json")
    people = [table, table.iloc[:2], table.iloc[7].to_dict()]
    expected = [fit.quantile_ci(0.5, covariates=rows) for rows in people]
    with monkeypatch.context() as patch:
        for name in ("eval", "exec"):
            patch.setattr(builtins, name, None)
        loaded = rs.load(tmp_path / "fit.json")
        found = [loaded.quantile_ci(0.5, covariates=rows) for rows in people]
    assert np.isfinite(expected[0]).all()
    assert comparable(found) == comparable(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"region": "east"}, "region: a category that the fit never saw.*north, south, west"),
        ({"region": None}, "region: missing covariate"),
        ({"year": "recent"}, "formula: cannot evaluate|Unable to evaluate"),
        ({"height": 3.0}, "beyond upper and/or lower bounds"),
    ],
)
def test_a_loaded_formula_refuses_what_the_original_does(change, message, tmp_path):
    fit = fitted("transforms")
    for either in fit, reloaded(fit, tmp_path):
        with pytest.raises(rs.DataError, match=message):
            either.median(covariates={**PERSON, **change})


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("I(height - np.mean(height))", "np.mean"),
        ("height.abs()", r"height.abs\(\)"),
        ("center(poly(height, 2))", "several columns"),
        ("center(bs(height, 3))", "several columns"),
    ],
)
def test_a_formula_that_would_not_load_is_not_saved(formula, cause, tmp_path):
    with pytest.raises(rs.DataError, match=f"cannot be saved: .*{cause}.*pass it as a covariate"):
        regression(formula).save(tmp_path / "fit.json")
    assert list(tmp_path.iterdir()) == []


def edited(case, folder, change):
    saved = json.loads((SAVED / f"{case}.json").read_text())
    del saved["checksum"]
    change(saved)
    (folder / "fit.json").write_text(json.dumps(saved))
    return folder / "fit.json"


def with_expression(expression, folder):
    def change(saved):
        factor = saved["location"]["formula"]["factors"][1]
        factor["expression"] = expression
        factor["learned"] *= expression.count("center(")

    return edited("categories", folder, change)


@pytest.mark.parametrize(
    "expression",
    [
        "print(year)",
        "__import__('math').pi",
        "year.real",
        "year.abs()",
        "np.load(year)",
        "np.random.rand(year)",
        "np.log(year, year)",
        "np.log(year, out=year)",
        "np.log(*year)",
        "np",
        "height",
        "Q('height')",
        "Q(year)",
        "year[0]",
        "(lambda: year)()",
        "[y for y in year]",
        "[year]",
        "f'{year}'",
        "(y := year)",
        "year if year else year",
        "year << 2",
        "1 < year < 2",
        "center(year, _state=1)",
        "center(year, 1)",
        "center(year, **year)",
        "year; year",
        "year\0",
        "-" * 60 + "year",
        "(" * 500 + "year" + ")" * 500,
        "year" + " + 1" * 1000,
    ],
    ids=lambda expression: repr(expression[:30]),
)
def test_an_expression_off_the_list_is_refused_on_loading(expression, tmp_path):
    with pytest.raises(rs.DataError, match="is damaged"):
        rs.load(with_expression(expression, tmp_path))


@pytest.mark.parametrize("expression", ["year + 9**9**9", "I('ab') * 10**12", "I([1]) * 10**12"])
def test_allowed_arithmetic_cannot_run_away(expression, tmp_path):
    fit = rs.load(with_expression(expression, tmp_path))
    with pytest.raises(rs.DataError, match="cannot evaluate"):
        fit.median(covariates=PERSON)


def test_the_text_of_a_formula_is_only_text(tmp_path):
    path = edited("categories", tmp_path, lambda s: s["location"]["formula"].update(text="{1/0}"))
    assert rs.load(path).median(covariates=PERSON) == pytest.approx(FIXTURE_VALUES["categories"][1])


def test_a_transform_never_learns_again_from_new_rows(tmp_path):
    def forget(saved):
        saved["location"]["formula"]["factors"][1]["learned"][0].pop("center")

    with pytest.raises(rs.DataError, match="lacks 'center'"):
        rs.load(edited("categories", tmp_path, forget))


# Damaged and foreign files.


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"age,recall\n12,none\n", "not a fit saved by recallsurv"),
        (pickle.dumps({"a": 1}), "not a fit saved by recallsurv"),
        (b"[1, 2]", "not a fit saved by recallsurv"),
        (b'{"version": 1}', "not a fit saved by recallsurv"),
        (b'{"format": "recallsurv fit"}', "lacks 'version'"),
        (b'{"format": "recallsurv fit", "version": true}', "must be a whole number"),
        (b'{"format": "recallsurv fit", "version": 4}', "format version 4.*Upgrade"),
        (b'{"format": "recallsurv fit", "version": 1, "version": 1}', "same key twice"),
        (b'{"format": "recallsurv fit", "version": NaN}', "NaN is not JSON"),
        (b'{"a": "\xff"}', "not valid JSON"),
        (b'{"a":' * 100_000, "not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_refused(content, message, tmp_path):
    (tmp_path / "other.json").write_bytes(content)
    with pytest.raises(rs.DataError, match=rf"other\.json .*{message}"):
        rs.load(tmp_path / "other.json")


def test_no_cut_and_no_changed_digit_goes_unnoticed(tmp_path):
    content, path = (SAVED / "turnbull.json").read_bytes().rstrip(), tmp_path / "fit.json"
    for i in range(len(content)):
        path.write_bytes(content[:i])
        with pytest.raises(rs.DataError, match=r"empty|damaged"):
            rs.load(path)
    path.write_bytes(content.replace(b'"loglik": -', b'"loglik": -1'))
    with pytest.raises(rs.DataError, match="checksum"):
        rs.load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_may_be_reformatted(encoding, tmp_path):
    def as_javascript_does(text):
        return int(float(text)) if float(text).is_integer() else float(text)

    saved = json.loads((SAVED / "categories.json").read_text(), parse_float=as_javascript_does)
    text = "\n" + json.dumps(saved, sort_keys=True, indent="\t")
    (tmp_path / "fit.json").write_text(text, encoding, newline="\r\n")
    assert rs.load(tmp_path / "fit.json").summary() == rs.load(SAVED / "categories.json").summary()


def places(value, trail=()):
    """Every entry of a document; of a list, the first and the last."""
    keys = {0, len(value) - 1} if isinstance(value, list) and value else ()
    for key in value if isinstance(value, dict) else keys:
        yield (*trail, key)
        yield from places(value[key], (*trail, key))


@pytest.mark.parametrize("case", ["amle", "exponential-recall", "recall-formula"])
def test_any_wrong_entry_is_refused_or_harmless(case, tmp_path):
    """Without the checksum, which would catch them all."""
    original = json.loads((SAVED / f"{case}.json").read_text())
    del original["checksum"]
    refused = 0
    for *trail, last in places(original):
        for wrong in (..., None, "x", -1, 10**400, [], {}):
            saved = parent = copy.deepcopy(original)
            for key in trail:
                parent = parent[key]
            parent.pop(last) if wrong is ... else parent.__setitem__(last, wrong)
            (tmp_path / "fit.json").write_text(json.dumps(saved))
            try:
                fit = rs.load(tmp_path / "fit.json")
                with np.errstate(all="ignore"):
                    assert fit.summary()
                    fit.cdf(11, **person_for(fit))
            except rs.DataError:
                refused += 1
    assert refused > 4 * len(list(places(original)))


# Writing.


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(error, tmp_path, monkeypatch):
    def fail(_):
        raise error

    path = tmp_path / "fit.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        fitted("turnbull").save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_a_bad_path_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"No such folder.*fit\.json"):
        fitted("turnbull").save(tmp_path / "absent" / "fit.json")
    with pytest.raises(IsADirectoryError):
        fitted("turnbull").save(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="links and permissions")
def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    target, link = tmp_path / "private.json", tmp_path / "link.json"
    target.touch(0o600)
    link.symlink_to(target)
    fitted("turnbull").save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert rs.load(target).loglik == fitted("turnbull").loglik

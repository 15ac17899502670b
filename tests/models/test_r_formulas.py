"""A formula means what it means in R, or is refused with the way to say it here."""

import pickle

import numpy as np
import pandas as pd
import pytest
import real_data
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline

import recallsurv as rs
from recallsurv._data.covariates import Covariates
from recallsurv._models.predictors import resolve

N, RNG = 120, np.random.default_rng(21)
x, z, k = RNG.integers(1, 60, N), RNG.uniform(1, 9, N), RNG.integers(1, 4, N)
a, b, g = RNG.random(N) < 0.5, RNG.integers(0, 3, N), RNG.choice(["p", "q", "r"], N)
loss = RNG.normal(5, 1, N)
PEOPLE = {"x": x, "z": z, "k": k.astype(float), "a": a, "b": b, "g": g}
PEOPLE |= {"wt.loss": loss, "wt": np.full(N, np.nan), "class": k, "C": z, "flag": a.astype(object)}
YEAR = np.floor(RNG.normal(20, 3, N))
DATA = rs.Intervals(YEAR, YEAR + 1, covariates=PEOPLE)

# Each formula's columns after the intercept, worked out from R's manual.
MEANINGS = {
    "x + I(x^2)": [x, x**2],
    "I(-x^2) + I(2^-k) + I(x^12)": [-(x**2), 0.5**k, (1.0 * x) ** 12],
    "I(x^-1) + I(x/2L)": [1 / x, x / 2],
    "(x + z)^2": [x, z, x * z],
    "I(x > 20 & z < 5)": [(x > 20) & (z < 5)],
    "I(x > 50 | z < 5 & !a)": [(x > 50) | ((z < 5) & ~a)],
    "I(!x > 20) + I(~b) + I(b & a)": [x <= 20, b == 0, (b > 0) & a],
    "I((x > 20) + (z > 5)) + I(a + a) + I(-a * z)": [1 * (x > 20) + (z > 5), 2 * a, -z * a],
    "I(flag * z) + I(!flag)": [a * z, ~a],
    "I(a == TRUE) + I(F + z * pi)": [a, z * np.pi],
    "z + (x > 20) + (g == 'q'):z": [z, x > 20, z * (g == "q")],
    "I(x %% 5) + I(x %/% 7) + I(3 * x %% 7)": [x % 5, x // 7, 3 * (x % 7)],
    "I((3 * x) %% 7) + I(-x %/% 7)": [3 * x % 7, -x // 7],
    "I(g %in% c('p', 'r')) + I(x %in% 1:20) + I(!k %in% c(1, 3))": [g != "q", x <= 20, k == 2],
    "I(k == '2')": [k == 2],
    "as.character(k)": [k == 2, k == 3],
    "factor(k)": [k == 2, k == 3],
    "as.factor(class)": [k == 2, k == 3],
    "factor(g, levels = c('r', 'p', 'q'))": [g == "p", g == "q"],
    "relevel(factor(k), ref = '2')": [k == 1, k == 3],
    'relevel(g, "r")': [g == "p", g == "q"],
    "g/z": [g == "q", g == "r", *(z * (g == level) for level in "pqr")],
    "log(x) + log(z, 2) + log(k, base = 10)": [np.log(x), np.log2(z), np.log10(k)],
    "sqrt(x) + exp(a) + exp10(k) + ceiling(z)": [x**0.5, np.e**a, 10**k, np.ceil(z)],
    "round(z, 1) + as.integer(z / 2) + as.numeric(a)": [z.round(1), z // 2, a],
    "pmin(x, 30) + pmax(z, k, 2)": [x.clip(max=30), np.maximum(z, k).clip(2)],
    "scale(z) + scale(x, scale = FALSE)": [(z - z.mean()) / z.std(ddof=1), x - x.mean()],
    "I((z - mean(z, na.rm = TRUE)) / sd(z))": [(z - z.mean()) / z.std(ddof=1)],
    "I(x > median(x))": [x > np.median(x)],
    "ifelse(x > 20, z, 0) + ifelse(b, 'yes', 'no')": [z * (x > 20), b > 0],
    "cut(x, c(-Inf, 20, 40, 90, Inf))": [(x > 20) & (x <= 40), x > 40],
    "cut(x, breaks = seq(0, 60, by = 30), right = FALSE)": [x >= 30],
    "cut(z, 2)": [z > (z.min() + z.max()) / 2],
    "cut(z, quantile(z, c(0, 0.5, 1)), include.lowest = TRUE)": [z > np.median(z)],
    "relevel(cut(x, c(0, 30, 60), labels = c('young', 'old')), 'old')": [x <= 30],
    "poly(x, 2, raw = TRUE)": [x, x**2],
    "wt.loss + I(wt.loss * wt.loss) + log(`wt.loss`)": [loss, loss**2, np.log(loss)],
    "scale(wt.loss, scale = F) + x - x": [loss - loss.mean()],
    "I((x > 20) ^ (z > 5)) + I(x & 4) + {z + 1}": [(x > 20) ^ (z > 5), x & 4, z + 1],
}


@pytest.mark.parametrize("formula", MEANINGS)
def test_the_columns_are_those_of_r(formula):
    columns = resolve(formula, DATA.covariates)[1]
    assert_allclose(columns[1:], np.array(MEANINGS[formula], dtype=float), atol=1e-12)


SPLINES = ["ns(x, df = 3)", "ns(z, knots = c(3, 6), Boundary.knots = c(2, 8))", "bs(z, knots = 5)"]


@pytest.mark.parametrize("formula", [*MEANINGS, *SPLINES])
def test_one_person_is_predicted_as_in_the_sample_after_saving_too(formula, tmp_path):
    fit = rs.fit_parametric(DATA, "normal", formula=formula, workers=1)
    columns = resolve(formula, DATA.covariates)[1]
    expected = np.column_stack([np.ones(N), *columns[1:]]) @ list(fit.coef.values())
    fit.save(tmp_path / "fit.json")
    person = {name: column[7] for name, column in PEOPLE.items() if name != "wt"}
    for either in (fit, rs.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert list(either.coef) == list(fit.coef)
        assert either.median(covariates=person) == pytest.approx(expected[7], rel=1e-9)


def natural(knots):
    """Natural cubic splines, straight beyond the outer knots."""
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")

    def basis(values):
        inside = values.clip(knots[0], knots[-1])
        return spline(inside) + (values - inside)[:, None] * spline(inside, 1)

    return basis


@pytest.mark.parametrize(
    ("formula", "basis"),
    [
        (SPLINES[0], natural(np.quantile(x, [0, 1 / 3, 2 / 3, 1]))(x)),
        (SPLINES[1], natural([2, 3, 6, 8])(z)),
        (SPLINES[2], BSpline([z.min()] * 4 + [5] + [z.max()] * 4, np.eye(5), 3)(z)),
    ],
)
def test_splines_span_the_curves_of_r(formula, basis):
    matrix = np.column_stack([np.ones(N), *resolve(formula, DATA.covariates)[1][1:]])
    assert matrix.shape == basis.shape
    assert_allclose(matrix @ np.linalg.lstsq(matrix, basis, rcond=None)[0], basis, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("x + x^2", r"I\(x\^2\)"),
        ("log(x)**2", r"I\(log\(x\)\*\*2\)"),
        ("(x + 1)^2", "no power outside"),
        ("factor(k) + C", "hides the function"),
        ("(x - 1)^2", r"I\(\(x-1\)\^2\)"),
        *((text, r"outside I\(\)") for text in ("x * x", "x/10", "1/x", "x - 10", "x > 5", "!a")),
        ("Surv(time, status) ~ x + z", "right-hand side only, such as 'x \\+ z'"),
        ("x + strata(g)", "strata"),
        ("x + cluster(g)", r"Design\(psu="),
        ("x + (1 | g)", r"\(1 \| group\)"),
        ("pspline(x)", r"ns\(x, df=4\)"),
        ("ordered(k)", "contr.poly"),
        ("relevel(factor(k), ref = 2)", "ref='2'"),
        ("relevel(g, 's')", "no level 's'"),
        ("factor(k, labels = c('a', 'b', 'c'))", "it takes x, levels"),
        ("as.numeric(factor(k))", "holds categories"),
        ("I(g + 1)", "holds categories"),
        ("I(!g)", "holds categories"),
        ("I(k == 'two')", "never 'two'"),
        ("I(max(x, 5))", r"pmax\(\)"),
        ("I(1 < x < 5)", "a < x & x < b"),
        ("cut(x, c(10, 20, 30))", "outside the breaks"),
        ("cut(x, c(1, 2) * 30)", "Write each one out"),
        ("ns(k, df = 6)", "smaller df"),
        ("poly(x, z, degree = 2)", "poly"),
        ("ifelse(is.na(x), 0, x)", "missing value"),
        ("I(if (a) 1 else 0)", "ifelse"),
        ("x + mean(z)", "does not vary"),
        ("cut(x, seq(0, c(1, 2)))", "one number"),
        ("data$x", "covariate alone"),
        ("logit(x)", r"no function logit\(\)"),
        ("log(height)", "no such covariate"),
        ("log(x", "left open"),
    ],
)
def test_refusals_say_what_to_write(formula, advice):
    with pytest.raises(rs.DataError, match=advice):
        resolve(formula, DATA.covariates)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("I(x**2) + I(z^2):np.log(x)", ["I(x ** 2)", "I(z ^ 2):np.log(x)"]),
        ("C(k) + I(!a)", ["C(k)[T.2]", "C(k)[T.3]", "I(!a)"]),
        ("factor(k > 1) + C(x // 30)", ["factor(k > 1)[T.True]", "C(x // 30)[T.1]"]),
        ("cut(x, c(0, 30, Inf))", ["cut(x, c(0, 30, Inf))[T.(30,Inf]]"]),
    ],
)
def test_columns_are_named_as_they_were_typed(formula, names):
    assert list(resolve(formula, DATA.covariates)[0].names[1:]) == names


def labelled():
    words = {"k": {1.0: "None", 2.0: "Primary", 3.0: "Higher"}}
    return DATA._with(covariates=Covariates(PEOPLE)._replace(_labels=words))


@pytest.mark.parametrize(
    ("term", "levels"),
    [
        *((term, ["Primary", "Higher"]) for term in ("k", "C(k)", "factor(k)")),
        ("relevel(k, 'Primary')", ["None", "Higher"]),
        ("C(k, contr.treatment('Higher'))", ["None", "Primary"]),
    ],
)
def test_value_labels_name_the_levels(term, levels, tmp_path):
    fit = rs.fit_parametric(labelled(), formula=term)
    fit.save(tmp_path / "fit.json")
    for either in (fit, rs.load(tmp_path / "fit.json")):
        assert list(either.coef)[1:] == [f"{term}[T.{level}]" for level in levels]
        assert either.median(covariates={"k": "Primary"}) == either.median(covariates={"k": 2})


def test_a_prediction_outside_the_breaks_is_refused(tmp_path):
    fit = rs.fit_parametric(DATA, formula="cut(x, c(0, 30, 60))")
    fit.save(tmp_path / "fit.json")
    for either in (fit, rs.load(tmp_path / "fit.json")):
        with pytest.raises(rs.DataError, match="61 is outside the breaks"):
            either.median(covariates={"x": 61})


def test_a_level_that_was_learned_in_single_precision(tmp_path):
    dose = np.float32([0.7, 1.1, 2.3])[k - 1]
    data = rs.Intervals(YEAR, YEAR + 1, covariates=pd.DataFrame({"dose": dose.astype(float)}))
    fit = rs.fit_parametric(data, formula="C(dose)")
    fit.save(tmp_path / "fit.json")
    for either in (fit, rs.load(tmp_path / "fit.json")):
        assert_allclose(
            either.median(covariates={"dose": dose}), fit.median(covariates=data.covariates)
        )


def test_a_square_in_the_veterans_trial():
    veteran = real_data.frame("veteran")
    data = rs.Intervals.from_durations(veteran.time, veteran.status, covariates=veteran)
    coef = rs.fit_parametric(data, formula="age + I(age^2)").coef
    assert list(coef.values())[1:] == pytest.approx([0.250314, -0.002357], abs=1e-6)

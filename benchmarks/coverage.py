"""The coverage of every kind of interval and the size of every test, on simulated surveys.

    python benchmarks/coverage.py [--runs 400] [--only PATTERN] [--sizes 100 300] [--write]

A cell is one setting at one sample size. Each is added to the file of `--results` as it finishes,
cheap ones first, and the table of all cells in that file is printed at the end. `--write` also puts
it into docs/validation/coverage.md.
"""

import argparse
import json
import os
import re
import sys
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import integrate, optimize, special, stats

import recallsurv as rs

ROOT = Path(__file__).parents[1]
PAGE, MARKERS = ROOT / "docs/validation/coverage.md", ("<!-- table -->", "<!-- end of table -->")
SMALL, USUAL, LARGER, LARGE = (100, 300), (100, 300, 2000), (300, 2000), 100_000
QUARTILES, RESAMPLES = np.array([0.25, 0.5, 0.75]), 199

MENARCHE, SKEWED = stats.norm(12.8, 1.25), stats.weibull_min(10, scale=12)
MARRIAGE, WEANING = stats.lognorm(0.5, loc=11.5, scale=7.5), stats.weibull_min(2.4, scale=20)
DEATH, MENOPAUSE, SURGERY = stats.weibull_min(9, scale=85), stats.norm(50.5, 3.6), 0.008
LABELS = np.array(["exact", "month", "year", "none"])


# Simulators. None uses rs.simulate, so that a fault there cannot hide one in a fit.


def people(n, rng, clusters=0, per_stratum=10):
    """A uniform deviate for each person's age at the event, their cluster, and the design.

    Clusters share a tenth of the variance of a normal deviate, so that the margins stay as they
    are. Each cluster has one weight, as in DHS surveys.
    """
    if not clusters:
        return rng.random(n), np.arange(n), None
    psu = np.arange(n) % clusters
    deviate = 0.1**0.5 * rng.normal(size=clusters)[psu] + 0.9**0.5 * rng.normal(size=n)
    weights = rng.lognormal(0, 0.5, clusters)[psu]
    return special.ndtr(deviate), psu, rs.Design(weights, strata=psu // per_stratum, psu=psu)


def kinds_of_answer(fading, rng, forgets=0.0):
    """Indexes of LABELS. As `fading` goes from 0 to 10, "none" goes from 5% to over a half."""
    log_odds = np.array([0, -1, -1.5, -2.5]) + np.outer(fading, [0, 0.1, 0.25, 0.45])
    log_odds[:, 3] += forgets
    return (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)


def answers(event, age, kind, rng, **extras):
    """Months and years are those of the calendar, so they begin at any age."""
    event, birth = np.minimum(event, 1000), rng.random(len(age))
    width = np.where(kind == 1, 1 / 12, 1)
    start = np.floor((event + birth) / width) * width - birth
    lower, upper = np.where(kind == 0, event, [np.maximum(start, 0), start + width])
    return rs.Survey(age, np.where(event <= age, LABELS[kind], "not_yet"), lower, upper, **extras)


def dated(n, rng, law=MENARCHE, ages=(8, 21), clusters=0, never=0.0, by_age=False):
    u, psu, design = people(n, rng, clusters)
    event, age = np.nan_to_num(law.ppf(u / (1 - never)), nan=np.inf), rng.uniform(*ages, n)
    fading = 0.6 * (age - ages[0]) if by_age else np.maximum(age - event, 0)
    kind = kinds_of_answer(fading * 13 / np.ptp(ages), rng)
    return answers(event, age, kind, rng, design=design, covariates={"group": psu % 2})


def years(n, rng, law=MENARCHE, forgets=True, clusters=0):
    """Completed years of age, at the interview and at the event."""
    u, psu, design = people(n, rng, clusters)
    event, age = law.ppf(u), rng.uniform(8, 21, n)
    lost = forgets & (rng.random(n) < special.expit(0.35 * (age - event) - 2.5))
    told = np.where((event <= age) & ~lost, np.floor(event), np.nan)
    extras = {"design": design, "covariates": {"group": psu % 2}}
    return rs.Survey.from_completed_years(np.floor(age), event <= age, told, **extras)


def status(n, rng, months=False, clusters=0, informative=False):
    """Whether children under 36 months have been weaned. With `informative`, the young and the
    weaned are each sampled at a higher rate."""
    u, _, design = people(4 * n if informative else n, rng, clusters)
    age = rng.integers(0, 36, len(u)) + 0.5 if months else rng.uniform(0, 36, len(u))
    weaned = WEANING.ppf(u) <= age
    if informative:
        rate = np.where(weaned, 1, 0.5) * np.where(age < 15, 1, 0.5)
        kept = np.flatnonzero(rng.random(len(u)) < rate)[:n]
        age, weaned, design = age[kept], weaned[kept], rs.Design(1 / rate[kept])
    return rs.Intervals.from_status(age, weaned, design=design)


def scheduled(n, rng):
    """Everyone is seen at 8, 16 and 24 months."""
    ends = np.array([0, 8, 16, 24, np.inf])
    visit = np.searchsorted(ends, WEANING.rvs(n, random_state=rng))
    return rs.Intervals(ends[visit - 1], ends[visit])


def ever_married(n, rng):
    event, age = MARRIAGE.rvs(3 * n, random_state=rng), rng.uniform(15, 50, 3 * n)
    event, age = (column[event <= age][:n] for column in (event, age))
    kind = kinds_of_answer((age - event) * 13 / 35, rng)
    return answers(event, age, kind, rng).truncated(upper=age)


def late_entry(n, rng):
    """Entry at 60 to 80, and then six visits two years apart."""
    event, entry = DEATH.rvs(3 * n, random_state=rng), rng.uniform(60, 80, 3 * n)
    event, entry = (column[event > entry][:n] for column in (event, entry))
    lower = entry + 2 * np.minimum((event - entry) // 2, 6)
    return rs.Intervals(lower, np.where(event > entry + 12, np.inf, lower + 2)).truncated(entry)


def regression_quantile(p, predictor, model):
    cumulative = -np.log1p(-p) if model == "hazards" else p / (1 - p)
    return 12.5 * (cumulative / np.exp(predictor)) ** (1 / 9)


def regression(n, rng, kind, model="hazards", beta=(0.5, -0.3), unlike=False, **design):
    """`x` is binary and the same within a cluster, and `z` is normal. With `unlike`, those with
    x = 1 are seen later or less often, and forget more."""
    u, psu, design = people(n, rng, **design)
    x, z = rng.permutation(psu.max() + 1)[psu] % 2, rng.normal(size=n)
    event = regression_quantile(u, beta[0] * x + beta[1] * z, model)
    extras, apart = {"covariates": {"x": x, "z": z}, "design": design}, 2.0 * unlike * x
    if kind == "status":
        age = rng.uniform(8, 16, n) + apart
        return rs.Intervals.from_status(age, event <= age, **extras)
    if kind == "recall":
        age = rng.uniform(8, 21, n) + apart
        kinds = kinds_of_answer(np.maximum(age - event, 0), rng, apart)
        return answers(event, age, kinds, rng, **extras)
    gaps = rng.uniform(0.5, 2, (n, 4)) * (1 + apart / 2)[:, None]
    gaps[:, 0] = rng.uniform(8, 12, n)
    visits = np.column_stack([np.zeros(n), gaps.cumsum(axis=1), np.full(n, np.inf)])
    row, after = np.arange(n), (visits < event[:, None]).sum(axis=1)
    return rs.Intervals(visits[row, after - 1], visits[row, after], **extras)


NEVER_MARRY = 0.03
ADULTS = stats.truncexpon(35 / 30, loc=15, scale=30)  # ages in a growing population


def dhs(n, rng, trend=0.0, vague=0.0):
    """The columns of a women's file. Marriage is `trend` years later for each decade of birth, and
    `vague` raises the log-odds of every incomplete date."""
    u, psu, design = people(n, rng, max(n // 25, 10))
    interview = 1440 + psu % 6
    born = interview - np.round(12 * ADULTS.rvs(n, random_state=rng)).astype(int)
    birth = born + rng.random(n)
    age = (interview + 0.5 - birth) / 12
    event = np.nan_to_num(MARRIAGE.ppf(u / (1 - NEVER_MARRY)), nan=200) + trend * (35 - age) / 10
    log_odds = np.array([-1.5, -2, -5]) + np.outer(np.maximum(age - event, 0), [0.05, 0.06, 0.08])
    log_odds = np.pad(log_odds + (vague + 0.02 * (age - 15))[:, None], [(0, 0), (1, 0)])
    flag = np.array([1, 5, 6, 8])[(log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)]
    union = np.where(flag == 6, born + 12 * np.floor(event) + 6, np.floor(birth + 12 * event))
    union, flag = np.where(event <= age, [np.minimum(union, interview), flag], np.nan)
    columns = {"v005": np.round(1e6 * design.weights), "v021": psu, "v022": design.strata}
    return {**columns, "v008": interview, "v011": born, "v509": union, "v510": flag}


@cache
def dhs_quartiles(trend):
    age = ADULTS.ppf((np.arange(4000) + 0.5) / 4000)
    shift = trend * (35 - age[age >= 25]) / 10

    def excess(t, p):
        return (1 - NEVER_MARRY) * MARRIAGE.cdf(t - shift).mean() - p

    return np.array([optimize.brentq(excess, 12, 40, (p,)) for p in QUARTILES])


def menopause(n, rng, kind):
    """Surgery, at a constant rate from 30 on, competes with natural menopause."""
    natural, surgical = MENOPAUSE.rvs(n, random_state=rng), 30 + rng.exponential(1 / SURGERY, n)
    event, age = np.minimum(natural, surgical), rng.uniform(35, 65, n)
    had = event <= age
    known = had & (rng.random(n) > 0.2 * (kind == "unknown"))
    cause = np.where(known, np.where(natural < surgical, "natural", "surgical"), None)
    if kind == "status":
        return rs.Intervals.from_status(age, had), cause
    if kind == "years":
        told = np.where(had, np.floor(event), np.nan)
        return rs.Survey.from_completed_years(np.floor(age), had, told), cause
    return rs.Intervals.from_durations(np.minimum(event, age), had), cause


@cache
def menopause_incidence(age):
    def density(t):
        return SURGERY * np.exp(-SURGERY * (t - 30)) * MENOPAUSE.sf(t)

    surgical = integrate.quad(density, 30, age)[0]
    return surgical, 1 - MENOPAUSE.sf(age) * np.exp(-SURGERY * (age - 30)) - surgical


# Measures. Each analyses one survey, and yields the names and outcomes of its intervals and tests.


def holds(limits, truth):
    low, high = np.asarray(limits[0], float), np.asarray(limits[1], float)
    return "covers", np.where(
        np.isnan(low) | np.isnan(high), np.nan, (low <= truth) & (truth <= high)
    )


def each_holds(limits, truths):
    return holds(np.array([limits[name] for name in truths]).T, np.array(list(truths.values())))


def rejects(*tests):
    return "rejects", [np.nan if np.isnan(test.pvalue) else test.pvalue < 0.05 for test in tests]


def finds(fit):
    return "finds", len(fit.checks()) > 0


def resample(fit, rng, **options):
    return rs.bootstrap(fit, RESAMPLES, rng=rng, workers=1, progress=False, **options)


@cache
def restricted_mean(law, horizon):
    return integrate.quad(law.sf, 0, horizon)[0]


def normal_family(data, rng, by_age=False):
    family = partial(rs.fit_parametric, data, "normal", rs.LogisticRecall(by_age=by_age), workers=1)
    fit, times = family(), MENARCHE.ppf(QUARTILES)
    yield "`quantile_ci`", holds(fit.quantile_ci(QUARTILES), times)
    yield "`cdf_ci`", holds(fit.cdf_ci(times), QUARTILES)
    yield "`params_ci`", each_holds(fit.params_ci(), MENARCHE_PARAMS)
    yield "`mean_ci`", holds(fit.mean_ci(), MENARCHE_PARAMS["loc"])
    yield "`restricted_mean_ci`", holds(fit.restricted_mean_ci(13), restricted_mean(MENARCHE, 13))
    if len(data) == LARGE:
        return
    wider = family(formula=["group"])
    yield "`wald_test`", rejects(wider.wald_test("group"))
    if data.design is None:
        yield "`likelihood_ratio_test`", rejects(wider.likelihood_ratio_test(fit))
    if by_age:
        yield "`recall_fading_test`", rejects(rs.recall_fading_test(fit, workers=1))
    elif len(data) in SMALL and data.design is None:
        yield "bootstrap `quantile_ci`", holds(resample(fit, rng).quantile_ci(QUARTILES), times)
    yield "`checks()`", finds(fit)
    yield "`goodness_of_fit`", rejects(rs.goodness_of_fit(fit, workers=1))


MENARCHE_PARAMS = {"loc": MENARCHE.mean(), "scale": MENARCHE.std()}


def quantiles(data, rng, law, family="spline", checks=False):
    fit = rs.fit_parametric(data, family, workers=1)
    yield "`quantile_ci`", holds(fit.quantile_ci(QUARTILES), law.ppf(QUARTILES))
    if checks:
        yield "`checks()`", finds(fit)


def never_share(data, rng, never):
    fit = rs.fit_parametric(data, "normal", never=True, workers=1)
    yield "`never_ci`", holds(fit.never_ci(), never)


def readme(columns, rng, trend=0.0, recall=None):
    women = rs.read_dhs(columns, "first_union", lonely_psu="adjust")
    adults = women.subset(women.age >= 25)
    fit = rs.fit_parametric(adults, "spline", recall, workers=1)
    aim, outcomes = holds(fit.quantile_ci(QUARTILES), dhs_quartiles(trend))
    yield "`quantile_ci`, median", (aim, outcomes[1])
    if not trend:
        yield "`quantile_ci`, other quartiles", (aim, outcomes[::2])


def weibull_regression(data, rng):
    fit = rs.fit_parametric(data, formula=["x", "z"], workers=1)
    yield "`coef_ci`", each_holds(fit.coef_ci(), {"x": -0.5 / 9, "z": 0.3 / 9})


def joint_test(data, rng):
    fit = rs.fit_parametric(data, formula=rng.normal(size=(len(data), 8)), workers=1)
    yield "`wald_test` of 8 coefficients", rejects(fit.wald_test(list(fit.coef)[1:]))


def npmle_limits(data, rng, law, checks=False):
    fit, whole = rs.fit_npmle(data, workers=1), law in (MENARCHE, SKEWED) and not has_exact(data)
    times = np.round(law.ppf(QUARTILES)) if whole else law.ppf(QUARTILES)
    yield "`cdf_ci`", holds(fit.cdf_ci(times, workers=1), law.cdf(times))
    if whole:
        limits = fit.quantile_ci(QUARTILES, interpolate=True, workers=1)
        yield "`quantile_ci`, interpolated", holds(limits, law.ppf(QUARTILES))
    elif law is WEANING:
        yield "`quantile_ci`", holds(fit.quantile_ci(QUARTILES, workers=1), law.ppf(QUARTILES))
    if checks:
        yield "`checks()`", finds(fit)


def has_exact(data):
    return bool((data.lower == data.upper).any())


def npmle_bootstrap(data, rng, law):
    whole, horizon = not has_exact(data), round(law.median())
    times = np.round(law.ppf(QUARTILES)) if whole else law.ppf(QUARTILES)
    boot = resample(rs.fit_npmle(data, workers=1), rng, times=times)
    yield "`cdf_ci`", holds(boot.cdf_ci(), law.cdf(times))
    aim, outcomes = holds(boot.band(), law.cdf(times))
    yield "`band`", (aim, outcomes.min())
    limits = boot.quantile_ci(QUARTILES, interpolate=whole)
    yield "`quantile_ci`" + ", interpolated" * whole, holds(limits, law.ppf(QUARTILES))
    limits = boot.restricted_mean_ci(horizon)
    yield "`restricted_mean_ci`", holds(limits, restricted_mean(law, horizon))


def two_groups(data, rng):
    options = {"n_resamples": RESAMPLES, "rng": rng, "workers": 1, "progress": False}
    gap = rs.compare_groups(data, "group", times=[12, 13, 14], **options).difference(1, 0)
    yield "`cdf_ci` of a difference", holds(gap.cdf_ci(), 0)
    yield "`median_ci` of a difference", holds(gap.median_ci(interpolate=True), 0)


def cox(data, rng, model="hazards", beta=(0.5, -0.3), bootstrap_to=0):
    fit = rs.fit_semiparametric(data, ["x", "z"], model=model, workers=1)
    truths = dict(zip("xz", beta, strict=True))
    yield "`coef_ci`", each_holds(fit.coef_ci(), truths)
    if len(data) == LARGE:
        return
    yield "`proportionality_test`", rejects(fit.proportionality_test(workers=1))
    if len(data) <= bootstrap_to:
        times = regression_quantile(QUARTILES, beta[0], model)
        boot = resample(fit, rng, times=times, covariates={"x": 1, "z": 0})
        yield "bootstrap `params_ci`", each_holds(boot.params_ci(), truths)
        yield "bootstrap `cdf_ci`", holds(boot.cdf_ci(), QUARTILES)
        yield "bootstrap `quantile_ci`", holds(boot.quantile_ci(QUARTILES), times)


def logrank(data, rng):
    yield "`logrank_test`", rejects(rs.logrank_test(data, "x", workers=1))
    if isinstance(data, rs.Survey):
        fit = rs.fit_semiparametric(data, ["x"], recall_by="x", workers=1)
        yield "Cox `wald_test` with `recall_by`", rejects(fit.wald_test("x"))


def exact_times(n, rng):
    return rng.exponential(size=n)


def small_groups(times, rng):
    def test(people, groups):
        data = rs.Intervals(times[:people], times[:people])
        return rs.logrank_test(data, np.arange(people) % groups, workers=1)

    yield "groups of 10", rejects(test(len(times), len(times) // 10))
    if len(times) == 100:
        yield "two groups of 5, 10 or 20", rejects(*(test(2 * size, 2) for size in (5, 10, 20)))


def competing(sample, rng):
    fit = rs.fit_competing(*sample, allocate_unknown=True, workers=1)
    times = (37, 47, 51, 55)
    limits = resample(fit, rng, times=times).incidence_ci()
    surgical, natural = np.array([menopause_incidence(t) for t in times]).T
    aim, outcomes = holds(limits["surgical"], surgical)
    yield "`incidence_ci`, at 5%", (aim, outcomes[0])
    others = np.append(outcomes[1:], holds(limits["natural"], natural)[1][1:])
    yield "`incidence_ci`, at 12% to 75%", (aim, others)


# The settings.


class Setting(NamedTuple):
    name: str
    sizes: tuple[int, ...]
    simulate: object
    measure: object


def with_cox(name, sizes, kind, bootstrap_to=0, design=None, **model):
    simulate = partial(regression, kind=kind, **model, **design or {})
    return Setting(name, sizes, simulate, partial(cox, bootstrap_to=bootstrap_to, **model))


def with_logrank(name, sizes, kind, **options):
    simulate = partial(regression, kind=kind, beta=(0, 0), **options)
    return Setting(f"Log-rank: {name}", sizes, simulate, logrank)


def of_law(name, sizes, simulate, measure, law, **options):
    return Setting(name, sizes, simulate, partial(measure, law=law, **options))


FEW, MORE, PAIRED = {"clusters": 20}, {"clusters": 80}, {"clusters": 30, "per_stratum": 2}
ALL, BELL = (*USUAL, LARGE), stats.norm(12.5, 0.6)
UNFORGOTTEN = partial(years, law=SKEWED, forgets=False)
MARRIAGES = partial(dated, law=MARRIAGE, ages=(15, 50))

SETTINGS = [
    Setting("Normal: dated", ALL, dated, normal_family),
    Setting("Normal: dated, 20 clusters", LARGER, partial(dated, **FEW), normal_family),
    Setting(
        "Normal: recall by age",
        USUAL,
        partial(dated, by_age=True),
        partial(normal_family, by_age=True),
    ),
    *(
        Setting(
            f"Normal: {never:.0%} never",
            USUAL,
            partial(dated, never=never),
            partial(never_share, never=never),
        )
        for never in (0.02, 0.1)
    ),
    of_law("Weibull: late entry", USUAL, late_entry, quantiles, DEATH, family="weibull"),
    Setting(
        "Weibull: visits, 20 clusters",
        LARGER,
        partial(regression, kind="visits", **FEW),
        weibull_regression,
    ),
    Setting(
        "Weibull: 15 pairs of clusters",
        LARGER,
        partial(regression, kind="visits", beta=(0, 0), **PAIRED),
        joint_test,
    ),
    of_law("Spline: status", USUAL, status, quantiles, WEANING, checks=True),
    of_law("Spline: dated", USUAL, dated, quantiles, MENARCHE),
    of_law("Spline: years", USUAL, years, quantiles, MENARCHE),
    of_law("Spline: years, sd 0.6", LARGER, partial(years, law=BELL), quantiles, BELL),
    of_law("Spline: 3 scheduled visits", LARGER, scheduled, quantiles, WEANING),
    of_law("Spline: ever married", USUAL, ever_married, quantiles, MARRIAGE),
    Setting("README's DHS call", LARGER, dhs, readme),
    Setting("README's DHS call: poor dating", (2000,), partial(dhs, vague=1.8), readme),
    Setting("README's DHS call: trend", (2000,), partial(dhs, trend=1), partial(readme, trend=1)),
    Setting(
        "README's DHS call: with `by_age`",
        (2000,),
        dhs,
        partial(readme, recall=rs.LogisticRecall(by_age=True)),
    ),
    of_law("NPMLE: status", ALL, status, npmle_limits, WEANING),
    of_law("NPMLE: status in months", USUAL, partial(status, months=True), npmle_limits, WEANING),
    of_law(
        "NPMLE: status, 30 clusters", LARGER, partial(status, clusters=30), npmle_limits, WEANING
    ),
    of_law(
        "NPMLE: status in months, 200 clusters",
        (2000,),
        partial(status, months=True, clusters=200),
        npmle_limits,
        WEANING,
    ),
    of_law(
        "NPMLE: status, informative weights",
        LARGER,
        partial(status, informative=True),
        npmle_limits,
        WEANING,
    ),
    of_law("NPMLE: dated", USUAL, dated, npmle_limits, MENARCHE, checks=True),
    of_law("NPMLE: dated, 80 clusters", LARGER, partial(MARRIAGES, **MORE), npmle_limits, MARRIAGE),
    of_law("NPMLE: years", ALL, years, npmle_limits, MENARCHE),
    of_law("NPMLE: years, none forgotten", ALL, UNFORGOTTEN, npmle_limits, SKEWED),
    of_law("NPMLE: years, 20 clusters", LARGER, partial(years, **FEW), npmle_limits, MENARCHE),
    of_law("NPMLE bootstrap: dated", USUAL, dated, npmle_bootstrap, MENARCHE),
    of_law("NPMLE bootstrap: years", ALL, years, npmle_bootstrap, MENARCHE),
    of_law("NPMLE bootstrap: years, none forgotten", ALL, UNFORGOTTEN, npmle_bootstrap, SKEWED),
    of_law(
        "NPMLE bootstrap: years, 20 clusters",
        LARGER,
        partial(years, **FEW),
        npmle_bootstrap,
        MENARCHE,
    ),
    Setting("`compare_groups`: years", USUAL, years, two_groups),
    with_cox("Cox: visits", ALL, "visits", 300),
    with_cox("Cox: recall", USUAL, "recall", 300),
    with_cox("Cox: status", USUAL, "status"),
    with_cox("Cox: status, hazard ratio 2.7", USUAL, "status", 2000, beta=(1, -0.7)),
    with_cox("Cox: recall, 20 clusters", LARGER, "recall", design=FEW),
    with_cox("Cox: visits, 80 clusters", LARGER, "visits", design=MORE),
    with_cox("Odds: visits", USUAL, "visits", model="odds"),
    with_cox("Odds: recall", USUAL, "recall", model="odds"),
    with_cox("Odds: status", USUAL, "status", model="odds"),
    with_logrank("status", USUAL, "status"),
    with_logrank("unequal visits", USUAL, "visits", unlike=True),
    with_logrank("unequal recall", USUAL, "recall", unlike=True),
    with_logrank("20 clusters", LARGER, "visits", **FEW),
    with_logrank("80 clusters", LARGER, "visits", **MORE),
    Setting("Log-rank: exact times", USUAL, exact_times, small_groups),
    Setting("Competing: years", USUAL, partial(menopause, kind="years"), competing),
    Setting("Competing: status", USUAL, partial(menopause, kind="status"), competing),
    Setting("Competing: exact, 20% unknown", SMALL, partial(menopause, kind="unknown"), competing),
]


# Running the cells.


def run(name, size, seed, runs):
    """For each measure: its kind, and for each target the surveys with a result and with a hit."""
    setting = next(setting for setting in SETTINGS if setting.name == name)
    found, start = {}, time.process_time()
    warnings.simplefilter("ignore", UserWarning)
    for number in range(runs):
        rng = np.random.default_rng([seed, zlib.crc32(name.encode()), size, number])
        try:
            for measure, (kind, outcomes) in setting.measure(setting.simulate(size, rng), rng):
                found.setdefault((measure, kind), []).append(np.ravel(outcomes).astype(float))
        except (ValueError, KeyError):  # refused, or a cause never occurs: no later result
            continue
    measures = {
        measure: [kind, (~np.isnan(rows)).sum(axis=0).tolist(), np.nansum(rows, axis=0).tolist()]
        for (measure, kind), rows in found.items()
    }
    cell = {"setting": name, "size": size, "seed": seed, "runs": runs}
    return {**cell, "seconds": time.process_time() - start, "measures": measures}


def entry(cell, measure):
    """The range over the targets, in bold or italics if one misses by two standard errors."""
    kind, results, hits = cell["measures"][measure]
    results, hits = np.maximum(results, 1), np.array(hits)
    lenient = cell["size"] == 100 or "20 clusters" in cell["setting"]
    errors = 1 - hits / results if kind == "covers" else hits / results
    least, most = (0.02, 0.08) if lenient else (0.03, 0.07)
    least, most = (0, 0.05) if kind == "finds" else (least, most)
    slack = 2 * np.sqrt(np.outer([least * (1 - least), most * (1 - most)], 1 / results))
    ends = dict.fromkeys(f"{100 * end(hits / results):.0f}" for end in (np.min, np.max))
    mark = (
        "**" if (errors > most + slack[1]).any() else "*" * bool((errors < least - slack[0]).any())
    )
    missing = 1 - results.min() / cell["runs"]
    return f"{mark}{'-'.join(ends)}{mark}" + f" ({missing:.0%})" * bool(missing >= 0.01)


def table(cells):
    lines = [["setting", "interval or test", *(f"{size:,}" for size in ALL)], ["---"] * 6]
    for setting in SETTINGS:
        own = [cells.get((setting.name, size), {"measures": {}}) for size in ALL]
        for k, measure in enumerate(dict.fromkeys(m for cell in own for m in cell["measures"])):
            entries = [entry(c, measure) if measure in c["measures"] else "" for c in own]
            lines.append(["" if k else setting.name, measure, *entries])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    option = parser.add_argument
    option("--runs", type=int, default=400, help="surveys a cell; a quarter at 100,000 rows")
    option("--only", default="", help="a regular expression for the names of the settings")
    option("--sizes", type=int, nargs="+", default=ALL, choices=ALL)
    option("--seed", type=int, default=7_300_000)
    option("--processes", type=int, default=2, help="the results do not depend on it")
    option("--results", type=Path, default=ROOT / "build/coverage.jsonl")
    option("--resume", action="store_true", help="skip the cells that are in the results")
    option("--write", action="store_true", help="put the table into the manual")
    options = parser.parse_args()

    options.results.parent.mkdir(exist_ok=True)
    options.results.touch()
    done = map(json.loads, options.results.read_text().splitlines())
    cells = {(cell["setting"], cell["size"]): cell for cell in done}
    wanted = [
        (setting.name, size, options.seed, max(options.runs // (4 if size == LARGE else 1), 1))
        for setting in SETTINGS
        for size in setting.sizes
        if re.search(options.only, setting.name) and size in options.sizes
        if not (options.resume and (setting.name, size) in cells)
    ]
    with ProcessPoolExecutor(options.processes) as pool:
        # One survey of each cell, with a seed of its own, tells which are cheap.
        trials = [pool.submit(run, name, size, 0, 1) for name, size, _, _ in wanted]
        costs = [t.result()["seconds"] * task[3] for t, task in zip(trials, wanted, strict=True)]
        tasks = [pool.submit(run, *task) for _, task in sorted(zip(costs, wanted, strict=True))]
        for cell in (task.result() for task in as_completed(tasks)):
            cells[cell["setting"], cell["size"]] = cell
            with options.results.open("a") as file:
                print(json.dumps(cell), file=file)
            print(f"{cell['seconds']:6.1f} s  {cell['setting']}, {cell['size']}", file=sys.stderr)
    print(f"{sum(cell['seconds'] for cell in cells.values()):.0f} s of CPU in all", file=sys.stderr)
    print(table(cells))
    if options.write:
        before, _, after = re.split("|".join(MARKERS), PAGE.read_text())
        PAGE.write_text(f"{before}{MARKERS[0]}\n\n{table(cells)}\n\n{MARKERS[1]}{after}")


if __name__ == "__main__":
    main()

"""Monte Carlo studies: the figures, the estimators and targets, and where the runs are made."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import textwrap
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import recallsurv as rs
from recallsurv._studies.monte_carlo import pool as _pool

WEIBULL = stats.weibull_min(10, scale=12)
KNOTS = [0, 3, 6]
FADING = rs.PiecewiseRecall(KNOTS, {"year": [0.2, 0.3, 0.2], "none": [0.1, 0.4, 0.7]})
AGES = range(8, 22)
PAPERS = Path(__file__).parents[2] / "benchmarks" / "papers"

forks = pytest.mark.skipif(not _pool.can_fork(), reason="workers are forked on Linux only")


def study(n=120, distribution=WEIBULL, recall=FADING, **options):
    defaults = {"ages": AGES, "runs": 6, "rng": 1, "workers": 1}
    return rs.study(n, distribution, recall, **defaults | options)


def surveys(result, distribution=WEIBULL, recall=FADING):
    for run in range(result.runs):
        rng = np.random.default_rng([result.seed, run])
        yield rs.simulate(result.n, distribution, recall, ages=AGES, rng=rng)


def test_figures_match_a_plain_loop():
    result = study(estimators="weibull", runs=30, level=0.6)
    fits = [rs.fit_parametric(s, "weibull", rs.PiecewiseRecall(KNOTS)) for s in surveys(result)]
    assert result.targets == ("shape", "scale", "median")
    for target, truth, estimates, limits in (
        ("shape", 10, [f.params["shape"] for f in fits], [f.params_ci(0.6)["shape"] for f in fits]),
        (
            "median",
            WEIBULL.median(),
            [f.median() for f in fits],
            [f.quantile_ci(0.5, 0.6) for f in fits],
        ),
    ):
        found, errors = result["weibull", target], np.array(estimates) - truth
        np.testing.assert_allclose(result.estimates("weibull", target), estimates, rtol=1e-14)
        assert found.truth == pytest.approx(truth)
        assert found.bias == pytest.approx(errors.mean())
        assert found.sd == pytest.approx(errors.std(ddof=1))
        assert found.mse == pytest.approx((errors**2).mean())
        assert found.coverage == np.mean([low <= truth <= high for low, high in limits])
        assert found.width == pytest.approx(np.diff(limits).mean())


def test_monte_carlo_errors_match_theory_for_a_skewed_estimate():
    def exponential(survey, rng):
        draw = rng.exponential()
        return {"one": (draw, draw - 0.5, draw + 0.5)}

    runs = 3000
    cheap = {"distribution": lambda n, rng: np.ones(n), "recall": rs.ExponentialRecall(3)}
    found = study(1, **cheap, estimators=exponential, targets={"one": 1}, runs=runs)[
        "exponential", "one"
    ]
    covers = np.exp(-0.5) - np.exp(-1.5)
    # The fourth central moment is 9, so normal theory would give the sd half of its true error.
    for name, value, error in (
        ("bias", 0, 1),
        ("sd", 1, np.sqrt(8) / 2),
        ("mse", 1, np.sqrt(8)),
        ("coverage", covers, np.sqrt(covers * (1 - covers))),
    ):
        assert abs(getattr(found, name) - value) < 4 * error / np.sqrt(runs)
        assert getattr(found, f"{name}_error") == pytest.approx(error / np.sqrt(runs), rel=0.25)


def test_the_edf_is_binomial_and_turnbull_is_biased_where_the_npmle_is_not():
    result = study(400, estimators=["edf", "npmle intervals", "npmle"], times=12, runs=200)
    edf, turnbull, npmle = (result[name, "cdf(12)"] for name in result.estimators)
    assert abs(edf.sd - np.sqrt(WEIBULL.cdf(12) * WEIBULL.sf(12) / 400)) < 4 * edf.sd_error
    assert abs(edf.bias) < 4 * edf.bias_error and abs(npmle.bias) < 4 * npmle.bias_error
    assert turnbull.bias < -8 * turnbull.bias_error
    assert np.isnan(npmle.coverage)


@pytest.mark.parametrize(
    ("name", "fit"),
    [
        ("npmle", lambda s: rs.fit_npmle(s, rs.PiecewiseRecall(KNOTS))),
        (
            "AMLE  binary",
            lambda s: rs.fit_npmle(s.as_binary(), rs.PiecewiseRecall(KNOTS), support="exact"),
        ),
        ("npmle intervals", lambda s: rs.fit_npmle(s.as_intervals())),
        ("normal status", lambda s: rs.fit_parametric(s.as_status(), "normal")),
    ],
)
def test_names_stand_for_fits(name, fit):
    result = study(estimators=name, targets=["cdf(11.5)", "quantile(0.8)", "mean"])
    fits = [fit(survey) for survey in surveys(result)]
    for target, expected in (
        ("cdf(11.5)", [f.cdf(11.5) for f in fits]),
        ("quantile(0.8)", [f.quantile(0.8) for f in fits]),
        ("mean", [f.mean() for f in fits]),
    ):
        np.testing.assert_allclose(result.estimates(name, target), expected, rtol=1e-12)


def test_recall_targets():
    recall = rs.ExponentialRecall(4)
    targets = ["recall mean", "exact(2)", "median"]
    result = study(recall=recall, estimators=["weibull", "weibull status"], targets=targets)
    fits = [
        rs.fit_parametric(s, recall=rs.ExponentialRecall()) for s in surveys(result, recall=recall)
    ]
    means = np.array([fit.recall.mean for fit in fits])
    np.testing.assert_allclose(result.estimates("weibull", "recall mean"), means)
    np.testing.assert_allclose(result.estimates("weibull", "exact(2)"), np.exp(-2 / means))
    assert result["weibull", "recall mean"].truth == 4
    assert result["weibull", "exact(2)"].truth == pytest.approx(np.exp(-0.5))
    with pytest.raises(KeyError, match="does not estimate"):
        result["weibull status", "exact(2)"]


def test_nonparametric_intervals_come_from_the_bootstrap():
    result = study(estimators="npmle", targets=["median", "cdf(11)"], n_resamples=30, runs=3)
    widths = []
    for run, survey in enumerate(surveys(result)):
        fit = rs.fit_npmle(survey, rs.PiecewiseRecall(KNOTS))
        boot = rs.bootstrap(fit, 30, times=11, rng=np.random.default_rng([result.seed, run, 1]))
        widths.append([np.ptp(boot.quantile_ci(0.5)), np.ptp(boot.cdf_ci())])
    found = [result["npmle", target].width for target in result.targets]
    np.testing.assert_allclose(found, np.mean(widths, axis=0))


@pytest.mark.parametrize(
    ("distribution", "family", "truth"),
    [
        (stats.weibull_min(c=10, scale=12), "weibull", {"shape": 10, "scale": 12}),
        (stats.fisk(15, 0, 12), "loglogistic", {"shape": 15, "scale": 12}),
        (stats.lognorm(0.1, scale=np.exp(2.5)), "lognormal", {"mu": 2.5, "sigma": 0.1}),
        (stats.norm(12, 1.5), "normal", {"loc": 12, "scale": 1.5}),
        (stats.logistic(12, scale=0.5), "logistic", {"loc": 12, "scale": 0.5}),
        (stats.expon(scale=9), "exponential", {"scale": 9}),
        (stats.weibull_min(3, loc=8, scale=4), "npmle", {}),
    ],
)
def test_defaults_follow_the_family(distribution, family, truth):
    result = study(400, distribution, runs=2)
    views = "status", "intervals", "binary", "partial"
    assert result.estimators == tuple(f"{family} {view}" for view in views)
    found = {target: result[f"{family} partial", target].truth for target in result.targets}
    assert found == pytest.approx(truth | {"median": distribution.median()})


def test_a_parameter_of_another_family_is_not_compared():
    result = study(estimators=["weibull", "normal"])
    with pytest.raises(KeyError, match="does not estimate"):
        result["normal", "scale"]
    assert study(estimators="normal", targets={"scale": 1.4})["normal", "scale"].truth == 1.4


def test_true_values_of_a_truncated_mixture():
    other = stats.lognorm(0.26, scale=11.6)
    mixture, targets = [(0.3, other), (0.7, WEIBULL)], ["cdf(11)", "median", "mean"]
    result = study(distribution=mixture, truncate=(8, 14), estimators="edf", targets=targets)
    cdf, median, mean = (result["edf", target].truth for target in targets)

    def moment(upper, power=0):
        return integrate.quad(
            lambda t: t**power * (0.3 * other.pdf(t) + 0.7 * WEIBULL.pdf(t)), 8, upper
        )[0]

    assert cdf == pytest.approx(moment(11) / moment(14))
    assert moment(median) / moment(14) == pytest.approx(0.5)
    assert mean == pytest.approx(moment(14, 1) / moment(14))


def test_a_fit_is_a_population():
    fit = rs.fit_parametric(rs.datasets.example(), "lognormal")
    result = study(300, fit, None, targets=["sigma", "exact(5)", "median"], runs=2)
    truths = [result["lognormal partial", target].truth for target in result.targets]
    assert truths == [fit.params["sigma"], fit.recall.probabilities_at(5)["exact"], fit.median()]


def test_failed_fits_are_counted_and_left_out_without_a_warning():
    result = study(30, estimators=["weibull status", "edf"], runs=40)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.IdentifiabilityWarning)
        fits = [rs.fit_parametric(survey.as_status()) for survey in surveys(result)]
    failed = [run for run, fit in enumerate(fits) if not fit.converged]
    assert 0 < len(failed) < 40
    assert list(result.failures["weibull status"]) == failed
    assert result.n_failed == {"weibull status": len(failed), "edf": 0}
    found = result["weibull status", "scale"]
    assert found.n_failed == len(failed)
    assert found.bias == pytest.approx(
        np.mean([f.params["scale"] - 12 for f in fits if f.converged])
    )
    assert f"failed in {len(failed)} of 40 runs" in result.summary()


def test_fits_still_warn_on_other_threads_and_afterwards():
    def warns():
        with pytest.raises(rs.IdentifiabilityWarning):  # warnings are errors in these tests
            rs.fit_parametric(rs.Intervals([1], [10]))

    def meanwhile(survey):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warns).result()
        return {"median": 1}

    study(estimators=meanwhile, runs=2)
    warns()


def test_infinite_estimates_fail_and_missing_intervals_do_not_cover():
    answers = iter([1, None, (np.inf, 0, 2), (1, 0, 2), (3, np.nan, np.nan)])

    def scripted(survey):
        answer = next(answers)
        return answer and {"x": answer}

    # The first answer goes to the trial of run 0.
    result = study(estimators=scripted, targets={"x": 1}, runs=4)
    found = result["scripted", "x"]
    assert (found.n_failed, found.bias, found.coverage, found.width) == (2, 1, 0.5, 2)


def test_an_estimator_that_always_fails_warns():
    def wrong_model(survey):
        return rs.fit_parametric(survey, recall=rs.ExponentialRecall())

    with pytest.warns(rs.ConvergenceWarning, match="every run.*knows only exact and none"):
        result = study(estimators=[wrong_model, "edf"])
    assert result["wrong_model", "median"].n_failed == 6
    assert np.isnan(result["wrong_model", "median"].bias)


def noisy(survey, rng, workers=None):
    assert workers == 1
    return {"median": survey.age.mean() + rng.normal()}


def test_an_estimator_does_not_depend_on_the_others_nor_a_run_on_their_number():
    alone = study(estimators=noisy).estimates("noisy", "median")
    among = study(estimators={"first": noisy, "noisy": noisy}, runs=9).estimates("noisy", "median")
    np.testing.assert_array_equal(among[:6], alone)
    assert len(set(alone) | set(study(estimators=noisy, rng=2).estimates("noisy", "median"))) == 12


MIXED = {
    "n": 40,
    "estimators": {
        "status": "weibull status",
        "npmle": "npmle",
        "normal": partial(rs.fit_parametric, family="normal"),
    },
    "targets": ["median", "cdf(11)"],
    "n_resamples": 10,
    "runs": 21,
}


def assert_same_as_on_one_worker(result):
    expected = study(**MIXED)
    assert expected.n_failed["status"] > 0
    assert result._records.values.tobytes() == expected._records.values.tobytes()
    assert result.failures == expected.failures
    assert result.summary() == expected.summary()


@pytest.mark.parametrize("can_fork", [_pool.can_fork(), False])
def test_same_bits_for_any_workers(can_fork, monkeypatch):
    monkeypatch.setattr(_pool, "can_fork", lambda: can_fork)
    assert_same_as_on_one_worker(study(**MIXED, workers=3))


def test_same_bits_on_a_thread_pool():
    with ThreadPoolExecutor(4) as pool:
        assert_same_as_on_one_worker(study(**MIXED, executor=pool))


def test_same_bits_on_spawned_processes_and_a_clear_error_for_a_lambda():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same_as_on_one_worker(study(**MIXED, executor=pool))
        with pytest.raises(TypeError, match="top level of a module"):
            study(estimators=lambda survey: {"median": 1}, executor=pool)


def test_same_bits_on_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    parent, died = os.getpid(), tmp_path / "died"

    def dies_once(survey):
        if os.getpid() != parent and not died.exists():
            died.touch()
            os._exit(1)
        return rs.fit_parametric(survey, "normal", workers=1)

    estimators = MIXED["estimators"] | {"normal": dies_once}
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        result = study(**MIXED | {"estimators": estimators}, executor=client)
    assert died.exists()
    assert_same_as_on_one_worker(result)


@forks
def test_lambdas_run_in_other_processes_which_then_end():
    result = study(estimators=lambda s: {"pid": os.getpid()}, targets={"pid": 0}, workers=2)
    pids = set(result.estimates("<lambda>", "pid").astype(int))
    assert os.getpid() not in pids
    assert not pids & {child.pid for child in multiprocessing.active_children()}
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


@forks
@pytest.mark.parametrize(
    ("fault", "error"),
    [(lambda: 1 / 0, ZeroDivisionError), (lambda: os._exit(1), BrokenProcessPool)],
)
def test_a_fault_in_a_worker_reaches_the_caller(fault, error):
    parent = os.getpid()
    with pytest.raises(error):
        study(estimators=lambda s: {"median": os.getpid() == parent or fault()}, workers=2)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("whole_group", [True, False], ids=["terminal", "notebook"])
@pytest.mark.parametrize("where", ["workers=2", "executor=ThreadPoolExecutor(2)"])
def test_ctrl_c_stops_an_endless_study_in_a_script_without_a_main_guard(
    where, whole_group, tmp_path
):
    script = tmp_path / "script.py"
    script.write_text(
        textwrap.dedent(f"""
        import itertools, os
        from concurrent.futures import ThreadPoolExecutor
        import recallsurv as rs

        calls = itertools.count()

        def announce(survey):
            if next(calls) == 2:
                os.write(1, b"running\\n")
            return rs.fit_npmle(survey, workers=1)

        try:
            rs.study(300, lambda n, rng: 12 * rng.weibull(10, n), rs.ExponentialRecall(3),
                     ages=(8, 21), estimators=announce, targets={{"median": 11.6}},
                     runs=10**6, n_resamples=20, {where})
        except KeyboardInterrupt:
            print("stopped")
        """)
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], start_new_session=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "running\n"
            (os.killpg if whole_group else os.kill)(process.pid, signal.SIGINT)
            # Workers share the pipes, so this returns only once they have ended too.
            out, err = process.communicate(timeout=60)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    # The second worker may announce itself at any moment until it is interrupted.
    assert (out.replace("running\n", ""), err, process.returncode) == ("stopped\n", "", 0)


@pytest.mark.parametrize("workers", [1, 2])
def test_progress(workers):
    seen = []
    study(estimators="edf", workers=workers, progress=lambda *counts: seen.append(counts))
    assert len(seen) > 2 and seen == sorted(seen) and seen[-1] == (6, 6)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"runs": 1}, ValueError, "at least 2"),
        ({"level": 95}, ValueError, "level"),
        ({"workers": 0}, ValueError, "workers"),
        ({"executor": 4}, TypeError, "Executor"),
        ({"estimators": "weibul"}, ValueError, "unknown estimator"),
        ({"estimators": "edf binary"}, ValueError, "unknown estimator"),
        ({"estimators": []}, ValueError, "empty"),
        ({"estimators": [3]}, TypeError, "a name or a function"),
        ({"estimators": [lambda s: None, lambda s: None]}, ValueError, "share a name"),
        ({"estimators": lambda s: 11.5}, TypeError, "returned a float"),
        ({"estimators": lambda s: {"median": (1, 2)}}, TypeError, "estimate, low, high"),
        ({"estimators": lambda s: {"medain": 1}}, ValueError, "none of the targets"),
        ({"targets": "medain"}, ValueError, "built-in targets"),
        ({"targets": {"medain": 11}}, ValueError, "none of the estimators"),
        ({"targets": []}, ValueError, "nothing to estimate"),
        ({"targets": ["mean", "mean"]}, ValueError, "twice"),
        ({"targets": [12]}, TypeError, "a target is a name"),
        ({"targets": "cdf(x)"}, ValueError, "needs a number"),
        ({"targets": "quantile(50)"}, ValueError, "out of range"),
        ({"times": [np.nan]}, rs.DataError, "missing"),
        ({"truncate": (60, 70)}, ValueError, "too little"),
        ({"distribution": lambda n, rng: rng.random(n)}, ValueError, "true value of 'median'"),
        ({"ages": (21, 8)}, ValueError, "in that order"),
    ],
)
def test_bad_arguments(change, error, message):
    with pytest.raises(error, match=message):
        study(**change)


def test_summary_frame_and_plot():
    pytest.importorskip("pandas")
    pytest.importorskip("matplotlib")
    result = study(estimators={"_$<b>": "weibull", "edf": "edf"}, times=[13, 10], targets="shape")
    found = result["edf", "cdf(10)"]
    assert f"cdf(10), true value {WEIBULL.cdf(10):.5g}" in repr(result)
    assert "<b>" not in result._repr_html_()
    frame = result.to_frame().set_index(["estimator", "target"])
    assert len(frame) == 5 and frame.loc[("edf", "cdf(10)"), "mse"] == found.mse

    for measure, value in (("bias", found.bias), ("variance", found.sd**2), ("mse", found.mse)):
        ax = result.plot(measure=measure)
        assert ax.lines[-1].get_xydata()[0].tolist() == [10, value]
        assert len(ax.get_legend().get_texts()) == 2
    assert result.plot(ax, measure="coverage") is ax
    with pytest.raises(ValueError, match="times="):
        study().plot()


@pytest.mark.skipif(not PAPERS.exists(), reason="the benchmarks are not in this copy")
def test_the_papers_command_writes_its_tables(tmp_path):
    pytest.importorskip("matplotlib")
    name = "papers-reproduced.md"
    page = (PAPERS.parents[1] / "docs" / "validation" / name).read_text("utf-8")
    (tmp_path / name).write_text(page.replace(" / ", " ? "), "utf-8")
    command = [sys.executable, PAPERS, "1976", "2015-bounds", "2015-tables", "--runs", "8"]
    subprocess.run(
        [*command, "--workers", "1", "--output", tmp_path], check=True, capture_output=True
    )

    def block(text, name):
        return text.split(f"<!-- generated: {name} -->")[1].split("<!-- end -->")[0]

    written = (tmp_path / name).read_text("utf-8")
    for exact in ("1976 table 1", "1976 table 2", "2015 bounds"):
        assert block(written, exact) == block(page, exact)
    assert " / 7.302" in block(written, "2015 table 1")


def study_of_true_ages(distribution, truncate, targets):
    options = {"ages": AGES, "estimators": "edf", "runs": 2, "workers": 1}
    return rs.study(20, distribution, FADING, truncate=truncate, targets=targets, **options)


def test_the_truth_of_whole_ages_keeps_both_ends_of_a_truncation():
    result = study_of_true_ages(stats.randint(9, 14), (10, 12), ["cdf(10)", "mean"])
    assert result["edf", "cdf(10)"].truth == pytest.approx(1 / 3)
    assert result["edf", "mean"].truth == pytest.approx(11)


def test_truncations_without_a_truth():
    with pytest.raises(ValueError, match="holds too little"):
        study_of_true_ages(WEIBULL, (100, 200), "cdf(12)")
    with pytest.raises(ValueError, match="true value of 'mean'"):
        study_of_true_ages(stats.fisk(0.8, scale=12), (1, np.inf), "mean")  # it is infinite

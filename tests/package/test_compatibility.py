"""Programs and pickles made with a released main keep working. See released.py."""

import gzip
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import released

import recallsurv as rs

SAVED = Path(__file__).parents[1] / "saved"
RELEASES = sorted(folder.name for folder in SAVED.glob("release-*"))
READINGS = {
    release: json.loads(gzip.decompress((SAVED / release / "readings.json.gz").read_bytes()))
    for release in RELEASES
}
# Readings that a release got wrong, and that are computed when they are asked for.
CORRECTED = {("spline-by-age", "quantile_ci"), ("npmle-truncated", "mean")}
every_release = pytest.mark.parametrize("release", RELEASES)


def opened(release, key):
    return pickle.loads(gzip.decompress((SAVED / release / f"{key}.pickle.gz").read_bytes()))


def assert_holds(found, expected, where):
    """A table may have gained columns."""
    if isinstance(expected, dict):
        for name, entry in expected.items():
            assert_holds(found[name], entry, f"{where}[{name}]")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair, where)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-12, nan_ok=True), where
    elif expected is not None:
        assert found == expected, where


@pytest.mark.parametrize(("release", "key"), [(r, key) for r in RELEASES for key in READINGS[r]])
def test_a_released_pickle_opens_whole(release, key):
    from matplotlib.figure import Figure

    old = opened(release, key)
    for thing in (old, pickle.loads(pickle.dumps(old))):
        assert set(READINGS[release][key]) <= set(dir(thing))
        for name, expected in READINGS[release][key].items():
            if (key, name) not in CORRECTED:
                assert_holds(released.reading(thing, name), expected, name)
        assert repr(thing)
    if hasattr(old, "plot"):
        at = {"covariates": released.PERSON} if key.startswith("regression") else {}
        assert old.plot(Figure().subplots(), **at).has_data()


@every_release
@pytest.mark.parametrize("key", ["npmle", "turnbull", "weibull", "normal-design", "regression"])
def test_a_released_fit_can_be_resampled_and_saved(release, key, tmp_path):
    fit = opened(release, key)
    boot = rs.bootstrap(fit, 8, times=released.TIMES, rng=1)
    assert np.isfinite(boot.cdf).all()
    if f"bootstrap-{key}" in READINGS[release]:
        np.testing.assert_allclose(boot.cdf, opened(release, f"bootstrap-{key}").cdf, atol=1e-5)
    fit.save(tmp_path / "fit.json")
    assert rs.load(tmp_path / "fit.json").loglik == fit.loglik


@every_release
@pytest.mark.usefixtures("plain_linearisation")
def test_released_data_can_be_fitted(release):
    pieces = rs.PiecewiseRecall([0, 3, 6])
    assert rs.fit_npmle(opened(release, "survey"), pieces).loglik == pytest.approx(
        opened(release, "npmle").loglik
    )
    again = rs.fit_parametric(opened(release, "survey-designed"), "normal")
    assert again.stderr == pytest.approx(opened(release, "normal-design").stderr, rel=1e-5)


@every_release
def test_a_released_pickle_opens_before_the_package_is_imported(release):
    file = SAVED / release / "recall-check.pickle.gz"
    script = f"import gzip, pickle; print(pickle.load(gzip.open({str(file)!r})))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Checks of recall" in done.stdout, done.stderr


@every_release
def test_every_released_call_still_binds(release):
    """A parameter keeps its name, place and default, and a new one has a default."""
    today = released.signatures([opened(release, key) for key in READINGS[release]])
    for name, promised in json.loads((SAVED / release / "signatures.json").read_text()).items():
        assert [p for p in promised if p not in today[name]] == [], name
        by_position = [p for p in promised if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(by_position)] == by_position, name
        added = [p for p in today[name] if p not in promised and not p[1].startswith("VAR")]
        assert all(default is not None for *_, default in added), name


@every_release
def test_every_released_flag_is_still_taken(release):
    today = released.flags()
    for flag, (nargs, choices) in json.loads((SAVED / release / "flags.json").read_text()).items():
        assert today[flag][0] == nargs, flag
        assert not today[flag][1] or set(choices) <= set(today[flag][1]), flag

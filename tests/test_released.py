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

FOLDER = Path(__file__).parent / "saved" / "release-0.1.0"
READINGS = json.loads(gzip.decompress((FOLDER / "readings.json.gz").read_bytes()))


def opened(key):
    return pickle.loads(gzip.decompress((FOLDER / f"{key}.pickle.gz").read_bytes()))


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


@pytest.mark.parametrize("key", READINGS)
def test_a_released_pickle_opens_whole(key):
    from matplotlib.figure import Figure

    old = opened(key)
    for thing in (old, pickle.loads(pickle.dumps(old))):
        assert set(READINGS[key]) <= set(dir(thing))
        for name, expected in READINGS[key].items():
            assert_holds(released.reading(thing, name), expected, name)
        assert repr(thing)
    if hasattr(old, "plot"):
        at = {"covariates": released.PERSON} if key.startswith("regression") else {}
        assert old.plot(Figure().subplots(), **at).has_data()


@pytest.mark.parametrize("key", ["npmle", "turnbull", "weibull", "normal-design", "regression"])
def test_a_released_fit_can_be_resampled_and_saved(key, tmp_path):
    fit = opened(key)
    boot = rs.bootstrap(fit, 8, times=released.TIMES, rng=1)
    assert np.isfinite(boot.cdf).all()
    if f"bootstrap-{key}" in READINGS:
        np.testing.assert_allclose(boot.cdf, opened(f"bootstrap-{key}").cdf, atol=1e-5)
    fit.save(tmp_path / "fit.json")
    assert rs.load(tmp_path / "fit.json").loglik == fit.loglik


def test_released_data_can_be_fitted():
    pieces = rs.PiecewiseRecall([0, 3, 6])
    assert rs.fit_npmle(opened("survey"), pieces).loglik == pytest.approx(opened("npmle").loglik)
    again = rs.fit_parametric(opened("survey-designed"), "normal")
    assert again.stderr == pytest.approx(opened("normal-design").stderr, rel=1e-5)


def test_a_released_pickle_opens_before_the_package_is_imported():
    file = FOLDER / "recall-check.pickle.gz"
    script = f"import gzip, pickle; print(pickle.load(gzip.open({str(file)!r})))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Checks of recall" in done.stdout, done.stderr


def test_every_released_call_still_binds():
    """A parameter keeps its name, place and default, and a new one has a default."""
    today = released.signatures(map(opened, READINGS))
    for name, promised in json.loads((FOLDER / "signatures.json").read_text()).items():
        assert [p for p in promised if p not in today[name]] == [], name
        by_position = [p for p in promised if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(by_position)] == by_position, name
        added = [p for p in today[name] if p not in promised and not p[1].startswith("VAR")]
        assert all(default is not None for *_, default in added), name


def test_every_released_flag_is_still_taken():
    today = released.flags()
    for flag, (nargs, choices) in json.loads((FOLDER / "flags.json").read_text()).items():
        assert today[flag][0] == nargs, flag
        assert not today[flag][1] or set(choices) <= set(today[flag][1]), flag

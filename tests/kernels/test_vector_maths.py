"""Every instruction set that this processor has, against the C library."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import special

from recallsurv import _core

EXP, EXPM1, LOG, QUICK_EXP, MILLS_RATIO = range(5)
VECTOR_ISAS = _core.available_isas()[1:]
LIMITS = np.finfo(float)
EDGES = [
    0.0,
    1.0,
    np.inf,
    np.nan,
    LIMITS.max,
    LIMITS.tiny,
    LIMITS.smallest_subnormal,
    709.78,
    709.79,
    745.13,
    745.14,
]


def arguments():
    rng = np.random.default_rng(0)
    parts = [
        rng.integers(0, 2**63, 200_000, dtype=np.uint64).view(float),  # every exponent
        rng.integers(0, 2**52, 10_000, dtype=np.uint64).view(float),  # subnormals
        rng.uniform(0, 750, 200_000),
        rng.uniform(0, 2, 100_000),
        1 + np.arange(-500, 500) * LIMITS.eps,
        EDGES,
    ]
    positive = np.concatenate(parts)
    return np.concatenate([positive, -positive])


@pytest.mark.parametrize("isa", VECTOR_ISAS)
@pytest.mark.parametrize(
    ("function", "ulps"), [(EXP, 2), (EXPM1, 3), (LOG, 2)], ids=["exp", "expm1", "log"]
)
def test_functions_match_libm(isa, function, ulps):
    x = arguments()
    ours, libm = (_core.vector_function(function, x, name) for name in (isa, "scalar"))
    finite = np.isfinite(libm)
    np.testing.assert_array_equal(ours[~finite], libm[~finite])
    with np.errstate(over="ignore"):
        assert (
            np.abs(ours[finite] - libm[finite]) <= ulps * np.spacing(np.abs(libm[finite]))
        ).all()


@pytest.mark.parametrize("isa", VECTOR_ISAS)
def test_the_quadrature_exp_matches_libm_within_its_range(isa):
    x = arguments()
    x = x[~np.isnan(x)]
    expected = np.exp(np.clip(x, -345, 690))
    np.testing.assert_allclose(_core.vector_function(QUICK_EXP, x, isa), expected, rtol=4e-13)


@pytest.mark.parametrize("isa", _core.available_isas())
def test_mills_ratio_matches_scipy(isa):
    x = np.concatenate([np.linspace(0, 40, 40_001), np.logspace(-300, 300, 601), [np.inf]])
    expected = np.sqrt(np.pi / 2) * special.erfcx(x / np.sqrt(2))
    np.testing.assert_allclose(_core.vector_function(MILLS_RATIO, x, isa), expected, rtol=3e-14)


def show_config(simd):
    command = [sys.executable, "-c", "import recallsurv; recallsurv.show_config()"]
    environment = {**os.environ, "RECALLSURV_SIMD": simd}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("isa", _core.available_isas())
def test_the_environment_forces_an_instruction_set(isa):
    assert ["SIMD", isa] in [line.split() for line in show_config(isa).stdout.splitlines()]


def test_an_unknown_instruction_set_is_refused():
    assert "RECALLSURV_SIMD must name" in show_config("avx1024").stderr

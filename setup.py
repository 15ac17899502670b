"""Declares the extensions; everything else is in pyproject.toml."""

import sys
from glob import glob

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import setup

ParallelCompile("RECALLSURV_BUILD_JOBS").install()

# No flag here may name a processor: vector kernels choose their instruction set at run time.
flags = [] if sys.platform == "win32" else ["-O3", "-fno-math-errno", "-pthread"]

core = Pybind11Extension(
    "recallsurv._core",
    sorted(glob("csrc/*/*.cpp")),
    depends=sorted(glob("csrc/*/*.h*")),
    include_dirs=["csrc"],
    cxx_std=17,
    extra_compile_args=flags,
    extra_link_args=[] if sys.platform == "win32" else ["-pthread"],
)

setup(ext_modules=[core])

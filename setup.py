"""Declares the extensions; everything else is in pyproject.toml."""

import os
import sys
from glob import glob

from Cython.Build import cythonize
from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import Extension, setup

ParallelCompile("RECALLSURV_BUILD_JOBS").install()

optimize = os.environ.get("RECALLSURV_OPTIMIZE", "-O3")
# No flag here may name a processor: vector kernels choose their instruction set at run time.
flags = [] if sys.platform == "win32" else [optimize, "-fno-math-errno", "-pthread"]
# From Visual Studio 17.10, a std::mutex crashes under an older msvcp140.dll, which another package
# may have loaded first. This restores the constructor that works with both.
macros = [("_DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR", None)] if sys.platform == "win32" else []

core = Pybind11Extension(
    "recallsurv._core",
    sorted(glob("csrc/*/*.cpp")),
    depends=sorted(glob("csrc/*/*.h*")),
    include_dirs=["csrc"],
    define_macros=macros,
    cxx_std=17,
    extra_compile_args=flags,
    extra_link_args=[] if sys.platform == "win32" else ["-pthread"],
)

# It holds no kernel of its own: it calls those of _core through a table of functions.
cython_api = Extension(
    "recallsurv.cython_api",
    ["src/recallsurv/cython_api.pyx"],
    depends=["csrc/api/c_api.h"],
    include_dirs=["csrc"],
)

setup(ext_modules=[core, *cythonize([cython_api], build_dir="build", quiet=True)])

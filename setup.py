"""Declares the extensions; everything else is in pyproject.toml."""

import os
import sys
from glob import glob
from pathlib import Path

from Cython.Build import cythonize
from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ParallelCompile("RECALLSURV_BUILD_JOBS").install()

optimize = os.environ.get("RECALLSURV_OPTIMIZE", "-O3")
# No flag here may name a processor: vector kernels choose their instruction set at run time.
flags = [] if sys.platform == "win32" else [optimize, "-fno-math-errno", "-pthread"]
# From Visual Studio 17.10, a std::mutex crashes under an older msvcp140.dll, which another package
# may have loaded first. This restores the constructor that works with both.
macros = [("_DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR", None)] if sys.platform == "win32" else []

# The bindings are compiled as one file, so that pybind11's headers are read once.
BINDINGS = Path("build", "bindings.cpp")
parts = sorted(Path("csrc", "bindings").glob("*.cpp"))
BINDINGS.parent.mkdir(exist_ok=True)
BINDINGS.write_text("".join(f'#include "bindings/{part.name}"\n' for part in parts))
kernels = [name for name in sorted(glob("csrc/*/*.cpp")) if Path(name) not in parts]


class BuildExt(build_ext):
    """The bindings hold no hot loop, and optimising them fully would double the build's time."""

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "unix":
            compile_one = self.compiler._compile

            def lightly(target, source, suffix, before, after, macros):
                after = [*after, "-O1"] if Path(source) == BINDINGS else after
                compile_one(target, source, suffix, before, after, macros)

            self.compiler._compile = lightly
        super().build_extensions()


core = Pybind11Extension(
    "recallsurv._core",
    [BINDINGS.as_posix(), *kernels],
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

setup(
    ext_modules=[core, *cythonize([cython_api], build_dir="build", quiet=True)],
    cmdclass={"build_ext": BuildExt},
)

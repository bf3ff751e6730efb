"""Builds the kernels. They are optional: without a compiler, their NumPy twins run."""

import os
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

# Fused multiply-adds would round differently from one processor to the next. The last two flags
# change no result, and let loops with a square root or a choice be vectorised.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}
BUILD = Path("build")


def declare_blas_integer() -> None:
    """SciPy names the integer of its BLAS from 1.18 on, where it may have 64 bits.

    Cython has no conditional cimport, so `blas.pyx` takes the type from the file written here.
    """
    has_name = b"blas_int" in files("scipy").joinpath("linalg", "cython_blas.pxd").read_bytes()
    line = "from scipy.linalg.cython_blas cimport blas_int" if has_name else "ctypedef int blas_int"
    path = BUILD / "scipy_integer.pxd"
    if not path.exists() or path.read_text() != line:  # a new date would have it compiled again
        BUILD.mkdir(exist_ok=True)
        path.write_text(line)


declare_blas_integer()
kernels = Extension(
    "*",
    ["river_cca/kernels/compiled/**/*.pyx"],
    include_dirs=[np.get_include()],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
    extra_compile_args=[] if sys.platform == "win32" else FLAGS,
)
extensions = cythonize(
    [kernels], build_dir=str(BUILD), include_path=[".", str(BUILD)], compiler_directives=DIRECTIVES
)
for extension in extensions:
    extension.optional = True  # cythonize does not carry this flag over

setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})

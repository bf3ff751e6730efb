"""Builds the kernels. They are optional: without a compiler, their NumPy twins run."""

import os
import sys

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

# Fused multiply-adds would round differently from one processor to the next. The last two flags
# change no result, and let loops with a square root or a choice be vectorised.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]

kernels = Extension(
    "*",
    ["river_cca/kernels/compiled/*.pyx"],
    include_dirs=[np.get_include()],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
    extra_compile_args=[] if sys.platform == "win32" else FLAGS,
)
extensions = cythonize([kernels], build_dir="build")
for extension in extensions:
    extension.optional = True  # cythonize does not carry this flag over

setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})

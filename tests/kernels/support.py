"""Both versions of a topic's kernels, and the inputs that their tests share."""

from importlib import import_module

import numpy as np
import pytest
from hypothesis import strategies as st

from river_cca.kernels import is_built

needs_compiler = pytest.mark.skipif(not is_built(), reason="the kernels were not built")
generators = st.integers(0, 2**32).map(np.random.default_rng)
sizes = st.integers(1, 12) | st.integers(60, 140)


def topic(name):
    """The twins, the compiled module, and a mark that runs a test with each as `kernels`."""
    twins = import_module(f"river_cca.kernels.twins.{name}")
    compiled = import_module(f"river_cca.kernels.compiled.{name}") if is_built() else None
    versions = [twins, pytest.param(compiled, marks=needs_compiler)]
    return twins, compiled, pytest.mark.parametrize("kernels", versions, ids=["twin", "compiled"])

"""A twin and its compiled counterpart go by the same names."""

import pytest

from river_cca.kernels import TOPICS
from tests.kernels.support import needs_compiler, topic


def kernels_of(module):
    """The public functions and classes that a module, or a file in its folder, defines."""
    homes = (module.__name__, "river_cca.kernels.compiled.blas")
    return {
        name
        for name, value in vars(module).items()
        if not name.startswith("_") and getattr(value, "__module__", "").startswith(homes)
    }


@needs_compiler
@pytest.mark.parametrize("name", TOPICS)
def test_each_twin_has_a_compiled_counterpart(name):
    twins, compiled, _ = topic(name)
    assert kernels_of(twins)
    assert kernels_of(twins) == kernels_of(compiled)

"""Forward selection against its twin, and against trying each feature by least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.kernels.support import generators, needs_compiler, sizes, topic

twins, compiled, both = topic("pursuit")


def problem(rng, size):
    rows = rng.normal(size=(size + 10, size)) + rng.normal(size=(size + 10, 1))
    return rows, rng.normal(size=size + 10)


@pytest.mark.slow
@both
@given(rng=generators, size=st.integers(1, 8), most=st.integers(1, 10))
def test_each_step_takes_the_feature_that_fits_best(kernels, rng, size, most):
    rows, target = problem(rng, size)
    chosen, expected = [], np.zeros(size)
    for _ in range(min(size, most)):
        trials = ([*chosen, j] for j in range(size) if j not in chosen)
        chosen = min(trials, key=lambda trial: np.linalg.lstsq(rows[:, trial], target)[1][0])
    expected[chosen] = np.linalg.lstsq(rows[:, chosen], target)[0]
    found = kernels.forward_selection(rows.T @ rows, target @ rows, most)
    assert_allclose(found, expected, atol=1e-9)


@needs_compiler
@given(rng=generators, size=sizes, most=st.integers(1, 30))
def test_the_twins_agree(rng, size, most):
    rows, target = problem(rng, size)
    arguments = rows.T @ rows, target @ rows, most
    assert_allclose(
        compiled.forward_selection(*arguments), twins.forward_selection(*arguments), atol=1e-9
    )


@both
def test_copies_constants_and_useless_features_are_left_out(kernels):
    gram = np.array([[0, 0, 0, 0], [0, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 1]], float)
    assert kernels.forward_selection(gram, np.array([0.0, 2, 2, 0]), 4).tolist() == [0, 2, 0, 0]
    assert not kernels.forward_selection(gram, np.zeros(4), 4).any()

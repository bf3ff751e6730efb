"""Lanczos' recurrence against its definition and against its twin."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.kernels.support import generators, needs_compiler, topic

twins, compiled, both = topic("krylov")
views = st.lists(st.integers(8, 50), min_size=2, max_size=4)


def problem(rng, sizes):
    size, starts = sum(sizes), np.cumsum(sizes).repeat(sizes)
    upper = rng.normal(size=(size, size)) * (np.arange(size) >= starts[:, None]) / size**0.5
    basis = np.zeros((size + 1, size))
    basis[0] = rng.dirichlet(np.ones(size)) ** 0.5
    return upper, starts, basis, np.zeros((size, 2))


@both
@given(rng=generators, sizes=views)
def test_the_basis_is_orthonormal_and_makes_the_matrix_tridiagonal(kernels, rng, sizes):
    upper, _, basis, bands = arguments = problem(rng, sizes)
    end = kernels.lanczos_steps(*arguments, kernels.lanczos_steps(*arguments, 0, 3), len(upper))
    basis, (along, beside) = basis[:end], bands[:end].T
    assert_allclose(basis @ basis.T, np.eye(end), atol=1e-12)
    tridiagonal = np.diag(along) + np.diag(beside[:-1], 1) + np.diag(beside[:-1], -1)
    assert_allclose(basis @ (upper + upper.T), tridiagonal @ basis, atol=1e-10)
    assert beside[-1] == 0


@needs_compiler
@given(rng=generators, sizes=views)
def test_the_twins_agree(rng, sizes):
    ours = problem(rng, sizes)
    theirs = [array.copy() for array in ours]
    assert compiled.lanczos_steps(*ours, 0, 8) == twins.lanczos_steps(*theirs, 0, 8) == 8
    for found, expected in zip(ours, theirs, strict=True):
        assert_allclose(found, expected, atol=1e-10)

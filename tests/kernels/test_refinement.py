"""The pass over the packed scatter matrix, against dense products."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from tests.kernels.support import generators, topic

twins, compiled, both = topic("refinement")
counts = st.integers(0, 19)


@pytest.mark.slow
@both
@given(rng=generators, size=st.integers(2, 30), height=counts, shape=st.tuples(counts, counts))
def test_view_products_with_interleaved_views_and_late_features(kernels, rng, size, height, shape):
    known = rng.integers(size + 1)
    past, rows, diagonal = (
        rng.normal(size=(40, known)),
        rng.normal(size=(height, size)),
        rng.random(size),
    )
    scatter, in_y = past.T @ past, rng.random(size) < 0.5
    matrix = 0.7 * np.pad(scatter, (0, size - known)) + rows.T @ rows + np.diag(diagonal)
    slots = (~in_y).nonzero()[0], in_y.nonzero()[0]
    directions = tuple(rng.normal(size=(n, len(s))) for n, s in zip(shape, slots, strict=True))
    packed = scatter[np.tri(known, dtype=bool)]
    spreads = np.sqrt(matrix.diagonal())
    by_view = rows[:, ~in_y], rows[:, in_y]
    tables = kernels.view_products(packed, 0.7, by_view, diagonal, spreads, slots, directions)
    for table, w, own, other in zip(tables, directions, slots, slots[::-1], strict=True):
        w = w / np.abs(w * np.sqrt(matrix[own, own])).max(axis=1, keepdims=True, initial=1e-9)
        expected = np.hstack([w, w @ matrix[np.ix_(own, own)], w @ matrix[np.ix_(own, other)]])
        assert_allclose(table, expected, atol=1e-10)

    basis, covariances = kernels.joint_columns(tables, slots, 5.0, diagonal / 5)
    assert_allclose(basis[slots[1], shape[0] :].T, tables[1][:, : len(slots[1])])
    assert_allclose(covariances, (matrix - np.diag(diagonal)) @ basis / 5, atol=1e-10)


@both
def test_a_direction_that_is_0_or_not_finite_gives_zeros(kernels):
    directions = np.array([[0.0, 0.0], [np.inf, 1.0], [np.nan, 1.0], [1e300, 1.0]]), np.ones((1, 1))
    slots, diagonal = (np.array([0, 1]), np.array([2])), np.full(3, 1e100)
    rows = np.ones((1, 2)), np.ones((1, 1))
    tables = kernels.view_products(
        np.zeros(0), 1.0, rows, diagonal, diagonal**0.5, slots, directions
    )
    assert not tables[0].any()
    assert tables[1][0, 1] > 0


@pytest.mark.slow
@both
@given(rng=generators, dx=st.integers(1, 40), dy=st.integers(1, 40))
def test_the_best_pairs_of_whole_spaces_are_exact_and_leave_no_residual(kernels, rng, dx, dy):
    x, y = rng.normal(size=(200, dx)), rng.normal(size=(200, dy))
    tables = (
        np.hstack([np.eye(own.shape[1]), own.T @ own, own.T @ other])
        for own, other in ((x, y), (y, x))
    )
    x_table, correlations, y_table = kernels.best_pairs(*tables, 3)
    assert_allclose(correlations, np.cos(subspace_angles(x, y))[::-1][:3], atol=1e-9)
    assert_allclose(x_table[:, dx : 2 * dx], x_table[:, :dx] @ x.T @ x, atol=1e-9)
    assert_allclose(np.hstack(kernels.residuals(x_table, correlations, y_table)), 0, atol=1e-7)
    pulls = kernels.residuals(x_table, 0 * correlations, y_table)
    assert_allclose(pulls[1], x_table[:, :dx] @ x.T @ y, atol=1e-9)

"""Each compiled kernel against its NumPy twin, and the twins against plain algebra."""

import sys
import threading
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import subspace_angles

from river_cca.kernels.conventions.linalg import SINGULAR_RIDGE
from tests.kernels.support import generators, needs_compiler, sizes, topic

twins, compiled, both = topic("linalg")


@pytest.mark.slow
@both
@given(rng=generators, shape=st.tuples(sizes, sizes, sizes), orders=st.text("CF", min_size=2))
def test_product(kernels, rng, shape, orders):
    left = np.array(rng.normal(size=shape[:2]), order=orders[0])
    right = np.array(rng.normal(size=shape[1:]), order=orders[1])
    assert_allclose(kernels.product(left, right), left @ right, atol=1e-11)
    assert_allclose(kernels.product(left[::2], right), left[::2] @ right, atol=1e-11)
    assert_allclose(kernels.product(left[:, 1:], right[1:]), left[:, 1:] @ right[1:], atol=1e-11)
    assert_allclose(
        kernels.product(left[::-1, ::2], right[::2]), left[::-1, ::2] @ right[::2], atol=1e-11
    )


@pytest.mark.slow
@both
@given(rng=generators, shape=st.tuples(sizes, st.integers(0, 150)), order=st.sampled_from("CF"))
def test_product_of_a_matrix_with_itself(kernels, rng, shape, order):
    a = np.array(rng.normal(size=shape), order=order)
    square = a[: min(shape), : min(shape)]
    for left, right in (a.T, a), (a, a.T), (a[::2].T, a[::2]), (a.T[:3], a), (square, square):
        assert_allclose(kernels.product(left, right), left @ right, atol=1e-11)


@both
def test_a_ridged_matrix_of_duplicates_keeps_its_triangular_root(kernels):
    rows = np.random.default_rng(0).normal(size=(50, 4)).repeat(3, axis=1)
    covariance = rows.T @ rows / 50
    ridged = covariance + SINGULAR_RIDGE * np.diag(covariance.diagonal())
    root = kernels.inverse_root(ridged, worst=np.inf)[0]
    assert not np.tril(root, -1).any()
    assert_allclose(root.T @ ridged @ root, np.eye(12), atol=1e-4)
    assert_allclose(covariance @ root @ (root.T @ covariance), covariance, atol=1e-8)


@both
@given(rng=generators, size=sizes | st.just(0), order=st.sampled_from("CF"))
def test_cholesky(kernels, rng, size, order):
    rows = rng.normal(size=(2 * size + 5, size))
    matrix = np.array(rows.T @ rows, order=order)
    assert_allclose(kernels.cholesky(matrix), np.linalg.cholesky(matrix).T, atol=1e-10)
    assert kernels.cholesky(np.pad(matrix, (0, 1))) is None


@pytest.mark.slow
@both
def test_a_factor_that_is_worth_threads(kernels):
    rows = np.random.default_rng(0).normal(size=(700, 520))
    factor, inverse = kernels.cholesky(rows.T @ rows), kernels.inverse_cholesky(rows.T @ rows)
    assert_allclose(factor, np.linalg.cholesky(rows.T @ rows).T, atol=1e-10)
    assert_allclose(inverse @ factor, np.eye(520), atol=1e-10)


@both
@given(rng=generators, width=sizes, height=st.integers(0, 70), transpose=st.booleans())
def test_a_solve_gives_0_for_features_without_variance(kernels, rng, width, height, transpose):
    live = (rng.random(width + 2) < 0.8) & (np.arange(width + 2) < width)
    samples, factor = rng.normal(size=(2 * width + 5, live.sum())), np.zeros((width, width))
    factor[np.ix_(live[:width], live[:width])] = upper = np.linalg.cholesky(samples.T @ samples).T
    rows = rng.normal(size=(height, width + 2))
    solved = kernels.solve_triangular(factor, rows, transpose)
    assert_allclose(solved[:, live] @ (upper if transpose else upper.T), rows[:, live], atol=1e-10)
    assert not solved[:, ~live].any()


@both
@given(rng=generators, size=sizes)
def test_inverse_cholesky(kernels, rng, size):
    rows = rng.normal(size=(2 * size + 5, size))
    matrix = rows.T @ rows
    expected = np.linalg.inv(np.linalg.cholesky(matrix).T)
    assert_allclose(kernels.inverse_cholesky(matrix), expected, atol=1e-10)
    matrix[(rng.integers(size),) * 2] = 0.0
    assert kernels.inverse_cholesky(matrix) is None


@pytest.mark.slow
@both
@given(
    rng=generators,
    size=sizes | st.just(170),
    k=st.integers(1, 20),
    levels=st.sampled_from([1, 2, 3, 10**9]),
)
def test_leading_eigenpairs_also_of_repeated_values(kernels, rng, size, k, levels):
    spectrum = np.sort(rng.integers(levels + 1, size=size) / levels)[::-1]
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0] if rng.random() < 0.7 else np.eye(size)
    matrix = (basis * spectrum) @ basis.T
    values, vectors = kernels.leading_eigenpairs(matrix, k)
    assert_allclose(values, spectrum[:k], atol=1e-12)
    assert_allclose(vectors @ vectors.T, np.eye(len(values)), atol=1e-10)
    assert_allclose(vectors @ matrix, values[:, None] * vectors, atol=1e-10)


@pytest.mark.slow
@both
@pytest.mark.parametrize("size", [500, 520], ids=["ours", "LAPACK's"])
@pytest.mark.parametrize("levels", [3, 10**9])
def test_leading_eigenpairs_of_a_large_matrix(kernels, size, levels):
    rng = np.random.default_rng(0)
    spectrum = np.sort(rng.integers(levels + 1, size=size) / levels)[::-1]
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    matrix = (basis * spectrum) @ basis.T
    values, vectors = kernels.leading_eigenpairs(matrix, 8)
    assert_allclose(values, spectrum[:8], atol=1e-12)
    assert_allclose(vectors @ vectors.T, np.eye(8), atol=1e-10)
    assert_allclose(vectors @ matrix, values[:, None] * vectors, atol=1e-10)


@pytest.mark.slow
@both
@given(rng=generators, shape=st.tuples(sizes, sizes, sizes), rank=st.integers(1, 20))
def test_truncated_svd(kernels, rng, shape, rank):
    left, right = rng.normal(size=shape[:2]), rng.normal(size=shape[::2])
    split, weights = rng.integers(shape[0]), rng.uniform(0.5, 2, shape[0])
    left[:split, -1] = 0.0  # the first matrix lacks its last row
    first = left[:split, :-1] / weights[:split, None], weights[:split], right[:split]
    second = left[split:] / weights[split:, None], weights[split:], right[split:]
    u, values, v = kernels.truncated_svd(first, second, rank)
    full_u, spectrum, full_v = np.linalg.svd(left.T @ right, full_matrices=False)
    kept = min(rank, np.count_nonzero(spectrum > 1e-9))
    assert_allclose(values, spectrum[:kept], rtol=1e-7)
    best = (full_u[:, :kept] * spectrum[:kept]) @ full_v[:kept]
    assert_allclose((u.T * values) @ v, best, atol=1e-7)
    assert_allclose([u @ u.T, v @ v.T], [np.eye(kept)] * 2, atol=1e-7)


@both
@given(rng=generators, n_own=st.integers(0, 6), n_new=st.integers(0, 6))
def test_one_iteration_is_exact_for_a_sum_within_the_rank(kernels, rng, n_own, n_new):
    u, v, mixes = (np.linalg.qr(rng.normal(size=(size, 6)))[0].T for size in (20, 15, 6))
    first = u[:n_own], 3 + rng.random(n_own), v[:n_own]
    # The new terms turn the old ones if those fill the rank, and else lie beside them.
    turned = (mixes @ u)[:n_new], v[:n_new]
    left, right = turned if n_own == 6 else (u[n_own:][:n_new], v[n_own:][:n_new])
    second = left, 1 + rng.random(len(left)), right
    total = sum((a.T * values) @ b for a, values, b in (first, second))
    u, values, v = kernels.iterated_svd(first, second, 6)
    assert_allclose((u.T * values) @ v, total, atol=1e-10)
    assert_allclose([u @ u.T, v @ v.T], [np.eye(len(values))] * 2, atol=1e-10)


@needs_compiler
@given(rng=generators, n_own=st.integers(0, 6), n_new=st.integers(1, 70))
def test_one_iteration_matches_its_twin(rng, n_own, n_new):
    u, v = (np.linalg.qr(rng.normal(size=(size, 6)))[0].T[:n_own] for size in (18, 15))
    second = rng.normal(size=(n_new, 20)), 1 + rng.random(n_new), rng.normal(size=(n_new, 17))
    results = (k.iterated_svd((u, 9.0 - np.arange(n_own), v), second, 6) for k in (compiled, twins))
    assert_allclose(*((left.T * values) @ right for left, values, right in results), atol=1e-7)


@both
def test_truncated_svd_ignores_terms_that_underflow(kernels):
    one, tiny = np.ones((1, 1)), (np.ones((1, 1)), np.ones(1), np.full((1, 1), 1e-170))
    assert kernels.truncated_svd((one, np.array([2.0]), one), tiny, 2)[1] == pytest.approx([2])
    assert not len(kernels.truncated_svd((one, np.array([1e-160]), one), tiny, 2)[1])


@both
@given(rng=generators, size=st.integers(2, 60), gap=st.sampled_from([1e-3, 1e-8, 1e-12, 1e-15]))
def test_leading_eigenpairs_of_close_and_of_graded_values(kernels, rng, size, gap):
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    for spectrum in (1 - gap * np.arange(size), np.geomspace(1, gap, size)):
        matrix = (basis * spectrum) @ basis.T
        values, vectors = kernels.leading_eigenpairs(matrix, size)
        assert_allclose(vectors @ vectors.T, np.eye(size), atol=1e-10)
        assert_allclose((vectors.T * values) @ vectors, matrix, atol=1e-11)


@pytest.mark.slow
@both
@given(rng=generators, counts=st.tuples(st.integers(1, 9), st.integers(1, 9)))
def test_canonical_mixes_of_dependent_vectors_of_any_length(kernels, rng, counts):
    x, y = (rng.normal(size=(count, 30)) for count in counts)
    cosines = np.cos(subspace_angles(x.T, y.T))[::-1][:4]
    x, y = (np.vstack([v, v.sum(axis=0), 0 * v[0]]) for v in (x, y))
    x, y = (v * 10 ** rng.uniform(-20, 20, (len(v), 1)) for v in (x, y))
    x_mixes, values, y_mixes = kernels.canonical_mixes(x @ x.T, y @ y.T, x @ y.T, 4)
    u, v = x_mixes @ x, y_mixes @ y
    assert_allclose(values, cosines, atol=1e-8)
    assert_allclose([u @ u.T, v @ v.T], [np.eye(len(values))] * 2, atol=1e-7)
    assert_allclose(u @ v.T, np.diag(values), atol=1e-7)


@both
@pytest.mark.parametrize("size", [0, 2])
def test_canonical_mixes_of_nothing(kernels, size):
    mixes = kernels.canonical_mixes(np.zeros((size, size)), np.eye(3), np.zeros((size, 3)), 2)
    assert [part.shape for part in mixes] == [(0, size), (0,), (0, 3)]


def lets_another_thread_run(call):
    """With no forced switches, a waiting thread gets its turn only if `call` gives up the lock."""
    start, turns, interval = threading.Event(), [], sys.getswitchinterval()
    thread = threading.Thread(target=lambda: (start.wait(), turns.append(1)))
    sys.setswitchinterval(1000)
    try:
        thread.start()
        start.set()
        return any((call(), bool(turns))[1] for _ in range(200))
    finally:
        sys.setswitchinterval(interval)
        thread.join()


@needs_compiler
@pytest.mark.parametrize(
    "call",
    [
        lambda a: compiled.product(a, a),
        lambda a: compiled.inverse_cholesky(a),
        lambda a: compiled.leading_eigenpairs(a, 4),
        lambda a: compiled.truncated_svd(*[(a[:50], a[0, :50], a[:50])] * 2, 4),
    ],
    ids=["product", "inverse_cholesky", "leading_eigenpairs", "truncated_svd"],
)
def test_other_threads_run_during_a_long_call(call):
    matrix = np.diag(np.arange(1.0, 301.0)) + 0.1
    assert lets_another_thread_run(lambda: call(matrix))


@both
def test_inverse_cholesky_refuses_a_matrix_that_is_too_nearly_singular(kernels):
    matrix = np.array([[1e6, 999.0], [999.0, 1.0]])  # its correlation's inverse has trace 1,000.5
    assert kernels.inverse_cholesky(matrix, 1001) is not None
    assert kernels.inverse_cholesky(matrix, 1000) is None


@both
@given(rng=generators, shape=st.tuples(st.integers(1, 9), st.integers(1, 9)))
def test_whitened_svd(kernels, rng, shape):
    x_root, y_root = (np.eye(n) + 0.1 * rng.normal(size=(n, n)) for n in shape)
    cross = 0.05 * rng.normal(size=shape)
    left, values, right = np.linalg.svd(x_root.T @ cross @ y_root, full_matrices=False)
    kept = values > 0.03
    x, y, found = kernels.whitened_svd(x_root, cross, y_root, 0.03)
    assert_allclose(found, values[kept], atol=1e-12)
    assert_allclose(x @ y.T, x_root @ left[:, kept] @ right[kept] @ y_root.T, atol=1e-7)


@pytest.mark.slow
@both
@given(rng=generators, size=st.integers(2, 70), rank=st.integers(1, 70))
def test_whitened_svd_of_values_far_apart_or_repeated(kernels, rng, size, rank):
    left, right = (np.linalg.qr(rng.normal(size=(size, size)))[0][:, :rank] for _ in "xy")
    values = np.sort(rng.choice([0.9, 0.5, 1e-2, 1e-5], left.shape[1]))[::-1]
    cross = left * values @ right.T
    x, y, found = kernels.whitened_svd(np.eye(size), cross, np.eye(size), 1e-7)
    assert_allclose(found, values, rtol=1e-6)
    assert_allclose([x.T @ x, y.T @ y], [np.eye(len(values))] * 2, atol=1e-9)
    assert_allclose(x * found @ y.T, cross, atol=1e-6)


@pytest.mark.slow
@both
@given(rng=generators, size=st.integers(1, 20), rest=st.integers(1, 20), repeats=st.booleans())
def test_canonical_pairs_are_the_principal_angles(kernels, rng, size, rest, repeats):
    x, y = rng.normal(size=(60, size)), rng.normal(size=(60, rest))
    y[:, 0] = y[:, -1] if repeats else y[:, 0]
    both_views = np.hstack([x, y])
    u, v, correlations = kernels.canonical_pairs(both_views.T @ both_views, size)
    assert_allclose(correlations, np.cos(subspace_angles(x, y))[::-1], atol=1e-7)
    assert_allclose((x @ u).T @ y @ v, np.diag(correlations), atol=1e-7)
    assert kernels.inverse_root(y.T @ y)[1] == np.linalg.matrix_rank(y)


@pytest.mark.slow
@both
@given(rng=generators, shape=st.tuples(sizes, sizes), most=st.integers(1, 9))
def test_whitened_pairs(kernels, rng, shape, most):
    x_root, y_root = (np.eye(n) + 0.02 * rng.normal(size=(n, n)) for n in shape)
    cross = rng.normal(size=shape)
    left, _, right = np.linalg.svd(x_root.T @ cross @ y_root, full_matrices=False)
    x, y = kernels.whitened_pairs(x_root, cross, y_root, most)
    assert_allclose(x @ y.T, x_root @ left[:, :most] @ right[:most] @ y_root.T, atol=1e-6)


@both
@given(rng=generators, count=sizes, rank=st.integers(0, 9))
def test_orthonormal_mixes_span_dependent_vectors_of_any_length(kernels, rng, count, rank):
    directions = rng.normal(size=(count, rank)) @ rng.normal(size=(rank, 20))
    vectors = directions * 10.0 ** rng.integers(-20, 20, (count, 1))
    basis = kernels.orthonormal_mixes(vectors @ vectors.T, 1e-10) @ vectors
    assert_allclose(basis @ basis.T, np.eye(min(count, rank)), atol=1e-5)
    assert_allclose(directions @ basis.T @ basis, directions, atol=1e-4)


@both
def test_whitened_svd_keeps_the_order_of_equal_values(kernels):
    x, y, _ = kernels.whitened_svd(np.eye(3), 0.5 * np.eye(3), np.eye(3), 0.0)
    assert_allclose(np.abs([x, y]), [np.eye(3)] * 2, atol=1e-12)


@both
def test_a_matrix_with_a_nan_has_no_singular_pairs(kernels, capfd):
    x, y, values = kernels.whitened_svd(np.eye(3), np.diag([0.5, np.nan, 0.2]), np.eye(3), 0.0)
    assert (x.shape, y.shape, values.shape) == ((3, 0), (3, 0), (0,))
    assert capfd.readouterr() == ("", "")


@both
def test_empty_input_gives_empty_output_and_prints_nothing(kernels, capfd):
    nothing = np.zeros((0, 0))
    for height, depth, width in product((0, 3), repeat=3):
        for order in "CF":
            left, right = (
                np.ones((height, depth), order=order),
                np.ones((depth, width), order=order),
            )
            assert_array_equal(kernels.product(left, right), left @ right, strict=True)
    assert kernels.inverse_cholesky(nothing) is None
    assert kernels.inverse_root(nothing)[1] == 0
    assert not len(kernels.canonical_pairs(np.eye(2), 0)[2])
    for size, k in ((0, 0), (0, 2), (3, 0), (200, 0)):
        values, vectors = kernels.leading_eigenpairs(np.eye(size), k)
        assert (values.shape, vectors.shape) == ((0,), (0, size))
    x, y, values = kernels.whitened_svd(nothing, np.zeros((0, 2)), np.eye(2), 0.0)
    assert (x.shape, y.shape, values.shape) == ((0, 0), (2, 0), (0,))
    assert capfd.readouterr() == ("", "")


@both
def test_a_matrix_that_lapack_cannot_index_is_refused(kernels):
    matrix = np.broadcast_to(1.0, (46_341, 46_341))  # it takes no memory
    with pytest.raises(ValueError, match="46,341 by 46,341 is too large for LAPACK"):
        kernels.inverse_cholesky(matrix)
    with pytest.raises(ValueError, match="too large for LAPACK"):
        kernels.leading_eigenpairs(matrix, 1)


@needs_compiler
def test_a_product_that_blas_cannot_index_is_refused():
    row = np.broadcast_to(1.0, (1, 2**31))
    with pytest.raises(ValueError, match="2,147,483,648 is too large for BLAS"):
        compiled.product(row, row.T)


@both
@pytest.mark.parametrize("size", [3, 600])
def test_a_matrix_with_a_nan_has_no_cholesky_factor(kernels, size):
    matrix = np.eye(size)
    matrix[1, 1] = np.nan
    assert kernels.inverse_cholesky(matrix) is None

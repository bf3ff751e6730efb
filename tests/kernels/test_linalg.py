"""Each compiled kernel against its NumPy twin, and the twins against plain algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.kernels.support import generators, sizes, topic

twins, compiled, both = topic("linalg")


@both
@given(rng=generators, shape=st.tuples(sizes, sizes, sizes), orders=st.text("CF", min_size=2))
def test_product(kernels, rng, shape, orders):
    left = np.array(rng.normal(size=shape[:2]), order=orders[0])
    right = np.array(rng.normal(size=shape[1:]), order=orders[1])
    assert_allclose(kernels.product(left, right), left @ right, atol=1e-11)
    assert_allclose(kernels.product(left[::2], right), left[::2] @ right, atol=1e-11)


@both
@given(rng=generators, width=sizes, height=st.integers(0, 130), mirror=st.booleans())
def test_add_gram(kernels, rng, width, height, mirror):
    rows, start = rng.normal(size=(height, width)), rng.normal(size=(width + 3, width + 3))
    scatter = (start + start.T)[:width, :width]
    expected = 0.5 * scatter + rows.T @ rows
    kernels.add_gram(scatter, rows, 0.5, mirror)
    part = np.array if mirror else np.triu
    assert_allclose(part(scatter), part(expected), atol=1e-11)


@both
@given(rng=generators, size=sizes)
def test_inverse_cholesky(kernels, rng, size):
    rows = rng.normal(size=(2 * size + 5, size))
    matrix = rows.T @ rows
    expected = np.linalg.inv(np.linalg.cholesky(matrix).T)
    assert_allclose(kernels.inverse_cholesky(matrix), expected, atol=1e-10)
    matrix[(rng.integers(size),) * 2] = 0.0
    assert kernels.inverse_cholesky(matrix) is None


@both
@given(rng=generators, width=st.integers(1, 30), height=st.integers(1, 11))
def test_rotate_in(kernels, rng, width, height):
    start = rng.normal(size=(2 * width, width))
    scatter = start.T @ start + 10 * np.eye(width)
    factor = np.linalg.cholesky(scatter).T.copy()
    signs = rng.choice([1.0, -1.0], height)
    rows = rng.normal(size=(height, width))
    rows[signs < 0] *= 0.5 / np.linalg.norm(rows[signs < 0], axis=1, keepdims=True)
    whitened = rows.copy()
    kernels.rotate_in(factor, whitened, signs)
    for row, sign, result in zip(rows, signs, whitened, strict=True):
        scatter += sign * np.outer(row, row)
        if sign > 0:
            assert_allclose(np.linalg.cholesky(scatter) @ result, row, atol=1e-10)
    assert_allclose(factor, np.linalg.cholesky(scatter).T, atol=1e-10)


@both
@given(rng=generators, size=sizes, k=st.integers(1, 20), levels=st.sampled_from([1, 2, 3, 10**9]))
def test_leading_eigenpairs_also_of_repeated_values(kernels, rng, size, k, levels):
    spectrum = np.sort(rng.integers(levels + 1, size=size) / levels)[::-1]
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0] if rng.random() < 0.7 else np.eye(size)
    matrix = (basis * spectrum) @ basis.T
    values, vectors = kernels.leading_eigenpairs(matrix, k)
    assert_allclose(values, spectrum[:k], atol=1e-12)
    assert_allclose(vectors @ vectors.T, np.eye(len(values)), atol=1e-10)
    assert_allclose(vectors @ matrix, values[:, None] * vectors, atol=1e-10)


@both
@given(rng=generators, shape=st.tuples(sizes, sizes, sizes), rank=st.integers(1, 20))
def test_truncated_svd(kernels, rng, shape, rank):
    left, right = rng.normal(size=shape[:2]), rng.normal(size=shape[::2])
    u, values, v = kernels.truncated_svd(left, right, rank)
    full_u, spectrum, full_v = np.linalg.svd(left.T @ right, full_matrices=False)
    kept = min(rank, *shape)
    assert_allclose(values, spectrum[:kept], rtol=1e-7)
    best = (full_u[:, :kept] * spectrum[:kept]) @ full_v[:kept]
    assert_allclose((u.T * values) @ v, best, atol=1e-7)
    assert_allclose([u @ u.T, v @ v.T], [np.eye(kept)] * 2, atol=1e-7)


@both
def test_truncated_svd_ignores_terms_that_underflow(kernels):
    left, right = np.ones((2, 1)), np.array([[2.0], [1e-170]])
    assert kernels.truncated_svd(left, right, 2)[1] == pytest.approx([2])
    assert not len(kernels.truncated_svd(left * 1e-160, right, 2)[1])

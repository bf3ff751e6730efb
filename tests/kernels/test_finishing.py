"""The last passes of a solve, against the definitions of their results."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.kernels.support import generators, topic

twins, compiled, both = topic("finishing")


@both
@given(rng=generators, size=st.integers(2, 90), k=st.integers(1, 5), found=st.integers(0, 5))
def test_mixed(kernels, rng, size, k, found):
    view, mean, root = (
        rng.integers(2, size=size),
        rng.normal(size=size),
        rng.normal(size=(size, size)),
    )
    covariance, same_view = root.T @ root, view[:, None] == view
    basis = rng.normal(size=(size, 7)) * (view[:, None] == [0, 0, 0, 1, 1, 1, 1])
    mix, zero_filled = rng.normal(size=(7, found)), rng.random(size) < 0.7
    absent = np.where(zero_filled, -mean, 0.0)
    weights, own, cross, baseline = kernels.mixed(
        basis, covariance @ basis, mix[:3], mix[3:], k, view, mean, zero_filled
    )
    assert_allclose(weights, np.pad(basis @ mix, [(0, 0), (0, k)])[:, :k], atol=1e-10)
    assert_allclose(own, (covariance * same_view) @ weights, atol=1e-9)
    assert_allclose(cross, (covariance * ~same_view) @ weights, atol=1e-9)
    assert_allclose(baseline, [(absent * (view == v)) @ weights for v in (0, 1)], atol=1e-10)


@both
def test_joint_basis_puts_each_view_at_its_slots(kernels):
    u, v = np.array([[1.0, 2.0], [3.0, 4.0]], order="F"), np.array([[5.0]])
    basis = kernels.joint_basis(4, np.array([2, 0]), u, np.array([1, 3]), v)
    assert_array_equal(basis, [[3, 4, 0], [0, 0, 5], [1, 2, 0], [0, 0, 0]])


@both
@given(rng=generators, k=st.integers(1, 5), n_new=st.integers(0, 2))
def test_signs_are_clear_only_while_each_score_follows_its_own(kernels, rng, k, n_new):
    earlier, signs = np.linalg.qr(rng.normal(size=(8, k)))[0], rng.choice([-1.0, 1.0], k)
    own = np.vstack([earlier * signs, rng.normal(size=(n_new, k))])
    assert_array_equal(kernels.clear_signs(earlier, own, 0.9), np.diag(signs))
    assert kernels.clear_signs(earlier[:, 1:], own, 0.9) is None
    own[:, rng.integers(k)] *= 0.8
    assert kernels.clear_signs(earlier, own, 0.9) is None


@both
@given(rng=generators, size=st.integers(0, 9), scale=st.sampled_from([1e-200, 1.0, 1e200]))
def test_a_sign_follows_the_predecessor_or_else_the_large_weights(kernels, rng, size, scale):
    weights, agreements = rng.normal(size=(size, 4)), np.array([0.5, -0.5, 0.0, 1e-9])
    expected = np.where(np.r_[1, -1, (weights[:, 2:] ** 3).sum(axis=0)] >= 0, 1.0, -1.0)
    assert_array_equal(kernels.steady_signs(agreements, scale * weights), expected)


@both
def test_the_first_large_weight_breaks_a_tie_of_signs(kernels):
    weights = np.array([[0.1, -0.1, 0.0], [-1.0, 1.0, 0.0], [1.0, -1.0, 0.0], [-0.1, 0.1, 0.0]])
    assert_array_equal(kernels.steady_signs(np.zeros(3), weights), [-1, 1, 1])


@both
@given(rng=generators, k=st.integers(1, 6))
def test_rotated(kernels, rng, k):
    rotation = rng.normal(size=(k, k)) * (rng.random((k, k)) < 0.5)
    matrices = rng.normal(size=(9, k)), rng.normal(size=(k, 2)).T, np.zeros((3, k))
    results = kernels.rotated(rotation, *matrices)
    for matrix, result in zip(matrices, results, strict=True):
        assert_allclose(result, matrix @ rotation, atol=1e-12)
    assert not np.signbit(results[2]).any()

"""The last pass of a solve, against the definitions of its results."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.kernels.support import generators, topic

twins, compiled, both = topic("finishing")


@both
@given(rng=generators, size=st.integers(2, 90), k=st.integers(1, 5), found=st.integers(0, 5))
def test_mixed(kernels, rng, size, k, found):
    view, absent, root = (
        rng.integers(2, size=size),
        rng.normal(size=size),
        rng.normal(size=(size, size)),
    )
    covariance, same_view = root.T @ root, view[:, None] == view
    basis = rng.normal(size=(size, 7)) * (view[:, None] == [0, 0, 0, 1, 1, 1, 1])
    mix = rng.normal(size=(7, found))
    weights, own, cross, baseline = kernels.mixed(
        basis, covariance @ basis, mix[:3], mix[3:], k, view, absent
    )
    assert_allclose(weights, np.pad(basis @ mix, [(0, 0), (0, k)])[:, :k], atol=1e-10)
    assert_allclose(own, (covariance * same_view) @ weights, atol=1e-9)
    assert_allclose(cross, (covariance * ~same_view) @ weights, atol=1e-9)
    assert_allclose(baseline, [(absent * (view == v)) @ weights for v in (0, 1)], atol=1e-10)

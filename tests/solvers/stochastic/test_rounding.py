"""The mean of the randomised rounding."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from river_cca.solvers.stochastic.msg import shift_and_clip
from river_cca.solvers.stochastic.rounding import corners, round_randomly
from tests.solvers.stochastic.test_projections import spectra


@given(spectra(0, 2), st.integers(1, 4))
def test_the_corners_average_to_the_iterate(values, k):
    values, mean, total = shift_and_clip(values, k), np.zeros(len(values)), 0.0
    for probability, chosen in corners(values, k):
        assert len(chosen) <= k
        mean[chosen] += probability
        total += probability
    assert_allclose([*mean, total], [*values, 1], atol=1e-12)


def test_each_pair_is_drawn_with_its_singular_value_as_probability():
    values, counts = np.array([0.9, 0.7, 0.55, 0.3, 0.05]), np.zeros(5)  # the sum is below k
    for uniform in (np.arange(1000) + 0.5) / 1000:
        counts[round_randomly(values, 3, uniform)] += 1
    assert_allclose(counts / 1000, values, atol=2e-3)

"""The projections against a generic solver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import xlogy

from river_cca.solvers.stochastic.meg import entropic_cap
from river_cca.solvers.stochastic.msg import shift_and_clip

# The reference optimiser says so in SciPy 1.14, and goes on.
pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")


def spectra(low, high, least=1):
    entries = st.floats(low, high) | st.sampled_from([0.0, 0.5, 1.0])
    return st.lists(entries, min_size=least, max_size=8).map(np.array)


def solve(loss, gradient, size, k, kind):
    total = {"type": kind, "fun": lambda s: k - s.sum(), "jac": lambda s: -np.ones(size)}
    start, bounds = np.full(size, min(1, k / size)), [(1e-12, 1)] * size
    return minimize(loss, start, jac=gradient, bounds=bounds, constraints=total, tol=1e-14).x


@given(values=spectra(0, 4), k=st.integers(1, 4))
def test_shift_and_clip_is_the_nearest_feasible_point(values, k):
    nearest = solve(
        lambda s: ((s - values) ** 2).sum() / 2, lambda s: s - values, len(values), k, "ineq"
    )
    assert_allclose(shift_and_clip(values, k), nearest, atol=1e-7)


@given(logs=spectra(-2, 3, least=4), k=st.integers(1, 3))
def test_the_entropic_cap_minimises_relative_entropy(logs, k):
    nearest = solve(
        lambda s: (xlogy(s, s) - s * logs).sum(), lambda s: np.log(s) + 1 - logs, len(logs), k, "eq"
    )
    assert_allclose(np.exp(np.minimum(logs - entropic_cap(logs, k), 0)), nearest, atol=1e-5)


@given(logs=spectra(0, 5, least=3), k=st.integers(1, 3), zeros=st.integers(1, 50))
def test_zeros_may_be_counted_instead_of_listed(logs, k, zeros):
    assert_allclose(entropic_cap(logs, k, zeros), entropic_cap(np.r_[logs, np.zeros(zeros)], k))


def test_huge_values_do_not_overflow():
    logs = np.array([1e300, 1e5, 1e5, -1e300])
    assert_allclose(np.exp(np.minimum(logs - entropic_cap(logs, 2), 0)), [1, 0.5, 0.5, 0])
    assert_allclose(shift_and_clip(np.array([1e30, 1e20, 1e20, 5.0]), 2), [1, 0.5, 0.5, 0])

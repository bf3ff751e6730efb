"""The whiteners against direct computations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca.solvers.low_rank.covariance import LowRankWhitener
from river_cca.solvers.stochastic.whitening import FullWhitener
from river_cca.streaming.stream import Ridge, Stream
from tests.support import gaussian


def whiten(whitener, rows, ridge, fading=None, block=16):
    """WᵀW after these rows, and their covariance computed directly."""
    n, size = rows.shape
    stream = Stream(ridge, fading)
    stream.grow(np.zeros(size, bool), np.ones(size, bool))
    for t, row in enumerate(rows, 1):
        stream.push(row, 1.0)
        if t % block == 0:
            taken = stream.take()
            whitener.update(taken.views[0], taken.decay, taken.weight)
    root = whitener.to_weights(np.eye(size))
    weights = (1 - (fading or 0)) ** np.arange(n)[::-1]
    return root.T @ root, np.cov(rows.T, aweights=weights, ddof=0)


def correlated(n, size):
    x = gaussian(n, (), (size, 1))[0]
    return (x + 3 * x[:, :1] + 100) * np.logspace(-2, 2, size)


@pytest.mark.parametrize("fading", [None, 0.01])
@pytest.mark.parametrize("ridge", [Ridge(0.0), Ridge(0.1), Ridge(0.1, scale=False), Ridge()])
def test_the_full_whitener_is_the_inverse_of_the_ridged_covariance(ridge, fading):
    inverse, covariance = whiten(FullWhitener(), correlated(4000, 7), ridge, fading)
    n = 4000 if fading is None else (2 - fading) / fading
    l2 = 7 / n if ridge.l2 is None else ridge.l2
    ridged = covariance + l2 * np.diag(covariance.diagonal() if ridge.scale else np.ones(7))
    assert_allclose(np.linalg.eigvals(inverse @ ridged), 1, atol=1e-8)


@pytest.mark.parametrize("fading", [None, 0.002])
def test_a_wide_view_is_exact_for_the_ridge_it_holds_and_close_to_the_one_asked_for(fading):
    whitener = FullWhitener()
    inverse, covariance = whiten(whitener, correlated(6400, 90), Ridge(0.1), fading, block=64)
    held = whitener.held / whitener.weight
    assert_allclose(np.linalg.eigvals(inverse @ (covariance + np.diag(held))), 1, atol=1e-10)
    assert_allclose(held, 0.1 * covariance.diagonal(), rtol=0.05)


def test_a_low_rank_whitener_of_full_rank_is_exact():
    inverse, covariance = whiten(LowRankWhitener(7), correlated(800, 7), Ridge(0.1))
    ridged = covariance + 0.1 * np.diag(covariance.diagonal())
    assert_allclose(np.linalg.eigvals(inverse @ ridged), 1, atol=1e-9)


def test_a_low_rank_whitener_keeps_the_leading_directions_over_a_floor():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(8000, 3)) @ rng.normal(size=(3, 30)) + rng.normal(size=(8000, 30))
    inverse, covariance = whiten(LowRankWhitener(3), rows, Ridge(0.0, scale=False))
    values, vectors = np.linalg.eigh(covariance)
    values[:-3] = values[:-3].mean()
    assert_allclose(np.linalg.eigvals(inverse @ (vectors * values) @ vectors.T), 1, atol=0.02)

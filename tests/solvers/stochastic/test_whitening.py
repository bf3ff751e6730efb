"""The whiteners against direct computations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from river_cca.common.layout import Layout, Slot
from river_cca.solvers.stochastic.sketched_whitening import SketchedWhitener
from river_cca.solvers.stochastic.whitening import FullWhitener
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.settings import Ridge, Settings
from river_cca.streaming.stream import Stream
from tests.support import gaussian


def blocks_and_scatters(rows, sizes, ridge, fading):
    layout = Layout().extended([Slot(key, 0, 0, True) for key in range(rows.shape[1])])
    stream, scatter, settings = Stream(), Scatter(), Settings(ridge=ridge, fading=fading)
    for part in np.split(rows, np.cumsum(sizes))[:-1]:
        stream, block = stream.digest(part, np.ones(len(part)), layout, settings, None)
        scatter = scatter.updated(block)
        yield block, scatter


def fed(whitener, rows, ridge, fading=None, size=16):
    """WᵀW after these rows, and the last block."""
    for block, _ in blocks_and_scatters(rows, [size] * (len(rows) // size), ridge, fading):
        whitener.whiten(block, 0)
    root = whitener.to_weights(np.eye(rows.shape[1]))
    return root.T @ root, block


def whiten(whitener, rows, ridge, fading=None, block=16):
    """WᵀW after these rows, and their covariance computed directly."""
    weights = (1 - (fading or 0)) ** np.arange(len(rows))[::-1]
    return fed(whitener, rows, ridge, fading, block)[0], np.cov(rows.T, aweights=weights, ddof=0)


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
    held = whitener.held_ridge / whitener.weight
    assert_allclose(np.linalg.eigvals(inverse @ (covariance + np.diag(held))), 1, atol=1e-10)
    assert_allclose(held, 0.1 * covariance.diagonal(), rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("fading", [None, 0.002])
@given(seed=st.integers(0, 999), sizes=st.lists(st.sampled_from([1, 3, 40]), max_size=8))
def test_long_and_short_blocks_keep_one_factor(fading, seed, sizes):
    sizes, rows, whitener = [40, *sizes], correlated(360, 30), FullWhitener()
    rows[: np.random.default_rng(seed).integers(200), 4] = 7.0
    for block, scatter in blocks_and_scatters(rows, sizes, Ridge(0.1), fading):
        whitened = whitener.whiten_from(scatter, block, 0)
        seen, live = rows[: block.count], block.live[0]
        weights = (1 - (fading or 0)) ** np.arange(len(seen))[::-1]
        ridged = np.cov(seen.T, aweights=weights, ddof=0) + np.diag(
            whitener.held_ridge / block.weight
        )
        root = np.linalg.cholesky(ridged[np.ix_(live, live)])
        last = slice(None) if len(whitened) == 40 else slice(-1, None)
        assert_allclose(whitened[last, live] @ root.T, block.rows[last, live], atol=1e-7)
        assert not np.delete(whitened, live, axis=1).any()


def test_rotations_take_over_from_a_scatter_that_has_no_factor():
    ((block, scatter),) = blocks_and_scatters(correlated(40, 5), [40], Ridge(0.1), None)
    whitened = FullWhitener().whiten_from(scatter * -1.0, block, 0)
    assert_allclose(whitened, FullWhitener().whiten(block, 0))


def test_a_low_rank_whitener_of_full_rank_is_exact():
    inverse, covariance = whiten(SketchedWhitener(7), correlated(800, 7), Ridge(0.1))
    ridged = covariance + 0.1 * np.diag(covariance.diagonal())
    assert_allclose(np.linalg.eigvals(inverse @ ridged), 1, atol=1e-9)


def test_a_low_rank_whitener_keeps_the_leading_directions_and_averages_the_rest():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(8000, 3)) @ rng.normal(size=(3, 30)) + rng.normal(size=(8000, 30))
    inverse, covariance = whiten(SketchedWhitener(3), rows, Ridge(0.0, scale=False))
    values, vectors = np.linalg.eigh(covariance)
    values[:-3] = values[:-3].mean()
    assert_allclose(np.linalg.eigvals(inverse @ (vectors * values) @ vectors.T), 1, atol=0.02)


@pytest.mark.parametrize(
    "make", [FullWhitener, lambda: SketchedWhitener(7)], ids=["full", "sketch"]
)
def test_the_default_ridge_of_rare_features_reaches_the_whitener(make):
    rows = np.c_[correlated(800, 5), np.arange(800) == 500, np.arange(800) % 100 == 3]
    inverse, block = fed(make(), rows, Ridge())
    covariance = np.cov(rows.T, ddof=0)
    assert (block.ridges[5:] > 5 * (7 / 800) * covariance.diagonal()[5:]).all()
    assert_allclose(np.linalg.eigvals(inverse @ (covariance + np.diag(block.ridges))), 1, atol=1e-6)


@pytest.mark.parametrize("rank", [1, 6])
def test_a_sketch_takes_out_the_variance_that_gaps_add(rank):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(16000, 6)) + 2 * rng.normal(size=(16000, 1))
    gappy = np.where(rng.random(rows.shape) < 0.2, np.nan, rows)
    inverse = fed(SketchedWhitener(rank), gappy, Ridge(0.0), size=64)[0]
    assert_allclose(np.linalg.eigvals(inverse @ np.cov(0.8 * rows.T)), 1, atol=0.15)

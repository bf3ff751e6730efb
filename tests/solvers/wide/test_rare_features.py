"""The dense step under the default ridge, which is larger for a rare feature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import WideCCA
from river_cca.solvers.low_rank import LowRankWhitener
from river_cca.solvers.wide.dense import Preconditioner


def with_flags(n, seed, sizes=(30, 20), rate=0.01):
    """Gaussians with one pair at 0.4, and a pair of rare flags at 0.95."""
    rng = np.random.default_rng(seed)
    x, y = (rng.normal(size=(n, size)) for size in sizes)
    y[:, 0] = 0.4 * x[:, 0] + np.sqrt(1 - 0.4**2) * y[:, 0]
    x[:, 1] = rng.random(n) < rate
    y[:, 1] = np.where(rng.random(n) < 0.95, x[:, 1], rng.random(n) < rate)
    return x, y


def first_correlation(model, x, y):
    return np.corrcoef(model.transform_many(x)[:, 0], model.transform_y_many(y)[:, 0])[0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("sizes", "rate"), [((30, 20), 0.01), ((100, 80), 0.02)], ids=str)
def test_a_strong_pair_of_rare_flags_comes_before_a_weak_pair(sizes, rate, seed):
    model = WideCCA(1)
    model.learn_many(*with_flags(8000, seed, sizes, rate))
    assert first_correlation(model, *with_flags(20_000, 99, sizes, rate)) > 0.9
    assert model.correlations[0] > 0.6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_coincidences_of_one_off_features_make_no_component(seed):
    x, y = with_flags(4000, seed, rate=0)
    one_offs = np.arange(4000)[:, None] == np.random.default_rng(seed).choice(4000, 60)
    x, y = np.hstack([x, one_offs]), np.hstack([y, one_offs])
    model = WideCCA(2)
    model.learn_many(x, y)
    assert model.correlations[0] == pytest.approx(0.4, abs=0.06)
    assert model.correlations[1] < 0.2
    assert abs(model.x_weights[0][0]) > 0.9


def test_the_preconditioner_recovers_a_covariance_of_factors_and_rare_features():
    rng = np.random.default_rng(0)
    shares = np.where(np.arange(60) < 40, 1.0, rng.uniform(0.01, 0.3, 60))
    loadings = 3 * rng.normal(size=(3, 60)) * np.sqrt(shares)
    covariance = loadings.T @ loadings + np.diag(shares)
    values, vectors = np.linalg.eigh(covariance)
    sketch = LowRankWhitener(3)
    sketch.vectors, sketch.values, sketch.rest = vectors.T[-3:], values[-3:], values[:-3].mean()
    sketch.scale, sketch.ridge = np.ones(60), 0.01
    ridged = covariance + 0.03 * np.eye(60)
    product = Preconditioner(sketch, shares, n=1e12).solve(ridged, shift=0.02)
    assert_allclose(np.linalg.eigvals(product), 1, atol=0.05)

"""What the default ridge must find without being told."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from river_cca import CCA, MEGCCA, MSGCCA
from river_cca.solvers.stochastic.partial_ridge import PANEL, InverseRoot
from river_cca.streaming.scatter import Scatter, packed
from tests import measures
from tests.generators import tables
from tests.solvers.stochastic.test_held_out import learned, weights
from tests.support import fitted, g, pairs, prequential

both = pytest.mark.parametrize("kind", [MSGCCA, MEGCCA])


def under_a_common_mode(n, sizes, n_affected):
    """y0 follows x0 − x1 with a correlation of 0.9."""
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=(n, size)) for size in sizes)
    y[:, 0] = 0.9 * (x[:, 0] - x[:, 1]) / np.sqrt(2) + np.sqrt(0.19) * y[:, 0]
    x[:, :n_affected] += 300 * rng.normal(size=(n, 1))
    return x, y


def image_halves(n):
    """Enlarged and shifted digits in a 28 × 28 frame, whose border is seldom touched."""
    from sklearn.datasets import load_digits

    rng = np.random.default_rng(0)
    digits = np.pad(ndimage.zoom(load_digits().images, (1, 2.5, 2.5), order=1), [(0,), (4,), (4,)])
    shifted = [ndimage.shift(digit, rng.normal(size=2), order=1) for digit in rng.choice(digits, n)]
    images = np.round(np.array(shifted) - 3).clip(0)
    return images[:, :, :14].reshape(n, -1), images[:, :, 14:].reshape(n, -1)


@pytest.mark.slow
@both
@pytest.mark.parametrize("sizes", [(6, 5), (40, 30)])
@pytest.mark.parametrize("n_affected", [2, None])
def test_a_small_difference_under_a_common_mode(kind, sizes, n_affected):
    x, y = under_a_common_mode(3000, sizes, n_affected)
    model = learned(kind(1), x[:1000], y[:1000])
    assert model.correlations[0] >= 0.85
    assert measures.held_out(*weights(model), (x[1000:], y[1000:])) >= 0.85


@pytest.mark.slow
def test_routine_reads_and_a_restart_keep_the_partial_ridge():
    stream, model = pairs(*under_a_common_mode(800, (40, 30), None)), MSGCCA(1)
    prequential(model, stream[:600])
    restarted = pickle.loads(pickle.dumps(model))
    assert prequential(restarted, stream[600:]) == prequential(model, stream[600:])
    assert model.correlations[0] >= 0.85
    model.mutate({"l2": 0.1})
    assert model.correlations[0] < 0.5


@both
@pytest.mark.slow
def test_halves_of_images(kind):
    pair = image_halves(2500)
    assert sum(learned(kind(4), *pair).correlations) >= 0.995 * sum(
        learned(CCA(4), *pair).correlations
    )
    model = learned(kind(4, l2=0.1), *pair)
    assert measures.Optimum(pair, 0.1).captured(*weights(model)) >= 0.995


@both
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_halves_of_images_under_the_ridge_that_the_model_chose(kind, seed):
    pair = tuple(view[:2000] for view in tables.shuffled(image_halves(4000), seed))
    model, optimum = learned(kind(4), *pair), measures.Optimum(pair, 0.0)
    found = weights(model)
    x_ridge, y_ridge = map(np.diag, np.split(model._learner.snapshot.ridge, 2))
    optimum.cxx, optimum.cyy = optimum.cxx + x_ridge, optimum.cyy + y_ridge
    most = optimum.within(np.eye(len(x_ridge)), np.eye(len(y_ridge)))[:4].sum()
    assert optimum.within(*found).sum() >= 0.995 * most


@pytest.mark.slow
@both
@pytest.mark.parametrize("options", [{}, {"refine": False}, {"whitening_rank": 4}])
def test_a_feature_that_wakes_does_not_throw_the_scores(kind, options):
    x, y = g(1100)
    x[:1000, 1] = 0.0
    x[1000:1006, 1] *= 1e-6  # a read falls among these, and gives the feature a vast weight
    stream = pairs(x, y)
    model = fitted(kind(**options), stream[:1006])
    assert np.abs(prequential(model, stream[1006:])).max() < np.sqrt(len(stream))


def test_bordering_gives_the_inverse_and_leaves_out_features_without_a_ridge():
    size = 2 * PANEL + 7
    rows = tables.planted(2 * size, size, 1)[0]
    matrix, is_live, root = rows.T @ rows, np.arange(size) % 50 > 0, InverseRoot()
    for _ in range(3):
        root = root.bordered(Scatter(packed(matrix)), np.arange(size), 2.0 * is_live)
    live, expected = np.ix_(is_live, is_live), np.zeros((size, size))
    expected[live] = np.linalg.inv((matrix + 2 * np.eye(size))[live])
    assert_allclose(root.precondition(np.eye(size)), expected, atol=1e-12)
    assert_allclose(root.inverse_diagonal(), expected.diagonal(), atol=1e-12)
